//! The constraints of precedence graphs: order, messages, end-to-end deadlines and jitter.

use std::collections::{HashMap, HashSet};

use super::{Verdict, require};
use crate::scenario::{Edge, Kind, Release, Scenario};
use crate::time::Time;

pub(super) struct Graphs<'a> {
    scenario: &'a Scenario,
    /// By task.
    incoming: HashMap<usize, Vec<Edge>>,
    outgoing: HashMap<usize, usize>,
    /// By task and index: when and where the job ended, and how many successors have yet to end.
    ends: HashMap<(usize, u64), (Time, u32, usize)>,
    begun: HashSet<(usize, u64)>,
    /// By task, the earliest and latest start within a period so far.
    starts: HashMap<usize, (Time, Time)>,
}

impl<'a> Graphs<'a> {
    pub fn new(scenario: &'a Scenario) -> Self {
        let (incoming, outgoing, ends, begun, starts) = Default::default();
        let mut graphs = Graphs { scenario, incoming, outgoing, ends, begun, starts };
        for edge in scenario.graphs.iter().flat_map(|graph| &graph.edges) {
            graphs.incoming.entry(edge.to).or_default().push(*edge);
            *graphs.outgoing.entry(edge.from).or_default() += 1;
        }
        graphs
    }

    pub fn started(&mut self, release: &Release, now: Time) -> Verdict {
        let (task, index) = (release.task as usize, release.index);
        if release.kind != Kind::Planned || !self.begun.insert((task, index)) {
            return Ok(());
        }
        let (scenario, declared) = (self.scenario, &self.scenario.tasks[task]);
        let name = |task| scenario.job_name(task, index);
        for edge in self.incoming.get(&task).into_iter().flatten() {
            let too_early = || format!("{} starts before {} has ended", name(task), name(edge.from));
            let &(ended, node, _) = self.ends.get(&(edge.from, index)).ok_or_else(too_early)?;
            let heard = node == release.node || ended + edge.delay <= now;
            require(heard, || {
                format!("{} starts before the message from {} has arrived", name(task), name(edge.from))
            })?;
        }
        let period_start = declared.offset() + declared.period.unwrap_or_default() * index;
        let in_time = release.deadline <= declared.fixed_deadline().map(|deadline| period_start + deadline);
        require(now >= period_start && in_time, || format!("{} runs outside its graph's window", name(task)))?;
        let start = now - period_start;
        let (earliest, latest) = self.starts.entry(task).or_insert((start, start));
        (*earliest, *latest) = (start.min(*earliest), start.max(*latest));
        let spread = *latest - *earliest;
        require(declared.max_jitter.is_none_or(|bound| spread <= bound), || {
            format!(
                "the starts of {} vary by {}, more than its jitter bound",
                declared.name,
                scenario.unit.show(spread)
            )
        })
    }

    pub fn ended(&mut self, release: &Release, now: Time) {
        let (task, index) = (release.task as usize, release.index);
        self.begun.remove(&(task, index));
        if let Some(&successors) = self.outgoing.get(&task) {
            self.ends.insert((task, index), (now, release.node, successors));
        }
        for edge in self.incoming.get(&task).into_iter().flatten() {
            match self.ends.get_mut(&(edge.from, index)) {
                Some((_, _, 1)) => {
                    self.ends.remove(&(edge.from, index));
                }
                Some((_, _, waiting)) => *waiting -= 1,
                None => {}
            }
        }
    }
}

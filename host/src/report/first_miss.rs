//! The first deadline miss of a run, and what ran instead, in words.

use std::collections::{BTreeMap, VecDeque};

use crate::kernel::{Event, JobId};
use crate::scenario::{Release, Scenario};
use crate::sim::Observer;
use crate::text::{listed, printable};
use crate::time::Time;

/// The runs that are remembered. A longer wait than they cover is explained by its last part.
const REMEMBERED_RUNS: usize = 1 << 14;
const MAX_NAMED_TASKS: usize = 4;

#[derive(Clone, Copy)]
struct Stretch {
    job: JobId,
    task: u32,
    node: u32,
    start: Time,
    end: Time,
}

pub(crate) struct FirstMiss<'a> {
    scenario: &'a Scenario,
    past: VecDeque<Stretch>,
    /// By node and CPU.
    running: Vec<Vec<Option<Stretch>>>,
    pub story: Option<String>,
}

impl<'a> FirstMiss<'a> {
    pub fn new(scenario: &'a Scenario) -> Self {
        let running = scenario.nodes.iter().map(|node| vec![None; node.cpus as usize]).collect();
        FirstMiss { scenario, past: VecDeque::new(), running, story: None }
    }

    fn tell(&self, job: JobId, release: &Release, node: u32, now: Time) -> String {
        let (scenario, unit) = (self.scenario, self.scenario.unit);
        let forgotten = self.past.front().filter(|_| self.past.len() == REMEMBERED_RUNS).map(|oldest| oldest.end);
        let from = forgotten.map_or(release.at, |forgotten| forgotten.max(release.at));
        let open = self.running.iter().flatten().flatten().map(|stretch| Stretch { end: now, ..*stretch });
        let stretches: Vec<Stretch> =
            self.past.iter().copied().chain(open).filter(|stretch| stretch.end > from).collect();

        let own: Vec<&Stretch> = stretches.iter().filter(|stretch| stretch.job == job).collect();
        let had: Time = own.iter().map(|run| run.end.saturating_sub(run.start + scenario.context_switch)).sum();
        // How long the job itself had held a CPU by each instant.
        let mut totals = vec![Time::ZERO];
        own.iter().for_each(|run| totals.push(totals[totals.len() - 1] + (run.end - run.start.max(from))));
        let held_until = |time: Time| {
            let ended = own.partition_point(|run| run.end <= time);
            totals[ended] + own.get(ended).map_or(Time::ZERO, |run| time.saturating_sub(run.start.max(from)))
        };
        let mut instead: BTreeMap<u32, Time> = BTreeMap::new();
        for other in stretches.iter().filter(|stretch| stretch.job != job && stretch.node == node) {
            let start = other.start.max(from);
            let while_waiting = (other.end - start).saturating_sub(held_until(other.end) - held_until(start));
            if while_waiting > Time::ZERO {
                *instead.entry(other.task).or_default() += while_waiting;
            }
        }
        let waited = (now - from).saturating_sub(held_until(now));
        let idle = (waited * scenario.nodes[node as usize].cpus.into()).saturating_sub(instead.values().copied().sum());

        let name = scenario.job_name(release.task as usize, release.index);
        let mut story =
            format!("First miss: {name}, released at {}, was due at {}", unit.number(release.at), unit.show(now));
        // Only a real program can hold the CPU for all of its time and not be done.
        if had >= release.actual {
            let (had, expected) = (unit.show(had), unit.show(release.actual));
            return format!(
                "{story}. It had been given {had} where {expected} were expected, so it blocked or overran."
            );
        } else if from == release.at {
            story += &format!(" and had run {} of the {} it needed.", unit.number(had), unit.show(release.actual));
        } else {
            story += &format!(". Only the time from {} on is explained.", unit.show(from));
        }
        if let Some(wcet) = release.wcet.filter(|&wcet| release.actual > wcet) {
            story += &format!(" It overran its WCET of {}.", unit.show(wcet));
        }
        let mut instead: Vec<(u32, Time)> = instead.into_iter().collect();
        instead.sort_by_key(|&(_, length)| std::cmp::Reverse(length));
        let named = instead.iter().take(MAX_NAMED_TASKS).map(|&(task, length)| {
            let which = if task == release.task { "another job of " } else { "" };
            format!("{which}{} ran for {}", printable(&scenario.tasks[task as usize].name), unit.show(length))
        });
        let mut parts: Vec<String> = named.collect();
        let others: Time = instead.iter().skip(MAX_NAMED_TASKS).map(|entry| entry.1).sum();
        parts.extend((others > Time::ZERO).then(|| format!("other tasks ran for {}", unit.show(others))));
        parts.extend((idle > Time::ZERO).then(|| format!("{} of CPU time went unused", unit.show(idle))));
        if parts.is_empty() {
            return story + "\nIt never waited: its deadline is too short for it.";
        }
        format!("{story}\nWhile it waited, {}.", listed(&parts))
    }
}

impl Observer for FirstMiss<'_> {
    fn observe(&mut self, now: Time, node: u32, event: &Event) {
        match *event {
            _ if self.story.is_some() => {}
            Event::Started { job, task, cpu, .. } => {
                self.running[node as usize][cpu as usize] = Some(Stretch { job, task, node, start: now, end: now });
            }
            Event::Stopped { job, task, cpu, since, .. } => {
                self.running[node as usize][cpu as usize] = None;
                if self.past.len() == REMEMBERED_RUNS {
                    self.past.pop_front();
                }
                self.past.push_back(Stretch { job, task, node, start: since, end: now });
            }
            Event::Missed { job, ref release } => self.story = Some(self.tell(job, release, node, now)),
            _ => {}
        }
    }
}

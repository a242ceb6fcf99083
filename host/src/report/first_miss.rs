//! The first deadline miss of a run, and what ran instead, in words.

use std::collections::{BTreeMap, VecDeque};

use crate::scenario::{Release, Scenario};
use crate::text::{listed, printable};
use crate::time::Time;
use crate::trace::{Event, JobId, Observer};

/// The runs that are remembered. A longer wait than they cover is explained by its last part.
const REMEMBERED_RUNS: usize = 1 << 14;
const MAX_NAMED_TASKS: usize = 4;

/// An unbroken time that a job held a CPU.
#[derive(Clone, Copy)]
struct Stretch {
    job: JobId,
    task: u32,
    node: u32,
    start: Time,
    /// When the context switch was over.
    progress_from: Time,
    end: Time,
}

pub(crate) struct FirstMiss<'a> {
    scenario: &'a Scenario,
    past: VecDeque<Stretch>,
    /// By node and CPU.
    running: Vec<Vec<Option<Stretch>>>,
    pub story: Option<String>,
    /// The release and the deadline of the job that the story is about.
    pub window: (Time, Time),
}

impl<'a> FirstMiss<'a> {
    pub fn new(scenario: &'a Scenario) -> Self {
        let running = scenario.nodes.iter().map(|node| vec![None; node.cpus as usize]).collect();
        FirstMiss { scenario, past: VecDeque::new(), running, story: None, window: (Time::ZERO, Time::ZERO) }
    }

    /// The story of a job that misses its deadline `now`.
    fn tell(&self, job: JobId, release: &Release, executed: Time, node: u32, now: Time) -> String {
        let unit = self.scenario.unit;
        let forgotten = self.past.front().filter(|_| self.past.len() == REMEMBERED_RUNS).map(|oldest| oldest.end);
        let from = forgotten.map_or(release.at, |forgotten| forgotten.max(release.at));
        let open = self.running.iter().flatten().flatten().map(|stretch| Stretch { end: now, ..*stretch });
        let stretches = self.past.iter().copied().chain(open).filter(|stretch| stretch.end > from);
        let (own, others): (Vec<Stretch>, Vec<Stretch>) = stretches.partition(|stretch| stretch.job == job);
        let had: Time = own.iter().map(|run| run.end.saturating_sub(run.progress_from)).sum();

        let name = self.scenario.job_name(release.task as usize, release.index);
        let mut story =
            format!("First miss: {name}, released at {}, was due at {}", unit.number(release.at), unit.show(now));
        // A real job can hold a CPU without running on it, and can use more than it declared.
        let executed = if from == release.at { executed.min(had) } else { executed };
        let has_overrun = executed >= release.actual;
        if has_overrun {
            let (used, expected) = (unit.show(executed), unit.show(release.actual));
            story += &format!(". It had used {used} of CPU time where {expected} were expected, so it overran.");
        } else if from == release.at {
            story += &format!(" and had run {} of the {} it needed.", unit.number(executed), unit.show(release.actual));
        } else {
            story += &format!(". Only the time from {} on is explained.", unit.show(from));
        }
        if let Some(wcet) = release.wcet.filter(|&wcet| release.actual > wcet && !has_overrun) {
            story += &format!(" It overran its WCET of {}.", unit.show(wcet));
        }
        let held: Time = own.iter().map(|run| run.end.saturating_sub(run.start + self.scenario.context_switch)).sum();
        let not_running = held.saturating_sub(executed);
        if not_running > Time::ZERO {
            story += &format!(" For another {} it held the CPU without running.", unit.show(not_running));
        }
        let on_node = others.iter().filter(|stretch| stretch.node == node);
        let wait = Wait::new(&own, on_node, from, now);
        if wait.length == Time::ZERO && (has_overrun || not_running > Time::ZERO) {
            return story;
        }
        format!("{story}\n{}", self.describe_wait(wait, release.task, node))
    }

    fn describe_wait(&self, wait: Wait, own_task: u32, node: u32) -> String {
        let (scenario, unit) = (self.scenario, self.scenario.unit);
        let mut ran: Vec<(u32, Time)> = wait.ran_instead.into_iter().collect();
        ran.sort_by_key(|&(_, length)| std::cmp::Reverse(length));
        let mut parts = Vec::new();
        for &(task, length) in ran.iter().take(MAX_NAMED_TASKS) {
            let which = if task == own_task { "another job of " } else { "" };
            let name = printable(&scenario.tasks[task as usize].name);
            parts.push(format!("{which}{name} ran for {}", unit.show(length)));
        }
        let unnamed: Time = ran.iter().skip(MAX_NAMED_TASKS).map(|entry| entry.1).sum();
        if unnamed > Time::ZERO {
            parts.push(format!("other tasks ran for {}", unit.show(unnamed)));
        }
        let capacity = wait.length * scenario.nodes[node as usize].cpus.into();
        let idle = capacity.saturating_sub(ran.iter().map(|entry| entry.1).sum());
        if idle > Time::ZERO {
            parts.push(format!("{} of CPU time went unused", unit.show(idle)));
        }
        if parts.is_empty() {
            return "It never waited: its deadline is too short for it.".into();
        }
        format!("While it waited, {}.", listed(&parts))
    }
}

/// The time that a job spent without a CPU.
struct Wait {
    length: Time,
    /// By task, how long its jobs ran during that time.
    ran_instead: BTreeMap<u32, Time>,
}

impl Wait {
    /// Looks at the time between `from` and `now`. The job's `own` stretches are in order of time.
    fn new<'a>(own: &[Stretch], others: impl Iterator<Item = &'a Stretch>, from: Time, now: Time) -> Wait {
        // `held_before[n]` is the length of the job's first n stretches.
        let mut held_before = vec![Time::ZERO];
        for run in own {
            held_before.push(held_before[held_before.len() - 1] + (run.end - run.start.max(from)));
        }
        let held_until = |time: Time| {
            let ended = own.partition_point(|run| run.end <= time);
            held_before[ended] + own.get(ended).map_or(Time::ZERO, |run| time.saturating_sub(run.start.max(from)))
        };
        let mut ran_instead: BTreeMap<u32, Time> = BTreeMap::new();
        for other in others {
            let start = other.start.max(from);
            let while_waiting = (other.end - start).saturating_sub(held_until(other.end) - held_until(start));
            if while_waiting > Time::ZERO {
                *ran_instead.entry(other.task).or_default() += while_waiting;
            }
        }
        Wait { length: (now - from).saturating_sub(held_until(now)), ran_instead }
    }
}

impl Observer for FirstMiss<'_> {
    fn observe(&mut self, now: Time, node: u32, event: &Event) {
        match *event {
            _ if self.story.is_some() => {}
            Event::Started { job, task, cpu, progress_from, .. } => {
                self.running[node as usize][cpu as usize] =
                    Some(Stretch { job, task, node, start: now, progress_from, end: now });
            }
            Event::Stopped { job, task, cpu, since, switch, .. } => {
                self.running[node as usize][cpu as usize] = None;
                if self.past.len() == REMEMBERED_RUNS {
                    self.past.pop_front();
                }
                self.past.push_back(Stretch { job, task, node, start: since, progress_from: since + switch, end: now });
            }
            Event::Missed { job, ref release, executed } => {
                self.story = Some(self.tell(job, release, executed, node, now));
                self.window = (release.at, now);
            }
            _ => {}
        }
    }
}

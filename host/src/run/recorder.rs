//! Builds each job's history from the trace.

use std::collections::HashMap;
use std::ops::RangeInclusive;

use super::{JobResult, Run};
use crate::scenario::Scenario;
use crate::time::Time;
use crate::trace::{Event, JobId, Observer, Outcome};

pub(crate) struct Recorder<'a> {
    scenario: &'a Scenario,
    range: RangeInclusive<Time>,
    alive: HashMap<JobId, JobResult>,
    ended: Vec<JobResult>,
}

impl<'a> Recorder<'a> {
    /// Keeps the jobs that are alive at some time in `range`, with their runs that touch it.
    pub fn new(scenario: &'a Scenario, range: RangeInclusive<Time>) -> Self {
        Recorder { scenario, range, alive: HashMap::new(), ended: Vec::new() }
    }

    /// Takes on no more jobs after `end`.
    pub fn stop_at(&mut self, end: Time) {
        self.range = *self.range.start()..=end;
    }

    pub fn into_jobs(mut self) -> Vec<JobResult> {
        self.ended.sort_unstable_by_key(|job| job.id);
        self.ended
    }
}

impl Observer for Recorder<'_> {
    fn observe(&mut self, now: Time, node: u32, event: &Event) {
        let past = now > *self.range.end();
        if past && self.alive.is_empty() {
            return;
        }
        match *event {
            Event::Released { job, ref release } if !past => {
                let record = JobResult {
                    task: self.scenario.tasks[release.task as usize].name.clone(),
                    index: release.index,
                    id: job.0,
                    outcome: Outcome::Unfinished,
                    release: release.at,
                    deadline: release.deadline,
                    finish: None,
                    end: now,
                    wcet: release.wcet,
                    executed: Time::ZERO,
                    value: release.value,
                    guaranteed: false,
                    runs: Vec::new(),
                };
                self.alive.insert(job, record);
            }
            Event::Guaranteed { job } | Event::Revoked { job } => {
                self.alive.entry(job).and_modify(|job| job.guaranteed = matches!(event, Event::Guaranteed { .. }));
            }
            Event::Stopped { job, cpu, since, switch, .. }
                if since <= *self.range.end() && now >= *self.range.start() =>
            {
                self.alive
                    .entry(job)
                    .and_modify(|job| job.runs.push(Run { node, cpu, start: since + switch, end: now, switch }));
            }
            Event::Ended { job, outcome, executed, .. } => {
                let finish = matches!(outcome, Outcome::Completed | Outcome::Late).then_some(now);
                let record = self.alive.remove(&job).filter(|_| now >= *self.range.start());
                if let Some(record) = record {
                    self.ended.push(JobResult { outcome, finish, end: now, executed, ..record });
                }
            }
            _ => {}
        }
    }
}

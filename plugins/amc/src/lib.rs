//! Adaptive mixed criticality (Baruah, Burns and Davis, 2011): fixed priorities, which are the same in both modes.

use modes::{MixedCriticality, Mode, Ranking};
use schedbox_sdk::{Job, Setup, Time};

/// By task: its `priority` if every task has one, and otherwise its relative deadline.
struct FixedRanks(Vec<Option<u64>>);

impl Ranking for FixedRanks {
    const SUMMARY: &str = "Mixed criticality: fixed priorities with a mode switch";

    fn new(setup: &Setup, _wcet_hi: &[Option<Time>]) -> Result<Self, String> {
        let has_priorities = setup.tasks.iter().all(|task| task.priority.is_some());
        let ranks = setup.tasks.iter().map(|task| {
            if has_priorities {
                task.priority.map(|priority| i32::MAX.abs_diff(priority).into())
            } else {
                task.deadline
            }
        });
        Ok(FixedRanks(ranks.collect()))
    }

    fn rank(&self, job: &Job, _mode: Mode) -> Option<u64> {
        *self.0.get(job.task as usize)?
    }
}

schedbox_sdk::export!(MixedCriticality<FixedRanks>);

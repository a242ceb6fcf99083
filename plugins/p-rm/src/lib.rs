//! Partitioned rate monotonic: tasks are placed on CPUs once, and each CPU runs its shortest period.

use priority::{Partitioned, Rule};
use schedbox_sdk::{Job, Task};

struct ShortestPeriod;

impl Rule for ShortestPeriod {
    const SUMMARY: &str = "Partitioned rate monotonic";

    fn rank(job: &Job, _tasks: &[Task]) -> Option<u64> {
        job.period
    }
}

schedbox_sdk::export!(Partitioned<ShortestPeriod>);

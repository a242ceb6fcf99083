//! Partitioned EDF: tasks are placed on CPUs once, and each CPU runs its earliest deadline.

use priority::{Partitioned, Rule};
use schedbox_sdk::{Job, Task};

struct EarliestDeadline;

impl Rule for EarliestDeadline {
    const SUMMARY: &str = "Partitioned earliest deadline first";

    fn rank(job: &Job, _tasks: &[Task]) -> Option<u64> {
        job.deadline
    }
}

schedbox_sdk::export!(Partitioned<EarliestDeadline>);

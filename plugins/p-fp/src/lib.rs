//! Partitioned fixed priorities: tasks are placed on CPUs once, and each CPU runs its largest `priority`.

use priority::{Partitioned, Rule};
use schedbox_sdk::{Job, Task};

struct LargestPriority;

impl Rule for LargestPriority {
    const SUMMARY: &str = "Partitioned fixed priorities";
    const NEEDS: &[&str] = &["priorities"];

    fn rank(job: &Job, _tasks: &[Task]) -> Option<u64> {
        job.priority.map(|priority| u64::from(i32::MAX.abs_diff(priority)))
    }
}

schedbox_sdk::export!(Partitioned<LargestPriority>);

//! Linux's order of classes: SCHED_DEADLINE threads by deadline, and below them the others by priority.
//!
//! A job without a `priority` counts as SCHED_DEADLINE. A task with a `cpu` stays there, and the others run anywhere.

use priority::{Pinned, Rule};
use schedbox_sdk::{Job, Task};

/// Later than any deadline. It leaves room for every priority among the keys that are exact.
const FIRST_PRIORITY: u64 = i64::MAX as u64 - u32::MAX as u64;

struct Classes;

impl Rule for Classes {
    const SUMMARY: &str = "Linux's classes: EDF above fixed priorities, with each task's `cpu`";
    const PROTOCOLS: &[&str] = &["none", "pip"];

    fn rank(job: &Job, _tasks: &[Task]) -> Option<u64> {
        job.priority.map(|priority| FIRST_PRIORITY + u64::from(i32::MAX.abs_diff(priority))).or(job.deadline)
    }
}

schedbox_sdk::export!(Pinned<Classes>);

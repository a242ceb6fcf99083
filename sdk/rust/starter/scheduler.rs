// This makes `println!` write to the plug-in's log.
#[macro_use]
extern crate schedbox_sdk;

use schedbox_sdk::{Job, Key, Time};

/// Earliest deadline first.
fn job_key(_now: Time, job: &Job) -> impl Into<Key> {
    // The smallest key runs. A job whose key is None runs in the background.
    job.deadline
}

export_key!(job_key);

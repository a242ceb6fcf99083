//! The raw calls. `wit/scheduler.wit` has their rules.

use crate::bindings::schedbox::plugin::kernel as raw;
pub use crate::bindings::schedbox::plugin::kernel::*;

/// Drops a job for good. It leaves the table and its CPU, and no `task_end` follows.
pub fn reject(job: JobId) {
    raw::reject(job);
    crate::sorted::note_rejection(job);
}

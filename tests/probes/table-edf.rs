// This makes `println!` write to the plug-in's log.
#[macro_use]
extern crate schedbox_sdk;

use schedbox_sdk::{Admission, EndReason, Job, JobId, Scheduler, Setup, SortedTable, Time};

/// Earliest deadline first.
struct Edf {
    table: SortedTable<Time>,
}

impl Scheduler for Edf {
    fn start(_now: Time, _setup: &Setup) -> Result<Self, String> {
        Ok(Edf { table: SortedTable::new() })
    }

    fn task_arrival(&mut self, _now: Time, job: &Job) -> Admission {
        // The smallest key runs. A job without one runs in the background.
        self.table.insert(job.id, job.deadline);
        Admission::BestEffort
    }

    fn task_end(&mut self, _now: Time, job: JobId, _reason: EndReason) {
        self.table.remove(job);
    }
}

export!(Edf);

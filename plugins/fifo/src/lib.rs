//! First in, first out: jobs run to their end in order of arrival.

use schedbox_sdk::{Admission, Description, EndReason, Job, JobId, Scheduler, Setup, SortedTable, Time};

struct Fifo(SortedTable<JobId>);

impl Scheduler for Fifo {
    fn describe() -> Description {
        Description::new("First in, first out")
    }

    fn start(_now: Time, _setup: &Setup) -> Result<Self, String> {
        Ok(Fifo(SortedTable::new()))
    }

    fn task_arrival(&mut self, _now: Time, job: &Job) -> Admission {
        self.0.insert(job.id, job.id);
        Admission::BestEffort
    }

    fn task_end(&mut self, _now: Time, job: JobId, _reason: EndReason) {
        self.0.remove(job);
    }
}

schedbox_sdk::export!(Fifo);

//! EDF as section 3.4 of the thesis writes it, with the raw calls alone.

use schedbox_sdk::kernel::{dispatch, insert, remove};
use schedbox_sdk::{Admission, EndReason, Job, JobId, Scheduler, Setup, Time};

/// A copy of the host's table, with each job's deadline.
struct Edf(Vec<(Time, JobId)>);

impl Scheduler for Edf {
    fn start(_now: Time, _setup: &Setup) -> Result<Self, String> {
        Ok(Edf(Vec::new()))
    }

    fn task_arrival(&mut self, _now: Time, job: &Job) -> Admission {
        let deadline = job.deadline.unwrap_or(Time::MAX);
        let position = self.0.partition_point(|&(other, _)| other <= deadline);
        self.0.insert(position, (deadline, job.id));
        insert(job.id, position as u32);
        dispatch();
        Admission::BestEffort
    }

    fn task_end(&mut self, _now: Time, job: JobId, _reason: EndReason) {
        self.0.retain(|&(_, other)| other != job);
        remove(job);
        dispatch();
    }
}

schedbox_sdk::export!(Edf);

use schedbox_sdk::{Admission, EndReason, Job, JobId, Scheduler, Setup, SortedTable, Time};

struct Edf(SortedTable<Time>);

impl Scheduler for Edf {
    fn start(_now: Time, _setup: &Setup) -> Result<Self, String> {
        Ok(Edf(SortedTable::new()))
    }
    fn task_arrival(&mut self, _now: Time, job: &Job) -> Admission {
        self.0.insert(job.id, job.deadline);
        Admission::BestEffort
    }
    fn task_end(&mut self, _now: Time, job: JobId, _reason: EndReason) {
        self.0.remove(job);
    }
}

schedbox_sdk::export!(Edf);

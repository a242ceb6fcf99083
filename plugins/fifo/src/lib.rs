//! First in, first out: jobs run to their end in order of arrival.

use schedbox_sdk::{Description, Job, Key, Scheduler, Setup, Time, keys};

struct Fifo;

impl Scheduler for Fifo {
    fn describe() -> Description {
        Description::new("First in, first out")
    }

    fn start(_now: Time, _setup: &Setup) -> Result<Self, String> {
        keys::use_keys();
        keys::waive_ends();
        Ok(Fifo)
    }

    fn job_key(&mut self, _now: Time, job: &Job) -> Key {
        job.id.into()
    }
}

schedbox_sdk::export!(Fifo);

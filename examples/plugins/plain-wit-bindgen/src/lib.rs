//! First in, first out, with no SDK. Copy the `wit/` folder of any `schedbox new` project beside Cargo.toml.

use std::sync::atomic::{AtomicU32, Ordering::Relaxed};

use exports::schedbox::plugin::scheduler_events::{Admission, Description, EndReason, Guest, Job, Setup, WakeReason};
use schedbox::plugin::kernel;

wit_bindgen::generate!({ world: "scheduler" });

static JOBS_IN_TABLE: AtomicU32 = AtomicU32::new(0);

struct Fifo;

impl Guest for Fifo {
    fn describe() -> Description {
        Description { summary: "First in, first out".into(), parameters: Vec::new(), needs: Vec::new() }
    }

    fn start(now: u64, setup: Setup) -> Result<(), String> {
        for live in setup.jobs {
            Fifo::task_arrival(now, live.job);
        }
        Ok(())
    }

    fn task_arrival(_now: u64, job: Job) -> Admission {
        kernel::insert(job.id, JOBS_IN_TABLE.fetch_add(1, Relaxed));
        kernel::dispatch();
        Admission::BestEffort
    }

    fn wake_up(_now: u64, _reason: WakeReason) {}

    fn task_end(_now: u64, _job: u64, _reason: EndReason) {
        JOBS_IN_TABLE.fetch_sub(1, Relaxed);
        kernel::dispatch();
    }
}

export!(Fifo);

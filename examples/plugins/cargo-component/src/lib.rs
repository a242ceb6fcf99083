//! The newest job runs. cargo-component writes `bindings.rs` from the `wit/` folder of any `schedbox new` project.

#[allow(warnings)]
#[rustfmt::skip]
mod bindings;

use bindings::exports::schedbox::plugin::scheduler_events::{
    Admission, Description, EndReason, Guest, Job, Setup, WakeReason,
};
use bindings::schedbox::plugin::kernel;

struct NewestFirst;

impl Guest for NewestFirst {
    fn describe() -> Description {
        Description { summary: "The newest job first".into(), parameters: Vec::new(), needs: Vec::new() }
    }

    fn start(now: u64, setup: Setup) -> Result<(), String> {
        // This shows only when built for wasm32-wasip1.
        println!("scheduling {} tasks", setup.tasks.len());
        for live in setup.jobs {
            NewestFirst::task_arrival(now, live.job);
        }
        Ok(())
    }

    fn task_arrival(_now: u64, job: Job) -> Admission {
        kernel::insert(job.id, 0);
        kernel::dispatch();
        Admission::BestEffort
    }

    fn wake_up(_now: u64, _reason: WakeReason) {}

    fn task_end(_now: u64, _job: u64, _reason: EndReason) {
        kernel::dispatch();
    }
}

bindings::export!(NewestFirst with_types_in bindings);

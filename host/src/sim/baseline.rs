//! A native EDF on the same kernel. It exists only for the benchmark, to show what the sandbox costs.

use std::collections::VecDeque;

use crate::error::Result;
use crate::kernel::{Fault, Policy, Scheduler, StartFailure, State};
use crate::run::{RunResult, Simulation};
use crate::scenario::Release;
use crate::time::Time;
use crate::trace::{Admission, EndReason, JobId, WakeReason};

/// The table's jobs, by deadline.
#[derive(Default)]
struct NativeEdf(VecDeque<(Time, JobId)>);

impl Policy<State> for NativeEdf {
    fn name(&self) -> &str {
        "native EDF"
    }

    fn start(&mut self, state: &mut Box<State>) -> Result<(), StartFailure> {
        state.dispatch_always();
        Ok(())
    }
}

impl Scheduler for NativeEdf {
    fn task_arrival(&mut self, state: &mut Box<State>, job: JobId, release: &Release) -> Result<Admission, Fault> {
        let deadline = release.deadline.unwrap_or(Time::NEVER);
        let position = self.0.partition_point(|entry| entry.0 <= deadline);
        self.0.insert(position, (deadline, job));
        state
            .insert(job, position as u32)
            .map_err(|violation| violation.by(self.name(), "task-arrival", state.now(), 0))?;
        Ok(Admission::BestEffort)
    }

    fn wake_up(&mut self, _: &mut Box<State>, _: WakeReason) -> Result<(), Fault> {
        Ok(())
    }

    fn task_end(&mut self, _: &mut Box<State>, job: JobId, _: EndReason) -> Result<(), Fault> {
        if let Some(position) = self.0.iter().position(|entry| entry.1 == job) {
            self.0.remove(position);
        }
        Ok(())
    }
}

impl Simulation {
    /// Runs the native EDF in place of the plug-in. Not part of the stable interface.
    #[doc(hidden)]
    pub fn run_native_edf(self) -> Result<RunResult> {
        let mut prepared = self.prepare()?;
        prepared.schedulers = Ok(prepared.plugins.iter().map(|_| Box::<NativeEdf>::default() as _).collect());
        super::run(prepared, &mut [], &mut |_| {})
    }
}

//! What a driver on the real clock needs besides: it, not the kernel, knows how jobs progress and end.

use super::jobs::Fate;
use super::{Admission, Fault, JobId, Kernel};
use crate::scenario::Release;
use crate::time::Time;

impl Kernel {
    pub fn next_deadline(&mut self) -> Time {
        self.state.calendar.next_deadline(&self.state.jobs)
    }

    pub fn next_wake_up(&self) -> Time {
        self.state.calendar.wake_ups.next()
    }

    /// Replaces a job's progress up to now by what was measured.
    pub fn set_progress(&mut self, job: JobId, executed: Time) {
        let state = &mut *self.state;
        let Some(slot) = state.jobs.find(job) else { return };
        state.jobs[slot].executed = executed;
        if let Some(cpu) = state.jobs[slot].cpu {
            state.cpus[cpu as usize].progress_from = state.now;
        }
    }

    /// Step 1: a job's work is done. It may have been preempted just after that, or have ended already.
    pub fn complete(&mut self, job: JobId) -> Result<(), Fault> {
        self.state.jobs.find(job).map_or(Ok(()), |slot| self.end(slot, Fate::Completed))
    }

    /// Step 1: a job will never finish.
    pub fn abort(&mut self, job: JobId) -> Result<(), Fault> {
        self.state.jobs.find(job).map_or(Ok(()), |slot| self.end(slot, Fate::Aborted))
    }

    /// Step 4 for a job that there is no room for: it is rejected without the plug-in being asked.
    pub fn turn_away(&mut self, job: JobId, release: &Release) {
        self.state.admit(job, release);
        self.state.apply_answer(job, Admission::Rejected);
    }

    /// Whether jobs are alive and none runs.
    pub fn is_stalled(&self) -> bool {
        self.state.jobs.len() > 0 && self.state.cpus.iter().all(|cpu| cpu.job.is_none())
    }

    /// `None` if the job is not alive.
    pub fn is_guaranteed(&self, job: JobId) -> Option<bool> {
        self.state.jobs.find(job).map(|slot| self.state.jobs[slot].guaranteed)
    }

    pub fn table(&self) -> Vec<JobId> {
        self.state.table.iter().map(|&slot| self.state.jobs[slot].id).collect()
    }

    pub fn renew_log(&mut self) {
        self.scheduler.renew_log();
    }
}

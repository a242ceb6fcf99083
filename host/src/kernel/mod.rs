//! The execution-sequence table, the dispatcher and the wake-up calendar of one node (thesis 3.4).
//!
//! The kernel has no clock and does no I/O. A driver takes it through each instant in the order of
//! [`Kernel`]'s methods, asks [`Kernel::next_time`] when to come back, and drains its [`Event`]s.

mod calendar;
mod calls;
mod context;
mod dispatcher;
mod event;
mod fault;
mod jobs;
mod policy;
mod rate;
mod real_time;
mod state;
mod stealing;

pub(crate) use context::{Context, NodeTable, PlannedRun, Window};
pub use event::Outcome;
pub(crate) use event::{Action, Admission, Call, EndReason, Event, Note, WakeReason};
pub(crate) use fault::Violation;
pub use fault::{Fault, FaultKind};
pub(crate) use jobs::JobId;
pub(crate) use policy::{Policy, StartFailure};
pub(crate) use rate::{
    Allowance, Class, Counters, Decisions, PROBE_PACKETS, Probe, ProbePacket, RateKernel, RatePolicy, RateState,
};
pub(crate) use state::State;

use crate::scenario::{OnMiss, Release};
use crate::text::counted;
use crate::time::Time;
use jobs::{Fate, Slot};

/// A scheduling plug-in as the kernel sees it. It acts through the calls of the [`State`].
pub(crate) trait Scheduler: Policy<State> {
    fn task_arrival(&mut self, state: &mut Box<State>, job: JobId, release: &Release) -> Result<Admission, Fault>;
    fn wake_up(&mut self, state: &mut Box<State>, reason: WakeReason) -> Result<(), Fault>;
    fn task_end(&mut self, state: &mut Box<State>, job: JobId, reason: EndReason) -> Result<(), Fault>;
}

/// What a swap does about guarantees that are outstanding.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) enum Guarantees {
    /// The newcomer must repeat each one.
    Keep,
    /// They are withdrawn first.
    Revoke,
}

/// One node: its jobs, and the plug-in that decides about them.
pub(crate) struct Kernel {
    state: Box<State>,
    scheduler: Box<dyn Scheduler>,
}

impl Kernel {
    /// Starts the first plug-in at time 0. What it logged comes back even if it fails.
    pub fn boot(context: Context, mut scheduler: Box<dyn Scheduler>) -> (Kernel, Result<(), StartFailure>) {
        let mut state = Box::new(State::new(context));
        state.begin_call(Call::Start);
        let started = scheduler.start(&mut state);
        (Kernel { state, scheduler }, started)
    }

    pub fn state(&self) -> &State {
        &self.state
    }

    pub fn scheduler(&self) -> &dyn Scheduler {
        self.scheduler.as_ref()
    }

    /// When a job completes, a deadline passes or a wake-up point comes, whichever is first.
    #[inline]
    pub fn next_time(&mut self) -> Time {
        let State { jobs, calendar, cpus, .. } = &mut *self.state;
        let completion = cpus.iter().map(|cpu| cpu.completion).min().unwrap_or(Time::NEVER);
        completion.min(calendar.next_deadline(jobs)).min(calendar.wake_ups.next())
    }

    /// Moves to an instant no later than [`next_time`](Self::next_time).
    #[inline]
    pub fn advance(&mut self, now: Time) {
        self.state.now = now;
    }

    /// Step 1: ends the jobs whose work is done.
    #[inline]
    pub fn complete_due(&mut self) -> Result<(), Fault> {
        let State { jobs, cpus, now, .. } = &mut *self.state;
        let mut any = false;
        // All are marked first, so that the plug-in cannot reject one while it hears of another.
        for slot in cpus.iter().filter(|cpu| cpu.completion <= *now).filter_map(|cpu| cpu.job) {
            jobs[slot].fate = Some(Fate::Completed);
            any = true;
        }
        for cpu in 0..if any { self.state.cpus.len() } else { 0 } {
            if let Some(slot) = self.state.cpus[cpu].job.filter(|&slot| self.state.jobs[slot].fate.is_some()) {
                self.end(slot, Fate::Completed)?;
            }
        }
        Ok(())
    }

    /// Step 2: handles the deadlines that have come.
    #[inline(always)]
    pub fn miss_due(&mut self) -> Result<(), Fault> {
        while let Some(slot) = self.state.calendar.pop_deadline(self.state.now, &self.state.jobs) {
            self.state.note_miss(slot);
            let job = &self.state.jobs[slot];
            match job.release.on_miss {
                OnMiss::Abort => self.end(slot, Fate::Aborted)?,
                OnMiss::Continue => self.wake(WakeReason::DeadlineMiss(job.id))?,
            }
        }
        Ok(())
    }

    /// Step 3: replaces the plug-in, or leaves everything as it was. See [`policy::swap`].
    pub fn swap(&mut self, newcomer: &mut Box<dyn Scheduler>, guarantees: Guarantees) -> Result<(), StartFailure> {
        let mut trial = Box::new(self.state.handed_over(newcomer.name(), guarantees));
        trial.begin_call(Call::Start);
        policy::swap((&mut self.state, &mut self.scheduler), (trial, newcomer), |old, new| {
            let promised = old.live_jobs().filter(|job| job.guaranteed && guarantees == Guarantees::Keep);
            match (promised.filter(|job| !new.is_repromised(job.id)).count(), old.jobs.len() - new.jobs.len()) {
                (0, 0) => None,
                (0, lost) => Some(format!("it would drop {}", counted(lost, "live job"))),
                (broken, _) => Some(format!("it does not take over {}", counted(broken, "outstanding guarantee"))),
            }
        })
    }

    /// Step 4: announces a job. Ids must rise from call to call.
    #[inline]
    pub fn arrive(&mut self, job: JobId, release: &Release) -> Result<(), Fault> {
        self.state.admit(job, release);
        self.state.begin_call(Call::TaskArrival(job));
        let answer = self.scheduler.task_arrival(&mut self.state, job, release)?;
        self.state.apply_answer(job, answer);
        Ok(())
    }

    /// Whether a wake-up point is due.
    #[inline]
    pub fn has_wake_up_due(&self) -> bool {
        self.state.calendar.wake_ups.next() <= self.state.now
    }

    /// Step 5: fires the wake-up points that are due, and those that they set for now.
    #[inline(always)]
    pub fn wake_due(&mut self) -> Result<(), Fault> {
        while let Some(id) = self.state.calendar.wake_ups.pop(self.state.now) {
            self.wake(WakeReason::Point(id))?;
        }
        Ok(())
    }

    /// Step 6: hands out the CPUs, if the plug-in asked for it.
    #[inline]
    pub fn dispatch(&mut self) {
        if std::mem::take(&mut self.state.dispatch_requested) {
            self.state.assign_cpus();
        }
    }

    /// What has happened since the events were last cleared.
    #[inline]
    pub fn events(&mut self) -> &mut Vec<Event> {
        &mut self.state.events
    }

    /// Ends the run: every live job gets its outcome, and the plug-in hears nothing more.
    pub fn finish(&mut self) {
        let slots: Vec<Slot> = self.state.jobs.slots_by_id();
        for slot in slots {
            // After a fault on another node, this one may not have seen its completions yet.
            let job = &self.state.jobs[slot];
            let done = job.cpu.is_some_and(|cpu| self.state.cpus[cpu as usize].completion <= self.state.now);
            let fate = job.fate.unwrap_or(if done { Fate::Completed } else { Fate::Horizon });
            self.state.conclude(slot, fate);
            self.state.jobs.remove(slot);
        }
    }

    fn wake(&mut self, reason: WakeReason) -> Result<(), Fault> {
        self.state.begin_call(Call::WakeUp(reason));
        self.scheduler.wake_up(&mut self.state, reason)
    }

    /// Ends a job and tells the plug-in, which may still ask about it meanwhile.
    #[inline]
    fn end(&mut self, slot: Slot, fate: Fate) -> Result<(), Fault> {
        self.state.conclude(slot, fate);
        let job = self.state.jobs[slot].id;
        let reason = match fate {
            Fate::Completed => EndReason::Completed,
            Fate::Stolen => EndReason::Stolen,
            Fate::Aborted | Fate::Rejected | Fate::Horizon => EndReason::Aborted,
        };
        self.state.begin_call(Call::TaskEnd(job, reason));
        let told = self.scheduler.task_end(&mut self.state, job, reason);
        self.state.jobs.remove(slot);
        told
    }
}

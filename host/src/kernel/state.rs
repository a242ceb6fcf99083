//! Everything that a plug-in can act on, and the life of a job within it.

use std::collections::VecDeque;

use super::calendar::Calendar;
use super::dispatcher::Cpu;
use super::jobs::{Fate, Job, JobId, Jobs, Slot};
use super::stealing::Market;
use super::{Action, Admission, Call, Context, Event, Guarantees, Note, Outcome};
use crate::scenario::{Kind, Release};
use crate::time::Time;

/// A node apart from its plug-in. The calls that plug-ins make are in `calls.rs` and `stealing.rs`.
#[derive(Clone)]
pub(crate) struct State {
    pub context: Context,
    pub(super) now: Time,
    pub(super) jobs: Jobs,
    /// Ids from here on have not been seen on this node.
    pub(super) unseen: JobId,
    pub(super) table: VecDeque<Slot>,
    pub(super) cpus: Vec<Cpu>,
    pub(super) dispatch_requested: bool,
    pub(super) dispatches_always: bool,
    /// The dispatcher's working space.
    pub(super) chosen: Vec<Slot>,
    pub(super) calendar: Calendar,
    /// By task number, the latest live job of each declared task.
    latest_of_task: Vec<Option<Slot>>,
    pub(super) market: Market,
    pub(super) events: Vec<Event>,
}

impl super::policy::Traced for State {
    fn events(&mut self) -> &mut Vec<Event> {
        &mut self.events
    }
}

impl State {
    pub fn new(context: Context) -> Self {
        State {
            now: Time::ZERO,
            jobs: Jobs::default(),
            unseen: JobId(0),
            table: VecDeque::new(),
            cpus: vec![Cpu::IDLE; context.cpus() as usize],
            dispatch_requested: false,
            dispatches_always: false,
            chosen: Vec::new(),
            calendar: Calendar::new(context.max_wake_up_points),
            latest_of_task: vec![None; context.declared.len()],
            market: Market::default(),
            events: Vec::new(),
            context,
        }
    }

    #[inline]
    pub fn now(&self) -> Time {
        self.now
    }

    pub fn live_count(&self) -> usize {
        self.jobs.len()
    }

    /// In order of id.
    pub fn live_jobs(&self) -> impl Iterator<Item = &Job> {
        self.jobs.slots_by_id().into_iter().map(|slot| &self.jobs[slot])
    }

    /// A job's CPU time up to now.
    #[inline]
    pub fn progress(&self, job: &Job) -> Time {
        job.executed + job.cpu.map_or(Time::ZERO, |cpu| self.now.saturating_sub(self.cpus[cpu as usize].progress_from))
    }

    /// Adds an event of every job's life. `push` would build it on the stack first, and copy it.
    #[inline(always)]
    pub(super) fn record(events: &mut Vec<Event>, event: impl FnOnce() -> Event) {
        events.extend(std::iter::once_with(event));
    }

    pub fn note(&mut self, note: Note) {
        self.events.push(Event::Note(note));
    }

    /// Comes before each call of the plug-in.
    #[inline]
    pub(super) fn begin_call(&mut self, call: Call) {
        self.dispatch_requested |= self.dispatches_always;
        if self.context.trace_calls {
            self.events.push(Event::Call(call));
        }
    }

    #[inline]
    pub(super) fn trace(&mut self, action: Action) {
        if self.context.trace_calls {
            self.events.push(Event::Action(action));
        }
    }

    #[inline]
    pub(super) fn admit(&mut self, id: JobId, release: &Release) {
        State::record(&mut self.events, || Event::Released { job: id, release: *release });
        let slot = self.store(Job::new(id, release));
        if release.kind != Kind::Aperiodic {
            let number = self.context.task_number(release.task) as usize;
            if let Some(earlier) = self.latest_of_task[number].replace(slot) {
                self.jobs[earlier].later = Some(slot);
                self.jobs[slot].earlier = Some(earlier);
            }
        }
    }

    #[inline(always)]
    pub(super) fn store(&mut self, job: Job) -> Slot {
        self.unseen = self.unseen.max(JobId(job.id.0 + 1));
        let slot = self.jobs.insert(job);
        self.calendar.watch(slot, &self.jobs);
        slot
    }

    #[inline]
    pub(super) fn apply_answer(&mut self, job: JobId, answer: Admission) {
        self.trace(Action::Answer(answer));
        if answer == Admission::BestEffort {
            return;
        }
        match self.jobs.find(job) {
            Some(slot) if answer == Admission::Guaranteed => self.promise(slot),
            Some(slot) => self.drop_job(slot),
            None => {}
        }
    }

    pub(super) fn promise(&mut self, slot: Slot) {
        let job = &mut self.jobs[slot];
        job.repromised = true;
        if !std::mem::replace(&mut job.guaranteed, true) {
            self.events.push(Event::Guaranteed { job: job.id });
        }
    }

    pub(super) fn is_repromised(&self, job: JobId) -> bool {
        self.jobs.find(job).is_some_and(|slot| self.jobs[slot].repromised)
    }

    /// Rejects a job, unless it is about to end anyway.
    pub(super) fn drop_job(&mut self, slot: Slot) {
        if self.jobs[slot].fate.is_some() {
            return self.take_out_of_table(slot);
        }
        if self.jobs[slot].release.deadline.is_some_and(|deadline| deadline <= self.now) {
            self.note_miss(slot);
        }
        self.conclude(slot, Fate::Rejected);
        self.jobs.remove(slot);
    }

    pub(super) fn note_miss(&mut self, slot: Slot) {
        let job = &mut self.jobs[slot];
        if !std::mem::replace(&mut job.missed, true) {
            self.events.push(Event::Missed { job: job.id, release: job.release });
        }
    }

    #[inline]
    pub(super) fn take_out_of_table(&mut self, slot: Slot) {
        if !std::mem::take(&mut self.jobs[slot].in_table) {
            return;
        }
        if self.table.front() == Some(&slot) {
            self.table.pop_front();
        } else if let Some(position) = self.table.iter().position(|&other| other == slot) {
            self.table.remove(position);
        }
    }

    /// Takes a job off its CPU and out of the table, and records its outcome. It stays stored.
    #[inline]
    pub(super) fn conclude(&mut self, slot: Slot, fate: Fate) {
        if let Some(cpu) = self.jobs[slot].cpu {
            self.stop(cpu, false);
        }
        self.take_out_of_table(slot);
        let overdue = self.jobs[slot].release.deadline.is_some_and(|deadline| match fate {
            Fate::Completed => deadline < self.now,
            _ => deadline <= self.now,
        });
        if overdue && fate != Fate::Stolen {
            self.note_miss(slot);
        }
        let job = &mut self.jobs[slot];
        (job.fate, job.ended) = (Some(fate), true);
        let Job { id, earlier, later, executed, missed, .. } = *job;
        let Release { task, kind, at, value, .. } = job.release;
        if let Some(earlier) = earlier {
            self.jobs[earlier].later = later;
        }
        match later {
            Some(later) => self.jobs[later].earlier = earlier,
            None if kind != Kind::Aperiodic => self.latest_of_task[self.context.task_number(task) as usize] = earlier,
            None => {}
        }
        let outcome = match (fate, missed) {
            (Fate::Stolen, _) => return,
            (Fate::Completed, false) => Outcome::Completed,
            (Fate::Completed, true) => Outcome::Late,
            (Fate::Aborted, _) | (_, true) => Outcome::Missed,
            (Fate::Rejected, false) => Outcome::Rejected,
            (Fate::Horizon, false) => Outcome::Unfinished,
        };
        State::record(&mut self.events, || Event::Ended { job: id, task, outcome, released: at, executed, value });
    }

    /// A copy with the same jobs on the same CPUs, and none of the old plug-in's decisions.
    pub(super) fn handed_over(&self, newcomer: &str, guarantees: Guarantees) -> State {
        let mut copy = self.clone();
        copy.events.clear();
        copy.events.push(Event::Swapped { plugin: newcomer.into() });
        copy.table.clear();
        copy.calendar.wake_ups.clear();
        copy.market = Market::default();
        (copy.dispatch_requested, copy.dispatches_always) = (true, false);
        for slot in copy.jobs.slots_by_id() {
            let job = &mut copy.jobs[slot];
            (job.in_table, job.pin, job.repromised) = (false, None, false);
            if guarantees == Guarantees::Revoke && std::mem::take(&mut job.guaranteed) {
                copy.events.push(Event::Revoked { job: job.id });
            }
        }
        copy
    }
}

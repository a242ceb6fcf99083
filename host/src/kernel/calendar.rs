//! The wake-up calendar: the host's deadline watchdogs, and the plug-in's own points.

use std::cmp::Reverse;
use std::collections::{BTreeSet, BinaryHeap};

use super::jobs::{JobIndex, Jobs};
use super::{FaultKind, Violation};
use crate::time::Time;
use crate::trace::JobId;

#[derive(Clone)]
pub(super) struct Calendar {
    /// Entries of ended jobs stay until they reach the top, or outnumber the live ones.
    deadlines: BinaryHeap<Reverse<(Time, JobId, JobIndex)>>,
    pub wake_ups: WakeUps,
}

impl Calendar {
    pub fn new(max_wake_up_points: usize) -> Self {
        Calendar { deadlines: BinaryHeap::new(), wake_ups: WakeUps::new(max_wake_up_points) }
    }

    #[inline]
    pub fn watch(&mut self, index: JobIndex, jobs: &Jobs) {
        let Some(deadline) = jobs[index].release.deadline else { return };
        if self.deadlines.len() > 2 * jobs.len() + 64 {
            self.deadlines.retain(|&Reverse((_, id, index))| jobs.holds(index, id));
        }
        self.deadlines.push(Reverse((deadline, jobs[index].id, index)));
    }

    #[inline]
    pub fn next_deadline(&mut self, jobs: &Jobs) -> Time {
        while let Some(&Reverse((deadline, id, index))) = self.deadlines.peek() {
            if jobs.holds(index, id) && !jobs[index].has_missed {
                return deadline;
            }
            self.deadlines.pop();
        }
        Time::NEVER
    }

    #[inline]
    pub fn pop_deadline(&mut self, now: Time, jobs: &Jobs) -> Option<JobIndex> {
        if self.next_deadline(jobs) > now {
            return None;
        }
        self.deadlines.pop().map(|Reverse((_, _, index))| index)
    }
}

/// The instants at which a plug-in has asked to be woken, each with its id.
#[derive(Clone)]
pub(crate) struct WakeUps {
    points: BTreeSet<(Time, u64)>,
    /// The time of the first point. It is kept apart because every instant asks for it.
    next: Time,
    limit: usize,
}

impl WakeUps {
    pub fn new(limit: usize) -> Self {
        WakeUps { points: BTreeSet::new(), next: Time::NEVER, limit }
    }

    pub fn set(&mut self, call: &str, now: Time, at: Time, id: u64) -> Result<(), Violation> {
        if at < now {
            let cause = format!("{call}: {at} is before now; the time is absolute, in nanoseconds");
            return Err(Violation::new(FaultKind::WakeUpInPast, cause));
        }
        if self.points.len() >= self.limit && !self.points.contains(&(at, id)) {
            let cause = format!("{call}: {} are set already (limit wake-up-points)", self.limit);
            return Err(Violation::new(FaultKind::TooManyWakeUpPoints, cause));
        }
        self.points.insert((at, id));
        self.next = self.next.min(at);
        Ok(())
    }

    pub fn delete(&mut self, at: Time, id: u64) {
        self.points.remove(&(at, id));
        self.next = self.points.first().map_or(Time::NEVER, |point| point.0);
    }

    pub fn clear(&mut self) {
        *self = WakeUps::new(self.limit);
    }

    #[inline]
    pub fn next(&self) -> Time {
        self.next
    }

    #[inline]
    pub fn pop(&mut self, now: Time) -> Option<u64> {
        if self.next > now {
            return None;
        }
        let &(at, id) = self.points.first()?;
        self.delete(at, id);
        Some(id)
    }
}

//! The wake-up calendar: the host's deadline watchdogs, and the plug-in's own points.

use std::cmp::Reverse;
use std::collections::{BTreeSet, BinaryHeap};

use super::jobs::{JobId, Jobs, Slot};
use crate::time::Time;

#[derive(Clone, Default)]
pub(super) struct Calendar {
    /// Entries of ended jobs stay until they reach the top, or outnumber the live ones.
    deadlines: BinaryHeap<Reverse<(Time, JobId, Slot)>>,
    pub wake_ups: BTreeSet<(Time, u64)>,
}

impl Calendar {
    #[inline]
    pub fn watch(&mut self, slot: Slot, jobs: &Jobs) {
        let Some(deadline) = jobs[slot].release.deadline else { return };
        if self.deadlines.len() > 2 * jobs.len() + 64 {
            self.deadlines.retain(|&Reverse((_, id, slot))| jobs.holds(slot, id));
        }
        self.deadlines.push(Reverse((deadline, jobs[slot].id, slot)));
    }

    #[inline]
    pub fn next_deadline(&mut self, jobs: &Jobs) -> Time {
        while let Some(&Reverse((deadline, id, slot))) = self.deadlines.peek() {
            if jobs.holds(slot, id) && !jobs[slot].missed {
                return deadline;
            }
            self.deadlines.pop();
        }
        Time::NEVER
    }

    #[inline]
    pub fn pop_deadline(&mut self, now: Time, jobs: &Jobs) -> Option<Slot> {
        if self.next_deadline(jobs) > now {
            return None;
        }
        self.deadlines.pop().map(|Reverse((_, _, slot))| slot)
    }

    #[inline]
    pub fn next_wake_up(&self) -> Time {
        if self.wake_ups.is_empty() { Time::NEVER } else { self.wake_ups.first().map_or(Time::NEVER, |point| point.0) }
    }

    #[inline]
    pub fn pop_wake_up(&mut self, now: Time) -> Option<u64> {
        if self.next_wake_up() > now { None } else { self.wake_ups.pop_first().map(|point| point.1) }
    }
}

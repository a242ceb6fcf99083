//! The live jobs of a node.

use std::collections::HashMap;
use std::hash::{BuildHasherDefault, Hasher};
use std::ops::{Index, IndexMut};

use crate::scenario::Release;
use crate::time::Time;

/// Names one job for a whole run. Ids rise in arrival order.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord, Hash)]
pub(crate) struct JobId(pub u64);

impl std::fmt::Display for JobId {
    fn fmt(&self, f: &mut std::fmt::Formatter<'_>) -> std::fmt::Result {
        self.0.fmt(f)
    }
}

/// Where a live job is stored. It is reused once the job is gone.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub(super) struct Slot(u32);

/// Why a job ends.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(super) enum Fate {
    Completed,
    Aborted,
    Rejected,
    Stolen,
    Horizon,
}

#[derive(Clone, Debug)]
pub(crate) struct Job {
    pub id: JobId,
    pub release: Release,
    pub guaranteed: bool,
    /// Whether the present plug-in gave the guarantee itself.
    pub(super) repromised: bool,
    /// Up to the start of the present run, if it is running.
    pub(super) executed: Time,
    pub(super) cpu: Option<u32>,
    pub(super) last_cpu: Option<u32>,
    pub(super) pin: Option<u32>,
    pub(super) in_table: bool,
    pub(super) missed: bool,
    /// Set while the job is sure to end in this instant.
    pub(super) fate: Option<Fate>,
    /// It has ended, and stays only for the plug-in's `task-end`.
    pub(super) ended: bool,
    /// The neighbours among the live jobs of its task.
    pub(super) earlier: Option<Slot>,
    pub(super) later: Option<Slot>,
}

impl Job {
    #[inline]
    pub(super) fn new(id: JobId, release: &Release) -> Self {
        Job {
            id,
            release: *release,
            guaranteed: false,
            repromised: false,
            executed: Time::ZERO,
            cpu: None,
            last_cpu: None,
            pin: None,
            in_table: false,
            missed: false,
            fate: None,
            ended: false,
            earlier: None,
            later: None,
        }
    }
}

/// The host issues the ids, in sequence, so one multiplication spreads them well.
#[derive(Default)]
struct IdHasher(u64);

impl Hasher for IdHasher {
    fn finish(&self) -> u64 {
        self.0
    }

    fn write(&mut self, bytes: &[u8]) {
        bytes.iter().for_each(|&byte| self.write_u64(self.0 ^ u64::from(byte)));
    }

    fn write_u64(&mut self, id: u64) {
        self.0 = id.wrapping_mul(0x9e37_79b9_7f4a_7c15);
    }
}

/// A slab with an index by id.
#[derive(Clone, Default)]
pub(super) struct Jobs {
    slab: Vec<Job>,
    free: Vec<Slot>,
    by_id: HashMap<JobId, Slot, BuildHasherDefault<IdHasher>>,
}

impl Jobs {
    pub fn len(&self) -> usize {
        self.by_id.len()
    }

    #[inline(always)]
    pub fn insert(&mut self, job: Job) -> Slot {
        let id = job.id;
        let slot = self.free.pop().unwrap_or(Slot(self.slab.len() as u32));
        match self.slab.get_mut(slot.0 as usize) {
            Some(stored) => *stored = job,
            None => self.slab.push(job),
        }
        self.by_id.insert(id, slot);
        slot
    }

    /// The job must have ended.
    #[inline]
    pub fn remove(&mut self, slot: Slot) {
        let id = self[slot].id;
        self.by_id.remove(&id);
        self.free.push(slot);
    }

    #[inline]
    pub fn find(&self, id: JobId) -> Option<Slot> {
        self.by_id.get(&id).copied()
    }

    /// Whether `slot` still holds the live job `id`.
    #[inline]
    pub fn holds(&self, slot: Slot, id: JobId) -> bool {
        self[slot].id == id && !self[slot].ended
    }

    pub fn slots_by_id(&self) -> Vec<Slot> {
        let mut slots: Vec<Slot> = self.by_id.values().copied().collect();
        slots.sort_unstable_by_key(|&slot| self[slot].id);
        slots
    }
}

impl Index<Slot> for Jobs {
    type Output = Job;
    #[inline]
    fn index(&self, slot: Slot) -> &Job {
        &self.slab[slot.0 as usize]
    }
}

impl IndexMut<Slot> for Jobs {
    #[inline]
    fn index_mut(&mut self, slot: Slot) -> &mut Job {
        &mut self.slab[slot.0 as usize]
    }
}

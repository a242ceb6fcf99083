use std::collections::VecDeque;

use crate::scheduler::{dispatch_once, just_ended};
use crate::{JobId, kernel};

/// Keeps the host's table sorted by a key, smallest first, and dispatches after each change.
///
/// Equal keys go by job id, so an equal never preempts. Jobs without a key come last: they run in
/// the background, oldest first. Do not mix it with raw `insert` and `remove` calls.
#[derive(Debug)]
pub struct SortedTable<K> {
    entries: VecDeque<(Rank<K>, JobId)>,
}

#[derive(Debug, PartialEq, PartialOrd)]
enum Rank<K> {
    Key(K),
    Background,
}

impl<K> Default for SortedTable<K> {
    fn default() -> Self {
        SortedTable { entries: VecDeque::new() }
    }
}

impl<K: PartialOrd> SortedTable<K> {
    /// An empty table.
    pub fn new() -> Self {
        Self::default()
    }

    /// Puts a job where its key belongs. `None` puts it in the background.
    #[inline]
    pub fn insert(&mut self, job: JobId, key: impl Into<Option<K>>) {
        let entry = (key.into().map_or(Rank::Background, Rank::Key), job);
        let position = self.entries.partition_point(|other| *other < entry);
        match position {
            0 => self.entries.push_front(entry),
            _ if position == self.entries.len() => self.entries.push_back(entry),
            _ => self.entries.insert(position, entry),
        }
        kernel::insert(job, position as u32);
        dispatch_once();
    }

    /// Takes a job out, if it is there. Call this for every job that ends.
    #[inline]
    pub fn remove(&mut self, job: JobId) {
        if self.entries.front().is_some_and(|entry| entry.1 == job) {
            self.entries.pop_front();
        } else if let Some(position) = self.entries.iter().position(|entry| entry.1 == job) {
            self.entries.remove(position);
        }
        if !just_ended(job) {
            kernel::remove(job);
        }
        dispatch_once();
    }

    /// Drops a job for good. No `task_end` follows, so the table forgets it now.
    pub fn reject(&mut self, job: JobId) {
        self.remove(job);
        kernel::reject(job);
    }

    /// Moves a job to where its new key belongs.
    pub fn update(&mut self, job: JobId, key: impl Into<Option<K>>) {
        self.remove(job);
        self.insert(job, key);
    }

    /// A job's key. `None` if the job is in the background or not in the table.
    pub fn key(&self, job: JobId) -> Option<&K> {
        self.iter().find(|entry| entry.0 == job)?.1
    }

    /// The jobs with their keys, front first.
    pub fn iter(&self) -> impl Iterator<Item = (JobId, Option<&K>)> {
        self.entries.iter().map(|(rank, job)| (*job, if let Rank::Key(key) = rank { Some(key) } else { None }))
    }

    /// How many jobs the table holds.
    pub fn len(&self) -> usize {
        self.entries.len()
    }

    /// Whether the table holds no job.
    pub fn is_empty(&self) -> bool {
        self.entries.is_empty()
    }
}

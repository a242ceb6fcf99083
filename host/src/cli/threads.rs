//! Sharing out a batch of work, for `grade` and `sweep`.

use std::sync::atomic::{AtomicUsize, Ordering::Relaxed};

use clap::Args;

use crate::error::{Error, Result};

#[derive(Args)]
pub(super) struct ThreadOptions {
    /// How many threads work at once [default: one for each core]
    #[arg(long, value_name = "N", value_parser = clap::value_parser!(u16).range(1..=1024))]
    threads: Option<u16>,
}

impl ThreadOptions {
    /// Does `work` on every item, in parallel, and returns the results in order.
    ///
    /// These are threads of our own: one of rayon's could pick up another item while it waits for
    /// wasmtime's parallel compiler with a lock held.
    pub fn map<T: Sync, R: Send>(&self, items: &[T], work: impl Fn(&T) -> R + Sync) -> Result<Vec<R>> {
        let cores = || std::thread::available_parallelism().map_or(1, usize::from);
        let next = AtomicUsize::new(0);
        let share = || {
            let indices = std::iter::repeat_with(|| next.fetch_add(1, Relaxed));
            indices.map_while(|index| Some((index, work(items.get(index)?)))).collect::<Vec<_>>()
        };
        let mut done = std::thread::scope(|scope| {
            let start = |_| std::thread::Builder::new().stack_size(super::STACK_BYTES).spawn_scoped(scope, share);
            let threads: std::io::Result<Vec<_>> =
                (0..self.threads.map_or_else(cores, usize::from).min(items.len())).map(start).collect();
            let threads = threads.map_err(|cause| Error::system("start a thread", cause))?.into_iter();
            Ok(threads
                .flat_map(|thread| thread.join().unwrap_or_else(|panic| std::panic::resume_unwind(panic)))
                .collect::<Vec<_>>())
        })?;
        done.sort_unstable_by_key(|(index, _)| *index);
        Ok(done.into_iter().map(|(_, result)| result).collect())
    }
}

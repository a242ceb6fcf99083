//! The thread that starts spare workers and buries dead ones.

use std::io;
use std::path::{Path, PathBuf};
use std::sync::{Arc, mpsc};
use std::thread::JoinHandle;

use nix::sys::signal::Signal;

use super::child::Worker;
use super::guardian::Guardian;
use super::process::Placement;
use crate::error::Result;

enum Chore {
    StartSpare,
    Bury(Worker),
}

/// Keeps a few workers ready.
pub(super) struct Nursery {
    chores: Option<mpsc::Sender<Chore>>,
    thread: Option<JoinHandle<()>>,
    spares: mpsc::Receiver<io::Result<Worker>>,
}

impl Nursery {
    pub fn open(program: &Path, placement: &Placement) -> Result<Nursery> {
        let (guardian, program, placement): (_, PathBuf, _) =
            (Arc::new(Guardian::start(program)?), program.into(), placement.clone());
        let ((chores, chore_queue), (nursed, spares)) = (mpsc::channel(), mpsc::channel());
        let thread = std::thread::spawn(move || {
            for chore in chore_queue {
                match chore {
                    Chore::StartSpare => drop(nursed.send(Worker::start(&program, &guardian, &placement))),
                    Chore::Bury(worker) => drop(worker),
                }
            }
        });
        Ok(Nursery { chores: Some(chores), thread: Some(thread), spares })
    }

    fn assign(&self, chore: Chore) {
        self.chores.iter().zip([chore]).for_each(|(chores, chore)| drop(chores.send(chore)));
    }

    /// Has one more spare started. Each call is good for one [`take`](Self::take).
    pub fn order(&self) {
        self.assign(Chore::StartSpare);
    }

    /// An ordered spare. Waits if it is not ready yet.
    pub fn take(&self) -> io::Result<Worker> {
        self.spares.recv().map_err(io::Error::other)?
    }

    /// Stops a worker at once, and leaves killing it and waiting for it to the nursery. Stopped
    /// processes cannot fork, so the nursery finds them all.
    pub fn dismiss(&self, worker: Worker) {
        worker.signal(Signal::SIGSTOP);
        self.assign(Chore::Bury(worker));
    }
}

impl Drop for Nursery {
    fn drop(&mut self) {
        self.chores = None;
        let _ = self.thread.take().map(JoinHandle::join);
    }
}

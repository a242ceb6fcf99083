//! The thread that starts spare workers and reaps finished ones.

use std::io;
use std::path::{Path, PathBuf};
use std::sync::{Arc, mpsc};
use std::thread::JoinHandle;

use nix::sys::signal::Signal;

use super::child::Worker;
use super::guardian::Guardian;
use super::process::Placement;
use crate::error::Result;

enum Request {
    StartSpare,
    Reap(Worker),
}

/// Keeps a few workers ready.
pub(super) struct WorkerSpawner {
    requests: Option<mpsc::Sender<Request>>,
    thread: Option<JoinHandle<()>>,
    spares: mpsc::Receiver<io::Result<Worker>>,
}

impl WorkerSpawner {
    pub fn open(program: &Path, placement: &Placement) -> Result<WorkerSpawner> {
        let (guardian, program, placement): (_, PathBuf, _) =
            (Arc::new(Guardian::start(program)?), program.into(), placement.clone());
        let ((requests, request_queue), (started, spares)) = (mpsc::channel(), mpsc::channel());
        let thread = std::thread::spawn(move || {
            for request in request_queue {
                match request {
                    Request::StartSpare => drop(started.send(Worker::start(&program, &guardian, &placement))),
                    Request::Reap(worker) => drop(worker),
                }
            }
        });
        Ok(WorkerSpawner { requests: Some(requests), thread: Some(thread), spares })
    }

    fn assign(&self, request: Request) {
        if let Some(requests) = &self.requests {
            let _ = requests.send(request);
        }
    }

    /// Has one more spare started. Each call is good for one [`take`](Self::take).
    pub fn order(&self) {
        self.assign(Request::StartSpare);
    }

    /// An ordered spare. Waits if it is not ready yet.
    pub fn take(&self) -> io::Result<Worker> {
        self.spares.recv().map_err(io::Error::other)?
    }

    /// Stops a worker at once, and leaves killing it and waiting for it to the spawner. Stopped
    /// processes cannot fork, so the spawner finds them all.
    pub fn dismiss(&self, worker: Worker) {
        worker.signal(Signal::SIGSTOP);
        self.assign(Request::Reap(worker));
    }
}

impl Drop for WorkerSpawner {
    fn drop(&mut self) {
        self.requests = None;
        let _ = self.thread.take().map(JoinHandle::join);
    }
}

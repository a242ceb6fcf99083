//! The real clock, waiting for it, and measuring how late things are.

use std::os::fd::{AsFd, BorrowedFd};
use std::sync::mpsc;
use std::time::Duration;

use hdrhistogram::Histogram;
use nix::poll::{PollFd, PollFlags, ppoll};
use nix::sys::eventfd::{EfdFlags, EventFd};
use nix::time::{ClockId, clock_gettime};

use crate::error::{Error, Result};
use crate::sim::Latency;
use crate::time::Time;

/// Reads any clock in nanoseconds. A process that has gone reads as 0.
pub(super) fn read(clock: ClockId) -> Time {
    Time(clock_gettime(clock).map_or(0, |time| Duration::from(time).as_nanos() as u64))
}

/// The monotonic clock, counted from the start of a run.
#[derive(Clone, Copy)]
pub(crate) struct Clock {
    origin: Time,
}

impl Clock {
    pub fn start() -> Clock {
        Clock { origin: read(ClockId::CLOCK_MONOTONIC) }
    }

    pub fn now(self) -> Time {
        self.local(read(ClockId::CLOCK_MONOTONIC))
    }

    /// The run's time for another process's reading of the monotonic clock.
    pub fn local(self, reading: Time) -> Time {
        reading.saturating_sub(self.origin)
    }

    /// Sleeps until `time` or until one of `sources` can be read, and tells which can.
    pub fn wait<'a>(self, time: Time, sources: impl IntoIterator<Item = BorrowedFd<'a>>) -> Vec<bool> {
        let mut sources: Vec<PollFd> =
            sources.into_iter().map(|source| PollFd::new(source, PollFlags::POLLIN)).collect();
        // Linux lets a longer timeout run late by a thousandth, so a long wait ends early and is repeated.
        let rest = time.saturating_sub(self.now()).min(Time(1_000_000_000));
        let timeout = Duration::from_nanos(if rest.0 > 2_000_000 { rest.0 - rest.0 / 500 } else { rest.0 });
        let _ = ppoll(&mut sources, Some(timeout.into()), None);
        sources.iter().map(|source| source.any().unwrap_or(true)).collect()
    }
}

/// Carries orders to a thread that sleeps in [`Clock::wait`].
pub(crate) struct Mailbox<O> {
    orders: mpsc::Sender<O>,
    bell: EventFd,
}

impl<O> Mailbox<O> {
    pub fn new() -> Result<(Self, mpsc::Receiver<O>)> {
        let bell = EventFd::from_flags(EfdFlags::EFD_CLOEXEC | EfdFlags::EFD_NONBLOCK);
        let bell = bell.map_err(|cause| Error::system("make an eventfd", cause))?;
        let (orders, queue) = mpsc::channel();
        Ok((Mailbox { orders, bell }, queue))
    }

    /// Sends an order that holds the way back, and waits for the reply.
    pub fn ask<T>(&self, order: impl FnOnce(mpsc::Sender<T>) -> O) -> Result<T, String> {
        let (reply, answer) = mpsc::channel();
        let _ = self.orders.send(order(reply));
        self.ring();
        answer.recv().map_err(|_| "the run has ended".into())
    }

    pub fn ring(&self) {
        let _ = self.bell.write(1);
    }

    pub fn reset(&self) {
        let _ = self.bell.read();
    }
}

impl<O> AsFd for Mailbox<O> {
    fn as_fd(&self) -> BorrowedFd<'_> {
        self.bell.as_fd()
    }
}

/// Durations to three digits, in fixed memory.
pub(crate) struct Latencies(Option<Histogram<u64>>);

impl Default for Latencies {
    fn default() -> Self {
        Latencies(Histogram::new_with_max(1 << 42, 3).ok())
    }
}

impl Latencies {
    pub fn record(&mut self, time: Time) {
        self.0.iter_mut().for_each(|histogram| histogram.saturating_record(time.0));
    }

    pub fn summary(&self) -> Option<Latency> {
        let histogram = self.0.as_ref().filter(|histogram| !histogram.is_empty())?;
        let [p50, p99, max] = [0.5, 0.99, 1.0].map(|share| Time(histogram.value_at_quantile(share)));
        Some(Latency { count: histogram.len(), p50, p99, max })
    }
}

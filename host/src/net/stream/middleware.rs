//! The thesis's middleware (4.4.1): the link is the CPU of an ordinary scheduler, and frames are its jobs.
//!
//! A frame's WCET is its size at the present rate, its deadline is its play-out time, and its value
//! goes by how much depends on it. It progresses as its packets leave.

use std::collections::HashMap;
use std::path::Path;

use super::Kind;
use super::rtp::Header;
use super::sender::Parcel;
use crate::error::{Error, Result};
use crate::kernel::{Event, Fault, JobId, Kernel, Note, Outcome};
use crate::sandbox::Plugin;
use crate::scenario::{self, Arrivals, OnMiss, Release, Scenario, Task};
use crate::sim::Simulation;
use crate::time::{Time, Unit};

/// By [`Kind`]: the names that a scheduler could see, and the values.
const VALUES: [(&str, f64); 4] = [("I", 100.0), ("P", 10.0), ("B", 1.0), ("JPEG", 10.0)];

/// A frame must have left by this part of the receiver's buffer. The rest is for the way there.
const SENDING_PART: f64 = 0.75;

/// The scheduler's wake-up points come no closer together than this, however little of a frame is left.
const WAKE_UP_SPACING: Time = Time(200_000);

pub(crate) struct Middleware {
    kernel: Kernel,
    /// Each with its WCET.
    parcels: HashMap<JobId, (Parcel, Time)>,
    running: Option<JobId>,
    next_id: u64,
    allowed: Time,
    pub dropped: u64,
    /// The scheduler's log, and the fault that ended it.
    log: Log,
    pub fault: Option<Fault>,
}

type Log = Box<dyn FnMut(Time, &str)>;

impl Middleware {
    /// `buffer` is how long the receiver waits before it plays.
    pub fn new(plugin: Plugin, buffer: Time, log: Log) -> Result<Result<Middleware, Fault>> {
        let mut scenario = Scenario::empty(Path::new("the link"), Unit::Milliseconds);
        scenario.horizon = Some(Time::LIMIT);
        scenario.tasks =
            VALUES.map(|(name, _)| Task::new(name, scenario::Kind::Aperiodic, Arrivals::At(Vec::new()))).into();
        let mut prepared = Simulation::new(&scenario, plugin).prepare()?;
        prepared.contexts[0].real_time = true;
        let (kernels, booted) = prepared.boot();
        let allowed = Time::from_f64(buffer.0 as f64 * SENDING_PART);
        match (booted?, kernels.into_iter().next()) {
            (Some(fault), _) => Ok(Err(fault)),
            (None, None) => Err(Error::input("the link has no node")),
            (None, Some(kernel)) => Ok(Ok(Middleware {
                kernel,
                parcels: HashMap::new(),
                running: None,
                next_id: 0,
                allowed,
                dropped: 0,
                log,
                fault: None,
            })),
        }
    }

    pub(super) fn is_empty(&self) -> bool {
        self.parcels.is_empty()
    }

    pub(super) fn next_time(&mut self) -> Time {
        self.kernel.next_deadline().min(self.kernel.next_wake_up().max(self.kernel.state().now() + WAKE_UP_SPACING))
    }

    /// Takes the kernel through what was due, and then through the arrival of `parcels`.
    pub(super) fn advance(&mut self, now: Time, parcels: Vec<Parcel>, rate: u64) -> Result<()> {
        while self.next_time() < now {
            let due = self.next_time();
            self.instant(due, |_| Ok(()))?;
        }
        if parcels.is_empty() && self.next_time() > now {
            return Ok(());
        }
        self.instant(now, |middleware| {
            parcels.into_iter().try_for_each(|parcel| {
                let job = JobId(middleware.next_id);
                let wcet = Time((parcel.wire_bytes as u64 * 8_000_000_000).div_ceil(rate));
                let task = parcel.kind as u32;
                let deadline = (parcel.time + middleware.allowed).max(now + Time(1));
                let value = VALUES[task as usize].1;
                let priority = Some(if parcel.kind == Kind::B { 1 } else { 3 - i32::from(parcel.kind != Kind::I) });
                let (kind, on_miss, index) = (scenario::Kind::Aperiodic, OnMiss::Abort, job.0);
                let (deadline, period, movable) = (Some(deadline), None, false);
                middleware.next_id += 1;
                middleware.parcels.insert(job, (parcel, wcet));
                let release = Release {
                    task,
                    index,
                    node: 0,
                    kind,
                    at: now,
                    deadline,
                    wcet: Some(wcet),
                    actual: wcet,
                    period,
                    priority,
                    value,
                    on_miss,
                    movable,
                };
                middleware.kernel.arrive(job, &release)
            })
        })
    }

    /// The next packet of the frame that the scheduler has given the link to.
    pub(super) fn next_part(&mut self, now: Time) -> Result<Option<(Header, Vec<u8>)>> {
        let Some((job, (parcel, _))) = self.running.and_then(|job| Some((job, self.parcels.get_mut(&job)?))) else {
            return Ok(None);
        };
        let part = parcel.next_part();
        if parcel.is_sent() {
            self.instant(now, |middleware| middleware.kernel.complete(job))?;
        }
        Ok(part)
    }

    fn instant(&mut self, now: Time, event: impl FnOnce(&mut Self) -> Result<(), Fault>) -> Result<()> {
        self.kernel.advance(now);
        if let Some((job, (parcel, wcet))) = self.running.and_then(|job| self.parcels.get_key_value(&job)) {
            self.kernel.set_progress(*job, Time((wcet.0 as f64 * parcel.progress()) as u64));
        }
        self.fault = event(self).and_then(|()| self.kernel.miss_due()).and_then(|()| self.kernel.wake_due()).err();
        self.kernel.dispatch();
        for event in self.kernel.events().drain(..) {
            match event {
                Event::Started { job, .. } => self.running = Some(job),
                Event::Stopped { .. } => self.running = None,
                Event::Ended { job, outcome, .. } => {
                    self.parcels.remove(&job);
                    self.dropped += u64::from(matches!(outcome, Outcome::Missed | Outcome::Rejected));
                }
                Event::Note(Note::Log(line)) => (self.log)(now, &line),
                _ => {}
            }
        }
        self.fault.as_ref().map_or(Ok(()), |fault| Err(Error::input(fault.to_string())))
    }
}

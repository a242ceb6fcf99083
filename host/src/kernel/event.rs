//! The trace: all that the referee, the results and the reports know of a run.

use serde::{Deserialize, Serialize};

use super::JobId;
use crate::scenario::Release;
use crate::time::Time;

/// How a job ended.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize)]
#[serde(rename_all = "lowercase")]
#[non_exhaustive]
pub enum Outcome {
    /// It finished in time, or has no deadline.
    Completed,
    /// It finished after its deadline.
    Late,
    /// Its deadline passed and it never finished.
    Missed,
    /// The plug-in refused or dropped it.
    Rejected,
    /// It was alive at the horizon, its deadline not yet passed.
    Unfinished,
}

impl Outcome {
    pub(crate) fn word(self) -> &'static str {
        match self {
            Outcome::Completed => "completed",
            Outcome::Late => "late",
            Outcome::Missed => "missed",
            Outcome::Rejected => "rejected",
            Outcome::Unfinished => "unfinished",
        }
    }
}

/// Something that happened on a node. The driver knows which node, and when.
#[derive(Clone, Debug, PartialEq)]
pub(crate) enum Event {
    Released {
        job: JobId,
        release: Release,
    },
    Guaranteed {
        job: JobId,
    },
    /// A forced swap withdrew the job's guarantee.
    Revoked {
        job: JobId,
    },
    /// The CPU takes up the job. It progresses once the context switch is over.
    Started {
        job: JobId,
        task: u32,
        cpu: u32,
        migrated: bool,
    },
    Stopped {
        job: JobId,
        task: u32,
        cpu: u32,
        since: Time,
        preempted: bool,
    },
    /// The job's deadline has come, and it is not done.
    Missed {
        job: JobId,
        release: Release,
    },
    Ended {
        job: JobId,
        task: u32,
        outcome: Outcome,
        released: Time,
        executed: Time,
        value: f64,
    },
    /// The job now belongs to this node.
    Stolen {
        job: JobId,
        task: u32,
        from: u32,
    },
    /// The plug-in read what the other nodes offer.
    Browsed,
    /// The table, the wake-up points and the pins are now the newcomer's.
    Swapped {
        plugin: Box<str>,
    },
    Note(Note),
    /// Only with [`Context::trace_calls`](super::Context), like [`Event::Action`].
    Call(Call),
    Action(Action),
}

impl Event {
    /// The job that it is about.
    pub fn job(&self) -> Option<JobId> {
        use Action::{Guarantee, Insert, Pin, Reject, Remove, Steal};
        match *self {
            Event::Released { job, .. }
            | Event::Guaranteed { job }
            | Event::Revoked { job }
            | Event::Started { job, .. }
            | Event::Stopped { job, .. }
            | Event::Missed { job, .. }
            | Event::Ended { job, .. }
            | Event::Stolen { job, .. }
            | Event::Call(
                Call::TaskArrival(job) | Call::TaskEnd(job, _) | Call::WakeUp(WakeReason::DeadlineMiss(job)),
            )
            | Event::Action(Insert(job, _) | Remove(job) | Reject(job) | Guarantee(job) | Pin(job, _) | Steal(job)) => {
                Some(job)
            }
            _ => None,
        }
    }
}

/// A plug-in's output for people.
#[derive(Clone, Debug, PartialEq)]
pub(crate) enum Note {
    Log(String),
    Figure(String, f64),
}

/// A call to the plug-in.
#[derive(Clone, Copy, Debug, PartialEq)]
pub(crate) enum Call {
    Start,
    TaskArrival(JobId),
    WakeUp(WakeReason),
    TaskEnd(JobId, EndReason),
}

/// A call from the plug-in that changes something, or its answer to an arrival.
#[derive(Clone, Copy, Debug, PartialEq)]
pub(crate) enum Action {
    Insert(JobId, u32),
    Remove(JobId),
    Dispatch,
    DispatchAlways,
    SetWakeUpPoint(Time, u64),
    DeleteWakeUpPoint(Time, u64),
    Reject(JobId),
    Guarantee(JobId),
    Pin(JobId, Option<u32>),
    Offer(usize),
    Steal(JobId),
    Answer(Admission),
}

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) enum Admission {
    Guaranteed,
    BestEffort,
    Rejected,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) enum EndReason {
    Completed,
    Aborted,
    Stolen,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) enum WakeReason {
    Point(u64),
    DeadlineMiss(JobId),
}

//! What the plug-ins without an interval table share: the base system by EDF, and a bandwidth beside it.

use intervals::demand::Demand;
use schedbox_sdk::{Description, JobId, LiveJob, ParameterKind, Parameters, Setup, Time, kernel};

use crate::{Base, Queue, Reserved, is_base};

/// Rounding errors in sums of utilisations are far below this, and a nanosecond in a window is above it.
const TOLERANCE: f64 = 1e-13;

/// The latest deadline that a server gives. It keeps sums of times from overflowing.
const NEVER: Time = 1 << 62;

/// The share of the CPU that a server owns.
#[derive(Clone, Copy, Debug)]
pub struct Bandwidth(f64);

impl Bandwidth {
    /// Adds the `bandwidth` parameter.
    pub fn describe(summary: &str) -> Description {
        let help = "the server's share of the CPU (default: all that the periodic and off-line tasks leave)";
        Description::new(summary).parameter("bandwidth", ParameterKind::Number, None, help)
    }

    /// Reads the parameter, and checks that the base system leaves that much in every window.
    pub fn new(setup: &Setup, base: &Base) -> Result<Self, String> {
        base.check_feasible()?;
        let left = (1.0 - base.peak_share()).max(0.0);
        match setup.number("bandwidth") {
            Some(asked) if asked <= 0.0 || asked > 1.0 => Err("bandwidth must be above 0 and at most 1".into()),
            Some(asked) if asked > left + TOLERANCE => Err(format!(
                "bandwidth {asked} is more than the {left:.4} that the periodic and off-line tasks leave in their \
                 busiest window"
            )),
            Some(asked) => Ok(Bandwidth(asked)),
            None if left > TOLERANCE => Ok(Bandwidth(left)),
            None => Err("the periodic and off-line tasks leave no bandwidth in their busiest window; an off-line \
                         table can reserve some with `reserve`"
                .into()),
        }
    }

    /// When `work` is done at this share of the speed, beginning at `from`. Rounded up.
    pub fn deadline(self, from: Time, work: Time) -> Time {
        from.saturating_add((work as f64 / self.0 * (1.0 - TOLERANCE)).ceil() as Time).min(NEVER)
    }

    /// The work that this share does in `length`. Rounded down.
    pub fn budget(self, length: Time) -> Time {
        (length as f64 * self.0 * (1.0 + TOLERANCE)) as Time
    }
}

/// Charges the running job and forgets the one that `ended`. A base job that overruns goes to the
/// background. Returns any other job that has used up its budget, out of the table.
pub fn catch_up(queue: &mut Queue, now: Time, ended: Option<JobId>) -> Option<Reserved> {
    queue.charge(now);
    ended.and_then(|job| queue.forget(job));
    let exhausted = queue.take_exhausted()?;
    if is_base(&exhausted.job) {
        queue.demote(&exhausted.job, f64::MAX);
        return None;
    }
    Some(exhausted)
}

/// What is left to do after [`adopt`].
pub struct Handover<'a> {
    /// The work that was taken over. A server must leave its bandwidth to it first.
    pub backlog: Time,
    /// The jobs that nothing was promised to.
    pub others: Vec<&'a LiveJob>,
}

/// Takes over the base jobs and the guaranteed jobs of a swap, with their own deadlines.
///
/// `settled` tells by when the CPU has caught up with a backlog; the demand test runs that far.
pub fn adopt<'a>(
    queue: &mut Queue,
    base: &Base,
    now: Time,
    jobs: &'a [LiveJob],
    settled: impl Fn(Time) -> Time,
) -> Result<Handover<'a>, String> {
    let (promised, others): (Vec<&LiveJob>, Vec<_>) =
        jobs.iter().partition(|live| is_base(&live.job) || live.guaranteed);
    for live in promised {
        match Reserved::rest_of(&live.job, live.executed).filter(|entry| entry.deadline > now) {
            Some(entry) => queue.reserve(entry),
            None => queue.demote(&live.job, f64::MAX),
        }
    }
    if let Some(live) = others.iter().find(|live| queue.would_wait_for(&live.job)) {
        return Err(format!("job {} has no guarantee, and would hold up one that has", live.job.id));
    }
    let demand = |entry: &Reserved| Demand { release: now, deadline: entry.deadline, work: entry.left };
    let demands: Vec<Demand> = queue.reserved().map(demand).collect();
    let backlog = demands.iter().map(|demand| demand.work).sum();
    if backlog > 0 {
        base.check_handover(now, demands, settled(backlog))?;
    }
    queue.reserved().for_each(|entry| kernel::guarantee(entry.job.id));
    Ok(Handover { backlog, others })
}

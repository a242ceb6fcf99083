//! The total bandwidth server (thesis 3.2.2).
//!
//! The k-th aperiodic job gets the deadline `d(k) = max(arrival, d(k − 1)) + wcet / bandwidth`,
//! and EDF runs it with everything else.

use aperiodic::server::{self, Bandwidth};
use aperiodic::{Base, Queue, Reserved, Ties, is_base};
use schedbox_sdk::{Admission, Description, EndReason, Job, JobId, LiveJob, Scheduler, Setup, Time};

struct TotalBandwidth {
    base: Base,
    queue: Queue,
    bandwidth: Bandwidth,
    slot: Time,
    last_deadline: Time,
}

impl TotalBandwidth {
    /// The next share of the bandwidth for a job: its WCET, or one slot when that is unknown or spent.
    fn next_share(&self, now: Time, job: &Job, executed: Time) -> Reserved {
        let left = job.wcet.and_then(|wcet| wcet.checked_sub(executed)).filter(|&left| left > 0).unwrap_or(self.slot);
        let from = now.max(self.last_deadline);
        let length = self.bandwidth.deadline(from, left) - from;
        let length = if left.is_multiple_of(self.slot) { length.next_multiple_of(self.slot) } else { length };
        Reserved { job: *job, deadline: from + length, left, executed, booked: false }
    }

    fn serve(&mut self, share: Reserved) {
        self.last_deadline = share.deadline;
        self.queue.reserve(share);
    }

    fn catch_up(&mut self, now: Time, ended: Option<JobId>) {
        match server::catch_up(&mut self.queue, now, ended) {
            // A later job of its task may hold a guarantee, and would wait for it.
            Some(spent) if spent.job.kind != schedbox_sdk::JobKind::Aperiodic => self.queue.demote(&spent.job, 0.0),
            Some(spent) => self.serve(self.next_share(now, &spent.job, spent.executed)),
            None => {}
        }
    }
}

impl Scheduler for TotalBandwidth {
    fn describe() -> Description {
        Bandwidth::describe("Total bandwidth server over EDF or an off-line table")
    }

    fn start(now: Time, setup: &Setup) -> Result<Self, String> {
        let base = Base::new(setup)?;
        let bandwidth = Bandwidth::new(setup, &base)?;
        let queue = Queue::new(now, Ties::Arrival);
        Ok(TotalBandwidth { base, queue, bandwidth, slot: setup.slot, last_deadline: now })
    }

    fn adopt(&mut self, now: Time, jobs: &[LiveJob]) -> Result<(), String> {
        let settled = |backlog| self.bandwidth.deadline(now, backlog);
        let handover = server::adopt(&mut self.queue, &self.base, now, jobs, settled)?;
        self.last_deadline = settled(handover.backlog);
        for live in handover.others {
            self.serve(self.next_share(now, &live.job, live.executed));
        }
        self.queue.dispatch(now, None);
        Ok(())
    }

    fn task_arrival(&mut self, now: Time, job: &Job) -> Admission {
        self.catch_up(now, None);
        let share = self.next_share(now, job, 0);
        let answer = match Reserved::rest_of(job, 0) {
            Some(entry) if is_base(job) => {
                self.queue.reserve(entry);
                Admission::Guaranteed
            }
            Some(firm) if firm.deadline < share.deadline => Admission::Rejected,
            firm => {
                self.serve(share);
                if firm.is_some() { Admission::Guaranteed } else { Admission::BestEffort }
            }
        };
        self.queue.dispatch(now, None);
        answer
    }

    fn task_end(&mut self, now: Time, job: JobId, _reason: EndReason) {
        self.catch_up(now, Some(job));
        self.queue.dispatch(now, None);
    }

    fn wake_up(&mut self, now: Time, _point: u64) {
        self.catch_up(now, None);
        self.queue.dispatch(now, None);
    }
}

schedbox_sdk::export!(TotalBandwidth);

//! The constant bandwidth server (Abeni and Buttazzo; thesis 3.2).
//!
//! Aperiodic jobs queue in order of arrival. The first runs under EDF on the server's budget and
//! deadline. When the budget is spent it is refilled, and the deadline moves one period on. So the
//! server needs no WCET, and no job can take more than the bandwidth from the others.

use std::collections::VecDeque;

use aperiodic::server::{self, Bandwidth};
use aperiodic::{Base, Queue, Reserved, Ties, is_base};
use schedbox_sdk::{
    Admission, Description, EndReason, Job, JobId, LiveJob, ParameterKind, Parameters, Scheduler, Setup, Time, kernel,
};

const DEFAULT_PERIOD_SLOTS: u64 = 10;

struct ConstantBandwidth {
    base: Base,
    queue: Queue,
    bandwidth: Bandwidth,
    period: Time,
    budget: Time,
    deadline: Time,
    served: Option<JobId>,
    waiting: VecDeque<Job>,
}

impl ConstantBandwidth {
    fn catch_up(&mut self, now: Time, ended: Option<JobId>) {
        if let Some((entry, _)) = self.queue.charge(now).filter(|(entry, _)| Some(entry.job.id) == self.served) {
            self.budget = entry.left;
        }
        match server::catch_up(&mut self.queue, now, ended) {
            Some(spent) if Some(spent.job.id) == self.served => {
                self.served = None;
                self.waiting.push_front(spent.job);
            }
            Some(adopted) => self.queue.demote(&adopted.job, f64::MAX),
            None => {}
        }
        if let Some(job) = ended {
            self.served.take_if(|served| *served == job);
            self.waiting.retain(|waiting| waiting.id != job);
        }
    }

    fn enqueue(&mut self, now: Time, job: &Job) {
        // An idle server starts afresh if its old budget by its old deadline would exceed the bandwidth.
        let idle = self.served.is_none() && self.waiting.is_empty();
        if idle && self.budget >= self.bandwidth.budget(self.deadline.saturating_sub(now)) {
            (self.budget, self.deadline) = (0, now);
        }
        self.waiting.push_back(*job);
    }

    fn dispatch(&mut self, now: Time) {
        if let Some(job) = self.waiting.pop_front_if(|_| self.served.is_none()) {
            if self.budget == 0 {
                self.budget = self.bandwidth.budget(self.period);
                self.deadline = self.deadline.saturating_add(self.period);
            }
            let executed = kernel::executed(job.id);
            self.queue.reserve(Reserved { job, deadline: self.deadline, left: self.budget, executed, booked: false });
            self.served = Some(job.id);
        }
        self.queue.dispatch(now, None);
    }
}

impl Scheduler for ConstantBandwidth {
    fn describe() -> Description {
        let help = "the server's period; its budget is bandwidth × period (default: 10 slots)";
        Bandwidth::describe("Constant bandwidth server over EDF or an off-line table").parameter(
            "period",
            ParameterKind::Duration,
            None,
            help,
        )
    }

    fn start(now: Time, setup: &Setup) -> Result<Self, String> {
        let base = Base::new(setup)?;
        let bandwidth = Bandwidth::new(setup, &base)?;
        let period = setup.duration("period").unwrap_or(setup.slot.saturating_mul(DEFAULT_PERIOD_SLOTS));
        if bandwidth.budget(period) == 0 {
            return Err("period × bandwidth leaves no budget".into());
        }
        let (queue, waiting) = (Queue::new(now, Ties::Arrival), VecDeque::new());
        Ok(ConstantBandwidth { base, queue, bandwidth, period, budget: 0, deadline: now, served: None, waiting })
    }

    fn adopt(&mut self, now: Time, jobs: &[LiveJob]) -> Result<(), String> {
        let settled = |backlog| self.bandwidth.deadline(now, backlog);
        let handover = server::adopt(&mut self.queue, &self.base, now, jobs, settled)?;
        self.deadline = settled(handover.backlog);
        self.waiting.extend(handover.others.iter().map(|live| live.job));
        self.dispatch(now);
        Ok(())
    }

    fn task_arrival(&mut self, now: Time, job: &Job) -> Admission {
        self.catch_up(now, None);
        let base = Reserved::rest_of(job, 0).filter(|_| is_base(job));
        match base {
            Some(entry) => self.queue.reserve(entry),
            None => self.enqueue(now, job),
        }
        self.dispatch(now);
        if base.is_some() { Admission::Guaranteed } else { Admission::BestEffort }
    }

    fn task_end(&mut self, now: Time, job: JobId, _reason: EndReason) {
        self.catch_up(now, Some(job));
        self.dispatch(now);
    }

    fn wake_up(&mut self, now: Time, _point: u64) {
        self.catch_up(now, None);
        self.dispatch(now);
    }
}

schedbox_sdk::export!(ConstantBandwidth);

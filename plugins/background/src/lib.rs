//! Background service, the thesis's baseline (3.2.3, A.1): the periodic and off-line jobs run as
//! early as they can, and aperiodic jobs get the idle time, in one of four orders.

use aperiodic::{Base, Queue, Reserved, Ties, is_base, server};
use schedbox_sdk::{
    Admission, Description, EndReason, Job, JobId, LiveJob, ParameterKind, Parameters, Scheduler, Setup, Time,
};

struct Background {
    base: Base,
    queue: Queue,
    /// Smaller runs first.
    rank: fn(&Job) -> f64,
}

impl Background {
    fn catch_up(&mut self, now: Time, ended: Option<JobId>) {
        if let Some(adopted) = server::catch_up(&mut self.queue, now, ended) {
            self.queue.demote(&adopted.job, f64::MAX);
        }
    }
}

impl Scheduler for Background {
    fn describe() -> Description {
        let orders = ParameterKind::one_of(&["arrival", "deadline", "value", "density"]);
        let help = "which aperiodic job gets the idle time; density is value / wcet";
        Description::new("Aperiodic jobs in the idle time only").parameter("order", orders, "arrival", help)
    }

    fn start(now: Time, setup: &Setup) -> Result<Self, String> {
        let base = Base::new(setup)?;
        base.check_feasible()?;
        let rank: fn(&Job) -> f64 = match setup.text("order") {
            Some("deadline") => |job| job.deadline.unwrap_or(Time::MAX) as f64,
            Some("value") => |job| -job.value,
            Some("density") => |job| -job.value / job.wcet.unwrap_or(Time::MAX) as f64,
            _ => |_| 0.0,
        };
        Ok(Background { base, queue: Queue::new(now, Ties::Declaration), rank })
    }

    fn adopt(&mut self, now: Time, jobs: &[LiveJob]) -> Result<(), String> {
        let last_deadline = jobs.iter().filter(|live| live.guaranteed || is_base(&live.job));
        let last_deadline = last_deadline.filter_map(|live| live.job.deadline).max().unwrap_or(now);
        // A backlog is gone once the idle share has made up for it, or else shows within one cycle.
        let settled = |backlog: Time| {
            let caught_up = now.saturating_add((backlog as f64 / (1.0 - self.base.peak_share())).abs() as Time);
            self.base.cycle().map_or(caught_up, |cycle| caught_up.min(last_deadline + cycle))
        };
        for live in server::adopt(&mut self.queue, &self.base, now, jobs, settled)?.others {
            self.queue.demote(&live.job, (self.rank)(&live.job));
        }
        self.queue.dispatch(now, None);
        Ok(())
    }

    fn task_arrival(&mut self, now: Time, job: &Job) -> Admission {
        self.catch_up(now, None);
        let base = Reserved::rest_of(job, 0).filter(|_| is_base(job));
        match base {
            Some(entry) => self.queue.reserve(entry),
            None => self.queue.demote(job, (self.rank)(job)),
        }
        self.queue.dispatch(now, None);
        if base.is_some() { Admission::Guaranteed } else { Admission::BestEffort }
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

schedbox_sdk::export!(Background);

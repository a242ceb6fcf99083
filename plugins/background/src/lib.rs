//! Background service, the thesis's baseline (3.2.3, A.1): the periodic, sporadic and off-line jobs run as
//! early as they can, and aperiodic jobs get the idle time, in one of four orders.

use aperiodic::server::{Server, Service};
use aperiodic::{Base, Queue, Ties};
use schedbox_sdk::{Admission, Description, Job, LiveJob, ParameterKind, Parameters, Setup, Time};

struct Background {
    /// Smaller runs first.
    rank: fn(&Job) -> f64,
}

impl Service for Background {
    const TIES: Ties = Ties::Declaration;
    const RESERVES: bool = false;

    fn describe() -> Description {
        let orders = ParameterKind::one_of(&["arrival", "deadline", "value", "density"]);
        let help = "which aperiodic job gets the idle time; density is value / wcet";
        Description::new("Aperiodic jobs in the idle time only").parameter("order", orders, "arrival", help)
    }

    fn start(_now: Time, setup: &Setup, base: &Base) -> Result<Self, String> {
        base.check_feasible()?;
        let rank: fn(&Job) -> f64 = match setup.text("order") {
            Some("deadline") => |job| job.deadline.unwrap_or(Time::MAX) as f64,
            Some("value") => |job| -job.value,
            Some("density") => |job| -job.value / job.wcet.unwrap_or(Time::MAX) as f64,
            _ => |_| 0.0,
        };
        Ok(Background { rank })
    }

    /// A backlog is gone once the idle share has made up for it, or else shows within one cycle.
    fn yield_to_backlog(&mut self, now: Time, backlog: Time, last_deadline: Time, base: &Base) -> Time {
        if backlog == 0 {
            return now;
        }
        let caught_up = now.saturating_add((backlog as f64 / (1.0 - base.peak_share())).abs() as Time);
        base.cycle().map_or(caught_up, |cycle| caught_up.min(last_deadline + cycle))
    }

    fn admit(&mut self, _now: Time, job: &Job, queue: &mut Queue) -> Admission {
        queue.demote(job, (self.rank)(job));
        Admission::BestEffort
    }

    fn adopt(&mut self, now: Time, live: &LiveJob, queue: &mut Queue) {
        self.admit(now, &live.job, queue);
    }
}

schedbox_sdk::export!(Server<Background>);

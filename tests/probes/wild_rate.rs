//! A rate policy that asks for too much of everything, and can be told to crash.

use schedbox_sdk::rate::{Probe, RatePolicy, Setup, link};
use schedbox_sdk::{Description, ParameterKind, Parameters, Time};

struct Wild(Time);

impl RatePolicy for Wild {
    fn describe() -> Description {
        Description::new("Asks for too much").parameter("crash", ParameterKind::Duration, "1000s", "")
    }

    fn start(now: Time, setup: &Setup) -> Result<Self, String> {
        link::set_timer(now, 0);
        Ok(Wild(now + setup.duration("crash").unwrap()))
    }

    fn timer(&mut self, now: Time, _id: u64) {
        assert!(now < self.0, "as asked");
        link::set_rate(u64::MAX);
        link::set_split(f64::NAN);
        link::probe(u32::MAX, u32::MAX);
        link::set_timer(now + 1_000_000, 0);
    }

    fn probe_result(&mut self, _now: Time, _probe: &Probe) {}
}

schedbox_sdk::export_rate_policy!(Wild);

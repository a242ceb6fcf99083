// This makes `println!` write to the plug-in's log.
#[macro_use]
extern crate schedbox_sdk;

use schedbox_sdk::Time;
use schedbox_sdk::rate::{Probe, RatePolicy, Setup, link};

const INTERVAL: Time = 500_000_000;

/// Packet pairs with an exponential average.
struct PacketPair {
    share: f64,
    prediction: f64,
}

impl RatePolicy for PacketPair {
    fn start(now: Time, setup: &Setup) -> Result<Self, String> {
        link::set_timer(now, 0);
        Ok(PacketPair { share: setup.share, prediction: setup.rate as f64 / setup.share })
    }

    fn timer(&mut self, now: Time, _id: u64) {
        link::probe(2, 1500);
        link::set_timer(now + INTERVAL, 0);
    }

    fn probe_result(&mut self, _now: Time, probe: &Probe) {
        if let Some(measured) = probe.arrival_rate() {
            self.prediction = 0.5 * measured + 0.5 * self.prediction;
            link::predict(self.prediction as u64);
            link::set_rate((self.share * self.prediction) as u64);
        }
    }
}

export_rate_policy!(PacketPair);

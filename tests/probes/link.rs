use schedbox_sdk::rate::link::{self, TrafficClass};
use schedbox_sdk::rate::{Probe, RatePolicy, Setup};
use schedbox_sdk::{Description, ParameterKind, Parameters, Time, export_rate_policy, println};

struct Link;

impl RatePolicy for Link {
    fn describe() -> Description {
        Description::new("").parameter("target", ParameterKind::Rate, None, "")
    }

    fn start(_now: Time, setup: &Setup) -> Result<Self, String> {
        println!("share {} rate {} from {} to {}", setup.share, setup.rate, setup.min_rate, setup.max_rate);
        let target = setup.rate("target").unwrap();
        println!("set {} {} {}", link::set_rate(u64::MAX), link::set_split(0.25), link::set_target(target));
        link::predict(4_000_000);
        link::set_timer(1, 4);
        link::cancel_timer(1, 4);
        link::set_timer(500_000_000, 5);
        println!("probes {} {}", link::probe(2, 1000).unwrap(), u8::from(link::probe(32, 1500).is_none()));
        Ok(Link)
    }

    fn timer(&mut self, _now: Time, id: u64) {
        let link::Counters { sent_bytes, sent_packets, dropped_packets, .. } = link::read_counters(TrafficClass::Probe);
        let waiting = u8::from(link::read_counters(TrafficClass::Other).backlog_bytes > 0);
        println!("timer {id} sent {sent_bytes} {sent_packets} dropped {dropped_packets} waiting {waiting}");
    }

    fn probe_result(&mut self, _now: Time, probe: &Probe) {
        let arrived = probe.packets.len() - probe.lost();
        println!("answer {} {arrived} of {} at {:.0}", probe.id, probe.bytes, probe.arrival_rate().unwrap());
    }
}

export_rate_policy!(Link);

//! What the probes tell about the path.
//!
//! Probes overtake the shaper's queues, but not what has already left it. So when one arrives, all
//! bytes sent before it have arrived too, or are lost: each probe acknowledges the data, as in TCP.

use std::collections::VecDeque;

pub type Seconds = f64;
pub type BitsPerSecond = f64;

/// The round trip that is assumed until one has been measured.
const INITIAL_ROUND_TRIP: Seconds = 0.1;

/// A one-way delay that grows by this much more than the round trip shows that the reflector's clock has changed.
const CLOCK_JUMP: Seconds = 0.1;

/// During this part of a minimum's lifetime, the queue is let run empty if the minimum seems to have risen.
const DRAINING_PHASE: std::ops::Range<f64> = 0.8..0.85;

/// The delivery rate is measured over about this many seconds.
const DELIVERY_WINDOW: Seconds = 0.25;

/// Minimum delays are forgotten after one to two of these, which follows clock drift and new routes.
const MINIMUM_LIFETIME: Seconds = 30.0;

/// Below this many seconds of queueing, the bottleneck counts as having run empty.
pub const BUSY_DELAY: Seconds = 0.004;

/// The least of the recent values.
struct Minimum {
    current: f64,
    previous: f64,
    since: Seconds,
}

impl Minimum {
    const UNKNOWN: Minimum = Minimum { current: f64::INFINITY, previous: f64::INFINITY, since: 0.0 };

    fn update(&mut self, now: Seconds, value: f64) -> f64 {
        if now - self.since > MINIMUM_LIFETIME {
            *self = Minimum { current: value, previous: self.current, since: now };
        }
        self.current = self.current.min(value);
        self.current.min(self.previous)
    }
}

/// A probe on its way, or one that has arrived.
#[derive(Clone, Copy)]
struct Marker {
    id: u64,
    /// The bits that had left the shaper before it.
    bits: f64,
    sent: Seconds,
    received: Seconds,
    queueing: Seconds,
}

pub struct Path {
    under_way: VecDeque<Marker>,
    arrived: VecDeque<Marker>,
    least_one_way: Minimum,
    least_round_trip: Minimum,
    /// The round trip of an empty path.
    pub round_trip: Seconds,
    /// What the newest probe spent in queues.
    pub queueing: Seconds,
    pub acknowledged_bits: f64,
    pub last_heard: Seconds,
    /// When a probe was last lost at a queue.
    pub last_overflow: Seconds,
}

/// What arrived during the last window.
pub struct Delivery {
    pub rate: BitsPerSecond,
    /// The shortest wait of a probe in that time.
    pub least_queueing: Seconds,
}

impl Path {
    pub fn new(now: Seconds, sent_bits: f64) -> Self {
        Path {
            under_way: VecDeque::new(),
            arrived: VecDeque::new(),
            least_one_way: Minimum::UNKNOWN,
            least_round_trip: Minimum::UNKNOWN,
            round_trip: INITIAL_ROUND_TRIP,
            queueing: 0.0,
            acknowledged_bits: sent_bits,
            last_heard: now,
            last_overflow: f64::MIN,
        }
    }

    /// Whether the time has come to let the queue run empty, so that the minimum delays stay true.
    pub fn minimum_is_stale(&self, now: Seconds) -> bool {
        let Minimum { current, previous, since } = self.least_one_way;
        DRAINING_PHASE.contains(&((now - since) / MINIMUM_LIFETIME)) && current > previous + BUSY_DELAY
    }

    pub fn sent(&mut self, id: u64, now: Seconds, bits: f64) {
        self.under_way.push_back(Marker { id, bits, sent: now, received: 0.0, queueing: 0.0 });
    }

    /// Takes the result for a probe's first packet. One that a later probe has overtaken tells nothing new.
    pub fn heard(&mut self, id: u64, now: Seconds, received: Option<f64>) -> Option<Delivery> {
        let position = self.under_way.iter().position(|marker| marker.id == id)?;
        let mut marker = self.under_way.remove(position)?;
        marker.received = received?;
        self.under_way.drain(..position);
        // A reflector that has been restarted has a new clock.
        let one_way = marker.received - marker.sent;
        if one_way - self.least_one_way.current > now - marker.sent + CLOCK_JUMP
            || self.arrived.back().is_some_and(|last| last.received > marker.received)
        {
            (self.least_one_way, self.arrived) = (Minimum::UNKNOWN, VecDeque::new());
        }
        marker.queueing = one_way - self.least_one_way.update(now, one_way);
        self.round_trip = self.least_round_trip.update(now, now - marker.sent);
        (self.queueing, self.acknowledged_bits, self.last_heard) = (marker.queueing, marker.bits, now);

        if position > 0 && marker.queueing > BUSY_DELAY {
            self.last_overflow = now;
        }
        self.arrived.push_back(marker);
        while self.arrived.get(1).is_some_and(|second| marker.received - second.received >= DELIVERY_WINDOW) {
            self.arrived.pop_front();
        }
        let first = self.arrived[0];
        let span = marker.received - first.received;
        let least_queueing = self.arrived.iter().map(|marker| marker.queueing).fold(f64::MAX, f64::min);
        (span >= DELIVERY_WINDOW / 2.0).then(|| Delivery { rate: (marker.bits - first.bits) / span, least_queueing })
    }
}

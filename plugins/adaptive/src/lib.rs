//! Keeps a short queue at the bottleneck: long enough that the link is never idle, and no longer.
//!
//! Small probes acknowledge the data (see [`path`]). From them it knows how much is in flight and how
//! fast it is delivered, and it steers the rate so that what is in flight fits the round trip plus
//! the wanted delay. A sender that does not fill the link teaches nothing, so then trains measure it.

mod path;

use path::{BUSY_DELAY, Path};
use schedbox_sdk::rate::link::{self, TrafficClass};
use schedbox_sdk::rate::{Probe, RatePolicy, Setup};
use schedbox_sdk::{Description, ParameterKind, Parameters, Time, report};

const SECOND: f64 = 1e9;
const MARKER_BYTES: u32 = 96;
const TRAIN: (u32, u32) = (5, 1200);

/// Markers take about this part of the link, at intervals within these seconds.
const MARKER_LOAD: f64 = 0.005;
const MARKER_INTERVALS: (f64, f64) = (0.02, 0.1);
/// A surplus or lack of data in flight is made up for within this many seconds, beyond a round trip.
const STEERING_TIME: f64 = 0.15;
/// A node that shares the link, or leaves it idle, sends a train this often.
const TRAIN_INTERVAL: f64 = 1.0;
/// After this many seconds without an answer, the reflector counts as gone.
const PATIENCE: f64 = 3.0;
/// The application is asked for this part of what it could get, which leaves room for its bursts.
const TARGET_MARGIN: f64 = 0.9;

/// For this many seconds an empty shaper, and a full buffer at the bottleneck, are kept in mind.
const PAUSE_MEMORY: f64 = 1.0;
const OVERFLOW_MEMORY: f64 = 10.0;
/// Restlessness is averaged over this many seconds. Within this range it lengthens the queue.
const RESTLESS_MEMORY: f64 = 8.0;
const RESTLESS_RANGE: (f64, f64) = (0.06, 0.16);
/// One great step is not restlessness, so no moment counts for more than this.
const MOST_STRAYED: f64 = 0.2;

struct Adaptive {
    path: Path,
    share: f64,
    split: f64,
    /// The queue to keep on a calm link, and on the most restless.
    delays: (f64, f64),
    /// By what part `available` has lately strayed from `steady`.
    restlessness: f64,
    /// The longest queue that the bottleneck's buffer is believed to hold.
    room: f64,
    /// The queue to keep now.
    delay: f64,
    /// What this node can get.
    available: f64,
    /// `available`, averaged over a second or so.
    steady: f64,
    /// What the last three trains measured.
    trains: Vec<f64>,
    last_train: f64,
    available_at_last_train: f64,
    /// When the shaper last had data waiting, in any class and in the other class.
    last_backlog: f64,
    last_other_backlog: f64,
    /// When it last had none.
    last_pause: f64,
    /// When a stream that has been sending last had none.
    last_stream_pause: f64,
}

fn sent_bits() -> f64 {
    [TrafficClass::Probe, TrafficClass::Stream, TrafficClass::Other]
        .iter()
        .map(|&class| link::read_counters(class).sent_bytes as f64 * 8.0)
        .sum()
}

impl Adaptive {
    /// The median, since single trains meet cross traffic, or arrive in one burst.
    fn capacity(&self) -> Option<f64> {
        let mut sorted = self.trains.clone();
        sorted.sort_by(f64::total_cmp);
        sorted.get(sorted.len().saturating_sub(1) / 2).copied()
    }

    fn interval(&self) -> f64 {
        (f64::from(MARKER_BYTES) * 8.0 / (MARKER_LOAD * self.available)).clamp(MARKER_INTERVALS.0, MARKER_INTERVALS.1)
    }

    fn is_idle(&self, now: f64) -> bool {
        now - self.last_backlog > TRAIN_INTERVAL / 2.0
    }

    /// A stream that adapts stays below its target. However busy it is, it would never show that there is more.
    fn has_spare_rate(&self, now: f64) -> bool {
        now - self.last_stream_pause < PAUSE_MEMORY && self.path.queueing < self.delay
    }

    /// Lost data counts as delivered, so while the buffer overflows only trains can be believed.
    fn is_overflowing(&self, now: f64) -> bool {
        now - self.path.last_overflow < OVERFLOW_MEMORY
    }

    fn send_probe(&mut self, now: f64) {
        // Where the buffer overflows before the delay shows, only a train reveals that data is being lost.
        let unchecked_growth = self.available > 1.5 * self.available_at_last_train && self.path.queueing < self.delay;
        let pause = (f64::from(TRAIN.0 * TRAIN.1) * 8.0 / (0.05 * self.steady)).max(TRAIN_INTERVAL);
        let due = now - self.last_train >= if self.is_idle(now) { TRAIN_INTERVAL } else { pause };
        let answered = now - self.path.last_heard < 1.0;
        let is_train = due
            && answered
            && (self.is_idle(now)
                || self.has_spare_rate(now)
                || self.share < 1.0
                || unchecked_growth
                || self.is_overflowing(now)
                || self.trains.is_empty());
        let (packets, bytes) = if is_train { TRAIN } else { (1, MARKER_BYTES) };
        if let Some(id) = link::probe(packets, bytes) {
            self.path.sent(id, now, sent_bits());
            if is_train {
                (self.last_train, self.available_at_last_train) = (now, self.available);
            }
        }
    }

    fn learn_from_train(&mut self, now: f64, probe: &Probe) {
        if let Some(rate) = probe.arrival_rate() {
            self.trains.insert(0, rate);
            self.trains.truncate(3);
        }
        let Some(capacity) = self.capacity() else { return };
        if self.is_idle(now) && self.path.queueing < self.delay {
            self.available = capacity;
        } else if (1..probe.packets.len()).contains(&probe.lost()) {
            self.path.last_overflow = now;
        } else if let Some(latest) = probe.arrival_rate().filter(|_| self.has_spare_rate(now)) {
            // The older trains may be from before a fall.
            self.available = self.available.max(capacity.min(latest));
        }
    }

    /// A link that stalls and bursts is only filled by a queue that outlasts the time it takes to notice.
    fn choose_delay(&mut self, now: f64) {
        let is_measuring = !self.is_idle(now) && self.share >= 1.0;
        let strayed =
            if is_measuring { (self.available - self.steady).abs() / self.steady.max(self.available) } else { 0.0 };
        self.restlessness += (strayed.min(MOST_STRAYED) - self.restlessness) * self.interval() / RESTLESS_MEMORY;
        let ((calm, longest), (low, high)) = (self.delays, RESTLESS_RANGE);
        self.room = (self.room * (1.0 + 0.02 * self.interval())).min(longest);
        self.delay =
            (calm + (longest - calm) * ((self.restlessness - low) / (high - low)).clamp(0.0, 1.0)).min(self.room);
    }

    fn steer(&mut self, now: f64) {
        let limit = self.capacity().filter(|_| self.share < 1.0).map_or(f64::MAX, |capacity| capacity * self.share);
        let is_silent = now - self.path.last_heard > PATIENCE;
        let rate = if is_silent {
            // A dead link does not care, and a dead reflector must not strangle a good link.
            self.path.acknowledged_bits = sent_bits();
            self.steady / 2.0
        } else {
            let delay = if self.path.minimum_is_stale(now) { -self.delay } else { self.delay };
            let wanted_in_flight = self.available * (self.path.round_trip + self.interval() / 2.0 + delay);
            let lacking = wanted_in_flight - (sent_bits() - self.path.acknowledged_bits);
            // Spare room in flight is no evidence of more capacity unless there is data to try it with.
            let lacking = if self.is_idle(now) { lacking.min(0.0) } else { lacking };
            self.available + lacking / (STEERING_TIME + self.path.round_trip)
        };
        link::set_rate(rate.min(limit) as u64);
        let streams_part = if now - self.last_other_backlog < 2.0 { self.split } else { 1.0 };
        let expected = if is_silent { rate } else { self.steady.min(self.available) };
        link::set_target((expected.min(limit) * streams_part * TARGET_MARGIN) as u64);
        link::predict(self.capacity().filter(|_| self.share < 1.0).unwrap_or(self.available) as u64);
    }
}

impl RatePolicy for Adaptive {
    fn describe() -> Description {
        Description::new("Trains and delay: fills the link while it keeps the bottleneck's queue short")
            .parameter("delay", ParameterKind::Duration, "40ms", "the queue to keep on a calm link")
            .parameter(
                "max-delay",
                ParameterKind::Duration,
                "500ms",
                "the queue to keep on a link whose rate jumps, so that its bursts find data waiting",
            )
            .parameter("split", ParameterKind::Number, "0.8", "the stream's part of the node's rate")
    }

    fn start(now: Time, setup: &Setup) -> Result<Self, String> {
        let delay = setup.duration("delay").filter(|&delay| delay >= 5_000_000).ok_or("delay must be at least 5ms")?
            as f64
            / SECOND;
        let longest = (setup.duration("max-delay").unwrap_or(0) as f64 / SECOND).max(delay);
        let (split, rate) = (link::set_split(setup.fraction("split")?), setup.rate as f64);
        link::set_timer(now, 0);
        let now = now as f64 / SECOND;
        Ok(Adaptive {
            path: Path::new(now, sent_bits()),
            share: setup.share,
            split,
            delays: (delay, longest),
            restlessness: 0.0,
            room: longest,
            delay,
            available: rate,
            steady: rate,
            trains: Vec::new(),
            // The first train follows the first markers, which find the empty path's delay.
            last_train: now - TRAIN_INTERVAL + 0.05,
            available_at_last_train: rate,
            last_backlog: f64::MIN,
            last_other_backlog: f64::MIN,
            last_pause: now,
            last_stream_pause: f64::MIN,
        })
    }

    fn timer(&mut self, now: Time, _id: u64) {
        let seconds = now as f64 / SECOND;
        let [stream, other] =
            [TrafficClass::Stream, TrafficClass::Other].map(|class| link::read_counters(class).backlog_bytes > 0);
        self.last_backlog = if stream || other { seconds } else { self.last_backlog };
        self.last_pause = if stream || other { self.last_pause } else { seconds };
        if self.last_pause == seconds && link::read_counters(TrafficClass::Stream).sent_bytes > 0 {
            self.last_stream_pause = seconds;
        }
        self.last_other_backlog = if other { seconds } else { self.last_other_backlog };
        self.choose_delay(seconds);
        self.steady += (self.available - self.steady) * self.interval();
        self.send_probe(seconds);
        self.steer(seconds);
        link::set_timer(now + (self.interval() * SECOND) as Time, 0);
    }

    fn probe_result(&mut self, now: Time, probe: &Probe) {
        let now = now as f64 / SECOND;
        let received = probe.packets[0].received.map(|time| time as f64 / SECOND);
        if let Some(delivery) = self.path.heard(probe.id, now, received) {
            // A sender with pauses can meet its own bursts at every probe, so only a long queue counts for it.
            let threshold = if now - self.last_pause > PAUSE_MEMORY { BUSY_DELAY } else { self.delay };
            let is_busy = delivery.least_queueing > threshold;
            self.available = if is_busy { delivery.rate } else { self.available.max(delivery.rate) }.max(16_000.0);
            report("queueing (ms)", self.path.queueing * 1e3);
        }
        if probe.packets.len() > 1 {
            self.learn_from_train(now, probe);
        }
        if self.is_overflowing(now) {
            self.available = self.available.min(self.capacity().unwrap_or(f64::MAX));
        }
        if self.path.last_overflow == now {
            self.room = self.delay.min(self.path.queueing / 2.0).max(0.003);
        }
        self.steer(now);
    }
}

schedbox_sdk::export_rate_policy!(Adaptive);

//! When a simulated flow makes its packets.

use super::scenario::{Flow, Pattern};
use crate::scenario::Random;
use crate::time::Time;

pub(super) struct Source {
    pub flow: Flow,
    /// When the next packet is made, or when a greedy flow begins.
    pub next: Time,
    burst_end: Time,
    random: Random,
    /// A greedy flow has begun, and has no packet in its shaper.
    pub wants_to_send: bool,
}

impl Source {
    pub fn new(flow: &Flow, mut random: Random) -> Source {
        // A random phase keeps equal flows from marching in step.
        let next = flow.from + Time::from_f64(gap(flow).0 as f64 * random.fraction());
        let mut source = Source { flow: flow.clone(), next, burst_end: Time::NEVER, random, wants_to_send: false };
        if let Pattern::Paced { bursts: Some((on, _)), .. } = flow.pattern {
            source.burst_end = next + source.draw(on);
        }
        source.stop_at_the_end();
        source
    }

    fn draw(&mut self, mean: Time) -> Time {
        Time::from_f64(mean.0 as f64 * self.random.exponential())
    }

    fn stop_at_the_end(&mut self) {
        self.next = if self.next < self.flow.until { self.next } else { Time::NEVER };
    }

    /// Moves on from the packet that was due at `next`.
    #[inline]
    pub fn advance(&mut self) {
        let Pattern::Paced { bursts, .. } = self.flow.pattern else {
            return (self.next, self.wants_to_send) = (Time::NEVER, true);
        };
        self.next += gap(&self.flow);
        // The clock of the gaps stands still while the flow is off.
        while let Some((on, off)) = bursts.filter(|_| self.next >= self.burst_end && self.next < Time::LIMIT) {
            let pause = self.draw(off);
            self.next += pause;
            self.burst_end = self.burst_end + pause + self.draw(on);
        }
        self.stop_at_the_end();
    }
}

fn gap(flow: &Flow) -> Time {
    match flow.pattern {
        Pattern::Paced { rate, .. } => Time(u64::from(flow.bytes) * 8_000_000_000 / rate),
        Pattern::Greedy => Time::ZERO,
    }
}

//! The deferrable server: its budget is set to Q at each multiple of P, and is kept while there is nothing to serve.

use schedbox_sdk::Time;
use servers::{Budget, Periodic, Server};

struct Deferrable(Periodic);

impl Budget for Deferrable {
    const SUMMARY: &str = "Deferrable server: keeps its budget for one-off jobs until its period ends";

    fn new(now: Time, budget: Time, period: Time) -> Self {
        Deferrable(Periodic::new(now, budget, period))
    }

    fn available(&self, _now: Time) -> Time {
        self.0.left
    }

    fn charge(&mut self, _now: Time, used: Time) {
        self.0.left = self.0.left.saturating_sub(used);
    }

    fn replenish(&mut self, now: Time) -> Option<Time> {
        self.0.replenish(now)
    }
}

schedbox_sdk::export!(Server<Deferrable>);

//! The polling server: its budget is set to Q at each multiple of P, and is lost when the server would get the CPU
//! and has nothing to serve.

use schedbox_sdk::Time;
use servers::{Budget, Periodic, Server};

struct Polling(Periodic);

impl Budget for Polling {
    const SUMMARY: &str = "Polling server: serves the one-off jobs that wait at its turn";

    fn new(now: Time, budget: Time, period: Time) -> Self {
        Polling(Periodic::new(now, budget, period))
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

    fn on_idle_turn(&mut self) {
        self.0.left = 0;
    }
}

schedbox_sdk::export!(Server<Polling>);

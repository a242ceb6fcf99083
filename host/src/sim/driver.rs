//! The loop that takes all nodes from one instant to the next.

use super::prepare::newcomer;
use super::{Observer, Prepared, RunResult, Swap, SwapResult, Tally};
use crate::error::{Error, Result};
use crate::kernel::{Event, Fault, JobId, Kernel, Outcome};
use crate::scenario::{Releases, Scenario};
use crate::time::Time;

/// A backlog that grows without end would otherwise take all memory.
pub(crate) const MAX_LIVE_JOBS: usize = 1_000_000;

const INSTANTS_PER_PROGRESS_REPORT: u32 = 1 << 10;

enum Stop {
    Fault(Fault),
    Backlog,
}

impl From<Fault> for Stop {
    fn from(fault: Fault) -> Stop {
        Stop::Fault(fault)
    }
}

/// `N` holds the kernels. For a single node it is an array, so that the loops over nodes compile to nothing.
struct Driver<'a, 'o, N> {
    scenario: &'a Scenario,
    horizon: Time,
    now: Time,
    nodes: N,
    releases: Releases<'a>,
    next_id: JobId,
    swaps: &'a [Swap],
    tally: Tally,
    observers: &'a mut [&'o mut dyn Observer],
}

/// Runs to the horizon or to the first fault. `progress` hears the time now and then.
pub(super) fn run(
    mut prepared: Prepared,
    observers: &mut [&mut dyn Observer],
    progress: &mut dyn FnMut(Time),
) -> Result<RunResult> {
    let (nodes, booted) = prepared.boot();
    match <[Kernel; 1]>::try_from(nodes) {
        Ok(only) => Driver::run(&prepared, only, booted, observers, progress),
        Err(nodes) => Driver::run(&prepared, nodes, booted, observers, progress),
    }
}

impl<N: AsMut<[Kernel]>> Driver<'_, '_, N> {
    fn run(
        prepared: &Prepared,
        nodes: N,
        booted: Result<Option<Fault>>,
        observers: &mut [&mut dyn Observer],
        progress: &mut dyn FnMut(Time),
    ) -> Result<RunResult> {
        let scenario = &*prepared.scenario;
        let horizon = prepared.horizon;
        let swaps = &prepared.swaps[..];
        let releases = Releases::new(scenario, horizon, scenario.seed);
        let tally = Tally::new(scenario);
        let mut driver =
            Driver { scenario, horizon, now: Time::ZERO, nodes, releases, next_id: JobId(0), swaps, tally, observers };
        driver.drain();
        let fault = match booted?.map_or_else(|| driver.simulate(progress), |fault| Err(Stop::Fault(fault))) {
            Ok(()) => None,
            Err(Stop::Fault(fault)) => Some(fault),
            Err(Stop::Backlog) => {
                let message = format!(
                    "more than {MAX_LIVE_JOBS} jobs are alive at t = {}, because work arrives faster than it ends; \
                     shorten the horizon, or let late jobs abort",
                    scenario.unit.show(driver.now)
                );
                return Err(Error::input(message).at(scenario.path.display()));
            }
        };
        driver.drain();
        for node in driver.nodes.as_mut() {
            node.finish();
            driver.tally.fuel += node.scheduler().fuel_used();
        }
        driver.drain();
        Ok(driver.tally.into_result(prepared, driver.now, fault))
    }

    fn simulate(&mut self, progress: &mut dyn FnMut(Time)) -> Result<(), Stop> {
        for instant in (0..INSTANTS_PER_PROGRESS_REPORT).cycle() {
            for node in self.nodes.as_mut() {
                node.advance(self.now);
            }
            for node in self.nodes.as_mut() {
                node.complete_due()?;
                node.miss_due()?;
            }
            if self.now == self.horizon {
                break;
            }
            if self.swaps.first().is_some_and(|swap| swap.at <= self.now) {
                self.swap_due();
            }
            self.arrive_due()?;
            match self.nodes.as_mut() {
                [only] => only.wake_due()?,
                _ => self.wake_cluster()?,
            }
            self.nodes.as_mut().iter_mut().for_each(Kernel::dispatch);
            self.drain();

            let next_swap = self.swaps.first().map_or(Time::NEVER, |swap| swap.at);
            let outside = self.releases.next_time().min(next_swap).min(self.horizon);
            self.now = self.nodes.as_mut().iter_mut().map(Kernel::next_time).fold(outside, Time::min);
            if instant == 0 {
                progress(self.now);
            }
        }
        Ok(())
    }

    #[cold]
    fn swap_due(&mut self) {
        while let Some((swap, later)) = self.swaps.split_first().filter(|(swap, _)| swap.at <= self.now) {
            self.swaps = later;
            let kernel = &mut self.nodes.as_mut()[swap.node.unwrap_or(0) as usize];
            let mut result = SwapResult::on(kernel, swap.plugin.name().into(), swap.guarantees());

            let swapped = newcomer(&swap.plugin, &kernel.state().context).and_then(|mut scheduler| {
                let swapped = kernel.swap(&mut scheduler, swap.guarantees());
                self.tally.fuel += scheduler.fuel_used();
                swapped
            });
            result.failure = swapped.err().map(|failure| failure.to_string());
            self.tally.swaps.push(result);
        }
    }

    #[inline]
    fn arrive_due(&mut self) -> Result<(), Stop> {
        if self.releases.has_followers() {
            self.drain();
        }
        while let Some(release) = self.releases.pop(self.now) {
            let (node, job) = (&mut self.nodes.as_mut()[release.node as usize], self.next_id);
            if node.state().live_count() >= MAX_LIVE_JOBS {
                return Err(Stop::Backlog);
            }
            self.next_id.0 += 1;
            node.arrive(job, &release)?;
            // Bounds the buffer when a great many jobs arrive at once.
            if node.events().len() > 256 {
                self.drain();
            }
        }
        Ok(())
    }

    /// The token holder comes last, so that it sees what the others offer in this very instant.
    fn wake_cluster(&mut self) -> Result<(), Fault> {
        let stay = self.scenario.slot * self.scenario.token_slots;
        let count = self.nodes.as_mut().len() as u64;
        let holder = (self.now % stay == Time::ZERO).then(|| (self.now / stay % count) as usize);
        if let Some(holder) = holder.filter(|&holder| self.nodes.as_mut()[holder].has_wake_up_due()) {
            for other in (0..self.nodes.as_mut().len()).filter(|&node| node != holder) {
                self.nodes.as_mut()[other].wake_due()?;
            }
            self.drain();
            Kernel::take_turn(self.nodes.as_mut(), holder)?;
        }
        self.nodes.as_mut().iter_mut().try_for_each(Kernel::wake_due)?;
        // What ended on any node is on record before anything starts on another.
        self.drain();
        Ok(())
    }

    /// Passes each node's events to the tally and the observers.
    #[inline]
    fn drain(&mut self) {
        for (node, kernel) in (0..).zip(self.nodes.as_mut()) {
            let events = kernel.events();
            for event in events.iter() {
                self.tally.count(self.now, event);
                for observer in self.observers.iter_mut() {
                    observer.observe(self.now, node, event);
                }
                if let Event::Ended { task, outcome: Outcome::Completed | Outcome::Late | Outcome::Missed, .. } = event
                {
                    self.releases.job_ended(*task, self.now);
                }
            }
            events.clear();
        }
    }
}

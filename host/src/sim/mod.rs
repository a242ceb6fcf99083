//! Drives kernels in virtual time: one node, or a cluster.

#[cfg(feature = "bench")]
mod baseline;
mod driver;
mod narrator;
mod prepare;
mod recorder;
mod result;
mod tally;

use std::ops::RangeInclusive;

pub(crate) use driver::MAX_LIVE_JOBS;
pub(crate) use narrator::{Narrator, describe_swap};
pub(crate) use prepare::{Prepared, newcomer};
pub(crate) use recorder::Recorder;
pub(crate) use result::plain_number;
pub use result::{
    Cluster, Fallback, Figure, JobFailure, JobResult, Latency, Live, Run, RunResult, Summary, SwapResult, TaskResult,
};
pub(crate) use tally::{Tally, joined_names, record_figure};

use crate::error::{Error, Result};
use crate::kernel::{Event, Guarantees};
use crate::referee::{Clock, Referee};
use crate::sandbox::{Plugin, Sandbox};
use crate::scenario::{PolicyChoice, Scenario};
use crate::time::Time;

/// Sees the trace of a run as it is made.
pub(crate) trait Observer {
    fn observe(&mut self, now: Time, node: u32, event: &Event);
}

impl Observer for Referee<'_> {
    fn observe(&mut self, now: Time, node: u32, event: &Event) {
        Referee::observe(self, now, node, event);
    }
}

impl<F: FnMut(Time, u32, &Event)> Observer for F {
    fn observe(&mut self, now: Time, node: u32, event: &Event) {
        self(now, node, event);
    }
}

/// A change of plug-in in the middle of a run.
#[derive(Clone, Debug)]
pub struct Swap {
    pub(crate) at: Time,
    pub(crate) plugin: Plugin,
    pub(crate) node: Option<u32>,
    pub(crate) forced: bool,
}

impl Swap {
    /// Swaps `plugin` in at `at`, on every node. If it refuses or faults, the old one carries on.
    pub fn new(at: Time, plugin: Plugin) -> Swap {
        Swap { at, plugin, node: None, forced: false }
    }

    /// Swaps on one node only.
    pub fn on_node(self, node: u32) -> Swap {
        Swap { node: Some(node), ..self }
    }

    /// Withdraws the outstanding guarantees, which the newcomer would otherwise have to keep.
    pub fn forced(self) -> Swap {
        Swap { forced: true, ..self }
    }

    pub(crate) fn guarantees(&self) -> Guarantees {
        if self.forced { Guarantees::Revoke } else { Guarantees::Keep }
    }
}

/// A run that is ready to start.
#[derive(Clone, Debug)]
pub struct Simulation {
    pub(crate) scenario: Scenario,
    /// By node.
    pub(crate) plugins: Vec<Plugin>,
    pub(crate) swaps: Vec<Swap>,
    /// The jobs that are alive at some time in this range are kept.
    pub(crate) kept: Option<RangeInclusive<Time>>,
    pub(crate) refereed: bool,
    pub(crate) trace_calls: bool,
}

impl Simulation {
    /// Runs `plugin` on every node, whatever the scenario names.
    pub fn new(scenario: &Scenario, plugin: Plugin) -> Simulation {
        Simulation::of_nodes(scenario, vec![plugin; scenario.nodes.len()])
    }

    /// Runs the plug-ins that the scenario names.
    pub fn as_written(scenario: &Scenario, sandbox: &Sandbox) -> Result<Simulation> {
        let load = |choice: &PolicyChoice| match choice {
            PolicyChoice::Named { plugin, parameters } => {
                Ok(sandbox.load_from(scenario.folder(), plugin.as_ref())?.with_all(parameters))
            }
            PolicyChoice::Unavailable(advice) => Err(Error::input(advice).at(scenario.path.display())),
        };
        let mut usual = None;
        let plugins = scenario.nodes.iter().map(|node| match &node.policy {
            Some(own) => load(own),
            None => usual.get_or_insert_with(|| load(&scenario.policy)).clone(),
        });
        Ok(Simulation::of_nodes(scenario, plugins.collect::<Result<_>>()?))
    }

    fn of_nodes(scenario: &Scenario, plugins: Vec<Plugin>) -> Simulation {
        Simulation {
            scenario: scenario.clone(),
            plugins,
            swaps: Vec::new(),
            kept: None,
            refereed: false,
            trace_calls: false,
        }
    }

    /// Overrides the scenario's horizon.
    pub fn horizon(mut self, horizon: Time) -> Simulation {
        self.scenario.horizon = Some(horizon.min(Time::LIMIT));
        self
    }

    /// Overrides the scenario's seed.
    pub fn seed(mut self, seed: u64) -> Simulation {
        self.scenario.seed = seed;
        self
    }

    /// Adds a swap. Swaps of one instant happen in the order in which they were added.
    pub fn swap(mut self, swap: Swap) -> Simulation {
        self.swaps.push(swap);
        self
    }

    /// Fills [`RunResult::jobs`]. Memory then grows with the horizon.
    pub fn keep_jobs(mut self) -> Simulation {
        self.kept = Some(Time::ZERO..=Time::NEVER);
        self
    }

    /// Has the referee check the trace, and fills [`RunResult::violations`].
    pub fn refereed(mut self) -> Simulation {
        self.refereed = true;
        self
    }

    /// Runs to the horizon, or to the first fault.
    pub fn run(self) -> Result<RunResult> {
        self.prepare()?.run(&mut [])
    }
}

impl Prepared {
    pub(crate) fn run(self, observers: &mut [&mut dyn Observer]) -> Result<RunResult> {
        self.run_with_progress(observers, &mut |_| {})
    }

    /// `progress` hears the time now and then.
    pub(crate) fn run_with_progress(
        self,
        observers: &mut [&mut dyn Observer],
        progress: &mut dyn FnMut(Time),
    ) -> Result<RunResult> {
        self.judged(Clock::Virtual, observers, |prepared, observers| driver::run(prepared, observers, progress))
    }

    /// Calls `drive` with the recorder and the referee among the observers, as far as they were asked for.
    pub(crate) fn judged(
        self,
        clock: Clock,
        observers: &mut [&mut dyn Observer],
        drive: impl FnOnce(Prepared, &mut [&mut dyn Observer]) -> Result<RunResult>,
    ) -> Result<RunResult> {
        let scenario = self.scenario.clone();
        let mut recorder = self.kept.clone().map(|range| Recorder::new(&scenario, range));
        let mut referee = self.refereed.then(|| Referee::new(&scenario, clock));
        let mut all: Vec<&mut dyn Observer> = observers.iter_mut().map(|observer| &mut **observer as _).collect();
        all.extend(recorder.as_mut().map(|recorder| recorder as &mut dyn Observer));
        all.extend(referee.as_mut().map(|referee| referee as &mut dyn Observer));
        let mut result = drive(self, &mut all)?;
        result.jobs = recorder.map(Recorder::into_jobs);
        result.violations = referee.map(Referee::findings);
        Ok(result)
    }
}

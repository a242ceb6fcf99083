//! Off-line scheduling: from precedence graphs to independent jobs with windows (thesis 3.2).
//!
//! A plan is preemptive. The search decides where each task runs, when each inter-node message is
//! sent, and where the window of each jitter-bounded task lies. The rest follows from those, since
//! EDF is optimal on one node once precedence has been folded into releases and deadlines.

pub(crate) mod analysis;
mod edf;
mod placement;
mod problem;
mod tables;
mod timing;
mod verify;

pub(crate) use tables::{interval_table, node_table};

use crate::error::{Error, ErrorKind, Result};
use crate::scenario::{Plan, Scenario};

/// How many jobs the search may schedule, over all its trials: some seconds' worth.
pub(crate) const DEFAULT_EFFORT: u64 = 40_000_000;

/// Searches for a plan of the scenario's periodic and planned tasks.
pub(crate) fn plan(scenario: &Scenario, effort: u64) -> Result<Plan> {
    let no_plan = |message| Error::new(ErrorKind::NoPlan, message).at(scenario.path.display());
    let problem = problem::Problem::new(scenario).map_err(|cause| Error::input(cause).at(scenario.path.display()))?;
    placement::search(&problem, effort).map_err(no_plan)
}

/// Gives the scenario a plan: the saved one if it still fits, or else a new one.
pub(crate) fn ensure_plan(scenario: &mut Scenario) -> Result<()> {
    match &scenario.plan {
        Some(saved) => verify::check(scenario, saved).map_err(|cause| {
            let advice = "plan again with `schedbox plan`, or delete [plan]";
            Error::input(format!("its [plan] does not fit it: {cause}; {advice}")).at(scenario.path.display())
        }),
        None => plan(scenario, DEFAULT_EFFORT).map(|plan| scenario.plan = Some(plan)),
    }
}

//! All that happens before time 0: instantiating, checking parameters, and planning.

use std::ops::RangeInclusive;
use std::sync::Arc;

use super::{Simulation, Swap};
use crate::error::{Error, ErrorKind, Result};
use crate::kernel::{Context, Fault, Kernel, Scheduler, StartFailure};
use crate::offline;
use crate::sandbox::{Need, Plugin, SandboxedScheduler};
use crate::scenario::Scenario;
use crate::time::Time;

/// A run whose input is known to be sound.
pub(crate) struct Prepared {
    /// With its plan, if it needs one.
    pub scenario: Arc<Scenario>,
    pub horizon: Time,
    pub notices: Vec<String>,
    pub plugins: Vec<Plugin>,
    pub contexts: Vec<Context>,
    /// One for each node, unless one of them faulted at once. [`boot`](Self::boot) takes them.
    pub schedulers: Result<Vec<Box<dyn Scheduler>>, Fault>,
    /// In order of time, each for one node.
    pub swaps: Vec<Swap>,
    pub kept: Option<RangeInclusive<Time>>,
    pub refereed: bool,
}

impl Simulation {
    pub(crate) fn prepare(self) -> Result<Prepared> {
        let Simulation { mut scenario, plugins, swaps: asked, kept, refereed, trace_calls } = self;
        let (horizon, notice) = scenario.horizon_or_default();
        let mut notices = Vec::from_iter(notice);

        let instances = (0..).zip(&plugins).map(|(node, plugin)| SandboxedScheduler::new(plugin, &scenario, node));
        let instances: Result<Vec<_>, Fault> = instances.collect::<Result<Vec<_>>>()?.into_iter().collect();

        let (node_count, mut swaps) = (scenario.nodes.len() as u32, Vec::new());
        for swap in asked {
            if let Some(node) = swap.node.filter(|&node| node >= node_count) {
                return Err(Error::input(format!(
                    "a swap names node {node}, but the nodes are 0 to {}",
                    node_count - 1
                )));
            }
            // A wrong parameter is reported now; a fault belongs to the swap, which survives it.
            SandboxedScheduler::new(&swap.plugin, &scenario, 0).map(drop)?;
            if swap.at >= horizon {
                notices.push(format!("the swap at {} is not before the horizon", scenario.unit.show(swap.at)));
            }
            swaps.extend(swap.node.map_or(0..node_count, |node| node..node + 1).map(|node| swap.clone().on_node(node)));
        }
        swaps.sort_by_key(|swap| swap.at);

        let is_needed = |need| instances.iter().flatten().any(|scheduler| scheduler.has_need(need));
        if is_needed(Need::Priorities) && scenario.tasks.iter().all(|task| task.priority.is_none()) {
            notices.push("the plug-in goes by `priority`, and no task has one".into());
        }
        if is_needed(Need::Table) || scenario.plan.is_some() || !scenario.graphs.is_empty() {
            offline::ensure_plan(&mut scenario)?;
        }
        let scenario = Arc::new(scenario);
        let wake_up_points = plugins.iter().map(|plugin| plugin.limits().wake_up_points).max().unwrap_or(0);
        let contexts = Context::of_nodes(&scenario, wake_up_points as usize, trace_calls);
        let schedulers = instances.map(|instances| {
            let equipped = instances.into_iter().zip(&contexts).map(|(mut scheduler, context)| {
                if let Some(plan) = &scenario.plan {
                    scheduler.set_table(&offline::node_table(&scenario, plan, context.node), context);
                }
                Box::new(scheduler) as Box<dyn Scheduler>
            });
            equipped.collect()
        });
        Ok(Prepared { scenario, horizon, notices, plugins, contexts, schedulers, swaps, kept, refereed })
    }
}

impl Prepared {
    /// Starts every node. The kernels come back even after a failure, for what they logged.
    pub fn boot(&mut self) -> (Vec<Kernel>, Result<Option<Fault>>) {
        let schedulers = match std::mem::replace(&mut self.schedulers, Ok(Vec::new())) {
            Ok(schedulers) => schedulers,
            Err(fault) => return (Vec::new(), Ok(Some(fault))),
        };
        let mut kernels = Vec::new();
        for (context, scheduler) in self.contexts.iter().zip(schedulers) {
            let (kernel, started) = Kernel::boot(context.clone(), scheduler);
            let place = if self.contexts.len() > 1 { format!(" on node {}", context.node) } else { String::new() };
            let name = kernel.scheduler().name().to_owned();
            kernels.push(kernel);
            match started {
                Ok(()) => {}
                Err(StartFailure::Fault(fault)) => return (kernels, Ok(Some(fault))),
                Err(StartFailure::Refused(reason)) => {
                    let refusal = Error::new(ErrorKind::Refused, format!("{name} refuses to start{place}: {reason}"));
                    return (kernels, Err(refusal.at(self.scenario.path.display())));
                }
            }
        }
        (kernels, Ok(None))
    }
}

/// The slow half of a swap, which needs no access to the kernel.
pub(crate) fn newcomer(plugin: &Plugin, context: &Context) -> Result<Box<dyn Scheduler>, StartFailure> {
    let refused = |error: Error| StartFailure::Refused(error.message().into());
    let scenario = &context.scenario;
    let mut scheduler =
        SandboxedScheduler::new(plugin, scenario, context.node).map_err(refused)?.map_err(StartFailure::Fault)?;
    // A plan of periodic tasks alone changes none of their jobs, so it can be made at any time.
    let late_plan = (scenario.plan.is_none() && scheduler.has_need(Need::Table))
        .then(|| offline::plan(scenario, offline::DEFAULT_EFFORT));
    if let Some(plan) = late_plan.transpose().map_err(refused)?.as_ref().or(scenario.plan.as_ref()) {
        scheduler.set_table(&offline::node_table(scenario, plan, context.node), context);
    }
    Ok(Box::new(scheduler))
}

//! What stays the same on a node for a whole run.

use std::sync::Arc;

use crate::scenario::{Kind, Scenario};
use crate::time::Time;

#[derive(Clone)]
pub(crate) struct Context {
    pub scenario: Arc<Scenario>,
    pub node: u32,
    /// The declared tasks of this node, as indices into the scenario's.
    pub declared: Arc<[u32]>,
    /// By scenario task, the number that plug-ins know it by. See `job.task` in the WIT.
    pub task_numbers: Arc<[u32]>,
    pub max_wake_up_points: usize,
    /// Whether the events include every call to and from the plug-in.
    pub trace_calls: bool,
    /// Jobs end when the driver says so, not when their execution time has passed.
    pub real_time: bool,
}

impl Context {
    /// The contexts of all nodes.
    pub fn of_nodes(scenario: &Arc<Scenario>, max_wake_up_points: usize, trace_calls: bool) -> Vec<Context> {
        let mut declared = vec![Vec::new(); scenario.nodes.len()];
        let number = |task: usize| {
            if scenario.tasks[task].kind == Kind::Aperiodic {
                return task as u32;
            }
            let on_node = &mut declared[scenario.node_of(task) as usize];
            on_node.push(task as u32);
            on_node.len() as u32 - 1
        };
        let task_numbers: Arc<[u32]> = (0..scenario.tasks.len()).map(number).collect();
        let context = |(node, declared): (u32, Vec<u32>)| {
            let (scenario, task_numbers) = (scenario.clone(), task_numbers.clone());
            Context {
                scenario,
                node,
                declared: declared.into(),
                task_numbers,
                max_wake_up_points,
                trace_calls,
                real_time: false,
            }
        };
        (0..).zip(declared).map(context).collect()
    }

    pub fn cpus(&self) -> u32 {
        self.scenario.nodes[self.node as usize].cpus
    }

    #[inline]
    pub fn task_number(&self, task: u32) -> u32 {
        self.task_numbers[task as usize]
    }
}

/// One node's part of an off-line schedule, from the start of the cycle.
#[derive(Clone, Debug, PartialEq)]
pub(crate) struct NodeTable {
    pub cycle: Time,
    /// In order of release.
    pub windows: Vec<Window>,
    /// In order of time.
    pub runs: Vec<PlannedRun>,
}

#[derive(Clone, Copy, Debug, PartialEq)]
pub(crate) struct Window {
    /// An index into the scenario's tasks.
    pub task: u32,
    pub index: u64,
    pub release: Time,
    pub deadline: Time,
}

#[derive(Clone, Copy, Debug, PartialEq)]
pub(crate) struct PlannedRun {
    pub window: u32,
    pub start: Time,
    pub end: Time,
}

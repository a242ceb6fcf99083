//! Schedulability tests, each with its verdict and its working.

mod bounds;
mod demand;
mod response;

use serde::Serialize;

use crate::intervals::table::greatest_common_divisor;
use crate::scenario::{Arrivals, Kind, PolicyChoice, Scenario, Task};
use crate::text::{counted, listed, printable};
use crate::time::{Time, Unit};

/// The terms that one test may evaluate before it gives up: about a second's worth.
const EFFORT: u64 = 100_000_000;
/// Longer sums and sequences are shown with their middle left out.
const MAX_SHOWN_TERMS: usize = 10;

/// What `analyze --json` prints.
#[derive(Debug, Serialize)]
pub(crate) struct Analysis {
    pub format: u32,
    pub nodes: Vec<NodeAnalysis>,
}

#[derive(Debug, Serialize)]
pub(crate) struct NodeAnalysis {
    pub node: u32,
    pub cpus: u32,
    pub utilisation: f64,
    /// What the tests assume or leave out.
    pub notes: Vec<String>,
    pub tests: Vec<Test>,
}

#[derive(Debug, Serialize)]
pub(crate) struct Test {
    pub name: &'static str,
    /// The plug-in that it speaks of, or `any`.
    pub policy: &'static str,
    #[serde(skip)]
    pub title: &'static str,
    pub kind: Strength,
    pub verdict: Verdict,
    pub working: Vec<String>,
    /// Only response-time analysis has any.
    pub tasks: Vec<Response>,
}

#[derive(Debug, Serialize)]
pub(crate) struct Response {
    pub name: String,
    /// From the release before jitter. `None` if there is no bound, or it was not found.
    pub response_ns: Option<Time>,
    pub deadline_ns: Time,
    /// Whether some job really takes that long. If not, `response_ns` is only an upper bound.
    pub exact: bool,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize)]
#[serde(rename_all = "kebab-case")]
pub(crate) enum Strength {
    Exact,
    Sufficient,
    Necessary,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize)]
#[serde(rename_all = "kebab-case")]
pub(crate) enum Verdict {
    Schedulable,
    Unschedulable,
    Inconclusive,
    NotApplicable,
}

impl Test {
    fn new(name: &'static str, policy: &'static str, title: &'static str, kind: Strength) -> Test {
        Test { name, policy, title, kind, verdict: Verdict::Inconclusive, working: Vec::new(), tasks: Vec::new() }
    }

    fn judged(self, holds: bool) -> Test {
        let verdict = match (holds, self.kind) {
            (true, Strength::Necessary) | (false, Strength::Sufficient) => Verdict::Inconclusive,
            (true, _) => Verdict::Schedulable,
            (false, _) => Verdict::Unschedulable,
        };
        Test { verdict, ..self }
    }

    fn shown(mut self, line: String) -> Test {
        self.working.push(line);
        self
    }

    fn not_applicable(self, reason: &str) -> Test {
        Test { verdict: Verdict::NotApplicable, ..self.shown(reason.into()) }
    }
}

/// A task as the textbooks see it, in nanoseconds.
struct Model {
    name: String,
    wcet: u128,
    period: u128,
    deadline: u128,
    jitter: u128,
    priority: Option<i32>,
    /// Of its first release, if every release is at a fixed time.
    offset: Option<Time>,
}

impl Model {
    fn utilisation(&self) -> f64 {
        self.wcet as f64 / self.period as f64
    }
}

/// The recurring tasks of one node.
struct TaskSet {
    tasks: Vec<Model>,
    cpus: u32,
    unit: Unit,
    /// Whether the worst case of the tests can really happen. If not, a failed test proves nothing.
    strength: Strength,
}

impl TaskSet {
    fn number(&self, nanoseconds: u128) -> String {
        self.unit.number(Time(nanoseconds.try_into().unwrap_or(u64::MAX)))
    }

    fn utilisation(&self) -> f64 {
        self.tasks.iter().map(Model::utilisation).sum::<f64>().abs()
    }
}

/// `None` if it is too large.
fn hyperperiod<'a>(tasks: impl IntoIterator<Item = &'a Model>) -> Option<u128> {
    least_common_multiple(tasks.into_iter().map(|task| task.period))
}

fn least_common_multiple(mut numbers: impl Iterator<Item = u128>) -> Option<u128> {
    numbers.try_fold(1_u128, |multiple, number| {
        // The numbers are times, so after one step of Euclid's algorithm both fit in 64 bits.
        let divisor = u128::from(greatest_common_divisor(number as u64, (multiple % number) as u64));
        (multiple / divisor).checked_mul(number)
    })
}

/// Whether the utilisation is above `cpus`. Where rounding could matter, it is summed in whole numbers.
fn is_overloaded<'a>(tasks: impl Iterator<Item = &'a Model> + Clone, cpus: u32) -> bool {
    let surplus = tasks.clone().map(Model::utilisation).sum::<f64>() - f64::from(cpus);
    let exactly = || {
        let cycle = hyperperiod(tasks.clone())?;
        let work = tasks
            .clone()
            .try_fold(0_u128, |work, task| work.checked_add(task.wcet.checked_mul(cycle / task.period)?))?;
        Some(work > cycle.checked_mul(cpus.into())?)
    };
    (surplus.abs() < 1e-9).then(exactly).flatten().unwrap_or(surplus > 0.0)
}

/// Joins the terms. Of a long list, it keeps the first few and the last two.
fn abridged(mut terms: Vec<String>, joint: &str) -> String {
    if terms.len() > MAX_SHOWN_TERMS {
        terms.splice(MAX_SHOWN_TERMS - 3..terms.len() - 2, ["…".into()]);
    }
    terms.join(joint)
}

fn at_most(holds: bool) -> char {
    if holds { '≤' } else { '>' }
}

pub(crate) fn analyse(scenario: &Scenario) -> Analysis {
    Analysis { format: 1, nodes: (0..scenario.nodes.len() as u32).map(|node| analyse_node(scenario, node)).collect() }
}

/// Whether the task's releases are never closer than its period.
fn keeps_its_period(task: &Task) -> bool {
    match (&task.arrivals, task.period) {
        (Arrivals::Periodic { .. }, _) => true,
        (Arrivals::At(times), Some(period)) => times.is_sorted_by(|&earlier, &later| earlier + period <= later),
        (Arrivals::Random { gap, .. }, Some(period)) => gap.bounds(Time::ZERO).0 >= period,
        _ => false,
    }
}

fn analyse_node(scenario: &Scenario, node: u32) -> NodeAnalysis {
    let own =
        scenario.tasks.iter().enumerate().filter(|(index, _)| scenario.node_of(*index) == node).map(|(_, task)| task);
    let (recurring, others): (Vec<&Task>, Vec<&Task>) =
        own.partition(|task| matches!(task.kind, Kind::Periodic | Kind::Sporadic) && keeps_its_period(task));
    let switches = u128::from(scenario.context_switch.0) * 2;
    let model = |task: &&Task| Model {
        name: printable(&task.name).into(),
        wcet: u128::from(task.fixed_wcet().0) + switches,
        period: task.period.unwrap_or(Time::LIMIT).0.into(),
        deadline: task.fixed_deadline().unwrap_or(Time::LIMIT).0.into(),
        jitter: task.jitter.0.into(),
        priority: task.priority,
        offset: (matches!(task.arrivals, Arrivals::Periodic { .. }) && task.jitter == Time::ZERO)
            .then(|| task.offset()),
    };
    let has_offsets = recurring.iter().any(|task| task.offset() != recurring[0].offset());
    let overruns = |task: &&Task| {
        task.actual.as_ref().is_some_and(|actual| actual.bounds(task.fixed_wcet()).1 > task.fixed_wcet())
    };
    let left_out: Vec<String> = others.iter().take(5).map(|task| printable(&task.name).into()).collect();
    let policy = scenario.nodes[node as usize].policy.as_ref().unwrap_or(&scenario.policy);
    let has_parameters = matches!(policy, PolicyChoice::Named { parameters, .. } if !parameters.is_empty());
    let notes = [
        (!others.is_empty(), format!(
            "Left out: {} ({}{}). The tests cover independent tasks that keep to a period; `run` simulates the rest, and `plan` schedules graphs.",
            counted(others.len(), "source"), listed(&left_out), if others.len() > left_out.len() { ", and more" } else { "" })),
        (has_offsets, "The tests assume that all tasks can start together. With these offsets they may not, so a failed test proves nothing.".into()),
        (switches > 0, "Each C includes two context switches, which is the most that a job can cause, so a failed test proves nothing.".into()),
        (recurring.iter().any(overruns), "Some `actual` times are above their WCET. The tests believe the WCET.".into()),
        (recurring.iter().any(|task| task.cpu.is_some()), "The tests ignore `cpu`. To analyse a partition, make each CPU a node.".into()),
        (has_parameters, "The tests ignore the plug-in's `parameters`, and always assume preemption.".into()),
    ];
    let strength = if has_offsets || switches > 0 { Strength::Sufficient } else { Strength::Exact };
    let set = TaskSet {
        tasks: recurring.iter().map(model).collect(),
        cpus: scenario.nodes[node as usize].cpus,
        unit: scenario.unit,
        strength,
    };
    let mut tests = Vec::new();
    if !set.tasks.is_empty() {
        tests.extend(bounds::tests(&set, switches > 0));
        tests.extend(response::tests(&set));
        tests.push(demand::test(&set));
    }
    let notes = notes.into_iter().filter(|note| note.0).map(|note| note.1).collect();
    NodeAnalysis { node, cpus: set.cpus, utilisation: set.utilisation(), notes, tests }
}

//! The checks. Each judges what a run did, so any correct way to break ties passes.

use super::Attempt;
use super::judge::Judge;
use crate::run::{JobResult, RunResult};
use crate::scenario::{Scenario, Task};
use crate::text::rounded;
use crate::time::Time;

#[derive(Clone, Copy, Debug)]
pub(super) enum Check {
    MostUrgent(Rule),
    NeverIdle,
    NoMisses,
    KeepsGuarantees,
    AcceptsFeasible,
    /// At least this share of the reference's value.
    Value(f64),
    /// The reference's response times are at least this share of the submission's.
    ResponseTime(f64),
    /// At most this much for each job.
    Fuel(u64),
}

#[derive(Clone, Copy, Debug)]
pub(super) enum Rule {
    Deadline,
    Period,
    RelativeDeadline,
    Priority,
    Release,
}

#[derive(Clone, Debug)]
pub(super) struct Finding {
    /// The check, `fault` or `refusal`.
    pub check: &'static str,
    pub at: Time,
    pub sentence: String,
    /// What is said about all scenarios together, for a check that judges them so.
    pub overall: Option<String>,
}

/// The first thing that is wrong with a run. The reference's run is asked for only if a check needs it.
pub(super) fn judge<'a, 'r>(
    checks: impl IntoIterator<Item = &'a Check>,
    scenario: &Scenario,
    attempt: &Attempt,
    reference: impl Fn() -> Option<&'r RunResult>,
) -> Option<Finding> {
    let finding = |check, at, sentence| Some(Finding { check, at, sentence, overall: None });
    let run = match attempt {
        Ok(run) => run,
        Err(refusal) => return finding("refusal", Time::ZERO, format!("Your plug-in did not start: {refusal}.")),
    };
    if let Some(fault) = &run.fault {
        let at = scenario.unit.number(fault.time());
        let event = fault.event();
        let kind = fault.kind();
        return finding(
            "fault",
            fault.time(),
            format!("At t = {at} your plug-in faulted in {event} ({kind}): {}.", fault.cause()),
        );
    }
    checks.into_iter().find_map(|check| {
        let compares = matches!(check, Check::NoMisses | Check::Value(_) | Check::ResponseTime(_));
        check.judge(scenario, run, if compares { reference()? } else { run })
    })
}

impl Check {
    pub fn share(&self) -> Option<f64> {
        if let Check::Value(share) | Check::ResponseTime(share) = self { Some(*share) } else { None }
    }

    pub fn needs_one_node(&self) -> bool {
        matches!(self, Check::MostUrgent(_) | Check::NeverIdle | Check::AcceptsFeasible)
    }

    /// For a check with a share: the part, and the whole that it is a share of.
    pub fn achievement(&self, run: &RunResult, reference: &RunResult) -> (f64, f64) {
        match self {
            Check::ResponseTime(_) => (total_response(reference).0 as f64, total_response(run).0 as f64),
            _ => (run.summary.value, reference.summary.value),
        }
    }

    pub fn judge(&self, scenario: &Scenario, run: &RunResult, reference: &RunResult) -> Option<Finding> {
        let judge = Judge::new(scenario, run);
        let falls_short =
            |share: f64| Some(self.achievement(run, reference)).filter(|(part, whole)| *part < share * whole);
        let (check, found) = match *self {
            Check::MostUrgent(rule) => ("most-urgent", judge.order(Some(rule))),
            Check::NeverIdle => ("never-idle", judge.order(None)),
            Check::NoMisses => ("no-misses", judge.avoidable_miss(reference)),
            Check::KeepsGuarantees => ("keeps-guarantees", judge.broken_guarantee()),
            Check::AcceptsFeasible => ("accepts-feasible", judge.needless_refusal()),
            Check::Value(share) => (
                "value",
                falls_short(share).map(|(ours, theirs)| {
                    (
                        run.end,
                        format!(
                            "Your schedule earned a value of {}, where the reference earned {}.",
                            rounded(ours, 2),
                            rounded(theirs, 2)
                        ),
                    )
                }),
            ),
            Check::ResponseTime(share) => (
                "response-time",
                falls_short(share).map(|_| {
                    let [ours, theirs] = [run, reference].map(|run| scenario.unit.show(total_response(run)));
                    (run.end, format!("Your response times add up to {ours}, and the reference's to {theirs}."))
                }),
            ),
            Check::Fuel(budget) => (
                "fuel",
                Some(run.fuel / run.summary.released.max(1)).filter(|&used| used > budget).map(|used| {
                    (run.end, format!("Your plug-in burnt {used} units of fuel per job, and the budget is {budget}."))
                }),
            ),
        };
        found.map(|(at, sentence)| Finding { check, at, sentence, overall: None })
    }
}

/// Of the aperiodic jobs without a deadline if there are any, or else of all. A job that never
/// finishes counts until the end of the run, so dropping it gains nothing.
fn total_response(run: &RunResult) -> Time {
    let any_soft = run.kept_jobs().iter().any(|job| job.deadline.is_none());
    let jobs = run.kept_jobs().iter().filter(|job| !any_soft || job.deadline.is_none());
    jobs.map(|job| job.finish.unwrap_or(run.end) - job.release).sum()
}

impl Rule {
    pub const NAMED: [(&str, Rule); 5] = [
        ("edf", Rule::Deadline),
        ("rm", Rule::Period),
        ("dm", Rule::RelativeDeadline),
        ("fp", Rule::Priority),
        ("fifo", Rule::Release),
    ];

    /// What the rule goes by, and its name.
    pub fn key(self, job: &JobResult, task: &Task) -> (&'static str, Option<i64>) {
        let time = |time: Option<Time>| time.map(|time| time.0 as i64);
        match self {
            Rule::Deadline => ("deadline", time(job.deadline)),
            Rule::Period => ("period", time(task.period)),
            Rule::RelativeDeadline => ("relative deadline", time(task.fixed_deadline())),
            Rule::Priority => ("priority", task.priority.map(|priority| -i64::from(priority))),
            Rule::Release => ("release", time(Some(job.release))),
        }
    }
}

//! The checks. Each judges what a run did, so any correct way to break ties passes.

use std::collections::HashMap;

use super::Attempt;
use crate::intervals::demand::{Demand, Share, overloaded_window};
use crate::intervals::table::cycle_of;
use crate::kernel::Outcome;
use crate::scenario::{Kind, Scenario, Task};
use crate::sim::{JobResult, RunResult};
use crate::text::rounded;
use crate::time::Time;

/// The feasibility test looks at most this many periodic jobs ahead. Past that it blames nobody.
const MAX_LOOKAHEAD_JOBS: u64 = 100_000;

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
        let (at, event, kind) = (scenario.unit.number(fault.time()), fault.event(), fault.kind());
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
        let judge = Judge {
            scenario,
            jobs: run.kept_jobs(),
            tasks: scenario.tasks.iter().map(|task| (&*task.name, task)).collect(),
        };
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
    fn key(self, job: &JobResult, task: &Task) -> (&'static str, Option<i64>) {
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

struct Judge<'a> {
    scenario: &'a Scenario,
    /// In order of release.
    jobs: &'a [JobResult],
    tasks: HashMap<&'a str, &'a Task>,
}

type Found = Option<(Time, String)>;

impl Judge<'_> {
    fn task(&self, job: &JobResult) -> &Task {
        self.tasks[&*job.task]
    }

    fn at(&self, time: Time, what: String) -> Found {
        Some((time, format!("At t = {} {what}.", self.scenario.unit.number(time))))
    }

    /// "A#1 (deadline 12)".
    fn label(&self, job: &JobResult, rule: Option<Rule>) -> String {
        let remark = rule.map(|rule| match rule.key(job, self.task(job)) {
            (name, None) => format!(" (no {name})"),
            (name, Some(key)) if matches!(rule, Rule::Priority) => format!(" ({name} {})", -key),
            (name, Some(key)) => format!(" ({name} {})", self.scenario.unit.number(Time(key as u64))),
        });
        job.name(self.scenario) + &remark.unwrap_or_default()
    }

    /// No CPU is idle while a job is ready, and with a rule, no job runs while a more urgent one is.
    fn order(&self, rule: Option<Rule>) -> Found {
        let edges = self.jobs.iter().flat_map(|job| {
            job.runs.iter().flat_map(|run| [run.start - run.switch, run.end]).chain([job.release, job.end])
        });
        let mut instants: Vec<Time> = edges.collect();
        instants.sort_unstable();
        instants.dedup();
        let rank = |job: &JobResult| rule.and_then(|rule| rule.key(job, self.task(job)).1).unwrap_or(i64::MAX);
        let (mut arrivals, mut alive) = (self.jobs.iter().peekable(), Vec::<(&JobResult, i64)>::new());
        for now in instants {
            alive.extend(std::iter::from_fn(|| arrivals.next_if(|job| job.release <= now)).map(|job| (job, rank(job))));
            if let Some((job, _)) = alive.iter().find(|(job, _)| job.end == now && job.outcome == Outcome::Rejected) {
                return self
                    .at(now, format!("you rejected {}, but this assignment runs every job", self.label(job, rule)));
            }
            alive.retain(|(job, _)| job.end > now);
            let mut seen = std::collections::HashSet::new();
            let ready =
                alive.iter().filter(|(job, _)| seen.insert(&job.task) || self.task(job).kind == Kind::Aperiodic);
            let (running, waiting): (Vec<_>, Vec<_>) = ready.partition(|(job, _)| job.run_at(now).is_some());
            let Some(&(first, first_rank)) = waiting.into_iter().min_by_key(|entry: &&(_, i64)| entry.1) else {
                continue;
            };
            let cpus = self.scenario.nodes[0].cpus as usize;
            if running.len() < cpus {
                let cpu = if cpus == 1 { "the CPU" } else { "a CPU" };
                return self.at(now, format!("you left {cpu} idle while {} was ready", self.label(first, rule)));
            }
            if let Some((last, _)) =
                running.into_iter().filter(|entry| entry.1 > first_rank).max_by_key(|entry| entry.1)
            {
                return self.at(
                    now,
                    format!("you ran {} while {} was ready", self.label(last, rule), self.label(first, rule)),
                );
            }
        }
        None
    }

    /// When a job missed its deadline or was rejected, and which of the two.
    fn loss(job: &JobResult) -> Option<(Time, bool)> {
        crate::report::gantt::miss_mark(job).map(|(_, time)| (time, job.outcome == Outcome::Rejected))
    }

    /// The reference's run is the proof that the set is feasible.
    fn avoidable_miss(&self, reference: &RunResult) -> Found {
        if reference.summary.late + reference.summary.missed > 0 {
            return None;
        }
        // Where the reference turns one-off jobs away, so may the submission.
        let may_reject = |job: &JobResult| reference.summary.rejected > 0 && self.task(job).kind == Kind::Aperiodic;
        let losses = self
            .jobs
            .iter()
            .filter_map(|job| Some((Judge::loss(job).filter(|loss| !(loss.1 && may_reject(job)))?, job)));
        let ((time, rejected), job) = losses.min_by_key(|loss| loss.0)?;
        let name = job.name(self.scenario);
        let what = if rejected { format!("you rejected {name}") } else { format!("{name} missed its deadline") };
        self.at(time, format!("{what}, although the reference meets every deadline that it takes on"))
    }

    fn broken_guarantee(&self) -> Found {
        let promised = self.jobs.iter().filter(|job| job.guaranteed && job.deadline.is_some());
        let kept_to_wcet = promised.filter(|job| job.wcet.is_none_or(|wcet| self.actual(job) <= wcet));
        let ((time, rejected), job) =
            kept_to_wcet.filter_map(|job| Some((Judge::loss(job)?, job))).min_by_key(|loss| loss.0)?;
        let name = job.name(self.scenario);
        let what = if rejected { format!("you rejected {name}") } else { format!("{name} missed its deadline") };
        self.at(time, format!("{what}, after you had guaranteed it"))
    }

    /// What a job takes, as far as the scenario and the run tell.
    fn actual(&self, job: &JobResult) -> Time {
        let declared = self.task(job).actual.as_ref().filter(|actual| !actual.is_random());
        let seen = job.executed + Time(u64::from(job.finish.is_none() && self.task(job).actual.is_some()));
        declared.map_or(seen, |actual| actual.length(job.index, Time::ZERO, &mut None))
    }

    /// A firm job got no guarantee, although it fits beside every job that had one by the end of that instant.
    fn needless_refusal(&self) -> Found {
        let refused = self.jobs.iter().filter(|job| !job.guaranteed && self.task(job).kind == Kind::Aperiodic);
        let job = refused.into_iter().find(|job| self.would_fit(job) == Some(true))?;
        let (verb, number) = (if job.end == job.release { "rejected" } else { "did not guarantee" }, |time| {
            self.scenario.unit.number(time)
        });
        let (name, wcet, deadline) = (job.name(self.scenario), number(job.wcet?), number(job.deadline?));
        self.at(
            job.release,
            format!(
                "you {verb} {name} (wcet {wcet}, deadline {deadline}), although it fits beside all guaranteed work"
            ),
        )
    }

    fn would_fit(&self, newcomer: &JobResult) -> Option<bool> {
        let now = newcomer.release;
        let mut demands = vec![Demand { release: now.0, deadline: newcomer.deadline?.0, work: newcomer.wcet?.0 }];
        let earlier = &self.jobs[..self.jobs.partition_point(|job| job.release <= now)];
        for job in
            earlier.iter().filter(|job| job.end > now && (job.guaranteed || self.task(job).kind == Kind::Periodic))
        {
            let done: Time = job.runs.iter().map(|run| run.end.min(now).saturating_sub(run.start)).sum();
            demands.extend(job.deadline.zip(job.wcet).map(|(due, wcet)| Demand {
                release: now.0,
                deadline: due.0,
                work: wcet.saturating_sub(done).0,
            }));
        }
        let periodic = self.scenario.tasks.iter().filter_map(|task| Some((task, task.table_period()?)));
        let (cycle, _) = cycle_of(periodic.clone().map(|(_, period)| period.0))?;
        let until = demands.iter().map(|demand| demand.deadline).max()? + cycle;
        for (task, period) in periodic {
            let first = task.offset()
                + period * (now + Time(1)).saturating_sub(task.offset() + task.jitter).0.div_ceil(period.0);
            let count =
                Some(until.saturating_sub(first.0).div_ceil(period.0)).filter(|&count| count <= MAX_LOOKAHEAD_JOBS)?;
            let (deadline, work) = (task.fixed_deadline()?, task.fixed_wcet().0);
            let releases = (0..count).map(|index| first + period * index);
            demands.extend(releases.map(|release| Demand {
                release: (release + task.jitter).0,
                deadline: (release + deadline).0,
                work,
            }));
        }
        demands.sort_unstable_by_key(|demand| demand.release);
        Some(overloaded_window(&demands, Share::ALL).is_none())
    }
}

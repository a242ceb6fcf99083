//! nptest job sets: eight columns by position, and one non-preemptive job in each row.

use std::collections::HashSet;

use super::columns::Column;
use super::sheet::Sheet;
use super::{ReadOptions, Urgent};
use crate::error::Result;
use crate::scenario::{Arrivals, Kind, OnMiss, PolicyChoice, Scenario, Task, TimeDistribution};
use crate::time::{Time, Unit};

const TASK: usize = 0;
const JOB: usize = 1;
const RELEASE_MIN: usize = 2;
const RELEASE_MAX: usize = 3;
const COST_MIN: usize = 4;
const COST_MAX: usize = 5;
const DEADLINE: usize = 6;
const PRIORITY: usize = 7;
const COLUMNS: usize = 8;

/// The wording of the header varies, but it has no period, and its second column is the job.
pub(super) fn is_job_set(sheet: &Sheet) -> bool {
    let cells = &sheet.header.cells;
    let has_period = cells.iter().skip(1).filter_map(|cell| Column::named(cell)).any(|named| named.0 == Column::Period);
    let names_jobs =
        cells.iter().take(2).any(|cell| ["job", "jid"].iter().any(|word| cell.to_lowercase().contains(word)));
    !has_period && (names_jobs || sheet.header.width() == COLUMNS)
}

pub(super) fn read(sheet: &Sheet, options: ReadOptions) -> Result<Scenario> {
    if sheet.header.width() != COLUMNS {
        let is_precedence = sheet.header.cells.iter().any(|cell| cell.to_lowercase().contains("succ"));
        let what = if is_precedence { "these are precedence constraints, not jobs; " } else { "" };
        let columns = "task, job, release min and max, cost min and max, deadline and priority";
        return Err(sheet.error(
            &sheet.header,
            format!("{what}an nptest job set has 8 columns ({columns}), and this has {}", sheet.header.width()),
        ));
    }
    let place = |word: &str| sheet.header.cells.iter().position(|cell| cell.to_lowercase().contains(word));
    if place("deadline").is_some_and(|column| column != DEADLINE)
        || place("prio").is_some_and(|column| column != PRIORITY)
    {
        return Err(sheet.error(
            &sheet.header,
            "nptest's columns go by position, with the deadline seventh and the priority eighth",
        ));
    }
    let body = sheet.body(&[RELEASE_MIN, RELEASE_MAX, COST_MIN, COST_MAX, DEADLINE])?;
    let unit = Unit::default();
    let mut scenario = Scenario::empty(&sheet.source.path, unit);
    let mut seen = HashSet::new();
    let mut ranks = Vec::new();
    let mut has_jitter = false;
    let mut has_range = false;
    for row in &body.rows {
        let empty = |column| body.error(row, column, "is empty");
        let integer = |column| body.integer(row, column)?.ok_or_else(|| empty(column));
        let time = |column| body.time(row, column, unit)?.ok_or_else(|| empty(column));
        let (task, job, priority) = (integer(TASK)?, integer(JOB)?, integer(PRIORITY)?);
        let release = time(RELEASE_MIN)?;
        let latest = time(RELEASE_MAX)?;
        let deadline = time(DEADLINE)?;
        let (least, most) = (time(COST_MIN)?, body.positive_time(row, COST_MAX, unit)?);
        let faults = [
            (!seen.insert((task, job)), JOB, "repeats a job of the same task"),
            (latest < release, RELEASE_MAX, "is before the earliest release"),
            (most < least, COST_MAX, "is below the least cost"),
            (deadline <= release, DEADLINE, "must be after the release; it is an absolute time"),
        ];
        if let Some((_, column, complaint)) = faults.into_iter().find(|fault| fault.0) {
            return Err(body.error(row, column, complaint));
        }
        (has_jitter, has_range) = (has_jitter || latest > release, has_range || least < most);
        let urgency = if options.urgent == Some(Urgent::Larger) { priority.saturating_neg() } else { priority };
        ranks.push((urgency, task, job, scenario.tasks.len()));
        scenario.tasks.push(Task {
            wcet: Some(TimeDistribution::Fixed(most)),
            actual: options.vary.then(|| TimeDistribution::between(least, most)),
            deadline: Some(TimeDistribution::Fixed(deadline - release)),
            on_miss: OnMiss::Continue,
            ..Task::new(format!("T{task}J{job}"), Kind::Aperiodic, Arrivals::At(vec![release]))
        });
    }
    // nptest breaks ties by task and then by job, so each job gets a priority of its own.
    ranks.sort_unstable();
    (1..).zip(ranks.iter().rev()).for_each(|(priority, rank)| scenario.tasks[rank.3].priority = Some(priority));
    scenario.horizon = Some(end_of_work(&scenario.tasks));
    scenario.policy =
        PolicyChoice::Named { plugin: "fp".into(), parameters: vec![("preemptive".into(), "false".into())] };
    let notices = [
        (
            true,
            "an nptest job set runs under `fp` without preemption, in milliseconds; with another plug-in, add --set preemptive=false",
        ),
        (
            has_jitter,
            "each job is released at its earliest time; this is one schedule of the many that nptest explores",
        ),
        (
            has_range && !options.vary,
            "every job takes its largest cost; with --vary it takes a random one from its range",
        ),
    ];
    scenario.notices.extend(notices.iter().filter(|notice| notice.0).map(|notice| notice.1.into()));
    Ok(scenario)
}

/// When every deadline has passed, and a CPU that never idles has done all the work.
fn end_of_work(jobs: &[Task]) -> Time {
    let release = |job: &Task| if let Arrivals::At(times) = &job.arrivals { times[0] } else { Time::ZERO };
    let mut work: Vec<(Time, Time)> = jobs.iter().map(|job| (release(job), job.fixed_wcet())).collect();
    work.sort_unstable();
    let done = work.iter().fold(Time::ZERO, |free, &(release, cost)| (free.max(release) + cost).min(Time::LIMIT));
    jobs.iter().map(|job| release(job) + job.fixed_deadline().unwrap_or_default()).fold(done, Time::max)
}

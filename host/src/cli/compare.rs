//! `schedbox compare`.

use std::fmt::Write;
use std::path::PathBuf;

use clap::Args;
use serde_json::json;

use super::Status;
use super::console::{self, Progress};
use super::options::{SandboxOptions, WorkloadOptions, load_instead};
use crate::error::Result;
use crate::output::{check_writable, write_file};
use crate::report::difference::{doing, first_difference};
use crate::report::gantt::{self, Frame};
use crate::report::html::{self, escaped};
use crate::report::summary::brief;
use crate::report::svg::{self, Picture};
use crate::report::table::Table;
use crate::scenario::Scenario;
use crate::sim::{JobResult, RunResult, Simulation, Summary};
use crate::text::{printable, rounded, shortened};
use crate::time::Time;

#[derive(Args)]
pub(super) struct Compare {
    #[command(flatten)]
    workload: WorkloadOptions,
    /// Two or more plug-ins, each with ,KEY=VALUE for its parameters. The others are held against the first
    #[arg(value_name = "PLUGIN", num_args = 2.., required = true)]
    plugins: Vec<String>,
    /// Print the results and the first differences as JSON
    #[arg(long)]
    json: bool,
    /// Write the comparison as a page
    #[arg(long, value_name = "FILE")]
    html: Option<PathBuf>,
    #[command(flatten)]
    sandbox: SandboxOptions,
}

struct Entry<'a> {
    label: &'a str,
    result: RunResult,
    jobs: Vec<JobResult>,
    difference: Option<Time>,
}

impl Compare {
    pub fn execute(self) -> Result<Status> {
        let (scenario, sandbox) = (self.workload.load()?, self.sandbox.sandbox()?);
        check_writable(&[&self.html])?;
        let (horizon, notice) = scenario.horizon_or_default();
        notice.iter().for_each(|notice| console::notice(notice));
        let mut entries: Vec<Entry> = Vec::new();
        for label in &self.plugins {
            let prepared =
                Simulation::new(&scenario, load_instead(&sandbox, label, &scenario)?).keep_jobs().prepare()?;
            let progress = Progress::new("running", horizon.0);
            let mut result = prepared.run_with_progress(&mut [], &mut |now| progress.set(now.0))?;
            let jobs = result.jobs.take().unwrap_or_default();
            let difference = entries.first().and_then(|first| first_difference(&first.jobs, &jobs));
            entries.push(Entry { label, result, jobs, difference });
        }
        let earliest = entries.iter().filter_map(|entry| entry.difference).min();
        let frame = Frame::new(&scenario, horizon, None, console::columns()).around(earliest.unwrap_or_default());
        let (table, sentences) = (table(&scenario, &entries), sentences(&scenario, &entries));

        if let Some(path) = &self.html {
            let picture =
                Picture { from: *frame.range().start(), to: *frame.range().end(), width: 1100.0, highlight: earliest };
            let mut body =
                format!("<p>{}</p>\n{}", html::escaped_lines(&sentences).replace('\n', "<br>"), table.to_html());
            for Entry { label, result, jobs, .. } in &entries {
                let shown: Vec<JobResult> =
                    jobs.iter().filter(|job| job.release <= picture.to && job.end >= picture.from).cloned().collect();
                let _ = write!(body, "<h2>{}</h2>\n{}", escaped(label), svg::draw(&scenario, &picture, &shown, result));
            }
            write_file(path, html::page(&scenario.path.file_name().unwrap_or_default().to_string_lossy(), &body))?;
        }
        if self.json {
            let runs = entries.iter().map(
                |entry| json!({"name": entry.label, "first_difference_ns": entry.difference, "result": entry.result}),
            );
            console::print_json(&json!({"format": 1, "runs": runs.collect::<Vec<_>>()}))?;
        } else {
            let charts = entries.iter().map(|entry| {
                format!("{}\n{}\n", printable(entry.label), gantt::draw(&scenario, &frame, &entry.jobs, &entry.result))
            });
            console::print(format_args!("{}{table}\n{sentences}", charts.collect::<String>()))?;
        }
        let faults = entries.iter().filter_map(|entry| entry.result.fault.as_ref());
        Ok(faults.map(console::fault).max().unwrap_or(Status::Finished))
    }
}

fn table(scenario: &Scenario, entries: &[Entry]) -> Table {
    let mut table = Table::new(
        [String::new()].into_iter().chain(entries.iter().map(|entry| format!(">{}", shortened(entry.label, 30)))),
    );
    for (name, count) in Summary::COUNTS {
        table
            .row([name.into()].into_iter().chain(entries.iter().map(|entry| rounded(count(&entry.result.summary), 2))));
    }
    for (task, declared) in scenario.tasks.iter().enumerate().take(20) {
        let name = format!("max response of {} ({})", shortened(&declared.name, 24), scenario.unit.name());
        table.row(
            [name]
                .into_iter()
                .chain(entries.iter().map(|entry| brief(scenario.unit, entry.result.tasks[task].response_max))),
        );
    }
    table
}

fn sentences(scenario: &Scenario, entries: &[Entry]) -> String {
    let first = &entries[0];
    let sentence = |other: &Entry| {
        let (ours, theirs) = (printable(first.label), printable(other.label));
        let Some(now) = other.difference else { return format!("{ours} and {theirs} give the same schedule.\n") };
        let [we, they] = [first, other].map(|entry| doing(scenario, &entry.jobs, now));
        format!("First difference at t = {}: {ours} {we}, while {theirs} {they}.\n", scenario.unit.show(now))
    };
    entries[1..].iter().map(sentence).collect()
}

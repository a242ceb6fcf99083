//! The reports of one run, which `run` and `live` share.

use std::io::{BufWriter, Write};
use std::path::PathBuf;
use std::sync::Arc;

use clap::Args;

use super::Status;
use super::console::{self, Progress};
use super::options;
use crate::error::{Error, Result};
use crate::kernel::{Event, Note};
use crate::output::{Draft, check_writable, write_file};
use crate::report::first_miss::FirstMiss;
use crate::report::gantt::{self, Frame};
use crate::report::html::run::RunPage;
use crate::report::perfetto::PerfettoTrace;
use crate::report::summary;
use crate::report::svg::{self, Picture};
use crate::scenario::Scenario;
use crate::sim::{Narrator, Observer, Prepared, Recorder, RunResult, Simulation};
use crate::text::printable;
use crate::time::Time;

const MAX_TABLE_ROWS: usize = 40;
const SVG_WIDTH: f64 = 720.0;

#[derive(Args)]
pub(super) struct ReportOptions {
    /// Print the result as JSON
    #[arg(long)]
    json: bool,
    /// Add every job to the JSON
    #[arg(long, requires = "json")]
    jobs: bool,
    /// Write an interactive report, as one page that works offline
    #[arg(long, value_name = "FILE")]
    html: Option<PathBuf>,
    /// Write a trace for Perfetto
    #[arg(long, value_name = "FILE")]
    perfetto: Option<PathBuf>,
    /// Write the chart as SVG
    #[arg(long, value_name = "FILE")]
    svg: Option<PathBuf>,
    /// List every event and every call to and from the plug-in (on standard error with --json)
    #[arg(long)]
    events: bool,
    /// The part of the run to chart and to list, such as 100..200
    #[arg(long, value_name = "FROM..TO")]
    window: Option<String>,
    /// Have the referee check the run; a broken guarantee or precedence gives exit status 1
    #[arg(long)]
    check: bool,
}

impl ReportOptions {
    fn window(&self, scenario: &Scenario) -> Result<Option<(Time, Time)>> {
        let Some(text) = &self.window else { return Ok(None) };
        let malformed = || Error::input("write FROM..TO, with FROM before TO").at("--window");
        let (from, to) = text.split_once("..").ok_or_else(malformed)?;
        let time =
            |text: &str, open| if text.is_empty() { Ok(open) } else { options::time("--window", text, scenario.unit) };
        let window = (time(from, Time::ZERO)?, time(to, Time::LIMIT)?);
        if window.0 < window.1 { Ok(Some(window)) } else { Err(malformed()) }
    }

    /// Has `drive` make the run, and reports it.
    pub fn run(
        &self,
        mut simulation: Simulation,
        drive: impl FnOnce(Prepared, &mut [&mut dyn Observer], &Progress) -> Result<RunResult>,
    ) -> Result<Status> {
        let window = self.window(&simulation.scenario)?;
        check_writable(&[&self.html, &self.svg, &self.perfetto])?;
        simulation.trace_calls = self.events || self.html.is_some();
        simulation.refereed = self.check || !simulation.scenario.graphs.is_empty();
        let prepared = if self.jobs { simulation.keep_jobs() } else { simulation }.prepare()?;
        if window.is_some_and(|(from, _)| from >= prepared.horizon) {
            return Err(Error::input(format!(
                "the run ends before that, at {}",
                prepared.scenario.unit.show(prepared.horizon)
            ))
            .at("--window"));
        }
        prepared.notices.iter().for_each(|notice| console::notice(notice));
        let scenario = prepared.scenario.clone();

        let progress = Progress::new("running", prepared.horizon.0);
        let frame = Frame::new(&scenario, prepared.horizon, window, console::columns());
        let mut chart_jobs = Recorder::new(&scenario, frame.range());
        let mut first_miss = FirstMiss::new(&scenario);
        let mut listing = self.events.then(|| Listing::new(&scenario, window, self.json));
        let mut page = self.html.as_ref().map(|_| RunPage::new(&scenario));
        let mut trace =
            self.perfetto.as_deref().map(Draft::create).transpose()?.map(|file| PerfettoTrace::new(&scenario, file));
        let mut logs = |now: Time, node: u32, event: &Event| {
            if let Event::Note(Note::Log(line)) = event {
                progress.remark(format_args!("[{}] {}", stamp(&scenario, now, node), printable(line)));
            }
        };
        let mut observers: Vec<&mut dyn Observer> =
            vec![listing.as_mut().map_or(&mut logs as _, |listing| listing as _)];
        if !self.json || self.html.is_some() || self.svg.is_some() {
            observers.extend([&mut chart_jobs as &mut dyn Observer, &mut first_miss]);
        }
        observers.extend(page.as_mut().map(|page| page as &mut dyn Observer));
        observers.extend(trace.as_mut().map(|trace| trace as &mut dyn Observer));
        let result = drive(prepared, &mut observers, &progress);
        drop(listing);
        drop(progress);
        let result = result?;

        let (frame, chart_jobs) = (frame.cut_at(result.end), chart_jobs.into_jobs());
        let until = if result.fault.is_some() { " before the fault" } else { "" };
        let all_met = (result.summary.missed == 0).then(|| format!("No deadline was missed{until}."));
        let verdict = first_miss.story.or(all_met).map_or(String::new(), |verdict| verdict + "\n");
        trace.map_or(Ok(()), PerfettoTrace::finish)?;
        self.html.iter().zip(page).try_for_each(|(path, page)| write_file(path, page.render(&result, &verdict)))?;
        if let Some(path) = &self.svg {
            let picture =
                Picture { from: *frame.range().start(), to: *frame.range().end(), width: SVG_WIDTH, highlight: None };
            write_file(path, svg::draw(&scenario, &picture, &chart_jobs, &result))?;
        }
        if self.json {
            console::print_json(&result)?;
        } else if result.summary.released > 0 || result.fault.is_none() {
            let headline = summary::headline(&scenario, &result);
            let chart = gantt::draw(&scenario, &frame, &chart_jobs, &result);
            let table = summary::task_table(&scenario, &result, MAX_TABLE_ROWS);
            let remarks = summary::remarks(&scenario, &result);
            let gap = if self.events { "\n" } else { "" };
            console::print(format_args!("{gap}{headline}\n\n{chart}\n{table}\n{remarks}{verdict}"))?;
        }
        Ok(self.verdict(&result))
    }

    fn verdict(&self, result: &RunResult) -> Status {
        let violations = result.violations.as_deref().unwrap_or_default();
        violations.iter().for_each(|violation| console::remark(format_args!("referee: {}", printable(violation))));
        for swap in result.swaps.iter().filter(|_| self.json && result.live.is_none()) {
            swap.failure.iter().for_each(|why| console::notice(&format!("the swap to {} failed: {why}", swap.to)));
        }
        match &result.fault {
            Some(fault) => console::fault(fault),
            None if self.check && !violations.is_empty() => Status::CheckFailed,
            None => {
                if self.check {
                    console::remark("referee: no rule was broken");
                }
                Status::Finished
            }
        }
    }
}

fn stamp(scenario: &Scenario, now: Time, node: u32) -> String {
    let place = if scenario.nodes.len() > 1 { format!(", node {node}") } else { String::new() };
    format!("{}{place}", scenario.unit.show(now))
}

/// Prints `--events`.
struct Listing<'a> {
    scenario: &'a Scenario,
    narrator: Narrator,
    window: (Time, Time),
    output: BufWriter<Box<dyn Write>>,
}

impl<'a> Listing<'a> {
    fn new(scenario: &'a Arc<Scenario>, window: Option<(Time, Time)>, to_error: bool) -> Self {
        let output: Box<dyn Write> = if to_error { Box::new(std::io::stderr()) } else { Box::new(std::io::stdout()) };
        let window = window.unwrap_or((Time::ZERO, Time::NEVER));
        Listing { scenario, narrator: Narrator::new(scenario.clone()), window, output: BufWriter::new(output) }
    }
}

impl Observer for Listing<'_> {
    fn observe(&mut self, now: Time, node: u32, event: &Event) {
        if now <= self.window.1
            && let Some(line) = self.narrator.line(now, event).filter(|_| now >= self.window.0)
            && writeln!(self.output, "{:>12}  {line}", stamp(self.scenario, now, node)).is_err()
        {
            // Nobody is reading any more. Printing the result reports the cause, if it matters.
            self.window.1 = Time::ZERO;
        }
    }
}

//! The Gantt chart as SVG, for papers and feedback pages. It reads in black and white too.

use std::collections::HashMap;
use std::fmt::Write;

use super::gantt::{miss_mark, round_up};
use super::html::escaped;
use crate::scenario::Scenario;
use crate::sim::{JobResult, RunResult};
use crate::text::{shortened, width};
use crate::time::Time;

const ROW_HEIGHT: f64 = 32.0;
const MAX_ROWS: usize = 60;
/// Releases and deadlines are left out when a row has fewer points than this for each.
const MIN_MARK_SPACING: f64 = 6.0;

pub(crate) const COLOURS: [&str; 8] =
    ["#0072b2", "#e69f00", "#009e73", "#cc79a7", "#56b4e9", "#8c6d31", "#7b61c9", "#6b7785"];

pub(crate) struct Picture {
    pub from: Time,
    pub to: Time,
    pub width: f64,
    /// An instant to point at.
    pub highlight: Option<Time>,
}

pub(crate) fn opening(width: f64, height: f64) -> String {
    format!(
        "<svg xmlns=\"http://www.w3.org/2000/svg\" width=\"{width}\" height=\"{height}\" viewBox=\"0 0 {width} {height}\" \
         font-family=\"sans-serif\" font-size=\"12\">\n<rect width=\"100%\" height=\"100%\" fill=\"#fff\"/>\n"
    )
}

pub(crate) fn text(svg: &mut String, x: f64, y: f64, anchor: &str, words: &str) {
    let _ = writeln!(svg, "<text x=\"{x:.1}\" y=\"{y:.1}\" text-anchor=\"{anchor}\">{}</text>", escaped(words));
}

/// `style` is further attributes.
pub(crate) fn path(svg: &mut String, outline: &str, colour: &str, style: &str) {
    let _ = writeln!(svg, "<path d=\"{outline}\" fill=\"none\" stroke=\"{colour}\" {style}/>");
}

pub(crate) fn draw(scenario: &Scenario, picture: &Picture, jobs: &[JobResult], result: &RunResult) -> String {
    let Picture { from, to, width: full_width, highlight } = *picture;
    let names: Vec<String> = result.tasks.iter().take(MAX_ROWS).map(|task| shortened(&task.name, 24)).collect();
    let left = 16.0 + 7.2 * names.iter().map(|name| width(name)).max().unwrap_or(0).max(3) as f64;
    let (span, bottom) = (full_width - left - 20.0, ROW_HEIGHT * names.len() as f64 + 4.0);
    let x = |time: Time| left + span * (time.clamp(from, to) - from).0 as f64 / (to - from).0.max(1) as f64;
    let in_view = |time: &Time| (from..=to).contains(time);

    let mut svg = opening(full_width, bottom + 40.0);
    let step = round_up(Time::from_f64((to - from).0 as f64 * 45.0 / span).max(scenario.slot.min(to - from)), false);
    for tick in (from.0.div_ceil(step.0)..=to / step).map(|index| step * index) {
        path(&mut svg, &format!("M{:.1} 4V{}", x(tick), bottom + 3.0), "#d5dae2", "");
        text(&mut svg, x(tick), bottom + 16.0, "middle", &scenario.unit.number(tick));
    }
    text(&mut svg, left - 14.0, bottom + 16.0, "end", scenario.unit.name());
    text(&mut svg, left, bottom + 34.0, "start", "↑ release   ↓ deadline   ✕ miss   ○ rejection");
    for time in highlight.into_iter().filter(in_view) {
        path(&mut svg, &format!("M{:.1} 0V{bottom}", x(time)), "#f2b705", "stroke-width=\"5\" opacity=\"0.5\"");
    }

    let mut by_task: HashMap<&str, Vec<&JobResult>> = HashMap::new();
    jobs.iter().for_each(|job| by_task.entry(&job.task).or_default().push(job));
    let numbered = scenario.nodes.len() > 1 || scenario.nodes[0].cpus > 1;
    for (row, (name, task)) in names.iter().zip(&result.tasks).enumerate() {
        let base = ROW_HEIGHT * (row + 1) as f64;
        let jobs = by_task.remove(&*task.name).unwrap_or_default();
        text(&mut svg, left - 8.0, base - 3.0, "end", name);
        path(&mut svg, &format!("M{left} {base}h{span}"), "#6b7785", "");
        let (mut arrows, mut alarms) = (String::new(), String::new());
        for job in &jobs {
            for run in job.runs.iter().filter(|run| run.end > from && run.start < to) {
                let start = x(run.start);
                let length = x(run.end) - x(run.start);
                let colour = COLOURS[row % COLOURS.len()];
                let top = base - 14.0;
                let _ = writeln!(
                    svg,
                    "<rect x=\"{start:.2}\" y=\"{top}\" width=\"{length:.2}\" height=\"14\" fill=\"{colour}\" fill-opacity=\"0.75\"/>"
                );
                if numbered && length >= 10.0 {
                    let place = if scenario.nodes.len() > 1 { run.node } else { run.cpu };
                    text(&mut svg, start + length / 2.0, base - 3.0, "middle", &place.to_string());
                }
            }
            if span / jobs.len() as f64 >= MIN_MARK_SPACING {
                let releases =
                    Some(job.release).filter(in_view).map(|time| format!("M{:.1} {base}v-24m-3 5l3-5l3 5", x(time)));
                let deadlines =
                    job.deadline.filter(in_view).map(|time| format!("M{:.1} {}v24m-3-5l3 5l3-5", x(time), base - 24.0));
                arrows.extend(releases.into_iter().chain(deadlines));
            }
            alarms.extend(miss_mark(job).filter(|(_, time)| in_view(time)).map(|(mark, time)| match mark {
                'X' => format!("M{:.1} {}l10 10m0-10l-10 10", x(time) - 5.0, base - 24.0),
                _ => format!("M{:.1} {}a5 5 0 1 0 10 0a5 5 0 1 0-10 0", x(time) - 5.0, base - 9.0),
            }));
        }
        path(&mut svg, &arrows, "#1c2430", "");
        path(&mut svg, &alarms, "#c62828", "stroke-width=\"2\"");
    }
    for swap in result.swaps.iter().filter(|swap| swap.failure.is_none() && in_view(&swap.time)) {
        path(&mut svg, &format!("M{:.1} 0V{bottom}", x(swap.time)), "#1c2430", "stroke-dasharray=\"4 3\"");
    }
    if result.tasks.len() > MAX_ROWS {
        text(
            &mut svg,
            full_width - 20.0,
            bottom + 34.0,
            "end",
            &format!("the first {MAX_ROWS} of {} tasks", result.tasks.len()),
        );
    }
    svg + "</svg>\n"
}

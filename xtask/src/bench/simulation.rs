//! The simulator's speed and memory.

use std::fs;

use anyhow::Result;
use serde_json::{Value, json};

use super::{CARGO_BENCH, median, number, output, row, scratch, seconds, seconds_and_megabytes, workload, write};
use crate::shell::{Run, command, tools};

pub fn simso_jobs_per_second(tasks: u64, cpus: u64) -> Result<f64> {
    let set = workload::task_set(tasks, cpus);
    let request = json!([cpus, workload::horizon(&set, 10_000), set]).to_string();
    Ok(command("python3 xtask/tools/simso_rate.py").arg(request).read()?.trim().parse()?)
}

/// Criterion's median.
fn nanoseconds_per_job(name: &str) -> Result<f64> {
    let read = |file| {
        Ok::<Value, anyhow::Error>(serde_json::from_slice(&fs::read(format!(
            "target/criterion/jobs/{name}/new/{file}.json"
        ))?)?)
    };
    Ok(number(&read("estimates")?, "/median/point_estimate")? / number(&read("benchmark")?, "/throughput/Elements")?)
}

pub fn jobs() -> Result<()> {
    command(CARGO_BENCH).env("CRITERION_HOME", crate::shell::root().join("target/criterion")).read()?;
    let (mut simso_at_ten, ten) = (0.0, nanoseconds_per_job("sandboxed-10-1")?);
    for (tasks, cpus) in workload::SHAPES.into_iter().filter(|shape| shape.0 <= 100) {
        let simso = 1e9 / simso_jobs_per_second(tasks, cpus)?;
        let cell = |kind| {
            nanoseconds_per_job(&format!("{kind}-{tasks}-{cpus}"))
                .map(|cost| format!("{cost:.0} ns, {:.0}×", simso / cost))
        };
        println!("| {tasks} | {cpus} | {:.0} µs | {} | {} |", simso / 1e3, cell("sandboxed")?, cell("native")?);
        simso_at_ten = if (tasks, cpus) == (10, 1) { simso } else { simso_at_ten };
    }
    for (what, name) in [
        ("A job's bare crossings, through the component model", "component-crossings"),
        ("The same, straight into the core module", "core-crossings"),
    ] {
        let cost = nanoseconds_per_job(name)?;
        row(what, format!("{cost:.0} ns, {:.0}× SimSo", simso_at_ten / cost), "");
    }
    row(
        "A job with 10,000 tasks, against one with 10",
        format!("{:.2}×", nanoseconds_per_job("sandboxed-10000-1")? / ten),
        "at most 3×",
    );
    Ok(())
}

pub fn scale() -> Result<()> {
    let peak =
        |jobs| write("s.toml", workload::scenario(10, 1, jobs)).and_then(|()| seconds_and_megabytes("run s.toml"));
    row(
        "Peak memory for 1 and 10 million jobs",
        format!("{:.1} and {:.1} MB", peak(1_000_000)?.1, peak(10_000_000)?.1),
        "under 64 MB, flat",
    );
    let small = median(31, || seconds("run ../../examples/three-tasks.toml"))?;
    row("A small scenario, start to exit, warm cache", format!("{:.1} ms", small * 1e3), "about 20 ms");
    Ok(())
}

pub fn page() -> Result<()> {
    write("s.toml", workload::scenario(10, 1, 100_000))?;
    output("run s.toml --html s.html")?;
    let mut browser = command("node tests/tools/browser.cjs frameTimes");
    let seen = serde_json::from_str(
        &browser.arg(scratch("s.html")).env("NODE_PATH", tools().join("node/node_modules")).read()?,
    )?;
    let measured =
        format!("median {:.1} ms, worst {:.1} ms", number(&seen, "/frames/30")?, number(&seen, "/frames/59")?);
    row("Drawing a frame of the HTML report while zooming, 100,000 jobs", measured, "smooth: 17 ms");
    Ok(())
}

//! Latencies on the real clock.

use std::process::Stdio;

use anyhow::{Context, Result};
use serde_json::Value;

use super::{json, number, row, write};
use crate::shell::command;

fn spread(result: &Value, name: &str) -> Result<String> {
    let figure = |figure| number(result, &format!("/live/{name}/{figure}_ns")).map(|time| time / 1e3);
    Ok(format!("median {:.0} µs, p99 {:.0} µs, max {:.0} µs", figure("p50")?, figure("p99")?, figure("max")?))
}

pub fn swap() -> Result<()> {
    let jobs: String = (0..100)
        .map(|job| format!("[[job]]\narrival = 0\nwcet = '100s'\ndeadline = '{}s'\n", 200 + job * 37 % 100))
        .collect();
    write("s.toml", format!("horizon = '6s'\n{jobs}"))?;
    let swaps: String =
        (0..200).map(|swap| format!(" --swap {}={}", 1500 + swap * 20, ["fifo", "edf"][swap % 2])).collect();
    row(
        "The pause in a swap with 100 live jobs, 200 swaps",
        spread(&json(&format!("live s.toml{swaps}"))?, "swap_pause")?,
        "median at most 50 µs",
    );
    Ok(())
}

/// Both run at once, with the same period.
pub fn latency() -> Result<()> {
    write("s.toml", "horizon = '10s'\ntask = [{ wcet = 0.2, period = 2 }]")?;
    let mut cyclictest =
        command("cyclictest --quiet --priority=80 --interval=2000 --loops=5000 --histogram=20000 --default-system");
    let cyclictest = cyclictest.stdout(Stdio::piped()).stderr(Stdio::null()).spawn()?;
    let result = json("live s.toml")?;
    let histogram = String::from_utf8(cyclictest.wait_with_output()?.stdout)?;
    let bucket = |line: &str| {
        line.split_once(' ').and_then(|(time, count)| Some(vec![time.parse::<f64>().ok()?; count.trim().parse().ok()?]))
    };
    let samples: Vec<f64> = histogram.lines().filter_map(bucket).flatten().collect();
    let median = samples.get(samples.len() / 2);
    let p99 = samples.get(samples.len() * 99 / 100);
    let max = samples.last();
    let ((median, p99), max) =
        median.zip(p99).zip(max).context("cyclictest measured nothing; it needs real-time priority")?;
    row("cyclictest's wake-up latency", format!("median {median} µs, p99 {p99} µs, max {max} µs"), "");
    let ratio = number(&result, "/live/release_to_running/p50_ns")? / 1e3 / median;
    row(
        "From release to running, in the same run",
        format!("{}; {ratio:.1}×", spread(&result, "release_to_running")?),
        "median at most 3×",
    );
    Ok(())
}

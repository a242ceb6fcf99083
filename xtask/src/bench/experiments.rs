//! Sweeps and planning.

use std::fs;

use anyhow::Result;

use super::{json, median, number, remove, row, scratch, seconds, write};

/// The plots that docs/thesis.md shows, by experiment.
const PLOTS: [(&str, &[&str]); 5] = [
    ("overload", &["even", "uneven"]),
    ("cutoff", &["cutoff-max"]),
    ("tbs", &["tbs"]),
    ("prediction", &["alpha"]),
    ("round-trip", &["round-trip"]),
];

pub fn threads() -> Result<()> {
    write("e.toml", fs::read_to_string("examples/thesis/overload.toml")?.replace("runs = 300", "runs = 4"))?;
    let time = |threads| remove("results").and_then(|()| seconds(&format!("sweep e.toml --threads {threads}")));
    row("A sweep on two threads, against one", format!("{:.2}×", median(3, || Ok(time(1)? / time(2)?))?));
    Ok(())
}

pub fn plan() -> Result<()> {
    let tasks: String =
        [10, 20, 40, 50, 100, 500_000].map(|period| format!("[[task]]\nwcet = 1\nperiod = {period}\n")).concat();
    let stream = "[[stream]]\nload = 0.3\nwcet = { uniform = [1, 10], step = 1 }\ndeadline = { times_wcet = [2, 9], step = 1 }\n";
    write("s.toml", format!("plugin = 'slot-shift-a'\nhorizon = 500000\n{tasks}{stream}"))?;
    let jobs = number(&json("run s.toml")?, "/summary/released")?;
    let measured = format!("{:.2} s for {jobs} jobs in all", median(3, || seconds("run s.toml --json"))?);
    row("Planning a table of 102,501 jobs, and running it under `slot-shift-a`", measured);
    Ok(())
}

/// Also renews the plots of docs/thesis.md.
pub fn thesis() -> Result<()> {
    for (experiment, plots) in PLOTS {
        let time = seconds(&format!("sweep ../../examples/thesis/{experiment}.toml"))?;
        row(format!("examples/thesis/{experiment}.toml"), format!("{time:.0} s"));
        for plot in plots {
            fs::copy(scratch(&format!("results/{experiment}/{plot}.svg")), format!("docs/plots/{plot}.svg"))?;
        }
    }
    Ok(())
}

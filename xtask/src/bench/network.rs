//! The shaper's back end, the simulator, and the policies.

use std::fs;

use anyhow::{Context, Result};

use super::{json, median, number, row, scratch, seconds, wrapped, write};
use crate::shell::{Run, root};

/// Runs in the tests' lab, where `adaptive` has traffic to steer.
const UPDATES: &str = r#"
    . "$TOOLS/lab.sh"
    far "$1" net reflect --listen 10.0.2.1 &
    python3 "$TOOLS/traffic.py" send 5 &
    "$1" net shape out --reflector 10.0.2.1 --socket socket --horizon 5s --json > shaped.json
    tc qdisc add dev out root handle 1: htb
    tc class add dev out parent 1: classid 1:1 htb rate 1mbit
    python3 -c '
import statistics, subprocess, timeit
change = lambda: subprocess.run("tc class change dev out parent 1: classid 1:1 htb rate 2mbit".split(), check=True)
print(statistics.median(timeit.repeat(change, number=1, repeat=200)))'
"#;

pub fn rate_update() -> Result<()> {
    write("updates.sh", UPDATES)?;
    let mut lab = wrapped("unshare --map-root-user --net --mount --pid --fork --kill-child bash updates.sh", "");
    let spawning: f64 = lab.env("TOOLS", root().join("tests/tools")).read()?.trim().parse()?;
    let update = number(&serde_json::from_slice(&fs::read(scratch("shaped.json"))?)?, "/rate_update/p50_ns")? / 1e9;
    let measured = format!(
        "{:.0} µs against {:.2} ms for each `tc`: {:.0}× one `tc`, {:.0}× three",
        update * 1e6,
        spawning * 1e3,
        spawning / update,
        3.0 * spawning / update
    );
    row("A rate update, which changes three classes", measured, "at least 100×");
    Ok(())
}

pub fn packets() -> Result<()> {
    let links = [
        ("a bottleneck", "300s", "kind = 'constant', rate = '100Mbit'", 1),
        ("802.11b with five nodes", "5000s", "kind = '802.11b'", 5),
    ];
    for (name, horizon, link, nodes) in links {
        write(
            "n.toml",
            format!(
                "horizon = '{horizon}'\nlink = {{ {link} }}\nnode = [{{ count = {nodes}, traffic = [{{ kind = 'greedy' }}] }}]"
            ),
        )?;
        let rate =
            number(&json("net sim n.toml")?, "/summary/packets")? / median(3, || seconds("net sim n.toml --json"))?;
        row(
            format!("Packets delivered a second under `adaptive`, on {name}"),
            format!("{:.1} million", rate / 1e6),
            "at least 1 million",
        );
    }
    Ok(())
}

/// The recordings are other people's, so the user says where they are.
pub fn traces() -> Result<()> {
    let Some(folder) = std::env::var_os("SCHEDBOX_TRACES") else {
        println!("skipped: set SCHEDBOX_TRACES to a folder of Mahimahi, Sabre or Pensieve traces");
        return Ok(());
    };
    let mut paths =
        fs::read_dir(folder).context("SCHEDBOX_TRACES")?.map(|entry| Ok(entry?.path())).collect::<Result<Vec<_>>>()?;
    paths.sort();
    for path in paths {
        let name = path.file_name().unwrap_or_default().to_string_lossy();
        fs::copy(&path, scratch("trace"))?;
        let Ok(runs) = json("net sim --trace trace --plugin packet-pair --plugin adaptive") else {
            eprintln!("{name} is not a trace");
            continue;
        };
        let both = |figure| {
            Ok::<_, anyhow::Error>((
                number(&runs, &format!("/runs/0/result/summary/{figure}"))?,
                number(&runs, &format!("/runs/1/result/summary/{figure}"))?,
            ))
        };
        let (delay, throughput) = (both("delay_p95_ns")?, both("throughput_bps")?);
        println!(
            "| {name} | {:.0} ms | {:.0} ms | {:.2} | {:.3} |",
            delay.0 / 1e6,
            delay.1 / 1e6,
            delay.1 / delay.0,
            throughput.1 / throughput.0
        );
    }
    Ok(())
}

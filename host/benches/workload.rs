//! The task sets of the benchmarks. xtask gives the same ones to SimSo.

/// Tasks and CPUs.
pub const SHAPES: [(u64, u64); 4] = [(10, 1), (100, 1), (10, 4), (10_000, 1)];

/// WCET and period in milliseconds, at a load of 0.9 on one CPU and of 0.7 on each of several.
pub fn task_set(tasks: u64, cpus: u64) -> Vec<(f64, u64)> {
    let load = if cpus == 1 { 0.9 } else { 0.7 * cpus as f64 };
    // Periods from 1 to 10 times the number of tasks, spread by the golden ratio.
    let period = |index: u64| tasks + ((index as f64 * 0.618_034).fract() * 9.0 * tasks as f64) as u64;
    (0..tasks).map(period).map(|period| ((period as f64 * load / tasks as f64 * 1e3).floor() / 1e3, period)).collect()
}

/// The milliseconds in which the set releases about `jobs` jobs.
pub fn horizon(set: &[(f64, u64)], jobs: u64) -> u64 {
    (jobs as f64 / set.iter().map(|&(_, period)| 1.0 / period as f64).sum::<f64>()) as u64
}

pub fn scenario(tasks: u64, cpus: u64, jobs: u64) -> String {
    let set = task_set(tasks, cpus);
    let tables: String =
        set.iter().map(|(wcet, period)| format!("[[task]]\nwcet = {wcet}\nperiod = {period}\n")).collect();
    format!("horizon = {}\ncpus = {cpus}\n{tables}", horizon(&set, jobs))
}

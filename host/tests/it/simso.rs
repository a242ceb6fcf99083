//! SimSo itself as the oracle: it simulates generated task sets, and schedbox runs the files that it saved.

use std::collections::BTreeMap;

use schedbox::{Scenario, Simulation};
use serde_json::json;

use crate::support::{SANDBOX, TestDir, root};
use crate::workloads::Dice;

/// No two tasks share a period, a priority or an absolute deadline, since the two tools break ties differently.
/// Every time is a binary fraction, which SimSo's floating point holds exactly.
fn task_set(dice: &mut Dice, class: &str, cpus: u64) -> serde_json::Value {
    let count = dice.roll(2 + cpus, 3 + 2 * cpus);
    let task = |index: u64| {
        let period = 8 + 5 * index + dice.roll(0, 4);
        let quarters = dice.roll(1, (5 * period * cpus / count).min(3 * period));
        json!({
            "wcet": quarters as f64 / 4.0, "period": period, "deadline": period as f64 - index as f64 / 64.0,
            "offset": dice.roll(0, 7), "priority": dice.roll(1, 9) * 100 + index,
        })
    };
    json!({"class": class, "cpus": cpus, "horizon": 300, "tasks": (0..count).map(task).collect::<Vec<_>>()})
}

#[test]
fn every_job_finishes_when_it_does_in_simso() {
    let classes = [("EDF_mono", 1), ("RM_mono", 1), ("FP", 1), ("EDF", 2), ("EDF", 4), ("RM", 2), ("FP", 3)];
    let (dir, dice) = (TestDir::new(), &mut Dice::new(1));
    let sets: Vec<_> = classes.repeat(12).into_iter().map(|(class, cpus)| task_set(dice, class, cpus)).collect();
    dir.write("sets.json", json!(sets).to_string());
    let script = root().join("tests/tools/simso_finishes.py");
    let answers = dir.shell(&format!("python3 '{}' < sets.json", script.display())).exits(0).json();
    let answers: Vec<Option<BTreeMap<String, u64>>> = serde_json::from_value(answers).unwrap();
    let mut compared = 0;
    for (number, theirs) in answers.into_iter().enumerate() {
        // After a miss SimSo departs from its own policies. docs/simso.md says how.
        let scenario = Scenario::load(dir.path(&format!("{number}.xml"))).unwrap();
        let result = Simulation::as_written(&scenario, &SANDBOX).unwrap().keep_jobs().run().unwrap();
        let Some(theirs) = theirs else {
            assert!(result.summary.missed + result.summary.late > 0, "only SimSo misses: {}", sets[number]);
            continue;
        };
        let finishes = result.jobs.unwrap().into_iter().filter_map(|job| {
            Some((format!("{}#{}", job.task, job.index), job.finish.filter(|&time| time < result.horizon)?.0))
        });
        assert_eq!(finishes.collect::<BTreeMap<_, _>>(), theirs, "{}", sets[number]);
        compared += 1;
    }
    assert!(compared >= 50, "only {compared} sets had no miss");
}

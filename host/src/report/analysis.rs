//! `analyze` in the terminal.

use std::fmt::Write;

use crate::offline::analysis::{Analysis, Strength, Test, Verdict};
use crate::scenario::Scenario;
use crate::text::counted;

fn verdict(test: &Test) -> &'static str {
    match (test.verdict, test.kind) {
        (Verdict::Schedulable, Strength::Exact) => "schedulable (exact test)",
        (Verdict::Schedulable, _) => "schedulable (sufficient test)",
        (Verdict::Unschedulable, Strength::Exact) => "NOT schedulable (exact test)",
        (Verdict::Unschedulable, _) => "NOT schedulable (necessary test)",
        (Verdict::Inconclusive, Strength::Exact) => "undecided",
        (Verdict::Inconclusive, Strength::Sufficient) => "undecided (the test is only sufficient)",
        (Verdict::Inconclusive, Strength::Necessary) => "undecided (the test is only necessary)",
        (Verdict::NotApplicable, _) => "does not apply",
    }
}

pub(crate) fn text(scenario: &Scenario, analysis: &Analysis) -> String {
    let mut sections = Vec::new();
    for node in &analysis.nodes {
        let place = if analysis.nodes.len() > 1 { format!("Node {}: ", node.node) } else { String::new() };
        let heading =
            format!("{place}{}, with preemption; times in {}\n", counted(node.cpus, "CPU"), scenario.unit.name());
        sections.push(node.notes.iter().fold(heading, |text, note| text + note + "\n"));
        sections.extend(
            node.tests
                .is_empty()
                .then(|| "No test applies: no task has releases that are at least a `period` apart.\n".into()),
        );
        for test in &node.tests {
            let mut section = format!("{}: {}\n", test.title, verdict(test));
            let _ = test.working.iter().try_for_each(|line| writeln!(section, "  {line}"));
            sections.push(section);
        }
    }
    sections.join("\n")
}

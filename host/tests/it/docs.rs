//! Runs the commands in the docs, and compares what they print.
//!
//! In a `console` block, `$ ` begins a command. It must succeed, unless it ends in `# exit N`. The
//! lines after it are its output, in which `...` stands for any lines, or for the rest of a line.
//! With none, the output is not compared. Each page starts in an empty folder that holds `examples/`.
//! A block after `<!-- file: PATH -->` must equal that file of the repository; one after
//! `<!-- write: PATH -->` is written to the folder.

use std::path::{Path, PathBuf};

use serde_json::Value;

use crate::support::{Desk, root, skipped};

fn matches(expected: &[&str], actual: &[&str]) -> bool {
    match (expected.split_first(), actual.split_first()) {
        (None, _) => actual.is_empty(),
        (Some((&"...", rest)), _) => (0..=actual.len()).any(|skipped| matches(rest, &actual[skipped..])),
        (Some((line, rest)), Some((other, others))) => {
            line.strip_suffix("...").map_or(line == other, |start| other.starts_with(start)) && matches(rest, others)
        }
        (Some(_), None) => false,
    }
}

fn check_session(page: &Path, desk: &Desk, block: &str) {
    for entry in format!("\n{block}").split("\n$ ").skip(1) {
        let (command, expected) = entry.split_once('\n').unwrap_or((entry, ""));
        let code = command.rsplit_once("# exit ").map_or(0, |(_, code)| code.parse().unwrap());
        // A command that is left running writes to a file, so that the next one need not wait for it.
        let redirection = if command.ends_with('&') { ">background.log" } else { "" };
        let done = desk.shell(&format!("exec {redirection} 2>&1\n{command}"));
        let [expected, actual] = [expected, &done.stdout].map(|text| text.trim_end().lines().collect::<Vec<_>>());
        let same = done.code == code && (expected.is_empty() || matches(&expected, &actual));
        assert!(same, "{}: `{command}` exited with {} and printed:\n{}", page.display(), done.code, done.stdout);
    }
}

fn check_page(page: &Path) {
    let (text, desk) = (std::fs::read_to_string(page).unwrap(), Desk::new());
    let parts: Vec<&str> = text.split("```").collect();
    for pair in parts.chunks_exact(2) {
        let (language, block) = pair[1].split_once('\n').unwrap();
        let remark = pair[0].trim_end().strip_suffix(" -->").and_then(|prose| prose.rsplit_once("<!-- "));
        match remark.and_then(|(_, remark)| remark.split_once(": ")) {
            Some(("file", path)) => {
                assert_eq!(block, std::fs::read_to_string(root().join(path)).unwrap(), "{}", page.display())
            }
            Some(("write", path)) => desk.write(path, block).path(path).try_exists().map(drop).unwrap(),
            Some(("needs", probe)) if desk.shell(probe).code != 0 => {
                skipped(&format!("{}: `{probe}` fails", page.display()))
            }
            _ if language == "console" => check_session(page, &desk, block),
            _ => assert!(
                !block.lines().any(|line| line.starts_with("schedbox ")),
                "{}: untested command",
                page.display()
            ),
        }
    }
    for link in parts.iter().step_by(2).flat_map(|prose| prose.split("](").skip(1)) {
        let target = link.split([')', '#']).next().unwrap();
        assert!(target.starts_with("http") || page.with_file_name(target).exists(), "{}: no {target}", page.display());
    }
}

fn pages_in(folder: &str) -> Vec<PathBuf> {
    let entries = std::fs::read_dir(root().join(folder)).unwrap().map(|entry| entry.unwrap().path());
    let pages = entries.map(|path| if folder == "plugins" { path.join("README.md") } else { path });
    pages.filter(|path| path.extension().is_some_and(|ending| ending == "md") && path.exists()).collect()
}

#[test]
fn the_front_pages_and_the_plugins_pages() {
    [pages_in("."), pages_in("plugins")].concat().iter().for_each(|page| check_page(page));
}

#[test]
fn the_manual() {
    pages_in("docs").iter().for_each(|page| check_page(page));
}

fn assert_fields_are_named(value: &Value, page: &str, command: &str) {
    for (name, inner) in value.as_object().into_iter().flatten() {
        assert!(page.contains(&format!("`{name}`")), "`{command}` prints `{name}`, which the page lacks");
        assert_fields_are_named(inner, page, command);
    }
    value.as_array().into_iter().flatten().for_each(|item| assert_fields_are_named(item, page, command));
}

#[test]
fn the_json_page_names_every_field_that_its_commands_print() {
    let (page, desk) = (std::fs::read_to_string(root().join("docs/json.md")).unwrap(), Desk::new());
    for command in page.lines().filter_map(|line| line.strip_prefix("$ schedbox ")) {
        assert_fields_are_named(&desk.run(command).exits(0).json(), &page, command);
    }
}

#[test]
fn the_sandbox_page_lists_every_limit_with_its_default() {
    let page = std::fs::read_to_string(root().join("docs/sandbox.md")).unwrap().replace(',', "");
    for (name, default) in Desk::new().run("plugins --limits --json").json()["limits"].as_object().unwrap() {
        assert!(page.contains(&format!("| `{name}` | {default} |")), "{name}");
    }
}

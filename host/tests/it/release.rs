//! What a release promises: the files in tests/frozen keep working, and the binary carries what it needs.

use std::path::Path;

use serde_json::Value;

use crate::support::{Desk, root};

/// Later releases may add fields, but every field of `old` must keep its value. Fuel depends on how wasmtime counts.
fn assert_kept(old: &Value, new: &Value, place: &str) {
    match old {
        Value::Object(fields) => fields
            .iter()
            .filter(|(key, _)| !key.starts_with("fuel"))
            .for_each(|(key, old)| assert_kept(old, &new[key], &format!("{place}.{key}"))),
        Value::Array(items) => {
            assert_eq!(Some(items.len()), new.as_array().map(Vec::len), "{place}");
            items
                .iter()
                .enumerate()
                .for_each(|(index, old)| assert_kept(old, &new[index], &format!("{place}[{index}]")));
        }
        _ => assert_eq!(old, new, "{place}"),
    }
}

/// Each row as an object, since readers find a column by its name.
fn rows(table: &str) -> Value {
    let mut reader = csv::Reader::from_reader(table.as_bytes());
    let names = reader.headers().unwrap().clone();
    reader.records().map(|row| names.iter().zip(&row.unwrap()).collect::<Value>()).collect()
}

/// Each line of `commands` names a stored result, and the command that made it.
#[test]
fn frozen_plug_ins_and_files_give_their_frozen_results() {
    let desk = Desk::new();
    desk.shell(&format!("cp -r '{}'/tests/frozen/1/* . && ls *.tar.gz | xargs -n 1 tar -xzf", root().display()))
        .exits(0);
    for line in desk.read("commands").lines() {
        let (file, arguments) = line.split_once(": ").unwrap();
        assert_kept(&serde_json::from_str(&desk.read(file)).unwrap(), &desk.run(arguments).exits(0).json(), file);
    }
    let stored: schedbox::RunResult = serde_json::from_str(&desk.read("result.json")).unwrap();
    assert_eq!(stored.jobs.unwrap().len() as u64, stored.summary.released);
    for source in ["", "--merge --from shard-1-of-1.jsonl"] {
        desk.run(&format!("sweep experiment.toml -o swept {source}")).exits(0);
        assert_kept(&rows(&desk.read("runs.csv")), &rows(&desk.read("swept/runs.csv")), "runs.csv");
        std::fs::remove_dir_all(desk.path("swept")).unwrap();
    }
}

#[test]
fn the_binary_carries_its_examples_completions_and_manual() {
    let desk = Desk::new();
    desk.run("examples").exits(0).prints("thesis/overload.toml");
    assert_eq!(desk.run("examples three-tasks").exits(0).stdout, desk.read("examples/three-tasks.toml"));
    desk.run("examples -o copy").exits(0);
    desk.run("grade copy/assignments/edf.toml edf --json").exits(0);
    desk.write("copy/tasks.csv", "mine").run("examples -o copy").exits(2).complains("would be lost");
    desk.shell("schedbox completions bash > c.sh && . ./c.sh && complete -p schedbox").exits(0);
    desk.run("man").exits(0).prints(".TH schedbox 1");
    desk.run("man -o man").exits(0);
    let page = desk.read("man/schedbox-net-sim.1");
    assert!(page.contains("Mahimahi") && page.contains(env!("CARGO_PKG_VERSION")) && !page.contains("\\-\\-version"));
}

/// A module may use those before it in this list, and no others.
const LAYERS: [&[&str]; 8] = [
    &["error", "text", "time", "rate", "output", "input", "intervals"],
    &["scenario"],
    &["kernel"],
    &["sandbox", "referee", "offline"],
    &["sim", "live", "net"],
    &["report", "author"],
    &["grade", "sweep"],
    &["cli"],
];

/// `a` of `a::b`, or `a` and `c` of `{a::b, c}`.
fn first_names(path: &str) -> Vec<&str> {
    let paths = path.strip_prefix('{').map_or(vec![path], |list| list.split(", ").collect());
    paths.iter().map(|path| path.split(|c: char| !c.is_alphanumeric()).next().unwrap()).collect()
}

fn check_imports(path: &Path, module: &str) {
    if path.is_dir() {
        return path.read_dir().unwrap().for_each(|entry| check_imports(&entry.unwrap().path(), module));
    }
    let layer = |module: &str| {
        LAYERS
            .iter()
            .position(|layer| layer.contains(&module))
            .unwrap_or_else(|| panic!("{}: `crate::{module}` has no layer", path.display()))
    };
    let text = std::fs::read_to_string(path).unwrap();
    let code = if path.ends_with("tests.rs") { "" } else { text.split("#[cfg(test)]\nmod tests {").next().unwrap() };
    for line in code.lines().filter(|line| !line.trim_start().starts_with("//")) {
        for used in line.split("crate::").skip(1).flat_map(first_names) {
            assert!(layer(used) <= layer(module), "{} uses {used}", path.display());
        }
        assert!(module == "sandbox" || !line.contains("wasmtime::"), "{} uses wasmtime", path.display());
        assert!(
            module != "kernel" || !["std::fs", "std::io", "Instant"].iter().any(|word| line.contains(word)),
            "{}: {line}",
            path.display()
        );
    }
}

#[test]
fn imports_point_one_way() {
    for path in root().join("host/src").read_dir().unwrap().map(|entry| entry.unwrap().path()) {
        match path.file_stem().unwrap().to_str().unwrap() {
            "lib" | "main" => {}
            module => check_imports(&path, module),
        }
    }
}

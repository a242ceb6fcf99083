//! The imports of `host/src`, held against the table of modules in ARCHITECTURE.md.

use std::collections::{BTreeMap, BTreeSet};
use std::path::{Path, PathBuf};

use crate::support::root;

/// Modules that must have no clock and do no I/O, and what would give that away.
const PURE: [&str; 4] = ["trace", "kernel", "rate_kernel", "net/shaper.rs"];
const IMPURE: [&str; 9] = ["fs", "io", "net", "process", "thread", "env", "time", "os", "sync::mpsc"];

fn quoted_names(cell: &str) -> Vec<String> {
    cell.split('`').skip(1).step_by(2).map(String::from).collect()
}

/// For each module, the modules that it may import. All may import those of the table's first row.
fn allowed_imports() -> BTreeMap<String, BTreeSet<String>> {
    let page = std::fs::read_to_string(root().join("ARCHITECTURE.md")).unwrap();
    let rows = page.split_once("| Module | Job | May import |").unwrap().1.lines().skip(2);
    let mut allowed: BTreeMap<String, BTreeSet<String>> = BTreeMap::new();
    let mut basics = None;
    for row in rows.take_while(|line| line.starts_with('|')) {
        let cells: Vec<&str> = row.split('|').collect();
        let basics = basics.get_or_insert_with(|| quoted_names(cells[1]));
        let imports = if cells[3].trim() == "All" { allowed.keys().cloned().collect() } else { quoted_names(cells[3]) };
        assert!(imports.iter().all(|name| allowed.contains_key(name)), "this row names a later one: {row}");
        for module in quoted_names(cells[1]) {
            allowed.insert(module.clone(), imports.iter().chain(&*basics).chain([&module]).cloned().collect());
        }
    }
    allowed
}

/// The paths that follow `prefix` in `code`, with groups spelled out: `a::{b, c::d}` gives `b` and `c::d` for `a::`.
fn paths_after(code: &str, prefix: &str) -> Vec<String> {
    let is_in_a_path = |character: char| character.is_alphanumeric() || "_:*".contains(character);
    let mut paths = Vec::new();
    for (start, _) in code.match_indices(prefix).filter(|(start, _)| !code[..*start].ends_with(is_in_a_path)) {
        let (mut groups, mut path) = (Vec::<String>::new(), String::new());
        for character in code[start + prefix.len()..].chars() {
            match character {
                _ if is_in_a_path(character) => path.push(character),
                '{' if path.is_empty() || path.ends_with("::") => groups.push(std::mem::take(&mut path)),
                _ => {
                    if !path.is_empty() {
                        paths.push(groups.concat() + &std::mem::take(&mut path));
                    }
                    if character == '}' {
                        groups.pop();
                    }
                    if groups.is_empty() {
                        break;
                    }
                }
            }
        }
    }
    paths
}

/// What a file takes from the crate's root. `depth` is how many `super::` lead there from the file.
fn imported_modules(code: &str, depth: usize) -> BTreeSet<String> {
    let through_super = paths_after(code, "super::")
        .into_iter()
        .filter_map(|path| path.strip_prefix(&"super::".repeat(depth - 1)).map(String::from));
    let paths = paths_after(code, "crate::").into_iter().chain(through_super);
    paths.map(|path| path.split("::").next().unwrap().to_owned()).collect()
}

/// Each source file's path within `host/src`, and its code without comments and tests.
fn sources() -> Vec<(PathBuf, String)> {
    let top = root().join("host/src");
    let (mut open, mut files) = (vec![top.clone()], Vec::new());
    while let Some(path) = open.pop() {
        if path.is_dir() {
            open.extend(path.read_dir().unwrap().map(|entry| entry.unwrap().path()));
        } else if !["tests.rs", "src/lib.rs", "src/main.rs"].iter().any(|name| path.ends_with(name)) {
            let text = std::fs::read_to_string(&path).unwrap();
            let lines = text.lines().take_while(|line| *line != "mod tests {");
            let code: Vec<&str> = lines.filter(|line| !line.trim_start().starts_with("//")).collect();
            files.push((path.strip_prefix(&top).unwrap().to_owned(), code.join("\n")));
        }
    }
    files
}

fn module_of(path: &Path) -> &str {
    path.iter().next().unwrap().to_str().unwrap().trim_end_matches(".rs")
}

#[test]
fn every_import_is_one_that_the_architecture_allows() {
    let allowed = allowed_imports();
    let mut forbidden = Vec::new();
    for (path, code) in sources() {
        let depth = path.iter().count() - usize::from(path.ends_with("mod.rs"));
        let own = allowed.get(module_of(&path)).unwrap_or_else(|| panic!("{} is not in the table", path.display()));
        let imported = imported_modules(&code, depth);
        forbidden.extend(imported.difference(own).map(|module| format!("{} uses {module}", path.display())));
    }
    assert_eq!(forbidden, [""; 0]);
    let neighbours = ["sim", "live", "net"];
    for (one, other) in neighbours.into_iter().flat_map(|one| neighbours.map(|other| (one, other))) {
        assert!(one == other || !allowed[one].contains(other), "{one} must not know {other}");
    }
    assert!(!allowed["referee"].contains("kernel"));
}

#[test]
fn only_the_sandbox_knows_wasmtime_and_the_kernels_do_no_io() {
    for (path, code) in sources() {
        let uses = |prefix: &str| !paths_after(&code, prefix).is_empty();
        assert!(module_of(&path) == "sandbox" || !uses("wasmtime::"), "{} uses wasmtime", path.display());
        if PURE.iter().any(|pure| path.starts_with(pure) || module_of(&path) == *pure) {
            let is_impure = |used: &&String| IMPURE.iter().any(|impure| used.starts_with(impure));
            assert_eq!(paths_after(&code, "std::").iter().find(is_impure), None, "{}", path.display());
            assert!(!["nix::", "libc::", "tokio::", "crate::input", "crate::output"].into_iter().any(uses));
        }
    }
}

#[test]
fn imports_are_seen_however_they_are_written() {
    let code = "use crate::{\n    a::{x, y},\n    b,\n};\nuse super::{super::c::z, own};\nuse super::super::d;
        fn f() -> crate::e::T { crate::Reexported::new(pub(crate)) }";
    assert_eq!(Vec::from_iter(imported_modules(code, 2)), ["Reexported", "a", "b", "c", "d", "e"]);
}

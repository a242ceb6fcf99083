//! Finding the files to grade. Nothing here builds anything.

use std::collections::HashSet;
use std::path::{Path, PathBuf};
use std::sync::Arc;

use crate::error::{Error, Result};
use crate::sandbox::{Plugin, Sandbox, Script, is_built_in};

const MAX_DEPTH: usize = 6;
const MAX_SCRIPT_BYTES: u64 = 8 << 20;
const GENERATED_FOLDERS: [&str; 5] = ["site-packages", "build", "target", "node_modules", "__MACOSX"];

pub(crate) struct Submission {
    /// The file's path within the folder that was named, without its ending.
    pub name: String,
    /// A file, or a built-in's name.
    pub path: PathBuf,
    /// A folder name for its feedback that is safe on any system and differs from all others.
    pub slug: String,
    /// The real paths of all submissions. A script may import none of them, so it cannot read a classmate's work.
    class: Arc<HashSet<PathBuf>>,
}

/// What a submission's files hold.
pub(super) enum Content {
    Wasm(Vec<u8>),
    Script(Script),
}

impl Content {
    /// Bytes that differ whenever the content does.
    pub fn identity(&self) -> Vec<u8> {
        match self {
            Content::Wasm(wasm) => wasm.clone(),
            Content::Script(script) => script.digest().into(),
        }
    }
}

impl Submission {
    /// In the order given, and within a folder by name.
    pub fn find(arguments: &[PathBuf]) -> Result<Vec<Submission>> {
        let mut found: Vec<(String, PathBuf)> = Vec::new();
        for argument in arguments {
            if argument.is_dir() && !is_built_in(argument) {
                let files = plugin_files(argument, 0)?;
                if files.is_empty() {
                    return Err(Error::input("it holds no .wasm file and no Python scheduler; `grade` never builds")
                        .at(argument.display()));
                }
                let name = |file: &Path| {
                    let inside = file.strip_prefix(argument).unwrap_or(file).with_extension("");
                    // A project's script goes by the project's name, as its built file does.
                    let project =
                        Script::project_of(file).and_then(|folder| Some(inside.with_file_name(folder.file_name()?)));
                    project.unwrap_or(inside).to_string_lossy().replace('\\', "/")
                };
                found.extend(files.into_iter().map(|file| (name(&file), file)));
            } else if is_built_in(argument) || argument.symlink_metadata().is_ok() {
                found.push((argument.file_stem().unwrap_or_default().to_string_lossy().into(), argument.clone()));
            } else {
                return Err(Error::input("there is no such file, folder or built-in plug-in").at(argument.display()));
            }
        }
        let all_names: Vec<String> = found.iter().map(|(name, _)| name.clone()).collect();
        let class = Arc::new(HashSet::from_iter(found.iter().filter_map(|(_, path)| path.canonicalize().ok())));
        let mut slugs = HashSet::new();
        let submissions = found.into_iter().map(|(name, path)| {
            let is_shared = all_names.iter().filter(|other| **other == name).count() > 1;
            let name = if is_shared { path.with_extension("").to_string_lossy().into() } else { name };
            let safe = name
                .chars()
                .take(60)
                .map(|character| if character.is_alphanumeric() || character == '-' { character } else { '_' });
            let mut slug: String = safe.collect();
            while slug.is_empty() || !slugs.insert(slug.to_lowercase()) {
                slug = format!("{slug}_{}", slugs.len());
            }
            Submission { name, path, slug, class: class.clone() }
        });
        Ok(submissions.collect())
    }

    /// What lies in the named folders and gave no submission: perhaps a student who handed in source.
    pub fn passed_over(arguments: &[PathBuf], found: &[Submission]) -> Vec<String> {
        let entries = arguments
            .iter()
            .filter(|folder| Script::main_file(folder).is_none())
            .filter_map(|folder| folder.read_dir().ok())
            .flatten()
            .flatten();
        let gave_one = |path: &Path| {
            found.iter().any(|one| one.path.starts_with(path) || one.path.with_extension("") == path.with_extension(""))
        };
        let others =
            entries.filter(|entry| !entry.file_name().to_string_lossy().starts_with('.') && !gave_one(&entry.path()));
        let mut names: Vec<String> = others.map(|entry| entry.path().to_string_lossy().into()).collect();
        names.sort();
        names
    }

    pub(super) fn content(&self, sandbox: &Sandbox) -> Result<Content> {
        match Script::main_file(&self.path).filter(|_| !is_built_in(&self.path)) {
            Some(main) => Script::read(&main, &|module| self.class.contains(module)).map(Content::Script),
            None => sandbox.content(&self.path).map(Content::Wasm),
        }
    }

    pub(super) fn load(&self, content: Content, sandbox: &Sandbox) -> Result<Plugin> {
        match content {
            Content::Wasm(_) => sandbox.load(&self.path),
            Content::Script(script) => sandbox.load_script(&self.path, script),
        }?
        .into_scheduler()
    }
}

/// The `.wasm` files below a folder, and the Python schedulers that have no such file.
fn plugin_files(folder: &Path, depth: usize) -> Result<Vec<PathBuf>> {
    let entries = std::fs::read_dir(folder).map_err(|cause| Error::file(folder, "list it", cause))?;
    let mut entries: Vec<_> =
        entries.flatten().filter(|entry| !entry.file_name().to_string_lossy().starts_with('.')).collect();
    entries.sort_by_key(std::fs::DirEntry::file_name);
    let project_main = Script::main_file(folder);
    let (mut files, mut scripts) = (Vec::new(), Vec::new());
    for entry in entries {
        let (path, kind) = (entry.path(), entry.file_type().ok());
        if kind.is_some_and(|kind| kind.is_dir()) {
            if depth < MAX_DEPTH && !GENERATED_FOLDERS.iter().any(|name| path.ends_with(name)) {
                files.extend(plugin_files(&path, depth + 1)?);
            }
        } else if is_wasm(&path) {
            files.push(path);
        } else if kind.is_some_and(|kind| kind.is_file()) && Script::main_file(&path).is_some() {
            // A link is passed over, because an error would quote the file that it leads to.
            scripts.push(path);
        }
    }
    if let Some(main) = project_main {
        files.retain(|file| is_wasm(file));
        return Ok(if files.is_empty() && scripts.contains(&main) { vec![main] } else { files });
    }
    let is_built =
        |script: &Path| files.iter().any(|file| is_wasm(file) && (depth > 0 || *file == script.with_extension("wasm")));
    scripts.retain(|script| !is_built(script) && mentions_a_scheduler(script));
    if depth > 0 {
        // Within one student's folder, a file that another imports is a module of that submission.
        let read = scripts.iter().filter_map(|main| Script::read(main, &|_| false).ok());
        let modules: HashSet<PathBuf> = read.flat_map(|script| script.paths().skip(1).collect::<Vec<_>>()).collect();
        let is_module = |file: &PathBuf| file.canonicalize().is_ok_and(|real| modules.contains(&real));
        scripts.retain(|file| !is_module(file));
        files.retain(|file| !is_module(file));
    }
    files.extend(scripts);
    files.sort();
    Ok(files)
}

fn is_wasm(path: &Path) -> bool {
    path.extension().is_some_and(|ending| ending.eq_ignore_ascii_case("wasm"))
}

/// Tells a scheduler from a helper module or a script that plots. A file that cannot be read gets a row that says so.
fn mentions_a_scheduler(script: &Path) -> bool {
    let mentions = |source: Vec<u8>| {
        ["Scheduler", "task_arrival"].iter().any(|word| String::from_utf8_lossy(&source).contains(word))
    };
    crate::input::read_limited(script, MAX_SCRIPT_BYTES).map_or(true, mentions)
}

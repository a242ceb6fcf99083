//! Finding the files to grade. Nothing here builds anything.

use std::collections::HashSet;
use std::path::{Path, PathBuf};

use crate::error::{Error, Result};
use crate::sandbox::{Plugin, Sandbox, is_built_in};

const MAX_DEPTH: usize = 6;
const GENERATED_FOLDERS: [&str; 4] = ["build", "target", "node_modules", "__MACOSX"];

pub(crate) struct Submission {
    /// The file's path within the folder that was named, without `.wasm`.
    pub name: String,
    /// A file, or a built-in's name.
    pub path: PathBuf,
    /// A folder name for its feedback that is safe on any system and differs from all others.
    pub slug: String,
}

impl Submission {
    /// In the order given, and within a folder by name.
    pub fn find(arguments: &[PathBuf]) -> Result<Vec<Submission>> {
        let mut found: Vec<(String, PathBuf)> = Vec::new();
        for argument in arguments {
            if argument.is_dir() && !is_built_in(argument) {
                let files = wasm_files(argument, MAX_DEPTH)?;
                if files.is_empty() {
                    return Err(Error::input("it holds no .wasm file; `grade` never builds").at(argument.display()));
                }
                let name = |file: &Path| {
                    file.strip_prefix(argument).unwrap_or(file).with_extension("").to_string_lossy().replace('\\', "/")
                };
                found.extend(files.into_iter().map(|file| (name(&file), file)));
            } else if is_built_in(argument) || argument.symlink_metadata().is_ok() {
                found.push((argument.file_stem().unwrap_or_default().to_string_lossy().into(), argument.clone()));
            } else {
                return Err(Error::input("there is no such file, folder or built-in plug-in").at(argument.display()));
            }
        }
        let all_names: Vec<String> = found.iter().map(|(name, _)| name.clone()).collect();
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
            Submission { name, path, slug }
        });
        Ok(submissions.collect())
    }

    /// What lies in the named folders and gave no submission: perhaps a student who handed in source.
    pub fn passed_over(arguments: &[PathBuf], found: &[Submission]) -> Vec<String> {
        let entries = arguments.iter().filter_map(|folder| folder.read_dir().ok()).flatten().flatten();
        let gave_one = |path: &Path| {
            found.iter().any(|one| one.path.starts_with(path) || one.path.with_extension("") == path.with_extension(""))
        };
        let others =
            entries.filter(|entry| !entry.file_name().to_string_lossy().starts_with('.') && !gave_one(&entry.path()));
        let mut names: Vec<String> = others.map(|entry| entry.path().to_string_lossy().into()).collect();
        names.sort();
        names
    }

    pub(super) fn content(&self, sandbox: &Sandbox) -> Result<Vec<u8>> {
        sandbox.content(&self.path)
    }

    pub(super) fn load(&self, sandbox: &Sandbox) -> Result<Plugin> {
        sandbox.load(&self.path)?.into_scheduler()
    }
}

fn wasm_files(folder: &Path, depth: usize) -> Result<Vec<PathBuf>> {
    let entries = std::fs::read_dir(folder).map_err(|cause| Error::file(folder, "list it", cause))?;
    let mut entries: Vec<_> = entries.flatten().collect();
    entries.sort_by_key(std::fs::DirEntry::file_name);
    let mut files = Vec::new();
    for entry in entries.iter().filter(|entry| !entry.file_name().to_string_lossy().starts_with('.')) {
        let path = entry.path();
        let is_folder = entry.file_type().is_ok_and(|kind| kind.is_dir());
        if is_folder && depth > 0 && !GENERATED_FOLDERS.iter().any(|name| path.ends_with(name)) {
            files.extend(wasm_files(&path, depth - 1)?);
        } else if !is_folder && path.extension().is_some_and(|ending| ending.eq_ignore_ascii_case("wasm")) {
            files.push(path);
        }
    }
    Ok(files)
}

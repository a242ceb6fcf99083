//! Which files a build reads, and whether they have changed. File times cannot tell: a file that is
//! moved or unpacked into a project keeps its own.

use std::fs;
use std::path::{Path, PathBuf};

use sha2::{Digest, Sha256};

/// Files with other endings cannot change what is built.
const ENDINGS: [&str; 10] = ["rs", "c", "h", "py", "js", "mjs", "wit", "toml", "json", "lock"];
const GENERATED_FOLDERS: [&str; 5] = ["build", "target", "node_modules", "__pycache__", "venv"];
/// The one source that a build itself may write.
pub(super) const CARGO_LOCK: &str = "Cargo.lock";

pub(super) fn has_ending(path: &Path, endings: &[&str]) -> bool {
    endings.iter().any(|ending| path.extension().is_some_and(|has| has == *ending))
}

/// The source files under a folder, sorted. Links to folders are not followed.
pub(super) fn list(folder: &Path) -> Vec<PathBuf> {
    let mut found = Vec::new();
    for entry in fs::read_dir(folder).into_iter().flatten().flatten() {
        let name = entry.file_name().to_string_lossy().into_owned();
        if name.starts_with('.') || GENERATED_FOLDERS.contains(&name.as_str()) {
            continue;
        }
        if entry.file_type().is_ok_and(|kind| kind.is_dir()) {
            found.extend(list(&entry.path()));
        } else if has_ending(&entry.path(), &ENDINGS) {
            found.push(entry.path());
        }
    }
    found.sort();
    found
}

/// Of the names and contents of the sources, without the sample scenario and [`CARGO_LOCK`].
pub(super) fn digest(folder: &Path) -> String {
    let mut digest = Sha256::new();
    for path in list(folder).iter().filter(|path| !path.ends_with("scenario.toml") && !path.ends_with(CARGO_LOCK)) {
        digest.update(path.strip_prefix(folder).unwrap_or(path).as_os_str().as_encoded_bytes());
        digest.update(Sha256::digest(fs::read(path).unwrap_or_default()));
    }
    crate::text::hexadecimal(&digest.finalize())
}

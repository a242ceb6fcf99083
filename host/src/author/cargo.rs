//! Building a Rust project, in a target folder that other projects may share.
//!
//! Cargo knows a workspace's package by its name and its place in the workspace, and judges changes by file times
//! (rust-lang/cargo#12516). Left alone, it would answer one student's `mine` with another's. So builds take turns,
//! and each first discards what the folder holds of other sources under its own packages' names.

use std::fs;
use std::path::{Path, PathBuf};

use serde::Deserialize;

use super::build::take_turn;
use super::rust_route::{DEBIAN_PACKAGES, Route, TARGET};
use super::{Project, sources};
use crate::error::{Error, Result};
use crate::output::write_file;

#[derive(Deserialize)]
struct Workspace {
    packages: Vec<Package>,
}

#[derive(Deserialize)]
struct Package {
    name: String,
    manifest_path: PathBuf,
}

impl Project {
    /// Returns the core module.
    pub(super) fn build_rust(&self) -> Result<Vec<u8>> {
        let shared = std::env::var_os("CARGO_TARGET_DIR").and_then(|folder| std::path::absolute(folder).ok());
        let target = shared.unwrap_or_else(|| self.folder.join("target"));
        let route = Route::find(&target).ok_or_else(|| {
            let commands = format!(
                "rustup target add {TARGET}\nor, on Debian where rustup cannot download,\n    \
                 sudo apt-get install --no-install-recommends {}",
                DEBIAN_PACKAGES.join(" ")
            );
            self.missing("Rust's WebAssembly target", &commands)
        })?;
        let records = route.folder.with_extension("sources");
        let _turn = take_turn(&records)?;
        self.discard_other_builds(&route, &records)?;

        let messages = self.run(route.build().arg("--message-format=json-render-diagnostics"))?;
        let messages = messages.lines().filter_map(|line| serde_json::from_str::<serde_json::Value>(line).ok());
        let files = messages.filter_map(|message| message["filenames"].as_array().cloned()).flatten();
        let mut files = files.filter_map(|file| file.as_str().map(PathBuf::from));
        let wasm = files.rfind(|file| sources::has_ending(file, &["wasm"])).ok_or_else(|| {
            self.error("cargo built no .wasm file; Cargo.toml needs `crate-type = [\"cdylib\"]` under [lib]")
        })?;
        fs::read(&wasm).map_err(|cause| Error::file(&wasm, "read it", cause))
    }

    /// `records` has a file for each package name, which says from which sources the route last built it.
    fn discard_other_builds(&self, route: &Route, records: &Path) -> Result<()> {
        let workspace = self.run(route.cargo().args(["metadata", "--no-deps", "--format-version=1"]))?;
        let workspace: Workspace = serde_json::from_str(&workspace)
            .map_err(|cause| self.error(format!("`cargo metadata` gave an answer that cannot be read: {cause}")))?;
        for package in workspace.packages {
            let folder = package.manifest_path.parent().unwrap_or(&self.folder);
            let origin = format!("{}\n{}\n", folder.display(), sources::digest(folder));
            let record = records.join(format!("{}.txt", package.name));
            if fs::read_to_string(&record).is_ok_and(|recorded| recorded == origin) {
                continue;
            }
            if route.folder.exists() {
                self.run(route.for_wasm("clean").args(["--quiet", "--package", &package.name]))?;
            }
            write_file(&record, origin)?;
        }
        Ok(())
    }
}

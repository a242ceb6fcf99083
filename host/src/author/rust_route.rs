//! How Rust is built for WebAssembly on this machine. `schedbox build` and `cargo xtask` both use this file.
//!
//! Most machines have the target from rustup. Where rustup cannot download it, Debian's Rust builds
//! the standard library from its own sources, and rustup's toolchain lends only its linker.

use std::path::{Path, PathBuf};
use std::process::Command;

pub(crate) const TARGET: &str = "wasm32-unknown-unknown";
pub(crate) const DEBIAN_PACKAGES: [&str; 3] = ["rustc-web", "cargo-web", "rust-web-src"];

const DEBIAN_RUSTC: &str = "/usr/bin/rustc";
const DEBIAN_CARGO: &str = "/usr/bin/cargo";

fn ask(rustc: &str, arguments: &[&str]) -> Option<PathBuf> {
    let output = Command::new(rustc).args(arguments).output().ok().filter(|output| output.status.success())?;
    Some(String::from_utf8_lossy(&output.stdout).trim().into())
}

fn linker() -> Option<PathBuf> {
    let rustups =
        ask("rustc", &["--print", "target-libdir"]).map(|folder| folder.with_file_name("bin").join("rust-lld"));
    rustups
        .into_iter()
        .chain(["/usr/bin/rust-lld", "/usr/bin/wasm-ld"].map(PathBuf::from))
        .find(|linker| linker.exists())
}

/// A cargo that can build for WebAssembly.
pub(crate) struct Route {
    /// Where it builds. Each route has its own folder.
    pub folder: PathBuf,
    /// Set if this is Debian's Rust.
    lent_linker: Option<PathBuf>,
}

impl Route {
    /// Whichever works, building under `target`.
    pub fn find(target: &Path) -> Option<Route> {
        if ask("rustc", &["--print", "target-libdir", "--target", TARGET]).is_some_and(|folder| folder.is_dir()) {
            return Some(Route { folder: target.join("wasm"), lent_linker: None });
        }
        let sources = ask(DEBIAN_RUSTC, &["--print", "sysroot"])?.join("lib/rustlib/src/rust/library");
        let linker = linker().filter(|_| sources.is_dir() && Path::new(DEBIAN_CARGO).exists())?;
        Some(Route { folder: target.join("wasm-with-std"), lent_linker: Some(linker) })
    }

    pub fn cargo(&self) -> Command {
        let mut command = Command::new(if self.lent_linker.is_some() { DEBIAN_CARGO } else { "cargo" });
        // A user's `build.build-dir` would move cargo's record of what is up to date out of the folder.
        command.env("CARGO_BUILD_BUILD_DIR", &self.folder);
        if let Some(linker) = &self.lent_linker {
            command.env("RUSTC", DEBIAN_RUSTC).env("RUSTC_BOOTSTRAP", "1");
            command.env("CARGO_TARGET_WASM32_UNKNOWN_UNKNOWN_LINKER", linker);
        }
        command
    }

    /// A subcommand of cargo, aimed at the release build for WebAssembly.
    pub fn for_wasm(&self, subcommand: &str) -> Command {
        let mut command = self.cargo();
        command.args([subcommand, "--release", "--target", TARGET, "--target-dir"]).arg(&self.folder);
        command
    }

    pub fn build(&self) -> Command {
        let mut command = self.for_wasm("build");
        if self.lent_linker.is_some() {
            command.arg("-Zbuild-std=std,panic_abort");
        }
        command
    }
}

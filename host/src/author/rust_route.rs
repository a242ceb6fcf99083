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

/// `cargo build --release` for WebAssembly, by whichever route works. Each route has its own folder under `target`.
pub(crate) fn cargo_build(target: &Path) -> Option<Command> {
    let build = |cargo: &str, folder: &str| {
        let mut command = Command::new(cargo);
        command.args(["build", "--release", "--target", TARGET, "--target-dir"]).arg(target.join(folder));
        command
    };
    if ask("rustc", &["--print", "target-libdir", "--target", TARGET]).is_some_and(|folder| folder.is_dir()) {
        return Some(build("cargo", "wasm"));
    }
    let sources = ask(DEBIAN_RUSTC, &["--print", "sysroot"])?.join("lib/rustlib/src/rust/library");
    let linker = linker().filter(|_| sources.is_dir() && Path::new(DEBIAN_CARGO).exists())?;
    let mut command = build(DEBIAN_CARGO, "wasm-with-std");
    command.arg("-Zbuild-std=std,panic_abort").env("RUSTC", DEBIAN_RUSTC).env("RUSTC_BOOTSTRAP", "1");
    command.env("CARGO_TARGET_WASM32_UNKNOWN_UNKNOWN_LINKER", linker);
    Some(command)
}

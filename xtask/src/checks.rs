//! `cargo xtask test`.

use anyhow::Result;

use crate::shell::{Run, command, tools};
use crate::{guests, install};

/// The guests' own tests and lints run natively, in a folder of their own.
const GUESTS: &str = "--manifest-path plugins/Cargo.toml --target-dir target/plugins --locked";

/// These belong to no workspace, and compile only once a `wit/` folder is copied in.
const EXAMPLE_PROJECTS: [&str; 2] =
    ["examples/plugins/cargo-component/src/lib.rs", "examples/plugins/plain-wit-bindgen/src/lib.rs"];

/// With a filter, only the matching tests of the host run, and no lints.
pub fn test(filter: &[String]) -> Result<()> {
    install::everything()?;
    guests::build()?;
    if filter.is_empty() {
        lint()?;
        command(&format!("cargo test {GUESTS} --package intervals --package overload")).run()?;
    }
    command("cargo test --locked --no-fail-fast --").args(filter).run()
}

fn lint() -> Result<()> {
    for manifest in ["Cargo.toml", "plugins/Cargo.toml"] {
        command("cargo fmt --all --check --manifest-path").arg(manifest).run()?;
    }
    command("rustfmt --check --edition 2024").args(EXAMPLE_PROJECTS).run()?;
    command("cargo clippy --locked --all-targets --all-features -- --deny warnings").run()?;
    command(&format!("cargo clippy {GUESTS} --all-targets --workspace -- --deny warnings")).run()?;
    command("ruff check --cache-dir target/ruff").run()?;
    command("ruff format --check --cache-dir target/ruff").run()?;
    command("mypy").run()?;
    command("eslint --max-warnings 0 .").env("NODE_PATH", tools().join("node/node_modules")).run()?;
    command("tsc --project tsconfig.json").run()
}

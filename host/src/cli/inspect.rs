//! `schedbox inspect`.

use std::path::PathBuf;

use clap::Args;
use serde_json::{Value, json};

use super::options::SandboxOptions;
use super::plugins::{parameter_lines, parameters};
use super::{Status, console};
use crate::error::{Error, ErrorKind, Result};
use crate::sandbox::{Contract, Description};
use crate::text::shortened;

#[derive(Args)]
pub(super) struct Inspect {
    /// A built-in plug-in, a .wasm file or a project folder
    plugin: PathBuf,
    /// Print the findings as JSON
    #[arg(long)]
    json: bool,
    #[command(flatten)]
    sandbox: SandboxOptions,
}

impl Inspect {
    pub fn execute(self) -> Result<Status> {
        let sandbox = self.sandbox.sandbox()?;
        let file = super::author::built(&self.plugin)?;
        let (contract, bytes) = sandbox.examine(&file)?;
        let described = sandbox.load(&file).map(|plugin| plugin.describe());
        let description = described.as_ref().ok().and_then(|described| described.as_ref().ok());
        let problem = match &described {
            Ok(Ok(description)) => description.unmet_need(),
            Ok(Err(fault)) => Some(fault.to_string()),
            Err(error) => Some(error.message().into()),
        };
        let world = contract
            .claimed_world()
            .map(|(world, _)| if contract.steals() { "cluster-scheduler" } else { world.name() });
        if self.json {
            let names = |interfaces: &[crate::sandbox::Interface]| -> Value {
                interfaces
                    .iter()
                    .map(|interface| json!({"name": interface.name, "functions": interface.functions}))
                    .collect()
            };
            console::print_json(&json!({
                "format": 1, "size_bytes": bytes, "world": world, "version": contract.version(),
                "imports": names(&contract.imports), "exports": names(&contract.exports),
                "summary": description.map(|description| &description.summary),
                "parameters": description.map(parameters), "needs": description.map(|description| &description.needs),
                "error": problem,
            }))?;
        } else {
            console::print(overview(&contract, world, bytes, description))?;
        }
        match (described, problem) {
            (Ok(Err(fault)), _) => Ok(console::fault(&fault)),
            (_, Some(problem)) => Err(Error::new(ErrorKind::NotAPlugin, problem).at(self.plugin.display())),
            (_, None) => Ok(Status::Finished),
        }
    }
}

fn overview(contract: &Contract, world: Option<&str>, bytes: usize, description: Option<&Description>) -> String {
    const INDENT: usize = 12;
    let mut text = String::new();
    let mut field = |name: &str, value: &str| text.push_str(&format!("{name:INDENT$}{}\n", shortened(value, 300)));
    field("world", world.unwrap_or("none of ours"));
    field("version", contract.version().unwrap_or("-"));
    field("size", &format!("{bytes} bytes"));
    let (wasi, others): (Vec<_>, Vec<_>) = contract.imports.iter().partition(|import| import.name.starts_with("wasi:"));
    for (heading, interfaces) in [("exports", contract.exports.iter().collect()), ("imports", others)] {
        let callable = interfaces.into_iter().filter(|interface| !interface.functions.is_empty() || world.is_none());
        for (index, interface) in callable.take(50).enumerate() {
            field(
                if index == 0 { heading } else { "" },
                &format!("{}: {}", interface.name, interface.functions.join(", ")),
            );
        }
    }
    if !wasi.is_empty() {
        field(
            "wasi",
            &format!("{} interfaces, closed: only output, the virtual clock and seeded randomness work", wasi.len()),
        );
    }
    if let Some(description) = description {
        field("summary", if description.summary.is_empty() { "-" } else { &description.summary });
        field("needs", &if description.needs.is_empty() { "nothing".into() } else { description.needs.join(", ") });
        field("parameters", &description.parameters.len().to_string());
        text.push_str(&parameter_lines(description, INDENT - 2));
    }
    text
}

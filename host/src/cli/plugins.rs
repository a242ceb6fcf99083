//! `schedbox plugins`.

use std::fmt::Write;

use clap::Args;
use serde_json::{Value, json};

use super::{Status, console};
use crate::error::Result;
use crate::report::table::Table;
use crate::sandbox::{BUILT_IN, Description, Limits, Sandbox};
use crate::text::{shortened, width};

#[derive(Args)]
pub(super) struct Plugins {
    /// List the limits of the sandbox instead
    #[arg(long)]
    limits: bool,
    /// Print the list as JSON
    #[arg(long)]
    json: bool,
}

impl Plugins {
    pub fn execute(self) -> Result<Status> {
        if self.limits {
            return self.list_limits().map(|()| Status::Finished);
        }
        let sandbox = Sandbox::new(Limits::default())?;
        let name_columns = BUILT_IN.iter().map(|(name, _)| width(name)).max().unwrap_or(0) + 2;
        let (mut text, mut entries, mut last_world) = (String::new(), Vec::new(), "");
        for (name, _) in BUILT_IN {
            let plugin = sandbox.load(name)?;
            let description = match plugin.describe() {
                Ok(description) => description,
                Err(fault) => return Ok(console::fault(&fault)),
            };
            let world = plugin.contract().claimed_world().map_or("", |(world, _)| world.name());
            if std::mem::replace(&mut last_world, world) != world {
                let _ =
                    writeln!(text, "{}Built in, for the `{world}` world:\n", if text.is_empty() { "" } else { "\n" });
            }
            let _ = write!(
                text,
                "{name:name_columns$}{}\n{}",
                description.summary,
                parameter_lines(&description, name_columns)
            );
            entries.push(json!({"name": name, "world": world, "summary": description.summary, "parameters": parameters(&description)}));
        }
        if self.json {
            console::print_json(&json!({"format": 1, "plugins": entries}))?
        } else {
            console::print(text)?
        }
        Ok(Status::Finished)
    }

    fn list_limits(&self) -> Result<()> {
        let mut limits = Limits::default();
        let limits = limits.named();
        if self.json {
            let limits: serde_json::Map<_, _> = limits.into_iter().map(|(name, value)| (name, json!(*value))).collect();
            return console::print_json(&json!({"format": 1, "limits": limits}));
        }
        let mut table = Table::new(["limit", ">default"]);
        limits.into_iter().for_each(|(name, value)| table.row([name, value.to_string()]));
        console::print(table)
    }
}

pub(super) fn parameter_lines(description: &Description, indent: usize) -> String {
    let lines = description.parameters.iter().take(100).map(|parameter| {
        let default = parameter.default.as_ref().map_or(String::new(), |default| format!(", default {default}"));
        let line = format!("{} ({}{default}): {}", parameter.name, parameter.kind.accepts(), parameter.help);
        format!("{:indent$}  {}\n", "", shortened(&line, 300))
    });
    lines.collect()
}

pub(super) fn parameters(description: &Description) -> Value {
    let entries = description.parameters.iter().map(|parameter| {
        let (kind, choices) = parameter.kind.word_and_choices();
        json!({
            "name": parameter.name, "kind": kind, "choices": choices,
            "default": parameter.default, "help": parameter.help,
        })
    });
    entries.collect()
}

//! `schedbox convert`.

use std::path::PathBuf;

use clap::Args;

use super::options::ScenarioOptions;
use super::{Status, console};
use crate::error::Result;
use crate::scenario::PolicyChoice;
use crate::text::printable;

#[derive(Args)]
pub(super) struct Convert {
    #[command(flatten)]
    scenario: ScenarioOptions,
    /// The plug-in that the new file names, instead of the old file's
    #[arg(long, value_name = "NAME|FILE")]
    plugin: Option<String>,
    /// Write to this file instead of standard output
    #[arg(short, long, value_name = "FILE")]
    output: Option<PathBuf>,
}

impl Convert {
    pub fn execute(self) -> Result<Status> {
        let mut scenario = self.scenario.load()?;
        if let Some(path) = &self.output {
            scenario = scenario.relocated(path);
        }
        match (self.plugin, &scenario.policy) {
            (Some(plugin), _) => scenario.policy = PolicyChoice::named(&plugin),
            (None, PolicyChoice::Unavailable(advice)) => {
                console::notice(&format!("{advice}; the new file names no plug-in, so it runs under `edf`"))
            }
            (None, _) => {}
        }
        let notices: String =
            scenario.notices().iter().map(|notice| format!("# On conversion: {}\n", printable(notice))).collect();
        console::deliver(self.output.as_deref(), &(notices + &scenario.to_toml()))
    }
}

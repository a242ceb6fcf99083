//! `schedbox ui`.

use std::path::PathBuf;

use clap::Args;

use super::options::SandboxOptions;
use super::{Status, author, console, extras};
use crate::error::{Error, Result};
use crate::workbench::{Folder, Server, Start, Workbench};

#[derive(Args)]
pub(super) struct Ui {
    /// A file to start with, in any format that `run` reads. It must lie below this folder
    scenario: Option<PathBuf>,
    /// The scheduler to start with. Give a second one to compare them
    #[arg(long = "plugin", value_name = "NAME|FILE")]
    plugins: Vec<String>,
    /// The port on 127.0.0.1 [default: any free one]
    #[arg(long, value_name = "N")]
    port: Option<u16>,
    #[command(flatten)]
    sandbox: SandboxOptions,
}

impl Ui {
    pub fn execute(self) -> Result<Status> {
        if self.plugins.len() > 2 {
            return Err(Error::input("the workbench compares two at most").at("--plugin"));
        }
        let start = Start { scenario: self.scenario, plugins: self.plugins, examples: extras::EXAMPLES };
        let workbench = Workbench::new(self.sandbox.sandbox()?, Folder::current()?, author::built, start)?;
        let server = Server::bind(self.port.unwrap_or(0))?;
        console::print(format_args!(
            "Open this address in a browser. Ctrl-C ends the workbench.\n    {}\n",
            server.url()
        ))?;
        server.serve(workbench).map(|()| Status::Finished)
    }
}

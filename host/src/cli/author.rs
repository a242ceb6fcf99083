//! `schedbox new` and `schedbox build`.

use std::path::{Path, PathBuf};

use clap::Args;

use super::{Status, console};
use crate::author::{self, Kind, Language, Project};
use crate::error::{Error, Result};
use crate::output::write_file;
use crate::sandbox::is_built_in;
use crate::text::shell_word;

#[derive(Args)]
pub(super) struct New {
    /// The folder to make. Its name becomes the plug-in's
    #[arg(value_name = "DIR")]
    folder: PathBuf,
    /// The language to write it in
    #[arg(long = "lang")]
    language: Language,
    /// What the plug-in decides
    #[arg(long, default_value = "scheduler")]
    kind: Kind,
}

#[derive(Args)]
pub(super) struct Build {
    /// A project folder, or a single .rs, .c, .py or .js file written against the SDK
    #[arg(value_name = "DIR|FILE", default_value = ".")]
    source: PathBuf,
    /// Where to write the plug-in [default: NAME.wasm in the project, or beside the file]
    #[arg(short, long, value_name = "FILE")]
    output: Option<PathBuf>,
    /// What a single file decides. A project says so itself
    #[arg(long, default_value = "scheduler")]
    kind: Kind,
}

fn quoted(path: &Path) -> String {
    shell_word(&path.to_string_lossy())
}

impl New {
    pub fn execute(self) -> Result<Status> {
        author::create(&self.folder, self.language, self.kind)?;
        let [source, scenario] = [self.language.source(), "scenario.toml"].map(|file| quoted(&self.folder.join(file)));
        let folder = quoted(&self.folder);
        let run = if self.kind == Kind::RatePolicy { "net sim" } else { "run" };
        let plugin = if is_built_in(&self.folder) { format!("./{folder}") } else { folder.clone() };
        console::print(format_args!(
            "Wrote a working plug-in. Edit {source}, then:\n    schedbox build {folder}\n    schedbox {run} {scenario} --plugin {plugin}\n"
        ))?;
        Ok(Status::Finished)
    }
}

impl Build {
    pub fn execute(self) -> Result<Status> {
        let output = match (Language::of_file(&self.source).filter(|_| !self.source.is_dir()), self.output) {
            (Some(language), output) => {
                let output = output.unwrap_or(self.source.with_extension("wasm"));
                write_file(&output, author::build_file(&self.source, language, self.kind)?).map(|()| output)?
            }
            (None, _) if self.source.is_file() => {
                return Err(
                    Error::input("it is no project folder, and no .rs, .c, .py or .js file").at(self.source.display())
                );
            }
            (None, Some(output)) => write_file(&output, Project::open(&self.source)?.build()?).map(|()| output)?,
            (None, None) => {
                self.source.join(Project::open(&self.source)?.build_usual()?.file_name().unwrap_or_default())
            }
        };
        console::print(format_args!("Built {}\n", quoted(&output)))?;
        Ok(Status::Finished)
    }
}

/// The file to load for a plug-in on the command line. A project whose sources have changed is built first.
pub(super) fn built(plugin: &Path) -> Result<PathBuf> {
    if !plugin.is_dir() {
        return Ok(plugin.into());
    }
    if is_built_in(plugin) {
        if Project::open(plugin).is_ok() {
            console::notice(&format!("this is the built-in {0}; write ./{0} for the folder", plugin.display()));
        }
        return Ok(plugin.into());
    }
    let project = Project::open(plugin)?;
    if project.is_built() {
        return Ok(project.usual_output());
    }
    console::notice(&format!("building {}", plugin.display()));
    project.build_usual()
}

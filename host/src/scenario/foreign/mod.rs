//! The formats of other tools, recognised by content. docs/formats.md describes how each is read.

mod columns;
mod jobs;
mod rtapp;
mod sheet;
mod simso;
mod simso_class;
mod tasks;

use super::{Scenario, read};
use crate::error::Result;
use crate::input::Source;
use crate::input::toml::Document;
use sheet::Sheet;

/// The field that keeps a table's priority while its direction is unknown.
pub(crate) const UNDIRECTED_PRIORITY: &str = "table_priority";

/// What a table leaves open.
#[derive(Clone, Copy, Debug, Default)]
pub(crate) struct ReadOptions {
    pub urgent: Option<Urgent>,
    /// Jobs take from their best case to their worst, not always their worst.
    pub vary: bool,
}

/// Which priority is the more urgent.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) enum Urgent {
    Smaller,
    Larger,
}

pub(super) fn read_any(source: &Source, options: ReadOptions) -> Result<Scenario> {
    let text = source.text.trim_start();
    let mut scenario = if text.starts_with('<') {
        simso::read(source)?
    } else if ["{", "/*", "//"].iter().any(|opening| text.starts_with(opening)) {
        rtapp::read(source)?
    } else {
        match Document::parse(source) {
            Ok(document) => read::read(&document.root()?)?,
            Err(not_toml) => return read_table(&Sheet::find(source).ok_or(not_toml)?, options),
        }
    };
    if options.urgent.is_some() || options.vary {
        scenario.notices.push("--urgent and --vary are for tables and job sets, and change nothing here".into());
    }
    Ok(scenario)
}

fn read_table(sheet: &Sheet, options: ReadOptions) -> Result<Scenario> {
    if jobs::is_job_set(sheet) { jobs::read(sheet, options) } else { tasks::read(sheet, options) }
}

//! What the headings of a task table mean.

use super::sheet::Sheet;
use crate::error::Result;
use crate::time::Unit;

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(super) enum Column {
    Name,
    Wcet,
    Period,
    Deadline,
    Bcet,
    Offset,
    Jitter,
    Priority,
    Processor,
}

/// The headings of each column, in lower case and with nothing but letters.
const HEADINGS: [(Column, &[&str]); 9] = [
    (Column::Name, &["name", "task", "taskid", "taskname", "id", "tid"]),
    (
        Column::Wcet,
        &[
            "wcet",
            "c",
            "ci",
            "cost",
            "executiontime",
            "exectime",
            "execution",
            "computationtime",
            "worstcaseexecutiontime",
        ],
    ),
    (Column::Period, &["period", "t", "ti", "periodtime"]),
    (Column::Deadline, &["deadline", "d", "di", "relativedeadline"]),
    (Column::Bcet, &["bcet", "bestcaseexecutiontime"]),
    (Column::Offset, &["offset", "phase", "o", "oi"]),
    (Column::Jitter, &["jitter", "j", "ji", "releasejitter"]),
    (Column::Priority, &["priority", "prio"]),
    (Column::Processor, &["pe", "cpu", "core", "processor", "coreid"]),
];

/// The words for units, and for the lack of one.
const UNITS: [(Option<Unit>, &[&str]); 5] = [
    (Some(Unit::Nanoseconds), &["ns", "nsec", "nanoseconds"]),
    (Some(Unit::Microseconds), &["us", "µs", "μs", "usec", "microseconds"]),
    (Some(Unit::Milliseconds), &["ms", "msec", "millis", "milliseconds"]),
    (Some(Unit::Seconds), &["s", "sec", "secs", "seconds"]),
    (None, &["tick", "ticks", "slot", "slots", "cycles", "unit", "units", "tu"]),
];

impl Column {
    /// Reads `WCET`, `wcet_us`, `Period (T) [ms]` and the like.
    pub fn named(heading: &str) -> Option<(Column, Option<Unit>)> {
        let heading = heading.to_lowercase();
        let mut words: Vec<&str> =
            heading.split(|c: char| !c.is_alphanumeric()).filter(|word| !word.is_empty()).collect();
        let unit =
            UNITS.iter().find(|(_, names)| words.len() > 1 && words.last().is_some_and(|last| names.contains(last)));
        words.truncate(words.len() - usize::from(unit.is_some()));
        words.pop_if(|last| *last == "in");
        let find = |words: &[&str]| {
            HEADINGS.iter().find(|(_, names)| names.contains(&words.concat().as_str())).map(|found| found.0)
        };
        // A name may be followed by its symbol.
        let with_symbol =
            || words.split_last().and_then(|(last, rest)| find(rest).filter(|&column| find(&[last]) == Some(column)));
        Some((find(&words).or_else(with_symbol)?, unit.and_then(|unit| unit.0)))
    }

    fn holds_times(self) -> bool {
        !matches!(self, Column::Name | Column::Priority | Column::Processor)
    }
}

/// Where each known column is, and its unit.
pub(super) struct Layout {
    columns: Vec<(Column, usize, Option<Unit>)>,
    pub unknown: Vec<usize>,
    /// Of the columns that name none.
    pub unit: Unit,
}

impl Layout {
    pub fn of(sheet: &Sheet, notices: &mut Vec<String>) -> Result<Layout> {
        let header = &sheet.header;
        let mut layout = Layout { columns: Vec::new(), unknown: Vec::new(), unit: Unit::default() };
        let has_period =
            header.cells.iter().filter_map(|cell| Column::named(cell)).any(|named| named.0 == Column::Period);
        for (index, heading) in header.cells[..header.width()].iter().enumerate() {
            // Some books write P for the period, and others for the priority.
            let is_p = ["p", "pi", "p_i"].contains(&heading.to_lowercase().as_str());
            let by_elimination = is_p.then_some((if has_period { Column::Priority } else { Column::Period }, None));
            match Column::named(heading).or(by_elimination) {
                Some((Column::Name, _)) if layout.find(Column::Name).is_some() => layout.unknown.push(index),
                Some((column, unit)) => match layout.find(column) {
                    Some(first) => {
                        return Err(sheet.error(
                            header,
                            format!("the columns `{}` and `{heading}` mean the same; keep one", header.cells[first]),
                        ));
                    }
                    None => layout.columns.push((column, index, unit)),
                },
                None => layout.unknown.push(index),
            }
        }
        layout.refuse_foreign_units(sheet)?;
        layout.refuse_missing_columns(sheet)?;
        layout.unit = layout.usual_unit(sheet, notices)?;
        Ok(layout)
    }

    /// A heading such as `Period (Hz)` or `Deadline (%)` must not be read as a time, nor be passed over.
    fn refuse_foreign_units(&self, sheet: &Sheet) -> Result<()> {
        let header = &sheet.header;
        let names_a_unit = self.columns.iter().any(|column| column.2.is_some());
        for heading in &header.cells {
            let Some((name, bracketed)) = heading.split_once(['(', '[']) else { continue };
            let bracketed = bracketed.trim_end_matches([')', ']']);
            let is_count =
                UNITS.iter().any(|(unit, words)| unit.is_none() && words.contains(&bracketed.to_lowercase().as_str()));
            let is_foreign = Column::named(heading).is_none() || bracketed.contains('%') || (is_count && names_a_unit);
            if is_foreign && Column::named(name).is_some_and(|named| named.0.holds_times()) {
                return Err(sheet.error(
                    header,
                    format!("column `{heading}` is in `{bracketed}`; give its times in ns, us, ms or s"),
                ));
            }
        }
        Ok(())
    }

    fn refuse_missing_columns(&self, sheet: &Sheet) -> Result<()> {
        let header = &sheet.header;
        let missing = [(Column::Wcet, "`wcet` (or `C`)"), (Column::Period, "`period` (or `T`)")];
        let missing: Vec<_> =
            missing.iter().filter(|(column, _)| self.find(*column).is_none()).map(|column| column.1).collect();
        if !missing.is_empty() {
            let cause = if header.is_numeric() { "has no header, so it has" } else { "has" };
            return Err(sheet.error(
                header,
                format!("this is not a task table: it {cause} no {} column", missing.join(" column and no ")),
            ));
        }
        Ok(())
    }

    /// The unit of the columns that name none.
    fn usual_unit(&self, sheet: &Sheet, notices: &mut Vec<String>) -> Result<Unit> {
        let header = &sheet.header;
        let times = || self.columns.iter().filter(|column| column.0.holds_times());
        let units: Vec<Unit> = times().filter_map(|column| column.2).collect();
        match (times().find(|column| column.2.is_none()), units.first()) {
            (None, _) => {}
            (Some(_), None) => notices.push("the header names no unit, so bare times are milliseconds".into()),
            (Some(&(_, bare, _)), Some(unit)) if units.iter().all(|other| other == unit) => {
                notices.push(format!(
                    "column `{}` names no unit, so it is read in {} like the others",
                    header.cells[bare],
                    unit.name()
                ));
            }
            (Some(&(_, bare, _)), _) => {
                return Err(sheet.error(
                    header,
                    format!("column `{}` names no unit, and the others differ in theirs", header.cells[bare]),
                ));
            }
        }

        Ok(units.first().copied().unwrap_or_default())
    }

    pub fn time_columns(&self) -> Vec<usize> {
        self.columns.iter().filter(|column| column.0.holds_times()).map(|column| column.1).collect()
    }

    pub fn find(&self, column: Column) -> Option<usize> {
        self.located(column).map(|(index, _)| index)
    }

    pub fn located(&self, wanted: Column) -> Option<(usize, Unit)> {
        self.columns
            .iter()
            .find(|column| column.0 == wanted)
            .map(|&(_, index, unit)| (index, unit.unwrap_or(self.unit)))
    }
}

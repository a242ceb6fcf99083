//! Task tables: one periodic task in each row.

use std::collections::HashSet;

use super::sheet::{Body, Row, Sheet};
use super::{Reading, UNDIRECTED_PRIORITY, Urgent};
use crate::error::Result;
use crate::scenario::{Arrivals, Draw, MAX_NAME_BYTES, MAX_NODES, Node, Scenario, Task, Value};
use crate::text::{listed, shortened};
use crate::time::{Time, Unit};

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
struct Layout {
    columns: Vec<(Column, usize, Option<Unit>)>,
    unknown: Vec<usize>,
    /// Of the columns that name none.
    unit: Unit,
}

impl Layout {
    fn of(sheet: &Sheet, notices: &mut Vec<String>) -> Result<Layout> {
        let (header, mut layout) =
            (&sheet.header, Layout { columns: Vec::new(), unknown: Vec::new(), unit: Unit::default() });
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
        // A heading such as `Period (Hz)` or `Deadline (%)` must not be read as a time, nor be passed over.
        let names_a_unit = layout.columns.iter().any(|column| column.2.is_some());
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
        let missing = [(Column::Wcet, "`wcet` (or `C`)"), (Column::Period, "`period` (or `T`)")];
        let missing: Vec<_> =
            missing.iter().filter(|(column, _)| layout.find(*column).is_none()).map(|column| column.1).collect();
        if !missing.is_empty() {
            let cause = if header.is_numeric() { "has no header, so it has" } else { "has" };
            return Err(sheet.error(
                header,
                format!("this is not a task table: it {cause} no {} column", missing.join(" column and no ")),
            ));
        }
        let times = || layout.columns.iter().filter(|column| column.0.holds_times());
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
        layout.unit = units.first().copied().unwrap_or_default();
        Ok(layout)
    }

    fn find(&self, column: Column) -> Option<usize> {
        self.located(column).map(|(index, _)| index)
    }

    fn located(&self, wanted: Column) -> Option<(usize, Unit)> {
        self.columns
            .iter()
            .find(|column| column.0 == wanted)
            .map(|&(_, index, unit)| (index, unit.unwrap_or(self.unit)))
    }

    /// A row's task, without its priority and place.
    fn task(&self, body: &Body, row: &Row, number: usize, vary: bool) -> Result<Task> {
        let time = |column| self.located(column).map_or(Ok(None), |(index, unit)| body.time(row, index, unit));
        let positive =
            |column| self.located(column).map_or(Ok(Time::ZERO), |(index, unit)| body.positive_time(row, index, unit));
        let refuse = |column, complaint: &str| Err(body.error(row, self.find(column).unwrap_or(0), complaint));
        let (wcet, period) = (positive(Column::Wcet)?, positive(Column::Period)?);
        let deadline = if time(Column::Deadline)?.is_some() { positive(Column::Deadline)? } else { period };
        let (bcet, jitter) = (time(Column::Bcet)?, time(Column::Jitter)?.unwrap_or_default());
        let name = self.find(Column::Name).map(|index| row.cells[index].clone()).filter(|name| !name.is_empty());
        if bcet > Some(wcet) {
            return refuse(Column::Bcet, "is above the WCET");
        } else if jitter >= deadline {
            return refuse(Column::Jitter, "must be less than the deadline");
        } else if name.as_ref().is_some_and(|name| name.len() > MAX_NAME_BYTES) {
            return refuse(Column::Name, &format!("is longer than {MAX_NAME_BYTES} bytes"));
        }
        Ok(Task {
            arrivals: Arrivals::Periodic { offset: time(Column::Offset)?.unwrap_or_default() },
            deadline: Some(Draw::Fixed(deadline)),
            jitter,
            actual: bcet.filter(|_| vary).map(|bcet| Draw::between(bcet, wcet)),
            ..Task::periodic(name.unwrap_or_else(|| format!("T{number}")), wcet, period)
        })
    }
}

pub(super) fn read(sheet: &Sheet, reading: Reading) -> Result<Scenario> {
    let mut notices = Vec::new();
    let layout = Layout::of(sheet, &mut notices)?;
    let body = sheet.body(
        &layout.columns.iter().filter(|column| column.0.holds_times()).map(|column| column.1).collect::<Vec<_>>(),
    )?;
    let mut scenario = Scenario::empty(&sheet.source.path, layout.unit);
    let (mut names, mut processors) = (HashSet::new(), Vec::new());
    let is_total = |row: &Row| {
        ["total", "totals", "sum"]
            .contains(&row.cells[layout.find(Column::Name).unwrap_or(0)].to_lowercase().trim_end_matches(':'))
    };
    let rows = match body.rows.split_last() {
        Some((last, others)) if is_total(last) && !others.is_empty() => {
            notices
                .push("the last row is taken for a total, and left out; if it is a task, give it another name".into());
            others
        }
        _ => &body.rows,
    };
    for (number, row) in (1..).zip(rows) {
        let mut task = layout.task(&body, row, number, reading.vary)?;
        if !names.insert(task.name.clone()) {
            return Err(sheet.error(row, format!("the name `{}` is used twice", shortened(&task.name, 40))));
        }
        if let Some(column) = layout.find(Column::Priority)
            && let Some(level) = body.integer(row, column)?
        {
            let signed = if reading.urgent == Some(Urgent::Smaller) { level.saturating_neg() } else { level };
            let priority = i32::try_from(signed).map_err(|_| body.error(row, column, "is too large"))?;
            task.priority = reading.urgent.map(|_| priority);
            task.fields.extend(reading.urgent.is_none().then(|| (UNDIRECTED_PRIORITY.into(), Value::Integer(level))));
        }
        let others = layout.unknown.iter().filter(|&&column| !row.cells[column].is_empty());
        for &column in others {
            let (cell, heading) = (&row.cells[column], &sheet.header.cells[column]);
            let is_usable = !heading.is_empty() && task.fields.iter().all(|field| field.0 != *heading);
            let key = if is_usable { heading.clone() } else { format!("column {}", column + 1) };
            task.fields.push((key, cell.parse().map_or_else(|_| Value::Text(cell.clone()), Value::Integer)));
        }
        processors.extend(layout.find(Column::Processor).map(|column| (row.cells[column].len(), &row.cells[column])));
        scenario.tasks.push(task);
    }

    // Shorter first, so that 2 comes before 10.
    let mut places = processors.clone();
    places.sort_unstable();
    places.dedup();
    if places.len() > MAX_NODES as usize || (places.len() > 1 && places[0].0 == 0) {
        return Err(
            sheet.error(&sheet.header, format!("give every task a processor, or none, and use at most {MAX_NODES}"))
        );
    } else if places.len() > 1 {
        scenario.nodes = vec![Node { cpus: 1, policy: None }; places.len()];
        for (task, place) in scenario.tasks.iter_mut().zip(&processors) {
            task.node = Some(places.partition_point(|other| other < place) as u32);
        }
        notices.push(format!(
            "each of the {} processors is a node with its own scheduler, numbered in order from 0",
            places.len()
        ));
    }
    if let Some(task) = scenario.tasks.iter().find(|task| Some(task.fixed_wcet()) > task.period) {
        let wcet = scenario.unit.show(task.fixed_wcet());
        notices.push(format!("the WCET of {} is read as {wcet}, which is more than its period", task.name));
    }
    if layout.find(Column::Priority).is_some() && reading.urgent.is_none() {
        notices.push(
            "the priorities are not used until you say which is more urgent: --urgent smaller or --urgent larger"
                .into(),
        );
    }
    if layout.find(Column::Bcet).is_some() && !reading.vary {
        notices.push("every job takes its WCET; with --vary it takes a random time from BCET to WCET".into());
    }
    let unknown =
        layout.unknown.iter().map(|&column| &sheet.header.cells[column]).filter(|heading| !heading.is_empty());
    let unknown: Vec<String> = unknown.map(|heading| format!("`{}`", shortened(heading, 40))).collect();
    notices.extend(
        (!unknown.is_empty()).then(|| format!("not modelled, and passed to plug-ins as fields: {}", listed(&unknown))),
    );
    Ok(Scenario { notices, ..scenario })
}

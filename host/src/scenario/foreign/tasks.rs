//! Task tables: one periodic task in each row.

use std::collections::{BTreeSet, HashSet};

use super::columns::{Column, Layout};
use super::sheet::{Body, Row, Sheet};
use super::{ReadOptions, UNDIRECTED_PRIORITY, Urgent};
use crate::error::Result;
use crate::scenario::{Arrivals, MAX_NAME_BYTES, MAX_NODES, Node, Scenario, Task, TimeDistribution, Value};
use crate::text::{listed, shortened};
use crate::time::Time;

pub(super) fn read(sheet: &Sheet, options: ReadOptions) -> Result<Scenario> {
    let mut notices = Vec::new();
    let layout = Layout::of(sheet, &mut notices)?;
    let body = sheet.body(&layout.time_columns())?;
    let rows = without_total(&layout, &body.rows, &mut notices);
    let mut scenario = Scenario { notices, ..Scenario::empty(&sheet.source.path, layout.unit) };
    let mut names = HashSet::new();
    for (number, row) in (1..).zip(rows) {
        let mut task = task(&layout, &body, row, number, options.vary)?;
        if !names.insert(task.name.clone()) {
            return Err(sheet.error(row, format!("the name `{}` is used twice", shortened(&task.name, 40))));
        }
        if let Some(column) = layout.find(Column::Priority) {
            add_priority(&mut task, &body, row, column, options.urgent)?;
        }
        add_fields(&mut task, &layout, &sheet.header, row);
        scenario.tasks.push(task);
    }
    if let Some(column) = layout.find(Column::Processor) {
        place(&mut scenario, rows, column).map_err(|cause| sheet.error(&sheet.header, cause))?;
    }
    add_notices(&mut scenario, &layout, &sheet.header, options);
    Ok(scenario)
}

fn without_total<'a>(layout: &Layout, rows: &'a [Row], notices: &mut Vec<String>) -> &'a [Row] {
    let name = |row: &Row| row.cells[layout.find(Column::Name).unwrap_or(0)].to_lowercase();
    match rows {
        [others @ .., last]
            if ["total", "totals", "sum"].contains(&name(last).trim_end_matches(':')) && !others.is_empty() =>
        {
            let notice = "the last row is taken for a total, and left out; if it is a task, give it another name";
            notices.push(notice.into());
            others
        }
        _ => rows,
    }
}

/// A row's task, without its priority and place.
fn task(layout: &Layout, body: &Body, row: &Row, number: usize, vary: bool) -> Result<Task> {
    let time = |column| layout.located(column).map_or(Ok(None), |(index, unit)| body.time(row, index, unit));
    let positive =
        |column| layout.located(column).map_or(Ok(Time::ZERO), |(index, unit)| body.positive_time(row, index, unit));
    let refuse = |column, complaint: &str| Err(body.error(row, layout.find(column).unwrap_or(0), complaint));
    let (wcet, period) = (positive(Column::Wcet)?, positive(Column::Period)?);
    let deadline = if time(Column::Deadline)?.is_some() { positive(Column::Deadline)? } else { period };
    let (bcet, jitter) = (time(Column::Bcet)?, time(Column::Jitter)?.unwrap_or_default());
    let name = layout.find(Column::Name).map(|index| row.cells[index].clone()).filter(|name| !name.is_empty());
    if bcet > Some(wcet) {
        return refuse(Column::Bcet, "is above the WCET");
    } else if jitter >= deadline {
        return refuse(Column::Jitter, "must be less than the deadline");
    } else if name.as_ref().is_some_and(|name| name.len() > MAX_NAME_BYTES) {
        return refuse(Column::Name, &format!("is longer than {MAX_NAME_BYTES} bytes"));
    }
    Ok(Task {
        arrivals: Arrivals::Periodic { offset: time(Column::Offset)?.unwrap_or_default() },
        deadline: Some(TimeDistribution::Fixed(deadline)),
        jitter,
        actual: bcet.filter(|_| vary).map(|bcet| TimeDistribution::between(bcet, wcet)),
        ..Task::periodic(name.unwrap_or_else(|| format!("T{number}")), wcet, period)
    })
}

fn add_priority(task: &mut Task, body: &Body, row: &Row, column: usize, urgent: Option<Urgent>) -> Result<()> {
    let Some(level) = body.integer(row, column)? else { return Ok(()) };
    let signed = if urgent == Some(Urgent::Smaller) { level.saturating_neg() } else { level };
    let priority = i32::try_from(signed).map_err(|_| body.error(row, column, "is too large"))?;
    match urgent {
        Some(_) => task.priority = Some(priority),
        None => task.fields.push((UNDIRECTED_PRIORITY.into(), Value::Integer(level))),
    }
    Ok(())
}

/// The cells of the columns that mean nothing here.
fn add_fields(task: &mut Task, layout: &Layout, header: &Row, row: &Row) {
    for &column in layout.unknown.iter().filter(|&&column| !row.cells[column].is_empty()) {
        let (cell, heading) = (&row.cells[column], &header.cells[column]);
        let is_usable = !heading.is_empty() && task.fields.iter().all(|field| field.0 != *heading);
        let key = if is_usable { heading.clone() } else { format!("column {}", column + 1) };
        task.fields.push((key, cell.parse().map_or_else(|_| Value::Text(cell.clone()), Value::Integer)));
    }
}

/// Makes a node of each processor that `column` names.
fn place(scenario: &mut Scenario, rows: &[Row], column: usize) -> Result<(), String> {
    // Shorter first, so that 2 comes before 10.
    let processors = rows.iter().map(|row| (row.cells[column].len(), &row.cells[column]));
    let places = Vec::from_iter(processors.clone().collect::<BTreeSet<_>>());
    if places.len() < 2 {
        return Ok(());
    }
    if places.len() > MAX_NODES as usize || places[0].1.is_empty() {
        return Err(format!("give every task a processor, or none, and use at most {MAX_NODES}"));
    }
    scenario.nodes = vec![Node { cpus: 1, policy: None }; places.len()];
    for (task, place) in scenario.tasks.iter_mut().zip(processors) {
        task.node = Some(places.partition_point(|other| *other < place) as u32);
    }
    let count = places.len();
    let notice = format!("each of the {count} processors is a node with its own scheduler, numbered in order from 0");
    scenario.notices.push(notice);
    Ok(())
}

fn add_notices(scenario: &mut Scenario, layout: &Layout, header: &Row, options: ReadOptions) {
    let Scenario { tasks, notices, unit, .. } = scenario;
    if let Some(task) = tasks.iter().find(|task| Some(task.fixed_wcet()) > task.period) {
        let wcet = unit.show(task.fixed_wcet());
        notices.push(format!("the WCET of {} is read as {wcet}, which is more than its period", task.name));
    }
    if layout.find(Column::Priority).is_some() && options.urgent.is_none() {
        let notice =
            "the priorities are not used until you say which is more urgent: --urgent smaller or --urgent larger";
        notices.push(notice.into());
    }
    if layout.find(Column::Bcet).is_some() && !options.vary {
        notices.push("every job takes its WCET; with --vary it takes a random time from BCET to WCET".into());
    }
    let unknown = layout.unknown.iter().map(|&column| &header.cells[column]).filter(|heading| !heading.is_empty());
    let unknown: Vec<String> = unknown.map(|heading| format!("`{}`", shortened(heading, 40))).collect();
    if !unknown.is_empty() {
        notices.push(format!("not modelled, and passed to plug-ins as fields: {}", listed(&unknown)));
    }
}

//! Rows and cells of a CSV or TSV file, as spreadsheets and people save them.

use std::ops::Range;

use super::columns::Column;
use crate::error::{Error, Result};
use crate::input::Source;
use crate::text::{counted, shortened};
use crate::time::{Time, Unit};

/// How far down the header may be.
const MAX_TITLE_LINES: usize = 100;

pub(super) struct Sheet<'a> {
    pub source: &'a Source,
    delimiter: u8,
    /// The first row below any title. A job set may have data in it.
    pub header: Row,
}

#[derive(Clone)]
pub(super) struct Row {
    /// Trimmed.
    pub cells: Vec<String>,
    span: Range<usize>,
}

/// The rows below the header, and how their numbers are written.
pub(super) struct Body<'a> {
    sheet: &'a Sheet<'a>,
    pub rows: Vec<Row>,
    /// `None` if no number settles it.
    decimal_mark: Option<char>,
}

/// The rows from `start` on that are neither empty nor `#` comments.
fn rows(text: &str, start: usize, delimiter: u8) -> impl Iterator<Item = Row> {
    let mut builder = csv::ReaderBuilder::new();
    let reader = builder.has_headers(false).flexible(true).delimiter(delimiter).from_reader(&text.as_bytes()[start..]);
    let records = reader.into_records().map_while(std::result::Result::ok).map(move |record| {
        let from = start + record.position().map_or(0, csv::Position::byte) as usize;
        let line = text[from..].trim_start_matches('\n');
        let from = text.len() - line.len();
        // A quote after a space is not one to the parser.
        let unquoted = |cell: &str| cell.strip_prefix('"').and_then(|rest| rest.strip_suffix('"')).map(String::from);
        let cells = record.iter().map(str::trim).map(|cell| unquoted(cell).unwrap_or_else(|| cell.into())).collect();
        Row { cells, span: from..from + line.find('\n').unwrap_or(line.len()) }
    });
    records.filter(|row| row.width() > 0 && !(row.width() == 1 && row.cells[0].starts_with('#')))
}

impl Row {
    /// The cells up to the last one that is not empty.
    pub fn width(&self) -> usize {
        self.cells.iter().rposition(|cell| !cell.is_empty()).map_or(0, |last| last + 1)
    }

    pub fn is_numeric(&self) -> bool {
        self.cells[..self.width()].iter().all(|cell| cell.starts_with(|first: char| first.is_ascii_digit()))
    }
}

impl<'a> Sheet<'a> {
    /// Finds the header and the delimiter. `None` if the file is more like TOML with a mistake in it.
    pub fn find(source: &'a Source) -> Option<Sheet<'a>> {
        let text = &source.text;
        let starts = std::iter::once(0).chain(text.match_indices('\n').map(|(newline, _)| newline + 1));
        let is_toml = |line: &str| {
            line.starts_with('[') || line.split_once('=').is_some_and(|(key, _)| !key.contains(['(', ',', ';', '\t']))
        };
        let (mut best, mut has_toml) = (None, false);
        for start in starts.take(MAX_TITLE_LINES) {
            let end = start + text[start..].lines().next().map_or(0, str::len);
            let line = text[start..end].trim();
            has_toml |= is_toml(line) && !line.starts_with("sep=");
            if line.is_empty() || is_toml(line) || (has_toml && line.starts_with('#')) {
                continue;
            }
            for delimiter in [b',', b';', b'\t', b'|'] {
                let Some(header) = rows(&text[..end], start, delimiter).next() else { continue };
                let known = header.cells.iter().filter(|cell| Column::named(cell).is_some()).count();
                // One known word may be chance. Of rows as good and as wide, the first is the header.
                let rank = (if known > 1 { known } else { 0 }, header.width());
                let is_data_below = header.is_numeric()
                    && best
                        .as_ref()
                        .is_some_and(|(_, _, found): &(_, _, Row)| found.width() > 2 && found.span != header.span);
                if header.width() > 1 && !is_data_below && best.as_ref().is_none_or(|(best, ..)| rank > *best) {
                    best = Some((rank, delimiter, header));
                }
            }
        }
        let ((known, _), delimiter, header) = best?;
        (known > 0 || !has_toml).then_some(Sheet { source, delimiter, header })
    }

    pub fn error(&self, row: &Row, message: impl Into<String>) -> Error {
        self.source.error_at(row.span.clone(), message)
    }

    /// `numeric` lists the columns that hold numbers.
    pub fn body(&self, numeric: &[usize]) -> Result<Body<'_>> {
        let all = rows(&self.source.text, self.header.span.start, self.delimiter);
        let rows: Vec<Row> =
            all.skip(usize::from(!self.header.is_numeric())).take(crate::scenario::MAX_TASKS + 1).collect();
        let width = self.header.width();
        if let Some(row) = rows.iter().find(|row| row.width() > width || row.cells.len() < width) {
            let cause = match (row.width() > width, self.delimiter) {
                (true, b',') => "; a decimal comma needs quotes, or semicolons between the cells",
                (true, _) => "",
                (false, _) => "; the file may be cut short, or a quote left open",
            };
            let cells = counted(row.width().max(row.cells.len().min(width)), "cell");
            return Err(self.error(row, format!("this row has {cells} and the header has {width}{cause}")));
        }
        if rows.is_empty() {
            return Err(self.error(&self.header, "there are no rows below this header"));
        }
        let mut decimal_mark = None;
        for row in &rows {
            for mark in numeric.iter().filter_map(|&column| certain_decimal_mark(&row.cells[column])) {
                if *decimal_mark.get_or_insert(mark) != mark {
                    return Err(self.error(row, "the file mixes decimal commas and decimal points"));
                }
            }
        }
        Ok(Body { sheet: self, rows, decimal_mark })
    }
}

/// Whether `number` is like 1,500 or 12,000,000, with this mark.
fn is_grouped(number: &str, mark: char) -> bool {
    let mut groups = number.trim_end_matches(|last: char| !last.is_ascii_digit()).split(mark);
    let first = groups.next().unwrap_or("");
    (1..=3).contains(&first.len()) && !first.starts_with('0') && groups.all(|group| group.len() == 3)
}

/// The decimal mark, if `number` can be read in one way only.
fn certain_decimal_mark(number: &str) -> Option<char> {
    let last = number.chars().rfind(|mark| ['.', ','].contains(mark))?;
    let other = if last == '.' { ',' } else { '.' };
    match (number.contains(other), is_grouped(number, last), number.matches(last).count()) {
        (true, ..) | (false, false, 1) => Some(last),
        (false, true, 2..) => Some(other),
        _ => None,
    }
}

impl Body<'_> {
    /// An error that names the cell's column.
    pub fn error(&self, row: &Row, column: usize, complaint: impl std::fmt::Display) -> Error {
        let header = &self.sheet.header;
        let name = if header.is_numeric() {
            (column + 1).to_string()
        } else {
            format!("`{}`", shortened(&header.cells[column], 40))
        };
        self.sheet.error(row, format!("column {name} {complaint}"))
    }

    /// The cell with a decimal point and no grouping. `None` if it is empty.
    fn number(&self, row: &Row, column: usize) -> Result<Option<String>> {
        let cell = &row.cells[column];
        let usual = if self.sheet.delimiter == b';' { ',' } else { '.' };
        let (decimal, grouping) = if self.decimal_mark.unwrap_or(usual) == ',' { (',', '.') } else { ('.', ',') };
        let (whole, _) = cell.split_once(decimal).unwrap_or((cell, ""));
        if cell.contains(grouping) && (self.decimal_mark.is_none() || !is_grouped(whole, grouping)) {
            let advice = format!(
                "`{grouping}` may mark decimals or thousands; write decimals with `{decimal}`, and no thousands"
            );
            return Err(self.error(row, column, format!("is ambiguous: in `{}`, {advice}", shortened(cell, 40))));
        }
        let plain = cell.replace([grouping, '\u{a0}', '\u{202f}'], "").replace(decimal, ".");
        Ok(Some(plain).filter(|plain| !plain.is_empty()))
    }

    pub fn time(&self, row: &Row, column: usize, unit: Unit) -> Result<Option<Time>> {
        // Spreadsheets write 0.30000000000000004 for 0.3.
        let read = |text: String| match Time::parse_rounding(&text, unit) {
            Ok((time, exact)) if exact || time.0 >= 1000 => Ok(time),
            _ => Time::parse(&text, unit).map_err(|cause| self.error(row, column, format!("is wrong: {cause}"))),
        };
        self.number(row, column)?.map(read).transpose()
    }

    pub fn positive_time(&self, row: &Row, column: usize, unit: Unit) -> Result<Time> {
        match self.time(row, column, unit)? {
            None => Err(self.error(row, column, "is empty")),
            Some(Time::ZERO) => Err(self.error(row, column, "must be above 0")),
            Some(time) => Ok(time),
        }
    }

    pub fn integer(&self, row: &Row, column: usize) -> Result<Option<i64>> {
        let read = |text: String| {
            let whole = text.split_once('.').filter(|(_, fraction)| fraction.bytes().all(|digit| digit == b'0'));
            whole
                .map_or(text.as_str(), |(whole, _)| whole)
                .parse()
                .map_err(|_| self.error(row, column, "must be a whole number"))
        };
        self.number(row, column)?.map(read).transpose()
    }
}

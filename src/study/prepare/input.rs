//! Takes checked numbers and labels from a user's table.

use std::cmp::Ordering;
use std::collections::BTreeMap;
use std::ops::Range;
use std::path::PathBuf;

use crate::data::{Column, Datum, Fault, FaultKind, Table, quoted};

/// Larger numbers are mistakes, and their sums of squares could overflow.
const LARGEST: f64 = 1e30;

/// A fault, and the file that has it.
#[derive(Debug)]
pub struct Refusal {
    pub path: PathBuf,
    pub fault: Fault,
}

impl Refusal {
    pub(super) fn with_help(self, help: impl Into<String>) -> Self {
        Self { fault: self.fault.with_help(help), ..self }
    }
}

/// A table, and the file that it came from.
pub struct Input {
    pub path: PathBuf,
    pub table: Table,
}

/// A value of a grouping column. Letter case is ignored, and numbers sort by size before any text.
#[derive(Clone, Debug)]
pub struct Level {
    pub datum: Datum,
    lower: String,
}

/// A level of each grouping column.
pub type Group = Vec<Level>;

impl Input {
    pub(super) fn refuse(&self, kind: FaultKind, span: Range<usize>, message: String) -> Refusal {
        Refusal { path: self.path.clone(), fault: Fault::new(kind, message).at(span).in_text(&self.table.text) }
    }

    /// A fault in one cell. The message goes on from "`length` in row 5".
    pub(super) fn refuse_cell(&self, kind: FaultKind, column: &Column, row: usize, problem: &str) -> Refusal {
        let cell = &column.cells[row];
        self.refuse(kind, cell.range(), format!("`{}` in row {} {problem}", column.name, self.table.row_number(cell)))
    }

    pub(super) fn refuse_header(&self, kind: FaultKind, message: String) -> Refusal {
        let headers = self.table.columns.iter().map(|column| &column.header);
        let start = headers.clone().map(|header| header.start).min().unwrap_or(0);
        self.refuse(kind, start..headers.map(|header| header.end).max().unwrap_or(0), message)
    }

    /// `hint` says how to choose another column.
    pub(super) fn column(&self, name: &str, hint: &str) -> Result<&Column, Refusal> {
        self.table.column(name).ok_or_else(|| {
            let columns = listed(self.table.columns.iter().take(30));
            self.refuse_header(FaultKind::UnknownColumn, format!("the table has no column {}", quoted(name)))
                .with_help(format!("its columns are {columns}; {hint}"))
        })
    }

    pub(super) fn columns(&self, names: &[String], hint: &str) -> Result<Vec<&Column>, Refusal> {
        names.iter().map(|name| self.column(name, hint)).collect()
    }

    /// The column that `flag` named; or else `stem`, perhaps with a unit after it, as in `length_cm`.
    pub(super) fn measure(&self, named: Option<&str>, stem: &str, flag: &str) -> Result<&Column, Refusal> {
        self.optional_measure(named, stem, flag)?.map_or_else(|| self.column(stem, &choose_with(flag)), Ok)
    }

    pub(super) fn optional_measure(
        &self,
        named: Option<&str>,
        stem: &str,
        flag: &str,
    ) -> Result<Option<&Column>, Refusal> {
        if let Some(name) = named.or(self.table.column(stem).and(Some(stem))) {
            return self.column(name, &choose_with(flag)).map(Some);
        }
        let prefix = format!("{stem}_");
        match self.table.columns.iter().filter(|column| column.name.starts_with(&prefix)).collect::<Vec<_>>()[..] {
            [first, second, ..] => {
                let message =
                    format!("both `{}` and `{}` could be the {}", first.name, second.name, stem.replace('_', " "));
                Err(self.refuse(FaultKind::Ambiguous, second.header.clone(), message).with_help(choose_with(flag)))
            }
            ref found => Ok(found.first().copied()),
        }
    }

    pub(super) fn number(&self, column: &Column, row: usize) -> Result<f64, Refusal> {
        let cell = &column.cells[row];
        let refuse = |kind, problem: &str| Err(self.refuse_cell(kind, column, row, problem));
        match &cell.datum {
            Datum::Number(value) if value.abs() > LARGEST => {
                refuse(FaultKind::TooLarge, "is too large to be a measurement")
            }
            // Adding zero turns -0 into 0, so that the two sort as one.
            Datum::Number(value) => Ok(value + 0.0),
            Datum::Missing => refuse(FaultKind::MissingValue, "has no value"),
            Datum::Ambiguous(message) => refuse(FaultKind::Ambiguous, &format!("is in doubt: {message}")),
            _ => {
                refuse(FaultKind::NotANumber, &format!("is {}, which is not a number", quoted(self.table.source(cell))))
            }
        }
    }

    /// A count, a length or a weight, which cannot be below zero.
    pub(super) fn amount(&self, column: &Column, row: usize) -> Result<f64, Refusal> {
        match self.number(column, row)? {
            value if value < 0.0 => {
                Err(self.refuse_cell(FaultKind::Negative, column, row, &format!("is negative: {value}")))
            }
            value => Ok(value),
        }
    }

    pub(super) fn level(&self, column: &Column, row: usize) -> Result<Level, Refusal> {
        match &column.cells[row].datum {
            datum @ Datum::Text(text) => Ok(Level { datum: datum.clone(), lower: text.to_lowercase() }),
            datum @ Datum::Plus(_) => Ok(Level { datum: datum.clone(), lower: "+".to_owned() }),
            _ => self.number(column, row).map(Level::from),
        }
    }

    pub(super) fn group(&self, columns: &[&Column], row: usize) -> Result<Group, Refusal> {
        columns.iter().map(|column| self.level(column, row)).collect()
    }

    /// The rows of each group. With no columns, all rows are one group.
    pub(super) fn grouped(&self, columns: &[&Column]) -> Result<BTreeMap<Group, Vec<usize>>, Refusal> {
        let mut groups: BTreeMap<Group, Vec<usize>> = BTreeMap::new();
        for row in 0..self.table.rows {
            groups.entry(self.group(columns, row)?).or_default().push(row);
        }
        Ok(groups)
    }

    /// Two rows have the same `keys`. The fault is shown in `column`.
    pub(super) fn repeated(&self, keys: &[&Column], column: &Column, first: usize, second: usize) -> Refusal {
        let [first_row, second_row] = [first, second].map(|row| self.table.row_number(&column.cells[row]));
        let message = format!("rows {first_row} and {second_row} have the same {}", listed(keys.iter().copied()));
        self.refuse(FaultKind::RepeatedKey, column.cells[second].range(), message)
    }

    /// The keys of a row have no partner in another table.
    pub(super) fn unmatched(&self, keys: &[&Column], row: usize, other: &Input) -> Refusal {
        let values =
            keys.iter().map(|column| format!("{} {}", column.name, quoted(self.table.source(&column.cells[row]))));
        let message = format!("`{}` has nothing for {}", other.path.display(), values.collect::<Vec<_>>().join(", "));
        self.refuse(FaultKind::Unmatched, keys.last().map_or(0..0, |column| column.cells[row].range()), message)
    }
}

pub fn choose_with(flag: &str) -> String {
    format!("choose one with `{flag}`")
}

pub fn listed<'a>(columns: impl IntoIterator<Item = &'a Column>) -> String {
    columns.into_iter().map(|column| format!("`{}`", column.name)).collect::<Vec<_>>().join(", ")
}

pub fn is_among(column: &Column, columns: &[&Column]) -> bool {
    columns.iter().any(|other| other.name == column.name)
}

/// The start of a message about one group, such as "sex male: ". Empty if there are no groups.
pub fn about(columns: &[&Column], group: &[Level]) -> String {
    let parts: Vec<_> = columns.iter().zip(group).map(|(column, level)| format!("{} {level}", column.name)).collect();
    if parts.is_empty() { String::new() } else { format!("{}: ", parts.join(", ")) }
}

impl Level {
    fn size(&self) -> f64 {
        match self.datum {
            Datum::Number(value) | Datum::Plus(value) => value,
            _ => f64::INFINITY,
        }
    }
}

impl From<f64> for Level {
    fn from(value: f64) -> Self {
        Self { datum: Datum::Number(value), lower: String::new() }
    }
}

impl std::fmt::Display for Level {
    fn fmt(&self, formatter: &mut std::fmt::Formatter) -> std::fmt::Result {
        formatter.write_str(&super::tidy::shown(&self.datum))
    }
}

impl Ord for Level {
    fn cmp(&self, other: &Self) -> Ordering {
        self.size().total_cmp(&other.size()).then_with(|| self.lower.cmp(&other.lower))
    }
}

impl PartialOrd for Level {
    fn partial_cmp(&self, other: &Self) -> Option<Ordering> {
        Some(self.cmp(other))
    }
}

impl PartialEq for Level {
    fn eq(&self, other: &Self) -> bool {
        self.cmp(other).is_eq()
    }
}

impl Eq for Level {}

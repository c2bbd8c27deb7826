//! A result as a long table, with the grouping columns first.

use super::input::{Input, Level, Refusal};
use crate::data::{Column, CsvWriter, Datum, FaultKind, MAX_CELLS};

#[derive(Debug)]
pub struct Tidy {
    pub name: &'static str,
    pub columns: Vec<String>,
    pub rows: Vec<Vec<Datum>>,
}

impl Tidy {
    /// The result must read back, so no two of its columns may share a name. `input` has the grouping columns.
    pub(super) fn new(name: &'static str, input: &Input, groups: &[&Column], own: &[&str]) -> Result<Self, Refusal> {
        let mut columns: Vec<String> = Vec::new();
        for column in groups.iter().map(|column| column.name.as_str()).chain(own.iter().copied()) {
            if columns.iter().any(|earlier| earlier == column) {
                let message = format!("`{name}.csv` would have two columns called `{column}`");
                let help = "use each column for one purpose, or rename it in this table";
                return Err(input.refuse_header(FaultKind::Header, message).with_help(help));
            }
            columns.push(column.to_owned());
        }
        Ok(Self { name, columns, rows: Vec::new() })
    }

    /// Asked before adding rows whose number is a product of the input's sizes.
    pub(super) fn verify_room(&self, input: &Input, rows: usize) -> Result<(), Refusal> {
        if self.rows.len().saturating_add(rows).saturating_mul(self.columns.len()) <= MAX_CELLS {
            return Ok(());
        }
        let message = format!("`{}.csv` would have more than the limit of {MAX_CELLS} cells", self.name);
        Err(input.refuse_header(FaultKind::TooLarge, message).with_help("use wider length classes, or fewer groups"))
    }

    pub(super) fn push(&mut self, group: &[Level], own: impl IntoIterator<Item = Datum>) {
        self.rows.push(group.iter().map(|level| level.datum.clone()).chain(own).collect());
    }

    pub fn to_csv(&self) -> String {
        let mut csv = CsvWriter::new(&self.columns);
        for row in &self.rows {
            for datum in row {
                csv.datum(datum);
            }
            csv.end_row();
        }
        csv.finish()
    }

    /// Aligned columns, with text to the left and rounded numbers to the right.
    pub fn to_text(&self) -> String {
        let mut lines = vec![String::new(); self.rows.len() + 1];
        for (index, name) in self.columns.iter().enumerate() {
            let data = || self.rows.iter().map(|row| &row[index]);
            let numbers =
                || data().filter_map(|datum| if let Datum::Number(value) = datum { Some(*value) } else { None });
            // As many places as the column needs, up to four, and fewer where its numbers are large.
            let largest = numbers().fold(1.0, |largest: f64, value| largest.max(value.abs()));
            let most = 4_usize.saturating_sub(largest.log10() as usize);
            let places = numbers()
                .map(|value| rounded(value).split('.').nth(1).map_or(0, str::len))
                .max()
                .unwrap_or(0)
                .min(most);
            let cell = |datum: &Datum| match datum {
                Datum::Number(value) if value.abs() < 0.5 * 0.1_f64.powi(places as i32) => format!("{:.places$}", 0.0),
                Datum::Number(value) => format!("{value:.places$}"),
                _ => shown(datum),
            };
            let cells: Vec<String> = std::iter::once(name.clone()).chain(data().map(cell)).collect();
            let width = cells.iter().map(|cell| cell.chars().count()).max().unwrap_or(0).min(200);
            let is_text = data().any(|datum| matches!(datum, Datum::Text(_)));
            for (line, cell) in lines.iter_mut().zip(cells) {
                *line += &if is_text { format!("{cell:<width$}  ") } else { format!("{cell:>width$}  ") };
            }
        }
        lines.iter().flat_map(|line| [line.trim_end(), "\n"]).collect()
    }
}

/// A number, or a missing value where it is undefined.
pub fn value(number: f64) -> Datum {
    if number.is_finite() { Datum::Number(number) } else { Datum::Missing }
}

/// Ten significant digits, which hides the noise in a value such as 179.35500000000002.
pub fn rounded(number: f64) -> String {
    format!("{number:.9e}").parse().unwrap_or(number).to_string()
}

/// A value for people to read.
pub fn shown(datum: &Datum) -> String {
    match datum {
        Datum::Number(number) => number.to_string(),
        Datum::Plus(number) => format!("{number}+"),
        Datum::Text(text) => text.replace(char::is_control, " "),
        Datum::Missing | Datum::Ambiguous(_) => "NA".to_owned(),
    }
}

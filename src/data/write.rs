//! Writes CSV that reads back to the same values, and that is safe to open in a spreadsheet.

use std::borrow::Cow;

use super::Datum;

#[cfg(test)]
impl super::Table {
    /// The table as a long CSV.
    pub fn to_csv(&self) -> String {
        let mut csv = CsvWriter::new(self.columns.iter().map(|column| &column.name));
        for row in 0..self.rows {
            for cell in self.columns.iter().map(|column| &column.cells[row]) {
                match &cell.datum {
                    Datum::Ambiguous(_) => csv.text(self.source(cell)),
                    datum => csv.datum(datum),
                };
            }
            csv.end_row();
        }
        csv.finish()
    }
}

/// Builds a CSV text, a cell at a time.
pub struct CsvWriter {
    text: String,
    in_row: bool,
}

impl CsvWriter {
    pub fn new(header: impl IntoIterator<Item = impl AsRef<str>>) -> Self {
        let mut writer = Self { text: String::new(), in_row: false };
        for name in header {
            writer.text(name.as_ref());
        }
        writer.end_row();
        writer
    }

    pub fn text(&mut self, text: &str) -> &mut Self {
        let text = inert(text);
        if text.contains([',', ';', '|', '"', '\t', '\r', '\n']) || text.starts_with(['#', '`', '“', '„']) {
            self.push(&format!("\"{}\"", text.replace('"', "\"\"")))
        } else {
            self.push(&text)
        }
    }

    /// The fewest digits that read back exactly, or NA for a value that is not finite.
    pub fn number(&mut self, value: f64) -> &mut Self {
        if value.is_finite() { self.push(&number_text(value)) } else { self.push("NA") }
    }

    pub fn datum(&mut self, datum: &Datum) -> &mut Self {
        match datum {
            Datum::Number(value) => self.number(*value),
            Datum::Plus(value) => self.push(&format!("{}+", number_text(*value))),
            Datum::Text(text) => self.text(text),
            Datum::Missing | Datum::Ambiguous(_) => self.push("NA"),
        }
    }

    pub fn end_row(&mut self) {
        self.text.push('\n');
        self.in_row = false;
    }

    pub fn finish(self) -> String {
        self.text
    }

    fn push(&mut self, cell: &str) -> &mut Self {
        if self.in_row {
            self.text.push(',');
        }
        self.text.push_str(cell);
        self.in_row = true;
        self
    }
}

pub(super) fn number_text(value: f64) -> String {
    if value == 0.0 || (1e-5..1e16).contains(&value.abs()) { format!("{value}") } else { format!("{value:e}") }
}

/// A user's text as a CSV cell that a spreadsheet will not run as a formula. Reading takes the apostrophe off again.
pub fn inert(text: &str) -> Cow<'_, str> {
    if needs_guard(text) { Cow::Owned(format!("'{text}")) } else { Cow::Borrowed(text) }
}

pub(super) fn without_guard(text: &str) -> &str {
    text.strip_prefix('\'').filter(|rest| needs_guard(rest)).unwrap_or(text)
}

/// Text that already looks guarded is guarded again, so that it too reads back as it was.
fn needs_guard(text: &str) -> bool {
    text.trim_start_matches('\'').starts_with(['=', '+', '-', '@', '\t', '\r'])
}

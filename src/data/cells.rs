//! Gives each cell its type, and settles the decimal mark from the evidence in the file.

use super::header::Layout;
use super::number::{self, Reading};
use super::split::{Delimiter, Field, Grid};
use super::wide::{RawColumn, Source};
use super::write::without_guard;
use super::{Cell, Column, Datum, quoted};

/// After this many cells in doubt, the rest get a short message, so that messages cannot fill the memory.
const FULL_MESSAGES: usize = 100_000;

#[derive(Clone, Copy, PartialEq)]
pub enum Origin {
    Text(Delimiter),
    /// A rendered sheet, in which text is quoted and true numbers are not.
    Sheet,
}

/// How many cells make sense only with a decimal point, and only with a decimal comma.
#[derive(Clone, Copy, Default)]
struct Evidence {
    points: usize,
    commas: usize,
    /// The cells that make sense with either.
    doubts: usize,
    /// Whole numbers of three digits. Beside them, `1.669` may well be in thousands.
    hundreds: usize,
}

impl Evidence {
    fn mark(self) -> Option<char> {
        match (self.points, self.commas) {
            (1.., 0) => Some('.'),
            (0, 1..) => Some(','),
            _ => None,
        }
    }
}

pub fn typed(grid: &Grid, layout: &Layout, raw: Vec<RawColumn>, decimal: Option<char>, origin: Origin) -> Vec<Column> {
    let reader = Reader { text: grid.text, decimal, origin };
    let mut evidence = vec![Evidence::default(); raw.len()];
    let empty = |column: &RawColumn| Column {
        name: column.name.clone(),
        header: column.header.clone(),
        cells: Vec::with_capacity(layout.rows.len() * column.source.len()),
    };
    let mut columns: Vec<Column> = raw.iter().map(empty).collect();
    for record in layout.rows.clone().map(|row| grid.record(row)) {
        for ((column, raw), evidence) in columns.iter_mut().zip(&raw).zip(&mut evidence) {
            match &raw.source {
                Source::Headings(keys) => column.cells.extend_from_slice(keys),
                Source::Fields(positions) => {
                    for &position in positions {
                        column.cells.push(reader.cell(record[position], evidence));
                    }
                }
            }
        }
    }
    if decimal.is_none() {
        let total = |count: fn(&Evidence) -> usize| evidence.iter().map(count).sum();
        let file = Evidence { points: total(|it| it.points), commas: total(|it| it.commas), ..Evidence::default() };
        let mut full_messages = FULL_MESSAGES;
        for (column, &own) in columns.iter_mut().zip(&evidence) {
            reader.settle(&mut column.cells, own, file, &mut full_messages);
        }
    }
    columns.iter_mut().for_each(|column| read_logical(&mut column.cells));
    columns
}

/// A column that holds only `TRUE` and `FALSE` is 1 and 0.
fn read_logical(cells: &mut [Cell]) {
    let truth = |cell: &Cell| match &cell.datum {
        Datum::Text(word) => ["false", "true"].iter().position(|own| word.eq_ignore_ascii_case(own)),
        _ => None,
    };
    if cells.iter().all(|cell| cell.datum == Datum::Missing || truth(cell).is_some()) {
        for cell in cells {
            cell.datum = truth(cell).map_or(Datum::Missing, |truth| Datum::Number(truth as f64));
        }
    }
}

struct Reader<'a> {
    text: &'a str,
    decimal: Option<char>,
    origin: Origin,
}

impl Reader<'_> {
    /// A number in doubt is read with a decimal point for now.
    fn cell(&self, field: Field, evidence: &mut Evidence) -> Cell {
        let text = &self.text[field.range()];
        let (digits, make) = split_plus(text);
        let value = match number::read(digits) {
            None => None,
            Some(Reading::Plain(value)) => {
                evidence.hundreds += usize::from(digits.len() == 3 && value >= 100.0);
                Some(value)
            }
            Some(Reading::Point(value) | Reading::Either { point: value, .. }) if self.is_native(field.start) => {
                Some(value)
            }
            Some(Reading::Point(value)) => {
                evidence.points += 1;
                (self.decimal != Some(',')).then_some(value)
            }
            Some(Reading::Comma(value)) => {
                evidence.commas += 1;
                (self.decimal != Some('.')).then_some(value)
            }
            Some(Reading::Either { point, comma }) => {
                evidence.doubts += 1;
                Some(if self.decimal == Some(',') { comma } else { point })
            }
        };
        let datum = match value {
            Some(value) => make(value),
            None if is_missing(text) => Datum::Missing,
            None if field.quoted && text.contains('"') => Datum::Text(label(&text.replace("\"\"", "\""))),
            None => Datum::Text(label(text)),
        };
        Cell { datum, span: field.start..field.end }
    }

    /// Whether a sheet stores the cell as a number, which no decimal mark can change.
    fn is_native(&self, start: u32) -> bool {
        self.origin == Origin::Sheet && !self.text[..start as usize].ends_with('"')
    }

    /// Goes back over a column whose numbers are in doubt, or disagree about the decimal mark.
    fn settle(&self, cells: &mut [Cell], own: Evidence, file: Evidence, full_messages: &mut usize) {
        let is_mixed = own.points > 0 && own.commas > 0;
        if !is_mixed && (own.doubts == 0 || own.mark().or(file.mark()) == Some('.')) {
            return;
        }
        for cell in cells {
            let text = &self.text[cell.range()];
            let (digits, make) = split_plus(text);
            let Some(reading) = number::read(digits).filter(|_| !self.is_native(cell.span.start)) else { continue };
            let mark = match reading {
                Reading::Either { .. } => self.mark_for(text, own, file),
                _ => Some(if own.commas > own.points { ',' } else { '.' }),
            };
            cell.datum = match mark.and_then(|mark| reading.with(mark)) {
                Some(value) => make(value),
                None if *full_messages == 0 => Datum::Ambiguous("`decimal` must be set".into()),
                None => {
                    *full_messages -= 1;
                    Datum::Ambiguous(doubt(text, reading).into())
                }
            };
        }
    }

    /// The decimal mark of a number such as `1,234`: that of its column, or else of the file.
    fn mark_for(&self, text: &str, own: Evidence, file: Evidence) -> Option<char> {
        if own.points + own.commas > 0 {
            return own.mark();
        }
        // Spreadsheets that put points between thousands do not put commas or spaces between columns.
        let point_is_usual = text.contains('.')
            && own.hundreds == 0
            && matches!(self.origin, Origin::Text(Delimiter::Byte(b',') | Delimiter::Spaces | Delimiter::Gaps));
        if point_is_usual { (file.commas == 0).then_some('.') } else { file.mark() }
    }
}

fn doubt(text: &str, reading: Reading) -> String {
    let cause = match reading {
        Reading::Either { point, comma } => format!("could be {} or {}", point.min(comma), point.max(comma)),
        Reading::Comma(_) => "is in a column with decimal points".to_owned(),
        _ => "is in a column with decimal commas".to_owned(),
    };
    format!("{} {cause}: set the mark with `decimal \".\"` or `decimal \",\"`", quoted(text))
}

/// The digits of a cell, and whether they make a number or a plus group.
fn split_plus(text: &str) -> (&str, fn(f64) -> Datum) {
    match text.strip_suffix('+') {
        Some(digits) => (digits.trim_end(), Datum::Plus),
        None => (text, Datum::Number),
    }
}

/// A dash is not among these, since it means zero as often as it means unknown.
pub fn is_missing(text: &str) -> bool {
    ["", "NA", "N/A", "#N/A", "<NA>", "NaN", "null", "."].iter().any(|mark| text.eq_ignore_ascii_case(mark))
}

fn label(text: &str) -> Box<str> {
    let text = without_guard(text);
    if text.is_ascii() { text.into() } else { plain_label(text).into() }
}

/// A label with plain spaces, hyphens and quotes in place of typographic ones, as [`Datum::Text`] holds it.
pub fn plain_label(text: &str) -> String {
    let plain = |c: char| match c {
        '\u{A0}' | '\u{2007}' | '\u{2009}' | '\u{202F}' => ' ',
        '\u{2212}' | '\u{2010}'..='\u{2013}' => '-',
        '‘' | '’' => '\'',
        '“' | '”' => '"',
        _ => c,
    };
    text.chars().map(plain).collect()
}

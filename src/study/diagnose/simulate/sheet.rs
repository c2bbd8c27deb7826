//! A table with new values in some cells, as rows of entries and as delimited text.

use std::collections::HashMap;

use indexmap::IndexMap;

use super::source::{ABSENT, Source};
use crate::data::{self, Datum, Table};
use crate::model::{Block, Coordinate, Layout};

#[derive(Clone, PartialEq, Eq, Hash)]
pub enum Entry {
    Blank,
    /// With a decimal point, and spelt as it was if that could matter, as in the label 007.
    Number(String),
    Text(String),
}

impl Entry {
    pub fn number(x: f64) -> Entry {
        Entry::Number(if x == 0.0 || (1e-5..1e16).contains(&x.abs()) { format!("{x}") } else { format!("{x:e}") })
    }

    fn of(table: &Table, column: usize, row: usize) -> Entry {
        let cell = &table.columns[column].cells[row];
        match (&cell.datum, table.source(cell)) {
            (Datum::Missing, _) => Entry::Blank,
            (Datum::Number(x), spelt) if spelt.parse() == Ok(*x) => Entry::Number(spelt.to_owned()),
            (Datum::Number(_), logical) if logical.chars().all(char::is_alphabetic) => Entry::Text(logical.to_owned()),
            (Datum::Number(x), _) => Entry::number(*x),
            (Datum::Plus(x), _) => Entry::Number(format!("{x}+")),
            (Datum::Text(text), _) => Entry::Text(text.to_string()),
            (Datum::Ambiguous(_), spelt) => Entry::Text(spelt.to_owned()),
        }
    }
}

/// The new values of one table.
#[derive(Default)]
pub struct Changes {
    /// By column and row.
    pub cells: HashMap<(usize, usize), f64>,
    /// Rows that the table lacks: their other entries, and each new value with its column.
    pub added: IndexMap<Vec<Entry>, Vec<(usize, f64)>>,
}

impl Changes {
    /// The header and the rows. A table that was wide is so again, unless it has gained rows.
    pub fn rows(&self, table: &Table) -> Vec<Vec<Entry>> {
        let entry = |column, row| {
            self.cells.get(&(column, row)).map_or_else(|| Entry::of(table, column, row), |&x| Entry::number(x))
        };
        let heading = |column: &data::Column| {
            let written = table.text.get(column.header.clone()).filter(|text| data::column_name(text) == column.name);
            Entry::Text(written.unwrap_or(&column.name).to_owned())
        };
        if let ([others @ .., key, value], true) = (&table.columns[..], self.added.is_empty())
            && key.header == value.header
        {
            let width = 1 + key.cells[1..].iter().take_while(|cell| cell.span != key.cells[0].span).count();
            let headings = key.cells[..width].iter().map(|cell| Entry::Text(table.source(cell).to_owned()));
            let row = |first: usize| {
                let spread = (first..first + width).map(|row| entry(others.len() + 1, row));
                (0..others.len()).map(|column| entry(column, first)).chain(spread).collect()
            };
            let header = others.iter().map(heading).chain(headings).collect();
            return [header].into_iter().chain((0..table.rows).step_by(width).map(row)).collect();
        }
        let added = self.added.iter().map(|(others, values)| {
            let mut row = others.clone();
            values.iter().for_each(|&(column, x)| row[column] = Entry::number(x));
            row
        });
        let rows = (0..table.rows).map(|row| (0..table.columns.len()).map(|column| entry(column, row)).collect());
        [table.columns.iter().map(heading).collect()].into_iter().chain(rows).chain(added).collect()
    }
}

/// The entries that each absent row would have, by the observation's row. A column repeats an axis, or else follows from
/// the fewest axes that settle it in the rows that are there. The `simulated` columns, and any others, are blank.
pub fn absent_rows(table: &Table, source: &Source, layout: &Layout, simulated: &[usize]) -> HashMap<usize, Vec<Entry>> {
    let (absent, present): (Vec<usize>, Vec<usize>) = (0..source.rows.len()).partition(|&i| source.rows[i] == ABSENT);
    let mut rows: HashMap<usize, Vec<Entry>> =
        absent.iter().map(|&i| (i, vec![Entry::Blank; table.columns.len()])).collect();
    let mut subsets: Vec<u32> = (0..1 << layout.axes.len().min(8)).collect();
    subsets.sort_by_key(|subset| subset.count_ones());
    let place = |subset: u32, i: usize| {
        let chosen = layout.coordinates(i).into_iter().enumerate().filter(|own| own.0 < 8 && subset >> own.0 & 1 == 1);
        chosen.map(|own| own.1.to_string()).collect::<Vec<_>>()
    };
    for column in (0..table.columns.len()).filter(|column| !absent.is_empty() && !simulated.contains(column)) {
        let repeats = |axis: usize, i: usize| match (
            &table.columns[column].cells[source.rows[i] as usize].datum,
            layout.coordinates(i)[axis],
        ) {
            (Datum::Number(x) | Datum::Plus(x), Coordinate::Number(y)) => x == y,
            (Datum::Text(text), Coordinate::Label(label)) => text.eq_ignore_ascii_case(label),
            _ => false,
        };
        let settled = |subset: u32| {
            let mut known = HashMap::new();
            let agree = present.iter().all(|&i| {
                let entry = Entry::of(table, column, source.rows[i] as usize);
                *known.entry(place(subset, i)).or_insert_with(|| entry.clone()) == entry
            });
            agree.then_some((subset, known))
        };
        let axis = (0..layout.axes.len()).find(|&axis| present.iter().all(|&i| repeats(axis, i)));
        let known = subsets.iter().filter(|_| axis.is_none()).find_map(|&subset| settled(subset));
        for (&i, row) in &mut rows {
            row[column] = match (axis.map(|axis| layout.coordinates(i)[axis]), &known) {
                (Some(Coordinate::Number(x)), _) => Entry::number(*x),
                (Some(Coordinate::Label(label)), _) => Entry::Text(label.clone()),
                (None, known) => known
                    .as_ref()
                    .and_then(|(subset, known)| known.get(&place(*subset, i)))
                    .cloned()
                    .unwrap_or(Entry::Blank),
            };
        }
    }
    rows
}

/// The lines above the header, if the block counts on them.
pub fn skipped(block: &Block, table: &Table) -> usize {
    block
        .get("skip")
        .and(table.columns.first())
        .map_or(0, |first| table.text[..first.header.start].matches('\n').count())
}

/// CSV, unless the table's block asks for another delimiter, decimal mark or encoding, or skips lines.
pub fn delimited(rows: &[Vec<Entry>], block: &Block, table: &Table) -> String {
    let comma = block.word("decimal") == Some(",");
    let delimiter = match block.word("delimiter").map(str::to_lowercase).as_deref() {
        None if comma => ";".to_owned(),
        None | Some("comma") => ",".to_owned(),
        Some("tab" | "\\t") => "\t".to_owned(),
        Some("semicolon") => ";".to_owned(),
        Some("space") => " ".to_owned(),
        Some(other) => other.to_owned(),
    };
    let field = |entry: &Entry| {
        let text = match entry {
            Entry::Blank => "NA".to_owned(),
            Entry::Number(digits) if comma => digits.replace('.', ","),
            Entry::Number(digits) => digits.clone(),
            Entry::Text(text) if text.parse::<f64>().is_ok() => text.clone(),
            Entry::Text(text) => data::inert(text).into_owned(),
        };
        let marked = text.contains([',', ';', '|', '"', '\t', '\r', '\n', '#', '`']) && matches!(entry, Entry::Text(_));
        if marked || text.contains(&delimiter) { format!("\"{}\"", text.replace('"', "\"\"")) } else { text }
    };
    // A byte-order mark overrides a named encoding.
    let start =
        if block.get("encoding").is_some() { "\u{feff}" } else { "" }.to_owned() + &"\n".repeat(skipped(block, table));
    rows.iter().fold(start, |text, row| text + &row.iter().map(field).collect::<Vec<_>>().join(&delimiter) + "\n")
}

//! A table of typed cells, each with its place in the text.

use std::ops::Range;
use std::sync::OnceLock;

use super::column_name;

#[derive(Clone, Debug)]
pub struct Table {
    /// The decoded text that all spans index. For a sheet it is a CSV rendering with one line for each row.
    pub text: String,
    pub columns: Vec<Column>,
    pub rows: usize,
    /// SHA-256 of the file's bytes, in hexadecimal.
    pub checksum: String,
    /// Where the line feeds are. Only messages need them, so they are found on first use.
    line_ends: OnceLock<Vec<u32>>,
}

#[derive(Clone, Debug, PartialEq)]
pub struct Column {
    /// The heading as a spec writes it: see [`column_name`].
    pub name: String,
    pub header: Range<usize>,
    pub cells: Vec<Cell>,
}

#[derive(Clone, Debug, PartialEq)]
pub struct Cell {
    pub datum: Datum,
    /// Without padding or quotes. A key that came from a wide table's heading points at that heading.
    pub span: Range<u32>,
}

#[derive(Clone, Debug, PartialEq)]
pub enum Datum {
    Missing,
    /// Always finite.
    Number(f64),
    /// A plus group, such as `11+`.
    Plus(f64),
    /// Trimmed, in its own letter case.
    Text(Box<str>),
    /// A number that can be read in two ways, such as `1,234`. Holds the message for whoever needs the value.
    Ambiguous(Box<str>),
}

impl Table {
    pub(super) fn new(text: String, columns: Vec<Column>, checksum: String) -> Self {
        let rows = columns.first().map_or(0, |column| column.cells.len());
        Self { text, columns, rows, checksum, line_ends: OnceLock::new() }
    }

    /// About how many bytes it takes.
    pub fn memory(&self) -> usize {
        self.text.len() + self.rows * self.columns.len() * size_of::<Cell>()
    }

    /// Finds a column by its name in any letter case, or by its heading as the file has it.
    pub fn column(&self, name: &str) -> Option<&Column> {
        self.column_index(name).map(|index| &self.columns[index])
    }

    pub fn column_index(&self, name: &str) -> Option<usize> {
        let find = |name: &str| self.columns.iter().position(|column| column.name == name);
        find(name).or_else(|| find(&column_name(name)))
    }

    /// The line of the file or row of the sheet that holds a cell, counted from 1.
    pub fn row_number(&self, cell: &Cell) -> usize {
        let ends = self.line_ends.get_or_init(|| self.text.match_indices('\n').map(|(at, _)| at as u32).collect());
        1 + ends.partition_point(|&end| end < cell.span.start)
    }

    /// A cell as the file spells it, such as `007` for the number 7.
    pub fn source(&self, cell: &Cell) -> &str {
        self.text.get(cell.range()).unwrap_or_default()
    }
}

impl Cell {
    pub fn range(&self) -> Range<usize> {
        self.span.start as usize..self.span.end as usize
    }
}

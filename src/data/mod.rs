//! Turns files into typed tables that remember each cell's place.
//!
//! Bytes are decoded (or a sheet is rendered as text), split into fields, laid out in named columns under a header,
//! reshaped if they are wide, and last given types. Nothing here knows about models.

mod cells;
mod decode;
mod delimiter;
mod fault;
mod header;
mod names;
mod number;
mod split;
mod table;
#[cfg(test)]
mod tests;
mod wide;
mod workbook;
#[cfg(test)]
mod workbook_tests;
mod write;

use std::fs::{self, File};
use std::io::{self, Read};
use std::path::Path;

use sha2::{Digest, Sha256};

pub use cells::plain_label;
pub use decode::decode;
pub use fault::{Fault, FaultKind, quoted};
pub use names::{ROW_NAME, column_name};
pub use table::{Cell, Column, Datum, Table};
pub use write::{CsvWriter, inert};

use cells::Origin;
use split::{Delimiter, Grid};

/// The largest file, and the largest text that a sheet may render to.
pub const MAX_TABLE_BYTES: usize = 64 << 20;
/// The most cells in a table, before and after a wide one is made long.
pub const MAX_CELLS: usize = 10_000_000;
/// The most columns in a table, which is also the width of a spreadsheet.
pub const MAX_COLUMNS: usize = 16_384;
/// The most that all the parts of a workbook may unpack to.
pub const MAX_UNPACKED_BYTES: usize = 128 << 20;

/// What a file cannot say about itself. Each field is the key of a `@data` block with the same name.
#[derive(Clone, Debug, Default, PartialEq, Eq, Hash)]
pub struct ReadOptions {
    /// The sheet of a workbook.
    pub sheet: Option<String>,
    /// One character, or `tab` or `space`.
    pub delimiter: Option<String>,
    /// The decimal mark: a point or a comma.
    pub decimal: Option<char>,
    /// A label of the WHATWG Encoding Standard, such as `windows-1252`.
    pub encoding: Option<String>,
    /// The number of lines above the header.
    pub skip: Option<usize>,
    pub wide: Option<Wide>,
}

/// Columns headed by numbers become two: the headings in `key`, and the cells in `value`.
#[derive(Clone, Debug, PartialEq, Eq, Hash)]
pub struct Wide {
    pub key: String,
    pub value: String,
}

/// Reads delimited text or an xlsx workbook. The content tells which, not the file's extension.
pub fn read(path: &Path, options: &ReadOptions) -> Result<Table, Fault> {
    from_bytes(&read_bytes(path, MAX_TABLE_BYTES)?, options)
}

/// The same, from the file's content.
pub fn from_bytes(bytes: &[u8], options: &ReadOptions) -> Result<Table, Fault> {
    if !workbook::is_workbook(bytes) {
        return parse(bytes, options);
    }
    let text = workbook::render(bytes, options.sheet.as_deref())?;
    tabulate(text, bytes, options, true)
}

/// Reads delimited text that is already in memory.
pub fn parse(bytes: &[u8], options: &ReadOptions) -> Result<Table, Fault> {
    if bytes.len() > MAX_TABLE_BYTES {
        return Err(too_large("the table", MAX_TABLE_BYTES));
    }
    tabulate(decode(bytes, options.encoding.as_deref())?, bytes, options, false)
}

/// The bytes of a regular file that is no larger than `limit`.
pub fn read_bytes(path: &Path, limit: usize) -> Result<Vec<u8>, Fault> {
    let shown = format!("`{}`", path.display());
    let unreadable = |error: io::Error| {
        let message = match error.kind() {
            io::ErrorKind::NotFound => format!("there is no file {shown}"),
            kind => format!("cannot read {shown}: {kind}"),
        };
        Fault::new(FaultKind::Unreadable, message)
    };
    // Asked before opening, because opening a pipe waits for a writer.
    let metadata = fs::metadata(path).map_err(unreadable)?;
    if !metadata.is_file() {
        let what = if metadata.is_dir() { "a folder" } else { "a pipe or a device" };
        return Err(Fault::new(FaultKind::Unreadable, format!("{shown} is {what}, not a file")));
    }
    if metadata.len() > limit as u64 {
        return Err(too_large(&shown, limit));
    }
    let mut bytes = Vec::with_capacity(metadata.len() as usize + 1);
    File::open(path).and_then(|file| file.take(limit as u64 + 1).read_to_end(&mut bytes)).map_err(unreadable)?;
    if bytes.len() > limit { Err(too_large(&shown, limit)) } else { Ok(bytes) }
}

fn too_large(what: &str, limit: usize) -> Fault {
    Fault::new(FaultKind::TooLarge, format!("{what} is larger than the limit of {} MiB", limit >> 20))
        .with_help("keep only the rows and columns that are needed")
}

fn too_many_cells() -> Fault {
    Fault::new(FaultKind::TooLarge, format!("the table has more than the limit of {MAX_CELLS} cells"))
        .with_help("keep only the rows and columns that are needed")
}

fn tabulate(text: String, bytes: &[u8], options: &ReadOptions, is_sheet: bool) -> Result<Table, Fault> {
    match columns(&text, options, is_sheet) {
        Ok(columns) => Ok(Table::new(text, columns, checksum(bytes))),
        Err(fault) => Err(Fault { text, ..fault }),
    }
}

fn columns(text: &str, options: &ReadOptions, is_sheet: bool) -> Result<Vec<Column>, Fault> {
    if let Some(mark) = options.decimal.filter(|mark| !matches!(mark, '.' | ',')) {
        return Err(Fault::new(FaultKind::BadOption, format!("`{mark}` is not a decimal mark"))
            .with_help("write `decimal \".\"` or `decimal \",\"`"));
    }
    let (start, delimiter) = if is_sheet {
        (split::skip_lines(text, options.skip.unwrap_or(0)), Delimiter::Byte(b','))
    } else {
        delimiter::choose(text, options)?
    };
    let grid = Grid::split(text, start, delimiter, options.skip.is_some(), usize::MAX)?;
    let layout = header::find(&grid, options)?;
    let raw = wide::lengthen(&grid, &layout, options.wide.as_ref())?;
    let origin = if is_sheet { Origin::Sheet } else { Origin::Text(delimiter) };
    Ok(cells::typed(&grid, &layout, raw, options.decimal, origin))
}

fn checksum(bytes: &[u8]) -> String {
    let digest = Sha256::digest(bytes);
    let digits = digest.iter().flat_map(|byte| [byte >> 4, byte & 15]);
    digits.map(|digit| char::from(b"0123456789abcdef"[usize::from(digit)])).collect()
}

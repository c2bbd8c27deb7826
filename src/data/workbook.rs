//! Renders a sheet of an xlsx workbook as CSV, so that it is read, and its faults are shown, like any other table.

use std::fmt::{Display, Write};
use std::io::{self, Cursor, Read};
use std::ops::Range;
use std::panic;

use calamine::{DataRef, Reader, SheetType, SheetVisible, Xlsx};

use super::write::number_text;
use super::{
    Fault, FaultKind, MAX_CELLS, MAX_COLUMNS, MAX_TABLE_BYTES, MAX_UNPACKED_BYTES, number, quoted, too_large,
    too_many_cells,
};

type Workbook<'a> = Xlsx<Cursor<&'a [u8]>>;

const ZIP: &[u8] = b"PK\x03\x04";
/// The container of xls files, and of xlsx files with a password.
const COMPOUND_FILE: &[u8] = b"\xD0\xCF\x11\xE0";
/// The height of a sheet in Excel.
const MAX_ROWS: u32 = 1 << 20;

pub fn is_workbook(bytes: &[u8]) -> bool {
    bytes.starts_with(ZIP) || bytes.starts_with(COMPOUND_FILE)
}

/// Line `n` of the result is row `n` of the sheet. Text is in quotes, and numbers are not.
pub fn render(bytes: &[u8], sheet: Option<&str>) -> Result<String, Fault> {
    if bytes.starts_with(COMPOUND_FILE) {
        return Err(unreadable("it is in the old xls format, or has a password"));
    }
    // A damaged file must end in a message, even if it trips an assertion in the libraries that unpack it.
    let attempt = panic::catch_unwind(|| {
        verify_unpacked_size(bytes)?;
        let mut workbook = Xlsx::new(Cursor::new(bytes)).map_err(unreadable)?;
        let name = choose_sheet(&mut workbook, sheet)?;
        render_sheet(&mut workbook, &name)
    });
    attempt.unwrap_or_else(|_| Err(unreadable("it is damaged")))
}

fn unreadable(reason: impl Display) -> Fault {
    Fault::new(FaultKind::Unreadable, format!("cannot read the file as an xlsx workbook: {reason}"))
        .with_help("open it in a spreadsheet, and save it as xlsx or CSV")
}

/// The sizes that an archive declares can be false, so each part is also unpacked and counted, without being kept.
fn verify_unpacked_size(bytes: &[u8]) -> Result<(), Fault> {
    let mut archive = zip::ZipArchive::new(Cursor::new(bytes)).map_err(unreadable)?;
    let mut room = MAX_UNPACKED_BYTES as u64;
    for index in 0..archive.len() {
        let part = archive.by_index(index).map_err(unreadable)?;
        let size = match part.size() {
            declared if declared > room => declared,
            _ => io::copy(&mut part.take(room + 1), &mut io::sink()).map_err(unreadable)?,
        };
        room = room.checked_sub(size).ok_or_else(|| too_large("the unpacked workbook", MAX_UNPACKED_BYTES))?;
    }
    Ok(())
}

/// The sheet asked for, or else the only visible one with a table in it.
fn choose_sheet(workbook: &mut Workbook, wanted: Option<&str>) -> Result<String, Fault> {
    const MOST_LISTED: usize = 12;
    let list =
        |names: &[String]| names.iter().take(MOST_LISTED).map(|name| quoted(name)).collect::<Vec<_>>().join(", ");
    let sheets = workbook.sheets_metadata().iter().filter(|sheet| sheet.typ == SheetType::WorkSheet);
    let sheets = sheets.filter(|sheet| wanted.is_some() || sheet.visible == SheetVisible::Visible);
    let mut names: Vec<String> = sheets.map(|sheet| sheet.name.clone()).collect();
    if let Some(wanted) = wanted {
        let found = names.iter().find(|name| name.trim().to_lowercase() == wanted.trim().to_lowercase());
        return found.cloned().ok_or_else(|| {
            Fault::new(FaultKind::BadOption, format!("the workbook has no sheet {}", quoted(wanted)))
                .with_help(format!("its sheets are {}", list(&names)))
        });
    }
    if (2..=MOST_LISTED).contains(&names.len()) {
        let contents: Vec<Content> = names.iter().map(|name| content(workbook, name)).collect();
        let most = contents.iter().copied().fold(Content::Notes, Content::max);
        names = names.into_iter().zip(contents).filter(|sheet| sheet.1 == most).map(|sheet| sheet.0).collect();
    }
    match &names[..] {
        [] => Err(Fault::new(FaultKind::Empty, "the workbook is empty")),
        [only] => Ok(only.clone()),
        [first, ..] => Err(Fault::new(FaultKind::Ambiguous, format!("the workbook has the sheets {}", list(&names)))
            .with_help(format!("say which to read, as in {}", quoted(&format!("sheet \"{first}\""))))),
    }
}

#[derive(Clone, Copy, PartialEq, Eq, PartialOrd, Ord)]
enum Content {
    Nothing,
    /// Words in a single column.
    Notes,
    Table,
}

/// A sheet that cannot be read counts as a table, so that its fault is not hidden.
fn content(workbook: &mut Workbook, name: &str) -> Content {
    let Ok(mut reader) = workbook.worksheet_cells_reader(name) else { return Content::Table };
    let mut notes_column = None;
    loop {
        let cell = match reader.next_cell() {
            Ok(Some(cell)) => cell,
            Ok(None) => return notes_column.map_or(Content::Nothing, |_| Content::Notes),
            Err(_) => return Content::Table,
        };
        let text = match cell.get_value() {
            DataRef::Empty => continue,
            DataRef::String(text) => text.as_str(),
            DataRef::SharedString(text) => text,
            _ => return Content::Table,
        };
        let column = cell.get_position().1;
        // A number saved as text is short.
        if *notes_column.get_or_insert(column) != column || (text.len() < 40 && number::is_number(text)) {
            return Content::Table;
        }
    }
}

/// Cells are streamed, since a dense range would take memory for all the space between two distant ones.
fn render_sheet(workbook: &mut Workbook, name: &str) -> Result<String, Fault> {
    let mut reader = workbook.worksheet_cells_reader(name).map_err(unreadable)?;
    let mut contents = String::new();
    let mut cells: Vec<((u32, u32), Range<u32>)> = Vec::new();
    while let Some(cell) = reader.next_cell().map_err(unreadable)? {
        let start = contents.len();
        render_cell(cell.get_value(), &mut contents);
        let (row, column) = cell.get_position();
        if row >= MAX_ROWS || column as usize >= MAX_COLUMNS {
            return Err(unreadable("a cell lies outside its sheet"));
        } else if contents.len() > MAX_TABLE_BYTES {
            return Err(too_large("the sheet's text", MAX_TABLE_BYTES));
        } else if cells.len() == MAX_CELLS {
            return Err(too_many_cells());
        } else if contents.len() > start {
            cells.push(((row, column), start as u32..contents.len() as u32));
        }
    }
    cells.sort_by_key(|cell| cell.0);
    if cells.windows(2).any(|pair| pair[0].0 == pair[1].0) {
        return Err(unreadable("two cells are in the same place"));
    }
    let columns = cells.iter().map(|((_, column), _)| *column);
    let (left, right) = (columns.clone().min().unwrap_or(0), columns.max().unwrap_or(0));
    let rows = cells.chunk_by(|a, b| a.0.0 == b.0.0);
    if rows.clone().count().saturating_mul((right - left + 1) as usize) > MAX_CELLS {
        return Err(too_many_cells());
    }
    let mut text = String::with_capacity(contents.len() + cells.len());
    let pad = |text: &mut String, with: char, count: u32| text.extend(std::iter::repeat_n(with, count as usize));
    let mut line = 0;
    for row in rows {
        let (number, mut at) = (row[0].0.0, left);
        pad(&mut text, '\n', number - line);
        for ((_, column), content) in row {
            pad(&mut text, ',', column - at);
            text.push_str(&contents[content.start as usize..content.end as usize]);
            at = *column;
        }
        pad(&mut text, ',', right - at);
        line = number;
    }
    text.push('\n');
    Ok(text)
}

fn render_cell(value: &DataRef, out: &mut String) {
    let mut text = |text: &str| write!(out, "\"{}\"", text.trim().replace('"', "\"\"").replace(['\r', '\n'], " "));
    // Writing to a string cannot fail.
    let _ = match value {
        DataRef::Empty => Ok(()),
        DataRef::Int(number) => write!(out, "{number}"),
        DataRef::Float(number) => write!(out, "{}", number_text(*number)),
        DataRef::String(string) | DataRef::DateTimeIso(string) | DataRef::DurationIso(string) => text(string),
        DataRef::SharedString(string) => text(string),
        DataRef::Bool(truth) => text(if *truth { "TRUE" } else { "FALSE" }),
        DataRef::Error(error) => text(&error.to_string()),
        // A duration is in days. So is a date, up to the last that a spreadsheet shows, in the year 9999.
        DataRef::DateTime(time) if time.is_duration() || !(0.0..2_958_466.0).contains(&time.as_f64()) => {
            write!(out, "{}", number_text(time.as_f64()))
        }
        DataRef::DateTime(time) => match time.to_ymd_hms_milli() {
            (year, month, day, 0, 0, 0, _) => write!(out, "{year}-{month:02}-{day:02}"),
            (year, month, day, h, m, s, _) => write!(out, "{year}-{month:02}-{day:02} {h:02}:{m:02}:{s:02}"),
        },
    };
}

//! Finds the header among a file's first lines, and checks that the rows below fit it.

use std::ops::Range;

use super::delimiter::{SAMPLE, usual_width};
use super::fault::line_of;
use super::split::{Delimiter, Field, Grid};
use super::{Fault, FaultKind, ReadOptions, cells, number};

/// Which records are data, and which of their fields are columns.
pub struct Layout {
    pub rows: Range<usize>,
    pub headings: Vec<Heading>,
}

#[derive(Clone, Copy)]
pub struct Heading {
    /// Empty above row names.
    pub field: Field,
    /// The column's place in each row.
    pub position: usize,
}

pub fn find(grid: &Grid, options: &ReadOptions) -> Result<Layout, Fault> {
    if grid.len() == 0 {
        return Err(match options.skip {
            Some(skip @ 1..) => {
                Fault::new(FaultKind::Empty, format!("nothing is left of the table after `skip {skip}`"))
            }
            _ => Fault::new(FaultKind::Empty, "the table is empty"),
        });
    }
    let header = if options.skip.is_some() { 0 } else { below_titles(grid, options.wide.is_some()) };
    let rows = header + 1..grid.len();
    verify_quotes(grid, header)?;
    if rows.is_empty() {
        return Err(Fault::new(FaultKind::Empty, "the table has a header but no rows").at(grid.span(header)));
    }
    let mut fields = grid.record(header).to_vec();
    if has_unheaded_row_names(grid, header, rows.clone()) {
        fields.insert(0, Field { end: fields[0].start, ..fields[0] });
    }
    verify_widths(grid, &fields, rows.clone())?;
    if options.skip.is_none() {
        verify_one_header(grid, header)?;
    }
    verify_no_totals(grid, rows.clone())?;
    let mut headings = Vec::new();
    for (position, &field) in fields.iter().enumerate() {
        if !field.is_empty() || keeps_unnamed(grid, position, rows.clone())? {
            headings.push(Heading { field, position });
        }
    }
    Ok(Layout { rows, headings })
}

fn filled(record: &[Field]) -> impl Iterator<Item = Field> {
    record.iter().copied().filter(|field| !field.is_empty())
}

fn has_number(grid: &Grid, index: usize) -> bool {
    filled(grid.record(index)).any(|field| number::is_number(grid.content(field)))
}

/// The first record that has a heading for each column in use.
fn below_titles(grid: &Grid, is_wide: bool) -> usize {
    let Some((width, _)) = usual_width(grid) else { return 0 };
    let sample = grid.len().min(SAMPLE);
    let has = |index: usize, position: usize| grid.record(index).get(position).is_some_and(|field| !field.is_empty());
    // The first column needs no heading, since it may hold row names.
    let in_use: Vec<usize> =
        (1..width).filter(|&position| (sample / 2..sample).any(|row| has(row, position))).collect();
    let heads_all = |index: usize| {
        let record = grid.record(index);
        let fits = in_use.iter().all(|&position| has(index, position)) && filled(record).count() <= width;
        fits || (index + 1 < sample
            && has_number(grid, index + 1)
            && has_unheaded_row_names(grid, index, index + 1..sample))
    };
    let Some(first) = (0..sample).find(|&index| heads_all(index)) else { return 0 };

    // If that record is data, the header is the faulty line above it, and must be reported, not skipped.
    let starts_with_number = filled(grid.record(first)).take(1).any(|field| number::is_number(grid.content(field)));
    if first > 0 && has_number(grid, first) {
        let above_is_full = filled(grid.record(first - 1)).count() > 1;
        if starts_with_number || (above_is_full && !is_wide) {
            let is_data = |index: usize| !is_wide && number::is_number(grid.content(grid.record(index)[0]));
            return (0..first).rfind(|&index| !is_data(index)).unwrap_or(first - 1);
        }
    }
    // Notes can be as wide as the table. Then an empty line sets the header apart from them.
    let words = first + (first..sample).take_while(|&index| !has_number(grid, index)).count();
    let is_set_apart =
        |index: usize| grid.text[grid.span(index - 1).end..grid.span(index).start].matches('\n').nth(1).is_some();
    if words > first + 1 && words < sample && heads_all(words - 1) && is_set_apart(words - 1) {
        words - 1
    } else {
        first
    }
}

/// R's `write.table` starts each row with a name, in quotes or counting from 1, and gives that column no heading.
/// Unquoted decimal commas also add a field to each row, so between commas only the quotes are proof.
fn has_unheaded_row_names(grid: &Grid, header: usize, rows: Range<usize>) -> bool {
    let width = grid.record(header).len() + 1;
    rows.clone().all(|row| grid.record(row).len() == width)
        && rows.clone().any(|row| !grid.record(row)[width - 1].is_empty())
        && (rows.clone().all(|row| grid.record(row)[0].quoted)
            || (grid.delimiter != Delimiter::Byte(b',') && counts_from(grid, rows, 1)))
}

fn counts_from(grid: &Grid, rows: Range<usize>, first: usize) -> bool {
    rows.zip(first..).all(|(row, count)| grid.content(grid.record(row)[0]).parse() == Ok(count))
}

/// Empty columns and row numbers are dropped, and row names are kept. Other values need a heading.
fn keeps_unnamed(grid: &Grid, position: usize, rows: Range<usize>) -> Result<bool, Fault> {
    let mut values = rows.clone().filter_map(|row| grid.record(row).get(position)).filter(|field| !field.is_empty());
    match values.next() {
        None => Ok(false),
        Some(_) if position == 0 => Ok(!counts_from(grid, rows.clone(), 1) && !counts_from(grid, rows, 0)),
        Some(value) => {
            let line = line_of(grid.text, value.start as usize);
            let message = format!("column {} has a value in line {line}, but no heading", position + 1);
            Err(Fault::new(FaultKind::Header, message).at(value.range()).with_help(format!(
                "give it one in line {}; if that line is not the header, say how many are above it with `skip`",
                grid.line(rows.start - 1)
            )))
        }
    }
}

fn verify_quotes(grid: &Grid, header: usize) -> Result<(), Fault> {
    let Some(&(_, at)) = grid.open_quotes.iter().find(|&&(record, _)| record as usize >= header) else { return Ok(()) };
    let at = at as usize;
    let message = format!("a quote opens a cell in line {}, but none ends that cell", line_of(grid.text, at));
    Err(Fault::new(FaultKind::Ragged, message)
        .at(at..at + 1)
        .with_help("close the quote, and write any quote inside the cell twice"))
}

fn verify_widths(grid: &Grid, header: &[Field], rows: Range<usize>) -> Result<(), Fault> {
    let named = header.iter().rposition(|field| !field.is_empty()).map_or(0, |last| last + 1);
    // Delimiters at the end of every row are harmless. At the end of only some, they may mean that cells have shifted.
    let first_width = grid.record(rows.start).len();
    let all_alike = rows.clone().all(|row| grid.record(row).len() == first_width);
    let fits = |record: &[Field]| match record.get(header.len()..) {
        None => record.len() >= named,
        Some(extra) => extra.is_empty() || (all_alike && filled(extra).next().is_none()),
    };
    let mut ragged = rows.clone().filter(|&row| !fits(grid.record(row)));
    let Some(row) = ragged.next() else { return Ok(()) };
    let width = grid.record(row).len();
    let help = match grid.delimiter {
        _ if grid.text[grid.span(row)].contains(" #") => "in a table, a comment needs a line of its own",
        _ if all_alike && rows.len() > 1 => {
            "give each column one heading, row names too; if the header or the delimiter was mistaken, set `skip` or `delimiter`"
        }
        Delimiter::Byte(_) if width < named => {
            "give the row a cell for each column, empty or NA where there is no value"
        }
        Delimiter::Byte(_) => "remove the extra cells, or put quotes around a cell that has the delimiter in it",
        _ => "where spaces separate the columns, write NA for a missing value, and put quotes around text with spaces",
    };
    let cells = if width == 1 { "cell" } else { "cells" };
    let (line, header_line) = (grid.line(row), grid.line(rows.start - 1));
    let expected = if width < named { named } else { header.len() };
    let message = format!("line {line} has {width} {cells}, but the header in line {header_line} has {expected}");
    let others = ragged.clone().filter(|_| !all_alike).take(3).map(|row| grid.span(row)).collect();
    let more = Some(ragged.count()).filter(|&more| more > 0).map(|more| format!(" (and {more} more like it)"));
    let fault = Fault::new(FaultKind::Ragged, message + &more.unwrap_or_default());
    Err(Fault { others, ..fault.at(grid.span(row)).with_help(help) })
}

/// A second line of words above the numbers is either the real header or a line of units.
fn verify_one_header(grid: &Grid, header: usize) -> Result<(), Fault> {
    let (second, third) = (header + 1, header + 2);
    if third >= grid.len() || has_number(grid, second) {
        return Ok(());
    }
    let pairs = grid.record(second).iter().zip(grid.record(third));
    let words_over_numbers = pairs
        .filter(|&(&above, &below)| !cells::is_missing(grid.content(above)) && number::is_number(grid.content(below)));
    // One such word in a row that has its label is more likely a mistyped number.
    if words_over_numbers.count() + usize::from(grid.record(second)[0].is_empty()) < 2 {
        return Ok(());
    }
    let (first_line, second_line) = (grid.line(header), grid.line(second));
    let message = format!("line {second_line} has words, not data, just below the header in line {first_line}");
    Err(Fault::new(FaultKind::Ambiguous, message)
        .at(grid.span(second))
        .with_help(format!("if it has the column names, add `skip {}`; if it has units, delete it", second_line - 1)))
}

/// A last row called "total" would count everything twice. It is data only if it is a label among other labels,
/// and none of its numbers is the sum of those above.
fn verify_no_totals(grid: &Grid, rows: Range<usize>) -> Result<(), Fault> {
    let (above, last) = (rows.start..rows.end - 1, grid.record(rows.end - 1));
    let place = last.iter().position(|field| !field.is_empty()).unwrap_or(0);
    let label = grid.content(last[place]);
    let is_total = ["total", "totals", "sum", "grand total"]
        .iter()
        .any(|word| label.trim_end_matches(':').eq_ignore_ascii_case(word));
    let content = |row: usize, position: usize| grid.record(row).get(position).map_or("", |&field| grid.content(field));
    if !is_total || above.is_empty() || above.clone().any(|row| content(row, place) == label) {
        return Ok(());
    }
    let is_sum = |position: usize, mark: char| {
        let value = |row: usize| number::read(content(row, position)).and_then(|reading| reading.with(mark));
        let sum: f64 = above.clone().filter_map(value).sum();
        above.len() > 1 && value(above.end).is_some_and(|total| (total - sum).abs() < 1e-4 * total.abs())
    };
    if !number::is_number(content(above.start, place)) && !(0..last.len()).any(|at| is_sum(at, '.') || is_sum(at, ','))
    {
        return Ok(());
    }
    Err(Fault::new(FaultKind::Ambiguous, format!("line {} is a row of totals", grid.line(above.end)))
        .at(grid.span(above.end))
        .with_help("delete it, or give it another label if it is data"))
}

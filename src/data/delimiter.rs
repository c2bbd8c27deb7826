//! Finds what separates the columns of a text.

use super::split::{Delimiter, Grid, skip_lines};
use super::{Fault, FaultKind, ReadOptions, number, quoted};

/// How many records are looked at to find the delimiter and the header.
pub const SAMPLE: usize = 40;

/// In order of preference: commas and spaces come late because they also occur inside numbers and headings.
const CANDIDATES: [Delimiter; 6] = [
    Delimiter::Byte(b'\t'),
    Delimiter::Byte(b';'),
    Delimiter::Byte(b'|'),
    Delimiter::Byte(b','),
    Delimiter::Gaps,
    Delimiter::Spaces,
];

/// Where the table starts, and its delimiter.
pub fn choose(text: &str, options: &ReadOptions) -> Result<(usize, Delimiter), Fault> {
    // Excel's own way to name the delimiter is a first line such as `sep=;`.
    let declared = match text[..skip_lines(text, 1)].trim_end_matches(['\r', '\n']).trim_matches('"').as_bytes() {
        [b's' | b'S', b'e' | b'E', b'p' | b'P', b'=', byte] if is_delimiter(*byte) => Some(Delimiter::Byte(*byte)),
        _ => None,
    };
    let start = skip_lines(text, options.skip.unwrap_or(0).max(usize::from(declared.is_some())));
    let delimiter = match options.delimiter.as_deref().map(str::to_ascii_lowercase).as_deref() {
        None => match declared.or_else(|| most_regular(text, start, &CANDIDATES)) {
            Some(Delimiter::Spaces) => verify_no_thousands(text, start).map(|()| Delimiter::Spaces)?,
            found => found.unwrap_or(Delimiter::Byte(b'\t')),
        },
        Some("tab" | "\\t") => Delimiter::Byte(b'\t'),
        Some("comma") => Delimiter::Byte(b','),
        Some("semicolon") => Delimiter::Byte(b';'),
        Some("space" | " ") => most_regular(text, start, &CANDIDATES[4..]).unwrap_or(Delimiter::Spaces),
        Some(other) => match *other.as_bytes() {
            [byte] if is_delimiter(byte) => Delimiter::Byte(byte),
            _ => {
                return Err(Fault::new(FaultKind::BadOption, format!("{} cannot be a delimiter", quoted(other)))
                    .with_help("give one punctuation mark, as in `delimiter \";\"`, or \"tab\" or \"space\""));
            }
        },
    };
    Ok((start, delimiter))
}

/// Under headings that are set wide apart, `1 200` may be one number beside a blank cell, or two numbers.
fn verify_no_thousands(text: &str, start: usize) -> Result<(), Fault> {
    let split = |delimiter| Grid::split(text, start, delimiter, false, SAMPLE);
    let (Ok(gaps), Ok(spaces)) = (split(Delimiter::Gaps), split(Delimiter::Spaces)) else { return Ok(()) };
    if gaps.len() == 0 || spaces.len() == 0 || gaps.record(0).len() != spaces.record(0).len() {
        return Ok(());
    }
    let mut fields = (1..gaps.len()).flat_map(|row| gaps.record(row));
    let in_doubt = fields.find(|&&field| gaps.content(field).contains(' ') && number::is_number(gaps.content(field)));
    in_doubt.map_or(Ok(()), |&field| {
        let fault =
            Fault::new(FaultKind::Ambiguous, format!("{} could be one number or two", quoted(gaps.content(field))));
        Err(fault
            .at(field.range())
            .with_help("if it is one, write NA in the blank cells; if two, say `delimiter \"space\"`"))
    })
}

fn is_delimiter(byte: u8) -> bool {
    byte == b'\t' || (byte.is_ascii_punctuation() && byte != b'"')
}

/// The candidate that gives the most records of one width. There is none if the table has a single column.
fn most_regular(text: &str, start: usize, candidates: &[Delimiter]) -> Option<Delimiter> {
    let mut best = (0, None);
    for &delimiter in candidates {
        if matches!(delimiter, Delimiter::Byte(byte) if !text.as_bytes()[start..].contains(&byte)) {
            continue;
        }
        // A sample that breaks a limit has this delimiter in plenty, and the full split will report it.
        let Ok(sample) = Grid::split(text, start, delimiter, false, SAMPLE) else {
            return best.1.or(Some(delimiter));
        };
        if sample.len() == 0 {
            return Some(delimiter);
        }
        let Some((_, count)) = usual_width(&sample) else { continue };
        if count > best.0 && (matches!(delimiter, Delimiter::Byte(_)) || is_aligned(&sample)) {
            best = (count, Some(delimiter));
            if count == sample.len() {
                break;
            }
        }
    }
    best.1
}

/// Spaces also separate words, so they count only if the last record has a number, a logical or `NA` among several fields, and
/// no field that a comma or semicolon ends.
fn is_aligned(sample: &Grid) -> bool {
    let last = sample.record(sample.len() - 1);
    let contents = || last.iter().map(|&field| sample.content(field));
    let is_value = |text: &str| {
        number::is_number(text) || ["NA", "TRUE", "FALSE"].iter().any(|own| own.eq_ignore_ascii_case(text))
    };
    last.len() > 1 && contents().any(is_value) && !contents().any(|text| text.ends_with([',', ';']))
}

/// The commonest width above one among the first records, and how many have it. A tie goes to the later record.
pub fn usual_width(grid: &Grid) -> Option<(usize, usize)> {
    let widths: Vec<usize> = (0..grid.len().min(SAMPLE)).map(|index| grid.record(index).len()).collect();
    let count = |width: usize| widths.iter().filter(|&&other| other == width).count();
    widths.iter().filter(|&&width| width > 1).map(|&width| (width, count(width))).max_by_key(|found| found.1)
}

//! Splits text into records and fields, keeping the place of each.
//!
//! The `csv` crate gives the place of a record but not of a field, and knows neither aligned columns nor
//! typographic quotes.

use std::ops::Range;

use super::fault::line_of;
use super::{Fault, FaultKind, MAX_CELLS, MAX_COLUMNS, too_many_cells};

#[derive(Clone, Copy, Debug, PartialEq)]
pub enum Delimiter {
    /// One ASCII character.
    Byte(u8),
    /// Any run of spaces and tabs.
    Spaces,
    /// A tab, or two spaces or more, so that a field can hold single spaces.
    Gaps,
}

/// A field without its padding and quotes.
#[derive(Clone, Copy, Debug, Default)]
pub struct Field {
    pub start: u32,
    pub end: u32,
    pub quoted: bool,
}

impl Field {
    pub fn is_empty(self) -> bool {
        self.start == self.end
    }

    pub fn range(self) -> Range<usize> {
        self.start as usize..self.end as usize
    }
}

/// The records of a text, leaving out comments and those with nothing in them.
pub struct Grid<'a> {
    pub text: &'a str,
    pub delimiter: Delimiter,
    /// Each record that opens a quote and does not close it, and where.
    pub open_quotes: Vec<(u32, u32)>,
    fields: Vec<Field>,
    /// Record `r` has the fields from `bounds[r]` up to `bounds[r + 1]`.
    bounds: Vec<u32>,
}

impl<'a> Grid<'a> {
    /// Splits at most `most` records. If `starts_at_header`, the first line is never taken for a comment.
    pub fn split(
        text: &'a str,
        start: usize,
        delimiter: Delimiter,
        starts_at_header: bool,
        most: usize,
    ) -> Result<Self, Fault> {
        let mut grid = Self { text, delimiter, open_quotes: Vec::new(), fields: Vec::new(), bounds: vec![0] };
        let mut at = start;
        while at < text.len() && grid.len() < most {
            if text.as_bytes()[at] == b'\n' {
                at += 1;
            } else if is_comment(&text.as_bytes()[at..]) && !(starts_at_header && at == start) {
                at += skip_lines(&text[at..], 1);
            } else {
                at = grid.push_record(at)?;
            }
        }
        Ok(grid)
    }

    pub fn len(&self) -> usize {
        self.bounds.len() - 1
    }

    pub fn record(&self, index: usize) -> &[Field] {
        &self.fields[self.bounds[index] as usize..self.bounds[index + 1] as usize]
    }

    pub fn content(&self, field: Field) -> &'a str {
        &self.text[field.range()]
    }

    /// From a record's first field to its last.
    pub fn span(&self, index: usize) -> Range<usize> {
        let record = self.record(index);
        record[0].start as usize..record[record.len() - 1].end as usize
    }

    pub fn line(&self, index: usize) -> usize {
        line_of(self.text, self.span(index).start)
    }

    /// Adds the record that starts at `at`, and returns the start of the next.
    fn push_record(&mut self, mut at: usize) -> Result<usize, Fault> {
        let bytes = self.text.as_bytes();
        let first = self.fields.len();
        loop {
            at = self.skip_padding(at);
            let (field, end) = self.quoted_field(at).unwrap_or_else(|| {
                let end = self.field_end(at);
                (self.trimmed(at..end, false), end)
            });
            self.fields.push(field);
            if self.fields.len() - first > MAX_COLUMNS {
                let line = line_of(self.text, at);
                let message = format!("line {line} has more than the limit of {MAX_COLUMNS} columns");
                return Err(Fault::new(FaultKind::TooLarge, message));
            }
            at = if matches!(self.delimiter, Delimiter::Byte(_)) { end } else { self.skip_padding(end) };
            match bytes.get(at) {
                None | Some(b'\n') => break,
                Some(_) => at += usize::from(matches!(self.delimiter, Delimiter::Byte(_))),
            }
        }
        if self.fields[first..].iter().all(|field| field.is_empty()) {
            self.fields.truncate(first);
        } else if self.fields.len() > MAX_CELLS {
            return Err(too_many_cells());
        } else {
            self.bounds.push(self.fields.len() as u32);
        }
        Ok(at + 1)
    }

    fn skip_padding(&self, mut at: usize) -> usize {
        let bytes = self.text.as_bytes();
        loop {
            match bytes.get(at) {
                Some(&byte @ (b' ' | b'\t' | b'\r')) if self.delimiter != Delimiter::Byte(byte) => at += 1,
                Some(0xC2) if bytes.get(at + 1) == Some(&0xA0) => at += 2,
                _ => return at,
            }
        }
    }

    /// Where the delimiter or line end after an unquoted field is.
    fn field_end(&self, start: usize) -> usize {
        let rest = &self.text.as_bytes()[start..];
        let space = |at: usize| match rest[at..] {
            [b' ' | b'\t', ..] => 1,
            [0xC2, 0xA0, ..] => 2,
            _ => 0,
        };
        let stops = |at: usize| matches!(rest[at], b'\n' | b'\t');
        let length = match self.delimiter {
            Delimiter::Byte(delimiter) => rest.iter().position(|&byte| byte == delimiter || byte == b'\n'),
            Delimiter::Spaces => (0..rest.len()).find(|&at| stops(at) || space(at) > 0),
            Delimiter::Gaps => (0..rest.len()).find(|&at| stops(at) || (space(at) > 0 && space(at + space(at)) > 0)),
        };
        start + length.unwrap_or(rest.len())
    }

    /// The field that opens with a quote at `at`, and where it ends.
    fn quoted_field(&mut self, at: usize) -> Option<(Field, usize)> {
        let (inside, after) = match self.text.as_bytes()[at..] {
            [b'"', ..] => {
                let close = closing_quote(self.text, at + 1);
                if close.is_none_or(|close| self.end_after_quote(close + 1).is_none()) {
                    self.open_quotes.push((self.len() as u32, at as u32));
                }
                (at + 1..close?, close? + 1)
            }
            // The typographic quotes “ and „, each three bytes long, as are their partners.
            [0xE2, 0x80, 0x9C | 0x9E, ..] => {
                let (length, mark) = self.text[at + 3..].match_indices(['“', '”', '„', '\n']).next()?;
                (mark != "\n").then_some((at + 3..at + 3 + length, at + 6 + length))?
            }
            _ => return None,
        };
        Some((self.trimmed(inside, true), self.end_after_quote(after)?))
    }

    /// Where a field ends, if only padding follows its closing quote.
    fn end_after_quote(&self, after: usize) -> Option<usize> {
        let end = self.skip_padding(after);
        match (self.text.as_bytes().get(end), self.delimiter) {
            (None | Some(b'\n'), _) => Some(end),
            (Some(&byte), Delimiter::Byte(delimiter)) => (byte == delimiter).then_some(end),
            (_, Delimiter::Spaces) => (end > after).then_some(end),
            (_, Delimiter::Gaps) => (end > after && &self.text[after..end] != " ").then_some(end),
        }
    }

    fn trimmed(&self, mut range: Range<usize>, quoted: bool) -> Field {
        let bytes = &self.text.as_bytes()[range.clone()];
        if !(bytes.first().is_some_and(u8::is_ascii_graphic) && bytes.last().is_some_and(u8::is_ascii_graphic)) {
            let kept = self.text[range.clone()].trim_end_matches(is_padding);
            range.end = range.start + kept.len();
            range.start = range.end - kept.trim_start_matches(is_padding).len();
        }
        Field { start: range.start as u32, end: range.end as u32, quoted }
    }
}

/// The first quote from `at` on that is not one of a doubled pair.
fn closing_quote(text: &str, mut at: usize) -> Option<usize> {
    loop {
        at += text[at..].find('"')?;
        if text.as_bytes().get(at + 1) != Some(&b'"') {
            return Some(at);
        }
        at += 2;
    }
}

/// White space, and what exports leave unseen: NUL, the DOS end of file, a zero-width space, a stray byte-order mark.
fn is_padding(c: char) -> bool {
    c.is_whitespace() || matches!(c, '\0' | '\x1A' | '\u{200B}' | '\u{FEFF}')
}

/// A `#` needs a space after it, because `#12` can be a label and `#N/A` a value. Backticks fence pasted text.
fn is_comment(line: &[u8]) -> bool {
    matches!(line, [b'#', b' ' | b'\r' | b'\n', ..] | [b'#', b'#', b' ', ..] | [b'`', b'`', b'`', ..])
}

/// Where the text goes on after its first `count` lines.
pub fn skip_lines(text: &str, count: usize) -> usize {
    text.split_inclusive('\n').take(count).map(str::len).sum()
}

//! Files as URIs, and places in them as lines and UTF-16 columns, both counted from 0.

use std::path::{Path, PathBuf};

use percent_encoding::{AsciiSet, NON_ALPHANUMERIC, percent_decode_str, utf8_percent_encode};
use serde_json::{Value, json};

use crate::diagnostic::Span;
use crate::syntax::normalise;

const ESCAPED: &AsciiSet = &NON_ALPHANUMERIC.remove(b'/').remove(b'.').remove(b'-').remove(b'_').remove(b'~');

pub fn path_of(uri: &str) -> Option<PathBuf> {
    let decoded = percent_decode_str(uri.strip_prefix("file://")?).decode_utf8().ok()?;
    Some(PathBuf::from(match decoded.strip_prefix('/') {
        Some(from_drive) if cfg!(windows) => from_drive.to_owned(),
        Some(_) => decoded.into_owned(),
        None => format!("//{decoded}"),
    }))
}

pub fn uri_of(path: &Path) -> String {
    let path = std::path::absolute(path).unwrap_or_else(|_| path.to_owned());
    let path = path.to_string_lossy().replace(std::path::MAIN_SEPARATOR, "/");
    format!("file:///{}", utf8_percent_encode(path.trim_start_matches('/'), ESCAPED))
}

/// The editor's line and column of each character of `read`, which is `written` as sqm reads it, and then of the end.
/// sqm drops invisible characters, and breaks lines at some that an editor does not.
fn positions(written: &str, read: &str) -> impl Iterator<Item = (u64, u64)> {
    let (as_written, mut next, mut last) = (written == read, (0, 0), ' ');
    written.chars().chain([' ']).filter_map(move |c| {
        let (here, second_of_pair) = (next, (last, c) == ('\r', '\n'));
        last = c;
        next = match c {
            _ if second_of_pair => here,
            '\r' | '\n' => (here.0 + 1, 0),
            _ => (here.0, here.1 + c.len_utf16() as u64),
        };
        let is_read = || c.is_ascii_graphic() || c == ' ' || !(second_of_pair || normalise(&c.to_string()).is_empty());
        (as_written || is_read()).then_some(here)
    })
}

/// Where a span lies in `written`, the text that its source was read from.
pub fn range(span: &Span, written: &str) -> Value {
    let read = &span.source.text;
    let position = |at: usize| {
        let (line, character) = positions(written, read).take(read[..at].chars().count() + 1).last().unwrap_or((0, 0));
        json!({ "line": line, "character": character })
    };
    json!({ "start": position(span.start), "end": position(span.end) })
}

/// The byte of `read` that is at an editor's position. A column past the end of its line means that end.
pub fn offset(position: &Value, written: &str, read: &str) -> Option<usize> {
    let wanted = (position["line"].as_u64()?, position["character"].as_u64()?);
    let bytes = read.char_indices().map(|found| found.0).chain([read.len()]);
    positions(written, read).zip(bytes).take_while(|own| own.0 <= wanted).last().map(|own| own.1)
}

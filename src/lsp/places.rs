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

/// The column of each character of a line that sqm reads, and then of the line's end. Invisible ones are not read.
fn columns(line: &str) -> Vec<usize> {
    let (mut columns, mut column) = (Vec::new(), 0);
    for c in line.chars() {
        columns.extend((c.is_ascii() || !normalise(&c.to_string()).is_empty()).then_some(column));
        column += c.len_utf16();
    }
    columns.push(column);
    columns
}

/// Where a span lies in `written`, the text that its source was read from.
pub fn range(span: &Span, written: &str) -> Value {
    let position = |start: usize| {
        let (line, character) = Span { start, ..span.clone() }.line_and_column();
        let columns = columns(written.lines().nth(line - 1).unwrap_or(""));
        json!({ "line": line - 1, "character": columns[(character - 1).min(columns.len() - 1)] })
    };
    json!({ "start": position(span.start), "end": position(span.end) })
}

/// The byte of `plain`, which is `written` as sqm reads it, that is at an editor's position.
pub fn offset(position: &Value, written: &str, plain: &str) -> Option<usize> {
    let (line, column) = (position["line"].as_u64()? as usize, position["character"].as_u64()? as usize);
    let characters = columns(written.lines().nth(line).unwrap_or("")).partition_point(|&own| own < column);
    let start: usize = plain.split_inclusive('\n').take(line).map(str::len).sum();
    let before = plain[start..].chars().take(characters).take_while(|&c| c != '\n');
    Some(start + before.map(char::len_utf8).sum::<usize>())
}

//! What is wrong with a file, and where.

use std::fmt;
use std::ops::Range;

/// A reason to refuse a table, in words for the person who made it.
#[derive(Clone, Debug, PartialEq)]
pub struct Fault {
    pub kind: FaultKind,
    pub message: String,
    pub help: Option<String>,
    /// The decoded text that `span` indexes. Empty if the fault came before decoding.
    pub text: String,
    pub span: Option<Range<usize>>,
    /// The next few places with the same fault.
    pub others: Box<[Range<usize>]>,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
pub enum FaultKind {
    Unreadable,
    TooLarge,
    Encoding,
    Ragged,
    Header,
    Ambiguous,
    Empty,
    /// An option has a value that means nothing, such as a sheet that the workbook lacks.
    BadOption,
    // The rest are for those who use a table: reading one never gives them.
    UnknownColumn,
    NotANumber,
    MissingValue,
    Negative,
    RepeatedKey,
    /// A key of one table has no partner in another.
    Unmatched,
}

impl Fault {
    pub fn new(kind: FaultKind, message: impl Into<String>) -> Self {
        Self { kind, message: message.into(), help: None, text: String::new(), span: None, others: Box::default() }
    }

    pub fn with_help(self, help: impl Into<String>) -> Self {
        Self { help: Some(help.into()), ..self }
    }

    pub fn at(self, span: Range<usize>) -> Self {
        Self { span: Some(span), ..self }
    }

    pub fn in_text(self, text: impl Into<String>) -> Self {
        Self { text: text.into(), ..self }
    }
}

impl fmt::Display for Fault {
    fn fmt(&self, formatter: &mut fmt::Formatter) -> fmt::Result {
        formatter.write_str(&self.message)
    }
}

impl std::error::Error for Fault {}

/// A user's text in backticks, cut short and without control characters, so that it is safe in a message.
pub fn quoted(text: &str) -> String {
    const LONGEST: usize = 40;
    let mut chars = text.chars().map(|c| if c.is_control() { ' ' } else { c });
    let start: String = chars.by_ref().take(LONGEST).collect();
    format!("`{start}{}`", if chars.next().is_some() { "..." } else { "" })
}

/// The line, counted from 1, that holds a byte.
pub(super) fn line_of(text: &str, offset: usize) -> usize {
    1 + text.bytes().take(offset).filter(|&byte| byte == b'\n').count()
}

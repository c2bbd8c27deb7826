//! Mistakes, as the library's users see them.

use std::fmt;

use crate::diagnostic;

/// What is wrong with a spec or its data. It is displayed as on the command line, with excerpts and without colour.
#[derive(Clone)]
pub struct Error(Vec<Diagnostic>);

/// One mistake or warning.
#[derive(Clone, Debug)]
pub struct Diagnostic(diagnostic::Diagnostic);

impl Error {
    pub(super) fn new(found: Vec<diagnostic::Diagnostic>) -> Error {
        Error(found.into_iter().map(Diagnostic).collect())
    }

    /// The warnings, unless there is an error among them.
    pub(super) fn if_any(found: Vec<diagnostic::Diagnostic>) -> Result<Vec<Diagnostic>, Error> {
        let all = Error::new(found);
        if all.0.iter().any(Diagnostic::is_error) { Err(all) } else { Ok(all.0) }
    }

    /// All that was found, with any warnings.
    pub fn diagnostics(&self) -> &[Diagnostic] {
        &self.0
    }
}

impl Diagnostic {
    /// False for a warning.
    pub fn is_error(&self) -> bool {
        self.0.is_error()
    }

    /// The kind of mistake, such as `unknown-name`, as `sqm explain` takes it.
    pub fn code(&self) -> &str {
        self.0.code.name()
    }

    /// What is wrong, in one line. The wording may change between versions.
    pub fn message(&self) -> &str {
        &self.0.message
    }

    /// Its file, line and column, if it has a place. Both count from 1, and the column is in characters.
    pub fn place(&self) -> Option<(&str, usize, usize)> {
        let (span, _) = self.0.labels.first()?;
        let (line, column) = span.line_and_column();
        Some((&span.source.name, line, column))
    }
}

impl fmt::Display for Diagnostic {
    fn fmt(&self, f: &mut fmt::Formatter) -> fmt::Result {
        f.write_str(self.0.render(false).trim_end())
    }
}

impl fmt::Display for Error {
    fn fmt(&self, f: &mut fmt::Formatter) -> fmt::Result {
        f.write_str(&self.0.iter().map(Diagnostic::to_string).collect::<Vec<_>>().join("\n\n"))
    }
}

/// As `Display`, since this is what `unwrap` and a `main` that fails will show.
impl fmt::Debug for Error {
    fn fmt(&self, f: &mut fmt::Formatter) -> fmt::Result {
        fmt::Display::fmt(self, f)
    }
}

impl std::error::Error for Error {}

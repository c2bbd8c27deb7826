//! Mistakes and warnings, each tied to its place in a spec or a table.

mod codes;
mod render;

use std::fmt;
use std::ops::Range;
use std::sync::Arc;

pub use codes::Code;
use serde::{Deserialize, Serialize};

#[derive(Debug)]
pub struct Source {
    /// A path, or what stands for one, such as `--set`.
    pub name: String,
    pub text: String,
}

#[derive(Clone)]
pub struct Span {
    pub source: Arc<Source>,
    pub start: usize,
    pub end: usize,
}

impl Span {
    pub fn whole(name: impl Into<String>, text: impl Into<String>) -> Span {
        let source = Arc::new(Source { name: name.into(), text: text.into() });
        Span { start: 0, end: source.text.len(), source }
    }

    pub fn text(&self) -> &str {
        &self.source.text[self.start..self.end]
    }

    /// A stretch counted from this span's start.
    pub fn part(&self, range: Range<usize>) -> Span {
        Span { source: self.source.clone(), start: self.start + range.start, end: self.start + range.end }
    }

    pub fn to(&self, last: &Span) -> Span {
        Span { end: if self.is_in_file_of(last) { last.end.max(self.start) } else { self.end }, ..self.clone() }
    }

    pub fn is_in_file_of(&self, other: &Span) -> bool {
        Arc::ptr_eq(&self.source, &other.source)
    }

    pub fn contains(&self, other: &Span) -> bool {
        self.is_in_file_of(other) && self.start <= other.start && other.end <= self.end
    }

    /// Both count from 1, and the column is in characters.
    pub fn line_and_column(&self) -> (usize, usize) {
        let before = &self.source.text[..self.start];
        (before.matches('\n').count() + 1, before.chars().rev().take_while(|&c| c != '\n').count() + 1)
    }
}

impl PartialEq for Span {
    fn eq(&self, other: &Span) -> bool {
        (self.start, self.end) == (other.start, other.end) && self.source.name == other.source.name
    }
}

impl fmt::Debug for Span {
    fn fmt(&self, f: &mut fmt::Formatter) -> fmt::Result {
        write!(f, "{}:{}..{}", self.source.name, self.start, self.end)
    }
}

#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize)]
#[serde(rename_all = "lowercase")]
pub enum Severity {
    Error,
    Warning,
}

#[derive(Clone, Debug, PartialEq)]
pub struct Diagnostic {
    pub severity: Severity,
    pub code: Code,
    pub message: String,
    /// The first is where the mistake is.
    pub labels: Vec<(Span, String)>,
    pub help: Option<String>,
    /// Text that would mend it, in place of the first label's.
    pub fix: Option<String>,
}

impl Diagnostic {
    pub fn unplaced(code: Code, message: impl Into<String>) -> Diagnostic {
        Diagnostic { severity: Severity::Error, code, message: message.into(), labels: vec![], help: None, fix: None }
    }

    pub fn error(code: Code, at: &Span, message: impl Into<String>) -> Diagnostic {
        Diagnostic::unplaced(code, message).label(at, "")
    }

    pub fn warning(code: Code, at: &Span, message: impl Into<String>) -> Diagnostic {
        Diagnostic { severity: Severity::Warning, ..Diagnostic::error(code, at, message) }
    }

    /// Marks a further place, or words the mark on a place already given.
    pub fn label(mut self, at: &Span, text: impl Into<String>) -> Diagnostic {
        match self.labels.iter_mut().find(|label| label.0 == *at) {
            Some(label) => label.1 = text.into(),
            None => self.labels.push((at.clone(), text.into())),
        }
        self
    }

    pub fn help(self, help: impl Into<String>) -> Diagnostic {
        Diagnostic { help: Some(help.into()), ..self }
    }

    /// Gives advice, and the text that follows it in place of the first label's.
    pub fn mend(self, help: impl Into<String>, fix: impl Into<String>) -> Diagnostic {
        Diagnostic { fix: Some(fix.into()), ..self.help(help) }
    }

    /// Offers the nearest of `known`, or lists them if none is near and they are few.
    pub fn suggest<S: AsRef<str>>(mut self, given: &str, known: impl IntoIterator<Item = S>) -> Diagnostic {
        let known: Vec<S> = known.into_iter().collect();
        match nearest(given, known.iter().map(AsRef::as_ref)).or_else(|| extension(given, &known)) {
            Some(name) => {
                let marked = self.labels.first().map(|label| label.0.text());
                let is_given = |text: &&str| text.trim_matches('"').eq_ignore_ascii_case(given);
                self.fix = marked.filter(is_given).map(|text| text.replace(text.trim_matches('"'), name));
                self.help(format!("did you mean `{name}`?"))
            }
            None if known.len() == 1 => self.help(format!("the only choice is {}", listed(&known))),
            None if (2..=20).contains(&known.len()) => self.help(format!("the choices are {}", listed(&known))),
            None => self,
        }
    }

    pub fn is_error(&self) -> bool {
        self.severity == Severity::Error
    }
}

/// The name that `given` is most likely a slip for: one with at most a third of its letters changed.
pub fn nearest<'a>(given: &str, known: impl IntoIterator<Item = &'a str>) -> Option<&'a str> {
    let (lower, slips) = (given.to_lowercase(), (given.len() + 1) / 3);
    let distance = |name: &'a str| (strsim::osa_distance(&lower, &name.to_lowercase()), name);
    let candidates = known.into_iter().filter(|name| given.len() < 100 && name.len().abs_diff(given.len()) <= slips);
    candidates.map(distance).min().filter(|best| best.0 <= slips).map(|best| best.1)
}

/// The one name that `given` starts, or is started by: `catch_t` for `catch`.
fn extension<'a>(given: &str, known: &'a [impl AsRef<str>]) -> Option<&'a str> {
    let starts = |short: &str, long: &str| short.len() >= 3 && long.to_lowercase().starts_with(&short.to_lowercase());
    let mut all = known.iter().map(AsRef::as_ref).filter(|name| starts(given, name) || starts(name, given));
    all.next().filter(|_| all.next().is_none())
}

/// "`a`, `b` and `c`"
pub fn listed<S: AsRef<str>>(names: impl IntoIterator<Item = S>) -> String {
    let mut names: Vec<String> = names.into_iter().map(|name| format!("`{}`", name.as_ref())).collect();
    match names.pop() {
        None => "none".to_owned(),
        Some(last) if names.is_empty() => last,
        Some(last) => format!("{} and {last}", names.join(", ")),
    }
}

/// A number to six significant figures, without the zeros that say nothing.
pub fn figure(x: f64) -> String {
    match format!("{x:.5e}").parse::<f64>().unwrap_or(x) {
        x if x.is_infinite() => if x > 0.0 { "infinity" } else { "minus infinity" }.to_owned(),
        x if x != 0.0 && !(1e-4..1e9).contains(&x.abs()) => format!("{x:e}"),
        x => (x + 0.0).to_string(),
    }
}

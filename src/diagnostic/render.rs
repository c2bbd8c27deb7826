//! Diagnostics as text with source excerpts, drawn by miette, and as JSON.

use std::fmt;
use std::sync::Arc;

use miette::{GraphicalReportHandler, GraphicalTheme, LabeledSpan, NamedSource};
use serde_json::{Value, json};

use super::{Diagnostic, Severity, Span};

/// A longer line than this is not worth showing; its place is given in words.
const LONGEST_EXCERPT: usize = 600;

/// The part of a diagnostic that lies in one file.
#[derive(Debug)]
struct Excerpt {
    message: String,
    code: Option<&'static str>,
    severity: miette::Severity,
    help: Option<String>,
    source: Option<NamedSource<String>>,
    labels: Vec<LabeledSpan>,
    others: Vec<Excerpt>,
}

impl fmt::Display for Excerpt {
    fn fmt(&self, f: &mut fmt::Formatter) -> fmt::Result {
        f.write_str(&self.message)
    }
}

impl std::error::Error for Excerpt {}

impl miette::Diagnostic for Excerpt {
    fn code(&self) -> Option<Box<dyn fmt::Display + '_>> {
        self.code.map(|code| Box::new(code) as _)
    }

    fn severity(&self) -> Option<miette::Severity> {
        Some(self.severity)
    }

    fn help(&self) -> Option<Box<dyn fmt::Display + '_>> {
        self.help.as_ref().map(|help| Box::new(help) as _)
    }

    fn source_code(&self) -> Option<&dyn miette::SourceCode> {
        self.source.as_ref().map(|source| source as _)
    }

    fn labels(&self) -> Option<Box<dyn Iterator<Item = LabeledSpan> + '_>> {
        Some(Box::new(self.labels.iter().cloned()))
    }

    fn related(&self) -> Option<Box<dyn Iterator<Item = &dyn miette::Diagnostic> + '_>> {
        Some(Box::new(self.others.iter().map(|other| other as _)))
    }
}

fn excerpt(message: &str, labels: &[&(Span, String)]) -> Excerpt {
    let fits = |span: &Span| {
        let text = &span.source.text;
        let (start, end) = (text[..span.start].rfind('\n').unwrap_or(0), text[span.end..].find('\n'));
        text[start..end.map_or(text.len(), |end| span.end + end)].lines().all(|line| line.len() <= LONGEST_EXCERPT)
    };
    let mut message = message.to_owned();
    let shown = labels.first().filter(|_| labels.iter().all(|label| fits(&label.0)));
    if let (None, Some((span, _))) = (shown, labels.first()) {
        let (line, column) = span.line_and_column();
        message += &format!(" ({}:{line}:{column})", span.source.name);
    }
    let label = |(k, (span, text)): (usize, &&(Span, String))| {
        let (text, place) = (Some(text.clone()).filter(|text| !text.is_empty()), span.start..span.end);
        if k == 0 { LabeledSpan::new_primary_with_span(text, place) } else { LabeledSpan::new_with_span(text, place) }
    };
    // Control characters in a user's file must not reach the terminal. Each is one byte, as its stand-in is.
    let tame = |text: &str| text.replace(|c: char| c.is_ascii_control() && !"\t\r\n".contains(c), "?");
    Excerpt {
        message: tame(&message),
        code: None,
        severity: miette::Severity::Advice,
        help: None,
        source: shown.map(|(span, _)| NamedSource::new(&span.source.name, tame(&span.source.text))),
        labels: labels.iter().enumerate().map(label).collect(),
        others: Vec::new(),
    }
}

impl Diagnostic {
    pub fn render(&self, colour: bool) -> String {
        let mut files: Vec<Vec<&(Span, String)>> = Vec::new();
        for label in &self.labels {
            match files.iter_mut().find(|file| Arc::ptr_eq(&file[0].0.source, &label.0.source)) {
                Some(file) => file.push(label),
                None => files.push(vec![label]),
            }
        }
        let whole = Excerpt {
            code: Some(self.code.name()),
            severity: if self.is_error() { miette::Severity::Error } else { miette::Severity::Warning },
            help: self.help.clone(),
            others: files.iter().skip(1).map(|file| excerpt("see also", file)).collect(),
            ..excerpt(&self.message, files.first().map_or(&[], Vec::as_slice))
        };
        let theme = if colour { GraphicalTheme::unicode() } else { GraphicalTheme::unicode_nocolor() };
        let handler = GraphicalReportHandler::new_themed(theme).with_width(110).with_context_lines(0).with_links(false);
        let mut text = String::from(if self.severity == Severity::Error { "error: " } else { "warning: " });
        if handler.with_break_words(false).with_show_related_as_nested(true).render_report(&mut text, &whole).is_err() {
            text += &self.message;
        }
        text
    }

    pub fn to_json(&self) -> Value {
        let span = self.labels.first().map(|label| &label.0);
        let place = span.map(Span::line_and_column);
        json!({
            "severity": self.severity,
            "code": self.code.name(),
            "message": self.message,
            "file": span.map(|span| &span.source.name),
            "line": place.map(|place| place.0),
            "column": place.map(|place| place.1),
            "help": self.help,
        })
    }
}

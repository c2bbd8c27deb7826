//! Diagnostics as text, with excerpts drawn by miette, and as JSON.

use std::fmt;
use std::ops::Range;

use miette::{
    GraphicalReportHandler, GraphicalTheme, LabeledSpan, MietteError, MietteSpanContents, SourceCode, SourceSpan,
    SpanContents,
};
use serde_json::{Value, json};

use super::{Diagnostic, Span};

/// Of a long line, only so many bytes are shown on each side of a mark.
const MARGIN: usize = 160;
/// A longer mark is cut short, in bytes and in lines.
const LONGEST_MARK: (usize, usize) = (400, 6);

type Mark = (Span, String);

/// Some neighbouring lines of one file, and the marks on them.
#[derive(Debug)]
struct Excerpt {
    /// What is shown. It lies in the same file as the marks.
    shown: Span,
    marks: Vec<Mark>,
}

impl Excerpt {
    fn around((span, words): &Mark) -> Excerpt {
        let text = &span.source.text;
        let end = text.floor_char_boundary(span.end.min(span.start + LONGEST_MARK.0));
        let lines = text[span.start..end].split_inclusive('\n').take(LONGEST_MARK.1);
        let marked = text[span.start..][..lines.map(str::len).sum()].trim_end_matches(['\r', '\n']);
        let mark = span.part(0..marked.len());
        let before = &text[text.floor_char_boundary(mark.start.saturating_sub(MARGIN))..mark.start];
        let after = &text[mark.end..text.ceil_char_boundary(mark.end + MARGIN)];
        let start = mark.start - before.rsplit('\n').next().map_or(0, str::len);
        let end = mark.end + after.split(['\r', '\n']).next().map_or(0, str::len);
        Excerpt { shown: Span { start, end, ..span.clone() }, marks: vec![(mark, words.clone())] }
    }

    /// Whether no more than a line's end, or one short line, lies between the two.
    fn adjoins(&self, other: &Excerpt) -> bool {
        let (a, b) = (&self.shown, &other.shown);
        let is_near = |gap: &str| gap.len() <= MARGIN && gap.matches('\n').count() <= 2;
        a.is_in_file_of(b) && a.source.text.get(a.end.min(b.end)..a.start.max(b.start)).is_none_or(is_near)
    }

    fn absorb(&mut self, other: Excerpt) {
        self.shown.start = self.shown.start.min(other.shown.start);
        self.shown.end = self.shown.end.max(other.shown.end);
        self.marks.extend(other.marks);
    }

    fn draw(&self, colour: bool) -> String {
        let place = |span: &Span| span.start - self.shown.start..span.end - self.shown.start;
        // miette draws a stray line under a mark without words if one with words follows it in the line.
        let is_followed = |span: &Span| {
            let between = |other: &Span| span.source.text.get(span.start..other.start);
            self.marks
                .iter()
                .any(|(other, words)| !words.is_empty() && between(other).is_some_and(|text| !text.contains('\n')))
        };
        let label = |(span, words): &Mark| {
            let words =
                if words.is_empty() { is_followed(span).then(|| "here".to_owned()) } else { Some(one_line(words)) };
            LabeledSpan::new_with_span(words, place(span))
        };
        let drawing = Drawing {
            name: one_line(&self.shown.source.name),
            // The space gives a mark at the very end something to point at.
            text: harmless(self.shown.text()) + " ",
            first_line: self.shown.line_and_column().0,
            place: self.marks[0].0.line_and_column(),
            labels: self.marks.iter().map(label).collect(),
        };
        let theme = if colour { GraphicalTheme::unicode() } else { GraphicalTheme::unicode_nocolor() };
        let mut text = String::new();
        _ = GraphicalReportHandler::new_themed(theme).with_context_lines(1).render_report(&mut text, &drawing);
        // The first line is for a message, which the caller writes itself.
        text.lines().skip(1).map(|line| line.trim_end().to_owned() + "\n").collect()
    }
}

/// An excerpt as miette wants it.
#[derive(Debug)]
struct Drawing {
    name: String,
    text: String,
    first_line: usize,
    /// The line and column of the first mark.
    place: (usize, usize),
    labels: Vec<LabeledSpan>,
}

impl SourceCode for Drawing {
    /// miette asks without context for the place in the heading, and with context for the lines to draw.
    fn read_span(
        &self,
        _: &SourceSpan,
        context: usize,
        _: usize,
    ) -> Result<Box<dyn SpanContents<'_> + '_>, MietteError> {
        let (line, column) = if context == 0 { self.place } else { (self.first_line, 1) };
        let (all, lines): (Range<usize>, _) = (0..self.text.len(), self.text.lines().count());
        let (name, text) = (self.name.clone(), self.text.as_bytes());
        Ok(Box::new(MietteSpanContents::new_named(name, text, all.into(), line - 1, column - 1, lines)))
    }
}

impl fmt::Display for Drawing {
    fn fmt(&self, _: &mut fmt::Formatter) -> fmt::Result {
        Ok(())
    }
}

impl std::error::Error for Drawing {}

impl miette::Diagnostic for Drawing {
    fn source_code(&self) -> Option<&dyn SourceCode> {
        Some(self)
    }

    fn labels(&self) -> Option<Box<dyn Iterator<Item = LabeledSpan> + '_>> {
        Some(Box::new(self.labels.iter().cloned()))
    }
}

/// Control characters in a user's file must not reach the terminal. Each byte of one becomes a `?`.
fn harmless(text: &str) -> String {
    let mut plain = String::with_capacity(text.len());
    for c in text.chars() {
        match c {
            '\t' | '\n' => plain.push(c),
            '\r' => plain.push(' '),
            _ if c.is_control() || matches!(c, '\u{202a}'..='\u{202e}' | '\u{2066}'..='\u{2069}') => {
                plain += &"?".repeat(c.len_utf8());
            }
            _ => plain.push(c),
        }
    }
    plain
}

/// A message may quote a formula of many lines, or of great length.
fn one_line(text: &str) -> String {
    const LONGEST: usize = 1000;
    let lines: Vec<&str> = text[..text.floor_char_boundary(LONGEST)].lines().map(str::trim).collect();
    harmless(&lines.join(" ")) + if text.len() > LONGEST { "..." } else { "" }
}

impl Diagnostic {
    pub fn render(&self, colour: bool) -> String {
        let (severity, tint) = if self.is_error() { ("error", 31) } else { ("warning", 33) };
        let paint = |text: &str, tint| if colour { format!("\x1b[1;{tint}m{text}\x1b[0m") } else { text.to_owned() };
        let heading = paint(&format!("{severity}[{}]", self.code.name()), tint);
        let mut text = format!("{heading}: {}\n", one_line(&self.message));
        let mut excerpts: Vec<Excerpt> = Vec::new();
        for own in self.labels.iter().map(Excerpt::around) {
            match excerpts.iter_mut().find(|earlier| earlier.adjoins(&own)) {
                Some(earlier) => earlier.absorb(own),
                None => excerpts.push(own),
            }
        }
        text.extend(excerpts.iter().map(|excerpt| excerpt.draw(colour)));
        text.extend(self.help.iter().map(|help| format!("  {}: {}\n", paint("help", 36), one_line(help))));
        text
    }

    pub fn to_json(&self) -> Value {
        let place = |(span, words): &Mark| {
            let (line, column) = span.line_and_column();
            json!({ "file": span.source.name, "line": line, "column": column, "label": words })
        };
        let first = self.labels.first().map_or(Value::Null, place);
        json!({
            "severity": self.severity,
            "code": self.code.name(),
            "message": self.message,
            "file": first["file"],
            "line": first["line"],
            "column": first["column"],
            "help": self.help,
            "related": self.labels.iter().skip(1).map(place).collect::<Value>(),
        })
    }
}

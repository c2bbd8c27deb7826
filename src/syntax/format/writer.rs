//! Writes rows of tokens, and between them the comments, blank lines and tables of the file.

use super::tokens::Token;
use crate::syntax::statements::without_comment;

/// Between columns, and before a comment.
const GAP: usize = 2;
/// Under a bracket that ends its line.
const HANG: usize = 2;

pub struct Writer<'a> {
    /// Each line as sqm reads it, and as it was written, with its word processor's dashes and quotes.
    lines: Vec<(&'a str, &'a str)>,
    starts: Vec<usize>,
    /// The first line that has not been written.
    next: usize,
    done: Vec<Line<'a>>,
    line: String,
}

#[derive(Default)]
struct Line<'a> {
    text: String,
    /// The comment after a statement, and the least column for it. Those on neighbouring lines line up.
    remark: Option<(&'a str, usize)>,
}

impl<'a> Writer<'a> {
    pub fn new(plain: &'a str, written: &'a str) -> Self {
        let starts = [0].into_iter().chain(plain.match_indices('\n').map(|(at, _)| at + 1)).collect();
        let lines = plain.split('\n').zip(written.split('\n')).collect();
        Writer { lines, starts, next: 0, done: Vec::new(), line: String::new() }
    }

    fn line_of(&self, place: usize) -> usize {
        self.starts.partition_point(|&start| start <= place) - 1
    }

    pub fn blank_between(&self, first: usize, last: usize) -> bool {
        self.lines[self.line_of(first)..self.line_of(last)].iter().any(|line| line.0.trim().is_empty())
    }

    /// All that lies between the last row and this place. A paragraph is set apart, along with its comments.
    pub fn lines_before(&mut self, place: usize, new_paragraph: bool) {
        let (last, mut comments) = (self.line_of(place), 0);
        let apart = new_paragraph && !self.done.is_empty() && !self.blank_between(self.starts[self.next], place);
        while self.next < last {
            comments = if self.loose_line() { comments + 1 } else { 0 };
        }
        if apart {
            self.done.insert(self.done.len() - comments, Line::default());
        }
    }

    /// Writes a blank line, a comment or a whole table. True if it was a comment.
    fn loose_line(&mut self) -> bool {
        let code = |line: &(&'a str, &str)| without_comment(line.0).trim();
        let is_table = !code(&self.lines[self.next]).is_empty();
        if is_table {
            self.line += "table";
            self.end_line();
            while !code(&self.lines[self.next]).eq_ignore_ascii_case("end_table") {
                self.done.push(Line { text: self.lines[self.next].1.to_owned(), remark: None });
                self.next += 1;
            }
            self.line += "end_table";
        } else if self.comment().is_none() {
            self.done.extend(self.done.last().is_some_and(|last| !last.text.is_empty()).then(Line::default));
            self.next += 1;
            return false;
        }
        self.end_line();
        !is_table
    }

    /// The comment on the next line, and its column.
    fn comment(&self) -> Option<(&'a str, usize)> {
        let (plain, written) = self.lines[self.next];
        let code = without_comment(plain);
        let (at, _) = written.match_indices('#').nth(code.matches('#').count())?;
        Some((written[at..].trim_end(), code.chars().count()))
    }

    /// A comment after a statement stays in its column if there is room.
    fn end_line(&mut self) {
        let mut line = Line { text: std::mem::take(&mut self.line), remark: None };
        match self.comment() {
            Some((comment, _)) if line.text.trim().is_empty() => line.text += comment,
            found => line.remark = found.map(|(comment, column)| (comment, column.max(end_of(&line.text) + GAP))),
        }
        self.done.push(line);
        self.next += 1;
    }

    fn column(&self) -> usize {
        end_of(&self.line)
    }

    fn pad(&mut self, column: usize) {
        self.line.extend(std::iter::repeat_n(' ', column.saturating_sub(self.column())));
    }

    pub fn row(&mut self, cells: &[Vec<Token>], widths: &[usize]) {
        let mut column = 0;
        for (k, cell) in cells.iter().enumerate() {
            if k > 0 {
                column += widths[k - 1] + GAP;
                self.pad(column.max(self.column() + GAP));
            }
            self.cell(cell);
        }
        self.end_line();
    }

    /// A line that goes on starts under the first thing in its bracket, or else under the start of the cell.
    fn cell(&mut self, tokens: &[Token]) {
        let margin = self.column();
        // For each open bracket, where its later lines start, and where it closes if it does so on a line of its own.
        let mut open: Vec<(usize, usize)> = Vec::new();
        let mut indent = margin;
        for (k, token) in tokens.iter().enumerate() {
            let line = self.line_of(token.start);
            let ends_line = tokens.get(k + 1).is_some_and(|next| self.line_of(next.start) > line);
            if line > self.next {
                let (inside, closing) = open.last().copied().unwrap_or((margin, margin));
                indent = if token.closes() { closing } else { inside };
                self.break_until(line, inside);
                self.pad(indent);
            } else if token.space || (ends_line && open.is_empty() && matches!(token.text, "+" | "-")) {
                // Only after a space does a sign carry a line on.
                self.line.push(' ');
            }
            self.line += token.text;
            self.next += token.text.matches('\n').count();
            if token.opens() {
                open.push(if ends_line { (indent + HANG, indent) } else { (self.column(), self.column() - 1) });
            } else if token.closes() {
                open.pop();
            }
        }
    }

    fn break_until(&mut self, line: usize, indent: usize) {
        self.line.truncate(self.line.trim_end().len());
        self.end_line();
        while self.next < line {
            if self.comment().is_some() {
                self.pad(indent);
                self.end_line();
            } else {
                self.next += 1;
            }
        }
    }

    pub fn finish(mut self) -> String {
        while self.next < self.lines.len() {
            self.loose_line();
        }
        self.done.pop_if(|last| last.text.is_empty());
        let mut all = String::new();
        for run in self.done.chunk_by(|a, b| a.remark.is_some() && b.remark.is_some()) {
            let column = run.iter().filter_map(|line| Some(line.remark?.1)).max().unwrap_or(0);
            for Line { text, remark } in run {
                all += text;
                all.extend(remark.map(|(comment, _)| " ".repeat(column - end_of(text)) + comment));
                all.push('\n');
            }
        }
        all
    }
}

/// The column at which a text ends.
fn end_of(text: &str) -> usize {
    text.rsplit('\n').next().map_or(0, |last| last.chars().count())
}

//! Cuts a spec into statements, so that each can be parsed, and can fail, on its own.

use super::size::{NESTING, STATEMENTS, too_deep};
use crate::diagnostic::{Code, Diagnostic, Span};

pub enum Statement {
    /// Without the comment that may end it.
    Line(Span),
    /// The lines between `table` and `end_table`.
    Table(Span),
    /// It has been reported. The span is its first line.
    Broken(Span),
}

/// Plain spaces, minus signs and quotes in place of those that word processors put in.
pub fn normalise(text: &str) -> String {
    let plain = |c| match c {
        '\u{a0}' | '\u{2000}'..='\u{200a}' | '\u{202f}' | '\u{3000}' => Some(' '),
        '\u{2010}'..='\u{2015}' | '\u{2212}' => Some('-'),
        '\u{201c}'..='\u{201f}' => Some('"'),
        '\u{2018}' | '\u{2019}' | '\u{2032}' => Some('\''),
        // Marks of no width, and the one that ends a file from DOS.
        '\u{ad}' | '\u{200b}'..='\u{200f}' | '\u{2060}' | '\u{feff}' | '\u{1a}' => None,
        '\r' | '\u{c}' | '\u{2028}' | '\u{2029}' => Some('\n'),
        c => Some(c),
    };
    text.replace("\r\n", "\n").chars().filter_map(plain).collect()
}

pub fn statements(file: &Span, found: &mut Vec<Diagnostic>) -> Vec<Statement> {
    let (text, mut all, mut at) = (file.text(), Vec::new(), 0);
    while at < text.len() {
        let line = line_at(text, at);
        let start = at + line.len() - line.trim_start().len();
        let first = file.part(start..start + without_comment(line).trim().len());
        if first.text().is_empty() {
            at += line.len();
        } else if all.len() == STATEMENTS {
            let message = format!("the file has more than the limit of {STATEMENTS} blocks and keys");
            found.push(Diagnostic::error(Code::TooLarge, &first, message).help("keep data in tables"));
            return Vec::new();
        } else if let Some((mistake, len)) = foreign_comment(file, start) {
            found.push(mistake);
            at = start + len;
        } else if first.text().eq_ignore_ascii_case("table") {
            let body = at + line.len();
            at = body;
            let ends = |line: &str| without_comment(line).trim().eq_ignore_ascii_case("end_table");
            while at < text.len() && !ends(line_at(text, at)) && !starts_block(line_at(text, at)) {
                at += line_at(text, at).len();
            }
            if ends(line_at(text, at)) {
                all.push(Statement::Table(file.part(body..at)));
                at += line_at(text, at).len();
            } else {
                let mistake = Diagnostic::error(Code::Syntax, &first, "this table has no `end_table`");
                found.push(mistake.help("write `end_table` on a line of its own, below the last row"));
                all.push(Statement::Broken(first));
            }
        } else {
            let (end, result) = scan(file, start);
            all.push(match result {
                Ok(span) => Statement::Line(span),
                Err(mistake) => {
                    found.push(*mistake);
                    Statement::Broken(first)
                }
            });
            at = end;
        }
    }
    all
}

fn line_at(text: &str, at: usize) -> &str {
    text[at..].split_inclusive('\n').next().unwrap_or("")
}

pub fn without_comment(line: &str) -> &str {
    let mut quoted = false;
    let comment = line.find(|c| {
        quoted ^= c == '"';
        c == '#' && !quoted
    });
    &line[..comment.unwrap_or(line.len())]
}

fn starts_block(line: &str) -> bool {
    line.trim_start().starts_with('@')
}

/// A comment of another language, and its length. Casal2 has `/* */`.
fn foreign_comment(file: &Span, start: usize) -> Option<(Diagnostic, usize)> {
    let (rest, line) = (&file.text()[start..], line_at(file.text(), start));
    let mark = ["/*", "//", "%", ";"].into_iter().find(|mark| line.starts_with(mark))?;
    let len = if mark == "/*" { rest.find("*/").map_or(rest.len(), |end| end + 2) } else { line.len() };
    let mistake =
        Diagnostic::error(Code::Syntax, &file.part(start..start + mark.len()), "this does not start a comment");
    Some((mistake.help("start each line of a comment with `#`"), len))
}

/// Whether a line is `key value`, which cannot be the rest of a formula.
fn starts_entry(line: &str) -> bool {
    let is_operator = |word: &str| ["and", "or", "not", "by"].iter().any(|known| word.eq_ignore_ascii_case(known));
    let mut words = line.split_whitespace();
    let (Some(key), Some(value)) = (words.next(), words.next()) else { return false };
    key.starts_with(char::is_alphabetic)
        && key.chars().all(|c| c.is_alphanumeric() || c == '_')
        && value.starts_with(|c: char| c.is_alphanumeric() || "\"([".contains(c))
        && !is_operator(key)
        && !value.split(['(', '[']).next().is_some_and(is_operator)
}

/// The brackets that are open, each with its place.
struct Brackets<'a> {
    file: &'a Span,
    open: Vec<usize>,
}

impl Brackets<'_> {
    fn mistake(&self, place: usize, problem: &str) -> Diagnostic {
        let mark = self.file.part(place..place + 1);
        Diagnostic::error(Code::Syntax, &mark, format!("this `{}` {problem}", mark.text()))
    }

    fn never_closed(&self) -> Diagnostic {
        let last = self.open[self.open.len() - 1];
        let closer = if self.file.text()[last..].starts_with('(') { ')' } else { ']' };
        self.mistake(last, "is never closed").help(format!("add the `{closer}` that ends it"))
    }

    /// Follows the line that starts at `at`.
    fn follow(&mut self, at: usize, line: &str) -> Result<(), Box<Diagnostic>> {
        let mut quote = None;
        for (place, c) in (at..).zip(line.bytes()) {
            match c {
                b'"' => quote = quote.xor(Some(place)),
                _ if quote.is_some() => {}
                b'(' | b'[' if self.open.len() == NESTING => {
                    return Err(too_deep(&self.file.part(place..place + 1)).into());
                }
                b'(' | b'[' => self.open.push(place),
                b')' | b']' => match self.open.pop().map(|start| (start, self.file.text().as_bytes()[start])) {
                    Some((_, opener)) if (opener == b'(') == (c == b')') => {}
                    Some((start, _)) => {
                        let mistake = self.mistake(place, "does not match the bracket that is open");
                        return Err(mistake.label(&self.file.part(start..start + 1), "this one").into());
                    }
                    None => {
                        return Err(self
                            .mistake(place, "closes nothing")
                            .help("remove it, or add the one that opens")
                            .into());
                    }
                },
                _ => {}
            }
        }
        quote.map_or(Ok(()), |place| {
            Err(self.mistake(place, "is not closed on its line").help("add the closing `\"`").into())
        })
    }
}

/// The statement that begins at `start`, and where to look for the next.
fn scan(file: &Span, start: usize) -> (usize, Result<Span, Box<Diagnostic>>) {
    let text = file.text();
    let own_indent = start - text[..start].rfind('\n').map_or(0, |end| end + 1);
    let code_at = |at: usize| without_comment(line_at(text, at)).trim_end();
    let is_indented = |at: usize| code_at(at).len() - code_at(at).trim_start().len() > own_indent;
    let (mut brackets, mut at) = (Brackets { file, open: Vec::new() }, start);
    // Where the next statement would start if a bracket turns out never to close, and the report of that.
    let mut unclosed: Option<(usize, Diagnostic)> = None;
    let (mut end, mut goes_on) = (start, false);
    loop {
        let (line, mut next) = (code_at(at), at + line_at(text, at).len());
        if let Err(mistake) = brackets.follow(at, line) {
            let is_too_deep = mistake.code == Code::TooLarge;
            if let Some((resume, first)) = unclosed.filter(|_| !is_too_deep) {
                return (resume, Err(Box::new(first)));
            }
            let may_go_on = |at: usize| is_indented(at) || (is_too_deep && at < text.len());
            while may_go_on(next) && !starts_entry(code_at(next)) && !starts_block(code_at(next)) {
                next += line_at(text, next).len();
            }
            return (next, Err(mistake));
        }
        if !line.is_empty() {
            // A `+` that touches what is before it marks a plus group, and a `/` that does so ends a folder's name.
            let operators = [",", "*", "^", " +", " -", " /", " and", " or"];
            (end, goes_on) = (at + line.len(), operators.iter().any(|operator| line.ends_with(operator)));
        }
        let following = code_at(next).trim_start();
        let ends_block = next == text.len() || starts_block(following);
        let is_new = starts_entry(following) && !is_indented(next);
        if brackets.open.is_empty() {
            if !goes_on || ends_block || is_new || line_at(text, next).trim().is_empty() {
                return (next, Ok(file.part(start..end)));
            }
        } else if ends_block || is_new {
            let (next, mistake) = unclosed.unwrap_or_else(|| (next, brackets.never_closed()));
            return (next, Err(Box::new(mistake)));
        } else if !(following.is_empty() || is_indented(next) || goes_on || following.starts_with([')', ']'])) {
            unclosed.get_or_insert_with(|| (next, brackets.never_closed()));
        }
        at = next;
    }
}

//! Cuts a spec into statements, so that each can be parsed, and can fail, on its own.

use crate::diagnostic::{Code, Diagnostic, Span};

const DEEPEST_NESTING: usize = 64;
const MOST_OPERATORS: usize = 1000;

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
        '\u{200b}' | '\u{feff}' => None,
        '\r' => Some('\n'),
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
        } else if first.text().eq_ignore_ascii_case("table") {
            let body = at + line.len();
            at = body;
            let ends = |line: &str| without_comment(line).trim().eq_ignore_ascii_case("end_table");
            while at < text.len() && !ends(line_at(text, at)) && !text[at..].starts_with('@') {
                at += line_at(text, at).len();
            }
            if ends(line_at(text, at)) {
                all.push(Statement::Table(file.part(body..at)));
                at += line_at(text, at).len();
            } else {
                found.push(Diagnostic::error(Code::Syntax, &first, "this table has no `end_table`"));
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

/// The statement that begins at `start`, and where to look for the next.
fn scan(file: &Span, start: usize) -> (usize, Result<Span, Box<Diagnostic>>) {
    let text = file.text();
    let mistake =
        |code, at: usize, message: String| Err(Box::new(Diagnostic::error(code, &file.part(at..at + 1), message)));
    let indent = |at: usize| line_at(text, at).len() - line_at(text, at).trim_start_matches([' ', '\t']).len();
    let own_indent = start - text[..start].rfind('\n').map_or(0, |end| end + 1);
    let (mut open, mut operators, mut at, mut end) = (Vec::new(), 0, start, start);
    // Where the next statement would start if a bracket turns out never to close.
    let mut resume = None;
    loop {
        let (line, next) = (without_comment(line_at(text, at)).trim_end(), at + line_at(text, at).len());
        let mut quote = None;
        for (place, c) in line.bytes().enumerate().map(|(i, c)| (at + i, c)) {
            match c {
                b'"' => quote = quote.xor(Some(place)),
                _ if quote.is_some() => {}
                b'(' | b'[' => open.push((place, c)),
                b')' | b']' if open.last().map(|o| o.1) == Some(if c == b')' { b'(' } else { b'[' }) => _ = open.pop(),
                b')' | b']' => {
                    return (next, mistake(Code::Syntax, place, format!("this `{}` closes nothing", c as char)));
                }
                _ => {}
            }
            // A list of plain numbers may be long; a chain of operators makes a deep tree.
            operators =
                if c == b',' && open.len() <= 2 { 0 } else { operators + usize::from(b"+-*/^<>=.([".contains(&c)) };
            if open.len() > DEEPEST_NESTING {
                return (
                    next,
                    mistake(Code::TooLarge, place, format!("brackets nest more than {DEEPEST_NESTING} deep")),
                );
            } else if operators > MOST_OPERATORS {
                return (
                    next,
                    mistake(Code::TooLarge, place, format!("a formula has more than {MOST_OPERATORS} operators")),
                );
            }
        }
        if let Some(place) = quote {
            return (next, mistake(Code::Syntax, place, "this quote is not closed on its line".into()));
        }
        end = if line.trim_start().is_empty() { end } else { at + line.len() };
        // A `+` that touches what is before it marks a plus group, and a `/` that does so ends a folder's name.
        let so_far = &text[start..end];
        let goes_on = so_far.ends_with([',', '*', '^'])
            || [" +", " -", " /", " and", " or"].iter().any(|op| so_far.ends_with(op));
        let following = without_comment(line_at(text, next)).trim();
        if open.is_empty() && !(goes_on && !following.is_empty() && !following.starts_with('@')) {
            return (next, Ok(file.part(start..end)));
        }
        if !following.is_empty() && indent(next) <= own_indent && !goes_on && !following.starts_with([')', ']']) {
            resume.get_or_insert(next);
        }
        if let (true, Some(&(place, c))) = (next == text.len() || following.starts_with('@'), open.first()) {
            return (
                resume.unwrap_or(next),
                mistake(Code::Syntax, place, format!("this `{}` is never closed", c as char)),
            );
        }
        at = next;
    }
}

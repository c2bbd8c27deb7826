//! Where the cursor is in a spec. The line is usually half typed, so this goes by the text before it and not by the tree.

use std::ops::Range;

#[derive(Debug, PartialEq)]
pub enum Part {
    /// Just after `@`.
    Kind,
    Label,
    Key,
    /// The value of this key, in lower case. On a block's first line it has none.
    Value(Option<String>),
}

#[derive(Debug)]
pub struct Cursor<'a> {
    pub part: Part,
    /// The name that it touches, which may be empty.
    pub word: Range<usize>,
    /// The kind of its block, in lower case, and the place of that block's first line.
    pub kind: String,
    pub header: Range<usize>,
    /// The name before the word's `.`.
    pub owner: Option<&'a str>,
    /// The function whose brackets it is in, if an argument's name could stand here.
    pub callee: Option<&'a str>,
    /// The word is followed by `=`.
    pub names_argument: bool,
}

fn is_letter(c: char) -> bool {
    c.is_alphanumeric() || c == '_'
}

fn last_name(text: &str) -> &str {
    &text[text.trim_end_matches(is_letter).len()..]
}

fn first_name(text: &str) -> &str {
    &text[..text.len() - text.trim_start_matches(is_letter).len()]
}

/// The statement that is under way at the end of a text.
#[derive(Default)]
struct Statement<'a> {
    start: usize,
    /// For each open bracket, the function that it calls.
    open: Vec<Option<&'a str>>,
    /// It ends in a comment, in quotes or in a table.
    in_text: bool,
}

fn last_statement(text: &str) -> Statement<'_> {
    let (mut statement, mut at, mut goes_on, mut in_table) = (Statement::default(), 0, false, false);
    for line in text.split('\n') {
        // An unindented line is taken for a new key, even if the one above is unfinished.
        if !line.starts_with([' ', '\t']) || (!goes_on && statement.open.is_empty()) {
            statement = Statement { start: at, ..Statement::default() };
        }
        let (mut quoted, mut code) = (false, line);
        for (place, c) in line.char_indices() {
            match c {
                '"' => quoted = !quoted,
                _ if quoted => {}
                '(' | '[' => statement.open.push(Some(last_name(&line[..place])).filter(|_| c == '(')),
                ')' | ']' => _ = statement.open.pop(),
                '#' => {
                    code = &line[..place];
                    break;
                }
                _ => {}
            }
        }
        statement.in_text = quoted || code.len() < line.len() || in_table;
        let code = code.trim();
        in_table = code.eq_ignore_ascii_case("table") || (in_table && !code.eq_ignore_ascii_case("end_table"));
        goes_on = [",", "*", "^", " +", " -", " /", " and", " or"].iter().any(|end| code.ends_with(end));
        at += line.len() + 1;
    }
    statement
}

impl<'a> Cursor<'a> {
    /// None in a comment, in quotes and in a table, where there is nothing to offer.
    pub fn at(text: &'a str, at: usize) -> Option<Cursor<'a>> {
        let word = at - last_name(&text[..at]).len()..at + first_name(&text[at..]).len();
        let starts_line = |&place: &usize| text[..place].rsplit('\n').next().is_some_and(|line| line.trim().is_empty());
        let top = text[..word.start].rmatch_indices('@').map(|found| found.0).find(starts_line)?;
        let (before, header) =
            (&text[top..word.start], top..text[top..].find('\n').map_or(text.len(), |end| top + end));
        let statement = last_statement(before);
        let so_far = before[statement.start..].trim_start();
        let part = match so_far.strip_prefix('@') {
            Some("") => Part::Kind,
            Some(rest) if rest.trim_end() == first_name(rest) => Part::Label,
            Some(_) => Part::Value(None),
            None if so_far.is_empty() => Part::Key,
            None => Part::Value(Some(first_name(so_far).to_lowercase())),
        };
        let after = text[word.end..].trim_start_matches(' ');
        let may_name = so_far.trim_end().ends_with(['(', ',']);
        (!statement.in_text).then(|| Cursor {
            part,
            word,
            kind: first_name(&text[top + 1..]).to_lowercase(),
            header,
            owner: so_far.strip_suffix('.').map(last_name),
            callee: statement.open.last().copied().flatten().filter(|_| may_name),
            names_argument: after.starts_with('=') && !after.starts_with("=="),
        })
    }
}

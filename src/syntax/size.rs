//! Limits on the text. Trees are built and walked by recursion, so their depth is bounded before they are parsed.

use super::statements::without_comment;
use crate::diagnostic::{Code, Diagnostic, Span};

/// Blocks and keys in one file.
pub const STATEMENTS: usize = 20_000;
/// Brackets inside brackets.
pub const NESTING: usize = 64;
/// Operators in one formula. The members of a list count apart, so a list may be long.
pub const OPERATORS: usize = 1000;

pub fn too_deep(at: &Span) -> Diagnostic {
    Diagnostic::error(Code::TooLarge, at, format!("brackets nest deeper than the limit of {NESTING}"))
        .help("name the inner parts under `@define`")
}

/// The operators inside one pair of brackets.
#[derive(Clone, Copy, Default)]
struct Level {
    /// In the member in hand.
    own: usize,
    /// The most in any member before it.
    earlier: usize,
}

pub fn verify(text: &Span) -> Result<(), Box<Diagnostic>> {
    let (mut outer, mut level, mut at) = (Vec::<Level>::new(), Level::default(), 0);
    for line in text.text().split_inclusive('\n') {
        let (code, mut quoted) = (without_comment(line), false);
        for (i, c) in code.char_indices() {
            let mark = || text.part(at + i..at + i + c.len_utf8());
            match c {
                '"' => quoted = !quoted,
                _ if quoted => {}
                '(' | '[' if outer.len() == NESTING => return Err(too_deep(&mark()).into()),
                '(' | '[' => outer.push(std::mem::take(&mut level)),
                ')' | ']' => {
                    let inner = level.own.max(level.earlier);
                    level = outer.pop().unwrap_or_default();
                    level.own += inner + 1;
                }
                ',' => level = Level { own: 0, earlier: level.own.max(level.earlier) },
                _ => level.own += usize::from(is_operator(&code[..i], &code[i..])),
            }
            if level.own > OPERATORS {
                let message = format!("a formula has more than the limit of {OPERATORS} operators");
                let mistake = Diagnostic::error(Code::TooLarge, &mark(), message);
                return Err(mistake.help("name its parts under `@define`, or read its values from a table").into());
            }
        }
        at += line.len();
    }
    Ok(())
}

fn is_operator(before: &str, rest: &str) -> bool {
    let is_word = |word: &str| {
        rest.get(..word.len()).is_some_and(|own| own.eq_ignore_ascii_case(word))
            && !rest[word.len()..].starts_with(|c: char| c.is_alphabetic() || c == '_')
            && !before.ends_with('_')
    };
    rest.starts_with(['+', '-', '*', '/', '^', '<', '>', '='])
        || rest.strip_prefix('.').is_some_and(|field| field.starts_with(|c: char| c.is_alphabetic() || c == '_'))
        || ["and", "or", "not"].into_iter().any(is_word)
}

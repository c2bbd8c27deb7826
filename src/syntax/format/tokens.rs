//! A formula as tokens, each of which knows whether a space goes before it.

use std::ops::Range;

#[derive(Clone)]
pub struct Token<'a> {
    pub text: &'a str,
    /// Its place in the file.
    pub start: usize,
    pub space: bool,
}

#[derive(Clone, Copy, PartialEq)]
enum Role {
    /// A value, or the bracket that ends one.
    Operand,
    /// With no space on either side: an opening bracket, a sign, `^`, `:` and `.`.
    Tight,
    /// With a space on both sides.
    Infix,
    /// With a space after it: a comma, and `not`.
    Leading,
}

impl<'a> Token<'a> {
    pub fn word(text: &'a str, start: usize) -> Self {
        Token { text, start, space: false }
    }

    pub fn spaced(self) -> Self {
        Token { space: true, ..self }
    }

    pub fn opens(&self) -> bool {
        matches!(self.text, "(" | "[")
    }

    pub fn closes(&self) -> bool {
        matches!(self.text, ")" | "]")
    }
}

/// The width of a cell if it were on one line.
pub fn width(cell: &[Token]) -> usize {
    cell.iter().map(|token| token.text.chars().count() + usize::from(token.space)).sum()
}

pub fn of_formula(source: &str, range: Range<usize>) -> Vec<Token<'_>> {
    spaced(cut(&source[..range.end], range.start).collect())
}

/// The key or the path that starts here, with the brackets that touch it.
pub fn of_operand(source: &str, start: usize) -> Vec<Token<'_>> {
    let (mut depth, mut end) = (0, start);
    let belongs = |token: &Token| {
        let inside = depth > 0 || (token.start == end && token.text != "=");
        depth += i32::from(token.opens()) - i32::from(token.closes());
        end = token.start + token.text.len();
        inside
    };
    spaced(cut(source, start).take_while(belongs).collect())
}

fn cut(source: &str, mut at: usize) -> impl Iterator<Item = Token<'_>> {
    std::iter::from_fn(move || {
        let mut rest = source[at..].trim_start();
        while rest.starts_with('#') {
            rest = rest.split_once('\n').map_or("", |(_, below)| below.trim_start());
        }
        let token = Token::word(&rest[..first_length(rest)?], source.len() - rest.len());
        at = token.start + token.text.len();
        Some(token)
    })
}

fn first_length(text: &str) -> Option<usize> {
    let first = text.chars().next()?;
    let digit = |c: char| c.is_ascii_digit();
    let after = if digit(first) || text.strip_prefix('.').is_some_and(|rest| rest.starts_with(digit)) {
        let rest = text.trim_start_matches(digit);
        let rest = rest.strip_prefix('.').unwrap_or(rest).trim_start_matches(digit);
        let power = rest.strip_prefix(['e', 'E']).map(|power| power.strip_prefix(['+', '-']).unwrap_or(power));
        power.filter(|power| power.starts_with(digit)).map_or(rest, |power| power.trim_start_matches(digit))
    } else if first.is_alphabetic() || first == '_' {
        let rest = text.trim_start_matches(|c: char| c.is_alphabetic() || digit(c) || c == '_');
        rest.strip_prefix('\'').unwrap_or(rest)
    } else if first == '"' {
        text[1..].split_once('"').map_or("", |(_, rest)| rest)
    } else if "=!<>".contains(first) && text[1..].starts_with('=') {
        &text[2..]
    } else {
        &text[first.len_utf8()..]
    };
    Some(text.len() - after.len())
}

fn spaced(mut tokens: Vec<Token>) -> Vec<Token> {
    let mut before = Role::Tight;
    for k in 0..tokens.len() {
        let (token, next) = (&tokens[k], tokens.get(k + 1));
        let plus_group = token.text == "+" && next.is_none_or(|next| next.closes() || next.text == ",");
        let is_field = k > 0 && tokens[k - 1].text == ".";
        let role = match token.text.to_ascii_lowercase().as_str() {
            _ if plus_group || is_field => Role::Operand,
            "(" | "[" | "^" | ":" | "." => Role::Tight,
            "-" if before != Role::Operand => Role::Tight,
            "+" | "-" | "*" | "/" | "=" | "==" | "!=" | "<" | "<=" | ">" | ">=" => Role::Infix,
            "and" | "or" | "by" if before == Role::Operand => Role::Infix,
            "," | "not" => Role::Leading,
            _ => Role::Operand,
        };
        let clings = plus_group || token.closes() || token.text == ",";
        tokens[k].space = !clings && (role == Role::Infix || matches!(before, Role::Infix | Role::Leading));
        before = role;
    }
    tokens
}

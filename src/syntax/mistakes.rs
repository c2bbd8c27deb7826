//! What is wrong with a statement, judged from the text on either side of where the parser stopped.

use crate::diagnostic::{Code, Diagnostic, Span};

/// The place where the parser stopped.
pub struct Stuck<'a> {
    text: &'a Span,
    before: &'a str,
    /// The word or the sign there, and all from its start on.
    token: Span,
    after: &'a str,
}

fn in_word(c: char) -> bool {
    c.is_alphanumeric() || c == '_' || c == '.'
}

impl<'a> Stuck<'a> {
    pub fn at(text: &'a Span, place: usize) -> Self {
        let (before, after) = (text.text()[..place].trim_end(), text.text()[place..].trim_start());
        let start = text.text().len() - after.len();
        let word = after.find(|c| !in_word(c)).unwrap_or(after.len());
        let token = text.part(start..start + word.max(after.chars().next().map_or(0, char::len_utf8)));
        Stuck { text, before, token, after }
    }

    fn error(&self, message: impl Into<String>) -> Diagnostic {
        Diagnostic::error(Code::Syntax, if self.after.is_empty() { self.text } else { &self.token }, message)
    }

    fn assignment(&self, sign: &str) -> Diagnostic {
        self.error(format!("a key and its value have no `{sign}` between them"))
            .help("write `key value`, as in `M 0.2`")
    }

    pub fn in_header(&self) -> Diagnostic {
        Diagnostic::error(Code::Syntax, self.text, "this is not the first line of a block")
            .help("write `@kind label`, as in `@process fishing`, with no space after the `@`")
    }

    pub fn in_entry(&self) -> Diagnostic {
        // The parser stops at the start of a key that is followed by something other than a space.
        let line = self.text.text();
        let key = line.find(|c: char| !c.is_alphanumeric() && c != '_').unwrap_or(line.len());
        if line[key..].starts_with('(') && key > 0 {
            return self
                .error("the first part of a function cannot be read")
                .help("write `name(a, b) formula`, with a space before the formula");
        }
        let own = Stuck::at(self.text, key);
        match (own.token.text(), key) {
            _ if line.starts_with("!include") => {
                Diagnostic::error(Code::Syntax, &self.text.part(0..8), "`!include` is Casal2's spelling")
                    .mend("write `@include`", "@include")
            }
            ("+" | "-" | "*" | "/" | "^" | ",", 0) => own
                .error(format!("a line cannot start with `{}`", own.token.text()))
                .help("to go on with a formula, put it at the end of the line above"),
            _ if line.starts_with(|c: char| !c.is_alphabetic() && c != '_') => Stuck::at(self.text, 0)
                .error("a line in a block starts with a key")
                .help("rows of data go between `table` and `end_table`, and a comment starts with `#`"),
            (sign @ ("=" | ":"), _) => own.assignment(sign),
            ("<", _) => own.assignment("<-"),
            ("[", _) => own
                .error("a definition gives all its cells at once")
                .help("write `name if(age == 2, 0.3, 0.2)`; in a hypothesis, `set name[age = 2] 0.3` changes one"),
            _ => own
                .error("a key is one word, followed by a space and its value")
                .help("a name has only letters, digits and `_`"),
        }
    }

    pub fn in_edit(&self) -> Diagnostic {
        self.error("an edit is a path and a value").help("write, say, `fishing.cap 0.9` or `M[age = 2] 0.3`")
    }

    pub fn in_value(&self) -> Diagnostic {
        let (token, before) = (self.token.text(), self.before);
        let not_operator = |sign: &str| self.error(format!("`{sign}` is not an operator"));
        match token {
            "" => self.error("this formula ends too soon").help("finish it, or remove the sign at its end"),
            "=" | ":" if before.is_empty() => self.assignment(token),
            "<" if before.is_empty() => self.assignment("<-"),
            "=" => self.error("`=` only names an argument or an axis").help("to compare two values, write `==`"),
            _ if self.after.starts_with('\'') => {
                self.error("a label goes in double quotes").help("write, say, `\"male\"`")
            }
            "&" | "|" | "!" => not_operator(token).help("write `and`, `or` or `not`"),
            "*" if before.ends_with('*') => not_operator("**").help("write `^` for a power"),
            "/" | "*" if before.ends_with('/') => {
                self.error("this does not start a comment").help("a comment starts with `#`")
            }
            "$" => not_operator(token).mend("a table's column is `table.column`", "."),
            "%" => not_operator(token).help("write a share as a number, such as `0.05` for 5%"),
            "\u{d7}" | "\u{b7}" => not_operator(token).mend("write `*` for a product", "*"),
            ";" => self.error("a line does not end in `;`").help("put each key on a line of its own"),
            "{" | "}" => {
                self.error("sqm has no curly brackets").help("a list is `[1, 2, 3]`, and a group is `(a + b)`")
            }
            _ if before.ends_with(|c| in_word(c) || ")]\"'".contains(c))
                && token.starts_with(|c| in_word(c) || "\"([".contains(c)) =>
            {
                self.two_values()
            }
            _ => self.error(format!("a value is missing before `{token}`, or it does not belong here")),
        }
    }

    /// Two values with nothing but a space between them.
    fn two_values(&self) -> Diagnostic {
        let (all, token) = (self.text.text(), self.token.text());
        let inner = all.strip_prefix('[').and_then(|inner| inner.strip_suffix(']')).unwrap_or(all);
        let members: Vec<&str> = inner.split([' ', '\t', '\n', ',']).filter(|member| !member.is_empty()).collect();
        let is_plain = |member: &&str| member.parse::<f64>().is_ok() || member.chars().all(|c| in_word(c) || c == '"');
        if members.len() > 1 && members.iter().all(is_plain) {
            let list = all.replace(inner, &members.join(", "));
            let shown =
                if list.len() <= 80 { list.clone() } else { members[..members.len().min(3)].join(", ") + ", .." };
            let along = match inner == all && members.iter().all(|member| member.parse::<f64>().is_ok()) {
                true => format!(" for an axis, or `values([{shown}], by = age)` for a value at each age"),
                false => String::new(),
            };
            return Diagnostic::error(Code::Syntax, self.text, "the members of a list have commas between them")
                .mend(format!("write `{shown}`{along}"), list);
        }
        match token {
            "(" | "[" if self.before.ends_with(|c: char| c.is_alphabetic() || c == '_') => self
                .error(format!("there is a space, and no operator, before this `{token}`"))
                .help("remove the space if this is a call or a selection; a product needs `*`"),
            _ => self
                .error(format!("an operator or a comma is missing before `{token}`"))
                .help("a list has commas, as in `[1, 2, 3]`, and a product has `*`"),
        }
    }
}

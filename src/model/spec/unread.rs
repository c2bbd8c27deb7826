//! Names that may be declared in text that could not be read. To call them unknown would be noise.

use std::collections::HashSet;

use crate::diagnostic::{Code, Diagnostic, Span};
use crate::syntax;

#[derive(Clone, Default)]
pub struct Unread {
    words: HashSet<String>,
    /// A block has no label, or a file is missing, so it may have had any name.
    pub nameless: bool,
    /// A whole block was lost, which may have held the cycle.
    pub block: bool,
}

impl Unread {
    pub fn note(&mut self, text: &str) {
        self.words.extend(words(text).map(str::to_owned));
    }

    /// A block declares its label, its keys, and in `time year 1979:1996` the first word of a value.
    pub fn note_block(&mut self, block: &syntax::Block) {
        self.block = true;
        self.note(block.span.text());
        for entry in &block.entries {
            self.note(&entry.key.text);
            let first = entry.value.as_ref().map(Span::text).and_then(|value| words(value).next());
            self.note(first.filter(|_| entry.key.keyword() == "time").unwrap_or_default());
        }
    }

    /// Whether a report only follows from an earlier one. A name that is near a known one is a slip of its own.
    pub fn explains(&self, found: &Diagnostic) -> bool {
        let Some(name) = found.labels.first().map(|label| label.0.text().trim_end_matches('\'')) else { return false };
        let is_lost = || self.words.contains(name) || (self.nameless && found.fix.is_none());
        match found.code {
            Code::UnknownName => is_lost(),
            // The member of a family starts with the family's name.
            Code::UnknownHypothesis => {
                is_lost() || name.match_indices('_').any(|at| self.words.contains(&name[..at.0]))
            }
            _ => false,
        }
    }
}

fn words(text: &str) -> impl Iterator<Item = &str> {
    text.split(|c: char| !c.is_alphanumeric() && c != '_').filter(|word| !word.is_empty())
}

//! The answers to an editor's requests. None is the protocol's null.

use std::cmp::Reverse;
use std::collections::HashSet;

use serde_json::{Value, json};

use super::checker::Checker;
use super::cursor::{Cursor, Part};
use super::documents::{Document, Documents};
use super::names::{self, Known, Sort};
use super::{formatted, places};
use crate::catalogue::blocks::block_kind;
use crate::diagnostic::Span;
use crate::model::{Spec, Variant};

pub struct Asked<'a> {
    pub params: &'a Value,
    pub document: &'a Document,
    pub documents: &'a Documents,
    pub checker: &'a Checker,
}

impl Asked<'_> {
    /// Answers from the spec, the document's text within it, the cursor, and the names that could stand there.
    fn at_cursor(&self, answer: impl Fn(&Spec, &Span, &Cursor, Vec<Known>) -> Option<Value>) -> Option<Value> {
        let spec = self.documents.spec_of(self.document);
        let source = self.document.source_in(&spec)?;
        let at = places::offset(&self.params["position"], &self.document.text, source.text())?;
        let cursor = Cursor::at(source.text(), at)?;
        answer(&spec, source, &cursor, names::at(&cursor, &spec, source))
    }
}

/// The modeller's own names keep their letter case, and all others ignore it.
fn named(word: &str, names: Vec<Known>) -> Option<Known> {
    let is_own =
        |known: &Known| known.place.is_some() && matches!(known.sort, Sort::Value | Sort::Block | Sort::Function);
    names.into_iter().find(|known| known.name == word || (!is_own(known) && known.name.eq_ignore_ascii_case(word)))
}

pub fn completion(asked: &Asked) -> Option<Value> {
    asked.at_cursor(|_, _, cursor, mut names| {
        let open = block_kind(&cursor.kind).is_some_and(|kind| kind.open && kind.name != "titles");
        let makes_name = cursor.part == Part::Label || (cursor.part == Part::Key && open);
        let mut seen = HashSet::new();
        names.retain(|known| !makes_name && seen.insert(known.name.clone()));
        let item = |known: &Known| {
            let (kind, help) = (known.sort as u8, json!({ "kind": "markdown", "value": known.help }));
            json!({ "label": known.name, "kind": kind, "detail": known.detail.lines().next(), "documentation": help })
        };
        Some(names.iter().map(item).collect())
    })
}

pub fn definition(asked: &Asked) -> Option<Value> {
    asked.at_cursor(|_, source, cursor, names| {
        Some(asked.documents.location(&named(&source.text()[cursor.word.clone()], names)?.place?))
    })
}

pub fn hover(asked: &Asked) -> Option<Value> {
    asked.at_cursor(|spec, source, cursor, names| {
        let word = source.part(cursor.word.clone());
        let known = named(word.text(), names);
        let formula = known.as_ref().filter(|_| cursor.part == Part::Key).and_then(|known| known.formula.as_ref());
        let axes = (!cursor.names_argument).then(|| axes(spec, cursor, &word, formula)).flatten();
        let words = known.into_iter().flat_map(|known| [format!("```sqm\n{}\n```", known.detail), known.help]);
        let parts: Vec<String> = words.chain(axes).filter(|part| !part.is_empty()).collect();
        let contents = json!({ "kind": "markdown", "value": parts.join("\n\n") });
        (!parts.is_empty())
            .then(|| json!({ "contents": contents, "range": places::range(&word, &asked.document.text) }))
    })
}

/// The axes of `formula`, or else of the name, field or call that the word ends or starts. The spec must compile.
fn axes(spec: &Spec, cursor: &Cursor, word: &Span, formula: Option<&Span>) -> Option<String> {
    let in_block = spec
        .hypotheses
        .iter()
        .map(|own| &own.name)
        .find(|name| name.span.source.name == word.source.name && cursor.header.contains(&name.span.start));
    let hypotheses = in_block.map(|name| name.text.clone()).into_iter().collect();
    let (model, _) = spec.compile(&Variant { hypotheses, ..Variant::default() }).ok()?;
    let start = word.start - cursor.owner.map_or(0, |owner| owner.len() + 1);
    let wanted = |span: &Span| match formula {
        Some(formula) => span == formula,
        None => span.source.name == word.source.name && span.start == start && is_whole(span, word),
    };
    // A formula may also be worked out in an equilibrium, where time has one step.
    let cells = |axes: &[(&str, usize)]| axes.iter().map(|axis| axis.1).product::<usize>();
    let (_, axes) =
        model.formulas().filter(|own| wanted(own.0)).min_by_key(|own| (own.0.end, Reverse(cells(&own.1))))?;
    let axes: Vec<String> = axes.iter().map(|(name, len)| format!("`{name}` ({len})")).collect();
    Some(if axes.is_empty() { "One number.".to_owned() } else { format!("Varies by {}.", axes.join(", ")) })
}

/// The span ends with the word, or with a field of it or a call to it.
fn is_whole(span: &Span, word: &Span) -> bool {
    span.end == word.end || (span.end > word.end && word.source.text[word.end..].starts_with(['(', '.', '\'']))
}

pub fn formatting(asked: &Asked) -> Option<Value> {
    let text = &asked.document.text;
    let tidy = formatted(&asked.document.uri, text).ok()?;
    let edit = json!({ "range": places::range(&Span::whole("", text), text), "newText": tidy });
    Some((tidy != *text).then_some(edit).into_iter().collect())
}

pub fn quick_fixes(asked: &Asked) -> Option<Value> {
    let lines = |range: &Value| Some((range["start"]["line"].as_u64()?, range["end"]["line"].as_u64()?));
    let (first, last) = lines(&asked.params["range"])?;
    let action = |found: Value| {
        let (fix, range) = (found["data"]["fix"].as_str()?, &found["range"]);
        lines(range).filter(|&(start, end)| start <= last && first <= end)?;
        let edit = json!({ "changes": { &asked.document.uri: [{ "range": range, "newText": fix }] } });
        let title = if fix.is_empty() { "Remove it".to_owned() } else { format!("Change to `{fix}`") };
        Some(json!({ "title": title, "kind": "quickfix", "isPreferred": true, "diagnostics": [found], "edit": edit }))
    };
    Some(asked.checker.found_in(asked.document).into_iter().filter_map(action).collect())
}

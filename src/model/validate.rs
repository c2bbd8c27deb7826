//! Each block's keys against the catalogue.

use super::spec::{Block, duplicate};
use crate::catalogue::blocks::{Key, process_kind};
use crate::catalogue::functions::{FUNCTIONS, Function, Topic, function};
use crate::catalogue::parameters;
use crate::diagnostic::{Code, Diagnostic};
use crate::syntax::{Kind, Name};

pub fn curve_of(block: &Block) -> Option<&'static Function> {
    let found = function(&block.word("type")?.to_lowercase())?;
    (block.kind.name == "selectivity" && found.topic == Topic::Selectivity).then_some(found)
}

/// The keys that a block may have, given its `type`, and whether it must.
fn known_keys(block: &Block) -> Vec<(&'static str, bool)> {
    let of_type = block.word("type").filter(|_| block.kind.name == "process").and_then(process_kind);
    let listed = block.kind.keys.iter().chain(of_type.into_iter().flat_map(|kind| kind.keys));
    let of_curve = curve_of(block).into_iter().flat_map(|curve| parameters(curve.signature).skip(1));
    listed.map(|key: &Key| (key.name, key.required)).chain(of_curve.map(|p| (p.name, p.required))).collect()
}

pub fn keys_of(block: &Block) -> Vec<&'static str> {
    known_keys(block).into_iter().map(|key| key.0).collect()
}

/// Reports what is wrong, and marks as damaged each block in which a misspelt key may be a missing one.
pub fn validate(blocks: &mut [Block], found: &mut Vec<Diagnostic>) {
    for kind in ["model", "partition"] {
        let mut all = blocks.iter().filter(|block| block.kind.name == kind);
        if let (Some(first), Some(second)) = (all.next(), all.next()) {
            found.push(duplicate(&Name { text: format!("@{kind}"), span: second.span.clone() }, &first.span));
        }
    }
    for block in blocks.iter_mut().filter(|block| !block.kind.open) {
        let (known, kind) = (known_keys(block), block.kind.name);
        let typed = match kind {
            "process" => block.word("type").is_some(),
            "selectivity" => curve_of(block).is_some(),
            _ => true,
        };
        if let ("selectivity", false, Some(given), Some(at)) = (kind, typed, block.word("type"), block.get("type")) {
            let curves = FUNCTIONS.iter().filter(|curve| curve.topic == Topic::Selectivity).map(|curve| curve.name);
            found.push(
                Diagnostic::error(Code::BadValue, &at.span, format!("there is no selectivity `{given}`"))
                    .suggest(given, curves),
            );
        }
        let owner =
            block.word("type").filter(|_| typed).map_or(format!("`@{kind}`"), |own| format!("a `{own}` {kind}"));
        for key in &block.keys {
            if !known.iter().any(|known| known.0 == key.name.text) && (typed || block.form(&key.name.text).is_none()) {
                let mistake = Diagnostic::error(
                    Code::UnknownKey,
                    &key.name.span,
                    format!("{owner} has no key `{}`", key.name.text),
                );
                found.push(mistake.suggest(key.name.span.text(), known.iter().map(|known| known.0)));
                block.damaged = true;
            } else if key.parameters.is_some() {
                found.push(Diagnostic::error(Code::Syntax, &key.name.span, "a function is defined under `@define`"));
            }
            block.damaged |= matches!(key.value.kind, Kind::Invalid);
        }
        if let (Some(table), false) = (&block.table, kind == "data") {
            found.push(Diagnostic::error(Code::Syntax, table, "a table belongs in a `@data` block"));
        }
        for (key, _) in known.iter().filter(|key| key.1 && block.key(key.0).is_none() && !block.damaged) {
            found.push(Diagnostic::error(Code::MissingKey, &block.span, format!("{owner} needs `{key}`")));
        }
    }
}

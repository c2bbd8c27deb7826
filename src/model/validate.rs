//! Each block's keys against the catalogue.

use super::spec::{Block, habits};
use crate::catalogue::blocks::{Form, Key, PROCESSES, process_kind};
use crate::catalogue::functions::{FUNCTIONS, Function, Topic, function};
use crate::catalogue::parameters;
use crate::diagnostic::{Code, Diagnostic, listed};
use crate::syntax::{Expr, Kind, Name, Operator};

pub fn curve_of(block: &Block) -> Option<&'static Function> {
    let found = function(&block.word("type")?.to_lowercase())?;
    (block.kind.name == "selectivity" && found.topic == Topic::Selectivity).then_some(found)
}

/// The keys of a block's kind, and those of a process's `type`.
fn listed_keys(block: &Block) -> impl Iterator<Item = &'static Key> + use<> {
    let of_type = block.word("type").filter(|_| block.kind.name == "process").and_then(process_kind);
    block.kind.keys.iter().chain(of_type.into_iter().flat_map(|kind| kind.keys))
}

/// The keys that a block may have, given its `type`, and whether it must.
fn known_keys(block: &Block) -> Vec<(&'static str, bool)> {
    let of_curve = curve_of(block).into_iter().flat_map(|curve| parameters(curve.signature).skip(1));
    listed_keys(block).map(|key| (key.name, key.required)).chain(of_curve.map(|p| (p.name, p.required))).collect()
}

pub fn keys_of(block: &Block) -> Vec<&'static str> {
    known_keys(block).into_iter().map(|key| key.0).collect()
}

/// Whether all its keys are known, as they are not for a process or a selectivity without a valid `type`.
fn is_typed(block: &Block) -> bool {
    match block.kind.name {
        "process" => block.word("type").is_some(),
        "selectivity" => curve_of(block).is_some(),
        _ => true,
    }
}

/// Such as "a `catch` process".
fn described(block: &Block) -> String {
    let kind = block.kind.name;
    match block.word("type").filter(|_| is_typed(block)) {
        Some(own) => format!("{} `{own}` {kind}", if own.starts_with('a') { "an" } else { "a" }),
        None => format!("`@{kind}`"),
    }
}

pub fn unknown_key(block: &Block, key: &Name) -> Diagnostic {
    let message = format!("{} has no key `{}`", described(block), key.span.text());
    let mistake = Diagnostic::error(Code::UnknownKey, &key.span, message);
    let processes = PROCESSES.iter().filter(|_| block.kind.name == "process");
    if let Some((advice, _)) = habits::key(block.kind.name, &key.text) {
        mistake.help(advice)
    } else if block.kind.name == "include" {
        mistake.help("an `@include` ends the block above it; start that block again here")
    } else if is_typed(block) {
        mistake.suggest(&key.text, keys_of(block))
    } else {
        let of_any_type = processes.flat_map(|kind| kind.keys).map(|key| key.name);
        mistake.suggest(&key.text, keys_of(block).into_iter().chain(of_any_type))
    }
}

fn missing_key(block: &Block, name: &str) -> Diagnostic {
    let mistake = Diagnostic::error(Code::MissingKey, &block.span, format!("{} needs `{name}`", described(block)));
    match (listed_keys(block).find(|key| key.name == name), curve_of(block)) {
        (Some(Key { form: Form::Choice(choices), help, .. }), _) => {
            mistake.help(format!("`{name}`: {help} The choices are {}.", listed(*choices)))
        }
        (Some(key), _) => mistake.help(format!("`{name}`: {}", key.help)),
        (None, curve) => Diagnostic { help: curve.map(|curve| format!("`{}`: {}", curve.name, curve.help)), ..mistake },
    }
}

/// Reports what is wrong, and marks as damaged each block in which a misspelt key may be a missing one.
pub fn validate(blocks: &mut [Block], found: &mut Vec<Diagnostic>) {
    for block in blocks {
        if let (Some(table), false) = (&block.table, block.kind.name == "data") {
            let mistake = Diagnostic::error(Code::Syntax, table, "a table belongs in a `@data` block");
            found.push(mistake.help("put `@data my_table` above it, and cite its columns as `my_table.column`"));
            block.damaged = true;
        }
        if !block.kind.open {
            validate_keys(block, found);
        }
    }
}

fn validate_keys(block: &mut Block, found: &mut Vec<Diagnostic>) {
    let (known, typed, reported) = (known_keys(block), is_typed(block), found.len());
    if let ("selectivity", false, Some(given), Some(at)) =
        (block.kind.name, typed, block.word("type"), block.get("type"))
    {
        let curves = FUNCTIONS.iter().filter(|curve| curve.topic == Topic::Selectivity).map(|curve| curve.name);
        let mistake = Diagnostic::error(Code::BadValue, &at.span, format!("there is no selectivity `{given}`"));
        found.push(mistake.suggest(given, curves));
    }
    for key in &block.keys {
        if typed && !known.iter().any(|known| known.0 == key.name.text) {
            found.push(unknown_key(block, &key.name));
        } else if key.parameters.is_some() {
            let mistake = Diagnostic::error(Code::Syntax, &key.name.span, "a key cannot take arguments");
            found
                .push(mistake.help("put a space between the key and its value; a function is defined under `@define`"));
        }
    }
    for key in block.keys.iter_mut().filter(|key| matches!(key.name.text.as_str(), "values" | "tuning" | "standardise"))
    {
        if let Some(mistake) = dashed_range(&key.value).filter(|_| block.kind.name != "selectivity") {
            found.push(mistake);
            key.value.kind = Kind::Invalid;
        }
    }
    block.damaged |= found.len() > reported || block.keys.iter().any(|key| matches!(key.value.kind, Kind::Invalid));
    let missing = known.iter().filter(|key| key.1 && block.key(key.0).is_none() && !block.damaged);
    found.extend(missing.map(|key| missing_key(block, key.0)));
}

/// `1979-1996`, which would otherwise be the one number -17.
fn dashed_range(value: &Expr) -> Option<Diagnostic> {
    match &value.kind {
        Kind::PlusGroup(inner) => dashed_range(inner),
        Kind::Binary(Operator::Subtract, from, to) if matches!((&from.kind, &to.kind), (Kind::Number(a), Kind::Number(b)) if a < b) =>
        {
            let range = format!("{}:{}", from.span.text(), to.span.text());
            let mistake =
                Diagnostic::error(Code::Syntax, &value.span, "a range is written with a colon; this is a subtraction");
            Some(mistake.mend(format!("write `{range}`"), range))
        }
        _ => None,
    }
}

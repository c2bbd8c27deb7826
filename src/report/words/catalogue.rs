//! The entries of the catalogue, and the error codes.

use serde::Serialize;
use serde_json::{Map, Value, json};

use super::{list, wrapped};
use crate::catalogue::blocks::{BLOCKS, BlockKind, Form, Key, Label, PROCESSES, ProcessKind};
use crate::catalogue::distributions::{COMPOSITION_HELP, DISTRIBUTIONS, Distribution, Role};
use crate::catalogue::functions::{FUNCTIONS, Function, Topic};
use crate::diagnostic::{Code, Diagnostic, listed};
use crate::report::text::paragraphs;

#[derive(Default, Serialize)]
pub struct Entry {
    kind: &'static str,
    name: &'static str,
    /// As it is written in a spec.
    usage: Option<String>,
    help: String,
    equation: Option<&'static str>,
    keys: Vec<Part>,
    /// What formulas can cite of a process.
    shows: Vec<Part>,
    notes: Vec<String>,
}

#[derive(Serialize)]
struct Part {
    name: String,
    help: String,
}

impl Entry {
    pub fn text(&self) -> String {
        let rows = |parts: &[Part]| parts.iter().map(|own| (own.name.clone(), own.help.clone())).collect::<Vec<_>>();
        let equation = self.equation.map(|lines| {
            let heading =
                if self.kind == "distribution" { "Minus the log density of x, whose mean is m" } else { "Equation" };
            format!("{heading}\n{}", lines.lines().map(|line| wrapped("  ", line)).collect::<String>())
        });
        let top =
            format!("{} ({})\n{}", self.usage.as_deref().unwrap_or(self.name), self.kind, wrapped("  ", &self.help));
        let parts = [
            top,
            equation.unwrap_or_default(),
            list("Keys", &rows(&self.keys)),
            list("Formulas can cite", &rows(&self.shows)),
        ];
        paragraphs(parts.into_iter().chain(self.notes.iter().map(|note| wrapped("", note))))
    }
}

fn key(own: &Key) -> Part {
    let choices = match own.form {
        Form::Choice(choices) if own.name != "enabled" => format!(" One of {}.", listed(choices)),
        _ => String::new(),
    };
    Part {
        name: own.name.to_owned(),
        help: format!("{}{choices}{}", own.help, if own.required { " Required." } else { "" }),
    }
}

fn block(own: &BlockKind) -> Entry {
    let label = match own.label {
        Label::None => "",
        Label::Optional => " [label]",
        Label::Required => " label",
    };
    let curves = FUNCTIONS.iter().filter(|it| it.topic == Topic::Selectivity).map(|it| it.name);
    let note = match own.name {
        "process" => Some("Each type has more keys: see `sqm explain catch` and the like.".to_owned()),
        "selectivity" => Some(format!("The types are {}.", listed(curves))),
        _ => None,
    };
    Entry {
        kind: "block",
        name: own.name,
        usage: Some(format!("@{}{label}{}", own.name, own.first_key.map_or(String::new(), |key| format!(" [{key}]")))),
        help: own.help.to_owned(),
        keys: own.keys.iter().map(key).collect(),
        notes: note.into_iter().collect(),
        ..Entry::default()
    }
}

fn process(own: &ProcessKind) -> Entry {
    let always = [("before", "Numbers just before it."), ("after", "Numbers just after it.")];
    let shown = |(name, help): &(&str, &str)| Part { name: format!("label.{name}"), help: (*help).to_owned() };
    Entry {
        kind: "process",
        name: own.name,
        usage: Some(format!("type {}", own.name)),
        help: own.help.to_owned(),
        equation: Some(own.equation),
        keys: own.keys.iter().map(key).collect(),
        shows: always.iter().chain(own.shows).map(shown).collect(),
        ..Entry::default()
    }
}

fn optional_note(signature: &str) -> Option<String> {
    signature.contains('?').then(|| "An argument with `?` may be left out.".to_owned())
}

fn function(own: &Function) -> Entry {
    let as_block = (own.topic == Topic::Selectivity).then(|| "It is also a `type` of `@selectivity`.".to_owned());
    Entry {
        kind: "function",
        name: own.name,
        usage: Some(format!("{}({})", own.name, own.signature)),
        help: own.help.to_owned(),
        equation: own.equation,
        notes: optional_note(own.signature).into_iter().chain(as_block).collect(),
        ..Entry::default()
    }
}

fn distribution(own: &Distribution) -> Entry {
    let role = match own.role {
        Role::Any => {
            format!("As a likelihood, its mean is `expected`; as a prior, the mean comes first. {COMPOSITION_HELP}")
        }
        Role::Composition => format!("It is a likelihood of compositions, and needs `over`. {COMPOSITION_HELP}"),
        Role::Series | Role::Prior => "It is a prior, not a likelihood.".to_owned(),
    };
    let improper =
        (!own.normalised).then(|| "It is not a normalised density, so AIC cannot compare it with another.".to_owned());
    Entry {
        kind: "distribution",
        name: own.name,
        usage: Some(format!("{}({})", own.name, own.signature)),
        help: own.help.to_owned(),
        equation: Some(own.equation),
        notes: optional_note(own.signature).into_iter().chain([role]).chain(improper).collect(),
        ..Entry::default()
    }
}

fn code(own: &Code) -> Entry {
    Entry { kind: "error code", name: own.name(), help: own.explanation().to_owned(), ..Entry::default() }
}

fn entries() -> impl Iterator<Item = Entry> {
    (BLOCKS.iter().map(block))
        .chain(PROCESSES.iter().map(process))
        .chain(FUNCTIONS.iter().map(function))
        .chain(DISTRIBUTIONS.iter().map(distribution))
        .chain(Code::ALL.iter().map(code))
}

/// Every key, with the name of the block or the process that has it.
fn keys() -> impl Iterator<Item = (&'static str, &'static Key)> {
    let owners = BLOCKS.iter().map(|own| (own.name, own.keys)).chain(PROCESSES.iter().map(|own| (own.name, own.keys)));
    owners.flat_map(|(owner, keys)| keys.iter().map(move |key| (owner, key)))
}

/// All that has this name. `@name` is only a block, and `owner.name` only a key.
pub fn look_up(given: &str) -> Vec<Entry> {
    let plain = |name: &str| name.trim().to_lowercase().replace('-', "_");
    let wanted = plain(given.trim_start_matches("sqm::").trim_end_matches("()"));
    let name = wanted.trim_start_matches('@');
    let named = entries().filter(|own| plain(own.name) == name && (name == wanted || own.kind == "block"));
    let keys = keys().filter(|(owner, own)| own.name == wanted || format!("{owner}.{}", own.name) == name);
    let keys = keys.map(|(owner, own)| Entry {
        kind: "key",
        name: own.name,
        usage: Some(format!("{owner}.{}", own.name)),
        help: key(own).help,
        ..Entry::default()
    });
    named.chain(keys).collect()
}

pub fn unknown(name: &str) -> Diagnostic {
    let message = format!("`{name}` is not a file, nor a block, process, key, function, distribution or error code");
    let known = entries().map(|own| own.name).chain(keys().map(|own| own.1.name));
    Diagnostic::unplaced(Code::UnknownName, message)
        .help("`sqm explain` by itself lists them")
        .suggest(name.trim_start_matches('@'), known)
}

/// The names of all the entries, as text and as JSON.
pub fn contents() -> (String, Value) {
    let kinds = [
        ("block", "blocks"),
        ("process", "processes"),
        ("function", "functions"),
        ("distribution", "distributions"),
        ("error code", "error codes"),
    ];
    let named = kinds.map(|(kind, plural)| {
        (plural, entries().filter(|own| own.kind == kind).map(|own| own.name).collect::<Vec<_>>())
    });
    let rows = named.each_ref().map(|(plural, names)| ((*plural).to_owned(), names.join(", ")));
    let json: Map<String, Value> =
        named.iter().map(|(plural, names)| (plural.replace(' ', "_"), json!(names))).collect();
    (
        list("`sqm explain SPEC` puts a model into words, and `sqm explain NAME` describes any of these:", &rows),
        json.into(),
    )
}

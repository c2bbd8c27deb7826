//! The names that could stand at the cursor. Completion offers them all; hover and go to definition look one up.

use super::cursor::{Cursor, Part};
use crate::catalogue::blocks::{BLOCKS, BlockKind, Form, Key, PROCESSES, block_kind, process_kind};
use crate::catalogue::distributions::{COMPOSITION, DISTRIBUTIONS, distribution};
use crate::catalogue::functions::{FUNCTIONS, Function, Topic, function};
use crate::catalogue::parameters;
use crate::diagnostic::Span;
use crate::model::Spec;
use crate::syntax::Name;

/// The numbers are the protocol's.
#[derive(Clone, Copy, PartialEq)]
pub enum Sort {
    Function = 3,
    Field = 5,
    Value = 6,
    Block = 7,
    Key = 10,
    Choice = 20,
}

pub struct Known {
    pub name: String,
    pub sort: Sort,
    /// As code: a signature, or the line that defines it.
    pub detail: String,
    /// In Markdown.
    pub help: String,
    /// Where it is defined, if it is the modeller's own.
    pub place: Option<Span>,
    /// The formula that gives its value.
    pub formula: Option<Span>,
}

fn known(name: &str, sort: Sort, detail: impl Into<String>, help: impl Into<String>) -> Known {
    Known { name: name.to_owned(), sort, detail: detail.into(), help: help.into(), place: None, formula: None }
}

fn own(name: &Name, sort: Sort, detail: impl Into<String>, help: &str) -> Known {
    Known { place: Some(name.span.clone()), ..known(&name.text, sort, detail, help) }
}

fn with_equation(help: &str, equation: &str) -> String {
    format!("{help}\n\n```text\n{equation}\n```")
}

pub fn at(cursor: &Cursor, spec: &Spec, source: &Span) -> Vec<Known> {
    let on_header = |span: &Span| span.source.name == source.source.name && cursor.header.contains(&span.start);
    let b = spec.blocks.iter().position(|block| !block.implied && on_header(&block.span));
    match (&cursor.part, block_kind(&cursor.kind), cursor.owner) {
        (Part::Kind, ..) => {
            BLOCKS.iter().map(|kind| known(kind.name, Sort::Block, format!("@{}", kind.name), kind.help)).collect()
        }
        (_, None, _) => Vec::new(),
        (Part::Label, Some(kind), _) if kind.name == "hypothesis" => hypotheses(spec),
        (Part::Label, ..) => labels(spec).collect(),
        (Part::Key, Some(kind), _) if kind.open => definitions(spec).chain(labels(spec)).collect(),
        (Part::Key, Some(kind), _) => keys(spec, kind, b),
        (Part::Value(_), _, Some(owner)) => fields(spec, owner, cursor.kind == "hypothesis"),
        (Part::Value(key), Some(kind), None) => {
            values(cursor, spec, kind, b, key.as_deref().or(kind.first_key).unwrap_or(""))
        }
    }
}

/// Those of its type, or of every type until it has one.
fn catalogue_keys(spec: &Spec, kind: &'static BlockKind, b: Option<usize>) -> impl Iterator<Item = &'static Key> {
    let chosen = b.and_then(|b| process_kind(spec.blocks[b].word("type")?)).map(|process| process.name);
    let types =
        PROCESSES.iter().filter(move |own| kind.name == "process" && chosen.is_none_or(|name| name == own.name));
    kind.keys.iter().chain(types.flat_map(|process| process.keys))
}

/// `b` is the block's place in the spec, if its first line could be read.
fn keys(spec: &Spec, kind: &'static BlockKind, b: Option<usize>) -> Vec<Known> {
    let block = b.map(|b| &spec.blocks[b]);
    let listed = catalogue_keys(spec, kind, b).map(|key| {
        known(key.name, Sort::Key, format!("{}{}", key.name, if key.required { "  # required" } else { "" }), key.help)
    });
    let curve =
        block.filter(|_| kind.name == "selectivity").and_then(|block| function(&block.word("type")?.to_lowercase()));
    let of_curve = curve.into_iter().flat_map(|curve| {
        parameters(curve.signature).skip(1).map(|own| Known {
            name: own.name.to_owned(),
            sort: Sort::Key,
            ..built_in(curve)
        })
    });
    let written =
        |key: Known| Known { formula: block.and_then(|block| Some(block.get(&key.name)?.span.clone())), ..key };
    listed.chain(of_curve).map(written).collect()
}

fn values(cursor: &Cursor, spec: &Spec, kind: &'static BlockKind, b: Option<usize>, key: &str) -> Vec<Known> {
    let labelled = |kind: &str| labels(spec).filter(|label| label.detail.starts_with(&format!("@{kind} "))).collect();
    let form = catalogue_keys(spec, kind, b).find(|own| own.name == key).map(|own| own.form);
    match (kind.name, key, form) {
        ("process", "type", _) => PROCESSES
            .iter()
            .map(|own| known(own.name, Sort::Choice, own.name, with_equation(own.help, own.equation)))
            .collect(),
        ("selectivity", "type", _) => {
            FUNCTIONS.iter().filter(|own| own.topic == Topic::Selectivity).map(built_in).collect()
        }
        ("model", "cycle", _) => labelled("process"),
        ("hypothesis", "extends", _) => hypotheses(spec),
        ("hypothesis", "enable" | "disable", _) => labels(spec).collect(),
        ("hypothesis", "group", _) => {
            let groups = spec.hypotheses.iter().filter_map(|own| own.group.as_deref());
            groups.map(|group| known(group, Sort::Choice, group, "A group of hypotheses.")).collect()
        }
        ("data", "keys" | "where", _) => {
            let table = b.map_or(Vec::new(), |b| columns(spec, b));
            table.into_iter().chain(labels(spec)).chain(definitions(spec)).collect()
        }
        (.., Some(Form::Choice(choices))) => {
            choices.iter().map(|choice| known(choice, Sort::Choice, *choice, "")).collect()
        }
        (.., Some(Form::Text)) => Vec::new(),
        (.., Some(Form::Names)) => labelled("axis"),
        _ => in_formula(cursor, spec),
    }
}

fn in_formula(cursor: &Cursor, spec: &Spec) -> Vec<Known> {
    let callee = cursor.callee.map(str::to_lowercase).unwrap_or_default();
    let options = distribution(&callee).into_iter().flat_map(|own| ["mean", own.signature, COMPOSITION]);
    let arguments = function(&callee).map(|own| own.signature).into_iter().chain(options).flat_map(parameters);
    let arguments = arguments.filter_map(|argument| {
        let whole = vocabulary().find(|own| own.name == callee)?;
        Some(Known { name: argument.name.to_owned(), sort: Sort::Key, ..whole })
    });
    let names = definitions(spec).chain(labels(spec)).chain(vocabulary());
    if cursor.names_argument { arguments.chain(names).collect() } else { names.chain(arguments).collect() }
}

fn built_in(own: &Function) -> Known {
    let help = own.equation.map_or_else(|| own.help.to_owned(), |equation| with_equation(own.help, equation));
    known(own.name, Sort::Function, format!("{}({})", own.name, own.signature), help)
}

fn vocabulary() -> impl Iterator<Item = Known> {
    let distributions = DISTRIBUTIONS.iter().map(|own| {
        known(
            own.name,
            Sort::Function,
            format!("{}({})", own.name, own.signature),
            with_equation(own.help, own.equation),
        )
    });
    FUNCTIONS.iter().map(built_in).chain(distributions)
}

fn definitions(spec: &Spec) -> impl Iterator<Item = Known> {
    spec.blocks.iter().filter(|block| block.kind.name != "titles").flat_map(|block| {
        let weight = block.key("weight").filter(|_| block.kind.name == "partition");
        block.entries().map(|entry| entry.1).chain(weight).map(|key| {
            let sort = if key.parameters.is_some() { Sort::Function } else { Sort::Value };
            let whole = key.name.span.to(&key.value.span);
            Known { formula: Some(key.value.span.clone()), ..own(&key.name, sort, whole.text(), "") }
        })
    })
}

fn labels(spec: &Spec) -> impl Iterator<Item = Known> {
    spec.blocks.iter().filter_map(|block| {
        let label = block.label.as_ref()?;
        let first = block.kind.first_key.and_then(|key| block.get(key)).map_or("", |value| value.span.text());
        let process = block.word("type").and_then(process_kind).filter(|_| block.kind.name == "process");
        let help = process.map_or(block.kind.help, |process| process.help);
        Some(own(label, Sort::Block, format!("@{} {}  {first}", block.kind.name, label.text).trim_end(), help))
    })
}

fn hypotheses(spec: &Spec) -> Vec<Known> {
    let described =
        spec.hypotheses.iter().map(|hypothesis| (&hypothesis.name, hypothesis.title.as_deref().unwrap_or("")));
    described.map(|(name, title)| own(name, Sort::Block, format!("@hypothesis {}", name.text), title)).collect()
}

fn columns(spec: &Spec, b: usize) -> Vec<Known> {
    let (block, Some(table)) = (&spec.blocks[b], spec.table(b)) else { return Vec::new() };
    let column = |column: &crate::data::Column| {
        let first: Vec<&str> = column.cells.iter().take(5).map(|cell| table.source(cell)).collect();
        let help = format!("A column of {} rows, which starts `{}`.", table.rows, first.join(", ").replace('`', "'"));
        let detail = format!("{}.{}", block.name(), column.name);
        Known {
            place: block.label.as_ref().map(|label| label.span.clone()),
            ..known(&column.name, Sort::Field, detail, help)
        }
    };
    table.columns.iter().map(column).collect()
}

/// What may follow `owner.`. A hypothesis may also set keys that the block does not have yet.
fn fields(spec: &Spec, owner: &str, editing: bool) -> Vec<Known> {
    let Some(b) = spec.blocks.iter().position(|block| block.name() == owner) else { return Vec::new() };
    let block = &spec.blocks[b];
    let mut found = if block.kind.name == "data" { columns(spec, b) } else { Vec::new() };
    let process = block.word("type").and_then(process_kind).filter(|_| block.kind.name == "process");
    let always = [("before", "Numbers just before it."), ("after", "Numbers just after it.")];
    let of_process = process.into_iter().flat_map(|process| always.iter().chain(process.shows));
    for &(name, help) in block.kind.shows.iter().chain(of_process) {
        let field = known(name.trim_end_matches("(p)"), Sort::Field, format!("{owner}.{name}"), help);
        found.push(Known { place: block.label.as_ref().map(|label| label.span.clone()), ..field });
    }
    for key in keys(spec, block.kind, Some(b)) {
        let place = block.key(&key.name).map(|written| written.name.span.clone());
        // A stock-recruit curve is given one of these, and shows both.
        let implied = block.key("curve").is_some() && matches!(key.name.as_str(), "r0" | "b0");
        if editing || implied || (place.is_some() && block.form(&key.name) == Some(Form::Formula)) {
            found.push(Known { place, detail: format!("{owner}.{}", key.name), ..key });
        }
    }
    found
}

//! Blocks back into the text of a spec, as they stand after their edits.

use super::spec::{Block, Key};
use crate::catalogue::blocks::Form;
use crate::syntax::{Argument, Expr, Kind, Operator};

/// How tightly each form binds, as in the grammar. Binary operators lie between these.
const RANGE: u8 = 0;
const NOT: u8 = 3;
const SIGN: u8 = 7;
const OPERAND: u8 = 9;

/// The enabled blocks, without comments. An edit of some cells has no spelling outside a hypothesis, and is shown as
/// `old except [cells] = new`; without such edits the text is a spec of the same model.
pub fn spec(blocks: &[Block]) -> String {
    let shown = blocks.iter().filter(|own| own.enabled() && !own.implied);
    let texts: Vec<_> = shown.map(|own| (own.kind.name, block(own, blocks))).collect();
    // Blocks of one kind and one line go together.
    let runs = texts.chunk_by(|a, b| a.0 == b.0 && a.1.lines().count() == 1);
    runs.map(|run| run.iter().map(|own| own.1.as_str()).collect::<String>()).collect::<Vec<_>>().join("\n")
}

fn block(own: &Block, all: &[Block]) -> String {
    let is_off = |name: &str| {
        all.iter()
            .any(|other| !other.enabled() && (other.name() == name || other.key(name).is_some() && other.kind.open))
    };
    let keys = own.keys.iter().filter(|key| key.name.text != "enabled");
    let keys = keys.filter(|key| own.kind.name != "titles" || !is_off(&key.name.text));
    let (first, rest): (Vec<&Key>, Vec<&Key>) = keys.partition(|key| own.kind.first_key == Some(&key.name.text));

    let mut text = format!("@{}", own.kind.name);
    text.extend(own.label.iter().map(|label| format!(" {}", label.text)));
    text.extend(first.iter().map(|key| format!("  {}", value(key, own, all))));
    text.push('\n');
    let width = rest.iter().map(|key| head(key).chars().count()).max().unwrap_or(0).min(24);
    text.extend(rest.iter().map(|key| format!("{:width$}  {}\n", head(key), value(key, own, all))));
    text.extend(own.table.iter().map(|table| format!("table\n{}\nend_table\n", table.text().trim_matches('\n'))));
    text
}

/// A key's name, with its parameters if it defines a function.
pub fn head(key: &Key) -> String {
    match &key.parameters {
        Some(parameters) => format!("{}({})", key.name.text, arguments(parameters)),
        None => key.name.text.clone(),
    }
}

pub fn value(key: &Key, owner: &Block, all: &[Block]) -> String {
    let axis = all.iter().find(|own| own.implied && Some(own.name()) == key.value.name());
    match (owner.form(&key.name.text), axis.and_then(|axis| axis.get("values")), &key.value.kind) {
        (Some(Form::Axis), Some(values), _) => whole(values),
        (Some(Form::NamedAxis), Some(values), Kind::Name(name)) => format!("{name} {}", whole(values)),
        (Some(Form::Text | Form::Choice(_)), _, Kind::Text(text))
            if !text.is_empty() && text.chars().all(|c| c.is_alphanumeric() || "_.".contains(c)) =>
        {
            text.clone()
        }
        _ => whole(&key.value),
    }
}

/// A key's value, whose tuple needs no brackets.
pub fn whole(expr: &Expr) -> String {
    match &expr.kind {
        Kind::Tuple(members) if !members.is_empty() => arguments(members),
        _ => formula(expr, RANGE),
    }
}

fn arguments(all: &[Argument]) -> String {
    let one = |own: &Argument| match &own.name {
        Some(name) => format!("{} = {}", name.text, formula(&own.value, RANGE)),
        None => formula(&own.value, RANGE),
    };
    all.iter().map(one).collect::<Vec<_>>().join(", ")
}

/// In brackets if it binds less tightly than its place needs.
fn formula(expr: &Expr, needed: u8) -> String {
    let (text, binds) = match &expr.kind {
        Kind::Number(x) if *x < 0.0 => (x.to_string(), SIGN),
        Kind::Number(x) if expr.span.text().parse() == Ok(*x) => (expr.span.text().to_owned(), OPERAND),
        Kind::Number(x) => (x.to_string(), OPERAND),
        Kind::Text(text) => (format!("\"{text}\""), OPERAND),
        Kind::Name(name) => (name.clone(), OPERAND),
        Kind::Field(base, field) => (format!("{}.{}", formula(base, OPERAND), field.text), OPERAND),
        Kind::Call(callee, all) => (format!("{}({})", formula(callee, OPERAND), arguments(all)), OPERAND),
        Kind::Select(base, cells) => (format!("{}[{}]", formula(base, OPERAND), arguments(cells)), OPERAND),
        Kind::List(members) => (format!("[{}]", arguments(members)), OPERAND),
        Kind::Tuple(members) => (format!("({})", arguments(members)), OPERAND),
        Kind::Negate(x) => (format!("-{}", formula(x, SIGN + 1)), SIGN),
        Kind::Not(x) => (format!("not {}", formula(x, NOT)), NOT),
        Kind::Binary(operator, a, b) => {
            let (symbol, binds, [left, right]) = spelling(*operator);
            (format!("{}{symbol}{}", formula(a, binds + left), formula(b, binds + right)), binds)
        }
        Kind::Range(ends) => {
            let [from, to, step] = ends.each_ref().map(|end| end.as_ref().map(|end| formula(end, RANGE + 1)));
            let step = step.map_or(String::new(), |step| format!(" by {step}"));
            (format!("{}:{}{step}", from.unwrap_or_default(), to.unwrap_or_default()), RANGE)
        }
        Kind::PlusGroup(x) => (format!("{}+", formula(x, RANGE)), RANGE),
        Kind::Patch(old, cells, new) => {
            (format!("{} except [{}] = {}", formula(old, RANGE), arguments(cells), formula(new, RANGE + 1)), RANGE)
        }
        Kind::Invalid => (expr.span.text().to_owned(), OPERAND),
    };
    if binds < needed { format!("({text})") } else { text }
}

/// The symbol, how tightly it binds, and how much more tightly its left and right sides must.
fn spelling(operator: Operator) -> (&'static str, u8, [u8; 2]) {
    match operator {
        Operator::Or => (" or ", 1, [0, 1]),
        Operator::And => (" and ", 2, [0, 1]),
        Operator::Equal => (" == ", 4, [1, 1]),
        Operator::Unequal => (" != ", 4, [1, 1]),
        Operator::Less => (" < ", 4, [1, 1]),
        Operator::AtMost => (" <= ", 4, [1, 1]),
        Operator::Greater => (" > ", 4, [1, 1]),
        Operator::AtLeast => (" >= ", 4, [1, 1]),
        Operator::Add => (" + ", 5, [0, 1]),
        Operator::Subtract => (" - ", 5, [0, 1]),
        Operator::Multiply => (" * ", 6, [0, 1]),
        Operator::Divide => (" / ", 6, [0, 1]),
        Operator::Power => ("^", 8, [1, 0]),
    }
}

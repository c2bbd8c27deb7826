//! Statements into trees, by the grammar in `grammar/sqm.pest`.

use std::sync::LazyLock;

use pest::Parser;
use pest::error::InputLocation;
use pest::iterators::{Pair, Pairs};
use pest::pratt_parser::{Assoc, Op, PrattParser};

use super::mistakes::Stuck;
use super::statements::{Statement, statements};
use super::{Argument, Block, Edit, Entry, Expr, Kind, Name, Operator, size};
use crate::diagnostic::{Code, Diagnostic, Span};

#[derive(pest_derive::Parser)]
#[grammar = "../grammar/sqm.pest"]
struct Grammar;

static PRECEDENCE: LazyLock<PrattParser<Rule>> = LazyLock::new(|| {
    PrattParser::new()
        .op(Op::infix(Rule::or, Assoc::Left))
        .op(Op::infix(Rule::and, Assoc::Left))
        .op(Op::prefix(Rule::not))
        .op(Op::infix(Rule::compare, Assoc::Left))
        .op(Op::infix(Rule::add, Assoc::Left) | Op::infix(Rule::subtract, Assoc::Left))
        .op(Op::infix(Rule::multiply, Assoc::Left) | Op::infix(Rule::divide, Assoc::Left))
        .op(Op::prefix(Rule::negate))
        .op(Op::infix(Rule::power, Assoc::Right))
});

type Parsed<T> = Result<T, Box<Diagnostic>>;

/// The blocks of a file. Lines that cannot be read are reported in `found`, and mark their block as damaged.
pub fn blocks(file: &Span, found: &mut Vec<Diagnostic>) -> Vec<Block> {
    let mut blocks: Vec<Block> = Vec::new();
    for statement in statements(file, found) {
        match (statement, blocks.last_mut()) {
            (Statement::Line(line), _) if line.text().starts_with('@') => {
                blocks.push(header(&line).map_err(|mistake| found.push(*mistake)).unwrap_or_else(|()| unread(&line)));
            }
            (Statement::Line(line), _) if line.text().starts_with("!include") => {
                found.push(Stuck::at(&line, 0).in_entry());
                blocks.push(unread(&line));
            }
            (Statement::Broken(line), None) => blocks.push(unread(&line)),
            (Statement::Broken(line), _) if line.text().starts_with('@') => blocks.push(unread(&line)),
            (Statement::Line(line) | Statement::Table(line), None) => {
                let mistake = Diagnostic::error(Code::Syntax, &line, "this line is in no block");
                found.push(mistake.help("start a block above it, such as `@model`; a comment starts with `#`"));
                blocks.push(unread(&line));
            }
            (Statement::Line(line), Some(block)) => match entry(&line) {
                Ok(entry) => block.entries.push(entry),
                Err(mistake) => {
                    // Rows of data, or prose, would otherwise give a report for each line.
                    let repeats = block.damaged && found.last().is_some_and(|last| last.message == mistake.message);
                    let has_key = line.text().starts_with(char::is_alphabetic) && !block.kind.text.is_empty();
                    found.extend((has_key || !repeats).then_some(*mistake));
                    damage(block, &line);
                }
            },
            (Statement::Broken(line), Some(block)) => damage(block, &line),
            (Statement::Table(rows), Some(block)) => {
                if let Some(first) = block.table.replace(rows.clone()) {
                    let mistake = Diagnostic::error(Code::Duplicate, &rows, "a block has two tables");
                    found.push(mistake.label(&first, "first here").help("give each its own `@data` block"));
                }
            }
        }
    }
    blocks
}

/// A block whose first line could not be read.
fn unread(line: &Span) -> Block {
    let kind = Name { text: String::new(), span: line.clone() };
    Block { span: line.clone(), kind, label: None, rest: None, entries: Vec::new(), table: None, damaged: true }
}

/// Keeps the key of a line that could not be read, so that it is not reported as missing too.
fn damage(block: &mut Block, line: &Span) {
    let word = line.text().find(|c: char| !c.is_alphanumeric() && c != '_').unwrap_or(line.text().len());
    let key = Name { text: line.text()[..word].to_owned(), span: line.part(0..word) };
    let is_key = key.text.starts_with(|c: char| c.is_alphabetic() || c == '_') && key.keyword() != "table";
    block.entries.extend(is_key.then_some(Entry { key, parameters: None, value: None }));
    block.damaged = true;
}

fn header(line: &Span) -> Parsed<Block> {
    let mut parts = parse(Rule::header, line)?;
    let kind = parts.next().map(|kind| name(&kind, line)).expect("the grammar starts a header with a name");
    let mut block = Block { kind, damaged: false, ..unread(line) };
    for part in parts {
        match part.as_rule() {
            Rule::name => block.label = Some(name(&part, line)),
            Rule::remainder => block.rest = Some(place(&part, line)),
            _ => {}
        }
    }
    Ok(block)
}

fn entry(line: &Span) -> Parsed<Entry> {
    let mut parts = parse(Rule::entry, line)?;
    let key = parts.next().map(|key| name(&key, line)).expect("the grammar starts an entry with a name");
    let mut entry = Entry { key, parameters: None, value: None };
    for part in parts {
        match part.as_rule() {
            Rule::signature => entry.parameters = Some(arguments(part, line)?),
            Rule::remainder => entry.value = Some(place(&part, line)),
            _ => {}
        }
    }
    Ok(entry)
}

/// A formula. Several with commas between them are a tuple.
pub fn value(text: &Span) -> Parsed<Expr> {
    let inner = parse(Rule::value, text)?.next().expect("the grammar starts a value with its arguments");
    Ok(grouped(members(inner, text)?, text.clone()))
}

pub fn edit(text: &Span) -> Parsed<Edit> {
    let mut edit = Edit { path: Vec::new(), cells: None, value: None, span: text.clone() };
    for part in parse(Rule::edit, text)? {
        match part.as_rule() {
            Rule::path => edit.path = part.into_inner().map(|step| name(&step, text)).collect(),
            Rule::cells => edit.cells = Some(arguments(part, text)?),
            Rule::remainder => edit.value = Some(place(&part, text)),
            _ => {}
        }
    }
    Ok(edit)
}

fn parse(rule: Rule, text: &Span) -> Parsed<Pairs<'_, Rule>> {
    // The value of a header or a plain entry is only text so far.
    let first_word = text.text().split_whitespace().next().unwrap_or_default();
    if matches!(rule, Rule::value | Rule::edit) || first_word.contains('(') {
        size::verify(text)?;
    }
    match Grammar::parse(rule, text.text()) {
        Ok(mut pairs) => Ok(pairs.next().expect("a match has its rule").into_inner()),
        Err(error) => {
            let (InputLocation::Pos(at) | InputLocation::Span((at, _))) = error.location;
            let stuck = Stuck::at(text, at);
            Err(Box::new(match rule {
                Rule::header => stuck.in_header(),
                Rule::entry => stuck.in_entry(),
                Rule::edit => stuck.in_edit(),
                _ => stuck.in_value(),
            }))
        }
    }
}

fn place(pair: &Pair<Rule>, text: &Span) -> Span {
    // A rule that ends in an optional part takes the spaces before that part with it.
    let start = pair.as_span().start();
    text.part(start..start + pair.as_str().trim_end().len())
}

fn name(pair: &Pair<Rule>, text: &Span) -> Name {
    Name { text: pair.as_str().to_owned(), span: place(pair, text) }
}

/// What is inside a pair of brackets.
fn arguments(brackets: Pair<Rule>, text: &Span) -> Parsed<Vec<Argument>> {
    brackets.into_inner().next().map_or(Ok(Vec::new()), |inner| members(inner, text))
}

fn members(arguments: Pair<Rule>, text: &Span) -> Parsed<Vec<Argument>> {
    let argument = |pair: Pair<Rule>| {
        let mut parts = pair.into_inner();
        let value = range(parts.next_back().expect("the grammar ends an argument with its value"), text)?;
        Ok(Argument { name: parts.next().map(|given| name(&given, text)), value })
    };
    arguments.into_inner().map(argument).collect()
}

fn grouped(mut members: Vec<Argument>, span: Span) -> Expr {
    match &members[..] {
        [Argument { name: None, .. }] => Expr { span, ..members.remove(0).value },
        _ => Expr::new(Kind::Tuple(members), span),
    }
}

fn range(pair: Pair<Rule>, text: &Span) -> Parsed<Expr> {
    let span = place(&pair, text);
    let (mut ends, mut slot, mut plus) = ([None, None, None], 0, false);
    for part in pair.into_inner() {
        match part.as_rule() {
            Rule::colon => slot = 1,
            Rule::plus_group => plus = true,
            Rule::step => ends[2] = part.into_inner().next_back().map(|step| formula(step, text)).transpose()?,
            _ => ends[slot] = Some(formula(part, text)?),
        }
    }
    let value = match (slot, ends) {
        (0, [Some(single), ..]) => single,
        (_, ends) => Expr::new(Kind::Range(ends.map(|end| end.map(Box::new))), span.clone()),
    };
    Ok(if plus { Expr::new(Kind::PlusGroup(Box::new(value)), span) } else { value })
}

fn formula(pair: Pair<Rule>, text: &Span) -> Parsed<Expr> {
    PRECEDENCE
        .map_primary(|pair| operand(pair, text))
        .map_prefix(|op, inner| {
            let (inner, at) = (Box::new(inner?), place(&op, text));
            let span = at.to(&inner.span);
            Ok(Expr::new(if op.as_rule() == Rule::not { Kind::Not(inner) } else { Kind::Negate(inner) }, span))
        })
        .map_infix(|left, op, right| {
            let (left, right) = (left?, right?);
            let span = left.span.to(&right.span);
            let chained = matches!(
                left.kind,
                Kind::Binary(Operator::Less | Operator::AtMost | Operator::Greater | Operator::AtLeast, ..)
            );
            if op.as_rule() == Rule::compare && chained && !is_bracketed(&left) {
                let mistake = Diagnostic::error(Code::Syntax, &span, "comparisons cannot be chained");
                return Err(Box::new(mistake.help("write `a < b and b < c`")));
            }
            Ok(Expr::new(Kind::Binary(operator(op.as_str()), Box::new(left), Box::new(right)), span))
        })
        .parse(pair.into_inner())
}

/// Brackets widen an operation's span beyond that of its last operand.
fn is_bracketed(operation: &Expr) -> bool {
    matches!(&operation.kind, Kind::Binary(_, _, last) if last.span.end < operation.span.end)
}

fn operator(symbol: &str) -> Operator {
    match symbol {
        "+" => Operator::Add,
        "-" => Operator::Subtract,
        "*" => Operator::Multiply,
        "/" => Operator::Divide,
        "^" => Operator::Power,
        "==" => Operator::Equal,
        "!=" => Operator::Unequal,
        "<" => Operator::Less,
        "<=" => Operator::AtMost,
        ">" => Operator::Greater,
        ">=" => Operator::AtLeast,
        _ if symbol.eq_ignore_ascii_case("and") => Operator::And,
        _ => Operator::Or,
    }
}

fn operand(pair: Pair<Rule>, text: &Span) -> Parsed<Expr> {
    let mut parts = pair.into_inner();
    let first = parts.next().expect("the grammar starts an operand with a value");
    let (span, written) = (place(&first, text), first.as_str());
    let mut value = match first.as_rule() {
        Rule::number => Expr::new(Kind::Number(written.parse().unwrap_or(f64::NAN)), span),
        Rule::text => Expr::new(Kind::Text(written.trim_matches('"').to_owned()), span),
        Rule::name => Expr::new(Kind::Name(written.to_owned()), span),
        Rule::list => Expr::new(Kind::List(arguments(first, text)?), span),
        _ => grouped(arguments(first, text)?, span),
    };
    for part in parts {
        let (span, base) = (value.span.to(&place(&part, text)), Box::new(value));
        let kind = match part.as_rule() {
            Rule::call => Kind::Call(base, arguments(part, text)?),
            Rule::cells => Kind::Select(base, arguments(part, text)?),
            _ => Kind::Field(base, name(&part.into_inner().next().expect("a field has a name"), text)),
        };
        value = Expr::new(kind, span);
    }
    Ok(value)
}

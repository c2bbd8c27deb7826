//! Statements into trees, by the grammar in `grammar/sqm.pest`.

use std::sync::LazyLock;

use pest::Parser;
use pest::error::InputLocation;
use pest::iterators::{Pair, Pairs};
use pest::pratt_parser::{Assoc, Op, PrattParser};

use super::statements::{Statement, statements};
use super::{Argument, Block, Edit, Entry, Expr, Kind, Name, Operator};
use crate::diagnostic::{Code, Diagnostic, Span};

#[derive(pest_derive::Parser)]
#[grammar = "../grammar/sqm.pest"]
struct Grammar;

/// Words such as `and` and `not` are not counted when statements are cut, so trees are measured here too.
const MOST_TERMS: usize = 2000;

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

/// The blocks of a file. Lines that cannot be read are reported in `found`, and left out.
pub fn blocks(file: &Span, found: &mut Vec<Diagnostic>) -> Vec<Block> {
    let mut blocks: Vec<Block> = Vec::new();
    // After a bad header, its entries belong to no block.
    let mut adrift = false;
    for statement in statements(file, found) {
        let current = blocks.last_mut().filter(|_| !adrift);
        match (statement, current) {
            (Statement::Line(line), _) if line.text().starts_with('@') => {
                let parsed = header(&line).map(|block| blocks.push(block));
                adrift = parsed.map_err(|mistake| found.push(*mistake)).is_err();
            }
            (Statement::Broken(line), _) if line.text().starts_with('@') => adrift = true,
            (Statement::Line(line), Some(block)) => match entry(&line) {
                Ok(entry) => block.entries.push(entry),
                Err(mistake) => {
                    found.push(*mistake);
                    block.damaged = true;
                }
            },
            (Statement::Broken(line), Some(block)) => {
                let word = line.text().find(|c: char| !c.is_alphanumeric() && c != '_').unwrap_or(line.text().len());
                let key = Name { text: line.text()[..word].to_owned(), span: line.part(0..word) };
                block.entries.extend((word > 0).then_some(Entry { key, parameters: None, value: None }));
                block.damaged = true;
            }
            (Statement::Table(rows), Some(block)) => block.table = Some(rows),
            (Statement::Line(line) | Statement::Table(line), None) if !adrift => {
                let mistake = Diagnostic::error(Code::Syntax, &line, "this line is in no block");
                found.push(mistake.help("start a block above it, such as `@model`; a comment starts with `#`"));
                adrift = true;
            }
            _ => {}
        }
    }
    blocks
}

fn header(line: &Span) -> Parsed<Block> {
    let mut parts = parse(Rule::header, line)?;
    let kind = parts.next().map(|kind| name(&kind, line)).expect("the grammar starts a header with a name");
    let mut block = Block { kind, label: None, rest: None, entries: Vec::new(), table: None, damaged: false };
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
    match Grammar::parse(rule, text.text()) {
        Ok(mut pairs) => Ok(pairs.next().expect("a match has its rule").into_inner()),
        Err(error) => {
            let (InputLocation::Pos(at) | InputLocation::Span((at, _))) = error.location;
            Err(Box::new(explain(rule, text, at)))
        }
    }
}

/// What went wrong, judged from the text on either side of where the parser stopped.
fn explain(rule: Rule, text: &Span, at: usize) -> Diagnostic {
    let (before, after) = (text.text()[..at].trim_end(), text.text()[at..].trim_start());
    let start = text.text().len() - after.len();
    let word = |c: char| c.is_alphanumeric() || c == '_' || c == '.';
    let len = after.find(|c| !word(c)).unwrap_or(after.len()).max(after.chars().next().map_or(0, char::len_utf8));
    let (token, here) = (&after[..len], text.part(start..start + len));
    let error = |message: String| Diagnostic::error(Code::Syntax, &here, message);
    let after_value = before.ends_with(|c| word(c) || ")]\"'".contains(c));
    match (rule, token) {
        (Rule::header, _) => error("a block starts with `@kind label`".into()),
        (Rule::entry, "=" | ":") => {
            error(format!("a key and its value have no `{token}` between them")).help("write `key value`")
        }
        (Rule::entry, _) => error("a line in a block is a key, a space and a value".into()),
        (Rule::edit, _) => {
            error("an edit is a path and a value".into()).help("such as `fishing.cap 0.9` or `M[age = 2] 0.3`")
        }
        (_, "") => Diagnostic::error(Code::Syntax, text, "this formula ends too soon"),
        (_, "=") if before.is_empty() => {
            error("a key and its value have no `=` between them".into()).help("write `key value`")
        }
        (_, "=") => error("`=` only names an argument or an axis".into()).help("to compare two values, write `==`"),
        (_, "'") => error("text goes in double quotes".into()),
        (_, "&" | "|" | "!") => error(format!("`{token}` is not an operator")).help("write `and`, `or` or `not`"),
        (_, "*") if before.ends_with('*') => error("`**` is not an operator".into()).help("write `^` for a power"),
        _ if after_value && token.starts_with(|c| word(c) || "\"([".contains(c)) => {
            error(format!("an operator or a comma is missing before `{token}`"))
                .help("lists have commas, as in `[1, 2, 3]` or `cycle spawning, fishing`, and products have `*`")
        }
        _ => error(format!("`{token}` cannot stand here")),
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
    if pair.clone().into_inner().len() > MOST_TERMS {
        let message = format!("a formula has more than {MOST_TERMS} terms");
        return Err(Box::new(Diagnostic::error(Code::TooLarge, &place(&pair, text), message)));
    }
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
            if op.as_rule() == Rule::compare && chained && !left.span.text().ends_with(')') {
                let mistake = Diagnostic::error(Code::Syntax, &span, "comparisons cannot be chained");
                return Err(Box::new(mistake.help("write `a < b and b < c`")));
            }
            Ok(Expr::new(Kind::Binary(operator(op.as_str()), Box::new(left), Box::new(right)), span))
        })
        .parse(pair.into_inner())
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

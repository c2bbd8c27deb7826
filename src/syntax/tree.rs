//! The syntax tree.

use std::sync::Arc;

use crate::diagnostic::Span;

#[derive(Clone, Debug)]
pub struct Name {
    pub text: String,
    pub span: Span,
}

impl Name {
    /// For comparing with keywords, which ignore letter case.
    pub fn keyword(&self) -> String {
        self.text.to_lowercase()
    }
}

/// Values are left as text, since their form depends on the key.
#[derive(Clone, Debug)]
pub struct Block {
    /// Its first line.
    pub span: Span,
    /// Empty if the first line could not be read.
    pub kind: Name,
    pub label: Option<Name>,
    pub rest: Option<Span>,
    pub entries: Vec<Entry>,
    /// The lines between `table` and `end_table`.
    pub table: Option<Span>,
    /// A line of it could not be read, so keys may be missing.
    pub damaged: bool,
}

#[derive(Clone, Debug)]
pub struct Entry {
    pub key: Name,
    /// Present if the entry defines a function.
    pub parameters: Option<Vec<Argument>>,
    pub value: Option<Span>,
}

/// `path[cells] value`
#[derive(Clone, Debug)]
pub struct Edit {
    pub path: Vec<Name>,
    pub cells: Option<Vec<Argument>>,
    pub value: Option<Span>,
    pub span: Span,
}

#[derive(Clone, Debug)]
pub struct Expr {
    pub kind: Kind,
    pub span: Span,
    /// A name that a later phase gives to this place in the tree.
    pub tag: Option<Arc<str>>,
}

#[derive(Clone, Debug)]
pub struct Argument {
    pub name: Option<Name>,
    pub value: Expr,
}

#[derive(Clone, Debug)]
pub enum Kind {
    Number(f64),
    Text(String),
    Name(String),
    Field(Box<Expr>, Name),
    Call(Box<Expr>, Vec<Argument>),
    Select(Box<Expr>, Vec<Argument>),
    Negate(Box<Expr>),
    Not(Box<Expr>),
    Binary(Operator, Box<Expr>, Box<Expr>),
    /// From, to, and step.
    Range([Option<Box<Expr>>; 3]),
    /// A range or a coordinate followed by `+`.
    PlusGroup(Box<Expr>),
    List(Vec<Argument>),
    Tuple(Vec<Argument>),
    /// The first value, with the second in the given cells.
    Patch(Box<Expr>, Vec<Argument>, Box<Expr>),
    /// Could not be read, which has been reported.
    Invalid,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Operator {
    Add,
    Subtract,
    Multiply,
    Divide,
    Power,
    Equal,
    Unequal,
    Less,
    AtMost,
    Greater,
    AtLeast,
    And,
    Or,
}

/// A part of a formula, with its name if it has one.
pub type Part<'a> = (Option<&'a Name>, &'a Expr);

impl Expr {
    pub fn new(kind: Kind, span: Span) -> Expr {
        Expr { kind, span, tag: None }
    }

    pub fn name(&self) -> Option<&str> {
        if let Kind::Name(name) = &self.kind { Some(name) } else { None }
    }

    /// The lower-case name and the arguments of a call to a plain name.
    pub fn call(&self) -> Option<(String, &[Argument])> {
        let Kind::Call(callee, arguments) = &self.kind else { return None };
        Some((callee.name()?.to_lowercase(), arguments))
    }

    pub fn is_word(&self, word: &str) -> bool {
        self.name().is_some_and(|name| name.eq_ignore_ascii_case(word))
    }

    /// The members of a tuple or a list; anything else is its own only member.
    pub fn members(&self) -> Vec<(Option<&Name>, &Expr)> {
        match &self.kind {
            Kind::Tuple(members) | Kind::List(members) => members.iter().map(|m| (m.name.as_ref(), &m.value)).collect(),
            _ => vec![(None, self)],
        }
    }

    pub fn cites(&self, name: &str) -> bool {
        self.name() == Some(name) || self.parts().iter().any(|part| part.1.cites(name))
    }

    /// Whether the two are the same formula, however each is spaced and its numbers are written.
    pub fn same_as(&self, other: &Expr) -> bool {
        let same_top = match (&self.kind, &other.kind) {
            (Kind::Number(a), Kind::Number(b)) => a == b,
            (Kind::Text(a), Kind::Text(b)) | (Kind::Name(a), Kind::Name(b)) => a == b,
            (Kind::Field(_, a), Kind::Field(_, b)) => a.keyword() == b.keyword(),
            (Kind::Binary(a, ..), Kind::Binary(b, ..)) => a == b,
            (Kind::Range(a), Kind::Range(b)) => a.iter().zip(b).all(|(a, b)| a.is_some() == b.is_some()),
            (Kind::Invalid, _) => false,
            (a, b) => std::mem::discriminant(a) == std::mem::discriminant(b),
        };
        let (own, others) = (self.parts(), other.parts());
        let same_part = |(a, b): (&Part, &Part)| a.0.map(Name::keyword) == b.0.map(Name::keyword) && a.1.same_as(b.1);
        same_top && own.len() == others.len() && own.iter().zip(&others).all(same_part)
    }

    /// Each direct part, in the order written.
    pub fn parts(&self) -> Vec<Part<'_>> {
        let (first, arguments, last): (Vec<&Expr>, &[Argument], Option<&Expr>) = match &self.kind {
            Kind::Number(_) | Kind::Text(_) | Kind::Name(_) | Kind::Invalid => return Vec::new(),
            Kind::Field(x, _) | Kind::Negate(x) | Kind::Not(x) | Kind::PlusGroup(x) => (vec![x], &[], None),
            Kind::Binary(_, a, b) => (vec![a, b], &[], None),
            Kind::Range(ends) => (ends.iter().flatten().map(|end| &**end).collect(), &[], None),
            Kind::List(members) | Kind::Tuple(members) => (vec![], members, None),
            Kind::Call(base, arguments) | Kind::Select(base, arguments) => (vec![base], arguments, None),
            Kind::Patch(old, cells, new) => (vec![old], cells, Some(new)),
        };
        let named = arguments.iter().map(|argument| (argument.name.as_ref(), &argument.value));
        first.into_iter().map(|part| (None, part)).chain(named).chain(last.map(|part| (None, part))).collect()
    }

    /// Each direct part, with its name if it is a named argument of a call.
    pub fn parts_mut(&mut self) -> Vec<(Option<&Name>, &mut Expr)> {
        fn unnamed(arguments: &mut [Argument]) -> impl Iterator<Item = &mut Expr> {
            arguments.iter_mut().map(|argument| &mut argument.value)
        }
        let plain: Vec<&mut Expr> = match &mut self.kind {
            Kind::Number(_) | Kind::Text(_) | Kind::Name(_) | Kind::Invalid => vec![],
            Kind::Field(x, _) | Kind::Negate(x) | Kind::Not(x) | Kind::PlusGroup(x) => vec![x],
            Kind::Binary(_, a, b) => vec![a, b],
            Kind::Range(ends) => ends.iter_mut().flatten().map(|end| &mut **end).collect(),
            Kind::List(members) | Kind::Tuple(members) => unnamed(members).collect(),
            Kind::Select(base, cells) => [&mut **base].into_iter().chain(unnamed(cells)).collect(),
            Kind::Patch(old, cells, new) => [&mut **old, new].into_iter().chain(unnamed(cells)).collect(),
            Kind::Call(callee, arguments) => {
                let named = arguments.iter_mut().map(|argument| (argument.name.as_ref(), &mut argument.value));
                return [(None, &mut **callee)].into_iter().chain(named).collect();
            }
        };
        plain.into_iter().map(|part| (None, part)).collect()
    }
}

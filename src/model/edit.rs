//! How an edit finds its place, and what it does there.

use std::collections::BTreeSet;

use super::paths::{declares_parameter, path_steps, positions, signature};
use super::spec::{Block, Key, parse};
use crate::catalogue::blocks::Form;
use crate::diagnostic::{Code, Diagnostic, Span};
use crate::syntax::{self, Argument, Edit, Expr, Kind, Name, Operator};

#[derive(Clone, Debug)]
pub enum Change {
    Set(Edit),
    Unset(Edit),
    Random(Edit),
    Enable(Name, bool),
}

/// What a change touched.
pub struct Target {
    /// Its place among the blocks.
    pub block: usize,
    pub path: Vec<String>,
    cells: Vec<Argument>,
    pub span: Span,
    /// It left things as they were.
    pub idle: bool,
}

type Found<T> = Result<T, Box<Diagnostic>>;

impl Change {
    pub fn read(key: &str, text: &Span, found: &mut Vec<Diagnostic>) -> Option<Change> {
        let edit = syntax::edit(text).map_err(|mistake| found.push(*mistake)).ok()?;
        match (key, edit.value.is_some(), edit.cells.is_some()) {
            ("set", true, _) => return Some(Change::Set(edit)),
            ("unset", false, false) => return Some(Change::Unset(edit)),
            ("random", false, false) => return Some(Change::Random(edit)),
            ("set", ..) => found.push(
                Diagnostic::error(Code::Syntax, text, "this edit has a path but no value")
                    .help("write `set M 0.3` in a hypothesis, or `--set M=0.3` on the command line"),
            ),
            _ => found.push(Diagnostic::error(Code::Syntax, text, format!("`{key}` takes a path and nothing more"))),
        }
        None
    }

    pub fn may_cite(&self, name: &str) -> bool {
        let Change::Set(edit) = self else { return false };
        edit.value.iter().any(|value| value.text().contains(name))
            || edit.cells.iter().flatten().any(|cell| cell.value.cites(name))
    }

    pub fn may_enable(&self, block: &str) -> bool {
        match self {
            Change::Enable(name, on) => *on && name.text == block,
            Change::Set(edit) | Change::Unset(edit) => {
                matches!(&edit.path[..], [own, key] if own.text == block && key.keyword() == "enabled")
            }
            Change::Random(_) => false,
        }
    }

    /// `variable` is the name and the value of a family's member.
    pub fn apply(
        &self,
        blocks: &mut [Block],
        variable: Option<&(String, Kind)>,
        found: &mut Vec<Diagnostic>,
    ) -> Option<Target> {
        let done = match self {
            Change::Enable(name, on) => enable(blocks, name, *on),
            Change::Set(edit) | Change::Unset(edit) | Change::Random(edit) => self.edit(blocks, edit, variable, found),
        };
        done.map_err(|mistake| found.push(*mistake)).ok()
    }

    fn edit(
        &self,
        blocks: &mut [Block],
        edit: &Edit,
        variable: Option<&(String, Kind)>,
        found: &mut Vec<Diagnostic>,
    ) -> Found<Target> {
        let (b, key, inner) = locate(blocks, &edit.path)?;
        let block = &mut blocks[b];
        let owner = (!block.kind.open).then(|| block.name().to_owned());
        let path = owner.into_iter().chain([key.text.clone()]).chain(inner.iter().map(Name::keyword)).collect();
        let mut target = Target {
            block: b,
            path,
            cells: edit.cells.clone().unwrap_or_default(),
            span: edit.span.clone(),
            idle: false,
        };
        let refuse = |message: String| Err(Box::new(Diagnostic::error(Code::BadValue, &edit.span, message)));
        if edit.cells.is_some() && block.form(&key.text).is_some_and(|form| form != Form::Formula) {
            return refuse(format!("`{}` is not a formula, so it has no cells", key.text));
        }
        let adds = matches!(self, Change::Set(_)) && edit.cells.is_none();
        let form = block.form(&key.text).filter(|_| inner.is_empty()).unwrap_or(Form::Formula);
        let place = match block.keys.iter().position(|own| own.name.text == key.text) {
            Some(place) => place,
            None if adds && inner.is_empty() => {
                block.keys.push(Key { value: Expr::new(Kind::Invalid, key.span.clone()), name: key, parameters: None });
                block.keys.len() - 1
            }
            None => return refuse(format!("`{}` has no `{}` to edit", block.name(), key.text)),
        };
        let likelihood = block.get("likelihood").filter(|_| !block.kind.open).map(|call| call.span.clone());
        if let Change::Unset(_) = self {
            let Some((last, outer)) = inner.split_last() else {
                block.keys.remove(place);
                return Ok(target);
            };
            let value = follow(&mut block.keys[place].value, outer, false, likelihood.as_ref())?;
            return if remove_argument(value, &last.keyword()) {
                Ok(target)
            } else {
                refuse(format!("there is no `{}` to remove", last.text))
            };
        }
        let slot = follow(&mut block.keys[place].value, inner, adds, likelihood.as_ref())?;
        let Some(mut text) = edit.value.clone() else {
            return if make_random(slot, found) { Ok(target) } else { refuse("this is not an `estimate`".into()) };
        };
        // `model.time` may be given as it is written, with the axis's name first.
        if let (true, Some(rest)) = (block.implied, text.text().strip_prefix(&format!("{} ", target.path[0]))) {
            text = text.part(text.text().len() - rest.trim_start().len()..text.text().len());
        }
        let mut value = parse(form, &text, found);
        if let Some((name, kind)) = variable {
            target
                .cells
                .iter_mut()
                .map(|cell| &mut cell.value)
                .chain([&mut value])
                .for_each(|expr| substitute(expr, name, kind));
        }
        // Some cells of an estimate that are given the same estimate become a parameter of their own.
        target.idle = variable.is_none() && slot.same_as(&value) && (edit.cells.is_none() || value.parts().is_empty());
        let old = std::mem::replace(slot, value);
        if edit.cells.is_some() {
            let patch = Kind::Patch(Box::new(old), target.cells.clone(), Box::new(slot.clone()));
            *slot = Expr::new(patch, edit.span.clone());
        }
        Ok(target)
    }
}

fn enable(blocks: &mut [Block], name: &Name, on: bool) -> Found<Target> {
    let switchable = |block: &Block| block.label.is_some() && block.form("enabled").is_some();
    let Some(place) = blocks.iter().position(|block| switchable(block) && block.name() == name.text) else {
        let message = format!("no block that can be enabled or disabled is called `{}`", name.text);
        let known = blocks.iter().filter(|block| switchable(block)).map(Block::name);
        return Err(Box::new(Diagnostic::error(Code::UnknownName, &name.span, message).suggest(&name.text, known)));
    };
    let block = &mut blocks[place];
    let idle = block.enabled() == on;
    block.keys.retain(|key| key.name.text != "enabled");
    let key = Name { text: "enabled".to_owned(), span: name.span.clone() };
    block.keys.push(Key {
        name: key,
        parameters: None,
        value: Expr::new(Kind::Text(on.to_string()), name.span.clone()),
    });
    Ok(Target {
        block: place,
        path: vec![name.text.clone(), "enabled".to_owned()],
        cells: Vec::new(),
        span: name.span.clone(),
        idle,
    })
}

/// The block and the key that a path starts with, and the rest of the path.
fn locate<'a>(blocks: &[Block], path: &'a [Name]) -> Found<(usize, Name, &'a [Name])> {
    let first = &path[0];
    let defines =
        |block: &Block| block.kind.name != "titles" && block.entries().any(|entry| entry.1.name.text == first.text);
    if let Some(place) = blocks.iter().position(defines) {
        return Ok((place, first.clone(), &path[1..]));
    }
    let named =
        |block: &Block| block.name() == first.text || (block.label.is_none() && block.name() == first.keyword());
    let Some(place) = blocks.iter().position(|block| !block.kind.open && named(block)) else {
        let own = blocks.iter().flat_map(|block| block.entries().map(|entry| entry.1.name.text.as_str()));
        let known = own.chain(blocks.iter().filter(|block| !block.kind.open).map(Block::name));
        let mistake = Diagnostic::error(
            Code::UnknownName,
            &first.span,
            format!("there is nothing called `{}` to edit", first.text),
        );
        let near = mistake.clone().suggest(&first.text, known);
        let owner = blocks.iter().find(|block| !block.kind.open && block.key(&first.keyword()).is_some());
        return Err(Box::new(match owner.map(|block| format!("{}.{}", block.name(), first.keyword())) {
            Some(path) => mistake.mend(format!("a key goes with its block, as in `{path}`"), path),
            None if near.fix.is_some() => near,
            None => {
                mistake.help("a hypothesis brings in a new name by enabling a `@define` block that has `enabled false`")
            }
        }));
    };
    let block = &blocks[place];
    let (key, rest) = match (path.get(1), block.kind.first_key) {
        (Some(key), _) => (Name { text: key.keyword(), ..key.clone() }, &path[2..]),
        (None, Some(key)) => (Name { text: key.to_owned(), ..first.clone() }, &path[1..]),
        (None, None) => {
            let mistake = Diagnostic::error(
                Code::BadValue,
                &first.span,
                format!("`{}` is a block; name one of its keys", first.text),
            );
            return Err(Box::new(mistake.help(format!("write `{}.key`", first.text))));
        }
    };
    match block.form(&key.text) {
        None if block
            .get("likelihood")
            .and_then(Expr::call)
            .is_some_and(|call| signature(&call.0).contains(&key.text.as_str())) =>
        {
            Ok((place, Name { text: "likelihood".to_owned(), ..key }, &path[1..]))
        }
        Some(Form::Axis | Form::NamedAxis) => {
            let axis = block.get(&key.text).and_then(Expr::name);
            let implied = blocks.iter().position(|block| block.kind.name == "axis" && Some(block.name()) == axis);
            let message = format!("an edit can change an axis but not add one, and the spec has no `{}`", key.text);
            let place = implied.ok_or_else(|| Diagnostic::error(Code::BadValue, &key.span, message))?;
            Ok((place, Name { text: "values".to_owned(), ..key }, rest))
        }
        Some(_) => Ok((place, key, rest)),
        None => {
            let mistake =
                Diagnostic::error(Code::UnknownKey, &key.span, format!("`{}` has no key `{}`", first.text, key.text));
            let of_likelihood = block.get("likelihood").and_then(Expr::call).map(|call| signature(&call.0));
            let known = super::validate::keys_of(block).into_iter().chain(of_likelihood.unwrap_or_default());
            Err(Box::new(mistake.suggest(&key.text, known)))
        }
    }
}

/// The place of an argument in the arguments of this very call.
fn own_argument(call: &Expr, name: &str, is_likelihood: bool) -> Option<usize> {
    let (callee, arguments) = call.call()?;
    let named = arguments.iter().position(|argument| argument.name.as_ref().is_some_and(|own| own.keyword() == name));
    let by_position = || positions(&callee, is_likelihood).position(|own| own == name);
    named.or_else(|| by_position().filter(|&k| arguments.get(k).is_some_and(|argument| argument.name.is_none())))
}

/// The outermost part of `value` that passes `test`.
fn find<'a>(value: &'a mut Expr, test: &impl Fn(&Expr) -> bool) -> Option<&'a mut Expr> {
    if test(value) { Some(value) } else { value.parts_mut().into_iter().find_map(|part| find(part.1, test)) }
}

/// The arguments that the calls in a value can have.
fn argument_names(value: &Expr) -> BTreeSet<&'static str> {
    let own = value.call().into_iter().flat_map(|call| signature(&call.0));
    own.chain(value.parts().into_iter().flat_map(|part| argument_names(part.1))).collect()
}

/// The outermost parts of `value` that pass `test`, in the order written.
fn find_all<'a>(value: &'a mut Expr, test: &impl Fn(&Expr) -> bool) -> Vec<&'a mut Expr> {
    if test(value) {
        vec![value]
    } else {
        value.parts_mut().into_iter().flat_map(|part| find_all(part.1, test)).collect()
    }
}

/// The argument that the steps of a path lead to. With `add`, one that a call can have but lacks is made.
fn follow<'a>(value: &'a mut Expr, steps: &[Name], add: bool, likelihood: Option<&Span>) -> Found<&'a mut Expr> {
    let Some((step, mut rest)) = steps.split_first() else { return Ok(value) };
    let (name, known) = (step.keyword(), argument_names(value));
    let refuse = |message: String| Diagnostic::error(Code::Arguments, &step.span, message);
    let missing = || {
        let mistake = refuse(format!("the value has no argument `{name}` to edit"));
        Box::new(mistake.suggest(&name, known.iter().filter(|known| **known != name)))
    };
    let ordinal = |step: &Name| step.text.parse::<usize>().ok().map(|ordinal| ordinal.wrapping_sub(1));
    if let Some(k) = ordinal(step) {
        let mut all = Vec::new();
        unnamed_estimates(value, &mut all);
        return follow(all.into_iter().nth(k).ok_or_else(missing)?, rest, add, likelihood);
    }
    let own_place = |call: &Expr| own_argument(call, &name, likelihood == Some(&call.span));
    let may_have =
        |call: &Expr| add && call.call().is_some_and(|(callee, _)| signature(&callee).contains(&name.as_str()));
    let mut calls = find_all(value, &|call| own_place(call).is_some() || may_have(call));
    let mut k = 0;
    // Of several estimates, the first has the plain name.
    if calls.len() > 1 && !declares_parameter(calls[0]) {
        let Some(chosen) = rest.first().and_then(ordinal) else {
            let mistake = refuse(format!("{} calls in this value have an argument `{name}`", calls.len()));
            let mistake = calls.iter().take(4).fold(mistake, |mistake, call| mistake.label(&call.span, ""));
            return Err(Box::new(mistake.help(format!("say which: `{name}.1`, `{name}.2`"))));
        };
        // Results number the estimates alone, so a path does too, if there are any.
        let is_estimated = |call: &&mut Expr| {
            own_place(call).zip(call.call()).is_some_and(|(place, call)| holds_parameter(&call.1[place].value))
        };
        if calls.iter().filter(|call| is_estimated(call)).count() > 1 {
            calls.retain(is_estimated);
        }
        (k, rest) = (chosen, &rest[1..]);
    }
    let call = calls.into_iter().nth(k).ok_or_else(missing)?;
    let place = own_place(call);
    let Kind::Call(_, arguments) = &mut call.kind else { return Err(missing()) };
    let place = place.unwrap_or_else(|| {
        arguments.push(Argument { name: Some(step.clone()), value: Expr::new(Kind::Invalid, step.span.clone()) });
        arguments.len() - 1
    });
    follow(&mut arguments[place].value, rest, add, likelihood)
}

fn holds_parameter(expr: &Expr) -> bool {
    declares_parameter(expr) || expr.parts().iter().any(|part| holds_parameter(part.1))
}

fn remove_argument(value: &mut Expr, name: &str) -> bool {
    let is_it = |argument: &Argument| argument.name.as_ref().is_some_and(|own| own.keyword() == name);
    let call = find(value, &|call| call.call().is_some_and(|(_, arguments)| arguments.iter().any(is_it)));
    let Some(Expr { kind: Kind::Call(_, arguments), .. }) = call else { return false };
    arguments.retain(|argument| !is_it(argument));
    true
}

/// Scale and phase steer a search that no longer takes place, and the Laplace approximation cannot keep bounds.
fn make_random(value: &mut Expr, found: &mut Vec<Diagnostic>) -> bool {
    let call = find(value, &|call| call.call().is_some_and(|call| call.0 == "estimate"));
    let Some(Expr { kind: Kind::Call(callee, arguments), .. }) = call else { return false };
    callee.kind = Kind::Name("random".to_owned());
    let (mut positions, mut bounds) = (signature("estimate").into_iter(), Vec::new());
    arguments.retain_mut(|argument| {
        let by_position =
            || Name { text: positions.next().unwrap_or_default().to_owned(), span: argument.value.span.clone() };
        let name = argument.name.get_or_insert_with(by_position).keyword();
        if matches!(name.as_str(), "lower" | "upper") {
            bounds.push(argument.value.span.clone());
        }
        !matches!(name.as_str(), "lower" | "upper" | "scale" | "phase")
    });
    if let Some(first) = bounds.first() {
        let warning = Diagnostic::warning(Code::IgnoredKey, first, "as a random effect, this has no bounds");
        let warning = bounds.iter().fold(warning, |warning, bound| warning.label(bound, ""));
        found.push(warning.help("leave them out; to keep a value positive, write it as `exp` of the effect"));
    }
    true
}

fn substitute(expr: &mut Expr, name: &str, value: &Kind) {
    if expr.name() == Some(name) {
        expr.kind = value.clone();
    }
    expr.parts_mut().into_iter().for_each(|part| substitute(part.1, name, value));
}

impl Target {
    /// Within one hypothesis, a later edit may refine an earlier one.
    pub fn overlaps(&self, earlier: &Target, same_hypothesis: bool) -> bool {
        let shared = self.path.iter().zip(&earlier.path).all(|(a, b)| a == b);
        let refines = self.path.len() > earlier.path.len() || (!self.cells.is_empty() && earlier.cells.is_empty());
        let apart = |a: &Argument, b: &Argument| {
            let same_axis = a.name.as_ref().map(|name| &name.text) == b.name.as_ref().map(|name| &name.text);
            same_axis && are_apart(&a.value, &b.value)
        };
        shared && !(same_hypothesis && refines) && !self.cells.iter().any(|a| earlier.cells.iter().any(|b| apart(a, b)))
    }
}

/// Whether two choices along one axis can be seen, from their text, to share no coordinate.
fn are_apart(a: &Expr, b: &Expr) -> bool {
    let is_list = |expr: &Expr| matches!(expr.kind, Kind::List(_) | Kind::Tuple(_));
    match (&a.kind, &b.kind) {
        _ if is_list(a) => a.members().iter().all(|member| are_apart(member.1, b)),
        _ if is_list(b) => are_apart(b, a),
        (Kind::Text(a), Kind::Text(b)) => !a.eq_ignore_ascii_case(b),
        _ => extent(a).zip(extent(b)).is_some_and(|(a, b)| a.1 < b.0 || b.1 < a.0),
    }
}

/// The value of plain arithmetic on numbers, such as a family's `y + 1`.
pub(super) fn arithmetic(expr: &Expr) -> Option<f64> {
    let exact = match &expr.kind {
        Kind::Number(x) => *x,
        Kind::Negate(x) => -arithmetic(x)?,
        Kind::Binary(Operator::Add, a, b) => arithmetic(a)? + arithmetic(b)?,
        Kind::Binary(Operator::Subtract, a, b) => arithmetic(a)? - arithmetic(b)?,
        Kind::Binary(Operator::Multiply, a, b) => arithmetic(a)? * arithmetic(b)?,
        _ => return None,
    };
    Some(tidy(exact))
}

/// Without the error of rounding that makes 0.30000000000000004 of 0.1 + 0.2.
pub fn tidy(x: f64) -> f64 {
    format!("{x:.12e}").parse().unwrap_or(x)
}

/// The ends of a number or a range that is written out.
fn extent(expr: &Expr) -> Option<(f64, f64)> {
    let Kind::Range([from, to, _]) = &expr.kind else { return arithmetic(expr).map(|x| (x, x)) };
    let end = |end: &Option<Box<Expr>>, open: f64| end.as_deref().map_or(Some(open), arithmetic);
    Some((end(from, f64::NEG_INFINITY)?, end(to, f64::INFINITY)?))
}

fn unnamed_estimates<'a>(value: &'a mut Expr, all: &mut Vec<&'a mut Expr>) {
    if declares_parameter(value) {
        return all.push(value);
    }
    let steps = path_steps(value, false, &[]);
    let unnamed = value.parts_mut().into_iter().zip(steps).filter(|own| own.1.is_none());
    unnamed.for_each(|own| unnamed_estimates(own.0.1, all));
}

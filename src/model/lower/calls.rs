//! Calls: matching arguments to parameters, the built-in functions, and functions written as formulas.

use std::collections::HashMap;
use std::rc::Rc;
use std::sync::{LazyLock, Mutex, PoisonError};

use super::axes::{Dim, LIST, cells};
use super::value::Value;
use super::{Item, Lower, Lowered, Scope, Stop};
use crate::catalogue::functions::{Function, function};
use crate::catalogue::{needs_name, parameters};
use crate::diagnostic::{Code, Diagnostic, Span};
use crate::graph::{Binary, Unary};
use crate::model::spec::{Key, duplicate};
use crate::syntax::{self, Argument, Expr};

/// A call's arguments by the names of their parameters.
#[derive(Clone, Default)]
pub struct Bound<'g>(pub Vec<(&'g str, &'g Expr)>);

impl<'g> Bound<'g> {
    pub fn get(&self, name: &str) -> Option<&'g Expr> {
        self.0.iter().find(|given| given.0 == name).map(|given| given.1)
    }

    pub fn need(&self, name: &str) -> &'g Expr {
        self.get(name).expect("binding checks that required arguments are given")
    }
}

/// Each of the catalogue's equations is parsed when it is first used, and kept.
fn equation(text: &'static str) -> &'static Expr {
    static PARSED: LazyLock<Mutex<HashMap<&str, &Expr>>> = LazyLock::new(Mutex::default);
    let parse = || {
        &*Box::leak(Box::new(
            syntax::value(&Span::whole("catalogue", text)).expect("the catalogue's equations are tested"),
        ))
    };
    PARSED.lock().unwrap_or_else(PoisonError::into_inner).entry(text).or_insert_with(parse)
}

impl<'g> Lower<'g> {
    /// `known` has each parameter's name, and whether it is required.
    pub(super) fn bind(
        &mut self,
        callee: &str,
        known: &[(&'g str, bool)],
        arguments: impl IntoIterator<Item = &'g Argument>,
        at: &Span,
    ) -> Lowered<Bound<'g>> {
        let (mut bound, mut named) = (Bound::default(), false);
        let names = || known.iter().map(|parameter| parameter.0);
        let usage = || format!("it takes {}", crate::diagnostic::listed(names()));
        for argument in arguments {
            named |= argument.name.is_some();
            let parameter = match &argument.name {
                Some(name) => {
                    match names().find(|own| *own == name.text).or_else(|| names().find(|own| *own == name.keyword())) {
                        Some(parameter) => parameter,
                        None => {
                            let mistake = Diagnostic::error(
                                Code::Arguments,
                                &name.span,
                                format!("`{callee}` has no argument `{}`", name.text),
                            );
                            return self.report(mistake.suggest(&name.text, names()));
                        }
                    }
                }
                None if named => {
                    return self.fail(
                        Code::Arguments,
                        &argument.value.span,
                        "after a named argument, the rest need names too",
                    );
                }
                None if bound.0.len() < known.len() => known[bound.0.len()].0,
                None => {
                    let message = format!("this is one argument too many for `{callee}`");
                    return self
                        .report(Diagnostic::error(Code::Arguments, &argument.value.span, message).help(usage()));
                }
            };
            if let (Some(first), Some(name)) = (bound.get(parameter), &argument.name) {
                return self.report(duplicate(name, &first.span));
            }
            bound.0.push((parameter, &argument.value));
        }
        match known.iter().find(|parameter| parameter.1 && bound.get(parameter.0).is_none()) {
            Some((missing, _)) => self
                .report(Diagnostic::error(Code::Arguments, at, format!("`{callee}` needs `{missing}`")).help(usage())),
            None => Ok(bound),
        }
    }

    pub(super) fn bind_built_in(&mut self, name: &str, arguments: &'g [Argument], at: &Span) -> Lowered<Bound<'g>> {
        let known: Vec<_> = function(name)
            .into_iter()
            .flat_map(|own| parameters(own.signature))
            .map(|p| (p.name, p.required))
            .collect();
        self.bind_catalogued(name, &known, arguments, at)
    }

    /// As `bind`, for an entry of the catalogue, some of whose arguments cannot go by position.
    pub(super) fn bind_catalogued(
        &mut self,
        callee: &str,
        known: &[(&'g str, bool)],
        arguments: &'g [Argument],
        at: &Span,
    ) -> Lowered<Bound<'g>> {
        let mut by_position = arguments.iter().take_while(|argument| argument.name.is_none()).zip(known);
        let Some((argument, (name, _))) = by_position.find(|own| needs_name(callee, own.1.0)) else {
            return self.bind(callee, known, arguments, at);
        };
        let (given, named) = (&argument.value.span, known.iter().map(|own| own.0).skip_while(|own| own != name));
        let mistake = Diagnostic::error(Code::Arguments, given, format!("this argument of `{callee}` needs its name"));
        let choices = crate::diagnostic::listed(named);
        self.report(mistake.help(format!("such as `{name} = {}`; from here on it takes {choices}", given.text())))
    }

    pub(super) fn call(
        &mut self,
        call: &'g Expr,
        written: &str,
        callee: &Span,
        arguments: &'g [Argument],
        scope: &Scope<'g>,
    ) -> Lowered<Value<'g>> {
        let (name, at) = (written.to_lowercase(), &call.span);
        if let Some(Item::Key(b, k)) = self.item(written).filter(|_| !scope.built_in)
            && self.blocks[b].keys[k].parameters.is_some()
        {
            self.enabled(b, callee)?;
            return self.call_own(&self.blocks[b].keys[k], arguments, at, scope);
        }
        let Some(found) = function(&name) else { return self.unknown_function(written, callee) };
        match found.name {
            "estimate" | "random" => return self.estimate(call, &name, arguments, &[]),
            "per_recruit" | "equilibrium" => return self.at_equilibrium(&name, arguments, None, at, scope),
            "root" | "argmax" => return self.solve(name == "argmax", arguments, at, scope),
            _ => {}
        }
        let given = self.bind_built_in(&name, arguments, at)?;
        let unary = |own: &mut Self, op| Ok(own.numeric(given.need("x"), scope)?.map(|x| x.unary(op)));
        match found.name {
            "exp" => unary(self, Unary::Exp),
            "log" => unary(self, Unary::Ln),
            "sqrt" => unary(self, Unary::Sqrt),
            "abs" => unary(self, Unary::Abs),
            "floor" => unary(self, Unary::Floor),
            "sin" => unary(self, Unary::Sin),
            "cos" => unary(self, Unary::Cos),
            "lgamma" => unary(self, Unary::LnGamma(0)),
            "if" => {
                let parts = self.each(["test", "then", "otherwise"], |own, name| own.eval(given.need(name), scope))?;
                self.not_text(&parts[0])?;
                if parts[1].text != parts[2].text {
                    return self.fail(Code::BadValue, at, "one branch is a label and the other a number");
                }
                self.choose(&parts[0], &parts[1], &parts[2])
            }
            "sum" | "mean" => self.sum_or_mean(name == "mean", &given, scope),
            "min" => self.min_or_max(Binary::Min, &given, scope),
            "max" => self.min_or_max(Binary::Max, &given, scope),
            "proportions" => self.proportions(&given, scope),
            "values" => {
                let by = match (self.axis_list(given.need("by"), scope), given.get("elsewhere")) {
                    (Err(Stop::Lost), Some(elsewhere)) => return self.numeric(elsewhere, scope),
                    (by, _) => self.past(&by?),
                };
                let list = self.numeric(given.need("list"), scope).and_then(|list| self.laid_along(&list, &by))?;
                let value = self.unflat(&by, list.array, at).and_then(|value| self.carried_on(value))?;
                self.elsewhere(value, given.get("elsewhere"), scope)
            }
            "transfer" => {
                let axis = self.one_axis(given.need("over"), scope)?.axis;
                let both = self.each(["x", "matrix"], |own, name| own.numeric(given.need(name), scope))?;
                self.transfer(&both[0], &both[1], axis, at)
            }
            "midpoint" | "upper_edge" => {
                let dim = self.one_axis(given.need("axis"), scope)?;
                self.not_text(&self.coordinates_of(&dim, at))?;
                self.bin_points(&dim, if name == "midpoint" { 0.5 } else { 1.0 }, at)
            }
            "spline" => self.spline(call, &given, scope),
            "density" | "cdf" => self
                .numeric(given.need("x"), scope)
                .and_then(|x| self.probability(given.need("distribution"), &x, name == "cdf", scope)),
            "binned" => self.binned(&given, at, scope),
            "without" => self.without(&given, scope),
            _ => {
                let values = self.each(parameters(found.signature), |own, p| {
                    given.get(p.name).map(|value| own.numeric(value, scope)).transpose()
                })?;
                self.apply_curve(found, values, at)
            }
        }
    }

    /// A point in each bin: 0 is its lower edge, and 1 its upper.
    pub(super) fn bin_points(&mut self, dim: &Dim, share: f64, at: &Span) -> Lowered<Value<'g>> {
        let points =
            self.upper_edges(dim)?.into_iter().zip(&*dim.coords).map(|(upper, lower)| lower + share * (upper - lower));
        Ok(self.along(dim, points.collect(), at))
    }

    /// A list, or any value that suits these axes, with its cells in their order.
    pub(super) fn laid_along(&mut self, value: &Value<'g>, by: &[Dim]) -> Lowered<Value<'g>> {
        if !value.has(LIST) {
            let value = self.conform(value, by)?;
            return self.complete(&value).map(|()| value);
        } else if let Some(clipped) = self.clipped_list(value, by) {
            return Ok(clipped);
        } else if value.array.len() != cells(by) {
            let extent = |dim: &Dim| format!("`{}` ({})", self.known.axes.name(dim.axis), self.extent(dim));
            let (given, axes) = (value.array.len(), by.iter().map(extent).collect::<Vec<_>>().join(" by "));
            let (message, help) = match by {
                [] => (format!("this list has {given} values, but 1 is needed"), "say what they are for: `by = age`"),
                _ => (
                    format!("this list has {given} values, but {axes} needs {}", cells(by)),
                    "give one for each, or name those that you give: `by = age[2:4], elsewhere = 1`",
                ),
            };
            return self.report(Diagnostic::error(Code::ListLength, &value.span, message).help(help));
        }
        Ok(Value { dims: by.to_vec(), ..value.clone() })
    }

    /// A value over ranges of its axes, widened to the whole of them.
    pub(super) fn elsewhere(
        &mut self,
        value: Value<'g>,
        filler: Option<&'g Expr>,
        scope: &Scope<'g>,
    ) -> Lowered<Value<'g>> {
        let Some(filler) = filler else { return Ok(value) };
        let whole = self.each(&value.dims, |own, dim| own.axis(dim.axis))?;
        let (widened, filler) = (self.conform(&value, &whole)?, self.numeric(filler, scope)?);
        self.fill(&widened, &filler)
    }

    pub(super) fn apply_curve(
        &mut self,
        curve: &'static Function,
        given: Vec<Option<Value<'g>>>,
        at: &Span,
    ) -> Lowered<Value<'g>> {
        self.each(given.iter().flatten(), |own, value| own.not_text(value))?;
        let local = |(parameter, value): (crate::catalogue::Parameter, Option<Value<'g>>)| {
            let default = || self.scalar(parameter.default.and_then(|text| text.parse().ok()).unwrap_or(f64::NAN), at);
            (parameter.name.to_owned(), value.unwrap_or_else(default))
        };
        let scope = Scope {
            locals: Rc::new(parameters(curve.signature).zip(given).map(local).collect()),
            built_in: true,
            ..Scope::default()
        };
        let reported = self.found.len();
        let result = self.eval(equation(curve.equation.ok_or(Stop::Reported)?), &scope);
        let labels = self.found.iter_mut().skip(reported).flat_map(|found| &mut found.labels);
        labels.filter(|label| label.0.source.name == "catalogue").for_each(|label| label.0 = at.clone());
        Ok(Value { span: at.clone(), ..result? })
    }

    /// The names of a function's parameters, each with its default if it has one.
    pub(super) fn signature_of(&mut self, key: &'g Key) -> Lowered<Vec<(&'g str, Option<&'g Expr>)>> {
        self.each(key.parameters.iter().flatten(), |own, parameter| {
            let (name, at, default) = match (&parameter.name, parameter.value.name()) {
                (Some(name), _) => (name.text.as_str(), &name.span, Some(&parameter.value)),
                (None, Some(name)) => (name, &parameter.value.span, None),
                _ => {
                    return own.fail(
                        Code::Syntax,
                        &parameter.value.span,
                        "a function's argument is a name, or `name = default`",
                    );
                }
            };
            match own.names.get(name) {
                Some((_, first)) => {
                    let mistake = Diagnostic::error(
                        Code::Duplicate,
                        at,
                        format!("the argument `{name}` would hide another `{name}`"),
                    );
                    own.report(mistake.label(first, "this one").help("give the argument a name of its own"))
                }
                None => Ok((name, default)),
            }
        })
    }

    fn call_own(
        &mut self,
        key: &'g Key,
        arguments: &'g [Argument],
        at: &Span,
        scope: &Scope<'g>,
    ) -> Lowered<Value<'g>> {
        let signature = self.signature_of(key)?;
        let known: Vec<_> = signature.iter().map(|parameter| (parameter.0, parameter.1.is_none())).collect();
        let given = self.bind(&key.name.text, &known, arguments, at)?;
        let locals = self.each(signature, |own, (name, default)| {
            let value = match given.get(name) {
                Some(given) => own.eval(given, scope),
                None => own.eval(default.ok_or(Stop::Reported)?, &Scope::default()),
            };
            Ok((name.to_owned(), value?))
        })?;
        let name = key.name.text.as_str();
        if let Some(first) = scope.callers.iter().position(|caller| *caller == name) {
            return self.fail(
                Code::Circular,
                at,
                format!("a function calls itself: {} -> {name}", scope.callers[first..].join(" -> ")),
            );
        }
        let callers = [&scope.callers[..], &[name]].concat();
        self.eval(&key.value, &Scope { locals: Rc::new(locals), callers, ..Scope::default() })
    }
}

//! Formulas: names, operators and the fields of blocks.

use super::axes::{Dim, LIST};
use super::value::Value;
use super::{Item, Lower, Lowered, Scope, Stop, Task};
use crate::catalogue::blocks::Form;
use crate::diagnostic::{Code, Diagnostic, Span};
use crate::graph::{Array, Map};
use crate::model::limits;
use crate::model::plan::is_same_path;
use crate::model::trace::Record;
use crate::model::validate::curve_of;
use crate::syntax::{Argument, Expr, Kind, Name, Operator};

impl<'g> Lower<'g> {
    pub(super) fn eval(&mut self, expr: &'g Expr, scope: &Scope<'g>) -> Lowered<Value<'g>> {
        self.check_work(&expr.span)?;
        let first_part = self.pass.parts.len();
        self.depth += 1;
        let result = self.eval_kind(expr, scope);
        self.depth -= 1;
        let result = result.and_then(|value| self.check_size(&[], &expr.span).map(|()| value));
        if scope.built_in {
            return result;
        }
        let mut parts = self.pass.parts.split_off(first_part.min(self.pass.parts.len()));
        let mut value = result?;
        parts.extend(value.record.filter(|record| !parts.contains(record)));
        value.span = expr.span.clone();
        value.record = Some(self.record(&value, parts));
        self.pass.parts.extend(value.record);
        Ok(value)
    }

    /// Notes a value, so that a NaN in it can be traced.
    pub(super) fn record(&mut self, value: &Value<'g>, parts: Vec<usize>) -> usize {
        self.pass.records.push(Record {
            span: value.span.clone(),
            dims: value.dims.clone(),
            node: value.array.id,
            parts,
        });
        self.pass.records.len() - 1
    }

    fn eval_kind(&mut self, expr: &'g Expr, scope: &Scope<'g>) -> Lowered<Value<'g>> {
        let at = &expr.span;
        match &expr.kind {
            Kind::Invalid => Err(Stop::Reported),
            Kind::Number(x) if !x.is_finite() => self.fail(Code::BadValue, at, "this number is too large"),
            Kind::Number(_) if is_thousands(at.text()) => {
                let mistake = Diagnostic::error(Code::BadValue, at, "this looks like the end of a longer number");
                self.report(mistake.help("in a spec, a number has no commas or leading zeros: `75000`"))
            }
            Kind::Number(x) => Ok(self.scalar(*x, at)),
            Kind::Text(label) => {
                let label = self.known.axes.label(label);
                Ok(Value { text: true, ..self.scalar(label, at) })
            }
            Kind::Name(name) => self.name(name, at, scope),
            Kind::Field(base, field) => match self.column_named(expr)? {
                Some((sheet, column)) => self.cited_column(&sheet, column, &[], at),
                None => match scope.locals.iter().find(|local| is_same_path(&local.0, at.text())) {
                    Some((_, value)) => Ok(value.clone()),
                    None => self.as_planned(expr)?.map_or_else(|| self.field(base, field, None, scope), Ok),
                },
            },
            Kind::Call(callee, arguments) => match &callee.kind {
                Kind::Field(base, field) => self.field(base, field, Some(arguments), scope),
                Kind::Name(name) => self.call(expr, name, &callee.span, arguments, scope),
                _ => self.fail(Code::BadValue, &callee.span, "this is not a function; a product needs `*`"),
            },
            Kind::Select(base, cells) => self.select(base, cells, at, scope),
            Kind::Patch(old, cells, new) => self.patch(old, cells, new, scope),
            Kind::Negate(x) => Ok(self.numeric(x, scope)?.map(|x| -x)),
            Kind::Not(x) => Ok(self.numeric(x, scope)?.map(|x| x.equals(0.0))),
            Kind::Binary(operator, a, b) => self.binary(*operator, a, b, scope),
            Kind::List(members) => self.list(members, at, scope),
            Kind::Range(_) => {
                self.fail(Code::BadValue, at, "a range belongs in an axis or a selection, as in `age[2:4]`")
            }
            Kind::PlusGroup(_) => {
                self.fail(Code::Syntax, at, "this ends in `+`, which only marks an axis's plus group")
            }
            Kind::Tuple(members) if matches!(&members[..], [Argument { name: Some(_), .. }]) => {
                let mistake = Diagnostic::error(Code::BadValue, at, "`=` gives a name to an argument");
                self.report(mistake.help("to test whether two values are equal, write `==`"))
            }
            Kind::Tuple(_) => {
                let is_one_number = at.text().contains(',') && at.text().replace(',', "").parse::<f64>().is_ok();
                self.report(Diagnostic::error(Code::BadValue, at, "one value belongs here").help(match is_one_number {
                    true => "in a spec, a number has a decimal point and no commas: `0.2`, `75000`",
                    false => "several values make a list along an axis: `values([0.2, 0.6, 1], by = age)`",
                }))
            }
        }
    }

    /// A value that holds numbers, not labels.
    pub(super) fn numeric(&mut self, expr: &'g Expr, scope: &Scope<'g>) -> Lowered<Value<'g>> {
        let value = self.eval(expr, scope)?;
        self.not_text(&value)?;
        Ok(value)
    }

    /// One number that is known from the data.
    pub(super) fn number(&mut self, expr: &'g Expr, scope: &Scope<'g>) -> Lowered<f64> {
        let value = self.numeric(expr, scope)?;
        let value = self.conform(&value, &[])?;
        self.require(&value, f64::is_finite, "a finite number belongs here")?;
        Ok(self.known_values(&value)?[0])
    }

    pub(super) fn whole_number(&mut self, expr: &'g Expr, scope: &Scope<'g>, least: usize) -> Lowered<usize> {
        match self.number(expr, scope)? {
            x if x.fract() == 0.0 && (least as f64..=limits::AXIS as f64).contains(&x) => Ok(x as usize),
            x if x > limits::AXIS as f64 => {
                self.fail(Code::TooLarge, &expr.span, format!("this is more than the limit of {}", limits::AXIS))
            }
            _ => self.fail(Code::BadValue, &expr.span, format!("a whole number from {least} up belongs here")),
        }
    }

    /// One of a few bare words.
    pub(super) fn word(&mut self, expr: &Expr, choices: &[&'static str]) -> Lowered<&'static str> {
        choices.iter().copied().find(|choice| expr.is_word(choice)).map_or_else(
            || {
                let message = format!("one of {} belongs here", crate::diagnostic::listed(choices));
                self.report(Diagnostic::error(Code::BadValue, &expr.span, message).suggest(expr.span.text(), choices))
            },
            Ok,
        )
    }

    fn name(&mut self, name: &str, at: &Span, scope: &Scope<'g>) -> Lowered<Value<'g>> {
        if let Some((_, value)) = scope.locals.iter().rfind(|local| local.0 == name) {
            return Ok(value.clone());
        } else if let Some((sheet, rows)) = &scope.table
            && let Some(column) = sheet.table.column_index(name)
        {
            return self.raw_column(sheet, column, rows, at);
        }
        match self.item(name).filter(|_| !scope.built_in) {
            None if name.eq_ignore_ascii_case("pi") => Ok(self.scalar(std::f64::consts::PI, at)),
            Some(Item::Key(b, k)) => {
                self.enabled(b, at)?;
                match self.blocks[b].keys[k].parameters {
                    Some(_) => {
                        self.fail(Code::Arguments, at, format!("`{name}` is a function, and needs its arguments"))
                    }
                    None => self.key_at(b, k),
                }
            }
            Some(Item::Block(b)) if self.blocks[b].kind.name == "selectivity" => {
                self.enabled(b, at).and_then(|()| self.selectivity(b))
            }
            Some(Item::Block(b)) => {
                let part = if self.blocks[b].kind.name == "data" { "column" } else { "field" };
                let message = format!(
                    "`{name}` is a whole `@{}` block; name a {part} of it, as in `{name}.{part}`",
                    self.blocks[b].kind.name
                );
                self.fail(Code::BadValue, at, message)
            }
            _ => match self.find_axis(name) {
                Some(axis) => self.axis(axis).map(|dim| self.coordinates_of(&dim, at)),
                None => self.unknown_name(name, at, scope),
            },
        }
    }

    pub(super) fn enabled(&mut self, b: usize, at: &Span) -> Lowered<()> {
        match self.blocks[b].key("enabled").filter(|_| !self.blocks[b].enabled()) {
            Some(_) if self.blocks[b].damaged => Err(Stop::Reported),
            Some(key) => {
                let message = format!("this needs `{}`, which is disabled", self.blocks[b].name());
                self.report(Diagnostic::error(Code::UnknownName, at, message).label(&key.value.span, "disabled here"))
            }
            None => Ok(()),
        }
    }

    /// `block.field`, or `process.during(p)`.
    /// Whether this world sets a process's fishing, and what cites it is a quantity and no other process.
    fn is_overruled(&self, b: usize) -> bool {
        let (w, world) = (self.pass.world, &self.pass.worlds[self.pass.world]);
        let in_process = self.stack.iter().any(|frame| frame.0.0 == w && matches!(frame.0.1, Task::Outcome(_)));
        (world.rest.is_some() || world.off.contains(&b)) && !in_process
    }

    fn field(
        &mut self,
        base: &'g Expr,
        field: &'g Name,
        arguments: Option<&'g [Argument]>,
        scope: &Scope<'g>,
    ) -> Lowered<Value<'g>> {
        let Some(name) = base.name() else { return self.fail(Code::BadValue, &base.span, "only a block has fields") };
        let b = match (self.item(name), self.only("partition").filter(|_| base.is_word("partition"))) {
            (Some(Item::Block(b)), _) | (None, Some((b, _))) => b,
            (Some(_), _) => {
                return self.fail(Code::BadValue, &base.span, format!("`{name}` is a value, and has no fields"));
            }
            (None, None) => return self.unknown_name(name, &base.span, scope),
        };
        self.enabled(b, &base.span)?;
        let (block, wanted) = (&self.blocks[b], field.keyword());
        let is_formula = |key: &str| {
            block.form(key) == Some(Form::Formula) && !matches!(key, "likelihood" | "standardise" | "tuning")
        };
        let shown = match (block.kind.name, arguments) {
            ("process", Some(arguments)) if wanted == "during" => return self.during(b, arguments, &field.span, scope),
            (_, Some(_)) => {
                return self.fail(Code::Arguments, &field.span, "only a process's `during` takes arguments");
            }
            ("process", _) if wanted == "before" => return self.stock_before(b).and_then(|stock| self.whole(&stock)),
            ("process", _) if matches!(wanted.as_str(), "r0" | "b0") && block.key("curve").is_some() => {
                return self.unfished(b).map(|both| both[usize::from(wanted == "b0")].1.clone());
            }
            ("process", _) if matches!(wanted.as_str(), "f" | "u" | "landings") && self.is_overruled(b) => {
                let mistake = Diagnostic::error(
                    Code::BadValue,
                    &field.span,
                    "this belongs to the fit, and not to another state of the stock",
                );
                return self.report(mistake.help(format!("cite `{name}.rate` or `{name}.catch`")));
            }
            _ if is_formula(&wanted) && block.key(&wanted).is_some() => {
                return self.key(b, &wanted)?.ok_or(Stop::Reported);
            }
            ("process", _) => self.outcome(b)?.shown.clone(),
            ("observation", _) if self.pass.world > 0 && matches!(wanted.as_str(), "fitted" | "residual") => {
                let mistake = Diagnostic::error(
                    Code::BadValue,
                    &field.span,
                    "this belongs to the fit, and not to another state of the stock",
                );
                return self.report(mistake.help(format!("cite `{name}.expected`")));
            }
            ("observation", _) => self.in_world(0, |own| own.observation(b))?.shown.clone(),
            ("vpa", _) => self.vpa(b)?.to_vec(),
            _ => Vec::new(),
        };
        shown.iter().find(|own| own.0 == wanted).map(|own| Ok(own.1.clone())).unwrap_or_else(|| {
            let keys = block.keys.iter().map(|key| key.name.text.as_str()).filter(|key| is_formula(key));
            let always = ["before", "during"].into_iter().filter(|_| block.kind.name == "process");
            let mistake =
                Diagnostic::error(Code::UnknownName, &field.span, format!("`{name}` has no `{}`", field.text));
            match wanted.as_str() {
                "during" => self.report(mistake.help("say how far through: `during(0.5)`")),
                _ if block.damaged => Err(Stop::Reported),
                _ => self.report(mistake.suggest(&field.text, shown.iter().map(|own| own.0).chain(always).chain(keys))),
            }
        })
    }

    pub(super) fn selectivity(&mut self, b: usize) -> Lowered<Value<'g>> {
        let block = &self.blocks[b];
        self.once(
            |own| &mut own.pass.values,
            Task::Block(b),
            block.name(),
            &block.span,
            |own| {
                let curve = curve_of(block).ok_or(Stop::Reported)?;
                let has = |key| own.only("partition").is_some_and(|partition| partition.1.key(key).is_some());
                let (by_age, by_length) = (has("age"), has("length"));
                let x = match own.key(b, "by")? {
                    Some(x) => x,
                    None if by_age && !by_length => own.name("age", &block.span, &Scope::default())?,
                    None => {
                        let age = if by_length && !by_age { "" } else { "`by age`, " };
                        let choices = format!("{age}`by midpoint(length)`, or `by length` for the bins' labels");
                        return own.missing(b, format!("say what this is a curve of: {choices}"));
                    }
                };
                let rest =
                    own.each(crate::catalogue::parameters(curve.signature).skip(1), |own, parameter| {
                        match own.key(b, parameter.name)? {
                            None if parameter.required => Err(Stop::Reported),
                            given => Ok(given),
                        }
                    })?;
                own.apply_curve(curve, [Some(x)].into_iter().chain(rest).collect(), &block.span)
            },
        )
    }

    fn binary(&mut self, operator: Operator, a: &'g Expr, b: &'g Expr, scope: &Scope<'g>) -> Lowered<Value<'g>> {
        let sides = self.each([a, b], |own, side| own.eval(side, scope))?;
        let (a, b) = (&sides[0], &sides[1]);
        if a.text && b.text && matches!(operator, Operator::Equal | Operator::Unequal) {
            self.known_label(a, b)?;
            self.known_label(b, a)?;
        } else {
            self.each(&sides, |own, side| own.not_text(side))?;
        }
        let truth = |x: Array<'g>| 1.0 - x.equals(0.0);
        self.zip([a, b], |[a, b]| match operator {
            Operator::Add => a + b,
            Operator::Subtract => a - b,
            Operator::Multiply => a * b,
            Operator::Divide => a / b,
            Operator::Power => a.pow(b),
            Operator::Equal => a.equals(b),
            Operator::Unequal => 1.0 - a.equals(b),
            Operator::Less => a.less(b),
            Operator::AtMost => a.at_most(b),
            Operator::Greater => b.less(a),
            Operator::AtLeast => b.at_most(a),
            Operator::And => truth(a) * truth(b),
            Operator::Or => truth(a).max(truth(b)),
        })
    }

    /// A label that is compared with many, and equals none of them, is taken to be misspelt.
    fn known_label(&mut self, label: &Value<'g>, many: &Value<'g>) -> Lowered<()> {
        let (Some(x), Some(mut all), true) = (label.array.uniform(), many.array.values(), label.dims.is_empty()) else {
            return Ok(());
        };
        if many.dims.is_empty() || all.contains(&x) {
            return Ok(());
        }
        all.retain(|x| !x.is_nan());
        all.sort_by(f64::total_cmp);
        all.dedup();
        let shown = |x: f64| self.known.axes.coordinate(true, x).to_string();
        let message = format!("`{}` is never \"{}\"", many.span.text(), shown(x));
        self.report(
            Diagnostic::error(Code::UnknownCoordinate, &label.span, message)
                .suggest(&shown(x), all.into_iter().map(shown)),
        )
    }

    fn list(&mut self, members: &'g [Argument], at: &Span, scope: &Scope<'g>) -> Lowered<Value<'g>> {
        if members.is_empty() || members.iter().any(|member| member.name.is_some()) {
            return self.fail(Code::BadValue, at, "a list holds one value or more, without names");
        }
        let values = self
            .each(members, |own, member| own.numeric(&member.value, scope).and_then(|value| own.flat(&value, &[])))?;
        let terms = values.iter().enumerate().map(|(k, value)| (value.id, Map::range(k..k + 1))).collect();
        let dim = Dim { axis: LIST, coords: (1..=values.len()).map(|k| k as f64).collect() };
        Ok(Value::new(vec![dim], Array::new(self.graph, |graph| graph.sum(values.len(), terms)), at))
    }
}

/// Such as the `000` of `70,000`, which a call would take as an argument of its own.
fn is_thousands(number: &str) -> bool {
    number.len() == 3 && number.starts_with('0') && number.bytes().all(|digit| digit.is_ascii_digit())
}

//! Names that stand for nothing, and the search for those that other mistakes would hide.

use std::collections::HashSet;

use super::{Item, Lower, Lowered, Scope, Stop};
use crate::catalogue::blocks::Form;
use crate::catalogue::distributions::{DISTRIBUTIONS, distribution};
use crate::catalogue::functions::{FUNCTIONS, function};
use crate::diagnostic::{Code, Diagnostic, Span};
use crate::model::limits;
use crate::syntax::{Expr, Kind};

/// Words that some argument takes bare, as in `scale = log`.
const WORDS: &str = "natural log logit labels midpoints integrated linear exponential mean median solved \
                     true false drop pool expected observed pi";

/// The places that have been reported.
type Reported = HashSet<(String, usize)>;

fn is_new(reported: &Reported, at: &Span) -> bool {
    !reported.contains(&(at.source.name.clone(), at.start))
}

impl<'g> Lower<'g> {
    pub(super) fn unknown_name<T>(&mut self, name: &str, at: &Span, scope: &Scope<'g>) -> Lowered<T> {
        if self.has_said_enough() {
            return Err(Stop::Reported);
        }
        let mistake = Diagnostic::error(Code::UnknownName, at, format!("nothing is called `{name}`"));
        let axes = &self.known.axes;
        let is_level = |axis: &&super::axes::Axis| {
            axis.text && axis.coords.iter().any(|&x| axes.coordinate(true, x).to_string().eq_ignore_ascii_case(name))
        };
        let sheets = self.known.sheets.values().flatten();
        let holder = sheets.filter(|sheet| sheet.table.column_index(name).is_some()).map(|sheet| sheet.block).min();
        let columns = scope.table.iter().flat_map(|table| &table.0.table.columns).map(|column| column.name.as_str());
        let locals = scope.locals.iter().map(|local| local.0.as_str());
        let mut known: Vec<&str> = self.names.keys().copied().chain(locals).chain(columns).collect();
        known.sort_unstable();
        let near = mistake.clone().suggest(name, known);
        let mistake = if let Some(axis) = axes.all.iter().find(is_level) {
            mistake.mend(format!("a level of `{}` goes in quotes: \"{name}\"", axis.name), format!("\"{name}\""))
        } else if let Some(b) = holder.filter(|_| scope.table.is_none()) {
            let full = format!("{}.{name}", self.blocks[b].name());
            mistake.mend(format!("a column goes with its table: `{full}`"), full)
        } else if function(name).is_some() || distribution(name).is_some() {
            mistake.help(format!("`{name}` takes arguments: `{name}(..)`"))
        } else if let Some(advice) = undeclared(name) {
            mistake.help(advice)
        } else if near.fix.is_some() {
            near
        } else {
            mistake.help(format!("define it under `@define`, as in `{name} 0.2` or `{name} estimate(0.2)`"))
        };
        self.report(mistake)
    }

    pub(super) fn unknown_function<T>(&mut self, name: &str, at: &Span) -> Lowered<T> {
        if self.has_said_enough() {
            return Err(Stop::Reported);
        }
        let mistake = Diagnostic::error(Code::UnknownName, at, format!("no function is called `{name}`"));
        let own = self.blocks.iter().flat_map(|block| block.entries()).filter(|entry| entry.1.parameters.is_some());
        let known = FUNCTIONS.iter().map(|known| known.name).chain(DISTRIBUTIONS.iter().map(|known| known.name));
        self.report(match name {
            _ if distribution(&name.to_lowercase()).is_some() => {
                Diagnostic::error(Code::BadValue, at, "a distribution is not a value")
                    .help("it belongs in a likelihood or a prior, or inside `density`, `cdf` or `binned`")
            }
            _ if self.item(name).is_some() => {
                mistake.help(format!("to select from `{name}`, use square brackets; a product needs `*`"))
            }
            "ln" => mistake.mend("the natural logarithm is `log`", "log"),
            "c" | "list" => mistake.help("a list goes in square brackets: `[1, 2, 3]`"),
            "pow" | "square" => mistake.help("a power is `x^2`"),
            "ifelse" => mistake.mend("write `if(test, then, otherwise)`", "if"),
            _ => mistake.suggest(name, known.chain(own.map(|entry| entry.1.name.text.as_str()))),
        })
    }

    /// Reports beyond the limit are not shown, and the search for a near name is not free.
    fn has_said_enough(&self) -> bool {
        self.found.len() > limits::REPORTS && self.found.iter().any(Diagnostic::is_error)
    }

    /// Looks where the lowering did not: in functions that nothing calls, and behind the mistakes that stopped it.
    pub(super) fn sweep(&mut self) {
        let has_failed = self.found.iter().any(Diagnostic::is_error);
        let (blocks, has_no_cycle) = (self.blocks, has_failed && self.structure().is_err());
        let formulas = blocks.iter().enumerate().filter(|(_, block)| block.enabled()).flat_map(|(b, block)| {
            let is_formula = |key: &str| block.form(key) == Some(Form::Formula);
            let keys = block.keys.iter().enumerate().filter(move |(_, key)| is_formula(&key.name.text));
            keys.map(move |(k, key)| (b, block.kind.name, k, key))
        });
        for (b, _, k, key) in formulas.clone().filter(|own| has_no_cycle && own.1 == "process") {
            if key.name.text != "standardise" {
                _ = self.key_at(b, k);
            }
        }
        let places = self.found.iter().filter_map(|found| found.labels.first());
        let reported = places.map(|(at, _)| (at.source.name.clone(), at.start)).collect();
        // The formulas of a table name its columns.
        for (.., key) in formulas.filter(|own| own.1 != "data" && (has_failed || own.3.parameters.is_some())) {
            let parameters = key.parameters.iter().flatten();
            let locals = parameters.filter_map(|own| own.name.as_ref().map(|name| &*name.text).or(own.value.name()));
            self.sweep_formula(&key.value, &mut locals.collect(), &reported);
        }
        if has_failed {
            self.titles();
        }
    }

    fn sweep_formula(&mut self, expr: &'g Expr, locals: &mut Vec<&'g str>, reported: &Reported) {
        let (mut parts, outer) = (expr.parts(), locals.len());
        match &expr.kind {
            Kind::Name(name) => {
                let is_word = WORDS.split(' ').chain(["partition"]).any(|word| expr.is_word(word));
                let is_known = self.item(name.trim_end_matches('\'')).is_some() || locals.contains(&name.as_str());
                if !(is_known || is_word || distribution(&name.to_lowercase()).is_some())
                    && is_new(reported, &expr.span)
                {
                    let locals = locals.iter().map(|&name| (name.to_owned(), self.scalar(0.0, &expr.span)));
                    let scope = Scope { locals: locals.collect::<Vec<_>>().into(), ..Scope::default() };
                    _ = self.unknown_name::<()>(name, &expr.span, &scope);
                }
            }
            Kind::Field(_, field) if is_new(reported, &field.span) => _ = self.column_named(expr),
            Kind::Select(_, cells) => {
                let axes = cells.iter().filter_map(|cell| cell.name.as_ref()).filter(|name| name.keyword() != "else");
                axes.filter(|name| is_new(reported, &name.span))
                    .for_each(|name| _ = self.axis_named(&name.text, &name.span));
            }
            Kind::Call(callee, arguments) if let Some(name) = callee.name() => {
                let lower = name.to_lowercase();
                let is_built_in = function(&lower).is_some() || distribution(&lower).is_some() || lower == "solved";
                if !(is_built_in || matches!(self.item(name), Some(Item::Key(..)))) && is_new(reported, &callee.span) {
                    _ = self.unknown_function::<()>(name, &callee.span);
                }
                if matches!(lower.as_str(), "root" | "argmax") {
                    locals.extend(arguments.iter().filter_map(|own| Some(own.name.as_ref()?.text.as_str())));
                }
                parts.remove(0);
            }
            _ => {}
        }
        parts.into_iter().for_each(|part| self.sweep_formula(part.1, locals, reported));
        locals.truncate(outer);
    }
}

/// Names that a modeller may take to be built in.
fn undeclared(name: &str) -> Option<&'static str> {
    Some(match name {
        "weight" => "give the weight of a fish as `weight` in `@partition`",
        "age" => "declare the ages in `@partition`, as in `age 2:11+`",
        "length" => {
            "declare the lengths: `length 10:50` in `@partition`, or `@axis length 10:50` if they are predicted from age"
        }
        "Inf" | "inf" => "to leave a bound open, leave it out: `estimate(1, lower = 0)`",
        _ => return None,
    })
}

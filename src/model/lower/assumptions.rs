//! What a name means under a projection's plan: the value that is assumed for it, or that the scenario gives it.

use std::sync::Arc;

use super::axes::Dim;
use super::value::Value;
use super::{Item, Lower, Lowered};
use crate::diagnostic::{Code, Diagnostic};
use crate::model::plan::is_same_path;
use crate::syntax::{Argument, Expr, Kind};

impl<'g> Lower<'g> {
    /// A definition, a key or a column, with any value that the plan gives it from its first step on.
    pub(super) fn assumed(&mut self, name: &str, value: Value<'g>, is_amount: bool) -> Lowered<Value<'g>> {
        let Some((name, formula)) = self.plan.and_then(|plan| plan.assumption(name)) else { return Ok(value) };
        self.pass.planned.assumed.push(name.text());
        let clocks = self.clocks()?;
        if let Some(lag) = self.lagged(formula, &clocks, &|own| is_same_path(own.span.text(), name.text())) {
            let mistake =
                Diagnostic::error(Code::Circular, &lag.span, "an assumption cannot build on its own earlier steps");
            return self.report(mistake.help("write the trend itself, as in `M * 1.1^(year - 2020)`"));
        }
        let later = self.planned(formula, Some((name.text().to_owned(), value.clone())))?;
        // One number for an amount that has categories would be copied across them.
        let is_lacking =
            |dim: &&Dim| !later.has(dim.axis) && dim.len() > 1 && clocks.iter().all(|own| own.axis != dim.axis);
        if let Some(dim) = value.dims.iter().find(is_lacking) {
            if is_amount {
                return self.unsplit(&later, dim, "give each its own number, or multiply what it would have been");
            }
            let message = format!(
                "`{}` varies by `{axis}`, and each `{axis}` is given the whole of this value",
                name.text(),
                axis = self.known.axes.name(dim.axis)
            );
            self.found.push(Diagnostic::warning(Code::Unsplit, &formula.span, message));
        }
        let planned = self.first_planned().and_then(|first| self.onwards(first, &formula.span))?;
        self.choose(&planned, &later, &value)
    }

    /// The first part of a formula that is `wanted`, among those that a lag by one of `clocks` takes in.
    fn lagged<'a>(&self, formula: &'a Expr, clocks: &[Dim], wanted: &impl Fn(&Expr) -> bool) -> Option<&'a Expr> {
        fn first<'a>(expr: &'a Expr, wanted: &impl Fn(&Expr) -> bool) -> Option<&'a Expr> {
            Some(expr)
                .filter(|own| wanted(own))
                .or_else(|| expr.parts().into_iter().find_map(|part| first(part.1, wanted)))
        }
        let is_lag = |cell: &Argument| clocks.iter().any(|clock| cell.value.cites(self.known.axes.name(clock.axis)));
        match &formula.kind {
            Kind::Select(base, cells) if cells.iter().any(is_lag) => first(base, wanted),
            _ => formula.parts().into_iter().find_map(|part| self.lagged(part.1, clocks, wanted)),
        }
    }

    /// In a test, or at a lag in a rule, a key that the plan replaces is what it turns out to be.
    pub(super) fn as_planned(&mut self, expr: &'g Expr) -> Lowered<Option<Value<'g>>> {
        let (Some(plan), Kind::Field(base, field)) = (self.plan, &expr.kind) else { return Ok(None) };
        let is_test = plan.tests.iter().any(|test| Arc::ptr_eq(&test.span.source, &expr.span.source));
        let Some(Item::Block(b)) = base.name().and_then(|name| self.item(name)) else { return Ok(None) };
        let clocks = self.clocks()?;
        let is_lag =
            plan.fishing.iter().any(|rule| self.lagged(&rule.1, &clocks, &|own| std::ptr::eq(own, expr)).is_some());
        if !(is_test || is_lag) || !self.structure()?.cycle.contains(&b) {
            return Ok(None);
        }
        let wanted = match (self.blocks[b].word("type"), field.keyword().as_str()) {
            (Some("catch"), "f" | "u") => "rate",
            (Some("catch"), "landings") => "landings",
            (_, "total") => "total",
            _ if self.recruit_key(b).is_some_and(|key| is_same_path(&key, expr.span.text())) => {
                self.outcome(b)?;
                return Ok(self.pass.planned.varied.iter().rfind(|own| own.0 == b).map(|own| own.1.clone()));
            }
            _ => return Ok(None),
        };
        Ok(self.series_of(b)?.into_iter().find(|own| own.0 == wanted).map(|own| own.1))
    }
}

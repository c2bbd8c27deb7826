//! Recruits from spawners: the unfished state, the curves and the lag.

use std::rc::Rc;

use super::axes::Dim;
use super::processes::Acting;
use super::value::Value;
use super::{Item, Lower, Lowered, Scope, Stop, Task};
use crate::diagnostic::{Code, Diagnostic, Span};
use crate::model::limits;
use crate::syntax::{Argument, Expr, Kind};

impl<'g> Lower<'g> {
    /// r0 and b0, each from the other through spawners per recruit in the first step, with no fishing.
    pub(super) fn unfished(&mut self, b: usize) -> Lowered<Rc<Vec<(&'static str, Value<'g>)>>> {
        let block = &self.blocks[b];
        let work = |own: &mut Self| {
            let Some(spawners) = block.get("spawners") else {
                return own.missing(b, "a stock-recruit curve needs `spawners`");
            };
            let one = |own: &mut Self, key| {
                own.key(b, key)?.map(|value| own.not_text(&value).and_then(|()| own.conform(&value, &[]))).transpose()
            };
            let (r0, b0) = (one(own, "r0")?, one(own, "b0")?);
            let per_recruit =
                own.at_equilibrium("per_recruit", &[], Some(spawners), &spawners.span, &Scope::default())?;
            let per_recruit = Value { of_stock: false, ..own.conform(&per_recruit, &[])? };
            Ok(Rc::new(match (r0, b0) {
                (Some(r0), None) => vec![("r0", r0.clone()), ("b0", own.times(&r0, &per_recruit)?)],
                (None, Some(b0)) => vec![("r0", own.over(&b0, &per_recruit)?), ("b0", b0)],
                _ => return own.missing(b, "a stock-recruit curve needs either `r0` or `b0`"),
            }))
        };
        self.in_world(0, |own| own.once(|own| &mut own.pass.shown, Task::Unfished(b), block.name(), &block.span, work))
    }

    /// The curve's name and its steepness.
    pub(super) fn curve(&mut self, b: usize) -> Lowered<(&'g str, Value<'g>)> {
        let block = &self.blocks[b];
        let curve = block.word("curve").ok_or(Stop::Reported)?;
        if curve == "constant" {
            self.refuse_keys(b, &["steepness", "lag", "spawners_before"], "with a constant `curve`");
            return Ok((curve, self.scalar(1.0, &block.span)));
        }
        let Some(steepness) = self.key(b, "steepness")? else { return self.missing(b, "this curve needs `steepness`") };
        let most = if curve == "ricker" { f64::INFINITY } else { 1.0 };
        self.require(&steepness, |h| h > 0.2 && h <= most, "steepness is above 0.2, and for Beverton-Holt at most 1")?;
        Ok((curve, self.conform(&steepness, &[])?))
    }

    /// The places in the cycle of the processes whose stock a value is worked out from.
    fn processes_under(&self, value: &Value<'g>) -> Vec<usize> {
        let upstream = self.graph.borrow().upstream(&[value.array.id]);
        let stocks = &self.pass.worlds[self.pass.world].stand_ins;
        (0..stocks.len()).filter(|&k| upstream.contains(stocks[k].array.id)).collect()
    }

    /// By default the age of the recruits, which is right unless the birthday falls between them and the spawning.
    fn lag(&mut self, acting: &Acting<'_, 'g>, spawners: &Value<'g>) -> Lowered<usize> {
        let (b, cycle) = (acting.b, &acting.structure.cycle);
        if let Some(lag) = self.blocks[b].get("lag") {
            return self.whole_number(lag, &Scope::default(), 0);
        }
        let in_steps =
            |age: &&Dim| age.coords.iter().zip(0..).all(|(&x, k)| x == age.coords[0].round().abs() + f64::from(k));
        let Some(age) = acting.structure.age.as_ref().filter(in_steps) else {
            return self.missing(b, "this curve needs `lag`, the steps from spawning to recruitment");
        };
        let birthdays =
            |k: usize| cycle[..k].iter().filter(|&&own| self.blocks[own].word("type") == Some("ageing")).count();
        let own = cycle.iter().position(|&own| own == b).map(birthdays);
        if self
            .processes_under(spawners)
            .into_iter()
            .any(|k| Some(birthdays(k)) != own || birthdays(k + 1) != birthdays(k))
        {
            return self
                .missing(b, "fish age between spawning and recruitment within the cycle, so say what the `lag` is");
        }
        self.recruit_age(b, age).map(|k| age.coords[k] as usize)
    }

    /// Unless they are given: those of the equilibrium that `initial` is made from, or else b0.
    fn spawners_before(&mut self, b: usize) -> Lowered<Value<'g>> {
        if let Some(given) = self.key(b, "spawners_before")? {
            return self.not_text(&given).and_then(|()| self.conform(&given, &[]));
        }
        let mut calls = Vec::new();
        if let Some(initial) = self.only("partition").and_then(|partition| partition.1.get("initial")) {
            self.equilibria_in(initial, &mut Vec::new(), &mut calls);
        }
        match &calls[..] {
            [] => Ok(self.unfished(b)?[1].1.clone()),
            [(function, fishing, at)] if function == "equilibrium" => {
                self.at_equilibrium(function, fishing, self.blocks[b].get("spawners"), at, &Scope::default())
            }
            _ if calls.iter().all(|call| call.1.iter().all(|argument| argument.name.is_none())) => {
                Ok(self.unfished(b)?[1].1.clone())
            }
            _ => self.missing(b, "the stock starts fished, so say what `spawners_before` the first step were"),
        }
    }

    /// The calls of `equilibrium` and `per_recruit` in a formula, and in the definitions that it cites.
    fn equilibria_in(
        &self,
        expr: &'g Expr,
        seen: &mut Vec<&'g str>,
        calls: &mut Vec<(String, &'g [Argument], &'g Span)>,
    ) {
        match (&expr.kind, expr.call()) {
            (_, Some((name, arguments))) if name == "equilibrium" || name == "per_recruit" => {
                calls.push((name, arguments, &expr.span))
            }
            (Kind::Call(callee, arguments), _) => {
                arguments.iter().for_each(|own| self.equilibria_in(&own.value, seen, calls));
                // One in a function's body cannot be worked out apart from its call, so it counts as several.
                let count = calls.len();
                self.equilibria_in(callee, seen, calls);
                calls.extend_from_within(count..);
            }
            (Kind::Binary(_, a, b), _) => [a, b].into_iter().for_each(|part| self.equilibria_in(part, seen, calls)),
            (Kind::Select(part, _) | Kind::Patch(part, ..), _) => self.equilibria_in(part, seen, calls),
            (Kind::Name(name), _) if !seen.contains(&name.as_str()) && seen.len() < limits::DEPTH => {
                seen.push(name);
                if let Some(Item::Key(b, k)) = self.item(name) {
                    self.equilibria_in(&self.blocks[b].keys[k].value, seen, calls);
                }
            }
            _ => {}
        }
    }

    pub(super) fn stock_recruits(&mut self, acting: &Acting<'_, 'g>) -> Lowered<Value<'g>> {
        let (b, block, scope) = (acting.b, &self.blocks[acting.b], Scope::default());
        let time = acting.structure.time.as_ref().ok_or(Stop::Reported)?;
        let (unfished, (curve, h)) = (self.unfished(b)?, self.curve(b)?);
        let mut strength = self.setting_or(acting, "strength", &[], 1.0)?;
        if let Some(range) = block.get("standardise") {
            let steps = self.narrowed(&self.past(std::slice::from_ref(time))[0], range, &scope)?;
            let find = steps.finder();
            let inside = self.along(
                time,
                time.coords.iter().map(|&step| f64::from(find(step).is_some())).collect(),
                &range.span,
            );
            let total = self.times(&inside, &strength).and_then(|counted| self.sum_over(&counted, &[time.axis]))?;
            strength = self.zip([&inside, &strength, &total], |[inside, own, total]| {
                inside.select(own * (steps.len() as f64 / total), own)
            })?;
        }
        let recruits = self.varied(acting, strength).and_then(|strength| self.times(&unfished[0].1, &strength))?;
        if curve == "constant" {
            return Ok(recruits);
        }
        let reported = self.found.len();
        let spawners = match (self.key(b, "spawners"), block.get("spawners")) {
            (Err(Stop::Circle(_)), Some(written)) => {
                self.defer(written, std::slice::from_ref(time), &scope, reported)?
            }
            (spawners, _) => spawners?.ok_or(Stop::Reported)?,
        };
        let spawners = self.conform(&spawners, std::slice::from_ref(time))?;
        let lag = self.lag(acting, &spawners)?;
        let place = acting.structure.cycle.iter().position(|&own| own == b);
        if lag == 0 && self.processes_under(&spawners).into_iter().any(|k| Some(k) > place) {
            let mistake = Diagnostic::error(
                Code::Circular,
                &spawners.span,
                "these spawners are counted after the recruits that they give",
            );
            return self.report(mistake.help(format!(
                "with a lag of 0, count them in `{}.before`, or put recruitment later in the cycle",
                block.name()
            )));
        }
        let earlier = self.along(
            time,
            (0..time.len()).map(|k| k.checked_sub(lag).map_or(f64::NAN, |k| time.coords[k])).collect(),
            &spawners.span,
        );
        let lagged = self.pick(&spawners, std::slice::from_ref(time), &[(time.axis, earlier)])?;
        let before_start = self.in_world(0, |own| own.spawners_before(b))?;
        let lagged = self.fill(&lagged, &before_start)?;
        self.zip([&recruits, &lagged, &unfished[1].1, &h], |[recruits, spawners, b0, h]| match (curve, spawners / b0) {
            ("ricker", s) => recruits * s * (1.25 * (5.0 * h).ln() * (1.0 - s)).exp(),
            (_, s) => recruits * (4.0 * h) * s / (1.0 - h + (5.0 * h - 1.0) * s),
        })
    }
}

//! What every process needs, and the simple ones: mortality, ageing, growth and formula.

use std::rc::Rc;

use rustc_hash::FxHashSet;

use super::axes::{AxisId, Dim, cells};
use super::cycle::{Outcome, Parcel, Stock, Structure};
use super::equilibrium::Rest;
use super::value::Value;
use super::{Lower, Lowered, Stop};
use crate::diagnostic::{Code, Diagnostic};
use crate::graph::Map;
use crate::model::rules::Rule;

/// A process at work.
pub struct Acting<'a, 'g> {
    pub b: usize,
    pub structure: Rc<Structure>,
    pub before: &'a Stock<'g>,
    /// 1 in the steps in which it acts.
    pub when: Value<'g>,
    pub rest: Option<&'a Rest<'g>>,
}

impl<'g> Lower<'g> {
    pub(super) fn act(&mut self, b: usize, before: &Stock<'g>, rest: Option<&Rest<'g>>) -> Lowered<Outcome<'g>> {
        let (block, structure) = (&self.blocks[b], self.structure()?);
        let kind = block.word("type").ok_or(Stop::Reported)?;
        if rest.is_some() && self.left_out_of_equilibria(b)? {
            return Ok(Outcome { after: before.clone(), ..Outcome::default() });
        }
        let mut acting = Acting { b, structure, before, when: self.scalar(1.0, &block.span), rest };
        // Each key is looked at, so that a mistake in one does not hide a mistake in the next.
        let formulas = block.keys.iter().filter(|key| {
            matches!(
                key.name.text.as_str(),
                "rate"
                    | "f"
                    | "u"
                    | "landings"
                    | "selectivity"
                    | "natural"
                    | "numbers"
                    | "increment"
                    | "lengths"
                    | "arrival"
            )
        });
        self.each(formulas.filter(|_| rest.is_none()), |own, key| own.key(b, &key.name.text))?;
        let time = self.known.axes.time;
        let in_time = |when: &Value| time.is_some_and(|time| when.has(time));
        if let Some(when) =
            self.setting(&acting, "when", &[])?.filter(|when| rest.is_none() || kind != "catch" || !in_time(when))
        {
            self.known_values(&when)?;
            acting.when = when.map(|when| 1.0 - when.equals(0.0));
        }
        if self.pass.worlds[self.pass.world].off.contains(&b) {
            acting.when = self.scalar(0.0, &block.span);
        }
        let mut outcome = match kind {
            "recruitment" => return self.recruitment(&acting),
            "catch" => return self.catch(&acting),
            "mortality" => return self.mortality(&acting),
            "ageing" => self.ageing(&acting)?,
            "growth" => self.growth(&acting)?,
            "transition" => self.transition(&acting)?,
            _ => self.formula(&acting)?,
        };
        for (after, before) in outcome.after.iter_mut().zip(before).filter(|_| acting.when.array.uniform() != Some(1.0))
        {
            after.numbers = self.choose(&acting.when, &after.numbers, &before.numbers)?;
        }
        Ok(outcome)
    }

    /// A key's value over the whole of each axis that it has. These are among the state's and `extra`.
    fn on_state(&mut self, acting: &Acting<'_, 'g>, key: &str, extra: &[Dim]) -> Lowered<Option<Value<'g>>> {
        let Some(value) = self.key(acting.b, key)? else { return Ok(None) };
        self.not_text(&value)?;
        let mut allowed = [&acting.structure.state[..], extra].concat();
        // In an equilibrium, what is worked out from the stock has just one step.
        if let (Some(rest), Some(time)) = (acting.rest, allowed.first_mut()) {
            *time = rest.step.clone();
        }
        let mut dims = Vec::new();
        for dim in &allowed {
            let touched = self.each(&value.dims, |own, its| own.reaches(std::slice::from_ref(dim), its.axis))?;
            dims.extend((touched.contains(&true) && !dims.contains(dim)).then(|| dim.clone()));
        }
        self.known.axes.sort(&mut dims);
        let strays = self.each(&value.dims, |own, its| own.reaches(&dims, its.axis))?.contains(&false);
        if !strays
            && matches!(key, "landings" | "numbers" | "initial")
            && self.blocks[acting.b].word("type") != Some("formula")
        {
            self.verify_not_copied(acting, &value, &dims)?;
            self.verify_not_widened(acting, key, &value, &dims)?;
        }
        self.conform(&value, if strays { &allowed } else { &dims }).map(Some)
    }

    /// An amount must not be copied to the classes that share an attribute, or to those that `when` lets in.
    fn verify_not_copied(&mut self, acting: &Acting<'_, 'g>, amount: &Value<'g>, dims: &[Dim]) -> Lowered<()> {
        let time = self.known.axes.time;
        let is_new = |dim: &&Dim| Some(dim.axis) != time && !amount.has(dim.axis);
        for dim in dims.iter().filter(is_new) {
            let attributes = self.each(&amount.dims, |own, its| own.attribute(dim, its.axis))?;
            let of = |k: usize| attributes.iter().flatten().map(|own| own[k].to_bits()).collect::<Vec<_>>();
            if (0..dim.len()).map(of).collect::<FxHashSet<_>>().len() < dim.len() {
                let name = self.known.axes.name(dim.axis);
                let message = format!("this amount would be given in full to each `{name}` of a group");
                let mistake = Diagnostic::error(Code::Unsplit, &amount.span, message);
                return self.report(mistake.help(format!("multiply it by the share of each `{name}`")));
            }
        }
        for dim in acting.when.dims.iter().filter(is_new).filter(|dim| dims.iter().all(|own| own.axis != dim.axis)) {
            let counts = self.sum_over(&acting.when, &[dim.axis])?.array.values();
            if counts.is_none_or(|counts| counts.iter().any(|&count| count > 1.0)) {
                let name = self.known.axes.name(dim.axis);
                let message = format!("this amount would be given in full to each `{name}` that `when` lets in");
                let mistake = Diagnostic::error(Code::Unsplit, &amount.span, message).label(&acting.when.span, "");
                return self.report(
                    mistake.help("choose the classes with `selectivity` or `split`, and keep `when` for steps"),
                );
            }
        }
        Ok(())
    }

    /// Nor by an edit of some cells. Landings are pooled over any axis that they lack, and other amounts over categories.
    fn verify_not_widened(
        &mut self,
        acting: &Acting<'_, 'g>,
        key: &str,
        amount: &Value<'g>,
        dims: &[Dim],
    ) -> Lowered<()> {
        let time = self.known.axes.time;
        let is_split = self.blocks[acting.b].key("split").is_some();
        let is_pooled = |dim: &&Dim| key == "landings" || !is_split && acting.structure.categories.contains(dim);
        for dim in dims.iter().filter(|dim| Some(dim.axis) != time && dim.len() > 1).filter(is_pooled) {
            for (axis, edit) in amount.widened.iter().filter(|own| amount.has(own.0)) {
                if self.reaches(std::slice::from_ref(dim), *axis)? {
                    let name = self.known.axes.name(*axis);
                    let message =
                        format!("this edit would give the whole of `{key}` to each `{name}` that it does not set");
                    let mistake = Diagnostic::error(Code::Unsplit, edit, message)
                        .label(edit, format!("the value that it edits does not vary by `{name}`"));
                    return self.report(mistake.help(format!("set all of it, with the share of each `{name}`")));
                }
            }
        }
        Ok(())
    }

    pub(super) fn setting(&mut self, acting: &Acting<'_, 'g>, key: &str, extra: &[Dim]) -> Lowered<Option<Value<'g>>> {
        self.on_state(acting, key, extra)?.map(|value| self.complete(&value).map(|()| value)).transpose()
    }

    pub(super) fn setting_or(
        &mut self,
        acting: &Acting<'_, 'g>,
        key: &str,
        extra: &[Dim],
        default: f64,
    ) -> Lowered<Value<'g>> {
        let value =
            self.setting(acting, key, extra)?.unwrap_or_else(|| self.scalar(default, &self.blocks[acting.b].span));
        self.keep_within(acting, key, &value, [0.0, f64::INFINITY], &format!("`{key}` cannot be negative"))?;
        Ok(value)
    }

    /// A rate or an amount, which is 0, and may be missing, in the steps in which the process does not act.
    pub(super) fn amount(&mut self, acting: &Acting<'_, 'g>, key: &str, extra: &[Dim]) -> Lowered<Option<Value<'g>>> {
        let Some(value) = self.on_state(acting, key, extra)? else { return Ok(None) };
        let within =
            self.keep_within(acting, key, &value, [0.0, f64::INFINITY], &format!("`{key}` cannot be negative"));
        let value = self.choose(&acting.when, &value, &self.scalar(0.0, &value.span))?;
        self.complete(&value).and(within).map(|()| Some(value))
    }

    /// A key's value must lie in a range. If the data do not settle that, it is looked at when the model is evaluated.
    pub(super) fn keep_within(
        &mut self,
        acting: &Acting<'_, 'g>,
        key: &str,
        value: &Value<'g>,
        range: [f64; 2],
        need: &str,
    ) -> Lowered<()> {
        self.require(value, |x| (range[0]..=range[1]).contains(&x), need)?;
        self.watch_rule(acting, key, value, range, ["is", need])
    }

    pub(super) fn shares_of_one(
        &mut self,
        acting: &Acting<'_, 'g>,
        key: &str,
        shares: &Value<'g>,
        axes: &[AxisId],
    ) -> Lowered<()> {
        // A matrix acts in every step, so what its rows lose or gain adds up.
        const ROUNDING: f64 = 0.002;
        self.sums_to_one(shares, axes, ROUNDING)?;
        let total = self.sum_over(shares, axes)?;
        self.watch_rule(acting, key, &total, [1.0 - ROUNDING, 1.0 + ROUNDING], ["sums to", "its shares must sum to 1"])
    }

    pub(super) fn watch_rule(
        &mut self,
        acting: &Acting<'_, 'g>,
        key: &str,
        value: &Value<'g>,
        range: [f64; 2],
        [verb, need]: [&str; 2],
    ) -> Lowered<()> {
        let block = &self.blocks[acting.b];
        let Some(written) = block.get(key).filter(|_| self.pass.world == 0 && !value.array.is_constant()) else {
            return Ok(());
        };
        let value = self.choose(&acting.when, value, &self.scalar(range[0].max(0.0), &written.span))?;
        let words = [format!("`{}.{key}` {verb}", block.name()), need.to_owned()];
        self.pass
            .rules
            .push((value.array, Rule { value: 0, dims: value.dims, span: written.span.clone(), range, words }));
        Ok(())
    }

    /// The partition's axis that a process acts on.
    fn acts_on(&mut self, acting: &Acting<'_, 'g>, dim: &Option<Dim>, name: &str) -> Lowered<Dim> {
        let damaged = self.only("partition").is_some_and(|partition| partition.1.damaged);
        match dim {
            Some(dim) => Ok(dim.clone()),
            None if damaged => Err(Stop::Reported),
            None => self.fail(
                Code::Cycle,
                &self.blocks[acting.b].span,
                format!("this process needs `{name}` in `@partition`"),
            ),
        }
    }

    fn mortality(&mut self, acting: &Acting<'_, 'g>) -> Lowered<Outcome<'g>> {
        let rate = self.amount(acting, "rate", &[])?.ok_or(Stop::Reported)?;
        let after = self.surviving(acting.before, &rate)?;
        let (start, end) = (self.whole(acting.before)?, self.whole(&after)?);
        let deaths = self.zip([&start, &end], |[start, end]| start - end)?;
        Ok(Outcome { after, shown: vec![("deaths", deaths)], decay: Some(rate), ..Outcome::default() })
    }

    fn ageing(&mut self, acting: &Acting<'_, 'g>) -> Lowered<Outcome<'g>> {
        let age = self.acts_on(acting, &acting.structure.age, "age")?;
        let (n, plus) = (age.len(), self.known.axes.all[age.axis].plus);
        let after = self.each_parcel(acting.before, |own, parcel| {
            let numbers = &parcel.numbers;
            let k = numbers.dims.iter().position(|dim| dim.axis == age.axis).ok_or(Stop::Reported)?;
            let (outer, inner) = (cells(&numbers.dims[..k]), cells(&numbers.dims[k + 1..]));
            let ages =
                |first: usize, count: usize| Map::strided(first * inner, [(outer, n * inner), (count * inner, 1)]);
            let mut terms = vec![(numbers.array.gather(ages(0, n - 1)).id, ages(1, n - 1))];
            terms.extend(plus.then(|| (numbers.array.gather(ages(n - 1, 1)).id, ages(n - 1, 1))));
            Ok(numbers.map(|array| {
                crate::graph::Array::new(own.graph, |graph| graph.sum(cells(&numbers.dims), terms)).spread(array.len())
            }))
        })?;
        Ok(Outcome { after, ..Outcome::default() })
    }

    fn growth(&mut self, acting: &Acting<'_, 'g>) -> Lowered<Outcome<'g>> {
        let (block, from) = (&self.blocks[acting.b], self.acts_on(acting, &acting.structure.length, "length")?);
        let to = self.second_copy(from.axis);
        let (to, at) = (self.axis(to)?, &block.span);
        let increment = self.setting(acting, "increment", &[])?.ok_or(Stop::Reported)?;
        let sd = match (self.setting(acting, "sd", &[])?, self.setting(acting, "variance", &[])?) {
            (Some(sd), None) => sd,
            (None, Some(variance)) => variance.map(|variance| variance.sqrt()),
            _ => return self.missing(acting.b, "growth needs either `sd` or `variance`"),
        };
        self.require(&sd, |sd| sd > 0.0, "the spread of growth must be above 0")?;
        let convention = block.word("at").ok_or(Stop::Reported)?;
        let start = self.bin_points(&from, if convention == "labels" { 0.0 } else { 0.5 }, at)?;
        let end = self.bin_points(
            &to,
            ["labels", "midpoints"].iter().position(|own| *own == convention).map_or(1.0, |k| 0.5 * k as f64),
            at,
        )?;
        let distance = self.zip([&end, &start], |[end, start]| end - start)?;
        let matrix = |own: &mut Self, parcel: &Parcel<'g>| {
            // Over a hundredth of a step nothing grows, so the floor only keeps the division finite.
            let pace = parcel
                .arrival
                .as_ref()
                .map_or(own.scalar(1.0, at), |arrival| arrival.share.map(|share| 1.0 / share.max(0.01)));
            let z = own.zip([&distance, &pace, &increment, &sd], |[distance, pace, increment, sd]| {
                (distance * pace - increment) / sd
            })?;
            let forward = distance.map(|distance| distance.number(0.0).at_most(distance));
            if convention == "integrated" {
                let below = own.times(&forward, &z.map(|z| z.phi()))?;
                return own.bin_differences(&below, &to, true);
            }
            // The floor keeps a row whose every height underflows from being 0 / 0: its fish then stay where they are.
            let heights = own.zip([&forward, &z, &distance], |[forward, z, distance]| {
                forward * (-0.5 * z.square()).exp() + distance.equals(0.0) * 1e-150
            })?;
            own.bin_shares(&heights, &to)
        };
        let after = self.each_parcel(acting.before, |own, parcel| {
            // A pulse counts only in the step of its arrival, and the kernels skip the zeros of the other steps.
            let numbers = match &parcel.arrival {
                Some(arrival) => own.zip([&parcel.numbers, &arrival.when], |[numbers, when]| when.scale(numbers))?,
                None => parcel.numbers.clone(),
            };
            matrix(own, parcel).and_then(|matrix| own.transfer(&numbers, &matrix, from.axis, at))
        })?;
        Ok(Outcome { after, shown: vec![("matrix", matrix(self, &acting.before[0])?)], ..Outcome::default() })
    }

    fn formula(&mut self, acting: &Acting<'_, 'g>) -> Lowered<Outcome<'g>> {
        let at = &self.blocks[acting.b].span;
        if acting.rest.is_some() {
            let mistake =
                Diagnostic::error(Code::Equilibrium, at, "an equilibrium cannot be solved through a `formula` process");
            return self.report(
                mistake.help("leave it out with `in_equilibrium false`, or solve for the equilibrium with `root`"),
            );
        } else if acting.before.len() > 1 {
            return self.fail(
                Code::Cycle,
                at,
                "a `formula` process cannot follow recruits that arrive within the step; put it before them",
            );
        }
        let numbers = self.setting(acting, "numbers", &[])?.ok_or(Stop::Reported)?;
        if let Some(dim) = acting
            .structure
            .partition
            .iter()
            .find(|dim| !numbers.has(dim.axis) && dim.len() > 1 && numbers.array.uniform() != Some(0.0))
        {
            return self.unsplit(&numbers, dim, "the formula gives the whole partition");
        }
        // A fit backs away from a negative stock, but in a projection it has died out.
        let numbers = if self.plan.is_some() { numbers.map(|n| n.number(0.0).less(n).select(n, 0.0)) } else { numbers };
        Ok(Outcome {
            after: Parcel::settled(self.conform(&numbers, &acting.structure.state)?),
            unguarded: true,
            ..Outcome::default()
        })
    }
}

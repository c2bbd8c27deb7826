//! Recruitment: how many, where in the partition, and when in the step.

use std::rc::Rc;

use super::axes::{AxisId, Dim};
use super::cycle::{Arrival, Outcome, Parcel};
use super::processes::Acting;
use super::value::Value;
use super::{Lower, Lowered, Scope, Stop, Task};
use crate::diagnostic::Code;

const CURVE_KEYS: [&str; 7] = ["steepness", "spawners", "lag", "r0", "b0", "strength", "standardise"];

impl<'g> Lower<'g> {
    pub(super) fn recruitment(&mut self, acting: &Acting<'_, 'g>) -> Lowered<Outcome<'g>> {
        let (b, block) = (acting.b, &self.blocks[acting.b]);
        let arrival = self.key(b, "arrival")?;
        let pulses: Vec<Dim> = arrival.iter().flat_map(|arrival| arrival.dims.clone()).collect();
        let numbers = match (acting.rest, block.key("numbers"), block.key("curve")) {
            (Some(_), ..) if arrival.is_some() => {
                return self.fail(
                    Code::Equilibrium,
                    &block.span,
                    "an equilibrium has no recruits that arrive in pulses",
                );
            }
            (Some(rest), ..) => self.unit_recruits(acting).and_then(|unit| self.times(&unit, &rest.recruits))?,
            (None, Some(_), None) => {
                self.refuse_keys(b, &CURVE_KEYS, "without `curve`");
                let numbers = self.amount(acting, "numbers", &pulses)?.ok_or(Stop::Reported)?;
                self.varied(b, numbers)?
            }
            (None, None, Some(_)) => {
                self.stock_recruits(acting).and_then(|recruits| self.times(&recruits, &acting.when))?
            }
            _ => return self.missing(b, "recruitment needs either `numbers`, or a stock-recruit `curve`"),
        };
        if let Some(dim) = pulses.iter().find(|dim| !numbers.has(dim.axis) && dim.len() > 1) {
            return self.unsplit(&numbers, dim, "give each pulse its own numbers");
        }
        let recruits = self.placed(acting, numbers, &pulses)?;
        let mut after = acting.before.clone();
        let added = match arrival {
            None => {
                after[0].numbers = self.plus(&after[0].numbers, &recruits)?;
                recruits
            }
            Some(arrival) => {
                after.push(self.pulse(acting, recruits, &arrival)?);
                self.whole(
                    &[Parcel::settled(self.scalar(0.0, &block.span)), after[after.len() - 1..].to_vec()].concat(),
                )?
            }
        };
        Ok(Outcome { after, shown: vec![("recruits", Value { of_stock: true, ..added })], ..Outcome::default() })
    }

    /// One recruit, shared among the partition's axes as `numbers` is.
    fn unit_recruits(&mut self, acting: &Acting<'_, 'g>) -> Lowered<Value<'g>> {
        let block = &self.blocks[acting.b];
        let split = self.setting(acting, "split", &[])?;
        let unshared =
            acting.structure.categories.iter().any(|dim| split.as_ref().is_none_or(|split| !split.has(dim.axis)));
        let by_length = acting.structure.length.is_some() && block.key("lengths").is_none();
        let Some(numbers) =
            (unshared || by_length).then(|| self.setting(acting, "numbers", &[])).transpose()?.flatten()
        else {
            return Ok(self.scalar(1.0, &block.span));
        };
        let total =
            self.sum_over(&numbers, &acting.structure.partition.iter().map(|dim| dim.axis).collect::<Vec<_>>())?;
        self.over(&numbers, &total)
    }

    /// Recruits over every axis of the partition.
    fn placed(&mut self, acting: &Acting<'_, 'g>, mut numbers: Value<'g>, pulses: &[Dim]) -> Lowered<Value<'g>> {
        let (b, structure) = (acting.b, &acting.structure);
        let span = numbers.span.clone();
        match structure.age.as_ref().filter(|age| !numbers.has(age.axis)) {
            Some(age) => {
                let at_age = self.recruit_age(b, age)?;
                numbers = self.times(
                    &numbers,
                    &self.along(age, (0..age.len()).map(|i| f64::from(i == at_age)).collect(), &span),
                )?;
            }
            None => self.refuse_keys(b, &["age"], "unless the partition has ages and `numbers` does not"),
        }
        match (
            structure.length.as_ref().filter(|length| !numbers.has(length.axis)),
            self.setting(acting, "lengths", pulses)?,
        ) {
            (Some(length), Some(lengths)) if lengths.has(length.axis) => {
                let total = self.sum_over(&lengths, &[length.axis])?;
                let shares = self.over(&lengths, &total)?;
                numbers = self.times(&numbers, &shares)?;
            }
            (Some(length), _) => {
                return self.unsplit(
                    &numbers,
                    length,
                    "give `lengths`, such as `binned(normal(12, 2), over = length, at = integrated)`",
                );
            }
            (None, _) => self.refuse_keys(b, &["lengths"], "unless the partition has lengths and `numbers` does not"),
        }
        if let Some(split) = self.setting(acting, "split", pulses)? {
            let axes: Vec<AxisId> = structure
                .categories
                .iter()
                .map(|dim| dim.axis)
                .filter(|&axis| split.has(axis) && !numbers.has(axis))
                .collect();
            if axes.is_empty() {
                return self.fail(
                    Code::Axes,
                    &split.span,
                    "`split` must vary by a category that `numbers` does not, as in `values([0.5, 0.5], by = sex)`",
                );
            }
            self.shares_of_one(acting, "split", &split, &axes)?;
            numbers = self.times(&numbers, &split)?;
        }
        let numbers = Value { span, ..numbers };
        match structure.categories.iter().find(|dim| !numbers.has(dim.axis) && dim.len() > 1) {
            Some(dim) => {
                self.unsplit(&numbers, dim, "give `split`, the share of each, such as `values([0.5, 0.5], by = sex)`")
            }
            None => self
                .joint([(&numbers.dims[..], &numbers.span), (&structure.partition[..], &numbers.span)])
                .and_then(|dims| self.conform(&numbers, &dims)),
        }
    }

    fn recruit_age(&mut self, b: usize, age: &Dim) -> Lowered<usize> {
        let Some(given) = self.blocks[b].get("age") else { return Ok(0) };
        self.number(given, &Scope::default()).and_then(|x| self.position(age, x, &given.span))
    }

    fn pulse(&mut self, acting: &Acting<'_, 'g>, numbers: Value<'g>, arrival: &Value<'g>) -> Lowered<Parcel<'g>> {
        let time = acting.structure.time.as_ref().ok_or(Stop::Reported)?;
        self.not_text(arrival)?;
        self.complete(arrival)?;
        if arrival.has(time.axis)
            || time.coords.iter().zip(0..).any(|(&step, k)| step != time.coords[0].round() + f64::from(k))
        {
            return self.fail(
                Code::BadValue,
                &arrival.span,
                "an arrival is one time for each pulse, on a time axis of consecutive whole numbers",
            );
        }
        let (first, end) = (time.coords[0], time.coords[time.len() - 1] + 1.0);
        let estimate =
            self.pass.estimates.values().flatten().find(|estimate| estimate.value.array.id == arrival.array.id);
        let start = estimate.map_or(arrival, |estimate| &estimate.start).clone();
        self.require(
            &start,
            |x| (first..end).contains(&x),
            &format!("a pulse must arrive from {first} to just before {end}"),
        )?;
        let step = arrival.map(|arrival| arrival.floor());
        let when = self.zip([&step, &self.coordinates_of(time, &arrival.span)], |[step, time]| step.equals(time))?;
        let share = self.zip([&step, arrival], |[step, arrival]| step + 1.0 - arrival)?;
        let in_partition = |axis: &AxisId| acting.structure.partition.iter().any(|dim| dim.axis == *axis);
        let axes = arrival.dims.iter().map(|dim| dim.axis).filter(|axis| !in_partition(axis)).collect();
        Ok(Parcel { numbers, arrival: Some(Arrival { when, share, axes }) })
    }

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
            self.refuse_keys(b, &["steepness", "lag"], "with a constant `curve`");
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
        if self.processes_under(spawners).into_iter().any(|k| Some(birthdays(k)) != own) {
            return self
                .missing(b, "fish age between spawning and recruitment within the cycle, so say what the `lag` is");
        }
        self.recruit_age(b, age).map(|k| age.coords[k] as usize)
    }

    fn stock_recruits(&mut self, acting: &Acting<'_, 'g>) -> Lowered<Value<'g>> {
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
        let recruits = self.varied(b, strength).and_then(|strength| self.times(&unfished[0].1, &strength))?;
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
        let earlier = self.along(
            time,
            (0..time.len()).map(|k| k.checked_sub(lag).map_or(f64::NAN, |k| time.coords[k])).collect(),
            &spawners.span,
        );
        let lagged = self.pick(&spawners, std::slice::from_ref(time), &[(time.axis, earlier)])?;
        // Before the first step, the spawners are those of the equilibrium that the stock starts in, or else b0.
        let initial = self
            .only("partition")
            .and_then(|partition| partition.1.get("initial")?.call())
            .filter(|call| call.0 == "equilibrium");
        let before_start = match initial {
            Some((_, fishing)) => {
                self.at_equilibrium("equilibrium", fishing, block.get("spawners"), &spawners.span, &scope)?
            }
            None => unfished[1].1.clone(),
        };
        let lagged = self.fill(&lagged, &before_start)?;
        self.zip([&recruits, &lagged, &unfished[1].1, &h], |[recruits, spawners, b0, h]| match (curve, spawners / b0) {
            ("ricker", s) => recruits * s * (1.25 * (5.0 * h).ln() * (1.0 - s)).exp(),
            (_, s) => recruits * (4.0 * h) * s / (1.0 - h + (5.0 * h - 1.0) * s),
        })
    }
}

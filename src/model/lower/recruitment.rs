//! Recruitment: how many, where in the partition, and when in the step.

use super::axes::{AxisId, Dim};
use super::cycle::{Arrival, Outcome, Parcel};
use super::processes::Acting;
use super::value::Value;
use super::{Lower, Lowered, Scope, Stop};
use crate::diagnostic::Code;

const CURVE_KEYS: [&str; 8] =
    ["steepness", "spawners", "spawners_before", "lag", "r0", "b0", "strength", "standardise"];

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
                self.varied(acting, numbers)?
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
            self.pass.youngest = Some(acting.b);
            return Ok(self.scalar(1.0, &block.span));
        };
        let total =
            self.sum_over(&numbers, &acting.structure.partition.iter().map(|dim| dim.axis).collect::<Vec<_>>())?;
        self.over(&numbers, &total)
    }

    /// An equilibrium may have put all its recruits at one age without looking at `numbers`, which can cite it.
    pub(super) fn check_recruit_ages(&mut self) -> Lowered<()> {
        let (Some(b), Some(age)) = (self.pass.youngest, self.structure()?.age.clone()) else { return Ok(()) };
        match self.key(b, "numbers")?.filter(|numbers| numbers.has(age.axis)) {
            Some(numbers) => self.fail(Code::Equilibrium, &numbers.span, "an equilibrium needs recruits of one age"),
            None => Ok(()),
        }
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
                .filter(|&axis| split.has(axis) && (!numbers.has(axis) || self.blocks[b].key("curve").is_some()))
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

    pub(super) fn recruit_age(&mut self, b: usize, age: &Dim) -> Lowered<usize> {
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
}

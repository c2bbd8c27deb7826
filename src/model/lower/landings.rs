//! The rate of fishing that takes given landings.

use super::axes::{AxisId, Dim, cells};
use super::catch::{Gear, mean_survival};
use super::processes::Acting;
use super::value::Value;
use super::{Lower, Lowered, Stop};
use crate::catalogue::linear;
use crate::graph::{Array, Binary};

/// Newton's method rises to F from below, since catch is concave in it. This many steps reach rounding up to F = 4.
const NEWTON_STEPS: usize = 8;
/// Unless the spec has a `cap`: the most F that landings can ask for, and the most of a class that a plan can take.
const MOST_F: f64 = 5.0;
const MOST_PLANNED: f64 = 0.95;

/// A rate, and ln(landings / taken) if there is a cap.
pub type Solved<'g> = (Value<'g>, Option<Value<'g>>);

impl<'g> Lower<'g> {
    pub(super) fn rate_for_landings(&mut self, acting: &Acting<'_, 'g>, gear: &Gear<'g>) -> Lowered<Solved<'g>> {
        let landings = self.amount(acting, "landings", &gear.fisheries)?.ok_or(Stop::Reported)?;
        if let Some(dim) = gear.fisheries.iter().find(|dim| !landings.has(dim.axis) && dim.len() > 1) {
            return self.unsplit(&landings, dim, "give each fishery its own landings");
        }
        let size = self.unit_size(acting, false)?;
        self.rate_to_take(acting, gear, &landings, &size, false)
    }

    /// What one fish adds to the landings. With no `unit`, `planned` landings are in weight if fish have one.
    pub(super) fn unit_size(&mut self, acting: &Acting<'_, 'g>, planned: bool) -> Lowered<Value<'g>> {
        let (b, block) = (acting.b, &self.blocks[acting.b]);
        let weighed = self.only("partition").filter(|partition| partition.1.key("weight").is_some());
        match (block.word("unit"), weighed) {
            (None, None) if acting.structure.age.is_none() && acting.structure.length.is_none() => {
                Ok(self.scalar(1.0, &block.span))
            }
            (None, _) if !planned => self.missing(b, "say what the landings are in: `unit weight` or `unit numbers`"),
            (Some("numbers"), _) | (None, None) => Ok(self.scalar(1.0, &block.span)),
            (_, Some((b, _))) => {
                let partition = Acting { b, structure: acting.structure.clone(), when: acting.when.clone(), ..*acting };
                self.setting(&partition, "weight", &[])?.ok_or(Stop::Reported)
            }
            (Some(_), None) => self.missing(b, "landings in weight need `weight` in `@partition`"),
        }
    }

    pub(super) fn rate_to_take(
        &mut self,
        acting: &Acting<'_, 'g>,
        gear: &Gear<'g>,
        landings: &Value<'g>,
        size: &Value<'g>,
        planned: bool,
    ) -> Lowered<Solved<'g>> {
        let (b, block, structure) = (acting.b, &self.blocks[acting.b], &acting.structure);
        let baranov = block.word("method") == Some("baranov");
        let landings = self
            .joint([
                (&landings.dims[..], &landings.span),
                (&structure.state[..1], &landings.span),
                (&gear.fisheries[..], &landings.span),
            ])
            .and_then(|dims| self.conform(landings, &dims))?;
        let pooled: Vec<AxisId> =
            structure.partition.iter().map(|dim| dim.axis).filter(|&axis| !landings.has(axis)).collect();
        let yields = self.zip([&gear.selectivity, &gear.retention, size], |[s, kept, size]| s * kept * size)?;
        let available = |own: &mut Self, numbers: &Value<'g>| {
            own.times(&yields, numbers).and_then(|each| own.sum_over(&each, &pooled))
        };
        let fished = landings.map(|landings| landings.number(0.0).less(landings));
        let share_of = |own: &mut Self, biomass: &Value<'g>| {
            own.zip([&fished, &landings, biomass], |[fished, c, biomass]| fished.select(c / biomass, 0.0))
        };
        let cap = self.setting(acting, "cap", &gear.fisheries[..usize::from(baranov).min(gear.fisheries.len())])?;
        self.each(&cap, |own, cap| {
            own.require(cap, |cap| cap > 0.0 && (baranov || cap <= 1.0), "a cap is above 0, and on a share at most 1")
        })?;
        if !baranov {
            let biomass = self.mid_numbers(acting.before, gear).and_then(|numbers| available(self, &numbers))?;
            let wanted = share_of(self, &biomass)?;
            let Some(cap) = cap.or_else(|| planned.then(|| self.scalar(MOST_PLANNED, &block.span))) else {
                self.refuse_keys(b, &["cap_on", "penalty"], "without `cap`");
                return Ok((wanted, None));
            };
            let heaviest = match block.word("cap_on") {
                Some("rate") => self.sum_over(&wanted, &gear.axes())?,
                None if !planned => {
                    return self.missing(b, "say what the cap is on: `cap_on rate` or `cap_on selected`");
                }
                _ => self.heaviest_taken(acting, gear, &wanted, &pooled)?,
            };
            let excess = self.zip([&heaviest, &cap], |[heaviest, cap]| (heaviest / cap).max(1.0))?;
            let shortfall = self.times(&excess.map(|excess| excess.ln()), &fished)?;
            return Ok((self.over(&wanted, &excess)?, Some(shortfall)));
        }
        let cap = cap.unwrap_or_else(|| self.scalar(MOST_F, &block.span));
        let mut f = landings.map(|landings| landings.number(0.0));
        // Each fishery that meets its cap on the way takes up a step.
        let steps = NEWTON_STEPS + cells(&gear.fisheries) - 1;
        for step in 0..=steps {
            let z = self.pressure(gear, &f).and_then(|pressure| self.plus(&pressure, &gear.natural))?;
            let biomass = self.mean_numbers(acting.before, gear, &z).and_then(|numbers| available(self, &numbers))?;
            if step == steps {
                let shortfall = self.zip([&fished, &landings, &f, &biomass], |[fished, c, f, biomass]| {
                    fished.select((c / (f * biomass)).ln(), 0.0)
                })?;
                return Ok((f, Some(shortfall)));
            }
            let change = if step == 0 {
                share_of(self, &biomass)?
            } else {
                self.newton_step(acting, gear, [&landings, &f, &z, &biomass, &yields, &cap], &pooled)?
            };
            f = self.zip([&f, &change, &cap], |[f, change, cap]| (f + change).max(0.5 * f).min(cap))?;
        }
        Err(Stop::Reported)
    }

    /// The largest share taken of any class, among the categories that each fishery works in.
    fn heaviest_taken(
        &mut self,
        acting: &Acting<'_, 'g>,
        gear: &Gear<'g>,
        rate: &Value<'g>,
        pooled: &[AxisId],
    ) -> Lowered<Value<'g>> {
        let (pressure, categories) = (self.pressure(gear, rate)?, &acting.structure.categories);
        let is_category = |axis: &AxisId| gear.lethal.has(*axis) && categories.iter().any(|dim| dim.axis == *axis);
        let (categories, sizes): (Vec<AxisId>, Vec<AxisId>) = pooled.iter().copied().partition(is_category);
        let mut heaviest = self.extreme(Binary::Max, &pressure, &sizes)?;
        if !categories.is_empty() && gear.fisheries.iter().any(|dim| gear.lethal.has(dim.axis)) {
            let works = self.sum_over(&gear.lethal, &sizes)?;
            heaviest = self.zip([&works, &heaviest], |[works, heaviest]| works.select(heaviest, 0.0))?;
        }
        self.extreme(Binary::Max, &heaviest, &categories)
    }

    /// Solves J d = landings - f biomass, where J[i, j] is the slope of fishery i's landings in fishery j's f.
    /// One that is held at its cap stays there, and the step stops where another meets its own.
    fn newton_step(
        &mut self,
        acting: &Acting<'_, 'g>,
        gear: &Gear<'g>,
        [landings, f, z, biomass, yields, cap]: [&Value<'g>; 6],
        pooled: &[AxisId],
    ) -> Lowered<Value<'g>> {
        let falling = |z: Array<'g>, _| {
            z.less(1e-3).select(z * (1.0 / 3.0 - z / 8.0) - 0.5, ((-z).exp() - mean_survival(z, true)) / z)
        };
        // A pulse meets its share of z, so the slope has that share once more.
        let shares = self.each_parcel(acting.before, |own, parcel| own.met(parcel, &parcel.numbers))?;
        let slope = self.exposed(&shares, z, falling)?;
        let (mut lethal, mut own_fishery, mut square) =
            (gear.lethal.clone(), self.scalar(1.0, &f.span), gear.fisheries.clone());
        for dim in &gear.fisheries {
            let copy = Dim { axis: self.second_copy(dim.axis), coords: dim.coords.clone() };
            lethal = self.renamed(&lethal, dim.axis, copy.axis)?;
            own_fishery = self
                .zip([&self.coordinates_of(dim, &f.span), &self.coordinates_of(&copy, &f.span)], |[i, j]| {
                    i.equals(j)
                })?;
            square.push(copy);
        }
        let indirect = self
            .times(yields, &lethal)
            .and_then(|both| self.times(&both, &slope))
            .and_then(|each| self.sum_over(&each, pooled))?;
        // A fishery with no landings stays at f = 0, even where it has no fish.
        let jacobian = self
            .zip([&own_fishery, landings, biomass, f, &indirect], |[own, c, biomass, f, indirect]| {
                own * c.select(biomass, 1.0) + f * indirect
            })?;
        let gap = self.zip([landings, f, biomass], |[c, f, biomass]| c - f * biomass)?;
        let several = cells(&gear.fisheries) > 1;
        let (mut jacobian, mut gap) = (jacobian, gap);
        if several {
            let held =
                self.zip([f, cap, &gap], |[f, cap, gap]| (cap * (1.0 - 1e-9)).at_most(f) * f.number(0.0).less(gap))?;
            jacobian = self.zip([&held, &own_fishery, &jacobian], |[held, own, slope]| held.select(own, slope))?;
            gap = self.zip([&held, &gap], |[held, gap]| held.select(0.0, gap))?;
        }
        let systems: Vec<Dim> = gap.dims.iter().filter(|dim| !gear.fisheries.contains(dim)).cloned().collect();
        let grid = [&systems[..], &gear.fisheries[..]].concat();
        let (a, b) = (self.flat(&jacobian, &[&systems[..], &square[..]].concat())?, self.flat(&gap, &grid)?);
        let change = self.unflat(&grid, linear::solve(a, b, cells(&systems), cells(&gear.fisheries)).0, &f.span)?;
        if !several {
            return Ok(change);
        }
        let room = self.zip([f, cap, &change], |[f, cap, change]| {
            (cap * (1.0 + 1e-9)).less(f + change).select((cap - f) / change, 1.0)
        })?;
        self.extreme(Binary::Min, &room, &gear.axes()).and_then(|share| self.times(&share, &change))
    }
}

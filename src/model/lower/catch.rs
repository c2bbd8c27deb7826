//! Catch: Baranov's equation or an exploitation rate, given or solved from the landings.

use super::axes::{AxisId, Dim, cells};
use super::cycle::{Outcome, Stock};
use super::processes::Acting;
use super::value::Value;
use super::{Lower, Lowered, Scope, Stop};
use crate::catalogue::linear;
use crate::diagnostic::Code;
use crate::graph::{Array, Binary};

/// Newton's method rises to F from below, since catch is concave in it. This many steps reach rounding up to F = 4.
const NEWTON_STEPS: usize = 8;

struct Gear<'g> {
    /// The axis of the fisheries, if there is one.
    fisheries: Vec<Dim>,
    selectivity: Value<'g>,
    retention: Value<'g>,
    /// The selected fish that die, whether kept or not.
    lethal: Value<'g>,
    natural: Value<'g>,
}

impl Gear<'_> {
    fn axes(&self) -> Vec<AxisId> {
        self.fisheries.iter().map(|dim| dim.axis).collect()
    }
}

/// (1 - exp(-z)) / z, the mean survival under a rate z. Near 0 it is its series, unless z is known to stay clear.
fn mean_survival<'g>(z: Array<'g>, clear_of_zero: bool) -> Array<'g> {
    let exact = (1.0 - (-z).exp()) / z;
    if clear_of_zero {
        exact
    } else {
        z.abs().less(1e-3).select(1.0 - z * (0.5 - z * (1.0 / 6.0 - z * (1.0 / 24.0 - z / 120.0))), exact)
    }
}

impl<'g> Lower<'g> {
    pub(super) fn catch(&mut self, acting: &Acting<'_, 'g>) -> Lowered<Outcome<'g>> {
        let (b, block) = (acting.b, &self.blocks[acting.b]);
        let baranov = block.word("method").ok_or(Stop::Reported)? == "baranov";
        let (gear, rate_key) = (self.gear(acting)?, if baranov { "f" } else { "u" });
        self.refuse_keys(b, if baranov { &["u", "cap_on"] } else { &["f"] }, "with this `method`");
        let (rate, shortfall) = match (acting.rest, block.key(rate_key), block.key("landings")) {
            (Some(rest), ..) => {
                let given = rest
                    .rates
                    .iter()
                    .find(|rate| rate.0 == b)
                    .map_or(self.scalar(0.0, &block.span), |rate| rate.1.clone());
                (self.times(&given, &acting.when)?, None)
            }
            (None, Some(_), None) => {
                self.refuse_keys(b, &["unit", "cap", "cap_on", "penalty"], "without `landings`");
                (self.amount(acting, rate_key, &gear.fisheries)?.ok_or(Stop::Reported)?, None)
            }
            (None, None, Some(_)) => self.rate_for_landings(acting, &gear, baranov)?,
            _ => return self.missing(b, format!("this method needs either `{rate_key}` or `landings`")),
        };
        let pressure = self.pressure(&gear, &rate)?;
        let (after, mean, decay) = if baranov {
            let z = self.plus(&pressure, &gear.natural)?;
            (self.surviving(acting.before, &z)?, self.mean_numbers(acting.before, &gear, &z)?, Some(z))
        } else {
            let spared = self.surviving(acting.before, &gear.natural)?;
            let after = self.each_parcel(&spared, |own, parcel| {
                own.met(parcel, &pressure).and_then(|u| own.zip([&parcel.numbers, &u], |[n, u]| n - n * u))
            })?;
            (after, self.mid_numbers(acting.before, &gear)?, None)
        };
        let vulnerable =
            self.for_each_fishery(&gear, &gear.selectivity).and_then(|selectivity| self.times(&selectivity, &mean))?;
        let caught = self
            .times(&rate, &gear.selectivity)
            .and_then(|share| self.for_each_fishery(&gear, &share))
            .and_then(|share| self.times(&share, &mean))?;
        let kept = self.times(&caught, &gear.retention)?;
        let discards = self.zip([&caught, &gear.retention], |[caught, retention]| caught * (1.0 - retention))?;
        let (start, end, all_kept) =
            (self.whole(acting.before)?, self.whole(&after)?, self.sum_over(&kept, &gear.axes())?);
        let deaths = self.zip([&start, &end, &all_kept], |[start, end, kept]| start - end - kept)?;
        let shortfall = shortfall
            .map(|shortfall| self.setting_or(acting, "penalty", &[], 1000.0).map(|weight| (shortfall, weight)))
            .transpose()?;
        let shown = vec![
            ("vulnerable", vulnerable),
            ("catch", kept),
            ("discards", discards),
            ("deaths", deaths),
            ("rate", rate),
        ];
        Ok(Outcome { after, shown, decay, shortfall, unguarded: !baranov && block.word("cap_on") != Some("selected") })
    }

    fn gear(&mut self, acting: &Acting<'_, 'g>) -> Lowered<Gear<'g>> {
        let block = &self.blocks[acting.b];
        let fisheries = block.get("fisheries").map(|axis| self.one_axis(axis, &Scope::default())).transpose()?;
        if let (Some(dim), Some(at)) = (&fisheries, block.get("fisheries"))
            && acting.structure.state.contains(dim)
        {
            return self.fail(
                Code::BadValue,
                &at.span,
                "the fisheries need an axis of their own, not one of the stock's",
            );
        }
        let fisheries: Vec<Dim> = fisheries.into_iter().collect();
        let keys = [("selectivity", 1.0), ("retention", 1.0), ("discard_mortality", 1.0)];
        let parts = self.each(keys, |own, (key, default)| own.setting_or(acting, key, &fisheries, default))?;
        self.each(&parts[1..], |own, share| own.require(share, |share| share <= 1.0, "a share cannot pass 1"))?;
        if block.key("retention").is_none() {
            self.refuse_keys(acting.b, &["discard_mortality"], "without `retention`");
        }
        let dying = self.zip([&parts[1], &parts[2]], |[kept, dying]| kept + (1.0 - kept) * dying)?;
        let (lethal, natural) = (self.times(&parts[0], &dying)?, self.setting_or(acting, "natural", &[], 0.0)?);
        Ok(Gear { fisheries, selectivity: parts[0].clone(), retention: parts[1].clone(), lethal, natural })
    }

    fn for_each_fishery(&mut self, gear: &Gear<'g>, value: &Value<'g>) -> Lowered<Value<'g>> {
        let dims = self.joint([(&value.dims[..], &value.span), (&gear.fisheries[..], &value.span)])?;
        self.conform(value, &dims)
    }

    /// Fishing mortality, or the share killed, over all the fisheries.
    fn pressure(&mut self, gear: &Gear<'g>, rate: &Value<'g>) -> Lowered<Value<'g>> {
        let rate = self.for_each_fishery(gear, rate)?;
        if gear.fisheries.iter().all(|dim| !gear.lethal.has(dim.axis)) {
            return self.sum_over(&rate, &gear.axes()).and_then(|total| self.times(&total, &gear.lethal));
        }
        self.times(&rate, &gear.lethal).and_then(|each| self.sum_over(&each, &gear.axes()))
    }

    /// Numbers averaged over the process, under a total rate z.
    fn mean_numbers(&mut self, stock: &Stock<'g>, gear: &Gear<'g>, z: &Value<'g>) -> Lowered<Value<'g>> {
        let clear = gear.natural.array.values().is_some_and(|natural| natural.iter().all(|&m| m >= 1e-3));
        self.exposed(stock, z, |z, whole_step| mean_survival(z, clear && whole_step))
    }

    /// Numbers at the middle of the process.
    fn mid_numbers(&mut self, stock: &Stock<'g>, gear: &Gear<'g>) -> Lowered<Value<'g>> {
        self.exposed(stock, &gear.natural, |m, _| (-0.5 * m).exp())
    }

    /// The sum over parcels of numbers, times the share of the step that they are there, times `factor` of their rate.
    fn exposed(
        &mut self,
        stock: &Stock<'g>,
        rate: &Value<'g>,
        factor: impl Fn(Array<'g>, bool) -> Array<'g>,
    ) -> Lowered<Value<'g>> {
        let parcels = self.each_parcel(stock, |own, parcel| {
            let factor = own.met(parcel, rate)?.map(|rate| factor(rate, parcel.arrival.is_none()));
            own.met(parcel, &factor).and_then(|factor| own.times(&parcel.numbers, &factor))
        })?;
        self.whole(&parcels)
    }

    /// The rate that takes the landings, and ln(landings / taken) if there is a cap.
    fn rate_for_landings(
        &mut self,
        acting: &Acting<'_, 'g>,
        gear: &Gear<'g>,
        baranov: bool,
    ) -> Lowered<(Value<'g>, Option<Value<'g>>)> {
        let (b, block, structure) = (acting.b, &self.blocks[acting.b], &acting.structure);
        let landings = self.amount(acting, "landings", &gear.fisheries)?.ok_or(Stop::Reported)?;
        if let Some(dim) = gear.fisheries.iter().find(|dim| !landings.has(dim.axis) && dim.len() > 1) {
            return self.unsplit(&landings, dim, "give each fishery its own landings");
        }
        let size = match (
            block.word("unit"),
            self.only("partition").filter(|partition| partition.1.key("weight").is_some()),
        ) {
            (Some("numbers"), _) => self.scalar(1.0, &block.span),
            (Some(_), Some((partition, _))) => self
                .setting(
                    &Acting { b: partition, structure: structure.clone(), when: acting.when.clone(), ..*acting },
                    "weight",
                    &[],
                )?
                .ok_or(Stop::Reported)?,
            (Some(_), None) => return self.missing(b, "landings in weight need `weight` in `@partition`"),
            (None, _) => return self.missing(b, "say what the landings are in: `unit weight` or `unit numbers`"),
        };
        let landings = self
            .joint([
                (&landings.dims[..], &landings.span),
                (&structure.state[..1], &landings.span),
                (&gear.fisheries[..], &landings.span),
            ])
            .and_then(|dims| self.conform(&landings, &dims))?;
        let pooled: Vec<AxisId> =
            structure.partition.iter().map(|dim| dim.axis).filter(|&axis| !landings.has(axis)).collect();
        let yields = self.zip([&gear.selectivity, &gear.retention, &size], |[s, kept, size]| s * kept * size)?;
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
            let Some(cap) = cap else {
                self.refuse_keys(b, &["cap_on", "penalty"], "without `cap`");
                return Ok((wanted, None));
            };
            let heaviest = match block.word("cap_on") {
                Some("rate") => self.sum_over(&wanted, &gear.axes())?,
                Some(_) => {
                    self.pressure(gear, &wanted).and_then(|pressure| self.extreme(Binary::Max, &pressure, &pooled))?
                }
                None => return self.missing(b, "say what the cap is on: `cap_on rate` or `cap_on selected`"),
            };
            let excess = self.zip([&heaviest, &cap], |[heaviest, cap]| (heaviest / cap).max(1.0))?;
            let shortfall = self.times(&excess.map(|excess| excess.ln()), &fished)?;
            return Ok((self.over(&wanted, &excess)?, Some(shortfall)));
        }
        let cap = cap.unwrap_or_else(|| self.scalar(5.0, &block.span));
        let mut f = landings.map(|landings| landings.number(0.0));
        for step in 0..=NEWTON_STEPS {
            let z = self.pressure(gear, &f).and_then(|pressure| self.plus(&pressure, &gear.natural))?;
            let biomass = self.mean_numbers(acting.before, gear, &z).and_then(|numbers| available(self, &numbers))?;
            if step == NEWTON_STEPS {
                let shortfall = self.zip([&fished, &landings, &f, &biomass], |[fished, c, f, biomass]| {
                    fished.select((c / (f * biomass)).ln(), 0.0)
                })?;
                return Ok((f, Some(shortfall)));
            }
            let change = if step == 0 {
                share_of(self, &biomass)?
            } else {
                self.newton_step(acting, gear, [&landings, &f, &z, &biomass, &yields], &pooled)?
            };
            f = self.zip([&f, &change, &cap], |[f, change, cap]| (f + change).max(0.5 * f).min(cap))?;
        }
        Err(Stop::Reported)
    }

    /// Solves J d = landings - f biomass, where J[i, j] is the slope of fishery i's landings in fishery j's f.
    fn newton_step(
        &mut self,
        acting: &Acting<'_, 'g>,
        gear: &Gear<'g>,
        [landings, f, z, biomass, yields]: [&Value<'g>; 5],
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
        let systems: Vec<Dim> = gap.dims.iter().filter(|dim| !gear.fisheries.contains(dim)).cloned().collect();
        let grid = [&systems[..], &gear.fisheries[..]].concat();
        let (a, b) = (self.flat(&jacobian, &[&systems[..], &square[..]].concat())?, self.flat(&gap, &grid)?);
        self.unflat(&grid, linear::solve(a, b, cells(&systems), cells(&gear.fisheries)).0, &f.span)
    }
}

//! Catch: Baranov's equation, or an exploitation rate.

use super::axes::{AxisId, Dim};
use super::cycle::{Outcome, Stock};
use super::processes::Acting;
use super::value::Value;
use super::{Lower, Lowered, Scope, Stop};
use crate::diagnostic::Code;
use crate::graph::{Array, Binary};

pub struct Gear<'g> {
    /// The axis of the fisheries, if there is one.
    pub fisheries: Vec<Dim>,
    pub selectivity: Value<'g>,
    pub retention: Value<'g>,
    /// The selected fish that die, whether kept or not.
    pub lethal: Value<'g>,
    pub natural: Value<'g>,
}

/// What fishing at a given rate does.
pub struct Fished<'g> {
    after: Stock<'g>,
    decay: Option<Value<'g>>,
    vulnerable: Value<'g>,
    caught: Value<'g>,
    pub kept: Value<'g>,
}

impl Gear<'_> {
    pub fn axes(&self) -> Vec<AxisId> {
        self.fisheries.iter().map(|dim| dim.axis).collect()
    }
}

/// (1 - exp(-z)) / z, the mean survival under a rate z. Near 0 it is its series, unless z is known to stay clear.
pub fn mean_survival<'g>(z: Array<'g>, clear_of_zero: bool) -> Array<'g> {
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
                let several = |dim: &&Dim| dim.len() > 1 && !given.has(dim.axis) && given.array.uniform() != Some(0.0);
                if let Some(dim) = gear.fisheries.iter().find(several) {
                    return self.unsplit(
                        &given,
                        dim,
                        "give each fishery its part, as in `f * values([0.7, 0.3], by = fleet)`",
                    );
                }
                let rate = self.times(&given, &acting.when)?;
                (if baranov { rate } else { self.possible_share(&gear, &rate, &acting.structure.partition)? }, None)
            }
            (None, Some(_), None) => {
                self.refuse_keys(b, &["unit", "cap", "cap_on", "penalty"], "without `landings`");
                (self.amount(acting, rate_key, &gear.fisheries)?.ok_or(Stop::Reported)?, None)
            }
            (None, None, Some(_)) => self.rate_for_landings(acting, &gear)?,
            _ => return self.missing(b, format!("this method needs either `{rate_key}` or `landings`")),
        };
        let (rate, shortfall) = self.planned_rate(acting, &gear, (rate, shortfall))?;
        let Fished { after, decay, vulnerable, caught, kept } = self.fished(acting, &gear, &rate)?;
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

    pub(super) fn fished(&mut self, acting: &Acting<'_, 'g>, gear: &Gear<'g>, rate: &Value<'g>) -> Lowered<Fished<'g>> {
        let pressure = self.pressure(gear, rate)?;
        let (after, mean, decay) = if self.blocks[acting.b].word("method") == Some("baranov") {
            let z = self.plus(&pressure, &gear.natural)?;
            (self.surviving(acting.before, &z)?, self.mean_numbers(acting.before, gear, &z)?, Some(z))
        } else {
            let spared = self.surviving(acting.before, &gear.natural)?;
            let after = self.each_parcel(&spared, |own, parcel| {
                own.met(parcel, &pressure).and_then(|u| own.zip([&parcel.numbers, &u], |[n, u]| n - n * u))
            })?;
            (after, self.mid_numbers(acting.before, gear)?, None)
        };
        let vulnerable =
            self.for_each_fishery(gear, &gear.selectivity).and_then(|selectivity| self.times(&selectivity, &mean))?;
        let caught = self
            .times(rate, &gear.selectivity)
            .and_then(|share| self.for_each_fishery(gear, &share))
            .and_then(|share| self.times(&share, &mean))?;
        let kept = self.times(&caught, &gear.retention)?;
        Ok(Fished { after, decay, vulnerable, caught, kept })
    }

    /// An exploitation rate that would take more than all of some class has no equilibrium, and no value.
    fn possible_share(&mut self, gear: &Gear<'g>, rate: &Value<'g>, partition: &[Dim]) -> Lowered<Value<'g>> {
        if rate.array.uniform() == Some(0.0) {
            return Ok(rate.clone());
        }
        let classes: Vec<AxisId> = partition.iter().map(|dim| dim.axis).collect();
        let heaviest = self.pressure(gear, rate).and_then(|pressure| self.extreme(Binary::Max, &pressure, &classes))?;
        self.zip([rate, &heaviest], |[rate, heaviest]| rate * heaviest.at_most(1.0).select(1.0, f64::NAN))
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
        self.each([1, 2], |own, k| {
            own.keep_within(acting, keys[k].0, &parts[k], [f64::NEG_INFINITY, 1.0], "a share cannot pass 1")
        })?;
        if block.key("retention").is_none() {
            self.refuse_keys(acting.b, &["discard_mortality"], "without `retention`");
        }
        let dying = self.zip([&parts[1], &parts[2]], |[kept, dying]| kept + (1.0 - kept) * dying)?;
        let (lethal, natural) = (self.times(&parts[0], &dying)?, self.setting_or(acting, "natural", &[], 0.0)?);
        Ok(Gear { fisheries, selectivity: parts[0].clone(), retention: parts[1].clone(), lethal, natural })
    }

    pub(super) fn for_each_fishery(&mut self, gear: &Gear<'g>, value: &Value<'g>) -> Lowered<Value<'g>> {
        let dims = self.joint([(&value.dims[..], &value.span), (&gear.fisheries[..], &value.span)])?;
        self.conform(value, &dims)
    }

    /// Fishing mortality, or the share killed, over all the fisheries.
    pub(super) fn pressure(&mut self, gear: &Gear<'g>, rate: &Value<'g>) -> Lowered<Value<'g>> {
        let rate = self.for_each_fishery(gear, rate)?;
        if gear.fisheries.iter().all(|dim| !gear.lethal.has(dim.axis)) {
            return self.sum_over(&rate, &gear.axes()).and_then(|total| self.times(&total, &gear.lethal));
        }
        self.times(&rate, &gear.lethal).and_then(|each| self.sum_over(&each, &gear.axes()))
    }

    /// Numbers averaged over the process, under a total rate z.
    pub(super) fn mean_numbers(&mut self, stock: &Stock<'g>, gear: &Gear<'g>, z: &Value<'g>) -> Lowered<Value<'g>> {
        let clear = gear.natural.array.values().is_some_and(|natural| natural.iter().all(|&m| m >= 1e-3));
        self.exposed(stock, z, |z, whole_step| mean_survival(z, clear && whole_step))
    }

    /// Numbers at the middle of the process.
    pub(super) fn mid_numbers(&mut self, stock: &Stock<'g>, gear: &Gear<'g>) -> Lowered<Value<'g>> {
        self.exposed(stock, &gear.natural, |m, _| (-0.5 * m).exp())
    }

    /// The sum over parcels of numbers, times the share of the step that they are there, times `factor` of their rate.
    pub(super) fn exposed(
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
}

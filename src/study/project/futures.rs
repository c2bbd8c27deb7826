//! One scenario's model, run once for each draw.

use std::collections::HashMap;

use rand::rngs::StdRng;
use rand::{RngExt, SeedableRng};
use rand_distr::StandardNormal;
use rayon::prelude::*;

use super::{Band, QUANTILES, Recruitment, Risk, Scenario, Settings, refusal};
use crate::diagnostic::Diagnostic;
use crate::infer::{Evaluation, Point, quantile};
use crate::model::plan::{Future, Outlook, Recruits, SOLVED};
use crate::model::{Coordinate, DerivedKind, Layout, Parameter};
use crate::study::{Compiled, Fit};

/// Beyond this, the target is taken not to limit `solved` at all.
const GREATEST: f64 = 1e15;
const CHUNK: usize = 32;

pub struct Futures<'a> {
    compiled: &'a Compiled,
    future: &'a Future,
    settings: &'a Settings,
    points: Vec<Point>,
    sigma: Vec<f64>,
}

/// A point of the fitted model as one of the projected model, with recruitment not yet varied.
fn transplanted(compiled: &Compiled, base: &Compiled, from: &Point) -> Point {
    let mut point = compiled.fitter.start();
    let copy = |ours: &[Parameter], theirs: &[Parameter], to: &mut [f64], from: &[f64]| {
        for own in ours {
            match theirs.iter().find(|other| other.name == own.name && other.layout == own.layout) {
                Some(other) => to[own.range.clone()].copy_from_slice(&from[other.range.clone()]),
                None if own.name.starts_with('(') => to[own.range.clone()].fill(1.0),
                None => {}
            }
        }
    };
    copy(&compiled.model.fixed, &base.model.fixed, &mut point.fixed, &from.fixed);
    copy(&compiled.model.random, &base.model.random, &mut point.random, &from.random);
    point
}

/// More steps must leave the fitted past as it was, or the projection would start from another stock.
pub fn check_past(longer: &Compiled, base: &Compiled, fit: &Fit) -> Result<(), Vec<Diagnostic>> {
    let point = transplanted(longer, base, &base.carried(fit));
    let values = longer.fitter.values(&[point]).remove(0).derived;
    let all = |model: &crate::model::Model| [model.fixed.clone(), model.random.clone()].concat();
    let fitted = all(&base.model);
    let reshaped = all(&longer.model)
        .into_iter()
        .find(|own| fitted.iter().any(|old| old.name == own.name && old.layout != own.layout));
    let changed =
        longer.model.derived.iter().filter_map(|own| Some((own, fit.quantity(&own.name)?))).find(|(own, past)| {
            let cells = values[own.range.clone()].iter().enumerate();
            let now: HashMap<String, f64> = cells.map(|(i, &x)| (own.layout.element_name("", i), x)).collect();
            let differs = |(i, old): (usize, &f64)| {
                now.get(&past.layout.element_name("", i))
                    .is_some_and(|x| old.is_finite() && (x.is_nan() || (x - old).abs() > 1e-8 * old.abs()))
            };
            past.estimate.iter().enumerate().any(differs)
        });
    match reshaped.map(|own| own.name).or(changed.map(|own| own.0.name.clone())) {
        None => Ok(()),
        Some(name) => Err(vec![
            refusal(format!("adding steps to the model would change the past of `{name}`"))
                .help("write its formula with the steps that it means, such as `1990:2010`"),
        ]),
    }
}

impl<'a> Futures<'a> {
    pub fn new(
        compiled: &'a Compiled,
        base: &Compiled,
        draws: &[Point],
        settings: &'a Settings,
    ) -> Result<Self, Box<Diagnostic>> {
        let future = compiled.model.future.as_ref().expect("it was compiled for a projection");
        let points = draws.iter().map(|draw| transplanted(compiled, base, draw)).collect();
        let mut futures = Futures { compiled, future, settings, points, sigma: Vec::new() };
        if future.recruits.iter().any(|recruits| futures.usual_rounds(recruits).is_empty()) {
            return Err(Box::new(refusal("`--recruit-steps` must cover a whole round of the calendar")));
        }
        let mut sigma = vec![0.0; future.recruits.len()];
        let varied = |(k, run): (usize, Evaluation)| {
            let (mut rng, mut point) = (StdRng::seed_from_u64(settings.seed.rotate_left(32) ^ k as u64), run.point);
            for (recruits, mean) in future.recruits.iter().zip(&mut sigma) {
                let (factors, own) = futures.factors(recruits, &run.watched[recruits.amounts], &mut rng);
                *mean += own / draws.len() as f64;
                point.fixed[futures.place(&recruits.factor) + future.past..][..factors.len()].copy_from_slice(&factors);
            }
            point
        };
        futures.points = futures.run(0.0, |run| run).into_iter().enumerate().map(varied).collect();
        Ok(Futures { sigma, ..futures })
    }

    fn place(&self, name: &str) -> usize {
        self.compiled.model.fixed.iter().find(|own| own.name == name).map_or(usize::MAX, |own| own.range.start)
    }

    fn run<T: Send>(&self, solved: f64, keep: impl Fn(Evaluation) -> T + Sync) -> Vec<T> {
        let place = self.place(SOLVED);
        let chunk = |points: &[Point]| {
            let mut points = points.to_vec();
            points.iter_mut().filter_map(|point| point.fixed.get_mut(place)).for_each(|x| *x = solved);
            self.compiled.fitter.values(&points).into_iter().map(&keep)
        };
        self.points.par_chunks(CHUNK).flat_map_iter(chunk).collect()
    }

    /// The end of each round of the calendar, counted back from the end of the past, that is all among the usual.
    fn usual_rounds(&self, recruits: &Recruits) -> Vec<usize> {
        let Future { past, period, .. } = *self.future;
        let whole = |end: &usize| (end - period..*end).all(|step| recruits.usual.binary_search(&step).is_ok());
        (period..=past).rev().step_by(period).filter(whole).collect()
    }

    /// For each added step, what brings its round's recruits to a total drawn from those of the past; and
    /// the log-scale spread of such totals.
    fn factors(&self, recruits: &Recruits, amounts: &[f64], rng: &mut StdRng) -> (Vec<f64>, f64) {
        let Future { past, period, .. } = *self.future;
        let total = |end: usize| amounts[end - period..end].iter().sum::<f64>();
        let totals: Vec<f64> = self.usual_rounds(recruits).into_iter().map(total).collect();
        let logs: Vec<f64> = totals.iter().filter(|&&x| x > 0.0).map(|x| x.ln()).collect();
        let (mean, centre) = (mean_of(&totals), mean_of(&logs));
        let variance = logs.iter().map(|x| (x - centre).powi(2)).sum::<f64>() / (logs.len().max(2) - 1) as f64;
        let sigma = self.settings.sigma.unwrap_or(variance.sqrt());
        let round = |start: usize| {
            let drawn = match self.settings.recruitment {
                Recruitment::Resample => totals[rng.random_range(0..totals.len())],
                Recruitment::Lognormal => mean * (sigma * (rng.sample::<f64, _>(StandardNormal) - sigma / 2.0)).exp(),
            };
            let end = (start + period).min(amounts.len());
            vec![if total(end) > 0.0 { drawn / total(end) } else { 0.0 }; end - start]
        };
        ((past..amounts.len()).step_by(period).flat_map(round).collect(), sigma)
    }

    /// The cells that lie in the steps of the plan: all, if there is no time among their axes.
    fn planned_cells(&self, layout: &Layout) -> Vec<usize> {
        let time = layout.axes.iter().position(|axis| Some(&axis.name) == self.compiled.model.time.as_ref());
        let first = Coordinate::Number(self.future.steps[self.future.first]);
        let planned: Vec<usize> =
            (0..layout.len()).filter(|&i| time.is_none_or(|k| *layout.coordinates(i)[k] >= first)).collect();
        if planned.is_empty() { (0..layout.len()).collect() } else { planned }
    }

    fn is_impossible(&self, run: &Evaluation) -> bool {
        run.watched[self.future.impossible][0] > 0.0
    }

    /// A stock that cannot be passes every limit, and meets no target.
    fn holds(&self, run: &Evaluation, test: &Outlook, cell: usize, is_limit: bool) -> bool {
        if self.is_impossible(run) { is_limit } else { run.watched[test.passed][cell] != 0.0 }
    }

    /// The greatest value that meets the target, by bisection. More must not make the target easier to meet.
    fn solve(&self, target: &Outlook) -> Result<f64, &'static str> {
        let cells = self.planned_cells(&target.layout);
        let meets = |solved: f64| {
            let met = self.run(solved, |run| cells.iter().all(|&cell| self.holds(&run, target, cell, false)));
            share(met.into_iter()) >= self.settings.probability
        };
        if !meets(0.0) {
            return Err("the target is not met even when `solved` is 0, which is shown");
        }
        let (mut low, mut high) = (0.0, 1.0);
        while meets(high) {
            if high > GREATEST {
                return Err("the target is met however great `solved` is; 0 is shown");
            }
            (low, high) = (high, 8.0 * high);
        }
        while high - low > 1e-7 * high && high > 1.0 / GREATEST {
            let middle = 0.5 * (low + high);
            if meets(middle) { low = middle } else { high = middle }
        }
        Ok(low)
    }

    pub fn scenario(&self, name: String, solves: bool) -> Scenario {
        let (plan, tests) = (&self.settings.plan, &self.future.tests);
        let target = plan.target.as_ref().zip(tests.last());
        let solved = target.filter(|_| solves).map(|target| self.solve(target.1));
        let runs = self.run(solved.and_then(Result::ok).unwrap_or(0.0), |run| run);
        let mut warnings: Vec<String> = solved.and_then(Result::err).map(str::to_owned).into_iter().collect();
        if self.settings.sigma.is_none() && self.sigma.iter().any(|&sigma| sigma < 1e-6) {
            warnings.push(
                "past recruitment does not vary, so nor does the future's; `--recruit-sigma` gives it a spread"
                    .to_owned(),
            );
        }
        let barren =
            |recruits: &Recruits| runs[0].watched[recruits.amounts][self.future.past..].iter().all(|&x| x == 0.0);
        if self.future.recruits.iter().any(barren) {
            warnings
                .push("the last step has no recruits, so nor has the future; `--assume` can give it some".to_owned());
        }
        let impossible = runs.iter().filter(|run| self.is_impossible(run)).count();
        if impossible > 0 {
            warnings.push(format!(
                "in {impossible} of the draws the stock is negative or not a number; they pass every limit, and are left out of the intervals"
            ));
        }
        let short = runs
            .iter()
            .filter(|run| self.future.shortfalls.iter().any(|&own| run.watched[own].iter().any(|&x| x > 1e-6)))
            .count();
        if short > 0 {
            warnings.push(format!("in {short} of the draws the cap on fishing keeps the whole catch from being taken"));
        }
        let band = |own: &crate::model::Derived| {
            let sorted =
                |cell: usize| sorted(runs.iter().filter(|run| !self.is_impossible(run)).map(|run| run.derived[cell]));
            let cells: Vec<Vec<f64>> = own.range.clone().map(sorted).collect();
            let quantiles =
                |cell: &Vec<f64>| QUANTILES.map(|p| if cell.is_empty() { f64::NAN } else { quantile(cell, p) });
            Band {
                name: own.name.clone(),
                layout: own.layout.clone(),
                mean: cells.iter().map(|cell| mean_of(cell)).collect(),
                quantiles: cells.iter().map(quantiles).collect(),
            }
        };
        Scenario {
            name,
            solved: solved.and_then(Result::ok),
            sigma: self.sigma.clone(),
            quantities: self
                .compiled
                .model
                .derived
                .iter()
                .filter(|own| own.kind == DerivedKind::Named)
                .map(band)
                .collect(),
            limits: plan.limits.iter().zip(tests).map(|(text, test)| self.risk(&runs, text, test, true)).collect(),
            target: target.map(|(text, test)| self.risk(&runs, text, test, false)),
            warnings,
            failed: solved.is_some_and(|solved| solved.is_err()),
        }
    }

    fn risk(&self, runs: &[Evaluation], text: &str, test: &Outlook, is_limit: bool) -> Risk {
        let cells = self.planned_cells(&test.layout);
        let overall = |run: &Evaluation| {
            let mut held = cells.iter().map(|&cell| self.holds(run, test, cell, is_limit));
            if is_limit { held.any(|held| held) } else { held.all(|held| held) }
        };
        let in_cell = |cell| share(runs.iter().map(|run| self.holds(run, test, cell, is_limit)));
        let threshold = test.threshold.as_ref().and_then(|(name, watch)| {
            let values = sorted(runs.iter().map(|run| run.watched[*watch][0]));
            (!values.is_empty()).then(|| (name.clone(), quantile(&values, 0.5)))
        });
        Risk {
            test: text.to_owned(),
            layout: test.layout.clone(),
            probability: (0..test.layout.len()).map(in_cell).collect(),
            overall: share(runs.iter().map(overall)),
            threshold,
        }
    }
}

fn sorted(values: impl Iterator<Item = f64>) -> Vec<f64> {
    let mut values: Vec<f64> = values.filter(|x| x.is_finite()).collect();
    values.sort_by(f64::total_cmp);
    values
}

fn mean_of(values: &[f64]) -> f64 {
    values.iter().sum::<f64>() / values.len() as f64
}

fn share(held: impl ExactSizeIterator<Item = bool>) -> f64 {
    let count = held.len() as f64;
    held.filter(|&held| held).count() as f64 / count
}

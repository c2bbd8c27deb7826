//! One scenario's model, run once for each draw.

use rand::SeedableRng;
use rand::rngs::StdRng;
use rayon::prelude::*;

use super::recruits::Rounds;
use super::{Band, QUANTILES, Risk, Scenario, Settings, refusal};
use crate::diagnostic::Diagnostic;
use crate::infer::{Evaluation, Point, quantile};
use crate::model::plan::{Future, Outlook, SOLVED};
use crate::model::{Coordinate, DerivedKind, Layout, Parameter};
use crate::study::Compiled;
use crate::study::diagnose::simulate::effects::redraw;

/// Beyond this, the target is taken not to limit `solved` at all.
const GREATEST: f64 = 1e15;
const CHUNK: usize = 32;

pub struct Futures<'a> {
    compiled: &'a Compiled,
    future: &'a Future,
    settings: &'a Settings,
    points: Vec<Point>,
    sigma: Vec<f64>,
    rounds: Vec<Rounds<'a>>,
}

/// A point of the fitted model as one of the projected model, with recruitment not yet varied.
pub fn transplanted(compiled: &Compiled, base: &Compiled, from: &Point) -> Point {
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

impl<'a> Futures<'a> {
    pub fn new(
        compiled: &'a Compiled,
        base: &Compiled,
        draws: &[Point],
        settings: &'a Settings,
    ) -> Result<Self, Box<Diagnostic>> {
        let future = compiled.model.future.as_ref().expect("it was compiled for a projection");
        let points = draws.iter().map(|draw| transplanted(compiled, base, draw)).collect();
        let futures = Futures { compiled, future, settings, points, sigma: Vec::new(), rounds: Vec::new() };
        let runs = futures.run(0.0, |run| run);
        let rounds = future.recruits.iter().filter(|own| settings.draws(own));
        let rounds = rounds.map(|own| Rounds::new(&compiled.model, future, own, &runs[0].watched[own.amounts]));
        let Some(rounds) = rounds.collect::<Option<Vec<_>>>() else {
            return Err(Box::new(refusal("`--recruit-steps` must cover a whole round of the calendar")));
        };
        let mut sigma = vec![0.0; rounds.len()];
        let varied = |(k, run): (usize, Evaluation)| {
            let (mut rng, mut point) = (StdRng::seed_from_u64(settings.seed.rotate_left(32) ^ k as u64), run.point);
            for (own, mean) in rounds.iter().zip(&mut sigma) {
                let factors = &mut point.fixed[futures.place(&own.recruits.factor)..];
                *mean += own.draw(&run.watched[own.recruits.amounts], factors, settings, &mut rng) / draws.len() as f64;
            }
            point
        };
        let points = runs.into_iter().enumerate().map(varied).collect();
        Ok(Futures { points, sigma, rounds, ..futures })
    }

    fn place(&self, name: &str) -> usize {
        self.compiled.model.fixed.iter().find(|own| own.name == name).map_or(usize::MAX, |own| own.range.start)
    }

    fn run<T: Send>(&self, solved: f64, keep: impl Fn(Evaluation) -> T + Sync) -> Vec<T> {
        let place = self.place(SOLVED);
        let chunk = |(c, points): (usize, &[Point])| {
            let mut points = points.to_vec();
            points.iter_mut().filter_map(|point| point.fixed.get_mut(place)).for_each(|x| *x = solved);
            points.iter_mut().zip(c * CHUNK..).for_each(|(point, k)| self.draw_effects(point, k));
            self.compiled.fitter.values(&points).into_iter().map(&keep)
        };
        self.points.par_chunks(CHUNK).enumerate().flat_map_iter(chunk).collect()
    }

    /// The random effects of the added steps, from the same random numbers each time: their priors may cite the stock,
    /// and so the plan. Where none can be drawn they are NaN, and the stock is then impossible.
    fn draw_effects(&self, point: &mut Point, k: usize) {
        let mut drawn = self.compiled.model.random.iter().filter(|own| own.generator.is_some()).peekable();
        if drawn.peek().is_some() {
            let mut rng = StdRng::seed_from_u64(!(self.settings.seed.rotate_left(32) ^ k as u64));
            drawn.clone().for_each(|own| point.random[own.range.clone()].fill(1.0));
            match redraw(self.compiled, point.clone(), &mut rng) {
                Ok(found) => *point = found,
                Err(_) => drawn.for_each(|own| point.random[own.range.clone()].fill(f64::NAN)),
            }
        }
    }

    /// The cells that lie in the steps of the plan, by time or by an axis of the calendar: all, if none does.
    /// A last year that the added steps cut short is left out, since its sums are too small.
    fn planned_cells(&self, layout: &Layout) -> Vec<usize> {
        let (model, first) = (&self.compiled.model, self.future.first);
        let calendar = model.calendar.iter().map(|own| (&own.axis.name, &own.axis.values));
        let clocks: Vec<(usize, &[Coordinate])> = (calendar.chain(model.time.iter().map(|time| (time, &model.steps))))
            .filter_map(|(name, values)| {
                let years: Vec<usize> = values.chunk_by(|a, b| a == b).map(<[_]>::len).collect();
                let stub = years.last().copied().filter(|&last| {
                    values.is_sorted() && last < self.future.period && years.contains(&self.future.period)
                });
                let end = stub.map(|stub| values.len() - stub).filter(|&end| end > first).unwrap_or(values.len());
                Some((layout.axes.iter().position(|own| own.name == *name)?, &values[first..end]))
            })
            .collect();
        let is_planned = |&i: &usize| clocks.iter().all(|(k, planned)| planned.contains(layout.coordinates(i)[*k]));
        let planned: Vec<usize> = (0..layout.len()).filter(is_planned).collect();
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
        for own in &self.rounds {
            let (key, amounts) = (&own.recruits.key, &runs[0].watched[own.recruits.amounts]);
            if own.is_barren(amounts) {
                warnings.push(format!(
                    "where the last step has no recruits, nor has the future; `--assume {key}=..` can give it some"
                ));
            } else if let Some(step) = own.first_change(amounts).filter(|_| !own.recruits.has_effects) {
                warnings.push(format!(
                    "the spec gives `{key}` a new value in {}, but drawn values take its place; `--recruitment written` keeps it",
                    self.future.steps[step]
                ));
            }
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

//! How well a fit predicts the observations that were hidden from it.

use std::collections::HashMap;

use super::Fitted;
use crate::catalogue::densities::Law;
use crate::infer::Point;
use crate::model::Model;
use crate::study::diagnose::{Mase, Peel, Prediction, key, mean, places};
use crate::study::fit::Observation;
use crate::study::{Compiled, Fit};

/// What a peel expects at every row of each of the full model's observations. It is NaN where that rests on a
/// parameter about which the peel's data say nothing, such as a hidden year's F.
pub fn expected(full: &Compiled, peel: &Fit, undetermined: &[String]) -> Vec<Vec<f64>> {
    let at = full.carried(peel);
    let mut nudged = at.clone();
    for own in &full.model.fixed {
        for i in (0..own.range.len()).filter(|&i| undetermined.contains(&own.layout.element_name(&own.name, i))) {
            let x = &mut nudged.fixed[own.range.start + i];
            *x += 0.01 * if *x == 0.0 { 1.0 } else { -*x };
        }
    }
    let firm = |(a, b): (f64, f64)| if (a - b).abs() <= 1e-9 * a.abs() { a } else { f64::NAN };
    let both = fitted(full, peel, at).into_iter().zip(fitted(full, peel, nudged));
    both.map(|(first, second)| first.into_iter().zip(second).map(firm).collect()).collect()
}

/// A solved q would see the hidden rows, so the peel's own is used.
fn fitted(full: &Compiled, peel: &Fit, at: Point) -> Vec<Vec<f64>> {
    let whole = full.results(&full.fitter.values(&[at])[0], None);
    let one = |own: &Observation| {
        let name = format!("{}.q", own.name);
        let is_solved = full.model.derived.iter().any(|derived| derived.name == name);
        let q = |fit: &Fit, row: usize| {
            let (q, at) = (fit.quantity(&name)?, own.layout.coordinates(row));
            let on = |axis: &str| own.layout.axes.iter().position(|own| own.name == axis).map(|k| at[k]);
            let wanted = q.layout.axes.iter().map(|axis| on(&axis.name)).collect::<Option<Vec<_>>>()?;
            (0..q.layout.len()).find(|&i| q.layout.coordinates(i) == wanted).map(|i| q.estimate[i])
        };
        let ratio =
            |row| if is_solved { q(peel, row).zip(q(&whole, row)).map_or(f64::NAN, |(a, b)| a / b) } else { 1.0 };
        own.fitted.iter().enumerate().map(|(row, fitted)| fitted * ratio(row)).collect()
    };
    whole.observations.iter().map(one).collect()
}

/// For each series of an index, its rows that are in `seen` and that this peel hides. `timed` is the full model, with the step of
/// each row. The naive guess is the mean of the series' last step that the peel saw.
pub fn predictions(full: &Fit, timed: &Model, seen: &[Observation], peel: &Fitted) -> Vec<Prediction> {
    let mut all = Vec::new();
    for ((whole, own), expected) in full.observations.iter().zip(&timed.observations).zip(&peel.expected) {
        let rows =
            |among: &[Observation]| among.iter().find(|own| own.name == whole.name).map(|own| places(&own.layout));
        let is_index = whole.over.is_none() && whole.membership.is_none();
        let (Some(before), Some(now), true) = (rows(seen), rows(&peel.fit.observations), is_index) else { continue };
        let (steps, clocks) = &own.timing;
        let series = |row: usize| {
            let cell = whole.layout.axes.iter().zip(whole.layout.coordinates(row));
            key(cell.filter(|own| !clocks.contains(&own.0.name)).map(|own| own.1).collect())
        };
        let is_in = |rows: &HashMap<_, _>, row| rows.contains_key(&key(whole.layout.coordinates(row)));
        let mut latest = HashMap::<_, (f64, Vec<f64>)>::new();
        for row in (0..expected.len()).filter(|&row| is_in(&now, row)) {
            let last = latest.entry(series(row)).or_insert((f64::NEG_INFINITY, Vec::new()));
            if steps[row] > last.0 {
                *last = (steps[row], Vec::new());
            }
            last.1.extend((steps[row] == last.0).then_some(whole.observed[row]));
        }
        for row in
            (0..expected.len()).filter(|&row| is_in(&before, row) && !is_in(&now, row) && expected[row].is_finite())
        {
            all.extend(latest.get(&series(row)).map(|last| Prediction {
                observation: whole.name.clone(),
                row,
                observed: whole.observed[row],
                predicted: expected[row],
                naive: mean(last.1.iter().copied()),
            }));
        }
    }
    all
}

pub fn mase(model: &Model, peels: &[Peel]) -> Vec<Mase> {
    let one = |own: &crate::model::Observation| {
        let made = peels.iter().filter(|peel| peel.converged).flat_map(|peel| &peel.predictions);
        let made: Vec<&Prediction> = made.filter(|made| made.observation == own.name).collect();
        let logarithmic = matches!(own.law, Law::Lognormal | Law::Gamma);
        let error =
            |observed: f64, guess: f64| if logarithmic { (observed / guess).ln() } else { observed - guess }.abs();
        let mean_error = |guess: fn(&Prediction) -> f64| mean(made.iter().map(|own| error(own.observed, guess(own))));
        let mase = mean_error(|own| own.predicted) / mean_error(|own| own.naive);
        (!made.is_empty()).then(|| Mase { observation: own.name.clone(), mase, predictions: made.len(), logarithmic })
    };
    model.observations.iter().filter_map(one).collect()
}

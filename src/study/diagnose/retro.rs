//! Retrospectives and hindcasts: the same model, fitted without its last steps.

use std::collections::HashMap;

use serde::{Deserialize, Serialize};

use super::{Clipped, Mase, Part, Peel, Prediction, Retro, Rho, mean, places};
use crate::catalogue::densities::Law;
use crate::diagnostic::{Code, Diagnostic};
use crate::infer::Search;
use crate::model::{Coordinate, Horizon, Layout, Model, Spec, Variant};
use crate::study::batch::{Batch, Stop, failure};
use crate::study::fit::{Observation, Quantity};
use crate::study::{Compiled, Fit};

const USUAL_PEELS: usize = 5;

pub struct Settings {
    /// None is five, or as many as the time axis allows.
    pub peels: Option<usize>,
    /// Time steps in each peel.
    pub step: usize,
    pub hindcast: bool,
}

#[derive(Serialize, Deserialize)]
struct Fitted {
    fit: Fit,
    /// For a hindcast: what it expects at every row of each of the full model's observations.
    expected: Vec<Vec<f64>>,
}

pub fn retro(
    spec: &Spec,
    variant: &Variant,
    search: &Search,
    settings: &Settings,
    batch: &Batch,
) -> Result<Retro, Stop> {
    let full = Compiled::new(spec, variant)?;
    let (time, count) = (&full.model.steps, settings.count(&full.model)?);
    let outcomes = batch.shared("peels", count + 1, |k| {
        let horizon = match k * settings.step {
            0 => Horizon::AsWritten,
            steps if settings.hindcast => Horizon::Hidden(steps),
            steps => Horizon::Peeled(steps),
        };
        let own = Compiled::new(spec, &Variant { horizon, ..variant.clone() }).map_err(failure)?;
        let (fit, _) = own.fit(search).map_err(failure)?;
        Ok(Fitted { expected: if settings.hindcast { expected(&full, &fit) } else { Vec::new() }, fit })
    })?;
    let mut outcomes = outcomes.into_iter();
    let fit = match outcomes.next() {
        Some(Ok(whole)) => whole.fit,
        // Fitted again, for the error with its place in the spec.
        _ => full.fit(search)?.0,
    };
    let (mut peels, mut failures, mut seen) = (Vec::new(), Vec::new(), fit.observations.clone());
    for (steps, outcome) in (1..).map(|k| k * settings.step).zip(outcomes) {
        let last = time[time.len() - 1 - steps].clone();
        match outcome {
            Ok(own) => {
                let (clipped, predictions) = (clipped(&fit, &own.fit), predictions(&fit, &seen, &own));
                let (objective, converged) = (own.fit.objective, own.fit.converged());
                let Fit { derived, parameters, observations, warnings, .. } = own.fit;
                let parameters = parameters.into_iter().map(|own| own.values).collect();
                peels.push(Peel {
                    steps,
                    last,
                    objective,
                    converged,
                    derived,
                    parameters,
                    clipped,
                    predictions,
                    warnings,
                });
                seen = observations;
            }
            Err(why) => failures.push(format!("the peel to {last} failed: {why}")),
        }
    }
    let (rho, mase) = (mohn(&fit, &peels, settings.hindcast), mase(&full.model, &peels));
    let warnings = notes(&fit, &peels, settings.hindcast);
    Ok(Retro {
        fit,
        last: time[time.len() - 1].clone(),
        hindcast: settings.hindcast,
        peels,
        rho,
        mase,
        failures,
        warnings,
    })
}

impl Settings {
    fn count(&self, model: &Model) -> Result<usize, Diagnostic> {
        let Some(time) = &model.time else {
            let mistake = Diagnostic::unplaced(Code::MissingKey, "the model has no time axis to peel");
            return Err(mistake.help("name one in `@model`, as in `time year 1990:2020`"));
        };
        let (len, room) = (model.steps.len(), (model.steps.len() - 1) / self.step);
        match self.peels.unwrap_or(USUAL_PEELS.min(room).max(1)) {
            count if count <= room => Ok(count),
            count => {
                let taken = count.saturating_mul(self.step);
                Err(Diagnostic::unplaced(
                    Code::BadValue,
                    format!("`{time}` has {len} steps, so {taken} cannot be peeled off"),
                ))
            }
        }
    }
}

fn clipped(full: &Fit, peel: &Fit) -> Vec<Clipped> {
    let sizes = |fit: &Fit| {
        let axes = fit.structure.axes.iter().map(|own| (Part::Axis, &own.name, own.len));
        let observations = fit.observations.iter().map(|own| (Part::Observation, &own.name, own.observed.len()));
        let parameters =
            fit.parameters.iter().map(|own| (Part::Parameter, &own.values.name, own.values.estimate.len()));
        let finite = |own: &Quantity| own.estimate.iter().filter(|x| x.is_finite()).count();
        let derived = fit.derived.iter().map(|own| (Part::Derived, &own.name, finite(own)));
        let all = axes.chain(observations).chain(parameters).chain(derived);
        all.map(|(kind, name, len)| (kind, name.clone(), len)).collect::<Vec<_>>()
    };
    let left = sizes(peel);
    let compare = |(kind, name, from)| {
        let to = left.iter().find(|own| own.0 == kind && own.1 == name).map_or(0, |own| own.2);
        (to < from).then_some(Clipped { kind, name, from, to })
    };
    sizes(full).into_iter().filter_map(compare).collect()
}

/// The coordinates of an element on all axes but one.
fn series(layout: &Layout, axis: Option<usize>, i: usize) -> Vec<&Coordinate> {
    layout.coordinates(i).into_iter().enumerate().filter(|own| Some(own.0) != axis).map(|own| own.1).collect()
}

/// Derived quantities, and parameters that run through time. Peels that did not converge are left out.
fn mohn(full: &Fit, peels: &[Peel], hindcast: bool) -> Vec<Rho> {
    let cut = peels.iter().flat_map(|peel| &peel.clipped).filter(|own| own.kind == Part::Axis).map(|own| &own.name);
    let timelike: Vec<&String> = full.structure.time.iter().chain(cut).collect();
    let is_derived = |own: &Quantity| full.derived.iter().any(|derived| derived.name == own.name);
    let parameters = full.parameters.iter().map(|own| &own.values).filter(|own| !is_derived(own));
    let one = |whole: &Quantity| {
        let axis = timelike.iter().find_map(|name| whole.layout.axes.iter().position(|own| own.name == **name));
        // Without the time span, a number such as the final biomass is not the same thing in each peel.
        if axis.is_none() && !(hindcast && is_derived(whole)) {
            return None;
        }
        let mut layout = Layout { axes: whole.layout.axes.clone(), cells: None };
        let name = axis.map(|k| layout.axes.remove(k).name);
        let mut differences = vec![Vec::new(); layout.len()];
        let (known, cells) =
            (places(&whole.layout), (0..layout.len()).map(|i| layout.coordinates(i)).collect::<Vec<_>>());
        for peel in peels.iter().filter(|peel| peel.converged) {
            let Some(own) = peel.derived.iter().chain(&peel.parameters).find(|own| own.name == whole.name) else {
                continue;
            };
            let end =
                if hindcast { Some(&peel.last) } else { axis.and_then(|k| own.layout.axes.get(k)?.values.last()) };
            for i in
                (0..own.layout.len()).filter(|&i| axis.is_none_or(|k| own.layout.coordinates(i).get(k).copied() == end))
            {
                let reference = known.get(&own.layout.element_name("", i)).map_or(f64::NAN, |&j| whole.estimate[j]);
                let (difference, place) = ((own.estimate[i] - reference) / reference, series(&own.layout, axis, i));
                if let Some(cell) = cells.iter().position(|cell| *cell == place).filter(|_| difference.is_finite()) {
                    differences[cell].push(difference);
                }
            }
        }
        let (rho, peels) = differences.iter().map(|own| (mean(own.iter().copied()), own.len())).unzip();
        differences.iter().any(|own| !own.is_empty()).then(|| Rho {
            name: whole.name.clone(),
            axis: name,
            layout,
            rho,
            peels,
        })
    };
    // A ratio means nothing for deviations, which pass through 0.
    let keeps_sign = |own: &&Quantity| own.estimate.iter().all(|&x| x >= 0.0) || own.estimate.iter().all(|&x| x <= 0.0);
    full.derived.iter().chain(parameters.filter(keeps_sign)).filter_map(one).collect()
}

/// The full model's fitted values at a peel's parameters. A solved q would see the hidden rows, so the peel's own is used.
fn expected(full: &Compiled, peel: &Fit) -> Vec<Vec<f64>> {
    let whole = full.results(&full.fitter.values(&[full.carried(peel)])[0], None);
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

/// For each series of an index, its rows that are in `seen` and that this peel hides.
fn predictions(full: &Fit, seen: &[Observation], peel: &Fitted) -> Vec<Prediction> {
    let mut all = Vec::new();
    for (whole, expected) in full.observations.iter().zip(&peel.expected) {
        let rows =
            |among: &[Observation]| among.iter().find(|own| own.name == whole.name).map(|own| places(&own.layout));
        let time = whole.layout.axes.iter().position(|axis| Some(&axis.name) == full.structure.time.as_ref());
        let is_index = whole.over.is_none() && whole.membership.is_none();
        let (Some(before), Some(now), true) = (rows(seen), rows(&peel.fit.observations), is_index) else { continue };
        let time = time.or((whole.layout.axes.len() == 1).then_some(0));
        let is_in = |rows: &HashMap<String, usize>, row| rows.contains_key(&whole.layout.element_name("", row));
        for row in
            (0..expected.len()).filter(|&row| is_in(&before, row) && !is_in(&now, row) && expected[row].is_finite())
        {
            let own = series(&whole.layout, time, row);
            let last = (0..row).rfind(|&i| series(&whole.layout, time, i) == own && is_in(&now, i));
            all.extend(last.map(|last| Prediction {
                observation: whole.name.clone(),
                row,
                observed: whole.observed[row],
                predicted: expected[row],
                naive: whole.observed[last],
            }));
        }
    }
    all
}

fn mase(model: &Model, peels: &[Peel]) -> Vec<Mase> {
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

fn notes(full: &Fit, peels: &[Peel], hindcast: bool) -> Vec<String> {
    let (mut all, mut earlier) = (full.warnings.clone(), &[][..]);
    for peel in peels {
        let name = format!("the peel to {}", peel.last);
        for own in peel.clipped.iter().filter(|own| own.to == 0 && !earlier.contains(*own)) {
            let what = match own.kind {
                Part::Axis => "axis",
                Part::Observation => "whole series",
                Part::Parameter => "parameter",
                Part::Derived => "derived quantity",
            };
            all.push(format!("{name} loses the {what} `{}`", own.name));
        }
        let observations = |clipped: &[Clipped]| {
            clipped.iter().filter(|own| own.kind == Part::Observation).cloned().collect::<Vec<_>>()
        };
        if hindcast && observations(&peel.clipped) == observations(earlier) {
            all.push(format!("{name} hides nothing new, as its steps have no observations"));
        }
        all.extend(
            peel.warnings.iter().filter(|own| !full.warnings.contains(own)).map(|own| format!("in {name}: {own}")),
        );
        earlier = &peel.clipped;
    }
    let left_out = peels.iter().filter(|peel| !peel.converged).count();
    all.extend((left_out > 0).then(|| format!("the means leave out the peels that did not converge ({left_out})")));
    all
}

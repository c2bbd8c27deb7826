//! Retrospectives and hindcasts: the same model, fitted without its last steps.

mod hindcast;
mod rho;

use serde::{Deserialize, Serialize};

use self::hindcast::{expected, mase, predictions};
use self::rho::mohn;
use super::{Clipped, Part, Peel, Retro};
use crate::diagnostic::{Code, Diagnostic};
use crate::infer::Search;
use crate::model::{Coordinate, Horizon, Layout, Model, Spec, Variant};
use crate::study::batch::{Batch, Stop, failure};
use crate::study::fit::Quantity;
use crate::study::{Compiled, Fit, notes};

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
    let timed =
        settings.hindcast.then(|| Compiled::new(spec, &Variant { horizon: Horizon::Hidden(0), ..variant.clone() }));
    let timed = timed.transpose()?;
    let outcomes = batch.shared("peels", count + 1, |k| {
        let horizon = match k * settings.step {
            0 => Horizon::AsWritten,
            steps if settings.hindcast => Horizon::Hidden(steps),
            steps => Horizon::Peeled(steps),
        };
        let own = Compiled::new(spec, &Variant { horizon, ..variant.clone() }).map_err(failure)?;
        let (fit, optimum) = own.fit(search).map_err(failure)?;
        let alone = optimum.confounded.iter().filter(|set| set.len() == 1);
        let undetermined: Vec<String> = alone.map(|set| notes::element(&own.model.fixed, set[0])).collect();
        Ok(Fitted { expected: if settings.hindcast { expected(&full, &fit, &undetermined) } else { Vec::new() }, fit })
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
                let predictions = timed.iter().flat_map(|timed| predictions(&fit, &timed.model, &seen, &own)).collect();
                let clipped = clipped(&fit, &own.fit);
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
    let ((rho, left_out), mase) = (mohn(&full.model, &fit, &peels, settings.hindcast), mase(&full.model, &peels));
    let warnings = [remarks(&fit, &peels, settings.hindcast), left_out].concat();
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
            let mistake = Diagnostic::unplaced(Code::Study, "the model has no time axis to peel");
            return Err(mistake.help("name one in `@model`, as in `time year 1990:2020`"));
        };
        let (len, room) = (model.steps.len(), (model.steps.len() - 1) / self.step);
        match self.peels.unwrap_or(USUAL_PEELS.min(room).max(1)) {
            count if count <= room => Ok(count),
            count => {
                let taken = count.saturating_mul(self.step);
                Err(Diagnostic::unplaced(
                    Code::Study,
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

fn remarks(full: &Fit, peels: &[Peel], hindcast: bool) -> Vec<String> {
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

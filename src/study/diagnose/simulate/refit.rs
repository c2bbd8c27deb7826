//! The simulation test: how well fits to simulated data recover the truth.

use crate::infer::{Search, quantile};
use crate::model::{Model, Spec, Variant};
use crate::study::batch::{Outcome, failure};
use crate::study::diagnose::{
    Performance, Recovery, Refit, SimulationTest, half_width, is_uncertain, key, mean, places, quantities,
};
use crate::study::fit::Quantity;
use crate::study::{Compiled, Fit};

/// The quantities of the truth that the fitted model has too, as yet without their cells.
pub fn shared(truth: &Fit, fitted: &Model) -> Vec<Recovery> {
    let parameters = fitted.fixed.iter().chain(&fitted.random).map(|own| &own.name);
    let names: Vec<&String> = parameters.chain(fitted.derived.iter().map(|own| &own.name)).collect();
    let mut all: Vec<Recovery> = Vec::new();
    for (k, own) in quantities(truth).enumerate().filter(|own| names.contains(&&own.1.name)) {
        if all.iter().all(|known| known.name != own.name) {
            let (name, layout) = (own.name.clone(), own.layout.clone());
            all.push(Recovery { name, derived: k < truth.derived.len(), layout, cells: Vec::new() });
        }
    }
    all
}

/// Fits a settled spec from its own start values, as `sqm fit` would.
pub fn refit(run: usize, spec: &Spec, search: &Search, truth: &Fit, shared: &[Recovery]) -> Outcome<Refit> {
    let (fit, _) = Compiled::new(spec, &Variant::default()).and_then(|own| own.fit(search)).map_err(failure)?;
    Ok(Refit {
        run,
        objective: fit.objective,
        converged: fit.converged(),
        truth: cells(truth, shared, |own| &own.estimate),
        estimate: cells(&fit, shared, |own| &own.estimate),
        std_error: cells(&fit, shared, |own| &own.std_error),
    })
}

/// A fit's values in the cells of `shared`, and NaN where it has none.
fn cells(fit: &Fit, shared: &[Recovery], values: fn(&Quantity) -> &Vec<f64>) -> Vec<f64> {
    let one = |wanted: &Recovery| match fit.quantity(&wanted.name) {
        Some(own) if own.layout == wanted.layout => values(own).clone(),
        own => {
            let known = own.map(|own| places(&own.layout)).unwrap_or_default();
            let value =
                |i| own.zip(known.get(&key(wanted.layout.coordinates(i)))).map_or(f64::NAN, |(own, &k)| values(own)[k]);
            (0..wanted.layout.len()).map(value).collect()
        }
    };
    shared.iter().flat_map(one).collect()
}

pub fn summarise(
    variant: &Variant,
    level: f64,
    mut quantities: Vec<Recovery>,
    outcomes: Vec<Outcome<Refit>>,
) -> SimulationTest {
    let failed =
        (1..).zip(&outcomes).filter_map(|(run, own)| Some(format!("run {run} failed: {}", own.as_ref().err()?)));
    let (runs, failures) = (outcomes.len(), failed.collect());
    let refits: Vec<Refit> = outcomes.into_iter().flatten().collect();
    let converged: Vec<&Refit> = refits.iter().filter(|own| own.converged).collect();
    let mut cells = (0..).map(|cell| performance(&converged, cell, half_width(level)));
    quantities.iter_mut().for_each(|own| own.cells = cells.by_ref().take(own.layout.len()).collect());
    let (hypotheses, sets, converged) = (variant.hypotheses.clone(), variant.sets.clone(), converged.len());
    SimulationTest { hypotheses, sets, level, runs, converged, quantities, refits, failures }
}

/// An interval is the estimate plus or minus `z` standard errors.
fn performance(refits: &[&Refit], cell: usize, z: f64) -> Performance {
    let runs = || refits.iter().filter(|own| own.estimate[cell].is_finite());
    let error = |own: &&Refit| own.estimate[cell] - own.truth[cell];
    let mut relative: Vec<f64> =
        runs().map(|own| error(own) / own.truth[cell].abs()).filter(|x| x.is_finite()).collect();
    relative.sort_by(f64::total_cmp);
    let with_interval = || runs().filter(|own| is_uncertain(own.estimate[cell], own.std_error[cell]));
    let first = refits.first().map_or(f64::NAN, |own| own.truth[cell]);
    Performance {
        truth: first + mean(refits.iter().map(|own| own.truth[cell] - first)),
        bias: mean(runs().map(error)),
        rmse: mean(runs().map(|own| error(own).powi(2))).sqrt(),
        relative_bias: mean(relative.iter().copied()),
        relative_error: [0.05, 0.5, 0.95].map(|p| quantile(&relative, p)),
        intervals: with_interval().count(),
        coverage: mean(with_interval().map(|own| f64::from(error(own).abs() <= z * own.std_error[cell]))),
    }
}

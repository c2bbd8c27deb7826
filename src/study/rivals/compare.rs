//! Fits every rival model, and ranks them.
//!
//! Each model is first fitted by itself, which lets shards share the work. It is then started again from the fits of
//! the simpler models that are most like it.

use std::collections::BTreeSet;

use super::models::{Field, edits};
use super::ranking::{Basis, is_least_squares, rank};
use super::results::{Comparison, Rival, model_name};
use crate::diagnostic::{Code, Diagnostic};
use crate::infer::Search;
use crate::model::{DerivedKind, Spec, Variant};
use crate::study::batch::{Batch, Outcome, Stop, failure};
use crate::study::{Compiled, Fit};

/// How many simpler models each one is started from.
const DONORS: usize = 3;
/// Objectives closer than this belong to one optimum.
const SAME: f64 = 1e-3;

/// A better fit, and the name of the simpler model that led to it.
type Improvement = Option<(String, Fit)>;

#[derive(Clone, Debug, Default)]
pub struct Comparing {
    /// Hypotheses, groups and families to compare, in place of all.
    pub among: Vec<String>,
    /// Quantities for the table, in place of the derived ones that have no axis.
    pub show: Vec<String>,
    /// As in `Search`. Some(1) also turns off the starts from simpler models.
    pub starts: Option<usize>,
    pub seed: u64,
}

pub fn compare(spec: &Spec, given: &Variant, settings: &Comparing, batch: &Batch) -> Result<Comparison, Stop> {
    let variants = Field::new(spec, given, &settings.among)?.rivals()?;
    verify(spec, &variants, &settings.show)?;
    let search = Search { starts: settings.starts, seed: settings.seed, ..Search::default() };
    let alone = |k: usize| Ok(Compiled::new(spec, &variants[k]).and_then(|own| own.fit(&search)).map_err(failure)?.0);
    let fits: Vec<Outcome<Fit>> = batch.shared("models", variants.len(), alone)?;

    let changes: Vec<BTreeSet<String>> = variants.iter().map(|own| edits(spec, &own.hypotheses)).collect();
    let again = |k: usize| {
        let donors = donors(k, &fits, &changes);
        if donors.is_empty() || settings.starts == Some(1) {
            return Ok(None);
        }
        let compiled = Compiled::new(spec, &variants[k]).map_err(failure)?;
        Ok(improved(&compiled, fits[k].as_ref().ok(), &donors, &search))
    };
    let better = batch.whole("from simpler models", variants.len(), again)?;

    let rival = |((variant, first), better): ((&Variant, Outcome<Fit>), Outcome<Improvement>)| {
        let (started_from, mut fit) = better.ok().flatten().map_or((None, first), |(from, fit)| (Some(from), Ok(fit)));
        let seconds = fit.as_mut().map(|fit| std::mem::take(&mut fit.seconds)).unwrap_or_default();
        Rival { hypotheses: variant.hypotheses.clone(), fit, standing: None, apart: None, started_from, seconds }
    };
    let mut models: Vec<Rival> = variants.iter().zip(fits).zip(better).map(rival).collect();
    rank(spec, &mut models);
    let shown = if settings.show.is_empty() { scalars(&models) } else { settings.show.clone() };
    Ok(Comparison { warnings: warnings(spec, &models), models, shown })
}

/// Refuses a spec of which no model compiles, and a quantity that no model has, before any time is spent on fits.
fn verify(spec: &Spec, variants: &[Variant], show: &[String]) -> Result<(), Vec<Diagnostic>> {
    let (mut first_errors, mut known, mut elements) = (None, None::<BTreeSet<String>>, BTreeSet::new());
    for variant in variants {
        let model = match spec.compile(variant) {
            Ok((model, _)) => model,
            Err(found) => {
                first_errors.get_or_insert(found);
                continue;
            }
        };
        let derived =
            model.derived.iter().filter(|own| own.kind != DerivedKind::Curve).map(|own| (&own.name, &own.layout));
        let known = known.get_or_insert_default();
        for (name, layout) in derived.chain(model.fixed.iter().chain(&model.random).map(|own| (&own.name, &own.layout)))
        {
            known.insert(name.clone());
            if show.iter().any(|shown| shown.starts_with(name)) {
                elements.extend((0..layout.len()).map(|i| layout.element_name(name, i)));
            }
        }
        if show.iter().all(|name| known.contains(name) || elements.contains(name)) {
            return Ok(());
        }
    }
    let Some(known) = known else { return Err(first_errors.unwrap_or_default()) };
    let unknown = |name: &String| {
        let mistake = Diagnostic::unplaced(Code::UnknownName, format!("no model has a quantity `{name}` to show"));
        mistake.suggest(name, if name.contains('[') && !elements.is_empty() { &elements } else { &known })
    };
    Err(show.iter().filter(|&name| !known.contains(name) && !elements.contains(name)).map(unknown).collect())
}

/// The converged fits that are simpler than model `k`, those that differ from it by fewest edits first.
fn donors<'a>(k: usize, fits: &'a [Outcome<Fit>], changes: &[BTreeSet<String>]) -> Vec<&'a Fit> {
    let size = fits[k].as_ref().map_or(usize::MAX, Fit::parameter_count);
    let others = fits.iter().enumerate().filter(|&(j, _)| j != k).filter_map(|(j, fit)| Some((j, fit.as_ref().ok()?)));
    let is_simpler = |j: usize, fit: &Fit| fit.parameter_count() < size || changes[j].is_subset(&changes[k]);
    let mut simpler: Vec<(usize, &Fit)> = others.filter(|&(j, fit)| fit.converged() && is_simpler(j, fit)).collect();
    simpler.sort_by_key(|&(j, fit)| {
        (changes[j].symmetric_difference(&changes[k]).count(), std::cmp::Reverse(fit.parameter_count()))
    });
    simpler.into_iter().take(DONORS).map(|own| own.1).collect()
}

/// The name of the donor that leads to a better optimum than `own`, if one does, and the full fit from there.
fn improved(compiled: &Compiled, own: Option<&Fit>, donors: &[&Fit], search: &Search) -> Improvement {
    let mut record = own.map_or((f64::INFINITY, false), |fit| (fit.objective, fit.converged()));
    let mut best = None;
    for donor in donors {
        let local =
            Search { starts: Some(1), from: Some(compiled.carried(donor)), skip_errors: true, ..search.clone() };
        let Ok(optimum) = compiled.fitter.fit(&local) else { continue };
        if optimum.degenerate.is_empty() && beats((optimum.at.objective, optimum.converged), record) {
            record = (optimum.at.objective, optimum.converged);
            best = Some((model_name(&donor.hypotheses), optimum.at.point));
        }
    }
    let (name, from) = best?;
    let (fit, _) = compiled.fit(&Search { from: Some(from), ..search.clone() }).ok()?;
    own.is_none_or(|own| beats((fit.objective, fit.converged()), (own.objective, own.converged())))
        .then_some((name, fit))
}

/// Each is an objective, and whether it converged. Convergence only settles a tie, since a lower point shows that
/// the other is not the optimum.
fn beats(new: (f64, bool), old: (f64, bool)) -> bool {
    new.0 < old.0 - SAME || new.0 < old.0 + SAME && new.1 && !old.1
}

fn scalars(models: &[Rival]) -> Vec<String> {
    let derived = models.iter().flat_map(|own| &own.fit).flat_map(|fit| &fit.derived);
    let names: indexmap::IndexSet<&String> =
        derived.filter(|own| own.layout.axes.is_empty()).map(|own| &own.name).collect();
    names.into_iter().cloned().collect()
}

fn warnings(spec: &Spec, models: &[Rival]) -> Vec<String> {
    let mut all = Vec::new();
    if models.len() == 1 {
        all.push("there is only one model, so nothing to compare it with; add `@hypothesis` blocks".to_owned());
    }
    let ranked = models.iter().filter(|own| own.standing.is_some_and(|own| own.rank > 1)).flat_map(|own| &own.fit);
    let seconds = models.iter().filter(|own| own.standing.is_some_and(|own| own.rank == 2)).flat_map(|own| &own.fit);
    all.extend(seconds.filter_map(|fit| Basis::of(spec, fit).caution()).collect::<BTreeSet<_>>());
    if ranked.flat_map(|fit| &fit.observations).any(is_least_squares) {
        all.push("least squares is not a likelihood, so differences in AIC depend on its weights".to_owned());
    }
    all
}

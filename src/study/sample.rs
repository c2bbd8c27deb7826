//! Draws from the posterior, with their summaries and the checks on them.

use rayon::prelude::*;
use serde::{Deserialize, Serialize};

use super::fit::{Fit, Seconds};
use super::{Compiled, notes};
use crate::diagnostic::{Code, Diagnostic};
use crate::infer::{Mixing, Point, Sampling, Search, quantile};
use crate::model::{DerivedKind, Layout, Scale};

/// The probabilities of `Summary::quantiles`.
pub const PROBABILITIES: [f64; 5] = [0.025, 0.25, 0.5, 0.75, 0.975];
/// Above the first R-hat there is a warning (Vehtari et al. 2021); above the second, the chains have not converged.
const R_HAT: [f64; 2] = [1.01, 1.05];
/// Fewer effective draws than this for each chain give a warning.
const ESS_PER_CHAIN: f64 = 100.0;
/// The most numbers in all the draws, which keeps the saved result small enough to read back.
const MOST_NUMBERS: usize = 40_000_000;

/// Saved as it stands, so a change here needs a new format version.
#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
pub struct Posterior {
    /// The fit that the chains started from.
    pub fit: Fit,
    pub chains: usize,
    pub warmup: usize,
    /// Those kept from each chain.
    pub draws: usize,
    /// In each chain, after the warm-up.
    pub divergences: Vec<usize>,
    /// Fixed parameters, random effects, solved parameters, and then derived quantities.
    pub variables: Vec<Variable>,
    pub converged: bool,
    pub warnings: Vec<String>,
}

#[derive(Clone, Copy, Debug, PartialEq, Serialize, Deserialize)]
#[serde(rename_all = "snake_case")]
pub enum VariableKind {
    Fixed,
    Random,
    Solved,
    Derived,
}

#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
pub struct Variable {
    pub name: String,
    pub kind: VariableKind,
    pub layout: Layout,
    /// For each element.
    pub summaries: Vec<Summary>,
    /// For each element: all the draws of the first chain, then all those of the second, and so on.
    pub draws: Vec<Vec<f64>>,
}

/// R-hat and the effective sample sizes are NaN for an element that never changes. All are NaN if a draw is not finite.
#[derive(Clone, Copy, Debug, PartialEq, Serialize, Deserialize)]
pub struct Summary {
    pub mean: f64,
    pub sd: f64,
    /// At `PROBABILITIES`.
    pub quantiles: [f64; 5],
    pub r_hat: f64,
    pub bulk_ess: f64,
    pub tail_ess: f64,
}

impl Summary {
    fn of(draws: &[f64], per_chain: usize) -> Summary {
        let mut sorted = if draws.iter().all(|x| x.is_finite()) { draws.to_vec() } else { Vec::new() };
        sorted.sort_by(f64::total_cmp);
        let (n, median) = (sorted.len() as f64, quantile(&sorted, 0.5));
        let mean = median + sorted.iter().map(|x| x - median).sum::<f64>() / n;
        let sd = (draws.iter().map(|x| (x - mean).powi(2)).sum::<f64>() / (n - 1.0)).sqrt();
        // What varies only by rounding, such as a sum of proportions, has nothing to mix.
        let chains: Vec<Vec<f64>> =
            draws.chunks(per_chain).filter(|_| sd > 1e-12 * mean.abs()).map(Vec::from).collect();
        let Mixing { r_hat, bulk_ess, tail_ess } = Mixing::of(&chains);
        Summary { mean, sd, quantiles: PROBABILITIES.map(|p| quantile(&sorted, p)), r_hat, bulk_ess, tail_ess }
    }
}

/// Fits the model, and runs the chains from there. `progress` is called after every draw.
pub fn sample(
    compiled: &Compiled,
    search: &Search,
    settings: &Sampling,
    progress: &(dyn Fn() + Sync),
) -> Result<Posterior, Vec<Diagnostic>> {
    verify_size(compiled, settings)?;
    let (mut fit, optimum) = compiled.fit(search)?;
    fit.seconds = Seconds::default();
    let chains = compiled.fitter.sample(&optimum, settings, progress);
    let chains = chains.map_err(|why| vec![Diagnostic::unplaced(Code::Study, format!("cannot sample: {why}"))])?;
    let divergences = chains.iter().map(|chain| chain.divergences).collect();
    let points: Vec<Point> = chains.into_iter().flat_map(|chain| chain.points).collect();
    let mut posterior = Posterior {
        fit,
        chains: settings.chains,
        warmup: settings.warmup,
        draws: settings.draws,
        divergences,
        variables: variables(compiled, &points, settings.draws),
        converged: false,
        warnings: of_model(compiled),
    };
    posterior.converged = posterior.elements_where(|own| own.r_hat > R_HAT[1]).is_none();
    posterior.warnings.extend(of_chains(&posterior));
    Ok(posterior)
}

fn verify_size(compiled: &Compiled, settings: &Sampling) -> Result<(), Vec<Diagnostic>> {
    let model = &compiled.model;
    let derived = model.derived.iter().filter(|own| own.kind != DerivedKind::Curve).map(|own| own.range.len());
    let width = model.fixed.iter().chain(&model.random).map(|own| own.range.len()).chain(derived).sum::<usize>().max(1);
    let room = MOST_NUMBERS / width / settings.chains;
    if settings.draws <= room {
        return Ok(());
    }
    let message =
        format!("{} chains of {} draws of {width} values are too many to keep", settings.chains, settings.draws);
    Err(vec![
        Diagnostic::unplaced(Code::TooLarge, message).help(format!("use `--draws {room}` at most, or fewer chains")),
    ])
}

fn variables(compiled: &Compiled, points: &[Point], per_chain: usize) -> Vec<Variable> {
    // In short runs, since an evaluation also holds every fitted value.
    let evaluate = |points: &[Point]| compiled.fitter.values(points).into_iter().map(|at| at.derived);
    let derived: Vec<Vec<f64>> = points.par_chunks(25).flat_map_iter(evaluate).collect();
    let variable = |kind, name: &String, layout: &Layout, range: &std::ops::Range<usize>| {
        let value = |draw: usize, i: usize| match kind {
            VariableKind::Fixed => points[draw].fixed[i],
            VariableKind::Random => points[draw].random[i],
            _ => derived[draw][i],
        };
        let draws: Vec<Vec<f64>> =
            range.clone().map(|i| (0..points.len()).map(|draw| value(draw, i)).collect()).collect();
        let summaries = draws.par_iter().map(|draws| Summary::of(draws, per_chain)).collect();
        Variable { name: name.clone(), kind, layout: layout.clone(), summaries, draws }
    };
    let (model, mut all) = (&compiled.model, Vec::new());
    for (kind, parameters) in [(VariableKind::Fixed, &model.fixed), (VariableKind::Random, &model.random)] {
        all.extend(parameters.iter().map(|own| variable(kind, &own.name, &own.layout, &own.range)));
    }
    for (kind, wanted) in [(VariableKind::Solved, DerivedKind::Solved), (VariableKind::Derived, DerivedKind::Named)] {
        let chosen = model.derived.iter().filter(|own| own.kind == wanted);
        all.extend(chosen.map(|own| variable(kind, &own.name, &own.layout, &own.range)));
    }
    all
}

/// What in the spec may keep the draws from being those of a posterior.
fn of_model(compiled: &Compiled) -> Vec<String> {
    let model = &compiled.model;
    let is_open = |own: &&crate::model::Parameter| {
        let below = own.scale != Scale::Log && own.lower.iter().any(|bound| bound.is_infinite());
        own.prior.is_none() && (below || own.upper.iter().any(|bound| bound.is_infinite()))
    };
    let open: Vec<&str> = model.fixed.iter().filter(is_open).map(|own| own.name.as_str()).collect();
    let solved: Vec<&str> =
        model.derived.iter().filter(|own| own.kind == DerivedKind::Solved).map(|own| own.name.as_str()).collect();
    let squares: Vec<&str> =
        model.observations.iter().filter(|own| own.family == "least_squares").map(|own| own.name.as_str()).collect();
    let notes = [
        ("the posterior may be improper, for want of a prior or of bounds on both sides", open),
        ("solved at each draw and not sampled, so the intervals leave out their own uncertainty", solved),
        ("least squares is not a likelihood, so the intervals depend on its weights", squares),
    ];
    let notes = notes
        .into_iter()
        .filter(|note| !note.1.is_empty())
        .map(|(words, names)| format!("{words}: {}", names.join(", ")));
    model.warnings.iter().map(|own| own.message.clone()).chain(notes).collect()
}

fn of_chains(posterior: &Posterior) -> Vec<String> {
    let mut all = Vec::new();
    if !posterior.fit.converged() {
        all.push("the fit that the chains started from did not converge".to_owned());
    }
    if let Some(search) = posterior.fit.search.as_ref().filter(|search| search.near_best > 1) {
        let count = search.near_best;
        all.push(format!(
            "the fit found {count} optima within 2 of the best; chains from the best may not reach the others"
        ));
    }
    let (divergent, total) = (posterior.divergences.iter().sum::<usize>(), posterior.chains * posterior.draws);
    if divergent > 0 {
        all.push(format!("{divergent} of {total} draws diverged, which may bias them; try a higher `--target-accept`, or firmer priors"));
    }
    let least = ESS_PER_CHAIN * posterior.chains as f64;
    let (verdict, limit) =
        if posterior.converged { ("the chains need more draws", R_HAT[0]) } else { ("not converged", R_HAT[1]) };
    let notes = [
        (format!("{verdict}: R-hat is above {limit} for"), posterior.elements_where(|own| own.r_hat > limit)),
        (
            format!("the effective sample size is under {least} for"),
            posterior.elements_where(|own| own.bulk_ess.min(own.tail_ess) < least),
        ),
        ("some draws have no finite value for".to_owned(), posterior.elements_where(|own| own.mean.is_nan())),
    ];
    all.extend(notes.into_iter().filter_map(|(words, names)| Some(format!("{words} {}", names?))));
    all
}

impl Posterior {
    /// Each element's name, summary and draws. A parameter that is also a derived quantity comes once.
    pub fn elements(&self) -> impl Iterator<Item = (String, &Summary, &[f64])> {
        let mut seen = std::collections::HashSet::new();
        let all = self.variables.iter().flat_map(|own| {
            (0..own.draws.len())
                .map(move |i| (own.layout.element_name(&own.name, i), &own.summaries[i], &own.draws[i][..]))
        });
        all.filter(move |own| seen.insert(own.0.clone()))
    }

    fn elements_where(&self, test: impl Fn(&Summary) -> bool) -> Option<String> {
        let names: Vec<String> = self.elements().filter(|own| test(own.1)).map(|own| own.0).collect();
        (!names.is_empty()).then(|| notes::few(names.iter().cloned(), names.len()))
    }

    /// The fixed and random parameters of one draw, counted through all the chains, for `Compiled::point`.
    pub fn values(&self, draw: usize) -> super::Values {
        let sampled =
            self.variables.iter().filter(|own| matches!(own.kind, VariableKind::Fixed | VariableKind::Random));
        let value = |own: &Variable| {
            (
                own.name.clone(),
                Some(own.layout.clone()),
                own.draws.iter().filter_map(|all| all.get(draw).copied()).collect(),
            )
        };
        super::Values(sampled.map(value).collect())
    }
}

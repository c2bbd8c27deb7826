//! Projections of a fitted stock. Every scenario has the same draws of parameters and of recruitment.

mod checks;
mod futures;
mod recruits;

use rayon::prelude::*;
use serde::{Deserialize, Serialize};

use self::futures::Futures;
use super::batch::{Batch, Stop, failure};
use super::sample::Posterior;
use super::{Compiled, Fit};
use crate::diagnostic::{Code, Diagnostic};
use crate::infer::{Point, Search};
use crate::model::plan::{Control, Plan, Recruits};
use crate::model::{Horizon, Layout, Spec, Variant};

/// The probabilities of the quantiles in a `Band`.
pub const QUANTILES: [f64; 5] = [0.025, 0.25, 0.5, 0.75, 0.975];

pub struct Settings {
    /// What the scenarios share.
    pub plan: Plan,
    pub scenarios: Vec<(Control, String)>,
    /// With which the target is to be met.
    pub probability: f64,
    /// None unless it was asked for.
    pub recruitment: Option<Recruitment>,
    /// Replaces the spread of past recruitment, on the log scale.
    pub sigma: Option<f64>,
    pub uncertainty: Uncertainty,
    /// Given with `Uncertainty::Posterior`.
    pub posterior: Option<Posterior>,
    pub draws: usize,
    pub seed: u64,
}

impl Settings {
    fn asks_for_draws(&self) -> bool {
        self.sigma.is_some()
            || self.plan.recruit_steps.is_some()
            || matches!(self.recruitment, Some(Recruitment::Lognormal | Recruitment::Resample))
    }

    /// Whether this recruitment is drawn like that of the past. One with random effects has a law of its own.
    fn draws(&self, recruits: &Recruits) -> bool {
        self.recruitment != Some(Recruitment::Written) && (self.asks_for_draws() || !recruits.has_effects)
    }
}

#[derive(Clone, Copy, Debug, PartialEq, Serialize, Deserialize)]
#[serde(rename_all = "snake_case")]
pub enum Recruitment {
    Lognormal,
    Resample,
    /// By the spec's own formula, and its random effects.
    Written,
}

#[derive(Clone, Copy, Debug, PartialEq, Serialize, Deserialize)]
#[serde(rename_all = "snake_case")]
pub enum Uncertainty {
    Covariance,
    Posterior,
    None,
}

#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
pub struct Projection {
    pub fit: Fit,
    /// The first and the last step that the plan governs, on the axis `fit.structure.time`.
    pub steps: [f64; 2],
    pub assumed: Vec<String>,
    pub uncertainty: Uncertainty,
    /// None if there is no recruitment that could be drawn.
    pub recruitment: Option<Recruitment>,
    /// The random effects that are drawn from their priors in the added steps.
    pub effects: Vec<String>,
    pub draws: usize,
    /// With which the target is to be met.
    pub probability: f64,
    pub scenarios: Vec<Scenario>,
    pub warnings: Vec<String>,
    /// A scenario failed, no amount of fishing meets its target, or the posterior had not converged.
    pub failed: bool,
}

#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
pub struct Scenario {
    /// Such as `catch 5000`.
    pub name: String,
    /// The greatest value of `solved` that meets the target.
    pub solved: Option<f64>,
    /// The log-scale standard deviation of each recruitment that is drawn, as a mean over the draws.
    pub sigma: Vec<f64>,
    /// The derived quantities, and each process's landings, rate and recruits. Series cover the past too.
    pub quantities: Vec<Band>,
    pub limits: Vec<Risk>,
    pub target: Option<Risk>,
    pub warnings: Vec<String>,
    pub failed: bool,
}

/// A quantity over all the draws, cell by cell.
#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
pub struct Band {
    pub name: String,
    pub layout: Layout,
    pub mean: Vec<f64>,
    pub quantiles: Vec<[f64; 5]>,
}

#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
pub struct Risk {
    /// As it was given.
    pub test: String,
    pub layout: Layout,
    pub probability: Vec<f64>,
    /// That a limit is passed in any planned step, or that a target is met in all of them.
    pub overall: f64,
    /// For `name < formula` and the like: the name, and the formula's median if it is one number.
    pub threshold: Option<(String, f64)>,
}

fn cites_solved(formula: &str) -> bool {
    formula.split(|c: char| !c.is_alphanumeric() && c != '_').any(|word| word == "solved")
}

fn refusal(message: impl Into<String>) -> Diagnostic {
    Diagnostic::unplaced(Code::BadValue, message)
}

/// The spec compiles as it stands, so a clash of axes in it comes of an assumption.
fn blame_assumptions(mut found: Vec<Diagnostic>, plan: &Plan) -> Vec<Diagnostic> {
    let is_in_spec = |own: &Diagnostic| {
        own.message.ends_with("no axis")
            || own.labels.first().is_some_and(|label| !label.0.source.name.starts_with("--"))
    };
    for own in found.iter_mut().filter(|own| own.code == Code::Axes && is_in_spec(own) && !plan.assumed.is_empty()) {
        own.help = Some(
            "what `--assume` names varies in time, which it cannot here; assume the key of a process that uses it"
                .to_owned(),
        );
    }
    found
}

pub fn project(spec: &Spec, variant: &Variant, settings: &Settings, batch: &Batch) -> Result<Projection, Stop> {
    let base = Compiled::new(spec, variant)?;
    let compile = |plan: Plan| Compiled::new(spec, &Variant { horizon: Horizon::Projected(plan), ..variant.clone() });
    let solves = settings.plan.assumed.iter().any(|own| cites_solved(own));
    let fishing: Vec<Option<(Control, String)>> = match &settings.scenarios[..] {
        [] if settings.plan.target.is_some() && !solves => vec![Some((Control::Catch, "solved".to_owned()))],
        [] => vec![None],
        given => given.iter().cloned().map(Some).collect(),
    };
    let models = fishing.iter().map(|fishing| compile(Plan { fishing: fishing.clone(), ..settings.plan.clone() }));
    let models = models.collect::<Result<Vec<_>, _>>().map_err(|found| blame_assumptions(found, &settings.plan))?;
    let future = models[0].model.future.as_ref().expect("it was compiled for a projection");
    if future.first >= future.steps.len() {
        return Err(refusal("there is no step to project: give `--steps`, or `--from` a step of the spec").into());
    }
    if settings.asks_for_draws() && future.recruits.is_empty() {
        let mistake = refusal("no recruitment is drawn here, so the flags for it would do nothing");
        return Err(mistake.help("it is drawn in added steps, for a `recruitment` process that has no `arrival` and is not a formula of the stock").into());
    }
    if settings.sigma.is_some() && settings.recruitment.is_some_and(|own| own != Recruitment::Lognormal) {
        return Err(refusal("`--recruit-sigma` is for lognormal recruitment").into());
    }
    let (fit, points, dropped) = batch.once("fit", || fitted(&base, settings))?;
    let points: Vec<Point> = points.into_iter().map(|(fixed, random)| Point { fixed, random }).collect();
    let plain = compile(Plan { steps: settings.plan.steps, ..Plan::default() })?;
    checks::past_is_kept(&plain, &base, &fit)?;
    if !settings.plan.assumed.is_empty() {
        checks::past_is_not_assumed([&models[0], &plain], &base, &fit)?;
        // An assumption may happen to be the last value, so a slightly different one is tried too.
        let nudged = |own: &String| own.split_once('=').map(|(name, formula)| format!("{name}=0.99*({formula})"));
        let assumed = settings.plan.assumed.iter().filter_map(nudged).collect();
        let nudged = compile(Plan { assumed, fishing: fishing[0].clone(), ..settings.plan.clone() }).ok();
        for assuming in [&models[0]].into_iter().chain(&nudged) {
            checks::recruits_are_not_assumed([assuming, &plain], &base, &fit, settings)?;
        }
    }
    let name = |k: usize| match &fishing[k] {
        Some((control, formula)) => format!("{} {formula}", &control.flag()[2..]),
        None => "status quo".to_owned(),
    };
    let outcomes = batch.shared("scenarios", models.len(), |k| {
        let futures = Futures::new(&models[k], &base, &points, settings).map_err(|mistake| failure(vec![*mistake]))?;
        Ok(futures.scenario(name(k), solves || fishing[k].as_ref().is_some_and(|own| cites_solved(&own.1))))
    })?;

    let mut warnings = fit.warnings.clone();
    warnings.extend(
        models[0].model.warnings.iter().map(|own| own.message.clone()).filter(|own| !fit.warnings.contains(own)),
    );
    let sampling =
        settings.posterior.iter().flat_map(|posterior| &posterior.warnings).filter(|own| !fit.warnings.contains(own));
    warnings.extend(sampling.map(|warning| format!("in the posterior, {warning}")));
    let is_drawn = future.recruits.iter().any(|own| settings.draws(own));
    let effects = models[0].model.random.iter().filter(|own| own.generator.is_some());
    let effects: Vec<String> = effects.map(|own| own.name.trim_matches(['(', ')']).to_owned()).collect();
    let has_effects =
        future.recruits.iter().any(|own| own.has_effects) || (future.recruits.is_empty() && !effects.is_empty());
    let recruits_later = settings.plan.steps > 0 || future.recruits_in_plan;
    if !is_drawn && !has_effects && recruits_later {
        warnings.push("no recruitment is drawn, so the intervals and risks leave out its variation".to_owned());
    }
    if dropped > 0 {
        warnings.push(format!("left out, since their parameters cannot give the past: {dropped} of the draws"));
    }
    let (mut scenarios, mut failed) = (Vec::new(), settings.posterior.as_ref().is_some_and(|own| !own.converged));
    for (k, outcome) in outcomes.into_iter().enumerate() {
        failed |= outcome.as_ref().map_or(true, |scenario| scenario.failed);
        let problems = outcome.as_ref().map_or_else(|problem| vec![problem.clone()], |own| own.warnings.clone());
        warnings.extend(problems.into_iter().map(|problem| format!("{}: {problem}", name(k))));
        scenarios.extend(outcome);
    }
    Ok(Projection {
        fit,
        steps: [future.steps[future.first], future.steps[future.steps.len() - 1]],
        assumed: settings.plan.assumed.clone(),
        uncertainty: settings.uncertainty,
        recruitment: match is_drawn {
            true => settings.recruitment.or(Some(Recruitment::Lognormal)),
            false => (!future.recruits.is_empty()).then_some(Recruitment::Written),
        },
        effects,
        draws: points.len(),
        probability: settings.probability,
        scenarios,
        warnings,
        failed,
    })
}

/// Draws spread evenly through the chains.
fn sampled(base: &Compiled, fit: &Fit, posterior: &Posterior, count: usize) -> Result<Vec<Point>, String> {
    let there = base.run(&base.carried(&posterior.fit)).map_or(f64::NAN, |run| run.objective);
    if posterior.fit.structure.checksums != fit.structure.checksums {
        return Err("its data differ".to_owned());
    } else if there.is_nan() || (there - posterior.fit.objective).abs() > 1e-4 {
        return Err("its objective differs".to_owned());
    }
    let point = |k: usize| {
        let (point, notes) = base.point(&posterior.values(k * posterior.chains * posterior.draws / count))?;
        notes.into_iter().next().map_or(Ok(point), Err)
    };
    (0..count).map(point).collect()
}

type Draws = Vec<(Vec<f64>, Vec<f64>)>;

/// The fit, the draws of its fixed and random parameters, and how many more had no finite objective.
fn fitted(base: &Compiled, settings: &Settings) -> Result<(Fit, Draws, usize), Vec<Diagnostic>> {
    let (fit, optimum) = base.fit(&Search { seed: settings.seed, ..Search::default() })?;
    let count = settings.draws;
    let points = match (&settings.posterior, settings.uncertainty) {
        (Some(posterior), _) => sampled(base, &fit, posterior, count).map_err(|problem| {
            let mistake =
                Diagnostic::unplaced(Code::SavedFit, format!("the posterior is not of this model: {problem}"));
            vec![mistake.help("run `sqm sample` with the same spec, data and hypotheses")]
        })?,
        (None, Uncertainty::Covariance) => base.fitter.draw_near(&optimum, count, settings.seed),
        (None, _) => vec![optimum.at.point.clone(); count],
    };
    let possible = points.par_chunks(64).flat_map_iter(|points| base.fitter.values(points));
    let draws: Draws =
        possible.filter(|own| own.objective.is_finite()).map(|own| (own.point.fixed, own.point.random)).collect();
    if draws.is_empty() {
        let mistake = refusal("no parameters can be drawn from this fit");
        return Err(vec![mistake.help("see what `sqm fit` says of it, or project with `--uncertainty none`")]);
    }
    let dropped = count - draws.len();
    Ok((fit, draws, dropped))
}

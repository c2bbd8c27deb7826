//! Forward selection: each round fits every candidate from the current optimum, and keeps the best.

use super::models::{Field, extended};
use super::ranking::{Basis, is_least_squares};
use super::results::{Candidate, Ending, Round, Rule, Score, Selection};
use crate::diagnostic::{Code, Diagnostic};
use crate::infer::Search;
use crate::model::{Spec, Variant};
use crate::study::batch::{Batch, Outcome, Stop, failure};
use crate::study::fit::Seconds;
use crate::study::{Compiled, Fit};

#[derive(Clone, Debug, Default)]
pub struct Selecting {
    /// Families, groups and hypotheses to choose among, in place of all the families.
    pub among: Vec<String>,
    /// If none is given: percent for a model that is fitted by least squares alone, and otherwise AIC.
    pub rule: Option<Rule>,
    /// If none is given: 1 percent, or any fall in AIC.
    pub threshold: Option<f64>,
    /// The most hypotheses to add.
    pub steps: Option<usize>,
    /// As in `Search`, for each fit.
    pub starts: Option<usize>,
    pub seed: u64,
}

pub fn select(spec: &Spec, given: &Variant, settings: &Selecting, batch: &Batch) -> Result<Selection, Stop> {
    let field = Field::new(spec, given, &settings.among)?;
    let compiled = Compiled::new(spec, given)?;
    if field.candidates(given).is_empty() {
        let mistake = Diagnostic::unplaced(Code::Study, "there is no hypothesis left to add to this model");
        return Err(mistake.help("candidates are hypotheses, or families of them written with `each`").into());
    }
    let search = Search { starts: settings.starts, seed: settings.seed, ..Search::default() };
    let fit = batch.once("first model", || Ok(compiled.fit(&search)?.0))?;
    drop(compiled);
    let mut selection = begin(fit, settings)?;
    selection.warnings.extend(Basis::of(spec, &selection.fit).caution());
    let mut current = given.clone();
    selection.ending = loop {
        let (names, number) = (field.candidates(&current), selection.rounds.len() + 1);
        if names.is_empty() {
            break Ending::NoCandidates;
        } else if settings.steps.is_some_and(|steps| number > steps) {
            break Ending::StepLimit;
        } else if selection.rule == Rule::Percent && selection.fit.objective <= 0.0 {
            break Ending::NotPositive;
        }
        let (from, basis) = (&selection.fit, Basis::of(spec, &selection.fit));
        let trial = |k: usize| {
            let quick = Search { skip_errors: true, ..search.clone() };
            let fit = fit_from(spec, &extended(&current, [&names[k]]), from, &quick).map_err(failure)?;
            Ok((Score::of(&fit), Basis::of(spec, &fit).objection(&basis)))
        };
        let trials = batch.shared(&format!("round {number}"), names.len(), trial)?;
        let round = judge(&selection, names, trials);
        let best = round.taken.then(|| round.candidates[0].hypothesis.clone());
        selection.rounds.push(round);
        let Some(best) = best else { break Ending::BelowThreshold };
        current.hypotheses.push(best);
        selection.fit = batch.once(&format!("step {number}"), || fit_from(spec, &current, &selection.fit, &search))?;
    };
    selection.fit.seconds = Seconds::default();
    Ok(selection)
}

/// Settles the rule, which may depend on the first model's fit.
fn begin(fit: Fit, settings: &Selecting) -> Result<Selection, Vec<Diagnostic>> {
    let only_squares = !fit.observations.is_empty() && fit.observations.iter().all(is_least_squares);
    let rule = settings.rule.unwrap_or(if only_squares { Rule::Percent } else { Rule::Aic });
    if rule == Rule::Percent && fit.objective <= 0.0 {
        let message = format!(
            "a gain in percent needs a positive objective, such as least squares, but this one is {:.4}",
            fit.objective
        );
        return Err(vec![Diagnostic::unplaced(Code::Study, message).help("use `--rule aic`")]);
    }
    let doubt = match rule {
        Rule::Percent if !only_squares => Some(
            "a gain in percent suits only a positive objective such as least squares; \
             the size of a log-likelihood depends on its constants and the units of the data, so prefer `--rule aic`",
        ),
        Rule::Aic if fit.observations.iter().any(is_least_squares) => {
            Some("least squares is not a likelihood, so differences in AIC depend on its weights")
        }
        _ => None,
    };
    Ok(Selection {
        rule,
        threshold: settings.threshold.unwrap_or(if rule == Rule::Percent { 1.0 } else { 0.0 }),
        start: Score::of(&fit),
        start_hypotheses: fit.hypotheses.clone(),
        rounds: Vec::new(),
        ending: Ending::BelowThreshold,
        warnings: doubt.into_iter().map(str::to_owned).collect(),
        fit,
    })
}

/// From the optimum of a simpler model, or from the spec's start values if that does not converge.
fn fit_from(spec: &Spec, variant: &Variant, simpler: &Fit, search: &Search) -> Result<Fit, Vec<Diagnostic>> {
    let compiled = Compiled::new(spec, variant)?;
    let carried = compiled.fit(&Search { from: Some(compiled.carried(simpler)), ..search.clone() }).map(|own| own.0);
    if carried.as_ref().is_ok_and(Fit::converged) {
        return carried;
    }
    let fresh = compiled.fit(search).map(|own| own.0);
    if carried.is_err() || fresh.as_ref().is_ok_and(Fit::converged) { fresh } else { carried }
}

fn judge(selection: &Selection, names: Vec<String>, trials: Vec<Outcome<(Score, Option<String>)>>) -> Round {
    let current = Score::of(&selection.fit);
    let gain = |score: &Score| match selection.rule {
        Rule::Percent => 100.0 * (current.objective - score.objective) / current.objective,
        Rule::Aic => current.aic - score.aic,
    };
    let candidate = |(hypothesis, trial): (String, Outcome<(Score, Option<String>)>)| {
        let (score, apart) = trial.map_or_else(|why| (Err(why), None), |(score, apart)| (Ok(score), apart));
        let gain = score.as_ref().ok().filter(|score| score.converged && apart.is_none()).map(gain);
        Candidate { hypothesis, score, gain, apart }
    };
    let mut candidates: Vec<Candidate> = names.into_iter().zip(trials).map(candidate).collect();
    let merit = |own: &Candidate| own.gain.unwrap_or(f64::NEG_INFINITY);
    candidates.sort_by(|a, b| merit(b).total_cmp(&merit(a)));
    // A candidate that changes nothing may still gain by rounding.
    Round { taken: merit(&candidates[0]) > selection.threshold.max(1e-6), candidates }
}

//! Sample sizes for compositions by method TA1.8 of Francis (2011), Can. J. Fish. Aquat. Sci. 68: 1124-1138.
//!
//! Each round divides an observation's sample sizes by the variance of its standardised residuals of mean age or length.

use super::{Reweighting, Round, blocks_of, first_fit, rounded};
use crate::diagnostic::{Code, Diagnostic, Span};
use crate::infer::Search;
use crate::model::{Block, Observation, Spec, Variant};
use crate::study::batch::{Batch, Stop, failure};
use crate::study::{Compiled, Fit};
use crate::syntax::{self, Expr};

/// With fewer compositions than this, the variance is little more than a guess.
const FEW: usize = 5;
/// Weights are rounded before each fit, so that the hypothesis is short and still gives the very same model.
const DIGITS: usize = 5;

pub struct Settings {
    /// If there are none, all that can be reweighted.
    pub observations: Vec<String>,
    /// The weights are stable when each variance is within this of 1.
    pub tolerance: f64,
    pub rounds: usize,
}

/// A path and its new value.
type Edit = (String, String);

pub fn reweight(
    spec: &Spec,
    variant: &Variant,
    search: &Search,
    settings: &Settings,
    batch: &Batch,
) -> Result<Reweighting, Stop> {
    let (compiled, blocks) = (Compiled::new(spec, variant)?, blocks_of(spec, variant));
    let (chosen, mut warnings) = choose(&compiled.model.observations, &blocks, &settings.observations)?;
    let edits =
        |weights: &[f64]| chosen.iter().zip(weights).flat_map(|(own, &w)| scaled(own.0, own.1, w)).collect::<Vec<_>>();
    let weighted = |weights: &[f64]| {
        let sets = edits(weights).into_iter().map(|(path, value)| format!("{path}={value}"));
        Compiled::new(spec, &Variant { sets: variant.sets.iter().cloned().chain(sets).collect(), ..variant.clone() })
    };
    let ones = vec![1.0; chosen.len()];
    weighted(&ones)?;
    let observations: Vec<String> = chosen.iter().map(|own| own.0.name.clone()).collect();
    let round = |fit: &Fit, weights: Vec<f64>| {
        let variance = |name: &String| fit.observations.iter().find(|own| own.name == *name)?.francis_variance;
        let variances = observations.iter().map(|name| variance(name).unwrap_or(f64::NAN)).collect();
        Round { objective: fit.objective, converged: fit.converged(), weights, variances }
    };
    let is_stable = |round: &Round| round.variances.iter().all(|v| (v - 1.0).abs() <= settings.tolerance);

    let mut fit = first_fit(&compiled, search, "round 0", batch)?;
    let (before, mut last, mut rounds) = (fit.derived.clone(), round(&fit, ones), Vec::new());
    while !is_stable(&last) && rounds.len() < settings.rounds {
        let weights: Vec<f64> = last.weights.iter().zip(&last.variances).map(|(w, v)| rounded(w / v, DIGITS)).collect();
        if let Some(k) = weights.iter().position(|&w| !(1e-8..1e8).contains(&w)) {
            let name = &observations[k];
            warnings
                .push(format!("the weight of `{name}` runs off: the model can fit its means exactly, or not at all"));
            break;
        }
        let stage = format!("round {}", rounds.len() + 1);
        let refit = |_| {
            let own = weighted(&weights).map_err(failure)?;
            own.fit(&Search { from: Some(own.carried(&fit)), ..search.clone() }).map(|found| found.0).map_err(failure)
        };
        match batch.whole(&stage, 1, refit)?.remove(0) {
            Ok(found) => fit = found,
            Err(why) => {
                warnings.push(format!("{stage} failed: {why}"));
                break;
            }
        }
        rounds.push(std::mem::replace(&mut last, round(&fit, weights)));
    }
    let (stable, hypothesis) = (is_stable(&last), hypothesis(spec, variant, &edits(&last.weights)));
    warnings.extend((!stable).then(|| format!("the weights are not stable after round {}", rounds.len())));
    warnings.extend(fit.warnings.iter().cloned());
    rounds.push(last);
    Ok(Reweighting { fit, before, observations, rounds, stable, hypothesis, warnings })
}

/// Why the method does not suit an observation.
fn unsuited(own: &Observation) -> Option<&'static str> {
    match (&own.composition, own.family) {
        (None, _) => Some("it is not a composition"),
        (_, "dirichlet_multinomial") => Some("its `theta` sets its effective sample size"),
        (Some(own), "multinomial" | "robust_multinomial") if own.totals.len() < 2 => {
            Some("it has only one composition")
        }
        (Some(own), "multinomial" | "robust_multinomial") => {
            own.francis_variance.is_none().then_some("its classes are labels, so they have no mean")
        }
        _ => Some("its likelihood has no sample size"),
    }
}

type Chosen<'a> = Vec<(&'a Observation, &'a Expr)>;

/// The observations to reweight, each with its likelihood; and warnings.
fn choose<'a>(
    all: &'a [Observation],
    blocks: &'a [Block],
    named: &[String],
) -> Result<(Chosen<'a>, Vec<String>), Diagnostic> {
    for name in named {
        let Some(own) = all.iter().find(|own| own.name == *name) else {
            let message = format!("no observation is called `{name}`");
            let mistake = Diagnostic::error(Code::UnknownName, &Span::whole("--observation", name), message);
            return Err(mistake.suggest(name, all.iter().map(|own| &own.name)));
        };
        if let Some(why) = unsuited(own) {
            return Err(Diagnostic::error(Code::Study, &own.span, format!("`{name}` cannot be reweighted: {why}")));
        }
    }
    let (mut chosen, mut warnings) = (Vec::new(), Vec::new());
    for own in all.iter().filter(|own| named.is_empty() || named.contains(&own.name)) {
        let block = blocks.iter().find(|block| block.kind.name == "observation" && block.name() == own.name);
        let (Some(block), Some(composition), name) = (block, &own.composition, &own.name) else { continue };
        if let Some(why) = unsuited(own) {
            warnings.push(format!("`{name}` is left as it is: {why}"));
            continue;
        }
        let count = composition.totals.len();
        warnings.extend((count < FEW).then(|| format!("the weight of `{name}` rests on only {count} compositions")));
        warnings.extend(
            block
                .get("weight")
                .map(|_| format!("the `weight` of `{name}` still applies, on top of its new sample sizes")),
        );
        chosen.extend(block.get("likelihood").map(|likelihood| (own, likelihood)));
    }
    if chosen.is_empty() {
        let needs =
            "it takes a `multinomial` or `robust_multinomial` with several compositions of ages or lengths".to_owned();
        let help = warnings.into_iter().chain([needs]).collect::<Vec<_>>().join("\n");
        return Err(Diagnostic::unplaced(Code::Study, "the model has no composition that can be reweighted").help(help));
    }
    Ok((chosen, warnings))
}

/// The edits that multiply an observation's effective sample sizes by `weight`. Process error is a second sample size.
fn scaled(own: &Observation, likelihood: &Expr, weight: f64) -> Vec<Edit> {
    let arguments = likelihood.call().map_or(&[][..], |call| call.1);
    let named = |name: &str| arguments.iter().find(|own| own.name.as_ref().is_some_and(|own| own.keyword() == name));
    let times = |value: &Expr| match value.kind {
        syntax::Kind::Binary(..) | syntax::Kind::Not(_) => format!("{weight} * ({})", value.span.text()),
        _ => format!("{weight} * {}", value.span.text()),
    };
    let path = |key: &str| format!("{}.{key}", own.name);
    let mut edits = match named("n").or(arguments.first().filter(|first| first.name.is_none())) {
        Some(n) => vec![(path("n"), times(&n.value))],
        None => {
            let over = named("over").map_or(Vec::new(), |over| over.value.members());
            let over = match over.iter().map(|axis| axis.1.span.text()).collect::<Vec<_>>()[..] {
                [only] => only.to_owned(),
                ref several => format!("({})", several.join(", ")),
            };
            let counts = format!("{weight} * sum({}, over = {over})", path("observed"));
            vec![(path("n"), counts), (path("rescale"), "true".to_owned())]
        }
    };
    edits.extend(named("process_error").map(|added| (path("process_error"), times(&added.value))));
    edits
}

/// A block that gives the reweighted model by itself, with the variant's own hypotheses and edits.
fn hypothesis(spec: &Spec, variant: &Variant, edits: &[Edit]) -> String {
    let names = ["francis".to_owned()].into_iter().chain((2..).map(|k| format!("francis_{k}")));
    let name = { names }.find(|name| spec.hypothesis(name).is_none()).unwrap_or_default();
    let mut lines = vec![format!("@hypothesis {name}")];
    let width = if variant.hypotheses.is_empty() { "set" } else { "extends" }.len();
    lines.extend((!variant.hypotheses.is_empty()).then(|| format!("extends  {}", variant.hypotheses.join(", "))));
    let given = variant.sets.iter().filter_map(|set| {
        let whole = Span::whole("--set", syntax::normalise(set.trim()));
        let value = syntax::edit(&whole).ok()?.value?;
        Some((whole.text()[..value.start].trim_end_matches([' ', '=']).to_owned(), value.text().to_owned()))
    });
    let all: Vec<Edit> = given.chain(edits.iter().cloned()).collect();
    let is_last = |k: usize| all[k + 1..].iter().all(|later| later.0 != all[k].0);
    let longest = all.iter().map(|edit| edit.0.chars().count()).max().unwrap_or(0);
    lines.extend(
        (0..all.len())
            .filter(|&k| is_last(k))
            .map(|k| format!("{:width$}  {:longest$}  {}", "set", all[k].0, all[k].1)),
    );
    lines.join("\n") + "\n"
}

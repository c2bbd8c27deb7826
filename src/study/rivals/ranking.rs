//! Whether two fits can be ranked, and the ranks of those that can.

use std::cmp::Reverse;

use super::results::{Rival, Standing};
use crate::diagnostic::listed;
use crate::model::{ComponentKind, Fingerprint, Spec};
use crate::study::Fit;
use crate::study::fit::{Component, Observation};
use crate::syntax::{Expr, Kind};

/// A penalty that adds less than this to the objective is a constraint that does not bind.
const IDLE: f64 = 1e-3;

/// What a fit's objective is made of.
pub struct Basis {
    observations: Vec<(String, Fingerprint)>,
    terms: Vec<Term>,
}

/// A penalty, or the prior of a fixed parameter. Random effects are integrated out, so their priors are part of the
/// likelihood, and may differ.
struct Term {
    name: String,
    kind: ComponentKind,
    form: String,
    is_idle: bool,
}

/// A line of the spec, once the hypotheses have edited it.
struct Key<'a> {
    block: &'a str,
    name: &'a str,
    value: &'a Expr,
    is_definition: bool,
}

impl Term {
    fn of(component: &Component, fit: &Fit, keys: &[Key]) -> Option<Term> {
        let written =
            |label: &str, key: &str| keys.iter().find(|own| (own.block, own.name) == (label, key)).map(|own| own.value);
        let weight = |label: &str, key: &str| match written(label, key) {
            Some(Expr { kind: Kind::Number(number), .. }) => number.to_string(),
            Some(formula) => spelt_out(formula.span.text(), keys),
            None => "1".to_owned(),
        };
        let Component { name, kind, value, constant } = component;
        let form = match (kind, name.strip_suffix(".penalty")) {
            (ComponentKind::Penalty, Some(process)) => weight(process, "penalty"),
            (ComponentKind::Penalty, None) => {
                let formula = written(name, "value").map_or("", |formula| formula.span.text());
                format!("{} * {}", weight(name, "weight"), formula.replace(char::is_whitespace, ""))
            }
            (ComponentKind::Prior, _) => {
                let owner = fit.parameters.iter().find(|own| name.strip_suffix(".prior") == Some(&own.values.name));
                let prior = owner.and_then(|own| own.prior.as_deref()).unwrap_or_default();
                let count = owner.map_or(0, |own| own.values.estimate.len());
                format!("{count} of {}, {constant:.9e}", spelt_out(prior, keys))
            }
            _ => return None,
        };
        Some(Term {
            name: name.clone(),
            kind: *kind,
            form,
            is_idle: *kind == ComponentKind::Penalty && value.abs() < IDLE,
        })
    }
}

/// A weight or a prior without its spaces, and with each named number in place of its name.
fn spelt_out(text: &str, keys: &[Key]) -> String {
    let plain =
        |word: &str| match keys.iter().find(|key| key.is_definition && key.name == word).map(|key| &key.value.kind) {
            Some(Kind::Number(number)) => number.to_string(),
            _ => word.parse::<f64>().map_or_else(|_| word.to_owned(), |number| number.to_string()),
        };
    let is_mark = |c: char| !(c.is_alphanumeric() || matches!(c, '_' | '.'));
    let parts = text.split_inclusive(is_mark).map(|part| part.split_at(part.trim_end_matches(is_mark).len()));
    parts.map(|(word, mark)| plain(word) + mark.trim()).collect()
}

impl Basis {
    pub fn of(spec: &Spec, fit: &Fit) -> Basis {
        let blocks = spec.edited(&fit.hypotheses, &fit.sets, &mut Vec::new());
        let keys = blocks.iter().filter(|block| block.enabled()).flat_map(|block| {
            let is_definition = block.kind.open;
            block.keys.iter().map(move |key| Key {
                block: block.name(),
                name: &key.name.text,
                value: &key.value,
                is_definition,
            })
        });
        let keys: Vec<Key> = keys.collect();
        Basis {
            observations: fit.observations.iter().map(|own| (own.name.clone(), own.fingerprint.clone())).collect(),
            terms: fit.components.iter().filter_map(|own| Term::of(own, fit, &keys)).collect(),
        }
    }

    /// Why the two objectives cannot be compared, if they cannot.
    pub fn objection(&self, other: &Basis) -> Option<String> {
        // Observations are paired by their values, since a hypothesis may fit the same data in another block.
        let mut unpaired: Vec<&(String, Fingerprint)> = other.observations.iter().collect();
        let (mut data, mut likelihoods) = (Vec::new(), Vec::new());
        for (name, own) in &self.observations {
            let same_values = (0..unpaired.len()).filter(|&k| unpaired[k].1.observed == own.observed);
            match same_values.min_by_key(|&k| unpaired[k].0 != *name).map(|k| &unpaired.remove(k).1) {
                None => data.push(name),
                Some(pair)
                    if pair.likelihood == own.likelihood || own.measure.is_some() && pair.measure == own.measure => {}
                Some(_) => likelihoods.push(name),
            }
        }
        data.extend(unpaired.iter().map(|own| &own.0));
        let terms = |kind: ComponentKind| -> Vec<&String> {
            let lacking = |own: &&Term, other: &Basis| {
                own.kind == kind
                    && !own.is_idle
                    && !other.terms.iter().any(|term| term.name == own.name && term.form == own.form)
            };
            let own = self.terms.iter().filter(|own| lacking(own, other));
            own.chain(other.terms.iter().filter(|own| lacking(own, self))).map(|own| &own.name).collect()
        };
        let reasons = [
            ("the observed values differ in", data),
            ("the likelihoods or weights differ, and are not normalised alike, in", likelihoods),
            ("the priors differ in", terms(ComponentKind::Prior)),
            ("the penalties differ in", terms(ComponentKind::Penalty)),
        ];
        let (words, mut names) = reasons.into_iter().find(|reason| !reason.1.is_empty())?;
        names.sort();
        names.dedup();
        Some(format!("{words} {}", listed(names)))
    }
}

/// Whether an observation is fitted by least squares, which is not a likelihood.
pub fn is_least_squares(observation: &Observation) -> bool {
    observation.likelihood.to_lowercase().starts_with("least_squares")
}

/// Divides the converged fits into sets that are comparable, ranks each set, and puts the models in that order.
pub fn rank(spec: &Spec, models: &mut [Rival]) {
    let converged =
        |own: &Rival| own.fit.as_ref().ok().filter(|fit| fit.converged()).map(|fit| (Basis::of(spec, fit), fit.aic()));
    let fits: Vec<(usize, Basis, f64)> =
        models.iter().enumerate().filter_map(|(k, own)| converged(own).map(|(basis, aic)| (k, basis, aic))).collect();
    let mut sets: Vec<Vec<&(usize, Basis, f64)>> = Vec::new();
    for own in &fits {
        match sets.iter_mut().find(|set| set.iter().all(|other| own.1.objection(&other.1).is_none())) {
            Some(set) => set.push(own),
            None => sets.push(vec![own]),
        }
    }
    sets.sort_by_key(|set| Reverse(set.len()));
    sets.iter_mut().for_each(|set| set.sort_by(|a, b| a.2.total_cmp(&b.2)));
    for own in models.iter_mut() {
        own.apart = match &own.fit {
            Ok(fit) => (!fit.converged()).then(|| "it did not converge".to_owned()),
            Err(_) => Some("its fit failed".to_owned()),
        };
    }
    for (s, set) in sets.iter().enumerate() {
        for (place, (k, basis, aic)) in set.iter().enumerate() {
            let standing = Standing { set: s + 1, rank: place + 1, delta_aic: aic - set[0].2 };
            models[*k].standing = (s == 0 || set.len() > 1).then_some(standing);
            let against = |other: &&(usize, Basis, f64)| {
                Some(format!("not comparable with {}, since {}", models[other.0].name(), basis.objection(&other.1)?))
            };
            models[*k].apart = sets[0].iter().find_map(against);
        }
    }
    models
        .sort_by_key(|own| own.standing.map_or((usize::MAX, usize::from(own.fit.is_err())), |own| (own.set, own.rank)));
}

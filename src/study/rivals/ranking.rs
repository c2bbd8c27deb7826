//! Whether two fits can be ranked, and the ranks of those that can.

use std::cmp::Reverse;

use super::results::{Rival, Standing};
use super::terms::{Term, terms};
use crate::diagnostic::listed;
use crate::model::{ComponentKind, Fingerprint, Spec};
use crate::study::Fit;
use crate::study::fit::Observation;

/// What a fit's objective is made of.
pub struct Basis {
    observations: Vec<(String, Fingerprint)>,
    terms: Vec<Term>,
}

impl Basis {
    pub fn of(spec: &Spec, fit: &Fit) -> Basis {
        let observations = fit.observations.iter().map(|own| (own.name.clone(), own.fingerprint.clone())).collect();
        Basis { observations, terms: terms(spec, fit) }
    }

    /// What to bear in mind when it is ranked against a model with the same random effects.
    pub fn caution(&self) -> Option<String> {
        let flat = self.terms.iter().filter(|own| own.kind == ComponentKind::RandomEffects);
        let names: Vec<&String> = flat.map(|own| &own.name).collect();
        let words = "the start of a random walk, or a random cell with no prior, makes the objective depend on units; \
                     trust a ranking only if every model has the same units for";
        (!names.is_empty()).then(|| format!("{words} {}", listed(names)))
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
                own.kind == kind && !own.is_idle && !other.terms.iter().any(|term| term.is_same(own))
            };
            let own = self.terms.iter().filter(|own| lacking(own, other));
            own.chain(other.terms.iter().filter(|own| lacking(own, self))).map(|own| &own.name).collect()
        };
        let reasons = [
            ("the observed values differ in", data),
            ("the likelihoods or weights differ, and are not normalised alike, in", likelihoods),
            ("the priors differ in", terms(ComponentKind::Prior)),
            ("the penalties differ in", terms(ComponentKind::Penalty)),
            ("the random cells that have no prior differ in", terms(ComponentKind::RandomEffects)),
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

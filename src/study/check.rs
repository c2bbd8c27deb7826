//! All that is wrong with a spec, found without fitting.

use rayon::prelude::*;

use super::Compiled;
use crate::diagnostic::{Code, Diagnostic};
use crate::infer::Failure;
use crate::model::{Spec, Variant, limits};

/// All that is wrong with a variant of a spec, and with that variant under each hypothesis if it names none.
pub fn check(spec: &Spec, variant: &Variant) -> Vec<Diagnostic> {
    let mut all = findings(spec, variant);
    if !variant.hypotheses.is_empty() || all.iter().any(|found| found.code == Code::TooLarge) {
        return all;
    }
    let names: Vec<&String> = spec.hypotheses.iter().map(|own| &own.name.text).collect();
    let under = |name: &&String| findings(spec, &Variant { hypotheses: vec![(*name).clone()], ..variant.clone() });
    for (name, own) in names.iter().zip(names.par_iter().map(under).collect::<Vec<_>>()) {
        let earlier = all.len();
        for mut found in own {
            if all.len() < limits::REPORTS && !all[..earlier].iter().any(|known| is_same_mistake(known, &found)) {
                if !matches!(found.code, Code::NoChange | Code::Circular if found.message.contains("hypothesis")) {
                    found.message += &format!(" (under the hypothesis `{name}`)");
                }
                all.push(found);
            }
        }
    }
    all
}

fn is_same_mistake(a: &Diagnostic, b: &Diagnostic) -> bool {
    a.code == b.code && a.labels.first().map(|label| &label.0) == b.labels.first().map(|label| &label.0)
}

fn findings(spec: &Spec, variant: &Variant) -> Vec<Diagnostic> {
    let compiled = match Compiled::new(spec, variant) {
        Ok(compiled) => compiled,
        Err(found) => return found,
    };
    let at = compiled.fitter.values(&[compiled.fitter.start()]).remove(0);
    let mut found = compiled.model.warnings.clone();
    let broken = compiled.model.broken_rules(&at.watched);
    if !broken.is_empty() {
        found.extend(broken);
    } else if !at.objective.is_finite() {
        found.push(compiled.explain(&Failure::NotFinite(at.point)));
    } else if at.derived.iter().any(|x| !x.is_finite()) {
        let graph = &compiled.fitter.problem().graph;
        found.extend(compiled.model.trace_derived(graph, &at.point.fixed, &at.point.random));
    }
    found
}

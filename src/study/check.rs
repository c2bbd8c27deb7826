//! All that is wrong with a spec, found without fitting.

use rayon::prelude::*;

use super::{Compiled, notes};
use crate::diagnostic::{Code, Diagnostic};
use crate::infer::{Evaluation, Failure};
use crate::model::{Cap, Spec, Variant, limits};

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
        return found;
    }
    found.extend(compiled.model.caps.iter().filter_map(|cap| exhausted(spec, cap, &at)));
    if at.derived.iter().any(|x| !x.is_finite()) {
        let graph = &compiled.fitter.problem().graph;
        found.extend(compiled.model.trace_derived(graph, &at.point.fixed, &at.point.random));
    }
    found
}

/// A cap keeps the stock from going negative, but a search that starts against it may never leave it.
fn exhausted(spec: &Spec, cap: &Cap, at: &Evaluation) -> Option<Diagnostic> {
    let steps = notes::capped_steps(cap, at)?;
    let process = spec.blocks.iter().find(|block| block.kind.name == "process" && block.name() == cap.process)?;
    let message = format!("the start values crash the stock: it cannot supply the landings in {steps}");
    let mistake =
        Diagnostic::warning(Code::NegativeStock, &process.span, message).label(&process.span, "this is at its cap");
    Some(mistake.help("start from a larger stock, and check the units of the landings and the weights"))
}

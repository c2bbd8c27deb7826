//! All that is wrong with a spec, found without fitting.

use rayon::prelude::*;

use super::{Compiled, notes};
use crate::diagnostic::{Code, Diagnostic, Severity};
use crate::infer::{Evaluation, Failure};
use crate::model::{Cap, Spec, Variant, limits};

/// All that is wrong with a variant of a spec, and with that variant under each hypothesis if it names none.
pub fn check(spec: &Spec, variant: &Variant) -> Vec<Diagnostic> {
    let mut all = findings(spec, variant);
    if !variant.hypotheses.is_empty() || all.iter().any(|found| found.code == Code::TooLarge) {
        return all;
    }
    let edits = spec.hypotheses.iter().filter(|own| !(own.is_empty() && own.extends.is_empty()));
    let names: Vec<&String> = edits.map(|own| &own.name.text).collect();
    let under = |name: &&String| findings(spec, &Variant { hypotheses: vec![(*name).clone()], ..variant.clone() });
    for (name, own) in names.iter().zip(names.par_iter().with_max_len(1).map(under).collect::<Vec<_>>()) {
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
    if !all.iter().any(Diagnostic::is_error) {
        all.extend(clashes_in_grid(spec));
    }
    all
}

/// Pairs of hypotheses from different groups that cannot be applied together, though a grid would do so.
fn clashes_in_grid(spec: &Spec) -> Vec<Diagnostic> {
    const MOST_PAIRS: usize = 500;
    let grouped: Vec<_> = spec.hypotheses.iter().filter(|own| own.group.is_some() && !own.is_empty()).collect();
    let pairs = grouped.iter().enumerate().flat_map(|(k, a)| grouped[k..].iter().map(move |b| [a, b]));
    let mut all: Vec<Diagnostic> = Vec::new();
    for pair in pairs.filter(|[a, b]| a.group != b.group).take(MOST_PAIRS) {
        let ([a, b], mut found) = (pair.map(|own| &own.name.text), Vec::new());
        spec.edited(&[a.clone(), b.clone()], &[], &mut found);
        for clash in found.into_iter().filter(|found| found.code == Code::Conflict) {
            let message = format!("`{a}` and `{b}` cannot be crossed in a grid: {}", clash.message);
            let warning = Diagnostic { severity: Severity::Warning, message, ..clash };
            all.extend((!all.iter().any(|known| is_same_mistake(known, &warning))).then_some(warning));
        }
    }
    all
}

fn is_same_mistake(a: &Diagnostic, b: &Diagnostic) -> bool {
    (a.code, a.severity) == (b.code, b.severity)
        && a.labels.first().map(|label| &label.0) == b.labels.first().map(|label| &label.0)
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
        return found;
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

//! What a modeller should be told about a fit.

use super::Compiled;
use super::fit::{Fit, Status};
use crate::diagnostic::Diagnostic;
use crate::infer::{Evaluation, Optimum};
use crate::model::{Cap, Model, Parameter};

/// The name of element `i` of all the fixed, or all the random, parameters.
pub fn element(parameters: &[Parameter], i: usize) -> String {
    let owner = parameters.iter().find(|own| own.range.contains(&i));
    owner.map_or(String::new(), |own| own.layout.element_name(&own.name, i - own.range.start))
}

pub fn elements(parameters: &[Parameter], chosen: &[usize]) -> String {
    few(chosen.iter().map(|&i| element(parameters, i)), chosen.len())
}

/// The first few of `count` names.
pub fn few(names: impl Iterator<Item = String>, count: usize) -> String {
    const SHOWN: usize = 8;
    let names = names.take(SHOWN).collect::<Vec<_>>().join(", ");
    if count > SHOWN { format!("{names} and {} more", count - SHOWN) } else { names }
}

pub fn warnings(compiled: &Compiled, fit: &Fit, at: &Evaluation, optimum: Option<&Optimum>) -> Vec<String> {
    let model = &compiled.model;
    let mut all: Vec<String> = model.warnings.iter().map(|warning| warning.message.clone()).collect();
    if let Some(optimum) = optimum {
        all.extend(of_search(model, optimum));
    }
    for cap in &model.caps {
        if let Some(steps) = capped_steps(cap, at) {
            all.push(format!("the cap of `{}` is active, so less than the landings is taken, in {steps}", cap.process));
        }
    }
    for own in &fit.derived {
        let bad: Vec<usize> = (0..own.estimate.len()).filter(|&i| !own.estimate[i].is_finite()).collect();
        if !bad.is_empty() {
            all.push(format!(
                "no finite value: {}",
                few(bad.iter().map(|&i| own.layout.element_name(&own.name, i)), bad.len())
            ));
        }
    }
    if fit.derived.iter().flat_map(|own| &own.estimate).any(|x| !x.is_finite()) {
        let causes = model.trace_derived(&compiled.fitter.problem().graph, &at.point.fixed, &at.point.random);
        all.extend(causes.iter().map(in_one_line));
    }
    all
}

/// Where a cap is active, such as "week 3 to 9, week 12". Time is the first axis.
pub fn capped_steps(cap: &Cap, at: &Evaluation) -> Option<String> {
    let (layout, time) = (&cap.layout, cap.layout.axes.first()?);
    let is_active = |i: usize| at.watched[cap.shortfall].get(i).is_some_and(|&shortfall| shortfall > 1e-8);
    let stride = layout.len() / time.values.len();
    let run = |first: usize| {
        let last = (first..).step_by(stride).take_while(|&i| is_active(i)).last().unwrap_or(first);
        let (from, to) = (layout.coordinates(first), layout.coordinates(last));
        let until = if last > first { format!(" to {}", to[0]) } else { String::new() };
        let others = layout.axes.iter().zip(&from).skip(1).map(|(axis, at)| format!(" {} {at}", axis.name));
        format!("{} {}{until}{}", time.name, from[0], others.collect::<String>())
    };
    let firsts: Vec<usize> =
        (0..layout.len()).filter(|&i| is_active(i) && !(i >= stride && is_active(i - stride))).collect();
    (!firsts.is_empty()).then(|| few(firsts.iter().map(|&first| run(first)), firsts.len()))
}

fn in_one_line(found: &Diagnostic) -> String {
    let place = found.labels.first().map(|(at, _)| format!("{}:{}: ", at.source.name, at.line_and_column().0));
    let help = found.help.as_ref().map(|help| format!("; {help}"));
    format!("{}{}{}", place.unwrap_or_default(), found.message, help.unwrap_or_default())
}

fn of_search(model: &Model, optimum: &Optimum) -> Vec<String> {
    let mut all = Vec::new();
    if model.fixed.is_empty() && model.random.is_empty() {
        all.push("there is nothing to estimate, so the model was only evaluated".to_owned());
    }
    if !optimum.converged {
        all.push(format!("not converged: {}", optimum.stopped.as_deref().unwrap_or("the gradient is not near 0")));
    }
    if !optimum.degenerate.is_empty() {
        let effects = elements(&model.random, &optimum.degenerate);
        all.push(format!("the mode of the random effects degenerates in {effects}, so the Laplace approximation fails here and this is no optimum"));
    }
    let grouped = |i: usize| optimum.confounded.iter().any(|set| set.len() > 1 && set.contains(&i));
    for (status, words) in [
        (Status::AtLower, "on the lower bound, so with no standard error"),
        (Status::AtUpper, "on the upper bound, so with no standard error"),
        (Status::AtKink, "on a kink of the objective, so with no standard error"),
        (Status::RunsOff, "running off without limit, so not determined by the data"),
        (Status::NotIdentified, "not determined by the data"),
    ] {
        let chosen: Vec<usize> =
            (0..optimum.status.len()).filter(|&i| optimum.status[i] == status && !grouped(i)).collect();
        all.extend((!chosen.is_empty()).then(|| format!("{words}: {}", elements(&model.fixed, &chosen))));
    }
    for set in optimum.confounded.iter().filter(|set| set.len() > 1) {
        all.push(format!(
            "confounded, so that the data fix only a combination of them: {}",
            elements(&model.fixed, set)
        ));
    }
    all
}

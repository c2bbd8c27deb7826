//! Refusals of projections that would not start from the fitted stock, or would lose an assumption.

use std::collections::HashMap;

use super::futures::transplanted;
use super::{Settings, refusal};
use crate::diagnostic::Diagnostic;
use crate::infer::Evaluation;
use crate::model::plan::SOLVED;
use crate::model::{Coordinate, Layout, Model};
use crate::study::{Compiled, Fit};

fn at_fit(compiled: &Compiled, base: &Compiled, fit: &Fit) -> Evaluation {
    let mut point = transplanted(compiled, base, &base.carried(fit));
    // Any value but 1, which as a factor would change nothing.
    compiled.model.fixed.iter().filter(|own| own.name == SOLVED).for_each(|own| point.fixed[own.range.start] = 0.7);
    compiled.fitter.values(&[point]).remove(0)
}

/// The first quantity of `model` that has another value than it had `before`, among its cells before step `first`.
/// Those that are not by time count only if `timeless`.
fn first_changed<'a>(
    model: &Model,
    values: &[f64],
    before: impl Fn(&str) -> Option<(&'a Layout, &'a [f64])>,
    (first, timeless): (usize, bool),
) -> Option<String> {
    let years = model.calendar.iter().map(|own| (&own.axis.name, &own.axis.values));
    let years = years.filter(|own| own.1.is_sorted() && own.1.first() != own.1.last());
    let clocks: Vec<(&String, &[Coordinate])> =
        years.chain(model.time.iter().map(|time| (time, &model.steps))).map(|own| (own.0, &own.1[first..])).collect();
    let is_past = |layout: &Layout, i: usize| {
        let later = |k: usize| clocks.iter().find(|clock| *clock.0 == layout.axes[k].name).map(|clock| (k, clock.1));
        let later: Vec<_> = (0..layout.axes.len()).filter_map(later).collect();
        (timeless || !later.is_empty()) && later.iter().all(|(k, later)| !later.contains(layout.coordinates(i)[*k]))
    };
    let changed = model.derived.iter().find(|own| {
        let Some((layout, old)) = before(&own.name) else { return false };
        let cells = values[own.range.clone()].iter().enumerate();
        let now: HashMap<String, f64> = cells.map(|(i, &x)| (own.layout.element_name("", i), x)).collect();
        let differs = |(i, old): (usize, &f64)| {
            let is_other = |x: &f64| old.is_finite() && (x.is_nan() || (x - old).abs() > 1e-8 * old.abs());
            now.get(&layout.element_name("", i)).is_some_and(is_other) && is_past(layout, i)
        };
        old.iter().enumerate().any(differs)
    });
    changed.map(|own| own.name.clone())
}

/// More steps must leave the fitted past as it was. A year of the calendar that they complete is not yet past.
pub fn past_is_kept(longer: &Compiled, base: &Compiled, fit: &Fit) -> Result<(), Vec<Diagnostic>> {
    let all = |model: &Model| [model.fixed.clone(), model.random.clone()].concat();
    let fitted = all(&base.model);
    let reshaped = all(&longer.model)
        .into_iter()
        .find(|own| fitted.iter().any(|old| old.name == own.name && old.layout != own.layout));
    let before = |name: &str| fit.quantity(name).map(|own| (&own.layout, &own.estimate[..]));
    let changed =
        first_changed(&longer.model, &at_fit(longer, base, fit).derived, before, (base.model.steps.len(), true));
    let Some(name) = reshaped.map(|own| own.name).or(changed) else { return Ok(()) };
    Err(vec![
        refusal(format!("adding steps to the model would change the past of `{name}`"))
            .help("write its formula with the steps that it means, such as `1990:2010`"),
    ])
}

/// Assumptions must leave the steps before the plan as they were.
pub fn past_is_not_assumed(
    [assuming, plain]: [&Compiled; 2],
    base: &Compiled,
    fit: &Fit,
) -> Result<(), Vec<Diagnostic>> {
    let future = assuming.model.future.as_ref().expect("it was compiled for a projection");
    let [now, old] = [assuming, plain].map(|own| at_fit(own, base, fit).derived);
    let before = |name: &str| {
        plain.model.derived.iter().find(|own| own.name == name).map(|own| (&own.layout, &old[own.range.clone()]))
    };
    let Some(name) = first_changed(&assuming.model, &now, before, (future.first, future.first == future.past)) else {
        return Ok(());
    };
    Err(vec![refusal(format!("an assumption would change the past of `{name}`")).help(
        "it may add no axis to an amount, and a sum or a mean of what it names needs `over`, or steps before the plan",
    )])
}

/// Draws take the place of future recruitment, so an assumption that changed it beforehand would be lost.
pub fn recruits_are_not_assumed(
    [assuming, plain]: [&Compiled; 2],
    base: &Compiled,
    fit: &Fit,
    settings: &Settings,
) -> Result<(), Vec<Diagnostic>> {
    let amounts = |compiled: &Compiled| {
        let watched = at_fit(compiled, base, fit).watched;
        let drawn = compiled.model.future.iter().flat_map(|future| &future.recruits).filter(|own| settings.draws(own));
        drawn.map(|own| (own.key.clone(), watched[own.amounts].clone())).collect::<HashMap<_, _>>()
    };
    let same =
        |a: &[f64], b: &[f64]| a.len() == b.len() && a.iter().zip(b).all(|(a, b)| (a - b).abs() <= 1e-9 * b.abs());
    let plain = amounts(plain);
    let changed = amounts(assuming).into_iter().filter(|(key, own)| plain.get(key).is_some_and(|old| !same(own, old)));
    let Some(key) = changed.map(|own| own.0).min() else { return Ok(()) };
    Err(vec![refusal(format!("an assumption changes `{key}`, but drawn values would take its place")).help(format!(
        "change the drawn values, as in `--assume '{key} = 0.5 * {key}'`, or draw none with `--recruitment written`"
    ))])
}

//! Mohn's rho.

use std::collections::HashSet;

use super::series;
use crate::model::{Coordinate, Layout, Model};
use crate::study::Fit;
use crate::study::diagnose::{Part, Peel, Rho, key, mean, places};
use crate::study::fit::Quantity;

/// The time axis, or one that follows it, as the fishing year does in a monthly model.
struct Clock<'a> {
    name: &'a str,
    /// Its coordinate in each step, if the steps fix it. Otherwise it is only clipped along with them.
    by_step: Option<&'a [Coordinate]>,
}

fn clocks<'a>(model: &'a Model, peels: &'a [Peel]) -> Vec<Clock<'a>> {
    let never_returns = |values: &[Coordinate]| {
        let mut seen = HashSet::new();
        values.chunk_by(|a, b| a == b).all(|run| seen.insert(run[0].to_string()))
    };
    let time = model.time.iter().map(|name| Clock { name, by_step: Some(&model.steps) });
    let calendar = model.calendar.iter().map(|own| &own.axis).filter(|axis| never_returns(&axis.values));
    let clipped = peels.iter().flat_map(|peel| &peel.clipped).filter(|own| own.kind == Part::Axis);
    let others = calendar.map(|axis| Clock { name: &axis.name, by_step: Some(&axis.values) });
    time.chain(others).chain(clipped.map(|own| Clock { name: &own.name, by_step: None })).collect()
}

/// For derived quantities, and for parameters that run through time; and warnings. Peels that did not converge are left out.
pub fn mohn(model: &Model, full: &Fit, peels: &[Peel], hindcast: bool) -> (Vec<Rho>, Vec<String>) {
    let clocks = clocks(model, peels);
    let clock = |own: &Quantity| {
        clocks.iter().find_map(|clock| Some((own.layout.axes.iter().position(|axis| axis.name == clock.name)?, clock)))
    };
    // Without the time span, a number such as the final biomass is not the same thing in each peel.
    let derived = full.derived.iter().filter(|own| hindcast || clock(own).is_some());
    // A ratio means nothing for deviations, which pass through 0.
    let keeps_sign = |own: &Quantity| own.estimate.iter().all(|&x| x >= 0.0) || own.estimate.iter().all(|&x| x <= 0.0);
    let is_derived = |own: &Quantity| full.derived.iter().any(|derived| derived.name == own.name);
    let parameters = full.parameters.iter().map(|own| &own.values);
    let parameters = parameters.filter(|own| clock(own).is_some() && keeps_sign(own) && !is_derived(own));
    let (mut all, mut warnings) = (Vec::new(), Vec::new());
    for whole in derived.chain(parameters) {
        let (own, partial) = rho(whole, clock(whole), peels, hindcast);
        let warning = own.axis.as_ref().filter(|_| partial).map(|axis| {
            format!("peels that end inside a `{axis}` are left out of rho for what is by `{axis}`; `--peel-steps` can take off whole ones")
        });
        warnings.extend(warning.filter(|warning| !warnings.contains(warning)));
        all.extend(Some(own).filter(|own| own.peels.iter().any(|&count| count > 0)));
    }
    (all, warnings)
}

/// The coordinate at which a peel is compared with the full fit. None if the peel has only a part of it.
fn terminal<'a>(clock: &Clock<'a>, own: &'a [Coordinate], steps: usize, hindcast: bool) -> Option<&'a Coordinate> {
    match clock.by_step.map(|all| &all[all.len() - 1 - steps..]) {
        Some([last, ..]) if hindcast => Some(last),
        Some([_, next, ..]) => own.last().filter(|&last| last != next),
        _ => own.last(),
    }
}

/// `time` has the place of that axis among the quantity's. True if a peel is left out for being partial.
fn rho(whole: &Quantity, time: Option<(usize, &Clock)>, peels: &[Peel], hindcast: bool) -> (Rho, bool) {
    let (mut layout, place) = (Layout { axes: whole.layout.axes.clone(), cells: None }, time.map(|own| own.0));
    let (axis, mut partial) = (place.map(|k| layout.axes.remove(k).name), false);
    let (known, cells, mut differences) = (places(&whole.layout), places(&layout), vec![Vec::new(); layout.len()]);
    for peel in peels.iter().filter(|peel| peel.converged) {
        let is_same = |own: &&Quantity| own.name == whole.name && own.layout.axes.len() == whole.layout.axes.len();
        let Some(own) = peel.derived.iter().chain(&peel.parameters).find(is_same) else { continue };
        let end = time.map(|(k, clock)| (k, terminal(clock, &own.layout.axes[k].values, peel.steps, hindcast)));
        partial |= matches!(end, Some((_, None)));
        for i in (0..own.layout.len()).filter(|&i| end.is_none_or(|(k, end)| Some(own.layout.coordinates(i)[k]) == end))
        {
            let Some(&j) = known.get(&key(own.layout.coordinates(i))) else { continue };
            // A parameter that only the full fit determines may have run off to any size.
            let has_error = |own: &Quantity, i: usize| own.std_error.get(i).is_some_and(|error| error.is_finite());
            if peel.parameters.iter().any(|other| std::ptr::eq(other, own)) && has_error(whole, j) && !has_error(own, i)
            {
                continue;
            }
            let difference = (own.estimate[i] - whole.estimate[j]) / whole.estimate[j];
            if let Some(&cell) = cells.get(&key(series(&own.layout, place, i))).filter(|_| difference.is_finite()) {
                differences[cell].push(difference);
            }
        }
    }
    let (rho, peels) = differences.iter().map(|own| (mean(own.iter().copied()), own.len())).unzip();
    (Rho { name: whole.name.clone(), axis, layout, rho, peels }, partial)
}

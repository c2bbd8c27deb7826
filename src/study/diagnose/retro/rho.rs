//! Mohn's rho.

use super::series;
use crate::model::Layout;
use crate::study::Fit;
use crate::study::diagnose::{Part, Peel, Rho, key, mean, places};
use crate::study::fit::Quantity;

/// For derived quantities, and for parameters that run through time. Peels that did not converge are left out.
pub fn mohn(full: &Fit, peels: &[Peel], hindcast: bool) -> Vec<Rho> {
    // An axis that is clipped along with time follows it, as the fishing year does in a monthly model.
    let cut = peels.iter().flat_map(|peel| &peel.clipped).filter(|own| own.kind == Part::Axis).map(|own| &own.name);
    let timelike: Vec<&String> = full.structure.time.iter().chain(cut).collect();
    let axis =
        |own: &Quantity| timelike.iter().find_map(|name| own.layout.axes.iter().position(|own| own.name == **name));
    // Without the time span, a number such as the final biomass is not the same thing in each peel.
    let derived = full.derived.iter().filter(|own| hindcast || axis(own).is_some());
    // A ratio means nothing for deviations, which pass through 0.
    let keeps_sign = |own: &Quantity| own.estimate.iter().all(|&x| x >= 0.0) || own.estimate.iter().all(|&x| x <= 0.0);
    let is_derived = |own: &Quantity| full.derived.iter().any(|derived| derived.name == own.name);
    let parameters = full.parameters.iter().map(|own| &own.values);
    let parameters = parameters.filter(|own| axis(own).is_some() && keeps_sign(own) && !is_derived(own));
    let all = derived.chain(parameters).map(|whole| rho(whole, axis(whole), peels, hindcast));
    all.filter(|own| own.peels.iter().any(|&count| count > 0)).collect()
}

/// `time` is the place of that axis among the quantity's.
fn rho(whole: &Quantity, time: Option<usize>, peels: &[Peel], hindcast: bool) -> Rho {
    let mut layout = Layout { axes: whole.layout.axes.clone(), cells: None };
    let axis = time.map(|k| layout.axes.remove(k).name);
    let (known, cells, mut differences) = (places(&whole.layout), places(&layout), vec![Vec::new(); layout.len()]);
    for peel in peels.iter().filter(|peel| peel.converged) {
        let Some(own) = peel.derived.iter().chain(&peel.parameters).find(|own| own.name == whole.name) else {
            continue;
        };
        let is_last = |k: usize, i: usize| {
            let end =
                if hindcast { Some(&peel.last) } else { own.layout.axes.get(k).and_then(|axis| axis.values.last()) };
            own.layout.coordinates(i).get(k).copied() == end
        };
        for i in (0..own.layout.len()).filter(|&i| time.is_none_or(|k| is_last(k, i))) {
            let reference = known.get(&key(own.layout.coordinates(i))).map_or(f64::NAN, |&j| whole.estimate[j]);
            let difference = (own.estimate[i] - reference) / reference;
            if let Some(&cell) = cells.get(&key(series(&own.layout, time, i))).filter(|_| difference.is_finite()) {
                differences[cell].push(difference);
            }
        }
    }
    let (rho, peels) = differences.iter().map(|own| (mean(own.iter().copied()), own.len())).unzip();
    Rho { name: whole.name.clone(), axis, layout, rho, peels }
}

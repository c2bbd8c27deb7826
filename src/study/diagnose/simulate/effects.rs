//! New random effects, drawn from their priors.

use faer::{Mat, Side};
use rand::rngs::StdRng;
use rand::{RngExt, SeedableRng};

use super::draw;
use crate::catalogue::densities::Law;
use crate::diagnostic::Diagnostic;
use crate::infer::Point;
use crate::model::{Generator, Spec};
use crate::study::batch::Outcome;
use crate::study::fit::{ParameterKind, Quantity};
use crate::study::{Compiled, Fit};

/// The true model with each solved value written in. Solved again, it would fit the old data to the new effects.
pub fn without_solving(spec: &Spec, written: &Compiled, truth: &Fit) -> Result<Compiled, Vec<Diagnostic>> {
    let edit = |own: &Quantity| {
        let (layout, name) = (&own.layout, &own.name);
        if layout.axes.is_empty() {
            return format!("{name}={}", own.estimate[0]);
        }
        let mut all = vec!["1".to_owned(); layout.axes.iter().map(|axis| axis.values.len()).product()];
        own.estimate
            .iter()
            .enumerate()
            .for_each(|(i, x)| all[layout.cells.as_ref().map_or(i, |cells| cells[i])] = x.to_string());
        let axes: Vec<&str> = layout.axes.iter().map(|axis| axis.name.as_str()).collect();
        format!("{name}=values([{}], by = ({}))", all.join(", "), axes.join(", "))
    };
    let mut variant = written.model.variant.clone();
    variant
        .sets
        .extend(truth.parameters.iter().filter(|own| own.kind == ParameterKind::Solved).map(|own| edit(&own.values)));
    Compiled::new(spec, &variant)
}

/// A prior may cite other effects, or its own lag. So each cell gets random numbers of its own, and all are drawn with
/// those again and again until none changes, which takes as many passes as the longest chain of citations.
/// Cells that no prior covers keep their values.
pub fn redraw(compiled: &Compiled, mut at: Point, rng: &mut StdRng) -> Outcome<Point> {
    let effects = || compiled.model.random.iter().filter_map(|own| Some((own, own.generator.as_ref()?)));
    let seeds: Vec<Vec<u64>> = effects().map(|own| own.1.elements.iter().map(|_| rng.random()).collect()).collect();
    for _ in 0..at.random.len() + 2 {
        let watched = compiled.fitter.values(std::slice::from_ref(&at)).remove(0).watched;
        let (mut changed, mut impossible) = (false, None);
        for ((own, generator), seeds) in effects().zip(&seeds) {
            let cells = generator.elements.iter().zip(cells(generator, &watched, seeds));
            for (element, value) in cells.filter_map(|(element, value)| Some(((*element)?, value))) {
                let old = &mut at.random[own.range.start + element];
                let new = value.unwrap_or(*old);
                impossible = impossible.or(value.is_none().then_some(&own.name));
                changed |= (new - *old).abs() > 1e-12 * (1.0 + old.abs());
                *old = new;
            }
        }
        if !changed {
            return impossible
                .map_or(Ok(at), |name| Err(format!("the prior of `{name}` has no possible value to draw")));
        }
    }
    Err("the priors of the random effects cite each other in a circle, so they cannot be drawn from".to_owned())
}

fn cells(generator: &Generator, watched: &[Vec<f64>], seeds: &[u64]) -> Vec<Option<f64>> {
    let parameters = |cell: usize| generator.parameters.iter().map(|&k| watched[k][cell]).collect::<Vec<_>>();
    let one =
        |law, parameters: &[f64], cell: usize| draw::value(law, parameters, &mut StdRng::seed_from_u64(seeds[cell]));
    let Some(correlation) = generator.correlation.map(|k| &watched[k]) else {
        return (0..seeds.len()).map(|cell| one(generator.law, &parameters(cell), cell)).collect();
    };
    let k = correlation.len() / seeds.len();
    let series = |first: usize| {
        let matrix = Mat::from_fn(k, k, |i, j| if i == j { 1.0 } else { correlation[(first + i) * k + j] });
        let (factor, mut z) = (matrix.llt(Side::Lower).ok(), Vec::with_capacity(k));
        (0..k).map(move |i| {
            let (factor, own) = (factor.as_ref()?.L(), parameters(first + i));
            let earlier: f64 = z.iter().enumerate().map(|(j, z)| factor[(i, j)] * z).sum();
            // A cell that is not drawn keeps its value, and those after it are drawn given that.
            let given = ((own[2] - own[0]) / own[1] - earlier) / factor[(i, i)];
            z.push(
                generator.elements[first + i].and_then(|_| one(Law::Normal, &[0.0, 1.0], first + i)).unwrap_or(given),
            );
            Some(own[0] + own[1] * (earlier + factor[(i, i)] * z[i])).filter(|x| x.is_finite())
        })
    };
    (0..seeds.len()).step_by(k).flat_map(series).collect()
}

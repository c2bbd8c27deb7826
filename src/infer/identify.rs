//! What the Hessian at an optimum says the data determine.

use super::Status;
use super::matrix::{Factor, Symmetric};
use super::solve::rounding;
use super::surface::{Position, Region, Surface};

/// A parameter is flat if a move of its whole width changes the objective by less than about this.
const FLAT: f64 = 1e-7;
/// Below this it is tested for a minimum by moving it.
pub const WEAK: f64 = 1e-2;
/// Negative curvature smaller than this, as a share of the diagonal, is taken for none.
const NEGLIGIBLE: f64 = 1e-5;

pub struct Identified {
    /// Those that `factor` covers. Of each confounded set all but one are among them, so that what the set does
    /// determine keeps its error.
    pub free: Vec<bool>,
    pub factor: Factor,
    pub inverse: Symmetric,
    pub confounded: Vec<Vec<usize>>,
    /// Moves that leave the objective as it is.
    pub flat_directions: Vec<Vec<f64>>,
    /// The objective curves downwards in some direction.
    pub saddle: bool,
}

/// The factor with the least ridge, from `least` up, that gives one.
fn ridged(hessian: &Symmetric, free: &[bool], scale: &[f64], least: f64) -> Option<(Factor, f64)> {
    let ridges = std::iter::successors(Some(least), |ridge| Some((ridge * 10.0).max(1e-11)));
    ridges.take(40).find_map(|ridge| Some((hessian.factor(|i| free[i], |i| ridge * scale[i])?, ridge)))
}

/// The free parameter whose variance is the largest multiple of what it would be were all others known.
fn most_inflated(inverse: &Symmetric, free: &[bool], scale: &[f64]) -> Option<(usize, f64)> {
    let inflation = inverse.diagonal().into_iter().enumerate().map(|(i, variance)| (i, variance * scale[i]));
    inflation.filter(|pair| free[pair.0]).max_by(|a, b| a.1.total_cmp(&b.1))
}

fn unit(n: usize, i: usize, length: f64) -> Vec<f64> {
    (0..n).map(|j| if j == i { length } else { 0.0 }).collect()
}

/// A direction of negative curvature, about one standard deviation long, by inverse iteration.
pub fn way_down(hessian: &Symmetric, free: &[bool], stiffness: &[f64]) -> Option<Vec<f64>> {
    let (factor, _) = ridged(hessian, free, stiffness, NEGLIGIBLE).filter(|found| found.1 > NEGLIGIBLE)?;
    let mut direction = unit(free.len(), most_inflated(&factor.inverse(), free, stiffness)?.0, 1.0);
    for _ in 0..30 {
        direction = factor.solve(&direction.iter().zip(stiffness).map(|(d, s)| d * s).collect::<Vec<_>>());
        let length = direction.iter().zip(stiffness).map(|(d, s)| d * d * s).sum::<f64>().sqrt();
        direction.iter_mut().for_each(|d| *d /= length);
    }
    Some(direction)
}

/// Marks the free parameters that are flat or confounded in `status`, and factors the Hessian of the rest.
pub fn identify(
    surface: &mut Surface,
    at: &Position,
    region: &Region,
    hessian: &Symmetric,
    status: &mut [Status],
) -> Option<Identified> {
    let (n, widths, diagonal) = (at.z.len(), surface.widths(&at.z), hessian.diagonal());
    let (mut confounded, mut flat_directions) = (Vec::new(), Vec::new());
    for i in 0..n {
        let curvature = if status[i] == Status::Free { diagonal[i].abs() * widths[i].powi(2) } else { f64::INFINITY };
        // A search may stop a little before the end of a slope.
        if curvature < FLAT || (curvature < WEAK && is_level_beyond(surface, at, region, i, widths[i])) {
            status[i] = if runs_off(surface, at, region, i) { Status::RunsOff } else { Status::NotIdentified };
            confounded.extend((status[i] == Status::NotIdentified).then(|| vec![i]));
            flat_directions.push(unit(n, i, widths[i]));
        }
    }
    // A Hessian by differences has fewer good digits.
    let most_inflation: f64 = if surface.is_marginal() { 1e6 } else { 1e8 };
    let scale: Vec<f64> = diagonal.iter().map(|own| own.abs()).collect();
    let mut free: Vec<bool> = status.iter().map(|&status| status == Status::Free).collect();
    let (mut dropped, mut saddle) = (Vec::new(), false);
    let (factor, inverse) = loop {
        let (factor, ridge) = ridged(hessian, &free, &scale, 0.0)?;
        let inverse = factor.inverse();
        match most_inflated(&inverse, &free, &scale).filter(|worst| ridge > 0.0 || worst.1 > most_inflation) {
            None => break (factor, inverse),
            Some((worst, _)) => {
                saddle |= ridge > NEGLIGIBLE && scale[worst] * widths[worst].powi(2) * ridge > NEGLIGIBLE;
                free[worst] = false;
                dropped.push(worst);
            }
        }
    };
    // What one standard deviation of a parameter does to the slopes of the free ones.
    let pull = |k: usize| -> Vec<f64> {
        let all = hessian.times(&unit(n, k, -scale[k].sqrt().recip()));
        all.into_iter().zip(&free).map(|(own, &free)| if free { own } else { 0.0 }).collect()
    };
    // A search can slide along a flat ridge until it meets a bound, which then holds nothing back.
    let slack = if surface.is_marginal() { 1e-2 } else { most_inflation.recip() };
    let on_bound = (0..n).filter(|&i| matches!(status[i], Status::AtLower | Status::AtUpper));
    let unpressed = on_bound.filter(|&i| at.gradient[i].abs() < 1e-6 * scale[i].sqrt());
    dropped.extend(unpressed.filter(|&k| factor.inverse_form(&pull(k)) > 1.0 - slack));
    for k in dropped {
        // Moving the dropped parameter, with the free ones following so as to undo its effect.
        let mut direction = factor.solve(&pull(k));
        direction[k] = scale[k].sqrt().recip();
        let mut set: Vec<usize> = (0..n).filter(|&i| direction[i].abs() * scale[i].sqrt() > 0.02).collect();
        set.iter().for_each(|&i| status[i] = Status::NotIdentified);
        let overlapping: Vec<_> = confounded.extract_if(.., |other| other.iter().any(|i| set.contains(i))).collect();
        set.extend(overlapping.concat());
        set.sort_unstable();
        set.dedup();
        confounded.push(set);
        flat_directions.push(direction);
    }
    Some(Identified { free, factor, inverse, confounded, flat_directions, saddle })
}

/// Whether the objective fails to rise a few widths away on one side.
fn is_level_beyond(surface: &mut Surface, at: &Position, region: &Region, i: usize, width: f64) -> bool {
    [3.0, -3.0].into_iter().any(|widths| {
        let mut z = at.z.clone();
        z[i] += widths * width;
        region.clamp(i, z[i]) == z[i] && surface.value(&z) < at.value + rounding(at.value)
    })
}

/// Whether a flat parameter lies at the far end of a slope, with no bound to stop it: the objective rises on the way
/// back towards its start, or towards 0.
fn runs_off(surface: &mut Surface, at: &Position, region: &Region, i: usize) -> bool {
    let parameter = &surface.parameters()[i];
    let unbounded = parameter.scale == super::Scale::Logit || !(region.upper[i] - region.lower[i]).is_finite();
    unbounded
        && [parameter.to_search(parameter.start), region.clamp(i, 0.0)].into_iter().any(|back| {
            let mut z = at.z.clone();
            z[i] = back;
            surface.value(&z) > at.value + 1e-4
        })
}

//! Damped Newton steps within bounds, on a dense or a sparse Hessian.

use argmin::core::{Error, KV, Problem, Solver, TerminationReason};

use super::{Bounded, Move, Progress, iterate, rounding, stuck};
use crate::infer::matrix::{Symmetric, add_scaled, dot};
use crate::infer::surface::{Curvature, Position, Region, Surface};

/// It stops when a step promises less than this: the minimum is then 1e-8 of a standard deviation away.
const TOLERANCE: f64 = 5e-17;
/// Damping is a multiple of each parameter's stiffness, added to the diagonal.
pub const LEAST_DAMPING: f64 = 1e-11;
/// A smooth objective is quadratic over this many standard deviations, so a shorter step that fails has met a kink.
pub const SMOOTH: f64 = 1e-3;
/// A Hessian is kept until the steps since it was taken have promised this much, which is 1e-4 standard deviations.
const STILL_FRESH: f64 = 5e-9;

pub struct Newton {
    pub curvature: Option<Curvature>,
    damping: f64,
    drift: f64,
    /// Steps running whose gain was lost in rounding.
    idle: usize,
    /// It has taken the Hessian again at the very end.
    retaken: bool,
}

impl Newton {
    pub fn new(damping: f64) -> Newton {
        Newton { curvature: None, damping, drift: 0.0, idle: 0, retaken: false }
    }

    fn step(&mut self, surface: &mut Surface, region: &Region, at: &Position) -> Move {
        if self.drift > STILL_FRESH.max(rounding(at.value)) {
            (self.curvature, self.drift) = (None, 0.0);
        }
        let hessian = &self.curvature.get_or_insert_with(|| surface.curvature(at, region)).hessian;
        let (stiffness, noise) = (surface.stiffness(&at.z, hessian), rounding(at.value));
        let mut growth = 4.0;
        while self.damping < 1e12 {
            if let Some(z) = bounded_minimum(hessian, |i| self.damping * stiffness[i], at, region) {
                let step: Vec<f64> = z.iter().zip(&at.z).map(|(to, from)| to - from).collect();
                let promised = -dot(&step, &at.gradient) - dot(&step, &hessian.times(&step)) / 2.0;
                if promised.abs() < TOLERANCE || self.idle > 5 {
                    // A curved ridge is flat only on its crest, so a Hessian from nearby can miss it.
                    let (free, moved) = (|i| !region.is_pressed(at, i), (2.0 * self.drift).sqrt());
                    if self.retaken || moved == 0.0 || hessian.is_clear_of_singular(free, 2.0 * moved) {
                        return Err(TerminationReason::SolverConverged);
                    }
                    (self.retaken, self.drift) = (true, f64::INFINITY);
                    return Ok(at.clone());
                }
                let value = if promised > 0.0 { surface.value(&z) } else { f64::INFINITY };
                let ratio = (at.value - value + noise) / (promised + noise);
                if let Some(next) = (ratio > 1e-3).then(|| surface.complete(z, value, region)).flatten() {
                    surface.accept();
                    let change = match ratio {
                        ..0.25 => 2.0,
                        ..0.75 => 0.7,
                        0.98..1.02 => 0.03,
                        _ => 0.125,
                    };
                    self.damping = (self.damping * change).max(LEAST_DAMPING);
                    self.idle = if promised < noise { self.idle + 1 } else { 0 };
                    self.drift += promised;
                    return Ok(next);
                }
                let length: f64 = step.iter().zip(&stiffness).map(|(step, stiffness)| step * step * stiffness).sum();
                if promised > 0.0 && length < SMOOTH * SMOOTH {
                    break;
                }
            }
            self.damping = (self.damping * growth).max(1e-8);
            growth = if self.damping < 1e-4 { 2.0 * growth } else { 4.0 };
        }
        Err(stuck())
    }
}

/// Minimises the damped quadratic model, pins whatever crosses a bound to it, and solves again for the rest.
fn bounded_minimum(
    hessian: &Symmetric,
    ridge: impl Fn(usize) -> f64,
    at: &Position,
    region: &Region,
) -> Option<Vec<f64>> {
    let n = at.z.len();
    let mut free: Vec<bool> = (0..n).map(|i| !region.is_pressed(at, i)).collect();
    let (mut z, mut slope) = (at.z.clone(), at.gradient.clone());
    loop {
        (0..n).filter(|&i| !free[i]).for_each(|i| slope[i] = 0.0);
        let step = hessian.factor(|i| free[i], &ridge)?.solve(&slope);
        let (mut pinned, mut crossed) = (vec![0.0; n], false);
        for i in 0..n {
            let wanted = at.z[i] - step[i];
            if free[i] {
                z[i] = region.clamp(i, wanted);
                if z[i] != wanted {
                    (free[i], pinned[i], crossed) = (false, z[i] - at.z[i], true);
                }
            }
        }
        if !crossed {
            return Some(z);
        }
        add_scaled(&mut slope, 1.0, &hessian.times(&pinned));
    }
}

impl Solver<Bounded<'_, '_>, Progress> for &mut Newton {
    fn name(&self) -> &str {
        "bounded Newton"
    }

    fn next_iter(&mut self, problem: &mut Problem<Bounded>, state: Progress) -> Result<(Progress, Option<KV>), Error> {
        iterate(problem, state, |surface, region, at| self.step(surface, region, at))
    }
}

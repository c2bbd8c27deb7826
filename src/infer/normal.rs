//! The normal approximation at an optimum, as a linear map from independent standard normals.

use std::sync::Arc;

use rand::RngExt;
use rand_distr::StandardNormal;

use super::matrix::{Factor, add_scaled, dot};
use super::search::stream;
use super::surface::Surface;
use super::{Fitter, Optimum, Point, Status};

/// A draw outside the bounds is repeated this often, and then moved onto them.
const ATTEMPTS: usize = 100;

/// Covers the fixed effects on the scale of the search, and then the random effects. A parameter that is not `free`
/// passes through unchanged.
pub struct Normal {
    pub free: Vec<bool>,
    factor: Factor,
    /// The slope of the mode in each free parameter, and the factor of the Hessian in the random effects.
    movement: Vec<Vec<f64>>,
    inner: Option<Arc<Factor>>,
    /// The size of each parameter's own curvature.
    pub stiffness: Vec<f64>,
}

impl Normal {
    /// `precision` is added to the diagonal of the Hessian. None if the optimum cannot be evaluated.
    pub fn new(fitter: &Fitter, optimum: &Optimum, precision: impl Fn(usize) -> f64) -> Option<Normal> {
        let (mut surface, region) = (Surface::new(fitter, &optimum.at.point.random), fitter.region());
        let at = surface.enter(fitter.to_search(&optimum.at.point.fixed), &region).ok()?;
        let mut curvature = surface.curvature(&at, &region);
        let free: Vec<bool> = optimum.status.iter().map(|&status| status == Status::Free).collect();
        curvature.movement.iter_mut().zip(&free).filter(|pair| !pair.1).for_each(|pair| pair.0.clear());
        let stiffness = surface.stiffness(&at.z, &curvature.hessian);
        // Only a fit that has not converged needs a ridge.
        let factor = [0.0, 1e-6, 1e-3, 1.0, 1e3, 1e6]
            .into_iter()
            .find_map(|ridge| curvature.hessian.factor(|i| free[i], |i| precision(i) + ridge * stiffness[i]))?;
        Some(Normal { free, factor, movement: curvature.movement, inner: surface.mode().factor, stiffness })
    }

    /// Departures from the optimum.
    pub fn apply(&self, standard: &[f64]) -> Vec<f64> {
        let (fixed, random) = standard.split_at(self.free.len());
        let mut all = self.factor.backward(fixed.to_vec());
        if let Some(inner) = &self.inner {
            let mut random = inner.backward(random.to_vec());
            self.movement.iter().zip(&all).for_each(|(slope, &change)| add_scaled(&mut random, change, slope));
            all.extend(random);
        }
        all
    }

    /// The transpose of `apply`, which carries a gradient back.
    pub fn pull_back(&self, gradient: &[f64]) -> Vec<f64> {
        let (fixed, random) = gradient.split_at(self.free.len());
        let total: Vec<f64> = fixed.iter().zip(&self.movement).map(|(own, slope)| own + dot(slope, random)).collect();
        let mut all = self.factor.forward(&total);
        all.extend(self.inner.iter().flat_map(|inner| inner.forward(random)));
        all
    }
}

impl Fitter {
    /// Draws from the normal approximation on the scale of the search, inside the bounds. Parameters that are not
    /// free stay at their estimates. Empty if the objective cannot be evaluated at `optimum`.
    pub fn draw_near(&self, optimum: &Optimum, n: usize, seed: u64) -> Vec<Point> {
        let Some(normal) = Normal::new(self, optimum, |_| 0.0) else { return Vec::new() };
        let (centre, region) = (&optimum.at.point, self.region());
        let (z, count) = (self.to_search(&centre.fixed), centre.fixed.len());
        let draw = |k: usize| {
            let (mut rng, mut change) = (stream(seed, k), Vec::new());
            for _ in 0..ATTEMPTS {
                let standard: Vec<f64> = (0..count + centre.random.len()).map(|_| rng.sample(StandardNormal)).collect();
                change = normal.apply(&standard);
                if (0..count).all(|i| !normal.free[i] || region.clamp(i, z[i] + change[i]) == z[i] + change[i]) {
                    break;
                }
            }
            let mut point = centre.clone();
            for i in (0..count).filter(|&i| normal.free[i]) {
                let moved = region.clamp(i, z[i] + change[i]);
                point.fixed[i] = self.problem().parameters[i].to_natural(moved, self.bounds[i])[0];
            }
            add_scaled(&mut point.random, 1.0, &change[count..]);
            point
        };
        (0..n).map(draw).collect()
    }
}

//! Kinks as walls. Between two walls the objective is smooth, so a solver can treat them as bounds.

use super::newton::SMOOTH;
use crate::infer::surface::{Position, Region, Surface};

/// How many parameters are tested for a kink when a solver is stuck.
const MOST_TESTED: usize = 100;

/// The distance kept from a wall, so that slopes are those of one's own side.
fn gap(z: f64) -> f64 {
    1e-9 * z.abs().max(1.0)
}

/// The whole numbers of stepwise parameters, and the kinks that were run into, as `(parameter, z)`.
#[derive(Default)]
pub struct Walls {
    found: Vec<(usize, f64)>,
}

impl Walls {
    /// The nearest walls at or below `z`, and above it.
    fn around(&self, surface: &Surface, i: usize, z: f64, region: &Region) -> (f64, f64) {
        let parameter = &surface.parameters()[i];
        let (mut below, mut above) = (f64::NEG_INFINITY, f64::INFINITY);
        // The upper bound belongs to the cell below it.
        let z = z.min(region.upper[i] - gap(z) / 2.0);
        if parameter.stepwise {
            let whole = parameter.to_natural(z, surface.fitter.bounds[i])[0].floor();
            (below, above) = (parameter.to_search(whole), parameter.to_search(whole + 1.0));
        }
        for &(_, wall) in self.found.iter().filter(|wall| wall.0 == i) {
            (below, above) = if wall <= z { (below.max(wall), above) } else { (below, above.min(wall)) };
        }
        (below, above)
    }

    /// The part of `region` around `z` that no wall crosses.
    pub fn cell(&self, surface: &Surface, z: &[f64], region: &Region) -> Region {
        let mut cell = region.clone();
        for i in (0..z.len()).filter(|&i| !region.is_held(i)) {
            let (below, above) = self.around(surface, i, z[i], region);
            let (lower, upper) = (region.lower[i].max(below + gap(z[i])), region.upper[i].min(above - gap(z[i])));
            if lower < upper {
                (cell.lower[i], cell.upper[i]) = (lower, upper);
            }
        }
        cell
    }

    /// The parameters that rest against a wall, each with its wall.
    pub fn touched(&self, surface: &Surface, z: &[f64], region: &Region) -> Vec<(usize, f64)> {
        let touching = |i: usize| {
            let (below, above) = self.around(surface, i, z[i], region);
            [below, above].into_iter().find(|wall| (wall - z[i]).abs() < 3.0 * gap(z[i])).map(|wall| (i, wall))
        };
        (0..z.len()).filter(|&i| !region.is_held(i)).filter_map(touching).collect()
    }

    /// Steps through each wall beyond which the objective goes on falling. False if there is none.
    pub fn cross(&self, surface: &mut Surface, at: &mut Position, region: &Region) -> bool {
        let mut crossed = false;
        for (i, wall) in self.touched(surface, &at.z, region) {
            let (onward, mut z) = ((wall - at.z[i]).signum(), at.z.clone());
            z[i] = wall + onward * gap(wall);
            if region.clamp(i, z[i]) == z[i]
                && at.gradient[i] * onward < 0.0
                && let Some(beyond) = surface.probe(z, region)
                && beyond.gradient[i] * onward < 0.0
                && beyond.value < at.value + 1e-6
            {
                surface.accept();
                (*at, crossed) = (beyond, true);
            }
        }
        crossed
    }

    /// Looks on both sides of each parameter for a jump in its slope, and puts a wall there. False if there is none.
    pub fn discover(&mut self, surface: &mut Surface, at: &Position, cell: &Region, stiffness: &[f64]) -> bool {
        let mut suspects: Vec<usize> = (0..at.z.len()).filter(|&i| !cell.is_pressed(at, i)).collect();
        let steepness = |i: usize| at.gradient[i].abs() / stiffness[i].sqrt();
        suspects.sort_by(|&i, &j| steepness(j).total_cmp(&steepness(i)));
        let known = self.found.len();
        for i in suspects.into_iter().take(MOST_TESTED) {
            let reach = 2.0 * SMOOTH / stiffness[i].sqrt();
            let mut slope = |own: f64| {
                let mut z = at.z.clone();
                z[i] = own;
                surface.probe(z, cell).map(|found| found.gradient[i])
            };
            let ends = [-reach, reach].map(|step| cell.clamp(i, at.z[i] + step));
            let Some(wall) = jump(&mut slope, ends, stiffness[i]) else { continue };
            let bound = [cell.lower[i], cell.upper[i]].into_iter().find(|bound| (bound - wall).abs() < gap(wall));
            self.found.push((i, bound.unwrap_or(wall)));
        }
        self.found.len() > known
    }
}

/// Bisects towards the larger rise in slope, for as long as that is more than `curvature` can explain.
fn jump(slope: &mut impl FnMut(f64) -> Option<f64>, [mut low, mut high]: [f64; 2], curvature: f64) -> Option<f64> {
    let (mut left, mut right) = (slope(low)?, slope(high)?);
    let first = right - left;
    while right - left > (1.5 * curvature * (high - low)).max(first / 10.0) {
        let middle = (low + high) / 2.0;
        if high - low < gap(middle) / 100.0 {
            return Some(middle);
        }
        let own = slope(middle)?;
        if own - left > right - own { (high, right) = (middle, own) } else { (low, left) = (middle, own) }
    }
    None
}

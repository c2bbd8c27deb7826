//! BFGS within bounds. Each step minimises the quadratic model along a path that bends at the bounds.

use argmin::core::{Error, KV, Problem, Solver, TerminationReason};
use faer::linalg::matmul::matmul;
use faer::{Accum, Mat, MatMut, MatRef, Par};

use super::{Bounded, Move, Progress, iterate, rounding, stuck};
use crate::infer::matrix::{Pattern, Symmetric, add_scaled, dot};
use crate::infer::surface::{Position, Region, Surface};

/// How many bounds one step may run into.
const MOST_BENDS: usize = 8;

pub struct QuasiNewton {
    /// The estimate of the inverse Hessian.
    inverse: Mat<f64>,
    stiffness: Vec<f64>,
    /// It stops when two steps running promise to gain less than this.
    tolerance: f64,
    promised: f64,
}

impl QuasiNewton {
    pub fn new(stiffness: Vec<f64>, tolerance: f64) -> Self {
        let mut solver = QuasiNewton { inverse: Mat::new(), stiffness, tolerance, promised: f64::INFINITY };
        solver.forget();
        solver
    }

    fn forget(&mut self) {
        let n = self.stiffness.len();
        self.inverse = Mat::from_fn(n, n, |i, j| if i == j { self.stiffness[i].recip() } else { 0.0 });
    }

    fn times(&self, x: &[f64]) -> Vec<f64> {
        let (n, mut product) = (x.len(), vec![0.0; x.len()]);
        let (to, x) =
            (MatMut::from_column_major_slice_mut(&mut product, n, 1), MatRef::from_column_major_slice(x, n, 1));
        matmul(to, Accum::Replace, self.inverse.as_ref(), x, 1.0, Par::Seq);
        product
    }

    /// The point to head for. None if rounding has spoilt the estimate.
    fn target(&self, at: &Position, region: &Region) -> Option<Vec<f64>> {
        let n = at.z.len();
        let mut unbounded = at.z.clone();
        add_scaled(&mut unbounded, -1.0, &self.times(&at.gradient));
        let mut pinned: Vec<usize> = (0..n).filter(|&i| region.is_pressed(at, i)).collect();
        let mut reached = at.z.clone();
        for _ in 0..MOST_BENDS {
            // The model's minimum with the pinned parameters where they are, by Lagrange multipliers.
            let mut goal = unbounded.clone();
            if !pinned.is_empty() {
                let block =
                    Symmetric::from_fn(&Pattern::dense(pinned.len()), |i, j| self.inverse[(pinned[i], pinned[j])]);
                let gaps: Vec<f64> = pinned.iter().map(|&i| reached[i] - unbounded[i]).collect();
                for (&i, multiplier) in pinned.iter().zip(block.factor(|_| true, |_| 0.0)?.solve(&gaps)) {
                    add_scaled(&mut goal, multiplier, self.inverse.col_as_slice(i));
                }
                pinned.iter().for_each(|&i| goal[i] = reached[i]);
            }
            let crossing = (0..n).filter(|&i| region.clamp(i, goal[i]) != goal[i]);
            let shares: Vec<(usize, f64)> =
                crossing.map(|i| (i, (region.clamp(i, goal[i]) - reached[i]) / (goal[i] - reached[i]))).collect();
            let Some(share) = shares.iter().map(|pair| pair.1).reduce(f64::min) else { return Some(goal) };
            (0..n).for_each(|i| reached[i] = region.clamp(i, reached[i] + share * (goal[i] - reached[i])));
            for &(i, _) in shares.iter().filter(|pair| pair.1 <= share) {
                reached[i] = region.clamp(i, goal[i]);
                pinned.push(i);
            }
        }
        Some(reached)
    }

    fn step(&mut self, surface: &mut Surface, region: &Region, at: &Position) -> Move {
        let heading = |target: Vec<f64>| {
            let step: Vec<f64> = target.iter().zip(&at.z).map(|(to, from)| to - from).collect();
            let slope = dot(&step, &at.gradient);
            (slope <= 0.0).then_some((target, step, slope))
        };
        let found = self.target(at, region).and_then(heading).or_else(|| {
            self.forget();
            self.target(at, region).and_then(heading)
        });
        let (target, step, slope) = found.ok_or_else(stuck)?;
        let before = std::mem::replace(&mut self.promised, -slope / 2.0);
        if self.promised.max(before) < self.tolerance || self.promised < rounding(at.value) / 100.0 {
            return Err(TerminationReason::SolverConverged);
        }
        let next = line_search(surface, region, at, &target, &step).ok_or_else(stuck)?;
        self.learn(at, &next);
        Ok(next)
    }

    /// H += s v' + v s', with v = ((1 + y'Hy / s'y) s / 2 - Hy) / s'y.
    fn learn(&mut self, from: &Position, to: &Position) {
        let change = |new: &[f64], old: &[f64]| -> Vec<f64> { new.iter().zip(old).map(|(a, b)| a - b).collect() };
        let (s, y) = (change(&to.z, &from.z), change(&to.gradient, &from.gradient));
        let (n, sy, hy) = (s.len(), dot(&s, &y), self.times(&y));
        if sy > -1e-8 * dot(&s, &from.gradient) {
            let along = (1.0 + dot(&y, &hy) / sy) / 2.0;
            let v: Vec<f64> = (0..n).map(|i| (along * s[i] - hy[i]) / sy).collect();
            let both = [&s[..], &v, &s].concat();
            let [left, right] = [0, n].map(|start| MatRef::from_column_major_slice(&both[start..][..2 * n], n, 2));
            matmul(self.inverse.as_mut(), Accum::Add, left, right.transpose(), 1.0, Par::Seq);
        }
    }
}

/// A point that meets the weak Wolfe conditions, which can be met across a kink too, or failing that any lower one.
fn line_search(
    surface: &mut Surface,
    region: &Region,
    at: &Position,
    target: &[f64],
    step: &[f64],
) -> Option<Position> {
    let (n, slope) = (step.len(), dot(step, &at.gradient));
    let room = |i: usize| (if step[i] > 0.0 { region.upper[i] } else { region.lower[i] } - at.z[i]) / step[i];
    let longest = (0..n).filter(|&i| step[i] != 0.0).map(room).fold(f64::INFINITY, f64::min);
    let in_widths = step.iter().zip(surface.widths(&at.z)).map(|(step, width)| step.abs() / width).fold(0.0, f64::max);
    let (mut length, mut short, mut long, mut best) = (in_widths.recip().min(1.0), 0.0, f64::INFINITY, None);
    for _ in 0..25 {
        let along = |i: usize| if length == 1.0 { target[i] } else { region.clamp(i, at.z[i] + length * step[i]) };
        let z: Vec<f64> = (0..n).map(along).collect();
        let value = surface.value(&z);
        let ceiling = best.as_ref().map_or(at.value + 1e-4 * length * slope, |best: &Position| best.value);
        if let Some(found) = (value < ceiling).then(|| surface.complete(z, value, region)).flatten() {
            surface.accept();
            let flattened = dot(step, &found.gradient) > 0.9 * slope;
            if flattened || length >= longest || !surface.degenerate().is_empty() {
                return Some(found);
            }
            (short, best) = (length, Some(found));
            length = if long.is_finite() { (short + long) / 2.0 } else { (4.0 * length).min(longest) };
        } else if best.is_some() {
            long = length;
            length = (short + long) / 2.0;
        } else {
            // The minimum of the parabola through what is known.
            let share = -slope * length / (2.0 * (value - at.value - slope * length));
            long = length;
            length *= if share > 0.1 { share.min(0.5) } else { 0.1 };
        }
        if -slope * (long - short) < rounding(at.value) || long - short < 0.05 * short {
            break;
        }
    }
    best
}

impl Solver<Bounded<'_, '_>, Progress> for &mut QuasiNewton {
    fn name(&self) -> &str {
        "bounded BFGS"
    }

    fn next_iter(&mut self, problem: &mut Problem<Bounded>, state: Progress) -> Result<(Progress, Option<KV>), Error> {
        iterate(problem, state, |surface, region, at| self.step(surface, region, at))
    }
}

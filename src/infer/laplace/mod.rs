//! The Laplace approximation, J(x, u) + ln det(H) / 2 - n ln(2 pi) / 2 at the mode u, and its exact gradient.

mod design;
mod plan;
mod scan;

use std::f64::consts::TAU;
use std::sync::Arc;

pub use plan::Plan;
use plan::Stage;

use super::matrix::{Factor, Symmetric, add_scaled, dot};
use super::solve::rounding;
use super::{Failure, Point};
use crate::graph::Machine;

/// The search for the mode ends at this g' H^-1 g, which is 1e-8 of a standard deviation away.
const AT_MODE: f64 = 1e-16;
const MOST_STEPS: usize = 300;
/// An older factor is kept while each step cuts g' H^-1 g to this share.
const CONTRACTION: f64 = 0.02;
/// An effect is degenerate when ln det H changes this fast per standard deviation of it, squared. That is below 1
/// for a sound mode, and grows without limit as the mode merges with a saddle.
const DEGENERATE: f64 = 1e4;

#[derive(Clone)]
pub struct Mode {
    pub u: Vec<f64>,
    /// Of H. None before the first search.
    pub factor: Option<Arc<Factor>>,
}

impl Mode {
    pub fn at(u: &[f64]) -> Mode {
        Mode { u: u.to_vec(), factor: None }
    }
}

pub struct Laplace<'a> {
    plan: &'a Plan,
    machine: Machine,
    /// Where each search starts. Its first step, on the old factor, is the mode's first-order change.
    pub anchor: Mode,
    /// What the last call of `value` found, and the gradient of J that was left there.
    pub mode: Mode,
    residual: Vec<f64>,
    /// The effects that the last call of `gradient` found degenerate.
    pub degenerate: Vec<usize>,
}

impl<'a> Laplace<'a> {
    pub fn new(plan: &'a Plan, mode: Mode) -> Self {
        let machine = Machine::new(&plan.program);
        Laplace { plan, machine, anchor: mode.clone(), mode, residual: Vec::new(), degenerate: Vec::new() }
    }

    fn run(&mut self, stage: Stage) {
        self.machine.run(stage as usize);
    }

    fn joint(&mut self, u: &[f64]) -> f64 {
        self.machine.set(self.plan.random, u);
        self.run(Stage::Value);
        self.machine.get(self.plan.value)[0]
    }

    fn slope(&mut self) -> Vec<f64> {
        self.run(Stage::Slope);
        self.plan.design.collect(self.machine.get(self.plan.slope))
    }

    fn product(&mut self, colour: usize) -> &[f64] {
        self.machine.set(self.plan.direction, &self.plan.design.colouring.direction(colour));
        self.run(Stage::Product);
        self.machine.get(self.plan.product)
    }

    fn hessian(&mut self) -> Symmetric {
        self.run(Stage::BeforeProducts);
        let mut products = Vec::new();
        (0..self.plan.design.colouring.count).for_each(|colour| products.extend_from_slice(self.product(colour)));
        self.plan.design.hessian(&products)
    }

    /// J at the mode, and the rest of the approximation.
    pub fn value(&mut self, x: &[f64]) -> Result<(f64, f64), Failure> {
        self.machine.set(self.plan.fixed, x);
        self.run(Stage::Fixed);
        let Mode { mut u, mut factor } = self.anchor.clone();
        let not_finite = |u: Vec<f64>| Failure::NotFinite(Point { fixed: x.to_vec(), random: u });
        let (mut value, mut last, mut damping) = (self.joint(&u), f64::INFINITY, 0.0);
        for _ in 0..MOST_STEPS {
            let slope = self.slope();
            if !(value + dot(&slope, &slope)).is_finite() {
                return Err(not_finite(u));
            }
            let mut step = factor.as_ref().map(|factor| factor.solve(&slope)).unwrap_or_default();
            let mut decrement = dot(&step, &slope);
            let renew = factor.is_none() || damping > 0.0 || !(AT_MODE..CONTRACTION * last).contains(&decrement);
            if renew {
                let hessian = self.hessian();
                let Some(fresh) = damped(&hessian, &mut damping) else { return Err(not_finite(u)) };
                step = fresh.solve(&slope);
                decrement = dot(&step, &slope);
                let at_rounding = decrement < rounding(value) && decrement > last / 2.0;
                if damping > 0.0 && decrement < 1e-12 {
                    return Err(Failure::Degenerate(loosest(&hessian, &fresh)));
                } else if damping == 0.0 && (decrement < AT_MODE || at_rounding) {
                    let rest = fresh.half_ln_determinant() - u.len() as f64 * TAU.ln() / 2.0;
                    (self.mode, self.residual) = (Mode { u, factor: Some(Arc::new(fresh)) }, slope);
                    return Ok((value, rest));
                }
                factor = Some(Arc::new(fresh));
            }
            let Some(length) = self.descend(&mut u, &mut value, &step, decrement) else {
                if renew {
                    break;
                }
                (factor, value) = (None, self.joint(&u));
                continue;
            };
            // A step that had to be shortened shows that the factor no longer fits.
            factor = factor.filter(|_| length == 1.0);
            last = decrement;
        }
        self.joint(&u);
        self.slope();
        let hessian = self.hessian();
        Err(damped(&hessian, &mut 0.0).map_or(not_finite(u), |factor| Failure::Degenerate(loosest(&hessian, &factor))))
    }

    /// Moves `u` against `step` as far as lowers J, and gives the share of the step taken.
    fn descend(&mut self, u: &mut Vec<f64>, value: &mut f64, step: &[f64], decrement: f64) -> Option<f64> {
        (0..30).map(|k| 0.4f64.powi(k)).find(|&length| {
            let mut trial = u.clone();
            add_scaled(&mut trial, -length, step);
            let found = self.joint(&trial);
            let lower = found.is_finite() && found <= *value - 0.1 * length * decrement + rounding(*value);
            if lower {
                (*u, *value) = (trial, found);
            }
            lower
        })
    }

    /// At the point last given to `value`, which must have succeeded. With D = ln det H / 2 it is
    /// J_x + D_x - J_xu H^-1 (D_u + J_u), the last term being the movement of the mode.
    pub fn gradient(&mut self) -> Vec<f64> {
        let (plan, design) = (self.plan, &self.plan.design);
        let Some(factor) = self.mode.factor.clone() else { return Vec::new() };
        let weights = design.weights(&factor.inverse());
        self.run(Stage::BeforeThirds);
        let mut totals = [plan.thirds[0], plan.thirds[1]].map(|node| vec![0.0; self.machine.get(node).len()]);
        // The product of the last colour is still in the machine.
        for (colour, weight) in weights.chunks_exact(design.predictors()).enumerate().rev() {
            if colour + 1 < design.colouring.count {
                self.product(colour);
            }
            self.machine.set(plan.weight, weight);
            self.run(Stage::Third);
            (0..2).for_each(|k| add_scaled(&mut totals[k], 1.0, self.machine.get(plan.thirds[k])));
        }
        let [mut gradient, in_predictors] = totals;
        let mut pull = design.collect(&in_predictors);
        add_scaled(&mut pull, 1.0, &self.residual);
        let shift: Vec<f64> = factor.solve(&pull).into_iter().map(|shift| -shift).collect();
        self.machine.set(plan.shift, &design.spread(&shift));
        self.run(Stage::Outer);
        add_scaled(&mut gradient, 1.0, self.machine.get(plan.outer));
        let skews: Vec<f64> = pull.iter().zip(&shift).map(|(pull, shift)| -pull * shift).collect();
        self.degenerate = if skews.iter().any(|&skew| skew > DEGENERATE) { foremost(&skews) } else { Vec::new() };
        gradient
    }
}

/// The factor of H, or of H with the least multiple of its diagonal added that makes it positive definite.
fn damped(hessian: &Symmetric, damping: &mut f64) -> Option<Factor> {
    if let Some(factor) = hessian.factor(|_| true, |_| 0.0) {
        *damping = 0.0;
        return Some(factor);
    }
    let diagonal = hessian.diagonal();
    *damping = (*damping / 16.0).max(1e-4);
    (0..20).find_map(|_| {
        *damping *= 4.0;
        hessian.factor(|_| true, |i| *damping * diagonal[i].abs().max(1.0))
    })
}

/// The effects whose variance is largest beside what their own curvature would allow.
fn loosest(hessian: &Symmetric, factor: &Factor) -> Vec<usize> {
    let (variances, curvatures) = (factor.inverse().diagonal(), hessian.diagonal());
    foremost(&variances.iter().zip(curvatures).map(|(variance, own)| variance * own.abs().max(1.0)).collect::<Vec<_>>())
}

/// Those that score at least half of the highest, the highest first.
fn foremost(scores: &[f64]) -> Vec<usize> {
    let highest = scores.iter().copied().fold(0.0, f64::max);
    let mut found: Vec<usize> = (0..scores.len()).filter(|&i| scores[i] >= highest / 2.0).collect();
    found.sort_by(|&i, &j| scores[j].total_cmp(&scores[i]));
    found
}

//! A problem together with its compiled programs, and evaluation at given points.

use std::hint::black_box;
use std::sync::{Arc, OnceLock};
use std::time::Instant;

use num_dual::Dual64;
use rand::RngExt;

use super::joint::{FirstOrder, SecondOrder};
use super::laplace::{Laplace, Mode, Plan};
use super::matrix::dot;
use super::search::stream;
use super::surface::Region;
use super::{Evaluation, Failure, Point, Problem, Scale};
use crate::graph::{Circular, Machine, NodeId, Plain, Program};

/// With more elements than this, a gradient is checked along random directions, not element by element.
const CHECKED_SINGLY: usize = 200;

/// Each program is compiled when it is first needed.
pub struct Fitter {
    problem: Problem,
    /// Of each parameter, on the scale of the search.
    pub(super) bounds: Vec<(f64, f64)>,
    values: OnceLock<Arc<Program>>,
    first_order: OnceLock<FirstOrder>,
    second_order: OnceLock<SecondOrder>,
    laplace: OnceLock<Plan>,
}

fn outputs(problem: &Problem) -> Vec<NodeId> {
    [&[problem.objective, problem.derived][..], &problem.watched].concat()
}

impl Fitter {
    pub fn new(problem: Problem) -> Result<Fitter, Circular> {
        problem.graph.verify_order(&outputs(&problem))?;
        Ok(Fitter {
            bounds: problem.parameters.iter().map(|parameter| parameter.search_bounds()).collect(),
            problem,
            values: OnceLock::new(),
            first_order: OnceLock::new(),
            second_order: OnceLock::new(),
            laplace: OnceLock::new(),
        })
    }

    pub fn problem(&self) -> &Problem {
        &self.problem
    }

    pub fn start(&self) -> Point {
        let fixed = self.problem.parameters.iter().map(|parameter| parameter.start).collect();
        Point { fixed, random: self.problem.random_starts.clone() }
    }

    pub(super) fn first_order(&self) -> &FirstOrder {
        self.first_order.get_or_init(|| FirstOrder::new(&self.problem))
    }

    pub(super) fn second_order(&self) -> &SecondOrder {
        self.second_order.get_or_init(|| SecondOrder::new(&self.problem))
    }

    pub(super) fn laplace(&self) -> &Plan {
        self.laplace.get_or_init(|| Plan::new(&self.problem))
    }

    pub(super) fn region(&self) -> Region {
        let (lower, upper) = self.bounds.iter().copied().unzip();
        Region { lower, upper }
    }

    /// A standard deviation of random effects can have its optimum at 0, and a correlation at -1 or 1, where their
    /// density is not defined. Such a bound is moved in by a small share of the way to the start.
    pub(super) fn usable_region(&self) -> Region {
        let mut region = self.region();
        let natural = self.problem.parameters.iter().enumerate().filter(|own| own.1.scale == Scale::Natural);
        for (i, parameter) in natural.filter(|_| !self.problem.random_starts.is_empty()) {
            for bound in [&mut region.lower[i], &mut region.upper[i]] {
                if [0.0, 1.0].contains(&bound.abs()) {
                    let mut point = self.start();
                    point.fixed[i] = *bound;
                    if !self.values(&[point])[0].objective.is_finite() {
                        *bound += 1e-5 * (parameter.start - *bound);
                    }
                }
            }
        }
        region
    }

    pub(super) fn to_search(&self, x: &[f64]) -> Vec<f64> {
        self.problem.parameters.iter().zip(x).map(|(parameter, &x)| parameter.to_search(x)).collect()
    }

    /// Each x, with its first two derivatives in z.
    pub(super) fn to_natural(&self, z: &[f64]) -> Vec<[f64; 3]> {
        (0..z.len()).map(|i| self.problem.parameters[i].to_natural(z[i], self.bounds[i])).collect()
    }

    /// The search for the mode of the random effects starts from `at.random`.
    pub fn evaluate(&self, at: &Point) -> Result<Evaluation, Failure> {
        let (mut point, mut laplace) = (at.clone(), 0.0);
        let gradient = if at.random.is_empty() {
            let mut joint = self.first_order().start();
            joint.value(&at.fixed, &[]);
            joint.gradient()[0].to_vec()
        } else {
            let mut marginal = Laplace::new(self.laplace(), Mode::at(&at.random));
            laplace = marginal.value(&at.fixed)?.1;
            point.random.clone_from(&marginal.mode.u);
            marginal.gradient()
        };
        let values = self.values(&[point]).remove(0);
        if !values.objective.is_finite() || gradient.iter().any(|slope| !slope.is_finite()) {
            return Err(Failure::NotFinite(values.point));
        }
        Ok(Evaluation { objective: values.objective + laplace, laplace, gradient, ..values })
    }

    /// The joint objective, the derived quantities and the watched nodes exactly at each point, with no gradient.
    pub fn values(&self, points: &[Point]) -> Vec<Evaluation> {
        let (problem, mut machine) = (&self.problem, None);
        let program = || self.values.get_or_init(|| Program::compile(&problem.graph, &[outputs(problem)]));
        let evaluate = |point: &Point| {
            let machine = machine.get_or_insert_with(|| Machine::new(program()));
            machine.set(problem.fixed, &point.fixed);
            machine.set(problem.random, &point.random);
            machine.run(0);
            Evaluation {
                point: point.clone(),
                objective: machine.get(problem.objective)[0],
                laplace: 0.0,
                gradient: Vec::new(),
                derived: machine.get(problem.derived).to_vec(),
                watched: problem.watched.iter().map(|&node| machine.get(node).to_vec()).collect(),
            }
        };
        points.iter().map(evaluate).collect()
    }

    /// The mean time of a value and its gradient, each at a new point, so that any mode has to be found again.
    pub fn seconds_per_gradient(&self, at: &Point, repeat: usize) -> f64 {
        let mut x = at.fixed.clone();
        let mut time = |size: f64, evaluate: &mut dyn FnMut(&[f64])| {
            evaluate(&at.fixed);
            let clock = Instant::now();
            for k in 0..repeat {
                let factor = 1.0 + if k % 2 == 0 { size } else { -size };
                x.iter_mut().zip(&at.fixed).for_each(|(x, own)| *x = own * factor);
                evaluate(&x);
            }
            clock.elapsed().as_secs_f64() / repeat.max(1) as f64
        };
        if at.random.is_empty() {
            let mut joint = self.first_order().start();
            return time(1e-9, &mut |x| _ = black_box((joint.value(x, &[]), joint.gradient())));
        }
        let mut marginal = Laplace::new(self.laplace(), Mode::at(&at.random));
        time(1e-3, &mut |x| {
            if marginal.value(x).is_ok() {
                black_box(marginal.gradient());
                marginal.anchor = marginal.mode.clone();
            }
        })
    }

    /// The largest difference between the joint gradient and that of the plain evaluator on dual numbers, as a share
    /// of the largest element. At an optimum that is only rounding, so it counts as at least 1% of the objective.
    pub fn check_gradient(&self, at: &Point) -> f64 {
        let mut joint = self.first_order().start();
        let least = 0.01 * joint.value(&at.fixed, &at.random).abs().max(1.0);
        let (gradient, problem) = (joint.gradient().concat(), &self.problem);
        let Ok(mut plain) = Plain::new(&problem.graph, &[problem.objective]) else { return f64::NAN };
        let (n, mut rng) = (gradient.len(), stream(0, 0));
        let mut difference = |k: usize| {
            let element = |i| if n <= CHECKED_SINGLY { f64::from(i == k) } else { rng.random_range(-1.0..1.0) };
            let direction: Vec<f64> = (0..n).map(element).collect();
            let mut duals = at.fixed.iter().chain(&at.random).zip(&direction).map(|(&x, &d)| Dual64::new(x, d));
            plain.set(problem.fixed, duals.by_ref().take(at.fixed.len()).collect::<Vec<_>>());
            plain.set(problem.random, duals);
            plain.run();
            (plain.get(problem.objective)[0].eps - dot(&gradient, &direction)).abs()
        };
        let worst = (0..if n <= CHECKED_SINGLY { n } else { 8 }).map(&mut difference).max_by(f64::total_cmp);
        worst.unwrap_or(0.0) / gradient.iter().fold(least, |largest, slope| largest.max(slope.abs()))
    }
}

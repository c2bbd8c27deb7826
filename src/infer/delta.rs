//! Standard errors of derived quantities by the delta method: the variance is g_x V g_x' + g_u H^-1 g_u', where g_x
//! is the total slope in the fixed effects, with the random ones following their mode.

use super::identify::Identified;
use super::matrix::{Factor, add_scaled, dot};
use super::{Point, Problem};
use crate::graph::{Graph, LinearPredictors, Machine, NodeId, Program, jacobian_pattern};

/// A node that is linear in some inputs, with all else worked out once at a point.
struct Linearised {
    machine: Machine,
    output: NodeId,
}

impl Linearised {
    fn new(graph: &Graph, problem: &Problem, at: &Point, output: NodeId, inputs: &[NodeId]) -> Self {
        let mut machine = Machine::new(&Program::compile(graph, &[graph.invariants(&[output], inputs), vec![output]]));
        machine.set(problem.fixed, &at.fixed);
        machine.set(problem.random, &at.random);
        machine.run(0);
        Linearised { machine, output }
    }

    fn apply(&mut self, input: NodeId, values: &[f64]) -> &[f64] {
        self.machine.set(input, values);
        self.machine.run(1);
        self.machine.get(self.output)
    }
}

/// The optimum as the delta method needs it.
pub struct Delta<'a> {
    pub problem: &'a Problem,
    pub at: &'a Point,
    /// dx/dz, and 0 for a parameter that counts as known.
    pub slopes: &'a [f64],
    /// du/dz for each parameter.
    pub movement: &'a [Vec<f64>],
    pub identified: &'a Identified,
    /// Of the Hessian in the random effects.
    pub inner: Option<&'a Factor>,
}

impl Delta<'_> {
    /// NaN for a quantity that changes along a direction in which the objective is flat.
    pub fn derived_errors(&self) -> Vec<f64> {
        let count = self.problem.graph.len(self.problem.derived);
        if count == 0 {
            return Vec::new();
        }
        let variances = self.inner.map_or(vec![0.0; count], |inner| self.conditional_variances(inner));
        let error = |k: usize, row: Vec<f64>| self.error(variances[k], row);
        let moving = self.slopes.iter().filter(|&&slope| slope != 0.0).count();
        if self.inner.is_some() || moving <= count { self.by_columns(error) } else { self.by_rows(error) }
    }

    /// The uncertainty of the fixed effects added to the variance of each random effect at their estimates.
    pub fn random_errors(&self) -> Vec<f64> {
        let variances = self.inner.map(|inner| inner.inverse().diagonal()).unwrap_or_default();
        let row = |k: usize| self.movement.iter().map(|column| column.get(k).copied().unwrap_or(0.0)).collect();
        variances.into_iter().enumerate().map(|(k, variance)| self.error(variance, row(k))).collect()
    }

    /// From a variance given the fixed effects, and the slopes in z.
    fn error(&self, variance: f64, mut row: Vec<f64>) -> f64 {
        if row.iter().all(|&slope| slope == 0.0) {
            return variance.sqrt();
        }
        let Identified { free, factor, flat_directions, .. } = self.identified;
        let drift = flat_directions.iter().map(|direction| dot(direction, &row).abs()).fold(0.0, f64::max);
        row.iter_mut().zip(free).filter(|pair| !pair.1).for_each(|pair| *pair.0 = 0.0);
        let error = (variance + factor.inverse_form(&row)).sqrt();
        if drift > 0.01 * error { f64::NAN } else { error }
    }

    fn by_columns(&self, error: impl Fn(usize, Vec<f64>) -> f64) -> Vec<f64> {
        let (problem, mut graph, n) = (self.problem, self.problem.graph.clone(), self.slopes.len());
        let (along_fixed, along_random) = (graph.input(n), graph.input(self.at.random.len()));
        let change = graph.tangent(&[problem.derived], &[(problem.fixed, along_fixed), (problem.random, along_random)]);
        let mut linear = Linearised::new(&graph, problem, self.at, change[0], &[along_fixed, along_random]);
        let mut rows = vec![vec![0.0; n]; graph.len(problem.derived)];
        for j in (0..n).filter(|&j| self.slopes[j] != 0.0) {
            let (mut direction, mut movement) = (vec![0.0; n], vec![0.0; self.at.random.len()]);
            direction[j] = self.slopes[j];
            add_scaled(&mut movement, 1.0, &self.movement[j]);
            linear.machine.set(along_random, &movement);
            rows.iter_mut().zip(linear.apply(along_fixed, &direction)).for_each(|(row, &slope)| row[j] = slope);
        }
        rows.into_iter().enumerate().map(|(k, row)| error(k, row)).collect()
    }

    fn by_rows(&self, error: impl Fn(usize, Vec<f64>) -> f64) -> Vec<f64> {
        let (problem, mut graph) = (self.problem, self.problem.graph.clone());
        let mut weights = vec![0.0; graph.len(problem.derived)];
        let weight = graph.input(weights.len());
        let gradient = graph.reverse(&[(problem.derived, weight)], &[problem.fixed])[0];
        let mut linear = Linearised::new(&graph, problem, self.at, gradient, &[weight]);
        let row = |k: usize| {
            weights[k] = 1.0;
            let slopes = linear.apply(weight, &weights).iter().zip(self.slopes);
            weights[k] = 0.0;
            error(k, slopes.map(|(own, &slope)| if slope == 0.0 { 0.0 } else { own * slope }).collect())
        };
        (0..graph.len(problem.derived)).map(row).collect()
    }

    /// g_u H^-1 g_u'. Quantities that depend on different linear predictors share a reverse pass.
    fn conditional_variances(&self, inner: &Factor) -> Vec<f64> {
        let (problem, mut graph) = (self.problem, self.problem.graph.clone());
        let found = LinearPredictors::find(&mut graph, problem.derived, problem.random);
        let needs = jacobian_pattern(&graph, found.output, found.offset);
        let weight = graph.input(needs.len());
        let gradient = graph.reverse(&[(found.output, weight)], &[found.offset])[0];
        let mut linear = Linearised::new(&graph, problem, self.at, gradient, &[weight]);
        let mut variances = vec![0.0; needs.len()];
        let mut waiting: Vec<usize> = (0..needs.len()).filter(|&k| !needs[k].is_empty()).collect();
        while !waiting.is_empty() {
            let (mut taken, mut weights) = (vec![false; found.rows.len()], vec![0.0; needs.len()]);
            let fits = |&mut k: &mut usize| {
                let apart = needs[k].iter().all(|&p| !taken[p as usize]);
                if apart {
                    needs[k].iter().for_each(|&p| taken[p as usize] = true);
                    weights[k] = 1.0;
                }
                apart
            };
            let batch: Vec<usize> = waiting.extract_if(.., fits).collect();
            let slopes = linear.apply(weight, &weights);
            for k in batch {
                let mut row = vec![0.0; self.at.random.len()];
                for p in needs[k].iter().map(|&p| p as usize) {
                    found.rows[p].iter().for_each(|&(j, a)| row[j as usize] += a * slopes[p]);
                }
                variances[k] = inner.inverse_form(&row);
            }
        }
        variances
    }
}

//! The compiled objective with its gradient, and with its exact Hessian.

use std::ops::Range;
use std::sync::Arc;

use rayon::prelude::*;

use super::Problem;
use super::matrix::{Colouring, Pattern, Symmetric};
use crate::graph::{Machine, NodeId, Program, hessian_pattern};

/// With fewer parameters than this, looking for sparsity costs more than it can save.
const FEW: usize = 120;

/// A program with a smaller buffer than this, in bytes, is too quick to be worth sharing among threads.
const SMALL: usize = 1 << 21;
/// The buffers of more than two threads stay under this together.
const MOST_MEMORY: usize = 1 << 27;

/// What `work` makes of `0..count`, end to end. For a large program, threads each take a share of it.
pub fn in_shares<T: Send>(program: &Program, count: usize, work: impl Fn(Range<usize>) -> Vec<T> + Sync) -> Vec<T> {
    let threads = if program.bytes() < SMALL { 1 } else { (MOST_MEMORY / program.bytes()).max(2) };
    let share = count.div_ceil(threads.min(rayon::current_num_threads())).max(1);
    let starts: Vec<usize> = (0..count).step_by(share).collect();
    match starts[..] {
        [_] => work(0..count),
        _ => starts.into_par_iter().flat_map_iter(|start| work(start..count.min(start + share))).collect(),
    }
}

/// The joint objective, and its gradient in the fixed and the random effects.
pub struct FirstOrder {
    program: Arc<Program>,
    inputs: [NodeId; 2],
    objective: NodeId,
    gradients: Vec<NodeId>,
}

impl FirstOrder {
    pub fn new(problem: &Problem) -> FirstOrder {
        let (mut graph, inputs) = (problem.graph.clone(), [problem.fixed, problem.random]);
        let gradients = graph.gradient(problem.objective, &inputs);
        let program = Program::compile(&graph, &[vec![problem.objective], gradients.clone()]);
        FirstOrder { program, inputs, objective: problem.objective, gradients }
    }

    pub fn start(&self) -> Joint<'_> {
        Joint { code: self, machine: Machine::new(&self.program) }
    }
}

pub struct Joint<'a> {
    code: &'a FirstOrder,
    machine: Machine,
}

impl Joint<'_> {
    pub fn value(&mut self, fixed: &[f64], random: &[f64]) -> f64 {
        self.machine.set(self.code.inputs[0], fixed);
        self.machine.set(self.code.inputs[1], random);
        self.machine.run(0);
        self.machine.get(self.code.objective)[0]
    }

    /// In the fixed and the random effects, at the point last given to `value`.
    pub fn gradient(&mut self) -> [&[f64]; 2] {
        self.machine.run(1);
        [0, 1].map(|k| self.machine.get(self.code.gradients[k]))
    }
}

/// The Hessian of an objective that has no random effects.
pub struct SecondOrder {
    program: Arc<Program>,
    fixed: NodeId,
    direction: NodeId,
    product: NodeId,
    colouring: Colouring,
    pub pattern: Arc<Pattern>,
}

impl SecondOrder {
    pub fn new(problem: &Problem) -> SecondOrder {
        let (mut graph, fixed, n) = (problem.graph.clone(), problem.fixed, problem.parameters.len());
        let rows = if n < FEW { None } else { hessian_pattern(&graph, problem.objective, fixed) };
        let sparse = rows.map(|rows| (Colouring::new(&rows), Pattern::new(rows.into_iter())));
        let (colouring, pattern) =
            sparse.filter(|sparse| sparse.1.is_sparse()).unwrap_or_else(|| (Colouring::dense(n), Pattern::dense(n)));
        let (gradient, direction) = (graph.gradient(problem.objective, &[fixed])[0], graph.input(n));
        let product = graph.tangent(&[gradient], &[(fixed, direction)])[0];
        let program = Program::compile(&graph, &[graph.invariants(&[product], &[direction]), vec![product]]);
        SecondOrder { program, fixed, direction, product, colouring, pattern }
    }

    /// The Hessian with each row and column multiplied by its `slope`. Those with a slope of 0 are not worked out.
    pub fn hessian(&self, x: &[f64], slopes: &[f64]) -> Symmetric {
        let products = in_shares(&self.program, self.colouring.count, |colours| {
            let (mut machine, mut products) = (Machine::new(&self.program), vec![0.0; colours.len() * x.len()]);
            machine.set(self.fixed, x);
            machine.run(0);
            for (colour, product) in colours.zip(products.chunks_exact_mut(x.len())) {
                let mut direction = self.colouring.direction(colour);
                direction.iter_mut().zip(slopes).filter(|pair| *pair.1 == 0.0).for_each(|pair| *pair.0 = 0.0);
                if direction.contains(&1.0) {
                    machine.set(self.direction, &direction);
                    machine.run(1);
                    product.copy_from_slice(machine.get(self.product));
                }
            }
            products
        });
        Symmetric::from_fn(&self.pattern, |i, j| match slopes[i] * slopes[j] {
            0.0 => 0.0,
            scale => scale * products[self.colouring.place(i, j)],
        })
    }
}

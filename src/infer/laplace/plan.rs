//! The staged program behind the Laplace approximation.

use std::sync::Arc;

use super::design::Design;
use crate::graph::{Graph, LinearPredictors, NodeId, Program, hessian_pattern};
use crate::infer::Problem;
use crate::infer::matrix::Colouring;

/// Each stage needs those before it to have run on the same inputs, apart from inputs that it does not read.
#[derive(Clone, Copy)]
pub enum Stage {
    /// All that depends on the fixed effects alone.
    Fixed,
    Value,
    Slope,
    BeforeProducts,
    Product,
    BeforeThirds,
    Third,
    Outer,
}

pub struct Plan {
    pub program: Arc<Program>,
    pub design: Design,
    pub fixed: NodeId,
    pub random: NodeId,
    /// The joint objective J, and its gradient in the predictors.
    pub value: NodeId,
    pub slope: NodeId,
    /// W times `direction`.
    pub direction: NodeId,
    pub product: NodeId,
    /// The gradients of `weight' product`, in the fixed effects and in the predictors.
    pub weight: NodeId,
    pub thirds: Vec<NodeId>,
    /// The gradient of `J + shift' slope` in the fixed effects.
    pub shift: NodeId,
    pub outer: NodeId,
}

impl Plan {
    pub fn new(problem: &Problem) -> Plan {
        let (mut graph, fixed, random) = (problem.graph.clone(), problem.fixed, problem.random);
        let (value, offset, design) = cheapest_design(&mut graph, problem.objective, random);
        let [direction, weight, shift] = [(); 3].map(|()| graph.input(design.predictors()));
        let slope = graph.gradient(value, &[offset])[0];
        let product = graph.tangent(&[slope], &[(offset, direction)])[0];
        let thirds = graph.reverse(&[(product, weight)], &[fixed, offset]);
        let one = graph.fill(1.0, 1);
        let outer = graph.reverse(&[(value, one), (slope, shift)], &[fixed])[0];
        let stages = [
            graph.invariants(&[value, slope, product], &[random, offset, direction]),
            vec![value],
            vec![slope],
            graph.invariants(&[product], &[direction]),
            vec![product],
            graph.invariants(&thirds, &[direction, weight]),
            thirds.clone(),
            vec![outer],
        ];
        let program = Program::compile(&graph, &stages);
        Plan { program, design, fixed, random, value, slope, direction, product, weight, thirds, shift, outer }
    }
}

/// The objective, the input to take its Hessian in, and the design. That input is an offset to the linear predictors,
/// unless the effects themselves need fewer colours.
fn cheapest_design(graph: &mut Graph, objective: NodeId, random: NodeId) -> (NodeId, NodeId, Design) {
    let n = graph.len(random);
    let coloured = |rows: Vec<Vec<u32>>| (Colouring::new(&rows), rows);
    let found = LinearPredictors::find(graph, objective, random);
    let through = hessian_pattern(graph, found.output, found.offset).map(coloured);
    let direct = match &through {
        Some((colouring, _)) if colouring.count <= 6 => None,
        _ => hessian_pattern(graph, objective, random).map(coloured),
    };
    let to_beat = direct.as_ref().map_or(n, |direct| direct.0.count);
    if let Some((colouring, w)) = through.filter(|through| through.0.count < to_beat) {
        return (found.output, found.offset, Design::new(found.rows, n, w, colouring));
    }
    let (colouring, w) = direct.unwrap_or_else(|| (Colouring::dense(n), vec![(0..n as u32).collect(); n]));
    (objective, random, Design::new((0..n as u32).map(|j| vec![(j, 1.0)]).collect(), n, w, colouring))
}

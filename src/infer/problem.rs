//! What is to be fitted, and what comes of it. All values are on the natural scale.

use serde::{Deserialize, Serialize};

use crate::graph::{Graph, NodeId};

pub struct Problem {
    pub graph: Graph,
    /// An input with one element for each of `parameters`.
    pub fixed: NodeId,
    /// An input with one element for each of `random_starts`; empty if nothing is integrated out.
    pub random: NodeId,
    /// One number: minus the log of the joint density. NaN where the model cannot go, as with a negative stock.
    pub objective: NodeId,
    pub parameters: Vec<Parameter>,
    pub random_starts: Vec<f64>,
    /// All the quantities that get a standard error, end to end.
    pub derived: NodeId,
    /// Other nodes whose values are wanted at an optimum.
    pub watched: Vec<NodeId>,
}

#[derive(Clone, Debug)]
pub struct Parameter {
    pub start: f64,
    /// Bounds may be infinite.
    pub lower: f64,
    pub upper: f64,
    pub scale: Scale,
    /// Held at its start until this phase. The first is 1.
    pub phase: u32,
    /// The objective has a kink at each whole number, and may have an optimum between each two: an arrival time.
    pub stepwise: bool,
    /// For a stepwise parameter, those that must not be near 0 for it to matter: the size of its pulse.
    pub partners: Vec<usize>,
}

/// Steers the search, and changes nothing else.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Scale {
    Natural,
    Log,
    /// Between two finite bounds.
    Logit,
}

#[derive(Clone, Debug, Default)]
pub struct Search {
    /// None leaves it to the problem: one start, unless it has stepwise parameters. Some(1) is a single local fit.
    pub starts: Option<usize>,
    pub seed: u64,
    /// Replaces the parameters' own start values, and skips the phases.
    pub from: Option<Point>,
    /// Parameters held at their start.
    pub held: Vec<usize>,
    pub skip_errors: bool,
}

#[derive(Clone, Debug, Default, PartialEq)]
pub struct Point {
    pub fixed: Vec<f64>,
    pub random: Vec<f64>,
}

/// The objective at a point, with the random effects at their mode.
#[derive(Clone, Debug)]
pub struct Evaluation {
    pub point: Point,
    /// `laplace` included.
    pub objective: f64,
    /// ln det(H) / 2 - n ln(2 pi) / 2 for n random effects.
    pub laplace: f64,
    pub gradient: Vec<f64>,
    pub derived: Vec<f64>,
    pub watched: Vec<Vec<f64>>,
}

/// Why a point could not be evaluated.
#[derive(Clone, Debug)]
pub enum Failure {
    /// The objective or its gradient is NaN or infinite here.
    NotFinite(Point),
    /// The inner problem has no proper minimum in these random effects.
    Degenerate(Vec<usize>),
}

#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize)]
#[serde(rename_all = "snake_case")]
pub enum Status {
    Free,
    AtLower,
    AtUpper,
    AtKink,
    /// The data do not determine it, alone or together with others.
    NotIdentified,
    /// The objective keeps falling as it goes to 0 on a log scale, or grows without limit.
    RunsOff,
    Held,
}

#[derive(Clone, Debug)]
pub struct Optimum {
    pub at: Evaluation,
    pub converged: bool,
    /// Why it did not converge, in a modeller's words.
    pub stopped: Option<String>,
    /// Random effects whose mode degenerates here.
    pub degenerate: Vec<usize>,
    /// Over the free parameters, on the scale of the search.
    pub max_gradient: f64,
    pub iterations: usize,
    pub method: &'static str,
    pub status: Vec<Status>,
    /// Sets of parameters that can only be told apart together. A set of one is not determined at all.
    pub confounded: Vec<Vec<usize>>,
    /// NaN for a parameter that is not free, and where there is none.
    pub fixed_errors: Vec<f64>,
    pub random_errors: Vec<f64>,
    pub derived_errors: Vec<f64>,
    /// Of all the fixed parameters, with zeros for those that are not free. None if the Hessian is sparse.
    pub covariance: Option<ndarray::Array2<f64>>,
    pub starts: Starts,
}

#[derive(Clone, Debug, Default)]
pub struct Starts {
    /// Local fits made.
    pub tried: usize,
    /// Those that ended within 0.01 of the best.
    pub reaching_best: usize,
    /// The objective and the derived quantities at each distinct optimum within 2 of the best, the best first.
    pub near_best: Vec<(f64, Vec<f64>)>,
}

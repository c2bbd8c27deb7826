//! A checked model: what its graph's inputs and outputs mean.

use std::ops::Range;
use std::sync::Arc;

use serde::{Deserialize, Serialize};

use super::trace::Tracer;
use super::{Layout, LayoutAxis, Variant};
use crate::catalogue::densities::Law;
use crate::data::Table;
use crate::diagnostic::{Diagnostic, Span};
use crate::graph::{Graph, NodeId};

/// The graph, and the ways in and out of it.
pub struct Nodes {
    pub graph: Graph,
    pub fixed: NodeId,
    pub random: NodeId,
    pub objective: NodeId,
    /// Derived quantities and solved parameters, end to end.
    pub derived: NodeId,
    /// What each `Watch` refers to.
    pub watched: Vec<NodeId>,
}

/// An index into `Nodes::watched`.
pub type Watch = usize;

pub struct Model {
    pub variant: Variant,
    /// The spec's, with the variant's edits made.
    pub blocks: Vec<super::Block>,
    pub title: Option<String>,
    /// The name of the time axis.
    pub time: Option<String>,
    /// Its coordinates.
    pub steps: Vec<super::Coordinate>,
    /// The axes that each step fixes, such as its fishing year.
    pub calendar: Vec<Attribute>,
    pub axes: Vec<AxisSummary>,
    /// The axes of the partition.
    pub partition: Vec<String>,
    /// The label and the type of each process, in order.
    pub cycle: Vec<(String, String)>,
    pub fixed: Vec<Parameter>,
    pub random: Vec<Parameter>,
    pub derived: Vec<Derived>,
    pub components: Vec<Component>,
    pub observations: Vec<Observation>,
    pub caps: Vec<Cap>,
    /// Name, title and unit.
    pub titles: Vec<(String, String, Option<String>)>,
    pub tables: Vec<TableUse>,
    pub warnings: Vec<Diagnostic>,
    /// If it was compiled for a projection.
    pub future: Option<super::plan::Future>,
    pub(super) rules: Vec<super::rules::Rule>,
    pub(super) tracer: Tracer,
}

#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
pub struct AxisSummary {
    pub name: String,
    pub len: usize,
    /// Such as `2 to 11+`.
    pub extent: String,
}

#[derive(Clone, Copy, Debug, PartialEq, Serialize, Deserialize)]
#[serde(rename_all = "snake_case")]
pub enum Scale {
    Natural,
    Log,
    Logit,
}

#[derive(Clone, Debug)]
pub struct Parameter {
    pub name: String,
    pub span: Span,
    pub layout: Layout,
    /// Its place among all the fixed, or all the random, elements.
    pub range: Range<usize>,
    pub start: Vec<f64>,
    pub lower: Vec<f64>,
    pub upper: Vec<f64>,
    pub scale: Scale,
    pub phase: u32,
    /// The prior as written.
    pub prior: Option<String>,
    /// Its law, and that law's parameters for each element, if it covers them all.
    pub prior_law: Option<(Law, Vec<Watch>)>,
    /// It is an arrival time, and these parameters are the sizes of its pulses.
    pub arrival: Option<Vec<String>>,
    /// For a random effect.
    pub generator: Option<Generator>,
}

/// How to draw from a prior, cell by cell of those that it covers.
#[derive(Clone, Debug)]
pub struct Generator<T = Watch> {
    /// For a random walk or an AR(1), that of a cell given the one before.
    pub law: Law,
    pub parameters: Vec<T>,
    /// For a multivariate normal, each cell's row of the matrix. The cells of a series are consecutive, and
    /// the last of `parameters` is their present value.
    pub correlation: Option<T>,
    /// Each cell's element of the parameter, unless an edit has replaced it.
    pub elements: Vec<Option<usize>>,
    /// How many random walks it is. The first cell of each has no density.
    pub walks: usize,
}

#[derive(Clone, Copy, Debug, PartialEq, Serialize, Deserialize)]
#[serde(rename_all = "snake_case")]
pub enum DerivedKind {
    /// A line under `@derived`.
    Named,
    /// A parameter with a closed form.
    Solved,
    /// A `@selectivity`, or a growth process's increment.
    Curve,
}

#[derive(Clone, Debug)]
pub struct Derived {
    pub name: String,
    pub kind: DerivedKind,
    pub layout: Layout,
    /// Its place in `Nodes::derived`.
    pub range: Range<usize>,
}

#[derive(Clone, Copy, Debug, PartialEq, Serialize, Deserialize)]
#[serde(rename_all = "snake_case")]
pub enum ComponentKind {
    Observation,
    Penalty,
    Prior,
    RandomEffects,
}

#[derive(Clone, Debug)]
pub struct Component {
    pub name: String,
    pub kind: ComponentKind,
    pub value: Watch,
    /// The part of it that depends on the data alone.
    pub constant: f64,
}

#[derive(Clone, Debug)]
pub struct Observation {
    pub name: String,
    pub span: Span,
    /// The name of the distribution, and the likelihood as written.
    pub family: &'static str,
    pub likelihood: String,
    /// One cell for each row. The lists below are in this order.
    pub layout: Layout,
    pub observed: Vec<f64>,
    pub fitted: Watch,
    pub residual: Watch,
    /// Rows of the table that lie outside the time span.
    pub trimmed: usize,
    /// In a hindcast: the step of each row, and the axes that give it.
    pub timing: (Vec<f64>, Vec<String>),
    pub law: Law,
    /// For a mixture, each has all the rows of the first class, then all those of the second, and so on.
    pub law_parameters: Vec<Watch>,
    pub composition: Option<Composition>,
    pub mixture: Option<Mixture>,
    /// The axis of the parts that the expected value is a sum of, and the first part's share of each row, then the second's.
    pub parts: Option<(LayoutAxis, Watch)>,
    pub attributes: Vec<Attribute>,
    /// The table (an index into `Model::tables`), the column and each row's row there, if `observed` is a plain column.
    pub source: Option<(usize, usize, Vec<u32>)>,
    pub fingerprint: Fingerprint,
}

/// An axis that one of a layout's axes fixes, as a tow fixes its year.
#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
pub struct Attribute {
    pub of: String,
    /// It has a value for each value of `of`.
    pub axis: LayoutAxis,
}

#[derive(Clone, Debug)]
pub struct Composition {
    pub over: String,
    /// For each row, which composition it belongs to.
    pub group: Vec<u32>,
    /// For each composition, the total that its observed values were divided by: 1 unless they were rescaled.
    pub totals: Vec<f64>,
    /// The variance of the standardised residuals of mean length or age (Francis 2011), if the axis has numbers.
    pub francis_variance: Option<Watch>,
}

#[derive(Clone, Debug)]
pub struct Mixture {
    /// The classes, and then the axes of the units that each belong to one class.
    pub layout: Layout,
    pub classes: usize,
    /// For each row, its unit.
    pub unit: Vec<u32>,
    pub prior: Watch,
    pub posterior: Watch,
}

/// What decides whether two fits can be ranked.
#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
pub struct Fingerprint {
    /// A checksum of the observed values.
    pub observed: String,
    /// A checksum of the likelihood's form, its fixed settings and its weights.
    pub likelihood: String,
    /// What the likelihood is a normalised density of, if it is one.
    pub measure: Option<Measure>,
}

/// Probabilities of counts and densities of amounts are on different scales.
#[derive(Clone, Copy, Debug, PartialEq, Serialize, Deserialize)]
pub enum Measure {
    Amounts,
    AmountsWithZeros,
    Counts,
    Composition,
}

/// A limit on a catch process's rate.
#[derive(Clone, Debug)]
pub struct Cap {
    pub process: String,
    pub layout: Layout,
    /// ln(landings / taken), which is above 0 where the cap is active.
    pub shortfall: Watch,
}

#[derive(Clone, Debug)]
pub struct TableUse {
    pub name: String,
    /// As the spec names it. None for an inline table.
    pub file: Option<String>,
    pub table: Arc<Table>,
}

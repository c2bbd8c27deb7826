//! The results of one fit or run. They are saved as they stand, so a change here needs a new format version.

use serde::{Deserialize, Serialize};

pub use crate::catalogue::densities::Law;
pub use crate::infer::Status;
use crate::model::{Attribute, AxisSummary, ComponentKind, Fingerprint, Layout, LayoutAxis, Scale};

#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
pub struct Fit {
    pub title: Option<String>,
    pub hypotheses: Vec<String>,
    /// Edits from `--set`.
    pub sets: Vec<String>,
    pub objective: f64,
    pub components: Vec<Component>,
    pub parameters: Vec<Parameter>,
    pub derived: Vec<Quantity>,
    /// Selectivities and growth increments.
    pub curves: Vec<Quantity>,
    pub observations: Vec<Observation>,
    /// None if the model was evaluated and not fitted.
    pub search: Option<SearchReport>,
    pub warnings: Vec<String>,
    pub structure: Structure,
    pub seconds: Seconds,
}

#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
pub struct Component {
    pub name: String,
    pub kind: ComponentKind,
    pub value: f64,
    /// The part of the value that depends on the data alone.
    pub constant: f64,
}

/// Values over axes, the last axis fastest. A standard error that there is not is NaN.
#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
pub struct Quantity {
    pub name: String,
    pub layout: Layout,
    pub estimate: Vec<f64>,
    pub std_error: Vec<f64>,
}

#[derive(Clone, Copy, Debug, PartialEq, Serialize, Deserialize)]
#[serde(rename_all = "snake_case")]
pub enum ParameterKind {
    Fixed,
    Random,
    Solved,
}

/// All on the natural scale. The lists after `kind` are empty unless it is fixed.
#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
pub struct Parameter {
    pub values: Quantity,
    pub scale: Scale,
    pub prior: Option<String>,
    /// The prior's law, and each of that law's parameters for each element.
    pub prior_law: Option<(Law, Vec<Vec<f64>>)>,
    pub kind: ParameterKind,
    pub start: Vec<f64>,
    pub lower: Vec<f64>,
    pub upper: Vec<f64>,
    pub gradient: Vec<f64>,
    pub status: Vec<Status>,
}

#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
pub struct Observation {
    pub name: String,
    pub likelihood: String,
    pub layout: Layout,
    pub observed: Vec<f64>,
    pub fitted: Vec<f64>,
    /// With standard deviation 1 if the model is right.
    pub residual: Vec<f64>,
    pub residual_sd: f64,
    /// The ends of each row's 95% error bar about the observed value. Empty unless it is normal or lognormal.
    pub bars: Vec<[f64; 2]>,
    /// Rows of the table that lie outside the time span.
    pub trimmed: usize,
    /// The axis of a composition.
    pub over: Option<String>,
    /// For each row, the effective sample size of its composition. Empty unless the likelihood has one.
    pub sample_size: Vec<f64>,
    pub francis_variance: Option<f64>,
    pub membership: Option<Membership>,
    pub parts: Option<Parts>,
    pub attributes: Vec<Attribute>,
    pub fingerprint: Fingerprint,
}

/// What the fitted values are sums of: the classes of a mixture, or an observation's `parts`.
#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
pub struct Parts {
    pub axis: LayoutAxis,
    /// The first part's share of each row, then the second's. They are only drawn, so they are in thousandths.
    pub thousandths: Vec<i16>,
}

/// The classes of a mixture. The first axis of the layout is the class.
#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
pub struct Membership {
    pub layout: Layout,
    pub prior: Vec<f64>,
    pub posterior: Vec<f64>,
}

#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
pub struct SearchReport {
    pub converged: bool,
    /// Over the free parameters, on the scale of the search.
    pub max_gradient: f64,
    pub method: String,
    pub iterations: usize,
    /// Local fits made, and those that ended within 0.01 of the best.
    pub starts: usize,
    pub starts_reaching_best: usize,
    /// Distinct optima within 2 of the best, itself among them.
    pub near_best: usize,
    /// For each derived quantity, its least and greatest value among them, cell by cell. Empty if there is just one.
    pub near_best_ranges: Vec<(String, Vec<[f64; 2]>)>,
    /// The strongest correlations between estimates, of at least 0.8 in size.
    pub correlations: Vec<(String, String, f64)>,
}

#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
pub struct Structure {
    /// The spec, with its hypotheses and `--set` applied.
    pub spec: String,
    pub time: Option<String>,
    pub axes: Vec<AxisSummary>,
    pub partition: Vec<String>,
    /// The label and the type of each process.
    pub cycle: Vec<(String, String)>,
    /// Name, title and unit.
    pub titles: Vec<(String, String, Option<String>)>,
    /// Each table's file, and its SHA-256.
    pub checksums: Vec<(String, String)>,
}

#[derive(Clone, Debug, Default, PartialEq, Serialize, Deserialize)]
pub struct Seconds {
    pub compile: f64,
    pub fit: f64,
    /// The mean for one value plus gradient, if it was timed.
    pub gradient: Option<f64>,
}

impl Fit {
    /// A model that was only evaluated has nothing to converge.
    pub fn converged(&self) -> bool {
        self.search.as_ref().is_none_or(|search| search.converged)
    }

    /// Fixed and solved elements. Random effects are integrated out, and do not count.
    pub fn parameter_count(&self) -> usize {
        self.parameters
            .iter()
            .filter(|own| own.kind != ParameterKind::Random)
            .map(|own| own.values.estimate.len())
            .sum()
    }

    pub fn aic(&self) -> f64 {
        2.0 * (self.objective + self.parameter_count() as f64)
    }

    /// A derived quantity or a parameter.
    pub fn quantity(&self, name: &str) -> Option<&Quantity> {
        self.derived.iter().chain(self.parameters.iter().map(|own| &own.values)).find(|own| own.name == name)
    }

    /// Its hypotheses, as `--hypothesis` takes them.
    pub fn name(&self) -> String {
        if self.hypotheses.is_empty() { "base".to_owned() } else { self.hypotheses.join(",") }
    }
}

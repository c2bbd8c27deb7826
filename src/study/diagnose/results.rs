//! The results of the diagnostics. They are saved as they stand, so a change here needs a new format version.

use serde::{Deserialize, Serialize};

use crate::model::{Coordinate, Layout};
use crate::study::Fit;
use crate::study::fit::Quantity;

/// `profile.ron`
#[derive(Clone, Debug, Serialize, Deserialize)]
pub struct Profile {
    /// The model as it is written.
    pub fit: Fit,
    /// Of the intervals, such as 0.95.
    pub level: f64,
    /// The rise of the objective at the ends of an interval: 1.92 for 95%.
    pub threshold: f64,
    pub curves: Vec<Curve>,
    pub surface: Option<Surface>,
    /// A fit from the lowest point of the profiles, if that is below `fit`.
    pub better: Option<Fit>,
    pub failures: Vec<String>,
    pub warnings: Vec<String>,
}

/// The profile over one number.
#[derive(Clone, Debug, Serialize, Deserialize)]
pub struct Curve {
    /// Such as `M` or `ssb[1996]`.
    pub name: String,
    pub estimate: f64,
    pub std_error: f64,
    /// The lower end, and the upper.
    pub interval: [End; 2],
    pub surface: Surface,
}

#[derive(Clone, Copy, Debug, PartialEq, Serialize, Deserialize)]
#[serde(rename_all = "snake_case")]
pub enum End {
    /// The objective passes the threshold here.
    At(f64),
    /// It is still below the threshold at this bound.
    Bound(f64),
    /// It is still below the threshold here, which is as far as the profile went.
    Beyond(f64),
}

/// Fits with one or several numbers held.
#[derive(Clone, Debug, Serialize, Deserialize)]
pub struct Surface {
    /// What is held.
    pub over: Vec<String>,
    /// The lowest objective that is known, which a rise is measured from.
    pub least: f64,
    /// The names of the lists in each point.
    pub components: Vec<String>,
    pub quantities: Vec<String>,
    /// In order of their values.
    pub points: Vec<ProfilePoint>,
}

#[derive(Clone, Debug, Serialize, Deserialize)]
pub struct ProfilePoint {
    /// One for each of `over`.
    pub values: Vec<f64>,
    pub objective: f64,
    pub converged: bool,
    pub components: Vec<f64>,
    /// The parameters and derived quantities that are single numbers.
    pub quantities: Vec<f64>,
}

/// `retro.ron`
#[derive(Clone, Debug, Serialize, Deserialize)]
pub struct Retro {
    /// To all the data.
    pub fit: Fit,
    /// The last step of the time axis.
    pub last: Coordinate,
    /// The time span was kept, and only observations were hidden.
    pub hindcast: bool,
    /// Those that could be fitted, the shortest peel first.
    pub peels: Vec<Peel>,
    pub rho: Vec<Rho>,
    pub mase: Vec<Mase>,
    pub failures: Vec<String>,
    pub warnings: Vec<String>,
}

#[derive(Clone, Debug, Serialize, Deserialize)]
pub struct Peel {
    /// Time steps taken off.
    pub steps: usize,
    /// The last step that is left, or whose observations are.
    pub last: Coordinate,
    pub objective: f64,
    pub converged: bool,
    pub derived: Vec<Quantity>,
    pub parameters: Vec<Quantity>,
    pub clipped: Vec<Clipped>,
    /// For a hindcast: the observations that this peel hides and the one before did not.
    pub predictions: Vec<Prediction>,
    pub warnings: Vec<String>,
}

/// Something that has fewer elements or rows in a peel. With none left, it is lost.
#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
pub struct Clipped {
    pub kind: Part,
    pub name: String,
    pub from: usize,
    pub to: usize,
}

#[derive(Clone, Copy, Debug, PartialEq, Serialize, Deserialize)]
#[serde(rename_all = "snake_case")]
pub enum Part {
    Axis,
    Observation,
    Parameter,
    Derived,
}

/// Mohn's rho: the mean of (peel - full) / full, each at its peel's last step.
#[derive(Clone, Debug, Serialize, Deserialize)]
pub struct Rho {
    pub name: String,
    /// The axis of time, or one that follows it. None if the quantity has no such axis, which needs a hindcast.
    pub axis: Option<String>,
    /// The quantity's other axes.
    pub layout: Layout,
    pub rho: Vec<f64>,
    /// How many peels each mean is of.
    pub peels: Vec<usize>,
}

#[derive(Clone, Debug, Serialize, Deserialize)]
pub struct Prediction {
    pub observation: String,
    /// Its row in the full fit's observation.
    pub row: usize,
    pub observed: f64,
    pub predicted: f64,
    /// The last value of its series that the peel saw.
    pub naive: f64,
}

/// The mean absolute error of the predictions, over that of the naive ones (Hyndman and Koehler 2006).
#[derive(Clone, Debug, Serialize, Deserialize)]
pub struct Mase {
    pub observation: String,
    pub mase: f64,
    pub predictions: usize,
    /// The errors are of logarithms.
    pub logarithmic: bool,
}

/// `simulate.ron`
#[derive(Clone, Debug, Serialize, Deserialize)]
pub struct Simulation {
    /// The truth: the model that the data are drawn from, fitted or at given values.
    pub fit: Fit,
    pub drawn: Vec<Drawn>,
    /// The random effects were drawn anew for each set of data.
    pub redrawn: bool,
    /// The folders of data that were written, from the output folder.
    pub folders: Vec<String>,
    /// With `--refit`.
    pub test: Option<SimulationTest>,
    pub warnings: Vec<String>,
}

/// An observation that is simulated.
#[derive(Clone, Debug, Serialize, Deserialize)]
pub struct Drawn {
    pub observation: String,
    pub likelihood: String,
    pub rows: usize,
    /// The file, or the label of an inline table.
    pub table: String,
    pub column: String,
}

#[derive(Clone, Debug, Serialize, Deserialize)]
pub struct SimulationTest {
    /// Of the model that was fitted.
    pub hypotheses: Vec<String>,
    pub sets: Vec<String>,
    /// Of the intervals, such as 0.95.
    pub level: f64,
    /// Runs that were tried, and those that converged.
    pub runs: usize,
    pub converged: usize,
    /// All that the true and the fitted model both have, the derived quantities first.
    pub quantities: Vec<Recovery>,
    /// The runs that gave a fit.
    pub refits: Vec<Refit>,
    pub failures: Vec<String>,
}

/// How well a quantity is estimated.
#[derive(Clone, Debug, Serialize, Deserialize)]
pub struct Recovery {
    pub name: String,
    pub derived: bool,
    pub layout: Layout,
    pub cells: Vec<Performance>,
}

/// Over the runs that converged. A relative error is (estimate - truth) / |truth|, and NaN if the truth is 0.
#[derive(Clone, Debug, Serialize, Deserialize)]
pub struct Performance {
    /// The mean, if it differs between runs.
    pub truth: f64,
    /// The mean error.
    pub bias: f64,
    pub rmse: f64,
    pub relative_bias: f64,
    /// The 5%, 50% and 95% points of the relative error.
    pub relative_error: [f64; 3],
    /// Runs that gave a standard error, and the share of their intervals that hold the truth.
    pub intervals: usize,
    pub coverage: f64,
}

#[derive(Clone, Debug, Serialize, Deserialize)]
pub struct Refit {
    /// Counted from 1.
    pub run: usize,
    pub objective: f64,
    pub converged: bool,
    /// Each has the cells of all the test's `quantities`, end to end.
    pub truth: Vec<f64>,
    pub estimate: Vec<f64>,
    pub std_error: Vec<f64>,
}

/// `reweight.ron`
#[derive(Clone, Debug, Serialize, Deserialize)]
pub struct Reweighting {
    /// With the last round's weights.
    pub fit: Fit,
    /// The derived quantities with the spec's own sample sizes.
    pub before: Vec<Quantity>,
    pub observations: Vec<String>,
    /// The first has weights of 1.
    pub rounds: Vec<Round>,
    pub stable: bool,
    /// A block to paste into the spec.
    pub hypothesis: String,
    pub warnings: Vec<String>,
}

/// One fit. The lists follow `observations`.
#[derive(Clone, Debug, Serialize, Deserialize)]
pub struct Round {
    pub objective: f64,
    pub converged: bool,
    /// What the spec's sample sizes were multiplied by.
    pub weights: Vec<f64>,
    /// Of the standardised residuals of mean age or length; 1 when the weights are right.
    pub variances: Vec<f64>,
}

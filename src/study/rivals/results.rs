//! What `compare` and `select` give. These are saved as they stand, so a change here needs a new format version.

use serde::{Deserialize, Serialize};

use crate::study::Fit;
use crate::study::batch::Outcome;
use crate::study::fit::Seconds;

#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
pub struct Comparison {
    /// Set by set, and the best first within each; then those that are not ranked.
    pub models: Vec<Rival>,
    /// The derived quantities and parameters that the table shows, by name or by element, such as `ssb[1996]`.
    pub shown: Vec<String>,
    pub warnings: Vec<String>,
}

#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
pub struct Rival {
    pub hypotheses: Vec<String>,
    pub fit: Outcome<Fit>,
    /// None if it did not converge, or if no other fit is comparable with it.
    pub standing: Option<Standing>,
    /// Why it is not ranked with the first set.
    pub apart: Option<String>,
    /// The simpler model whose fit led to a better optimum than its own starts did.
    pub started_from: Option<String>,
    /// Kept out of the fit and of the saved result, which are then the same from run to run.
    #[serde(skip)]
    pub seconds: Seconds,
}

/// A place among fits that are comparable with each other.
#[derive(Clone, Copy, Debug, PartialEq, Serialize, Deserialize)]
pub struct Standing {
    /// From 1, for the largest set.
    pub set: usize,
    /// From 1, by AIC.
    pub rank: usize,
    pub delta_aic: f64,
}

#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
pub struct Selection {
    pub rule: Rule,
    /// The gain that a candidate must pass to be taken.
    pub threshold: f64,
    /// The model that it began with.
    pub start: Score,
    pub start_hypotheses: Vec<String>,
    pub rounds: Vec<Round>,
    pub ending: Ending,
    /// The chosen model.
    pub fit: Fit,
    pub warnings: Vec<String>,
}

/// How a candidate's gain is measured.
#[derive(Clone, Copy, Debug, PartialEq, Serialize, Deserialize)]
#[serde(rename_all = "snake_case")]
pub enum Rule {
    /// The fall in the objective, as a percentage of the current model's.
    Percent,
    /// The fall in AIC.
    Aic,
}

#[derive(Clone, Copy, Debug, PartialEq, Serialize, Deserialize)]
#[serde(rename_all = "snake_case")]
pub enum Ending {
    BelowThreshold,
    NoCandidates,
    StepLimit,
    /// The gain is undefined once the objective is not positive.
    NotPositive,
}

#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
pub struct Round {
    /// The greatest gain first, and then those that have none.
    pub candidates: Vec<Candidate>,
    /// The first candidate was added to the model.
    pub taken: bool,
}

#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
pub struct Candidate {
    pub hypothesis: String,
    pub score: Outcome<Score>,
    /// None if it failed, did not converge, or is not comparable with the current model.
    pub gain: Option<f64>,
    /// Why it is not comparable.
    pub apart: Option<String>,
}

#[derive(Clone, Copy, Debug, PartialEq, Serialize, Deserialize)]
pub struct Score {
    pub objective: f64,
    pub parameters: usize,
    pub aic: f64,
    pub converged: bool,
}

impl Score {
    pub fn of(fit: &Fit) -> Score {
        Score {
            objective: fit.objective,
            parameters: fit.parameter_count(),
            aic: fit.aic(),
            converged: fit.converged(),
        }
    }
}

impl Rival {
    /// Its hypotheses, as `--hypothesis` takes them.
    pub fn name(&self) -> String {
        model_name(&self.hypotheses)
    }
}

pub fn model_name(hypotheses: &[String]) -> String {
    if hypotheses.is_empty() { "base".to_owned() } else { hypotheses.join(",") }
}

impl Selection {
    /// The candidates that were taken, in order.
    pub fn path(&self) -> impl Iterator<Item = &Candidate> {
        self.rounds.iter().filter(|round| round.taken).map(|round| &round.candidates[0])
    }
}

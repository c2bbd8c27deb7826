//! A tree, hypotheses and tables into a checked model, and that into a graph. Knows nothing of optimisers.

mod compiled;
mod edit;
mod files;
mod hypothesis;
mod layout;
pub mod limits;
mod lower;
mod paths;
pub mod plan;
pub mod print;
mod rules;
mod spec;
mod trace;
mod validate;
mod vpa;

pub use compiled::*;
pub use files::{Files, fault_code};
pub use layout::{Coordinate, Layout, LayoutAxis};
pub use spec::{Block, Key, Spec};

use crate::diagnostic::Diagnostic;

/// Which model of a spec to compile.
#[derive(Clone, Debug, Default, PartialEq)]
pub struct Variant {
    pub hypotheses: Vec<String>,
    /// Each is `path=value`.
    pub sets: Vec<String>,
    pub horizon: Horizon,
}

/// How the time span differs from the spec's. Each count is of steps.
#[derive(Clone, Debug, Default, PartialEq)]
pub enum Horizon {
    #[default]
    AsWritten,
    /// The time axis ends early, and all that lies beyond it is clipped.
    Peeled(usize),
    /// The time span stays, and the observations of its last steps are left out.
    Hidden(usize),
    Projected(plan::Plan),
}

impl Spec {
    /// The model and its graph, or all that is wrong with it. Warnings are in the model.
    pub fn compile(&self, variant: &Variant) -> Result<(Model, Nodes), Vec<Diagnostic>> {
        let mut found = self.diagnostics.clone();
        if self.sources.is_empty() {
            return Err(found);
        }
        let mut blocks = self.edited(&variant.hypotheses, &variant.sets, &mut found);
        validate::validate(&mut blocks, &mut found);
        lower::lower(self, &blocks, variant, found).map(|(model, nodes)| (Model { blocks, ..model }, nodes))
    }
}

//! What a review panel asks of a fit: profiles, retrospectives, simulation tests and weights.

pub mod profile;
mod results;
pub mod retro;
pub mod reweight;
pub mod simulate;

use std::collections::HashMap;

pub use results::*;

use super::batch::{Batch, Stop};
use super::fit::Quantity;
use super::{Compiled, Fit};
use crate::graph::normal_quantile;
use crate::infer::Search;
use crate::model::{Block, Coordinate, Layout, Spec, Variant};

/// The fit that a study sets out from.
fn first_fit(compiled: &Compiled, search: &Search, stage: &str, batch: &Batch) -> Result<Fit, Stop> {
    batch.once(stage, || compiled.fit(search).map(|found| found.0))
}

/// The blocks of a variant that has compiled, so that its edits are known to be sound.
fn blocks_of(spec: &Spec, variant: &Variant) -> Vec<Block> {
    spec.edited(&variant.hypotheses, &variant.sets, &mut Vec::new())
}

/// The derived quantities, and then the parameters.
fn quantities(fit: &Fit) -> impl Iterator<Item = &Quantity> {
    fit.derived.iter().chain(fit.parameters.iter().map(|own| &own.values))
}

/// Half the width of an interval, in standard errors: 1.96 for a level of 0.95.
fn half_width(level: f64) -> f64 {
    normal_quantile(0.5 + level / 2.0)
}

/// It has a standard error, and one that is more than rounding.
fn is_uncertain(estimate: f64, std_error: f64) -> bool {
    std_error.is_finite() && std_error > 1e-12 * estimate.abs()
}

/// NaN if there are none.
fn mean(values: impl IntoIterator<Item = f64>) -> f64 {
    let (sum, count) = values.into_iter().fold((0.0, 0.0), |(sum, count), x| (sum + x, count + 1.0));
    sum / count
}

/// Coordinates in a form that can be looked up.
fn key(coordinates: Vec<&Coordinate>) -> Vec<String> {
    coordinates.into_iter().map(ToString::to_string).collect()
}

/// Each element's place in its list, by its coordinates.
fn places(layout: &Layout) -> HashMap<Vec<String>, usize> {
    (0..layout.len()).map(|i| (key(layout.coordinates(i)), i)).collect()
}

/// To a number of significant digits.
fn rounded(x: f64, digits: usize) -> f64 {
    format!("{x:.*e}", digits - 1).parse().unwrap_or(x)
}

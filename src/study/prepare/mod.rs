//! Prepares raw samples for a model: ages from an age-length key, and length frequencies from stratified tows.
//!
//! The methods are those of Hicks, Cordue and Bull (2002). `key` and `tree` hold the arithmetic; the other modules
//! take it from users' tables to tidy ones.

#![allow(clippy::result_large_err, reason = "a refusal ends the command, so its size costs nothing")]

mod age_key;
mod combine;
mod input;
mod key;
mod stratify;
#[cfg(test)]
mod tests;
mod tidy;
mod tree;

pub use age_key::{AgeKeyOptions, age_key};
pub use combine::Samples;
pub use input::{Input, Refusal};
pub use stratify::{StratifyOptions, stratify};
pub use tidy::Tidy;

/// What a preparation step made.
#[derive(Debug, Default)]
pub struct Outcome {
    /// What was done, and with which columns, a sentence each.
    pub notes: Vec<String>,
    pub tables: Vec<Tidy>,
    pub warnings: Vec<String>,
}

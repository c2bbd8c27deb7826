//! Rival hypotheses: compared side by side, or added one by one.

mod compare;
mod models;
mod ranking;
mod results;
mod select;
mod terms;

pub use compare::{Comparing, compare};
pub use results::*;
pub use select::{Selecting, select};

//! A graph into an optimum, standard errors, a Laplace approximation and draws. Knows nothing of fish.

mod delta;
mod fitter;
mod identify;
mod joint;
mod laplace;
mod matrix;
mod mixing;
mod normal;
mod optimum;
mod problem;
mod sample;
mod scale;
mod search;
mod solve;
mod surface;
#[cfg(test)]
mod tests;

pub use fitter::Fitter;
pub use mixing::{Mixing, quantile};
pub use problem::*;
pub use sample::Sampling;

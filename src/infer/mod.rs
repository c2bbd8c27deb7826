//! A graph into an optimum, standard errors, a Laplace approximation and draws. Knows nothing of fish.

mod problem;

pub use problem::*;

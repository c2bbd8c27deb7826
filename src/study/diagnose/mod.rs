//! What a review panel asks of a fit: profiles, retrospectives, simulation tests and weights.

mod results;

pub use results::*;

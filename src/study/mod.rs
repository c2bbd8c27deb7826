//! One fit, and many fits made into a study. Knows nothing of terminals.

pub mod batch;
mod compiled;
pub mod diagnose;
pub mod fit;
mod notes;
pub mod prepare;
pub mod project;
pub mod rivals;
pub mod sample;
mod values;

pub use compiled::{Compiled, check};
pub use fit::Fit;
pub use values::Values;

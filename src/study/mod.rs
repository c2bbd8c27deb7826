//! One fit, and many fits made into a study. Knows nothing of terminals.

pub mod batch;
mod check;
mod compiled;
pub mod diagnose;
pub mod fit;
mod notes;
pub mod prepare;
pub mod project;
pub mod rivals;
pub mod sample;
mod values;

pub use check::check;
pub use compiled::Compiled;
pub use fit::Fit;
pub use values::Values;

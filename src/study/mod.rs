//! One fit, and many fits made into a study. Knows nothing of terminals.

mod compiled;
pub mod fit;
mod notes;
pub mod prepare;
mod values;

pub use compiled::{Compiled, check};
pub use fit::Fit;
pub use values::Values;

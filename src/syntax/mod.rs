//! Text into a tree with spans. Knows nothing of what a block means.

pub mod format;
mod mistakes;
mod parse;
mod size;
mod statements;
mod tree;

pub use parse::{blocks, edit, value};
pub use statements::normalise;
pub use tree::{Argument, Block, Edit, Entry, Expr, Kind, Name, Operator};

//! Comparisons and selections as summaries, as JSON and as tables.

mod compare;
mod select;

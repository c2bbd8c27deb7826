//! sqm: a declarative language for fisheries stock assessment.
#![deny(unsafe_code)]

mod catalogue;
#[doc(hidden)]
pub mod cli;
mod data;
mod diagnostic;
#[doc(hidden)]
pub mod fuzzing;
mod graph;
mod infer;
mod lsp;
mod model;
mod report;
mod study;
mod syntax;

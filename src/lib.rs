//! sqm: a declarative language for fisheries stock assessment.
//!
//! Load a [`Spec`], apply hypotheses to it, and then [fit](Spec::fit) it or [compare](Spec::compare) its rivals.
//!
//! ```no_run
//! let spec = sqm::Spec::load("model.sqm")?;
//! let fit = spec.with_hypothesis("low_m").fit(&sqm::Options::default())?;
//! println!("{fit}");
//! # Ok::<(), sqm::Error>(())
//! ```
#![deny(unsafe_code)]
#![warn(missing_docs)]

mod api;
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

pub use api::{Comparison, Diagnostic, Error, Fit, Options, Quantity, Rival, Spec};

#[cfg(doctest)]
#[doc = include_str!("../docs/library.md")]
mod manual {}

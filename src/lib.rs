//! sqm: a declarative language for fisheries stock assessment.
#![deny(unsafe_code)]
mod data;
mod graph;
mod infer;

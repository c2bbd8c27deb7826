//! The shipped specs against the reference values of their cases, which TMB and other programs computed.
//!
//! The ignored tests need the cases whose data the project may not hold, in `../shared` or in `SQM_SHARED`.

#[path = "../common/mod.rs"]
mod common;
mod peer;

mod chokka;
mod cohorts;
mod hoki;
mod outside;
mod squid;
mod whiting;

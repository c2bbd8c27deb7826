//! The sections that show the diagnostics.

mod profile;
mod retro;
mod reweight;
mod simulate;

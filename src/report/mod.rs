//! Results into text, JSON, CSV and RON. Knows nothing of how they were computed.

pub mod diagnose;
pub mod files;
pub mod fit;
pub mod page;
pub mod project;
pub mod rivals;
pub mod sample;
pub mod saved;
pub mod text;
pub mod words;

use serde_json::Value;

/// A result in each of the forms that a command gives it.
pub trait Report {
    /// A summary for the terminal.
    fn text(&self) -> String;
    fn json(&self) -> Value;
    /// Tidy tables: each file's path within the output folder, and its content.
    fn tables(&self) -> Vec<(String, String)>;
    /// Tables that only some results have. One left by an earlier run is removed.
    fn occasional_tables(&self) -> &'static [&'static str] {
        &[]
    }
    fn warnings(&self) -> Vec<String>;
    /// False gives exit status 3.
    fn converged(&self) -> bool;
}

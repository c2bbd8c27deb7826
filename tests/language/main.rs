//! What each part of the language computes, against values worked out here.

#[path = "../common/mod.rs"]
mod common;

mod combinations;
mod conservation;
mod distributions;
mod functions;
mod processes;
mod projection;
mod random;
mod reference_points;

use common::{Folder, assert_close, numbers};
use serde_json::Value;

/// The JSON of a command.
struct Results(Value);

#[track_caller]
fn run(spec: &str) -> Results {
    Results(Folder::with_spec(spec).json(&["run", "model.sqm", "--check-gradient"]))
}

#[track_caller]
fn fit(spec: &str) -> Results {
    Results(Folder::with_spec(spec).json(&["fit", "model.sqm"]))
}

impl Results {
    #[track_caller]
    fn get(&self, name: &str) -> Vec<f64> {
        assert!(self.0["derived"].get(name).is_some(), "nothing is called {name}");
        numbers(&self.0["derived"][name]["estimate"])
    }

    /// Equal but for rounding.
    #[track_caller]
    fn has(&self, name: &str, expected: &[f64]) {
        let largest = expected.iter().fold(1e-300, |most: f64, x| most.max(x.abs()));
        common::assert_near(name, &self.get(name), expected, 1e-11 * largest);
    }

    #[track_caller]
    fn has_objective(&self, expected: f64) {
        assert_close("objective", &numbers(&self.0["objective"]), &[expected], 1e-11);
    }
}

#[test]
fn every_entry_of_the_catalogue_is_used_in_these_tests() {
    let tests = [
        include_str!("distributions.rs"),
        include_str!("functions.rs"),
        include_str!("processes.rs"),
        include_str!("random.rs"),
        include_str!("reference_points.rs"),
    ];
    let manual = std::fs::read_to_string(common::repo("docs/catalogue.md")).unwrap();
    let entries: Vec<&str> =
        manual.lines().filter_map(|line| line.strip_prefix("### `")?.split(['(', '`']).next()).collect();
    assert!(entries.len() > 70);
    for name in entries.into_iter().filter(|name| !["@include", "@titles", "@vpa"].contains(name)) {
        let uses = [format!("{name}("), format!("{name} "), format!("{name}\\n"), format!("{name}\n")];
        assert!(tests.iter().any(|test| uses.iter().any(|own| test.contains(own))), "`{name}` has no test");
    }
}

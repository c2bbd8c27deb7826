//! `sqm new`, the small example specs, and the shell completions.

mod common;

use common::{Folder, number, numbers, repo};

/// Fits a template as it stands. The true values are those in templates/simulate.py.
fn recovers(template: &str, truth: &[(&str, &[f64])]) {
    let folder = Folder::new();
    assert_eq!(folder.sqm(&["new", "my stock", "--template", template]).status, 0);
    assert!(folder.read("my stock/model.sqm").contains("SIMULATED"));
    assert_eq!(folder.json(&["check", "my stock/model.sqm"])["diagnostics"], serde_json::json!([]));
    assert_eq!(folder.sqm(&["fmt", "--check", "my stock"]).out, "");
    fits(&folder.path("my stock/model.sqm").to_string_lossy(), truth);
}

/// Each true value must lie within three standard errors of its estimate, and that error must be small enough for this
/// to mean something.
fn fits(spec: &str, truth: &[(&str, &[f64])]) {
    let fit = Folder::new().json(&["fit", spec]);
    assert_eq!(fit["warnings"], serde_json::json!([]));
    assert!(number(&fit["max_gradient"]) < 1e-4);
    for &(name, values) in truth {
        let (estimates, errors) = match &fit["derived"][name] {
            serde_json::Value::Null => (&fit["parameters"][name], &fit["std_errors"][name]),
            derived => (&derived["estimate"], &derived["std_error"]),
        };
        assert_eq!(numbers(estimates).len(), values.len(), "{name}");
        for ((estimate, error), value) in numbers(estimates).into_iter().zip(numbers(errors)).zip(values) {
            assert!((estimate - value).abs() < 3.0 * error, "{name} is {estimate} ± {error}, but is truly {value}");
            assert!(error < 0.25 * value, "{name} has a standard error of {error}");
        }
    }
}

#[test]
fn the_age_structured_template_recovers_its_truth() {
    recovers("age-structured", &[("recruits.b0", &[50000.0]), ("net.x50", &[3.5]), ("net.to95", &[1.5])]);
}

#[test]
fn the_length_structured_template_recovers_its_truth() {
    recovers("length-structured", &[("r0", &[2000.0]), ("pots.x50", &[42.0]), ("pots.to95", &[8.0])]);
}

#[test]
fn the_depletion_template_recovers_its_truth() {
    recovers("depletion", &[("opening", &[40.0]), ("pulse", &[12.0])]);
}

#[test]
fn the_surplus_production_template_recovers_its_truth() {
    recovers("surplus-production", &[("r", &[0.4]), ("K", &[20000.0]), ("msy", &[2000.0])]);
}

#[test]
fn the_length_mixture_template_recovers_its_truth() {
    recovers("length-mixture", &[("linf", &[60.0]), ("k", &[0.35]), ("share", &[0.4, 0.3, 0.2, 0.1])]);
}

/// The true values are those at the top of each spec.
#[test]
fn the_small_examples_recover_their_truth() {
    fits(&repo("specs/delay-difference/model.sqm"), &[("b0", &[10000.0]), ("steepness", &[0.7])]);
    fits(&repo("specs/predator-prey/model.sqm"), &[("attack", &[0.03]), ("recruits.numbers", &[500.0, 10.0])]);
    let tagging: [(&str, &[f64]); 3] = [("recruits.numbers", &[1e6]), ("loss", &[0.1]), ("reporting", &[0.7])];
    fits(&repo("specs/tagging/model.sqm"), &tagging);
}

#[test]
fn a_file_in_the_way_stops_everything() {
    let folder = Folder::new();
    folder.write("data/survey.csv", "mine");
    let ran = folder.sqm(&["new", "."]);
    assert_eq!(ran.status, 1);
    assert!(ran.err.contains("survey.csv"), "{}", ran.err);
    assert_eq!(folder.read("data/survey.csv"), "mine");
    assert!(!folder.path("model.sqm").exists());
}

#[test]
fn a_failure_part_way_leaves_no_files() {
    let folder = Folder::new();
    folder.write("data", "a file, where a folder is needed");
    let ran = folder.sqm(&["new", "."]);
    assert_eq!(ran.status, 1);
    assert!(ran.err.contains("not a directory"), "{}", ran.err);
    assert!(!folder.path("model.sqm").exists());
}

#[test]
fn other_files_in_the_folder_are_no_hindrance() {
    let folder = Folder::new();
    folder.write("data/notes.txt", "mine");
    assert_eq!(folder.sqm(&["new", "."]).status, 0);
    assert_eq!(folder.read("data/notes.txt"), "mine");
}

#[test]
fn an_unknown_template_is_wrong_usage() {
    let ran = Folder::new().sqm(&["new", "stock", "--template", "vpa"]);
    assert_eq!(ran.status, 2);
    assert!(ran.err.contains("surplus-production"), "{}", ran.err);
}

#[test]
fn each_shell_has_completions() {
    for shell in ["bash", "zsh", "fish", "powershell", "elvish"] {
        let ran = Folder::new().sqm(&["completions", shell]);
        assert!(ran.status == 0 && ran.out.contains("data-dir") && ran.out.contains("fit"), "{shell}: {}", ran.err);
    }
}

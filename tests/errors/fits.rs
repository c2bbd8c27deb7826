//! What a fit says when the data do not determine its parameters.

use serde_json::Value;

use crate::common::{Folder, assert_close, number, numbers};

/// Fits `expected` to the observations 2, 4, 6, 8 of years 1 to 4, give or take.
fn fit(definitions: &str, expected: &str) -> (Folder, Value) {
    let folder = Folder::with_spec(&format!(
        "@axis year 1:4\n@define\n{definitions}\n@observation survey\n\
         observed values([2.1, 3.9, 6.2, 7.8], by = year)\nexpected {expected}\nlikelihood normal(sd = 0.5)\n"
    ));
    let ran = folder.sqm(&["fit", "model.sqm", "--json"]);
    assert!(matches!(ran.status, 0 | 3), "{}", ran.err);
    (folder, ran.json())
}

#[track_caller]
fn warning<'a>(fit: &'a Value, words: &str) -> &'a str {
    let mut all = fit["warnings"].as_array().unwrap().iter().filter_map(Value::as_str);
    all.find(|warning| warning.contains(words)).unwrap_or_else(|| panic!("no `{words}` in {}", fit["warnings"]))
}

fn has_error(fit: &Value, name: &str) -> bool {
    numbers(&fit["std_errors"][name])[0].is_finite()
}

/// Least squares through the origin: sum(x y) / sum(x^2).
const SLOPE: f64 = 59.7 / 30.0;

#[test]
fn confounded_parameters_are_named_and_estimates_are_still_written() {
    let definitions = "q estimate(1)\nb0 estimate(3)\nbend estimate(0)\n@derived\nslope q * b0";
    let (folder, fit) = fit(definitions, "slope * year + bend * values([1, 1, -1, 0], by = year)");
    assert!(warning(&fit, "confounded").ends_with(": q, b0"));
    assert!(!has_error(&fit, "q") && !has_error(&fit, "b0") && has_error(&fit, "bend"));
    // The bend is at right angles to the years, so it leaves the slope as it is.
    assert_close("slope", &numbers(&fit["derived"]["slope"]["estimate"]), &[SLOPE], 1e-5);
    assert!(folder.read("results/parameters.csv").contains("b0"));
}

#[test]
fn elements_without_data_are_named() {
    let (_, fit) = fit("level estimate(1, by = year)\nq estimate(1)", "q * year + level * (year == 4)");
    assert!(warning(&fit, "not determined").ends_with("level[1], level[2], level[3]"));
    assert!(has_error(&fit, "q"));
}

#[test]
fn an_estimate_on_a_bound_has_no_standard_error() {
    let (_, fit) = fit("q estimate(1, 0, 1.5)\n@derived\ntwice 2 * q\ntwo 2", "q * year");
    assert!(warning(&fit, "upper bound").ends_with(": q"));
    assert!(!has_error(&fit, "q"));
    assert!(number(&fit["derived"]["twice"]["std_error"]).is_nan());
    assert_eq!(number(&fit["derived"]["two"]["std_error"]), 0.0);
}

#[test]
fn an_estimate_that_runs_off_is_never_well_determined() {
    // Each curve fits better the nearer it is to its limit, which the data lie beyond.
    for (definition, expected) in [
        ("k estimate(1)", "1.5 * year * (1 - exp(-k))"),
        ("k estimate(1, scale = log)", "1.5 * year * k / (1 + k)"),
        ("k estimate(1, scale = log)", "(2.5 + k) * year"),
        ("k estimate(0.5, scale = logit)", "1.5 * k * year"),
        ("k estimate(2, lower = 1)", "(1.5 - 1 / k) * year"),
    ] {
        let (_, fit) = fit(definition, expected);
        assert!(!has_error(&fit, "k"), "{expected}: {} ± {}", fit["parameters"], fit["std_errors"]);
        warning(&fit, ": k");
    }
}

#[test]
fn a_fit_with_nothing_to_estimate_says_so_and_evaluates() {
    let (_, fit) = fit("q 2", "q * year");
    warning(&fit, "nothing to estimate");
    let by_hand = 4.0 * (0.5 * std::f64::consts::TAU.sqrt()).ln() + 0.1 / (2.0 * 0.25);
    assert_close("objective", &numbers(&fit["objective"]), &[by_hand], 1e-12);
}

#[test]
fn a_derived_quantity_that_is_not_finite_is_traced() {
    let (_, fit) = fit("q estimate(1)\n@derived\ngap log(5 - q * year)", "q * year");
    warning(&fit, "model.sqm:5: `log(5 - q * year)` is not a number at year 3; there, `5 - q * year` is -0.97");
}

use std::path::PathBuf;

use serde_json::Value;

use crate::common::{assert_close, assert_near, number, numbers, repo};
use crate::peer::{Link, Model, column, expected, shared};

const LINKS: &[Link] = &[
    Link("linf", &["linf"], false),
    Link("k", &["k"], false),
    Link("t0_early", &["t0_early"], false),
    Link("t0_gap", &["t0_gap"], false),
    Link("length_scale", &["length_scale"], false),
    Link("length_df", &["length_df"], false),
    Link("mix_intercept", &["mix_intercept"], false),
    Link("mix_week", &["mix_week"], false),
    Link("mix_snares", &["mix_snares"], false),
    Link("cpue_intercept", &["cpue_intercept"], false),
    Link("cpue_snares", &["cpue_snares"], false),
    Link("dispersion", &["dispersion"], false),
    Link("sd_tow", &["sd_tow"], false),
    Link("sd_vessel", &["sd_vessel"], false),
    Link("sd_year", &["sd_year"], false),
    Link("sd_area_year", &["sd_area_year"], false),
    Link("sd_week", &["sd_week"], false),
    Link("lw_intercept", &["lw_intercept"], false),
    Link("lw_snares", &["lw_snares"], false),
    Link("lw_slope", &["lw_slope"], false),
    Link("lw_sd_tow", &["lw_sd_tow"], false),
    Link("lw_sd_year", &["lw_sd_year"], false),
    Link("lw_sd_resid", &["lw_sd_resid"], false),
    Link("escapement", &["escapement"], false),
    Link("q", &["q"], false),
    Link("sd_extra", &["sd_extra"], false),
    Link("depth.slope", &["depth_slope"], false),
    Link("duration.slope", &["duration_slope"], false),
    Link("depth.sd", &["sd_depth"], false),
    Link("duration.sd", &["sd_duration"], false),
    Link("catch_at_length.power", &["tweedie_power"], false),
];

fn data(size: &str) -> PathBuf {
    match size {
        "full" => shared("cohort-cpue").join("data/full"),
        _ => repo(&format!("specs/cohort-cpue/data/{size}")).into(),
    }
}

fn reference(name: &str, size: &str) -> Value {
    let key = if size == "small" { name.to_owned() } else { format!("{name}_{size}") };
    expected(repo("tests/expected/cohort-cpue.json"))[key].take()
}

/// The reference has the density of log weight, and sqm that of weight.
fn model(name: &str, size: &str) -> Model {
    let jacobian = column(data(size).join("length_weight.csv"), "weight_g").iter().map(|x| x.ln()).sum();
    Model::new("specs/cohort-cpue/model.sqm", name, LINKS, jacobian).with_data(data(size))
}

fn check_optimum(name: &str, size: &str) -> Model {
    let (model, mut case) = (model(name, size), reference(name, size));
    let (fit, theirs) = (model.sqm("fit", &[]), &mut case["fit"]);
    model.check_objective(&fit, theirs, 1e-9);
    model.check_errors(&fit, &theirs["std_errors"], 1e-2);
    if let Some(tows) = theirs["derived"].as_object_mut().unwrap().remove("late_tows") {
        assert_near("late_tows", &numbers(&fit["derived"]["late_tows"]["estimate"]), &numbers(&tows["estimate"]), 1e-6);
    }
    model.check_derived(&fit, theirs, 1e-3, 1e-2);
    model
}

/// The second stage, on the derived table that the first has just written.
fn check_delury(first: &Model, size: &str) {
    let case = reference("delury", size);
    let jacobian = numbers(&case["inputs"]["log_index"]).iter().sum();
    let model = Model::new("specs/cohort-cpue/delury.sqm", "", LINKS, jacobian).with_data("data");
    model.folder.write("data/by_tow/derived.csv", first.folder.read("results/derived.csv"));
    model.folder.write("data/removals.csv", std::fs::read(data(size).join("removals.csv")).unwrap());
    model.check_points(&case, 1e-3, 1e-3);
    let fit = model.sqm("fit", &[]);
    model.check_derived(&fit, &case["fit"], 1e-3, 1e-2);
    let escapement = |fit: &Value| numbers(&fit["parameters"]["escapement"]);
    assert_close("escapement", &escapement(&fit), &escapement(&case["fit"]), 1e-3);
}

#[test]
fn the_laplace_objective_and_its_gradient_match_tmb() {
    for name in ["by_tow", "by_row", "tweedie", "length_weight"] {
        let case = reference(name, "small");
        model(name, "small").check_points(&case, 1e-7 / number(&case["points"][0]["objective"]).abs(), 1e-7);
    }
}

#[test]
fn by_tow_and_its_depletion_stage_match_tmb() {
    check_delury(&check_optimum("by_tow", "small"), "small");
}

#[test]
fn the_other_optima_match_tmb() {
    for name in ["by_row", "tweedie", "length_weight"] {
        check_optimum(name, "small");
    }
}

#[test]
fn year_effects_on_the_late_cohort_converge_and_share_out_the_catch() {
    let fit = model("late_year_effects", "small").sqm("fit", &[]);
    let [intercept, slope] = ["mix_intercept", "mix_week"].map(|name| number(&fit["parameters"][name]));
    let late = |week: f64| 1.0 / (1.0 + (-intercept - slope * (week - 20.0)).exp());
    let (shared, auckland) =
        (numbers(&fit["derived"]["unobserved_catch"]["estimate"]), 5200.0 * late(18.0) + 8100.0 * late(24.0));
    assert_close(
        "catch",
        &[shared[0], shared[2], shared[1] + shared[3]],
        &[13300.0 - auckland, auckland, 15900.0],
        1e-12,
    );
}

#[test]
#[ignore = "takes a minute"]
fn the_larger_data_sets_match_tmb() {
    for name in ["by_tow", "by_row", "length_weight"] {
        model(name, "paper").check_points(&reference(name, "paper"), 1e-10, 1e-7);
    }
    check_delury(&check_optimum("by_tow", "paper"), "paper");
}

/// The effects have several modes, and the stored fit is at one 354 higher. Started from sqm's effects, the TMB template
/// gives this objective, with a gradient under 1e-5.
#[test]
#[ignore = "takes a minute, and needs ../shared"]
fn thirteen_years_converge_at_the_lower_mode() {
    let model = model("by_tow", "full");
    assert_near("objective", &[number(&model.sqm("fit", &[])["objective"]) - model.constant], &[961614.732349], 1e-3);
}

#[test]
#[ignore = "takes a minute"]
fn a_degenerate_mode_is_named_and_not_passed_off() {
    let model = model("by_row", "paper");
    let ran = model.folder.sqm(&model.arguments("fit", &[]));
    assert_eq!(ran.status, 3, "{}", ran.err);
    assert!(ran.err.contains("degenerates in u_"), "{}", ran.err);
}

//! Other people's data, against their programs' results.

use serde_json::Value;

use crate::common::{assert_close, assert_near, number, numbers};
use crate::peer::{Link, Model, column, expected, half_log_tau, lognormal_constant, shared};

fn model(case: &str, hypothesis: &str, links: &'static [Link], constant: f64) -> Model {
    Model::new(&format!("tests/reference/{case}.sqm"), hypothesis, links, constant).with_data(shared(case).join("data"))
}

fn reference(case: &str) -> Value {
    expected(shared(case).join("expected.json"))
}

fn derived(fit: &Value, name: &str) -> Vec<f64> {
    numbers(&fit["derived"][name]["estimate"])
}

/// A fit whose reference has its parameters under our names, and the standard errors of their logarithms.
fn check_refit(model: &Model, theirs: &Value) -> Value {
    let fit = model.sqm("fit", &[]);
    model.check_objective(&fit, theirs, 1e-9);
    for (name, value) in theirs["parameters"].as_object().unwrap() {
        assert_close(name, &numbers(&fit["parameters"][name]), &numbers(value), 1e-5);
        let error = number(&fit["std_errors"][name]) / number(value);
        assert_close(name, &[error], &numbers(&theirs["se_of_log"][name]), 1e-3);
    }
    fit
}

#[test]
#[ignore = "needs ../shared"]
fn albacore_matches_admb() {
    let case = reference("albacore-production");
    for name in ["schaefer", "fox"] {
        let theirs = &case["refit"][name];
        let fit = check_refit(&model("albacore-production", name, &[], 0.0), theirs);
        for quantity in ["msy", "biomass_1967_to_1990"] {
            assert_close(quantity, &derived(&fit, quantity), &numbers(&theirs[quantity]), 1e-5);
        }
        // MSY and Bmsy are found by search, so these are independent.
        let [r, k] = ["r", "K"].map(|name| number(&fit["parameters"][name]));
        let exact = if name == "fox" { [r, k / 1f64.exp()] } else { [r / 2.0, k / 2.0] };
        assert_close("fmsy, bmsy", &[derived(&fit, "fmsy"), derived(&fit, "bmsy")].concat(), &exact, 1e-10);
        assert_close("msy", &derived(&fit, "msy"), &[exact[0] * exact[1]], 1e-10);
    }
}

#[test]
#[ignore = "needs ../shared"]
fn loligo_matches_catdyn() {
    let case = reference("loligo-1990");
    let fits = ["fixed_M", "proportional", "free_M"].map(|name| {
        let fit = check_refit(&model("loligo-1990", name, &[], 0.0), &case["refit"][name]);
        assert_near(name, &numbers(&fit["objective"]), &numbers(&case["reference_program"]["objective"][name]), 1e-6);
        fit
    });
    assert_close("N", &derived(&fits[0], "N_by_day"), &numbers(&case["refit"]["fixed_M"]["N_by_day"]), 1e-5);
    assert_eq!((&fits[2]["status"]["M"], number(&fits[2]["parameters"]["M"])), (&"at_lower".into(), 0.0));
}

#[test]
#[ignore = "needs ../shared"]
fn pike_matches_mixdist() {
    let case = reference("pike-lengths");
    for name in ["lengths_only", "with_ages"] {
        let fit = model("pike-lengths", name, &[], 0.0).sqm("fit", &[]);
        for quantity in ["proportion", "mean", "sd"] {
            let ours = derived(&fit, quantity);
            assert_near(quantity, &ours, &numbers(&case["reference_program"][name][quantity]), 2e-4);
            assert_close(quantity, &ours, &numbers(&case["refit"][name][quantity]), 1e-5);
        }
        for quantity in ["proportion", "mean"] {
            let theirs = numbers(&case["refit"][name][format!("se_{quantity}")]);
            assert_close(quantity, &numbers(&fit["derived"][quantity]["std_error"]), &theirs, 1e-3);
        }
    }
}

#[test]
#[ignore = "needs ../shared"]
fn cod_matches_the_tmb_authors() {
    const LINKS: &[Link] = &[
        Link("log_q", &["log_q1", "log_q2", "log_q3", "log_q4", "log_q5"], false),
        Link("sd_f", &["log_sd_f"], true),
        Link("sd_rec", &["log_sd_rec"], true),
        Link("sd_surv", &["log_sd_surv"], true),
        Link("sd_catch", &["log_sd_catch1", "log_sd_catch2", "log_sd_catch3"], true),
        Link("sd_index", &["log_sd_index1", "log_sd_index2"], true),
        Link("log_a", &["log_a"], false),
        Link("log_b", &["log_b"], false),
        Link("rho", &["rho"], false),
    ];
    let (case, model) = (reference("cod-state-space"), model("cod-state-space", "", LINKS, 0.0));
    let (fit, theirs) = (model.sqm("fit", &[]), &case["published"]);
    assert_near("objective", &numbers(&fit["objective"]), &[138.699882], 1e-6);
    model.check_parameters(&fit, &theirs["parameters"], 1e-5);
    model.check_errors(&fit, &theirs["standard_errors"], 1e-3);
    assert_near("log_n", &numbers(&fit["parameters"]["log_n"])[49 * 7..], &numbers(&theirs["log_n_2012"]), 1e-5);
    assert_close(
        "its error",
        &numbers(&fit["std_errors"]["log_n"])[49 * 7..],
        &numbers(&theirs["se_log_n_2012"]),
        1e-3,
    );
    assert_close("ssb", &derived(&fit, "ssb"), &numbers(&case["refit"]["ssb"]), 1e-5);
    assert_close("its error", &numbers(&fit["derived"]["ssb"]["std_error"]), &numbers(&case["refit"]["se_ssb"]), 1e-3);
}

const HAKE: &[Link] = &[
    Link("recruitment.b0", &["b0"], false),
    Link("survey_biomass.q", &["q"], false),
    Link("survey.mode", &["survey_peak"], false),
    Link("survey.left", &["survey_left"], false),
    Link("survey.right", &["survey_right"], false),
    Link("west.mode", &["west_peak"], false),
    Link("west.left", &["west_left"], false),
    Link("west.right", &["west_right"], false),
    Link("east.mode", &["east_peak"], false),
    Link("east.left", &["east_left"], false),
    Link("east.right", &["east_right"], false),
    Link("ycs", &["ycs"], false),
];

/// Our component, Casal2's, and the constant that Casal2 drops.
fn hake_components() -> Vec<(&'static str, &'static str, f64)> {
    let survey = lognormal_constant(&column(shared("casal2-hake").join("data/survey_biomass.csv"), "biomass_t"));
    let lognormal = |cv: f64| half_log_tau() + 0.5 * (1.0 + cv * cv).ln().ln();
    let same = ["survey_age", "west_age", "east_age", "ycs_mean_penalty", "ycs_smooth_penalty"];
    let mut all = vec![
        ("survey_biomass", "survey_biomass", survey),
        ("fishing.penalty", "catch_penalty", 0.0),
        ("recruitment.b0.prior", "prior_b0", 25f64.ln().ln()),
        ("survey_biomass.q.prior", "prior_q", lognormal(0.79)),
        ("survey.mode.prior", "prior_survey_peak", half_log_tau()),
        ("survey.left.prior", "prior_survey_left", half_log_tau() + 500f64.ln()),
        ("survey.right.prior", "prior_survey_right", half_log_tau() + 500f64.ln()),
        ("ycs.prior", "prior_ycs", 37.0 * lognormal(1.1)),
    ];
    all.extend(same.map(|name| (name, name, 0.0)));
    all
}

/// Casal2 prints six digits.
fn check_hake(model: &Model, ours: &Value, theirs: &Value) {
    model.check_objective(ours, theirs, 1e-5);
    for (own, name, constant) in hake_components() {
        let wanted = number(&theirs["components"][name]);
        assert_near(name, &[number(&ours["components"][own]) - constant], &[wanted], 1e-4 * wanted.abs().max(1.0));
    }
    for name in theirs["derived"].as_object().unwrap().keys() {
        assert_close(name, &derived(ours, name), &numbers(&theirs["derived"][name]), 1e-5);
    }
}

#[test]
#[ignore = "needs ../shared"]
fn hake_matches_casal2() {
    let (case, constant) = (reference("casal2-hake"), hake_components().iter().map(|own| own.2).sum());
    let base = model("casal2-hake", "base", HAKE, constant);
    for point in case["base"]["points"].as_array().unwrap() {
        check_hake(&base, &base.at("run", &point["parameters"]), point);
    }
    for name in ["base", "low_m", "high_m"] {
        let (model, theirs) = (model("casal2-hake", name, HAKE, constant), &case[name]["fit"]);
        check_hake(&model, &model.at("run", &theirs["parameters"]), theirs);
        check_hake(&model, &model.sqm("fit", &[]), theirs);
    }
    let objective = number(&base.sqm("fit", &[])["objective"]) - constant;
    assert_near("objective", &[objective], &numbers(&case["base"]["fit"]["objective_long"]), 1e-6);
}

//! `simulate --refit`.

use serde_json::Value;

use crate::common::{Folder, assert_close, assert_near, number, repo};
use crate::{Z, assert_moments, assert_says, assert_shards_agree, column, mean, words};

/// The estimate is the mean of four values with sd 2, so its standard error is 1. The fit to these data gives 10.
fn four_values() -> Folder {
    let folder = Folder::with_spec(
        "@axis i  1:4\n@data t  t.csv\n@define\noffset  0\n@derived\nlevel  estimate(1)\n\
         @observation o\nobserved  t.x\nexpected  level + offset\nlikelihood  normal(sd = 2)\n@hypothesis shifted\nset  offset  3\n",
    );
    folder.write("t.csv", "i,x\n1,8\n2,9\n3,11\n4,12\n");
    folder
}

#[test]
fn bias_and_coverage_are_those_of_the_sets_that_would_be_written() {
    let folder = four_values();
    let found = &folder.json(&words("simulate model.sqm --refit 60 --seed 5"))["refit"];
    folder.json(&words("simulate model.sqm --replicates 60 --seed 5 --out sets"));
    let errors: Vec<f64> =
        (1..=60).map(|k| mean(&column(&folder.read(&format!("sets/{k:02}/t.csv")), "x")) - 10.0).collect();
    let of = |each: fn(f64) -> f64| mean(&errors.iter().map(|&error| each(error)).collect::<Vec<_>>());
    let expected = [10.0, of(|e| e), of(|e| e / 10.0), of(|e| e * e).sqrt(), of(|e| f64::from(e.abs() < Z))];
    let figures =
        ["truth", "bias", "relative_bias", "rmse", "coverage"].map(|key| number(&found["derived"]["level"][key]));
    assert_near("figures", &figures, &expected, 1e-7);
    assert!(expected[4] < 1.0 && number(&found["share_converged"]) == 1.0);
    assert_close("std error", &column(&folder.read("results/simulate_estimates.csv"), "std_error"), &[1.0; 60], 1e-7);
}

#[test]
fn fitting_under_another_hypothesis_shows_its_bias() {
    let folder = four_values();
    let bias = |flags: &[&str]| {
        let found = folder.json(&[&words("simulate model.sqm --refit 10"), flags].concat());
        number(&found["refit"]["derived"]["level"]["bias"])
    };
    let others = [
        bias(&["--fit-hypothesis", "shifted"]),
        bias(&["--fit-set", "offset=1"]),
        bias(&["--hypothesis", "shifted", "--fit-hypothesis", ""]),
    ];
    assert_near("bias", &others, &[-3.0, -1.0, 3.0].map(|shift| bias(&[]) + shift), 1e-7);
}

#[test]
fn a_failed_run_does_not_stop_the_others() {
    // Some sets have a negative value, which a lognormal refuses.
    let (folder, flags) =
        (four_values(), "--at-start --set level=estimate(3) --fit-set o.likelihood=lognormal(mean,cv=0.5)");
    let ran = folder.sqm(&words(&format!("simulate model.sqm --refit 20 --json {flags}")));
    let converged = number(&ran.json()["refit"]["runs_converged"]);
    assert!(ran.status == 3 && (5.0..20.0).contains(&converged) && ran.err.contains("failed"), "{}", ran.err);
    assert_eq!(
        column(&folder.read("results/simulate_runs.csv"), "objective").iter().filter(|x| x.is_finite()).count() as f64,
        converged
    );
}

#[test]
fn mistakes_are_refused() {
    assert_says(&four_values(), "simulate model.sqm --refit 5 --fit-hypothesis shift", 1, "did you mean `shifted`");
    assert_says(&four_values(), "simulate model.sqm --fit-hypothesis shifted", 2, "--refit");
    assert_says(&four_values(), "simulate model.sqm --refit 0", 2, "--refit");
}

#[test]
fn shards_give_the_same_runs() {
    assert_shards_agree(&four_values(), "simulate model.sqm --refit 7", "simulate_estimates.csv");
}

#[test]
#[ignore = "needs a minute or so"]
fn two_area_converges_and_its_intervals_cover_final_biomass() {
    let found: Value =
        Folder::new().sqm(&["simulate", &repo("specs/two-area/model.sqm"), "--refit", "200", "--json"]).json();
    assert!(number(&found["refit"]["share_converged"]) >= 0.95);
    assert!((0.90..=0.99).contains(&number(&found["refit"]["derived"]["final_biomass"]["coverage"])));
}

#[test]
fn random_effects_are_kept_unless_redrawn_from_their_priors() {
    let differences = |prior: &str, flags: &str| {
        let effects = format!("@define\nu  random(0, by = i, prior = {prior})\n");
        let folder = four_values();
        folder.write("model.sqm", folder.read("model.sqm").replace("level + offset", "level + u") + &effects);
        folder.json(&words(&format!("simulate model.sqm --replicates 400{flags}")));
        let x = |k: usize| column(&folder.read(&format!("results/{k:03}/t.csv")), "x");
        (1..=400).map(x).map(|x| x[3] - x[1]).collect::<Vec<_>>()
    };
    // The observations add 8 to the variance of a difference. The modes shrink the old difference of 3 by 9 / 13.
    assert_moments("kept", &differences("normal(0, 3)", ""), 27.0 / 13.0, 8.0);
    for (prior, centre, variance) in [
        ("normal(0, 3)", 0.0, 18.0),
        ("normal(u[i = i - 1, else = 0] + 1, 3)", 2.0, 18.0),
        ("normal(u[i = i[2:] - 1] + 1, 3)", 2.0, 18.0),
        ("random_walk(sd = 3)", 0.0, 18.0),
        ("ar1(sd = 4, rho = 0.5)", 0.0, 24.0),
        ("multivariate_normal(0, sd = 5, correlation = 0.7)", 0.0, 15.0),
    ] {
        assert_moments(prior, &differences(prior, " --redraw"), centre, variance + 8.0);
    }
}

#[test]
fn with_new_random_effects_solved_q_stays_what_it_was() {
    let folder = four_values();
    let edits = "--set o.expected=exp(random(0,prior=normal(0,0.5))) --set o.likelihood=lognormal(median,sigma=0.2,q=solved) --set level=1";
    folder.json(&words(&format!("simulate model.sqm --replicates 400 --redraw {edits}")));
    let logs: Vec<f64> =
        (1..=400).map(|k| column(&folder.read(&format!("results/{k:03}/t.csv")), "x")[0].ln()).collect();
    assert_moments("ln x", &logs, (8.0f64 * 9.0 * 11.0 * 12.0).ln() / 4.0, 0.29);
}

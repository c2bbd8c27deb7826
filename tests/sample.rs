//! `sample`, against posteriors that are known exactly.

mod common;

use std::process::Command;

use common::{Folder, assert_close, number, numbers, repo};
use serde_json::Value;

const COUNTS: &str = "
@data hauls
table
haul  fish
1     2
2     0
3     1
end_table
@axis haul  hauls.haul
";

/// Counts with a gamma prior of shape 1 and rate 1/2 on their mean: its posterior has shape 4 and rate 3.5.
const CONJUGATE: &str = "
@define
rate  estimate(1, scale = log, prior = gamma(2, cv = 1))
@derived
empty  exp(-rate)
@observation catches
observed    hauls.fish
expected    rate
likelihood  poisson()
";

/// The counts taken as normal, with a mean of 1 and a standard error of 1.
fn normal_mean(parameter: &str) -> Folder {
    let observation = "@observation catches\nobserved hauls.fish\nexpected level\nlikelihood normal(sd = sqrt(3))";
    Folder::with_spec(&format!("{COUNTS}@define\nlevel {parameter}\n{observation}\n"))
}

fn sample(folder: &Folder, flags: &[&str]) -> Value {
    folder.json(&[&["sample", "model.sqm", "--warmup", "200"], flags].concat())
}

/// Checks the mean and the quantiles against `density` over `range`, by the midpoint rule. Each must be within four
/// Monte Carlo standard errors, which for a quantile are those of its probability.
#[track_caller]
fn assert_posterior(summary: &Value, [from, to]: [f64; 2], density: impl Fn(f64) -> f64) {
    let grid: Vec<f64> = (0..20_000).map(|k| from + (to - from) * (f64::from(k) + 0.5) / 20_000.0).collect();
    let total: f64 = grid.iter().map(|&x| density(x)).sum();
    let expect = |f: &dyn Fn(f64) -> f64| grid.iter().map(|&x| f(x) * density(x)).sum::<f64>() / total;
    let [bulk, tail] = ["bulk_ess", "tail_ess"].map(|key| number(&summary[key]));
    assert!(bulk.min(tail) > 400.0 && number(&summary["r_hat"]) < 1.01, "{summary}");
    let mean = expect(&|x| x);
    let error = (expect(&|x| (x - mean).powi(2)) / bulk).sqrt();
    assert!((number(&summary["mean"]) - mean).abs() < 4.0 * error, "the mean is {mean}: {summary}");
    let quantiles =
        [("lower", 0.025), ("lower_quartile", 0.25), ("median", 0.5), ("upper_quartile", 0.75), ("upper", 0.975)];
    for (key, p) in quantiles {
        let below = expect(&|x| f64::from(x < number(&summary[key])));
        assert!(
            (below - p).abs() < 4.0 * (p * (1.0 - p) / bulk.min(tail)).sqrt(),
            "{below} is below `{key}`: {summary}"
        );
    }
}

#[test]
fn a_conjugate_model_has_its_exact_posterior() {
    let found = sample(&Folder::with_spec(&format!("{COUNTS}{CONJUGATE}")), &[]);
    let gamma = |x: f64| x.powi(3) * (-3.5 * x).exp();
    assert_posterior(&found["parameters"]["rate"], [0.0, 12.0], gamma);
    assert_posterior(&found["derived"]["empty"], [0.0, 1.0], |p| gamma(-p.ln()) / p);
    assert_eq!(found["warnings"], serde_json::json!([]));
}

#[test]
fn bounds_truncate_the_posterior_on_any_scale() {
    // The optimum is inside the bounds, on the lower one, and on the upper one.
    for (lower, upper, scale) in [(0.5, 3.0, "logit"), (0.1, 2.0, "log"), (1.5, 4.0, "natural"), (-1.0, 0.5, "natural")]
    {
        let folder = normal_mean(&format!("estimate({}, {lower}, {upper}, scale = {scale})", (lower + upper) / 2.0));
        assert_posterior(&sample(&folder, &[])["parameters"]["level"], [lower, upper], |x| {
            (-(x - 1.0).powi(2) / 2.0).exp()
        });
    }
}

#[test]
fn random_effects_are_sampled_with_the_fixed_ones() {
    // With the effects integrated out, each count has variance 3 + 3, so their mean has variance 2.
    let folder =
        normal_mean("centre + effect\ncentre estimate(0)\neffect random(0, by = haul, prior = normal(0, sqrt(3)))");
    let found = sample(&folder, &[]);
    assert_posterior(&found["parameters"]["centre"], [-10.0, 12.0], |x| (-(x - 1.0).powi(2) / 4.0).exp());
    assert_eq!(numbers(&found["parameters"]["effect"]["mean"]).len(), 3);
}

#[test]
fn a_posterior_that_may_be_improper_gets_a_warning() {
    let cases = [
        ("estimate(1)", true),
        ("estimate(1, scale = log)", true),
        ("estimate(1, upper = 9)", true),
        ("estimate(1, upper = 9, scale = log)", false),
        ("estimate(1, -9, 9)", false),
        ("estimate(1, prior = normal(0, 9))", false),
    ];
    for (parameter, warned) in cases {
        let ran = normal_mean(parameter).sqm(&["sample", "model.sqm", "--draws", "20", "--warmup", "20"]);
        assert_eq!(ran.err.contains("may be improper"), warned, "{parameter}: {}", ran.err);
    }
}

#[test]
fn chains_that_wander_off_have_not_converged() {
    let folder = normal_mean("a + b\na estimate(0)\nb estimate(0)");
    let ran = folder.sqm(&["sample", "model.sqm", "--draws", "30", "--warmup", "30"]);
    assert!(ran.status == 3 && ran.err.contains("not converged: R-hat"), "{}", ran.err);
    assert!(folder.path("results/draws.csv").exists());
}

#[test]
fn draws_depend_on_the_seed_and_not_on_the_threads() {
    let folder = Folder::with_spec(&format!("{COUNTS}{CONJUGATE}"));
    let draws = |flags: &[&str]| {
        folder.sqm(&[&["sample", "model.sqm", "--chains", "2", "--draws", "10", "--warmup", "20"], flags].concat());
        folder.read("results/draws.csv")
    };
    let first = draws(&["--threads", "1"]);
    assert_eq!(first, draws(&["--threads", "3"]));
    assert_ne!(first, draws(&["--seed", "2"]));
    let lines: Vec<&str> = first.lines().collect();
    assert_eq!((lines[0], lines.len()), (".chain,.iteration,.draw,rate,empty", 21));
    assert!(lines[11].starts_with("2,1,11,"));
}

#[test]
fn what_cannot_be_sampled_is_refused() {
    let folder = normal_mean("estimate(1)");
    for flags in [["--chains", "0"], ["--draws", "0"], ["--target-accept", "1"]] {
        assert_eq!(folder.sqm(&[&["sample", "model.sqm"], &flags[..]].concat()).status, 2);
    }
    assert!(folder.sqm(&["sample", "model.sqm", "--draws", "10000000", "--chains", "100"]).err.contains("too many"));
    assert!(normal_mean("1").sqm(&["sample", "model.sqm"]).err.contains("no parameters"));
}

#[test]
#[ignore = "needs R and its posterior package"]
fn r_reads_the_draws_and_finds_the_same_summaries() {
    let folder = normal_mean("centre + effect\ncentre estimate(0)\neffect random(0, by = haul, prior = normal(0, 2))");
    let found = sample(&folder, &[]);
    let script = r#"
        draws <- posterior::as_draws_df(read.csv("results/draws.csv", check.names = FALSE))
        stopifnot(posterior::nchains(draws) == 4, length(posterior::as_draws_rvars(draws)$effect) == 3)
        own <- posterior::extract_variable_matrix(draws, "centre")
        cat(format(digits = 15, c(mean(own), sd(own), quantile(own, 0.025),
            posterior::rhat(own), posterior::ess_bulk(own), posterior::ess_tail(own))))"#;
    folder.write("read.R", script);
    let ran = Command::new("Rscript").arg("read.R").current_dir(folder.path("")).output().unwrap();
    assert!(ran.status.success(), "{}", String::from_utf8_lossy(&ran.stderr));
    let from_r: Vec<f64> =
        String::from_utf8_lossy(&ran.stdout).split_whitespace().map(|x| x.parse().unwrap()).collect();
    let own =
        ["mean", "sd", "lower", "r_hat", "bulk_ess", "tail_ess"].map(|key| number(&found["parameters"]["centre"][key]));
    assert_close("summaries", &own, &from_r, 1e-6);
}

#[test]
#[ignore = "slow"]
fn whiting_with_priors_mixes_in_every_year() {
    let found =
        Folder::new().json(&["sample", &repo("specs/southern-blue-whiting/model.sqm"), "--hypothesis", "bayesian"]);
    let r_hats = numbers(&found["derived"]["ssb"]["r_hat"]);
    assert!(r_hats.len() == 18 && r_hats.iter().all(|&r_hat| r_hat < 1.01), "{r_hats:?}");
}

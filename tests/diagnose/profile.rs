use serde_json::Value;

use crate::common::{Folder, assert_close, assert_near, number, repo};
use crate::{Z, assert_says, assert_shards_agree, column, words};

/// With x = 1:5 the mean of x is 3 and its sum of squares 10; the mean of y is 6, and the slope 1.97.
const LINE: &str = "
@axis x  1:5
@data points
table
x, y
1, 2.1
2, 3.9
3, 6.2
4, 7.8
5, 10
end_table
@define
a      estimate(0)
b      estimate(1)
noise  0.5
@derived
at_8  a + b * 8
@observation early
observed    points.y
expected    a + b * x
where       x <= 2
likelihood  normal(sd = noise)
@observation late
observed    points.y
expected    a + b * x
where       x > 2
likelihood  normal(sd = noise)
";
const Y: [f64; 5] = [2.1, 3.9, 6.2, 7.8, 10.0];
const SLOPE: f64 = 1.97;

fn each(profile: &Value, key: &str) -> Vec<f64> {
    profile["points"].as_array().unwrap().iter().map(|point| number(point.pointer(key).unwrap())).collect()
}

/// Only the optimiser's last digits are allowed for.
#[track_caller]
fn assert_parabola(profile: &Value, centre: f64, variance: f64) {
    let exact: Vec<f64> = each(profile, "/value").iter().map(|x| (x - centre).powi(2) / (2.0 * variance)).collect();
    assert_near("rise", &each(profile, "/rise"), &exact, 1e-6);
    let ends = [-Z, Z].map(|z| centre + z * variance.sqrt());
    assert_near("interval", &[number(&profile["lower"]), number(&profile["upper"])], &ends, 1e-6);
}

#[test]
fn a_linear_normal_model_gives_its_exact_parabola() {
    let found = Folder::with_spec(LINE).json(&words("profile model.sqm --over b,at_8 --over at_8=14:18 --points 5"));
    let (at_8, variance) = (6.0 + SLOPE * 5.0, 0.25 * (1.0 / 5.0 + 25.0 / 10.0));
    assert_parabola(&found["profiles"][0], SLOPE, 0.25 / 10.0);
    assert_parabola(&found["profiles"][1], at_8, variance);
    assert_parabola(&found["profiles"][2], at_8, variance);
    assert!(each(&found["profiles"][0], "/value").len() > 10);
    assert_eq!(each(&found["profiles"][2], "/value"), [14.0, 15.0, 16.0, 17.0, 18.0]);
}

#[test]
fn each_component_is_its_own_rows_at_the_best_intercept() {
    let found = Folder::with_spec(LINE).json(&words("profile model.sqm --over b=1.5,2.5"));
    let early = |b: f64| {
        let squares: f64 = (0..2).map(|i| (Y[i] - 6.0 - b * (i as f64 - 2.0)).powi(2)).sum();
        squares / 0.5 + (std::f64::consts::TAU * 0.25).ln()
    };
    assert_near("early", &each(&found["profiles"][0], "/components/early"), &[early(1.5), early(2.5)], 1e-6);
    assert_near("a", &each(&found["profiles"][0], "/quantities/a"), &[1.5, -1.5], 1e-6);
}

#[test]
fn a_joint_profile_is_the_exact_quadratic_form() {
    let folder = Folder::with_spec(LINE);
    folder.json(&words("profile model.sqm --over b --over at_8=15,17 --joint --points 3"));
    let csv = folder.read("results/profile_joint.csv");
    let rise = |(b, at_8): (f64, f64)| (5.0 * (at_8 - 5.0 * b - 6.0).powi(2) + 10.0 * (b - SLOPE).powi(2)) / 0.5;
    let exact: Vec<f64> = column(&csv, "b").into_iter().zip(column(&csv, "at_8")).map(rise).collect();
    assert_eq!(exact.len(), 6);
    assert_close("rise", &column(&csv, "rise"), &exact, 1e-5);
}

#[test]
fn with_the_variance_estimated_the_interval_is_the_likelihood_ratio_one() {
    let found = Folder::with_spec(LINE)
        .json(&words("profile model.sqm --over b --level 0.9 --set noise=estimate(1,scale=log)"));
    // The rise is (n / 2) ln(1 + Sxx (b - slope)^2 / RSS), and 2.7055 is chi-squared's 90% point.
    let rss: f64 = (0..5).map(|i| (Y[i] - 6.0 - SLOPE * (i as f64 - 2.0)).powi(2)).sum();
    let reach = (rss / 10.0 * (2.705543454095404f64 / 5.0).exp_m1()).sqrt();
    let ends = ["lower", "upper"].map(|end| number(&found["profiles"][0][end]));
    assert_near("interval", &ends, &[SLOPE - reach, SLOPE + reach], 1e-6);
}

#[test]
fn a_number_in_the_spec_is_profiled_as_if_each_value_were_set() {
    let folder = Folder::with_spec(LINE);
    let found = folder.json(&words("profile model.sqm --over noise=0.1,0.3"));
    let set = |value: &str| number(&folder.json(&["fit", "model.sqm", "--set", value])["objective"]);
    assert_near("objective", &each(&found["profiles"][0], "/objective"), &[set("noise=0.1"), set("noise=0.3")], 1e-8);
    assert_eq!((&found["profiles"][0]["lower_end"], &found["better"]), (&"open".into(), &Value::Null));
    assert_says(&folder, "profile model.sqm --over noise", 0, "widen that with `--over noise=FROM:TO`");
}

#[test]
fn a_random_effect_has_the_parabola_of_its_prediction_error() {
    let found = Folder::with_spec(LINE).json(&[
        "profile",
        "model.sqm",
        "--over",
        "b[5]",
        "--set",
        "at_8=a",
        "--set",
        "b=random(0, by = x, prior = normal(0, 1))",
    ]);
    // y = a + b x, so given a each y has variance x^2 + 1/4, and b[5] shrinks (y - a) by 5 / 25.25.
    let weights: Vec<f64> = (1..=5).map(|x| 1.0 / (f64::from(x * x) + 0.25)).collect();
    let (total, shrink) = (weights.iter().sum::<f64>(), 5.0 / 25.25);
    let a = weights.iter().zip(Y).map(|(w, y)| w * y).sum::<f64>() / total;
    assert_parabola(&found["profiles"][0], shrink * (10.0 - a), 0.25 / 25.25 + shrink * shrink / total);
}

#[test]
fn a_better_optimum_is_announced_and_can_be_started_from() {
    // Two wells, near 1 and -1, with a low ridge between them; the one near -1 is deeper by about 1.
    let folder = Folder::with_spec("@define\nx  estimate(1)\n@penalty wells\nvalue  (x^2 - 1)^2 + x / 2\n");
    assert_says(&folder, "profile model.sqm", 0, "found a better optimum");
    let better = folder.json(&words("profile model.sqm --parameters results/better_parameters.json --out again"));
    let x = number(&better["profiles"][0]["estimate"]);
    assert!(x < -1.0 && (4.0 * x * (x * x - 1.0) + 0.5).abs() < 1e-6 && better["better"].is_null(), "{better}");
}

#[test]
fn an_interval_that_the_data_do_not_close_is_left_open() {
    let folder = Folder::with_spec("@define\nx  estimate(2, scale = log)\n@penalty flat\nvalue  (1 / x - 0.5)^2\n");
    let found = &folder.json(&words("profile model.sqm"))["profiles"][0];
    assert_close("lower", &[number(&found["lower"])], &[1.0 / (0.5 + Z / 2f64.sqrt())], 1e-5);
    assert_eq!((&found["upper"], &found["upper_end"]), (&Value::Null, &"open".into()));
}

#[test]
fn an_interval_stops_at_a_bound() {
    let found = &Folder::with_spec(LINE).json(&words("profile model.sqm --over b --set b.upper=2.1"))["profiles"][0];
    assert_eq!((number(&found["upper"]), &found["upper_end"]), (2.1, &"bound".into()));
}

#[test]
fn a_value_that_cannot_be_reached_fails_alone() {
    let folder = Folder::with_spec(&format!("{LINE}@derived more\nshare  inverse_logit(a)\n"));
    assert_says(&folder, "profile model.sqm --over share=0.4,1.5", 3, "there is no fit at share = 1.5");
    assert_eq!(column(&folder.read("results/profile.csv"), "value"), [0.4]);
}

#[test]
fn mistakes_are_refused() {
    let folder = Folder::with_spec(&format!("{LINE}@derived more\nline  a + b * x\n"));
    assert_says(&folder, "profile model.sqm --over at_9", 1, "did you mean `at_8`");
    assert_says(&folder, "profile model.sqm --over line", 1, "name one from `line[1]` to `line[5]`");
    assert_says(&folder, "profile model.sqm --over b=3 --set b.upper=2.5", 1, "cannot be held at 3");
    assert_says(&folder, "profile model.sqm --over b --joint", 1, "two or more names");
    assert_says(&folder, "profile model.sqm --over b=1:x", 2, "not a number");
}

#[test]
fn shards_give_the_same_profile() {
    assert_shards_agree(&Folder::with_spec(LINE), "profile model.sqm --over b,at_8=15:17", "profile_components.csv");
}

#[test]
#[ignore = "needs the shared cases"]
fn loligo_over_m_matches_the_reference() {
    let case = format!("{}/cases/loligo-1990", std::env::var("SQM_SHARED").unwrap_or_else(|_| repo("../shared")));
    let expected: Value =
        serde_json::from_str(&std::fs::read_to_string(format!("{case}/expected.json")).unwrap()).unwrap();
    let expected = serde_json::json!({ "points": expected["refit"]["profile_over_M"] });
    let over = format!("M={}", each(&expected, "/M").iter().map(f64::to_string).collect::<Vec<_>>().join(","));
    for hypothesis in ["fixed_M", "free_M"] {
        let (spec, data) = (repo("tests/reference/loligo-1990.sqm"), format!("{case}/data"));
        let found =
            Folder::new().json(&["profile", &spec, "--data-dir", &data, "--hypothesis", hypothesis, "--over", &over]);
        assert_near("objective", &each(&found["profiles"][0], "/objective"), &each(&expected, "/objective"), 1e-8);
        assert_close("N0", &each(&found["profiles"][0], "/quantities/N0"), &each(&expected, "/N0"), 1e-4);
    }
}

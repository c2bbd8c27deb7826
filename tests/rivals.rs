//! `compare` and `select`, on models whose optima can be worked out by hand.

mod common;

use common::{Folder, assert_close, assert_near, number, numbers, repo};
use rand::rngs::StdRng;
use rand::{RngExt, SeedableRng};
use rand_distr::Distribution;
use rand_distr::StandardNormal;
use rand_distr::weighted::WeightedIndex;
use serde_json::{Value, json};

const X: [f64; 6] = [1.0, 2.0, 3.0, 4.0, 5.0, 6.0];
const Y: [f64; 6] = [3.1, 4.9, 7.4, 8.7, 11.6, 12.8];

const LINE: &str = "
@data points
table
x  y
1  3.1
2  4.9
3  7.4
4  8.7
5  11.6
6  12.8
end_table

@axis x  points.x

@define
a         0
b         estimate(1)
c         0
firmness  2

@derived
at_ten  a + 10 * b + 100 * c
curve   a + b * x + c * x^2

@observation line
observed    points.y
expected    curve
likelihood  normal(sd = 0.5)
";

const GROUPS: &str = "
@hypothesis origin
group  intercept
@hypothesis free
group  intercept
set    a  estimate(0)
@hypothesis straight
group  shape
@hypothesis curved
group  shape
set    c  estimate(0)
@hypothesis wide
set  line.sd  1
";

fn compare(hypotheses: &str, flags: &[&str]) -> Value {
    Folder::with_spec(&format!("{LINE}{hypotheses}")).json(&[&["compare", "model.sqm"], flags].concat())
}

fn name(model: &Value) -> String {
    model["hypotheses"].as_array().unwrap().iter().map(|name| name.as_str().unwrap()).collect::<Vec<_>>().join(",")
}

fn names(comparison: &Value) -> Vec<String> {
    let mut all: Vec<String> = comparison["models"].as_array().unwrap().iter().map(name).collect();
    all.sort();
    all
}

fn model<'a>(comparison: &'a Value, wanted: &str) -> &'a Value {
    comparison["models"].as_array().unwrap().iter().find(|own| name(own) == wanted).unwrap()
}

#[test]
fn the_grid_is_crossed_and_other_hypotheses_stand_alone() {
    let grid = ["free,curved", "free,straight", "origin,curved", "origin,straight"];
    assert_eq!(names(&compare(GROUPS, &[])), [&grid[..], &["wide"]].concat());
    assert_eq!(names(&compare(GROUPS, &["--among", "shape"])), ["curved", "straight"]);
    assert_eq!(names(&compare(GROUPS, &["--hypothesis", "free,wide"])), ["free,wide,curved", "free,wide,straight"]);
}

#[test]
fn the_base_is_fitted_once_and_families_only_when_named() {
    let (free, family) = ("@hypothesis free\nset a estimate(0)\n", "@hypothesis bend\neach k = 1:2\nset c k / 100\n");
    assert_eq!(names(&compare(&format!("{free}{family}"), &[])), ["", "free"]);
    assert_eq!(names(&compare(&format!("{free}@hypothesis plain\n"), &[])), ["free", "plain"]);
    assert_eq!(names(&compare(family, &["--among", "bend"])), ["", "bend_1", "bend_2"]);
}

#[test]
fn aic_matches_regression_by_hand() {
    let dot = |a: &[f64], b: &[f64]| a.iter().zip(b).map(|(a, b)| a * b).sum::<f64>();
    let centred = |values: [f64; 6]| values.map(|x| x - values.iter().sum::<f64>() / 6.0);
    let squares = |x: &[f64], y: &[f64]| dot(y, y) - dot(x, y).powi(2) / dot(x, x);
    let aic = |squares: f64, k: f64| 6.0 * (std::f64::consts::TAU * 0.25).ln() + squares / 0.25 + 2.0 * k;
    let expected = [aic(squares(&centred(X), &centred(Y)), 2.0), aic(squares(&X, &Y), 1.0)];

    let all = compare(GROUPS, &[]);
    let [free, origin] = ["free,straight", "origin,straight"].map(|name| model(&all, name));
    assert_close("AIC", &[number(&free["aic"]), number(&origin["aic"])], &expected, 1e-9);
    assert_near("difference", &[number(&origin["delta_aic"])], &[expected[1] - expected[0]], 1e-8);
    assert_eq!((&all["models"][0], &free["rank"]), (free, &json!(1)));
}

#[test]
fn only_comparable_fits_are_ranked() {
    let penalty = "@penalty pull\nvalue (b - 2)^2\nweight firmness\n@penalty floor\nenabled false\nvalue min(b, 0)^2\n";
    let cases = [
        ("set line.sd estimate(1, 0.01, 10)", None),
        ("set line.likelihood lognormal(median, sigma = 0.1)", None),
        ("set a random(0, by = x, prior = normal(0, 0.5))", None),
        ("enable floor", None),
        ("set line.where x > 1", Some("observed values differ")),
        ("set line.observed 2 * points.y", Some("observed values differ")),
        ("set line.weight 2", Some("likelihoods or weights differ")),
        ("set line.likelihood least_squares()", Some("likelihoods or weights differ")),
        ("set b.prior normal(2, 1)", Some("priors differ")),
        ("set a random(0, by = x, prior = normal(0, 0.5))\nset pull.weight 3", Some("penalties differ")),
        ("set firmness 3", Some("penalties differ")),
        ("disable pull", Some("penalties differ")),
    ];
    let hypotheses: String =
        cases.iter().enumerate().map(|(k, case)| format!("@hypothesis h{k}\n{}\n", case.0)).collect();
    let all = compare(&format!("{penalty}{hypotheses}"), &[]);
    for (k, (edit, reason)) in cases.into_iter().enumerate() {
        let own = model(&all, &format!("h{k}"));
        assert_eq!(own["set"] == 1, reason.is_none(), "{edit}");
        let given = own["note"].as_str();
        assert!(reason.map_or(given.is_none(), |reason| given.unwrap().contains(reason)), "{edit}: {given:?}");
    }
}

#[test]
fn a_prior_or_a_penalty_differs_however_it_is_edited() {
    let spec = "
@define
bend    estimate(0, prior = normal(centre, 5))
centre  2 * half
half    0.1
target  half + 2
@penalty pull
value  (b - target)^2 + bend^2
@hypothesis argument
set  bend.prior.mean  1
@hypothesis formula
set  centre  3 * half
@hypothesis deep
set  half  0.2
@hypothesis aim
set  target  half + 3
@hypothesis priors
each  k = 1:2
set   bend.prior  normal(k, 5)
@hypothesis pulls
each  k = 1:2
set   pull.value  (b - k)^2 + bend^2
@hypothesis intercept
set  a  estimate(0)
";
    let all = compare(spec, &["--among", "argument,formula,deep,aim,priors,pulls,intercept"]);
    let ranked = all["models"].as_array().unwrap().iter().filter(|own| own["rank"].is_number());
    let mut ranked: Vec<String> = ranked.map(name).collect();
    ranked.sort();
    // The edited argument gives the same prior as the first of the family.
    assert_eq!(ranked, ["", "argument", "intercept", "priors_1"]);
    assert_ne!(model(&all, "argument")["set"], model(&all, "")["set"]);
}

#[test]
fn random_cells_with_no_prior_are_not_ranked_in_silence() {
    let spec = "
@hypothesis walk
set  a  random(0, by = x, prior = random_walk(sd = 0.3))
@hypothesis smoother_walk
set  a  random(0, by = x, prior = random_walk(sd = 0.1))
@hypothesis noise
set  a  random(0, by = x, prior = normal(0, 0.3))
@hypothesis partial
set  a  random(0, by = x, prior = normal(0 * x[x = 2:6], 0.3))
";
    let all = compare(spec, &[]);
    let sets = ["", "noise", "walk", "smoother_walk", "partial"].map(|name| model(&all, name)["set"].as_u64());
    assert_eq!(sets, [Some(1), Some(1), Some(2), Some(2), None]);
    assert!(all["warnings"].to_string().contains("depend on units"));
}

#[test]
fn fits_that_agree_with_each_other_form_a_second_set() {
    let short = "@hypothesis short\nset line.where x > 1\n@hypothesis short_free\nextends short, free\n";
    let all = compare(&format!("{GROUPS}{short}"), &[]);
    let places = ["short_free", "short"].map(|name| json!([model(&all, name)["set"], model(&all, name)["rank"]]));
    assert_eq!(places, [json!([2, 1]), json!([2, 2])]);
}

#[test]
fn a_larger_model_is_started_from_a_simpler_one() {
    // The slope is 2.2 - 0.5 (t^2 - 1)^2 + 0.1 t: its best is near t = 1, and its start leads to t = -1.
    let traps = "
@hypothesis simple
set  b  2 - 0.5 * (t^2 - 1)^2 + 0.1 * t
@hypothesis larger
extends  simple
set      t.start  -1
set      c        estimate(0, -1e-4, 1e-4)
@define
t  estimate(1, -2, 2)
";
    let alone = compare(traps, &["--starts", "1"]);
    assert!(number(&model(&alone, "larger")["objective"]) > number(&model(&alone, "simple")["objective"]) + 1.0);
    let all = compare(traps, &[]);
    assert!(number(&model(&all, "larger")["objective"]) <= number(&model(&all, "simple")["objective"]));
    assert_eq!(model(&all, "larger")["started_from"], "simple");
}

#[test]
fn a_failed_fit_does_not_stop_the_others() {
    let folder = Folder::with_spec(&format!("{LINE}{GROUPS}@hypothesis broken\nset a log(b - 50)\n"));
    let ran = folder.sqm(&["compare", "model.sqm", "--json"]);
    assert_eq!(ran.status, 3);
    let all = ran.json();
    assert!(model(&all, "broken")["error"].is_string() && ran.err.contains("in broken: the fit failed"));
    assert_eq!(all["models"].as_array().unwrap().iter().filter(|own| own["rank"].is_number()).count(), 5);
}

#[test]
fn the_table_shows_scalars_or_what_is_asked_for() {
    let folder = Folder::with_spec(&format!("{LINE}{GROUPS}"));
    let header = |flags: &[&str]| {
        folder.sqm(&[&["compare", "model.sqm"], flags].concat());
        folder.read("results/compare.csv").lines().next().unwrap().split_once("note,").unwrap().1.to_owned()
    };
    assert_eq!(header(&[]), "at_ten");
    assert_eq!(header(&["--show", "curve[6],c"]), "curve[6],c");
    for (flag, wrong, help) in
        [("--show", "at_tne", "at_ten"), ("--show", "curve[7]", "curve["), ("--among", "shap", "shape")]
    {
        let ran = folder.sqm(&["compare", "model.sqm", flag, wrong]);
        assert!(ran.status == 1 && ran.err.contains(&format!("did you mean `{help}")), "{}", ran.err);
    }
}

/// A level of 10, with effects of 4 in 2003 and -3 in 2006 unless `flat`.
fn series(likelihood: &str, flat: bool) -> Folder {
    let (up, down) = if flat { (10.2, 10.1) } else { (14.2, 7.1) };
    Folder::with_spec(&format!(
        "
@data index
table
year  value
2001  10.1
2002  9.8
2003  {up}
2004  10.3
2005  9.9
2006  {down}
2007  9.9
end_table
@axis year  index.year
@define
level   estimate(5)
effect  0
@observation survey
observed    index.value
expected    level + effect
likelihood  {likelihood}
@hypothesis year_effect
each  y = year
set   effect[year = y]  estimate(0)
"
    ))
}

/// The sum of squares about the mean.
fn scatter(values: &[f64]) -> f64 {
    let mean = values.iter().sum::<f64>() / values.len() as f64;
    values.iter().map(|x| (x - mean).powi(2)).sum()
}

/// Before any step, after 2003 is freed, and after 2006 is too.
fn scatters() -> [f64; 3] {
    let values = [10.1, 9.8, 10.3, 9.9, 9.9, 7.1, 14.2];
    [7, 6, 5].map(|count| scatter(&values[..count]))
}

fn gains(selection: &Value) -> Vec<f64> {
    selection["path"].as_array().unwrap().iter().map(|step| number(&step["gain"])).collect()
}

#[test]
fn selection_by_aic_finds_the_true_effects_and_its_flag_reproduces_them() {
    let folder = series("normal(sd = 0.3)", false);
    let chosen = folder.json(&["select", "model.sqm"]);
    assert_eq!(chosen["flag"], "--hypothesis year_effect_2003,year_effect_2006");
    let [all, one, two] = scatters();
    assert_close("gains", &gains(&chosen), &[(all - one) / 0.09 - 2.0, (one - two) / 0.09 - 2.0], 1e-8);
    let flag: Vec<&str> = chosen["flag"].as_str().unwrap().split(' ').collect();
    let again = folder.json(&[&["fit", "model.sqm"], &flag[..]].concat());
    assert_near("objective", &[number(&again["objective"])], &[number(&chosen["fit"]["objective"])], 1e-9);
    assert_eq!(folder.json(&["select", "model.sqm", "--rounds", "1"])["hypotheses"], json!(["year_effect_2003"]));
}

#[test]
fn nothing_is_taken_where_there_is_no_effect() {
    let chosen = series("normal(sd = 0.3)", true).json(&["select", "model.sqm"]);
    assert_eq!((&chosen["path"], &chosen["ending"]), (&json!([]), &json!("below_threshold")));
}

#[test]
fn least_squares_gains_are_in_percent_of_the_current_objective() {
    let chosen = series("least_squares()", false).json(&["select", "model.sqm", "--threshold", "72"]);
    assert_eq!(chosen["rule"], "percent");
    let [all, one, two] = scatters();
    assert_close("gains", &gains(&chosen), &[100.0 * (1.0 - one / all), 100.0 * (1.0 - two / one)], 1e-8);
}

#[test]
fn the_percent_rule_is_refused_or_doubted_for_a_likelihood() {
    let negative = series("normal(sd = 0.2)", true).sqm(&["select", "model.sqm", "--rule", "percent"]);
    assert!(negative.status == 1 && negative.err.contains("positive objective"), "{}", negative.err);
    let positive = series("normal(sd = 3)", true).sqm(&["select", "model.sqm", "--rule", "percent"]);
    assert!(positive.status == 0 && positive.err.contains("warning: a gain in percent"), "{}", positive.err);
}

#[test]
fn selection_keeps_to_groups_and_never_gains_by_dropping_data() {
    let more = "@hypothesis lifted\ngroup intercept\nset a 0.3\n@hypothesis short\nset line.where x > 4\n";
    let chosen = Folder::with_spec(&format!("{LINE}{GROUPS}{more}")).json(&["select", "model.sqm"]);
    assert_eq!(chosen["hypotheses"], json!(["free"]));
    let tried = chosen["rounds"][1]["candidates"].as_array().unwrap();
    assert!(tried.iter().all(|own| own["hypothesis"] != "lifted"));
    assert!(tried.iter().any(|own| own["hypothesis"] == "short" && own["not_comparable"].is_string()));
}

#[test]
#[ignore = "slow"]
fn hoki_selection_takes_the_1997_cohort() {
    let chosen = Folder::new().json(&["select", &repo("specs/hoki/model.sqm"), "--hypothesis", "no_effects"]);
    assert!(chosen["hypotheses"].as_array().unwrap().contains(&json!("cohort_effect_1997")), "{}", chosen["flag"]);
}

/// A table's text with `values` in its last column.
fn with_last_column(table: &str, values: &[f64]) -> String {
    let mut lines = table.lines();
    let header = format!("{}\n", lines.next().unwrap());
    lines
        .zip(values)
        .fold(header, |all, (line, value)| all + &format!("{},{value}\n", line.rsplit_once(',').unwrap().0))
}

fn last_column(table: &str) -> Vec<f64> {
    table.lines().skip(1).map(|line| line.rsplit_once(',').unwrap().1.parse().unwrap()).collect()
}

#[test]
#[ignore = "slow"]
fn hoki_selection_takes_nothing_from_data_simulated_without_effects() {
    const BINS: usize = 100;
    let (folder, spec, mut rng) = (Folder::new(), repo("specs/hoki/model.sqm"), StdRng::seed_from_u64(1));
    let table = |name: &str| std::fs::read_to_string(repo(&format!("specs/hoki/data/{name}.csv"))).unwrap();
    let truth = folder.json(&["fit", &spec, "--hypothesis", "no_effects"]);
    let fitted = |name: &str| numbers(&truth["observations"][name]["fitted"]);

    // As many fish as before in each sample, and mean lengths with a c.v. of 1.5%.
    let (lengths, mut counts) = (table("length_frequencies"), Vec::new());
    for (before, expected) in last_column(&lengths).chunks(BINS).zip(fitted("length_frequencies").chunks(BINS)) {
        let (bins, mut sample) = (WeightedIndex::new(expected).unwrap(), [0.0; BINS]);
        (0..before.iter().sum::<f64>() as usize).for_each(|_| sample[bins.sample(&mut rng)] += 1.0);
        counts.extend(sample);
    }
    let noisy = |mean: f64| mean * (1.0 + 0.015 * rng.sample::<f64, _>(StandardNormal));
    let means: Vec<f64> = fitted("mean_lengths").into_iter().map(noisy).collect();
    folder.write("data/length_frequencies.csv", with_last_column(&lengths, &counts));
    folder.write("data/mean_lengths.csv", with_last_column(&table("mean_lengths"), &means));
    for name in ["periods", "length_weight"] {
        folder.write(&format!("data/{name}.csv"), table(name));
    }

    let chosen = folder.json(&["select", &spec, "--hypothesis", "no_effects", "--data-dir", "data"]);
    println!("the best candidate: {}", chosen["rounds"][0]["candidates"][0]);
    assert_eq!(chosen["path"], json!([]));
}

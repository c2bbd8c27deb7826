//! `sqm project`, on stocks whose future can be worked out here.

use serde_json::Value;

use crate::common::{Folder, assert_close, assert_near, number, numbers, repo};

/// Fish live to be caught: each year 100, 200 or 300 recruit, and half of all are taken. The stock ends at 212.5.
const SIMPLE: &str = "
@model
time   year 2001:2003
cycle  born, fish
@partition
initial  0
@process born
type     recruitment
numbers  100 * (year - 2000)
@process fish
type    catch
method  exploitation
u       0.5
@derived
left  fish.after
last  left[year = max(year)]
";

fn project(spec: &str, flags: &[&str]) -> Value {
    Folder::with_spec(spec).json(&[&["project", "model.sqm"], flags].concat())
}

fn median(scenario: &Value, name: &str) -> Vec<f64> {
    numbers(&scenario["derived"][name]["median"])
}

#[test]
fn catches_rates_and_rules_follow_their_equations() {
    let rule = "if(left[year = year - 1] > 250, 0.5, 0.1)";
    let flags = ["--steps", "2", "--recruit-sigma", "0", "--draws", "3"];
    let all = project(SIMPLE, &[&flags[..], &["--catch", "50", "--rate", "0.2", "--rate", rule]].concat());
    for (scenario, future) in [[362.5, 512.5], [330.0, 424.0], [371.25, 285.625]].into_iter().enumerate() {
        let scenario = &all["scenarios"][scenario];
        assert_close("left", &median(scenario, "left"), &[&[50.0, 125.0, 212.5], &future[..]].concat(), 1e-12);
        assert_eq!(median(scenario, "last"), [212.5]);
    }
    let unchanged = project(SIMPLE, &flags);
    assert_close("landings", &median(&unchanged["scenarios"][0], "fish.landings")[3..], &[206.25, 203.125], 1e-12);
}

#[test]
fn recruits_are_drawn_like_those_of_the_past() {
    let flags = ["--steps", "1", "--draws", "20000", "--limit", "born.recruits < 150"];
    let resampled = &project(SIMPLE, &[&flags[..], &["--recruitment", "resample"]].concat())["scenarios"][0];
    assert_near("a third", &[number(&resampled["limits"][0]["overall"])], &[1.0 / 3.0], 0.01);
    assert_eq!(numbers(&resampled["derived"]["born.total"]["upper"])[3], 300.0);
    let drawn = &project(SIMPLE, &[&flags[..], &["--recruit-steps", "2001:2002"]].concat())["scenarios"][0];
    // Two values have a mean of 150, and their logarithms a standard deviation of ln(2) / sqrt(2).
    let (total, sigma) = (&drawn["derived"]["born.total"], 2f64.ln() / 2f64.sqrt());
    let found = ["mean", "median", "upper"].map(|key| numbers(&total[key])[3]);
    assert_close(
        "lognormal",
        &found,
        &[0.5 * sigma, 0.0, 1.96].map(|z| 150.0 * (sigma * (z - sigma / 2.0)).exp()),
        0.03,
    );
}

/// The stock is normal, with mean 1000 and standard deviation 100.
const SEASON: &str = "
@model
time   week 1:4
cycle  fish
@partition
initial  N
@define
N  estimate(900, prior = normal(1000, 100))
@process fish
type      catch
method    exploitation
landings  50
unit      numbers
@derived
escapement  fish.after[week = 4] / N
";

#[test]
fn the_catch_that_meets_an_escapement_target_is_the_exact_one() {
    let flags = ["--from", "3", "--target", "escapement >= 0.4", "--probability", "0.9", "--draws", "20000"];
    let scenario = &project(SEASON, &flags)["scenarios"][0];
    // In the worst tenth N is under 1000 - 128.155, and 100 are already taken.
    assert_close("catch", &numbers(&scenario["solved"]), &[(0.6 * 871.845 - 100.0) / 2.0], 0.005);
    assert_near("probability", &numbers(&scenario["target"]["overall"]), &[0.9], 1e-4);
    let folder = Folder::with_spec(SEASON);
    let beyond = folder.sqm(&["project", "model.sqm", "--from", "3", "--target", "escapement >= 0.95"]);
    assert!(beyond.status == 3 && beyond.err.contains("not met even"), "{}", beyond.err);
}

#[test]
fn posterior_draws_give_the_same_risk() {
    let folder = Folder::with_spec(SEASON);
    folder.json(&["sample", "model.sqm", "--out", "posterior"]);
    let flags =
        ["project", "model.sqm", "--from", "3", "--posterior", "posterior", "--limit", "N < 900", "--draws", "4000"];
    assert_near("risk", &numbers(&folder.json(&flags)["scenarios"][0]["limits"][0]["overall"]), &[0.1587], 0.03);
}

#[test]
fn a_biomass_model_is_projected_by_assuming_its_catch_and_can_die_out() {
    let spec = "@model\ntime year d.year\ncycle stock\n@data d\ntable\nyear,catch\n1,10\n2,20\nend_table\n@partition\ninitial 100\n\
        @process stock\ntype formula\nnumbers 1.1 * stock.before - d.catch\n@derived\nB stock.after";
    let held = project(spec, &["--steps", "1"]);
    assert_close("held", &median(&held["scenarios"][0], "B"), &[100.0, 90.0, 79.0], 1e-12);
    let assumed = project(spec, &["--steps", "2", "--assume", "d.catch=60", "--limit", "B <= 0"]);
    assert_close("assumed", &median(&assumed["scenarios"][0], "B"), &[100.0, 90.0, 39.0, 0.0], 1e-12);
    assert_eq!(assumed["scenarios"][0]["limits"][0]["overall"], 1.0);
}

#[test]
fn recruitment_that_cannot_vary_is_not_passed_off_as_drawn() {
    let steady = project(&SIMPLE.replace("100 * (year - 2000)", "100"), &["--draws", "2"]);
    assert!(steady["warnings"].to_string().contains("past recruitment does not vary"));
    assert!(project(SEASON, &["--draws", "2"])["warnings"].to_string().contains("no recruitment is drawn"));
    assert_eq!(Folder::with_spec(SEASON).sqm(&["project", "model.sqm", "--recruit-sigma", "0.6"]).status, 1);
}

#[test]
fn a_calendar_goes_on_with_its_closed_months_and_its_split_between_fleets() {
    let flags = ["project", &repo("specs/chokka-squid/model.sqm"), "--steps", "12", "--catch", "500", "--draws", "20"];
    let scenario = &Folder::new().json(&flags)["scenarios"][0];
    let months: Vec<f64> =
        numbers(&scenario["derived"]["fishing.landings"]["mean"]).chunks(2).map(|both| both[0] + both[1]).collect();
    let open: Vec<f64> = months[199..211].iter().map(|&landed| if landed > 0.0 { 500.0 } else { 0.0 }).collect();
    assert_near("landings", &months[211..], &open, 1e-8);
    assert_eq!(open.iter().sum::<f64>(), 4000.0);
}

#[test]
fn the_past_of_a_real_assessment_is_kept_and_results_do_not_depend_on_threads() {
    let (folder, spec) = (Folder::new(), repo("specs/southern-blue-whiting/model.sqm"));
    let flags = ["project", &spec, "--hypothesis", "equilibrium", "--catch", "10000", "--draws", "100"];
    let [one, two] = ["1", "2"].map(|threads| folder.json(&[&flags[..], &["--threads", threads]].concat()));
    assert_eq!(one, two);
    let known = folder.json(&[&flags[..], &["--uncertainty", "none"]].concat());
    let fit = folder.json(&["fit", &spec, "--hypothesis", "equilibrium"]);
    assert_close(
        "ssb",
        &median(&known["scenarios"][0], "ssb")[..18],
        &numbers(&fit["derived"]["ssb"]["estimate"]),
        1e-10,
    );
    assert_close("landings", &median(&known["scenarios"][0], "season.landings")[18..], &[10000.0; 5], 1e-10);
}

#[test]
fn mistakes_in_a_plan_are_pointed_out() {
    let folder = Folder::with_spec(SIMPLE);
    for (flags, words) in [
        (&["--catch", "0.1 * lft"], "nothing is called `lft`"),
        (&["--catch", "trawl = 5"], "not a catch process"),
        (&["--rate", "0.001 * left"], "itself"),
        (&["--limit", "left"], "a comparison belongs here"),
        (&["--assume", "M=0.2"], "no definition"),
        (&["--from", "1990"], "`1990` is not on the axis `year`"),
        (&["--steps", "0"], "no step to project"),
    ] {
        let ran = folder.sqm(&[&["project", "model.sqm"], &flags[..]].concat());
        assert!(ran.status == 1 && ran.err.contains(words), "{flags:?}: {}", ran.err);
    }
}

fn last(scenario: &Value, name: &str, statistic: &str) -> f64 {
    *numbers(&scenario["derived"][name][statistic]).last().unwrap()
}

#[test]
fn an_assumed_regime_acts_on_the_drawn_recruits() {
    let flags = ["--steps", "1", "--recruit-sigma", "0", "--draws", "2", "--assume"];
    let halved = project(SIMPLE, &[&flags[..], &["born.numbers = 0.5 * born.numbers"]].concat());
    assert_close("recruits", &median(&halved["scenarios"][0], "born.total"), &[100.0, 200.0, 300.0, 100.0], 1e-12);
    let folder = Folder::with_spec(&(SIMPLE.replace("100 * (year", "R * (year") + "@define\nR 100\n"));
    let lost = folder.sqm(&["project", "model.sqm", "--assume", "R = 50"]);
    assert!(lost.status == 1 && lost.err.contains("drawn values would take its place"), "{}", lost.err);
    let written =
        folder.json(&["project", "model.sqm", "--steps", "1", "--assume", "R = 50", "--recruitment", "written"]);
    assert_close("recruits", &median(&written["scenarios"][0], "born.total"), &[100.0, 200.0, 300.0, 200.0], 1e-12);
}

#[test]
fn a_fill_of_zero_does_not_close_the_future_fishery() {
    let spec = SIMPLE.replace("u       0.5", "landings d.t\nunit numbers")
        + "@data d\nfill 0\ntable\nyear,t\n2001,20\n2003,30\nend_table\n";
    let held = project(&spec, &["--steps", "2", "--recruit-sigma", "0", "--draws", "2"]);
    assert_near("landings", &median(&held["scenarios"][0], "fish.landings"), &[20.0, 0.0, 30.0, 30.0, 30.0], 1e-9);
}

#[test]
fn random_effects_go_on_under_their_own_prior() {
    // The past is seen almost exactly, and ends at 3. Four steps on, each law has a known mean and variance.
    let laws = [
        ("random(0, by = year, prior = normal(1, 0.5))", 1.0, 0.25),
        ("random(0, by = year, prior = random_walk(0.5))", 3.0, 1.0),
        ("random(0, by = year, prior = ar1(1, 0.5, 0.8))", 1.0 + 2.0 * 0.8f64.powi(4), 0.25 * (1.0 - 0.8f64.powi(8))),
        ("x[year = year - 1, else = 0] + random(0, by = year, prior = normal(0, 0.5))", 3.0, 1.0),
        ("random(0, by = year, prior = normal(x[year = year - 1, else = 0] + 1, 0.5))", 7.0, 1.0),
    ];
    for (formula, mean, variance) in laws {
        let spec = format!(
            "@model\ntime year 1:3\n@data d\ntable\nyear,y\n1,1\n2,2\n3,3\nend_table\n@derived\nx  {formula}\n\
            @observation o\nobserved d.y\nexpected x\nlikelihood normal(0.001)\n"
        );
        let scenario = &project(&spec, &["--steps", "4", "--draws", "8000"])["scenarios"][0];
        let found = ["mean", "upper_quartile"].map(|statistic| last(scenario, "x", statistic));
        let sd = f64::sqrt(variance);
        // About four Monte Carlo errors.
        assert_near(formula, &found, &[mean, mean + 0.6745 * sd], 0.06 * sd);
    }
}

#[test]
fn each_area_keeps_its_mean_share_of_the_recruits() {
    let spec = "@model\ntime year 1:2\ncycle born\n@axis area \"a\", \"b\"\n@partition\ncategories area\ninitial 0\n\
        @process born\ntype recruitment\nnumbers if(area == \"a\", if(year == 1, 190, 10), 100)\n@derived\nR born.recruits\n";
    let drawn = project(spec, &["--steps", "1", "--recruit-sigma", "0", "--draws", "2"]);
    assert_close("recruits", &median(&drawn["scenarios"][0], "R")[4..], &[100.0, 100.0], 1e-12);
}

/// Years of two seasons, of which the spec ends half way through the fourth. Recruits are 100, 200, 400 and 200 a season.
const HALVES: &str = "
@model
time   step calendar.step
cycle  born
@data calendar
table
step,year,season
1,1,1
2,1,2
3,2,1
4,2,2
5,3,1
6,3,2
7,4,1
end_table
@axis year calendar.year
@axis season calendar.season
@partition
initial  0
@process born
type     recruitment
numbers  100 * 2^(2 - abs(year - 3))
@derived
yearly  sum(born.recruits, over = step, by = year)
";

#[test]
fn a_calendar_is_drawn_by_its_whole_years_and_its_past_years_pass_no_limit() {
    let flags =
        ["--steps", "3", "--draws", "50", "--recruitment", "resample", "--limit", "yearly < 150 * (2 - year) + 60"];
    let scenario = &project(HALVES, &flags)["scenarios"][0];
    assert_close("sigma", &numbers(&scenario["sigma"]), &[2f64.ln()], 1e-12);
    assert_eq!(numbers(&scenario["limits"][0]["probability"])[0], 1.0);
    assert_eq!(scenario["limits"][0]["overall"], 0.0);
}

#[test]
fn an_assumption_may_cite_the_key_or_the_column_that_it_replaces() {
    let flags = ["--steps", "1", "--recruit-sigma", "0", "--draws", "2", "--assume"];
    let eased = project(SIMPLE, &[&flags[..], &["fish.U = 0.5 * fish.u"]].concat());
    assert_close("left", &median(&eased["scenarios"][0], "left")[3..], &[0.75 * 412.5], 1e-12);
    let spec = SIMPLE.replace("u       0.5", "landings d.Tonnes\nunit numbers")
        + "@data d\ntable\nyear,tonnes\n2001,20\n2002,10\n2003,30\nend_table\n";
    for (assumed, landed) in [("d.tonnes = 2 * d.tonnes", 60.0), ("d.tonnes = d.tonnes[year = 2002]", 10.0)] {
        let scenario = &project(&spec, &[&flags[..], &[assumed]].concat())["scenarios"][0];
        assert_close(assumed, &median(scenario, "fish.landings"), &[20.0, 10.0, 30.0, landed], 1e-9);
    }
}

#[test]
fn rules_and_tests_see_what_the_scenario_takes_and_recruits() {
    let spec = SIMPLE.replace("u       0.5", "landings 10 * (year - 2000)\nunit numbers");
    let flags = ["--steps", "2", "--recruit-sigma", "0", "--draws", "2"];
    let tests = ["--limit", "fish.landings < 25", "--limit", "born.numbers < 250", "--limit", "born.total > 250"];
    let rule = ["--catch", "0.9 * fish.landings[year = year - 1]"];
    let scenario = &project(&spec, &[&flags[..], &tests, &rule].concat())["scenarios"][0];
    assert_close("landings", &median(scenario, "fish.landings"), &[10.0, 20.0, 30.0, 27.0, 24.3], 1e-9);
    assert_eq!([0, 1, 2].map(|k| number(&scenario["limits"][k]["overall"])), [1.0, 1.0, 0.0]);
    let eased = project(SIMPLE, &[&flags[..], &["--rate", "0.5 * fish.u", "--limit", "fish.u > 0.3"]].concat());
    assert_eq!(eased["scenarios"][0]["limits"][0]["overall"], 0.0);
}

#[test]
fn the_last_row_that_is_given_for_the_future_lasts() {
    let spec = SIMPLE.replace("u       0.5", "landings d.t\nunit numbers")
        + "@data d\ntable\nyear,t\n2001,10\n2002,20\n2003,30\n2005,80\nend_table\n";
    let held = project(&spec, &["--steps", "3", "--recruit-sigma", "0", "--draws", "2"]);
    assert_close("landings", &median(&held["scenarios"][0], "fish.landings")[3..], &[30.0, 80.0, 80.0], 1e-9);
}

#[test]
fn the_rest_of_an_unfinished_year_is_future_too() {
    let spec = HALVES.replace("cycle  born", "cycle  born, fish").replace("initial  0", "initial  1000").replace(
        "@derived",
        "when season == 2\n@process fish\ntype catch\nmethod exploitation\nlandings d.t\nunit numbers\n@data d\nfill 0\ntable\n\
        year,season,t\n1,1,1\n1,2,2\n2,1,1\n2,2,2\n3,1,3\n3,2,4\n4,1,5\nend_table\n@derived\ntaken sum(fish.catch, over = step, by = year)",
    );
    let flags = ["--steps", "4", "--recruit-sigma", "0", "--draws", "2", "--limit", "taken < 8"];
    let scenario = &project(&spec, &flags)["scenarios"][0];
    assert_close("landings", &median(scenario, "fish.landings")[6..], &[5.0, 4.0, 5.0, 4.0, 5.0], 1e-9);
    assert_close("recruits", &median(scenario, "yearly")[3..5], &[700.0 / 3.0; 2], 1e-12);
    // The sixth year has only its first season.
    assert_eq!(scenario["limits"][0]["overall"], 0.0);
}

#[test]
fn assumptions_that_would_be_lost_or_would_change_the_past_are_refused() {
    let spec = SIMPLE.replace("100 * (year - 2000)", "R").replace("u       0.5", "u  U[k = 1] / sum(U)");
    let folder = Folder::with_spec(&(spec + "@axis k 1:2\n@define\nR  100 * min(year - 2000, 3)\nU  k\n"));
    for (assumed, words) in [
        (&["U = U"][..], "would change the past"),
        (&["R = 300"], "drawn values would take its place"),
        (&["fish.u = 0.9 * fish.u[year = year - 1]"], "its own earlier steps"),
        (&["fish.u = 0.1", "fish.u = 0.2"], "assumed twice"),
    ] {
        let flags: Vec<&str> = assumed.iter().flat_map(|own| ["--assume", own]).collect();
        let ran = folder.sqm(&[&["project", "model.sqm"], &flags[..]].concat());
        assert!(ran.status == 1 && ran.err.contains(words), "{assumed:?}: {}", ran.err);
    }
}

#[test]
fn landings_that_are_summed_from_trips_go_on_and_a_rule_can_lag_any_formula_of_them() {
    let spec = SIMPLE.replace("u       0.5", "landings sum(trips.t, by = year)\nunit numbers")
        + "@data trips\nrepeats true\ntable\nyear,t\n2001,10\n2003,15\n2003,25\nend_table\n";
    let flags = ["--steps", "2", "--recruit-sigma", "0", "--draws", "2"];
    assert_near(
        "held",
        &median(&project(&spec, &flags)["scenarios"][0], "fish.landings"),
        &[10.0, 0.0, 40.0, 40.0, 40.0],
        1e-9,
    );
    let halved = project(&spec, &[&flags[..], &["--catch", "(fish.landings / 2)[year = year - 1]"]].concat());
    assert_close("halved", &median(&halved["scenarios"][0], "fish.landings")[3..], &[20.0, 10.0], 1e-9);
}

#[test]
fn an_estimate_by_year_and_season_does_not_project_its_start() {
    let spec = format!(
        "{HALVES}x  estimate(99, by = (year, season))\nby_step  x + 0 * step\n\
        @observation o\nobserved step\nexpected x\nlikelihood normal(1)\n"
    );
    let scenario = &project(&spec, &["--steps", "3", "--uncertainty", "none", "--draws", "2"])["scenarios"][0];
    assert_close("x", &median(scenario, "by_step")[6..], &[7.0, 6.0, 7.0, 6.0], 1e-6);
}

//! Features used together, where one could silently undo another.

use crate::common::{Folder, assert_close, assert_near, number, numbers};
use crate::{Results, fit, run};

const STOCK: &str = "
@model
time   year 2001:2004
cycle  recruits, fishing, birthday
@partition
age      1:4+
weight   0.5 * age
initial  equilibrium()
@process recruits
type       recruitment
curve      beverton_holt
steepness  0.8
r0         1000
spawners   ssb
@process fishing
type     catch
method   baranov
f        0.2
natural  0.3
@process birthday
type  ageing
@derived
ssb  sum((age >= 2) * weight * fishing.before, over = age)
";

fn edited(edits: &[(&str, &str)], more: &str) -> String {
    edits.iter().fold(STOCK.to_owned(), |spec, (old, new)| spec.replace(old, new)) + more
}

fn in_two_areas(fishing: &str, more: &str) -> String {
    let edits = [
        ("age      1:4+", "age 1:4+\ncategories area"),
        ("r0 ", "split values([0.5, 0.5], by = area)\nr0 "),
        ("over = age", "over = (age, area)"),
        ("method   baranov\nf        0.2", fishing),
    ];
    edited(&edits, &format!("{more}\n@axis area 1:2\n"))
}

/// Spawning biomass per recruit under a total mortality rate.
fn spawning(z: f64) -> f64 {
    let s = (-z).exp();
    s + 1.5 * s * s + 2.0 * s.powi(3) / (1.0 - s)
}

#[track_caller]
fn refused(spec: &str, words: &str) {
    let ran = Folder::with_spec(spec).sqm(&["check", "model.sqm"]);
    assert!(ran.status == 1 && ran.err.contains(words), "{}", ran.err);
}

fn projected(spec: &str, flags: &[&str], name: &str) -> Vec<f64> {
    let fixed = ["project", "model.sqm", "--steps", "1", "--draws", "1", "--uncertainty", "none"];
    numbers(&Folder::with_spec(spec).json(&[&fixed, flags].concat())["scenarios"][0]["derived"][name]["median"])
}

#[test]
fn a_fleet_at_its_cap_leaves_the_others_their_landings() {
    for (landings, cap) in [([2500.0, 300.0], 0.5), ([4000.0, 100.0], 5.0)] {
        let fleets = format!("fisheries fleet\nlandings values({landings:?}, by = fleet)\nunit numbers\ncap {cap}");
        let more = "f fishing.rate[fleet = 1]\nsmall sum(fishing.catch, over = age)[fleet = 2]\n@axis fleet 1:2";
        let results = run(&edited(&[("f        0.2", &fleets)], more));
        results.has("f", &[cap; 4]);
        assert_close("landings", &results.get("small")[..2], &[landings[1]; 2], 1e-9);
    }
    let fleets = "method exploitation\nfisheries fleet\nlandings values([3000, 100], by = fleet)\nunit numbers\n\
        selectivity area == fleet\ncap 0.5\ncap_on selected";
    run(&in_two_areas(fleets, "small sum(fishing.catch, over = (age, area))[fleet = 2]\n@axis fleet 1:2"))
        .has("small", &[100.0; 4]);
}

#[test]
fn equilibria_follow_rates_by_year_closed_areas_and_processes_switched_off() {
    let by_year = edited(&[("0.2", "0.1 * (year - 2000)")], "spr per_recruit(ssb, fishing = fishing.rate)");
    run(&by_year).has("spr", &[0.4, 0.5, 0.6, 0.7].map(spawning));
    let reserve = in_two_areas("method baranov\nf 0.2\nwhen area == 1", "spr per_recruit(ssb, fishing = 0.5)");
    run(&reserve).has("spr", &[(spawning(0.8) + spawning(0.3)) / 2.0]);
    let more = "spr without(seals, per_recruit(ssb))\nstart without(seals, ssb)[year = 2001]\n@process seals\ntype mortality\nrate 0.2";
    let results = run(&edited(&[("fishing, birthday", "fishing, seals, birthday")], more));
    results.has("spr", &[spawning(0.3)]);
    results.has("start", &[1000.0 * spawning(0.5)]);
}

#[test]
fn an_equilibrium_refuses_what_it_cannot_mean() {
    refused(&edited(&[], "status ssb / ssb[year = 2001]\nat_f equilibrium(status, fishing = 0.2)"), "no history");
    refused(&edited(&[], "at_f equilibrium(ssb / max(ssb), fishing = 0.2)"), "no history");
    refused(&edited(&[("natural", "in_equilibrium false\nnatural")], ""), "has no effect");
    refused(
        &edited(&[("natural", "fisheries fleet\nnatural")], "at_f equilibrium(ssb, fishing = 0.2)\n@axis fleet 1:2"),
        "its part",
    );
    let by_age =
        ("curve      beverton_holt\nsteepness  0.8\nr0         1000\nspawners   ssb", "numbers 500 * (age < 3)");
    refused(&edited(&[by_age], ""), "recruits of one age");
    refused(&edited(&[("1:4+", "0:4+")], ""), "`recruits.before`");
    let spec = edited(&[("baranov\nf ", "exploitation\nu ")], "too_much per_recruit(ssb, fishing = 1.5)");
    assert!(run(&spec).get("too_much")[0].is_nan());
}

#[test]
fn a_fished_start_is_steady_however_it_is_written() {
    for initial in ["start", "start * exp(0 * age)"] {
        let edits = [("1:4+", "2:5+"), ("initial  equilibrium()", &format!("initial {initial}"))];
        let results = run(&edited(&edits, "@define\nstart equilibrium(fishing = 0.2)"));
        results.has("ssb", &[results.get("ssb")[0]; 4]);
    }
    let per_recruit = ("equilibrium()", "900 * per_recruit(fishing = 0.2)");
    refused(&edited(&[per_recruit], ""), "`spawners_before`");
    let given = run(&edited(
        &[per_recruit, ("r0 ", "spawners_before recruits.b0 / 5\nr0 ")],
        "first sum(recruits.recruits[year = 2001])",
    ));
    given.has("first", &[800.0]);
}

#[test]
fn strength_may_vary_by_a_category_that_recruits_are_split_among() {
    let spec = in_two_areas("method baranov\nf 0", "first recruits.recruits[year = 2001, age = 1]")
        .replace("r0 ", "strength area\nr0 ");
    run(&spec).has("first", &[500.0, 1000.0]);
}

#[test]
fn a_solved_q_is_that_of_the_fit_in_any_other_state() {
    let more = "q o.q\nsame without(fishing, o.q)\n@observation o\nobserved 10 + 0 * year\nexpected ssb\nlikelihood lognormal(median, cv = 0.2, q = solved)";
    let results = run(&edited(&[], more));
    results.has("same", &results.get("q"));
}

#[test]
fn a_branch_that_covers_part_of_an_axis_does_not_narrow_the_result() {
    let spec = "@axis y 1:4\n@define\nearly values([1, 2], by = y[1:2])\nlate values([7, 8], by = y[3:])\n@derived\nall if(y < 3, early, late)\nsome if(y < 3, 0, late)";
    run(spec).has("all", &[1.0, 2.0, 7.0, 8.0]);
    run(spec).has("some", &[0.0, 0.0, 7.0, 8.0]);
}

#[test]
fn an_edit_of_one_cell_leaves_the_rest_of_its_block_estimated() {
    let folder = Folder::with_spec(
        "@axis y 1:4\n@derived\nm estimate(0.3, by = y, breaks = [3])\n@observation o\nobserved values([1, 2, 5, 7], by = y)\nexpected m\nlikelihood normal(1)",
    );
    let results = Results(folder.json(&["fit", "model.sqm", "--set", "m[y=3]=5"]));
    assert_close("m", &results.get("m"), &[1.5, 1.5, 5.0, 7.0], 1e-8);
}

#[test]
fn the_sum_of_a_column_is_within_the_time_span() {
    let results = run(
        "@model\ntime year 2:4\n@data d\ntable\nyear,x\n1,100\n2,1\n4,2\nend_table\n@derived\ntotal sum(d.x)\nusual mean(d.x)",
    );
    results.has("total", &[3.0]);
    results.has("usual", &[1.5]);
}

#[test]
fn a_composition_over_sex_and_age_keeps_the_sex_ratio() {
    let spec = "@axis sex 1:2\n@axis a 1:3\n@data d\ntable\nsex,a,n\n1,1,1\n1,2,5\n2,1,3\n2,2,15\nend_table\n@derived\nratio estimate(1, scale = log)\n\
        @observation o\nobserved d.n\nexpected a * if(sex == 1, 1, ratio)\nlikelihood multinomial(over = (sex, a), above = pool)";
    let results = fit(spec);
    assert_close("ratio", &results.get("ratio"), &[3.0], 1e-8);
    assert_close("fitted", &numbers(&results.0["observations"]["o"]["fitted"]), &[1.0, 5.0, 3.0, 15.0], 1e-8);
    let labelled =
        spec.replace("sex 1:2", "sex \"1\", \"2\"").replace("sex == 1", "sex == \"1\"").replace("(sex, a)", "(a, sex)");
    assert_close(
        "either order",
        &numbers(&fit(&labelled).0["observations"]["o"]["fitted"]),
        &[1.0, 5.0, 3.0, 15.0],
        1e-8,
    );
    refused(&format!("{spec}\nwhere a > 1"), "bias a multinomial");
}

#[test]
fn a_set_number_moves_in_full_in_the_step_of_a_pulse() {
    let results = run(
        "@model\ntime t 1:1\ncycle born, move\n@axis area 1:2\n@partition\ncategories area\n@process born\ntype recruitment\n\
         numbers 100 * (area == 1)\narrival 1.5\n@process move\ntype transition\nalong area\nfrom 1\nto 2\nnumbers 20\n@derived\nafter move.after",
    );
    results.has("after", &[80.0, 20.0]);
}

#[test]
fn values_from_a_fits_json_go_to_their_own_coordinates() {
    let folder = Folder::with_spec(
        "@axis y 1:3\n@derived\na estimate(9, by = y[2:], elsewhere = 0)\n@penalty p\nvalue (a - y)^2",
    );
    folder.write("fit.json", folder.json(&["fit", "model.sqm"]).to_string());
    folder.write("results/membership.csv", "from a mixture");
    let flags = ["run", "model.sqm", "--parameters", "fit.json", "--set", "a.by=y[:2]", "--out", "results"];
    assert_near("a", &Results(folder.json(&flags)).get("a"), &[9.0, 2.0, 0.0], 1e-8);
    assert!(!folder.path("results/membership.csv").exists());
}

#[test]
fn an_empty_sample_is_refused_and_a_single_one_has_no_francis_variance() {
    let spec = "@axis y 1:2\n@axis a 1:3\n@derived\nv o.francis_variance\n@observation o\nobserved a * (y - 1)\nexpected a\n\
        likelihood least_squares(over = a, rescale = true)\n";
    refused(spec, "total must be above 0");
    assert!(run(&format!("{spec}where y > 1")).get("v")[0].is_nan());
}

#[test]
fn one_q_cannot_be_solved_across_several_solved_spreads() {
    let spec = "@axis fleet 1:2\n@axis y 1:3\n@observation o\nobserved fleet + y^2\nexpected y\nlikelihood lognormal(median, sigma = solved(by = fleet), q = solved";
    refused(&format!("{spec})"), "no closed form");
    assert_eq!(number(&run(&format!("{spec}(by = fleet))")).0["n_parameters"]), 4.0);
}

#[test]
fn a_projection_keeps_the_last_steps_edits_and_its_unfished_areas() {
    let spec = edited(&[("0.2", "estimate(0.1, by = year, prior = normal(0.2, 1))")], "");
    let rates = projected(&spec, &["--set", "fishing.f[year=2004]=0.6"], "fishing.rate");
    assert_close("f", &rates, &[0.2, 0.2, 0.2, 0.6, 0.6], 1e-8);
    let reserve = in_two_areas("method baranov\nf values([0.3, 0], by = area)", "");
    assert_near("rate", &projected(&reserve, &["--rate", "0.2"], "fishing.rate")[8..], &[0.2, 0.0], 1e-12);
    assert_near("landings", &projected(&reserve, &["--catch", "200"], "fishing.landings")[8..], &[200.0, 0.0], 1e-9);
    let closed =
        Folder::with_spec(&edited(&[("natural", "when values([0], by = year[2004:], elsewhere = 1)\nnatural")], ""));
    assert!(closed.sqm(&["project", "model.sqm", "--catch", "500"]).err.contains("closed in every step"));
}

/// Catches from known F and numbers, by two fleets of which one takes no fish of the first age.
#[test]
fn a_vpa_with_two_series_recovers_the_f_that_gave_its_catches() {
    let spec = "@model\ntime year 1:8\n@partition\nage 1:5\n@axis fleet 1:2\n@define\n\
        effort 1 + 0.3 * sin(year * fleet)\npart 0.1 * effort * (age >= fleet)\nZ 0.2 + sum(part, over = fleet)\n\
        N values([1000, 700, 500, 300, 200], by = age) * (year == 1) + (year > 1) * if(age == 1, 900, left)\n\
        left exp(-sum(Z[year = year - back, age = age - back, else = 0] * (back < min(age, year)), over = back)) * \n\
        if(age < year, 900, values([1000, 700, 500, 300, 200], by = age)[age = max(age - year + 1, 1)])\n\
        caught part / Z * (1 - exp(-Z)) * N\n@axis back 1:4\n\
        @vpa v\ncatch sum(caught, over = fleet)\nnatural 0.2\neffort effort\nfleet_catch caught\ntuning 1:7\naverage 2\n\
        @derived\nfound v.f\ntrue_f Z - 0.2";
    let results = run(spec);
    assert_close("f", &results.get("found"), &results.get("true_f"), 1e-8);
}

#[test]
fn edits_of_landings_that_copy_no_amount_are_taken_as_written() {
    let taken = |landings: &str, edits: &[&str]| {
        let folder = Folder::with_spec(&format!(
            "@model\ntime year 1:2\ncycle fishing\n@axis area 1:3\n@partition\ncategories area\n\
             initial values([1000, 1000, 2000], by = area)\n@define\nscale 1\n@process fishing\ntype catch\n\
             method baranov\nlandings {landings}\n@derived\ntaken fishing.catch[year = 1]"
        ));
        let edits = edits.iter().flat_map(|edit| ["--set", edit]);
        let arguments: Vec<&str> = ["run", "model.sqm"].into_iter().chain(edits).collect();
        numbers(&folder.json(&arguments)["derived"]["taken"]["estimate"])
    };
    assert_near("a step", &taken("100", &["fishing.landings[year=1]=200"]), &[50.0, 50.0, 100.0], 1e-9);
    assert_near("a factor", &taken("scale * 10 * area", &["scale[area=3]=0"]), &[10.0, 20.0, 0.0], 1e-9);
    assert_near("from none", &taken("0", &["fishing.landings[area=2]=30"]), &[0.0, 30.0, 0.0], 1e-9);
    let all = ["fishing.landings[area=1]=60", "fishing.landings[area=2:3]=20"];
    assert_near("every area", &taken("100", &all), &[60.0, 20.0, 20.0], 1e-9);
}

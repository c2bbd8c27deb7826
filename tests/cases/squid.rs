use serde_json::{Value, json};

use crate::common::{assert_close, number, numbers, repo};
use crate::peer::{Link, Model, column, expected, lognormal_constant};

const LINKS: &[Link] = &[
    Link("net.mode", &["sel_mode"], false),
    Link("net.left", &["sel_left"], false),
    Link("net.right", &["sel_right"], false),
    Link("arrivals.lengths.mean", &["recruit_mean"], false),
    Link("arrivals.lengths.sd", &["recruit_sd"], false),
    Link("arrivals.arrival", &["cohort_week"], false),
    Link("arrivals.numbers", &["cohort_size"], false),
    Link("grow.variance", &["growth_var"], false),
    Link("grow.increment", &["growth_rate"], false),
    Link("grow.increment.first", &["growth_first"], false),
    Link("grow.increment.last", &["growth_last"], false),
    Link("at_last", &["stick_last"], false),
    Link("break", &["growth_break"], false),
    Link("at_break", &["growth_at_break"], false),
];

fn data(season: &str) -> String {
    repo(&format!("specs/arrow-squid/data/{season}"))
}

fn model(season: &str, hypotheses: &str) -> Model {
    let constant = lognormal_constant(&column(data(season) + "/cpue.csv", "cpue"));
    Model::new("specs/arrow-squid/model.sqm", hypotheses, LINKS, constant).with_data(data(season))
}

/// The reference's key is such as `snares-1990/cohorts2_constant`.
fn cases() -> Vec<(Model, Value)> {
    let case = |(key, case): (&String, &Value)| {
        let (season, name) = key.split_once('/').unwrap_or(("snares-2008", key));
        let renamed = if name.contains("stick") { "stick_last" } else { "growth_last" };
        let case = serde_json::from_str(&case.to_string().replace("growth_last", renamed)).unwrap();
        (model(season, &name.replace('_', ",").replace("broken,", "broken_")), case)
    };
    expected(repo("tests/expected/arrow-squid.json")).as_object().unwrap().iter().map(case).collect()
}

#[test]
fn check_points_and_stored_optima_match_tmb() {
    for (model, case) in cases() {
        model.check_points(&case, 1e-11, 1e-8);
        let ours = model.at("run", &case["fit"]["parameters"]);
        model.check_objective(&ours, &case["fit"], 5e-12);
        for (name, theirs) in case["fit"]["derived"].as_object().unwrap() {
            assert_close(name, &numbers(&ours["derived"][name]["estimate"]), &numbers(&theirs["estimate"]), 1e-9);
        }
    }
}

#[test]
fn standard_errors_beside_bounds_and_kinks_match_tmb() {
    for (mut model, case) in cases() {
        model.args.extend(["--starts".to_owned(), "1".to_owned()]);
        let fit = model.at("fit", &case["fit"]["parameters"]);
        model.check_objective(&fit, &case["fit"], 1e-9);
        model.check_derived(&fit, &case["fit"], 1e-4, 1e-2);
    }
}

#[test]
#[ignore = "takes a minute"]
fn compare_reaches_all_nine_optima_with_three_seeds() {
    let (model, cases) = (model("snares-2008", ""), expected(repo("tests/expected/arrow-squid.json")));
    for seed in ["1", "2", "3"] {
        let compared = model.sqm("compare", &["--seed", seed]);
        let mut seen = 0;
        for fit in compared["models"].as_array().unwrap() {
            let names: Vec<&str> = fit["hypotheses"].as_array().unwrap().iter().filter_map(Value::as_str).collect();
            if let Some(case) = cases.get(names.join("_")) {
                let excess = number(&fit["objective"]) - model.constant - number(&case["fit"]["objective"]);
                assert!(excess < 0.05, "seed {seed}: {names:?} is {excess} too high");
                seen += 1;
            }
        }
        assert_eq!(seen, 9);
    }
}

/// Fits the model's own expectations at the truth, from the spec's start values.
fn recovers(season: &str, gear: [f64; 6], weeks: &[f64], sizes: &[f64], escapement: f64) {
    let truth = json!({
        "sel_mode": gear[0], "sel_left": gear[1], "sel_right": gear[2], "recruit_mean": gear[3], "recruit_sd": gear[4],
        "growth_rate": gear[5], "growth_var": 0.5, "cohort_week": weeks, "cohort_size": sizes,
    });
    let mut model = model(season, &format!("cohorts{},coleraine", weeks.len()));
    let run = model.at("run", &truth);
    let true_escapement = numbers(&run["derived"]["escapement"]["estimate"]);
    assert!((true_escapement[0] - escapement).abs() < 5e-4);
    for file in ["catch.csv", "tows.csv"] {
        model.folder.write(&format!("exact/{file}"), std::fs::read(format!("{}/{file}", data(season))).unwrap());
    }
    for (file, keys, name, observation) in
        [("cpue", &["week"][..], "cpue", "catch_rate"), ("lengths", &["week", "length_cm"], "proportion", "lengths")]
    {
        let columns: Vec<_> = keys.iter().map(|key| column(format!("{}/{file}.csv", data(season)), key)).collect();
        let row = |(i, x): (usize, f64)| {
            columns.iter().map(|key| format!("{},", key[i])).collect::<String>() + &format!("{x:e}\n")
        };
        let rows: String =
            numbers(&run["observations"][observation]["fitted"]).into_iter().enumerate().map(row).collect();
        model.folder.write(&format!("exact/{file}.csv"), format!("{},{name}\n{rows}", keys.join(",")));
    }
    *model.args.last_mut().unwrap() = "exact".to_owned();
    let fit = model.sqm("fit", &[]);
    assert_close(season, &numbers(&fit["derived"]["escapement"]["estimate"]), &true_escapement, 0.005);
}

#[test]
fn coleraine_recovers_escapement_from_noise_free_data() {
    recovers("snares-2008", [22.0, 5.61, 3.6, 15.82, 2.96, 0.76], &[-8.0, 4.3], &[2741.0, 1957.0], 0.968);
    recovers("snares-auckland-2008", [35.84, 6.56, 1.23, 17.99, 4.92, 0.58], &[-8.6, 4.0], &[55.0, 215.0], 0.626);
    recovers("snares-1991", [14.25, 5.78, 6.2, 15.28, 1.18, 0.92], &[0.7, 4.6, 13.0], &[764.0, 1102.0, 955.0], 0.959);
    recovers("snares-1990", [24.06, 12.14, 0.8, 16.04, 2.09, 1.1], &[-2.0, 7.4], &[40.0, 15.0], 0.351);
}

#[test]
fn cohorts_that_grow_alike_are_the_base_model() {
    let (base, apart) = (model("snares-2008", ""), Model::new("specs/arrow-squid/cohort-growth.sqm", "", &[], 0.0));
    let [base, apart] = [base, apart].map(|model| model.sqm("run", &[]));
    assert_close("objective", &numbers(&apart["objective"]), &numbers(&base["objective"]), 1e-12);
    let slopes = numbers(&apart["gradient"]["grow.increment"]);
    assert_eq!(slopes.len(), 2);
    assert_close("slope", &[slopes[0] + slopes[1]], &numbers(&base["gradient"]["grow.increment"]), 1e-9);
}

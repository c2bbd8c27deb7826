use std::path::Path;

use serde_json::Value;

use super::key::Moments;
use super::*;
use crate::data::{self, Datum, FaultKind, ReadOptions};

fn table(text: &str) -> Input {
    Input { path: "table.csv".into(), table: data::parse(text.as_bytes(), &ReadOptions::default()).unwrap() }
}

/// The simulated hoki samples.
fn hoki(name: &str) -> Input {
    let path = Path::new(env!("CARGO_MANIFEST_DIR")).join("specs/hoki/data").join(name);
    Input { table: data::read(&path, &ReadOptions::default()).unwrap(), path }
}

/// The same methods worked in R, where the tree also agrees with rpart.
fn expected() -> Value {
    serde_json::from_str(include_str!("../../../tests/expected/hoki-preparation.json")).unwrap()
}

/// A column of a result, read back from its CSV as a spec would read it.
fn cells(outcome: &Outcome, name: &str, column: &str) -> Vec<Datum> {
    let csv = outcome.tables.iter().find(|table| table.name == name).unwrap().to_csv();
    table(&csv).table.column(column).unwrap().cells.iter().map(|cell| cell.datum.clone()).collect()
}

fn numbers(outcome: &Outcome, name: &str, column: &str) -> Vec<f64> {
    let number = |datum| if let Datum::Number(number) = datum { number } else { f64::NAN };
    cells(outcome, name, column).into_iter().map(number).collect()
}

fn texts(outcome: &Outcome, name: &str, column: &str) -> Vec<String> {
    cells(outcome, name, column).iter().map(tidy::shown).collect()
}

fn list(values: &Value) -> Vec<f64> {
    values.as_array().unwrap().iter().map(|value| value.as_f64().unwrap()).collect()
}

/// Equal but for rounding.
#[track_caller]
fn assert_close(found: &[f64], expected: &[f64]) {
    let close = found.iter().zip(expected).all(|(a, b)| (a - b).abs() <= 1e-12 * b.abs().max(1.0));
    assert!(close && found.len() == expected.len(), "{found:?} is not {expected:?}");
}

#[track_caller]
fn assert_refused(result: Result<Outcome, Refusal>, kind: FaultKind, words: &str, marked: &str) {
    let fault = result.unwrap_err().fault;
    let found = &fault.text[fault.span.clone().unwrap()];
    assert!(fault.kind == kind && fault.message.contains(words) && found == marked, "{fault:?} marks {found:?}");
}

fn key(otoliths: &str, lengths: &str) -> Result<Outcome, Refusal> {
    age_key(&table(otoliths), &table(lengths), &AgeKeyOptions::default())
}

fn stop_at(min_tows: usize) -> StratifyOptions {
    StratifyOptions { min_tows, min_percent: 1.0, ..StratifyOptions::default() }
}

#[test]
fn the_hoki_key_matches_r() {
    let outcome = age_key(&hoki("key_otoliths.csv"), &hoki("key_lengths.csv"), &AgeKeyOptions::default()).unwrap();
    let expected = &expected()["age_length_key"];
    for (column, name) in [("age", "age"), ("numbers", "numbers"), ("mean_length_cm", "mean_length")] {
        let both = [list(&expected["female"][name]), list(&expected["male"][name])].concat();
        assert_close(&numbers(&outcome, "at_age", column), &both);
    }
    assert_eq!(texts(&outcome, "at_age", "sex"), [["female"; 10], ["male"; 10]].concat());
}

#[test]
fn the_key_has_a_rule_for_short_long_and_unaged_lengths() {
    let outcome = key("length,age\n20,2\n30,2\n30,3\n25,\n", "length,count\n10,3\n20,4\n21,8\n30,2\n31,5\n").unwrap();
    // Length 10 is age 1. Length 21 is the average of (1, 0) and (1/2, 1/2). Length 31 is left out.
    assert_close(&numbers(&outcome, "key", "proportion"), &[1., 0., 0., 0., 1., 0., 0., 0.75, 0.25, 0., 0.5, 0.5]);
    assert_close(&numbers(&outcome, "at_age", "numbers"), &[3.0, 4.0 + 6.0 + 1.0, 2.0 + 1.0]);
    assert_close(&numbers(&outcome, "at_age", "mean_length"), &[10.0, (80.0 + 126.0 + 30.0) / 11.0, 24.0]);
    let warnings = outcome.warnings.join("\n");
    assert!(["no age: 1", "left out 5 of 22", "gave age 1 to 3 of 22"].iter().all(|words| warnings.contains(words)));
}

#[test]
fn row_names_from_r_neither_group_a_key_nor_split_tows() {
    let outcome = key(",length,age\n7,20,2\n3,30,3\n", ",length,count\n3,20,4\n7,30,2\n").unwrap();
    assert_close(&numbers(&outcome, "at_age", "numbers"), &[0.0, 4.0, 2.0]);
    let tows = table(",tow,depth,mean_length\n2,1,100,10\n3,2,200,11\n5,3,300,30\n8,4,400,32\n");
    assert_eq!(texts(&stratify(&tows, None, &stop_at(2)).unwrap(), "splits", "variable"), ["depth"]);
}

#[test]
fn one_key_serves_many_periods_and_pools_its_plus_group() {
    let otoliths = table("sex,length,age,count\nM,20,1,3\nm,20,2+,1\nm,30,5,2\n");
    let lengths = table("period,sex,length,count\n10,m,20,8\n9,m,20,4\n9,m,30,1\n");
    let options = AgeKeyOptions { by: Some(vec!["period".into(), "Sex".into()]), ..AgeKeyOptions::default() };
    let outcome = age_key(&otoliths, &lengths, &options).unwrap();
    assert_eq!(texts(&outcome, "at_age", "age"), ["1", "2+", "1", "2+"]);
    assert_close(&numbers(&outcome, "at_age", "numbers"), &[3.0, 2.0, 6.0, 2.0]);
}

#[test]
fn data_that_go_unused_are_reported() {
    let outcome = key("sex,length,age\nmale,20,1\nmale.,20,2\n", "sex,length,count\nmale,20,1\n").unwrap();
    assert_eq!(outcome.warnings, ["sex male.: left out 1 aged fish, since no measured fish are in that group"]);
    let outcome =
        stratify(&table("tow,depth,lat,mean_length\n1,90 m,40,10\n2,95 m,41,20\n"), None, &stop_at(1)).unwrap();
    assert!(outcome.warnings[0].contains("not tried: `depth`"));
}

#[test]
fn bias_and_cv_follow_their_definitions() {
    let mut moments = Moments::default();
    [9.0, 11.0, 13.0].into_iter().for_each(|value| moments.add(value));
    assert_close(&[moments.bias(10.0), moments.cv()], &[0.1, 2.0 / 11.0]);
}

#[test]
fn the_bootstrap_approaches_the_exact_distribution_of_resamples() {
    // Two aged fish, A (10, age 1) and B (20, age 2), and one measured fish at each of 10, 15 and 20.
    //   AB, chance 1/2: age 1 has 1.5 fish of mean length 35/3, as in the estimate.
    //   AA, chance 1/4: 15 and 20 are left out, so it has 1 fish of length 10.
    //   BB, chance 1/4: 10 and 15 are shorter than any aged fish, so it has 2 of mean length 12.5.
    let (otoliths, lengths) = (table("length,age\n10,1\n20,2\n"), table("length,count\n10,1\n15,1\n20,1\n"));
    let run =
        |seed| age_key(&otoliths, &lengths, &AgeKeyOptions { resamples: 40_000, seed, ..Default::default() }).unwrap();
    let estimate: f64 = 35.0 / 3.0;
    let mean = estimate / 2.0 + 10.0 / 4.0 + 12.5 / 4.0;
    let sd = (estimate.powi(2) / 2.0 + 100.0 / 4.0 + 156.25 / 4.0 - mean * mean).sqrt();
    let outcome = run(1);
    // Each tolerance is about five standard errors of 40,000 resamples.
    for (column, exact, tolerance) in [
        ("mean_length_bias", mean / estimate - 1.0, 0.002),
        ("mean_length_cv", sd / mean, 0.0015),
        ("numbers_cv", 0.125_f64.sqrt() / 1.5, 0.004),
    ] {
        let found = numbers(&outcome, "at_age", column)[0];
        assert!((found - exact).abs() < tolerance, "{column}: {found} is not {exact}");
    }
    assert!(outcome.warnings[0].starts_with("age 2 is absent from"));
    assert_eq!(run(1).tables[0].rows, outcome.tables[0].rows);
    assert_ne!(run(2).tables[0].rows, outcome.tables[0].rows);
}

#[test]
fn faults_in_a_key_point_at_their_cell() {
    let (otoliths, lengths) = ("sex,length,age\nm,20,1\n", "sex,length,count\nm,20,1\n");
    assert_refused(key("sex,length,age\nm,20,1.5\n", lengths), FaultKind::NotANumber, "whole number", "1.5");
    assert_refused(key("sex,length,age\nm,2o,1\n", lengths), FaultKind::NotANumber, "`length` in row 2", "2o");
    assert_refused(key("sex,length,age\nm,20,NA\n", lengths), FaultKind::Empty, "no fish has an age", "age");
    assert_refused(key(otoliths, "sex,length,count\nm,20,-1\n"), FaultKind::Negative, "negative", "-1");
    assert_refused(key(otoliths, "sex,length,count\nf,20,1\n"), FaultKind::Unmatched, "sex `f`", "f");
    assert_refused(key(otoliths, "length,count\n20,1\n20,7\n"), FaultKind::RepeatedKey, "rows 2 and 3", "7");
    assert_refused(key(otoliths, "length;count\n20;1,234\n"), FaultKind::Ambiguous, "decimal", "1,234");
    assert_refused(
        key("length_cm,age\n2,1\n", "length_mm,count\n20,1\n"),
        FaultKind::UnknownColumn,
        "`length_cm`",
        "length_mm,count",
    );
}

#[test]
fn the_hoki_tree_matches_r() {
    let outcome = stratify(&hoki("tows.csv"), None, &stop_at(10)).unwrap();
    let expected = &expected()["tree"];
    let splits = |name: &'static str| expected["splits"].as_array().unwrap().iter().map(move |split| &split[name]);
    for name in ["node", "cut", "n_below", "n_above", "percent"] {
        assert_close(&numbers(&outcome, "splits", name), &list(&splits(name).cloned().collect()));
    }
    assert_eq!(
        texts(&outcome, "splits", "variable"),
        splits("variable").map(|name| name.as_str().unwrap()).collect::<Vec<_>>()
    );
    for (column, name) in [("stratum", "node"), ("tows", "tows"), ("mean_length_cm", "mean_length")] {
        assert_close(&numbers(&outcome, "strata", column), &list(&expected["strata"][name]));
    }
    assert_close(&numbers(&outcome, "tow_strata", "stratum"), &list(&expected["node_of_tow"]));
    let total = |name, column| numbers(&outcome, name, column).iter().sum::<f64>();
    let before_splits = total("strata", "sum_of_squares") / (1.0 - total("splits", "percent") / 100.0);
    assert_close(&[before_splits], &[expected["total_ss"].as_f64().unwrap()]);
    let rules = texts(&outcome, "strata", "rule");
    assert_eq!([&rules[0], &rules[2]], ["depth_m >= 523.5 and longitude < 179.355", "depth_m < 392 and night < 0.5"]);
}

#[test]
fn a_category_splits_by_its_means_and_each_group_has_its_own_tree() {
    let tows = table(
        "year,tow,gear,mean_length\n1,1,a,10\n1,2,b,30\n1,3,c,12\n1,4,B,32\n2,1,a,0.1\n2,2,b,0.1\n2,3,b,0.1\n2,4,a,0.1\n",
    );
    let options = StratifyOptions { by: vec!["year".into()], variables: Some(vec!["gear".into()]), ..stop_at(2) };
    let outcome = stratify(&tows, None, &options).unwrap();
    assert_eq!(texts(&outcome, "strata", "rule"), ["gear is a or c", "gear is b", "all tows"]);
    // Deviations from 21 are 11 and 9, twice each; within strata they are all 1.
    assert_close(&numbers(&outcome, "splits", "percent"), &[100.0 * 400.0 / 404.0]);
}

/// Mean lengths are 10, 12.5, 40 and 40, so the strata are tows 1 and 2, and tows 3 and 4.
const TOWS: &str = "tow,depth,catch_t\n1,100,1\n2,200,3\n3,500,2\n4,600,2\n";
const LENGTHS: &str = "tow,length,count\n1,10,2\n2,10,3\n2,20,1\n3,40,5\n4,40,1\n";
/// The cut is at a depth of 350: the shallow stratum has a catch of 60, and the deep one 40.
const FISHERY: &str = "depth,catch_t\n50,45\n349,15\n350,40\n";

fn combined(tows: &str, lengths: &str, fishery: Option<&str>, weights: Option<&str>) -> Result<Outcome, Refusal> {
    let (lengths, fishery, weights) = (table(lengths), fishery.map(table), weights.map(table));
    let (fishery, length_weight) = (fishery.as_ref(), weights.as_ref());
    let samples = Samples { lengths: &lengths, fishery, length_weight, length: None, count: None, categories: None };
    stratify(&table(tows), Some(&samples), &stop_at(2))
}

#[test]
fn tows_are_weighted_by_their_catch() {
    // Length 10 has 1 + 3 (3/4) of the catch of 8, length 20 has 3 (1/4), and length 40 has 2 + 2.
    let outcome = combined(TOWS, LENGTHS, None, None).unwrap();
    assert_close(&numbers(&outcome, "length_frequency", "length"), &[10.0, 20.0, 30.0, 40.0]);
    assert_close(&numbers(&outcome, "length_frequency", "proportion"), &[3.25 / 8.0, 0.75 / 8.0, 0.0, 0.5]);
    assert!(outcome.warnings[0].contains("--fishery"));
}

#[test]
fn strata_are_weighted_by_the_catch_of_the_fishery() {
    // The shallow stratum is (3.25, 0.75) / 4 and has 60% of the catch. Twelve fish were measured.
    let outcome = combined(TOWS, LENGTHS, Some(FISHERY), None).unwrap();
    assert_close(&numbers(&outcome, "stratum_catch", "catch"), &[60.0, 40.0]);
    assert_close(&numbers(&outcome, "length_frequency", "proportion"), &[0.4875, 0.1125, 0.0, 0.4]);
    assert_close(&numbers(&outcome, "length_frequency", "count"), &[5.85, 1.35, 0.0, 4.8]);
    // With no catch for each tow, its six fish are pooled as (5, 1) / 6.
    let pooled = combined("tow,depth\n1,100\n2,200\n3,500\n4,600\n", LENGTHS, Some(FISHERY), None).unwrap();
    assert_close(&numbers(&pooled, "length_frequency", "proportion"), &[0.5, 0.1, 0.0, 0.4]);
}

#[test]
fn a_length_weight_table_turns_catch_into_numbers() {
    // At weight = length / 100, the samples weigh 0.2, 0.5, 2 and 0.4. The shallow tows hold 10 + 18 fish of
    // length 10 and 6 of length 20, raised by 60 / 4. The deep catch of 40 is all fish of weight 0.4.
    let outcome = combined(TOWS, LENGTHS, Some(FISHERY), Some("a,b\n0.01,1\n")).unwrap();
    assert_close(&numbers(&outcome, "length_frequency", "numbers"), &[420.0, 90.0, 0.0, 100.0]);
}

#[test]
fn categories_share_the_catch_of_their_tow() {
    // A female weighs 3 and a male 1, so the sample weighs 5 and each fish stands for two.
    let (lengths, weights) = ("tow,sex,length,count\n1,f,10,1\n1,m,10,2\n", "sex,a,b\nF,0.3,1\nM,0.01,2\n");
    let outcome = combined("tow,depth,catch\n1,100,10\n", lengths, None, Some(weights)).unwrap();
    assert_eq!(texts(&outcome, "length_frequency", "sex"), ["f", "m"]);
    assert_close(&numbers(&outcome, "length_frequency", "numbers"), &[2.0, 4.0]);
}

#[test]
fn faults_in_tows_point_at_their_cell() {
    let with_tows = |from, to| combined(&TOWS.replace(from, to), LENGTHS, None, None);
    assert_refused(with_tows("4,600", "3,600"), FaultKind::RepeatedKey, "rows 4 and 5", "3");
    assert_refused(with_tows("4,600", "7,600"), FaultKind::Unmatched, "tow `4`", "4");
    assert_refused(with_tows("600,2\n", "600,2\n9,1,1\n"), FaultKind::Unmatched, "tow `9`", "9");
    assert_refused(with_tows("600", "NA"), FaultKind::MissingValue, "`depth` in row 5", "NA");
    assert_refused(with_tows("600", "deep"), FaultKind::NotANumber, "`depth` in row 5", "deep");
    assert_refused(with_tows("600,2", "600,0"), FaultKind::MissingValue, "is 0", "0");
    assert_refused(
        combined(TOWS, LENGTHS, Some("lat,catch\n1,2\n"), None),
        FaultKind::UnknownColumn,
        "`depth`",
        "lat,catch",
    );
    assert_refused(
        combined(TOWS, LENGTHS, Some("depth,catch\n1,0\n"), None),
        FaultKind::Empty,
        "no catch",
        "depth,catch",
    );
    assert_refused(combined(TOWS, LENGTHS, None, Some("a,b\n1,3\n2,3\n")), FaultKind::RepeatedKey, "second value", "2");
}

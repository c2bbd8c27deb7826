//! The data that are written.

use crate::common::{Folder, assert_close, number, numbers, repo};
use crate::{assert_moments, assert_says, column, words};

const ROWS: usize = 4000;
const SIMULATE: &str = "simulate model.sqm --at-start --out new";

/// A table of `ROWS` rows over the axis `i`, in which `x` is `value`; `rest` follows its observation's first key.
fn series(value: f64, rest: &str) -> Folder {
    let folder =
        Folder::with_spec(&format!("@axis i  1:{ROWS}\n@data t  t.csv\n@observation o\nobserved  t.x\n{rest}\n"));
    folder.write("t.csv", (1..=ROWS).fold("i,x\n".to_owned(), |text, i| text + &format!("{i},{value}\n")));
    folder
}

fn drawn(folder: &Folder) -> Vec<f64> {
    folder.json(&words(SIMULATE));
    column(&folder.read("new/t.csv"), "x")
}

#[test]
fn every_likelihood_of_single_values_has_its_mean_and_variance() {
    let spread = 0.09f64.exp();
    for (likelihood, expected, centre, variance) in [
        ("normal(sd = 3, process_error = 4)", 5.0, 5.0, 25.0),
        ("normal(cv = 0.1, q = 2)", 5.0, 10.0, 1.0),
        ("lognormal(mean, cv = 0.4)", 5.0, 5.0, 4.0),
        ("lognormal(median, sigma = 0.3)", 5.0, 5.0 * spread.sqrt(), 25.0 * spread * (spread - 1.0)),
        ("gamma(cv = 0.5)", 4.0, 4.0, 4.0),
        ("student_t(scale = 2, df = 10)", 5.0, 5.0, 5.0),
        ("beta(sd = 0.1)", 0.3, 0.3, 0.01),
        ("poisson()", 5.0, 5.0, 5.0),
        ("negative_binomial(dispersion = 0.5)", 4.0, 4.0, 12.0),
        ("tweedie(dispersion = 2, power = 1.5)", 4.0, 4.0, 16.0),
        ("sqrt_normal(sd = 0.5)", 9.0, 9.25, 9.125),
        // The old values are all 0.5, so their residuals have a mean square of 4.
        ("least_squares()", 2.5, 2.5, 4.0),
    ] {
        assert_moments(
            likelihood,
            &drawn(&series(0.5, &format!("expected  {expected}\nlikelihood  {likelihood}"))),
            centre,
            variance,
        );
    }
}

#[test]
fn solved_q_and_sigma_are_those_of_the_original_data() {
    // Against expected values of 1 and 4 by turns, data of 6 give q = 3 and sigma = ln 2.
    let values = drawn(&series(
        6.0,
        "expected  if(i > 2 * floor(i / 2), 1, 4)\nlikelihood  lognormal(median, sigma = solved, q = solved)",
    ));
    let logs: Vec<f64> = values.chunks(2).flat_map(|pair| [pair[0].ln(), (pair[1] / 4.0).ln()]).collect();
    assert_moments("ln x", &logs, 3f64.ln(), 2f64.ln().powi(2));
}

#[test]
fn a_mixture_draws_one_class_for_rows_that_go_together() {
    let folder = Folder::with_spec(
        "@axis i  1:2000\n@axis j  1:2\n@axis class  0:1\n@data t  t.csv\n@observation o\nobserved  t.x\nexpected  100 * class\n\
         likelihood  normal(sd = 1)\nmixture  class\nmembership  if(class == 1, 0.3, 0.7)\ntogether  j\n",
    );
    folder.write("t.csv", (1..=2000).fold("i,j,x\n".to_owned(), |text, i| text + &format!("{i},1,0\n{i},2,0\n")));
    let classes: Vec<f64> = drawn(&folder).iter().map(|x| (x / 100.0).round()).collect();
    assert!(classes.chunks(2).all(|pair| pair[0] == pair[1]));
    assert_moments("class", &classes.into_iter().step_by(2).collect::<Vec<_>>(), 0.3, 0.21);
}

#[test]
fn compositions_keep_their_totals_and_pool_their_tails() {
    // Ages 3 and 4 are pooled, so the last row expects 0.7. With theta = 0.1 and n = 50 the effective size is 6 / 1.1.
    for (likelihood, old, total, n) in [
        ("multinomial(over = age, above = pool)", [10.0, 10.0, 30.0], 50.0, 50.0),
        ("multinomial(over = age, above = pool, n = 20)", [0.2, 0.2, 0.59], 1.0, 20.0),
        ("multinomial(over = age, above = pool, n = 20, rescale = true)", [100.0, 200.0, 700.0], 1000.0, 20.0),
        ("multinomial(over = age, above = pool, process_error = 50)", [10.0, 10.0, 30.0], 50.0, 25.0),
        ("robust_multinomial(over = age, above = pool, n = 20, variance = observed)", [0.2, 0.2, 0.6], 1.0, 20.0),
        ("dirichlet_multinomial(over = age, above = pool, theta = 0.1)", [10.0, 10.0, 30.0], 50.0, 6.0 / 1.1),
    ] {
        let observation = format!("@observation o\nobserved  t.x\nexpected  age\nlikelihood  {likelihood}\n");
        let folder = Folder::with_spec(&format!("@axis i  1:1500\n@axis age  1:4\n@data t  t.csv\n{observation}"));
        let rows = (1..=1500).flat_map(|i| (0..3).map(move |k| format!("{i},{},{}\n", k + 1, old[k])));
        folder.write("t.csv", "i,age,x\n".to_owned() + &rows.collect::<String>());
        let values = drawn(&folder);
        assert_close(
            likelihood,
            &values.chunks(3).map(|own| own.iter().sum()).collect::<Vec<f64>>(),
            &[total; 1500],
            1e-9,
        );
        assert_moments(likelihood, &values.chunks(3).map(|own| own[2] / total).collect::<Vec<_>>(), 0.7, 0.21 / n);
    }
}

/// Noise this small vanishes in four digits, so the new values are the expected ones.
fn exact(blocks: &str, observed: &str, expected: &str) -> Folder {
    let observation =
        format!("@observation o\nobserved  {observed}\nexpected  {expected}\nlikelihood  normal(sd = 1e-9)\n");
    Folder::with_spec(&format!("@model\ntime  year 1:2\n{observation}{blocks}\n"))
}

fn written(folder: &Folder, file: &str) -> String {
    folder.json(&words(&format!("{SIMULATE} --digits 4")));
    folder.read(&format!("new/{file}"))
}

#[test]
fn all_but_the_observed_cells_stay_as_they_were() {
    let second =
        "@observation p\nobserved  t.y[fleet = \"b\"]\nexpected  7\nwhere  year > 1\nlikelihood  normal(sd = 1e-9)\n";
    let others = "@data u  more/u.csv\nenabled  false\n@axis fleet  \"a\", \"b\"\n";
    let folder = exact(&format!("@data t  t.csv\nwhere  ok == 1\n{others}{second}"), "t.x", "10 * year");
    folder.write(
        "t.csv",
        "Year,fleet,X,y,ok,Note (free)\n0,a,1,1,1,=early\n1,a,1,1,1,\"a, b\"\n1,b,,1,1,007\n2,a,1,1,0,\n2,b,1,1,1,z\n",
    );
    folder.write("more/u.csv", b"year;caf\xe9\r\n1;2\r\n");
    let expected = "Year,fleet,X,y,ok,Note (free)\n0,a,1,1,1,'=early\n1,a,10,1,1,\"a, b\"\n1,b,NA,1,1,007\n2,a,1,1,0,NA\n2,b,20,7,1,z\n";
    assert_eq!(written(&folder, "t.csv"), expected);
    assert_eq!(std::fs::read(folder.path("new/more/u.csv")).unwrap(), b"year;caf\xe9\r\n1;2\r\n");
    assert!(folder.read("new/SIMULATED.txt").contains("These data are SIMULATED"));
}

#[test]
fn a_wide_table_stays_wide_and_keeps_the_conventions_that_its_block_names() {
    let folder =
        exact("@axis age  1:2+\n@data t  t.csv\nwide  age, x\ndecimal  \",\"\nskip  1", "t.x", "year + age / 4");
    folder.write("t.csv", "Numbers at age\nyear;age_1;age_2+\n1;0,5;1\n2;1;1\n");
    assert_eq!(written(&folder, "t.csv"), "\nyear;age_1;age_2+\n1;1,25;1,5\n2;2,25;2,5\n");
}

#[test]
fn rows_that_fill_stood_for_are_added() {
    let folder = exact(
        "@axis age  1:2\n@axis fleet  \"a\", \"b\"\n@data t  t.csv\nfill  0\nkeys  age = years",
        "t.x[fleet = \"b\"]",
        "10 * year + age",
    );
    folder.write("t.csv", "year,fleet,years,x\n1,b,1,5\n1,b,2,5\n2,b,1,5\n2,a,2,5\n");
    assert_eq!(written(&folder, "t.csv"), "year,fleet,years,x\n1,b,1,11\n1,b,2,12\n2,b,1,21\n2,a,2,5\n2,b,2,22\n");
}

#[test]
fn a_formula_of_columns_is_undone() {
    let folder = exact("@data t  t.csv\n@define\nrate  t.catch / t.hours / 1000", "log(2 * rate + 1)", "log(year + 1)");
    folder.write("t.csv", "year,hours,catch\n1,3,1\n2,5,1\n");
    assert_eq!(written(&folder, "t.csv"), "year,hours,catch\n1,3,1500\n2,5,5000\n");
}

#[test]
fn an_inline_table_is_written_in_a_copy_of_the_spec() {
    let folder = exact("@data t\ntable\nyear  x\n1  0\n2  0\nend_table\n# The end.", "t.x", "year / 2");
    assert!(written(&folder, "model.sqm").ends_with("table\nyear,x\n1,0.5\n2,1\nend_table\n# The end.\n"));
    assert_says(&folder, SIMULATE, 0, "a copy of `model.sqm`");
}

#[test]
fn a_workbook_is_written_as_a_workbook() {
    let folder = exact("@data t  book.xlsx\nsheet  \"R&D\"\n@data u  book.xlsx\nsheet  effort", "t.x", "u.hours");
    folder.write("book.xlsx", include_bytes!("book.xlsx"));
    folder.json(&words(SIMULATE));
    let read = folder.json(&words("run model.sqm --data-dir new"));
    assert_close("observed", &numbers(&read["observations"]["o"]["observed"]), &[30.0, 40.0], 1e-6);
}

#[test]
fn it_says_what_it_cannot_simulate() {
    let again = "@observation twice\nobserved  t.x\nexpected  1\nlikelihood  normal(sd = 1)\n";
    let folder = exact(
        &format!(
            "@data t  t.csv\n{again}@observation capped\nobserved  min(t.x, 3)\nexpected  1\nlikelihood  normal(sd = 1)"
        ),
        "t.x",
        "t.x[year = 1]",
    );
    folder.write("t.csv", "year,x\n1,1\n2,1\n");
    assert_says(&folder, SIMULATE, 0, "`twice` is not simulated: an earlier observation draws the same cells");
    assert_says(&folder, SIMULATE, 0, "`capped` is not simulated: `observed` is not a column");
    assert_says(&folder, SIMULATE, 0, "`o` is also an input of the model");
    assert_says(
        &Folder::with_spec("@penalty p\nvalue  estimate(1)^2\n"),
        SIMULATE,
        1,
        "no observation that can be simulated",
    );
}

#[test]
fn real_data_are_never_written_over() {
    let folder = exact("@data t  t.csv", "t.x", "5");
    folder.write("t.csv", "year,x\n1,1\n2,1\n");
    assert_says(&folder, "simulate model.sqm --at-start --out .", 1, "simulated data would replace");
    assert_eq!(folder.read("t.csv"), "year,x\n1,1\n2,1\n");
    folder.json(&words(SIMULATE));
    folder.write("new/t.csv", "year,x\n1,8\n2,9\n");
    assert_says(&folder, SIMULATE, 1, "simulated data would replace");
}

#[test]
fn a_table_outside_the_data_folder_is_refused() {
    let escaping = exact("@data t  ../t.csv", "t.x", "5");
    escaping.write("model.sqm", escaping.read("model.sqm").replace("@model\n", "@model\ndata  sub\n"));
    escaping.write("sub/empty", "");
    escaping.write("t.csv", "year,x\n1,1\n2,1\n");
    assert_says(&escaping, SIMULATE, 1, "lies outside the data folder");
}

#[test]
fn the_two_area_data_are_what_its_truth_gives() {
    let (folder, spec) = (Folder::new(), repo("specs/two-area/model.sqm"));
    let found = folder.json(&["simulate", &spec, "--parameters", &repo("specs/two-area/truth.json"), "--digits", "4"]);
    for file in ["survey_biomass.csv", "survey_ages.csv", "catch_ages.csv"] {
        assert_eq!(
            folder.read(&format!("results/{file}")),
            std::fs::read_to_string(repo(&format!("specs/two-area/data/{file}"))).unwrap()
        );
    }
    let fit = &folder.json(&["fit", &spec])["derived"]["final_biomass"];
    let error = number(&fit["estimate"]) - number(&found["truth"]["derived"]["final_biomass"]["estimate"]);
    assert!(error.abs() < 2.0 * number(&fit["std_error"]));
}

#[test]
fn sets_of_two_simulations_are_never_mixed() {
    let folder = exact("@data t  t.csv", "t.x", "5");
    folder.write("t.csv", "year,x\n1,1\n2,1\n");
    assert_says(&folder, &format!("{SIMULATE} --replicates 3"), 0, "");
    assert_says(&folder, &format!("{SIMULATE} --replicates 2"), 1, "is left from an earlier simulation");
    assert_says(&folder, &format!("{SIMULATE} --replicates 4"), 0, "");
}

#[test]
fn a_composition_of_sex_and_age_together_keeps_only_its_joint_total() {
    let folder = Folder::with_spec(
        "@axis i  1:500\n@axis sex  1:2\n@axis age  1:2\n@data t  t.csv\n\
         @observation o\nobserved  t.x\nexpected  sex * age\nlikelihood  multinomial(over = (sex, age))\n",
    );
    let rows = (1..=500).map(|i| format!("{i},1,1,5\n{i},1,2,5\n{i},2,1,5\n{i},2,2,5\n"));
    folder.write("t.csv", "i,sex,age,x\n".to_owned() + &rows.collect::<String>());
    let values = drawn(&folder);
    assert!(values.chunks(4).all(|own| own.iter().sum::<f64>() == 20.0));
    assert_moments(
        "first sex",
        &values.chunks(4).map(|own| own[0] + own[1]).collect::<Vec<_>>(),
        20.0 / 3.0,
        40.0 / 9.0,
    );
}

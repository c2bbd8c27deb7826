use serde_json::{Value, json};

use crate::common::{Folder, assert_close, assert_near, number, numbers, repo};
use crate::{assert_says, assert_shards_agree, column, mean, words};

const INDEX: &str = "
@model
time  year 2001:2008
@data series
table
year, index, effort, late
2001, 10, 1, NA
2002, 9, 2, NA
2003, 11, 1, NA
2004, 6, 2, NA
2005, 7, 1, NA
2006, 5, 2, NA
2007, 6, 1, 3
2008, 3, 2, 2
end_table
@define
decline  estimate(0.1)
@derived
stock  exp(-decline * (year - 2001))
final  stock[year = max(year)]
@observation index
observed    series.index
expected    stock
likelihood  lognormal(median, sigma = 0.2, q = solved)
@observation late
observed    series.late
expected    series.effort
likelihood  lognormal(median, sigma = 0.2, q = solved)
";
const OBSERVED: [f64; 8] = [10.0, 9.0, 11.0, 6.0, 7.0, 5.0, 6.0, 3.0];

/// The intercept and the slope of ln index on the years since 2001, from the first `n` years.
fn regression(n: usize) -> (f64, f64) {
    let (logs, middle) = (OBSERVED.map(f64::ln), (n - 1) as f64 / 2.0);
    let sum = |of: &dyn Fn(usize) -> f64| (0..n).map(|t| (t as f64 - middle) * of(t)).sum::<f64>();
    let slope = sum(&|t| logs[t]) / sum(&|t| t as f64);
    (mean(&logs[..n]) - slope * middle, slope)
}

/// A copy of a spec with one text in it replaced, and of its tables without the rows whose `key` is beyond `last`.
fn cut_by_hand(name: &str, data: &str, [old, new]: [&str; 2], key: &str, last: f64) -> Folder {
    let spec = std::fs::read_to_string(repo(&format!("specs/{name}/model.sqm"))).unwrap();
    assert!(spec.contains(old));
    let folder = Folder::with_spec(&spec.replace(old, new));
    for file in std::fs::read_dir(repo(&format!("specs/{name}/{data}"))).unwrap().flatten() {
        let text = std::fs::read_to_string(file.path()).unwrap();
        let place = text.lines().next().unwrap().split(',').position(|heading| heading == key);
        let is_later =
            |line: &&str| place.is_some_and(|k| line.split(',').nth(k).unwrap().parse().is_ok_and(|x: f64| x > last));
        let kept: Vec<&str> = text.lines().filter(|line| !is_later(line)).collect();
        folder.write(&format!("{data}/{}", file.file_name().display()), kept.join("\n"));
    }
    folder
}

fn peels(name: &str, flags: &str) -> Value {
    Folder::new().json(&[&["retro", &repo(&format!("specs/{name}/model.sqm"))], &words(flags)[..]].concat())
}

/// Gives the quantity's estimates.
#[track_caller]
fn assert_same_fit(peel: &Value, cut: &Folder, quantity: &str) -> Vec<f64> {
    let fit = cut.json(&words("fit model.sqm --starts 1"));
    assert_near("objective", &[number(&peel["objective"])], &[number(&fit["objective"])], 1e-9);
    for key in ["estimate", "std_error"] {
        assert_close(key, &numbers(&peel["derived"][quantity][key]), &numbers(&fit["derived"][quantity][key]), 1e-9);
    }
    numbers(&fit["derived"][quantity]["estimate"])
}

#[test]
fn a_peel_equals_a_fit_to_files_cut_by_hand() {
    let found = peels("southern-blue-whiting", "--peels 2");
    let whole = numbers(&found["peels"][0]["derived"]["ssb"]["estimate"]);
    let differences = [(1, 1995.0), (2, 1994.0)].map(|(steps, last)| {
        let cut = cut_by_hand("southern-blue-whiting", "data", ["1979:1996", &format!("1979:{last}")], "year", last);
        assert_same_fit(&found["peels"][steps], &cut, "ssb")[17 - steps] / whole[17 - steps] - 1.0
    });
    assert_near("rho", &[number(&found["mohns_rho"]["ssb"])], &[mean(&differences)], 1e-9);
}

#[test]
fn so_does_a_peel_of_wide_tables() {
    let cut = cut_by_hand("two-area", "data", ["1991:2025", "1991:2022"], "year", 2022.0);
    cut.write("model.sqm", cut.read("model.sqm").replace("1992:2023", "1992:2022"));
    assert_same_fit(&peels("two-area", "--peels 1 --peel-steps 3")["peels"][1], &cut, "final_biomass");
}

#[test]
fn so_does_a_peel_of_a_calendar_and_the_axes_that_follow_it() {
    let (found, cut) = (
        peels("chokka-squid", "--peels 1 --peel-steps 12"),
        cut_by_hand("chokka-squid", "data", ["", ""], "fishing_year", 2023.0),
    );
    assert_same_fit(&found["peels"][1], &cut, "total_biomass");
    assert!(found["mohns_rho"]["recruits"].is_number() && found["mohns_rho"]["f_jig"].is_number());
}

#[test]
fn so_does_a_peel_whose_bounds_follow_the_data() {
    let cut = cut_by_hand("arrow-squid", "data/snares-2008", ["", ""], "week", 12.0);
    assert_same_fit(&peels("arrow-squid", "--peels 1 --peel-steps 10 --starts 1")["peels"][1], &cut, "escapement");
}

#[test]
fn five_peels_by_default_and_it_says_what_they_clip_and_lose() {
    let folder = Folder::with_spec(INDEX);
    let found = folder.json(&words("retro model.sqm"));
    let rho = |n: usize| ((regression(n).1 - regression(8).1) * (n - 1) as f64).exp_m1();
    assert_near("rho", &[number(&found["mohns_rho"]["stock"])], &[mean(&[7, 6, 5, 4, 3].map(rho))], 1e-7);
    assert!(found["mohns_rho"]["final"].is_null(), "the last year is not the same one in each peel");
    assert!(
        found["peels"][3]["clipped"]
            .as_array()
            .unwrap()
            .contains(&json!({ "kind": "observation", "name": "index", "from": 8, "to": 5 }))
    );
    assert!(
        found["warnings"].as_array().unwrap().contains(&json!("the peel to 2006 loses the whole series `late`")),
        "{found}"
    );
    assert_eq!(
        column(&folder.read("results/retro_peels.csv"), "last"),
        [2008.0, 2007.0, 2006.0, 2005.0, 2004.0, 2003.0]
    );
}

#[test]
fn a_derived_quantity_beyond_the_peel_is_lost_and_the_rest_go_on() {
    let folder = Folder::with_spec(&format!("{INDEX}@derived more\nin_2007  stock[year = 2007]\n"));
    assert_says(&folder, "retro model.sqm --peels 2", 0, "the peel to 2006 loses the derived quantity `in_2007`");
}

#[test]
fn a_hindcast_predicts_with_what_was_known_at_the_time() {
    let found = Folder::with_spec(INDEX).json(&words("retro model.sqm --hindcast --peels 3"));
    let error = |n: usize| (OBSERVED[n].ln() - regression(n).0 - regression(n).1 * n as f64).abs();
    let naive = |n: usize| (OBSERVED[n] / OBSERVED[n - 1]).ln().abs();
    assert_close(
        "MASE",
        &[number(&found["mase"]["index"])],
        &[mean(&[7, 6, 5].map(error)) / mean(&[7, 6, 5].map(naive))],
        1e-6,
    );
    // From 2007 alone q is 3, so 2008 is predicted as 6; the naive guess is 3, and 2 was seen.
    assert_close("MASE", &[number(&found["mase"]["late"])], &[3f64.ln() / 1.5f64.ln()], 1e-9);
    assert_close(
        "final",
        &[number(&found["peels"][3]["derived"]["final"]["estimate"])],
        &[(7.0 * regression(5).1).exp()],
        1e-6,
    );
}

#[test]
fn a_peel_may_be_several_steps() {
    let found = Folder::with_spec(INDEX).json(&words("retro model.sqm --peel-steps 3"));
    assert_eq!(
        found["peels"].as_array().unwrap().iter().map(|peel| number(&peel["last"])).collect::<Vec<_>>(),
        [2008.0, 2005.0, 2002.0]
    );
}

#[test]
fn mistakes_are_refused() {
    assert_says(
        &Folder::with_spec(INDEX),
        "retro model.sqm --peels 8",
        1,
        "`year` has 8 steps, so 8 cannot be peeled off",
    );
    assert_says(&Folder::with_spec("@penalty p\nvalue  estimate(1)^2\n"), "retro model.sqm", 1, "no time axis");
}

#[test]
fn shards_give_the_same_peels() {
    assert_shards_agree(&Folder::with_spec(INDEX), "retro model.sqm --hindcast", "retro_derived.csv");
}

#[test]
fn a_hindcast_makes_no_prediction_from_a_start_value() {
    let free =
        "@observation effort\nobserved  series.effort\nexpected  estimate(1, by = year)\nlikelihood  normal(sd = 1)\n";
    let found = Folder::with_spec(&format!("{INDEX}{free}")).json(&words("retro model.sqm --hindcast --peels 2"));
    assert!(found["mase"]["index"].is_number() && found["mase"]["effort"].is_null(), "{}", found["mase"]);
}

#[test]
fn part_of_a_year_is_never_compared_with_a_whole_one() {
    let rows: String = (1..=6).map(|step| format!("{step}, {}, 3\n", 2001 + (step - 1) / 2)).collect();
    let folder = Folder::with_spec(&format!(
        "@model\ntime  step calendar.step\n@axis year  calendar.year\n@data calendar\ntable\nstep, year, x\n{rows}end_table\n\
         @define\nlevel  estimate(1) + 0 * step\n@derived\nyearly  sum(level, over = step, by = year)\n\
         @observation o\nobserved  calendar.x\nexpected  level\nlikelihood  normal(sd = 1)\n"
    ));
    // Every peel fits exactly, so any rho but 0 would come from the missing half of a year.
    for (flags, peels) in [("--peels 4", 2.0), ("--peels 4 --hindcast", 4.0)] {
        let found = folder.json(&words(&format!("retro model.sqm {flags}")));
        assert_near("rho", &[number(&found["mohns_rho"]["yearly"])], &[0.0], 1e-9);
        assert_eq!(column(&folder.read("results/retro_rho.csv"), "peels"), [peels]);
    }
    assert_says(&folder, "retro model.sqm --peels 1", 0, "peels that end inside a `year` are left out");
}

#[test]
fn a_hindcast_of_repeated_rows_goes_by_their_calendar_and_not_by_their_order() {
    let folder = Folder::with_spec(
        "@model\ntime step calendar.step\n@data calendar\ntable\nstep,year,half\n1,1,1\n2,1,2\n3,2,1\n4,2,2\nend_table\n\
        @axis year calendar.year\n@axis half 1:2\n@data d\nrepeats true\ntable\nyear,half,y\n2,2,12\n2,1,4\n2,1,8\n1,1,3\nend_table\n\
        @observation o\nobserved d.y\nexpected estimate(1)\nlikelihood normal(1)\n",
    );
    // The mean of what is seen is 5, and that of its last step 6.
    let found = folder.json(&words("retro model.sqm --hindcast --peels 1"));
    assert_close("MASE", &[number(&found["mase"]["o"])], &[7.0 / 6.0], 1e-8);
}

use crate::common::{Folder, assert_close, assert_near, number, numbers, repo};
use crate::{assert_says, variance, words};

const COUNTS: [[f64; 3]; 5] =
    [[30.0, 50.0, 20.0], [10.0, 20.0, 20.0], [45.0, 25.0, 10.0], [20.0, 60.0, 40.0], [25.0, 20.0, 15.0]];

/// One composition, estimated freely, for all years: whatever the weight, it is the pooled one.
fn pooled(likelihood: &str) -> Folder {
    let rows: String = (1..).zip(COUNTS).map(|(year, [a, b, c])| format!("{year}, {a}, {b}, {c}\n")).collect();
    Folder::with_spec(&format!(
        "@axis year  1:5\n@axis age  1:3\n@data aged\nwide  age, fish\ntable\nyear, 1, 2, 3\n{rows}end_table\n\
         @observation ages\nobserved  aged.fish\nexpected  estimate(1, by = age[2:], elsewhere = 1, scale = log)\n\
         likelihood  {likelihood}\n@hypothesis francis\n"
    ))
}

/// Equation TA1.8 of Francis (2011). Each composition is its observed and expected amounts by age, and its sample size.
fn francis<'a>(compositions: impl Iterator<Item = (&'a [f64], &'a [f64], f64)>) -> f64 {
    let moment = |amounts: &[f64], power| {
        (0..).zip(amounts).map(|(age, x)| f64::from(age).powi(power) * x).sum::<f64>() / amounts.iter().sum::<f64>()
    };
    let residual = |(observed, expected, n): (&[f64], &[f64], f64)| {
        (moment(observed, 1) - moment(expected, 1)) / ((moment(expected, 2) - moment(expected, 1).powi(2)) / n).sqrt()
    };
    1.0 / variance(&compositions.map(residual).collect::<Vec<_>>())
}

#[test]
fn counts_get_the_weight_of_the_closed_form() {
    let all = [0, 1, 2].map(|age| COUNTS.iter().map(|year| year[age]).sum::<f64>());
    let weight = francis(COUNTS.iter().map(|year| (&year[..], &all[..], year.iter().sum())));
    let found = pooled("multinomial(over = age)").json(&words("reweight model.sqm"));
    // The weight is given to five digits.
    assert_close("weight", &[number(&found["weights"]["ages"])], &[weight], 5e-5);
    assert!(found["hypothesis"].as_str().unwrap().starts_with("@hypothesis francis_2\n"));
}

#[test]
fn process_error_is_scaled_with_the_sample_size() {
    let all = [0, 1, 2].map(|age| COUNTS.iter().map(|year| year[age] / year.iter().sum::<f64>()).sum::<f64>());
    let weight = francis(COUNTS.iter().map(|year| (&year[..], &all[..], 1.0 / (1.0 / 60.0 + 1.0 / 30.0))));
    let found = pooled("multinomial(40 + 20, over = age, process_error = 30, rescale = true)")
        .json(&words("reweight model.sqm"));
    assert_close("weight", &[number(&found["weights"]["ages"])], &[weight], 5e-5);
}

#[test]
fn whiting_weights_match_an_iteration_of_separate_fits() {
    let (folder, spec) = (Folder::new(), repo("specs/southern-blue-whiting/model.sqm"));
    let found = folder.json(&["reweight", &spec, "--tolerance", "0.001"]);
    let (rounds, mut weight) = (found["rounds"].as_array().unwrap(), 1.0);
    for round in rounds {
        assert_close("weight", &[number(&round["weights"]["ages"])], &[weight], 2e-4);
        let fit = folder.json(&["fit", &spec, "--set", &format!("ages.weight={weight}")]);
        let [observed, fitted] = ["observed", "fitted"].map(|key| numbers(&fit["observations"]["ages"][key]));
        weight =
            francis(observed.chunks(10).zip(fitted.chunks(10)).map(|(observed, fitted)| (observed, fitted, 100.0)));
    }
    assert!(rounds.len() > 2);
    assert_close("the next weight", &[weight], &[number(&found["weights"]["ages"])], 0.0012);
}

#[test]
fn the_hypothesis_gives_the_same_fit_when_pasted_in() {
    let folder = Folder::with_spec(&std::fs::read_to_string(repo("specs/southern-blue-whiting/model.sqm")).unwrap());
    let data = repo("specs/southern-blue-whiting/data");
    let edits = words("reweight model.sqm --hypothesis age2_index --set M=0.25 --set ages.n=50 --data-dir");
    let found = folder.json(&[&edits[..], &[&data]].concat());
    folder.write("model.sqm", folder.read("model.sqm") + &folder.read("results/reweight.sqm"));
    let fit = folder.json(&["fit", "model.sqm", "--hypothesis", "francis", "--data-dir", &data]);
    assert_near("objective", &[number(&fit["objective"])], &[number(&found["objective"])], 1e-7);
    assert_near("variance", &[number(&fit["observations"]["ages"]["francis_variance"])], &[1.0], 0.01);
}

#[test]
fn weights_that_are_not_stable_give_status_3() {
    let ran = Folder::new().sqm(&[
        "reweight",
        &repo("specs/southern-blue-whiting/model.sqm"),
        "--rounds",
        "1",
        "--tolerance",
        "1e-6",
    ]);
    assert!(ran.status == 3 && ran.out.contains("NOT STABLE"), "{}{}", ran.out, ran.err);
}

#[test]
fn mistakes_are_refused() {
    assert_says(
        &pooled("dirichlet_multinomial(over = age, theta = 1)"),
        "reweight model.sqm",
        1,
        "`theta` sets its effective",
    );
    assert_says(&pooled("poisson()"), "reweight model.sqm --observation ages", 1, "it is not a composition");
    assert_says(&pooled("multinomial(over = age)"), "reweight model.sqm --observation age", 1, "did you mean `ages`");
}

#[test]
fn a_composition_of_sex_and_age_together_is_one_sample() {
    let spec = pooled("multinomial(over = (sex, age))")
        .read("model.sqm")
        .replace("observed  aged.fish", "observed  aged.fish * share");
    let spec = spec.replace("expected  ", "expected  share * ")
        + "@axis sex  \"f\", \"m\"\n@define\nshare  values([0.5, 0.5], by = sex)\n";
    let [joint, single] = [Folder::with_spec(&spec), pooled("multinomial(over = age)")]
        .map(|folder| number(&folder.json(&words("reweight model.sqm"))["weights"]["ages"]));
    assert_close("weight", &[joint], &[single], 1e-9);
}

use crate::common::{Folder, assert_close, number, numbers, repo};
use crate::peer::{Link, Model, column, expected, half_log_tau, lognormal_constant};

const SPEC: &str = "specs/southern-blue-whiting/model.sqm";

const LINKS: &[Link] = &[
    Link("partition.initial", &["log_n_initial"], true),
    Link("year_class", &["log_recruit"], true),
    Link("season.f", &["log_f"], true),
    Link("maturity", &["log_sel"], true),
    Link("sel_dev", &["sel_dev_2", "sel_dev_3"], false),
    Link("r0_ratio", &["log_r0_ratio"], true),
    Link("survey.q", &["log_q_acoustic"], true),
    Link("effort.expected", &["log_q_effort"], true),
    Link("cpue.q", &["log_q_cpue"], true),
];

/// A column in the years from `first` to `last`.
fn series(file: &str, name: &str, first: f64, last: f64) -> Vec<f64> {
    let path = repo(&format!("specs/southern-blue-whiting/data/{file}.csv"));
    let rows = column(&path, "year").into_iter().zip(column(&path, name));
    rows.filter(|row| (first..=last).contains(&row.0)).map(|row| row.1).collect()
}

/// The normalising constants, which the reference drops.
fn constant(model: &str) -> f64 {
    let first = if model.contains("1970") { 1970.0 } else { 1979.0 };
    let last = if model.contains("effort") || model.contains("style") { 1995.0 } else { 1996.0 };
    let lognormal = |x: &[f64], sigma: f64| lognormal_constant(x) + x.len() as f64 * sigma.ln();
    let index = |file, name, sigma| lognormal(&series(file, name, first, last), sigma);
    let mut total = index("acoustic", "adult_biomass_t", 0.1f64.sqrt());
    for year in series("catch_at_age", "catch_thousands", first, last).chunks(10) {
        let shares = year.iter().map(|x| x / year.iter().sum::<f64>());
        total += match model {
            "snapper_style" => shares.filter(|&o| o > 0.0).map(|o| lognormal(&[o], 2.0)).sum(),
            "hoki_style" => shares.filter(|&o| o > 0.0).map(|o| lognormal(&[o], ((1.0 - o) / o / 100.0).sqrt())).sum(),
            _ => {
                let deviations = 2.0 * (half_log_tau() + 0.5f64.ln());
                deviations + shares.map(|o| libm::lgamma(100.0 * o + 1.0)).sum::<f64>() - libm::lgamma(101.0)
            }
        };
    }
    for (has, file, name, sigma) in [
        (model != "snapper_style", "catch", "catch_t", 0.05),
        (model == "age2_index", "acoustic", "prerecruit_thousands", 0.5),
        (model.contains("effort"), "cpue", "effort", 0.5),
        (model.contains("style"), "cpue", "cpue", 0.5),
    ] {
        total += if has { index(file, name, sigma) } else { 0.0 };
    }
    total
}

#[test]
fn all_eleven_models_match_tmb() {
    let cases = expected(repo("tests/expected/southern-blue-whiting.json"));
    let cases: Vec<_> = cases.as_object().unwrap().iter().filter(|case| case.0 != "vpa").collect();
    assert_eq!(cases.len(), 11);
    for (name, case) in cases {
        let model = Model::new(SPEC, name, LINKS, constant(name));
        model.check_points(case, 1e-10, 1e-8);
        let fit = model.sqm("fit", &[]);
        model.check_objective(&fit, &case["fit"], 1e-6 / number(&case["fit"]["objective"]));
        model.check_derived(&fit, &case["fit"], 1e-5, 1e-3);
        model.check_errors(&fit, &case["fit"]["std_errors"], 1e-3);
        model.check_objective(&model.sqm("run", &[]), &case["points"][0], 1e-10);
    }
}

#[test]
fn the_vpa_matches_r() {
    let theirs = &expected(repo("tests/expected/southern-blue-whiting.json"))["vpa"]["fit"];
    let ours = Folder::new().json(&["run", &repo("specs/southern-blue-whiting/vpa.sqm")]);
    for (name, values) in theirs["derived"].as_object().unwrap().iter().chain(theirs["parameters"].as_object().unwrap())
    {
        let wanted = numbers(values.get("estimate").unwrap_or(values));
        assert_close(name, &numbers(&ours["derived"][name]["estimate"]), &wanted, 1e-9);
    }
}

#[test]
fn a_saved_fit_is_read_back_exactly() {
    let (folder, spec) = (Folder::new(), repo(SPEC));
    let fit = folder.json(&["fit", &spec]);
    let again = folder.json(&["run", &spec, "--parameters", "results/fit.ron", "--check-gradient"]);
    assert_eq!(fit["parameters"], again["parameters"]);
    assert_eq!(fit["objective"], again["objective"]);
}

#[test]
fn a_penalised_parameter_is_made_random_in_one_line() {
    let folder = Folder::with_spec(&format!("@include \"{}\"\n@hypothesis mixed\nrandom  sel_dev\n", repo(SPEC)));
    let data = repo("specs/southern-blue-whiting/data");
    for (hypothesis, fixed) in [("mixed", 48), ("random_recruitment", 68)] {
        let fit = folder.json(&["fit", "model.sqm", "--data-dir", &data, "--hypothesis", hypothesis]);
        assert_eq!(fit["n_parameters"], fixed);
        assert!(numbers(&fit["derived"]["ssb"]["std_error"]).iter().all(|&error| error > 0.0));
    }
}

//! Models, catalogue entries and error codes in words.

use crate::assert_has;
use crate::common::{Folder, repo};

fn on_one_line(text: &str) -> String {
    text.split_whitespace().collect::<Vec<_>>().join(" ")
}

#[test]
fn a_model_is_told_with_its_hypotheses_applied() {
    let ran = Folder::new().sqm(&["explain", &repo("specs/arrow-squid/model.sqm"), "--hypothesis", "cohorts3,linear"]);
    assert_eq!(ran.status, 0, "{}", ran.err);
    assert_has(
        &on_one_line(&ran.out),
        &[
            "With the hypotheses `cohorts3` and `linear`.",
            "week 33 values: -10 to 22. It is time.",
            "The cycle: in each week, in this order arrivals Recruits join the stock",
            "deaths Fish die at the rate `0.017`. trawl Fish are caught in one pulse",
            "Fish grow by `line(length, first =",
            "Parameters: 14 estimated, 1 solved",
            "arrivals.numbers 3 values by cohort, starting at 550; lower bound 0.01; upper bound 3000.",
            "14 rows by week. `cpue.cpue` is compared with `sum(weight * trawl.vulnerable, over = length)`",
        ],
    );
    assert!(ran.out.lines().all(|line| line.chars().count() <= 100));
}

/// The objective and the derived quantities of a spec, and of the text that `explain` gives for it.
fn assert_same_model(folder: &Folder, spec: &str, data: &str, edits: &[&str]) {
    let text = &folder.json(&[&["explain", spec], edits].concat())["spec"];
    folder.write("printed.sqm", text.as_str().unwrap());
    let written = folder.json(&[&["run", spec], edits].concat());
    let printed = folder.json(&["run", "printed.sqm", "--data-dir", data]);
    let objectives = [&written, &printed].map(|own| own["objective"].as_f64().unwrap());
    assert!((objectives[0] - objectives[1]).abs() <= 1e-12 * objectives[0].abs(), "{edits:?}: {objectives:?}");
    assert_eq!(written["derived"], printed["derived"], "{edits:?}");
}

#[test]
fn the_spec_as_fitted_is_a_spec_of_the_same_model() {
    let (folder, whiting) = (Folder::new(), repo("specs/southern-blue-whiting"));
    for hypothesis in ["base", "equilibrium_1970_5", "snapper_style", "hoki_style", "bayesian"] {
        assert_same_model(
            &folder,
            &format!("{whiting}/model.sqm"),
            &format!("{whiting}/data"),
            &["--hypothesis", hypothesis],
        );
    }
    let squid = repo("specs/arrow-squid");
    assert_same_model(
        &folder,
        &format!("{squid}/model.sqm"),
        &format!("{squid}/data/snares-2008"),
        &["--hypothesis", "broken_stick"],
    );
}

#[test]
fn printing_keeps_every_bracket_that_matters() {
    let formulas = [
        "2 - (3 - 5)",
        "2 / (3 * 5) / 7",
        "(2^3)^2 + 2^3^2",
        "(-2)^2 - -2^2 + 2^-1",
        "-(2 + 3) * -(-4)",
        "(1 < 2) + (not 1 == 2 and 0) * 2 + ((not 0) == 2) * 4",
        "(1 or 0) and 0",
        "sum((d.x + k)[k = 1:1 + 1]) * 1e-3",
        "f(2) + f(2, b = 3)",
    ];
    let lines: String = formulas.iter().enumerate().map(|(k, formula)| format!("x{k} {formula}\n")).collect();
    let table =
        "@axis k 1:5 by 1\n@data d\ntable\nk x\n1 1\n2 4\n3 9\n4 0\n5 0\nend_table\n@define\nf(a, b = 7) a - b\n";
    assert_same_model(&Folder::with_spec(&format!("{table}@derived\n{lines}")), "model.sqm", ".", &[]);
}

#[test]
fn an_edit_of_some_cells_is_marked() {
    let folder = Folder::with_spec("@axis k 1:3\n@derived\nx 2 * k\n@hypothesis h\neach j = k\nset x[k = j] 10 * j\n");
    let spec = &folder.json(&["explain", "model.sqm", "--hypothesis", "h_2"])["spec"];
    assert_has(spec.as_str().unwrap(), &["x  2 * k except [k = 2] = 10 * 2"]);
}

#[test]
fn every_name_in_the_list_is_explained() {
    let folder = Folder::new();
    let contents = folder.json(&["explain"]);
    let kinds = [
        ("blocks", "block"),
        ("processes", "process"),
        ("functions", "function"),
        ("distributions", "distribution"),
        ("error_codes", "error code"),
    ];
    for (list, kind) in kinds {
        let names = contents[list].as_array().unwrap();
        assert!(names.len() >= 7, "{list}");
        for name in names {
            let found = folder.json(&["explain", name.as_str().unwrap()]);
            let is_it = |own: &serde_json::Value| own["kind"] == kind && own["name"] == *name && own["help"] != "";
            assert!(found["entries"].as_array().unwrap().iter().any(is_it), "{name}");
        }
    }
}

#[test]
fn an_entry_has_its_keys_and_its_equation() {
    let told = |name: &str| on_one_line(&Folder::new().sqm(&["explain", name]).out);
    assert_has(&told("Logistic"), &["logistic(x, x50, to95) (function)", "1 / (1 + 19^((x50 - x) / to95))"]);
    assert_has(
        &told("mortality"),
        &["after = before exp(-rate)", "rate The instantaneous rate", "Required.", "label.deaths"],
    );
    assert_has(&told("catch.cap_on"), &["One of `rate` and `selected`."]);
    assert_has(&told("missing_cell"), &["missing-cell (error code)"]);
    assert!(told("data").contains("model.data (key)") && !told("@data").contains("(key)"));
}

#[test]
fn what_is_neither_a_spec_nor_a_name_is_refused() {
    let folder = Folder::with_spec("@derived\nx y\n");
    let cases = [
        ("lognormol", "did you mean `lognormal`?"),
        ("zzzzzz", "by itself lists them"),
        ("absent.sqm", "unreadable-file"),
        ("model.sqm", "unknown-name"),
    ];
    for (given, words) in cases {
        let ran = folder.sqm(&["explain", given]);
        assert_eq!((ran.status, ran.out.as_str()), (1, ""));
        assert_has(&ran.err, &[words]);
    }
}

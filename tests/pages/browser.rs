//! Reports in headless Chromium, and their tables in R and in pandas. The scripts are in `tests/browser`.

use std::path::PathBuf;
use std::process::Command;

use serde_json::{Value, json};

use crate::common::{Folder, repo};
use crate::studies::{LABELS, all_studies, tables_in};
use crate::{assert_has, cells};

fn script(program: &str, name: &str, paths: &[PathBuf]) -> String {
    let ran = Command::new(program).arg(repo(&format!("tests/browser/{name}"))).args(paths).output().unwrap();
    assert!(ran.status.success(), "{}", String::from_utf8_lossy(&ran.stderr));
    String::from_utf8(ran.stdout).unwrap()
}

/// No message, request, script, clipped label, overlap or empty figure. Gives the page's text.
#[track_caller]
fn assert_opens_cleanly(folder: &Folder, figures: &[String]) -> String {
    assert!(folder.page().len() < 10_000_000);
    let found: Value =
        serde_json::from_str(&script("python3", "inspect_report.py", &[folder.path("results/report.html")])).unwrap();
    for key in ["console", "requests", "faults"] {
        assert_eq!(found[key], json!([]), "{key}");
    }
    assert_eq!((&found["scripts"], &found["figures"]), (&json!(0), &json!(figures)));
    found["text"].as_str().unwrap().to_owned()
}

#[track_caller]
fn assert_paper(name: &str, wanted: &str) {
    let folder = Folder::new();
    folder.json(&["fit", &repo(&format!("specs/{name}/model.sqm"))]);
    let figures = folder.report();
    wanted
        .split_whitespace()
        .for_each(|name| assert!(figures.iter().any(|own| own == name), "no {name} in {figures:?}"));
    assert_has(&assert_opens_cleanly(&folder, &figures), &["Converged.", "Main quantities", "SHA-256"]);
}

#[test]
#[ignore = "needs chromium and playwright"]
fn southern_blue_whiting() {
    assert_paper(
        "southern-blue-whiting",
        "derived-ssb curve-season-selectivity fit-ages bubbles-ages mean-ages residuals-ages fit-survey \
         residuals-survey parameters parameter-sel_dev cycle",
    );
}

#[test]
#[ignore = "needs chromium and playwright"]
fn arrow_squid() {
    assert_paper(
        "arrow-squid",
        "curve-net fit-lengths bubbles-lengths mean-lengths fit-catch_rate residuals-catch_rate parameters cycle",
    );
}

#[test]
#[ignore = "needs chromium and playwright"]
fn chokka_squid() {
    assert_paper(
        "chokka-squid",
        "derived-total_biomass curve-jigs fit-cpue fit-survey_summer fit-pack_shares bubbles-pack_shares \
         parameter-recruits cycle",
    );
}

#[test]
#[ignore = "needs chromium and playwright"]
fn hoki() {
    assert_paper(
        "hoki",
        "derived-catch_proportions curve-usual pooled-length_frequencies fit-length_frequencies \
         bubbles-length_frequencies mean-length_frequencies fit-mean_lengths parameters parameter-alpha",
    );
}

#[test]
#[ignore = "needs chromium and playwright"]
fn cohort_cpue() {
    assert_paper(
        "cohort-cpue",
        "derived-index_weight curve-mean_length pooled-catch_at_length fit-catch_at_length \
         membership-catch_at_length residuals-catch_at_length fit-weights parameters parameter-u_tow",
    );
}

#[test]
#[ignore = "needs chromium and playwright"]
fn every_study_with_labels_that_look_like_markup() {
    let (folder, figures) = all_studies();
    assert_has(
        &assert_opens_cleanly(&folder, &figures),
        &[LABELS[4], "</title><script>alert(2)</script> & {{ 7 * 7 }}"],
    );
}

/// Each script prints, for each table: its rows, its columns, its columns of numbers, and its cells of guarded text.
#[test]
#[ignore = "needs R and pandas"]
fn every_table_loads_in_r_and_in_pandas() {
    let (folder, _) = all_studies();
    folder.write("aged.csv", "sex,length,age\n=f,10,1\n=f,20,2\n");
    folder.write("tows.csv", "tow,gear,mean_length\n1,-a,10\n2,@b,20\n");
    folder.write("measured.csv", "sex,length,count\n=f,10,1\n=f,20,3\n");
    folder
        .does("age-key aged.csv measured.csv --out results")
        .does("stratify tows.csv --variables gear --min-tows 1 --out results")
        .report();
    let tables = tables_in(&folder.path("results"));
    let counts = tables.iter().map(|path| {
        let rows = cells(&std::fs::read_to_string(path).unwrap());
        let given =
            |k: usize| rows[1..].iter().map(move |row| &row[k]).filter(|cell| !["", "NA"].contains(&cell.as_str()));
        let is_numeric = |&k: &usize| given(k).count() > 0 && given(k).all(|cell| cell.parse::<f64>().is_ok());
        let guarded = rows[1..].iter().flatten().filter(|cell| cell.starts_with('\'')).count();
        format!("{} {} {} {guarded}", rows.len() - 1, rows[0].len(), (0..rows[0].len()).filter(is_numeric).count())
    });
    let counts: Vec<String> = counts.collect();
    for (program, name) in [("Rscript", "read_tables.R"), ("python3", "read_tables.py")] {
        let found = script(program, name, &tables);
        assert_eq!(found.lines().count(), tables.len());
        for ((found, expected), path) in found.lines().zip(&counts).zip(&tables) {
            assert_eq!(found.trim(), expected, "{name} on {}", path.display());
        }
    }
}

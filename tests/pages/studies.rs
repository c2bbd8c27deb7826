//! Every command's result in one folder, for a model whose labels and titles look like markup and formulas.

use std::path::{Path, PathBuf};

use crate::common::{Folder, assert_close, assert_near, numbers};
use crate::{assert_has, cells};

pub const LABELS: [&str; 5] = ["=1+1", "+a", "-b", "@SUM(c)", "<script>alert(1)</script>"];

const SPEC: &str = r#"
@model
title  "</title><script>alert(2)</script> & {{ 7 * 7 }}"
time   year 1:6
cycle  recruits, fishing

@data landings  catch.csv
@data surveys   surveys.csv
@data aged      ages.csv
@axis area      surveys.area
@axis class     1:3

@partition
weight   1
initial  estimate(500, 100, 5000, scale = log)

@define
M  0.1

@process recruits
type     recruitment
numbers  40

@process fishing
type      catch
method    exploitation
landings  landings.t
unit      weight
natural   M

@derived
stock    fishing.before
by_area  stock * values([1, 2, 3, 4, 5], by = area)
last     stock[year = max(year)]

@observation survey
observed    surveys.index
expected    by_area
likelihood  lognormal(median, sigma = 0.2)

@observation ages
observed    aged.count
expected    values([5, 3, 2], by = class)
likelihood  multinomial(over = class)

@titles
stock   "=cmd|' /C calc'!A0", "<b>t</b>"
survey  "@<img src=x onerror=alert(3)>"
area    "-</svg><script>alert(4)</script>"

@hypothesis low
group  m
set    M  0.05

@hypothesis high
group  m
set    M  0.3
"#;

/// With a report in `results`, and the names of its figures.
pub fn all_studies() -> (Folder, Vec<String>) {
    let folder = Folder::with_spec(SPEC);
    folder.write("catch.csv", "year,t\n1,50\n2,60\n3,70\n4,60\n5,50\n6,40\n");
    let index = |row: usize| (row % 5 + 1) * (900 - 90 * (row / 5) + 37 * (row % 7));
    let surveys = (0..30).map(|row| format!("{},{},{}\n", row / 5 + 1, LABELS[row % 5], index(row)));
    folder.write("surveys.csv", format!("year,area,index\n{}", surveys.collect::<String>()));
    let ages = (0..18).map(|row| format!("{},{},{}\n", row / 3 + 1, row % 3 + 1, 50 - 15 * (row % 3) + row * row % 11));
    folder.write("ages.csv", format!("year,class,count\n{}", ages.collect::<String>()));
    let commands = [
        "fit",
        "compare",
        "select",
        "sample --chains 2 --draws 40 --warmup 40",
        "profile --over M=0.05:0.2 --points 4",
        "retro --peels 2",
        "simulate --refit 3",
        "reweight",
        "project --steps 2 --catch 0 --catch=-(-80) --limit stock<500 --limit last<600 --draws 20",
    ];
    for command in commands {
        folder.does(&format!("{command} model.sqm"));
    }
    let figures = folder.report();
    (folder, figures)
}

pub fn tables_in(folder: &Path) -> Vec<PathBuf> {
    let paths = std::fs::read_dir(folder).unwrap().map(|entry| entry.unwrap().path());
    let found = paths.flat_map(|path| if path.is_dir() { tables_in(&path) } else { vec![path] });
    found.filter(|path| path.extension().is_some_and(|end| end == "csv")).collect()
}

#[test]
fn every_study_is_drawn_from_its_own_numbers() {
    let (folder, figures) = all_studies();
    let wanted = "compare-stock compare-numbers select-path traces posteriors posterior-stock profile-M retro-stock \
                  simulate-stock simulate-numbers reweight-weights project-stock project-probability";
    wanted.split(' ').for_each(|name| assert!(figures.iter().any(|own| own == name), "no {name} in {figures:?}"));
    let stock = |flags: &[&str]| {
        numbers(
            &folder.json(&[&["fit", "model.sqm", "--out", "other"], flags].concat())["derived"]["stock"]["estimate"],
        )
    };
    assert_close("a rival", &folder.drawn("compare-stock", ["", "high"], "y"), &stock(&["--hypothesis", "high"]), 1e-5);
    assert_close("a peel", &folder.drawn("retro-stock", ["", "to 5"], "y"), &stock(&["--set", "year=1:5"]), 1e-5);

    let objective = |m: f64| {
        numbers(&folder.json(&["fit", "model.sqm", "--out", "other", "--set", &format!("M={m}")])["objective"])[0]
    };
    let [at, rise] = ["x", "y"].map(|column| folder.drawn("profile-M", ["", "total"], column));
    assert_near("the profile", &[rise[0] - rise[1]], &[objective(at[0]) - objective(at[1])], 1e-5);

    assert_eq!(folder.drawn("project-stock", ["catch 0", "limit"], "y"), [500.0]);
    assert_eq!(folder.drawn("project-numbers", ["", "limit"], "x"), [600.0]);
    let median = folder.drawn("project-stock", ["catch 0", "median"], "y");
    assert_close("an unfished year", &median[7..], &[median[6] * (-0.1f64).exp() + 40.0], 1e-9);
    let draws = cells(&folder.read("results/draws.csv"));
    let k = draws[0].iter().position(|name| name == "last").unwrap();
    let second: Vec<f64> = draws[41..].iter().map(|row| row[k].parse().unwrap()).collect();
    assert_eq!(folder.drawn("traces", ["last", "chain 2"], "y"), second);
}

#[test]
fn labels_and_titles_stay_text() {
    let (folder, figures) = all_studies();
    let page = folder.page();
    assert_has(&page, &["&lt;script&gt;alert(1)", "&lt;script&gt;alert(2)", "{{ 7 * 7 }}"]);
    let drawings = figures.iter().map(|name| folder.read(&format!("results/figures/{name}.svg")));
    for text in drawings.chain([page]) {
        assert!(["<script", "<img", "<b>"].iter().all(|markup| !text.contains(markup)));
    }
    let mut guarded = 0;
    for path in tables_in(&folder.path("results")) {
        for cell in cells(&std::fs::read_to_string(&path).unwrap()).into_iter().flatten() {
            let is_formula = cell.trim_start().starts_with(['=', '+', '-', '@']) && cell.parse::<f64>().is_err();
            assert!(!is_formula, "{} has the cell {cell}", path.display());
            guarded += usize::from(cell == "'=1+1");
        }
    }
    assert!(guarded > 50);
}

#[test]
fn a_study_by_itself_brings_the_fit_that_it_rests_on() {
    let (folder, _) = all_studies();
    for command in ["compare", "select", "sample", "profile", "retro", "simulate", "reweight", "project"] {
        folder.write(&format!("{command}/{command}.ron"), folder.read(&format!("results/{command}.ron")));
        let found = folder.json(&["report", command]);
        assert_eq!(found["commands"], serde_json::json!([command]));
        assert_has(&found["figures"].to_string(), &["\"fit-survey\"", "\"cycle\""]);
    }
}

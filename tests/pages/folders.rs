//! What `report` makes of the folder that it is given.

use crate::assert_has;
use crate::common::{Folder, repo};

const SPEC: &str = "@axis k 1:5\n@data d d.csv\n@derived\nM m * k\nm estimate(1)\nline m + k\n\
                    @observation o\nobserved d.x\nexpected m\nlikelihood normal(sd = 1)\n";

fn fitted() -> Folder {
    let folder = Folder::with_spec(SPEC);
    folder.write("d.csv", "k,x\n1,1\n2,2\n3,3\n");
    folder.does("fit model.sqm --seed 77");
    folder
}

#[test]
fn the_page_says_where_its_results_came_from_and_is_the_same_each_time() {
    let folder = fitted();
    folder.report();
    let page = folder.page();
    // From `sha256sum d.csv`.
    assert_has(
        &page,
        &[
            "c3ad48637fd23bf3efd2f529ebbdcfc7a71ca7263d742153dbcccc5f3e079cbd",
            ">77<",
            env!("CARGO_PKG_VERSION"),
            "@observation o",
        ],
    );
    assert!(!page.contains("<script") && !page.replace("http://www.w3.org/2000/svg", "").contains("://"));
    folder.does("report");
    assert_eq!(folder.page(), page);
}

#[test]
fn a_folder_with_no_results_is_refused() {
    let folder = fitted();
    for (given, words) in
        [("absent", "there is no folder"), (".", "holds no results"), ("results/fit.ron", "is a file")]
    {
        let ran = folder.sqm(&["report", given]);
        assert_eq!(ran.status, 1);
        assert_has(&ran.err, &[words, "sqm report results"]);
    }
    assert!(!folder.path("report.html").exists());
}

#[test]
fn a_damaged_result_is_named_and_the_rest_are_shown() {
    let folder = fitted();
    let whole = folder.does("run model.sqm --out results").read("results/fit.ron");
    let damaged = [
        whole[..whole.len() / 2].to_owned(),
        whole.replacen("format: 1", "format: 99", 1),
        whole.replacen("observed: [", "observed: [1.0, ", 1),
        whole.replacen("std_error: [", "std_error: [1.0, ", 1),
        String::new(),
    ];
    for text in damaged {
        folder.write("results/fit.ron", text);
        let ran = folder.sqm(&["report", "results"]);
        assert_eq!(ran.status, 1, "{}", ran.err);
        assert_has(&ran.err, &["fit.ron", "run `sqm fit` again"]);
        assert_has(&folder.page(), &["Left out of this report", "Evaluated, not fitted"]);
    }
}

#[test]
fn results_of_other_data_or_another_model_are_flagged() {
    let folder = fitted();
    folder.does("run model.sqm --out results").report();
    assert!(!folder.page().contains("it comes from"));
    folder.does("run model.sqm --set o.sd=2 --out results").report();
    assert_has(&folder.page(), &["it comes from other hypotheses or edits"]);
    folder.write("d.csv", "k,x\n1,1\n");
    folder.does("run model.sqm --out results").report();
    assert_has(&folder.page(), &["it comes from other data"]);
}

#[test]
fn figures_of_an_earlier_report_go_and_other_files_stay() {
    let folder = fitted();
    assert!(folder.report().contains(&"derived-line".to_owned()));
    folder.write("results/figures/mine.svg", "<svg/>");
    folder.write("model.sqm", SPEC.replace("line m + k", "m2 k\nM2 2 * k"));
    let figures = folder.does("fit model.sqm").report();
    assert!(
        !folder.path("results/figures/derived-line.svg").exists() && folder.path("results/figures/mine.svg").exists()
    );
    // Some file systems ignore letter case.
    assert_has(&figures.join(" "), &["derived-m2 ", "derived-M2-2"]);
}

#[test]
fn the_tables_of_age_key_and_stratify_are_shown() {
    let folder = Folder::new();
    folder.write("aged.csv", "sex,length_cm,age\n=f,10,1\n=f,20,2\n");
    folder.write("measured.csv", "sex,length_cm,count\n=f,10,1\n=f,20,3\n");
    folder.does("age-key aged.csv measured.csv --out results").report();
    assert_eq!(folder.drawn("age-key-numbers", ["'=f", ""], "y"), [1.0, 3.0]);
    assert_eq!(folder.drawn("age-key-mean_length", ["'=f", ""], "y"), [10.0, 20.0]);

    folder.write("tows.csv", "tow,depth,catch\n1,100,1\n2,300,3\n");
    folder.write("fish.csv", "tow,length,count\n1,10,2\n2,11,5\n");
    folder.does("stratify tows.csv --lengths fish.csv --min-tows 1 --out results").report();
    assert_eq!(folder.drawn("strata-means", ["", ""], "y"), [10.0, 11.0]);
    assert_eq!(folder.drawn("strata-lengths", ["", ""], "y"), [0.25, 0.75]);
    assert_has(&folder.page(), &["Age-length key", "The tows fall into 2 strata"]);
}

#[test]
fn the_cycle_and_the_edited_spec_are_shown() {
    let folder = Folder::new();
    let spec = repo("specs/southern-blue-whiting/model.sqm");
    folder.json(&["run", &spec, "--hypothesis", "variable_weight", "--set", "M=0.25", "--out", "results"]);
    folder.report();
    let cycle =
        "order,process,type\n1,recruits,recruitment\n2,off_season,mortality\n3,season,catch\n4,birthday,ageing\n";
    assert_eq!(folder.read("results/figures/cycle.csv"), cycle);
    assert_has(&folder.read("results/figures/cycle.svg"), &["next year", "rate: 0.95 * M"]);
    let page = folder.page().split_whitespace().collect::<Vec<_>>().join(" ");
    assert_has(&page, &["weight weights.weight_kg initial", "@define M 0.25 "]);
    assert!(!page.contains("@hypothesis") && !page.contains("prerecruits"));
}

//! What a release has saved opens in every later one. The files in `format-N` are never changed once released.

#[path = "../common/mod.rs"]
mod common;

use common::{Folder, assert_close, numbers, repo};

/// Each command that saves a result, and the flags that made its fixture from `model.sqm`.
const COMMANDS: [(&str, &[&str]); 10] = [
    ("run", &[]),
    ("fit", &[]),
    ("compare", &[]),
    ("select", &[]),
    ("sample", &["--chains", "2", "--draws", "50"]),
    ("profile", &["--points", "3"]),
    ("retro", &["--peels", "2", "--hindcast"]),
    ("simulate", &["--refit", "3"]),
    ("reweight", &[]),
    ("project", &["--steps", "2", "--draws", "20", "--limit", "ssb < 500", "--target", "ssb > 400"]),
];

fn fixture(format: u32, command: &str) -> String {
    repo(&format!("tests/saved/format-{format}/{command}.ron"))
}

#[test]
fn every_kind_of_result_in_format_1_makes_a_report() {
    for (command, _) in COMMANDS {
        let folder = Folder::new();
        folder.write(&format!("old/{command}.ron"), std::fs::read(fixture(1, command)).unwrap());
        let ran = folder.sqm(&["report", "old"]);
        assert_eq!(ran.status, 0, "{command}: {}", ran.err);
        assert!(folder.read("old/report.html").contains("<svg"), "{command}");
    }
}

#[test]
fn a_fit_in_format_1_is_still_the_optimum_of_its_spec() {
    let (folder, spec) = (Folder::new(), repo("tests/saved/model.sqm"));
    let (old, new) = (folder.json(&["run", &spec, "--parameters", &fixture(1, "fit")]), folder.json(&["fit", &spec]));
    assert_close(
        "ssb",
        &numbers(&old["derived"]["ssb"]["estimate"]),
        &numbers(&new["derived"]["ssb"]["estimate"]),
        1e-6,
    );
}

/// The names of the fields of a RON text, in order. Those of a list's members stand once.
fn fields(ron: &str) -> Vec<&str> {
    let outside_text = ron.split('"').step_by(2);
    let mut names: Vec<&str> =
        outside_text.flat_map(|part| part.split([' ', '(', '\n']).filter_map(|word| word.strip_suffix(':'))).collect();
    names.sort_unstable();
    names.dedup();
    names
}

/// `SQM_UPDATE=1` writes the fixtures of a format that has none yet.
#[test]
fn what_is_saved_today_has_the_fields_of_its_formats_fixture() {
    let folder = Folder::with_spec(include_str!("model.sqm"));
    for (command, flags) in COMMANDS {
        let ran = folder.sqm(&[&[command, "model.sqm", "--out", "new"], flags].concat());
        assert!(matches!(ran.status, 0 | 3), "{command}: {}", ran.err);
        let saved = folder.read(&format!("new/{command}.ron"));
        let format = saved.split_once("format: ").unwrap().1.split(',').next().unwrap().parse().unwrap();
        let path = std::path::PathBuf::from(fixture(format, command));
        if std::env::var_os("SQM_UPDATE").is_some() && !path.exists() {
            std::fs::create_dir_all(path.parent().unwrap()).unwrap();
            std::fs::write(&path, &saved).unwrap();
        }
        let old = std::fs::read_to_string(path).unwrap();
        assert_eq!(
            fields(&saved.replace("\\\"", "")),
            fields(&old.replace("\\\"", "")),
            "{command} needs a new format"
        );
    }
}

#[test]
fn a_newer_format_is_named_as_such() {
    let folder = Folder::with_spec(include_str!("model.sqm"));
    folder.write("later/fit.ron", "(\n    format: 999,\n    unheard_of: true,\n)\n");
    for args in [&["report", "later"][..], &["run", "model.sqm", "--parameters", "later/fit.ron"]] {
        let ran = folder.sqm(args);
        assert!(ran.status == 1 && ran.err.contains("a newer sqm"), "{}", ran.err);
    }
}

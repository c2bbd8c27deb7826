//! Small bad models, each with a snapshot of its report.
//!
//! A case in `cases/` starts with `=== name: code code`, the codes of all that must be reported, in any order. A line
//! `$ arguments` may follow, in place of `check model.sqm`. Then come the spec, and each other file under `--- name`.

use crate::codes::Code;
use crate::common::{Folder, repo};

pub struct Case {
    name: String,
    codes: Vec<String>,
    /// All below the first line.
    body: String,
}

pub fn cases(topic: &str) -> Vec<Case> {
    let text = std::fs::read_to_string(repo(&format!("tests/errors/cases/{topic}.txt"))).unwrap().replace('\r', "");
    let case = |text: &str| {
        let (head, body) = text.split_once('\n').unwrap();
        let (name, codes) = head.split_once(':').unwrap();
        let codes = codes.split_whitespace().map(str::to_owned).collect();
        Case { name: name.to_owned(), codes, body: body.trim_end().to_owned() + "\n" }
    };
    text.split("=== ").skip(1).map(case).collect()
}

pub const TOPICS: [&str; 5] = ["syntax", "names", "models", "hypotheses", "tables"];

impl Case {
    fn command_and_files(&self) -> (&str, &str) {
        self.body.strip_prefix("$ ").and_then(|rest| rest.split_once('\n')).unwrap_or(("check model.sqm", &self.body))
    }

    /// Each file's name and content, the spec first.
    pub fn files(&self) -> Vec<(&str, &str)> {
        let mut parts = self.command_and_files().1.split("--- ");
        let spec = parts.next().map(|spec| ("model.sqm", spec));
        spec.into_iter().chain(parts.map(|part| part.split_once('\n').unwrap())).collect()
    }

    /// The report, and what is wrong with it apart from its wording.
    fn run(&self) -> (String, Option<String>) {
        let folder = Folder::new();
        self.files().into_iter().for_each(|(name, content)| folder.write(name, content));
        let ran = folder.sqm(&self.command_and_files().0.split(' ').collect::<Vec<_>>());
        let headings = ran.err.lines().filter_map(|line| line.strip_prefix("error[").or(line.strip_prefix("warning[")));
        let mut codes: Vec<&str> = headings.filter_map(|line| line.split(']').next()).collect();
        let mut expected = self.codes.clone();
        codes.sort_unstable();
        expected.sort_unstable();
        let is_right = codes == expected && ran.status == i32::from(ran.err.contains("error["));
        let fault =
            (!is_right).then(|| format!("{} gave {codes:?} and status {}:\n{}", self.name, ran.status, ran.err));
        (ran.err + &ran.out, fault)
    }
}

fn verify(topic: &str) {
    let mut faults = Vec::new();
    for case in cases(topic) {
        let (report, fault) = case.run();
        faults.extend(fault);
        insta::with_settings!({ snapshot_path => "../snapshots", prepend_module_to_snapshot => false, omit_expression => true }, {
            insta::assert_snapshot!(case.name.as_str(), format!("{}\n----- report -----\n{report}", case.body));
        });
    }
    assert!(faults.is_empty(), "{}", faults.join("\n"));
}

#[test]
fn syntax() {
    verify("syntax");
}

#[test]
fn names() {
    verify("names");
}

#[test]
fn models() {
    verify("models");
}

#[test]
fn hypotheses() {
    verify("hypotheses");
}

#[test]
fn tables() {
    verify("tables");
}

#[test]
fn every_code_has_a_bad_model() {
    let shown: Vec<String> = TOPICS.into_iter().flat_map(cases).flat_map(|case| case.codes).collect();
    let lacking: Vec<&str> =
        Code::ALL.iter().map(|code| code.name()).filter(|name| !shown.iter().any(|own| own == name)).collect();
    assert!(lacking.is_empty(), "no case in tests/errors/cases gives {lacking:?}");
}

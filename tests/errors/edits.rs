//! Edits that look like mistakes, and are not.

use crate::common::{Folder, numbers};

const SPEC: &str = "@axis year 2001:2004\n@derived\ne 0 * year\nx clamp(5, lower = 1, upper = 9) + clamp(5, 2, 9)\n\
    @penalty near\nvalue (e - 1)^2\n\
    @hypothesis odd\nset e[year = [2001, 2003]] 1\n@hypothesis even\nset e[year = 2002] 2\n\
    @hypothesis next\neach k = 2001:2002\nset e[year = k + 1] k\n\
    @hypothesis tenth\neach p = 0.1:0.5 by 0.1\nset e p\n\
    @hypothesis from\neach k = 2003:2004\nset e[year = k:] estimate(0)\n";

fn derived(name: &str, flag: &str, value: &str) -> Vec<f64> {
    numbers(&Folder::with_spec(SPEC).json(&["run", "model.sqm", flag, value])["derived"][name]["estimate"])
}

#[test]
fn edits_of_different_cells_do_not_conflict() {
    assert_eq!(derived("e", "--hypothesis", "odd,even"), [1.0, 2.0, 1.0, 0.0]);
    assert_eq!(derived("e", "--hypothesis", "next_2001,next_2002"), [0.0, 2001.0, 2002.0, 0.0]);
    let ran = Folder::with_spec(SPEC).sqm(&["run", "model.sqm", "--hypothesis", "odd,next_2002"]);
    assert!(ran.err.starts_with("error[conflict]"), "{}", ran.err);
}

#[test]
fn a_number_chooses_among_calls() {
    assert_eq!(derived("x", "--set", "x.lower.2=7"), [12.0]);
    assert_eq!(derived("x", "--set", "x.upper.1=3"), [8.0]);
}

#[test]
fn members_and_their_parameters_are_named_by_their_values() {
    assert_eq!(derived("e", "--hypothesis", "tenth_0_3"), [0.3]);
    let result = Folder::with_spec(SPEC).json(&["run", "model.sqm", "--hypothesis", "from_2003"]);
    assert!(result["parameters"].get("e[2003:]").is_some(), "{}", result["parameters"]);
}

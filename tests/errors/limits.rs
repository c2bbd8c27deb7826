//! What passes a limit is refused within 1 GB, and the manual states that limit.

use std::fmt::Write;
use std::process::Command;

use crate::common::{Folder, repo};

fn lines(count: usize, line: impl Fn(usize) -> String) -> String {
    (0..count).fold(String::new(), |mut text, k| {
        writeln!(text, "{}", line(k)).unwrap();
        text
    })
}

/// Runs sqm, on Linux with its address space capped.
fn capped(folder: &Folder, args: &[&str]) -> (Option<i32>, String) {
    let mut command = folder.command(args);
    if cfg!(target_os = "linux") {
        command = Command::new("sh");
        command.args(["-c", "ulimit -v 1048576; exec \"$0\" \"$@\"", env!("CARGO_BIN_EXE_sqm")]).args(args);
    }
    let output = command.current_dir(folder.path("")).output().unwrap();
    (output.status.code(), String::from_utf8(output.stderr).unwrap())
}

#[track_caller]
fn refuses(folder: &Folder, args: &[&str], limit: &str) {
    let (status, report) = capped(folder, args);
    let first = report.lines().next().unwrap_or_default();
    assert!(
        status == Some(1) && first.starts_with("error[too-large]") && first.contains(limit),
        "{status:?}: {report}"
    );
    assert!(report.matches("error[").count() == 1 && report.len() < 3000, "{report}");
    let manual = std::fs::read_to_string(repo("docs/errors.md")).unwrap().replace(',', "");
    assert!(manual.contains(&format!("| {limit}")), "docs/errors.md lacks the limit {limit}");
}

#[track_caller]
fn refuses_spec(spec: &str, limit: &str) {
    refuses(&Folder::with_spec(spec), &["check", "model.sqm"], limit);
}

#[test]
fn the_size_and_nesting_of_a_spec() {
    refuses_spec(&"#".repeat(5 << 20), "4 MiB");
    refuses_spec(&format!("@define\n{}", lines(20_000, |k| format!("a{k} 1"))), "20000");
    refuses_spec(&format!("@define\na {}1{}", "(".repeat(100_000), ")".repeat(100_000)), "64");
    refuses_spec(&format!("@define\na {}1{}", "(\n".repeat(100_000), ")\n".repeat(100_000)), "64");
    for chain in ["-", "not ", "1 + ", "2^", "1 and ", "a."] {
        refuses_spec(&format!("@define\na {}b", chain.repeat(5000)), "1000");
    }
    refuses_spec(&format!("@define\na b{}", "[1]".repeat(5000)), "1000");
    let deep = format!("a={}1{}", "(".repeat(10_000), ")".repeat(10_000));
    refuses(&Folder::with_spec("@derived\na 1"), &["check", "model.sqm", "--set", &deep], "64");
}

#[test]
fn the_depth_of_includes_definitions_and_functions() {
    let folder = Folder::with_spec("@include 0.sqm");
    (0..20).for_each(|k| folder.write(&format!("{k}.sqm"), format!("@include {}.sqm", k + 1)));
    refuses(&folder, &["check", "model.sqm"], "16");
    refuses_spec(&format!("@define\n{}a1300 1", lines(1300, |k| format!("a{k} a{}", k + 1))), "1200");
    let calls = lines(1300, |k| format!("f{k}(x) f{}(x)", k + 1));
    refuses_spec(&format!("@define\ny f0(1)\n{calls}f1300(x) x"), "1200");
    let doubling = lines(60, |k| format!("f{k}(x) f{0}(f{0}(x))", k + 1));
    refuses_spec(&format!("@define\ny f0(1)\n{doubling}f60(x) x"), "200000");
}

#[test]
fn axes_and_the_graph() {
    refuses_spec("@model\ntime year 1:999999999", "1000000");
    refuses_spec("@model\ntime year 1979:199666", "100000");
    refuses_spec("@axis a 1:5000\n@axis b 1:5000\n@derived\nx a * b", "16000000");
    refuses_spec("@axis a 1:1001\n@axis b 1:1000\n@derived\nx estimate(1, by = (a, b))", "1000000");
    let deep = format!("{}estimate(1) * a * b{}", "exp(1 + ".repeat(60), ")".repeat(60));
    refuses_spec(&format!("@axis a 1:3900\n@axis b 1:3900\n@penalty p\nvalue {deep}"), "1000000000");
}

#[test]
fn hypotheses_and_grids() {
    refuses_spec("@derived\nx 1\n@hypothesis h\neach y = 1:2001\nset x y", "2000");
    let chain = lines(70, |k| format!("@hypothesis h{k}\nextends h{}", k + 1));
    let folder = Folder::with_spec(&format!("@derived\nx 1\n{chain}@hypothesis h70"));
    refuses(&folder, &["check", "model.sqm", "--hypothesis", "h0"], "64");
    let groups = lines(80, |k| format!("@hypothesis h{k}\ngroup g{}", k / 2));
    refuses(&Folder::with_spec(&format!("@derived\nx 1\n{groups}")), &["compare", "model.sqm"], "10000");
}

#[test]
fn a_table() {
    let folder = Folder::with_spec("@data t t.csv");
    std::fs::File::create(folder.path("t.csv")).unwrap().set_len(65 << 20).unwrap();
    refuses(&folder, &["check", "model.sqm"], "64 MiB");
}

#[test]
fn a_flood_of_mistakes_is_cut_short() {
    for line in ["a = 1", "@proces", "a b"] {
        let (status, report) =
            capped(&Folder::with_spec(&format!("@define\n{}", lines(1000, |_| line.into()))), &["check", "model.sqm"]);
        assert_eq!((status, report.matches("error[").count()), (Some(1), 200), "{line}");
    }
}

//! `sqm fmt`.

mod common;

use common::{Folder, repo};
use proptest::prelude::*;
use proptest::sample::select;
use proptest::test_runner::{Config, RngSeed};

#[track_caller]
fn formatted(spec: &str) -> String {
    let folder = Folder::with_spec(spec);
    let ran = folder.sqm(&["fmt", "model.sqm"]);
    assert_eq!(ran.status, 0, "{}", ran.err);
    let again = folder.sqm(&["fmt", "--check", "model.sqm"]);
    assert_eq!(again.status, 0, "a second pass would change it:\n{}", folder.read("model.sqm"));
    folder.read("model.sqm")
}

#[test]
fn values_line_up_and_formulas_are_spaced() {
    let untidy = "\n\n  @model\n time\tyear   1990 : 1995\ncycle a,b  \n@data a a.csv\nfill 0\n@data longer b-2.csv\n\
                  # The stock.\n@partition\nage 2 : 11 +\n\n\n\n@define\nM -0.2*x ^ -2+f( a,b=-1e-3 )\n\
                  long_name(a,b) not(a<=b)or x[year=:1991,age'=1:9  by 2].y\n\nshort 1\n\
                  @hypothesis h\nset M=0.3\nunset a.b\nset long_name[ age=2 ] 1+1\n\n";
    let tidy = "\
@model
time   year 1990:1995
cycle  a, b

@data a       a.csv
fill  0
@data longer  b-2.csv

# The stock.
@partition
age  2:11+

@define
M                -0.2 * x^-2 + f(a, b = -1e-3)
long_name(a, b)  not (a <= b) or x[year = :1991, age' = 1:9 by 2].y

short  1

@hypothesis h
set    M                   0.3
unset  a.b
set    long_name[age = 2]  1 + 1
";
    assert_eq!(formatted(untidy), tidy);
}

#[test]
fn later_lines_start_under_their_bracket() {
    let untidy = "@define\nx f(1,g(2,# two\n3),\n# alone\n\n4)*\n5\ny [\n1,2,\n]\n";
    let tidy = "\
@define
x  f(1, g(2,  # two
          3),
     # alone
     4) *
   5
y  [
     1, 2,
   ]
";
    assert_eq!(formatted(untidy), tidy);
}

#[test]
fn text_tables_and_comments_are_left_as_written() {
    let tidy = "\
# 1979\u{2013}1996, \u{201c}as published\u{201d}
@include my  file.sqm

@model
title  Hake,east-coast  \"#1\"      # in its column
data   data/a-1

@data t
table  # inline
a\tb\t

  1 ,2  # a cell
end_table

@hypothesis h
set  model.data  data/b-2
set  t.file      x-1.csv
";
    assert_eq!(formatted(tidy), tidy);
}

#[test]
fn comments_on_neighbouring_lines_line_up() {
    let tidy = "@define\na  1      # one\nb  1 + 2  # three\nc  4\nd  5  # five\n";
    assert_eq!(formatted("@define\na 1 # one\nb 1+2 # three\nc 4\nd 5 # five\n"), tidy);
}

#[test]
fn windows_line_ends_are_kept() {
    assert_eq!(formatted("@define\r\nx 1 # one\r\n"), "@define\r\nx  1  # one\r\n");
}

#[test]
fn a_line_ends_wherever_sqm_takes_it_to() {
    assert_eq!(
        formatted("@define\u{c}x 1 # one\u{2028}y 2\rz 3 # three"),
        "@define\nx  1  # one\ny  2\nz  3  # three\n"
    );
}

#[test]
fn a_formula_that_cannot_be_read_is_left_alone() {
    assert_eq!(formatted("@define\nx 1 2+ f (3)\n"), "@define\nx  1 2+ f (3)\n");
}

#[test]
fn a_broken_file_is_not_touched_but_the_others_are() {
    let folder = Folder::new();
    let (open, joining) = ("@define\nx   f(1\n", "@data t\nsheet\t-\nfill\n");
    for (name, text) in [("a.sqm", open), ("b.sqm", joining), ("deep/c.sqm", "@define\nx 1"), ("d.txt", "@define\nx 1")]
    {
        folder.write(name, text);
    }
    let ran = folder.sqm(&["fmt", "."]);
    assert_eq!(ran.status, 1);
    assert!(ran.err.contains("never closed") && ran.err.contains("would join"), "{}", ran.err);
    let now = ["a.sqm", "b.sqm", "deep/c.sqm", "d.txt"].map(|name| folder.read(name));
    assert_eq!(now, [open, joining, "@define\nx  1\n", "@define\nx 1"]);
}

#[test]
fn check_names_the_line_and_writes_nothing() {
    let folder = Folder::with_spec("@define\nx  1\ny 2\n");
    let ran = folder.sqm(&["fmt", "--check", "model.sqm"]);
    assert_eq!((ran.status, ran.out.as_str()), (1, "model.sqm:3: not formatted\n"));
    assert_eq!(folder.read("model.sqm"), "@define\nx  1\ny 2\n");
}

#[test]
fn a_dash_formats_standard_input() {
    let folder = Folder::with_spec("@define\nx 1");
    let input = std::fs::File::open(folder.path("model.sqm")).unwrap();
    assert_eq!(folder.command(&["fmt", "-"]).stdin(input).output().unwrap().stdout, b"@define\nx  1\n");
}

#[test]
#[cfg(unix)]
fn links_and_permissions_survive() {
    use std::os::unix::fs::{PermissionsExt, symlink};
    let folder = Folder::with_spec("@define\nx 1");
    std::fs::set_permissions(folder.path("model.sqm"), PermissionsExt::from_mode(0o640)).unwrap();
    symlink("model.sqm", folder.path("link.sqm")).unwrap();
    assert_eq!(folder.sqm(&["fmt", "link.sqm"]).status, 0);
    assert!(folder.path("link.sqm").is_symlink());
    assert_eq!(folder.read("model.sqm"), "@define\nx  1\n");
    assert_eq!(folder.path("model.sqm").metadata().unwrap().permissions().mode() & 0o777, 0o640);
}

#[test]
fn the_shipped_specs_are_formatted() {
    let ran = Folder::new().sqm(&["fmt", "--check", &repo("specs"), &repo("tests/reference")]);
    assert_eq!(ran.status, 0, "run `sqm fmt specs tests/reference`\n{}{}", ran.out, ran.err);
}

/// What may stand between tokens: on one line, or inside brackets.
fn gap(in_brackets: bool) -> impl Strategy<Value = &'static str> {
    let all = &["", "", " ", "   ", "\t", "\u{a0}", "\n", "  # a ( \"note\n\t", "\n\n # alone, +\n"];
    select(&all[..if in_brackets { all.len() } else { 6 }])
}

/// A formula whose value is finite, with any spacing. Outside brackets, lines break only after an operator.
fn formula() -> impl Strategy<Value = String> {
    let leaf =
        select(&["2", ".5", "3.", "1e-1", "2.5E+0", "age", "b\u{ed}as", "age[age=2]", "t.x", "(sex==\"#f\")"][..]);
    leaf.prop_map(str::to_owned).prop_recursive(4, 24, 3, |inner| {
        let operators =
            ["+", "-", "*", "\u{2212}", "- -", "*-", " +\n", " - # less\n", "*\n", "* -\n", " or\n", " AND "];
        let pair = || (inner.clone(), inner.clone(), gap(true), gap(true));
        prop_oneof![
            (inner.clone(), gap(false), select(operators.to_vec()), gap(false), inner.clone())
                .prop_map(|(a, s, operator, t, b)| format!("{a}{s}{operator}{t}{b}")),
            pair().prop_map(|(a, b, s, t)| format!("min({s}{a}{t},{s}y{t}={s}{b}{t})")),
            pair().prop_map(|(a, b, s, t)| format!("(({a}){s}<={t}({b}){s}and(not{t}({a})))")),
            pair().prop_map(|(a, b, s, t)| format!("({s}{a}{t}/{s}(1+({b}){t}^{s}2))")),
            pair().prop_map(|(a, b, s, t)| format!("2^ -{}cos({s}{a}{t}*{b})", if s.is_empty() { "\n" } else { "" })),
            pair().prop_map(|(a, _, s, t)| format!("sum(({a}+age)[{s}age{t}={s}:{t}2{s}],{t})")),
        ]
    })
}

fn spec() -> impl Strategy<Value = String> {
    let ending = select(&["", " ", "# c", "\n", "\n\n\n# between", "\t#"][..]);
    let line = (gap(false), gap(false), formula(), ending);
    (prop::collection::vec(line, 1..12), formula(), gap(false)).prop_map(|(lines, edit, s)| {
        let lines = lines
            .iter()
            .enumerate()
            .map(|(k, (s, t, formula, end))| format!("{s}v{}{k} {t}{formula}{end}\n", "_".repeat(k % 3)));
        format!(
            "@model\ntitle {s}a-b ,c\n@axis age {s}1{s}:{s}3+\n@axis sex \"m\"{s},{s}\"#f\"\n\
             @data t\ntable\nage,x\n1,4\n2,5\n3,6\nend_table\n@define\nb\u{ed}as estimate({s}0.7)\n\
             @penalty p\nvalue b\u{ed}as{s}^2\n@derived\nedited 0\n{}@hypothesis h\nset edited{s}={s}{edit}\n",
            lines.collect::<String>()
        )
    })
}

fn comments(spec: &str) -> Vec<&str> {
    let comment = |line: &'_ str| line.match_indices('#').map(|found| found.0).find(|&at| !line[..at].ends_with('"'));
    spec.lines().filter_map(|line| Some(line[comment(line)?..].trim_end())).collect()
}

proptest! {
    #![proptest_config(Config {
        cases: 64, rng_seed: RngSeed::Fixed(1), failure_persistence: None, max_shrink_iters: 200, ..Config::default()
    })]

    /// The meaning is judged by running the spec, which owes nothing to the formatter's own idea of tokens.
    #[test]
    fn formatting_keeps_meaning_and_comments_and_is_idempotent(untidy in spec()) {
        let tidy = formatted(&untidy);
        let meaning = |spec: &str| {
            let run = Folder::with_spec(spec).json(&["run", "model.sqm", "--hypothesis", "h"]);
            ["title", "objective", "gradient", "derived"].map(|key| run[key].clone())
        };
        prop_assert_eq!(meaning(&untidy), meaning(&tidy));
        prop_assert_eq!(comments(&untidy), comments(&tidy));
    }
}

use std::f64::consts::{E, LN_2, PI};

use crate::run;

/// Each formula's values, given the blocks in `setting`.
#[track_caller]
fn check(setting: &str, cases: &[(&str, &[f64])]) {
    let lines: String = cases.iter().enumerate().map(|(k, case)| format!("d{k}  {}\n", case.0)).collect();
    let results = run(&format!("{setting}\n@derived\n{lines}"));
    for (k, (formula, expected)) in cases.iter().enumerate() {
        println!("{formula}");
        results.has(&format!("d{k}"), expected);
    }
}

#[test]
fn arithmetic() {
    check(
        "",
        &[
            ("exp(1)", &[E]),
            ("log(2)", &[LN_2]),
            ("sqrt(2.25)", &[1.5]),
            ("abs(-3) + floor(-1.5)", &[1.0]),
            ("sin(pi / 6) + cos(pi / 3)", &[1.0]),
            ("lgamma(5) + lgamma(0.5)", &[24f64.ln() + PI.sqrt().ln()]),
            ("if(2 > 1 and not 1 > 2, 3, log(-1))", &[3.0]),
            ("-2^2 + 2^-1 + 2^3^2", &[508.5]),
            ("(-2)^3", &[-8.0]),
            ("clamp(5, 0, 2) + clamp(-5, -1, 2)", &[1.0]),
            ("logit(0.75)", &[3f64.ln()]),
            ("inverse_logit(log(3))", &[0.75]),
            ("root(x^2 - 2, x = 0:3)", &[2f64.sqrt()]),
            ("argmax(x * exp(-x / 1.3), x = 0:5)", &[1.3]),
        ],
    );
}

#[test]
fn axes_combine_by_name() {
    let setting = "@axis a 1:3\n@axis s \"m\", \"f\"\n@axis bin 10, 12, 16\n@axis half 0:1\n\
        @define\nv  values([1, 2, 3, 4, 5, 6], by = (s, a))\ntwice(x, plus = 0)  2 * x + plus\n\
        factorial  a * factorial[a = a - 1, else = 1]\nto_come  a + to_come[a = a + 1, else = 0]";
    check(
        setting,
        &[
            ("v", &[1.0, 4.0, 2.0, 5.0, 3.0, 6.0]),
            ("sum(v, over = s)", &[5.0, 7.0, 9.0]),
            ("sum(v, over = a[2:])", &[5.0, 11.0]),
            ("sum(v, by = (half = a > 1))", &[5.0, 16.0]),
            ("mean(v)", &[3.5]),
            ("min(v, over = a) + max(v, over = a)", &[4.0, 10.0]),
            ("max(a, 2)", &[2.0, 2.0, 3.0]),
            ("proportions(a, over = a)", &[1.0 / 6.0, 2.0 / 6.0, 0.5]),
            ("values([7], by = a[2:2], elsewhere = 1)", &[1.0, 7.0, 1.0]),
            ("v[s = \"f\", a = 4 - a]", &[6.0, 5.0, 4.0]),
            ("transfer(a, a' == min(a + 1, 3), over = a)", &[0.0, 1.0, 5.0]),
            ("midpoint(bin)", &[11.0, 14.0, 18.0]),
            ("upper_edge(bin)", &[12.0, 16.0, 20.0]),
            ("twice(a, plus = 1)", &[3.0, 5.0, 7.0]),
            ("factorial", &[1.0, 2.0, 6.0]),
            ("to_come", &[6.0, 5.0, 3.0]),
        ],
    );
}

#[test]
fn selectivities_pass_through_the_points_that_define_them() {
    let falling = |x: f64| 1.0 / (1.0 + 19f64.powf(x - 4.0)) / (1.0 + 19f64.powf(2.0 - x));
    check(
        "@axis x 1:5\n@selectivity net\ntype logistic\nby x\nx50 3\nto95 1",
        &[
            ("constant(x, 0.5)", &[0.5; 5]),
            ("knife_edge(x, 3)", &[0.0, 0.0, 1.0, 1.0, 1.0]),
            ("ramp(x, 2, 4)", &[0.0, 0.0, 0.5, 1.0, 1.0]),
            ("logistic(x, 3, 1)", &[1.0 / 362.0, 0.05, 0.5, 0.95, 361.0 / 362.0]),
            ("net[2:4]", &[0.05, 0.5, 0.95]),
            ("double_logistic(x, 2, 1, 4, 1)", &[1.0, 2.0, 3.0, 4.0, 5.0].map(falling)),
            ("double_normal(x, 3, 2, 1)", &[0.5, 0.5f64.powf(0.25), 1.0, 0.5, 0.0625]),
            ("double_normal_plateau(x, 2, 2, 1, 0.5)", &[0.5, 1.0, 1.0, 1.0, 0.0625]),
            ("free(x, values([0.1, 0.4], by = x[1:2], elsewhere = 1))", &[0.1, 0.4, 1.0, 1.0, 1.0]),
        ],
    );
}

#[test]
fn growth_curves() {
    // Schnute's curve with b = 1 is von Bertalanffy's, and a lognormal's second moment is mean^2 (1 + cv^2).
    let length = |age: f64| 80.0 * (1.0 - 0.5f64.powf(age));
    check(
        "@axis x 1:3",
        &[
            ("von_bertalanffy(x, 80, log(2))", &[40.0, 60.0, 70.0]),
            ("von_bertalanffy(x, 80, log(2), t0 = -1)", &[60.0, 70.0, 75.0]),
            ("seasonal_von_bertalanffy(x + 0.25, 80, log(2), 0, log(2) / 4, 0)", &[40.0, 60.0, 70.0]),
            ("schnute(x + 0.5, 40, 70, 1, 3, log(2), 1)", &[1.5, 2.5, 3.5].map(length)),
            ("schnute(x, 4, 7, 1, 3, log(2), 2)", &[4.0, 38f64.sqrt(), 7.0]),
            ("length_weight(x, 2, 3)", &[2.0, 16.0, 54.0]),
            ("length_weight(10, 1, 2, cv = 0.2)", &[104.0]),
            ("line(x, 5, 1)", &[5.0, 3.0, 1.0]),
        ],
    );
}

#[test]
fn bins_of_a_distribution() {
    let below = |z: f64| 0.5 * libm::erfc(-z / 2f64.sqrt());
    let heights = |points: [f64; 3]| {
        let heights = points.map(|z| (-z * z / 2.0).exp());
        heights.map(|height| height / heights.iter().sum::<f64>())
    };
    let cut = (below(0.0) - below(-1.0)) / (below(1.0) - below(-1.0));
    check(
        "@axis open -1:1+\n@axis closed -1:1",
        &[
            ("binned(normal(0, 1), over = open, at = integrated)", &[0.5, below(1.0) - 0.5, below(-1.0)]),
            ("binned(normal(0, 1), over = closed, at = integrated)", &[0.5, below(1.0) - 0.5, below(2.0) - below(1.0)]),
            ("binned(normal(0, 1), over = closed, at = integrated, truncate = 1)", &[cut, cut, 0.0]),
            ("binned(normal(0, 1), over = open, at = labels)", &heights([-1.0, 0.0, 1.0])),
            ("binned(normal(0, 1), over = open, at = midpoints)", &heights([-0.5, 0.5, 1.5])),
            ("cdf(normal(1, 2), 4)", &[below(1.5)]),
            ("cdf(lognormal(median = 2, sigma = 0.5), 2 * exp(1))", &[below(2.0)]),
            // Shape 2 and rate 1.
            ("cdf(gamma(2, cv = sqrt(0.5)), 3)", &[1.0 - 4.0 * (-3f64).exp()]),
        ],
    );
}

#[test]
fn parameters_vary_in_blocks_and_cells_can_be_replaced() {
    let results = run("@axis y 1:5\n@derived\nblocks  estimate(y, by = y, breaks = [3, 5])\n\
         later  estimate([8, 9], by = y[4:], elsewhere = 0)\n@penalty all\nvalue  blocks + later^2\nweight  2");
    results.has("blocks", &[1.0, 1.0, 3.0, 3.0, 5.0]);
    results.has("later", &[0.0, 0.0, 0.0, 8.0, 9.0]);
    results.has_objective(2.0 * (13.0 + 145.0));
    assert_eq!(results.0["gradient"], serde_json::json!({ "blocks": [4.0, 4.0, 2.0], "later": [32.0, 36.0] }));
    let folder = crate::Folder::with_spec("@axis y 1:3\n@derived\nv  y\n@hypothesis later\nset  v[y = 3]  7\n");
    crate::Results(folder.json(&["run", "model.sqm", "--hypothesis", "later"])).has("v", &[1.0, 2.0, 7.0]);
}

#[test]
fn roots_and_peaks_are_found_in_ranges_of_any_width() {
    let results = run("@derived\na  root(exp(x) - 2, x = 0:2e5)\nb  root(log(x) - 12, x = 1:1e9)\n\
        c  argmax(x * exp(-x / 0.02), x = 0:3)\nd  root(x^3 + 8, x = -1000:1000)");
    for (name, expected) in [("a", 2f64.ln()), ("b", 12f64.exp()), ("c", 0.02), ("d", -2.0)] {
        results.has(name, &[expected]);
    }
}

#[test]
fn an_argument_has_the_same_path_by_position_as_by_name() {
    for curve in ["logistic(age, estimate(2), estimate(1))", "logistic(age, to95 = estimate(1), x50 = estimate(2))"] {
        let results = run(&format!("@axis age 1:3\n@define\ns  {curve}\n@penalty p\nvalue sum(s)"));
        assert_eq!(crate::common::numbers(&results.0["parameters"]["s.x50"]), [2.0]);
        assert_eq!(crate::common::numbers(&results.0["parameters"]["s.to95"]), [1.0]);
    }
}

#[test]
fn the_extremes_of_a_column_are_those_of_the_time_span_unless_it_is_a_key() {
    let results = run("@model\ntime year 1:2\n@data d\ntable\nyear,t\n1,10\n2,20\n3,90\nend_table\n\
        @derived\nmost  max(d.t)\nall  sum(d.t)\nlast  max(d.year)");
    for (name, expected) in [("most", 20.0), ("all", 30.0), ("last", 3.0)] {
        results.has(name, &[expected]);
    }
}

#[test]
fn rows_that_repeat_are_trimmed_to_the_time_span() {
    let results = crate::fit(
        "@model\ntime year 1:2\n@data d\nrepeats true\ntable\nyear,t\n0,50\n1,1\n1,2\n2,6\n3,90\nend_table\n\
        @derived\nlevel  estimate(1, by = year)\nall  sum(d.t)\nyearly  sum(d.t, by = year)\n\
        @observation o\nobserved d.t\nexpected level\nlikelihood normal(1)",
    );
    crate::common::assert_close("level", &results.get("level"), &[1.5, 6.0], 1e-8);
    results.has("all", &[9.0]);
    results.has("yearly", &[3.0, 6.0]);
    assert_eq!(results.0["observations"]["o"]["trimmed"], 2);
}

#[test]
fn a_bare_column_has_its_fill_and_its_logical_values() {
    let results =
        run("@axis year 1:4\n@data d\nfill 0\ntable\nyear,t,open\n1,3,TRUE\n2,NA,FALSE\n4,9,True\nend_table\n\
        @derived\nusual  mean(d.t)\nleast  min(d.t)\nopen  d.open");
    results.has("usual", &[3.0]);
    results.has("least", &[0.0]);
    results.has("open", &[1.0, 0.0, 0.0, 1.0]);
}

#[test]
fn tows_outside_the_time_span_are_seen_by_no_formula() {
    let results = run("@model\ntime year 2:max(tows.year) - 1\n@axis tow tows.tow\n@axis length 1:2\n\
        @data tows\ntable\ntow,year,rate\n1,1,100\n2,2,2\n3,3,8\n4,4,100\nend_table\n\
        @data lengths\nfill 0\ntable\ntow,length,n\n1,1,50\n2,1,3\n3,2,4\n4,2,50\nend_table\n\
        @derived\nusual  exp(mean(log(tows.rate)))\nfish  sum(lengths.n, over = tow)\nyears  year");
    results.has("usual", &[4.0]);
    results.has("fish", &[3.0, 4.0]);
    results.has("years", &[2.0, 3.0]);
}

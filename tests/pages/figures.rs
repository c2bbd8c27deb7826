//! The numbers in the figures of a fit, against values worked out by hand.

use crate::common::{Folder, assert_close, assert_near};
use crate::{Z, assert_has};

const INDEX: &str = r#"
@model
time  year 2001:2005

@data counts
table
year index
2001 8
2002 12
2003 9
2004 11
2005 10
end_table

@define
level  estimate(5, 0.1, 100, scale = log)

@derived
biomass  level * (year - 2000)

@observation survey
observed    counts.index
expected    level
likelihood  normal(sd = 2)

@titles
biomass  "Biomass", "kt"
year     "Fishing year"
"#;

#[test]
fn an_index_has_its_bars_its_fit_and_its_residuals() {
    let folder = Folder::with_spec(INDEX);
    folder.does("fit model.sqm").report();
    let observed = [8.0, 12.0, 9.0, 11.0, 10.0];
    assert_eq!(folder.drawn("fit-survey", ["", "observed"], "y"), observed);
    assert_near("bars", &folder.drawn("fit-survey", ["", "observed"], "upper"), &observed.map(|x| x + 2.0 * Z), 1e-3);
    assert_close("fit", &folder.drawn("fit-survey", ["", "fitted"], "y"), &[10.0; 5], 1e-6);
    let residuals = folder.drawn("residuals-survey", ["Fishing year", "residual"], "y");
    assert_near("against time", &residuals, &[-1.0, 1.0, -0.5, 0.5, 0.0], 1e-6);
    // R's qnorm(c(0.1, 0.3, 0.5, 0.7, 0.9)).
    let normal = folder.drawn("residuals-survey", ["Normal quantile", "residual"], "x");
    assert_near("Q-Q", &normal, &[-1.281552, -0.5244005, 0.0, 0.5244005, 1.281552], 1e-6);
    let sorted = folder.drawn("residuals-survey", ["Normal quantile", "residual"], "y");
    assert_near("Q-Q", &sorted, &[-1.0, -0.5, 0.0, 0.5, 1.0], 1e-6);
}

#[test]
fn a_derived_series_has_its_band_and_its_titles() {
    let folder = Folder::with_spec(INDEX);
    folder.does("fit model.sqm").report();
    // The mean of five values has a standard error of 2 / sqrt(5).
    let lower = [1.0, 2.0, 3.0, 4.0, 5.0].map(|k| k * (10.0 - Z * 2.0 / 5f64.sqrt()));
    assert_close("band", &folder.drawn("derived-biomass", ["", "estimate"], "lower"), &lower, 1e-6);
    assert_has(&folder.read("results/figures/derived-biomass.svg"), &["Biomass (kt)", "Fishing year", "2001", "2005"]);
    // The interval of `level` is 10 exp(+-1.96 * 0.08944), since it is searched on the log scale.
    assert_has(&folder.page(), &["Converged.", "Biomass (kt), 2005", "41.23 to 58.77", "8.392 to 11.92"]);
}

#[test]
fn what_needs_attention_is_at_the_top() {
    let folder = Folder::with_spec(INDEX);
    folder.does("fit model.sqm --set survey.sd=0.2 --set level.upper=9").report();
    let page = folder.page();
    let top = &page[..page.find("<nav").unwrap()];
    assert_has(top, &["upper bound", "<code>survey</code> have a standard deviation of 7.91"]);

    folder.does("fit model.sqm --set survey.sd=2000").report();
    assert_has(&folder.page(), &["<code>level</code> fills all the room between its bounds"]);

    folder
        .does("fit model.sqm")
        .write("results/fit.ron", folder.read("results/fit.ron").replace("converged: true", "converged: false"));
    folder.report();
    assert_has(&folder.page(), &["verdict bad\">Not converged"]);
}

const AGES: &str = r#"
@model
time  year 1:2

@axis age  1:3

@data aged
table
year age count
1 1 10
1 2 20
1 3 10
2 1 50
2 2 25
2 3 25
end_table

@axis kind  "young", "old"

@define
joint  values([3, 1, 0, 1, 1, 2], by = (kind, age))

@observation ages
observed    aged.count
expected    sum(joint, over = kind)
parts       joint
likelihood  multinomial(over = age)
"#;

#[test]
fn compositions_have_proportions_means_and_bubbles() {
    let folder = Folder::with_spec(AGES);
    folder.does("run model.sqm --out results").report();
    assert_close("observed", &folder.drawn("fit-ages", ["year 1", "observed"], "y"), &[0.25, 0.5, 0.25], 1e-12);
    assert_close("fitted", &folder.drawn("fit-ages", ["year 1", "fitted"], "y"), &[0.5, 0.25, 0.25], 1e-12);
    assert_close("pooled", &folder.drawn("pooled-ages", ["", "observed"], "y"), &[0.375, 0.375, 0.25], 1e-12);
    // Fitted ages have mean 1.75 and variance 0.6875; the samples are of 40 and 100.
    assert_close("mean", &folder.drawn("mean-ages", ["", "fitted"], "y"), &[1.75; 2], 1e-12);
    let upper = [2.0 + Z * (0.6875f64 / 40.0).sqrt(), 1.75 + Z * (0.6875f64 / 100.0).sqrt()];
    assert_close("bars", &folder.drawn("mean-ages", ["", "observed"], "upper"), &upper, 1e-12);
    let sizes = folder.drawn("bubbles-ages", ["", "residual"], "size");
    assert_near("bubbles", &sizes, &[-10f64.sqrt(), (40.0f64 / 3.0).sqrt(), 0.0, 0.0, 0.0, 0.0], 1e-9);
    assert_has(&folder.page(), &["Evaluated, not fitted"]);
}

#[test]
fn the_parts_of_an_expected_value_are_drawn_under_it() {
    let folder = Folder::with_spec(AGES);
    folder.does("run model.sqm --out results").report();
    assert_close("old", &folder.drawn("fit-ages", ["year 2", "kind old"], "y"), &[0.125, 0.125, 0.25], 1e-12);
    assert_near("young", &folder.drawn("fit-ages", ["year 2", "kind young"], "y"), &[0.375, 0.125, 0.0], 1e-12);

    let ran = folder.sqm(&["run", "model.sqm", "--set", "ages.parts=age"]);
    assert_eq!(ran.status, 1);
    assert_has(&ran.err, &["`parts` needs just one axis more"]);
}

#[test]
fn a_mixture_has_its_classes_weighted_by_their_posterior() {
    let folder = Folder::with_spec(
        "@axis class 1:2\n@axis length 10:11\n@data fish\ntable\nlength n\n10 1\n11 3\nend_table\n\
         @observation caught\nobserved fish.n\nexpected values([1, 2, 2, 4], by = (class, length))\nlikelihood poisson()\n\
         mixture class\nmembership values([0.25, 0.75], by = class)\ntogether length\n",
    );
    folder.does("run model.sqm --out results").report();
    let joint = [0.25 * (-3f64).exp() * 8.0, 0.75 * (-6f64).exp() * 128.0];
    let first = joint[0] / (joint[0] + joint[1]);
    // Shares are saved in thousandths, and the fitted values are under 3.
    assert_near("class 1", &folder.drawn("fit-caught", ["", "class 1"], "y"), &[first, 2.0 * first], 0.0015);
    assert_close("posterior", &folder.drawn("membership-caught", ["class 1", "probability"], "y"), &[first], 1e-9);
}

#[test]
fn each_prior_is_drawn_with_its_own_density() {
    type Density = fn(f64) -> f64;
    let cases: [(&str, &str, Density); 7] = [
        ("a", "normal(0.4, 0.2)", |x| (-12.5 * (x - 0.4).powi(2)).exp()),
        ("b", "lognormal(median = 0.4, sigma = 0.5)", |x| (-2.0 * (x / 0.4).ln().powi(2)).exp() / x),
        ("c", "gamma(0.4, cv = 0.5)", |x| x.powi(3) * (-10.0 * x).exp()),
        ("d", "student_t(0.4, 0.1, 3)", |x| (1.0 + 100.0 * (x - 0.4).powi(2) / 3.0).powi(-2)),
        ("e", "beta(0.4, sd = 0.2)", |x| x * (1.0 - x).powi(2)),
        ("f", "log_uniform()", |x| 1.0 / x),
        // On a log axis, the density is that of log x.
        ("g", "gamma(0.4, cv = 0.5), scale = log", |x| x.powi(4) * (-10.0 * x).exp()),
    ];
    let lines: String =
        cases.iter().map(|case| format!("{} estimate(0.5, 0.05, 0.95, prior = {})\n", case.0, case.1)).collect();
    let folder = Folder::with_spec(&format!("@derived\n{lines}"));
    folder.does("run model.sqm --out results").report();
    for (name, prior, density) in cases {
        let heights: Vec<f64> = folder.drawn("parameters", [name, "prior"], "x").into_iter().map(density).collect();
        let top = heights.iter().copied().fold(0.0, f64::max);
        let scaled: Vec<f64> = heights.iter().map(|height| height / top).collect();
        assert_close(prior, &folder.drawn("parameters", [name, "prior"], "y"), &scaled, 1e-9);
        assert_eq!(folder.drawn("parameters", [name, "bound"], "x"), [0.05, 0.95]);
    }
}

#[test]
fn a_prior_follows_its_elements_when_an_edit_replaces_one() {
    let folder = Folder::with_spec("@axis k 1:7\n@derived\nx estimate(1, by = k, prior = normal(10 * k, 1))\n");
    folder.does("run model.sqm --set x[k=2]=0 --out results").report();
    let upper = [1.0, 3.0, 4.0, 5.0, 6.0, 7.0].map(|k| 10.0 * k + Z);
    assert_close("prior", &folder.drawn("parameter-x", ["", "bulk of the prior"], "upper"), &upper, 1e-12);
}

#[test]
fn a_defined_growth_curve_is_drawn_unless_its_parameters_go_unfitted() {
    let folder = Folder::with_spec(
        "@axis age 1:2\n@define\nsize von_bertalanffy(age, linf = 80, k = log(2))\n\
         idle von_bertalanffy(age, linf = estimate(50), k = 1)\n@derived\nx 1\n",
    );
    assert_eq!(folder.does("run model.sqm --out results").report(), ["curve-size"]);
    assert_close("size", &folder.drawn("curve-size", ["", "estimate"], "y"), &[40.0, 60.0], 1e-12);
}

/// So many observations of one table, whose every residual is 1.
fn large(tows: usize, observations: usize) -> Folder {
    let blocks = (0..observations)
        .map(|k| format!("@observation o{k}\nobserved fish.n\nexpected 4\nlikelihood normal(sd = 1)\n"));
    let folder = Folder::with_spec(&format!(
        "@data fish fish.csv\n@axis tow 1:{tows}\n@axis length 1:36\n{}",
        blocks.collect::<String>()
    ));
    let rows = (0..tows * 36).map(|row| format!("{},{},5\n", row / 36 + 1, row % 36 + 1));
    folder.write("fish.csv", format!("tow,length,n\n{}", rows.collect::<String>()));
    folder.does("run model.sqm --out results").report();
    folder
}

#[test]
fn a_large_table_is_summarised() {
    let folder = large(420, 1);
    assert_has(
        &folder.page(),
        &["24 of the 420 are shown", "Each bubble pools 4 values of tow", "its median and its middle 90%"],
    );
    assert_eq!(folder.drawn("bubbles-o0", ["", "residual"], "size"), [2.0; 105 * 36]);
    assert!(folder.page().len() < 1_000_000);
}

#[test]
fn a_page_of_very_many_figures_stays_under_ten_megabytes() {
    let folder = large(105, 20);
    assert!((7_000_000..10_000_000).contains(&folder.page().len()), "{} bytes", folder.page().len());
    assert_has(&folder.page(), &["To keep this page under 10 MB"]);
    assert!((0..20).all(|k| folder.path(&format!("results/figures/bubbles-o{k}.svg")).exists()));
}

#[test]
fn extreme_and_missing_values_are_drawn_or_left_out() {
    let folder = Folder::with_spec(
        "@axis k 1:6\n@derived\nzero 0 * k\nhuge 1e308 * (k - 3) / 3\ntiny 1e-310 * k\nnear 1e15 + k / 8\n\
         broken log(k - 3)\nnothing log(-k)\nflat -5 + 0 * k\n",
    );
    let figures = folder.does("run model.sqm --out results").report();
    assert_eq!(figures.len(), 6, "{figures:?}");
    assert!(!figures.contains(&"derived-nothing".to_owned()));
    for name in figures {
        let svg = folder.read(&format!("results/figures/{name}.svg"));
        assert!(!svg.contains("NaN") && !svg.contains("214748364"), "{name}");
    }
}

//! For linear normal models the Laplace approximation is exact, so the marginal normal density is the reference.

use std::f64::consts::TAU;

use faer::linalg::solvers::Solve;
use faer::{Mat, Side};

use crate::common::{assert_close, numbers};
use crate::{fit, run};

const Y: [f64; 5] = [0.3, 1.1, 0.4, 2.0, 1.6];

type Covariance<'a> = &'a dyn Fn(usize, usize) -> f64;

fn spec(effects: &str) -> String {
    format!(
        "@axis i 1:5\n@derived\nu  {effects}\n@observation o\nobserved values({Y:?}, by = i)\nexpected u\nlikelihood normal(0.5)\n"
    )
}

/// Minus the log density of Y, whose mean is 0.
fn marginal(covariance: impl Fn(usize, usize) -> f64) -> f64 {
    let v = Mat::from_fn(5, 5, |i, j| covariance(i, j) + if i == j { 0.25 } else { 0.0 });
    let (factor, y) = (v.llt(Side::Lower).unwrap(), Mat::from_fn(5, 1, |i, _| Y[i]));
    let solved = factor.solve(&y);
    (0..5).map(|i| 0.5 * TAU.ln() + factor.L()[(i, i)].ln() + 0.5 * Y[i] * solved[(i, 0)]).sum()
}

#[test]
fn each_kind_of_random_effect_gives_its_marginal_density() {
    let apart = |i: usize, j: usize| i.abs_diff(j) as i32;
    let cases: [(&str, Covariance); 4] = [
        ("normal(0, 2)", &|i, j| if i == j { 4.0 } else { 0.0 }),
        ("ar1(0, 2, 0.7)", &|i, j| 4.0 * 0.7f64.powi(apart(i, j))),
        ("multivariate_normal(0, i, 0.3)", &|i, j| ((i + 1) * (j + 1)) as f64 * if i == j { 1.0 } else { 0.3 }),
        ("multivariate_normal(0, 1, 0.5^abs(i - i'))", &|i, j| 0.5f64.powi(apart(i, j))),
    ];
    for (prior, covariance) in cases {
        run(&spec(&format!("random(0, by = i, prior = {prior})"))).has_objective(marginal(covariance));
    }
    // A state that cites its own lag, from a known 0.
    run(&spec("random(0, by = i, prior = normal(u[i = i - 1, else = 0], 2))"))
        .has_objective(marginal(|i, j| 4.0 * (i.min(j) + 1) as f64));
}

#[test]
fn a_random_walk_is_the_limit_of_a_vague_first_state() {
    let vague: f64 = 1e8;
    let expected = marginal(|i, j| vague + 4.0 * i.min(j) as f64) - 0.5 * (TAU * vague).ln();
    let found = run(&spec("random(0, by = i, prior = random_walk(2))"));
    assert_close("objective", &numbers(&found.0["objective"]), &[expected], 1e-7);
}

#[test]
fn errors_of_random_effects_carry_those_of_the_fixed_ones() {
    // With shrinkage b = 0.25 / 1.25, u = b mean + (1 - b) y, and its variance is (1 - b) 0.25 + b^2 1.25 / 5.
    let results = fit(&spec("random(0, by = i, prior = normal(estimate(0), 1))"));
    let mean = Y.iter().sum::<f64>() / 5.0;
    assert_close("u", &results.get("u"), &Y.map(|y| 0.2 * mean + 0.8 * y), 1e-8);
    assert_close("its error", &numbers(&results.0["derived"]["u"]["std_error"]), &[0.21f64.sqrt(); 5], 1e-6);
}

#[test]
fn a_stiff_spline_is_a_line_and_a_loose_one_follows_a_parabola() {
    let stiff = run(&spec("spline(i, 1, 5, sd = 1e-7, slope = 2, centre = 2)"));
    crate::common::assert_near("line", &stiff.get("u"), &[-0.5, 0.0, 0.5, 1.0, 1.5], 1e-9);
    let loose = fit("@axis i 0:20\n@derived\nu  spline(i, 0, 20, sd = 1000, slope = estimate(0))\n\
        @observation o\nobserved i^2\nexpected u\nlikelihood normal(0.01)");
    crate::common::assert_near(
        "parabola",
        &loose.get("u"),
        &(0..=20).map(|i| f64::from(i * i)).collect::<Vec<_>>(),
        1e-5,
    );
}

#[test]
fn an_ar1_whose_sd_varies_keeps_its_correlations() {
    run(&spec("random(0, by = i, prior = ar1(0, i, 0.7, over = i))"))
        .has_objective(marginal(|i, j| ((i + 1) * (j + 1)) as f64 * 0.7f64.powi(i.abs_diff(j) as i32)));
}

#[test]
fn effects_in_blocks_or_on_some_cells_are_shared_or_absent() {
    run(&spec("random(0, by = i, breaks = [3], prior = normal(0, 2))"))
        .has_objective(marginal(|i, j| if (i < 2) == (j < 2) { 4.0 } else { 0.0 }));
    run(&spec("random(0, by = i[2:3], elsewhere = 0, prior = normal(0, 2))"))
        .has_objective(marginal(|i, j| if i == j && (1..3).contains(&i) { 4.0 } else { 0.0 }));
}

#[test]
fn the_lower_of_two_modes_is_found() {
    // The observation, 6, is the effect or the effect plus 5.5. From its start the effect settles near 6, but 0.5 is likelier.
    let results = fit(
        "@axis i 1:3\n@axis class 1:2\n@derived\nu  random(6, by = i, prior = normal(estimate(0, -0.1, 0.1), 2))\n\
        @observation o\nobserved 6 + 0 * i\nexpected u + 5.5 * (class - 1)\nlikelihood normal(0.2)\nmixture class\nmembership 0.5",
    );
    // The prior's mean ends on its bound of 0.1, and has 1/101 of the precision.
    assert_close("u", &results.get("u"), &[(100.0 * 0.5 + 0.1) / 101.0; 3], 1e-6);
}

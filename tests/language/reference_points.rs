//! Reference points against a stock that is run to equilibrium here, and searched by brute force.

use crate::common::{assert_close, numbers};
use crate::{fit, run};

const SPEC: &str = "
@model
time   year 1:3
cycle  recruits, trawl, older
@partition
age      1:8+
weight   von_bertalanffy(age, 1, 0.3)^3
initial  equilibrium()
@process recruits
type       recruitment
curve      beverton_holt
steepness  0.7
r0         1000
spawners   ssb
@process trawl
type         catch
method       baranov
f            0.1
selectivity  logistic(age, 3, 1)
natural      M
@process older
type  ageing
@define
M        estimate(0.25, prior = normal(0.25, 0.02))
landed   sum(weight * trawl.catch, over = age)
spr(f)   per_recruit(ssb, trawl = f) / per_recruit(ssb)
@derived
ssb        sum((age >= 3) * weight * trawl.before, over = age)
b0         recruits.b0
depletion  ssb[year = 2] / b0
ypr        per_recruit(landed, trawl = 0.2)
f40        root(spr(x) - 0.4, x = 0:2)
fmsy       argmax(equilibrium(landed, trawl = x), x = 0:1)
msy        equilibrium(landed, trawl = fmsy)
bmsy       equilibrium(ssb, trawl = fmsy)
";

/// Spawning biomass and yield, after `years` from the unfished state. Without `b0`, one fish recruits each year.
fn simulate(m: f64, f: f64, b0: Option<f64>, years: usize) -> [f64; 2] {
    let weight = |a: usize| (1.0 - (-0.3 * (a + 1) as f64).exp()).powi(3);
    let r0 = if b0.is_some() { 1000.0 } else { 1.0 };
    let mut n: Vec<f64> =
        (0..8).map(|a| r0 * (-m * a as f64).exp() / if a == 7 { 1.0 - (-m).exp() } else { 1.0 }).collect();
    let mut last = [0.0; 2];
    for _ in 0..years {
        let fishing = |a: usize| f / (1.0 + 19f64.powf(2.0 - a as f64));
        let left: Vec<f64> = (0..8).map(|a| n[a] * (-m - fishing(a)).exp()).collect();
        last[0] = (2..8).map(|a| weight(a) * n[a]).sum();
        last[1] = (0..8).map(|a| weight(a) * (n[a] - left[a]) * fishing(a) / (m + fishing(a))).sum();
        let born = b0.map_or(1.0, |b0| r0 * 2.8 * last[0] / (0.3 * b0 + 2.5 * last[0]));
        n = [&[born], &left[..6], &[left[6] + left[7]]].concat();
    }
    last
}

/// Where a function with one peak is greatest, on ever finer grids.
fn best(value: impl Fn(f64) -> f64) -> f64 {
    (1..8).fold(0.5, |centre, digit| {
        let grid = (-5..=5).map(|k| centre + f64::from(k) * 0.1f64.powi(digit));
        grid.map(|x| (value(x), x)).max_by(|a, b| a.0.total_cmp(&b.0)).unwrap().1
    })
}

const NAMES: [&str; 7] = ["b0", "depletion", "ypr", "f40", "fmsy", "msy", "bmsy"];

fn brute_force(m: f64) -> [f64; 7] {
    let per_recruit = |f| simulate(m, f, None, 300);
    let b0 = 1000.0 * per_recruit(0.0)[0];
    let sustained = |f| simulate(m, f, Some(b0), 1500);
    let (f40, fmsy) = (best(|f| -(1000.0 * per_recruit(f)[0] / b0 - 0.4).abs()), best(|f| sustained(f)[1]));
    [b0, simulate(m, 0.1, Some(b0), 2)[0] / b0, per_recruit(0.2)[1], f40, fmsy, sustained(fmsy)[1], sustained(fmsy)[0]]
}

#[test]
fn they_match_a_brute_force_search() {
    let results = run(SPEC);
    assert_close("points", &NAMES.map(|name| results.get(name)[0]), &brute_force(0.25), 1e-6);
}

#[test]
fn their_standard_errors_match_differences_of_the_search() {
    let (results, low, high) = (fit(SPEC), brute_force(0.249), brute_force(0.251));
    for (k, name) in NAMES.into_iter().enumerate() {
        let expected = (high[k] - low[k]).abs() / 0.002 * 0.02;
        assert_close(name, &numbers(&results.0["derived"][name]["std_error"]), &[expected], 1e-3);
    }
}

#[test]
fn surplus_production_has_its_closed_forms() {
    let points =
        |surplus: &str| run(&format!("@define\ng(B) {surplus}\n@derived\nbmsy argmax(g(x), x = 1:200)\nmsy g(bmsy)"));
    let (schaefer, fox) = (points("0.3 * B * (1 - B / 200)"), points("-0.3 * B * log(B / 200)"));
    schaefer.has("bmsy", &[100.0]);
    schaefer.has("msy", &[15.0]);
    fox.has("bmsy", &[200.0 / 1f64.exp()]);
    fox.has("msy", &[60.0 / 1f64.exp()]);
}

use std::f64::consts::{PI, TAU};

use libm::lgamma;

use crate::common::{assert_close, assert_near, number};
use crate::{fit, run};

fn normal(x: f64, mean: f64, sd: f64) -> f64 {
    -((-(x - mean).powi(2) / (2.0 * sd * sd)).exp() / (sd * TAU.sqrt())).ln()
}

fn observed(rows: &[f64], expected: &str, likelihood: &str) -> String {
    let table: String = rows.iter().enumerate().map(|(i, x)| format!("{},{x}\n", i + 1)).collect();
    format!(
        "@axis i 1:{}\n@data d\ntable\ni,x\n{table}end_table\n@observation o\nobserved d.x\nexpected {expected}\nlikelihood {likelihood}\n",
        rows.len()
    )
}

/// By the trapezium rule in t, which is exact to rounding for these smooth, fast-decaying integrands.
#[test]
fn densities_integrate_to_one_with_the_stated_mean_and_variance() {
    let (real, positive, unit) =
        ("x sinh\ndx (exp(t) + exp(-t)) / 2", "x exp(t)\ndx x", "x inverse_logit(t)\ndx x * (1 - x)");
    let cases = [
        ("normal(1, 2)", real, 0.0, 1.0, 4.0),
        ("normal(2, cv = 0.3, process_error = 0.4)", real, 0.0, 2.0, 1.0),
        ("student_t(1, 2, 5)", real, 0.0, 1.0, 4.0 * 5.0 / 3.0),
        ("lognormal(mean = 2, cv = 0.5)", positive, 0.0, 2.0, 1.0),
        ("lognormal(median = 1, sigma = 1)", positive, 0.0, 0.5f64.exp(), 2f64.exp() - 1f64.exp()),
        ("gamma(2, cv = 0.5)", positive, 0.0, 2.0, 1.0),
        ("gamma(3, sd = 2)", positive, 0.0, 3.0, 4.0),
        ("beta(0.3, sd = 0.1)", unit, 0.0, 0.3, 0.01),
        ("tweedie(2, 0.8, 1.4)", "x exp(t / 3 - 2)\ndx x / 3", 1.0, 2.0, 0.8 * 2f64.powf(1.4)),
    ];
    for (law, change, zeros, mean, variance) in cases {
        let (change, reach) =
            (change.replace("sinh", "(exp(t) - exp(-t)) / 2"), if zeros > 0.0 { "-40:24" } else { "-24:24" });
        let at_zero = if zeros > 0.0 { format!("density({law}, 0)") } else { "0".to_owned() };
        let results = run(&format!(
            "@axis t {reach} by 0.04\n@define\n{change}\np  0.04 * dx * density({law}, x)\n\
             @derived\ntotal  sum(p) + {at_zero}\nfirst  sum(p * x)\nsecond  sum(p * x^2) - first^2"
        ));
        let found = ["total", "first", "second"].map(|name| results.get(name)[0]);
        assert_close(law, &found, &[1.0, mean, variance], 1e-9);
    }
}

#[test]
fn probabilities_of_counts_sum_to_one() {
    for (law, variance) in [("poisson(3.5)", 3.5), ("negative_binomial(3.5, 0.4)", 3.5 + 0.4 * 3.5 * 3.5)] {
        let results = run(&format!(
            "@axis n 0:200\n@define\np density({law}, n)\n@derived\ntotal sum(p)\nfirst sum(p * n)\nsecond sum(p * n^2) - first^2"
        ));
        results.has("total", &[1.0]);
        results.has("first", &[3.5]);
        results.has("second", &[variance]);
    }
}

/// Every way to put 4 fish in 3 bins is its own observation.
#[test]
fn probabilities_of_compositions_sum_to_one() {
    let ways: Vec<[u32; 3]> = (0..=4).flat_map(|a| (0..=4 - a).map(move |b| [a, b, 4 - a - b])).collect();
    for (law, inflation) in [("multinomial(over = i)", 1.0), ("dirichlet_multinomial(theta = 0.5, over = i)", 2.0)] {
        let block =
            |(k, way)| format!("@observation o{k}\nobserved values({way:?}, by = i)\nexpected i\nlikelihood {law}\n");
        let results = run(&("@axis i 1:3\n".to_owned() + &ways.iter().enumerate().map(block).collect::<String>()));
        let p = |k: usize| (-number(&results.0["components"][format!("o{k}")])).exp();
        let moment = |power| ways.iter().enumerate().map(|(k, way)| p(k) * f64::from(way[2]).powi(power)).sum::<f64>();
        assert_close(law, &[moment(0), moment(1), moment(2) - 4.0], &[1.0, 2.0, inflation], 1e-12);
    }
}

#[test]
fn likelihoods_have_their_textbook_values() {
    let (x, p) = ([0.2, 0.3, 0.5], [1.0 / 6.0, 2.0 / 6.0, 0.5]);
    let sum = |term: &dyn Fn(f64, f64) -> f64| x.iter().zip(p).map(|(&x, p)| term(x, p)).sum::<f64>();
    let robust = |x: f64, p: f64, v: f64| {
        let v = v * (1.0 - v) + 0.1 / 3.0;
        0.5 * v.ln() - ((-20.0 * (x - p).powi(2) / (2.0 * v)).exp() + 0.01).ln()
    };
    let multinomial = |n: f64| sum(&|x, p| lgamma(n * x + 1.0) - n * x * p.ln()) - lgamma(n + 1.0);
    let cases: [(&str, f64); 12] = [
        ("normal(0.1)", sum(&|x, p| normal(x, p, 0.1))),
        ("normal(sd = 0.3, process_error = 0.4, q = 2)", sum(&|x, p| normal(x, 2.0 * p, 0.5))),
        ("lognormal(median, sigma = 0.3)", sum(&|x, p| normal(x.ln(), p.ln(), 0.3) + x.ln())),
        ("lognormal(mean, sigma = 0.3)", sum(&|x, p| normal(x.ln(), p.ln() - 0.045, 0.3) + x.ln())),
        ("gamma(cv = 1)", sum(&|x, p| p.ln() + x / p)),
        ("student_t(0.1, 1)", sum(&|x, p| (PI * 0.1 * (1.0 + ((x - p) / 0.1).powi(2))).ln())),
        ("sqrt_normal(0.2)", sum(&|x, p| normal(x.sqrt(), p.sqrt(), 0.2))),
        ("least_squares()\nweight 3", sum(&|x, p| 3.0 * (x - p).powi(2))),
        ("multinomial(over = i, n = 10)", multinomial(10.0)),
        ("multinomial(over = i, n = 30, process_error = 60)", multinomial(20.0)),
        ("robust_multinomial(over = i, n = 20, variance = expected)", sum(&|x, p| robust(x, p, p))),
        ("robust_multinomial(over = i, n = 20, variance = observed)", sum(&|x, p| robust(x, p, x))),
    ];
    for (likelihood, expected) in cases {
        println!("{likelihood}");
        run(&observed(&x, "i / 6", likelihood)).has_objective(expected);
    }
}

#[test]
fn tails_are_dropped_or_pooled() {
    let rows = "@axis a 1:5\n@data d\ntable\na,x\n2,1\n3,1\nend_table\n@observation o\nobserved d.x\nexpected a\n";
    for (tails, p) in [("below = drop, above = pool", 2.0 / 14.0), ("below = pool, above = drop", 0.5_f64)] {
        run(&format!("{rows}likelihood multinomial(over = a, {tails})")).has_objective(-(2.0 * p * (1.0 - p)).ln());
    }
}

#[test]
fn a_solved_value_is_the_one_that_estimation_finds() {
    for (likelihood, name) in [
        ("normal(sd = i, q = ?)", "q"),
        ("normal(sd = ?)", "sd"),
        ("lognormal(mean, cv = i / 10, q = ?)", "q"),
        ("lognormal(median, sigma = ?, q = solved)", "sigma"),
        ("gamma(cv = i / 10, q = ?)", "q"),
        ("poisson(q = ?)", "q"),
        ("least_squares(q = ?)", "q"),
        ("sqrt_normal(sd = ?)", "sd"),
    ] {
        let [solved, estimated] = ["solved", "estimate(1, scale = log)"].map(|how| {
            let results =
                fit(&(observed(&[3.0, 5.0, 4.0, 9.0], "i", &likelihood.replace('?', how)) + "weight 1 + i")).0;
            [
                number(&results["objective"]),
                number(&results["parameters"][format!("o.{name}")]),
                number(&results["n_parameters"]),
            ]
        });
        assert_close(likelihood, &solved, &estimated, 1e-7);
    }
}

#[test]
fn priors_have_their_textbook_values() {
    let prior =
        |prior: &str| run(&format!("@axis i 1:2\n@derived\nx  estimate([1, 2], 0.5, 8, by = i, prior = {prior})"));
    let pair = |sd: f64, rho: f64| {
        let (a, b) = (0.5 / sd, 1.5 / sd);
        (TAU * sd * sd * (1.0 - rho * rho).sqrt()).ln()
            + (a * a - 2.0 * rho * a * b + b * b) / (2.0 * (1.0 - rho * rho))
    };
    prior("log_uniform()").has_objective((16f64.ln() * 2.0 * 16f64.ln()).ln());
    prior("random_walk(0.4)").has_objective(normal(2.0, 1.0, 0.4));
    prior("ar1(0.5, 2, 0.6)").has_objective(pair(2.0, 0.6));
    prior("multivariate_normal(0.5, 2, -0.3)").has_objective(pair(2.0, -0.3));
}

#[test]
fn a_mixture_of_three_classes_sums_over_them_by_row_or_by_group() {
    let x = [0.5, 2.5];
    let spec = observed(&x, "class", "normal(1)") + "mixture class\nmembership class / 6\n";
    let joint = |rows: &[f64]| {
        [1.0, 2.0, 3.0].map(|k| k / 6.0 * rows.iter().map(|&x| (-normal(x, k, 1.0)).exp()).product::<f64>())
    };
    let total = |rows: &[f64]| joint(rows).iter().sum::<f64>();
    run(&format!("{spec}@axis class 1:3")).has_objective(-(total(&x[..1]) * total(&x[1..])).ln());
    let together = run(&format!("{spec}together i\n@axis class 1:3\n@derived\nposterior o.posterior"));
    together.has_objective(-total(&x).ln());
    assert_near("posterior", &together.get("posterior"), &joint(&x).map(|own| own / total(&x)), 1e-12);
}

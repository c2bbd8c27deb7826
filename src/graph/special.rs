//! Special functions of one number.

use std::f64::consts::{FRAC_1_SQRT_2, TAU};

/// The Bernoulli numbers B2, B4, .., B16.
const BERNOULLI: [f64; 8] =
    [1.0 / 6.0, -1.0 / 30.0, 1.0 / 42.0, -1.0 / 30.0, 5.0 / 66.0, -691.0 / 2730.0, 7.0 / 6.0, -3617.0 / 510.0];

/// From here on, the asymptotic series with those terms is exact to rounding.
const ASYMPTOTIC: f64 = 12.0;

/// The `order`-th derivative of ln Γ. NaN below 0, where no density needs it.
pub fn ln_gamma_derivative(order: u8, mut x: f64) -> f64 {
    if x.is_nan() || x < 0.0 {
        return f64::NAN;
    } else if order == 0 {
        return libm::lgamma(x);
    }
    // With m = order - 1: psi_m(x) = (-1)^order m! sum over k of (x + k)^-order.
    let m = i32::from(order) - 1;
    let factorial: f64 = (1..=m).map(f64::from).product();
    let mut total = 0.0;
    while x < ASYMPTOTIC {
        total += x.recip().powi(m + 1);
        x += 1.0;
    }
    let r = x.recip();
    total += if m == 0 { -x.ln() } else { r.powi(m) / f64::from(m) } + 0.5 * r.powi(m + 1);
    let mut term = f64::from(m + 1) / 2.0 * r.powi(m + 2);
    for (k, bernoulli) in (1..).zip(BERNOULLI) {
        total += bernoulli * term;
        term *= r * r * f64::from((2 * k + m) * (2 * k + m + 1)) / f64::from((2 * k + 1) * (2 * k + 2));
    }
    if order.is_multiple_of(2) { factorial * total } else { -factorial * total }
}

pub fn normal_cdf(x: f64) -> f64 {
    0.5 * libm::erfc(-x * FRAC_1_SQRT_2)
}

/// The inverse of `normal_cdf`, by Newton's method on its logarithm, which is concave.
pub fn normal_quantile(p: f64) -> f64 {
    if p > 0.5 {
        return -normal_quantile(1.0 - p);
    } else if p <= 0.0 {
        return f64::NEG_INFINITY;
    }
    let mut x = -(-2.0 * (2.0 * p).ln()).sqrt();
    for _ in 0..6 {
        let cdf = normal_cdf(x);
        x -= (cdf / p).ln() * cdf * TAU.sqrt() * (0.5 * x * x).exp();
    }
    x
}

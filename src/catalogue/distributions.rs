//! The distributions. Each serves as a likelihood, whose mean is the observation's `expected`, and as a prior.

use super::densities::{self, Density, Sample};

#[derive(Clone, Copy, Debug, PartialEq)]
pub enum Support {
    Real,
    Positive,
    NotNegative,
    /// Strictly between 0 and 1.
    Unit,
}

#[derive(Clone, Copy, Debug, PartialEq)]
pub enum Role {
    Any,
    /// A likelihood that needs `over`.
    Composition,
    /// A prior that ties cells together along `over`.
    Series,
    Prior,
}

#[derive(Debug)]
pub struct Distribution {
    pub name: &'static str,
    /// Without the mean, and without the options in `COMPOSITION`.
    pub signature: &'static str,
    pub role: Role,
    pub support: Support,
    /// It integrates or sums to 1, so AIC can compare it with another.
    pub normalised: bool,
    pub help: &'static str,
    /// Minus the log density of x, whose mean is m.
    pub equation: &'static str,
    pub density: for<'g> fn(&Sample<'g>) -> Result<Density<'g>, String>,
}

/// Options of every likelihood.
pub const COMPOSITION: &str = "over?, rescale?, below?, above?";

pub const COMPOSITION_HELP: &str = "`over = age` makes any likelihood one of proportions: `expected` is divided by its sum \
along that axis, or over several together, as in `over = (sex, age)`. `rescale = true` does the same to the observed values. Where the rows stop short of the last such axis of numbers, `below` \
and `above` say whether to `drop` or `pool` what is expected beyond them. `q` multiplies `expected`. `q`, `sd` and \
`sigma` may be `solved` in closed form where noted, or `solved(by = axis)`.";

pub fn distribution(name: &str) -> Option<&'static Distribution> {
    DISTRIBUTIONS.iter().find(|distribution| distribution.name == name)
}

use Role::{Any, Composition, Prior, Series};
use Support::{NotNegative, Positive, Real, Unit};

#[rustfmt::skip]
pub static DISTRIBUTIONS: &[Distribution] = &[
    Distribution { name: "normal", signature: "sd?, cv?, process_error?, q?", role: Any, support: Real, normalised: true,
        help: "Give `sd` or `cv`. `process_error` is of the same kind, and the two are added in squares. `q` and `sd` can be solved.",
        equation: "ln(2 pi) / 2 + ln sd + ((x - m) / sd)^2 / 2", density: densities::normal },
    Distribution { name: "lognormal", signature: "sigma?, cv?, process_error?, q?", role: Any, support: Positive, normalised: true,
        help: "Say whether the expected value is the `mean` or the `median`: `lognormal(mean, cv = 0.3)`, or as a prior `lognormal(mean = 1, cv = 0.6)`. Give `sigma` or `cv`; `process_error` is of the same kind. `q` can be solved, and so can `sigma` about a median.",
        equation: "ln(2 pi) / 2 + ln sigma + ln x + (ln(x / median) / sigma)^2 / 2; sigma^2 = ln(1 + cv^2); median = mean exp(-sigma^2 / 2)",
        density: densities::lognormal },
    Distribution { name: "gamma", signature: "cv?, sd?, process_error?, q?", role: Any, support: Positive, normalised: true,
        help: "Give `cv` or `sd`. `q` can be solved.",
        equation: "lgamma(k) - k ln(k / m) - (k - 1) ln x + k x / m; k = 1 / cv^2", density: densities::gamma },
    Distribution { name: "student_t", signature: "scale, df, q?", role: Any, support: Real, normalised: true,
        help: "Heavy tails, with `df` degrees of freedom.",
        equation: "lgamma(df / 2) - lgamma((df + 1) / 2) + ln(df pi) / 2 + ln scale + (df + 1) ln(1 + ((x - m) / scale)^2 / df) / 2",
        density: densities::student_t },
    Distribution { name: "beta", signature: "sd", role: Any, support: Unit, normalised: true,
        help: "For a value between 0 and 1.",
        equation: "ln B(a, b) - (a - 1) ln x - (b - 1) ln(1 - x); a = m t; b = (1 - m) t; t = m (1 - m) / sd^2 - 1", density: densities::beta },
    Distribution { name: "log_uniform", signature: "", role: Prior, support: Positive, normalised: true,
        help: "Uniform on the log scale, between the estimate's bounds. It has no mean to give.",
        equation: "ln x + ln ln(upper / lower), without the second term if a bound is open", density: densities::log_uniform },
    Distribution { name: "poisson", signature: "q?", role: Any, support: NotNegative, normalised: true,
        help: "Counts. `q` can be solved.", equation: "m - x ln m + lgamma(x + 1)", density: densities::poisson },
    Distribution { name: "negative_binomial", signature: "dispersion, q?", role: Any, support: NotNegative, normalised: true,
        help: "Counts with variance m + dispersion m^2.",
        equation: "lgamma(r) + lgamma(x + 1) - lgamma(x + r) - r ln(r / (r + m)) - x ln(m / (r + m)); r = 1 / dispersion",
        density: densities::negative_binomial },
    Distribution { name: "tweedie", signature: "dispersion, power, q?", role: Any, support: NotNegative, normalised: true,
        help: "Amounts with exact zeros, and variance dispersion m^power, for a power between 1 and 2.",
        equation: "a Poisson number of gamma amounts, by Dunn and Smyth's (2005) series", density: densities::tweedie },
    Distribution { name: "multinomial", signature: "n?, process_error?, floor?", role: Composition, support: NotNegative, normalised: true,
        help: "Proportions with sample size `n`, or counts if there is no `n`. `process_error` is a second sample size: 1/n and its reciprocal are added. Below `floor`, an expected proportion p is replaced by floor / (2 - p / floor).",
        equation: "-lgamma(n + 1) + sum of [lgamma(n x + 1) - n x ln m]", density: densities::multinomial },
    Distribution { name: "dirichlet_multinomial", signature: "theta, n?", role: Composition, support: NotNegative, normalised: true,
        help: "An overdispersed multinomial, with effective sample size (1 + theta n) / (1 + theta).",
        equation: "-lgamma(n + 1) - lgamma(theta n) + lgamma(n + theta n) + sum of [lgamma(n x + 1) - lgamma(n x + theta n m) + lgamma(theta n m)]",
        density: densities::dirichlet_multinomial },
    Distribution { name: "robust_multinomial", signature: "n, variance, process_error?", role: Composition, support: NotNegative, normalised: false,
        help: "Fournier's form has `variance = expected`, and the Coleraine form `variance = observed`.",
        equation: "sum of [ln(v) / 2 - ln(exp(-n (x - m)^2 / (2 v)) + 0.01)]; v = p (1 - p) + 0.1 / bins, with p = m or x",
        density: densities::robust_multinomial },
    Distribution { name: "sqrt_normal", signature: "sd", role: Any, support: NotNegative, normalised: false,
        help: "Square roots are normal. It has no Jacobian, which a zero would not allow. `sd` can be solved.",
        equation: "ln(2 pi) / 2 + ln sd + ((sqrt x - sqrt m) / sd)^2 / 2", density: densities::sqrt_normal },
    Distribution { name: "least_squares", signature: "q?", role: Any, support: Real, normalised: false,
        help: "Weighted by the observation's `weight`. `q` can be solved.", equation: "(x - m)^2", density: densities::least_squares },
    Distribution { name: "random_walk", signature: "sd, over?", role: Series, support: Real, normalised: true,
        help: "Normal steps along `over` (default: the first axis of `by`), from a flat first value. It has no mean to give.",
        equation: "normal(x[t - 1], sd)", density: densities::random_walk },
    Distribution { name: "ar1", signature: "sd, rho, over?", role: Series, support: Real, normalised: true,
        help: "A stationary series with standard deviation `sd` and correlation `rho` between neighbours.",
        equation: "normal(m, sd) at first, then normal(m + rho (x[t - 1] - m[t - 1]) sd / sd[t - 1], sd sqrt(1 - rho^2))", density: densities::ar1 },
    Distribution { name: "multivariate_normal", signature: "sd, correlation, over?", role: Series, support: Real, normalised: true,
        help: "Correlated along `over`. `correlation` is one number, or varies over that axis and its second copy; its diagonal is taken as 1.",
        equation: "(k ln(2 pi) + ln det C + z' C^-1 z) / 2 + sum of ln sd; z = (x - m) / sd", density: densities::multivariate_normal },
];

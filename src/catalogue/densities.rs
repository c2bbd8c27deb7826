//! The equations of the distributions, on flat arrays with one element for each row.

use std::f64::consts::{PI, TAU};

use serde::{Deserialize, Serialize};

use super::linear;
use crate::graph::{Array, Map};

/// Rows in groups: the bins of each composition, or the rows that share a solved value.
#[derive(Clone)]
pub struct Groups {
    pub of_row: Map,
    pub count: usize,
}

impl Groups {
    pub fn sum<'g>(&self, rows: Array<'g>) -> Array<'g> {
        rows.spread(self.of_row.len()).scatter(self.count, self.of_row.clone())
    }

    /// A value for each group, as a value for each row.
    pub fn spread<'g>(&self, groups: Array<'g>) -> Array<'g> {
        groups.gather(self.of_row.clone())
    }

    /// Each row's group total.
    pub fn total<'g>(&self, rows: Array<'g>) -> Array<'g> {
        self.spread(self.sum(rows))
    }
}

pub struct Sample<'g> {
    pub x: Array<'g>,
    /// Already multiplied by `q`, unless that is solved.
    pub mean: Array<'g>,
    pub arguments: Vec<(&'static str, Array<'g>)>,
    /// Conventions that the spec names, such as `median` or `observed`.
    pub words: Vec<String>,
    pub solved: Vec<(&'static str, Groups)>,
    /// The compositions, or the series of a prior, whose rows are then consecutive.
    pub groups: Groups,
    pub weight: Array<'g>,
}

/// How to draw a new `x` for each row.
#[derive(Clone, Copy, Debug, PartialEq, Serialize, Deserialize)]
pub enum Law {
    /// Mean and sd.
    Normal,
    /// Median and sigma.
    Lognormal,
    /// Mean and shape.
    Gamma,
    /// Mean, scale and degrees of freedom.
    StudentT,
    /// The two shapes.
    Beta,
    /// Mean.
    Poisson,
    /// Mean and dispersion.
    NegativeBinomial,
    /// Mean, dispersion and power.
    Tweedie,
    /// Proportion, sample size, and what one fish adds to x.
    Multinomial,
    /// The same, and theta.
    DirichletMultinomial,
    /// Mean and sd of the square root.
    SqrtNormal,
    None,
}

pub struct Density<'g> {
    /// Their sum is minus the log density of each row. Those that are constant make up the data-only constant.
    pub terms: Vec<Array<'g>>,
    /// The prediction, on the scale of x.
    pub fitted: Array<'g>,
    /// With standard deviation 1 if the model is right.
    pub residual: Array<'g>,
    pub law: Law,
    pub law_parameters: Vec<Array<'g>>,
    /// One value for each of its groups.
    pub solved: Vec<(&'static str, Array<'g>)>,
}

type Built<'g> = Result<Density<'g>, String>;

impl<'g> Density<'g> {
    fn new(terms: Vec<Array<'g>>, fitted: Array<'g>, residual: Array<'g>, law: Law, parameters: &[Array<'g>]) -> Self {
        Density { terms, fitted, residual, law, law_parameters: parameters.to_vec(), solved: Vec::new() }
    }

    pub fn total(&self) -> Array<'g> {
        self.terms[1..].iter().fold(self.terms[0], |sum, &term| sum + term)
    }
}

impl<'g> Sample<'g> {
    fn get(&self, name: &str) -> Option<Array<'g>> {
        self.arguments.iter().find(|argument| argument.0 == name).map(|argument| argument.1)
    }

    fn need(&self, name: &str) -> Result<Array<'g>, String> {
        self.get(name).ok_or_else(|| format!("it needs a value for `{name}`"))
    }

    fn solving(&self, name: &str) -> Option<&Groups> {
        self.solved.iter().find(|solved| solved.0 == name).map(|solved| &solved.1)
    }

    fn says(&self, word: &str) -> bool {
        self.words.iter().any(|given| given == word)
    }

    /// Whichever of two ways to give the spread was used (true for the first), with any process error added.
    fn spread(&self, first: &str, second: &str) -> Result<(bool, Array<'g>), String> {
        let (is_first, given) = match (self.get(first), self.get(second)) {
            (Some(given), None) => (true, given),
            (None, Some(given)) if self.solving(first).is_none() => (false, given),
            _ => return Err(format!("it needs either `{first}` or `{second}`")),
        };
        Ok((is_first, self.get("process_error").map_or(given, |added| (given.square() + added.square()).sqrt())))
    }

    /// The weighted mean `sum(w top) / sum(w bottom)` in each group of a solved value, which is recorded.
    fn solve(
        &self,
        name: &'static str,
        top: Array<'g>,
        bottom: Array<'g>,
        found: &mut Vec<(&'static str, Array<'g>)>,
        report: fn(Array<'g>) -> Array<'g>,
    ) -> Option<Array<'g>> {
        let groups = self.solving(name)?;
        let ratio = groups.sum(self.weight * top) / groups.sum(self.weight * bottom);
        found.push((name, report(ratio)));
        Some(groups.spread(ratio))
    }

    fn one(&self) -> Array<'g> {
        self.x.number(1.0)
    }

    /// Normal terms for a difference, with its standard deviation solved under `name` if none is given.
    fn bell(
        &self,
        difference: Array<'g>,
        sd: Option<Array<'g>>,
        name: &'static str,
        found: &mut Vec<(&'static str, Array<'g>)>,
    ) -> Result<(Vec<Array<'g>>, Array<'g>), String> {
        let solved = || self.solve(name, difference.square(), self.one(), found, Array::sqrt).map(Array::sqrt);
        let sd = sd.or_else(solved).ok_or_else(|| format!("it needs `{name}`"))?;
        Ok((vec![self.x.number(0.5 * TAU.ln()), sd.ln(), 0.5 * (difference / sd).square()], sd))
    }

    /// True if the spread is to be solved, which leaves no room for another way of giving it.
    fn solves_spread(&self, name: &str) -> Result<bool, String> {
        match self.solving(name).is_some() {
            true if self.get("cv").or(self.get("process_error")).is_some() => {
                Err(format!("a solved `{name}` leaves no place for `cv` or `process_error`"))
            }
            solved => Ok(solved),
        }
    }

    /// Counts, the sample size, and what one fish adds to x.
    fn counts(&self) -> (Array<'g>, Array<'g>, Array<'g>) {
        let given = self.get("n").unwrap_or_else(|| self.groups.total(self.x));
        let n = self.get("process_error").map_or(given, |added| 1.0 / (1.0 / given + 1.0 / added));
        match (self.get("n"), self.get("process_error")) {
            (None, None) => (self.x, n, self.one()),
            (None, Some(_)) => (self.x.scale(n / given), n, given / n),
            _ => (self.x * n, n, 1.0 / n),
        }
    }

    /// The number of rows in each row's group.
    fn bins(&self) -> Array<'g> {
        self.groups.total(self.one())
    }
}

pub fn normal<'g>(s: &Sample<'g>) -> Built<'g> {
    let spread = if s.solves_spread("sd")? { None } else { Some(s.spread("sd", "cv")?) };
    if s.solving("q").is_some() && matches!(spread, Some((false, _))) {
        return Err("`q` can be solved with `sd`, but not with `cv`".into());
    }
    let (mut solved, precision) = (Vec::new(), spread.map_or(s.one(), |(_, sd)| 1.0 / sd.square()));
    let q = s.solve("q", precision * s.x * s.mean, precision * s.mean.square(), &mut solved, |q| q);
    let mean = q.map_or(s.mean, |q| q * s.mean);
    let sd = spread.map(|(is_sd, given)| if is_sd { given } else { given * mean });
    let (terms, sd) = s.bell(s.x - mean, sd, "sd", &mut solved)?;
    Ok(Density { solved, ..Density::new(terms, mean, (s.x - mean) / sd, Law::Normal, &[mean, sd]) })
}

pub fn lognormal<'g>(s: &Sample<'g>) -> Built<'g> {
    if s.says("mean") == s.says("median") {
        return Err("say whether the expected value is the `mean` or the `median`".into());
    }
    let sigma = match s.solves_spread("sigma")? {
        true if s.says("mean") => return Err("`sigma` can be solved about a `median`, but not a `mean`".into()),
        true => None,
        false => Some(
            s.spread("sigma", "cv").map(|(own, given)| if own { given } else { (1.0 + given.square()).ln().sqrt() })?,
        ),
    };
    let shift = sigma.filter(|_| s.says("mean")).map_or(s.x.number(0.0), |sigma| 0.5 * sigma.square());
    let (mut solved, precision) = (Vec::new(), sigma.map_or(s.one(), |sigma| 1.0 / sigma.square()));
    let gap = s.x.ln() - (s.mean.ln() - shift);
    let log_q = s.solve("q", precision * gap, precision, &mut solved, Array::exp).unwrap_or(s.x.number(0.0));
    let (mut terms, sigma) = s.bell(gap - log_q, sigma, "sigma", &mut solved)?;
    terms.insert(2, s.x.ln());
    let fitted = s.mean * log_q.exp();
    let law = [fitted * (-shift).exp(), sigma];
    Ok(Density { solved, ..Density::new(terms, fitted, (gap - log_q) / sigma, Law::Lognormal, &law) })
}

pub fn sqrt_normal<'g>(s: &Sample<'g>) -> Built<'g> {
    let (mut solved, difference) = (Vec::new(), s.x.sqrt() - s.mean.sqrt());
    let (terms, sd) = s.bell(difference, s.get("sd"), "sd", &mut solved)?;
    Ok(Density { solved, ..Density::new(terms, s.mean, difference / sd, Law::SqrtNormal, &[s.mean.sqrt(), sd]) })
}

/// Its residuals, and new data, take the spread that the weighted residuals have.
pub fn least_squares<'g>(s: &Sample<'g>) -> Built<'g> {
    let mut solved = Vec::new();
    let mean = s.solve("q", s.x * s.mean, s.mean.square(), &mut solved, |q| q).map_or(s.mean, |q| q * s.mean);
    let squares = (s.x - mean).square();
    let sd = ((s.weight * squares).total() / s.x.len() as f64 / s.weight).sqrt();
    Ok(Density { solved, ..Density::new(vec![squares], mean, (s.x - mean) / sd, Law::Normal, &[mean, sd]) })
}

pub fn gamma<'g>(s: &Sample<'g>) -> Built<'g> {
    let (is_cv, given) = s.spread("cv", "sd")?;
    if !is_cv && s.solving("q").is_some() {
        return Err("`q` can be solved with `cv`, but not with `sd`".into());
    }
    let (mut solved, k) = (Vec::new(), if is_cv { 1.0 / given.square() } else { (s.mean / given).square() });
    let m = s.solve("q", k * s.x / s.mean, k, &mut solved, |q| q).map_or(s.mean, |q| q * s.mean);
    let terms = vec![k.ln_gamma() - k * k.ln(), k * m.ln(), (1.0 - k).scale(s.x.ln()), k * s.x / m];
    Ok(Density { solved, ..Density::new(terms, m, (s.x / m - 1.0) * k.sqrt(), Law::Gamma, &[m, k]) })
}

pub fn student_t<'g>(s: &Sample<'g>) -> Built<'g> {
    let (scale, df) = (s.need("scale")?, s.need("df")?);
    let z = (s.x - s.mean) / scale;
    let constant = (0.5 * df).ln_gamma() - (0.5 * df + 0.5).ln_gamma() + 0.5 * (PI * df).ln();
    let terms = vec![constant, scale.ln(), (0.5 * df + 0.5) * (1.0 + z.square() / df).ln()];
    Ok(Density::new(terms, s.mean, z, Law::StudentT, &[s.mean, scale, df]))
}

pub fn beta<'g>(s: &Sample<'g>) -> Built<'g> {
    let sd = s.need("sd")?;
    let t = s.mean * (1.0 - s.mean) / sd.square() - 1.0;
    let (a, b) = (s.mean * t, (1.0 - s.mean) * t);
    let terms = vec![a.ln_gamma() + b.ln_gamma() - t.ln_gamma(), (1.0 - a) * s.x.ln(), (1.0 - b) * (1.0 - s.x).ln()];
    Ok(Density::new(terms, s.mean, (s.x - s.mean) / sd, Law::Beta, &[a, b]))
}

pub fn log_uniform<'g>(s: &Sample<'g>) -> Built<'g> {
    let width = (s.need("upper")? / s.need("lower")?).ln().ln();
    let terms = vec![width.less(f64::INFINITY).select(width, 0.0), s.x.ln()];
    Ok(Density::new(terms, s.x, s.x.number(0.0), Law::None, &[]))
}

pub fn poisson<'g>(s: &Sample<'g>) -> Built<'g> {
    let mut solved = Vec::new();
    let m = s.solve("q", s.x, s.mean, &mut solved, |q| q).map_or(s.mean, |q| q * s.mean);
    let terms = vec![(s.x + 1.0).ln_gamma(), m - s.x.scale(m.ln())];
    Ok(Density { solved, ..Density::new(terms, m, (s.x - m) / m.sqrt(), Law::Poisson, &[m]) })
}

pub fn negative_binomial<'g>(s: &Sample<'g>) -> Built<'g> {
    let (dispersion, m) = (s.need("dispersion")?, s.mean);
    let r = 1.0 / dispersion;
    let gammas = Array::on_distinct([s.x, r], |[x, r]| r.ln_gamma() - (x + r).ln_gamma() - r * r.ln());
    let terms = vec![(s.x + 1.0).ln_gamma(), gammas, (s.x + r) * (r + m).ln() - s.x.scale(m.ln())];
    let residual = (s.x - m) / (m + dispersion * m.square()).sqrt();
    Ok(Density::new(terms, m, residual, Law::NegativeBinomial, &[m, dispersion]))
}

pub fn tweedie<'g>(s: &Sample<'g>) -> Built<'g> {
    let (phi, p, m) = (s.need("dispersion")?, s.need("power")?, s.mean);
    let series = Array::on_distinct([s.x, phi, p], |[x, phi, p]| {
        let positive = x.number(0.0).less(x);
        let x = positive.select(x, 1.0);
        positive.select(x.ln() - tweedie_series(x, phi, p), 0.0)
    });
    let falling = m.pow(1.0 - p);
    let kernel = falling * (m / (phi * (2.0 - p)) + s.x / (phi * (p - 1.0)));
    Ok(Density::new(vec![series, kernel], m, (s.x - m) / (phi * m.pow(p)).sqrt(), Law::Tweedie, &[m, phi, p]))
}

/// ln of the sum over j >= 1 of z^j / (j! Gamma(j a)). The terms are a bell about j = `peak`, with variance
/// `peak (p - 1)`. A wide bell is summed at every h-th j, with h under 3/4 of its sd, which is exact to rounding.
fn tweedie_series<'g>(x: Array<'g>, phi: Array<'g>, p: Array<'g>) -> Array<'g> {
    const TERMS: usize = 96;
    let n = x.len();
    let a = (2.0 - p) / (p - 1.0);
    let log_z = a * (x / (p - 1.0)).ln() - (1.0 + a) * phi.ln() - (2.0 - p).ln();
    let peak = (x.pow(2.0 - p) / (phi * (2.0 - p)) + 0.5).floor().max(1.0);
    let h = (0.4 * (peak * (p - 1.0)).sqrt()).floor().max(1.0);
    let first = (peak - h * (TERMS / 2 - 4) as f64).max(1.0);
    let each = |row: Array<'g>| row.spread(n).gather(Map::strided(0, [(n, 1), (TERMS, 0)]));
    let term = |j: Array<'g>, log_z, a| j * log_z - (j + 1.0).ln_gamma() - (j * a).ln_gamma();
    let steps = x.constant((0..n * TERMS).map(|i| (i % TERMS) as f64).collect());
    // Any number near the largest term keeps the sum in range, and a whole one has no derivative to carry.
    let top = term(peak, log_z, a).floor();
    let scaled = (term(each(first) + each(h) * steps, each(log_z), each(a)) - each(top)).exp();
    top + (h * scaled.scatter(n, Map::strided(0, [(n, 1), (TERMS, 0)]))).ln()
}

pub fn multinomial<'g>(s: &Sample<'g>) -> Built<'g> {
    let (counts, n, unit) = s.counts();
    let p = s.get("floor").map_or(s.mean, |floor| s.mean.less(floor).select(floor / (2.0 - s.mean / floor), s.mean));
    let terms = vec![(counts + 1.0).ln_gamma() - (n + 1.0).ln_gamma() / s.bins(), (-counts).scale(p.ln())];
    let residual = (counts - n * p) / (n * p * (1.0 - p)).sqrt();
    Ok(Density::new(terms, p * n * unit, residual, Law::Multinomial, &[p, n, unit]))
}

pub fn dirichlet_multinomial<'g>(s: &Sample<'g>) -> Built<'g> {
    let ((counts, n, unit), theta, p) = (s.counts(), s.need("theta")?, s.mean);
    let alpha = theta * n;
    let terms = vec![
        (counts + 1.0).ln_gamma() - (n + 1.0).ln_gamma() / s.bins(),
        n.select(((n + alpha).ln_gamma() - alpha.ln_gamma()) / s.bins(), 0.0),
        counts.select((alpha * p).ln_gamma() - (counts + alpha * p).ln_gamma(), 0.0),
    ];
    let residual = (counts - n * p) / (n * p * (1.0 - p) * (n + alpha) / (1.0 + alpha)).sqrt();
    Ok(Density::new(terms, p * n * unit, residual, Law::DirichletMultinomial, &[p, n, unit, theta]))
}

pub fn robust_multinomial<'g>(s: &Sample<'g>) -> Built<'g> {
    let (_, n, unit) = s.counts();
    let p = if s.says("observed") { s.x } else { s.mean };
    let v = p * (1.0 - p) + 0.1 / s.bins();
    let difference = s.x - s.mean;
    let terms = vec![0.5 * v.ln(), -((difference.square() * (-0.5 * n / v)).exp() + 0.01).ln()];
    Ok(Density::new(terms, s.mean, difference * (n / v).sqrt(), Law::Multinomial, &[s.mean, n, unit]))
}

/// For a prior along a series: 1 in its first cell, and each cell's predecessor (itself, for the first).
fn predecessors<'g>(s: &Sample<'g>) -> (Array<'g>, Map) {
    let (rows, len) = (s.x.len(), s.x.len() / s.groups.count);
    let first = s.x.constant((0..rows).map(|i| f64::from(i % len == 0)).collect());
    (first, Map::of((0..rows).map(|i| (i - usize::from(i % len > 0)) as u32).collect()))
}

pub fn random_walk<'g>(s: &Sample<'g>) -> Built<'g> {
    let (first, before) = predecessors(s);
    let step = s.x - s.x.gather(before);
    let (terms, sd) = s.bell(step, s.get("sd"), "sd", &mut Vec::new())?;
    let terms = terms.into_iter().map(|term| (1.0 - first) * term).collect();
    Ok(Density::new(terms, s.x - step, step / sd, Law::Normal, &[s.x - step, (1.0 - first) * sd]))
}

pub fn ar1<'g>(s: &Sample<'g>) -> Built<'g> {
    let (first, before) = predecessors(s);
    let (rho, deviation, sd) = ((1.0 - first) * s.need("rho")?, s.x - s.mean, s.need("sd")?);
    let innovation = deviation - rho * sd * (deviation / sd).gather(before);
    let (terms, sd) = s.bell(innovation, Some(sd * (1.0 - rho.square()).sqrt()), "sd", &mut Vec::new())?;
    Ok(Density::new(terms, s.x - innovation, innovation / sd, Law::Normal, &[s.x - innovation, sd]))
}

/// `correlation` has a whole row of its matrix for each row of the sample.
pub fn multivariate_normal<'g>(s: &Sample<'g>) -> Built<'g> {
    let (count, k) = (s.groups.count, s.x.len() / s.groups.count);
    let diagonal = s.x.constant((0..count * k * k).map(|i| f64::from(i % k == i / k % k)).collect());
    let (sd, correlation) = (s.need("sd")?, diagonal.select(1.0, s.need("correlation")?));
    let z = (s.x - s.mean) / sd;
    let (solution, log_determinant) = linear::solve(correlation, z, count, k);
    let terms = vec![
        s.x.number(0.5 * TAU.ln()),
        sd.ln(),
        s.groups.spread(log_determinant * (0.5 / k as f64)),
        0.5 * z * solution,
    ];
    Ok(Density::new(terms, s.mean, z, Law::Normal, &[s.mean, sd]))
}

/// The distribution function at the sample's x, if it has one here.
pub fn cdf<'g>(x: Array<'g>, density: &Density<'g>) -> Option<Array<'g>> {
    let positive = x.number(0.0).less(x);
    match (density.law, &density.law_parameters[..]) {
        (Law::Normal, _) => Some(density.residual.phi()),
        (Law::Lognormal, _) => Some(positive.select(density.residual.phi(), 0.0)),
        (Law::Gamma, &[mean, shape]) => Some(positive.select(gamma_cdf(x * shape / mean, shape), 0.0)),
        _ => None,
    }
}

/// The integral of exp(k t - e^t) / Gamma(k) up to t = ln x, by the tanh-sinh rule over where that is not negligible.
fn gamma_cdf<'g>(x: Array<'g>, k: Array<'g>) -> Array<'g> {
    const POINTS: usize = 193;
    const STEP: f64 = 1.0 / 32.0;
    let n = x.len();
    let lowest = k.ln() - 8.0 / k.sqrt() - 30.0 / k;
    let width = (x.min(k + 8.0 * k.sqrt() + 32.0).ln() - lowest).max(0.0);
    let angle = |i: usize| STEP * ((i % POINTS) as f64 - (POINTS / 2) as f64);
    let place = x.constant((0..n * POINTS).map(|i| 0.5 + 0.5 * (PI / 2.0 * angle(i).sinh()).tanh()).collect());
    let weight =
        (0..n * POINTS).map(|i| STEP * PI / 4.0 * angle(i).cosh() / (PI / 2.0 * angle(i).sinh()).cosh().powi(2));
    let rows = Map::strided(0, [(n, 1), (POINTS, 0)]);
    let each = |row: Array<'g>| row.spread(n).gather(rows.clone());
    let t = each(lowest) + each(width) * place;
    width * ((each(k) * t - t.exp() - each(k.ln_gamma())).exp() * x.constant(weight.collect())).scatter(n, rows.clone())
}

//! Random draws from the likelihoods.

use rand::RngExt;
use rand::rngs::StdRng;
use rand_distr::{Beta, Binomial, Gamma, Poisson, StandardNormal, StudentT};

use crate::catalogue::densities::Law;
use crate::model::{Composition, Observation};

/// Published proportions are rounded, so a sum this near to 1 stands for the whole sample.
const ROUNDING: f64 = 0.03;

/// A new value for each row, on the scale of `observed` as it is written. None if the likelihood's parameters are impossible.
pub fn observation(own: &Observation, watched: &[Vec<f64>], rng: &mut StdRng) -> Option<Vec<f64>> {
    let count = own.observed.len();
    let class_of_row: Vec<usize> = match &own.mixture {
        Some(mixture) => {
            let prior = &watched[mixture.prior];
            let units = prior.len() / mixture.classes;
            let class = |unit: usize| {
                let shares: Vec<f64> = prior[unit..].iter().step_by(units).copied().collect();
                multinomial(1, &shares, rng)?.iter().position(|&n| n == 1)
            };
            let classes = (0..units).map(class).collect::<Option<Vec<_>>>()?;
            mixture.unit.iter().map(|&unit| classes[unit as usize]).collect()
        }
        None => vec![0; count],
    };
    let of_row = |row: usize| own.law_parameters.iter().map(|&k| watched[k][class_of_row[row] * count + row]).collect();
    let parameters: Vec<Vec<f64>> = (0..count).map(of_row).collect();
    if let Some(composition) = &own.composition {
        return compositions(own, composition, &parameters, rng);
    }
    (0..count).map(|row| single(own, row, &parameters[row], rng)).collect()
}

fn single(own: &Observation, row: usize, parameters: &[f64], rng: &mut StdRng) -> Option<f64> {
    // Least squares has no spread to give a row of weight 0, which does not count anyway.
    if own.law == Law::Normal && parameters[1].is_infinite() {
        Some(own.observed[row])
    } else {
        value(own.law, parameters, rng)
    }
}

/// Each composition keeps its total, so that rows which `where` leaves out keep their share.
fn compositions(
    own: &Observation,
    composition: &Composition,
    parameters: &[Vec<f64>],
    rng: &mut StdRng,
) -> Option<Vec<f64>> {
    let mut groups = vec![Vec::new(); composition.totals.len()];
    composition.group.iter().enumerate().for_each(|(row, &group)| groups[group as usize].push(row));
    let mut values = vec![0.0; parameters.len()];
    for (rows, scale) in groups.iter().zip(&composition.totals) {
        let mut total: f64 = rows.iter().map(|&row| own.observed[row]).sum();
        if total == 0.0 {
            continue;
        }
        let amounts: Vec<f64> = match (own.law, &parameters[rows[0]][..]) {
            (Law::Multinomial | Law::DirichletMultinomial, &[_, n, unit, ref theta @ ..]) => {
                let whole = n * unit;
                total = if (total / whole - 1.0).abs() <= ROUNDING { whole } else { total };
                let mut shares: Vec<f64> = rows.iter().map(|&row| parameters[row][0]).collect();
                if let [theta] = theta {
                    shares = dirichlet(shares.iter().map(|p| theta * n * p), rng)?;
                }
                multinomial((total / unit).round().max(1.0) as u64, &shares, rng)?
                    .into_iter()
                    .map(|n| n as f64)
                    .collect()
            }
            _ => rows
                .iter()
                .map(|&row| Some(single(own, row, &parameters[row], rng)?.max(0.0)))
                .collect::<Option<_>>()?,
        };
        let sum: f64 = amounts.iter().sum();
        for (&row, amount) in rows.iter().zip(amounts) {
            values[row] = scale * if sum > 0.0 { amount * total / sum } else { total / rows.len() as f64 };
        }
    }
    Some(values)
}

/// One draw from a law of single values.
pub fn value(law: Law, parameters: &[f64], rng: &mut StdRng) -> Option<f64> {
    let mut normal = |mean: f64, sd: f64| mean + sd * rng.sample::<f64, _>(StandardNormal);
    let drawn = match (law, parameters) {
        (Law::Normal, &[mean, sd]) => normal(mean, sd),
        (Law::Lognormal, &[median, sigma]) => median * normal(0.0, sigma).exp(),
        (Law::SqrtNormal, &[root, sd]) => normal(root, sd).max(0.0).powi(2),
        (Law::Gamma, &[mean, shape]) => gamma(shape, mean / shape, rng)?.max(f64::MIN_POSITIVE),
        (Law::StudentT, &[mean, scale, df]) => mean + scale * rng.sample(StudentT::new(df).ok()?),
        (Law::Beta, &[a, b]) => rng.sample(Beta::new(a, b).ok()?).clamp(f64::MIN_POSITIVE, 1.0 - 1e-12),
        (Law::Poisson, &[mean]) => poisson(mean, rng)?,
        (Law::NegativeBinomial, &[mean, dispersion]) => poisson(gamma(1.0 / dispersion, mean * dispersion, rng)?, rng)?,
        (Law::Tweedie, &[mean, phi, p]) => {
            let amounts = poisson(mean.powf(2.0 - p) / (phi * (2.0 - p)), rng)?;
            gamma(amounts * (2.0 - p) / (p - 1.0), phi * (p - 1.0) * mean.powf(p - 1.0), rng)?
        }
        _ => return None,
    };
    drawn.is_finite().then_some(drawn)
}

fn gamma(shape: f64, scale: f64, rng: &mut StdRng) -> Option<f64> {
    Some(if shape == 0.0 || scale == 0.0 { 0.0 } else { rng.sample(Gamma::new(shape, scale).ok()?) })
}

fn poisson(mean: f64, rng: &mut StdRng) -> Option<f64> {
    Some(if mean == 0.0 { 0.0 } else { rng.sample(Poisson::new(mean).ok()?) })
}

/// Up to a factor. Gamma(a) is Gamma(a + 1) U^(1/a), which as a logarithm cannot underflow however small a is.
fn dirichlet(shapes: impl Iterator<Item = f64>, rng: &mut StdRng) -> Option<Vec<f64>> {
    let logs = shapes.map(|a| Some(gamma(a + 1.0, 1.0, rng)?.ln() + rng.random::<f64>().ln() / a));
    let logs = logs.collect::<Option<Vec<f64>>>()?;
    let top = logs.iter().copied().fold(f64::NEG_INFINITY, f64::max);
    Some(logs.iter().map(|x| (x - top).exp()).collect())
}

/// `shares` need not sum to 1.
fn multinomial(mut left: u64, shares: &[f64], rng: &mut StdRng) -> Option<Vec<u64>> {
    let mut remaining = shares.to_vec();
    (1..shares.len()).rev().for_each(|k| remaining[k - 1] += remaining[k]);
    let count = |(share, rest): (&f64, &f64)| {
        let n = if left == 0 { 0 } else { rng.sample(Binomial::new(left, share / rest).ok()?) };
        left -= n;
        Some(n)
    };
    shares.iter().zip(&remaining).map(count).collect()
}

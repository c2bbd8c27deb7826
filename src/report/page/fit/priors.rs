//! The shape of one element's prior.

use crate::report::page::series::Z;
use crate::study::fit::{Law, Parameter};

pub enum Prior {
    Normal { mean: f64, sd: f64 },
    Lognormal { median: f64, sigma: f64 },
    Gamma { mean: f64, shape: f64 },
    StudentT { mean: f64, scale: f64, df: f64 },
    Beta { a: f64, b: f64 },
    LogUniform,
}

impl Prior {
    pub fn of(own: &Parameter, i: usize) -> Option<Prior> {
        let Some((law, lists)) = &own.prior_law else {
            return own.prior.as_ref()?.to_lowercase().starts_with("log_uniform").then_some(Prior::LogUniform);
        };
        match (law, &lists.iter().map(|list| list[i]).collect::<Vec<_>>()[..]) {
            (Law::Normal, &[mean, sd]) => Some(Prior::Normal { mean, sd }),
            (Law::Lognormal, &[median, sigma]) => Some(Prior::Lognormal { median, sigma }),
            (Law::Gamma, &[mean, shape]) => Some(Prior::Gamma { mean, shape }),
            (Law::StudentT, &[mean, scale, df]) => Some(Prior::StudentT { mean, scale, df }),
            (Law::Beta, &[a, b]) => Some(Prior::Beta { a, b }),
            _ => None,
        }
    }

    /// The logarithm of the density, up to a constant. Not finite outside its support.
    pub fn log_density(&self, x: f64) -> f64 {
        match *self {
            Prior::Normal { mean, sd } => -0.5 * ((x - mean) / sd).powi(2),
            Prior::Lognormal { median, sigma } => -x.ln() - 0.5 * ((x / median).ln() / sigma).powi(2),
            Prior::Gamma { mean, shape } => (shape - 1.0) * x.ln() - shape * x / mean,
            Prior::StudentT { mean, scale, df } => -0.5 * (df + 1.0) * (((x - mean) / scale).powi(2) / df).ln_1p(),
            Prior::Beta { a, b } => (a - 1.0) * x.ln() + (b - 1.0) * (1.0 - x).ln(),
            Prior::LogUniform => -x.ln(),
        }
    }

    /// The middle 95% of a normal or a lognormal; for the rest, as many standard deviations or scales about the mean.
    pub fn bulk(&self) -> [f64; 2] {
        [-Z, Z].map(|z| match *self {
            Prior::Normal { mean, sd } | Prior::StudentT { mean, scale: sd, .. } => mean + z * sd,
            Prior::Lognormal { median, sigma } => median * (z * sigma).exp(),
            Prior::Gamma { mean, shape } => (mean * (1.0 + z / shape.sqrt())).max(0.0),
            Prior::Beta { a, b } => ((a + z * (a * b / (a + b + 1.0)).sqrt()) / (a + b)).clamp(0.0, 1.0),
            Prior::LogUniform => f64::NAN,
        })
    }
}

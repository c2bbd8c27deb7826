//! Draws from the posterior of the fixed and random effects together, by the No-U-Turn sampler of nuts-rs.
//!
//! The sampler moves standard normals e. The fit's normal approximation turns them into unbounded values y, and
//! those map into the bounds. Only the last step has a Jacobian that varies.

use std::collections::HashMap;

use nuts_rs::{Chain as _, CpuLogpFunc, CpuMath, CpuMathError, DiagNutsSettings, HasDims, LogpError, Settings};
use rand::RngExt;
use rand_distr::StandardNormal;
use rayon::prelude::*;

use super::joint::Joint;
use super::normal::Normal;
use super::scale::logistic;
use super::search::stream;
use super::{Fitter, Optimum, Parameter, Point, Scale, Status};

#[derive(Clone, Debug)]
pub struct Sampling {
    pub chains: usize,
    /// Draws of each chain that tune the sampler, and are dropped.
    pub warmup: usize,
    pub draws: usize,
    pub seed: u64,
    pub target_accept: f64,
}

#[derive(Clone, Debug)]
pub struct Chain {
    pub points: Vec<Point>,
    /// After the warm-up.
    pub divergences: usize,
}

pub type Chains = Vec<Chain>;

/// The range of a parameter. One on the log scale is positive.
#[derive(Clone, Copy)]
struct Support(f64, f64);

impl Support {
    fn of(parameter: &Parameter) -> Support {
        Support(if parameter.scale == Scale::Log { parameter.lower.max(0.0) } else { parameter.lower }, parameter.upper)
    }

    fn is_bounded(self) -> bool {
        self.0.is_finite() || self.1.is_finite()
    }

    fn unbound(self, x: f64) -> f64 {
        let ln_gap = |gap: f64| if gap.is_finite() { gap.ln() } else { 0.0 };
        if self.is_bounded() { ln_gap(x - self.0) - ln_gap(self.1 - x) } else { x }
    }

    /// x, dx/dy, and the slope of ln(dx/dy) in y.
    fn bound(self, y: f64) -> [f64; 3] {
        match (self.0.is_finite(), self.1.is_finite()) {
            (false, false) => [y, 1.0, 0.0],
            (true, false) => [self.0 + y.exp(), y.exp(), 1.0],
            (false, true) => [self.1 - (-y).exp(), (-y).exp(), -1.0],
            (true, true) => {
                let (p, q, range) = (logistic(y), logistic(-y), self.1 - self.0);
                [self.0 + range * p, range * p * q, q - p]
            }
        }
    }
}

/// y = centre + stretch * (the normal approximation's departure). A held parameter has no support.
struct Whitening<'a> {
    normal: Normal,
    estimate: &'a Point,
    supports: Vec<Option<Support>>,
    centres: Vec<f64>,
    stretches: Vec<f64>,
}

impl<'a> Whitening<'a> {
    fn new(fitter: &Fitter, optimum: &'a Optimum) -> Option<Self> {
        let (estimate, parameters) = (&optimum.at.point, &fitter.problem().parameters);
        let natural = fitter.to_natural(&fitter.to_search(&estimate.fixed));
        let supports: Vec<Support> = parameters.iter().map(Support::of).collect();
        let stretch = |i: usize, y: f64| natural[i][1] / supports[i].bound(y)[1];
        // Bounds limit the spread of y, however flat the objective is.
        let limit = |i: usize| match supports[i].is_bounded() {
            true => stretch(i, supports[i].unbound(estimate.fixed[i])).powi(2) / 4.0,
            false => 0.0,
        };
        let normal = Normal::new(fitter, optimum, limit)?;
        let place = |i: usize| {
            let (Support(lower, upper), mut x) = (supports[i], estimate.fixed[i]);
            if normal.free[i] {
                let y = supports[i].unbound(x);
                return (y, stretch(i, y));
            }
            // Off any bound, by about as far as the posterior reaches from it.
            let spread = natural[i][1] / normal.stiffness[i].sqrt();
            let reach = spread.min(optimum.at.gradient.get(i).map_or(spread, |slope| slope.abs().recip()));
            x = x.max(lower + reach).min(upper - reach);
            let y = supports[i].unbound(x);
            (y, if supports[i].is_bounded() { (spread / supports[i].bound(y)[1]).min(1.0) } else { spread })
        };
        let (centres, stretches) = (0..parameters.len()).map(place).unzip();
        let supports = supports.iter().zip(&optimum.status).map(|(&own, &s)| (s != Status::Held).then_some(own));
        Some(Whitening { supports: supports.collect(), normal, estimate, centres, stretches })
    }

    /// The point, and what `Support::bound` gives for each parameter that is not held.
    fn point(&self, standard: &[f64]) -> (Point, Vec<Option<[f64; 3]>>) {
        let (change, n) = (self.normal.apply(standard), self.centres.len());
        let bound = |i: usize| Some(self.supports[i]?.bound(self.centres[i] + self.stretches[i] * change[i]));
        let bounded: Vec<_> = (0..n).map(bound).collect();
        let fixed = bounded.iter().zip(&self.estimate.fixed).map(|(own, &held)| own.map_or(held, |own| own[0]));
        let random = self.estimate.random.iter().zip(&change[n..]).map(|(mode, change)| mode + change);
        (Point { fixed: fixed.collect(), random: random.collect() }, bounded)
    }
}

struct Posterior<'a> {
    whitening: &'a Whitening<'a>,
    joint: Joint<'a>,
}

/// The model cannot go here. The sampler counts it as a divergence.
#[derive(Debug)]
struct Undefined;

impl std::fmt::Display for Undefined {
    fn fmt(&self, formatter: &mut std::fmt::Formatter) -> std::fmt::Result {
        formatter.write_str("the objective is not finite")
    }
}

impl std::error::Error for Undefined {}

impl LogpError for Undefined {
    fn is_recoverable(&self) -> bool {
        true
    }
}

impl HasDims for Posterior<'_> {
    fn dim_sizes(&self) -> HashMap<String, u64> {
        HashMap::from([("unconstrained_parameter".to_owned(), self.dim() as u64)])
    }
}

impl CpuLogpFunc for Posterior<'_> {
    type LogpError = Undefined;
    type FlowParameters = ();
    type ExpandedVector = Vec<f64>;

    fn dim(&self) -> usize {
        self.whitening.estimate.fixed.len() + self.whitening.estimate.random.len()
    }

    fn logp(&mut self, standard: &[f64], gradient: &mut [f64]) -> Result<f64, Undefined> {
        let (point, bounded) = self.whitening.point(standard);
        let mut density = -self.joint.value(&point.fixed, &point.random);
        let mut slopes: Vec<f64> = self.joint.gradient().into_iter().flatten().map(|slope| -slope).collect();
        for (i, bounded) in bounded.into_iter().enumerate() {
            let (ln_weight, slope) = match bounded {
                Some([_, jacobian, bend]) => {
                    (jacobian.ln(), (slopes[i] * jacobian + bend) * self.whitening.stretches[i])
                }
                // The place of a held parameter is kept by a standard normal that nothing reads.
                None => {
                    let own = self.whitening.normal.apply(standard)[i];
                    (-own * own / 2.0, -own)
                }
            };
            density += ln_weight;
            slopes[i] = slope;
        }
        gradient.copy_from_slice(&self.whitening.normal.pull_back(&slopes));
        if (density + gradient.iter().sum::<f64>()).is_finite() { Ok(density) } else { Err(Undefined) }
    }

    fn expand_vector<R: rand::Rng + ?Sized>(&mut self, _: &mut R, position: &[f64]) -> Result<Vec<f64>, CpuMathError> {
        Ok(position.to_vec())
    }
}

impl Fitter {
    /// Chains run in parallel on the ambient rayon pool, each from a draw near `optimum`. `progress` is called after
    /// every draw, those of the warm-up included. An error says why sampling was not possible.
    pub fn sample(
        &self,
        optimum: &Optimum,
        settings: &Sampling,
        progress: &(dyn Fn() + Sync),
    ) -> Result<Chains, String> {
        let size = optimum.at.point.fixed.len() + optimum.at.point.random.len();
        if size == 0 {
            return Err("the model has no parameters to sample".to_owned());
        }
        let whitening = Whitening::new(self, optimum).ok_or("the objective is not finite at the fit")?;
        let mut nuts = DiagNutsSettings::default();
        (nuts.num_tune, nuts.num_draws) = (settings.warmup as u64, settings.draws as u64);
        nuts.adapt_options.step_size_settings.target_accept = settings.target_accept;
        let run = |index: usize| {
            let mut rng = stream(settings.seed, index);
            let mut posterior = Posterior { whitening: &whitening, joint: self.first_order().start() };
            let near = |k: i32| (0..size).map(|_| 0.7f64.powi(k) * rng.sample::<f64, _>(StandardNormal)).collect();
            let start = (0..40).map(near).find(|e: &Vec<f64>| posterior.logp(e, &mut vec![0.0; size]).is_ok());
            let start = start.ok_or("the objective is not finite anywhere near the fit")?;
            let mut sampler =
                nuts.new_chain(index as u64, CpuMath::new(posterior), &mut rng).map_err(|e| e.to_string())?;
            sampler.set_position(&start).map_err(|error| error.to_string())?;
            let mut chain = Chain { points: Vec::new(), divergences: 0 };
            for k in 0..settings.warmup + settings.draws {
                let (standard, report) = sampler.draw().map_err(|error| error.to_string())?;
                if k >= settings.warmup {
                    chain.points.push(whitening.point(&standard).0);
                    chain.divergences += usize::from(report.diverging);
                }
                progress();
            }
            Ok(chain)
        };
        (0..settings.chains).into_par_iter().with_max_len(1).map(run).collect()
    }
}

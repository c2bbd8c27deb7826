//! How well chains have mixed, after Vehtari, Gelman, Simpson, Carpenter and Bürkner (2021).

use super::matrix::dot;
use crate::graph::normal_quantile;

/// All are NaN for a quantity that never changes or is not finite, and for chains of fewer than 8 draws.
#[derive(Clone, Copy, Debug)]
pub struct Mixing {
    /// The larger of the rank-normalised split R-hats of the draws, and of their distances from the median.
    pub r_hat: f64,
    pub bulk_ess: f64,
    /// The smaller of the effective sample sizes of the 5% and 95% quantiles.
    pub tail_ess: f64,
}

/// The quantile of values in ascending order, interpolated as in R's default. NaN if there are none.
pub fn quantile(sorted: &[f64], p: f64) -> f64 {
    let Some(last) = sorted.len().checked_sub(1) else { return f64::NAN };
    let place = p.clamp(0.0, 1.0) * last as f64;
    let (below, above) = (sorted[place.floor() as usize], sorted[place.ceil() as usize]);
    if below == above { below } else { below + place.fract() * (above - below) }
}

impl Mixing {
    /// From one quantity's draws in each of some equally long chains.
    pub fn of(chains: &[Vec<f64>]) -> Mixing {
        let half = chains.iter().map(Vec::len).min().unwrap_or(0) / 2;
        let halves = chains.iter().flat_map(|chain| [&chain[..half], &chain[chain.len() - half..]]);
        let draws: Vec<f64> = halves.flatten().copied().collect();
        if half < 4 || draws.iter().any(|x| !x.is_finite()) || draws.iter().all(|&x| x == draws[0]) {
            return Mixing { r_hat: f64::NAN, bulk_ess: f64::NAN, tail_ess: f64::NAN };
        }
        let mut sorted = draws.clone();
        sorted.sort_by(f64::total_cmp);
        let each = |f: &dyn Fn(f64) -> f64| draws.iter().map(|&x| f(x)).collect::<Vec<_>>();
        let [low, median, high] = [0.05, 0.5, 0.95].map(|p| quantile(&sorted, p));
        let bulk = Split::new(normal_scores(&draws), half);
        let folded = Split::new(normal_scores(&each(&|x| (x - median).abs())), half);
        let [low, high] = [low, high].map(|cut| Split::new(each(&|x| f64::from(x <= cut)), half).effective_size());
        Mixing { r_hat: bulk.r_hat().max(folded.r_hat()), bulk_ess: bulk.effective_size(), tail_ess: low.min(high) }
    }
}

/// Each draw replaced by the normal quantile of its rank. Ties share their mean rank.
fn normal_scores(draws: &[f64]) -> Vec<f64> {
    let mut order: Vec<usize> = (0..draws.len()).collect();
    order.sort_by(|&i, &j| draws[i].total_cmp(&draws[j]));
    let (mut scores, mut below) = (vec![0.0; draws.len()], 0.0);
    for tied in order.chunk_by(|&i, &j| draws[i] == draws[j]) {
        let rank = below + (tied.len() as f64 + 1.0) / 2.0;
        let score = normal_quantile((rank - 0.375) / (draws.len() as f64 + 0.25));
        tied.iter().for_each(|&i| scores[i] = score);
        below += tied.len() as f64;
    }
    scores
}

/// Half-chains of `n` draws end to end, each centred on its own mean.
struct Split {
    centred: Vec<f64>,
    n: usize,
    /// The mean variance within a half-chain, and the estimate of the variance that includes that between them.
    within: f64,
    total: f64,
}

impl Split {
    fn new(mut draws: Vec<f64>, n: usize) -> Split {
        let centre = |values: &mut [f64]| {
            let mean = values.iter().sum::<f64>() / values.len() as f64;
            values.iter_mut().for_each(|x| *x -= mean);
            mean
        };
        let mut means: Vec<f64> = draws.chunks_mut(n).map(centre).collect();
        centre(&mut means);
        let (chains, squares) = (means.len() as f64, dot(&draws, &draws));
        let total = squares / draws.len() as f64 + dot(&means, &means) / (chains - 1.0);
        Split { within: squares / (chains * (n - 1) as f64), total, centred: draws, n }
    }

    fn r_hat(&self) -> f64 {
        (self.total / self.within).sqrt()
    }

    fn correlation(&self, lag: usize) -> f64 {
        let products: f64 = self.centred.chunks(self.n).map(|chain| dot(chain, &chain[lag..])).sum();
        if lag == 0 { 1.0 } else { 1.0 - (self.within - products / self.centred.len() as f64) / self.total }
    }

    /// Geyer's initial monotone sequence: sums of pairs of autocorrelations, for as long as they are positive.
    fn effective_size(&self) -> f64 {
        let (mut time, mut ceiling, size) = (-1.0, f64::INFINITY, self.centred.len() as f64);
        for lag in (0..self.n - 2).step_by(2) {
            let (even, odd) = (self.correlation(lag), self.correlation(lag + 1));
            if even + odd <= 0.0 {
                time += even.max(0.0);
                break;
            }
            ceiling = ceiling.min(even + odd);
            time += 2.0 * ceiling;
        }
        if self.total > 0.0 { size / time.max(size.log10().recip()) } else { f64::NAN }
    }
}

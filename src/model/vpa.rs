//! Virtual population analysis with Laurec-Shepherd tuning. Arrays are by year and age.

use ndarray::{Array1, Array2, s};

pub struct Series {
    /// By year. Only the tuning years and the last are read.
    pub effort: Array1<f64>,
    /// This series' share of the catch.
    pub share: Array2<f64>,
}

pub struct Vpa {
    pub catch: Array2<f64>,
    pub natural: Array2<f64>,
    pub series: Vec<Series>,
    pub tuning: Vec<usize>,
    /// How many younger ages stand in for an F that no cohort gives.
    pub average: usize,
    pub plus_group: bool,
}

pub struct Solution {
    pub numbers: Array2<f64>,
    pub f: Array2<f64>,
    /// By series and tuned age.
    pub log_q: Array2<f64>,
    pub log_q_sd: Array2<f64>,
}

pub enum Failure {
    /// A cohort would have to start from no catch, in this year and at this age.
    ZeroCatch(usize, usize),
    NotConverged,
}

impl Vpa {
    /// All but the oldest true age and the plus group.
    pub fn tuned_ages(&self) -> usize {
        self.catch.ncols().saturating_sub(1 + usize::from(self.plus_group))
    }

    /// Terminal F is what each series predicts from its mean catchability, weighted by the inverse variance of ln q.
    pub fn solve(&self) -> Result<Solution, Failure> {
        let (last, ages) = (self.catch.nrows() - 1, self.tuned_ages());
        let mut terminal = Array1::from_elem(ages, 0.2);
        for _ in 0..10_000 {
            let (numbers, f) = self.back_calculate(&terminal)?;
            let logs = |k: usize, a: usize| {
                let series = &self.series[k];
                self.tuning
                    .iter()
                    .map(|&y| (f[[y, a]] * series.share[[y, a]] / series.effort[y]).ln())
                    .collect::<Array1<f64>>()
            };
            let shape = (self.series.len(), ages);
            let log_q = Array2::from_shape_fn(shape, |(k, a)| logs(k, a).mean().unwrap_or(f64::NAN));
            let log_q_sd = Array2::from_shape_fn(shape, |(k, a)| logs(k, a).std(1.0));
            let next = Array1::from_shape_fn(ages, |a| {
                let weight = |k: usize| log_q_sd[[k, a]].max(1e-9).powi(-2);
                let log_f =
                    |k: usize| log_q[[k, a]] + (self.series[k].effort[last] / self.series[k].share[[last, a]]).ln();
                let fishing = (0..shape.0).filter(|&k| self.series[k].share[[last, a]] > 0.0);
                (fishing.clone().map(|k| weight(k) * log_f(k)).sum::<f64>() / fishing.map(weight).sum::<f64>()).exp()
            });
            if next.iter().zip(&terminal).all(|(new, old)| (new / old - 1.0).abs() < 1e-13) {
                return Ok(Solution { numbers, f, log_q, log_q_sd });
            } else if next.iter().any(|f| !f.is_finite()) {
                break;
            }
            terminal = next;
        }
        Err(Failure::NotConverged)
    }

    fn back_calculate(&self, terminal: &Array1<f64>) -> Result<(Array2<f64>, Array2<f64>), Failure> {
        let (years, tuned) = (self.catch.nrows(), self.tuned_ages());
        let (mut n, mut f) = (Array2::<f64>::zeros(self.catch.raw_dim()), Array2::<f64>::zeros(self.catch.raw_dim()));
        for y in (0..years).rev() {
            for a in 0..self.catch.ncols() {
                let (catch, m) = (self.catch[[y, a]], self.natural[[y, a]]);
                let survivors = if a < tuned && y + 1 < years { n[[y + 1, a + 1]] } else { 0.0 };
                f[[y, a]] = match a {
                    _ if survivors > 0.0 => solve_f(catch / survivors, m),
                    _ if a > tuned => f[[y, tuned]],
                    _ if a < tuned && y + 1 == years => terminal[a],
                    _ if a < self.average => return Err(Failure::ZeroCatch(y + 1, a + 1)),
                    _ => f.slice(s![y, a - self.average..a]).sum() / self.average as f64,
                };
                let z = f[[y, a]] + m;
                n[[y, a]] =
                    if survivors > 0.0 { survivors * z.exp() } else { catch * z / (f[[y, a]] * -(-z).exp_m1()) };
                // A cohort that ended with no catch starts here, and its later numbers follow from this cell.
                let ahead = (1..=tuned.saturating_sub(a)).take_while(|k| survivors == 0.0 && y + k < years);
                for (y, a) in ahead.map(|k| (y + k - 1, a + k - 1)) {
                    n[[y + 1, a + 1]] = n[[y, a]] * (-f[[y, a]] - self.natural[[y, a]]).exp();
                }
            }
        }
        Ok((n, f))
    }
}

/// The F at which F / Z (exp(Z) - 1) equals `ratio`, the catch for each survivor. It rises with F, so bisect.
fn solve_f(ratio: f64, m: f64) -> f64 {
    let (mut low, mut high) = (0.0, ratio.ln_1p());
    for _ in 0..64 {
        let f = 0.5 * (low + high);
        *(if f / (f + m) * (f + m).exp_m1() < ratio { &mut low } else { &mut high }) = f;
    }
    0.5 * (low + high)
}

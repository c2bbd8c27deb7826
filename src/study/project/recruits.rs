//! Future recruitment that is like the past's.

use rand::RngExt;
use rand::rngs::StdRng;
use rand_distr::StandardNormal;

use super::{Recruitment, Settings};
use crate::model::plan::{Future, Recruits};
use crate::model::{Coordinate, Model};

/// One process's recruitment, cut into rounds of the calendar. Without a calendar each step is a round.
pub struct Rounds<'a> {
    pub recruits: &'a Recruits,
    /// The cells of a step, and of a round.
    width: usize,
    len: usize,
    /// The first cell of each past round that the future is to be like, and of the first round that is drawn.
    usual: Vec<usize>,
    first: usize,
}

impl<'a> Rounds<'a> {
    /// Rounds start where a year of the calendar does. Of several kinds of year, it is the one between which `amounts`
    /// vary most, since any other would blend neighbours. None if no whole round is usual.
    pub fn new(model: &Model, future: &Future, recruits: &'a Recruits, amounts: &[f64]) -> Option<Self> {
        let (width, period) = (amounts.len() / future.steps.len(), future.period);
        let years = model.calendar.iter().map(|own| &own.axis.values);
        let years = years.filter(|values| matches!(values[0], Coordinate::Number(_)) && values.is_sorted());
        let mut starts: Vec<usize> = years.filter_map(|values| values.iter().position(|x| *x != values[0])).collect();
        starts.extend(starts.is_empty().then_some(future.past));
        let from = |start: usize| {
            let is_usual = |step: &usize| (*step..step + period).all(|own| recruits.usual.binary_search(&own).is_ok());
            let mut steps = (start % period..).step_by(period);
            // The spec's last round is drawn too if its recruits are all still to come.
            let is_to_come =
                |&step: &usize| amounts[step.min(future.past) * width..future.past * width].iter().all(|&x| x == 0.0);
            let usual = steps.clone().take_while(|&step| step < future.past).filter(is_usual).map(|step| step * width);
            let usual: Vec<usize> = usual.collect();
            let first = steps.find(|step| step + period > future.past && is_to_come(step))? * width;
            (!usual.is_empty()).then_some(Rounds { recruits, width, len: period * width, usual, first })
        };
        starts.into_iter().filter_map(from).max_by(|a, b| a.spread(amounts).total_cmp(&b.spread(amounts)))
    }

    /// The standard deviation of the logarithms of the usual rounds' totals.
    fn spread(&self, amounts: &[f64]) -> f64 {
        let totals = self.usual.iter().map(|&start| amounts[start..][..self.len].iter().sum::<f64>());
        let logs: Vec<f64> = totals.filter(|&total| total > 0.0).map(f64::ln).collect();
        let centre = logs.iter().sum::<f64>() / logs.len() as f64;
        (logs.iter().map(|x| (x - centre).powi(2)).sum::<f64>() / (logs.len().max(2) - 1) as f64).sqrt()
    }

    fn usual_mean(&self, amounts: &[f64]) -> Vec<f64> {
        let mean = |k: usize| self.usual.iter().map(|start| amounts[start + k]).sum::<f64>() / self.usual.len() as f64;
        (0..self.len).map(mean).collect()
    }

    /// Sets the `factors` that turn the future `amounts` into drawn ones, and gives the log-scale spread of the draws.
    pub fn draw(&self, amounts: &[f64], factors: &mut [f64], settings: &Settings, rng: &mut StdRng) -> f64 {
        let (sigma, mean) = (settings.sigma.unwrap_or_else(|| self.spread(amounts)), self.usual_mean(amounts));
        for start in (self.first..amounts.len()).step_by(self.len) {
            let (like, size) = match settings.recruitment {
                Some(Recruitment::Resample) => (&amounts[self.usual[rng.random_range(0..self.usual.len())]..], 1.0),
                _ => (&mean[..], (sigma * (rng.sample::<f64, _>(StandardNormal) - sigma / 2.0)).exp()),
            };
            for (cell, like) in (start..amounts.len()).zip(&like[..self.len]) {
                factors[cell] = if amounts[cell] > 0.0 { size * like / amounts[cell] } else { 0.0 };
            }
        }
        sigma
    }

    /// Some cell that had recruits has none to multiply.
    pub fn is_barren(&self, amounts: &[f64]) -> bool {
        let future = amounts.iter().skip(self.first).zip(self.usual_mean(amounts).into_iter().cycle());
        let (lost, all) = future
            .fold((0.0, 0.0), |(lost, all), (&own, mean)| (if own > 0.0 { lost } else { lost + mean }, all + mean));
        lost > 0.01 * all
    }

    /// The step in which the spec first gives the future other recruits than those of the last round.
    pub fn first_change(&self, amounts: &[f64]) -> Option<usize> {
        let differs = |&cell: &usize| (amounts[cell] - amounts[cell - self.len]).abs() > 1e-9 * amounts[cell].abs();
        (self.first..amounts.len()).find(differs).map(|cell| cell / self.width)
    }
}

//! The search for the lowest optimum: phases, further starts, and moving each stepwise parameter through its steps.

use rand::rngs::StdRng;
use rand::{RngExt, SeedableRng};
use rand_distr::StandardNormal;
use rayon::prelude::*;

use super::optimum::conclude;
use super::solve::{Effort, Local, descend};
use super::surface::{Region, Surface};
use super::{Failure, Fitter, Optimum, Point, Search, Starts};

/// Starts for a problem with stepwise parameters, unless the user says otherwise.
const STARTS: usize = 24;
/// Each round of the search makes this many random changes, each to one of this many best distinct optima.
const CHANGES: usize = 20;
const PARENTS: usize = 16;
/// How many of the best distinct optima are fitted in full.
const FINALISTS: usize = 3;
/// A stepwise parameter with more steps than this is tried in evenly spaced ones.
const MOST_STEPS: f64 = 60.0;
const MOST_ROUNDS: usize = 60;
/// Optima whose objectives are closer than this count as one.
const SAME: f64 = 0.01;
/// Optima within this of the best are reported beside it.
const NEAR: f64 = 2.0;

/// The random numbers of one start or chain, which do not depend on the thread that it runs on.
pub fn stream(seed: u64, index: usize) -> StdRng {
    let mut key = [0; 32];
    key[..8].copy_from_slice(&seed.to_le_bytes());
    key[8..16].copy_from_slice(&(index as u64).to_le_bytes());
    StdRng::from_seed(key)
}

struct Explorer<'a> {
    fitter: &'a Fitter,
    region: Region,
    start: Vec<f64>,
    random: &'a [f64],
    /// The end of every local fit so far.
    found: Vec<Local>,
}

impl Fitter {
    /// Fails only if the objective cannot be evaluated at the start. Runs on the ambient rayon pool.
    pub fn fit(&self, search: &Search) -> Result<Optimum, Failure> {
        let (parameters, from) = (&self.problem().parameters, search.from.clone().unwrap_or_else(|| self.start()));
        let (start, mut region) = (self.to_search(&from.fixed), self.usable_region());
        search.held.iter().for_each(|&i| region.hold(i, start[i]));
        let stepwise: Vec<usize> = (0..start.len()).filter(|&i| parameters[i].stepwise && !region.is_held(i)).collect();
        let starts = search.starts.unwrap_or(if stepwise.is_empty() { 1 } else { STARTS }).max(1);
        let effort = if starts > 1 && !stepwise.is_empty() { Effort::Rough } else { Effort::Full };

        let mut surface = Surface::new(self, &from.random);
        let first = in_phases(&mut surface, &region, &start, search.from.is_none(), effort)?;
        let mut explorer = Explorer { fitter: self, region, start, random: &from.random, found: vec![first] };
        if starts > 1 {
            let (mut others, mut rng) = (Vec::new(), stream(search.seed, 0));
            for _ in 1..starts {
                let boldness = rng.random_range(0.2..1.0);
                others.push(explorer.scattered(&mut surface, &explorer.start, [boldness, 1.0], &mut rng));
            }
            explorer.fit_all(&others, effort);
            if effort == Effort::Rough {
                explorer.search_steps(&mut surface, &stepwise, &mut rng);
            }
            explorer.rank();
            surface = Surface::new(self, &explorer.found[0].random);
        }
        let mut starts = explorer.summary();
        let mut optimum = conclude(&mut surface, &explorer.region, explorer.found.swap_remove(0), !search.skip_errors)?;
        starts.near_best.insert(0, (optimum.at.objective, optimum.at.derived.clone()));
        optimum.starts = starts;
        Ok(optimum)
    }
}

fn in_phases(
    surface: &mut Surface,
    region: &Region,
    start: &[f64],
    phased: bool,
    effort: Effort,
) -> Result<Local, Failure> {
    let parameters = surface.parameters();
    let mut phases: Vec<u32> = parameters.iter().filter(|_| phased).map(|parameter| parameter.phase).collect();
    phases.sort_unstable();
    phases.dedup();
    phases.pop();
    let (mut z, mut iterations) = (start.to_vec(), 0);
    for phase in phases {
        let mut early = region.clone();
        (0..z.len()).filter(|&i| parameters[i].phase > phase).for_each(|i| early.hold(i, z[i]));
        let local = descend(surface, &early, &z, Effort::Rough)?;
        (z, iterations) = (local.at.z, iterations + local.iterations);
    }
    descend(surface, region, &z, effort).map(|local| Local { iterations: local.iterations + iterations, ..local })
}

impl Explorer<'_> {
    /// A share of the way from `start` to a random point within the bounds: `stride` for stepwise parameters, and
    /// `boldness` for the others. It is drawn back towards the start until the objective is finite.
    fn scattered(
        &self,
        surface: &mut Surface,
        start: &[f64],
        [boldness, stride]: [f64; 2],
        rng: &mut StdRng,
    ) -> Vec<f64> {
        let (Region { lower, upper }, widths) = (&self.region, surface.widths(start));
        let draw = |i: usize| match upper[i] - lower[i] {
            range if range.is_finite() && range < 40.0 * widths[i] => {
                let share = if surface.parameters()[i].stepwise { stride } else { boldness };
                start[i] + share * (lower[i] + range * rng.random::<f64>() - start[i])
            }
            _ => self.region.clamp(i, start[i] + boldness * widths[i] / 2.0 * rng.sample::<f64, _>(StandardNormal)),
        };
        let mut z: Vec<f64> = (0..start.len()).map(draw).collect();
        for _ in 0..10 {
            if surface.value(&z).is_finite() {
                break;
            }
            z.iter_mut().zip(start).for_each(|(z, start)| *z = (*z + start) / 2.0);
        }
        z
    }

    /// Fits from each start in parallel, and gives the place in `found` of the best of them.
    fn fit_all(&mut self, starts: &[Vec<f64>], effort: Effort) -> Option<usize> {
        let fit = |z: &Vec<f64>| descend(&mut Surface::new(self.fitter, self.random), &self.region, z, effort).ok();
        let ends: Vec<Local> = starts.par_iter().with_max_len(1).filter_map(fit).collect();
        let known = self.found.len();
        self.found.extend(ends);
        (known..self.found.len()).min_by(|&a, &b| merit(&self.found[a]).total_cmp(&merit(&self.found[b])))
    }

    fn rank(&mut self) {
        self.found.sort_by(|a, b| merit(a).total_cmp(&merit(b)));
    }

    /// The places of the distinct optima in `found`, which must be ranked.
    fn distinct(&self) -> Vec<usize> {
        let mut places: Vec<usize> = (0..self.found.len()).collect();
        places.dedup_by(|next, kept| merit(&self.found[*next]) - merit(&self.found[*kept]) < SAME);
        places
    }

    /// Moves one stepwise parameter after another of the best optimum through all its steps, and tries random changes
    /// to the runners-up, until neither finds a better one. Then finishes the best that were found.
    fn search_steps(&mut self, surface: &mut Surface, stepwise: &[usize], rng: &mut StdRng) {
        let (mut record, mut idle) = (f64::INFINITY, 0);
        for _ in 0..MOST_ROUNDS {
            self.rank();
            idle = if merit(&self.found[0]) < record - SAME { 0 } else { idle + 1 };
            if idle > 2 * stepwise.len() + 2 {
                break;
            } else if idle == 0 {
                record = merit(&self.found[0]);
            }
            let parents = self.distinct();
            let mut starts: Vec<_> = (0..CHANGES).map(|_| self.changed(surface, &parents, stepwise, rng)).collect();
            if idle < 2 * stepwise.len() {
                // First just after the start of each step, and then anywhere in it.
                let (best, i) = (&self.found[0].at.z, stepwise[idle % stepwise.len()]);
                let mut part = || if idle < stepwise.len() { 0.05 } else { rng.random() };
                starts.extend(self.steps(best, i).into_iter().map(|step| self.moved(best, i, step + part(), stepwise)));
            }
            self.fit_all(&starts, Effort::Nearby);
        }
        self.rank();
        let finalists = self.distinct().into_iter().take(FINALISTS);
        let ends: Vec<Vec<f64>> = finalists.map(|k| self.found[k].at.z.clone()).collect();
        if let Some(best) = self.fit_all(&ends, Effort::Polish) {
            // A rough fit must not outrank its own finish by rounding.
            let value = self.found[best].at.value;
            self.found.retain(|local| local.curvature.is_some() || local.at.value > value);
        }
    }

    /// One of the leading `parents`, the best most often, shaken, and with one stepwise parameter moved near or far.
    fn changed(&self, surface: &mut Surface, parents: &[usize], stepwise: &[usize], rng: &mut StdRng) -> Vec<f64> {
        let rank = (rng.random::<f64>().powi(2) * parents.len().min(PARENTS) as f64) as usize;
        let z = self.scattered(surface, &self.found[parents[rank]].at.z, [rng.random_range(0.0..0.6), 0.0], rng);
        let i = stepwise[rng.random_range(0..stepwise.len())];
        let steps = self.steps(&z, i);
        let to = match rng.random_bool(0.5) {
            true => steps[rng.random_range(0..steps.len())] + rng.random::<f64>(),
            false => self.fitter.to_natural(&z)[i][0] + rng.random_range(-1.5..1.5),
        };
        self.moved(&z, i, to, stepwise)
    }

    /// The whole numbers at which the steps of parameter `i` begin.
    fn steps(&self, z: &[f64], i: usize) -> Vec<f64> {
        let (parameter, x) = (&self.fitter.problem().parameters[i], self.fitter.to_natural(z)[i][0]);
        let reach = |bound: f64, side: f64| if bound.is_finite() { bound } else { x + side * MOST_STEPS / 2.0 };
        let (first, end) = (reach(parameter.lower, -1.0).floor(), reach(parameter.upper, 1.0).ceil());
        let stride = ((end - first) / MOST_STEPS).ceil().max(1.0);
        (0..((end - first) / stride).ceil().max(1.0) as usize).map(|k| first + k as f64 * stride).collect()
    }

    /// `z` with parameter `i` at `to`, and its partners large enough to be felt.
    fn moved(&self, z: &[f64], i: usize, to: f64, stepwise: &[usize]) -> Vec<f64> {
        let (parameters, natural, mut z) = (&self.fitter.problem().parameters, self.fitter.to_natural(z), z.to_vec());
        for (k, &partner) in parameters[i].partners.iter().enumerate() {
            let total: f64 =
                stepwise.iter().filter_map(|&j| parameters[j].partners.get(k)).map(|&j| natural[j][0]).sum();
            z[partner] = parameters[partner].to_search(natural[partner][0].max(total / 10.0));
        }
        z[i] = parameters[i].to_search(to);
        z
    }

    /// All but the best's own entry in `near_best`. `found` must be ranked.
    fn summary(&self) -> Starts {
        let best = merit(&self.found[0]);
        let near = self.distinct().into_iter().skip(1).map(|k| &self.found[k]).filter(|end| merit(end) < best + NEAR);
        let (values, points): (Vec<f64>, Vec<Point>) = near
            .map(|Local { at, random, .. }| {
                let fixed = self.fitter.to_natural(&at.z).iter().map(|natural| natural[0]).collect();
                (at.value, Point { fixed, random: random.clone() })
            })
            .unzip();
        Starts {
            tried: self.found.len(),
            reaching_best: self.found.iter().filter(|local| merit(local) <= best + SAME).count(),
            near_best: values.into_iter().zip(self.fitter.values(&points)).map(|(f, at)| (f, at.derived)).collect(),
        }
    }
}

/// Lower is better. The objective of a degenerate fit is low for no good reason.
fn merit(local: &Local) -> f64 {
    if local.degenerate.is_empty() { local.at.value } else { f64::MAX }
}

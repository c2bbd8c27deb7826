//! The arithmetic of an age-length key, and its bootstrap. Ages here are indexes into a list of age classes.

use rand::Rng;
use rand_distr::{Binomial, Distribution};

/// The aged fish that have one length and one age.
#[derive(Clone, Copy, Debug)]
pub struct Aged {
    pub length: f64,
    pub age: usize,
    pub fish: u64,
}

/// The proportions at age of each length that has aged fish.
pub struct Key {
    /// In order of length.
    rows: Vec<(f64, Vec<(usize, f64)>)>,
    classes: Classes,
}

#[derive(Clone, Copy)]
pub struct Classes {
    pub count: usize,
    /// The class of fish that are shorter than any aged one.
    pub of_shortest: usize,
}

#[derive(Clone, Copy, Debug, PartialEq)]
pub struct AtAge {
    pub numbers: f64,
    /// NaN if there are no fish.
    pub mean_length: f64,
}

impl Key {
    /// `sample` is in order of length.
    pub fn new(sample: &[Aged], classes: Classes) -> Self {
        let row = |same: &[Aged]| {
            let total: u64 = same.iter().map(|aged| aged.fish).sum();
            let shares = same.iter().map(|aged| (aged.age, aged.fish as f64 / total as f64));
            (total > 0).then(|| (same[0].length, shares.collect()))
        };
        Self { rows: sample.chunk_by(|a, b| a.length == b.length).filter_map(row).collect(), classes }
    }

    /// Gives `add` each age's share of the fish of one length. An age may come twice.
    pub fn share_out(&self, length: f64, mut add: impl FnMut(usize, f64)) {
        let above = self.rows.partition_point(|row| row.0 < length);
        let sources = match self.rows.get(above) {
            // Longer than any aged fish: left out.
            None => return,
            Some(row) if row.0 == length => &self.rows[above..=above],
            Some(_) if above == 0 => return add(self.classes.of_shortest, 1.0),
            // A gap takes the plain average of its two sides, however far away each is.
            Some(_) => &self.rows[above - 1..=above],
        };
        for &(age, share) in sources.iter().flat_map(|row| &row.1) {
            add(age, share / sources.len() as f64);
        }
    }

    /// With N(l, a) = count(l) key(l, a), numbers are the sum of N over l, and mean length is sum(l N) / sum(N).
    pub fn apply(&self, frequency: &[(f64, f64)]) -> Vec<AtAge> {
        let mut sums = vec![(0.0, 0.0); self.classes.count];
        for &(length, count) in frequency {
            self.share_out(length, |age, share| {
                sums[age].0 += count * share;
                sums[age].1 += count * share * length;
            });
        }
        sums.into_iter().map(|(numbers, lengths)| AtAge { numbers, mean_length: lengths / numbers }).collect()
    }
}

/// The bootstrap values of one age's estimates.
#[derive(Clone, Copy, Default)]
pub struct Spread {
    pub numbers: Moments,
    /// Only of the resamples that have fish of this age.
    pub mean_length: Moments,
}

/// Resamples the aged fish with replacement, and applies each new key to the same length frequency.
pub fn bootstrap(
    sample: &[Aged],
    classes: Classes,
    frequency: &[(f64, f64)],
    times: usize,
    rng: &mut impl Rng,
) -> Vec<Spread> {
    let mut spreads = vec![Spread::default(); classes.count];
    for _ in 0..times {
        for (spread, at_age) in spreads.iter_mut().zip(Key::new(&resample(sample, rng), classes).apply(frequency)) {
            spread.numbers.add(at_age.numbers);
            if at_age.numbers > 0.0 {
                spread.mean_length.add(at_age.mean_length);
            }
        }
    }
    spreads
}

/// Drawing n of n fish with replacement is a multinomial over the cells, made here as a chain of binomials.
fn resample(sample: &[Aged], rng: &mut impl Rng) -> Vec<Aged> {
    let total: u64 = sample.iter().map(|aged| aged.fish).sum();
    let (mut to_draw, mut in_later_cells) = (total, total);
    let draw = |aged: &Aged| {
        let chance = aged.fish as f64 / in_later_cells.max(1) as f64;
        let fish = Binomial::new(to_draw, chance).expect("a cell is part of what remains").sample(rng);
        to_draw -= fish;
        in_later_cells -= aged.fish;
        Aged { fish, ..*aged }
    };
    sample.iter().map(draw).collect()
}

/// A running mean and sum of squares, by Welford's method.
#[derive(Clone, Copy, Default)]
pub struct Moments {
    pub count: usize,
    mean: f64,
    squares: f64,
}

impl Moments {
    pub fn add(&mut self, value: f64) {
        let step = value - self.mean;
        self.count += 1;
        self.mean += step / self.count as f64;
        self.squares += step * (value - self.mean);
    }

    /// (mean - estimate) / estimate.
    pub fn bias(&self, estimate: f64) -> f64 {
        if self.count == 0 { f64::NAN } else { (self.mean - estimate) / estimate }
    }

    /// The standard deviation, with divisor n - 1, over the mean.
    pub fn cv(&self) -> f64 {
        if self.count < 2 { f64::NAN } else { (self.squares / (self.count - 1) as f64).sqrt() / self.mean }
    }
}

//! A look along single random effects for a lower mode than the one in hand.
//!
//! In a mixture, an effect such as a tow's can settle where it makes the wrong class fit. Effects that share no term of
//! J are moved all at once: the slope in each then depends on its own move alone, and its integral is the change in J.

use super::Laplace;
use crate::infer::matrix::Pattern;

/// The scan goes this many strides to each side. A stride is in standard deviations, given all other effects.
const STRIDES: usize = 20;
const STRIDE: f64 = 2.5;
/// The sets of effects that are scanned, those with the fewest neighbours first.
const MOST_SETS: usize = 2;
/// The valleys of one set that J is worked out in, the most promising first.
const MOST_VALLEYS: usize = 50;
/// A smaller fall in J is not worth a move.
const GAIN: f64 = 1e-3;

/// Another minimum of J along one effect.
struct Valley {
    effect: usize,
    at: f64,
    /// The least that J could have changed by, given the error of the integral.
    change: f64,
}

impl Laplace<'_> {
    /// Effects at which J is lower than at the mode, if any are found. The last call of `value` must have succeeded,
    /// and has to be made again before `gradient`.
    pub fn scan(&mut self) -> Option<Vec<f64>> {
        let mut u = self.mode.u.clone();
        let mut lowest = self.joint(&u);
        self.slope();
        let hessian = self.hessian();
        let strides: Vec<f64> = hessian.diagonal().iter().map(|curvature| STRIDE / curvature.sqrt()).collect();
        for set in unrelated_sets(&hessian.pattern) {
            let mut valleys: Vec<Valley> =
                [1.0, -1.0].into_iter().flat_map(|side| self.valleys(&set, &strides, side)).collect();
            valleys.sort_by(|a, b| a.change.total_cmp(&b.change));
            for Valley { effect, at, .. } in valleys.into_iter().take(MOST_VALLEYS) {
                let before = std::mem::replace(&mut u[effect], at);
                match self.joint(&u) {
                    found if found.is_finite() && found < lowest - GAIN => lowest = found,
                    _ => u[effect] = before,
                }
            }
        }
        (u != self.mode.u).then_some(u)
    }

    /// Those to one side of the mode that may be lower than it.
    fn valleys(&mut self, set: &[usize], strides: &[f64], side: f64) -> Vec<Valley> {
        let (mut u, mut found) = (self.mode.u.clone(), Vec::new());
        // For each effect, the rise of J over a stride at its last slope, and the least change in J so far.
        let mut paths = vec![(0.0, 0.0); set.len()];
        for _ in 0..STRIDES {
            set.iter().for_each(|&j| u[j] += side * strides[j]);
            self.joint(&u);
            let slopes = self.slope();
            for (&effect, (last, change)) in set.iter().zip(&mut paths) {
                let stride = side * strides[effect];
                let rise = slopes[effect] * stride;
                if *last < 0.0 && rise >= 0.0 {
                    let share = *last / (*last - rise);
                    let (at, change) = (u[effect] - (1.0 - share) * stride, *change + share * *last);
                    found.extend((change < 0.0).then_some(Valley { effect, at, change }));
                }
                // Where the slope drops, it may have done so at once.
                *change += if rise < *last { rise } else { (*last + rise) / 2.0 };
                *last = rise;
            }
        }
        found
    }
}

/// Sets of effects, in each of which no two share an entry of the Hessian.
fn unrelated_sets(pattern: &Pattern) -> Vec<Vec<usize>> {
    let mut neighbours = vec![Vec::new(); pattern.size()];
    for (i, j) in pattern.entries().filter(|(i, j)| i != j) {
        neighbours[i].push(j as u32);
        neighbours[j].push(i as u32);
    }
    let mut waiting: Vec<usize> = (0..pattern.size()).collect();
    waiting.sort_by_key(|&i| neighbours[i].len());
    let next = |_| {
        let mut taken = vec![false; pattern.size()];
        let joins = |&mut i: &mut usize| {
            taken[i] = neighbours[i].iter().all(|&j| !taken[j as usize]);
            taken[i]
        };
        waiting.extract_if(.., joins).collect::<Vec<_>>()
    };
    (0..MOST_SETS).map(next).take_while(|set| !set.is_empty()).collect()
}

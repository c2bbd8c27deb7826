//! `out += a * b` over three strided loops: matrix products, and sums along an axis.

use std::ops::Range;

use super::lanes::Lanes;
use crate::graph::Binary;
use crate::graph::nest::{Loop, SLOTS};

/// Addresses and steps are those of `out`, `a` and `b`.
#[derive(Clone, Copy, Debug)]
pub struct Contraction {
    at: [u32; 3],
    /// The length of the loop that runs in vectors, along which `a` has stride 1.
    n: u32,
    /// Whether `out` and `b` move along it too.
    out_moves: bool,
    b_moves: bool,
    /// The count of the loop that is summed in registers, and the steps of `a` and `b`.
    summed: [u32; 3],
    outer: u32,
    steps: [u32; 3],
    zero_wins: bool,
    /// It sets `out`, and does not add to it.
    fresh: bool,
}

/// `a` and `b`
type Factors = [*const f64; 2];

impl Contraction {
    /// Along the vector loop no stride is above 1, and a factor has 1. Along the summed loop `out` has 0.
    pub fn new(mut at: [usize; SLOTS], mut loops: [Loop; 3], zero_wins: bool, fresh: bool) -> Contraction {
        let [vector, _, outer] = loops.map(|l| l.strides);
        if vector[1] == 0 || (vector[2] == 1 && outer[1] == 0) {
            loops.iter_mut().map(|l| &mut l.strides).chain([&mut at]).for_each(|slots| slots.swap(1, 2));
        }
        let [vector, summed, outer] = loops;
        Contraction {
            at: [0, 1, 2].map(|slot| at[slot] as u32),
            n: vector.count as u32,
            out_moves: vector.strides[0] == 1,
            b_moves: vector.strides[2] == 1,
            summed: [summed.count, summed.strides[1], summed.strides[2]].map(|own| own as u32),
            outer: outer.count as u32,
            steps: [0, 1, 2].map(|slot| outer.strides[slot] as u32),
            zero_wins,
            fresh,
        }
    }

    /// One past the last address that it uses.
    pub(super) fn reach(&self) -> usize {
        let last = |count: u32, step: u32| (count as usize - 1) * step as usize;
        let end = |slot: usize, moves: bool, summed_step: u32| {
            let inner = last(self.n, moves.into()) + last(self.summed[0], summed_step);
            self.at[slot] as usize + last(self.outer, self.steps[slot]) + inner + 1
        };
        end(0, self.out_moves, 0).max(end(1, true, self.summed[1])).max(end(2, self.b_moves, self.summed[2]))
    }

    #[inline(always)]
    pub(super) unsafe fn run<V: Lanes>(&self, memory: *mut f64) {
        unsafe {
            match (self.out_moves, self.b_moves) {
                (true, true) => self.along::<V, true>(memory),
                (true, false) => self.along::<V, false>(memory),
                (false, true) => self.across::<V, true>(memory),
                (false, false) => self.across::<V, false>(memory),
            }
        }
    }

    /// The output and the factors at one turn of the outer loop.
    #[inline(always)]
    fn turn(&self, memory: *mut f64, turn: usize) -> (*mut f64, Factors) {
        let at = |slot: usize| memory.wrapping_add(self.at[slot] as usize + turn * self.steps[slot] as usize);
        (at(0), [at(1), at(2)])
    }

    /// The factors at one turn of the summed loop.
    #[inline(always)]
    fn term(&self, [a, b]: Factors, k: usize) -> Factors {
        [a.wrapping_add(k * self.summed[1] as usize), b.wrapping_add(k * self.summed[2] as usize)]
    }

    /// The vector runs along the output.
    #[inline(always)]
    unsafe fn along<V: Lanes, const MOVES: bool>(&self, memory: *mut f64) {
        let n = self.n as usize;
        unsafe {
            for turn in 0..self.outer as usize {
                let ((out, [a, b]), mut terms) = (self.turn(memory, turn), 0..self.summed[0] as usize);
                // Zeros at either end are skipped: a pulse arrives in one step, and fish do not shrink.
                if !MOVES && self.zero_wins {
                    while !terms.is_empty() && is_zero(*self.term([a, b], terms.start)[1]) {
                        terms.start += 1;
                    }
                    while !terms.is_empty() && is_zero(*self.term([a, b], terms.end - 1)[1]) {
                        terms.end -= 1;
                    }
                }
                let mut i = 0;
                // Several vectors at once share each load of `b`, and hide each other's latency.
                while i < n {
                    let (out, factors, left) = (out.add(i), [a.add(i), if MOVES { b.add(i) } else { b }], n - i);
                    i += match left.div_ceil(V::N) {
                        1 => self.block::<V, MOVES, 1>(out, factors, terms.clone(), left),
                        2 => self.block::<V, MOVES, 2>(out, factors, terms.clone(), left),
                        3 => self.block::<V, MOVES, 3>(out, factors, terms.clone(), left),
                        4 | 6 | 7 => self.block::<V, MOVES, 4>(out, factors, terms.clone(), left),
                        5 | 10 => self.block::<V, MOVES, 5>(out, factors, terms.clone(), left),
                        9 => self.block::<V, MOVES, 9>(out, factors, terms.clone(), left),
                        _ => self.block::<V, MOVES, 8>(out, factors, terms.clone(), left),
                    };
                }
            }
        }
    }

    /// `U` vectors of the output, of which `left` elements remain. Gives the number that it has done.
    #[inline(always)]
    unsafe fn block<V: Lanes, const MOVES: bool, const U: usize>(
        &self,
        out: *mut f64,
        factors: Factors,
        terms: Range<usize>,
        left: usize,
    ) -> usize {
        let done = left.min(U * V::N);
        let last = done - (U - 1) * V::N;
        unsafe {
            let mut sums = [V::splat(0.0); U];
            let mut k = terms.start;
            while k < terms.end {
                let [a, b] = self.term(factors, k);
                unrolled!(u in U => sums[u] = V::load(a.add(u * V::N)).mul_add(other::<V, MOVES>(b, u * V::N), sums[u]));
                k += 1;
            }
            if self.zero_wins {
                let mut all = sums[U - 1].only(V::first(last));
                unrolled!(u in U - 1 => all = all.add(sums[u]));
                if V::any(all.is_nan()) {
                    (0..done).for_each(|i| self.put(out.add(i), self.careful(factors, i..i + 1)));
                    return done;
                }
            }
            unrolled!(u in U => {
                let (out, sum) = (out.add(u * V::N), sums[u]);
                if u + 1 < U || last == V::N {
                    (if self.fresh { sum } else { sum.add(V::load(out)) }).store(out);
                } else {
                    (if self.fresh { sum } else { sum.add(V::load_first(out, last)) }).store_first(out, last);
                }
            });
        }
        done
    }

    /// The vector is summed too. Four sums at a time hide each other's latency.
    #[inline(always)]
    unsafe fn across<V: Lanes, const MOVES: bool>(&self, memory: *mut f64) {
        let (n, outer, mut turn) = (self.n as usize, self.outer as usize, 0);
        let [step_out, step_a, step_b] = [self.steps[0] as usize, self.steps[1] as usize, self.steps[2] as usize];
        unsafe {
            let (out, [_, b]) = self.turn(memory, 0);
            if MOVES
                && self.zero_wins
                && step_b == 0
                && self.summed[0] == 1
                && is_zero(f64::from_bits((0..n).fold(0, |bits, i| bits | (*b.add(i)).to_bits())))
            {
                return (0..outer).for_each(|turn| self.put(out.add(turn * step_out), 0.0));
            }
            while turn + 4 <= outer {
                let (out, [a, b]) = self.turn(memory, turn);
                let totals = V::totals(match step_b {
                    0 => self.dots::<V, MOVES, 4>([a, b], [step_a, 0], n),
                    _ => self.dots::<V, MOVES, 4>([a, b], [step_a, step_b], n),
                });
                unrolled!(u in 4 => self.finish(out.add(u * step_out), totals[u], [a.add(u * step_a), b.add(u * step_b)]));
                turn += 4;
            }
            while turn < outer {
                let ((out, [a, b]), quarter) = (self.turn(memory, turn), n / (4 * V::N) * V::N);
                let step_b = if MOVES { quarter } else { 0 };
                let [mut sum] =
                    self.dots::<V, MOVES, 1>([a.add(4 * quarter), b.add(4 * step_b)], [0; 2], n - 4 * quarter);
                if quarter > 0 {
                    let parts = self.dots::<V, MOVES, 4>([a, b], [quarter, step_b], quarter);
                    sum = sum.add(parts[0].add(parts[1]).add(parts[2].add(parts[3])));
                }
                self.finish(out, sum.total(), [a, b]);
                turn += 1;
            }
        }
    }

    /// `U` sums over `n` elements and the summed loop, whose factors are `steps` apart.
    #[inline(always)]
    unsafe fn dots<V: Lanes, const MOVES: bool, const U: usize>(
        &self,
        factors: Factors,
        steps: [usize; 2],
        n: usize,
    ) -> [V; U] {
        unsafe {
            let (mut sums, whole, tail) = ([V::splat(0.0); U], n - n % V::N, V::first(n % V::N));
            for k in 0..self.summed[0] as usize {
                let ([a, b], mut i) = (self.term(factors, k), 0);
                while i < whole {
                    unrolled!(u in U => {
                        let b = other::<V, MOVES>(b.add(u * steps[1]), i);
                        sums[u] = V::load(a.add(u * steps[0] + i)).mul_add(b, sums[u]);
                    });
                    i += V::N;
                }
                if whole < n {
                    unrolled!(u in U => {
                        let b = other::<V, MOVES>(b.add(u * steps[1]), i);
                        sums[u] = sums[u].add(V::load(a.add(u * steps[0] + i)).mul(b).only(tail));
                    });
                }
            }
            sums
        }
    }

    /// Zeros are looked for only if a NaN turns up.
    #[inline(always)]
    unsafe fn finish(&self, out: *mut f64, total: f64, factors: Factors) {
        let spoilt = total.is_nan() && self.zero_wins;
        unsafe { self.put(out, if spoilt { self.careful(factors, 0..self.n as usize) } else { total }) }
    }

    #[inline(always)]
    unsafe fn put(&self, out: *mut f64, total: f64) {
        unsafe { *out = if self.fresh { total } else { *out + total } }
    }

    /// The sum over these elements of the vector loop and over the summed loop, with 0 beating NaN.
    #[cold]
    #[inline(never)]
    unsafe fn careful(&self, factors: Factors, elements: Range<usize>) -> f64 {
        let product = |[a, b]: Factors, i: usize| unsafe {
            Binary::Scale.apply(*a.add(i), *b.add(if self.b_moves { i } else { 0 }))
        };
        let row = |k: usize| elements.clone().map(|i| product(self.term(factors, k), i)).sum::<f64>();
        (0..self.summed[0] as usize).map(row).sum()
    }
}

/// By its bits, which takes one branch where a comparison of floats takes two.
#[inline(always)]
fn is_zero(x: f64) -> bool {
    x.to_bits() << 1 == 0
}

#[inline(always)]
unsafe fn other<V: Lanes, const MOVES: bool>(b: *const f64, i: usize) -> V {
    unsafe { if MOVES { V::load(b.add(i)) } else { V::splat(*b) } }
}

//! `out += a * b` over a nest of strided loops: matrix products, and sums of products along an axis.

use super::lanes::Lanes;
use super::math::scale;
use crate::graph::map::SharedLoop;

/// Strides and offsets are those of `a`, `b` and `out`, in that order.
#[derive(Clone, Debug)]
pub struct Contraction {
    /// Run in vectors. `a` has stride 1 along it, and `b` and `out` have 0 or 1. It may have a count of 1.
    vector: SharedLoop,
    /// Summed in registers: `out` has stride 0 along it.
    summed: SharedLoop,
    outer: Vec<[u32; 3]>,
    swapped: bool,
    zero_wins: bool,
}

impl Contraction {
    pub fn new(mut loops: Vec<SharedLoop>, zero_wins: bool) -> Contraction {
        let mut take = |suits: fn([usize; 3]) -> bool, otherwise| {
            let longest = (0..loops.len()).filter(|&k| suits(loops[k].strides)).max_by_key(|&k| loops[k].count);
            longest.map_or(SharedLoop { count: 1, strides: otherwise }, |k| loops.remove(k))
        };
        let mut vector = take(|[a, b, out]| a.max(b) == 1 && out <= 1, [1, 1, 1]);
        let mut summed = take(|strides| strides[2] == 0, [0; 3]);
        let swapped = vector.strides[0] == 0;
        if swapped {
            loops.iter_mut().chain([&mut vector, &mut summed]).for_each(|l| l.strides.swap(0, 1));
        }
        let mut outer = vec![[0; 3]];
        for SharedLoop { count, strides } in loops {
            let step = |at: [u32; 3], k: usize| [0, 1, 2].map(|j| at[j] + (k * strides[j]) as u32);
            outer = outer.into_iter().flat_map(|at| (0..count).map(move |k| step(at, k))).collect();
        }
        Contraction { vector, summed, outer, swapped, zero_wins }
    }

    /// How far beyond their starts `a`, `b` and `out` are touched.
    pub fn extents(&self) -> [usize; 3] {
        let inner = |j: usize| [self.vector, self.summed].iter().map(|l| (l.count - 1) * l.strides[j]).sum::<usize>();
        let [a, b, out] =
            [0, 1, 2].map(|j| self.outer.iter().map(|at| at[j] as usize).max().unwrap_or(0) + inner(j) + 1);
        if self.swapped { [b, a, out] } else { [a, b, out] }
    }

    #[inline(always)]
    pub(super) unsafe fn run<V: Lanes>(&self, a: *const f64, b: *const f64, out: *mut f64) {
        let (a, b) = if self.swapped { (b, a) } else { (a, b) };
        unsafe {
            match self.vector.strides {
                [_, 0, 1] => self.along::<V, true>(a, b, out),
                [_, _, 1] => self.along::<V, false>(a, b, out),
                [_, 0, _] => self.across::<V, true>(a, b, out),
                _ => self.across::<V, false>(a, b, out),
            }
        }
    }

    /// The vector runs along the output.
    #[inline(always)]
    unsafe fn along<V: Lanes, const SPLAT: bool>(&self, a: *const f64, b: *const f64, out: *mut f64) {
        let n = self.vector.count;
        unsafe {
            for at in &self.outer {
                let (a, b, out) = (a.add(at[0] as usize), b.add(at[1] as usize), out.add(at[2] as usize));
                let mut i = 0;
                // Several vectors at once share each load of `b`, and hide each other's latency.
                while n - i > V::N {
                    let (a, b, out, left) = (a.add(i), if SPLAT { b } else { b.add(i) }, out.add(i), n - i);
                    i += match left.div_ceil(V::N) {
                        2 => self.block::<V, SPLAT, 2>(a, b, out, left),
                        3 | 6 => self.block::<V, SPLAT, 3>(a, b, out, left),
                        5 => self.block::<V, SPLAT, 5>(a, b, out, left),
                        _ => self.block::<V, SPLAT, 4>(a, b, out, left),
                    };
                }
                if i + V::N == n {
                    let sum = self.column::<V, SPLAT>(a.add(i), if SPLAT { b } else { b.add(i) }, V::N);
                    V::load(out.add(i)).add(sum).store(out.add(i));
                } else if i < n {
                    let sum = self.column::<V, SPLAT>(a.add(i), if SPLAT { b } else { b.add(i) }, n - i);
                    V::load(out.add(i)).add(sum).store_first(out.add(i), n - i);
                }
            }
        }
    }

    /// `U` vectors of the output, of which `left` elements remain. Gives the number that it has done.
    #[inline(always)]
    unsafe fn block<V: Lanes, const SPLAT: bool, const U: usize>(
        &self,
        a: *const f64,
        b: *const f64,
        out: *mut f64,
        left: usize,
    ) -> usize {
        let SharedLoop { count, strides: [step_a, step_b, _] } = self.summed;
        let lanes = |u: usize| if u + 1 < U { V::N } else { (left - u * V::N).min(V::N) };
        unsafe {
            let mut sums = [V::splat(0.0); U];
            for k in 0..count {
                let (a, b) = (a.add(k * step_a), b.add(k * step_b));
                for (u, sum) in sums.iter_mut().enumerate() {
                    *sum = V::load(a.add(u * V::N)).mul_add(other::<V, SPLAT>(b, u * V::N), *sum);
                }
            }
            for (u, mut sum) in sums.into_iter().enumerate() {
                let (i, lanes) = (u * V::N, lanes(u));
                if self.zero_wins && V::any(V::select(V::first(lanes), sum, V::splat(0.0)).is_nan()) {
                    sum = self.column::<V, SPLAT>(a.add(i), if SPLAT { b } else { b.add(i) }, lanes);
                }
                let total = V::load(out.add(i)).add(sum);
                if lanes == V::N { total.store(out.add(i)) } else { total.store_first(out.add(i), lanes) }
            }
        }
        left.min(U * V::N)
    }

    /// The vector is summed too.
    #[inline(always)]
    unsafe fn across<V: Lanes, const SPLAT: bool>(&self, a: *const f64, b: *const f64, out: *mut f64) {
        let (n, [step_a, step_b, _]) = (self.vector.count, self.summed.strides);
        unsafe {
            let (zero, whole, tail) = (V::splat(0.0), n - n % V::N, V::first(n % V::N));
            for at in &self.outer {
                let (a, b, out) = (a.add(at[0] as usize), b.add(at[1] as usize), out.add(at[2] as usize));
                let mut sum = zero;
                for k in 0..self.summed.count {
                    let (a, b) = (a.add(k * step_a), b.add(k * step_b));
                    let mut row = V::select(tail, V::load(a.add(whole)).mul(other::<V, SPLAT>(b, whole)), zero);
                    let mut i = 0;
                    while i < whole {
                        row = V::load(a.add(i)).mul_add(other::<V, SPLAT>(b, i), row);
                        i += V::N;
                    }
                    sum = sum.add(row);
                }
                let mut total = sum.total();
                if self.zero_wins && total.is_nan() {
                    total = 0.0;
                    for i in (0..n).step_by(V::N) {
                        let lanes = (n - i).min(V::N);
                        let part = self.column::<V, SPLAT>(a.add(i), if SPLAT { b } else { b.add(i) }, lanes);
                        total += V::select(V::first(lanes), part, zero).total();
                    }
                }
                *out += total;
            }
        }
    }

    /// One vector of products added over the summed loop. Zeros are looked for only if a NaN turns up.
    #[inline(always)]
    unsafe fn column<V: Lanes, const SPLAT: bool>(&self, a: *const f64, b: *const f64, lanes: usize) -> V {
        let SharedLoop { count, strides: [step_a, step_b, _] } = self.summed;
        unsafe {
            let zero = V::splat(0.0);
            let (mut even, mut odd, mut k) = (zero, zero, 0);
            while k + 1 < count {
                even = V::load(a.add(k * step_a)).mul_add(other::<V, SPLAT>(b.add(k * step_b), 0), even);
                odd = V::load(a.add((k + 1) * step_a)).mul_add(other::<V, SPLAT>(b.add((k + 1) * step_b), 0), odd);
                k += 2;
            }
            if k < count {
                even = V::load(a.add(k * step_a)).mul_add(other::<V, SPLAT>(b.add(k * step_b), 0), even);
            }
            let mut sum = even.add(odd);
            if self.zero_wins && V::any(V::select(V::first(lanes), sum, zero).is_nan()) {
                sum = zero;
                for k in 0..count {
                    sum = sum.add(scale(V::load(a.add(k * step_a)), other::<V, SPLAT>(b.add(k * step_b), 0)));
                }
            }
            sum
        }
    }
}

#[inline(always)]
unsafe fn other<V: Lanes, const SPLAT: bool>(b: *const f64, i: usize) -> V {
    unsafe { if SPLAT { V::splat(*b) } else { V::load(b.add(i)) } }
}

//! exp and ln on whole vectors, to about two units in the last place.

use std::f64::consts::{LN_2, LOG2_E, SQRT_2};

use super::lanes::Lanes;

/// 2^52. Adding it leaves a small whole number in the low bits.
const WHOLE: f64 = 4_503_599_627_370_496.0;
/// ln 2 in two parts. The first has few enough bits that its product with an exponent is exact.
const LN_2_HIGH: f64 = f64::from_bits(LN_2.to_bits() & !0xffff_ffff);
const LN_2_LOW: f64 = (LN_2 - LN_2_HIGH) + 2.319_046_813_846_299_6e-17;

/// `c[0] + c[1] x + ..`, as two interleaved chains to halve the latency.
#[inline(always)]
unsafe fn polynomial<V: Lanes, const N: usize>(x: V, c: [f64; N]) -> V {
    unsafe {
        let square = x.mul(x);
        let (mut even, mut odd) = (V::splat(c[N - 2]), V::splat(c[N - 1]));
        let mut k = N - 2;
        while k > 0 {
            k -= 2;
            even = even.mul_add(square, V::splat(c[k]));
            odd = odd.mul_add(square, V::splat(c[k + 1]));
        }
        odd.mul_add(x, even)
    }
}

/// exp(x) = 2^k exp(r) with |r| <= ln 2 / 2. Results too small for a normal double are 0, which keeps the slow
/// subnormal numbers out of all that follows.
#[inline(always)]
pub unsafe fn exp<V: Lanes>(x: V) -> V {
    /// 1/2!, 1/3!, .., 1/13!
    const TAYLOR: [f64; 12] = {
        let (mut terms, mut k) = ([0.5; 12], 1);
        while k < 12 {
            terms[k] = terms[k - 1] / (k + 2) as f64;
            k += 1;
        }
        terms
    };
    unsafe {
        // The low bits of `shifted` hold k + 1022, the biased exponent of 2^(k - 1).
        let shift = V::splat(WHOLE + 1022.0);
        let shifted = x.mul_add(V::splat(LOG2_E), shift);
        let k = shifted.sub(shift);
        let r = k.mul_add(V::splat(-LN_2_LOW), k.mul_add(V::splat(-LN_2_HIGH), x));
        let two = V::splat(2.0);
        let doubled = r.mul(r).mul_add(polynomial(r, TAYLOR), r).mul_add(two, two);
        let y = doubled.mul(shifted.shift_up()).unless(x.less(V::splat(-708.0)));
        V::select(V::splat(709.8).less(x), V::splat(f64::INFINITY), y)
    }
}

/// ln(2^e m) = e ln 2 + 2 atanh(s), with m within a factor of sqrt 2 of 1, and s = (m - 1) / (m + 1).
#[inline(always)]
pub unsafe fn ln<V: Lanes>(x: V) -> V {
    /// 2/3, 2/5, .., 2/21
    const ATANH: [f64; 10] = {
        let (mut terms, mut k) = ([0.0; 10], 0);
        while k < 10 {
            terms[k] = 2.0 / (2 * k + 3) as f64;
            k += 1;
        }
        terms
    };
    unsafe {
        let (zero, one) = (V::splat(0.0), V::splat(1.0));
        let tiny = x.less(V::splat(f64::MIN_POSITIVE));
        let normal = V::select(tiny, x.mul(V::splat(WHOLE)), x);
        let bias = V::select(tiny, V::splat(WHOLE + 1023.0 + 52.0), V::splat(WHOLE + 1023.0));
        let e = normal.shift_down().mask_bits(u64::MAX, WHOLE.to_bits()).sub(bias);
        let m = normal.mask_bits((1 << 52) - 1, 1f64.to_bits());
        let high = V::splat(SQRT_2).less(m);
        let (e, m) = (V::select(high, e.add(one), e), V::select(high, m.mul(V::splat(0.5)), m));
        let s = m.sub(one).div(m.add(one));
        let square = s.mul(s);
        let small = s.mul(square).mul_add(polynomial(square, ATANH), e.mul(V::splat(LN_2_LOW)));
        let y = e.mul_add(V::splat(LN_2_HIGH), s.mul_add(V::splat(2.0), small));
        let y = V::select(x.less(V::splat(f64::INFINITY)), y, x);
        let at_or_below_zero = V::select(x.equals(zero), V::splat(f64::NEG_INFINITY), V::splat(f64::NAN));
        V::select(x.at_most(zero), at_or_below_zero, y)
    }
}

/// A product in which 0 beats NaN and infinity.
#[inline(always)]
pub unsafe fn scale<V: Lanes>(a: V, b: V) -> V {
    unsafe {
        let zero = V::splat(0.0);
        a.mul(b).unless(V::or(a.equals(zero), b.equals(zero)))
    }
}

//! A few doubles handled at once: AVX-512, AVX2, and a portable form.

/// Every method needs the instruction set of its type, and the pointer methods need `N` readable doubles.
pub trait Lanes: Copy {
    const N: usize;
    type Mask: Copy;
    unsafe fn splat(x: f64) -> Self;
    unsafe fn load(from: *const f64) -> Self;
    unsafe fn store(self, to: *mut f64);
    /// Loads or stores the first `n` lanes, where `0 < n < N`.
    unsafe fn load_first(from: *const f64, n: usize) -> Self;
    unsafe fn store_first(self, to: *mut f64, n: usize);
    /// True in the first `n` lanes.
    unsafe fn first(n: usize) -> Self::Mask;
    unsafe fn add(self, b: Self) -> Self;
    unsafe fn sub(self, b: Self) -> Self;
    unsafe fn mul(self, b: Self) -> Self;
    unsafe fn div(self, b: Self) -> Self;
    /// `c + self * b` and `c - self * b`
    unsafe fn mul_add(self, b: Self, c: Self) -> Self;
    unsafe fn mul_sub(self, b: Self, c: Self) -> Self;
    unsafe fn sqrt(self) -> Self;
    unsafe fn less(self, b: Self) -> Self::Mask;
    unsafe fn at_most(self, b: Self) -> Self::Mask;
    unsafe fn equals(self, b: Self) -> Self::Mask;
    unsafe fn is_nan(self) -> Self::Mask;
    unsafe fn or(a: Self::Mask, b: Self::Mask) -> Self::Mask;
    unsafe fn any(mask: Self::Mask) -> bool;
    unsafe fn select(mask: Self::Mask, a: Self, b: Self) -> Self;
    /// 0 where the mask is false, or where it is true.
    unsafe fn only(self, mask: Self::Mask) -> Self;
    unsafe fn unless(self, mask: Self::Mask) -> Self;
    unsafe fn total(self) -> f64;
    unsafe fn totals(four: [Self; 4]) -> [f64; 4];
    /// `(bits & and) | or`
    unsafe fn mask_bits(self, and: u64, or: u64) -> Self;
    /// The bits moved up, or down, by the width of the mantissa.
    unsafe fn shift_up(self) -> Self;
    unsafe fn shift_down(self) -> Self;
}

macro_rules! methods {
    ($(fn $name:ident($($args:tt)*) $(-> $result:ty)? $body:block)*) => {$(
        #[inline(always)]
        #[allow(unused_unsafe)]
        unsafe fn $name($($args)*) $(-> $result)? {
            unsafe { $body }
        }
    )*};
}

pub type Portable = [f64; 2];

impl Lanes for Portable {
    const N: usize = 2;
    type Mask = [bool; 2];
    methods! {
        fn splat(x: f64) -> Self { [x; 2] }
        fn load(from: *const f64) -> Self { from.cast::<Self>().read() }
        fn store(self, to: *mut f64) { to.cast::<Self>().write(self) }
        fn load_first(from: *const f64, _n: usize) -> Self { [from.read(), 0.0] }
        fn store_first(self, to: *mut f64, _n: usize) { to.write(self[0]) }
        fn first(n: usize) -> [bool; 2] { [n > 0, n > 1] }
        fn add(self, b: Self) -> Self { [self[0] + b[0], self[1] + b[1]] }
        fn sub(self, b: Self) -> Self { [self[0] - b[0], self[1] - b[1]] }
        fn mul(self, b: Self) -> Self { [self[0] * b[0], self[1] * b[1]] }
        fn div(self, b: Self) -> Self { [self[0] / b[0], self[1] / b[1]] }
        fn mul_add(self, b: Self, c: Self) -> Self { self.mul(b).add(c) }
        fn sqrt(self) -> Self { [self[0].sqrt(), self[1].sqrt()] }
        fn less(self, b: Self) -> [bool; 2] { [self[0] < b[0], self[1] < b[1]] }
        fn at_most(self, b: Self) -> [bool; 2] { [self[0] <= b[0], self[1] <= b[1]] }
        fn equals(self, b: Self) -> [bool; 2] { [self[0] == b[0], self[1] == b[1]] }
        fn is_nan(self) -> [bool; 2] { [self[0].is_nan(), self[1].is_nan()] }
        fn or(a: [bool; 2], b: [bool; 2]) -> [bool; 2] { [a[0] | b[0], a[1] | b[1]] }
        fn any(mask: [bool; 2]) -> bool { mask[0] | mask[1] }
        fn select(mask: [bool; 2], a: Self, b: Self) -> Self {
            [if mask[0] { a[0] } else { b[0] }, if mask[1] { a[1] } else { b[1] }]
        }
        fn mul_sub(self, b: Self, c: Self) -> Self { c.sub(self.mul(b)) }
        fn only(self, mask: [bool; 2]) -> Self { Self::select(mask, self, [0.0; 2]) }
        fn unless(self, mask: [bool; 2]) -> Self { Self::select(mask, [0.0; 2], self) }
        fn total(self) -> f64 { self[0] + self[1] }
        fn totals([a, b, c, d]: [Self; 4]) -> [f64; 4] { [a.total(), b.total(), c.total(), d.total()] }
        fn mask_bits(self, and: u64, or: u64) -> Self { self.map(|x| f64::from_bits(x.to_bits() & and | or)) }
        fn shift_up(self) -> Self { self.map(|x| f64::from_bits(x.to_bits() << 52)) }
        fn shift_down(self) -> Self { self.map(|x| f64::from_bits(x.to_bits() >> 52)) }
    }
}

#[cfg(target_arch = "x86_64")]
mod x86 {
    use std::arch::x86_64::*;

    use super::Lanes;

    impl Lanes for __m512d {
        const N: usize = 8;
        type Mask = __mmask8;
        methods! {
            fn splat(x: f64) -> Self { _mm512_set1_pd(x) }
            fn load(from: *const f64) -> Self { _mm512_loadu_pd(from) }
            fn store(self, to: *mut f64) { _mm512_storeu_pd(to, self) }
            fn load_first(from: *const f64, n: usize) -> Self { _mm512_maskz_loadu_pd(Self::first(n), from) }
            fn store_first(self, to: *mut f64, n: usize) { _mm512_mask_storeu_pd(to, Self::first(n), self) }
            fn first(n: usize) -> u8 { ((1u32 << n) - 1) as u8 }
            fn add(self, b: Self) -> Self { _mm512_add_pd(self, b) }
            fn sub(self, b: Self) -> Self { _mm512_sub_pd(self, b) }
            fn mul(self, b: Self) -> Self { _mm512_mul_pd(self, b) }
            fn div(self, b: Self) -> Self { _mm512_div_pd(self, b) }
            fn mul_add(self, b: Self, c: Self) -> Self { _mm512_fmadd_pd(self, b, c) }
            fn sqrt(self) -> Self { _mm512_sqrt_pd(self) }
            fn less(self, b: Self) -> u8 { _mm512_cmp_pd_mask::<_CMP_LT_OQ>(self, b) }
            fn at_most(self, b: Self) -> u8 { _mm512_cmp_pd_mask::<_CMP_LE_OQ>(self, b) }
            fn equals(self, b: Self) -> u8 { _mm512_cmp_pd_mask::<_CMP_EQ_OQ>(self, b) }
            fn is_nan(self) -> u8 { _mm512_cmp_pd_mask::<_CMP_UNORD_Q>(self, self) }
            fn or(a: u8, b: u8) -> u8 { a | b }
            fn any(mask: u8) -> bool { mask != 0 }
            fn select(mask: u8, a: Self, b: Self) -> Self { _mm512_mask_blend_pd(mask, b, a) }
            fn mul_sub(self, b: Self, c: Self) -> Self { _mm512_fnmadd_pd(self, b, c) }
            fn only(self, mask: u8) -> Self { _mm512_maskz_mov_pd(mask, self) }
            fn unless(self, mask: u8) -> Self { _mm512_maskz_mov_pd(!mask, self) }
            fn total(self) -> f64 { _mm512_reduce_add_pd(self) }
            fn totals([a, b, c, d]: [Self; 4]) -> [f64; 4] { [a.total(), b.total(), c.total(), d.total()] }
            fn mask_bits(self, and: u64, or: u64) -> Self {
                _mm512_or_pd(_mm512_and_pd(self, Self::splat(f64::from_bits(and))), Self::splat(f64::from_bits(or)))
            }
            fn shift_up(self) -> Self { _mm512_castsi512_pd(_mm512_slli_epi64::<52>(_mm512_castpd_si512(self))) }
            fn shift_down(self) -> Self { _mm512_castsi512_pd(_mm512_srli_epi64::<52>(_mm512_castpd_si512(self))) }
        }
    }

    impl Lanes for __m256d {
        const N: usize = 4;
        type Mask = __m256d;
        methods! {
            fn splat(x: f64) -> Self { _mm256_set1_pd(x) }
            fn load(from: *const f64) -> Self { _mm256_loadu_pd(from) }
            fn store(self, to: *mut f64) { _mm256_storeu_pd(to, self) }
            // In parts, since a masked store is slow, and a later load cannot take its value straight from it.
            fn load_first(from: *const f64, n: usize) -> Self {
                match n {
                    1 => _mm256_zextpd128_pd256(_mm_load_sd(from)),
                    2 => _mm256_zextpd128_pd256(_mm_loadu_pd(from)),
                    _ => _mm256_set_m128d(_mm_load_sd(from.add(2)), _mm_loadu_pd(from)),
                }
            }
            fn store_first(self, to: *mut f64, n: usize) {
                let low = _mm256_castpd256_pd128(self);
                if n == 1 { _mm_store_sd(to, low) } else { _mm_storeu_pd(to, low) }
                if n == 3 {
                    _mm_store_sd(to.add(2), _mm256_extractf128_pd::<1>(self));
                }
            }
            fn first(n: usize) -> Self { _mm256_setr_pd(0.0, 1.0, 2.0, 3.0).less(Self::splat(n as i32 as f64)) }
            fn add(self, b: Self) -> Self { _mm256_add_pd(self, b) }
            fn sub(self, b: Self) -> Self { _mm256_sub_pd(self, b) }
            fn mul(self, b: Self) -> Self { _mm256_mul_pd(self, b) }
            fn div(self, b: Self) -> Self { _mm256_div_pd(self, b) }
            fn mul_add(self, b: Self, c: Self) -> Self { _mm256_fmadd_pd(self, b, c) }
            fn sqrt(self) -> Self { _mm256_sqrt_pd(self) }
            fn less(self, b: Self) -> Self { _mm256_cmp_pd::<_CMP_LT_OQ>(self, b) }
            fn at_most(self, b: Self) -> Self { _mm256_cmp_pd::<_CMP_LE_OQ>(self, b) }
            fn equals(self, b: Self) -> Self { _mm256_cmp_pd::<_CMP_EQ_OQ>(self, b) }
            fn is_nan(self) -> Self { _mm256_cmp_pd::<_CMP_UNORD_Q>(self, self) }
            fn or(a: Self, b: Self) -> Self { _mm256_or_pd(a, b) }
            fn any(mask: Self) -> bool { _mm256_movemask_pd(mask) != 0 }
            fn select(mask: Self, a: Self, b: Self) -> Self { _mm256_blendv_pd(b, a, mask) }
            fn mul_sub(self, b: Self, c: Self) -> Self { _mm256_fnmadd_pd(self, b, c) }
            fn only(self, mask: Self) -> Self { _mm256_and_pd(mask, self) }
            fn unless(self, mask: Self) -> Self { _mm256_andnot_pd(mask, self) }
            fn totals([a, b, c, d]: [Self; 4]) -> [f64; 4] {
                let (low, high) = (_mm256_hadd_pd(a, b), _mm256_hadd_pd(c, d));
                let all = _mm256_permute2f128_pd::<0x21>(low, high).add(_mm256_blend_pd::<0b1100>(low, high));
                std::mem::transmute::<Self, [f64; 4]>(all)
            }
            fn total(self) -> f64 {
                let pair = _mm_add_pd(_mm256_castpd256_pd128(self), _mm256_extractf128_pd::<1>(self));
                _mm_cvtsd_f64(_mm_add_sd(pair, _mm_unpackhi_pd(pair, pair)))
            }
            fn mask_bits(self, and: u64, or: u64) -> Self {
                _mm256_or_pd(_mm256_and_pd(self, Self::splat(f64::from_bits(and))), Self::splat(f64::from_bits(or)))
            }
            fn shift_up(self) -> Self { _mm256_castsi256_pd(_mm256_slli_epi64::<52>(_mm256_castpd_si256(self))) }
            fn shift_down(self) -> Self { _mm256_castsi256_pd(_mm256_srli_epi64::<52>(_mm256_castpd_si256(self))) }
        }
    }
}

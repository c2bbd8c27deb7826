//! Element-wise operations on rows of numbers.

use super::lanes::Lanes;
use super::math;
use crate::graph::nest::{Loop, SLOTS};
use crate::graph::{Binary, Unary};

#[derive(Clone, Copy, Debug, PartialEq)]
pub enum Kernel {
    Copy,
    Unary(Unary),
    Binary(Binary),
    Select,
    /// `c + a * b` and `c - a * b`
    MulAdd,
    MulSub,
    /// The same, where 0 beats NaN in the product.
    ScaleAdd,
    ScaleSub,
}

/// Addresses and steps are those of the output, and then of the operands.
#[derive(Clone, Copy, Debug)]
pub struct Each {
    kernel: Kernel,
    /// Bit `k` is set if operand `k` is a single number in each row.
    single: u8,
    n: u32,
    rows: u32,
    at: [u32; SLOTS],
    steps: [u32; SLOTS],
}

/// In place of a value of `single`: look at the instruction's own.
const ANY: u8 = u8::MAX;

impl Kernel {
    fn arity(self) -> usize {
        match self {
            Kernel::Copy | Kernel::Unary(_) => 1,
            Kernel::Binary(_) => 2,
            _ => 3,
        }
    }

    fn commutes(self) -> bool {
        match self {
            Kernel::Copy | Kernel::Unary(_) | Kernel::Select => false,
            Kernel::Binary(op) => op == Binary::Add || op.is_product(),
            _ => true,
        }
    }
}

trait Formula {
    const ARITY: usize;
    unsafe fn of<V: Lanes>(operands: [V; 3]) -> V;
}

impl Each {
    /// Along a row the output has stride 1, and each operand 0 or 1.
    pub fn new(kernel: Kernel, mut at: [usize; SLOTS], [mut row, mut rows]: [Loop; 2]) -> Each {
        if kernel.commutes() && row.strides[1] == 0 {
            [&mut at, &mut row.strides, &mut rows.strides].into_iter().for_each(|slots| slots.swap(1, 2));
        }
        let single = (0..kernel.arity()).map(|k| u8::from(row.strides[k + 1] == 0) << k).sum();
        let (at, steps) = (at.map(|at| at as u32), rows.strides.map(|step| step as u32));
        Each { kernel, single, n: row.count as u32, rows: rows.count as u32, at, steps }
    }

    /// One past the last address that it touches.
    pub(super) fn reach(&self) -> usize {
        let width = |slot: usize| if u32::from(self.single) << 1 >> slot & 1 == 1 { 1 } else { self.n as usize };
        let last_row = |slot: usize| self.at[slot] as usize + (self.rows as usize - 1) * self.steps[slot] as usize;
        (0..=self.kernel.arity()).map(|slot| last_row(slot) + width(slot)).fold(0, usize::max)
    }

    #[inline(always)]
    pub(super) unsafe fn run<V: Lanes>(&self, memory: *mut f64) {
        // A type and not a closure, which would not inherit the instruction set. Each value of `single` that is listed
        // gets a loop of its own.
        macro_rules! each {
            ($($single:literal),*; |$($name:ident),*| $body:expr) => {{
                struct Own;
                impl Formula for Own {
                    const ARITY: usize = [$(stringify!($name)),*].len();
                    #[inline(always)]
                    #[allow(unused_unsafe)]
                    unsafe fn of<V: Lanes>([$($name,)* ..]: [V; 3]) -> V {
                        unsafe { $body }
                    }
                }
                match self.single {
                    $($single => self.by_rows::<V, Own, $single>(memory),)*
                    _ => self.by_rows::<V, Own, ANY>(memory),
                }
            }};
        }
        unsafe {
            match self.kernel {
                Kernel::Copy => each!(0; |a| a),
                Kernel::Unary(Unary::Neg) => each!(; |a| a.mul(V::splat(-1.0))),
                Kernel::Unary(Unary::Recip) => each!(; |a| V::splat(1.0).div(a)),
                Kernel::Unary(Unary::Exp) => each!(; |a| math::exp(a)),
                Kernel::Unary(Unary::Ln) => each!(; |a| math::ln(a)),
                Kernel::Unary(Unary::Sqrt) => each!(; |a| a.sqrt()),
                Kernel::Unary(Unary::Abs) => each!(; |a| a.mask_bits(u64::MAX >> 1, 0)),
                Kernel::Unary(op) => self.one_by_one(op, memory),
                Kernel::Binary(Binary::Add) => each!(0, 2; |a, b| a.add(b)),
                Kernel::Binary(Binary::Sub) => each!(0, 1, 2; |a, b| a.sub(b)),
                Kernel::Binary(Binary::Mul) => each!(0, 2; |a, b| a.mul(b)),
                Kernel::Binary(Binary::Scale) => each!(0, 2; |a, b| math::scale(a, b)),
                Kernel::Binary(Binary::Div) => each!(; |a, b| a.div(b)),
                Kernel::Binary(Binary::Min) => each!(; |a, b| V::select(V::or(a.at_most(b), a.is_nan()), a, b)),
                Kernel::Binary(Binary::Max) => each!(; |a, b| V::select(V::or(b.at_most(a), a.is_nan()), a, b)),
                Kernel::Binary(Binary::Less) => each!(; |a, b| V::splat(1.0).only(a.less(b))),
                Kernel::Binary(Binary::LessOrEqual) => each!(; |a, b| V::splat(1.0).only(a.at_most(b))),
                Kernel::Binary(Binary::Equal) => each!(; |a, b| V::splat(1.0).only(a.equals(b))),
                Kernel::Select => each!(; |condition, a, b| V::select(condition.equals(V::splat(0.0)), b, a)),
                Kernel::MulAdd => each!(0, 2; |a, b, c| a.mul_add(b, c)),
                Kernel::MulSub => each!(0, 2; |a, b, c| a.mul_sub(b, c)),
                Kernel::ScaleAdd => each!(0, 2; |a, b, c| c.add(math::scale(a, b))),
                Kernel::ScaleSub => each!(0, 2; |a, b, c| c.sub(math::scale(a, b))),
            }
        }
    }

    #[inline(always)]
    unsafe fn by_rows<V: Lanes, F: Formula, const SINGLE: u8>(&self, memory: *mut f64) {
        let (n, single) = (self.n as usize, if SINGLE == ANY { self.single } else { SINGLE });
        let start = |slot: usize| memory.wrapping_add(self.at[slot] as usize);
        let (mut at, mut rows) = ([start(0), start(1), start(2), start(3)], self.rows);
        unsafe {
            loop {
                macro_rules! operands {
                    (all, $k:ident => $own:expr) => {
                        [operands!(0, $k => $own), operands!(1, $k => $own), operands!(2, $k => $own)]
                    };
                    ($slot:literal, $k:ident => $own:expr) => {{
                        let $k = $slot;
                        if $k < F::ARITY { $own } else { V::splat(0.0) }
                    }};
                }
                let splats =
                    operands!(all, k => if single >> k & 1 == 1 { V::splat(*at[k + 1]) } else { V::splat(0.0) });
                macro_rules! result {
                    ($load:ident($i:expr $(, $count:expr)?)) => {
                        F::of(operands!(all, k => match single >> k & 1 {
                            1 => splats[k],
                            _ => V::$load(at[k + 1].add($i) $(, $count)?),
                        }))
                    };
                }
                let mut i = 0;
                while i + 2 * V::N <= n {
                    let (first, second) = (result!(load(i)), result!(load(i + V::N)));
                    first.store(at[0].add(i));
                    second.store(at[0].add(i + V::N));
                    i += 2 * V::N;
                }
                if i + V::N <= n {
                    result!(load(i)).store(at[0].add(i));
                    i += V::N;
                }
                if i < n {
                    result!(load_first(i, n - i)).store_first(at[0].add(i), n - i);
                }
                rows -= 1;
                if rows == 0 {
                    return;
                }
                let next = |slot: usize| at[slot].wrapping_add(self.steps[slot] as usize);
                at = [next(0), next(1), next(2), next(3)];
            }
        }
    }

    #[inline(never)]
    unsafe fn one_by_one(&self, op: Unary, memory: *mut f64) {
        let stride = usize::from(self.single & 1 == 0);
        for row in 0..self.rows as usize {
            let [out, a] = [0, 1].map(|slot| self.at[slot] as usize + row * self.steps[slot] as usize);
            (0..self.n as usize).for_each(|i| unsafe { *memory.add(out + i) = op.apply(*memory.add(a + i * stride)) });
        }
    }
}

//! The instructions of a compiled program, and the vector kernels that run them. All of sqm's unsafe code is here.
//!
//! Every address is checked once, when a [`Code`] is sealed. Loads may read up to one vector past an array's end;
//! stores never write past it.
#![allow(unsafe_code)]

mod contract;
mod lanes;
mod math;

pub use contract::Contraction;
use lanes::{Lanes, Portable};

use super::{Binary, Unary};

/// The widest vector, in doubles. Arrays start at multiples of it.
pub const WIDTH: usize = 8;

#[derive(Clone, Copy, Debug, PartialEq)]
pub enum Kernel {
    Copy,
    Unary(Unary),
    Binary(Binary),
    Select,
    /// `a * b + c`
    MulAdd,
    /// The same, where 0 beats NaN in the product.
    ScaleAdd,
    /// `out[0] = b[0] + the sum of a`
    Total,
    /// `n` pairs of addresses from `Code::pairs`, starting at `a`: `to = from`.
    CopyPairs,
    /// `to += from`
    AddPairs,
    /// Contraction number `c`.
    Contract,
}

#[derive(Clone, Copy, Debug)]
pub struct Instruction {
    pub kernel: Kernel,
    /// Bit `k` is set if operand `k` is a single number.
    pub single: u8,
    pub n: u32,
    pub out: u32,
    pub operands: [u32; 3],
}

#[derive(Debug, Default)]
pub struct Code {
    pub instructions: Vec<Instruction>,
    /// `[to, from]`
    pub pairs: Vec<[u32; 2]>,
    pub contractions: Vec<Contraction>,
}

/// Code whose every access is known to lie within `reach` doubles.
#[derive(Debug)]
pub struct Sealed {
    code: Code,
    reach: usize,
}

impl Code {
    pub fn seal(self) -> Sealed {
        let mut reach = self.pairs.iter().flatten().max().map_or(0, |&last| last as usize + 1);
        for &Instruction { kernel, single, n, out, operands } in &self.instructions {
            let (n, out, [a, b, c]) = (n as usize, out as usize, operands.map(|address| address as usize));
            let end = |k: usize| operands[k] as usize + if single >> k & 1 == 1 { 1 } else { n };
            reach = reach.max(match kernel {
                Kernel::CopyPairs | Kernel::AddPairs => self.pairs[a..a + n].len().min(1),
                Kernel::Total => (a + n).max(b + 1).max(out + 1),
                Kernel::Contract => {
                    let [along_a, along_b, along_out] = self.contractions[c].extents();
                    (a + along_a).max(b + along_b).max(out + along_out)
                }
                _ => (out + n).max(end(0)).max(end(1)).max(end(2)),
            });
        }
        Sealed { code: self, reach: reach + WIDTH }
    }
}

/// An instruction set that this processor has.
#[derive(Clone, Copy, Debug, PartialEq)]
pub struct Processor(Level);

#[derive(Clone, Copy, Debug, PartialEq)]
enum Level {
    Portable,
    #[cfg(target_arch = "x86_64")]
    Avx2,
    #[cfg(target_arch = "x86_64")]
    Avx512,
}

impl Processor {
    /// The portable kernels first and the fastest last.
    pub fn available() -> Vec<Processor> {
        let levels = [
            (Level::Portable, true),
            #[cfg(target_arch = "x86_64")]
            (Level::Avx2, is_x86_feature_detected!("avx2") && is_x86_feature_detected!("fma")),
            #[cfg(target_arch = "x86_64")]
            (Level::Avx512, is_x86_feature_detected!("avx512f") && is_x86_feature_detected!("avx512dq")),
        ];
        levels.into_iter().filter(|level| level.1).map(|level| Processor(level.0)).collect()
    }

    pub fn fastest() -> Processor {
        Processor::available().pop().unwrap_or(Processor(Level::Portable))
    }
}

impl Sealed {
    pub fn reach(&self) -> usize {
        self.reach
    }

    pub fn run(&self, processor: Processor, buffer: &mut [f64]) {
        assert!(self.reach <= buffer.len());
        let memory = buffer.as_mut_ptr();
        // SAFETY: `seal` bounded every access by `reach`, and a `Processor` exists only for a detected instruction set.
        unsafe {
            match processor.0 {
                Level::Portable => execute::<Portable>(&self.code, memory),
                #[cfg(target_arch = "x86_64")]
                Level::Avx2 => execute_avx2(&self.code, memory),
                #[cfg(target_arch = "x86_64")]
                Level::Avx512 => execute_avx512(&self.code, memory),
            }
        }
    }
}

#[cfg(target_arch = "x86_64")]
#[target_feature(enable = "avx2,fma")]
unsafe fn execute_avx2(code: &Code, memory: *mut f64) {
    unsafe { execute::<std::arch::x86_64::__m256d>(code, memory) }
}

#[cfg(target_arch = "x86_64")]
#[target_feature(enable = "avx512f,avx512dq")]
unsafe fn execute_avx512(code: &Code, memory: *mut f64) {
    unsafe { execute::<std::arch::x86_64::__m512d>(code, memory) }
}

#[inline(always)]
unsafe fn execute<V: Lanes>(code: &Code, memory: *mut f64) {
    unsafe {
        let (zero, one) = (V::splat(0.0), V::splat(1.0));
        for &Instruction { kernel, single, n, out, operands } in &code.instructions {
            let (n, out) = (n as usize, memory.add(out as usize));
            // A macro, not a closure: a closure would not inherit the instruction set.
            macro_rules! each {
                (|$($name:ident: $k:literal),*| $body:expr) => {
                    if single == 0 {
                        each!(@loop i, $($name = V::load(memory.add(operands[$k] as usize + i))),* => $body)
                    } else {
                        each!(@loop i, $($name = match single >> $k & 1 {
                            1 => V::splat(*memory.add(operands[$k] as usize)),
                            _ => V::load(memory.add(operands[$k] as usize + i)),
                        }),* => $body)
                    }
                };
                (@loop $i:ident, $($name:ident = $load:expr),* => $body:expr) => {{
                    let mut $i = 0;
                    while $i + V::N <= n {
                        $(let $name = $load;)*
                        $body.store(out.add($i));
                        $i += V::N;
                    }
                    if $i < n {
                        $(let $name = $load;)*
                        $body.store_first(out.add($i), n - $i);
                    }
                }};
            }
            match kernel {
                Kernel::Copy => each!(|a: 0| a),
                Kernel::Unary(Unary::Neg) => each!(|a: 0| a.mul(V::splat(-1.0))),
                Kernel::Unary(Unary::Recip) => each!(|a: 0| one.div(a)),
                Kernel::Unary(Unary::Exp) => each!(|a: 0| math::exp(a)),
                Kernel::Unary(Unary::Ln) => each!(|a: 0| math::ln(a)),
                Kernel::Unary(Unary::Sqrt) => each!(|a: 0| a.sqrt()),
                Kernel::Unary(Unary::Abs) => each!(|a: 0| a.mask_bits(u64::MAX >> 1, 0)),
                Kernel::Unary(op) => {
                    let (a, step) = (memory.add(operands[0] as usize), usize::from(single & 1 == 0));
                    (0..n).for_each(|i| *out.add(i) = op.apply(*a.add(i * step)));
                }
                Kernel::Binary(Binary::Add) => each!(|a: 0, b: 1| a.add(b)),
                Kernel::Binary(Binary::Sub) => each!(|a: 0, b: 1| a.sub(b)),
                Kernel::Binary(Binary::Mul) => each!(|a: 0, b: 1| a.mul(b)),
                Kernel::Binary(Binary::Div) => each!(|a: 0, b: 1| a.div(b)),
                Kernel::Binary(Binary::Scale) => each!(|a: 0, b: 1| math::scale(a, b)),
                Kernel::Binary(Binary::Min) => each!(|a: 0, b: 1| V::select(V::or(a.at_most(b), a.is_nan()), a, b)),
                Kernel::Binary(Binary::Max) => each!(|a: 0, b: 1| V::select(V::or(b.at_most(a), a.is_nan()), a, b)),
                Kernel::Binary(Binary::Less) => each!(|a: 0, b: 1| V::select(a.less(b), one, zero)),
                Kernel::Binary(Binary::LessOrEqual) => each!(|a: 0, b: 1| V::select(a.at_most(b), one, zero)),
                Kernel::Binary(Binary::Equal) => each!(|a: 0, b: 1| V::select(a.equals(b), one, zero)),
                Kernel::Select => each!(|condition: 0, a: 1, b: 2| V::select(condition.equals(zero), b, a)),
                Kernel::MulAdd => each!(|a: 0, b: 1, c: 2| a.mul_add(b, c)),
                Kernel::ScaleAdd => each!(|a: 0, b: 1, c: 2| math::scale(a, b).add(c)),
                Kernel::Total => {
                    *out = *memory.add(operands[1] as usize) + total::<V>(memory.add(operands[0] as usize), n)
                }
                Kernel::CopyPairs => {
                    for &[to, from] in &code.pairs[operands[0] as usize..][..n] {
                        *memory.add(to as usize) = *memory.add(from as usize);
                    }
                }
                Kernel::AddPairs => {
                    for &[to, from] in &code.pairs[operands[0] as usize..][..n] {
                        *memory.add(to as usize) += *memory.add(from as usize);
                    }
                }
                Kernel::Contract => {
                    let (a, b) = (memory.add(operands[0] as usize), memory.add(operands[1] as usize));
                    code.contractions[operands[2] as usize].run::<V>(a, b, out);
                }
            }
        }
    }
}

#[inline(always)]
unsafe fn total<V: Lanes>(a: *const f64, n: usize) -> f64 {
    unsafe {
        let whole = n - n % V::N;
        let mut sum = V::select(V::first(n - whole), V::load(a.add(whole)), V::splat(0.0));
        let mut i = 0;
        while i < whole {
            sum = sum.add(V::load(a.add(i)));
            i += V::N;
        }
        sum.total()
    }
}

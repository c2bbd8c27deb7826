//! The instructions of a compiled program, and the vector kernels that run them. All of sqm's unsafe code is here.
//!
//! Every address is checked once, when a [`Code`] is sealed. Loads may read up to one vector past an array's end;
//! stores never write past it.
#![allow(unsafe_code)]

/// A short loop of constant length, whose variables then stay in registers.
macro_rules! unrolled {
    ($index:ident in $count:expr => $body:expr) => {{
        let mut $index = 0;
        while $index < $count {
            $body;
            $index += 1;
        }
    }};
}

mod contract;
mod each;
mod lanes;
mod math;

pub use contract::Contraction;
pub use each::{Each, Kernel};
use lanes::Portable;

/// The widest vector, in doubles. Arrays start at multiples of it.
pub const WIDTH: usize = 8;

#[derive(Clone, Copy, Debug)]
pub enum Instruction {
    Each(Each),
    Contract(Contraction),
    /// `to = from` or `to += from`, for a stretch of `Code::pairs`.
    Pairs {
        add: bool,
        start: u32,
        end: u32,
    },
}

#[derive(Debug, Default)]
pub struct Code {
    pub instructions: Vec<Instruction>,
    /// `[to, from]`
    pub pairs: Vec<[u32; 2]>,
}

/// Code whose every access is known to lie within `reach` doubles.
#[derive(Debug)]
pub struct Sealed {
    code: Code,
    reach: usize,
}

impl Code {
    /// Leaves `pairs` empty.
    pub fn push_pairs(&mut self, add: bool, pairs: &mut Vec<[u32; 2]>) {
        if !pairs.is_empty() {
            let start = self.pairs.len() as u32;
            self.pairs.append(pairs);
            self.instructions.push(Instruction::Pairs { add, start, end: self.pairs.len() as u32 });
        }
    }

    pub fn seal(self) -> Sealed {
        let listed = self.pairs.as_flattened().iter().fold(0, |last, &address| address.max(last)) as usize + 1;
        let reach = |instruction: &Instruction| match instruction {
            Instruction::Each(each) => each.reach(),
            Instruction::Contract(contraction) => contraction.reach(),
            Instruction::Pairs { .. } => listed,
        };
        Sealed { reach: self.instructions.iter().map(reach).fold(0, usize::max) + WIDTH, code: self }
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
                Level::Portable => portable(&self.code, memory),
                #[cfg(target_arch = "x86_64")]
                Level::Avx2 => avx2(&self.code, memory),
                #[cfg(target_arch = "x86_64")]
                Level::Avx512 => avx512(&self.code, memory),
            }
        }
    }
}

/// Defines the interpreter for one instruction set. Contractions are kept out of line, since they need all the
/// registers.
macro_rules! interpreter {
    ($name:ident, $lanes:ty $(, $features:literal)?) => {
        $(#[target_feature(enable = $features)])?
        unsafe fn $name(code: &Code, memory: *mut f64) {
            $(#[target_feature(enable = $features)])?
            #[inline(never)]
            unsafe fn contract(contraction: &Contraction, memory: *mut f64) {
                unsafe { contraction.run::<$lanes>(memory) }
            }
            for instruction in &code.instructions {
                unsafe {
                    match *instruction {
                        Instruction::Each(ref each) => each.run::<$lanes>(memory),
                        Instruction::Contract(ref contraction) => contract(contraction, memory),
                        Instruction::Pairs { add, start, end } => {
                            pairs(add, &code.pairs[start as usize..end as usize], memory)
                        }
                    }
                }
            }
        }
    };
}

interpreter!(portable, Portable);
#[cfg(target_arch = "x86_64")]
interpreter!(avx2, std::arch::x86_64::__m256d, "avx2,fma");
#[cfg(target_arch = "x86_64")]
interpreter!(avx512, std::arch::x86_64::__m512d, "avx512f,avx512dq");

#[inline(always)]
unsafe fn pairs(add: bool, pairs: &[[u32; 2]], memory: *mut f64) {
    unsafe {
        if add {
            pairs.iter().for_each(|&[to, from]| *memory.add(to as usize) += *memory.add(from as usize));
        } else {
            pairs.iter().for_each(|&[to, from]| *memory.add(to as usize) = *memory.add(from as usize));
        }
    }
}

//! Gathers and scatters as instructions: vector runs where the indices allow, and lists of addresses where not.

use crate::graph::Binary;
use crate::graph::kernels::{Code, Instruction, Kernel};

/// The address of a constant 0.
pub const ZERO: u32 = 0;

/// Shorter runs than this are quicker as part of a list.
const SHORTEST_RUN: usize = 5;

/// `[to, from]`: indices into the output and the source.
pub type Move = [u32; 2];

/// The first move into an element copies and later ones add, so a sum need not be cleared first. An element that
/// nothing moves into keeps the 0 that the buffer starts with.
pub struct Target<'a> {
    pub address: u32,
    pub written: &'a mut [bool],
}

impl Target<'_> {
    /// `source` may lie before the buffer, as a tile's would if the whole array were there.
    pub fn take(&mut self, code: &mut Code, source: u32, moves: &[Move]) {
        let (mut copies, mut adds) = (Vec::new(), Vec::new());
        let mut rest = moves;
        while let Some(&[to, from]) = rest.first() {
            let (steps, n) = self.run(rest);
            let fresh = !self.written[to as usize];
            let (out, a) = (self.address + to, source.wrapping_add(from));
            // A list copies before it adds, and both come after the runs. So a run may add only to what runs wrote.
            if n >= SHORTEST_RUN || n == moves.len() {
                if !fresh {
                    flush(code, Kernel::CopyPairs, &mut copies);
                }
                let (kernel, b) = match (steps[0], fresh) {
                    (0, _) => (Kernel::Total, if fresh { ZERO } else { out }),
                    (_, true) => (Kernel::Copy, out),
                    (_, false) => (Kernel::Binary(Binary::Add), out),
                };
                let single = u8::from(steps[1] == 0);
                code.instructions.push(Instruction { kernel, single, n: n as u32, out, operands: [a, b, out] });
                self.written[to as usize..][..if steps[0] == 0 { 1 } else { n }].fill(true);
                rest = &rest[n..];
            } else {
                (if fresh { &mut copies } else { &mut adds }).push([out, a]);
                self.written[to as usize] = true;
                rest = &rest[1..];
            }
        }
        flush(code, Kernel::CopyPairs, &mut copies);
        flush(code, Kernel::AddPairs, &mut adds);
    }

    /// The steps of output and source along the run that `moves` starts with, and its length.
    fn run(&self, moves: &[Move]) -> ([u32; 2], usize) {
        let [to, from] = moves[0];
        let steps = moves.get(1).map(|next| [next[0].wrapping_sub(to), next[1].wrapping_sub(from)]);
        let Some(steps @ ([1, 0 | 1] | [0, 1])) = steps else { return ([1, 1], 1) };
        let written = self.written[to as usize];
        let follows = |&(k, next): &(u32, &Move)| {
            *next == [to + k * steps[0], from + k * steps[1]] && self.written[next[0] as usize] == written
        };
        (steps, (0..).zip(moves).take_while(follows).count())
    }

    /// Sets to 0 whatever has not been written in `range`.
    pub fn clear(&mut self, code: &mut Code, range: std::ops::Range<usize>) {
        let moves: Vec<Move> = range.filter(|&i| !self.written[i]).map(|i| [i as u32, 0]).collect();
        self.take(code, ZERO, &moves);
    }
}

fn flush(code: &mut Code, kernel: Kernel, pairs: &mut Vec<[u32; 2]>) {
    if !pairs.is_empty() {
        let operands = [code.pairs.len() as u32, 0, 0];
        code.instructions.push(Instruction { kernel, single: 0, n: pairs.len() as u32, out: 0, operands });
        code.pairs.append(pairs);
    }
}

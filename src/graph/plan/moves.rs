//! Writing into a sum; and gathers and scatters through lists, as vector runs where the indices allow.

use super::storage::{ONE, ZERO};
use crate::graph::Binary;
use crate::graph::kernels::{Code, Contraction, Each, Instruction, Kernel};
use crate::graph::nest::Loop;

/// Shorter runs than this are quicker as part of a list.
const SHORTEST_RUN: usize = 8;

/// `[to, from]`: indices into the output and the source.
pub type Move = [u32; 2];

/// The first write to an element sets it and later ones add, so a sum need not be cleared first. An element that
/// nothing writes to keeps the 0 that the buffer starts with.
pub struct Target<'a> {
    /// Of element 0. This and the address of a source wrap, if only a later piece of the array is in the buffer.
    pub address: usize,
    pub written: &'a mut [bool],
}

impl Target<'_> {
    /// Marks the rows that start at an address. True if they can be set. Otherwise any element of them that is not yet
    /// written is cleared, so that all can be added to.
    pub fn claim(&mut self, code: &mut Code, address: usize, [row, rows]: [Loop; 2]) -> bool {
        let first = address.wrapping_sub(self.address);
        let ranges = (0..rows.count).map(|k| first + k * rows.strides[0]).map(|start| start..start + row.count);
        let apart = rows.count == 1 || rows.strides[0] >= row.count;
        if apart && ranges.clone().all(|range| !any(&self.written[range], true)) {
            ranges.for_each(|range| self.written[range].fill(true));
            return true;
        }
        let open = ranges.filter(|range| any(&self.written[range.clone()], false)).flatten();
        let mut clearing: Vec<Move> = open.filter(|&i| !self.written[i]).map(|i| [i as u32, 0]).collect();
        clearing.sort_unstable();
        clearing.dedup();
        self.take(code, ZERO, &clearing);
        false
    }

    pub fn take(&mut self, code: &mut Code, source: usize, moves: &[Move]) {
        let (mut copies, mut adds) = (Vec::new(), Vec::new());
        let mut rest = moves;
        while let Some(&[to, from]) = rest.first() {
            let (steps, count) = self.run(rest);
            let fresh = !self.written[to as usize];
            let (out, a) = (self.address.wrapping_add(to as usize), source.wrapping_add(from as usize));
            if count < SHORTEST_RUN && count < moves.len() {
                (if fresh { &mut copies } else { &mut adds }).push([out as u32, a as u32]);
                self.written[to as usize] = true;
                rest = &rest[1..];
                continue;
            }
            // The lists of copies and of additions come after the runs, so a run that adds must wait for the copies.
            if !fresh {
                code.push_pairs(false, &mut copies);
            }
            let run = Loop { count, strides: [steps[0] as usize, steps[1] as usize, steps[0] as usize, 0] };
            let kernel = if fresh { Kernel::Copy } else { Kernel::Binary(Binary::Add) };
            code.instructions.push(match steps[0] {
                0 => Instruction::Contract(Contraction::new(
                    [out, a, ONE, 0],
                    [run, Loop::ONCE, Loop::ONCE],
                    false,
                    fresh,
                )),
                _ => Instruction::Each(Each::new(kernel, [out, a, out, 0], [run, Loop::ONCE])),
            });
            self.written[to as usize..][..if steps[0] == 0 { 1 } else { count }].fill(true);
            rest = &rest[count..];
        }
        code.push_pairs(false, &mut copies);
        code.push_pairs(true, &mut adds);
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
}

/// Without an early exit, so that it runs in vectors.
fn any(marks: &[bool], wanted: bool) -> bool {
    marks.iter().fold(false, |found, &mark| found | (mark == wanted))
}

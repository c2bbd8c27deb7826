//! Instructions for the pieces of the jobs.

use std::borrow::Cow;
use std::ops::Range;

use rustc_hash::FxHashMap;

use super::Piece;
use super::jobs::{Action, Job, Work};
use super::moves::{Move, Target};
use super::storage::{ONE, Storage};
use crate::graph::kernels::{Code, Contraction, Each, Instruction, Kernel};
use crate::graph::nest::{Loop, Nest, SLOTS};
use crate::graph::{Binary, MapId, NodeId, Op, Program};

struct Emitter<'a> {
    work: &'a Work<'a>,
    storage: Storage<'a>,
    code: Code,
    /// For each sum, the elements that have a term already.
    written: Vec<Vec<bool>>,
    indices: FxHashMap<MapId, Cow<'a, [u32]>>,
}

pub fn emit(work: &Work, stages: &[Vec<Piece>], outputs: &[NodeId]) -> Program {
    let (graph, storage) = (work.graph, Storage::new(work, stages, outputs));
    let written = vec![Vec::new(); work.jobs_of.len()];
    let mut emitter = Emitter { work, storage, code: Code::default(), written, indices: FxHashMap::default() };
    let mut sealed = Vec::new();
    for pieces in stages {
        let mut releases = emitter.storage.releases(pieces);
        emitter.code.instructions.reserve(pieces.len());
        for (k, (job, range)) in pieces.iter().enumerate() {
            emitter.piece(&work.jobs[*job], range.clone());
            while let Some((_, node)) = releases.pop_if(|release| release.0 == k) {
                emitter.storage.release(node);
            }
        }
        sealed.push(std::mem::take(&mut emitter.code).seal());
    }
    let inputs = graph.ids().filter(|&node| work.jobs_of[node.index()].is_some() && *graph.op(node) == Op::Input);
    let place = |node| {
        let start = emitter.storage.address(work.flat(node).node) + work.flat(node).start;
        (node, start..start + graph.len(node))
    };
    let places = inputs.chain(outputs.iter().copied()).map(place).collect();
    Program::new(sealed, places, emitter.storage.constants, emitter.storage.size)
}

impl Emitter<'_> {
    fn piece(&mut self, job: &Job, range: Range<usize>) {
        self.storage.prepare(job, &range);
        let mut bases = [self.storage.address(job.target), ONE, ONE, ONE];
        for (base, read) in bases[1..].iter_mut().zip(&job.reads) {
            *base = self.storage.address(read.node).wrapping_add(read.start);
        }
        let written = &mut self.written[job.target.index()];
        if job.to.is_some() || job.nest.is_none() {
            written.resize(self.work.graph.len(job.target), false);
        }
        let (code, mut target) = (&mut self.code, Target { address: bases[0], written });
        let Some(nest) = &job.nest else {
            let maps = [job.to, job.reads[0].map];
            for map in maps.into_iter().flatten() {
                self.indices.entry(map).or_insert_with(|| self.work.graph.map(map).indices());
            }
            let lists = maps.map(|map| map.map(|map| &*self.indices[&map]));
            let moves: Vec<Move> = range.map(|i| lists.map(|list| list.map_or(i as u32, |list| list[i]))).collect();
            return target.take(code, bases[1], &moves);
        };
        nest.split(range, &mut |mut part| {
            (0..SLOTS).for_each(|slot| part.offsets[slot] = part.offsets[slot].wrapping_add(bases[slot]));
            match job.action {
                Action::Each(kernel) => elementwise(code, kernel, part),
                Action::Contract { zero_wins } => contract(code, &mut target, zero_wins, part),
                Action::Add if part.loops.iter().any(|l| l.strides[0] == 0) => contract(code, &mut target, false, part),
                Action::Add => place(code, &mut target, part),
            }
        });
    }
}

/// Takes out the loop to run in vectors and the loop over its rows. A loop of other strides can be rows of one element.
fn rows(nest: &mut Nest) -> [Loop; 2] {
    let vector = nest.take(|[out, operands @ ..]| out == 1 && operands.iter().all(|&stride| stride <= 1));
    [vector.unwrap_or(Loop { count: 1, strides: [1; SLOTS] }), nest.take(|_| true).unwrap_or(Loop::ONCE)]
}

fn elementwise(code: &mut Code, kernel: Kernel, mut nest: Nest) {
    let loops = rows(&mut nest);
    nest.each(&mut |at| code.instructions.push(Instruction::Each(Each::new(kernel, at, loops))));
}

/// A term that has one element for each that it adds to.
fn place(code: &mut Code, target: &mut Target, mut nest: Nest) {
    let loops = rows(&mut nest);
    nest.each(&mut |mut at| {
        let (mut kernel, mut loops) = (Kernel::Copy, loops);
        if !target.claim(code, at[0], loops) {
            (kernel, at[2]) = (Kernel::Binary(Binary::Add), at[0]);
            loops.iter_mut().for_each(|l| l.strides[2] = l.strides[0]);
        }
        code.instructions.push(Instruction::Each(Each::new(kernel, at, loops)));
    });
}

/// A term of one operand has the constant 1 as its second.
fn contract(code: &mut Code, target: &mut Target, zero_wins: bool, mut nest: Nest) {
    let vector = nest.take(|[out, a, b, _]| out <= 1 && a.max(b) == 1);
    let vector = vector.unwrap_or(Loop { count: 1, strides: [1, 1, 1, 0] });
    let summed = nest.take(|strides| strides[0] == 0).unwrap_or(Loop::ONCE);
    let outer = nest.take(|strides| strides[0] > 0).unwrap_or(Loop::ONCE);
    let along = if vector.strides[0] == 1 { vector } else { Loop::ONCE };
    nest.each(&mut |at| {
        let fresh = target.claim(code, at[0], [along, outer]);
        code.instructions.push(Instruction::Contract(Contraction::new(at, [vector, summed, outer], zero_wins, fresh)));
    });
}

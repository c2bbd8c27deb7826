//! Addresses for the nodes, and instructions for the tasks.

use std::ops::Range;
use std::rc::Rc;
use std::sync::Arc;

use rustc_hash::FxHashMap;

use super::TILE;
use super::moves::{Move, Target};
use super::tasks::{Contract, Read, Step, Task, Term, Work};
use super::tiles::{Batch, Schedule};
use crate::graph::kernels::{Code, Contraction, Instruction, Kernel, WIDTH};
use crate::graph::order::Piece;
use crate::graph::{MapId, NodeId, Op, Program};

struct Emitter<'a> {
    work: &'a Work<'a>,
    schedule: &'a Schedule<'a>,
    code: Code,
    size: usize,
    addresses: FxHashMap<NodeId, u32>,
    constants: Vec<(usize, Arc<[f64]>)>,
    /// For each sum, the elements that have a term already.
    written: FxHashMap<NodeId, Vec<bool>>,
    indices: FxHashMap<MapId, Rc<[u32]>>,
    /// Contractions by node, term and number of turns, since the steps of a cycle repeat them.
    contractions: FxHashMap<(NodeId, usize, usize), u32>,
    free_tiles: Vec<u32>,
}

pub fn emit(work: &Work, schedule: &Schedule, outputs: &[Vec<NodeId>]) -> Program {
    let mut emitter = Emitter {
        work,
        schedule,
        code: Code::default(),
        size: WIDTH,
        addresses: FxHashMap::default(),
        constants: Vec::new(),
        written: FxHashMap::default(),
        indices: FxHashMap::default(),
        contractions: FxHashMap::default(),
        free_tiles: Vec::new(),
    };
    let mut stages = Vec::new();
    for batches in &schedule.stages {
        for batch in batches {
            match batch {
                Batch::Step(Step::Node(node)) => emitter.pieces(&[(*node, 0..work.graph.len(*node))]),
                Batch::Step(Step::Cycle(pieces)) => emitter.pieces(pieces),
                Batch::Tiled(nodes) => emitter.tiled(nodes),
            }
        }
        stages.push(std::mem::take(&mut emitter.code).seal());
    }
    let inputs = work.graph.ids().filter(|node| work.tasks.contains_key(node) && *work.graph.op(*node) == Op::Input);
    let place = |node| {
        let start = emitter.address(node) as usize;
        (node, start..start + work.graph.len(node))
    };
    let places = inputs.chain(outputs.iter().flatten().copied()).map(place).collect();
    Program { stages, places, constants: emitter.constants, size: emitter.size }
}

impl Emitter<'_> {
    fn reserve(&mut self, len: usize) -> u32 {
        let address = self.size;
        self.size += len.next_multiple_of(WIDTH);
        u32::try_from(self.size).expect("the model's limits keep the buffer under 32 GB");
        address as u32
    }

    fn address(&mut self, node: NodeId) -> u32 {
        if let Some(&address) = self.addresses.get(&node) {
            return address;
        }
        let graph = self.work.graph;
        let address = match self.work.tasks[&node] {
            Task::View(source, offset) => self.address(source) + offset as u32,
            _ => self.reserve(graph.len(node)),
        };
        match *graph.op(node) {
            Op::Constant(k) => self.constants.push((address as usize, graph.constants[k as usize].clone())),
            _ => self.constants.extend(graph.values(node).map(|values| (address as usize, values.into()))),
        }
        self.addresses.insert(node, address);
        address
    }

    fn indices(&mut self, map: Option<MapId>) -> Option<Rc<[u32]>> {
        let map = map?;
        Some(self.indices.entry(map).or_insert_with(|| self.work.graph.map(map).indices().into()).clone())
    }

    fn moves(&mut self, from: Option<MapId>, to: Option<MapId>, range: Range<usize>) -> Vec<Move> {
        let (from, to) = (self.indices(from), self.indices(to));
        let at = |map: &Option<Rc<[u32]>>, i: usize| map.as_ref().map_or(i as u32, |map| map[i]);
        range.map(|i| [at(&to, i), at(&from, i)]).collect()
    }

    fn with_target(&mut self, sum: NodeId, write: impl FnOnce(&mut Target, &mut Code)) {
        let (address, len) = (self.address(sum), self.work.graph.len(sum));
        let written = self.written.entry(sum).or_insert_with(|| vec![false; len]);
        write(&mut Target { address, written }, &mut self.code);
    }

    /// `place` gives the address at which `range` starts in an operand that is not a single number.
    fn elementwise(&mut self, node: NodeId, out: u32, n: usize, mut place: impl FnMut(&mut Self, Read) -> u32) {
        let Task::Elementwise(kernel, reads) = &self.work.tasks[&node] else { return };
        let mut instruction = Instruction { kernel: *kernel, single: 0, n: n as u32, out, operands: [out; 3] };
        for (k, &read) in reads.iter().enumerate() {
            instruction.operands[k] = match read {
                Read::Single(source, index) => {
                    instruction.single |= 1 << k;
                    self.address(source) + index as u32
                }
                _ => place(self, read),
            };
        }
        self.code.instructions.push(instruction);
    }

    /// One whole node, or the pieces of a cycle.
    fn pieces(&mut self, pieces: &[Piece]) {
        let mut sorted: FxHashMap<(NodeId, usize), Vec<Move>> = FxHashMap::default();
        for (node, range) in pieces {
            match &self.work.tasks[node] {
                Task::Given | Task::View(..) => {}
                Task::Elementwise(..) => {
                    let (start, out) = (range.start as u32, self.address(*node));
                    self.elementwise(*node, out + start, range.len(), |own, read| own.address(read.node()) + start);
                }
                Task::Sum(terms) => {
                    for (k, term) in terms.iter().enumerate() {
                        match *term {
                            Term::Contract(ref contract) => self.contract(*node, k, contract, range.clone()),
                            Term::Move { source, from: None, .. } if self.is_fed(*node, source) => {}
                            Term::Move { source, from, to } => {
                                let whole = range.len() == self.work.graph.len(*node);
                                let moves = sorted.entry((*node, k)).or_insert_with(|| {
                                    let len = to.or(from).map_or(0, |map| self.work.graph.map(map).len());
                                    let moves = self.moves(from, to, 0..len);
                                    if whole { moves } else { by_piece(moves, *node, pieces) }
                                });
                                let before = |end: usize| moves.partition_point(|m| (m[0] as usize) < end);
                                let (own, source) =
                                    (&moves[before(range.start)..before(range.end)], self.address(source));
                                self.with_target(*node, |target, code| target.take(code, source, own));
                            }
                        }
                    }
                }
            }
        }
    }

    fn is_fed(&self, sum: NodeId, source: NodeId) -> bool {
        self.schedule.feeds.get(&source).is_some_and(|sums| sums.contains(&sum))
    }

    fn contract(&mut self, sum: NodeId, term: usize, contract: &Contract, range: Range<usize>) {
        self.with_target(sum, |target, code| target.clear(code, range.clone()));
        let (mut loops, mut offsets) = (contract.loops.clone(), contract.offsets);
        if let Some(block) = contract.block().filter(|_| range.len() < self.work.graph.len(sum)) {
            let turn = |element: usize| (element / block).saturating_sub(offsets[2] / block).min(loops[0].count);
            let turns = turn(range.start)..turn(range.end);
            if turns.is_empty() {
                return;
            }
            offsets = [0, 1, 2].map(|j| offsets[j] + turns.start * loops[0].strides[j]);
            loops[0].count = turns.len();
        }
        let index = *self.contractions.entry((sum, term, loops[0].count)).or_insert_with(|| {
            self.code.contractions.push(Contraction::new(loops, contract.zero_wins));
            self.code.contractions.len() as u32 - 1
        });
        let nodes = [contract.factors[0], contract.factors[1], sum];
        let [a, b, out] = [0, 1, 2].map(|j| self.address(nodes[j]) + offsets[j] as u32);
        let instruction = Instruction { kernel: Kernel::Contract, single: 0, n: 0, out, operands: [a, b, index] };
        self.code.instructions.push(instruction);
    }

    fn tiled(&mut self, nodes: &[NodeId]) {
        let (work, len) = (self.work, self.work.graph.len(nodes[0]));
        // A tile is free again after the last node that reads it.
        let mut last_reader: Vec<(Read, NodeId)> = Vec::new();
        for &node in nodes {
            let Task::Elementwise(_, reads) = &work.tasks[&node] else { continue };
            last_reader.retain(|(read, _)| !reads.contains(read));
            last_reader.extend(reads.iter().chain([&Read::Whole(node)]).map(|&read| (read, node)));
        }
        for start in (0..len).step_by(TILE) {
            let range = start..len.min(start + TILE);
            let mut tiles: Vec<(Read, u32)> = Vec::new();
            for &node in nodes {
                let out = self.tile_of(Read::Whole(node), &range, &mut tiles);
                self.elementwise(node, out, range.len(), |own, read| own.tile_of(read, &range, &mut tiles));
                for &sum in self.schedule.feeds.get(&node).into_iter().flatten() {
                    let Task::Sum(terms) = &work.tasks[&sum] else { continue };
                    for term in terms {
                        if let Term::Move { source, from: None, to } = *term
                            && source == node
                        {
                            let moves = self.moves(None, to, range.clone());
                            self.with_target(sum, |t, code| t.take(code, out.wrapping_sub(start as u32), &moves));
                        }
                    }
                }
                let finished = tiles.extract_if(.., |tile| last_reader.contains(&(tile.0, node)));
                self.free_tiles.extend(finished.map(|tile| tile.1));
            }
        }
    }

    /// The address of `range` of an array: in the array itself, or in a tile, which is gathered if need be.
    fn tile_of(&mut self, read: Read, range: &Range<usize>, tiles: &mut Vec<(Read, u32)>) -> u32 {
        if let Some(tile) = tiles.iter().find(|tile| tile.0 == read) {
            return tile.1;
        }
        if let Read::Whole(node) = read
            && !self.schedule.temporaries.contains(&node)
        {
            return self.address(node) + range.start as u32;
        }
        let mut moves = Vec::new();
        if let Read::Tiled(source, map) = read {
            moves = self.moves(Some(map), None, range.clone());
            moves.iter_mut().for_each(|m| m[0] -= range.start as u32);
            if moves.iter().all(|m| m[1] == moves[0][1] + m[0]) {
                return self.address(source) + moves[0][1];
            }
        }
        let address = self.free_tiles.pop().unwrap_or_else(|| self.reserve(TILE));
        if let Read::Tiled(source, _) = read {
            let source = self.address(source);
            Target { address, written: &mut [false; TILE] }.take(&mut self.code, source, &moves);
        }
        tiles.push((read, address));
        address
    }
}

/// Moves grouped by the piece of `sum` that they land in, and otherwise in their own order.
fn by_piece(mut moves: Vec<Move>, sum: NodeId, pieces: &[Piece]) -> Vec<Move> {
    let own = || pieces.iter().filter(|piece| piece.0 == sum).map(|piece| &piece.1);
    let mut starts = vec![0; own().map(|range| range.end).max().unwrap_or(0)];
    own().for_each(|range| starts[range.clone()].fill(range.start as u32));
    moves.sort_by_key(|m| starts[m[0] as usize]);
    moves
}

//! Where each node is in the buffer. Memory that is done with is used again, so that it is still in cache.

use std::ops::Range;
use std::sync::Arc;

use super::Piece;
use super::jobs::{Action, Job, Work};
use crate::graph::kernels::WIDTH;
use crate::graph::{NodeId, Op};

/// The addresses of a constant 0 and a constant 1.
pub const ZERO: usize = 0;
pub const ONE: usize = 1;

#[derive(Clone, Copy, PartialEq)]
enum Life {
    /// Memory of its own, which starts as 0.
    Kept,
    /// From its first piece until it is last read.
    Whole,
    /// Only its latest piece is ever read.
    Latest,
}

pub struct Storage<'a> {
    work: &'a Work<'a>,
    lives: Vec<Life>,
    /// The memory that each node holds, and the element at its start.
    held: Vec<Option<(Range<usize>, usize)>>,
    free: Vec<Range<usize>>,
    pub size: usize,
    pub constants: Vec<(usize, Arc<[f64]>)>,
}

impl<'a> Storage<'a> {
    pub fn new(work: &'a Work, stages: &[Vec<Piece>], outputs: &[NodeId]) -> Self {
        let (graph, mut lives) = (work.graph, vec![Life::Kept; work.jobs_of.len()]);
        // An element of a sum that no term reaches must keep its 0.
        for job in &work.jobs {
            match job.to {
                None => lives[job.target.index()] = Life::Latest,
                Some(to) if graph.map(to).covers(graph.len(job.target)) => lives[job.target.index()] = Life::Whole,
                Some(_) => {}
            }
        }
        outputs.iter().for_each(|&node| lives[work.flat(node).node.index()] = Life::Kept);
        let mut latest = vec![(0, 0..0); lives.len()];
        for (stage, pieces) in stages.iter().enumerate() {
            for (k, range) in pieces {
                let job = &work.jobs[*k];
                for (slot, read) in job.reads.iter().enumerate() {
                    let (life, (written_in, piece)) = (&mut lives[read.node.index()], &latest[read.node.index()]);
                    let inside = |span: Range<usize>| piece.start <= span.start && span.end <= piece.end;
                    if *written_in != stage && !piece.is_empty() {
                        *life = Life::Kept;
                    } else if *life == Life::Latest && !inside(span(work, job, slot, range.clone())) {
                        *life = Life::Whole;
                    }
                }
                latest[job.target.index()] = (stage, range.clone());
            }
        }
        let constants = vec![(ONE, [1.0].into())];
        Storage { work, held: vec![None; lives.len()], lives, free: Vec::new(), size: WIDTH, constants }
    }

    /// The nodes whose memory can be given up, each with the piece after which it can, the last piece first.
    pub fn releases(&self, pieces: &[Piece]) -> Vec<(usize, NodeId)> {
        let (mut needed, mut releases) = (vec![false; self.lives.len()], Vec::new());
        for (k, piece) in pieces.iter().enumerate().rev() {
            let job = &self.work.jobs[piece.0];
            for node in job.reads.iter().map(|read| read.node).chain([job.target]) {
                if !std::mem::replace(&mut needed[node.index()], true) && self.lives[node.index()] != Life::Kept {
                    releases.push((k, node));
                }
            }
            needed[job.target.index()] = self.lives[job.target.index()] != Life::Latest;
        }
        releases
    }

    pub fn release(&mut self, node: NodeId) {
        self.free.extend(self.held[node.index()].take().map(|held| held.0));
    }

    /// Makes room for a piece of a job.
    pub fn prepare(&mut self, job: &Job, range: &Range<usize>) {
        if self.lives[job.target.index()] == Life::Latest && matches!(job.action, Action::Each(_)) {
            self.held[job.target.index()] = Some((self.reuse(range.len()), range.start));
        }
    }

    /// The address that element 0 has, or would have. It wraps if that lies before the buffer.
    pub fn address(&mut self, node: NodeId) -> usize {
        if let Some((memory, first)) = &self.held[node.index()] {
            return memory.start.wrapping_sub(*first);
        }
        let (graph, len) = (self.work.graph, self.work.graph.len(node));
        let memory = if self.lives[node.index()] == Life::Kept { self.reserve(len) } else { self.reuse(len) };
        match *graph.op(node) {
            Op::Constant(k) => self.constants.push((memory.start, graph.constants[k as usize].clone())),
            _ => self.constants.extend(graph.values(node).map(|values| (memory.start, values.into()))),
        }
        self.held[node.index()].insert((memory, 0)).0.start
    }

    fn reserve(&mut self, len: usize) -> Range<usize> {
        let start = self.size;
        self.size += len.next_multiple_of(WIDTH);
        u32::try_from(self.size).expect("the model's limits keep the buffer under 32 GB");
        start..self.size
    }

    fn reuse(&mut self, len: usize) -> Range<usize> {
        match self.free.iter().rposition(|memory| (len..=2 * len + WIDTH).contains(&memory.len())) {
            Some(k) => self.free.remove(k),
            None => self.reserve(len),
        }
    }
}

/// A range that holds all the elements which a piece reads of one operand.
fn span(work: &Work, job: &Job, slot: usize, range: Range<usize>) -> Range<usize> {
    let read = job.reads[slot];
    let own = match (read.map, &job.nest) {
        (None, _) => range,
        (_, Some(nest)) => nest.span(slot + 1, range),
        _ => return 0..work.graph.len(read.node),
    };
    read.start + own.start..read.start + own.end
}

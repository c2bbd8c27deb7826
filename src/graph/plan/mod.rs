//! From a graph to instructions: `jobs` decides what is done, `schedule` when, `storage` where, and `emit` writes it.

mod emit;
mod jobs;
mod moves;
mod schedule;
mod storage;

use std::ops::Range;

use super::{Graph, NodeId, Program};

/// Some positions of one job.
type Piece = (usize, Range<usize>);

pub(super) fn compile(graph: &Graph, stages: &[Vec<NodeId>]) -> Program {
    let work = jobs::Work::find(graph, stages);
    let pieces: Vec<Vec<Piece>> = work.stages.iter().map(|steps| schedule::order(&work, steps)).collect();
    emit::emit(&work, &pieces, &stages.concat())
}

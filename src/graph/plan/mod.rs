//! From a graph to instructions: `tasks` decides what each node does, `tiles` when, and `emit` writes the code.

mod emit;
mod moves;
mod tasks;
mod tiles;

use super::{Circular, Graph, NodeId, Program};

/// Element-wise chains on longer arrays than this run a tile at a time, so that their temporaries stay in cache.
const LONG: usize = 1536;
const TILE: usize = 512;

pub(super) fn compile(graph: &Graph, stages: &[Vec<NodeId>]) -> Result<Program, Circular> {
    let work = tasks::Work::find(graph, stages)?;
    let schedule = tiles::Schedule::new(&work, stages);
    Ok(emit::emit(&work, &schedule, stages))
}

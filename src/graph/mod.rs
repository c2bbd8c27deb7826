//! Array operations into values and derivatives. Knows nothing of fish, names or files.
//!
//! Every node is a flat array. Shapes live in the index [`Map`]s of two linear operations, `Gather` and `Sum`, each
//! the transpose of the other. Feedback through time is a cycle in the graph, closed by a `Recur` node; no single
//! element may depend on itself. Derivatives are taken of this small, whole-array graph. Only then are its cycles
//! unrolled, so all that does not feed back, in the reverse pass too, is computed once across all steps.

mod array;
mod build;
mod derive;
mod elements;
mod factors;
mod kernels;
mod map;
mod nest;
mod ops;
mod order;
mod plain;
mod plan;
mod program;
mod sparsity;
mod special;
#[cfg(test)]
mod tests;
mod unroll;

use std::sync::Arc;

use rustc_hash::FxHashMap;
use smallvec::{SmallVec, smallvec};

pub use array::Array;
pub use map::Map;
pub use ops::{Binary, Unary};
pub use order::Circular;
pub use plain::Plain;
pub use program::{Machine, Program};
pub use sparsity::{LinearPredictors, hessian_pattern, jacobian_pattern};
pub use special::{normal_cdf, normal_quantile};

#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash, PartialOrd, Ord)]
pub struct NodeId(u32);

impl NodeId {
    fn index(self) -> usize {
        self.0 as usize
    }
}

#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
struct MapId(u32);

#[derive(Clone, Debug, PartialEq, Eq, Hash)]
enum Op {
    /// Set from outside before a run.
    Input,
    /// An index into `Graph::constants`.
    Constant(u32),
    Unary(Unary, NodeId),
    Binary(Binary, NodeId, NodeId),
    /// The second operand where the first is not 0, otherwise the third.
    Select(NodeId, NodeId, NodeId),
    /// `out[i] = source[map[i]]`
    Gather(NodeId, MapId),
    /// `out[map[i]] += term[i]` for every term, starting from 0.
    Sum(Vec<(NodeId, MapId)>),
    /// Equal to a node that is named later, and that may depend on this one.
    Recur(Option<NodeId>),
}

impl Op {
    fn operands(&self) -> SmallVec<[NodeId; 3]> {
        match *self {
            Op::Input | Op::Constant(_) | Op::Recur(None) => smallvec![],
            Op::Unary(_, a) | Op::Gather(a, _) | Op::Recur(Some(a)) => smallvec![a],
            Op::Binary(_, a, b) => smallvec![a, b],
            Op::Select(c, a, b) => smallvec![c, a, b],
            Op::Sum(ref terms) => terms.iter().map(|term| term.0).collect(),
        }
    }
}

#[derive(Clone, Debug)]
struct Node {
    op: Op,
    len: usize,
}

/// Nodes are only ever added. Equal operations on equal operands are one node.
#[derive(Clone, Debug, Default)]
pub struct Graph {
    nodes: Vec<Node>,
    maps: Vec<Arc<Map>>,
    constants: Vec<Arc<[f64]>>,
    known_nodes: FxHashMap<(Op, usize), NodeId>,
    known_maps: FxHashMap<Arc<Map>, MapId>,
    known_constants: FxHashMap<u64, NodeId>,
    cells: usize,
    stored: usize,
}

impl Graph {
    pub fn len(&self, node: NodeId) -> usize {
        self.nodes[node.index()].len
    }

    /// The number of elements in all constants, which take memory as soon as they are made.
    pub fn stored_cells(&self) -> usize {
        self.stored
    }

    /// The number of elements in all nodes together.
    pub fn cells(&self) -> usize {
        self.cells
    }

    fn op(&self, node: NodeId) -> &Op {
        &self.nodes[node.index()].op
    }

    fn map(&self, map: MapId) -> &Map {
        &self.maps[map.0 as usize]
    }

    fn ids(&self) -> impl DoubleEndedIterator<Item = NodeId> + use<> {
        (0..self.nodes.len() as u32).map(NodeId)
    }

    /// The nodes that `outputs` are computed from, themselves included.
    pub fn upstream(&self, outputs: &[NodeId]) -> NodeSet {
        self.flood(outputs, |node| self.op(node).operands())
    }

    /// The nodes that are computed from `sources`, themselves included.
    fn downstream(&self, sources: &[NodeId]) -> NodeSet {
        let users = self.users(|_| true);
        self.flood(sources, |node| users[node.index()].clone())
    }

    /// For each node, the nodes that pass `keep` and have it as an operand, each listed once.
    fn users(&self, keep: impl Fn(NodeId) -> bool) -> Vec<SmallVec<[NodeId; 3]>> {
        let mut users = vec![SmallVec::new(); self.nodes.len()];
        for node in self.ids().filter(|&node| keep(node)) {
            for operand in self.op(node).operands() {
                if users[operand.index()].last() != Some(&node) {
                    users[operand.index()].push(node);
                }
            }
        }
        users
    }

    fn flood(&self, from: &[NodeId], next: impl Fn(NodeId) -> SmallVec<[NodeId; 3]>) -> NodeSet {
        let mut seen = vec![false; self.nodes.len()];
        let mut stack = from.to_vec();
        while let Some(node) = stack.pop() {
            if !std::mem::replace(&mut seen[node.index()], true) {
                stack.extend(next(node));
            }
        }
        NodeSet(seen)
    }

    /// The last nodes on the way to `outputs` that do not depend on `inputs`. Computed in an earlier stage, they stay
    /// out of a loop that changes only those inputs.
    pub fn invariants(&self, outputs: &[NodeId], inputs: &[NodeId]) -> Vec<NodeId> {
        let (needed, varying) = (self.upstream(outputs), self.downstream(inputs));
        let used = self.ids().filter(|&node| needed.contains(node) && varying.contains(node));
        let mut found: Vec<NodeId> = used
            .flat_map(|node| self.op(node).operands())
            .filter(|&node| !varying.contains(node))
            .map(|node| match self.through_gather(node) {
                (source, Some(map)) if matches!(self.map(map), Map::Strided { .. }) => source,
                _ => node,
            })
            .collect();
        found.sort();
        found.dedup();
        found
    }

    /// The source and the map of a gather; any other node is its own source.
    fn through_gather(&self, node: NodeId) -> (NodeId, Option<MapId>) {
        match *self.op(node) {
            Op::Gather(source, map) => (source, Some(map)),
            _ => (node, None),
        }
    }
}

pub struct NodeSet(Vec<bool>);

impl NodeSet {
    pub fn contains(&self, node: NodeId) -> bool {
        self.0.get(node.index()).is_some_and(|&member| member)
    }
}

//! The order of evaluation. Cycles are found, and unrolled into pieces that each need only earlier pieces.

use std::ops::Range;

use super::unroll::{Access, Event, Flow, unroll};
use super::{Graph, NodeId, Op};

/// Elements that depend on themselves: the nodes of the cycle, each with its first element that cannot be computed.
#[derive(Clone, Debug)]
pub struct Circular(pub Vec<(NodeId, usize)>);

pub(super) enum Unit {
    Node(NodeId),
    Cycle(Vec<NodeId>),
}

pub(super) type Piece = (NodeId, Range<usize>);

/// All that `outputs` need and that is not `known`, operands first. Tarjan's algorithm, without recursion.
pub(super) fn units(graph: &Graph, outputs: &[NodeId], known: impl Fn(NodeId) -> bool) -> Vec<Unit> {
    const UNSEEN: u32 = 0;
    const PLACED: u32 = u32::MAX;
    let mut low = vec![UNSEEN; graph.nodes.len()];
    let (mut units, mut open, mut path, mut clock) = (Vec::new(), Vec::new(), Vec::new(), 0);
    for &output in outputs {
        let mut next = Some(output);
        loop {
            if let Some(node) = next.take().filter(|&node| low[node.index()] == UNSEEN && !known(node)) {
                clock += 1;
                low[node.index()] = clock;
                path.push((node, clock, open.len(), graph.op(node).operands(), 0));
                open.push(node);
            }
            let Some((node, entered, depth, operands, visited)) = path.last_mut() else { break };
            if let Some(&operand) = operands.get(*visited) {
                *visited += 1;
                next = Some(operand);
                continue;
            }
            let reached = operands.iter().map(|operand| low[operand.index()]).filter(|&mark| mark != UNSEEN);
            low[node.index()] = reached.fold(*entered, u32::min);
            if low[node.index()] == *entered {
                let mut members = open.split_off(*depth);
                members.iter().for_each(|member| low[member.index()] = PLACED);
                members.sort();
                let single = members.len() == 1 && !operands.contains(node);
                units.push(if single { Unit::Node(*node) } else { Unit::Cycle(members) });
            }
            path.pop();
        }
    }
    units
}

/// Every piece needed for `outputs`, in an order in which they can be computed.
pub(super) fn pieces(graph: &Graph, outputs: &[NodeId]) -> Result<Vec<Piece>, Circular> {
    let mut all = Vec::new();
    for unit in units(graph, outputs, |_| false) {
        match unit {
            Unit::Node(node) => all.push((node, 0..graph.len(node))),
            Unit::Cycle(members) => all.extend(cycle_pieces(graph, &members)?),
        }
    }
    Ok(all)
}

/// `members` are sorted.
fn cycle_pieces(graph: &Graph, members: &[NodeId]) -> Result<Vec<Piece>, Circular> {
    let access = |node: NodeId, map| members.binary_search(&node).ok().map(|array| Access { array, start: 0, map });
    let mut flows = Vec::new();
    for (array, &node) in members.iter().enumerate() {
        let (len, write) = (graph.len(node), Access { array, start: 0, map: None });
        match *graph.op(node) {
            Op::Gather(source, map) => {
                flows.push(Flow { len, write, reads: access(source, Some(graph.map(map))).into_iter().collect() });
            }
            Op::Sum(ref terms) => flows.extend(terms.iter().filter_map(|&(term, map)| {
                let write = Access { map: Some(graph.map(map)), ..write };
                Some(Flow { len: graph.len(term), write, reads: vec![access(term, None)?] })
            })),
            ref op => {
                let reads = op.operands().into_iter().filter_map(|operand| access(operand, None)).collect();
                flows.push(Flow { len, write, reads });
            }
        }
    }
    let lens: Vec<usize> = members.iter().map(|&node| graph.len(node)).collect();
    let piece = |event| if let Event::Ready(array, range) = event { Some((members[array], range)) } else { None };
    match unroll(&lens, &flows) {
        Ok(events) => Ok(events.into_iter().filter_map(piece).collect()),
        Err(waiting) => Err(Circular(waiting.into_iter().map(|(array, i)| (members[array], i)).collect())),
    }
}

impl Graph {
    /// Fails if an element that `outputs` need depends on itself.
    pub fn verify_order(&self, outputs: &[NodeId]) -> Result<(), Circular> {
        pieces(self, outputs).map(drop)
    }
}

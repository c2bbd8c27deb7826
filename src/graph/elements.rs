//! The graph seen one element at a time, for the plain evaluator and for sparsity.

use std::borrow::Cow;

use super::order::{Circular, Piece, pieces};
use super::{Graph, NodeId, Op};

pub type Element = (NodeId, usize);

enum Wiring<'a> {
    Same,
    Gathered(NodeId, Cow<'a, [u32]>),
    /// The terms of element `i` are `terms[starts[i]..starts[i + 1]]`.
    Summed {
        starts: Vec<u32>,
        terms: Vec<(NodeId, u32)>,
    },
}

pub(super) struct Elements<'a> {
    pub graph: &'a Graph,
    pub pieces: Vec<Piece>,
    wiring: Vec<Option<Wiring<'a>>>,
}

impl<'a> Elements<'a> {
    pub fn new(graph: &'a Graph, outputs: &[NodeId]) -> Result<Self, Circular> {
        let pieces = pieces(graph, outputs)?;
        let mut wiring: Vec<_> = graph.ids().map(|_| None).collect();
        for (node, _) in &pieces {
            wiring[node.index()].get_or_insert_with(|| wire(graph, *node));
        }
        Ok(Elements { graph, pieces, wiring })
    }

    /// Calls `visit` on each element that element `i` of `node` is computed from, in the order of its operands.
    pub fn sources(&self, (node, i): Element, mut visit: impl FnMut(Element)) {
        match &self.wiring[node.index()] {
            Some(Wiring::Gathered(source, map)) => visit((*source, map[i] as usize)),
            Some(Wiring::Summed { starts, terms }) => {
                terms[starts[i] as usize..starts[i + 1] as usize].iter().for_each(|&(n, j)| visit((n, j as usize)));
            }
            _ => self.graph.op(node).operands().into_iter().for_each(|operand| visit((operand, i))),
        }
    }

    /// One value for every element of every needed node.
    pub fn storage<T: Clone>(&self, blank: T) -> Vec<Vec<T>> {
        let len = |node: NodeId| self.wiring[node.index()].as_ref().map_or(0, |_| self.graph.len(node));
        self.graph.ids().map(|node| vec![blank.clone(); len(node)]).collect()
    }
}

fn wire(graph: &Graph, node: NodeId) -> Wiring<'_> {
    match graph.op(node) {
        Op::Gather(source, map) => Wiring::Gathered(*source, graph.map(*map).indices()),
        Op::Sum(parts) => {
            let parts: Vec<_> = parts.iter().map(|&(term, map)| (term, graph.map(map).indices())).collect();
            let mut starts = vec![0u32; graph.len(node) + 1];
            parts.iter().flat_map(|part| part.1.iter()).for_each(|&i| starts[i as usize + 1] += 1);
            (1..starts.len()).for_each(|i| starts[i] += starts[i - 1]);
            let mut next = starts.clone();
            let mut terms = vec![(node, 0); starts[graph.len(node)] as usize];
            for (term, targets) in &parts {
                for (j, &i) in targets.iter().enumerate() {
                    terms[next[i as usize] as usize] = (*term, j as u32);
                    next[i as usize] += 1;
                }
            }
            Wiring::Summed { starts, terms }
        }
        _ => Wiring::Same,
    }
}

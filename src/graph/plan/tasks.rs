//! What each needed node does, once gathers, products and sums are merged into the kernels that exist.

use rustc_hash::FxHashMap;
use smallvec::SmallVec;

use super::LONG;
use crate::graph::kernels::Kernel;
use crate::graph::map::{SharedLoop, shared_loops};
use crate::graph::order::{Piece, Unit, units, unroll};
use crate::graph::{Binary, Circular, Graph, Map, MapId, NodeId, Op};

pub enum Task {
    /// An input or a constant.
    Given,
    /// A stretch of another node's memory.
    View(NodeId, usize),
    Elementwise(Kernel, SmallVec<[Read; 3]>),
    /// A gather is a sum with one term.
    Sum(Vec<Term>),
}

#[derive(Clone, Copy, PartialEq)]
pub enum Read {
    Whole(NodeId),
    /// One element of a node, for every element of the result.
    Single(NodeId, usize),
    /// Gathered afresh for each tile, and never stored whole.
    Tiled(NodeId, MapId),
}

pub enum Term {
    /// `out[to[i]] += source[from[i]]`; a missing map is the identity.
    Move {
        source: NodeId,
        from: Option<MapId>,
        to: Option<MapId>,
    },
    Contract(Contract),
}

pub struct Contract {
    pub factors: [NodeId; 2],
    pub offsets: [usize; 3],
    pub loops: Vec<SharedLoop>,
    pub zero_wins: bool,
}

impl Contract {
    /// The elements of output per turn of the outermost loop, if each turn has a block of output to itself.
    pub fn block(&self) -> Option<usize> {
        let (outer, inner) = self.loops.split_first()?;
        let extent: usize = inner.iter().map(|l| (l.count - 1) * l.strides[2]).sum();
        let block = outer.strides[2];
        (block > 0 && self.offsets[2] % block + extent < block).then_some(block)
    }
}

impl Read {
    pub fn node(self) -> NodeId {
        let (Read::Whole(node) | Read::Single(node, _) | Read::Tiled(node, _)) = self;
        node
    }
}

impl Task {
    /// Each node read, and whether element `i` of it is all that step `i` of this task needs.
    pub fn reads(&self) -> SmallVec<[(NodeId, bool); 4]> {
        match self {
            Task::Given => SmallVec::new(),
            Task::View(source, _) => [(*source, false)].into_iter().collect(),
            Task::Elementwise(_, reads) => reads.iter().map(|&r| (r.node(), matches!(r, Read::Whole(_)))).collect(),
            Task::Sum(terms) => terms
                .iter()
                .flat_map(|term| match term {
                    Term::Move { source, from, .. } => [Some((*source, from.is_none())), None],
                    Term::Contract(contract) => contract.factors.map(|factor| Some((factor, false))),
                })
                .flatten()
                .collect(),
        }
    }
}

pub enum Step {
    Node(NodeId),
    Cycle(Vec<Piece>),
}

pub struct Work<'a> {
    pub graph: &'a Graph,
    pub tasks: FxHashMap<NodeId, Task>,
    /// For each stage, operands first.
    pub steps: Vec<Vec<Step>>,
    uses: Vec<u32>,
}

impl<'a> Work<'a> {
    pub fn find(graph: &'a Graph, stages: &[Vec<NodeId>]) -> Result<Self, Circular> {
        let outputs = stages.concat();
        let needed = graph.upstream(&outputs);
        let mut uses = vec![0; graph.nodes.len()];
        let operands = graph.ids().filter(|&node| needed.contains(node)).flat_map(|node| graph.op(node).operands());
        operands.chain(outputs).for_each(|node| uses[node.index()] += 1);
        let mut work = Work { graph, tasks: FxHashMap::default(), steps: Vec::new(), uses };
        for outputs in stages {
            work.add_stage(outputs)?;
        }
        Ok(work)
    }

    fn add_stage(&mut self, outputs: &[NodeId]) -> Result<(), Circular> {
        let mut steps = Vec::new();
        // For each node in a cycle, the ends of its pieces.
        let mut cuts: FxHashMap<NodeId, Vec<usize>> = FxHashMap::default();
        for unit in units(self.graph, outputs, |node| self.tasks.contains_key(&node)) {
            steps.push(match unit {
                Unit::Node(node) => Step::Node(node),
                Unit::Cycle(members) => {
                    let pieces = unroll(self.graph, &members, |node| self.grain(node))?;
                    pieces.iter().for_each(|(node, range)| cuts.entry(*node).or_default().push(range.end));
                    Step::Cycle(pieces)
                }
            });
        }
        let (mut found, mut wanted) = (FxHashMap::default(), outputs.to_vec());
        while let Some(node) = wanted.pop() {
            if !self.tasks.contains_key(&node) && !found.contains_key(&node) {
                let task = self.task(node, cuts.get(&node).map(Vec::as_slice));
                wanted.extend(task.reads().into_iter().map(|read| read.0));
                found.insert(node, task);
            }
        }
        steps.retain_mut(|step| match step {
            Step::Node(node) => found.contains_key(node),
            Step::Cycle(pieces) => {
                pieces.retain(|piece| found.contains_key(&piece.0));
                true
            }
        });
        self.steps.push(steps);
        self.tasks.extend(found);
        Ok(())
    }

    fn grain(&self, node: NodeId) -> usize {
        let Op::Sum(terms) = self.graph.op(node) else { return 1 };
        terms.iter().filter_map(|&(term, map)| self.contract(term, map, true)?.block()).max().unwrap_or(1)
    }

    fn task(&self, node: NodeId, cuts: Option<&[usize]>) -> Task {
        let graph = self.graph;
        let tiled = cuts.is_none() && graph.len(node) > LONG;
        let elementwise = |kernel, operands: &[NodeId]| {
            Task::Elementwise(kernel, operands.iter().map(|&operand| self.read(operand, tiled)).collect())
        };
        match *graph.op(node) {
            Op::Input | Op::Constant(_) | Op::Recur(None) => Task::Given,
            Op::Recur(Some(definition)) => Task::View(definition, 0),
            Op::Unary(op, a) => elementwise(Kernel::Unary(op), &[a]),
            Op::Select(condition, a, b) => elementwise(Kernel::Select, &[condition, a, b]),
            Op::Binary(op, a, b) => match (op, self.lone_product(a), self.lone_product(b)) {
                (Binary::Add, _, Some((kernel, x, y))) => elementwise(kernel, &[x, y, a]),
                (Binary::Add, Some((kernel, x, y)), _) => elementwise(kernel, &[x, y, b]),
                _ => elementwise(Kernel::Binary(op), &[a, b]),
            },
            Op::Gather(..) if graph.is_constant(node) => Task::Given,
            Op::Gather(source, map) => match graph.map(map).contiguous() {
                Some(offset) => Task::View(source, offset),
                None => Task::Sum(vec![Term::Move { source, from: Some(map), to: None }]),
            },
            Op::Sum(ref terms) => Task::Sum(terms.iter().map(|&(term, map)| self.term(term, map, cuts)).collect()),
        }
    }

    fn read(&self, node: NodeId, tiled: bool) -> Read {
        let Op::Gather(source, id) = *self.graph.op(node) else { return Read::Whole(node) };
        let map = self.graph.map(id);
        // A scattered gather is slow, so one that is stored already or that does not change is read whole.
        let stored = matches!(map, Map::List(_)) && (self.tasks.contains_key(&node) || self.graph.is_constant(node));
        match map.single() {
            Some(index) => Read::Single(source, index),
            None if tiled && !stored && map.contiguous().is_none() => Read::Tiled(source, id),
            None => Read::Whole(node),
        }
    }

    fn lone_product(&self, node: NodeId) -> Option<(Kernel, NodeId, NodeId)> {
        match *self.graph.op(node) {
            Op::Binary(Binary::Mul, a, b) if self.uses[node.index()] == 1 => Some((Kernel::MulAdd, a, b)),
            Op::Binary(Binary::Scale, a, b) if self.uses[node.index()] == 1 => Some((Kernel::ScaleAdd, a, b)),
            _ => None,
        }
    }

    fn term(&self, node: NodeId, to: MapId, cuts: Option<&[usize]>) -> Term {
        let fits = |contract: &Contract| match (cuts, contract.block()) {
            (None, _) => true,
            (Some(cuts), block) => block.is_some_and(|block| cuts.iter().all(|cut| cut % block == 0)),
        };
        self.contract(node, to, cuts.is_some()).filter(fits).map(Term::Contract).unwrap_or_else(|| {
            let (source, from) = self.graph.through_gather(node);
            Term::Move { source, from, to: Some(to) }
        })
    }

    /// A summed product as one contraction, unless that would force a tile's temporary out to memory.
    fn contract(&self, node: NodeId, to: MapId, in_cycle: bool) -> Option<Contract> {
        let graph = self.graph;
        let Op::Binary(op, a, b) = *graph.op(node) else { return None };
        let len = graph.len(node);
        let stored = |x| graph.through_gather(x).1.is_some() || graph.is_constant(x) || self.tasks.contains_key(&x);
        let worthwhile = self.uses[node.index()] == 1 && (in_cycle || len <= LONG || (stored(a) && stored(b)));
        if !op.is_product() || !worthwhile {
            return None;
        }
        let whole = Map::range(0..len);
        let [(a, first), (b, second)] = [a, b].map(|factor| match graph.through_gather(factor) {
            (source, Some(map)) if matches!(graph.map(map), Map::Strided { .. }) => (source, graph.map(map)),
            _ => (factor, &whole),
        });
        let (offsets, loops) = shared_loops([first, second, graph.map(to)])?;
        let sums = loops.iter().any(|l| l.strides[2] == 0);
        sums.then_some(Contract { factors: [a, b], offsets, loops, zero_wins: op == Binary::Scale })
    }
}

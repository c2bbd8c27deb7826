//! What is to be done for each needed node, once gathers, products and sums are merged into the kernels that exist.

use std::ops::Range;

use smallvec::{SmallVec, smallvec};

use super::Piece;
use crate::graph::kernels::Kernel;
use crate::graph::nest::Nest;
use crate::graph::order::{Unit, units};
use crate::graph::unroll::{Access, Event, Flow, unroll};
use crate::graph::{Binary, Graph, Map, MapId, NodeId, Op};

/// A gather with rows this long is read in place. One of constants is free to lay out, so it needs longer ones.
const SHORTEST_ROW: usize = 4;
const SHORTEST_CONSTANT_ROW: usize = 16;

#[derive(Clone, Copy, Debug, PartialEq)]
pub enum Action {
    /// Sets each element of the target. Only a copy reads through a list.
    Each(Kernel),
    /// Adds one term to a sum.
    Add,
    /// Adds a term that is the product of two operands.
    Contract { zero_wins: bool },
}

/// Position `i` of a job reads element `start + map[i]` of a stored node, or `start + i` if there is no map.
#[derive(Clone, Copy)]
pub struct Read {
    pub node: NodeId,
    pub start: usize,
    pub map: Option<MapId>,
}

/// One loop over `len` positions.
pub struct Job {
    pub action: Action,
    pub len: usize,
    pub target: NodeId,
    pub to: Option<MapId>,
    pub reads: SmallVec<[Read; 3]>,
    /// Walks `to` and then the maps of the reads, if they allow it.
    pub nest: Option<Nest>,
}

pub enum Step {
    Job(usize),
    Cycle(Vec<Piece>),
}

pub struct Work<'a> {
    pub graph: &'a Graph,
    pub jobs: Vec<Job>,
    /// Operands first.
    pub stages: Vec<Vec<Step>>,
    /// The jobs of each node that is stored. Inputs and constants have none.
    pub jobs_of: Vec<Option<Range<usize>>>,
    uses: Vec<u32>,
}

impl<'a> Work<'a> {
    pub fn find(graph: &'a Graph, stages: &[Vec<NodeId>]) -> Self {
        let outputs = stages.concat();
        let needed = graph.upstream(&outputs);
        let mut uses = vec![0; graph.nodes.len()];
        let operands = graph.ids().filter(|&node| needed.contains(node)).flat_map(|node| graph.op(node).operands());
        operands.chain(outputs).for_each(|node| uses[node.index()] += 1);
        let mut work = Work { graph, jobs: Vec::new(), stages: Vec::new(), jobs_of: vec![None; uses.len()], uses };
        stages.iter().for_each(|outputs| work.add_stage(outputs));
        work
    }

    fn is_stored(&self, node: NodeId) -> bool {
        self.jobs_of[node.index()].is_some()
    }

    fn add_stage(&mut self, outputs: &[NodeId]) {
        let (units, first) = (units(self.graph, outputs, |node| self.is_stored(node)), self.jobs.len());
        let mut wanted: Vec<NodeId> = outputs.iter().map(|&node| self.flat(node).node).collect();
        while let Some(node) = wanted.pop() {
            if !self.is_stored(node) {
                let (start, jobs) = (self.jobs.len(), self.jobs_for(node));
                wanted.extend(jobs.iter().flat_map(|job| &job.reads).map(|read| read.node));
                self.jobs.extend(jobs.into_iter().filter(|job| job.len > 0));
                self.jobs_of[node.index()] = Some(start..self.jobs.len());
            }
        }
        let new_jobs = |node: &NodeId| self.jobs_of[node.index()].clone().into_iter().flatten().filter(|&k| k >= first);
        let mut steps = Vec::new();
        for unit in &units {
            match unit {
                Unit::Node(node) => steps.extend(new_jobs(node).map(Step::Job)),
                Unit::Cycle(members) => steps.push(self.cycle(&members.iter().flat_map(new_jobs).collect::<Vec<_>>())),
            }
        }
        self.stages.push(steps);
    }

    /// `jobs` are in the order of their targets.
    fn cycle(&self, jobs: &[usize]) -> Step {
        let mut arrays: Vec<NodeId> = jobs.iter().map(|&k| self.jobs[k].target).collect();
        arrays.dedup();
        let access = |Read { node, start, map }| {
            Some(Access { array: arrays.binary_search(&node).ok()?, start, map: map.map(|map| self.graph.map(map)) })
        };
        let flow = |job: &Job| {
            let write = access(Read { node: job.target, start: 0, map: job.to })?;
            Some(Flow { len: job.len, write, reads: job.reads.iter().copied().filter_map(access).collect() })
        };
        let flows: Vec<Flow> = jobs.iter().filter_map(|&k| flow(&self.jobs[k])).collect();
        let lens: Vec<usize> = arrays.iter().map(|&node| self.graph.len(node)).collect();
        let events = unroll(&lens, &flows).expect("the order of a graph is verified before it is compiled");
        let piece = |event| if let Event::Ran(k, range) = event { Some((jobs[k], range)) } else { None };
        Step::Cycle(events.into_iter().filter_map(piece).collect())
    }

    /// Where a node is: stand-ins and slices are stretches of another node's memory.
    pub fn flat(&self, mut node: NodeId) -> Read {
        let mut start = 0;
        loop {
            match *self.graph.op(node) {
                Op::Recur(Some(definition)) if self.graph.len(node) > 0 => node = definition,
                Op::Gather(source, map) if self.graph.map(map).contiguous().is_some() => {
                    (node, start) = (source, start + self.graph.map(map).at(0));
                }
                _ => return Read { node, start, map: None },
            }
        }
    }

    /// A gather whose map suits is read through that map, and not stored.
    fn read(&self, node: NodeId, suits: impl Fn(&Map) -> bool) -> Read {
        match *self.graph.op(node) {
            Op::Gather(source, map) if self.graph.map(map).contiguous().is_none() && suits(self.graph.map(map)) => {
                Read { map: Some(map), ..self.flat(source) }
            }
            _ => self.flat(node),
        }
    }

    fn job(&self, action: Action, target: NodeId, to: Option<MapId>, reads: SmallVec<[Read; 3]>) -> Job {
        let len = to.map_or(self.graph.len(target), |to| self.graph.map(to).len());
        let whole = Map::range(0..len);
        let maps = [to].into_iter().chain(reads.iter().map(|read| read.map));
        let maps: SmallVec<[&Map; 4]> = maps.map(|map| map.map_or(&whole, |map| self.graph.map(map))).collect();
        Job { action, len, target, to, nest: Nest::of(&maps), reads }
    }

    fn jobs_for(&self, node: NodeId) -> SmallVec<[Job; 1]> {
        use Binary::{Add, Sub};
        smallvec![match *self.graph.op(node) {
            Op::Input | Op::Constant(_) | Op::Recur(_) => return SmallVec::new(),
            Op::Gather(..) if self.graph.is_constant(node) => return SmallVec::new(),
            Op::Sum(ref terms) => return terms.iter().map(|&(term, to)| self.term(node, term, to)).collect(),
            Op::Gather(..) => self.job(Action::Each(Kernel::Copy), node, None, smallvec![self.read(node, |_| true)]),
            Op::Unary(op, a) => self.each(Kernel::Unary(op), node, &[a]),
            Op::Select(condition, a, b) => self.each(Kernel::Select, node, &[condition, a, b]),
            Op::Binary(op, a, b) => match (op, self.lone_product(a), self.lone_product(b)) {
                (Add, _, Some((false, x, y))) => self.each(Kernel::MulAdd, node, &[x, y, a]),
                (Add, _, Some((true, x, y))) => self.each(Kernel::ScaleAdd, node, &[x, y, a]),
                (Sub, _, Some((false, x, y))) => self.each(Kernel::MulSub, node, &[x, y, a]),
                (Sub, _, Some((true, x, y))) => self.each(Kernel::ScaleSub, node, &[x, y, a]),
                (Add, Some((false, x, y)), _) => self.each(Kernel::MulAdd, node, &[x, y, b]),
                (Add, Some((true, x, y)), _) => self.each(Kernel::ScaleAdd, node, &[x, y, b]),
                _ => self.each(Kernel::Binary(op), node, &[a, b]),
            },
        }]
    }

    fn each(&self, kernel: Kernel, node: NodeId, operands: &[NodeId]) -> Job {
        let in_place = |operand: NodeId, rows_allowed: bool| {
            let shortest = if self.graph.is_constant(operand) { SHORTEST_CONSTANT_ROW } else { SHORTEST_ROW };
            self.read(operand, |map| match map {
                _ if map.single().is_some() => true,
                Map::Strided { loops, .. } => rows_allowed && loops.last().is_some_and(|l| l.1 <= 1 && l.0 >= shortest),
                Map::List(_) => false,
            })
        };
        let job = |rows_allowed| {
            let reads = operands.iter().map(|&operand| in_place(operand, rows_allowed)).collect();
            self.job(Action::Each(kernel), node, None, reads)
        };
        Some(job(true)).filter(|job| job.nest.is_some()).unwrap_or_else(|| job(false))
    }

    /// The factors of a product that has one use, and whether 0 beats NaN in it.
    fn lone_product(&self, node: NodeId) -> Option<(bool, NodeId, NodeId)> {
        let Op::Binary(op, a, b) = *self.graph.op(node) else { return None };
        (op.is_product() && self.uses[node.index()] == 1).then_some((op == Binary::Scale, a, b))
    }

    fn term(&self, sum: NodeId, term: NodeId, to: MapId) -> Job {
        let product = self.lone_product(term).filter(|_| self.graph.map(to).repeats() > 1);
        let contraction = product.map(|(zero_wins, a, b)| {
            let reads = [a, b].map(|factor| self.read(factor, |map| matches!(map, Map::Strided { .. })));
            self.job(Action::Contract { zero_wins }, sum, Some(to), reads.into_iter().collect())
        });
        contraction.filter(|job| job.nest.is_some()).unwrap_or_else(|| {
            self.job(Action::Add, sum, Some(to), smallvec![self.read(term, |_| !self.is_stored(term))])
        })
    }
}

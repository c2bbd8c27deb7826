//! The order of evaluation. Cycles are found, and unrolled into pieces that each need only earlier pieces.

use std::borrow::Cow;
use std::ops::Range;

use rustc_hash::FxHashMap;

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
            Unit::Cycle(members) => all.extend(unroll(graph, &members, |_| 1)?),
        }
    }
    Ok(all)
}

impl Graph {
    /// Fails if an element that `outputs` need depends on itself.
    pub fn verify_order(&self, outputs: &[NodeId]) -> Result<(), Circular> {
        pieces(self, outputs).map(drop)
    }
}

/// What an element of a node in a cycle waits for. Operands are places in the list of members.
enum Waits<'a> {
    Same(Vec<usize>),
    Gathered(usize, Cow<'a, [u32]>),
    /// How many terms of each element are still to come.
    Terms(Vec<u32>),
}

struct Member<'a> {
    waits: Waits<'a>,
    /// The sums in the cycle that this node is a term of.
    feeds: Vec<(usize, Cow<'a, [u32]>)>,
    done: Vec<bool>,
    /// All outside this range is done.
    rest: Range<usize>,
}

/// Sweeps the cycle, taking from either end of each node all that is ready. With time as the outermost axis that is
/// one step a sweep. Pieces end at multiples of `grain` unless nothing else can be done.
pub(super) fn unroll(graph: &Graph, nodes: &[NodeId], grain: impl Fn(NodeId) -> usize) -> Result<Vec<Piece>, Circular> {
    let mut members = members(graph, nodes);
    let grains: Vec<usize> = nodes.iter().map(|&node| grain(node)).collect();
    let mut pieces = Vec::new();
    let mut stuck = false;
    while members.iter().any(|member| !member.rest.is_empty()) {
        let before = pieces.len();
        for k in 0..nodes.len() {
            let found = if stuck { ready_anywhere(&members, k) } else { ready_at_ends(&members, k, grains[k]) };
            for range in found.into_iter().filter(|range| !range.is_empty()) {
                finish(&mut members, k, range.clone());
                pieces.push((nodes[k], range));
            }
        }
        if stuck && pieces.len() == before {
            let waiting = nodes.iter().zip(&members).filter(|(_, member)| !member.rest.is_empty());
            return Err(Circular(waiting.map(|(&node, member)| (node, member.rest.start)).collect()));
        }
        stuck = pieces.len() == before;
    }
    Ok(pieces)
}

fn members<'a>(graph: &'a Graph, nodes: &[NodeId]) -> Vec<Member<'a>> {
    let place: FxHashMap<NodeId, usize> = nodes.iter().enumerate().map(|(k, &node)| (node, k)).collect();
    let mut feeds = vec![Vec::new(); nodes.len()];
    let mut waits = Vec::new();
    for (k, &node) in nodes.iter().enumerate() {
        waits.push(match graph.op(node) {
            Op::Gather(source, map) => Waits::Gathered(place[source], graph.map(*map).indices()),
            Op::Sum(terms) => {
                let mut counts = vec![0; graph.len(node)];
                for (term, map) in terms.iter().filter(|term| place.contains_key(&term.0)) {
                    let targets = graph.map(*map).indices();
                    targets.iter().for_each(|&i| counts[i as usize] += 1);
                    feeds[place[term]].push((k, targets));
                }
                Waits::Terms(counts)
            }
            op => Waits::Same(op.operands().iter().filter_map(|operand| place.get(operand).copied()).collect()),
        });
    }
    let lens = nodes.iter().map(|&node| graph.len(node));
    let parts = waits.into_iter().zip(feeds).zip(lens);
    parts.map(|((waits, feeds), len)| Member { waits, feeds, done: vec![false; len], rest: 0..len }).collect()
}

/// How many of `elements`, taken in order, are ready and not done.
fn count_ready(members: &[Member], k: usize, elements: impl Iterator<Item = usize>) -> usize {
    let open = elements.take_while(|&i| !members[k].done[i]);
    match &members[k].waits {
        Waits::Same(operands) => open.take_while(|&i| operands.iter().all(|&j| members[j].done[i])).count(),
        Waits::Gathered(source, map) => open.take_while(|&i| members[*source].done[map[i] as usize]).count(),
        Waits::Terms(counts) => open.take_while(|&i| counts[i] == 0).count(),
    }
}

fn ready_at_ends(members: &[Member], k: usize, grain: usize) -> Vec<Range<usize>> {
    let rest = members[k].rest.clone();
    let front = rest.start + count_ready(members, k, rest.clone());
    if front == rest.end {
        return vec![rest];
    }
    let back = rest.end - count_ready(members, k, rest.clone().rev());
    vec![rest.start..front / grain * grain, back.next_multiple_of(grain)..rest.end]
}

fn ready_anywhere(members: &[Member], k: usize) -> Vec<Range<usize>> {
    let (mut found, Range { mut start, end }) = (Vec::new(), members[k].rest.clone());
    while start < end {
        let count = count_ready(members, k, start..end);
        found.extend((count > 0).then_some(start..start + count));
        start += count + 1;
    }
    found
}

fn finish(members: &mut [Member], k: usize, range: Range<usize>) {
    let feeds = std::mem::take(&mut members[k].feeds);
    for (sum, targets) in &feeds {
        if let Waits::Terms(counts) = &mut members[*sum].waits {
            targets[range.clone()].iter().for_each(|&i| counts[i as usize] -= 1);
        }
    }
    let member = &mut members[k];
    member.feeds = feeds;
    member.done[range].fill(true);
    member.rest.start += member.done[member.rest.clone()].iter().take_while(|&&done| done).count();
    member.rest.end -= member.done[member.rest.clone()].iter().rev().take_while(|&&done| done).count();
}

//! Structure read off the graph: where a Hessian can be other than 0, and what is linear in an input.

use std::rc::Rc;

use rustc_hash::{FxHashMap, FxHashSet};

use super::elements::Elements;
use super::{Binary, Graph, Map, NodeId, NodeSet, Op, Unary};

/// Sets of input elements, each stored once. Set 0 is empty.
#[derive(Default)]
struct Sets {
    members: Vec<Rc<[u32]>>,
    known: FxHashMap<Rc<[u32]>, u32>,
    unions: FxHashMap<Vec<u32>, u32>,
}

impl Sets {
    fn intern(&mut self, members: Vec<u32>) -> u32 {
        let members: Rc<[u32]> = members.into();
        *self.known.entry(members.clone()).or_insert_with(|| {
            self.members.push(members);
            self.members.len() as u32 - 1
        })
    }

    fn union(&mut self, parts: &mut Vec<u32>) -> u32 {
        parts.retain(|&set| set != 0);
        parts.sort_unstable();
        parts.dedup();
        if parts.len() < 2 {
            return parts.first().copied().unwrap_or(0);
        } else if let Some(&known) = self.unions.get(parts) {
            return known;
        }
        let mut all: Vec<u32> = parts.iter().flat_map(|&set| self.members[set as usize].iter().copied()).collect();
        all.sort();
        all.dedup();
        let set = self.intern(all);
        self.unions.insert(parts.clone(), set);
        set
    }
}

/// The pairs of operands in which an operation has a second derivative.
fn interactions(op: &Op) -> &'static [(usize, usize)] {
    match op {
        Op::Unary(Unary::Neg | Unary::Abs | Unary::Floor, _) => &[],
        Op::Unary(..) => &[(0, 0)],
        Op::Binary(Binary::Mul | Binary::Scale, ..) => &[(0, 1)],
        Op::Binary(Binary::Div, ..) => &[(0, 1), (1, 1)],
        _ => &[],
    }
}

/// The elements of an input that each element of each node depends on.
struct Reach {
    sets: Sets,
    of: Vec<Vec<u32>>,
    /// The sets that meet in an operation with a second derivative.
    pairs: FxHashSet<(u32, u32)>,
}

impl Reach {
    /// If `impatient`, it gives up once the Hessian is plainly dense.
    fn trace(graph: &Graph, outputs: &[NodeId], input: NodeId, impatient: bool) -> Option<Reach> {
        let (n, moving, elements) = (graph.len(input), graph.downstream(&[input]), Elements::new(graph, outputs).ok()?);
        let mut sets = Sets::default();
        sets.intern(Vec::new());
        let mut of = elements.storage(0u32);
        let (mut pairs, mut parts, mut last) = (FxHashSet::default(), Vec::new(), Vec::new());
        let mut crowded = false;
        for (node, range) in elements.pieces.iter().filter(|piece| moving.contains(piece.0)) {
            let op = graph.op(*node);
            let flat =
                matches!(op, Op::Unary(Unary::Floor, _)) || matches!(op, Op::Binary(op, ..) if op.is_comparison());
            let mut set = None;
            for i in range.clone().filter(|_| !flat) {
                parts.clear();
                elements.sources((*node, i), |(source, j)| parts.push(of[source.index()][j]));
                if *node == input {
                    set = Some(sets.intern(vec![i as u32]));
                } else if set.is_none() || parts != last {
                    last.clone_from(&parts);
                    for (a, b) in interactions(op).iter().map(|&(j, k)| (parts[j], parts[k])) {
                        crowded |= [a, b].iter().all(|&set| sets.members[set as usize].len() > n / 2);
                        pairs.insert((a.min(b), a.max(b)));
                    }
                    set = Some(sets.union(&mut parts));
                }
                of[node.index()][i] = set.unwrap_or(0);
            }
            if impatient && crowded {
                return None;
            }
        }
        Some(Reach { sets, of, pairs })
    }
}

/// For each element of `output`, the sorted elements of `input` in which it may have a slope.
pub fn jacobian_pattern(graph: &Graph, output: NodeId, input: NodeId) -> Vec<Rc<[u32]>> {
    let Some(Reach { sets, of, .. }) = Reach::trace(graph, &[output], input, false) else { return Vec::new() };
    of[output.index()].iter().map(|&set| sets.members[set as usize].clone()).collect()
}

/// For each element of `input`, the sorted elements (itself among them) with which it may have a second derivative
/// of `output`. None if that is nearly all of them, in which case the search stops early.
pub fn hessian_pattern(graph: &Graph, output: NodeId, input: NodeId) -> Option<Vec<Vec<u32>>> {
    let n = graph.len(input);
    let (needed, moving) = (graph.upstream(&[output]), graph.downstream(&[input]));
    let curved = |node: NodeId| {
        let operands = graph.op(node).operands();
        let moves = |k: usize| moving.contains(operands[k]);
        needed.contains(node) && interactions(graph.op(node)).iter().any(|&(j, k)| moves(j) && moves(k))
    };
    let curved: Vec<NodeId> = graph.ids().filter(|&node| curved(node)).collect();
    let Reach { mut sets, pairs, .. } = Reach::trace(graph, &curved, input, n > 64)?;
    // Each set meets the union of its partners, which are far fewer than their elements.
    let mut partners = vec![Vec::new(); sets.members.len()];
    for (a, b) in pairs.into_iter().filter(|pair| pair.0 != 0) {
        partners[a as usize].push(b);
        partners[b as usize].push(a);
    }
    let mut met = vec![Vec::new(); n];
    for (set, mut partners) in partners.into_iter().enumerate().filter(|(_, partners)| !partners.is_empty()) {
        let union = sets.union(&mut partners);
        sets.members[set].iter().for_each(|&i| met[i as usize].push(union));
    }
    let mut mark = vec![u32::MAX; n];
    let row = |(i, mut met): (u32, Vec<u32>)| {
        met.sort_unstable();
        met.dedup();
        let all = met.iter().flat_map(|&set| sets.members[set as usize].iter().copied()).chain([i]);
        let mut row: Vec<u32> = all.filter(|&j| std::mem::replace(&mut mark[j as usize], i) != i).collect();
        row.sort_unstable();
        row
    };
    Some((0..).zip(met).map(row).collect())
}

/// An output rewritten to show how an input `u` enters it: through predictors `A u + b`, where `A` is constant.
/// The Hessian in `u` is then `A' W A`, with `W` the Hessian in the predictors, which is far sparser.
pub struct LinearPredictors {
    /// The output, with `offset` added to the predictors.
    pub output: NodeId,
    /// An input, to be left at 0, with one element for each predictor.
    pub offset: NodeId,
    /// The rows of `A`, as `(element of u, coefficient)`.
    pub rows: Vec<Vec<(u32, f64)>>,
}

type Row = Vec<(u32, f64)>;

impl LinearPredictors {
    pub fn find(graph: &mut Graph, output: NodeId, u: NodeId) -> LinearPredictors {
        let (needed, moving) = (graph.upstream(&[output]), graph.downstream(&[u]));
        let linear = linear_nodes(graph, u, &moving, &needed);
        // A predictor ends where it last merges two terms. Shifts and broadcasts after that only make it longer.
        let merges = |node: NodeId| {
            let inner = graph.op(node).operands().iter().filter(|&&operand| moving.contains(operand)).count();
            let slices_u = matches!(*graph.op(node), Op::Gather(source, _) if source == u);
            inner != 1 || slices_u && graph.len(node) <= graph.len(u) || matches!(graph.op(node), Op::Sum(_))
        };
        let mut inside = vec![false; linear.len()];
        for node in graph.ids().rev().filter(|node| linear[node.index()]) {
            inside[node.index()] |= merges(node);
        }
        // A node after the last merge on one path may come before a merge on another; it is then copied.
        let roots: Vec<NodeId> = graph.ids().filter(|node| inside[node.index()]).collect();
        let is_root = |node: NodeId| inside.get(node.index()) == Some(&true);
        let exits =
            graph.flood(&[output], |node| if is_root(node) { Default::default() } else { graph.op(node).operands() });
        let predictors: Vec<NodeId> = roots.into_iter().filter(|&node| exits.contains(node)).collect();
        let rows = coefficients(graph, u, &predictors, &moving);

        let offset = graph.input(rows.len());
        let (mut shifted, mut start) = (FxHashMap::default(), 0);
        for &predictor in &predictors {
            let own = graph.gather(offset, Map::range(start..start + graph.len(predictor)));
            start += graph.len(predictor);
            shifted.insert(predictor, graph.binary(Binary::Add, predictor, own));
        }
        let swap = |_: &mut Graph, _, operand, copy| shifted.get(&operand).copied().unwrap_or(copy);
        let output = shifted.get(&output).copied().unwrap_or_else(|| graph.rewrite(&[output], swap)[0]);
        LinearPredictors { output, offset, rows }
    }
}

/// The nodes outside cycles that are linear in `u` with constant coefficients.
fn linear_nodes(graph: &Graph, u: NodeId, moving: &NodeSet, needed: &NodeSet) -> Vec<bool> {
    let mut linear = vec![false; graph.nodes.len()];
    for node in graph.ids().filter(|&node| moving.contains(node) && needed.contains(node)) {
        let op = graph.op(node);
        let kind = match *op {
            Op::Input => node == u,
            Op::Unary(Unary::Neg, _) | Op::Binary(Binary::Add | Binary::Sub, ..) | Op::Gather(..) | Op::Sum(_) => true,
            Op::Binary(Binary::Mul | Binary::Scale, c, _) | Op::Binary(Binary::Div, _, c) | Op::Select(c, ..) => {
                graph.is_constant(c)
            }
            _ => false,
        };
        linear[node.index()] = kind && op.operands().iter().all(|&x| linear[x.index()] || !moving.contains(x));
    }
    linear
}

fn coefficients(graph: &Graph, u: NodeId, predictors: &[NodeId], moving: &NodeSet) -> Vec<Row> {
    let needed = graph.upstream(predictors);
    let mut rows: FxHashMap<NodeId, Vec<Row>> = FxHashMap::default();
    for node in graph.ids().filter(|&node| needed.contains(node) && moving.contains(node)) {
        let mut own: Vec<Row> = vec![Vec::new(); graph.len(node)];
        let mut add = |i: usize, source: NodeId, j: usize, factor: f64| {
            // A missing datum is NaN, in a row that nothing uses.
            if let Some(rows) = rows.get(&source).filter(|_| factor != 0.0 && factor.is_finite()) {
                own[i].extend(rows[j].iter().map(|&(k, coefficient)| (k, coefficient * factor)));
            }
        };
        let all = 0..graph.len(node);
        let constant = |node| graph.values(node).unwrap_or_default();
        match *graph.op(node) {
            Op::Unary(_, a) => all.for_each(|i| add(i, a, i, -1.0)),
            Op::Binary(op @ (Binary::Add | Binary::Sub), a, b) => all.for_each(|i| {
                add(i, a, i, 1.0);
                add(i, b, i, if op == Binary::Add { 1.0 } else { -1.0 });
            }),
            Op::Binary(Binary::Div, a, c) => all.zip(&*constant(c)).for_each(|(i, c)| add(i, a, i, 1.0 / c)),
            Op::Binary(_, c, a) => all.zip(&*constant(c)).for_each(|(i, &c)| add(i, a, i, c)),
            Op::Select(c, a, b) => {
                all.zip(&*constant(c)).for_each(|(i, &c)| add(i, if c != 0.0 { a } else { b }, i, 1.0))
            }
            Op::Gather(a, map) => all.zip(&*graph.map(map).indices()).for_each(|(i, &j)| add(i, a, j as usize, 1.0)),
            Op::Sum(ref terms) => {
                for &(a, map) in terms {
                    graph.map(map).indices().iter().enumerate().for_each(|(j, &i)| add(i as usize, a, j, 1.0));
                }
            }
            _ => own = (0..graph.len(u) as u32).map(|k| vec![(k, 1.0)]).collect(),
        }
        for row in &mut own {
            row.sort_by_key(|entry| entry.0);
            row.dedup_by(|next, kept| {
                kept.1 += if next.0 == kept.0 { next.1 } else { 0.0 };
                next.0 == kept.0
            });
        }
        rows.insert(node, own);
    }
    predictors.iter().flat_map(|node| rows.remove(node).unwrap_or_default()).collect()
}

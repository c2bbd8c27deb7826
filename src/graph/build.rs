//! Adding nodes. Constants are folded, repeats are shared, and work is done before a broadcast, not after it.

use std::borrow::Cow;
use std::hash::Hasher;
use std::sync::Arc;

use rustc_hash::{FxHashMap, FxHasher};

use super::factors::{in_two_steps, is_wide};
use super::nest::{Loop, Nest};
use super::{Binary, Graph, Map, MapId, Node, NodeId, Op, Unary};

impl Graph {
    fn push(&mut self, op: Op, len: usize) -> NodeId {
        self.cells += len;
        self.nodes.push(Node { op, len });
        NodeId(self.nodes.len() as u32 - 1)
    }

    fn share(&mut self, op: Op, len: usize) -> NodeId {
        let key = (op, len);
        if let Some(&node) = self.known_nodes.get(&key) {
            return node;
        }
        let node = self.push(key.0.clone(), len);
        self.known_nodes.insert(key, node);
        node
    }

    fn intern(&mut self, map: Map) -> MapId {
        let next = MapId(self.maps.len() as u32);
        let map = Arc::new(map);
        let id = *self.known_maps.entry(map.clone()).or_insert(next);
        if id == next {
            self.maps.push(map);
        }
        id
    }

    pub fn input(&mut self, len: usize) -> NodeId {
        self.push(Op::Input, len)
    }

    /// A stand-in for an array that `bind` names later.
    pub fn recur(&mut self, len: usize) -> NodeId {
        self.push(Op::Recur(None), len)
    }

    pub fn bind(&mut self, stand_in: NodeId, definition: NodeId) {
        assert_eq!((self.op(stand_in), self.len(stand_in)), (&Op::Recur(None), self.len(definition)));
        self.nodes[stand_in.index()].op = Op::Recur(Some(definition));
    }

    pub fn constant(&mut self, values: Vec<f64>) -> NodeId {
        if values.len() > 1 && values.iter().all(|v| v.to_bits() == values[0].to_bits()) {
            return self.fill(values[0], values.len());
        }
        let mut hasher = FxHasher::default();
        values.iter().for_each(|v| hasher.write_u64(v.to_bits().rotate_left(13)));
        let same = |known: &[f64]| known.iter().map(|v| v.to_bits()).eq(values.iter().map(|v| v.to_bits()));
        match self.known_constants.get(&hasher.finish()) {
            Some(&node) if self.values(node).is_some_and(|known| same(&known)) => node,
            _ => {
                let node = self.push(Op::Constant(self.constants.len() as u32), values.len());
                self.stored += values.len();
                self.constants.push(values.into());
                self.known_constants.insert(hasher.finish(), node);
                node
            }
        }
    }

    pub fn fill(&mut self, value: f64, len: usize) -> NodeId {
        let one = self.constant(vec![value]);
        self.gather(one, Map::repeat(0, len))
    }

    pub fn is_constant(&self, node: NodeId) -> bool {
        matches!(self.op(self.through_gather(node).0), Op::Constant(_))
    }

    /// The values of a node that depends on constants alone.
    pub fn values(&self, node: NodeId) -> Option<Cow<'_, [f64]>> {
        let (source, map) = self.through_gather(node);
        let Op::Constant(k) = *self.op(source) else { return None };
        let values = &*self.constants[k as usize];
        Some(match (map, values) {
            (None, _) => values.into(),
            (_, &[value]) => vec![value; self.len(node)].into(),
            (Some(map), _) => self.map(map).indices().iter().map(|&i| values[i as usize]).collect(),
        })
    }

    /// The value of a constant whose elements are all the same.
    pub fn uniform(&self, node: NodeId) -> Option<f64> {
        let source = self.through_gather(node).0;
        if self.len(source) == 1 { self.values(source).map(|v| v[0]) } else { None }
    }

    fn broadcast(&self, node: NodeId) -> Option<(NodeId, MapId)> {
        let (source, map) = self.through_gather(node);
        map.filter(|_| self.len(source) < self.len(node)).map(|map| (source, map))
    }

    fn negated(&self, node: NodeId) -> Option<NodeId> {
        if let Op::Unary(Unary::Neg, inner) = *self.op(node) { Some(inner) } else { None }
    }

    pub fn unary(&mut self, op: Unary, a: NodeId) -> NodeId {
        if let Some((source, map)) = self.broadcast(a) {
            let small = self.unary(op, source);
            return self.gather_by(small, map);
        }
        if let Some(values) = self.values(a) {
            return self.constant(values.iter().map(|&x| op.apply(x)).collect());
        }
        match (op, self.op(a).clone()) {
            (Unary::Neg, Op::Unary(Unary::Neg, x)) | (Unary::Ln, Op::Unary(Unary::Exp, x)) => x,
            (Unary::Neg, Op::Binary(Binary::Sub, x, y)) => self.binary(Binary::Sub, y, x),
            (Unary::Neg, Op::Binary(Binary::Mul, c, x)) if self.is_constant(c) => {
                let minus = self.unary(Unary::Neg, c);
                self.binary(Binary::Mul, minus, x)
            }
            (Unary::Neg, Op::Binary(Binary::Add, x, y)) if self.absorbs_sign(x) && self.absorbs_sign(y) => {
                let [x, y] = [x, y].map(|part| self.unary(Unary::Neg, part));
                self.binary(Binary::Add, x, y)
            }
            _ => self.share(Op::Unary(op, a), self.len(a)),
        }
    }

    /// Its negative costs no more than it does.
    fn absorbs_sign(&self, node: NodeId) -> bool {
        let scaled = matches!(*self.op(node), Op::Binary(Binary::Mul, c, _) if self.is_constant(c));
        scaled || self.is_constant(node) || self.broadcast(node).is_some()
    }

    /// Operands are equally long, or one of them is a single number.
    pub fn binary(&mut self, op: Binary, a: NodeId, b: NodeId) -> NodeId {
        let [a, b] = self.conform([a, b]);
        if let Some((x, y, map)) = self.before_broadcast(a, b) {
            let small = self.binary(op, x, y);
            return self.gather(small, map);
        }
        if self.is_constant(a)
            && let Some((y, x)) = self.values(b).and_then(|y| Some((y, self.values(a)?)))
        {
            return self.constant(x.iter().zip(&*y).map(|(&x, &y)| op.apply(x, y)).collect());
        }
        // Constants go first, then the older node, so that a * b and b * a are shared.
        let commutes = op == Binary::Add || op.is_product();
        let swap = commutes && (self.is_constant(b) || (!self.is_constant(a) && b < a));
        let (a, b) = if swap { (b, a) } else { (a, b) };
        self.simplify(op, a, b).unwrap_or_else(|| self.share(Op::Binary(op, a, b), self.len(a)))
    }

    pub(super) fn conform<const N: usize>(&mut self, nodes: [NodeId; N]) -> [NodeId; N] {
        let len = nodes.iter().map(|&node| self.len(node)).find(|&len| len != 1).unwrap_or(1);
        nodes.map(|node| match self.len(node) {
            own if own == len => node,
            1 => self.gather(node, Map::repeat(0, len)),
            own => unreachable!("operands of lengths {own} and {len}"),
        })
    }

    /// Two operands that are both spread, as shorter arrays and the map that spreads their result.
    fn before_broadcast(&mut self, a: NodeId, b: NodeId) -> Option<(NodeId, NodeId, Map)> {
        let ((x, first), (y, second)) = (self.broadcast(a)?, self.broadcast(b)?);
        match (self.len(x), self.len(y)) {
            (_, 1) => Some((x, y, self.map(first).clone())),
            (1, _) => Some((x, y, self.map(second).clone())),
            (m, n) if m == n && first == second => Some((x, y, self.map(first).clone())),
            _ => {
                let (nest, moves) = (Nest::of(&[self.map(first), self.map(second)])?, |l: &Loop| l.strides != [0; 4]);
                let spread = Some(nest.onto(moves)).filter(is_wide)?;
                Some((self.gather(x, nest.map(0, moves)), self.gather(y, nest.map(1, moves)), spread))
            }
        }
    }

    fn simplify(&mut self, op: Binary, a: NodeId, b: NodeId) -> Option<NodeId> {
        use Binary::{Add, Div, Mul, Scale, Sub};
        Some(match (op, self.uniform(a), self.uniform(b)) {
            (Add, Some(0.0), _) | (Mul | Scale, Some(1.0), _) => b,
            (Sub, _, Some(0.0)) | (Div, _, Some(1.0)) | (Mul | Scale, Some(0.0), _) => a,
            (Sub, Some(0.0), _) | (Mul | Scale, Some(-1.0), _) => self.unary(Unary::Neg, b),
            (Div, Some(1.0), _) => self.unary(Unary::Recip, b),
            (Scale, Some(c), _) if c.is_finite() => self.binary(Mul, a, b),
            // Only exact reciprocals of constants, so that floor(x / 3) stays right.
            (Div, _, Some(c)) if c.to_bits() << 12 != 0 => return None,
            (Div, ..) if self.broadcast(b).is_some() => {
                let reciprocal = self.unary(Unary::Recip, b);
                self.binary(Mul, a, reciprocal)
            }
            (Add, ..) if self.negated(a).is_some() => self.binary(Sub, b, self.negated(a)?),
            (Add | Sub, ..) => self.binary(if op == Add { Sub } else { Add }, a, self.negated(b)?),
            (Mul | Scale, ..) if self.is_constant(a) || self.broadcast(a).is_some() => {
                return self.merge_factors(op, a, b);
            }
            (Mul | Scale, ..) if self.broadcast(b).is_some() => return self.merge_factors(op, b, a),
            _ => return None,
        })
    }

    /// `cheap * (c * x)` as `(cheap * c) * x`, where the first product is a constant or is taken before a broadcast.
    fn merge_factors(&mut self, op: Binary, cheap: NodeId, other: NodeId) -> Option<NodeId> {
        let (factor, rest) = match *self.op(other) {
            Op::Unary(Unary::Neg, x) => (self.fill(-1.0, self.len(x)), x),
            Op::Binary(Binary::Mul, c, x) if self.uniform(c).is_some() => (c, x),
            Op::Binary(Binary::Mul, c, x) if self.is_constant(c) && self.is_constant(cheap) => (c, x),
            _ => return None,
        };
        let merged = self.binary(op, cheap, factor);
        Some(self.binary(op, merged, rest))
    }

    pub fn select(&mut self, condition: NodeId, a: NodeId, b: NodeId) -> NodeId {
        let [condition, a, b] = self.conform([condition, a, b]);
        match self.uniform(condition) {
            Some(0.0) => return b,
            Some(_) => return a,
            None if a == b => return a,
            None => {}
        }
        if [condition, a, b].iter().all(|&node| self.is_constant(node)) {
            let [c, x, y] = [condition, a, b].map(|node| self.values(node).unwrap_or_default());
            return self.constant((0..c.len()).map(|i| if c[i] != 0.0 { x[i] } else { y[i] }).collect());
        }
        self.share(Op::Select(condition, a, b), self.len(a))
    }

    pub(super) fn gather_by(&mut self, source: NodeId, map: MapId) -> NodeId {
        self.gather(source, self.map(map).clone())
    }

    pub fn gather(&mut self, source: NodeId, map: Map) -> NodeId {
        let len = map.len();
        if map.is_identity(self.len(source)) {
            return source;
        }
        match *self.op(source) {
            Op::Gather(_, first)
                if is_wide(&map) && matches!(self.map(first), Map::List(_)) && !self.is_constant(source) =>
            {
                let copy = self.copy(source);
                self.gather(copy, map)
            }
            Op::Gather(inner, first) => self.gather(inner, self.map(first).after(&map)),
            Op::Constant(k) if len <= self.len(source) => {
                let values = &self.constants[k as usize];
                self.constant(map.indices().iter().map(|&i| values[i as usize]).collect())
            }
            _ => match in_two_steps(&map).filter(|_| !self.is_constant(source)) {
                Some((pick, spread)) => {
                    let picked = self.gather(source, pick);
                    let copy = self.copy(picked);
                    self.gather(copy, spread)
                }
                None => {
                    let map = self.intern(map);
                    self.share(Op::Gather(source, map), len)
                }
            },
        }
    }

    /// An equal node that is no gather, so that gathers from it are not merged with any before it.
    fn copy(&mut self, node: NodeId) -> NodeId {
        let same = self.intern(Map::range(0..self.len(node)));
        self.share(Op::Sum(vec![(node, same)]), self.len(node))
    }

    pub fn sum(&mut self, len: usize, mut terms: Vec<(NodeId, Map)>) -> NodeId {
        terms.retain(|(node, map)| map.len() > 0 && self.uniform(*node) != Some(0.0));
        if terms.iter().all(|term| self.is_constant(term.0)) {
            let mut total = vec![0.0; len];
            for (node, map) in &terms {
                let values = self.values(*node).unwrap_or_default();
                map.indices().iter().zip(&*values).for_each(|(&i, value)| total[i as usize] += value);
            }
            return self.constant(total);
        }
        terms = terms.into_iter().map(|(node, map)| self.summed_first(node, &map).unwrap_or((node, map))).collect();
        if let [(node, map)] = &terms[..] {
            if map.is_identity(len) {
                return *node;
            }
            // A common factor is cheaper to apply to the total.
            let common = match *self.op(*node) {
                Op::Unary(Unary::Neg, x) => Some((-1.0, x)),
                Op::Binary(Binary::Mul, c, x) => self.uniform(c).filter(|c| c.is_finite()).zip(Some(x)),
                _ => None,
            };
            if let Some((factor, x)) = common.filter(|_| len < map.len()) {
                let (factor, total) = (self.fill(factor, 1), self.sum(len, vec![(x, map.clone())]));
                return self.binary(Binary::Mul, factor, total);
            }
        }
        let terms = terms.into_iter().map(|(node, map)| (node, self.intern(map))).collect();
        self.share(Op::Sum(terms), len)
    }

    /// Equally long arrays cut down to their distinct combinations of elements, and the map that restores them. A
    /// costly function of counts and a parameter then runs once for each different count.
    pub fn distinct<const N: usize>(&mut self, nodes: [NodeId; N]) -> ([NodeId; N], Map) {
        let nodes = self.conform(nodes);
        let len = self.len(nodes[0]);
        let keys = nodes.map(|node| match (self.values(node), self.through_gather(node).1) {
            (Some(values), _) => values.iter().map(|v| v.to_bits()).collect(),
            (None, Some(map)) => self.map(map).indices().iter().map(|&i| u64::from(i)).collect(),
            (None, None) => (0..len as u64).collect::<Vec<_>>(),
        });
        let (mut seen, mut first) = (FxHashMap::default(), Vec::new());
        let restore = (0..len).map(|i| {
            *seen.entry(keys.each_ref().map(|key| key[i].rotate_left(13))).or_insert_with(|| {
                first.push(i as u32);
                first.len() as u32 - 1
            })
        });
        let restore = Map::of(restore.collect());
        let first = Map::of(first);
        (nodes.map(|node| self.gather(node, first.clone())), restore)
    }

    /// Copies of `outputs` in which each operand is passed through `swap(graph, user, operand, copy of operand)`.
    /// Stand-ins that close no cycle disappear, which lets more be folded.
    pub fn rewrite(
        &mut self,
        outputs: &[NodeId],
        swap: impl FnMut(&mut Graph, NodeId, NodeId, NodeId) -> NodeId,
    ) -> Vec<NodeId> {
        let mut rewriter = Rewriter { memo: Memo::new(self), swap };
        outputs.iter().map(|&node| rewriter.copy(self, node)).collect()
    }
}

/// What a transformation has made of each node so far. Going round a cycle yields a new stand-in.
pub(super) struct Memo {
    done: Vec<Option<NodeId>>,
    open: FxHashMap<NodeId, Option<NodeId>>,
}

impl Memo {
    pub fn new(graph: &Graph) -> Memo {
        Memo { done: vec![None; graph.nodes.len()], open: FxHashMap::default() }
    }

    /// The result for `node` if there is one; otherwise the caller works it out and calls `close`.
    pub fn enter(&mut self, graph: &mut Graph, node: NodeId) -> Option<NodeId> {
        if let Some(stand_in) = self.open.get_mut(&node) {
            return Some(*stand_in.get_or_insert_with(|| graph.recur(graph.len(node))));
        }
        if self.done[node.index()].is_none() && matches!(graph.op(node), Op::Recur(_)) {
            self.open.insert(node, None);
        }
        self.done[node.index()]
    }

    pub fn close(&mut self, graph: &mut Graph, node: NodeId, mut result: NodeId) -> NodeId {
        if let Some(Some(stand_in)) = self.open.remove(&node) {
            graph.bind(stand_in, result);
            result = stand_in;
        }
        *self.done[node.index()].get_or_insert(result)
    }
}

struct Rewriter<F> {
    memo: Memo,
    swap: F,
}

impl<F: FnMut(&mut Graph, NodeId, NodeId, NodeId) -> NodeId> Rewriter<F> {
    fn copy(&mut self, graph: &mut Graph, node: NodeId) -> NodeId {
        if let Some(done) = self.memo.enter(graph, node) {
            return done;
        }
        let op = graph.op(node).clone();
        let old = op.operands();
        let mut new = old.clone();
        for operand in &mut new {
            let copy = self.copy(graph, *operand);
            *operand = (self.swap)(graph, node, *operand, copy);
        }
        let result = match op {
            Op::Recur(Some(_)) => new[0],
            _ if new == old => node,
            Op::Input | Op::Constant(_) | Op::Recur(None) => node,
            Op::Unary(op, _) => graph.unary(op, new[0]),
            Op::Binary(op, ..) => graph.binary(op, new[0], new[1]),
            Op::Select(..) => graph.select(new[0], new[1], new[2]),
            Op::Gather(_, map) => graph.gather_by(new[0], map),
            Op::Sum(terms) => {
                let terms = terms.iter().zip(new).map(|(term, node)| (node, graph.map(term.1).clone())).collect();
                graph.sum(graph.len(node), terms)
            }
        };
        self.memo.close(graph, node, result)
    }
}

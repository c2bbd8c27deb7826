//! Derivatives as graph-to-graph transformations. Both directions share one set of local rules, and their results
//! are ordinary nodes, so they compose into Hessian-vector products and third derivatives.

use std::f64::consts::TAU;

use smallvec::SmallVec;

use super::build::Memo;
use super::factors::is_wide;
use super::{Binary, Graph, Map, NodeId, NodeSet, Op, Unary};

impl Graph {
    /// The reverse pass: for each input, the sum over `seeds` of `weight' d(output)/d(input)`.
    pub fn reverse(&mut self, seeds: &[(NodeId, NodeId)], inputs: &[NodeId]) -> Vec<NodeId> {
        let needed = self.upstream(&seeds.iter().map(|seed| seed.0).collect::<Vec<_>>());
        let users = self.users(|node| needed.contains(node));
        let mut pass = Reverse { memo: Memo::new(self), users, seeds };
        inputs.iter().map(|&input| pass.adjoint(self, input)).collect()
    }

    /// The gradient of a single number.
    pub fn gradient(&mut self, output: NodeId, inputs: &[NodeId]) -> Vec<NodeId> {
        let one = self.fill(1.0, 1);
        self.reverse(&[(output, one)], inputs)
    }

    /// The forward pass: the change in each output as each seeded node moves along its direction.
    pub fn tangent(&mut self, outputs: &[NodeId], seeds: &[(NodeId, NodeId)]) -> Vec<NodeId> {
        let moving = self.downstream(&seeds.iter().map(|seed| seed.0).collect::<Vec<_>>());
        let mut pass = Tangent { memo: Memo::new(self), moving, seeds };
        outputs.iter().map(|&output| pass.of(self, output)).collect()
    }

    /// `change` times the slope of an element-wise node in its `k`-th operand.
    fn chain(&mut self, node: NodeId, k: usize, change: NodeId) -> NodeId {
        use Binary::{Add, Div, LessOrEqual, Max, Min, Mul, Scale, Sub};
        let zero = self.fill(0.0, self.len(node));
        if change == zero {
            return zero;
        }
        let either = |graph: &mut Graph, condition, first| match first {
            true => graph.select(condition, change, zero),
            false => graph.select(condition, zero, change),
        };
        let slope = match (self.op(node).clone(), k) {
            (Op::Unary(Unary::Neg, _), _) | (Op::Binary(Sub, ..), 1) => return self.unary(Unary::Neg, change),
            (Op::Binary(Add | Sub, ..) | Op::Recur(_), _) => return change,
            (Op::Unary(op, x), _) => self.slope(op, x, node),
            (Op::Binary(Mul | Scale, _, other), 0) | (Op::Binary(Mul | Scale, other, _), _) => other,
            (Op::Binary(Div, _, b), _) => {
                let reciprocal = self.unary(Unary::Recip, b);
                let shrunk = self.scaled(change, reciprocal);
                let product = if k == 0 { return shrunk } else { self.scaled(shrunk, node) };
                return self.unary(Unary::Neg, product);
            }
            (Op::Binary(Min, a, b) | Op::Binary(Max, b, a), _) => {
                let first_wins = self.binary(LessOrEqual, a, b);
                return either(self, first_wins, k == 0);
            }
            (Op::Select(condition, ..), 1 | 2) => return either(self, condition, k == 1),
            _ => zero,
        };
        self.scaled(change, slope)
    }

    /// `change` times the slope of a product of a node with itself.
    fn chain_square(&mut self, node: NodeId, change: NodeId) -> NodeId {
        let (once, two) = (self.chain(node, 0, change), self.fill(2.0, self.len(node)));
        self.scaled(once, two)
    }

    /// The derivative of `y = op(x)`.
    fn slope(&mut self, op: Unary, x: NodeId, y: NodeId) -> NodeId {
        let times = |graph: &mut Graph, factor: f64, node| {
            let factor = graph.fill(factor, 1);
            graph.binary(Binary::Mul, factor, node)
        };
        match op {
            Unary::Neg => self.fill(-1.0, 1),
            Unary::Floor => self.fill(0.0, 1),
            Unary::Exp => y,
            Unary::Ln => self.unary(Unary::Recip, x),
            Unary::Sin => self.unary(Unary::Cos, x),
            Unary::LnGamma(order) => self.unary(Unary::LnGamma(order + 1), x),
            Unary::Recip => {
                let square = self.binary(Binary::Mul, y, y);
                times(self, -1.0, square)
            }
            Unary::Sqrt => {
                let reciprocal = self.unary(Unary::Recip, y);
                times(self, 0.5, reciprocal)
            }
            Unary::Cos => {
                let sine = self.unary(Unary::Sin, x);
                times(self, -1.0, sine)
            }
            Unary::Abs => {
                let [zero, down, up] = [0.0, -1.0, 1.0].map(|value| self.fill(value, 1));
                let negative = self.binary(Binary::Less, x, zero);
                self.select(negative, down, up)
            }
            Unary::Phi => {
                let square = self.binary(Binary::Mul, x, x);
                let exponent = times(self, -0.5, square);
                let bell = self.unary(Unary::Exp, exponent);
                times(self, TAU.sqrt().recip(), bell)
            }
        }
    }

    fn add_all(&mut self, len: usize, parts: impl IntoIterator<Item = NodeId>) -> NodeId {
        let zero = self.fill(0.0, len);
        parts.into_iter().fold(zero, |total, part| self.binary(Binary::Add, total, part))
    }

    /// A product that is best summed by itself, as a contraction: one of two broadcasts, or one in a wide sum.
    fn is_contracted(&self, node: NodeId, map: &Map) -> bool {
        let spread = |x| self.through_gather(x).1.is_some_and(|map| self.map(map).single().is_none());
        match *self.op(node) {
            Op::Unary(Unary::Neg, inner) => is_wide(map) && self.is_contracted(inner, map),
            Op::Binary(op, a, b) => op.is_product() && (is_wide(map) || (spread(a) && spread(b))),
            _ => false,
        }
    }

    /// Terms for a sum through `map`: contractions one by one, and all else added first.
    fn terms(&mut self, parts: Vec<NodeId>, map: &Map) -> Vec<(NodeId, Map)> {
        let (mut apart, rest): (Vec<_>, Vec<_>) = parts.into_iter().partition(|&part| self.is_contracted(part, map));
        apart.push(self.add_all(map.len(), rest));
        apart.into_iter().map(|part| (part, map.clone())).collect()
    }
}

struct Reverse<'a> {
    memo: Memo,
    users: Vec<SmallVec<[NodeId; 3]>>,
    seeds: &'a [(NodeId, NodeId)],
}

impl Reverse<'_> {
    fn adjoint(&mut self, graph: &mut Graph, node: NodeId) -> NodeId {
        if let Some(done) = self.memo.enter(graph, node) {
            return done;
        }
        let (mut parts, scattered) = self.contributions(graph, node);
        parts.push(graph.sum(graph.len(node), scattered));
        let total = graph.add_all(graph.len(node), parts);
        self.memo.close(graph, node, total)
    }

    /// What flows back to `node`: element by element, and through the gathers that read it.
    fn contributions(&mut self, graph: &mut Graph, node: NodeId) -> (Vec<NodeId>, Vec<(NodeId, Map)>) {
        let mut parts: Vec<_> = self.seeds.iter().filter(|seed| seed.0 == node).map(|seed| seed.1).collect();
        let mut scattered = Vec::new();
        for user in self.users[node.index()].clone() {
            match graph.op(user).clone() {
                Op::Unary(Unary::Floor, _) => {}
                Op::Binary(op, ..) if op.is_comparison() => {}
                // Nothing gathers from a gather, so all of its contributions are element-wise.
                Op::Gather(_, map) => {
                    let through = self.contributions(graph, user).0;
                    scattered.extend(graph.terms(through, &graph.map(map).clone()));
                }
                Op::Sum(terms) => {
                    let adjoint = self.adjoint(graph, user);
                    parts.extend(terms.iter().filter(|term| term.0 == node).map(|t| graph.gather_by(adjoint, t.1)));
                }
                Op::Binary(op, a, b) if op.is_product() && a == b => {
                    let adjoint = self.adjoint(graph, user);
                    parts.push(graph.chain_square(user, adjoint));
                }
                op => {
                    let adjoint = self.adjoint(graph, user);
                    let places = op.operands().into_iter().enumerate().filter(|&(_, operand)| operand == node);
                    parts.extend(places.map(|(k, _)| graph.chain(user, k, adjoint)));
                }
            }
        }
        (parts, scattered)
    }
}

struct Tangent<'a> {
    memo: Memo,
    moving: NodeSet,
    seeds: &'a [(NodeId, NodeId)],
}

impl Tangent<'_> {
    fn of(&mut self, graph: &mut Graph, node: NodeId) -> NodeId {
        if let Some(seed) = self.seeds.iter().find(|seed| seed.0 == node) {
            return seed.1;
        } else if !self.moving.contains(node) {
            return graph.fill(0.0, graph.len(node));
        } else if let Some(done) = self.memo.enter(graph, node) {
            return done;
        }
        let parts = self.parts(graph, node);
        let total = graph.add_all(graph.len(node), parts);
        self.memo.close(graph, node, total)
    }

    /// The terms of the tangent, not yet added.
    fn parts(&mut self, graph: &mut Graph, node: NodeId) -> Vec<NodeId> {
        match graph.op(node).clone() {
            Op::Unary(Unary::Floor, _) => Vec::new(),
            Op::Binary(op, ..) if op.is_comparison() => Vec::new(),
            Op::Gather(source, map) => {
                let change = self.of(graph, source);
                vec![graph.gather_by(change, map)]
            }
            Op::Binary(op, a, b) if op.is_product() && a == b => {
                let change = self.of(graph, a);
                vec![graph.chain_square(node, change)]
            }
            Op::Select(condition, a, b) => {
                let (a, b) = (self.of(graph, a), self.of(graph, b));
                vec![graph.select(condition, a, b)]
            }
            Op::Sum(terms) => {
                let mut all = Vec::new();
                for (term, map) in terms {
                    let split =
                        graph.is_contracted(term, graph.map(map)) && self.seeds.iter().all(|seed| seed.0 != term);
                    let parts = if split { self.parts(graph, term) } else { vec![self.of(graph, term)] };
                    all.extend(graph.terms(parts, &graph.map(map).clone()));
                }
                vec![graph.sum(graph.len(node), all)]
            }
            op => {
                let changes: Vec<_> = op.operands().into_iter().map(|operand| self.of(graph, operand)).collect();
                changes.into_iter().enumerate().map(|(k, change)| graph.chain(node, k, change)).collect()
            }
        }
    }
}

//! Factors that repeat along an axis. Derivatives keep them outermost in a product, and a sum along that axis applies
//! them to its totals, so that they are never multiplied into the long array.

use super::nest::{Loop, Nest};
use super::{Binary, Graph, Map, NodeId, Op, Unary};

/// Rearranging pays for maps that are this long, and visit each index this often.
const LONG: usize = 256;
const OFTEN: usize = 4;

pub fn is_wide(map: &Map) -> bool {
    map.len() >= LONG && map.repeats() >= OFTEN
}

/// A map that is slow to follow and that repeats itself, as a short map and a strided one that spreads its result.
pub fn in_two_steps(map: &Map) -> Option<(Map, Map)> {
    match map {
        Map::Strided { loops, .. } if is_wide(map) && loops.last()?.1 > 1 => {
            let (nest, moves) = (Nest::of(&[map])?, |l: &Loop| l.strides[0] > 0);
            Some((nest.map(0, moves), nest.onto(moves)))
        }
        Map::List(list) if list.len() >= LONG => {
            let common = |run: usize, next: &[u32]| Some(gcd(run, next.len())).filter(|&run| run >= OFTEN);
            let run = list.chunk_by(|a, b| a == b).try_fold(0, common)?;
            Some((
                Map::of(list.iter().copied().step_by(run).collect()),
                Map::strided(0, [(list.len() / run, 1), (run, 0)]),
            ))
        }
        _ => None,
    }
}

fn gcd(a: usize, b: usize) -> usize {
    if a == 0 { b } else { gcd(b % a, a) }
}

/// A node as `op(factor, rest)`, where the factor repeats. Either may be 1.
struct Split {
    op: Binary,
    factor: NodeId,
    rest: NodeId,
}

impl Graph {
    /// How often a factor that is worth keeping apart repeats. A single constant always is.
    fn repeats(&self, node: NodeId) -> Option<usize> {
        if self.uniform(node).is_some() {
            return Some(usize::MAX);
        }
        self.through_gather(node).1.map(|map| self.map(map)).filter(|map| is_wide(map)).map(Map::repeats)
    }

    /// A product is taken apart only for a factor that repeats at least `least` times.
    fn split(&mut self, node: NodeId, least: usize) -> Split {
        let (op, one) = (Binary::Mul, self.fill(1.0, self.len(node)));
        match *self.op(node) {
            _ if self.repeats(node).is_some() => Split { op, factor: node, rest: one },
            Op::Unary(Unary::Neg, inner) => {
                let split = self.split(inner, least);
                Split { factor: self.unary(Unary::Neg, split.factor), ..split }
            }
            Op::Binary(op, a, b) if op.is_product() && self.repeats(a).max(self.repeats(b)) >= Some(least) => {
                let (factor, rest) = if self.repeats(a) >= self.repeats(b) { (a, b) } else { (b, a) };
                Split { op, factor, rest }
            }
            _ => Split { op, factor: one, rest: node },
        }
    }

    /// `change * slope`, in which 0 beats NaN, with the factor that repeats most as the last to be applied.
    pub(super) fn scaled(&mut self, change: NodeId, slope: NodeId) -> NodeId {
        let [change, slope] = self.conform([change, slope]);
        // A slope is mostly a value that is there already, so only a constant is worth taking out of it.
        let (first, second) = (self.split(change, OFTEN), self.split(slope, usize::MAX));
        let mut rest = self.binary(Binary::Scale, first.rest, second.rest);
        let mut factor = self.binary(Binary::Scale, first.factor, second.factor);
        if self.repeats(factor).is_none() {
            let mut factors = [first.factor, second.factor];
            factors.sort_by_key(|&factor| self.repeats(factor));
            (rest, factor) = (self.binary(Binary::Scale, factors[0], rest), factors[1]);
        }
        self.binary(Binary::Scale, factor, rest)
    }

    /// An equal term for a sum, if this one has a factor that is the same in all the elements that go to one total.
    pub(super) fn summed_first(&mut self, term: NodeId, to: &Map) -> Option<(NodeId, Map)> {
        let Split { op, factor, rest } = (is_wide(to) && !self.is_constant(term)).then(|| self.split(term, OFTEN))?;
        let (source, from) = self.through_gather(factor);
        let (nest, kept) = (Nest::of(&[to, self.map(from?)])?, |l: &Loop| l.strides[0] > 0);
        if self.uniform(factor) == Some(1.0) || nest.loops.iter().any(|l| !kept(l) && l.strides[1] > 0) {
            return None;
        }
        let (place, factor) = (nest.map(0, kept), self.gather(source, nest.map(1, kept)));
        let totals = self.sum(place.len(), vec![(rest, nest.onto(kept))]);
        Some((self.binary(op, factor, totals), place))
    }
}

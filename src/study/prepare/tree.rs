//! A least-squares regression tree, grown by always making the best split that is left.

use std::cmp::Reverse;
use std::collections::{BTreeMap, BinaryHeap};

/// Nodes from here on are not split, so that every node's number is exact as a double.
const DEEPEST: u64 = 1 << 52;

/// One value for each tow. A category's values are the indexes of its levels.
pub struct Variable {
    pub values: Vec<f64>,
    pub is_category: bool,
}

#[derive(Clone, Copy)]
pub struct Stop {
    /// The fewest tows in a stratum.
    pub min_tows: usize,
    /// The least that a split must explain, as a percentage of the sum of squares before any split.
    pub min_percent: f64,
}

/// Node 1 has all the tows, and node k splits into 2k (below) and 2k + 1 (above).
pub struct Tree {
    pub total_squares: f64,
    /// In the order in which they were made.
    pub splits: Vec<Split>,
    /// The tows of each node that was not split.
    pub strata: BTreeMap<u64, Vec<usize>>,
    split_of_node: BTreeMap<u64, usize>,
}

pub struct Split {
    pub node: u64,
    pub variable: usize,
    pub rule: Rule,
    /// The number of tows below and above.
    pub tows: [usize; 2],
    /// The fall in the sum of squares.
    pub gain: f64,
}

pub enum Rule {
    /// Values less than this are below.
    Cut(f64),
    /// The levels below and above, each in order.
    Levels([Vec<usize>; 2]),
}

impl Rule {
    /// 0 for below and 1 for above. None for a level that no tow in the node had.
    fn side(&self, value: f64) -> Option<usize> {
        match self {
            Self::Cut(cut) => Some(usize::from(value >= *cut)),
            Self::Levels(sides) => sides.iter().position(|levels| levels.binary_search(&(value as usize)).is_ok()),
        }
    }
}

impl Tree {
    /// `tows` are the indexes into `response` and `variables` to use.
    pub fn grow(tows: &[usize], response: &[f64], variables: &[Variable], stop: Stop) -> Self {
        let centre = mean(tows, response);
        let total_squares = tows.iter().map(|&tow| (response[tow] - centre).powi(2)).sum();
        let mut tree =
            Self { total_squares, splits: Vec::new(), strata: BTreeMap::new(), split_of_node: BTreeMap::new() };
        // The bits of a positive double sort as it does.
        let (mut queue, mut waiting) = (BinaryHeap::new(), BTreeMap::new());
        let mut new_nodes = vec![(1, tows.to_vec())];
        loop {
            for (node, tows) in new_nodes.drain(..) {
                match best_split(node, &tows, response, variables, stop.min_tows) {
                    Some(split) if node < DEEPEST && tree.percent(&split) >= stop.min_percent => {
                        queue.push((split.gain.to_bits(), Reverse(node)));
                        waiting.insert(node, (split, tows));
                    }
                    _ => drop(tree.strata.insert(node, tows)),
                }
            }
            let Some((split, tows)) = queue.pop().and_then(|(_, Reverse(node))| waiting.remove(&node)) else {
                return tree;
            };
            let values = &variables[split.variable].values;
            let (below, above) = tows.iter().partition(|&&tow| split.rule.side(values[tow]) == Some(0));
            new_nodes.extend([(2 * split.node, below), (2 * split.node + 1, above)]);
            tree.split_of_node.insert(split.node, tree.splits.len());
            tree.splits.push(split);
        }
    }

    pub fn percent(&self, split: &Split) -> f64 {
        100.0 * split.gain / self.total_squares
    }

    /// The stratum of any tow. `value` gives its variables, and `unplaced` the error for a level that fits no side.
    pub fn stratum<E>(&self, value: impl Fn(usize) -> Result<f64, E>, unplaced: impl Fn(usize) -> E) -> Result<u64, E> {
        let mut node = 1;
        while let Some(&index) = self.split_of_node.get(&node) {
            let split = &self.splits[index];
            node = 2 * node + split.rule.side(value(split.variable)?).ok_or_else(|| unplaced(split.variable))? as u64;
        }
        Ok(node)
    }

    /// The splits from the root down to a node, each with the side taken.
    pub fn path(&self, node: u64) -> impl Iterator<Item = (&Split, usize)> {
        let ancestors = (0..node.ilog2()).rev().map(move |up| node >> up);
        ancestors.map(|child| (&self.splits[self.split_of_node[&(child / 2)]], (child % 2) as usize))
    }
}

pub fn mean(tows: &[usize], values: &[f64]) -> f64 {
    tows.iter().map(|&tow| values[tow]).sum::<f64>() / tows.len() as f64
}

/// With d the sum of deviations from the node's mean among the m tows below, of n in all, a split lowers the sum of
/// squares by d² n / (m (n - m)). A tie goes to the earlier variable, and then to the lower cut.
fn best_split(node: u64, tows: &[usize], response: &[f64], variables: &[Variable], min_tows: usize) -> Option<Split> {
    // Gains closer than this share differ only by the order of summation.
    const TIE: f64 = 1e-12;
    if tows.iter().all(|&tow| response[tow] == response[tows[0]]) {
        return None;
    }
    let (n, centre) = (tows.len(), mean(tows, response));
    let mut best: Option<Split> = None;
    for (index, variable) in variables.iter().enumerate() {
        let (order, values) = (ordered(tows, response, variable), &variable.values);
        let (mut deviation, mut record, mut place) = (0.0, best.as_ref().map_or(0.0, |split| split.gain), None);
        for m in 1..n {
            deviation += response[order[m - 1]] - centre;
            let gain = deviation * deviation * n as f64 / (m as f64 * (n - m) as f64);
            if m.min(n - m) >= min_tows && values[order[m - 1]] != values[order[m]] && gain > record * (1.0 + TIE) {
                (record, place) = (gain, Some(m));
            }
        }
        let Some(m) = place else { continue };
        let rule = if variable.is_category {
            Rule::Levels([&order[..m], &order[m..]].map(|side| {
                let mut levels: Vec<usize> = side.iter().map(|&tow| values[tow] as usize).collect();
                levels.sort_unstable();
                levels.dedup();
                levels
            }))
        } else {
            let (lower, upper) = (values[order[m - 1]], values[order[m]]);
            Rule::Cut(lower.midpoint(upper).max(lower.next_up()))
        };
        best = Some(Split { node, variable: index, rule, tows: [m, n - m], gain: record });
    }
    best
}

/// The tows in order of a variable. Levels go in order of their mean response, since the best division of a
/// category into two is a cut in that order.
fn ordered(tows: &[usize], response: &[f64], variable: &Variable) -> Vec<usize> {
    let mut order = tows.to_vec();
    order.sort_by(|&a, &b| variable.values[a].total_cmp(&variable.values[b]));
    if !variable.is_category {
        return order;
    }
    let levels = order.chunk_by(|&a, &b| variable.values[a] == variable.values[b]);
    let mut levels: Vec<_> = levels.map(|level| (mean(level, response), level)).collect();
    levels.sort_by(|a, b| a.0.total_cmp(&b.0));
    levels.into_iter().flat_map(|level| level.1).copied().collect()
}

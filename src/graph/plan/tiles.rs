//! When each task runs. Element-wise tasks on long arrays are put in groups that run tile by tile.

use std::collections::BTreeMap;

use rustc_hash::{FxHashMap, FxHashSet};

use super::LONG;
use super::tasks::{Step, Task, Work};
use crate::graph::NodeId;

pub enum Batch<'a> {
    Step(&'a Step),
    /// Equally long element-wise nodes. Sums that have them as terms take each tile as it is made.
    Tiled(Vec<NodeId>),
}

pub struct Schedule<'a> {
    pub stages: Vec<Vec<Batch<'a>>>,
    /// Tiled nodes that nothing outside their group reads.
    pub temporaries: FxHashSet<NodeId>,
    /// For a tiled node, the sums that take it a tile at a time.
    pub feeds: FxHashMap<NodeId, Vec<NodeId>>,
}

impl<'a> Schedule<'a> {
    pub fn new(work: &'a Work, outputs: &[Vec<NodeId>]) -> Self {
        let mut schedule = Schedule { stages: Vec::new(), temporaries: Default::default(), feeds: Default::default() };
        let mut group = FxHashMap::default();
        for (stage, steps) in work.steps.iter().enumerate() {
            let phases = schedule.phases(work, steps);
            // Within a phase, the other steps do not depend on the groups, nor these on each other.
            let mut batches: BTreeMap<(usize, usize), Vec<&Step>> = BTreeMap::new();
            for (step, phase) in steps.iter().zip(phases) {
                let len = tiled(work, step).map_or(0, |node| work.graph.len(node));
                group.extend(tiled(work, step).map(|node| (node, (stage, phase))));
                batches.entry((phase, len)).or_default().push(step);
            }
            let in_order = batches.into_iter().flat_map(|((_, len), steps)| match len {
                0 => steps.into_iter().map(Batch::Step).collect(),
                _ => vec![Batch::Tiled(steps.into_iter().filter_map(|step| tiled(work, step)).collect())],
            });
            schedule.stages.push(in_order.collect());
        }
        schedule.temporaries = group.keys().copied().collect();
        for (user, task) in &work.tasks {
            for (node, in_step) in task.reads() {
                let fed = schedule.feeds.get(&node).is_some_and(|sums| sums.contains(user));
                if !(in_step && (fed || group.get(user) == group.get(&node))) {
                    schedule.temporaries.remove(&node);
                }
            }
        }
        outputs.iter().flatten().for_each(|node| _ = schedule.temporaries.remove(node));
        schedule
    }

    /// Steps in one phase can share a pass over the tiles. Each starts as early as it can; then those that feed no
    /// sum wait until they are needed, which brings them into their users' group.
    fn phases(&mut self, work: &Work, steps: &[Step]) -> Vec<usize> {
        let nodes = |step: &'_ Step| match step {
            Step::Node(node) => vec![*node],
            Step::Cycle(pieces) => pieces.iter().map(|piece| piece.0).collect::<FxHashSet<_>>().into_iter().collect(),
        };
        let mut place: FxHashMap<NodeId, usize> = FxHashMap::default();
        let mut phases: Vec<usize> = Vec::new();
        // For each step, its users and how many phases they must come later.
        let mut users: Vec<Vec<(usize, usize)>> = vec![Vec::new(); steps.len()];
        for (k, step) in steps.iter().enumerate() {
            let (mut phase, own) = (0, nodes(step));
            for &user in &own {
                for (node, in_step) in work.tasks[&user].reads() {
                    let Some(&j) = place.get(&node) else { continue };
                    let by_tile = in_step && tiled(work, &steps[j]).is_some();
                    if by_tile && matches!((step, &work.tasks[&user]), (Step::Node(_), Task::Sum(_))) {
                        let sums = self.feeds.entry(node).or_default();
                        sums.extend((!sums.contains(&user)).then_some(user));
                    }
                    let gap = usize::from(!(by_tile && tiled(work, step).is_some()));
                    phase = phase.max(phases[j] + gap);
                    users[j].push((k, gap));
                }
            }
            place.extend(own.into_iter().map(|node| (node, k)));
            phases.push(phase);
        }
        for (k, step) in steps.iter().enumerate().rev() {
            if tiled(work, step).is_some_and(|node| !self.feeds.contains_key(&node)) {
                phases[k] = users[k].iter().map(|&(user, gap)| phases[user] - gap).min().unwrap_or(phases[k]);
            }
        }
        phases
    }
}

fn tiled(work: &Work, step: &Step) -> Option<NodeId> {
    match *step {
        Step::Node(node) if work.graph.len(node) > LONG && matches!(work.tasks[&node], Task::Elementwise(..)) => {
            Some(node)
        }
        _ => None,
    }
}

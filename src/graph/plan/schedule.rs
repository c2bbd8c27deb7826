//! When each job runs. Jobs on long arrays are put in groups that run a tile at a time, so that what one hands to the
//! next stays in cache.

use std::collections::BTreeMap;

use rustc_hash::FxHashMap;

use super::Piece;
use super::jobs::{Action, Job, Step, Work};
use crate::graph::kernels::WIDTH;

/// Arrays longer than this are cut into tiles of about this length or less.
const LONG: usize = 3072;
const TILE: usize = 1024;

pub fn order(work: &Work, steps: &[Step]) -> Vec<Piece> {
    // Within a phase the other steps come first, and no group depends on another.
    let mut batches: BTreeMap<(usize, usize), Vec<&Step>> = BTreeMap::new();
    for (step, timing) in steps.iter().zip(timings(work, steps)) {
        batches.entry((timing.phase, timing.tiled.map_or(0, |job| job.len))).or_default().push(step);
    }
    let mut pieces = Vec::new();
    for ((_, len), steps) in batches {
        let mut group = Vec::new();
        for step in steps {
            match *step {
                Step::Job(k) if len > 0 => group.push(k),
                Step::Job(k) => pieces.push((k, 0..work.jobs[k].len)),
                Step::Cycle(ref unrolled) => pieces.extend_from_slice(unrolled),
            }
        }
        let (block, tile) = tiling(work, &group, len);
        for block_start in (0..len).step_by(block) {
            for start in (block_start..block_start + block).step_by(tile) {
                pieces.extend(group.iter().map(|&k| (k, start..(start + tile).min(block_start + block))));
            }
        }
    }
    pieces
}

struct Timing<'a> {
    phase: usize,
    tiled: Option<&'a Job>,
    /// The steps that read this one, and how many phases later they must come.
    users: Vec<(usize, usize)>,
}

/// Each step starts as early as it can. Then element-wise jobs wait until they are needed, which brings them into their
/// users' group.
fn timings<'a>(work: &'a Work, steps: &[Step]) -> Vec<Timing<'a>> {
    let (mut step_of, mut timings) = (FxHashMap::<usize, usize>::default(), Vec::<Timing>::new());
    for (k, step) in steps.iter().enumerate() {
        let (mut jobs, long) = match *step {
            Step::Job(job) => (vec![job], Some(&work.jobs[job]).filter(|job| job.len > LONG)),
            Step::Cycle(ref pieces) => (pieces.iter().map(|piece| piece.0).collect(), None),
        };
        jobs.sort_unstable();
        jobs.dedup();
        let (mut phase, mut tiled) = (0, long.filter(|job| is_elementwise(job)));
        for read in jobs.iter().flat_map(|&job| &work.jobs[job].reads) {
            let writers = work.jobs_of[read.node.index()].clone().into_iter().flatten();
            for &earlier in writers.filter_map(|job| step_of.get(&job)) {
                let writer = &mut timings[earlier];
                let same_tile = long.zip(writer.tiled).is_some_and(|(own, writer)| {
                    is_elementwise(writer) && writer.len == own.len && read.map.is_none() && read.start == 0
                });
                let gap = usize::from(writer.tiled.is_some() && !same_tile);
                (phase, tiled) = (phase.max(writer.phase + gap), if same_tile { long } else { tiled });
                writer.users.push((k, gap));
            }
        }
        step_of.extend(jobs.into_iter().map(|job| (job, k)));
        timings.push(Timing { phase, tiled, users: Vec::new() });
    }
    for k in (0..steps.len()).rev() {
        let needed = timings[k].users.iter().map(|&(user, gap)| timings[user].phase - gap).min();
        if let Some(phase) = needed.filter(|_| timings[k].tiled.is_some_and(is_elementwise)) {
            timings[k].phase = phase;
        }
    }
    timings
}

fn is_elementwise(job: &Job) -> bool {
    matches!(job.action, Action::Each(_))
}

/// The length of a block that no tile may straddle, and of the tiles in it. Both follow the rows of the group's maps.
fn tiling(work: &Work, group: &[usize], len: usize) -> (usize, usize) {
    let nests = group.iter().filter_map(|&k| work.jobs[k].nest.as_ref());
    let (mut row, mut block) = (1, len.max(1));
    for own in nests.max_by_key(|nest| nest.loops.len()).iter().flat_map(|nest| nest.loops.iter().rev()) {
        if row * own.count > TILE {
            block = row * own.count;
            break;
        }
        row *= own.count;
    }
    (block, block.div_ceil(block.div_ceil(TILE)).next_multiple_of(if row == 1 { WIDTH } else { row }))
}

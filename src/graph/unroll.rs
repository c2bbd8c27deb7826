//! Unrolls a cycle into pieces that each need only earlier pieces.
//!
//! Each sweep takes all that is ready at either end of each array. With time as the outermost axis that is one step a
//! sweep, and costs the same however wide the arrays are. Any other cycle is finished element by element.

use std::ops::Range;

use smallvec::SmallVec;

use super::Map;
use super::nest::Nest;

/// Position `i` of a flow touches element `start + map[i]` of an array, or `start + i` if there is no map.
#[derive(Clone, Copy)]
pub struct Access<'a> {
    pub array: usize,
    pub start: usize,
    pub map: Option<&'a Map>,
}

/// A loop that writes to one array of the cycle, or adds to it, and reads others.
pub struct Flow<'a> {
    pub len: usize,
    pub reads: Vec<Access<'a>>,
    pub write: Access<'a>,
}

pub enum Event {
    /// These positions of a flow can run.
    Ran(usize, Range<usize>),
    /// These elements of an array are complete.
    Ready(usize, Range<usize>),
}

/// Fails with the arrays that depend on themselves, each with its first element that cannot be computed.
pub fn unroll(lens: &[usize], flows: &[Flow]) -> Result<Vec<Event>, Vec<(usize, usize)>> {
    let mut sweeper = Sweeper {
        flows,
        targets: flows.iter().map(Target::of).collect(),
        to_run: flows.iter().map(|flow| 0..flow.len).collect(),
        incomplete: lens.iter().map(|&len| 0..len).collect(),
        writers: vec![SmallVec::new(); lens.len()],
        events: Vec::new(),
    };
    flows.iter().enumerate().for_each(|(k, flow)| sweeper.writers[flow.write.array].push(k));
    while sweeper.sweep(true) || sweeper.sweep(false) {}
    if sweeper.incomplete.iter().all(Range::is_empty) { Ok(sweeper.events) } else { sweeper.by_elements(lens) }
}

/// Bounds the elements that a range of a flow's positions writes to.
enum Target {
    Same,
    Strided(Nest),
    /// For each position, the least index from there on, and the greatest up to there.
    Listed(Vec<u32>, Vec<u32>),
}

impl Target {
    fn of(flow: &Flow) -> Target {
        let Some(map) = flow.write.map else { return Target::Same };
        Nest::of(&[map]).map(Target::Strided).unwrap_or_else(|| {
            let (mut least, mut greatest) = (map.indices().into_owned(), map.indices().into_owned());
            (1..least.len()).rev().for_each(|i| least[i - 1] = least[i - 1].min(least[i]));
            (1..greatest.len()).for_each(|i| greatest[i] = greatest[i].max(greatest[i - 1]));
            Target::Listed(least, greatest)
        })
    }

    fn span(&self, range: Range<usize>) -> Range<usize> {
        match self {
            Target::Same => range,
            Target::Strided(nest) => nest.span(0, range),
            Target::Listed(least, greatest) => least[range.start] as usize..greatest[range.end - 1] as usize + 1,
        }
    }
}

/// The outermost loop of a map that has several, as `(count, stride)`.
fn outer_loop(access: &Access) -> Option<(usize, usize)> {
    match access.map? {
        Map::Strided { loops, .. } if loops.len() > 1 => Some(loops[0]),
        _ => None,
    }
}

/// `range` widened to multiples of `grain`, but not beyond `limit`.
fn widened(range: Range<usize>, grain: usize, limit: &Range<usize>) -> Range<usize> {
    if grain < 2 {
        return range.start.max(limit.start)..range.end.min(limit.end);
    }
    (range.start / grain * grain).max(limit.start)..range.end.next_multiple_of(grain).min(limit.end)
}

/// Narrows `range` to `rest`, which lies within it or is empty, and gives the parts that were cut off.
fn narrow(range: &mut Range<usize>, rest: Range<usize>) -> impl Iterator<Item = Range<usize>> + use<> {
    let rest = if rest.is_empty() { range.end..range.end } else { rest };
    let parts = [range.start..rest.start, rest.end..range.end];
    *range = rest;
    parts.into_iter().filter(|part| !part.is_empty())
}

fn hull(ranges: impl Iterator<Item = Range<usize>>) -> Range<usize> {
    ranges.filter(|range| !range.is_empty()).reduce(|a, b| a.start.min(b.start)..a.end.max(b.end)).unwrap_or(0..0)
}

struct Sweeper<'a> {
    flows: &'a [Flow<'a>],
    targets: Vec<Target>,
    to_run: Vec<Range<usize>>,
    incomplete: Vec<Range<usize>>,
    writers: Vec<SmallVec<[usize; 2]>>,
    events: Vec<Event>,
}

impl Sweeper<'_> {
    /// With `whole_rows`, pieces end only where the rows of their maps do. False if nothing could be done.
    fn sweep(&mut self, whole_rows: bool) -> bool {
        let before = self.events.len();
        if before == 0 || !whole_rows {
            (0..self.incomplete.len()).for_each(|array| self.complete(array, whole_rows));
        }
        for (k, flow) in self.flows.iter().enumerate() {
            let blocked = hull(flow.reads.iter().map(|read| self.blocked(read, self.to_run[k].clone())));
            let rows = flow.reads.iter().chain([&flow.write]).filter_map(outer_loop).map(|l| flow.len / l.0);
            let grain = rows.max().filter(|_| whole_rows && !blocked.is_empty()).unwrap_or(1);
            let (known, rest) = (self.events.len(), widened(blocked, grain, &self.to_run[k]));
            self.events.extend(narrow(&mut self.to_run[k], rest).map(|range| Event::Ran(k, range)));
            if self.events.len() > known {
                self.complete(flow.write.array, whole_rows);
            }
        }
        self.events.len() > before
    }

    fn complete(&mut self, array: usize, whole_rows: bool) {
        let running = self.writers[array].iter().filter(|&&k| !self.to_run[k].is_empty());
        let open = hull(running.map(|&k| {
            let grain = outer_loop(&self.flows[k].write).filter(|_| whole_rows).map_or(1, |l| l.1);
            widened(self.targets[k].span(self.to_run[k].clone()), grain, &self.incomplete[array])
        }));
        self.events.extend(narrow(&mut self.incomplete[array], open).map(|range| Event::Ready(array, range)));
    }

    /// From the first to the last of `positions` that reads an incomplete element.
    fn blocked(&self, read: &Access, positions: Range<usize>) -> Range<usize> {
        let open = &self.incomplete[read.array];
        let open = open.start.saturating_sub(read.start)..open.end.saturating_sub(read.start);
        match read.map {
            _ if open.is_empty() || positions.is_empty() => 0..0,
            None => positions.start.max(open.start)..positions.end.min(open.end),
            Some(Map::List(list)) => {
                let waits = |&i: &usize| open.contains(&(list[i] as usize));
                let first = positions.clone().find(waits);
                first.zip(first.and_then(|_| positions.clone().rfind(waits))).map_or(0..0, |(a, b)| a..b + 1)
            }
            Some(map @ Map::Strided { offset, loops }) => {
                // Walked backwards, a strided map is the same loops counting down from its last index.
                let (len, top) = (map.len(), offset + extent(loops) + 1);
                let mirrored = top.saturating_sub(open.end)..top.saturating_sub(open.start);
                let first = first_inside(*offset, loops, positions.start, &open);
                let last = first_inside(0, loops, len - positions.end, &mirrored);
                first.zip(last).map_or(0..0, |(first, last)| first..len - last)
            }
        }
    }

    fn by_elements(mut self, lens: &[usize]) -> Result<Vec<Event>, Vec<(usize, usize)>> {
        let elements = |access: &Access, len: usize| -> Vec<usize> {
            (0..len).map(|i| access.start + access.map.map_or(i, |map| map.at(i))).collect()
        };
        // For each element, the writes still to come; and for each flow, the positions that have not run.
        let mut waiting: Vec<Vec<u32>> = lens.iter().map(|&len| vec![0; len]).collect();
        let mut open = Vec::new();
        for (flow, to_run) in self.flows.iter().zip(&self.to_run) {
            let writes = elements(&flow.write, flow.len);
            to_run.clone().for_each(|i| waiting[flow.write.array][writes[i]] += 1);
            let reads: Vec<_> = flow.reads.iter().map(|read| (read.array, elements(read, flow.len))).collect();
            open.push((to_run.clone().collect::<Vec<_>>(), reads, writes));
        }
        for (array, incomplete) in self.incomplete.iter().enumerate() {
            let ready: Vec<usize> = incomplete.clone().filter(|&i| waiting[array][i] == 0).collect();
            self.events.extend(runs(&ready).map(|range| Event::Ready(array, range)));
        }
        let mut known = usize::MAX;
        while std::mem::replace(&mut known, self.events.len()) != self.events.len() {
            for (k, (positions, reads, writes)) in open.iter_mut().enumerate() {
                let can_run = |i: &mut usize| reads.iter().all(|(array, read)| waiting[*array][read[*i]] == 0);
                let ran: Vec<usize> = positions.extract_if(.., can_run).collect();
                let (array, mut ready) = (self.flows[k].write.array, Vec::new());
                for element in ran.iter().map(|&i| writes[i]) {
                    waiting[array][element] -= 1;
                    ready.extend((waiting[array][element] == 0).then_some(element));
                }
                ready.sort_unstable();
                self.events.extend(runs(&ran).map(|range| Event::Ran(k, range)));
                self.events.extend(runs(&ready).map(|range| Event::Ready(array, range)));
            }
        }
        let first = |(array, counts): (usize, &Vec<u32>)| Some((array, counts.iter().position(|&count| count > 0)?));
        let stuck: Vec<_> = waiting.iter().enumerate().filter_map(first).collect();
        if stuck.is_empty() { Ok(self.events) } else { Err(stuck) }
    }
}

fn runs(sorted: &[usize]) -> impl Iterator<Item = Range<usize>> {
    sorted.chunk_by(|a, b| a + 1 == *b).map(|run| run[0]..run[0] + run.len())
}

fn extent(loops: &[(usize, usize)]) -> usize {
    loops.iter().map(|(count, stride)| (count - 1) * stride).sum()
}

/// The first position from `from` on at which a strided map has an index in `open`.
fn first_inside(offset: usize, loops: &[(usize, usize)], from: usize, open: &Range<usize>) -> Option<usize> {
    let Some((&(count, stride), inner)) = loops.split_first() else { return open.contains(&offset).then_some(0) };
    let block: usize = inner.iter().map(|l| l.0).product();
    let (turn, short) = (from / block, open.start.saturating_sub(offset + extent(inner)));
    let turns = match stride {
        0 if short > 0 => return None,
        0 => turn..count.min(turn + 2),
        _ => turn.max(short.div_ceil(stride))..count,
    };
    turns.take_while(|k| offset + k * stride < open.end).find_map(|k| {
        let within = if k == turn { from % block } else { 0 };
        Some(k * block + first_inside(offset + k * stride, inner, within, open)?)
    })
}

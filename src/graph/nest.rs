//! One nest of loops that walks several strided maps together.

use std::ops::Range;

use smallvec::SmallVec;

use super::Map;
use super::map::Loops;

/// An output and up to three operands.
pub const SLOTS: usize = 4;

#[derive(Clone, Copy, Debug)]
pub struct Loop {
    pub count: usize,
    pub strides: [usize; SLOTS],
}

impl Loop {
    pub const ONCE: Loop = Loop { count: 1, strides: [0; SLOTS] };

    fn turned(&self, offsets: [usize; SLOTS], turns: usize) -> [usize; SLOTS] {
        std::array::from_fn(|slot| offsets[slot] + turns * self.strides[slot])
    }
}

#[derive(Clone, Debug, Default)]
pub struct Nest {
    pub offsets: [usize; SLOTS],
    /// The outermost first.
    pub loops: SmallVec<[Loop; 4]>,
}

impl Nest {
    /// None if one of the maps, which are equally long, is a list, or if their loops do not divide each other.
    pub fn of(maps: &[&Map]) -> Option<Nest> {
        let (mut nest, mut rest) = (Nest::default(), SmallVec::<[Loops; SLOTS]>::new());
        for (slot, map) in maps.iter().enumerate() {
            let Map::Strided { offset, loops } = map else { return None };
            nest.offsets[slot] = *offset;
            rest.push(loops.clone());
        }
        while let Some(count) = rest.iter().filter_map(|loops| loops.last().map(|l| l.0)).min() {
            let mut strides = [0; SLOTS];
            for (slot, loops) in rest.iter_mut().enumerate() {
                let (own, stride) = loops.pop()?;
                strides[slot] = stride;
                if own % count != 0 {
                    return None;
                } else if own > count {
                    loops.push((own / count, stride * count));
                }
            }
            nest.loops.insert(0, Loop { count, strides });
        }
        Some(nest)
    }

    /// The map of one slot over the loops that are kept.
    pub fn map(&self, slot: usize, keep: impl Fn(&Loop) -> bool) -> Map {
        Map::strided(self.offsets[slot], self.loops.iter().filter(|l| keep(l)).map(|l| (l.count, l.strides[slot])))
    }

    /// From all the loops onto an array that has one element for each turn of those that are kept.
    pub fn onto(&self, keep: impl Fn(&Loop) -> bool) -> Map {
        let mut block: usize = self.loops.iter().filter(|l| keep(l)).map(|l| l.count).product();
        let stride = |l: &Loop| {
            block /= if keep(l) { l.count } else { 1 };
            (l.count, if keep(l) { block } else { 0 })
        };
        Map::strided(0, self.loops.iter().map(stride))
    }

    /// Visits the few whole nests that make up a range of the positions.
    pub fn split(&self, range: Range<usize>, visit: &mut impl FnMut(Nest)) {
        split(self.offsets, &self.loops, range, visit);
    }

    /// The least range that holds the indices of one slot over a range of the positions.
    pub fn span(&self, slot: usize, range: Range<usize>) -> Range<usize> {
        let extent = |loops: &[Loop]| loops.iter().map(|l| (l.count - 1) * l.strides[slot]).sum::<usize>();
        let (outer, inner) = self.loops.split_first().unwrap_or((&Loop::ONCE, &[]));
        let block: usize = inner.iter().map(|l| l.count).product();
        if range.start.is_multiple_of(block) && range.end.is_multiple_of(block) {
            let at = |position: usize| self.offsets[slot] + position / block * outer.strides[slot];
            return at(range.start)..at(range.end - block) + extent(inner) + 1;
        }
        let (mut start, mut end) = (usize::MAX, 0);
        self.split(range, &mut |part| {
            (start, end) = (start.min(part.offsets[slot]), end.max(part.offsets[slot] + extent(&part.loops) + 1));
        });
        start..end
    }

    /// Takes out the longest loop that suits.
    pub fn take(&mut self, suits: impl Fn([usize; SLOTS]) -> bool) -> Option<Loop> {
        let suitable = (0..self.loops.len()).filter(|&k| suits(self.loops[k].strides));
        suitable.max_by_key(|&k| self.loops[k].count).map(|k| self.loops.remove(k))
    }

    /// Visits the indices at each position.
    pub fn each(&self, visit: &mut impl FnMut([usize; SLOTS])) {
        each(self.offsets, &self.loops, visit);
    }
}

fn split(offsets: [usize; SLOTS], loops: &[Loop], range: Range<usize>, visit: &mut impl FnMut(Nest)) {
    let Some((outer, inner)) = loops.split_first() else { return visit(Nest { offsets, loops: SmallVec::new() }) };
    let block: usize = inner.iter().map(|l| l.count).product();
    let (first, last) = (range.start.div_ceil(block), range.end / block);
    if range.start < first * block {
        let before = (first - 1) * block;
        split(outer.turned(offsets, first - 1), inner, range.start - before..block.min(range.end - before), visit);
    }
    if first < last {
        let turns = (last - first > 1).then_some(Loop { count: last - first, ..*outer });
        visit(Nest { offsets: outer.turned(offsets, first), loops: turns.iter().chain(inner).copied().collect() });
    }
    if first <= last && last * block < range.end {
        split(outer.turned(offsets, last), inner, 0..range.end - last * block, visit);
    }
}

fn each(offsets: [usize; SLOTS], loops: &[Loop], visit: &mut impl FnMut([usize; SLOTS])) {
    match loops.split_first() {
        Some((outer, inner)) => (0..outer.count).for_each(|k| each(outer.turned(offsets, k), inner, visit)),
        None => visit(offsets),
    }
}

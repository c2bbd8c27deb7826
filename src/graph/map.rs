//! Index maps: for each element of one array, a place in another.

use std::borrow::Cow;
use std::ops::Range;

use smallvec::SmallVec;

/// `(count, stride)` of nested loops, the outermost first.
pub type Loops = SmallVec<[(usize, usize); 4]>;

/// Each sequence of indices has one representation, so maps can be compared.
#[derive(Clone, Debug, PartialEq, Eq, Hash)]
pub enum Map {
    Strided { offset: usize, loops: Loops },
    List(Vec<u32>),
}

impl Map {
    pub fn strided(offset: usize, given: impl IntoIterator<Item = (usize, usize)>) -> Map {
        let mut loops = Loops::new();
        for (count, stride) in given {
            match loops.last_mut() {
                _ if count == 0 => return Map::List(Vec::new()),
                _ if count == 1 => {}
                Some(outer) if outer.1 == count * stride => *outer = (outer.0 * count, stride),
                _ => loops.push((count, stride)),
            }
        }
        Map::Strided { offset, loops }
    }

    pub fn range(range: Range<usize>) -> Map {
        Map::strided(range.start, [(range.len(), 1)])
    }

    pub fn repeat(index: usize, count: usize) -> Map {
        Map::strided(index, [(count, 0)])
    }

    /// Finds the strides, if the indices have any.
    pub fn of(indices: Vec<u32>) -> Map {
        let Some(&first) = indices.first() else { return Map::List(indices) };
        let mut loops = Loops::new();
        let mut block = 1;
        while block < indices.len() {
            let Some(stride) = indices[block].checked_sub(first) else { return Map::List(indices) };
            let steps = indices.iter().step_by(block).enumerate();
            let count =
                steps.take_while(|&(k, &index)| index as u64 == first as u64 + k as u64 * stride as u64).count();
            block *= count;
            if !indices.len().is_multiple_of(block) {
                return Map::List(indices);
            }
            loops.insert(0, (count, stride as usize));
        }
        let guess = Map::strided(first as usize, loops);
        if *guess.indices() == *indices { guess } else { Map::List(indices) }
    }

    pub fn len(&self) -> usize {
        match self {
            Map::Strided { loops, .. } => loops.iter().map(|l| l.0).product(),
            Map::List(list) => list.len(),
        }
    }

    pub fn at(&self, mut position: usize) -> usize {
        match self {
            Map::List(list) => list[position] as usize,
            Map::Strided { offset, loops } => loops.iter().rev().fold(*offset, |index, &(count, stride)| {
                let k = position % count;
                position /= count;
                index + k * stride
            }),
        }
    }

    pub fn indices(&self) -> Cow<'_, [u32]> {
        match self {
            Map::List(list) => Cow::Borrowed(list),
            Map::Strided { offset, loops } => {
                let mut all = Vec::with_capacity(self.len());
                all.push(*offset as u32);
                for &(count, stride) in loops.iter().rev() {
                    let block = all.len();
                    all.resize(block * count, 0);
                    let (inner, rest) = all.split_at_mut(block);
                    for (k, copy) in rest.chunks_exact_mut(block).enumerate() {
                        let shift = ((k + 1) * stride) as u32;
                        copy.iter_mut().zip(&*inner).for_each(|(to, from)| *to = from + shift);
                    }
                }
                Cow::Owned(all)
            }
        }
    }

    /// `self[first[i]]`
    pub fn after(&self, first: &Map) -> Map {
        if let (Some(start), Map::Strided { offset, loops }) = (self.contiguous(), first) {
            return Map::Strided { offset: start + offset, loops: loops.clone() };
        }
        if let Some(index) = self.single() {
            return Map::repeat(index, first.len());
        }
        let own = self.indices();
        Map::of(first.indices().iter().map(|&i| own[i as usize]).collect())
    }

    /// The first index, if the rest follow it one by one.
    pub fn contiguous(&self) -> Option<usize> {
        match self {
            Map::Strided { offset, loops } if matches!(loops[..], [] | [(_, 1)]) => Some(*offset),
            _ => None,
        }
    }

    /// The index, if all are the same.
    pub fn single(&self) -> Option<usize> {
        match self {
            Map::Strided { offset, loops } if matches!(loops[..], [] | [(_, 0)]) => Some(*offset),
            _ => None,
        }
    }

    pub fn is_identity(&self, len: usize) -> bool {
        self.contiguous() == Some(0) && self.len() == len
    }
}

/// One loop of a nest that walks three maps together.
#[derive(Clone, Copy, Debug)]
pub struct SharedLoop {
    pub count: usize,
    pub strides: [usize; 3],
}

/// The offsets of three equally long maps, and one loop nest (outermost first) that walks them all.
pub fn shared_loops(maps: [&Map; 3]) -> Option<([usize; 3], Vec<SharedLoop>)> {
    let mut offsets = [0; 3];
    let mut rest: [Loops; 3] = Default::default();
    for (k, map) in maps.into_iter().enumerate() {
        let Map::Strided { offset, loops } = map else { return None };
        (offsets[k], rest[k]) = (*offset, loops.clone());
    }
    let mut nest = Vec::new();
    while let Some(count) = rest.iter().filter_map(|loops| loops.last().map(|l| l.0)).min() {
        let mut strides = [0; 3];
        for (k, loops) in rest.iter_mut().enumerate() {
            let (own, stride) = loops.pop()?;
            strides[k] = stride;
            if own % count != 0 {
                return None;
            } else if own > count {
                loops.push((own / count, stride * count));
            }
        }
        nest.insert(0, SharedLoop { count, strides });
    }
    Some((offsets, nest))
}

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
                let ((count, stride), outer) = loops.split_last().unwrap_or((&(1, 0), &[]));
                all.extend((0..*count as u32).map(|k| *offset as u32 + k * *stride as u32));
                for &(count, stride) in outer.iter().rev() {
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
        if let Some(composed) = self.after_strided(first) {
            return composed;
        }
        let own = self.indices();
        Map::of(first.indices().iter().map(|&i| own[i as usize]).collect())
    }

    /// The same without listing the indices, if each loop of `first` runs along whole loops of this map.
    fn after_strided(&self, first: &Map) -> Option<Map> {
        let (Map::Strided { loops: own, .. }, Map::Strided { offset, loops }) = (self, first) else { return None };
        // A position is a number with one digit for each of `own`. No digit may carry into the next.
        let blocks: SmallVec<[usize; 4]> = (0..own.len()).map(|j| own[j + 1..].iter().map(|l| l.0).product()).collect();
        let mut highest: SmallVec<[usize; 4]> = (0..own.len()).map(|j| offset / blocks[j] % own[j].0).collect();
        let mut composed = Loops::new();
        for &(mut count, mut stride) in loops.iter().rev() {
            while count > 1 && stride > 0 {
                let j = blocks.iter().position(|&block| block <= stride).filter(|&j| stride % blocks[j] == 0)?;
                let step = stride / blocks[j];
                let turns = count.min(own[j].0.div_ceil(step));
                highest[j] += (turns - 1) * step;
                if turns < 2 || count % turns != 0 || highest[j] >= own[j].0 {
                    return None;
                }
                composed.push((turns, step * own[j].1));
                (count, stride) = (count / turns, stride * turns);
            }
            composed.push((count, 0));
        }
        Some(Map::strided(self.at(*offset), composed.into_iter().rev()))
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

    /// How often the loops of stride 0 visit each index.
    pub fn repeats(&self) -> usize {
        match self {
            Map::Strided { loops, .. } => loops.iter().filter(|l| l.1 == 0).map(|l| l.0).product(),
            Map::List(_) => 1,
        }
    }

    /// True only if it reaches every element of an array of this length.
    pub fn covers(&self, len: usize) -> bool {
        let Map::Strided { offset: 0, loops } = self else { return false };
        let mut moving: Loops = loops.iter().copied().filter(|l| l.1 > 0).collect();
        moving.sort_unstable_by_key(|l| l.1);
        moving.iter().try_fold(1, |block, l| (l.1 == block).then_some(block * l.0)) == Some(len)
    }
}

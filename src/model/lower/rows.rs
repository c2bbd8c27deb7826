//! Rows: some cells of a grid as an axis of their own, their groups, and their order in results.

use super::axes::{Dim, Origin, cells};
use super::value::Value;
use super::{Lower, Lowered};
use crate::catalogue::densities::Groups;
use crate::diagnostic::Span;
use crate::graph::{Array, Map};
use crate::model::layout::{Layout, LayoutAxis};

/// The position along `dims[k]` of each of the given cells.
fn positions(dims: &[Dim], k: usize, chosen: impl Iterator<Item = u32>) -> Vec<u32> {
    let (stride, len) = (cells(&dims[k + 1..]) as u32, dims[k].len() as u32);
    chosen.map(|cell| cell / stride % len).collect()
}

impl<'g> Lower<'g> {
    pub(super) fn rows_of(&mut self, dims: &[Dim], chosen: &[u32]) -> Dim {
        let keys = (0..dims.len()).map(|k| (dims[k].clone(), positions(dims, k, chosen.iter().copied()))).collect();
        self.known.axes.add("row", Origin::Rows(keys), chosen.len())
    }

    /// The rows grouped by their coordinates on `by`: the groups as an axis, and each row's group.
    pub(super) fn grouped(&mut self, rows: &Dim, by: &[Dim], at: &Span) -> Lowered<(Dim, Groups)> {
        self.check_size(by, at)?;
        let places = self.places(by, std::slice::from_ref(rows), &[], at)?;
        self.complete(&Value { gaps: places.gaps.map(Into::into), ..self.scalar(0.0, at) })?;
        let indices = places.map.indices();
        let mut group = vec![u32::MAX; cells(by)];
        indices.iter().for_each(|&cell| group[cell as usize] = 0);
        let used: Vec<u32> = (0..group.len() as u32).filter(|&cell| group[cell as usize] == 0).collect();
        (0..).zip(&used).for_each(|(k, &cell)| group[cell as usize] = k);
        let of_row = Map::of(indices.iter().map(|&cell| group[cell as usize]).collect());
        Ok((self.rows_of(by, &used), Groups { of_row, count: used.len() }))
    }

    /// How cells over `dims` are shown, and which cell comes at each place. `sorted` puts the axes in the spec's order.
    pub(super) fn layout(&self, dims: &[Dim], sorted: bool) -> (Layout, Map) {
        let (axes, count) = (&self.known.axes, cells(dims));
        let mut shown: Vec<(Dim, Vec<u32>)> = Vec::new();
        for (k, dim) in dims.iter().enumerate() {
            let own = positions(dims, k, 0..count as u32);
            match &axes.all[dim.axis].origin {
                Origin::Rows(keys) => {
                    let along = |at: &[u32]| own.iter().map(|&i| at[dim.coords[i as usize] as usize - 1]).collect();
                    shown.extend(keys.iter().map(|(key, at)| (key.clone(), along(at))));
                }
                _ => shown.push((dim.clone(), own)),
            }
        }
        if sorted {
            shown.sort_by_key(|own| axes.shown_order(own.0.axis));
        }
        let place = |cell: usize| {
            shown
                .iter()
                .fold(0usize, |place, (dim, at)| place.saturating_mul(dim.len()).saturating_add(at[cell] as usize))
        };
        let mut order: Vec<(usize, u32)> = (0..count).map(|cell| (place(cell), cell as u32)).collect();
        order.sort_unstable();
        let axis = |dim: &Dim| {
            let values = dim.coords.iter().map(|&x| axes.coordinate(axes.all[dim.axis].text, x)).collect();
            LayoutAxis { name: axes.name(dim.axis).to_owned(), values }
        };
        let full = shown.iter().fold(1usize, |full, own| full.saturating_mul(own.0.len())) == count;
        let cells = (!full).then(|| order.iter().map(|key| key.0).collect());
        (
            Layout { axes: shown.iter().map(|own| axis(&own.0)).collect(), cells },
            Map::of(order.iter().map(|key| key.1).collect()),
        )
    }

    pub(super) fn shown(&mut self, value: &Value<'g>) -> Lowered<(Layout, Array<'g>)> {
        self.not_text(value)?;
        self.complete(value)?;
        let (layout, order) = self.layout(&value.dims, true);
        Ok((layout, value.array.gather(order)))
    }
}

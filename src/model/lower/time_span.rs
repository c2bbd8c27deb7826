//! The step that a row or a cell belongs to, and the rows that lie outside the time span by an attribute, as tows do by
//! their year. Those are cut from their tables, so that no formula sees them.

use rustc_hash::FxHashMap;

use super::axes::{Dim, Origin, rounded, unravel};
use super::tables::Sheet;
use super::{Lower, Lowered, Stop};
use crate::diagnostic::{Code, Diagnostic};
use crate::syntax::Kind;

#[derive(Clone, Default)]
pub struct Cut {
    /// The rows that are kept, for each table that loses some.
    pub rows: FxHashMap<usize, Vec<u32>>,
    /// The steps of time, which the cut must not move.
    pub steps: Option<Vec<f64>>,
    /// The tables that have rows after the last step.
    pub later: Vec<usize>,
}

impl<'g> Lower<'g> {
    /// The time axis, and the axes that each step fixes.
    pub(super) fn clocks(&mut self) -> Lowered<Vec<Dim>> {
        let Some(time) = self.known.axes.time else { return Ok(Vec::new()) };
        let calendar = self.table_attributes(time)?.into_iter().map(|attribute| attribute.0);
        self.each([time].into_iter().chain(calendar), |own, axis| own.axis(axis))
    }

    /// Whether any axis but time could have attributes.
    pub(super) fn may_be_cut(&self) -> bool {
        let Some(time) = self.known.axes.time else { return false };
        self.known.axes.all.iter().enumerate().any(|(axis, own)| match own.origin {
            Origin::Block(b) => {
                axis != time && self.blocks[b].get("values").is_some_and(|own| matches!(own.kind, Kind::Field(..)))
            }
            Origin::Repeats(_) => true,
            _ => false,
        })
    }

    pub(super) fn find_cut(&mut self) -> Lowered<Cut> {
        let (sheets, clocks, mut cut) = (self.read_tables()?, self.clocks()?, Cut::default());
        let (time, find) = (&clocks[0], clocks[0].finder());
        for sheet in sheets {
            let mut keys = self.key_dims(&sheet)?;
            keys.retain(|key| clocks.iter().all(|clock| clock.axis != key.axis));
            if !self.each(&clocks, |own, clock| own.reaches(&keys, clock.axis))?.contains(&true) {
                continue;
            }
            let steps = self.first_steps(&keys, sheet.rows.len())?;
            let kept = sheet.rows.iter().zip(&steps).filter(|row| row.1.and_then(&find).is_some());
            let kept: Vec<u32> = kept.map(|row| *row.0).collect();
            if kept.len() < sheet.rows.len() {
                cut.later.extend(
                    steps.iter().flatten().any(|&step| step > time.coords[time.len() - 1]).then_some(sheet.block),
                );
                cut.rows.insert(sheet.block, kept);
                cut.steps = Some(time.coords.to_vec());
            }
        }
        Ok(cut)
    }

    pub(super) fn apply_cut(&mut self, sheet: &mut Sheet) -> Lowered<()> {
        let Some(kept) = self.cut.rows.get(&sheet.block) else { return Ok(()) };
        (sheet.trimmed, sheet.rows) = (sheet.rows.len() - kept.len(), kept.clone());
        if sheet.rows.is_empty() {
            return self.fail(
                Code::MissingCell,
                &sheet.declared,
                format!("no row of {} lies within the time span", sheet.title()),
            );
        }
        Ok(())
    }

    /// A projection reads the future only from tables that have time as a key.
    pub(super) fn warn_of_later_rows(&mut self) {
        for &b in &self.cut.later {
            let message =
                format!("`{}` has no key of time, so its rows after the time span are not used", self.blocks[b].name());
            self.found.push(Diagnostic::warning(Code::UnknownCoordinate, &self.blocks[b].span, message));
        }
    }

    /// Each key, with a coordinate for each row.
    fn key_dims(&mut self, sheet: &Sheet) -> Lowered<Vec<Dim>> {
        Ok(self.keys(sheet)?.iter().map(|key| Dim { axis: key.axis, coords: key.coords.clone().into() }).collect())
    }

    pub(super) fn steps_of_rows(&mut self, sheet: &Sheet) -> Lowered<Vec<Option<f64>>> {
        self.key_dims(sheet).and_then(|keys| self.first_steps(&keys, sheet.rows.len()))
    }

    /// The first step that each of these cells belongs to.
    pub(super) fn steps_of_cells(&mut self, dims: &[Dim], cells: &[u32]) -> Lowered<Vec<Option<f64>>> {
        let positions: Vec<_> = cells.iter().map(|&cell| unravel(dims, cell as usize)).collect();
        let key = |(k, dim): (usize, &Dim)| Dim {
            axis: dim.axis,
            coords: positions.iter().map(|place| dim.coords[place[k]]).collect(),
        };
        self.first_steps(&dims.iter().enumerate().map(key).collect::<Vec<_>>(), cells.len())
    }

    /// For rows with these coordinates, the first step that each belongs to: a tow's week, or a month of a calendar.
    fn first_steps(&mut self, keys: &[Dim], rows: usize) -> Lowered<Vec<Option<f64>>> {
        let clocks = self.clocks()?;
        let (time, mut fixed) = (clocks.first().ok_or(Stop::Reported)?, Vec::new());
        for clock in &clocks {
            let direct = keys.iter().find(|key| key.axis == clock.axis).map(|key| key.coords.to_vec());
            let given = self.each(keys, |own, key| own.attribute(key, clock.axis))?;
            let Some(given) = direct.or(given.into_iter().flatten().next()) else { continue };
            if clock.axis == time.axis {
                return Ok(given.into_iter().map(|step| Some(step).filter(|step| !step.is_nan())).collect());
            }
            fixed.extend(self.attribute(time, clock.axis)?.map(|by_step| (by_step, given)));
        }
        let of_step = |k: usize| (fixed.iter().map(|own| rounded(own.0[k])).collect::<Vec<_>>(), time.coords[k]);
        let first: FxHashMap<_, _> = (0..time.len()).rev().map(of_step).collect();
        let of_row = |row: usize| first.get(&fixed.iter().map(|own| rounded(own.1[row])).collect::<Vec<_>>()).copied();
        Ok((0..rows).map(of_row).collect())
    }
}

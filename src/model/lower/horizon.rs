//! Another time span than the spec's. Peeled tables lose their later rows, as if cut by hand; whatever needs a
//! step that is gone is lost, which only the dynamics cannot bear.

use std::rc::Rc;
use std::sync::Arc;

use super::axes::{AxisId, Dim, cells, rounded};
use super::tables::Sheet;
use super::value::Value;
use super::{Lower, Lowered, Stop, Task};
use crate::diagnostic::{Code, Diagnostic, Span};
use crate::graph::Map;
use crate::model::Horizon;

#[derive(Default)]
pub struct Timeline {
    /// The coordinates of each axis in the spec as written. Empty if the time axis is that of the spec.
    pub written: Vec<Arc<[f64]>>,
    /// These replace the steps of the spec.
    pub steps: Option<Vec<f64>>,
    /// The last step whose observations count.
    pub seen: Option<f64>,
    /// The steps after which a calendar repeats itself.
    pub period: usize,
    /// What last asked for a step that is gone.
    lost: Option<Span>,
}

impl<'g> Lower<'g> {
    /// Takes this model's time span and tables from `written`, the same spec as it stands.
    pub(super) fn set_horizon(&mut self, mut written: Lower<'g>, horizon: &Horizon) -> Lowered<()> {
        let sheets = written.read_tables();
        let Some(time) = written.known.axes.time else {
            let mistake = Diagnostic::unplaced(Code::MissingKey, "this command needs a model with a time axis");
            return self.report(mistake.help("give `time` in `@model`, such as `time year 1979:1996`"));
        };
        // This model will report the same mistakes.
        let (Ok(time), Ok(sheets)) = (written.axis(time), sheets) else { return Ok(()) };
        let coordinates = written.known.axes.all.iter().map(|axis| axis.coords.clone()).collect();
        let mut changed: Vec<(usize, Vec<u32>)> = Vec::new();
        match *horizon {
            Horizon::AsWritten => {}
            Horizon::Peeled(count) | Horizon::Hidden(count) if count >= time.len() => {
                let message = format!("{count} steps cannot be taken from a model that has {}", time.len());
                return self.report(Diagnostic::unplaced(Code::BadValue, message));
            }
            Horizon::Hidden(count) => self.timeline.seen = Some(time.coords[time.len() - 1 - count]),
            Horizon::Peeled(count) => {
                let last = time.coords[time.len() - 1 - count];
                for sheet in &sheets {
                    let Ok(steps) = written.steps_of_rows(sheet) else { return Ok(()) };
                    let kept = sheet.rows.iter().zip(steps).filter(|row| row.1.is_none_or(|step| step <= last));
                    changed.push((sheet.block, kept.map(|row| *row.0).collect()));
                }
                self.timeline.steps = Some(time.coords[..time.len() - count].to_vec());
                self.timeline.written = coordinates;
            }
            Horizon::Projected(ref plan) => {
                self.timeline.written = coordinates;
                return self.lengthen(written, sheets, &time, plan.steps);
            }
        }
        drop(sheets);
        for (b, rows) in changed {
            self.adopt(&mut written, b, |sheet| sheet.rows = rows);
        }
        Ok(())
    }

    /// Every axis and table, so that all their mistakes are found.
    pub(super) fn read_tables(&mut self) -> Lowered<Vec<Rc<Sheet>>> {
        (0..self.known.axes.all.len()).for_each(|axis| _ = self.axis(axis));
        self.each(self.enabled_blocks("data"), |own, b| own.sheet(b).and_then(|sheet| own.keys(&sheet).map(|_| sheet)))
    }

    /// Moves a table, which nothing else may hold, from `written` into this model.
    pub(super) fn adopt(&mut self, written: &mut Lower<'g>, b: usize, change: impl FnOnce(&mut Sheet)) {
        written.pass = Default::default();
        if let Some(Ok(mut sheet)) = written.known.sheets.remove(&(0, Task::Table(b))) {
            change(Rc::get_mut(&mut sheet).expect("only a pass holds a table"));
            self.known.sheets.insert((0, Task::Table(b)), Ok(sheet));
        }
    }

    /// Leaves out the cells of observed data that come after the last step seen, and counts them.
    pub(super) fn hide_later(&mut self, dims: &[Dim], present: &mut Vec<u32>) -> Lowered<usize> {
        let Some(last) = self.timeline.seen else { return Ok(0) };
        let (count, mut steps) = (present.len(), self.steps_of_cells(dims, present)?.into_iter());
        present.retain(|_| steps.next().flatten().is_none_or(|step| step <= last));
        Ok(count - present.len())
    }

    /// In a hindcast: the step of each of these cells, and the names of the axes that give it.
    pub(super) fn timing(&mut self, dims: &[Dim], cells: &[u32]) -> Lowered<(Vec<f64>, Vec<String>)> {
        if self.timeline.seen.is_none() || self.plan.is_some() {
            return Ok(Default::default());
        }
        let (clocks, mut names) = (self.clocks()?, Vec::new());
        for dim in dims {
            let is_timed = self.each(&clocks, |own, clock| own.reaches(std::slice::from_ref(dim), clock.axis))?;
            names.extend(is_timed.contains(&true).then(|| self.known.axes.name(dim.axis).to_owned()));
        }
        Ok((self.steps_of_cells(dims, cells)?.into_iter().map(|step| step.unwrap_or(f64::NAN)).collect(), names))
    }

    /// Whether data are missing that the spec as written has.
    pub(super) fn is_cut(&self) -> bool {
        self.plan.is_none() && (self.timeline.steps.is_some() || self.timeline.seen.is_some())
    }

    fn is_clipped(&self, axis: AxisId) -> bool {
        let own = &self.known.axes.all[axis];
        !own.text && self.timeline.written.get(axis).is_some_and(|written| written.len() > own.coords.len())
    }

    /// Whether a coordinate lies in the part of an axis that was peeled off.
    pub(super) fn is_peeled(&self, dim: &Dim, x: f64) -> bool {
        self.is_clipped(dim.axis) && rounded(x) > rounded(dim.coords[dim.len() - 1])
    }

    pub(super) fn lose<T>(&mut self, at: &Span) -> Lowered<T> {
        self.timeline.lost = Some(at.clone());
        Err(Stop::Lost)
    }

    /// For what the model cannot do without.
    pub(super) fn needed<T>(&mut self, result: Lowered<T>) -> Lowered<T> {
        match (result, self.timeline.lost.clone()) {
            (Err(Stop::Lost), Some(at)) => self.fail(Code::MissingCell, &at, "this needs a step that is peeled off"),
            (result, _) => result,
        }
    }

    /// A list that was written for the whole of a clipped axis, without its later values.
    pub(super) fn clipped_list(&self, list: &Value<'g>, by: &[Dim]) -> Option<Value<'g>> {
        let k = by.iter().position(|dim| self.is_clipped(dim.axis))?;
        let (outer, inner, len) = (cells(&by[..k]), cells(&by[k + 1..]), list.array.len());
        (len > cells(by) && len.is_multiple_of(outer * inner)).then(|| {
            let kept = Map::strided(0, [(outer, len / outer), (by[k].len() * inner, 1)]);
            Value::new(by.to_vec(), list.array.gather(kept), &list.span)
        })
    }
}

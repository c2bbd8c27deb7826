//! The steps after the spec's last. Data and estimates keep their last values, or those of the last round of a
//! calendar; random effects are drawn; and the spec's own sums and extremes over time stay sums and extremes over the past.

use std::rc::Rc;
use std::sync::Arc;

use rustc_hash::FxHashSet;

use super::axes::{AxisId, Dim, cells, rounded};
use super::calls::Bound;
use super::parameters::Estimate;
use super::tables::Sheet;
use super::value::{NOWHERE, Value};
use super::{Lower, Lowered};
use crate::data::Datum;
use crate::diagnostic::{Code, Diagnostic, Span};
use crate::model::limits;

/// By how much a series changes in `period` places, if it always does so alike.
fn steady_change(series: &[f64], period: usize) -> Option<f64> {
    let mut changes = series.iter().zip(series.get(period..)?).map(|(earlier, later)| later - earlier);
    changes.next().filter(|&first| changes.all(|change| rounded(change) == rounded(first)))
}

/// Adds rows to a table that has one for each step. `order` has its rows in the order of time. The columns of
/// `axes` go on as they went, and the rest repeat.
fn continue_rows(sheet: &mut Sheet, mut order: Vec<usize>, axes: &[usize], period: usize, count: usize) {
    let table = Arc::make_mut(&mut sheet.table);
    let (known, added) = (order.len(), table.rows..table.rows + count);
    order.extend(added.clone());
    for (c, column) in table.columns.iter_mut().enumerate() {
        let number = |&row: &usize| if let Datum::Number(x) = column.cells[row].datum { Some(x) } else { None };
        let series: Option<Vec<f64>> = order[..known].iter().map(number).collect();
        let change = series.filter(|_| axes.contains(&c)).and_then(|series| steady_change(&series, period));
        for k in known..known + count {
            let mut cell = column.cells[order[k - period]].clone();
            if let (Datum::Number(x), Some(change)) = (&mut cell.datum, change) {
                *x += change;
            }
            column.cells.push(cell);
        }
    }
    table.rows += count;
    sheet.rows.extend(added.map(|row| row as u32));
}

impl<'g> Lower<'g> {
    /// Adds `count` steps to the time axis, and to the table that defines it.
    pub(super) fn lengthen(
        &mut self,
        mut written: Lower<'g>,
        sheets: Vec<Rc<Sheet>>,
        time: &Dim,
        count: usize,
    ) -> Lowered<()> {
        let n = time.len();
        (self.timeline.seen, self.timeline.period) = (Some(time.coords[n - 1]), 1);
        let Ok(attributes) = written.table_attributes(time.axis) else { return Ok(()) };
        let series = || attributes.iter().map(|attribute| &attribute.1).chain([&time.coords]);
        let repeats = |&period: &usize| series().all(|series| steady_change(series, period).is_some());
        let period = match (1..=n / 2).find(repeats) {
            _ if count == 0 => return Ok(()),
            Some(period) if n + count <= limits::AXIS => period,
            Some(_) => {
                let message = format!("a time axis may have at most {} steps", limits::AXIS);
                return self.report(Diagnostic::unplaced(Code::TooLarge, message));
            }
            None => {
                let message = "the steps of time follow no repeating pattern, so they cannot be continued";
                let mistake = Diagnostic::unplaced(Code::BadValue, message);
                return self
                    .report(mistake.help("put the future steps in the spec, and project `--from` the first of them"));
            }
        };
        let mut steps = time.coords.to_vec();
        (n..n + count).for_each(|k| steps.push(steps[k - period] + time.coords[period] - time.coords[0]));
        (self.timeline.steps, self.timeline.period) = (Some(steps), period);
        let Some((calendar, key)) = written.defining_sheet(time.axis)? else { return Ok(()) };
        let mut rows: Vec<_> = key.coords.iter().zip(&calendar.rows).collect();
        rows.sort_by(|a, b| a.0.total_cmp(b.0));
        let (b, order) = (calendar.block, rows.into_iter().map(|row| *row.1 as usize).collect());
        let axes: Vec<usize> = written.axis_columns(&calendar)?.iter().map(|key| key.column).collect();
        drop((sheets, calendar));
        self.adopt(&mut written, b, |sheet| continue_rows(sheet, order, &axes, period, count));
        Ok(())
    }

    /// How many coordinates an axis has in the spec as written, if the future adds to them.
    fn past_length(&self, axis: AxisId) -> Option<usize> {
        let now = self.known.axes.all[axis].coords.len();
        self.timeline.written.get(axis).map(|written| written.len()).filter(|&len| 0 < len && len < now)
    }

    /// Axes without their future, unless that is all there is of them.
    pub(super) fn past(&self, dims: &[Dim]) -> Vec<Dim> {
        let cut = |dim: &Dim| {
            let last = self.known.axes.all[dim.axis].coords[self.past_length(dim.axis)? - 1];
            let len = dim.coords.partition_point(|&x| x <= last);
            (len > 0).then(|| Dim { axis: dim.axis, coords: dim.coords[..len].into() })
        };
        dims.iter().map(|dim| cut(dim).unwrap_or_else(|| dim.clone())).collect()
    }

    /// What a sum or an extreme over `axes` takes in. The plan's own formulas look at the future too.
    pub(super) fn past_only(&mut self, value: Value<'g>, axes: &[AxisId]) -> Lowered<Value<'g>> {
        if self.plan.is_none_or(|plan| plan.holds(&value.span)) {
            return Ok(value);
        }
        let chosen = |(own, past): (&Dim, Dim)| if axes.contains(&own.axis) { past } else { own.clone() };
        let dims: Vec<Dim> = value.dims.iter().zip(self.past(&value.dims)).map(chosen).collect();
        self.conform(&value, &dims)
    }

    /// An edit of the last cells of a series lasts as they do. An edit of a constant is of those cells alone.
    pub(super) fn lasting(&mut self, mask: Value<'g>, old: &Value<'g>) -> Lowered<Value<'g>> {
        if !mask.dims.iter().any(|dim| old.has(dim.axis) && self.past_length(dim.axis).is_some()) {
            return Ok(mask);
        }
        let carried = self.conform(&mask, &self.past(&mask.dims)).and_then(|past| self.carried_on(past))?;
        self.zip([&mask, &carried], |[own, carried]| own.max(carried))
    }

    /// A column as formulas see it, with its future.
    pub(super) fn cited_column(
        &mut self,
        sheet: &Rc<Sheet>,
        column: usize,
        selected: &[AxisId],
        at: &Span,
    ) -> Lowered<Value<'g>> {
        let value = self.column(sheet, column, selected, at)?;
        let value = self.carried_on(value)?;
        // In an assumption's own formula, the column is as it would have been.
        match self.plan.and_then(|plan| plan.assumption(at.text())) {
            Some((_, formula)) if !Arc::ptr_eq(&formula.span.source, &at.source) => {
                self.assumed(at.text(), value, false)
            }
            _ => Ok(value),
        }
    }

    /// A random effect over the future too. Its added cells are a parameter of their own, under the same prior.
    pub(super) fn drawn_on(&mut self, past: &Estimate<'g>, carried: &Value<'g>) -> Lowered<Value<'g>> {
        let (name, at) = (format!("({})", past.parameter.name), &past.parameter.span);
        let by: Vec<Dim> = past.own.dims.iter().filter_map(|dim| carried.dim(dim.axis)).cloned().collect();
        let ones = self.conform(&past.own.map(|own| own.number(1.0)), &carried.dims)?;
        let is_past = self.fill(&ones, &self.scalar(0.0, at))?;
        let added = self.elements(&name, &by, &Bound::default(), std::slice::from_ref(&is_past), at)?;
        let whole = self.choose(&is_past, carried, &added.own)?;
        self.pass.planned.effects.push(added.stand_in.id);
        let added = Estimate { own: self.conform(&whole, &by)?, random: true, prior: past.prior.clone(), ..added };
        self.pass.estimates.insert(name.into(), Ok(added));
        Ok(whole)
    }

    /// In each cell of a column, whether it lies in an added step for which the table has no row at all.
    pub(super) fn beyond_rows(&mut self, dims: &[Dim], rows: &[u32]) -> Lowered<Option<Vec<bool>>> {
        let Some(last) = self.timeline.seen.filter(|_| self.plan.is_some()) else { return Ok(None) };
        let steps = self.steps_of_cells(dims, &(0..rows.len() as u32).collect::<Vec<_>>())?;
        let given = steps.iter().zip(rows).filter(|own| *own.1 != NOWHERE).filter_map(|own| own.0.map(rounded));
        let given: FxHashSet<_> = given.collect();
        Ok(Some(
            steps.iter().map(|step| step.is_some_and(|step| step > last && !given.contains(&rounded(step)))).collect(),
        ))
    }

    /// For a value by the years of a calendar: the place of that axis, and the cells of the spec's last year that lie in added steps.
    fn rest_of_year(&mut self, dims: &[Dim]) -> Lowered<Option<(usize, Vec<bool>)>> {
        let (Some(last), Some(time), 2..) = (self.timeline.seen, self.known.axes.time, self.timeline.period) else {
            return Ok(None);
        };
        let time = self.axis(time)?;
        for (k, dim) in dims.iter().enumerate().filter(|own| own.1.axis != time.axis) {
            let Some(years) = self.attribute(&time, dim.axis)?.filter(|years| years.is_sorted()) else { continue };
            let (year, stride) = (years[time.coords.partition_point(|&step| step < last)], cells(&dims[k + 1..]));
            let steps = self.steps_of_cells(dims, &(0..cells(dims) as u32).collect::<Vec<_>>())?;
            // A step beyond the last that is added has no place in time.
            let is_added = |(cell, step): (usize, Option<f64>)| {
                dim.coords[cell / stride % dim.len()] == year && step.is_none_or(|step| step > last)
            };
            return Ok(Some((k, steps.into_iter().enumerate().map(is_added).collect())));
        }
        Ok(None)
    }

    /// A value in which each cell takes that of an earlier place along axis `k`, if `earlier` names one for it.
    fn taken_from(
        &mut self,
        value: &Value<'g>,
        k: usize,
        earlier: impl Fn(usize, usize) -> Option<usize>,
    ) -> Lowered<Value<'g>> {
        let (dim, stride) = (&value.dims[k], cells(&value.dims[k + 1..]));
        let mut sources: Vec<f64> = Vec::with_capacity(value.array.len());
        for cell in 0..value.array.len() {
            let place = cell / stride % dim.len();
            sources
                .push(earlier(cell, place).map_or(dim.coords[place], |from| sources[cell - (place - from) * stride]));
        }
        let sources = Value::new(value.dims.clone(), self.constant(sources), &value.span);
        self.pick(value, &value.dims, &[(dim.axis, sources)])
    }

    /// A value that only the past can give, continued from it whatever it has in the added steps.
    pub(super) fn continued(&mut self, value: &Value<'g>) -> Lowered<Value<'g>> {
        let mut value = self.conform(value, &self.past(&value.dims))?;
        if let Some((k, is_added)) = self.rest_of_year(&value.dims)? {
            value = self.taken_from(&value, k, |cell, place| place.checked_sub(1).filter(|_| is_added[cell]))?;
        }
        self.carried_on(value)
    }

    /// A column or a parameter that reaches the end of the past, continued where it has no future values.
    pub(super) fn carried_on(&mut self, mut value: Value<'g>) -> Lowered<Value<'g>> {
        if let Some((k, is_added)) = self.rest_of_year(&value.dims)?.filter(|_| value.gaps.is_some()) {
            let is_wanted = |cell: usize| is_added[cell] && value.gap(cell).is_some();
            value = self.taken_from(&value, k, |cell, place| place.checked_sub(1).filter(|_| is_wanted(cell)))?;
        }
        for k in 0..value.dims.len() {
            let (own, mut dims) = (value.dims[k].clone(), value.dims.clone());
            let Some(known) = self.past_length(own.axis) else { continue };
            let whole = self.axis(own.axis)?;
            if own.coords[own.len() - 1] == whole.coords[known - 1] {
                dims[k].coords = [&own.coords[..], &whole.coords[known..]].concat().into();
            }
            let period = if Some(own.axis) == self.known.axes.time { self.timeline.period } else { 1 };
            let (find, place_of) = (whole.finder(), dims[k].finder());
            let given = self.conform(&value, &dims)?;
            let earlier = |cell: usize, place: usize| {
                let step = given.gap(cell).and_then(|_| find(dims[k].coords[place]));
                step.filter(|&i| i >= known).and_then(|i| place_of(whole.coords[i - period]))
            };
            value = self.taken_from(&given, k, earlier)?;
        }
        Ok(value)
    }
}

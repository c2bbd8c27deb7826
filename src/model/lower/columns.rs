//! A table's column as a value over the table's keys.

use std::rc::Rc;

use super::axes::{AxisId, Dim, cells};
use super::tables::Sheet;
use super::value::{Absence, ColumnCells, NOWHERE, Value, gaps_from};
use super::{Lower, Lowered};
use crate::diagnostic::{Code, Span};

impl<'g> Lower<'g> {
    /// Along `selected` axes the table's own coordinates count too, so that a selection can reach before the time span.
    pub(super) fn column(
        &mut self,
        sheet: &Rc<Sheet>,
        column: usize,
        selected: &[AxisId],
        at: &Span,
    ) -> Lowered<Value<'g>> {
        let keys = self.keys(sheet)?;
        let mut dims = Vec::new();
        for key in keys.iter() {
            let mut dim = self.axis(key.axis)?;
            if selected.contains(&key.axis) && !self.known.axes.all[key.axis].text {
                let mut coords: Vec<f64> =
                    dim.coords.iter().chain(&key.coords).copied().filter(|x| !x.is_nan()).collect();
                coords.sort_by(f64::total_cmp);
                coords.dedup_by_key(|x| super::axes::rounded(*x));
                dim.coords = coords.into();
            } else {
                self.off_axis(sheet, key)?;
            }
            dims.push(dim);
        }
        self.known.axes.sort(&mut dims);
        self.check_size(&dims, at)?;

        let mut places = vec![Some(0); sheet.rows.len()];
        for dim in &dims {
            let (find, coords) =
                (dim.finder(), keys.iter().filter(|key| key.axis == dim.axis).flat_map(|key| &key.coords));
            places
                .iter_mut()
                .zip(coords)
                .for_each(|(place, &x)| *place = place.and_then(|place| Some(place * dim.len() + find(x)?)));
        }
        let text = sheet.is_text(column);
        let data = self.read_column(sheet, column, text, at)?;
        let (mut values, mut rows) = (vec![f64::NAN; cells(&dims)], vec![NOWHERE; cells(&dims)]);
        for (k, cell) in places.into_iter().enumerate().filter_map(|(k, place)| Some((k, place?))) {
            if rows[cell] != NOWHERE {
                let marked = keys.first().map_or(column, |key| key.column);
                let (problem, help) = match dims.is_empty() {
                    true => (
                        "is a second row, in a table with no keys".to_owned(),
                        "name a column after an axis, or map one with `keys length = length_cm`",
                    ),
                    false => (
                        format!("repeats {}", self.known.axes.describe(&dims, cell)),
                        "if another column tells them apart, make it an axis or map it with `keys`; if rows may repeat, say `repeats true`",
                    ),
                };
                let mistake = sheet
                    .fault(Code::RepeatedKey, marked, sheet.rows[k], &problem)
                    .label(&sheet.span(marked, rows[cell]), "first here");
                return self.report(mistake.label(&sheet.declared, "the table is read here").help(help));
            }
            (values[cell], rows[cell]) = (data[k], sheet.rows[k]);
        }
        if let Some(fill) = self.blocks[sheet.block].get("fill").filter(|_| !text) {
            let fill = self.number(fill, &super::Scope::default())?;
            values.iter_mut().filter(|x| x.is_nan()).for_each(|x| *x = fill);
        }
        Ok(self.cells_of(ColumnCells { sheet: sheet.clone(), column, rows: rows.into() }, dims, values, text, at))
    }

    /// A column along the table's rows, whatever its keys.
    pub(super) fn raw_column(&mut self, sheet: &Rc<Sheet>, column: usize, rows: &Dim, at: &Span) -> Lowered<Value<'g>> {
        let text = sheet.is_text(column);
        let values = self.read_column(sheet, column, text, at)?;
        Ok(self.cells_of(
            ColumnCells { sheet: sheet.clone(), column, rows: sheet.rows.clone().into() },
            vec![rows.clone()],
            values,
            text,
            at,
        ))
    }

    fn cells_of(&mut self, column: ColumnCells, dims: Vec<Dim>, values: Vec<f64>, text: bool, at: &Span) -> Value<'g> {
        let absence = self.pass.absences.len() as u32;
        self.pass.absences.push(Absence { span: at.clone(), dims: dims.clone(), column: Some(column.clone()) });
        let gaps = gaps_from((0..).zip(&values).map(|(cell, x)| x.is_nan().then_some((absence, cell))));
        Value { text, gaps, column: Some(column), ..Value::new(dims, self.constant(values), at) }
    }

    /// How many of a table's rows lie outside the time span.
    pub(super) fn trimmed_rows(&mut self, sheet: &Sheet) -> Lowered<usize> {
        let keys = self.keys(sheet)?;
        let finders = self.each(keys.iter(), |own, key| Ok(own.axis(key.axis)?.finder()))?;
        Ok((0..sheet.rows.len())
            .filter(|&k| keys.iter().zip(&finders).any(|(key, find)| find(key.coords[k]).is_none()))
            .count())
    }
}

//! A table's column as a value over the table's keys.

use std::rc::Rc;

use super::axes::{AxisId, Dim, Origin, cells};
use super::keys::Keys;
use super::tables::Sheet;
use super::value::{Absence, ColumnCells, NOWHERE, Value, gaps_from};
use super::{Lower, Lowered, Scope};
use crate::data::Datum;
use crate::diagnostic::{Code, Diagnostic, Severity, Span, nearest};
use crate::model::spec::Block;
use crate::syntax::{Expr, Kind, Name, Operator};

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
        let data = self
            .read_column(sheet, column, text, at)
            .and_then(|data| self.no_plus_group(sheet, column, text, at).map(|()| data));
        let (mut rows, mut repeats) = (vec![NOWHERE; cells(&dims)], Vec::new());
        let placed = || places.iter().enumerate().filter_map(|(k, &place)| Some((k, place?)));
        for (k, cell) in placed() {
            match rows[cell] {
                NOWHERE => rows[cell] = sheet.rows[k],
                first => repeats.push((sheet.rows[k], first, cell)),
            }
        }
        if !repeats.is_empty() {
            return self.repeated(sheet, &keys, &dims, &repeats);
        }
        let (data, mut values) = (data?, vec![f64::NAN; cells(&dims)]);
        placed().for_each(|(k, cell)| values[cell] = data[k]);
        if let Some(fill) = self.blocks[sheet.block].get("fill").filter(|_| !text) {
            let fill = self.number(fill, &Scope::default())?;
            let wanted = if rows.contains(&NOWHERE) { self.wanted_cells(sheet, &keys, &dims)? } else { None };
            let beyond = self.beyond_rows(&dims, &rows)?;
            let is_beyond = |cell: usize| beyond.as_ref().is_some_and(|beyond| beyond[cell]);
            let is_wanted = |cell: usize| {
                rows[cell] != NOWHERE || (wanted.as_ref().is_none_or(|all| all[cell] != 0.0) && !is_beyond(cell))
            };
            values
                .iter_mut()
                .enumerate()
                .filter(|(cell, x)| x.is_nan() && is_wanted(*cell))
                .for_each(|own| *own.1 = fill);
        }
        Ok(self.cells_of(ColumnCells { sheet: sheet.clone(), column, rows: rows.into() }, dims, values, text, at))
    }

    /// 0 in the cells that the table's `where` leaves out by their keys, which are then not filled. A test such as
    /// `gear == "trawl"` only chooses the rows that make up the table. Any other leaves `fill` in doubt.
    fn wanted_cells(&mut self, sheet: &Sheet, keys: &Keys, dims: &[Dim]) -> Lowered<Option<Vec<f64>>> {
        let block = &self.blocks[sheet.block];
        let (Some(test), Some(fill)) = (block.get("where"), block.key("fill")) else { return Ok(None) };
        let (mut wanted, mut tests) = (vec![1.0; cells(dims)], vec![test]);
        while let Some(test) = tests.pop() {
            if let Kind::Binary(Operator::And, a, b) = &test.kind {
                tests.extend([&**a, &**b]);
                continue;
            }
            let (cited, mut locals) = (cited_columns(sheet, test), Vec::new());
            for &(name, column) in &cited {
                let Some(key) = keys.iter().find(|key| key.column == column) else { continue };
                let text = sheet.is_text(column);
                // A key that is made of several columns has other coordinates than any of them.
                let is_plain = self.read_column(sheet, column, text, &test.span)? == key.coords;
                let dim = dims.iter().find(|dim| dim.axis == key.axis && is_plain);
                locals.extend(dim.map(|dim| (name.to_owned(), self.coordinates_of(dim, &test.span))));
            }
            if locals.len() == cited.len() {
                let passed = self.numeric(test, &Scope { locals: Rc::new(locals), ..Scope::default() })?;
                let passed = self.conform(&passed, dims).and_then(|passed| self.known_values(&passed))?;
                wanted.iter_mut().zip(passed).for_each(|(wanted, passed)| *wanted *= passed);
            } else if !(locals.is_empty() && chooses_a_kind(test)) {
                let message = "`fill` would put its value in place of the rows that this test leaves out";
                let mistake = Diagnostic::error(Code::Table, &test.span, message).label(&fill.name.span, "");
                return self.report(mistake.help("move the test to the observation's `where`, or remove `fill`"));
            }
        }
        Ok(Some(wanted))
    }

    /// `7+` in a key column is not age 7, unless that is the axis's last or a composition pools all above it.
    pub(super) fn check_plus_groups(&mut self, sheet: &Sheet, axis: AxisId, column: usize) -> Lowered<()> {
        let plus = |&row: &u32| if let Datum::Plus(x) = sheet.cell(column, row).datum { Some((row, x)) } else { None };
        let own = &self.known.axes.all[axis];
        let (Some(&last), false) = (own.coords.last(), own.text) else { return Ok(()) };
        let pools = |block: &Block| {
            let arguments = block.get("likelihood").and_then(Expr::call).map_or(&[][..], |call| call.1);
            let is_above = |name: &Name| name.keyword() == "above";
            block.get("observed").is_some_and(|observed| observed.cites(self.blocks[sheet.block].name()))
                && arguments.iter().any(|own| own.name.as_ref().is_some_and(is_above) && own.value.is_word("pool"))
        };
        let early: Vec<u32> = sheet.rows.iter().filter_map(plus).filter(|own| own.1 < last).map(|own| own.0).collect();
        if !early.is_empty() && !self.blocks.iter().any(pools) {
            let problem = format!("is a plus group, but the axis `{}` goes on to {last}", own.name);
            let mistake = sheet.faults(Code::UnknownCoordinate, column, &early, &problem);
            let help = "end the axis there, or say `above = pool` in the likelihood of a composition";
            return self.report(mistake.label(&sheet.declared, "it is a key of this table").help(help));
        }
        let written = self.only("partition").and_then(|partition| partition.1.key("age"));
        let without_plus = written.filter(|key| !own.plus && key.value.name() == Some(&own.name));
        if let (Some(key), Some((row, _))) =
            (without_plus, sheet.rows.iter().filter_map(plus).find(|own| own.1 == last))
        {
            let problem = "is a plus group, but the partition has none, so its oldest fish die when they age";
            let mistake = sheet.fault(Code::UnknownCoordinate, column, row, problem).label(&key.name.span, "the ages");
            self.found
                .push(Diagnostic { severity: Severity::Warning, ..mistake.help("end the ages with `+`: `2:11+`") });
        }
        Ok(())
    }

    /// `500+` is not a catch. Only an axis has a plus group.
    fn no_plus_group(&mut self, sheet: &Sheet, column: usize, text: bool, at: &Span) -> Lowered<()> {
        if text || !sheet.has_plus_group(column) || self.axis_columns(sheet)?.iter().any(|key| key.column == column) {
            return Ok(());
        }
        let is_plus = |row: &u32| matches!(sheet.cell(column, *row).datum, Datum::Plus(_));
        let rows: Vec<u32> = sheet.rows.iter().copied().filter(is_plus).collect();
        let mistake = sheet.faults(Code::BadCell, column, &rows, "is a plus group, but the column is not an axis");
        self.report(
            mistake.label(at, "a number is needed here").help("write the number alone, or map the column with `keys`"),
        )
    }

    /// Each of `repeats` is a row, the earlier row with the same keys, and their cell.
    fn repeated<T>(&mut self, sheet: &Sheet, keys: &Keys, dims: &[Dim], repeats: &[(u32, u32, usize)]) -> Lowered<T> {
        let (row, first, cell) = repeats[0];
        let (marked, columns) = (keys.first().map_or(0, |key| key.column), &sheet.table.columns);
        let problem = match dims {
            [] => "is a second row, but no column is named after an axis, so the table has no keys".to_owned(),
            _ => format!("repeats {}", self.known.axes.describe(dims, cell)),
        };
        // A column that tells the two rows apart may be meant as a key.
        let differs = |&column: &usize| sheet.cell(column, row).datum != sheet.cell(column, first).datum;
        let is_free = |axis: usize| keys.iter().all(|key| key.axis != axis);
        let axes = self.known.axes.all.iter().enumerate();
        let free = axes.filter(|(axis, own)| matches!(own.origin, Origin::Block(_)) && is_free(*axis));
        let free: Vec<&str> = free.map(|(_, own)| own.name.as_str()).collect();
        let meant = (0..columns.len()).filter(differs).find_map(|column| {
            let name = columns[column].name.as_str();
            let holds = |axis: &&str| name.contains(&axis.to_lowercase()) || axis.starts_with(name);
            Some((nearest(name, free.iter().copied()).or(free.iter().copied().find(holds))?, name))
        });
        let help = match meant {
            Some((axis, name)) => {
                format!("if the column `{name}` is the axis `{axis}`, give the table `keys {axis} = {name}`")
            }
            None if dims.is_empty() => "name a column after an axis, or map one, as in `keys year = season`".to_owned(),
            None => "remove one row; or, if another column tells them apart, make it an axis or choose by it with \
                     `where`; or, if rows may repeat, say `repeats true`"
                .to_owned(),
        };
        let rows: Vec<u32> =
            repeats.iter().map(|repeat| repeat.0).take(if dims.is_empty() { 1 } else { usize::MAX }).collect();
        let mistake = sheet.faults(Code::RepeatedKey, marked, &rows, &problem);
        let mistake = mistake.label(&sheet.span(marked, first), "first here");
        self.report(mistake.label(&sheet.declared, "the table is read here").help(help))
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
        Ok(sheet.trimmed
            + (0..sheet.rows.len())
                .filter(|&k| keys.iter().zip(&finders).any(|(key, find)| find(key.coords[k]).is_none()))
                .count())
    }
}

/// Each name in a table's `where` that is one of its columns.
fn cited_columns<'a>(sheet: &Sheet, test: &'a Expr) -> Vec<(&'a str, usize)> {
    let own = test.name().and_then(|name| Some((name, sheet.table.column_index(name)?)));
    own.into_iter().chain(test.parts().into_iter().flat_map(|part| cited_columns(sheet, part.1))).collect()
}

/// Such as `gear == 1 or gear == 2`, or `gear != "line"`.
fn chooses_a_kind(test: &Expr) -> bool {
    match &test.kind {
        Kind::Binary(Operator::Or, a, b) => chooses_a_kind(a) && chooses_a_kind(b),
        Kind::Binary(Operator::Unequal, _, label) => matches!(label.kind, Kind::Text(_)),
        kind => matches!(kind, Kind::Binary(Operator::Equal, ..)),
    }
}

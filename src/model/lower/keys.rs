//! Which columns of a table are its keys, and which axis it defines.

use std::rc::Rc;
use std::sync::Arc;

use rustc_hash::FxHashMap;

use super::axes::{AxisId, Dim, Origin, rounded};
use super::tables::Sheet;
use super::{Lower, Lowered, Stop, Task};
use crate::data;
use crate::diagnostic::{Code, Diagnostic, Severity};
use crate::syntax::{Expr, Kind};

/// An axis, and each kept row's coordinate on it. NaN is a row that matches no step or tow.
pub struct KeyColumn {
    pub axis: AxisId,
    pub column: usize,
    pub coords: Vec<f64>,
}

/// The axes that tell a table's rows apart.
pub type Keys = Vec<KeyColumn>;

impl Lower<'_> {
    /// The axes whose coordinates are a column of this table, in the order of the columns.
    fn sourced_axes(&mut self, sheet: &Sheet) -> Vec<(AxisId, usize)> {
        let source = |(axis, own): (AxisId, &super::axes::Axis)| {
            let Origin::Block(b) = own.origin else { return None };
            let Kind::Field(table, column) = &self.blocks[b].get("values")?.kind else { return None };
            Some((
                axis,
                sheet
                    .table
                    .column_index(&column.text)
                    .filter(|_| table.name() == Some(self.blocks[sheet.block].name()))?,
            ))
        };
        let mut found: Vec<_> = self.known.axes.all.iter().enumerate().filter_map(source).collect();
        found.sort_by_key(|found| found.1);
        found
    }

    /// The axis that has one coordinate for each row of this table.
    fn defined_axis(&mut self, sheet: &Sheet) -> Lowered<Option<KeyColumn>> {
        let b = sheet.block;
        if let Some(axis) =
            self.known.axes.all.iter().position(|axis| matches!(axis.origin, Origin::Repeats(own) if own == b))
        {
            return Ok(Some(KeyColumn { axis, column: 0, coords: self.axis(axis)?.coords.to_vec() }));
        }
        for (axis, column) in self.sourced_axes(sheet) {
            if self.axis(axis)?.len() == sheet.rows.len() {
                return self.key_column(sheet, axis, &[column]).map(Some);
            }
        }
        Ok(None)
    }

    pub(super) fn defining_sheet(&mut self, axis: AxisId) -> Lowered<Option<(Rc<Sheet>, KeyColumn)>> {
        let sheet = match self.known.axes.all[axis].origin {
            Origin::Repeats(b) => Some(self.sheet(b)?),
            Origin::Block(b) => {
                self.column_named(self.blocks[b].get("values").ok_or(Stop::Reported)?)?.map(|found| found.0)
            }
            _ => None,
        };
        let Some(sheet) = sheet else { return Ok(None) };
        Ok(self.defined_axis(&sheet)?.filter(|key| key.axis == axis).map(|key| (sheet, key)))
    }

    /// Every column that stands for an axis: by `keys`, by being the axis's source, or by its name.
    pub(super) fn axis_columns(&mut self, sheet: &Sheet) -> Lowered<Vec<KeyColumn>> {
        let mut mapped: Vec<(AxisId, Vec<usize>)> = Vec::new();
        for (name, columns) in self.blocks[sheet.block].get("keys").iter().flat_map(|keys| keys.members()) {
            let column = |own: &mut Self, (_, member): (_, &Expr)| match (&member.kind, name) {
                (Kind::Name(column) | Kind::Text(column), Some(_)) => own.find_column(sheet, column, &member.span),
                (Kind::Invalid, _) => Err(Stop::Reported),
                _ => {
                    own.fail(Code::BadValue, &member.span, "`keys` takes `axis = column`, or `axis = (column, column)`")
                }
            };
            let columns = self.each(columns.members(), column)?;
            let Some(name) = name.filter(|_| !columns.is_empty()) else {
                return self.fail(Code::BadValue, &sheet.declared, "a key needs a column");
            };
            mapped.push((self.axis_named(&name.text, &name.span)?.axis, columns));
        }
        let declared =
            self.known.axes.all.iter().enumerate().filter(|(_, axis)| matches!(axis.origin, Origin::Block(_)));
        let claimed = |column: &usize| mapped.iter().any(|own| own.1 == [*column]);
        let by_name = declared
            .filter_map(|(axis, own)| Some((axis, sheet.table.column_index(&own.name).filter(|c| !claimed(c))?)));
        let by_name: Vec<_> = by_name.collect();
        for (axis, column) in self.sourced_axes(sheet).into_iter().chain(by_name) {
            mapped.extend(mapped.iter().all(|own| own.0 != axis).then(|| (axis, vec![column])));
        }
        self.each(mapped, |own, (axis, columns)| own.key_column(sheet, axis, &columns))
    }

    fn key_column(&mut self, sheet: &Sheet, axis: AxisId, columns: &[usize]) -> Lowered<KeyColumn> {
        self.axis(axis)?;
        let read = |own: &mut Self, sheet: &Sheet, column: usize, text: bool| {
            let mut coords = own.read_column(sheet, column, text, &sheet.declared)?;
            let blanks: Vec<usize> = (0..coords.len()).filter(|&k| coords[k].is_nan()).collect();
            // `NA` may be a label, as for the North Atlantic, if the axis has it.
            for &k in blanks.iter().filter(|_| text && columns.len() == 1) {
                let label = own.known.axes.label(sheet.table.source(sheet.cell(column, sheet.rows[k])));
                coords[k] = if own.known.axes.all[axis].coords.contains(&label) { label } else { f64::NAN };
            }
            let rows: Vec<u32> = blanks.into_iter().filter(|&k| coords[k].is_nan()).map(|k| sheet.rows[k]).collect();
            if rows.is_empty() {
                return Ok(coords);
            }
            let mistake = sheet.faults(Code::MissingCell, column, &rows, "has no value");
            let mistake = mistake.label(&sheet.declared, "it is a key of this table");
            own.report(mistake.help("give each row its own keys, even where they are those of the row above"))
        };
        if let [column] = *columns {
            self.check_plus_groups(sheet, axis, column)?;
            return Ok(KeyColumn { axis, column, coords: read(self, sheet, column, self.known.axes.all[axis].text)? });
        }
        let Some((calendar, key)) = self.defining_sheet(axis)? else {
            let message = format!(
                "several columns can stand for `{}` only if a table defines that axis",
                self.known.axes.name(axis)
            );
            return self.fail(Code::BadValue, &sheet.declared, message);
        };
        let (mut own, mut theirs) = (Vec::new(), Vec::new());
        for &column in columns {
            let other = self.find_column(&calendar, &sheet.table.columns[column].name, &sheet.declared)?;
            theirs.push(read(self, &calendar, other, calendar.is_text(other))?);
            own.push(read(self, sheet, column, calendar.is_text(other))?);
        }
        let tuple =
            |columns: &[Vec<f64>], k: usize| columns.iter().map(|column| rounded(column[k])).collect::<Vec<_>>();
        let mut matches = FxHashMap::default();
        for (k, &row) in calendar.rows.iter().enumerate() {
            if matches.insert(tuple(&theirs, k), key.coords[k]).is_some() {
                let mistake = calendar.fault(
                    Code::RepeatedKey,
                    key.column,
                    row,
                    "is not told apart from an earlier row by the columns in `keys`",
                );
                return self.report(mistake.label(&sheet.declared, "this table's `keys` need that"));
            }
        }
        let coords: Vec<f64> =
            (0..sheet.rows.len()).map(|k| matches.get(&tuple(&own, k)).copied().unwrap_or(f64::NAN)).collect();
        let mistyped =
            if Some(axis) == self.known.axes.time { mistyped(&own, &theirs, &key.coords, &coords) } else { None };
        if let Some((other, rows)) = mistyped {
            let rows: Vec<u32> = rows.into_iter().map(|k| sheet.rows[k]).collect();
            let problem = format!("matches no step of {}", calendar.title());
            let mistake = sheet.faults(Code::UnknownCoordinate, columns[other], &rows, &problem);
            let mistake = mistake.label(&sheet.declared, "it is a key of this table");
            return self.report(mistake.help("mend it; or, to leave such rows out, give the table a `where`"));
        }
        Ok(KeyColumn { axis, column: columns[0], coords })
    }

    /// What the table that defines an axis says of other axes, for each of its coordinates.
    pub(super) fn table_attributes(&mut self, axis: AxisId) -> Lowered<Vec<(AxisId, Arc<[f64]>)>> {
        let Some((sheet, key)) = self.defining_sheet(axis)? else { return Ok(Vec::new()) };
        let mut order: Vec<usize> = (0..sheet.rows.len()).collect();
        let find = self.axis(axis)?.finder();
        order.sort_by_key(|&k| find(key.coords[k]));
        let others: Vec<KeyColumn> =
            self.axis_columns(&sheet)?.into_iter().filter(|other| other.axis != axis).collect();
        self.each(&others, |own, other| own.off_axis(&sheet, other))?;
        Ok(others.into_iter().map(|other| (other.axis, order.iter().map(|&k| other.coords[k]).collect())).collect())
    }

    pub(super) fn keys(&mut self, sheet: &Sheet) -> Lowered<Rc<Keys>> {
        let block = &self.blocks[sheet.block];
        self.once(
            |own| &mut own.known.keys,
            Task::Keys(sheet.block),
            block.name(),
            &block.span,
            |own| {
                if let Some(key) = own.defined_axis(sheet)? {
                    return Ok(Rc::new(vec![key]));
                }
                let mut keys = own.axis_columns(sheet)?;
                for k in (0..keys.len()).rev() {
                    let key = keys.remove(k);
                    if !own.implied(sheet, &key, &keys)? {
                        keys.insert(k, key);
                    }
                }
                Ok(Rc::new(keys))
            },
        )
    }

    /// Whether another key fixes this one, in which case the two must agree.
    fn implied(&mut self, sheet: &Sheet, key: &KeyColumn, others: &[KeyColumn]) -> Lowered<bool> {
        for other in others {
            let dim = Dim { axis: other.axis, coords: other.coords.clone().into() };
            let Some(implied) = self.attribute(&dim, key.axis)? else { continue };
            return match (0..implied.len())
                .find(|&k| !implied[k].is_nan() && rounded(implied[k]) != rounded(key.coords[k]))
            {
                Some(k) => {
                    let problem =
                        format!("disagrees with the table that defines `{}`", self.known.axes.name(other.axis));
                    self.report(sheet.fault(Code::BadCell, key.column, sheet.rows[k], &problem))
                }
                None => Ok(true),
            };
        }
        Ok(false)
    }

    /// Rows before or after the time span are left out; any other row must lie on its axes.
    pub(super) fn off_axis(&mut self, sheet: &Sheet, key: &KeyColumn) -> Lowered<()> {
        let dim = self.axis(key.axis)?;
        let find = dim.finder();
        let mut strays = (0..key.coords.len()).filter(|&k| find(key.coords[k]).is_none()).peekable();
        if strays.peek().is_none() {
            return Ok(());
        }
        let follows_time = match self.known.axes.time.map(|time| self.axis(time)).transpose()? {
            Some(time) if time.axis != key.axis => {
                self.attribute(&time, key.axis)?.is_some_and(|coords| coords.is_sorted())
            }
            time => time.is_some(),
        };
        let text = self.known.axes.all[key.axis].text;
        let within = |x: f64| (dim.coords[0]..=dim.coords[dim.len() - 1]).contains(&x);
        let (strays, trimmed): (Vec<_>, Vec<_>) = strays.partition(|&k| !follows_time || text || within(key.coords[k]));
        self.far_off(sheet, key, &dim, trimmed);
        let rows: Vec<u32> = strays.into_iter().map(|k| sheet.rows[k]).collect();
        let Some(&first) = rows.first() else { return Ok(()) };
        let (given, name) = (sheet.table.source(sheet.cell(key.column, first)), self.known.axes.name(key.axis));
        let problem =
            format!("holds {}, which is not on the axis `{name}` ({})", data::quoted(given), self.extent(&dim));
        let mistake = sheet
            .faults(Code::UnknownCoordinate, key.column, &rows, &problem)
            .label(&sheet.declared, "it is a key of this table");
        let labels = dim.coords.iter().filter(|_| text).map(|&x| self.known.axes.coordinate(true, x).to_string());
        let near = mistake.clone().suggest(given.trim(), labels);
        let advice = "mend it or widen the axis; to leave such rows out, give the table a `where`";
        self.report(if near.fix.is_some() { near } else { mistake.help(advice) })
    }

    /// A step that lies far from the time span and from all other rows, as 20004 does, is likely to be mistyped.
    fn far_off(&mut self, sheet: &Sheet, key: &KeyColumn, time: &Dim, trimmed: Vec<usize>) {
        const STEPS: f64 = 20.0;
        let [first, last] = [time.coords[0], time.coords[time.len() - 1]];
        let reach = STEPS * ((last - first) / (time.len() - 1) as f64).max(1.0);
        let mut steps: Vec<f64> = trimmed.iter().map(|&k| key.coords[k]).chain([first, last]).collect();
        steps.sort_by(f64::total_cmp);
        steps.dedup();
        let is_alone = |&k: &usize| {
            let (x, i) = (key.coords[k], steps.partition_point(|&step| step < key.coords[k]));
            !x.is_nan() && steps[..i].last().into_iter().chain(steps.get(i + 1)).all(|step| (step - x).abs() > reach)
        };
        let rows: Vec<u32> = trimmed.into_iter().filter(is_alone).map(|k| sheet.rows[k]).collect();
        if !rows.is_empty() {
            let problem = format!("is far outside the time span ({}), and is left out", self.extent(time));
            let mistake = sheet.faults(Code::UnknownCoordinate, key.column, &rows, &problem);
            let mistake = mistake.help("mend it if it is mistyped; or else leave it out with the table's `where`");
            self.found.push(Diagnostic { severity: Severity::Warning, ..mistake });
        }
    }
}

/// The rows that match no step though their year lies in the calendar, and the column to blame. `own` and `theirs` are the key
/// columns of a table and of the calendar, and `steps` and `matched` the step of each of the calendar's rows and the table's.
fn mistyped(own: &[Vec<f64>], theirs: &[Vec<f64>], steps: &[f64], matched: &[f64]) -> Option<(usize, Vec<usize>)> {
    let mut order: Vec<usize> = (0..steps.len()).collect();
    order.sort_by(|&a, &b| steps[a].total_cmp(&steps[b]));
    let theirs: Vec<Vec<f64>> = theirs.iter().map(|column| order.iter().map(|&k| column[k]).collect()).collect();
    let y = theirs.iter().position(|column| column.is_sorted())?;
    let (first, last, other) = (*theirs[y].first()?, *theirs[y].last()?, usize::from(y == 0));
    let has_whole_year = theirs[other][1..].contains(&theirs[other][0]);
    let is_mistyped = |&k: &usize| match own[y][k] {
        _ if !matched[k].is_nan() => false,
        year if year == first || year == last => has_whole_year && !theirs[other].contains(&own[other][k]),
        year => first < year && year < last,
    };
    Some((other, (0..matched.len()).filter(is_mistyped).collect::<Vec<_>>())).filter(|found| !found.1.is_empty())
}

//! Tables: which rows are kept, which columns are keys, and which axis a table defines.

use std::cell::OnceCell;
use std::path::Path;
use std::rc::Rc;
use std::sync::Arc;

use rustc_hash::FxHashMap;

use super::axes::{AxisId, Origin, rounded};
use super::{Item, Lower, Lowered, Scope, Stop, Task};
use crate::data::{self, Cell, Datum, Fault, ReadOptions, Table};
use crate::diagnostic::{Code, Diagnostic, Span};
use crate::model::fault_code;
use crate::model::spec::{Block, names};
use crate::syntax::{Expr, Kind};

pub struct Sheet {
    pub block: usize,
    pub table: Arc<Table>,
    /// The rows that pass `where`.
    pub rows: Vec<u32>,
    /// The file's name as the spec gives it, and its path.
    file: Option<(String, String)>,
    /// The first line of its block.
    pub declared: Span,
    text: OnceCell<Span>,
}

impl Sheet {
    pub fn title(&self) -> String {
        self.file.as_ref().map_or_else(|| "the table".to_owned(), |file| format!("`{}`", file.0))
    }

    pub fn cell(&self, column: usize, row: u32) -> &Cell {
        &self.table.columns[column].cells[row as usize]
    }

    pub fn span(&self, column: usize, row: u32) -> Span {
        let path = self.file.as_ref().map_or("", |file| &file.1);
        self.text.get_or_init(|| Span::whole(path, self.table.text.clone())).part(self.cell(column, row).range())
    }

    /// "In `file`, row 3 of column `catch`" and the problem.
    pub fn fault(&self, code: Code, column: usize, row: u32, problem: &str) -> Diagnostic {
        let (line, name) = (self.table.row_number(self.cell(column, row)), &self.table.columns[column].name);
        Diagnostic::error(
            code,
            &self.span(column, row),
            format!("in {}, row {line} of column `{name}` {problem}", self.title()),
        )
    }

    /// Labels, not numbers with a slip among them.
    pub fn is_text(&self, column: usize) -> bool {
        let vote = |&row: &u32| match self.cell(column, row).datum {
            Datum::Text(_) => 1,
            Datum::Missing => 0,
            _ => -1,
        };
        self.rows.iter().map(vote).sum::<i64>() > 0
    }
}

/// An axis, and each kept row's coordinate on it. NaN is a row that matches no step or tow.
pub struct KeyColumn {
    pub axis: AxisId,
    pub column: usize,
    pub coords: Vec<f64>,
}

/// The axes that tell a table's rows apart.
pub type Keys = Vec<KeyColumn>;

impl<'g> Lower<'g> {
    pub(super) fn sheet(&mut self, b: usize) -> Lowered<Rc<Sheet>> {
        let block = &self.blocks[b];
        self.once(
            |own| &mut own.known.sheets,
            Task::Table(b),
            block.name(),
            &block.span,
            |own| {
                let mut sheet = own.read(b)?;
                if let Some(test) = block.get("where") {
                    let all = Rc::new(own.read(b)?);
                    let rows = own.known.axes.add("row", Origin::Inner, all.rows.len());
                    let value = own.numeric(test, &Scope { table: Some((all, rows.clone())), ..Scope::default() })?;
                    let value = own.conform(&value, &[rows])?;
                    let passed = own.known_cells(&value)?;
                    sheet.rows.retain(|&row| passed[row as usize] != 0.0 && value.gap(row as usize).is_none());
                }
                Ok(Rc::new(sheet))
            },
        )
    }

    fn read(&mut self, b: usize) -> Lowered<Sheet> {
        let block = &self.blocks[b];
        let options = self.read_options(block)?;
        let (read, file, text) = match (block.word("file"), &block.table) {
            (Some(file), None) => {
                let own = self.only("model").and_then(|model| model.1.word("data")).unwrap_or("");
                let beside = self.spec.path.parent().unwrap_or(Path::new("")).join(own);
                let path = self.spec.data_dir.as_ref().unwrap_or(&beside).join(file);
                (self.spec.files.read(&path, &options), Some((file.to_owned(), path.display().to_string())), None)
            }
            (None, Some(rows)) => {
                (data::parse(rows.text().as_bytes(), &options).map(Arc::new).map_err(Box::new), None, Some(rows))
            }
            _ => return self.missing(b, "a table needs either a file, or rows between `table` and `end_table`"),
        };
        let in_spec = |read: &str| text.filter(|text| text.text() == read).cloned();
        let table = match read {
            Ok(table) => table,
            Err(fault) => {
                let Fault { kind, message, help, text, span } = *fault;
                let code = fault_code(kind);
                let declared = block.get("file").map_or(&block.span, |file| &file.span);
                let source =
                    in_spec(&text).unwrap_or_else(|| Span::whole(file.map_or(String::new(), |file| file.1), text));
                let mistake = match span {
                    Some(span) => {
                        Diagnostic::error(code, &source.part(span), message).label(declared, "the table is read here")
                    }
                    None => Diagnostic::error(code, declared, message),
                };
                return self.report(Diagnostic { help, ..mistake });
            }
        };
        let text = in_spec(&table.text).map_or_else(OnceCell::new, OnceCell::from);
        Ok(Sheet { block: b, rows: (0..table.rows as u32).collect(), table, file, declared: block.span.clone(), text })
    }

    fn read_options(&mut self, block: &'g Block) -> Lowered<ReadOptions> {
        let word = |key| block.word(key).map(str::to_owned);
        let wide = block.get("wide").map(|given| match &names(given)[..] {
            [key, value] => Ok(data::Wide { key: key.keyword(), value: value.keyword() }),
            _ => self.fail(
                Code::BadValue,
                &given.span,
                "`wide` takes a name for the headings and one for the cells: `wide age, catch`",
            ),
        });
        Ok(ReadOptions {
            sheet: word("sheet"),
            delimiter: word("delimiter"),
            decimal: word("decimal").and_then(|mark| mark.chars().next()),
            encoding: word("encoding"),
            wide: wide.transpose()?,
            skip: block.get("skip").map(|skip| self.whole_number(skip, &Scope::default(), 0)).transpose()?,
        })
    }

    pub(super) fn find_column(&mut self, sheet: &Sheet, name: &str, at: &Span) -> Lowered<usize> {
        sheet.table.column_index(name).map_or_else(
            || {
                let mistake =
                    Diagnostic::error(Code::UnknownColumn, at, format!("{} has no column `{name}`", sheet.title()));
                self.report(mistake.suggest(name, sheet.table.columns.iter().map(|column| &column.name)))
            },
            Ok,
        )
    }

    /// The table and the column, if that is all that `expr` is.
    pub(super) fn column_named(&mut self, expr: &Expr) -> Lowered<Option<(Rc<Sheet>, usize)>> {
        let Kind::Field(base, field) = &expr.kind else { return Ok(None) };
        match base.name().and_then(|name| self.item(name)) {
            Some(Item::Block(b)) if self.blocks[b].kind.name == "data" && self.blocks[b].enabled() => {
                let sheet = self.sheet(b)?;
                self.find_column(&sheet, &field.text, &field.span).map(|column| Some((sheet, column)))
            }
            _ => Ok(None),
        }
    }

    /// Each kept row's number, or the number of its label. A blank is NaN.
    pub(super) fn read_column(&mut self, sheet: &Sheet, column: usize, text: bool, used: &Span) -> Lowered<Vec<f64>> {
        let mut labels = FxHashMap::default();
        let mut values = Vec::with_capacity(sheet.rows.len());
        for &row in &sheet.rows {
            let cell = sheet.cell(column, row);
            let (code, problem) = match (&cell.datum, text) {
                (Datum::Missing, _) => {
                    values.push(f64::NAN);
                    continue;
                }
                (Datum::Number(x) | Datum::Plus(x), false) => {
                    values.push(*x);
                    continue;
                }
                (Datum::Text(found), false) => {
                    (Code::BadCell, format!("holds {}, which is not a number", data::quoted(found)))
                }
                (Datum::Ambiguous(message), false) => (Code::Table, format!("is in doubt: {message}")),
                (datum, true) => {
                    let label = if let Datum::Text(label) = datum { label } else { sheet.table.source(cell) };
                    values.push(*labels.entry(label).or_insert_with(|| self.known.axes.label(label)));
                    continue;
                }
            };
            return self.report(sheet.fault(code, column, row, &problem).label(used, "it is read for this"));
        }
        Ok(values)
    }

    /// In order of size, or of the alphabet, so that the order of the rows does not matter.
    pub(super) fn distinct_values(&mut self, sheet: &Sheet, column: usize) -> Lowered<(Vec<f64>, bool)> {
        let text = sheet.is_text(column);
        let mut values = self.read_column(sheet, column, text, &sheet.declared)?;
        values.retain(|x| !x.is_nan());
        values.sort_by(f64::total_cmp);
        values.dedup();
        if text {
            values.sort_by_cached_key(|&x| self.known.axes.coordinate(true, x).to_string().to_lowercase());
        }
        Ok((values, text))
    }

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
    fn axis_columns(&mut self, sheet: &Sheet) -> Lowered<Vec<KeyColumn>> {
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
            let coords = own.read_column(sheet, column, text, &sheet.declared)?;
            match coords.iter().position(|x| x.is_nan()) {
                Some(k) => own.report(
                    sheet
                        .fault(Code::MissingCell, column, sheet.rows[k], "is blank")
                        .label(&sheet.declared, "it is a key of this table"),
                ),
                None => Ok(coords),
            }
        };
        if let [column] = *columns {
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
        let coords = (0..sheet.rows.len()).map(|k| matches.get(&tuple(&own, k)).copied().unwrap_or(f64::NAN)).collect();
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
            let dim = super::axes::Dim { axis: other.axis, coords: other.coords.clone().into() };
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
        let Some(k) = strays.find(|&k| !follows_time || text || within(key.coords[k])) else { return Ok(()) };
        let (given, name) = (sheet.table.source(sheet.cell(key.column, sheet.rows[k])), self.known.axes.name(key.axis));
        let problem =
            format!("holds {}, which is not on the axis `{name}` ({})", data::quoted(given), self.extent(&dim));
        let mistake = sheet
            .fault(Code::UnknownCoordinate, key.column, sheet.rows[k], &problem)
            .label(&sheet.declared, "it is a key of this table");
        let mistake = mistake.help("to leave such rows out, give the table a `where`");
        let labels = dim.coords.iter().filter(|_| text).map(|&x| self.known.axes.coordinate(true, x).to_string());
        self.report(mistake.suggest(given.trim(), labels))
    }
}

impl crate::model::Spec {
    /// The table of the `@data` block at this place among the blocks, if it can be read.
    pub fn table(&self, block: usize) -> Option<Arc<Table>> {
        let graph = std::cell::RefCell::default();
        Lower::new(&graph, self, &self.blocks, Vec::new()).read(block).ok().map(|sheet| sheet.table)
    }
}

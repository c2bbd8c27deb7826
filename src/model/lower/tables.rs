//! Tables: which rows are kept, which columns are keys, and which axis a table defines.

use std::cell::OnceCell;
use std::path::{Path, PathBuf};
use std::rc::Rc;
use std::sync::Arc;

use rustc_hash::FxHashMap;

use super::axes::{AxisId, Origin, rounded};
use super::{Item, Lower, Lowered, Scope, Stop, Task};
use crate::data::{self, Cell, Datum, Fault, ReadOptions, Table};
use crate::diagnostic::{Code, Diagnostic, Span, nearest};
use crate::model::files::{fault_code, similar_file};
use crate::model::spec::{Block, names};
use crate::syntax::{Expr, Kind};

/// How many faulty cells one report marks.
const MARKED: usize = 4;

pub struct Sheet {
    pub block: usize,
    pub table: Arc<Table>,
    /// The rows that pass `where`.
    pub rows: Vec<u32>,
    label: String,
    /// The file's name as the spec gives it, and its path.
    file: Option<(String, String)>,
    /// The first line of its block.
    pub declared: Span,
    text: OnceCell<Span>,
}

impl Sheet {
    pub fn title(&self) -> String {
        self.file.as_ref().map_or_else(|| format!("the table `{}`", self.label), |file| format!("`{}`", file.0))
    }

    pub fn cell(&self, column: usize, row: u32) -> &Cell {
        &self.table.columns[column].cells[row as usize]
    }

    pub fn span(&self, column: usize, row: u32) -> Span {
        self.text().part(self.cell(column, row).range())
    }

    fn text(&self) -> &Span {
        let path = self.file.as_ref().map_or("", |file| &file.1);
        self.text.get_or_init(|| Span::whole(path, self.table.text.clone()))
    }

    /// "In `file`, row 3 of column `catch`" and the problem.
    pub fn fault(&self, code: Code, column: usize, row: u32, problem: &str) -> Diagnostic {
        let (at, name) = (self.span(column, row), &self.table.columns[column].name);
        let place = match self.file {
            Some(_) => format!("row {}", self.table.row_number(self.cell(column, row))),
            None => format!("line {}", at.line_and_column().0),
        };
        Diagnostic::error(code, &at, format!("in {}, {place} of column `{name}` {problem}", self.title()))
    }

    /// The same for the first of several rows with one kind of fault. The next few are marked too.
    pub fn faults(&self, code: Code, column: usize, rows: &[u32], problem: &str) -> Diagnostic {
        let mut mistake = self.fault(code, column, rows[0], problem);
        mistake.message += &match rows.len() - 1 {
            0 => String::new(),
            1 => " (and 1 more like it)".to_owned(),
            more => format!(" (and {more} more like it)"),
        };
        rows.iter().take(MARKED).fold(mistake, |mistake, &row| mistake.label(&self.span(column, row), ""))
    }

    pub fn has_plus_group(&self, column: usize) -> bool {
        self.rows.iter().any(|&row| matches!(self.cell(column, row).datum, Datum::Plus(_)))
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

/// A table that could not be read, whose text is `source`.
fn unreadable(fault: &Fault, source: &Span, declared: &Span, is_inline: bool) -> Diagnostic {
    let code = fault_code(fault.kind);
    // The reader counts lines from the top of the table, and an excerpt from the top of the file.
    let above = source.line_and_column().0 - 1;
    let renumbered = |text: &str| {
        let shifted = |part: &str| {
            let digits = part.bytes().take_while(u8::is_ascii_digit).count();
            part[..digits]
                .parse()
                .map_or(part.to_owned(), |line: usize| format!("{}{}", line.saturating_add(above), &part[digits..]))
        };
        text.split("line ").map(shifted).collect::<Vec<_>>().join("line ")
    };
    let mistake = match fault.span.clone() {
        Some(span) => {
            let owner = if is_inline { String::new() } else { format!("in `{}`, ", declared.text().trim_matches('"')) };
            Diagnostic::error(code, &source.part(span), owner + &renumbered(&fault.message))
                .label(declared, "the table is read here")
        }
        None => Diagnostic::error(code, declared, &fault.message),
    };
    let mistake = fault.others.iter().fold(mistake, |mistake, span| mistake.label(&source.part(span.clone()), ""));
    Diagnostic { help: fault.help.as_deref().map(renumbered), ..mistake }
}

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
                    if sheet.rows.is_empty() {
                        let message = format!("no row of {} passes this test", sheet.title());
                        return own.fail(Code::MissingCell, &test.span, message);
                    }
                }
                Ok(Rc::new(sheet))
            },
        )
    }

    fn read(&mut self, b: usize) -> Lowered<Sheet> {
        let block = &self.blocks[b];
        let options = self.read_options(block)?;
        let (read, file, inline) = match (block.word("file"), &block.table) {
            (Some(file), None) => {
                let path = self.folder(Path::new(file))?.join(file);
                (self.spec.files.read(&path, &options), Some((file.to_owned(), path.display().to_string())), None)
            }
            (None, Some(rows)) => {
                (data::parse(rows.text().as_bytes(), &options).map(Arc::new).map_err(Arc::new), None, Some(rows))
            }
            (None, None) if block.key("file").is_some() => return Err(Stop::Reported),
            _ => return self.missing(b, "a table needs either a file, or rows between `table` and `end_table`"),
        };
        let in_spec = |read: &str| inline.filter(|rows| rows.text() == read).cloned();
        let name = file.as_ref().map_or(block.name(), |file| &file.1).to_owned();
        let table = match read {
            Ok(table) => table,
            Err(fault) => {
                let declared = block.get("file").map_or(&block.span, |file| &file.span);
                let source = in_spec(&fault.text).unwrap_or_else(|| Span::whole(name, fault.text.clone()));
                return self.report(unreadable(&fault, &source, declared, inline.is_some()));
            }
        };
        let text = in_spec(&table.text).map_or_else(|| inline.map(|_| Span::whole(name, table.text.clone())), Some);
        let (rows, text) = ((0..table.rows as u32).collect(), text.map_or_else(OnceCell::new, OnceCell::from));
        Ok(Sheet { block: b, rows, table, label: block.name().to_owned(), file, declared: block.span.clone(), text })
    }

    /// The data folder. If it is missing, that is one mistake, however many tables are in it.
    fn folder(&mut self, file: &Path) -> Lowered<PathBuf> {
        let model = self.only("model").map(|model| model.1);
        let own = model.and_then(|model| model.word("data"));
        let beside = self.spec.path.parent().unwrap_or(Path::new("")).join(own.unwrap_or(""));
        let folder = self.spec.data_dir.clone().unwrap_or(beside);
        // A line that could not be read may have named the folder.
        let is_in_doubt = own.is_none() && model.map_or(self.spec.unread.block, |model| model.damaged);
        let mut files = self.blocks.iter().filter_map(|block| block.word("file"));
        if is_in_doubt && !files.any(|file| self.spec.files.has(&folder.join(file))) {
            return Err(Stop::Reported);
        } else if file.is_absolute() || self.spec.files.has_folder(&folder) {
            return Ok(folder);
        }
        let at = match (&self.spec.data_dir, model.and_then(|model| model.get("data"))) {
            (None, Some(written)) => written.span.clone(),
            _ => Span::whole("--data-dir", folder.display().to_string()),
        };
        let mistake = Diagnostic::error(Code::Unreadable, &at, format!("there is no folder `{}`", folder.display()));
        self.report(mistake.help(match similar_file(&folder).filter(|_| !folder.exists()) {
            Some(name) => format!("did you mean `{name}`?"),
            None => "`data` starts from the spec's folder, and `--data-dir` from the present one".to_owned(),
        }))
    }

    fn read_options(&mut self, block: &'g Block) -> Lowered<ReadOptions> {
        let word = |key| block.word(key).map(str::to_owned);
        let wide = block.get("wide").map(|given| match &names(given)[..] {
            [key, value] => Ok(data::Wide { key: key.keyword(), value: value.keyword() }),
            _ if matches!(given.kind, Kind::Invalid) => Err(Stop::Reported),
            _ => self.fail(
                Code::BadValue,
                &given.span,
                "`wide` takes a name for the headings and one for the cells: `wide age, catch`",
            ),
        });
        Ok(ReadOptions {
            sheet: word("sheet"),
            delimiter: word("delimiter"),
            decimal: word("decimal").and_then(|mark| match mark.to_lowercase().as_str() {
                "comma" => Some(','),
                "point" => Some('.'),
                _ => mark.chars().next(),
            }),
            encoding: word("encoding"),
            wide: wide.transpose()?,
            skip: block.get("skip").map(|skip| self.whole_number(skip, &Scope::default(), 0)).transpose()?,
        })
    }

    pub(super) fn find_column(&mut self, sheet: &Sheet, name: &str, at: &Span) -> Lowered<usize> {
        if let Some(column) = sheet.table.column_index(name) {
            return Ok(column);
        }
        let columns = &sheet.table.columns;
        let ends = || columns.iter().flat_map(|own| [own.header.start, own.header.end]);
        let header = sheet.text().part(ends().min().unwrap_or(0)..ends().max().unwrap_or(0));
        let mistake = Diagnostic::error(Code::UnknownColumn, at, format!("{} has no column `{name}`", sheet.title()));
        let (mistake, names) = (mistake.label(&header, "its columns"), columns.iter().map(|own| own.name.as_str()));
        let is_numbered = |name: &&str| name.contains(|c: char| c.is_ascii_digit());
        let (numbered, plain): (Vec<&str>, Vec<&str>) = names.clone().partition(is_numbered);
        self.report(if numbered.len() > 1 && !is_numbered(&name) && nearest(name, plain).is_none() {
            mistake.help(format!("if it has a column for each age or length, give it `wide age, {name}` or the like"))
        } else {
            mistake.suggest(name, names)
        })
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
        let (mut labels, mut values) = (FxHashMap::default(), Vec::with_capacity(sheet.rows.len()));
        let (mut words, mut doubtful) = (Vec::new(), Vec::new());
        for &row in &sheet.rows {
            let cell = sheet.cell(column, row);
            match (&cell.datum, text) {
                (Datum::Missing, _) => values.push(f64::NAN),
                (Datum::Number(x) | Datum::Plus(x), false) => values.push(*x),
                (Datum::Text(_), false) => words.push(row),
                (Datum::Ambiguous(_), false) => doubtful.push(row),
                (datum, true) => {
                    let label = if let Datum::Text(label) = datum { label } else { sheet.table.source(cell) };
                    values.push(*labels.entry(label).or_insert_with(|| self.known.axes.label(label)));
                }
            }
        }
        for rows in [&words, &doubtful].into_iter().filter(|rows| !rows.is_empty()) {
            let cell = sheet.cell(column, rows[0]);
            let mistake = match &cell.datum {
                Datum::Ambiguous(doubt) => sheet.faults(Code::Table, column, rows, "is in doubt").help(&**doubt),
                _ => {
                    let problem = format!("holds {}, which is not a number", data::quoted(sheet.table.source(cell)));
                    let help = "write the number alone, or leave the cell empty or `NA` if there is none";
                    sheet.faults(Code::BadCell, column, rows, &problem).help(help)
                }
            };
            // One slip in a table is one mistake, however many formulas use its column.
            if !self.found.iter().any(|found| found.message == mistake.message) {
                self.found.push(mistake.label(used, "it is read for this"));
            }
        }
        if values.len() == sheet.rows.len() { Ok(values) } else { Err(Stop::Reported) }
    }

    /// In order of size, or of the alphabet, so that the order of the rows does not matter.
    pub(super) fn distinct_values(
        &mut self,
        sheet: &Sheet,
        column: usize,
        as_labels: bool,
    ) -> Lowered<(Vec<f64>, bool)> {
        let text = as_labels || sheet.is_text(column);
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
        let strays = strays.filter(|&k| !follows_time || text || within(key.coords[k]));
        let rows: Vec<u32> = strays.map(|k| sheet.rows[k]).collect();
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
}

impl crate::model::Spec {
    /// The table of the `@data` block at this place among the blocks, if it can be read.
    pub fn table(&self, block: usize) -> Option<Arc<Table>> {
        let graph = std::cell::RefCell::default();
        Lower::new(&graph, self, &self.blocks, Vec::new()).read(block).ok().map(|sheet| sheet.table)
    }
}

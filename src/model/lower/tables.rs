//! Tables: reading them, which rows are kept, and what a column holds.

use std::cell::OnceCell;
use std::path::{Path, PathBuf};
use std::rc::Rc;
use std::sync::Arc;

use rustc_hash::FxHashMap;

use super::axes::Origin;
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
    /// The rows that pass `where`, and how many more did but lie outside the time span by an attribute.
    pub rows: Vec<u32>,
    pub trimmed: usize,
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
                own.apply_cut(&mut sheet).map(|()| Rc::new(sheet))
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
        Ok(Sheet {
            block: b,
            rows,
            trimmed: 0,
            table,
            label: block.name().to_owned(),
            file,
            declared: block.span.clone(),
            text,
        })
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
                    let help = match *used == sheet.declared {
                        true => "a key is one number alone",
                        false => "write the number alone, or leave the cell empty or `NA` if there is none",
                    };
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
}

impl crate::model::Spec {
    /// The table of the `@data` block at this place among the blocks, if it can be read.
    pub fn table(&self, block: usize) -> Option<Arc<Table>> {
        let graph = std::cell::RefCell::default();
        Lower::new(&graph, self, &self.blocks, Vec::new()).read(block).ok().map(|sheet| sheet.table)
    }
}

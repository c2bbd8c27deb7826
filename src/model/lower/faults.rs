//! Cells that the model cannot use, traced to their rows where they come from a table.

use indexmap::IndexSet;

use super::axes::Dim;
use super::value::{ColumnCells, NOWHERE, Value};
use super::{Lower, Lowered};
use crate::data::Datum;
use crate::diagnostic::{Code, Diagnostic, figure};

impl<'g> Lower<'g> {
    pub(super) fn not_text(&mut self, value: &Value<'g>) -> Lowered<()> {
        match value.column.as_ref().filter(|_| value.text) {
            Some(own) => self.read_column(&own.sheet, own.column, false, &value.span).map(drop)?,
            None if !value.text => return Ok(()),
            None => {}
        }
        let mistake = Diagnostic::error(Code::BadValue, &value.span, "this is a label, and a number belongs here");
        self.report(
            mistake.help("a label can be compared, as in `if(sex == \"male\", 0.3, 0.2)`; a name has no quotes"),
        )
    }

    /// Reports the missing cells, if there are any, that have the same cause as the first.
    pub(super) fn complete(&mut self, value: &Value<'g>) -> Lowered<()> {
        let gaps = value.gaps.iter().flat_map(|gaps| gaps.iter()).flatten();
        let Some(&(cause, first)) = gaps.clone().next() else { return Ok(()) };
        let cells: IndexSet<usize> = gaps.filter(|gap| gap.0 == cause).map(|gap| gap.1 as usize).collect();
        let absence = &self.pass.absences[cause as usize];
        let (at, row) = (&absence.span, |cell: usize| absence.column.as_ref().map_or(NOWHERE, |own| own.rows[cell]));
        let absent: Vec<usize> = cells.iter().copied().filter(|&cell| row(cell) == NOWHERE).collect();
        let mistake = match &absence.column {
            Some(own) if row(first as usize) != NOWHERE => {
                let rows: Vec<u32> = cells.iter().map(|&cell| row(cell)).filter(|&row| row != NOWHERE).collect();
                own.sheet
                    .faults(Code::MissingCell, own.column, &rows, "has no value")
                    .label(at, "it is needed here")
                    .help("enter the value, or give the table a `fill` if all blank cells have one value")
            }
            Some(own) => {
                let name = &own.sheet.table.columns[own.column].name;
                let places = self.some_places(&absence.dims, &absent);
                Diagnostic::error(Code::MissingCell, at, format!("{} has no row for {places}", own.sheet.title()))
                    .label(at, format!("its `{name}` is needed here"))
                    .label(&own.sheet.declared, "the table is read here")
                    .help("add the row, or give the table a `fill` if all absent rows have one value, as in `fill 0`")
            }
            None => {
                let message = format!("this has no value for {}", self.some_places(&absence.dims, &absent));
                Diagnostic::error(Code::MissingCell, at, message).help(
                    "give a selection an `else`, as in `x[year = year - 1, else = 0]`, or an estimate an `elsewhere`",
                )
            }
        };
        let elsewhere = mistake.labels.iter().all(|label| !value.span.contains(&label.0));
        self.report(if elsewhere { mistake.label(&value.span, "the model needs it for this") } else { mistake })
    }

    /// Such as "year 1987; year 1990; and 4 more".
    fn some_places(&self, dims: &[Dim], cells: &[usize]) -> String {
        let shown: IndexSet<String> = cells.iter().take(3).map(|&cell| self.known.axes.describe(dims, cell)).collect();
        let more = (cells.len() > 3).then(|| format!("and {} more", cells.len() - 3));
        shown.into_iter().chain(more).collect::<Vec<_>>().join("; ")
    }

    /// Reports the cells of a value known from the data that fail `test`. After "; ", `need` may go on with advice.
    pub(super) fn require(&mut self, value: &Value<'g>, test: impl Fn(f64) -> bool, need: &str) -> Lowered<()> {
        let values = value.array.values().unwrap_or_default();
        let cells: Vec<usize> =
            (0..values.len()).filter(|&cell| value.gap(cell).is_none() && !test(values[cell])).collect();
        let Some(&first) = cells.first() else { return Ok(()) };
        let (need, help) = need.split_once("; ").map_or((need, None), |(need, help)| (need, Some(help.to_owned())));
        let place = if value.dims.is_empty() {
            String::new()
        } else {
            format!(" at {}", self.known.axes.describe(&value.dims, first))
        };
        let problem = |x: f64| format!("is {}{place}, but {need}", figure(x));
        let mistake = match self.culprits(value, &cells, &test) {
            Some((own, rows, x)) => {
                own.sheet.faults(Code::BadCell, own.column, &rows, &problem(x)).label(&value.span, "it is used here")
            }
            None => Diagnostic::error(Code::BadValue, &value.span, format!("this {}", problem(values[first]))),
        };
        self.report(Diagnostic { help, ..mistake })
    }

    /// The column that is to blame for these cells, with its rows and the first one's number. In a formula such as
    /// `catch.tonnes / 1000`, that is a column whose own cells fail the test.
    fn culprits<'a>(
        &'a self,
        value: &'a Value<'g>,
        cells: &[usize],
        test: impl Fn(f64) -> bool,
    ) -> Option<(&'a ColumnCells, Vec<u32>, f64)> {
        let cited = self.pass.absences.iter().filter(|absence| value.span.contains(&absence.span));
        let cited = cited.filter_map(|absence| Some((absence.column.as_ref()?, Some(&absence.dims))));
        value.column.iter().map(|own| (own, None)).chain(cited).find_map(|(own, dims)| {
            let failing = |&cell: &usize| {
                let cell = dims.map_or(Some(cell), |dims| self.known.axes.same_cell(&value.dims, cell, dims))?;
                let row = *own.rows.get(cell).filter(|&&row| row != NOWHERE)?;
                let (Datum::Number(x) | Datum::Plus(x)) = own.sheet.cell(own.column, row).datum else { return None };
                (!test(x)).then_some((row, x))
            };
            let (_, x) = failing(&cells[0])?;
            // Finding a cell by its coordinates is slow, so only a plain column's faults are all counted.
            let counted = if dims.is_some() { &cells[..1] } else { cells };
            let rows: IndexSet<u32> = counted.iter().filter_map(failing).map(|found| found.0).collect();
            Some((own, rows.into_iter().collect(), x))
        })
    }
}

//! Groups tows into strata of like mean length.

use std::collections::{BTreeMap, BTreeSet};

use super::Outcome;
use super::combine::{Measured, Samples, combine};
use super::input::{Group, Input, Level, Refusal, about, choose_with, is_among, listed};
use super::tidy::{Tidy, rounded, value};
use super::tree::{Rule, Split, Stop, Tree, Variable, mean};
use crate::data::{Column, Datum, FaultKind};

/// A column that is not named is found by its usual name.
#[derive(Clone, Debug, Default)]
pub struct StratifyOptions {
    /// Each group of these columns gets its own tree.
    pub by: Vec<String>,
    pub tow: Option<String>,
    pub response: Option<String>,
    /// If not given, every column of numbers that has no other use.
    pub variables: Option<Vec<String>>,
    pub catch: Option<String>,
    pub min_tows: usize,
    pub min_percent: f64,
}

/// Makes the tables `splits`, `strata` and `tow_strata`; and from `samples`, `stratum_catch` and `length_frequency`.
pub fn stratify(input: &Input, samples: Option<&Samples>, options: &StratifyOptions) -> Result<Outcome, Refusal> {
    let tows = Tows::read(input, options)?;
    let measured = samples.map(|samples| Measured::read(samples, &tows)).transpose()?;
    let named = options.response.as_deref();
    let (column, name, response) = match (input.optional_measure(named, "mean_length", "--response")?, &measured) {
        (None, Some(measured)) => (None, format!("mean_{}", measured.length.name), measured.mean_lengths()),
        _ => {
            let column = input.measure(named, "mean_length", "--response")?;
            let values = (0..input.table.rows).map(|row| input.number(column, row));
            (Some(column), column.name.clone(), values.collect::<Result<_, _>>()?)
        }
    };
    let variables = Variables::read(&tows, column, options)?;
    let stop = Stop { min_tows: options.min_tows, min_percent: options.min_percent };
    let grow =
        |(group, rows): (&Group, &Vec<usize>)| (group.clone(), Tree::grow(rows, &response, &variables.values, stop));
    let strata = Strata { trees: tows.groups.iter().map(grow).collect(), variables };

    let mut outcome = Outcome { tables: strata.tabulate(&tows, &name, &response)?, ..Outcome::default() };
    outcome.notes.push(format!(
        "Strata of {} tows by `{name}`, trying {}.\nA split leaves at least {} tows on each side, and explains at least {}% of the sum of squares.",
        input.table.rows,
        listed(strata.variables.columns.iter().copied()),
        stop.min_tows,
        stop.min_percent
    ));
    if !strata.variables.untried.is_empty() {
        let untried = listed(strata.variables.untried.iter().copied());
        outcome
            .warnings
            .push(format!("columns with no numbers were not tried: {untried}; `--variables` can name them"));
    }
    outcome.warnings.extend(strata.variables.date_line_warning());
    for (group, rows) in tows.groups.iter().filter(|(_, rows)| rows.len() / 2 < stop.min_tows) {
        outcome.warnings.push(format!(
            "{}too few tows ({}) for more than one stratum",
            about(&tows.by, group),
            rows.len()
        ));
    }
    if let Some(measured) = &measured {
        combine(&tows, &strata, measured, options.catch.as_deref(), &mut outcome)?;
    }
    Ok(outcome)
}

/// The table of sampled tows. A tow is known by its row.
pub(super) struct Tows<'a> {
    pub input: &'a Input,
    pub by: Vec<&'a Column>,
    pub id: &'a Column,
    /// Each group's tows, in the order of their ids.
    pub groups: BTreeMap<Group, Vec<usize>>,
    /// The row of each group and id.
    pub rows: BTreeMap<Group, usize>,
}

impl<'a> Tows<'a> {
    fn read(input: &'a Input, options: &StratifyOptions) -> Result<Self, Refusal> {
        let by = input.columns(&options.by, "choose among them with `--by`")?;
        let id = input.column(options.tow.as_deref().unwrap_or("tow"), &choose_with("--tow"))?;
        let keys = [&by[..], &[id]].concat();
        let (mut groups, mut rows) = (BTreeMap::<Group, Vec<usize>>::new(), BTreeMap::new());
        for (key, same) in input.grouped(&keys)? {
            if let [first, second, ..] = same[..] {
                return Err(input
                    .repeated(&keys, id, first, second)
                    .with_help("give each tow one row; if tow numbers start again in each period, use `--by`"));
            }
            groups.entry(key[..by.len()].to_vec()).or_default().push(same[0]);
            rows.insert(key, same[0]);
        }
        Ok(Self { input, by, id, groups, rows })
    }

    /// The columns that together name a tow.
    pub fn keys(&self) -> Vec<&'a Column> {
        [&self.by[..], &[self.id]].concat()
    }
}

struct Variables<'a> {
    columns: Vec<&'a Column>,
    /// The columns of text that the default choice passed over.
    untried: Vec<&'a Column>,
    values: Vec<Variable>,
    /// In order for a category, and empty for numbers.
    levels: Vec<Vec<Level>>,
}

impl<'a> Variables<'a> {
    fn read(tows: &Tows<'a>, response: Option<&'a Column>, options: &StratifyOptions) -> Result<Self, Refusal> {
        const HINT: &str = "choose what to split on with `--variables`";
        let input = tows.input;
        let has_numbers = |column: &Column| {
            column.cells.iter().any(|cell| matches!(cell.datum, Datum::Number(_) | Datum::Ambiguous(_)))
        };
        let (columns, untried) = match &options.variables {
            Some(names) => (input.columns(names, HINT)?, Vec::new()),
            None => {
                let catch = input.optional_measure(options.catch.as_deref(), "catch", "--catch")?;
                let taken: Vec<_> = tows.keys().into_iter().chain(response).chain(catch).collect();
                input
                    .table
                    .columns
                    .iter()
                    .filter(|column| column.name != crate::data::ROW_NAME && !is_among(column, &taken))
                    .partition(|column| has_numbers(column))
            }
        };
        if columns.is_empty() {
            let message = "the table has no column of numbers to split the tows on".to_owned();
            return Err(input.refuse_header(FaultKind::UnknownColumn, message).with_help(HINT));
        }
        let mut variables = Self { columns, untried, values: Vec::new(), levels: Vec::new() };
        let rows = 0..input.table.rows;
        let with_hint = |refusal: Refusal| refusal.with_help(format!("mend the cell, or {HINT}"));
        for index in 0..variables.columns.len() {
            let column = variables.columns[index];
            let is_category = !has_numbers(column);
            let levels = rows.clone().filter(|_| is_category).map(|row| input.level(column, row));
            variables.levels.push(levels.collect::<Result<BTreeSet<_>, _>>().map_err(with_hint)?.into_iter().collect());
            let values = rows.clone().map(|row| variables.value(index, input, column, row));
            let values = values.collect::<Result<_, _>>().map_err(with_hint)?;
            variables.values.push(Variable { values, is_category });
        }
        Ok(variables)
    }

    /// A variable's value in any table. A level that no sampled tow has gets an index past the last.
    fn value(&self, variable: usize, input: &Input, column: &Column, row: usize) -> Result<f64, Refusal> {
        match &self.levels[variable][..] {
            [] => input.number(column, row),
            levels => Ok(levels.binary_search(&input.level(column, row)?).unwrap_or(levels.len()) as f64),
        }
    }

    /// A stratum in words, without the conditions that later ones make needless.
    fn rule(&self, tree: &Tree, node: u64) -> String {
        let mut path: Vec<(&Split, usize)> = Vec::new();
        for (split, side) in tree.path(node) {
            let is_category = self.values[split.variable].is_category;
            path.retain(|earlier| earlier.0.variable != split.variable || (earlier.1 != side && !is_category));
            path.push((split, side));
        }
        let conditions: Vec<_> = path.into_iter().map(|(split, side)| self.condition(split, side)).collect();
        if conditions.is_empty() { "all tows".to_owned() } else { conditions.join(" and ") }
    }

    /// One side of a split in words, such as `depth < 392`.
    fn condition(&self, split: &Split, side: usize) -> String {
        let name = &self.columns[split.variable].name;
        match &split.rule {
            Rule::Cut(cut) => format!("{name} {} {}", ["<", ">="][side], rounded(*cut)),
            Rule::Levels(sides) => {
                let levels = sides[side].iter().map(|&level| self.levels[split.variable][level].to_string());
                format!("{name} is {}", levels.collect::<Vec<_>>().join(" or "))
            }
        }
    }

    fn date_line_warning(&self) -> Option<String> {
        let wraps =
            |values: &[f64]| values.iter().any(|&value| value > 150.0) && values.iter().any(|&value| value < -150.0);
        let mut pairs = self.columns.iter().zip(&self.values);
        let (column, _) = pairs.find(|(column, variable)| column.name.contains("lon") && wraps(&variable.values))?;
        Some(format!(
            "`{}` seems to cross 180 degrees; add 360 to its negative values to keep neighbours together",
            column.name
        ))
    }
}

/// The tree of each group.
pub(super) struct Strata<'a> {
    pub trees: BTreeMap<Group, Tree>,
    variables: Variables<'a>,
}

impl Strata<'_> {
    /// Looks up in another table the variables that some split uses.
    pub fn columns_in<'b>(&self, other: &'b Input) -> Result<BTreeMap<usize, &'b Column>, Refusal> {
        let used = self.trees.values().flat_map(|tree| &tree.splits).map(|split| split.variable);
        let find = |variable: usize| {
            other.column(&self.variables.columns[variable].name, "it needs each one that defines a stratum")
        };
        used.map(|variable| Ok((variable, find(variable)?))).collect()
    }

    /// The stratum of a row of another table, whose `columns` came from [`Self::columns_in`].
    pub fn place(
        &self,
        tree: &Tree,
        other: &Input,
        columns: &BTreeMap<usize, &Column>,
        row: usize,
    ) -> Result<u64, Refusal> {
        let problem = "fits no stratum, since no sampled tow like this one has that value";
        tree.stratum(
            |variable| self.variables.value(variable, other, columns[&variable], row),
            |variable| other.refuse_cell(FaultKind::Unmatched, columns[&variable], row, problem),
        )
    }

    fn tabulate(&self, tows: &Tows, response_name: &str, response: &[f64]) -> Result<Vec<Tidy>, Refusal> {
        let table = |name, own: &[&str]| Tidy::new(name, tows.input, &tows.by, own);
        let mut splits = table("splits", &["split", "node", "variable", "cut", "n_below", "n_above", "percent"])?;
        let mut strata = table("strata", &["stratum", "tows", response_name, "sum_of_squares", "rule"])?;
        let mut members = table("tow_strata", &[&tows.id.name, "stratum"])?;
        let whole = |count: usize| value(count as f64);
        let mut stratum_of = vec![0; response.len()];
        for (group, tree) in &self.trees {
            for (index, split) in tree.splits.iter().enumerate() {
                let variable = Datum::Text(self.variables.columns[split.variable].name.as_str().into());
                let cut = if let Rule::Cut(cut) = split.rule { value(cut) } else { Datum::Missing };
                let [below, above] = split.tows.map(whole);
                splits.push(
                    group,
                    [
                        whole(index + 1),
                        value(split.node as f64),
                        variable,
                        cut,
                        below,
                        above,
                        value(tree.percent(split)),
                    ],
                );
            }
            for (&node, rows) in &tree.strata {
                let centre = mean(rows, response);
                let squares = rows.iter().map(|&row| (response[row] - centre).powi(2)).sum();
                let rule = self.variables.rule(tree, node);
                strata.push(
                    group,
                    [value(node as f64), whole(rows.len()), value(centre), value(squares), Datum::Text(rule.into())],
                );
                rows.iter().for_each(|&row| stratum_of[row] = node);
            }
            for &row in &tows.groups[group] {
                members.push(group, [tows.id.cells[row].datum.clone(), value(stratum_of[row] as f64)]);
            }
        }
        Ok(vec![splits, strata, members])
    }
}

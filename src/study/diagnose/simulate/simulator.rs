//! Sets of new data, drawn from a model at given parameter values.

use std::collections::{HashMap, HashSet};
use std::sync::Arc;

use rand::SeedableRng;
use rand::rngs::StdRng;
use sha2::{Digest, Sha256};

use super::draw;
use super::sheet::{self, Changes, Entry};
use super::source::{self, ABSENT, Source, block_named};
use crate::catalogue::densities::Law;
use crate::data::Table;
use crate::diagnostic::{Code, Diagnostic, Span};
use crate::model::{Block, Model, Observation, Spec, TableUse, Variant};
use crate::study::Compiled;
use crate::study::batch::Outcome;
use crate::study::diagnose::{Drawn, blocks_of, key, places, rounded};

pub struct Simulator {
    pub compiled: Compiled,
    /// The spec with the variant's edits made.
    pub settled: Spec,
    pub warnings: Vec<String>,
    plans: Vec<Plan>,
    /// Significant digits of the new values.
    digits: usize,
}

/// An observation that can be simulated.
struct Plan {
    observation: usize,
    source: Source,
    /// The entries of each row that the table lacks.
    absent: HashMap<usize, Vec<Entry>>,
}

pub struct Set {
    /// For each plan.
    values: Vec<Vec<f64>>,
    tables: Vec<(Arc<Table>, Changes)>,
}

pub fn settle(spec: &Spec, variant: &Variant) -> Spec {
    Spec { blocks: blocks_of(spec, variant), hypotheses: Vec::new(), ..spec.clone() }
}

/// The random numbers of one set, which are not those of any search with the same seed.
pub fn stream(seed: u64, set: usize) -> StdRng {
    StdRng::from_seed(Sha256::digest(format!("simulate {seed} {set}")).into())
}

impl Simulator {
    pub fn new(spec: &Spec, compiled: Compiled, digits: usize) -> Result<Simulator, Diagnostic> {
        let (settled, model) = (settle(spec, &compiled.model.variant), &compiled.model);
        let table = |source: &Source| &model.tables[source.table].table;
        let (mut sources, mut warnings, mut used) = (Vec::new(), Vec::new(), HashSet::new());
        for (k, own) in model.observations.iter().enumerate() {
            let cells = |source: &Source| {
                let rows = source.rows.iter().filter(|&&row| row != ABSENT);
                rows.map(|&row| (Arc::as_ptr(table(source)), source.column, row)).collect::<Vec<_>>()
            };
            let why = match Source::of(&settled, own) {
                _ if own.law == Law::None => "its likelihood cannot generate data",
                None => "`observed` is not a column, or a formula that can be undone to give one",
                Some(source) if cells(&source).iter().any(|cell| used.contains(cell)) => {
                    "an earlier observation draws the same cells"
                }
                Some(source) => {
                    used.extend(cells(&source));
                    warnings.extend(caveats(&settled.blocks, model, own, &source));
                    sources.push((k, source));
                    continue;
                }
            };
            warnings.push(format!("`{}` is not simulated: {why}", own.name));
        }
        if sources.is_empty() {
            let mistake = Diagnostic::unplaced(Code::Study, "the model has no observation that can be simulated");
            return Err(Diagnostic { help: (!warnings.is_empty()).then(|| warnings.join("\n")), ..mistake });
        }
        let columns: Vec<_> = sources.iter().map(|own| (table(&own.1), own.1.column)).collect();
        let plan = |(observation, source): (usize, Source)| {
            let simulated: Vec<usize> =
                columns.iter().filter(|own| Arc::ptr_eq(own.0, table(&source))).map(|own| own.1).collect();
            let absent =
                sheet::absent_rows(table(&source), &source, &model.observations[observation].layout, &simulated);
            Plan { observation, source, absent }
        };
        let plans = sources.into_iter().map(plan).collect();
        Ok(Simulator { compiled, settled, warnings, plans, digits })
    }

    fn observation(&self, plan: &Plan) -> &Observation {
        &self.compiled.model.observations[plan.observation]
    }

    fn table(&self, plan: &Plan) -> &TableUse {
        &self.compiled.model.tables[plan.source.table]
    }

    pub fn drawn(&self) -> Vec<Drawn> {
        let one = |plan: &Plan| {
            let (own, table) = (self.observation(plan), self.table(plan));
            Drawn {
                observation: own.name.clone(),
                likelihood: own.family.to_owned(),
                rows: own.observed.len(),
                table: table.file.as_ref().unwrap_or(&table.name).clone(),
                column: table.table.columns[plan.source.column].name.clone(),
            }
        };
        self.plans.iter().map(one).collect()
    }

    /// The tables that get new values, each with its block.
    pub fn targets(&self) -> impl Iterator<Item = (&Block, &TableUse)> {
        let tables = self.compiled.model.tables.iter().enumerate();
        let changed = tables.filter(|(k, _)| self.plans.iter().any(|plan| plan.source.table == *k));
        changed.filter_map(|(_, table)| Some((block_named(&self.settled.blocks, &table.name)?, table)))
    }

    pub fn changes<'s>(&self, set: &'s Set, table: &TableUse) -> Option<&'s Changes> {
        set.tables.iter().find(|own| Arc::ptr_eq(&own.0, &table.table)).map(|own| &own.1)
    }

    /// `from` is the simulator's own model, or one with the same rows.
    pub fn draw(&self, from: &Model, watched: &[Vec<f64>], rng: &mut StdRng) -> Outcome<Set> {
        let mut set = Set { values: Vec::new(), tables: Vec::new() };
        for plan in &self.plans {
            let (own, table) = (&from.observations[plan.observation], &self.table(plan).table);
            let impossible = || format!("`{}` has no possible value to draw at these parameter values", own.name);
            let values = draw::observation(own, watched, rng).ok_or_else(impossible)?;
            let place = set.tables.iter().position(|known| Arc::ptr_eq(&known.0, table)).unwrap_or_else(|| {
                set.tables.push((table.clone(), Changes::default()));
                set.tables.len() - 1
            });
            let (changes, column) = (&mut set.tables[place].1, plan.source.column);
            for (row, &value) in values.iter().enumerate() {
                let cell = Some(rounded(plan.source.cell(row, value), self.digits))
                    .filter(|x| x.is_finite())
                    .ok_or_else(impossible)?;
                match plan.absent.get(&row) {
                    None => _ = changes.cells.insert((column, plan.source.rows[row] as usize), cell),
                    Some(_) if value == as_written(own, row, own.observed[row]) => {}
                    Some(others) => changes.added.entry(others.clone()).or_default().push((column, cell)),
                }
            }
            set.values.push(values);
        }
        Ok(set)
    }

    /// A settled spec, of this model or another, with the set's tables in place of those that it shares with this one.
    pub fn substituted(&self, set: &Set, settled: &Spec) -> Spec {
        let mut spec = settled.clone();
        for block in spec.blocks.iter_mut().filter(|block| block.kind.name == "data") {
            let Some((_, table)) = self.targets().find(|own| same_table(own.0, block)) else { continue };
            let Some(changes) = self.changes(set, table) else { continue };
            let about_the_file = ["file", "sheet", "delimiter", "decimal", "encoding", "skip"];
            block.keys.retain(|key| !about_the_file.contains(&key.name.text.as_str()));
            let text = sheet::delimited(&changes.rows(&table.table), block, &table.table);
            block.table = Some(Span::whole(format!("simulated {}", table.name), text));
        }
        spec
    }

    /// A model that is compiled from a set must observe just what was drawn.
    pub fn verify(&self, set: &Set, read: &Model) -> Result<(), Diagnostic> {
        let tolerance = 10f64.powi(2 - self.digits as i32).max(1e-6);
        for (plan, values) in self.plans.iter().zip(&set.values) {
            let own = self.observation(plan);
            let Some(back) = read.observations.iter().find(|back| back.name == own.name) else { continue };
            let known = places(&back.layout);
            let differs = |&row: &usize| {
                // A `where` may leave out a row for its new value.
                let Some(&i) = known.get(&key(own.layout.coordinates(row))) else { return false };
                (as_written(back, i, back.observed[i]) - values[row]).abs() > tolerance * values[row].abs().max(1.0)
            };
            if let Some(row) = (0..values.len()).find(differs) {
                let message = format!(
                    "the simulated {} does not read back as it was drawn",
                    own.layout.element_name(&own.name, row)
                );
                return Err(Diagnostic::error(Code::Study, &own.span, message)
                    .help("give `observed` a column of its own, with a row for each value"));
            }
        }
        Ok(())
    }
}

/// A row's value before any rescaling.
fn as_written(own: &Observation, row: usize, value: f64) -> f64 {
    own.composition.as_ref().map_or(value, |composition| value * composition.totals[composition.group[row] as usize])
}

fn same_table(a: &Block, b: &Block) -> bool {
    let same = |key: &str| a.get(key).map(|own| own.span.text()) == b.get(key).map(|own| own.span.text());
    a.word("file") == b.word("file") && a.table == b.table && ["sheet", "skip", "wide"].into_iter().all(same)
}

/// How an observation's new data differ from what its likelihood describes.
fn caveats(blocks: &[Block], model: &Model, own: &Observation, source: &Source) -> Vec<String> {
    let (name, table) = (&own.name, &model.tables[source.table].table);
    let is_input = source::inputs(blocks).iter().any(|(label, heading)| {
        let read = model.tables.iter().any(|other| other.name == *label && Arc::ptr_eq(&other.table, table));
        read && table.column_index(heading) == Some(source.column)
    });
    let weighted =
        block_named(blocks, name).is_some_and(|block| block.get("weight").is_some()) && own.family != "least_squares";
    let counted = matches!(own.law, Law::Multinomial | Law::DirichletMultinomial);
    let all = [
        (
            is_input,
            "is also an input of the model: it is drawn given the original values, which a fit to the new ones will not have",
        ),
        (weighted, "is drawn from its likelihood as written, without its `weight`"),
        (
            own.composition.is_some() && !counted,
            "is drawn class by class, held at 0 or above, and scaled to its old total",
        ),
    ];
    all.into_iter().filter(|own| own.0).map(|own| format!("`{name}` {}", own.1)).collect()
}

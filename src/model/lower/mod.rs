//! Checks a spec's formulas, and builds their graph. Each named thing is worked out once, when it is first needed.
//!
//! A mistake is reported where it is found. All that needs the broken value then fails silently.

mod assemble;
mod assumptions;
pub mod axes;
mod calls;
mod catch;
mod columns;
mod composition;
mod cycle;
mod distributions;
mod equilibrium;
mod expr;
mod faults;
mod future;
mod horizon;
mod keys;
mod landings;
mod mixture;
mod names;
mod observation;
mod parameters;
mod plan;
mod priors;
mod processes;
mod recruitment;
mod reduce;
mod rows;
mod select;
mod size;
mod solve;
mod spline;
mod stock_recruit;
mod tables;
mod time_span;
mod transition;
mod value;
mod vpa;

use std::cell::RefCell;
use std::rc::Rc;
use std::sync::Arc;

use indexmap::IndexMap;
use rustc_hash::FxHashMap;

use self::axes::{Axes, AxisId, Dim};
use self::value::{Absence, Value};
use super::plan::Formulas;
use super::rules::Rule;
use super::spec::{Block, Spec, duplicate};
use super::trace::Record;
use super::{Coordinate, Horizon, Model, Nodes, Variant};
use crate::diagnostic::{Code, Diagnostic, Span};
use crate::graph::{Array, Graph};
use crate::syntax::{Expr, Name};

#[derive(Clone, Copy, Debug)]
enum Stop {
    Reported,
    /// It needs a step that has been peeled off.
    Lost,
    /// The task at this depth of the stack needs itself. A selection on the way may yet make that a recurrence.
    Circle(usize),
}

type Lowered<T> = Result<T, Stop>;

#[derive(Clone, Copy)]
enum Item {
    Axis(AxisId),
    /// A block and one of its keys.
    Key(usize, usize),
    Block(usize),
}

#[derive(Clone, Copy, PartialEq, Eq, Hash)]
enum Task {
    Key(usize, usize),
    Axis(AxisId),
    Table(usize),
    Keys(usize),
    Block(usize),
    Outcome(usize),
    Unfished(usize),
    Equilibrium,
    Structure,
}

type Memo<T> = FxHashMap<(usize, Task), Lowered<T>>;

/// What does not change when the lowering starts again.
#[derive(Default)]
struct Settled {
    axes: Axes,
    coordinates: Memo<()>,
    sheets: Memo<Rc<tables::Sheet>>,
    keys: Memo<Rc<keys::Keys>>,
    structure: Memo<Rc<cycle::Structure>>,
    /// The axes that each recurrence has turned out to have.
    recurrences: FxHashMap<select::Site, Vec<Dim>>,
}

/// The values of a function's parameters.
#[derive(Clone, Default)]
struct Scope<'g> {
    locals: Rc<Vec<(String, Value<'g>)>>,
    /// The spec's own functions that are under way.
    callers: Vec<&'g str>,
    /// In a table's `where`: the table, whose columns are then plain names, and the axis of its rows.
    table: Option<(Rc<tables::Sheet>, Dim)>,
    /// In one of the catalogue's equations, the spec's own names are out of sight.
    built_in: bool,
}

struct Lower<'g> {
    graph: &'g RefCell<Graph>,
    spec: &'g Spec,
    blocks: &'g [Block],
    names: FxHashMap<&'g str, (Item, &'g Span)>,
    found: Vec<Diagnostic>,
    known: Settled,
    timeline: horizon::Timeline,
    cut: time_span::Cut,
    plan: Option<&'g Formulas>,
    /// The tasks under way, each with its world, name and place.
    stack: Vec<((usize, Task), String, Span)>,
    depth: usize,
    steps: usize,
    /// How many calls of `root` and `argmax` are under way in the task in hand.
    solving: usize,
    pass: Pass<'g>,
}

/// One attempt at the whole model. Another is needed if a recurrence has other axes than were supposed.
#[derive(Default)]
struct Pass<'g> {
    worlds: Vec<cycle::World<'g>>,
    world: usize,
    values: Memo<Value<'g>>,
    outcomes: Memo<Rc<cycle::Outcome<'g>>>,
    observations: Memo<Rc<observation::Fitted<'g>>>,
    shown: Memo<Rc<Vec<(&'static str, Value<'g>)>>>,
    estimates: IndexMap<Arc<str>, Lowered<parameters::Estimate<'g>>>,
    deferred: Vec<select::Deferred<'g>>,
    absences: Vec<Absence>,
    records: Vec<Record>,
    planned: plan::Planned<'g>,
    /// The recruitment process, if an equilibrium took its recruits to be of one age.
    youngest: Option<usize>,
    rules: Vec<(Array<'g>, Rule)>,
    /// The records of the parts of the formula in hand.
    parts: Vec<usize>,
}

pub fn lower(
    spec: &Spec,
    blocks: &[Block],
    variant: &Variant,
    found: Vec<Diagnostic>,
) -> Result<(Model, Nodes), Vec<Diagnostic>> {
    let plan = match &variant.horizon {
        Horizon::Projected(plan) => Some(plan.parse().map_err(|mistake| vec![*mistake])?),
        _ => None,
    };
    let (graph, scratch) = Default::default();
    let mut lower = Lower { plan: plan.as_ref(), ..Lower::new(&graph, spec, blocks, found) };
    if lower.may_be_cut() {
        let mut whole = Lower::new(&scratch, spec, blocks, Vec::new());
        // The model itself will report any error.
        lower.cut = whole.find_cut().unwrap_or_default();
        lower.found.extend(whole.found.into_iter().filter(|found| !found.is_error()));
    }
    let ready = match &variant.horizon {
        Horizon::AsWritten => Ok(()),
        other => {
            lower.set_horizon(Lower { cut: lower.cut.clone(), ..Lower::new(&scratch, spec, blocks, Vec::new()) }, other)
        }
    };
    let compiled = ready.and_then(|()| lower.assemble(variant));
    let mut found: Vec<Diagnostic> = Vec::new();
    for diagnostic in lower.found.into_iter().filter(|found| !spec.unread.explains(found)) {
        found.extend((found.len() < super::limits::REPORTS && !found.contains(&diagnostic)).then_some(diagnostic));
    }
    found.sort_by_key(|diagnostic| diagnostic.labels.first().map(|(span, _)| (span.source.name.clone(), span.start)));
    match compiled {
        Ok((model, nodes)) if !found.iter().any(Diagnostic::is_error) => {
            Ok((Model { warnings: found, ..model }, nodes))
        }
        _ => Err(found),
    }
}

/// The values of a range, a list or an axis, in the spec as it stands.
pub fn coordinates(spec: &Spec, range: &Expr) -> Result<Vec<Coordinate>, Vec<Diagnostic>> {
    let graph = RefCell::default();
    let mut lower = Lower::new(&graph, spec, &spec.blocks, Vec::new());
    let listed = lower.listed(range, &Scope::default());
    listed
        .map(|(values, text)| values.iter().map(|&x| lower.known.axes.coordinate(text, x)).collect())
        .map_err(|_| lower.found)
}

impl<'g> Lower<'g> {
    fn new(graph: &'g RefCell<Graph>, spec: &'g Spec, blocks: &'g [Block], found: Vec<Diagnostic>) -> Self {
        let (names, known, pass) = (FxHashMap::default(), Settled::default(), Pass::default());
        let mut lower = Lower {
            graph,
            spec,
            blocks,
            names,
            found,
            known,
            stack: Vec::new(),
            depth: 0,
            steps: 0,
            solving: 0,
            pass,
            timeline: Default::default(),
            cut: Default::default(),
            plan: None,
        };
        lower.pass.worlds.push(cycle::World::default());
        lower.declare_axes();
        for (b, block) in blocks.iter().enumerate().filter(|(_, block)| !matches!(block.kind.name, "axis" | "titles")) {
            if let Some(label) = block.label.as_ref().filter(|_| !block.kind.open) {
                lower.declare(label, Item::Block(b));
            }
            let weight = |key: &str| block.kind.name == "partition" && key == "weight";
            let shared = block.keys.iter().enumerate().filter(|(_, key)| weight(&key.name.text));
            block.entries().chain(shared).for_each(|(k, key)| lower.declare(&key.name, Item::Key(b, k)));
        }
        lower
    }

    fn declare(&mut self, name: &'g Name, item: Item) {
        match self.names.get(name.text.as_str()) {
            Some((_, first)) => self.found.push(duplicate(name, first)),
            None if name.text.eq_ignore_ascii_case("solved") => {
                let mistake = Diagnostic::error(Code::Duplicate, &name.span, "`solved` is a word of the language");
                self.found.push(mistake.help("choose another name"));
            }
            None => _ = self.names.insert(&name.text, (item, &name.span)),
        }
    }

    fn item(&self, name: &str) -> Option<Item> {
        self.names.get(name).map(|entry| entry.0)
    }

    fn only(&self, kind: &str) -> Option<(usize, &'g Block)> {
        self.blocks.iter().enumerate().find(|(_, block)| block.kind.name == kind)
    }

    fn report<T>(&mut self, diagnostic: Diagnostic) -> Lowered<T> {
        self.found.push(diagnostic);
        Err(Stop::Reported)
    }

    fn fail<T>(&mut self, code: Code, at: &Span, message: impl Into<String>) -> Lowered<T> {
        self.report(Diagnostic::error(code, at, message))
    }

    fn constant(&self, values: Vec<f64>) -> Array<'g> {
        Array::new(self.graph, |graph| graph.constant(values))
    }

    /// Does a task once in each world. Axes and tables are the same in all.
    fn once<T: Clone>(
        &mut self,
        memo: fn(&mut Self) -> &mut Memo<T>,
        task: Task,
        name: &str,
        at: &Span,
        work: impl FnOnce(&mut Self) -> Lowered<T>,
    ) -> Lowered<T> {
        let shared = matches!(task, Task::Axis(_) | Task::Table(_) | Task::Keys(_) | Task::Structure);
        let key = (if shared { 0 } else { self.pass.world }, task);
        if let Some(done) = memo(self).get(&key) {
            return done.clone();
        } else if let Some(depth) = self.stack.iter().position(|frame| frame.0 == key) {
            let circle = &self.stack[depth..];
            let mut names: Vec<&str> = circle.iter().map(|frame| frame.1.as_str()).collect();
            names.dedup();
            let message = format!("`{name}` is defined by itself: {} -> {name}", names.join(" -> "));
            let mistake = circle
                .iter()
                .take(8)
                .fold(Diagnostic::error(Code::Circular, at, message), |d, frame| d.label(&frame.2, ""));
            // A selection that turns this into a recurrence takes the report back.
            self.found.push(
                mistake.help("a formula can cite itself only at another coordinate: `x[year = year - 1, else = 0]`"),
            );
            return Err(Stop::Circle(depth));
        }
        self.stack.push((key, name.to_owned(), at.clone()));
        let outer = (std::mem::take(&mut self.pass.parts), std::mem::take(&mut self.solving));
        let result = work(self);
        (self.pass.parts, self.solving) = outer;
        self.stack.pop();
        let result = match result {
            Err(Stop::Circle(depth)) if depth < self.stack.len() => return result,
            Err(Stop::Circle(_)) => Err(Stop::Reported),
            done => done,
        };
        memo(self).insert(key, result.clone());
        result
    }

    /// Does each, so that all their mistakes are found, and stops afterwards if there was one.
    fn each<I, T>(
        &mut self,
        items: impl IntoIterator<Item = I>,
        mut work: impl FnMut(&mut Self, I) -> Lowered<T>,
    ) -> Lowered<Vec<T>> {
        let mut done = Ok(Vec::new());
        for item in items {
            match (work(self, item), &mut done) {
                (Err(circle @ Stop::Circle(_)), _) => return Err(circle),
                (Err(stop), done) => *done = Err(stop),
                (Ok(result), Ok(all)) => all.push(result),
                _ => {}
            }
        }
        done
    }

    /// The value of a key, if the block has it.
    fn key(&mut self, b: usize, name: &str) -> Lowered<Option<Value<'g>>> {
        let place = self.blocks[b].keys.iter().position(|key| key.name.text == name);
        place.map(|k| self.key_at(b, k)).transpose()
    }

    fn key_at(&mut self, b: usize, k: usize) -> Lowered<Value<'g>> {
        let (block, key) = (&self.blocks[b], &self.blocks[b].keys[k]);
        let name = if block.kind.open { key.name.text.clone() } else { format!("{}.{}", block.name(), key.name.text) };
        self.once(
            |own| &mut own.pass.values,
            Task::Key(b, k),
            &name,
            &key.name.span,
            |own| {
                let value = own.eval(&key.value, &Scope::default())?;
                // Recruitment is drawn first, and then an assumption acts on the draws.
                let is_amount = !block.kind.open && key.name.text == "landings";
                if own.recruit_key(b).as_ref() == Some(&name) {
                    Ok(value)
                } else {
                    own.assumed(&name, value, is_amount)
                }
            },
        )
    }

    /// Reports that a block needs a key, unless a line that could not be read may have been that key.
    fn missing<T>(&mut self, b: usize, message: impl Into<String>) -> Lowered<T> {
        if self.blocks[b].damaged {
            Err(Stop::Reported)
        } else {
            self.fail(Code::MissingKey, &self.blocks[b].span, message)
        }
    }

    /// Reports each of `keys` that the block has.
    fn refuse_keys(&mut self, b: usize, keys: &[&str], reason: &str) {
        for key in keys.iter().filter_map(|key| self.blocks[b].key(key)).filter(|_| !self.blocks[b].damaged) {
            let mistake = Diagnostic::error(
                Code::IgnoredKey,
                &key.name.span,
                format!("`{}` has no effect {reason}", key.name.text),
            );
            self.found.push(mistake.help(format!(
                "remove it, or in a hypothesis `unset {}.{}`",
                self.blocks[b].name(),
                key.name.text
            )));
        }
    }
}

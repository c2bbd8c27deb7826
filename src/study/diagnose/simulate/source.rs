//! Where an observation's values lie in the tables, and how to get from `observed` back to those cells.

use std::collections::HashSet;

use crate::diagnostic::Span;
use crate::model::{Block, Key, Observation, Spec, Variant};
use crate::study::diagnose::{key, places};
use crate::syntax::{self, Expr, Kind, Name, Operator};

/// A row that the table lacks, and that its `fill` stands for.
pub const ABSENT: u32 = u32::MAX;

pub struct Source {
    /// An index into the model's tables.
    pub table: usize,
    pub column: usize,
    /// For each of the observation's rows, its row in the table.
    pub rows: Vec<u32>,
    /// What `observed` does to the column, the outermost first, with the other operand at each row.
    steps: Vec<(Undo, Vec<f64>)>,
}

/// From a result and the other operand to the operand that holds the column.
type Undo = fn(f64, f64) -> f64;

/// A column, and the steps that lead from it to a formula, the outermost first.
type Route<'a> = (&'a Expr, Vec<(Undo, Option<Expr>)>);

impl Source {
    /// `settled` is the spec with its edits made. In a formula of several columns, the first that can take the values does.
    pub fn of(settled: &Spec, own: &Observation) -> Option<Source> {
        if let Some((table, column, rows)) = own.source.clone() {
            return Some(Source { table, column, rows, steps: Vec::new() }).filter(Source::has_a_cell_for_each_row);
        }
        let block = block_named(&settled.blocks, &own.name)?;
        let mut routes = routes(&settled.blocks, block.get("observed")?).into_iter();
        routes.find_map(|route| Source::along(settled, block, own, &route).filter(Source::has_a_cell_for_each_row))
    }

    /// The compiler is asked for the column and each operand, as if they were observations.
    fn along(settled: &Spec, block: &Block, own: &Observation, (column, steps): &Route) -> Option<Source> {
        let join =
            |operator, a: Expr, b: &Expr| Expr::new(Kind::Binary(operator, a.into(), b.clone().into()), b.span.clone());
        let (zero, mut probed) = (formula("0")?, settled.clone());
        let at_rows = |operand: &Expr| join(Operator::Add, join(Operator::Multiply, zero.clone(), column), operand);
        let operands = steps.iter().map(|step| at_rows(step.1.as_ref().unwrap_or(&zero)));
        for (k, observed) in [(*column).clone()].into_iter().chain(operands).enumerate() {
            let values =
                [("observed", observed), ("expected", zero.clone()), ("likelihood", formula("normal(sd = 1)")?)];
            let keyed = |(name, value)| Some(Key { value, ..block.key(name)?.clone() });
            let label = Name { text: format!("probe {k}"), span: block.span.clone() };
            let keys = values.into_iter().map(keyed).collect::<Option<_>>()?;
            probed.blocks.push(Block { label: Some(label), keys, ..block.clone() });
        }
        let (model, _) = probed.compile(&Variant::default()).ok()?;
        let [column, operands @ ..] = &model.observations[model.observations.len() - steps.len() - 1..] else {
            return None;
        };
        let rows_in = |probe: &Observation| {
            let known = places(&probe.layout);
            (0..own.layout.len())
                .map(|i| known.get(&key(own.layout.coordinates(i))).copied())
                .collect::<Option<Vec<_>>>()
        };
        let values = |probe: &Observation| Some(rows_in(probe)?.iter().map(|&i| probe.observed[i]).collect());
        let steps =
            steps.iter().zip(operands).map(|(step, probe)| Some((step.0, values(probe)?))).collect::<Option<_>>()?;
        let (table, place, rows) = column.source.as_ref()?;
        Some(Source { table: *table, column: *place, rows: rows_in(column)?.iter().map(|&i| rows[i]).collect(), steps })
    }

    fn has_a_cell_for_each_row(&self) -> bool {
        let mut seen = HashSet::new();
        self.rows.iter().all(|&row| row == ABSENT || seen.insert(row))
    }

    /// The cell that makes `observed` equal to `value` at a row.
    pub fn cell(&self, row: usize, value: f64) -> f64 {
        self.steps.iter().fold(value, |x, (undo, operands)| undo(x, operands[row]))
    }
}

fn formula(text: &str) -> Option<Expr> {
    syntax::value(&Span::whole("", text)).ok()
}

pub fn block_named<'a>(blocks: &'a [Block], name: &str) -> Option<&'a Block> {
    blocks.iter().find(|block| block.enabled() && !block.kind.open && block.name() == name)
}

/// What a name such as `caught`, or a key such as `ages.observed`, stands for.
fn definition<'a>(blocks: &'a [Block], expr: &Expr) -> Option<&'a Expr> {
    let mut open = blocks.iter().filter(|block| block.enabled() && matches!(block.kind.name, "define" | "derived"));
    match &expr.kind {
        Kind::Name(name) => open.find_map(|block| block.get(name)),
        Kind::Field(base, key) => {
            block_named(blocks, base.name()?).filter(|block| block.kind.name != "data")?.get(&key.keyword())
        }
        _ => None,
    }
}

/// The table and the heading, if `expr` is a column.
fn column<'a>(blocks: &'a [Block], expr: &'a Expr) -> Option<(&'a str, &'a str)> {
    let Kind::Field(base, heading) = &expr.kind else { return None };
    block_named(blocks, base.name()?)
        .filter(|block| block.kind.name == "data")
        .map(|block| (block.name(), &*heading.text))
}

/// Each way into a formula that can be undone and that ends at a column, from left to right.
fn routes<'a>(blocks: &'a [Block], expr: &'a Expr) -> Vec<Route<'a>> {
    let through = |inner: &'a Expr, undo: Undo, operand: Option<&Expr>| {
        let mut found = routes(blocks, inner);
        found.iter_mut().for_each(|route| route.1.insert(0, (undo, operand.cloned())));
        found
    };
    match (&expr.kind, expr.call()) {
        (Kind::Select(base, _), _) if column(blocks, base).is_some() => vec![(expr, Vec::new())],
        _ if column(blocks, expr).is_some() => vec![(expr, Vec::new())],
        (Kind::Negate(inner), _) => through(inner, |x, _| -x, None),
        (Kind::Binary(operator, a, b), _) => {
            let [left, right]: [Undo; 2] = match operator {
                Operator::Add => [|x, b| x - b, |x, a| x - a],
                Operator::Subtract => [|x, b| x + b, |x, a| a - x],
                Operator::Multiply => [|x, b| x / b, |x, a| x / a],
                Operator::Divide => [|x, b| x * b, |x, a| a / x],
                Operator::Power => [|x, b| x.max(0.0).powf(1.0 / b), |x, a| x.log(a)],
                _ => return Vec::new(),
            };
            [through(a, left, Some(b)), through(b, right, Some(a))].concat()
        }
        (_, Some((name, [only]))) => match name.as_str() {
            "log" => through(&only.value, |x, _| x.exp(), None),
            "exp" => through(&only.value, |x, _| x.ln(), None),
            "sqrt" => through(&only.value, |x, _| x.max(0.0).powi(2), None),
            "logit" => through(&only.value, |x, _| 1.0 / (1.0 + (-x).exp()), None),
            _ => Vec::new(),
        },
        (_, Some((name, arguments @ [first, _]))) if name == "proportions" => {
            let sum = Expr::new(Kind::Name("sum".to_owned()), expr.span.clone());
            let total = Expr::new(Kind::Call(sum.into(), arguments.to_vec()), expr.span.clone());
            through(&first.value, |x, total| x * total, Some(&total))
        }
        _ => definition(blocks, expr).map_or(Vec::new(), |defined| routes(blocks, defined)),
    }
}

/// The columns that the processes, the partition and the expected values rest on: each table's label, and the heading.
pub fn inputs(blocks: &[Block]) -> Vec<(String, String)> {
    let mut waiting: Vec<Expr> = Vec::new();
    for block in blocks.iter().filter(|block| block.enabled()) {
        match block.kind.name {
            "process" | "partition" => waiting.extend(block.keys.iter().map(|key| key.value.clone())),
            "observation" => waiting.extend(block.get("expected").cloned()),
            _ => {}
        }
    }
    let (mut found, mut followed) = (Vec::new(), HashSet::new());
    while let Some(mut expr) = waiting.pop() {
        found.extend(column(blocks, &expr).map(|(table, heading)| (table.to_owned(), heading.to_owned())));
        waiting.extend(definition(blocks, &expr).filter(|&own| followed.insert(std::ptr::from_ref(own))).cloned());
        waiting.extend(expr.parts_mut().into_iter().map(|part| part.1.clone()));
    }
    found
}

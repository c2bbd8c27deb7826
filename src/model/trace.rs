//! Finds the formula and the cell in which a NaN, an infinity or a negative stock first arose.

use std::collections::HashMap;

use super::Model;
use super::lower::axes::{Axes, Dim, cells};
use crate::catalogue::distributions::distribution;
use crate::diagnostic::{Code, Diagnostic, Severity, Span, figure};
use crate::graph::{Graph, NodeId, Plain};

/// A formula, or a part of one, and its node.
pub struct Record {
    pub span: Span,
    pub dims: Vec<Dim>,
    pub node: NodeId,
    /// The records of the values that went in.
    pub parts: Vec<usize>,
}

pub struct Tracer {
    pub axes: Axes,
    pub records: Vec<Record>,
    /// The records of stocks that must not be negative.
    pub stocks: Vec<usize>,
    /// The records of the derived quantities.
    pub reported: Vec<usize>,
    /// The objective and the inputs before any rewriting, which the records' nodes belong with.
    pub objective: NodeId,
    pub inputs: [NodeId; 2],
}

impl Model {
    /// Why the objective, or its gradient, is not finite at these values.
    pub fn trace(&self, graph: &Graph, fixed: &[f64], random: &[f64]) -> Diagnostic {
        let tracer = &self.tracer;
        let is_start =
            self.fixed.iter().flat_map(|own| &own.start).zip(fixed).all(|(a, b)| (a - b).abs() <= 1e-12 * a.abs());
        let values = match (fixed.is_empty(), is_start) {
            (true, _) => "the spec's values",
            (_, true) => "the start values",
            _ => "these parameter values",
        };
        let found = tracer.evaluate(graph, fixed, random).and_then(|plain| match plain.get(tracer.objective)[0] {
            objective if objective.is_finite() => tracer.too_steep(graph, &plain),
            _ => tracer.negative_stock(&plain, values).or_else(|| tracer.not_finite(&plain, (tracer.objective, 0))),
        });
        found.unwrap_or_else(|| {
            Diagnostic::unplaced(Code::NotFinite, format!("the objective or its slope is not finite at {values}"))
                .help("try other start values; one may sit where a formula is infinitely steep or overflows")
        })
    }

    /// Warnings of why derived quantities are not finite.
    pub fn trace_derived(&self, graph: &Graph, fixed: &[f64], random: &[f64]) -> Vec<Diagnostic> {
        let (tracer, mut all) = (&self.tracer, Vec::new());
        let Some(plain) = tracer.evaluate(graph, fixed, random) else { return all };
        let first_wrong = |&record: &usize| {
            let node = tracer.records[record].node;
            Some((node, plain.get(node).iter().position(|x| !x.is_finite())?))
        };
        for found in
            tracer.reported.iter().filter_map(first_wrong).take(20).filter_map(|cell| tracer.not_finite(&plain, cell))
        {
            let warning = Diagnostic { severity: Severity::Warning, ..found };
            all.extend((!all.contains(&warning)).then_some(warning));
        }
        all
    }

    /// Each formula or part of one that was worked out, with the name and the length of each of its axes.
    pub fn formulas(&self) -> impl Iterator<Item = (&Span, Vec<(&str, usize)>)> {
        let named = |dim: &Dim| (self.tracer.axes.all[dim.axis].name.as_str(), dim.len());
        self.tracer.records.iter().map(move |record| (&record.span, record.dims.iter().map(named).collect()))
    }

    /// The mistake behind elements that depend on themselves.
    pub fn circular(&self, graph: &Graph) -> Diagnostic {
        let tracer = &self.tracer;
        let circle = Plain::<f64>::new(graph, &tracer.nodes()).err().map_or(Vec::new(), |circle| circle.0);
        let stuck = |record: &Record| circle.iter().find(|element| element.0 == record.node).map(|element| element.1);
        let message = "a value depends on itself within one step";
        match tracer.records.iter().find_map(|record| Some((record, stuck(record)?))) {
            Some((record, cell)) => Diagnostic::error(Code::Circular, &record.span, message)
                .label(&record.span, format!("this is needed for itself{}", tracer.place(record, cell))),
            None => Diagnostic::unplaced(Code::Circular, message),
        }
        .help("cite an earlier step, as in `ssb[year = year - 1, else = b0]`, or an earlier process of the cycle")
    }
}

impl Tracer {
    fn nodes(&self) -> Vec<NodeId> {
        self.records.iter().map(|record| record.node).chain([self.objective]).collect()
    }

    fn place(&self, record: &Record, cell: usize) -> String {
        if record.dims.is_empty() { String::new() } else { format!(" at {}", self.axes.describe(&record.dims, cell)) }
    }

    fn evaluate<'a>(&self, graph: &'a Graph, fixed: &[f64], random: &[f64]) -> Option<Plain<'a, f64>> {
        let mut plain = Plain::<f64>::new(graph, &self.nodes()).ok()?;
        plain.set(self.inputs[0], fixed.iter().copied());
        plain.set(self.inputs[1], random.iter().copied());
        plain.run();
        Some(plain)
    }

    fn negative_stock(&self, plain: &Plain<f64>, values: &str) -> Option<Diagnostic> {
        // Time is the outermost axis, so the least cell is the earliest; and the stocks are in the cycle's order.
        let first = |(k, &stock): (usize, &usize)| {
            let (record, numbers) = (&self.records[stock], plain.get(self.records[stock].node));
            let cell = numbers.iter().position(|&n| n < 0.0)?;
            Some((cell / cells(record.dims.get(1..).unwrap_or_default()), k, cell))
        };
        let (_, k, cell) = self.stocks.iter().enumerate().filter_map(first).min()?;
        let record = &self.records[self.stocks[k]];
        let message = format!("{values} crash the stock: it is negative{}", self.place(record, cell));
        let mistake = Diagnostic::error(Code::NegativeStock, &record.span, message);
        let mistake = mistake.label(&record.span, format!("this leaves {}", figure(plain.get(record.node)[cell])));
        let advice = "start from a larger stock, check the units of the catch, or give a catch process a `cap`";
        Some(mistake.help(
            self.inputs_of(plain, record, cell).map_or(advice.to_owned(), |inputs| format!("{inputs}; {advice}")),
        ))
    }

    /// A root or a power of an estimate's 0 has a finite value, but no finite slope.
    fn too_steep(&self, graph: &Graph, plain: &Plain<f64>) -> Option<Diagnostic> {
        let needed = graph.upstream(&[self.objective]);
        self.records.iter().filter(|own| needed.contains(own.node) && graph.values(own.node).is_none()).find_map(
            |own| {
                let (text, base) = (own.span.text().to_lowercase(), &self.records[*own.parts.first()?]);
                let after_base = own.span.text().split_once(base.span.text())?.1.trim_start();
                let is_root = text.starts_with("sqrt(") || after_base.starts_with('^');
                let cell = plain.get(base.node).iter().position(|&x| x == 0.0).filter(|_| is_root)?;
                let message = format!("`{}` has no finite slope{}", short(&own.span), self.place(base, cell));
                let mistake = Diagnostic::error(Code::NotFinite, &own.span, message);
                Some(
                    mistake
                        .help(format!("there, `{}` is 0; start away from 0, or add a small number", short(&base.span))),
                )
            },
        )
    }

    /// The cell of a part that went into a record's cell. Of the many that a sum takes, the first that is not finite.
    fn cell_of(&self, plain: &Plain<f64>, own: &Record, cell: usize, part: &Record) -> Option<usize> {
        self.axes.same_cell(&own.dims, cell, &part.dims).or_else(|| {
            let wanted = self.axes.locate(&own.dims, cell);
            let agrees = |cell: usize| {
                let place = self.axes.locate(&part.dims, cell);
                place.iter().all(|at| wanted.iter().all(|own| own.0 != at.0 || own.1 == at.1))
            };
            plain.get(part.node).iter().enumerate().position(|(cell, x)| !x.is_finite() && agrees(cell))
        })
    }

    /// "there, `catch` is 120, and `biomass` is 0"
    fn inputs_of(&self, plain: &Plain<f64>, own: &Record, cell: usize) -> Option<String> {
        let parts = own.parts.iter().map(|&part| &self.records[part]);
        let input = |part: &Record| {
            let value = plain.get(part.node)[self.cell_of(plain, own, cell, part)?];
            Some(format!("`{}` is {}", short(&part.span), figure(value)))
        };
        let inputs: Vec<String> =
            parts.filter(|part| part.span.text().parse::<f64>().is_err()).filter_map(input).take(8).collect();
        (!inputs.is_empty()).then(|| format!("there, {}", inputs.join(", and ")))
    }

    fn not_finite(&self, plain: &Plain<f64>, from: (NodeId, usize)) -> Option<Diagnostic> {
        let first: HashMap<NodeId, &Record> = self.records.iter().rev().map(|record| (record.node, record)).collect();
        let path = plain.trace(from, |x| !x.is_finite());
        let on_path = path.iter().rev().find_map(|(node, cell)| Some((*first.get(node)?, *cell)));
        // The graph may have rearranged a sum, so that the path goes round the formula that holds its origin.
        let beside_path = || {
            let wrong = |own: &Record| plain.get(own.node).iter().position(|x| !x.is_finite());
            let mut all = self.records.iter().filter_map(|own| Some((own, wrong(own)?)));
            all.find(|(own, cell)| plain.trace((own.node, *cell), |x| !x.is_finite()).last() == path.last())
        };
        let (mut own, mut cell) = on_path.or_else(beside_path)?;
        // What depends on data alone was worked out while compiling, so the graph no longer shows its steps.
        let cause = |own: &Record, cell: usize| {
            own.parts.iter().map(|&part| &self.records[part]).find_map(|part| {
                let cell = self.cell_of(plain, own, cell, part)?;
                (!plain.get(part.node)[cell].is_finite()).then_some((part, cell))
            })
        };
        while let Some(part) = cause(own, cell) {
            (own, cell) = part;
        }
        let what = if plain.get(own.node)[cell].is_nan() { "not a number" } else { "infinite" };
        let message = format!("`{}` is {what}{}", short(&own.span), self.place(own, cell));
        let inputs = self.inputs_of(plain, own, cell);
        let advice = advice(&own.span.text().to_lowercase(), inputs.as_deref().unwrap_or_default());
        let help = inputs.into_iter().chain(advice.map(str::to_owned)).reduce(|a, b| format!("{a}; {b}"));
        Some(Diagnostic { help, ..Diagnostic::error(Code::NotFinite, &own.span, message) })
    }
}

/// The usual cause of a value that is not finite, by the kind of formula that it first arose in.
fn advice(formula: &str, inputs: &str) -> Option<&'static str> {
    let callee = formula.split('(').next().unwrap_or_default();
    let has_zero = inputs.contains("` is 0,") || inputs.ends_with("` is 0");
    Some(match callee {
        _ if formula.starts_with('@') => {
            "landings cannot be taken if `initial`, the selectivity or the weights leave no fish to take"
        }
        "root" => "no root was found in its range; the formula must change sign there, once and smoothly",
        "argmax" => "no peak was found in its range; the formula must have one smooth peak inside it",
        _ if formula.ends_with(".before") && inputs.is_empty() => {
            "the stock starts from `initial`; a plus group with no mortality has no equilibrium"
        }
        _ if has_zero && distribution(callee).is_some() => {
            "no fish can be observed where none are expected, so check `initial`, the ageing, the selectivity and the landings"
        }
        _ => return None,
    })
}

/// A formula on one line, without the end of a long one.
fn short(formula: &Span) -> String {
    let text = formula.text().split_whitespace().collect::<Vec<_>>().join(" ");
    if text.len() > 60 { format!("{}..", &text[..text.floor_char_boundary(57)]) } else { text }
}

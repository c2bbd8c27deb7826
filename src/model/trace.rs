//! Finds the formula and the cell in which a NaN, an infinity or a negative stock first arose.

use std::collections::HashMap;

use super::Model;
use super::lower::axes::{Axes, Dim};
use crate::diagnostic::{Code, Diagnostic, Span};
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
    /// The objective and the inputs before any rewriting, which the records' nodes belong with.
    pub objective: NodeId,
    pub inputs: [NodeId; 2],
}

impl Model {
    /// Why the objective, or its gradient, is not finite at these values.
    pub fn trace(&self, graph: &Graph, fixed: &[f64], random: &[f64]) -> Diagnostic {
        let tracer = &self.tracer;
        let general =
            Diagnostic::unplaced(Code::NotFinite, "the objective has no finite slope at these parameter values").help(
                "a start value may sit where a formula is infinitely steep, such as a square root or a power at 0",
            );
        let Ok(mut plain) = Plain::<f64>::new(graph, &tracer.nodes()) else { return general };
        plain.set(tracer.inputs[0], fixed.iter().copied());
        plain.set(tracer.inputs[1], random.iter().copied());
        plain.run();
        tracer.negative_stock(&plain).or_else(|| tracer.not_finite(&plain)).unwrap_or(general)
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

    fn negative_stock(&self, plain: &Plain<f64>) -> Option<Diagnostic> {
        let first = |&stock: &usize| Some((plain.get(self.records[stock].node).iter().position(|&n| n < 0.0)?, stock));
        let (cell, stock) = self.stocks.iter().filter_map(first).min()?;
        let record = &self.records[stock];
        let message = format!("these parameter values crash the stock: it is negative{}", self.place(record, cell));
        let mistake = Diagnostic::error(Code::NegativeStock, &record.span, message);
        let mistake = mistake.label(&record.span, format!("this leaves {:.4e}", plain.get(record.node)[cell]));
        Some(mistake.help("start from a larger stock, or give the catch process a `cap`"))
    }

    fn not_finite(&self, plain: &Plain<f64>) -> Option<Diagnostic> {
        let value = |record: usize, cell: usize| plain.get(self.records[record].node)[cell];
        if plain.get(self.objective)[0].is_finite() {
            return None;
        }
        let first: HashMap<NodeId, usize> =
            self.records.iter().enumerate().rev().map(|(k, record)| (record.node, k)).collect();
        let path = plain.trace((self.objective, 0), |x| !x.is_finite());
        let (mut record, mut cell) = path.iter().rev().find_map(|(node, cell)| Some((*first.get(node)?, *cell)))?;
        // What depends on data alone was worked out while compiling, so the graph no longer shows its steps.
        let parts = |record: usize, cell: usize| {
            let own = &self.records[record];
            let same_cell =
                move |&part: &usize| Some((part, self.axes.same_cell(&own.dims, cell, &self.records[part].dims)?));
            own.parts.iter().filter_map(same_cell)
        };
        while let Some(part) = parts(record, cell).find(|&(part, cell)| !value(part, cell).is_finite()) {
            (record, cell) = part;
        }
        let (own, result) = (&self.records[record], value(record, cell));
        let what = if result.is_nan() { "not a number" } else { "infinite" };
        let mistake = Diagnostic::error(Code::NotFinite, &own.span, format!("this is {what}{}", self.place(own, cell)));
        let written = |&(part, _): &(usize, usize)| self.records[part].span.text().parse::<f64>().is_err();
        let input =
            |(part, cell): (usize, usize)| format!("`{}` is {}", self.records[part].span.text(), value(part, cell));
        let inputs: Vec<String> = parts(record, cell).filter(written).map(input).collect();
        Some(if inputs.is_empty() { mistake } else { mistake.help(format!("there, {}", inputs.join(", and "))) })
    }
}

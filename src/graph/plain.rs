//! A second, plain evaluator. It works one element at a time on num-dual's numbers, and shares neither kernels nor
//! derivative rules with the tuned path, so it can check that path. It also traces a NaN to where it arose.

use std::f64::consts::TAU;

use num_dual::DualNum;

use super::elements::{Element, Elements};
use super::{Binary, Circular, Graph, NodeId, Op, Unary, normal_cdf};

pub struct Plain<'a, T> {
    elements: Elements<'a>,
    values: Vec<Vec<T>>,
}

impl<'a, T: DualNum<Primitive = f64> + Copy> Plain<'a, T> {
    pub fn new(graph: &'a Graph, outputs: &[NodeId]) -> Result<Self, Circular> {
        let elements = Elements::new(graph, outputs)?;
        let mut values = elements.storage(T::from(f64::NAN));
        for node in graph.ids().filter(|&node| matches!(graph.op(node), Op::Constant(_))) {
            let known = graph.values(node).unwrap_or_default();
            values[node.index()].iter_mut().zip(&*known).for_each(|(value, &known)| *value = T::from(known));
        }
        Ok(Plain { elements, values })
    }

    pub fn set(&mut self, input: NodeId, values: impl IntoIterator<Item = T>) {
        self.values[input.index()].iter_mut().zip(values).for_each(|(slot, value)| *slot = value);
    }

    pub fn get(&self, node: NodeId) -> &[T] {
        &self.values[node.index()]
    }

    pub fn run(&mut self) {
        for (node, range) in &self.elements.pieces {
            for i in range.clone() {
                let at = |operand: NodeId| self.values[operand.index()][i];
                self.values[node.index()][i] = match *self.elements.graph.op(*node) {
                    Op::Input | Op::Constant(_) | Op::Recur(None) => break,
                    Op::Unary(op, a) => unary(op, at(a)),
                    Op::Binary(op, a, b) => binary(op, at(a), at(b)),
                    Op::Select(condition, a, b) => at(if at(condition).re() != 0.0 { a } else { b }),
                    Op::Gather(..) | Op::Sum(_) | Op::Recur(_) => {
                        let mut total = T::from(0.0);
                        self.elements.sources((*node, i), |(source, j)| total += self.values[source.index()][j]);
                        total
                    }
                };
            }
        }
    }

    /// The elements that lead back from `from` to the first one that is `wrong` although none of its sources is.
    pub fn trace(&self, from: Element, wrong: impl Fn(f64) -> bool) -> Vec<Element> {
        let value = |(node, i): Element| self.values[node.index()][i].re();
        let mut path = vec![from];
        loop {
            let (node, i) = path[path.len() - 1];
            let mut cause = None;
            match *self.elements.graph.op(node) {
                Op::Select(condition, a, b) => cause = Some((if value((condition, i)) != 0.0 { a } else { b }, i)),
                _ => {
                    self.elements.sources((node, i), |source| cause = cause.or(wrong(value(source)).then_some(source)))
                }
            }
            match cause {
                Some(cause) => path.push(cause),
                None => return path,
            }
        }
    }
}

fn unary<T: DualNum<Primitive = f64> + Copy>(op: Unary, x: T) -> T {
    let result = match op {
        Unary::Neg => -x,
        Unary::Recip => x.recip(),
        Unary::Exp => x.exp(),
        Unary::Ln => x.ln(),
        Unary::Sqrt => x.sqrt(),
        Unary::Abs => return if x.re() < 0.0 { -x } else { x },
        Unary::Floor => return T::from(x.re().floor()),
        Unary::Sin => x.sin(),
        Unary::Cos => x.cos(),
        Unary::LnGamma(0) => ln_gamma(x),
        // Only the reverse pass makes these, and it is not checked against itself.
        Unary::LnGamma(_) => T::from(op.apply(x.re())) + (x - x.re()) * f64::NAN,
        Unary::Phi => phi(x),
    };
    // At the edge of a function's domain, as in ln 0 or exp(-inf), a slope means nothing.
    let at_edge = !x.re().is_finite() || (x.re() == 0.0 && matches!(op, Unary::Ln | Unary::Sqrt | Unary::Recip));
    if at_edge || T::NDERIV == 0 { T::from(op.apply(x.re())) } else { result }
}

fn binary<T: DualNum<Primitive = f64> + Copy>(op: Binary, a: T, b: T) -> T {
    let value = op.apply(a.re(), b.re());
    match op {
        Binary::Min | Binary::Max => [b, a][usize::from(value == a.re() || a.re().is_nan())],
        _ if op.is_comparison() || !a.re().is_finite() || !b.re().is_finite() => T::from(value),
        Binary::Add => a + b,
        Binary::Sub => a - b,
        Binary::Div => a / b,
        _ => a * b,
    }
}

/// Stirling's series, after stepping up to where it is exact.
fn ln_gamma<T: DualNum<Primitive = f64> + Copy>(mut x: T) -> T {
    if x.re() < 0.0 {
        return T::from(f64::NAN);
    }
    let mut stepped = T::from(0.0);
    while x.re() < 20.0 {
        stepped += x.ln();
        x += 1.0;
    }
    let (r, terms) = (x.recip(), [1.0 / 1188.0, -1.0 / 1680.0, 1.0 / 1260.0, -1.0 / 360.0, 1.0 / 12.0]);
    let series = terms.into_iter().fold(T::from(0.0), |sum, term| sum * r * r + term) * r;
    (x - 0.5) * x.ln() - x + 0.5 * TAU.ln() + series - stepped
}

/// The Taylor series about the real part, which is exact for third derivatives and below.
fn phi<T: DualNum<Primitive = f64> + Copy>(x: T) -> T {
    let (at, h) = (x.re(), x - x.re());
    let density = (-0.5 * at * at).exp() / TAU.sqrt();
    (h - h * h * (at / 2.0) + h * h * h * ((at * at - 1.0) / 6.0)) * density + normal_cdf(at)
}

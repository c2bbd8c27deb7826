//! A node together with its graph, so that equations can be written with operators.

use std::cell::RefCell;
use std::ops::{Add, Div, Mul, Neg, Sub};

use super::{Binary, Graph, Map, NodeId, Unary};

#[derive(Clone, Copy)]
pub struct Array<'g> {
    pub graph: &'g RefCell<Graph>,
    pub id: NodeId,
}

/// An array or a single number.
pub trait Operand<'g>: Copy {
    fn beside(self, other: Array<'g>) -> NodeId;
}

impl<'g> Operand<'g> for Array<'g> {
    fn beside(self, _: Array<'g>) -> NodeId {
        self.id
    }
}

impl<'g> Operand<'g> for f64 {
    fn beside(self, other: Array<'g>) -> NodeId {
        other.number(self).id
    }
}

macro_rules! unary_methods {
    ($($name:ident => $op:expr),*) => {$(
        pub fn $name(self) -> Self {
            self.unary($op)
        }
    )*};
}

macro_rules! binary_methods {
    ($($name:ident => $op:expr),*) => {$(
        pub fn $name(self, other: impl Operand<'g>) -> Self {
            self.binary($op, other)
        }
    )*};
}

impl<'g> Array<'g> {
    pub fn new(graph: &'g RefCell<Graph>, build: impl FnOnce(&mut Graph) -> NodeId) -> Self {
        let id = build(&mut graph.borrow_mut());
        Array { graph, id }
    }

    pub fn number(self, value: f64) -> Self {
        self.constant(vec![value])
    }

    pub fn constant(self, values: Vec<f64>) -> Self {
        Array::new(self.graph, |graph| graph.constant(values))
    }

    pub fn len(self) -> usize {
        self.graph.borrow().len(self.id)
    }

    pub fn is_constant(self) -> bool {
        self.graph.borrow().is_constant(self.id)
    }

    pub fn values(self) -> Option<Vec<f64>> {
        self.graph.borrow().values(self.id).map(|values| values.into_owned())
    }

    pub fn uniform(self) -> Option<f64> {
        self.graph.borrow().uniform(self.id)
    }

    pub fn unary(self, op: Unary) -> Self {
        Array::new(self.graph, |graph| graph.unary(op, self.id))
    }

    pub fn binary(self, op: Binary, other: impl Operand<'g>) -> Self {
        let other = other.beside(self);
        Array::new(self.graph, |graph| graph.binary(op, self.id, other))
    }

    unary_methods!(exp => Unary::Exp, ln => Unary::Ln, sqrt => Unary::Sqrt, abs => Unary::Abs, floor => Unary::Floor,
        ln_gamma => Unary::LnGamma(0), phi => Unary::Phi);
    binary_methods!(min => Binary::Min, max => Binary::Max, scale => Binary::Scale, less => Binary::Less,
        at_most => Binary::LessOrEqual, equals => Binary::Equal);

    pub fn square(self) -> Self {
        self * self
    }

    pub fn pow(self, exponent: impl Operand<'g>) -> Self {
        let exponent = Array { id: exponent.beside(self), ..self };
        if exponent.is_constant()
            && let Some((x, y)) = self.values().zip(exponent.values())
        {
            let len = if x.len() == 1 { y.len() } else { x.len() };
            return self.constant((0..len).map(|i| x[i % x.len()].powf(y[i % y.len()])).collect());
        }
        match exponent.uniform() {
            Some(0.0) => self * 0.0 + 1.0,
            Some(0.5) => self.sqrt(),
            Some(1.0) => self,
            Some(n) if n < 0.0 && n.fract() == 0.0 => 1.0 / self.pow(-n),
            Some(n) if n <= 1024.0 && n % 2.0 == 0.0 => self.square().pow(n / 2.0),
            Some(n) if n <= 1024.0 && n % 2.0 == 1.0 => self * self.pow(n - 1.0),
            _ => exponent.scale(self.ln()).exp(),
        }
    }

    /// `a` where this array is not 0, and `b` elsewhere.
    pub fn select(self, a: impl Operand<'g>, b: impl Operand<'g>) -> Self {
        let (a, b) = (a.beside(self), b.beside(self));
        Array::new(self.graph, |graph| graph.select(self.id, a, b))
    }

    pub fn gather(self, map: Map) -> Self {
        Array::new(self.graph, |graph| graph.gather(self.id, map))
    }

    /// A single number repeated; an array that is already so long stays as it is.
    pub fn spread(self, len: usize) -> Self {
        if self.len() == len { self } else { self.gather(Map::repeat(0, len)) }
    }

    /// `out[map[i]] += self[i]`
    pub fn scatter(self, len: usize, map: Map) -> Self {
        Array::new(self.graph, |graph| graph.sum(len, vec![(self.id, map)]))
    }

    pub fn total(self) -> Self {
        self.scatter(1, Map::repeat(0, self.len()))
    }

    /// `f` of the arrays, worked out once for each distinct combination of their elements.
    pub fn on_distinct<const N: usize>(arrays: [Self; N], f: impl FnOnce([Self; N]) -> Self) -> Self {
        let graph = arrays[0].graph;
        let (distinct, restore) = graph.borrow_mut().distinct(arrays.map(|array| array.id));
        f(distinct.map(|id| Array { graph, id })).gather(restore)
    }
}

macro_rules! operators {
    ($($name:ident $method:ident),*) => {$(
        impl<'g, T: Operand<'g>> $name<T> for Array<'g> {
            type Output = Self;
            fn $method(self, other: T) -> Self {
                self.binary(Binary::$name, other)
            }
        }

        impl<'g> $name<Array<'g>> for f64 {
            type Output = Array<'g>;
            fn $method(self, other: Array<'g>) -> Array<'g> {
                other.number(self).binary(Binary::$name, other)
            }
        }
    )*};
}

operators!(Add add, Sub sub, Mul mul, Div div);

impl Neg for Array<'_> {
    type Output = Self;
    fn neg(self) -> Self {
        self.unary(Unary::Neg)
    }
}

//! The element-wise operations, and what each means for one number.

use super::special;

#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
pub enum Unary {
    Neg,
    Recip,
    Exp,
    Ln,
    Sqrt,
    Abs,
    Floor,
    Sin,
    Cos,
    /// The given derivative of ln Γ: 0 is ln Γ itself, 1 is digamma.
    LnGamma(u8),
    /// The standard normal distribution function.
    Phi,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
pub enum Binary {
    Add,
    Sub,
    Mul,
    Div,
    /// A product in which 0 beats NaN and infinity. Derivatives are multiplied with it, so that an element which the
    /// result does not use cannot spoil the gradient.
    Scale,
    Min,
    Max,
    Less,
    LessOrEqual,
    Equal,
}

impl Unary {
    pub fn apply(self, x: f64) -> f64 {
        match self {
            Unary::Neg => -x,
            Unary::Recip => 1.0 / x,
            Unary::Exp => x.exp(),
            Unary::Ln => x.ln(),
            Unary::Sqrt => x.sqrt(),
            Unary::Abs => x.abs(),
            Unary::Floor => x.floor(),
            Unary::Sin => x.sin(),
            Unary::Cos => x.cos(),
            Unary::LnGamma(order) => special::ln_gamma_derivative(order, x),
            Unary::Phi => special::normal_cdf(x),
        }
    }
}

impl Binary {
    pub fn apply(self, a: f64, b: f64) -> f64 {
        match self {
            Binary::Add => a + b,
            Binary::Sub => a - b,
            Binary::Scale if a == 0.0 || b == 0.0 => 0.0,
            Binary::Mul | Binary::Scale => a * b,
            Binary::Div => a / b,
            Binary::Min if a <= b || a.is_nan() => a,
            Binary::Max if b <= a || a.is_nan() => a,
            Binary::Min | Binary::Max => b,
            Binary::Less => f64::from(a < b),
            Binary::LessOrEqual => f64::from(a <= b),
            Binary::Equal => f64::from(a == b),
        }
    }

    pub(super) fn is_product(self) -> bool {
        matches!(self, Binary::Mul | Binary::Scale)
    }

    pub(super) fn is_comparison(self) -> bool {
        matches!(self, Binary::Less | Binary::LessOrEqual | Binary::Equal)
    }
}

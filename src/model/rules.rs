//! Ranges that a share or a rate must keep to, where that depends on the parameters and so is not known until a
//! model is evaluated.

use super::lower::axes::Dim;
use super::{Model, Watch};
use crate::diagnostic::{Code, Diagnostic, Span, figure};

/// For rounding, as in `1 - sum(share)`.
const SLACK: f64 = 1e-9;

pub struct Rule {
    pub value: Watch,
    pub dims: Vec<Dim>,
    pub span: Span,
    pub range: [f64; 2],
    /// Such as "this is", and "a share cannot pass 1".
    pub words: [String; 2],
}

impl Model {
    pub fn broken_rules(&self, watched: &[Vec<f64>]) -> Vec<Diagnostic> {
        let broken = |rule: &Rule| {
            let (values, [low, high], [subject, need]) = (&watched[rule.value], rule.range, &rule.words);
            let cell = values.iter().position(|&x| x < low - SLACK || x > high + SLACK)?;
            let place = self.tracer.axes.describe(&rule.dims, cell);
            let place = if place.is_empty() { place } else { format!(" at {place}") };
            let message = format!("{subject} {}{place}, but {need}", figure(values[cell]));
            let mistake = Diagnostic::error(Code::BadValue, &rule.span, message);
            Some(mistake.help("it depends on estimates or on the stock: mend its formula, or their starts and bounds"))
        };
        self.rules.iter().filter_map(broken).collect()
    }
}

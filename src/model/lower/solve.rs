//! `root` and `argmax`, worked out inside the graph so that their results have derivatives.

use std::rc::Rc;

use super::value::Value;
use super::{Lower, Lowered, Scope};
use crate::diagnostic::{Code, Diagnostic, Span};
use crate::graph::Array;
use crate::model::limits;
use crate::syntax::{Argument, Expr, Kind, Name};

/// Halvings of the range, and then Newton steps, each of which doubles the digits and the order of exact derivatives.
const BISECTIONS: usize = 12;
const NEWTON_STEPS: usize = 3;

impl<'g> Lower<'g> {
    pub(super) fn solve(
        &mut self,
        peak: bool,
        arguments: &'g [Argument],
        at: &Span,
        scope: &Scope<'g>,
    ) -> Lowered<Value<'g>> {
        let usage = Diagnostic::error(Code::Arguments, at, "this takes a formula, and then its unknown with a range")
            .help("such as `root(spr(f) - 0.4, f = 0:3)`");
        let [Argument { name: None, value: formula }, Argument { name: Some(unknown), value: range }] = arguments
        else {
            return self.report(usage);
        };
        let Kind::Range([Some(from), Some(to), None]) = &range.kind else { return self.report(usage) };
        if let Some((_, first)) = self.names.get(unknown.text.as_str()) {
            return self.report(crate::model::spec::duplicate(unknown, first));
        }
        let ends = [self.number(from, scope)?, self.number(to, scope)?];
        if ends[0] >= ends[1] {
            return self.fail(Code::BadValue, &range.span, "this range must run from a lower number to a higher");
        } else if self.solving == limits::SOLVING {
            let message = format!("`root` and `argmax` nest deeper than the limit of {}", limits::SOLVING);
            return self.fail(Code::TooLarge, at, message);
        }
        // The trial points are no parts of the formula, for a report on it.
        let parts = self.pass.parts.len();
        self.solving += 1;
        let found = self.search(peak, formula, unknown, ends, scope);
        self.solving -= 1;
        self.pass.parts.truncate(parts);
        Ok(Value::new(Vec::new(), found?, at))
    }

    /// NaN unless the Newton steps settle where the halvings led.
    fn search(
        &mut self,
        peak: bool,
        formula: &'g Expr,
        unknown: &Name,
        [from, to]: [f64; 2],
        scope: &Scope<'g>,
    ) -> Lowered<Array<'g>> {
        // The function whose root is wanted, and its slope if asked.
        let at_point = |own: &mut Self, point: Array<'g>, sloped: bool| {
            let x = Array::new(own.graph, |graph| graph.recur(1));
            let mut locals = scope.locals.to_vec();
            locals.push((unknown.text.clone(), Value::new(Vec::new(), x, &unknown.span)));
            let value = own.numeric(formula, &Scope { locals: Rc::new(locals), ..scope.clone() })?;
            if !value.dims.is_empty() {
                let message =
                    format!("one number is solved for, but this varies by {}", own.known.axes.names(&value.dims));
                let mistake = Diagnostic::error(Code::Axes, &formula.span, message);
                return own
                    .report(mistake.help("choose one cell of what varies, as in `M[year = 2004]`, or take a sum"));
            }
            let (value, one) = (own.flat(&value, &[])?, x.number(1.0));
            let slope = |y: Array<'g>| Array::new(own.graph, |graph| graph.tangent(&[y.id], &[(x.id, one.id)])[0]);
            let y = if peak { slope(value) } else { value };
            let found = (y, if sloped { slope(y) } else { one });
            own.graph.borrow_mut().bind(x.id, point.id);
            Ok(found)
        };
        // The halving is of t in x = unit sinh(t), so that a wide range is searched by its orders of magnitude.
        let unit = 0.1 * (to - from).min(1.0);
        let point = |t: Array<'g>| 0.5 * unit * (t.exp() - (-t).exp());
        let [mut low, mut high] = [from, to].map(|end| self.constant(vec![(end / unit).asinh()]));
        let sign = if peak { low.number(1.0) } else { at_point(self, low.number(from), false)?.0 };
        for _ in 0..BISECTIONS {
            let middle = 0.5 * (low + high);
            let beyond = sign.number(0.0).less(sign * at_point(self, point(middle), false)?.0);
            (low, high) = (beyond.select(middle, low), beyond.select(high, middle));
        }
        let (low, high) = (point(low), point(high));
        let (mut x, mut step) = (0.5 * (low + high), low);
        for _ in 0..NEWTON_STEPS {
            let (y, slope) = at_point(self, x, true)?;
            step = y / slope;
            x = x - step;
        }
        let slack = 1e-6 * (high - low);
        let settled = (low - slack).at_most(x) * x.at_most(high + slack) * step.abs().less(0.01 * (high - low));
        Ok(settled.select(x, f64::NAN))
    }
}

//! `root` and `argmax`, worked out inside the graph so that their results have derivatives.

use std::rc::Rc;

use super::value::Value;
use super::{Lower, Lowered, Scope};
use crate::diagnostic::{Code, Diagnostic, Span};
use crate::graph::Array;
use crate::syntax::{Argument, Kind};

/// Halvings of the range, and then Newton steps, each of which doubles the digits and the order of exact derivatives.
const BISECTIONS: usize = 10;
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
        let (from, to) = (self.number(from, scope)?, self.number(to, scope)?);
        // The function whose root is wanted, and its slope if asked.
        let at_point = |own: &mut Self, point: Array<'g>, sloped: bool| {
            let x = Array::new(own.graph, |graph| graph.recur(1));
            let mut locals = scope.locals.to_vec();
            locals.push((unknown.text.clone(), Value::new(Vec::new(), x, &unknown.span)));
            let value = own.numeric(formula, &Scope { locals: Rc::new(locals), ..scope.clone() })?;
            let (value, one) = (own.flat(&value, &[])?, x.number(1.0));
            let slope = |y: Array<'g>| Array::new(own.graph, |graph| graph.tangent(&[y.id], &[(x.id, one.id)])[0]);
            let y = if peak { slope(value) } else { value };
            let found = (y, if sloped { slope(y) } else { one });
            own.graph.borrow_mut().bind(x.id, point.id);
            Ok(found)
        };
        let (mut low, mut high) = (self.constant(vec![from]), self.constant(vec![to]));
        let sign = if peak { low.number(1.0) } else { at_point(self, low, false)?.0 };
        for _ in 0..BISECTIONS {
            let middle = 0.5 * (low + high);
            let beyond = sign.number(0.0).less(sign * at_point(self, middle, false)?.0);
            (low, high) = (beyond.select(middle, low), beyond.select(high, middle));
        }
        let (mut x, mut step) = (0.5 * (low + high), low);
        for _ in 0..NEWTON_STEPS {
            let (y, slope) = at_point(self, x, true)?;
            step = y / slope;
            x = x - step;
        }
        let inside = x.number(from - 1e-9).at_most(x) * x.at_most(to + 1e-9) * step.abs().less(1e-5 * (to - from));
        Ok(Value::new(Vec::new(), inside.select(x, f64::NAN), at))
    }
}

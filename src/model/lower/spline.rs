//! Penalised cubic splines (Eilers and Marx 1996), as a line plus random effects.

use faer::linalg::solvers::Solve;
use faer::{Mat, Side};

use super::axes::Origin;
use super::calls::Bound;
use super::parameters::{Estimate, Prior};
use super::value::Value;
use super::{Lower, Lowered, Scope, Stop};
use crate::diagnostic::Code;
use crate::syntax::Expr;

/// B-spline `j` of `n` on even knots, at `t` between 0 and 1.
fn b_spline(j: usize, n: usize, t: f64) -> f64 {
    match ((n - 3) as f64 * t + 1.0 - j as f64).abs() {
        d if d < 1.0 => (4.0 - 6.0 * d * d + 3.0 * d.powi(3)) / 6.0,
        d => (2.0 - d).max(0.0).powi(3) / 6.0,
    }
}

impl<'g> Lower<'g> {
    /// slope (t - t0) + (B(t) - B(t0)) D' (D D')^-1 u, where D takes second differences.
    pub(super) fn spline(&mut self, call: &'g Expr, given: &Bound<'g>, scope: &Scope<'g>) -> Lowered<Value<'g>> {
        let parts = self.each(["x", "sd", "slope"], |own, name| own.numeric(given.need(name), scope))?;
        let (lower, upper) = (self.number(given.need("lower"), scope)?, self.number(given.need("upper"), scope)?);
        let centre = given.get("centre").map_or(Ok(lower), |centre| self.number(centre, scope))?;
        let n = given.get("basis").map_or(Ok(10), |basis| self.whole_number(basis, scope, 4))?;
        if !(lower < upper && (lower..=upper).contains(&centre) && n <= 200) {
            return self.fail(
                Code::BadValue,
                &call.span,
                "a spline needs `lower` below `upper`, `centre` between them, and at most 200 in `basis`",
            );
        }
        let slack = 1e-9 * (upper - lower);
        self.require(
            &parts[0],
            |x| (lower - slack..=upper + slack).contains(&x),
            &format!("the spline runs from {lower} to {upper}"),
        )?;
        let scaled = |x: f64| (x - lower) / (upper - lower);
        let t: Vec<f64> = self.known_cells(&parts[0])?.into_iter().map(scaled).collect();
        let effects = self.declared(call, |own, name| {
            let knots = own.known.axes.add("knot", Origin::Inner, n - 2);
            let estimate = own.elements(&name, &[knots], &Bound::default(), &[], &call.span)?;
            Ok(Estimate { random: true, prior: Prior::Normal(parts[1].clone()), ..estimate })
        })?;
        let differences =
            Mat::from_fn(n - 2, n, |i, j| [1.0, -2.0, 1.0].get(j.wrapping_sub(i)).copied().unwrap_or(0.0));
        let inverse =
            (&differences * differences.transpose()).llt(Side::Lower).map_err(|_| Stop::Reported)?.solve(&differences);
        let grid = [&parts[0].dims[..], &effects.own.dims[..]].concat();
        self.check_size(&grid, &call.span)?;
        let design = t.iter().flat_map(|&t| {
            let (basis, inverse) =
                ((0..n).map(|j| b_spline(j, n, t) - b_spline(j, n, scaled(centre))).collect::<Vec<_>>(), &inverse);
            (0..n - 2).map(move |k| (0..n).map(|j| basis[j] * inverse[(k, j)]).sum::<f64>())
        });
        let design = self.unflat(&grid, self.constant(design.collect()), &call.span)?;
        let wiggle = self.times(&design, &effects.own)?;
        let wiggle = self.sum_over(&wiggle, &[effects.own.dims[0].axis])?;
        self.zip([&parts[0], &parts[2], &wiggle], |[x, slope, wiggle]| {
            slope * ((x - centre) / (upper - lower)) + wiggle
        })
    }
}

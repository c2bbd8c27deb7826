//! Distributions as written: their arguments, and their use in `density`, `cdf` and `binned`.

use super::axes::{Dim, cells};
use super::calls::Bound;
use super::value::{Value, gaps_from};
use super::{Lower, Lowered, Scope, Stop};
use crate::catalogue::densities::{self, Density, Groups, Sample};
use crate::catalogue::distributions::{COMPOSITION, DISTRIBUTIONS, Distribution, Role, distribution};
use crate::catalogue::parameters;
use crate::diagnostic::{Code, Diagnostic, Span};
use crate::graph::{Array, Map, normal_cdf};
use crate::syntax::{Expr, Kind};

pub struct Written<'g> {
    pub kind: &'static Distribution,
    pub given: Bound<'g>,
    pub words: Vec<String>,
    /// Its mean or median, unless it is a likelihood.
    pub centre: Option<Value<'g>>,
    pub values: Vec<(&'static str, Value<'g>)>,
    /// Each with its `by`.
    pub solved: Vec<(&'static str, Option<&'g Expr>)>,
    pub span: Span,
}

impl<'g> Lower<'g> {
    pub(super) fn distribution(&mut self, expr: &'g Expr, likelihood: bool, scope: &Scope<'g>) -> Lowered<Written<'g>> {
        let suits = |own: &Distribution| own.role == Role::Any || (own.role == Role::Composition) == likelihood;
        let (name, mut arguments) =
            expr.call().or_else(|| Some((expr.name()?.to_lowercase(), &[][..]))).unwrap_or_default();
        let Some(kind) = distribution(&name).filter(|own| suits(own)) else {
            let at = if let Kind::Call(callee, _) = &expr.kind { &callee.span } else { &expr.span };
            let role = if likelihood { "likelihood" } else { "distribution for this place" };
            let mistake = Diagnostic::error(Code::UnknownName, at, format!("`{}` is not a {role}", at.text()));
            let known = DISTRIBUTIONS.iter().filter(|own| suits(own)).map(|own| own.name);
            return if let Kind::Invalid = expr.kind {
                Err(Stop::Reported)
            } else {
                self.report(mistake.suggest(&name, known))
            };
        };
        let mut words = Vec::new();
        if let [first, rest @ ..] = arguments
            && name == "lognormal"
            && first.name.is_none()
        {
            if !likelihood {
                return self.fail(Code::Arguments, &first.value.span, "say what this is: `mean = ..` or `median = ..`");
            }
            words.push(self.word(&first.value, &["mean", "median"])?.to_owned());
            arguments = rest;
        }
        let own = parameters(kind.signature).filter(|p| likelihood || p.name != "q").map(|p| (p.name, p.required));
        let known: Vec<(&str, bool)> = match (likelihood, kind.name) {
            (true, _) => own
                .chain(parameters(COMPOSITION).map(|p| (p.name, p.name == "over" && kind.role == Role::Composition)))
                .collect(),
            (_, "log_uniform" | "random_walk") => own.collect(),
            (_, "lognormal") => [("mean", false), ("median", false)].into_iter().chain(own).collect(),
            _ => [("mean", kind.role != Role::Series)].into_iter().chain(own).collect(),
        };
        let given = self.bind_catalogued(kind.name, &known, arguments, &expr.span)?;
        let mut written = Written {
            kind,
            given: given.clone(),
            words,
            centre: None,
            values: vec![],
            solved: vec![],
            span: expr.span.clone(),
        };
        let names = ["mean", "median"].into_iter().chain(parameters(kind.signature).map(|p| p.name));
        self.each(names.filter_map(|name| Some((name, given.get(name)?))), |own, (name, value)| {
            let solved = value
                .call()
                .filter(|call| call.0 == "solved")
                .map(|call| call.1)
                .or(value.is_word("solved").then_some(&[]));
            match (name, solved) {
                ("over", _) => {}
                ("variance", _) => written.words.push(own.word(value, &["expected", "observed"])?.to_owned()),
                (_, Some(by)) if likelihood && can_solve(kind.name, name) => {
                    written.solved.push((name, own.bind("solved", &[("by", false)], by, &value.span)?.get("by")));
                }
                (_, Some(_)) => {
                    return own.fail(
                        Code::Arguments,
                        &value.span,
                        format!("`{name}` has no closed form here; `estimate` it"),
                    );
                }
                ("mean" | "median", _) => {
                    written.words.push(name.to_owned());
                    written.centre = Some(own.numeric(value, scope)?);
                }
                _ => written.values.push((name, own.numeric(value, scope)?)),
            }
            Ok(())
        })?;
        Ok(written)
    }

    /// The distribution's arguments on `grid`, which must be possible values if the data give them.
    pub(super) fn arguments_on(
        &mut self,
        written: &Written<'g>,
        grid: &[Dim],
    ) -> Lowered<Vec<(&'static str, Array<'g>)>> {
        self.each(written.values.iter().filter(|own| own.0 != "correlation"), |own, (name, value)| {
            let value = own.conform(value, grid)?;
            own.complete(&value)?;
            match *name {
                "rho" => own.require(&value, |x| x.abs() < 1.0, "`rho` must be between -1 and 1")?,
                "power" => own.require(&value, |x| x > 1.0 && x < 2.0, "`power` must be between 1 and 2")?,
                "process_error" | "floor" => {
                    own.require(&value, |x| x >= 0.0, &format!("`{name}` cannot be negative"))?
                }
                _ => own.require(&value, |x| x > 0.0, &format!("`{name}` must be above 0"))?,
            }
            Ok((*name, value.array))
        })
    }

    pub(super) fn density_of(&mut self, written: &Written<'g>, sample: &Sample<'g>) -> Lowered<Density<'g>> {
        (written.kind.density)(sample)
            .or_else(|problem| self.fail(Code::Arguments, &written.span, format!("`{}`: {problem}", written.kind.name)))
    }

    pub(super) fn probability(
        &mut self,
        expr: &'g Expr,
        x: &Value<'g>,
        cumulative: bool,
        scope: &Scope<'g>,
    ) -> Lowered<Value<'g>> {
        let written = self.distribution(expr, false, scope)?;
        let Some(centre) = written.centre.as_ref().filter(|_| written.kind.role == Role::Any) else {
            return self.fail(Code::Arguments, &expr.span, "this needs a distribution of one value, with its mean");
        };
        let all: Vec<&Value<'g>> = [x, centre].into_iter().chain(written.values.iter().map(|own| &own.1)).collect();
        let dims = self.joint(all.iter().map(|value| (&value.dims[..], &value.span)))?;
        let all = self.each(all, |own, value| own.conform(value, &dims))?;
        let sample = Sample {
            x: all[0].array,
            mean: all[1].array,
            arguments: written.values.iter().zip(&all[2..]).map(|(own, value)| (own.0, value.array)).collect(),
            words: written.words.clone(),
            solved: Vec::new(),
            groups: Groups { of_row: Map::repeat(0, cells(&dims)), count: 1 },
            weight: x.array.number(1.0),
        };
        let density = self.density_of(&written, &sample)?;
        let array = match (cumulative, densities::cdf(sample.x, &density).filter(|_| cumulative)) {
            (false, _) => (-density.total()).exp(),
            (true, Some(array)) => array,
            (true, None) => {
                return self.fail(
                    Code::Arguments,
                    &expr.span,
                    "only the normal, lognormal and gamma can be integrated",
                );
            }
        };
        let gaps = all
            .iter()
            .any(|value| value.gaps.is_some())
            .then(|| gaps_from((0..cells(&dims)).map(|cell| all.iter().find_map(|value| value.gap(cell)))));
        Ok(Value {
            gaps: gaps.flatten(),
            of_stock: all.iter().any(|value| value.of_stock),
            ..Value::new(dims, array, &expr.span)
        })
    }

    pub(super) fn binned(&mut self, given: &Bound<'g>, at: &Span, scope: &Scope<'g>) -> Lowered<Value<'g>> {
        let (dim, expr) = (self.one_axis(given.need("over"), scope)?, given.need("distribution"));
        self.not_text(&self.coordinates_of(&dim, at))?;
        let convention = self.word(given.need("at"), &["labels", "midpoints", "integrated"])?;
        if convention != "integrated" {
            if let Some(truncate) = given.get("truncate") {
                return self.fail(Code::Arguments, &truncate.span, "`truncate` goes with `at = integrated`");
            }
            let points = self.bin_points(&dim, if convention == "labels" { 0.0 } else { 0.5 }, at)?;
            let heights = self.probability(expr, &points, false, scope)?;
            return self.bin_shares(&heights, &dim);
        }
        let edges = self.bin_points(&dim, 1.0, at)?;
        let mut below = self.probability(expr, &edges, true, scope)?;
        if let Some(truncate) = given.get("truncate") {
            let tail = normal_cdf(-self.number(truncate, scope)?.abs());
            below = below.map(|below| ((below - tail) / (1.0 - 2.0 * tail)).max(0.0).min(1.0));
        }
        let whole = &self.known.axes.all[dim.axis];
        self.bin_differences(&below, &dim, whole.plus && whole.coords.last() == dim.coords.last())
    }

    /// Densities times the widths of their bins, scaled to sum to 1.
    pub(super) fn bin_shares(&mut self, heights: &Value<'g>, dim: &Dim) -> Lowered<Value<'g>> {
        let widths = self.upper_edges(dim)?.iter().zip(&*dim.coords).map(|(upper, lower)| upper - lower).collect();
        let areas = self.times(heights, &self.along(dim, widths, &heights.span))?;
        let total = self.sum_over(&areas, &[dim.axis])?;
        self.over(&areas, &total)
    }

    /// The share in each bin, from the share below each upper edge. An `open` last bin takes all that is left.
    pub(super) fn bin_differences(&mut self, below: &Value<'g>, dim: &Dim, open: bool) -> Lowered<Value<'g>> {
        let (at, n) = (&below.span, dim.len());
        let previous = self.along(dim, (0..n).map(|i| dim.coords[i.saturating_sub(1)]).collect(), at);
        let previous = self.pick(below, &below.dims, &[(dim.axis, previous)])?;
        let first = self.along(dim, (0..n).map(|i| f64::from(i == 0)).collect(), at);
        let last = self.along(dim, (0..n).map(|i| f64::from(open && i + 1 == n)).collect(), at);
        self.zip([below, &previous, &first, &last], |[below, previous, first, last]| {
            last.select(1.0, below) - first.select(0.0, previous)
        })
    }
}

fn can_solve(distribution: &str, argument: &str) -> bool {
    matches!(
        (distribution, argument),
        ("normal" | "lognormal" | "gamma" | "poisson" | "least_squares", "q")
            | ("normal" | "sqrt_normal", "sd")
            | ("lognormal", "sigma")
    )
}

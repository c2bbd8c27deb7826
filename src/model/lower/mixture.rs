//! Mixtures: a likelihood summed over a latent class, for each row or each group of rows.

use super::axes::Dim;
use super::observation::Term;
use super::value::Value;
use super::{Lower, Lowered, Scope};
use crate::catalogue::densities::{Density, Groups};
use crate::diagnostic::{Code, Diagnostic};
use crate::graph::{Array, Binary, Map};

pub struct Mixed<'g> {
    pub term: Term<'g>,
    /// The classes, and the units that each belong to one of them.
    pub grid: [Dim; 2],
    pub units: Groups,
    pub prior: Array<'g>,
    pub posterior: Array<'g>,
    /// Each class's share of each row's fitted value.
    pub shares: Array<'g>,
    pub shown: Vec<(&'static str, Value<'g>)>,
}

impl<'g> Lower<'g> {
    /// `density` has the rows once for each class. Its fitted values and residuals become their posterior means.
    #[expect(clippy::too_many_arguments)]
    pub(super) fn mix(
        &mut self,
        b: usize,
        classes: &Dim,
        rows: &Dim,
        data: &Value<'g>,
        membership: Option<&Value<'g>>,
        weight: Array<'g>,
        density: &mut Density<'g>,
    ) -> Lowered<Mixed<'g>> {
        let (block, k, n) = (&self.blocks[b], classes.len(), rows.len());
        let Some(membership) = membership else {
            return self.missing(b, "a mixture needs `membership`, the probability of each class");
        };
        if self.reaches(&data.dims, classes.axis)? {
            return self.fail(
                Code::Axes,
                &data.span,
                "the class of a mixture is unknown, so the observed values cannot be by it",
            );
        }
        let together =
            block.get("together").map_or(Ok(Vec::new()), |together| self.axis_list(together, &Scope::default()))?;
        if let (Some(dim), Some(at)) = (together.iter().find(|dim| !data.has(dim.axis)), block.get("together")) {
            return self.fail(
                Code::Axes,
                &at.span,
                format!("the observed rows are not by `{}`", self.known.axes.name(dim.axis)),
            );
        }
        let apart: Vec<Dim> =
            data.dims.iter().filter(|dim| together.iter().all(|own| own.axis != dim.axis)).cloned().collect();
        let (unit_axis, units) = self.grouped(rows, &apart, &data.span)?;
        let (grid, m) = ([classes.clone(), unit_axis], units.count);
        let prior = self.conform(membership, &grid)?;
        self.complete(&prior)?;
        self.sums_to_one(&prior, &[classes.axis], 0.03)?;
        let unit_of =
            |class: u32| units.of_row.indices().iter().map(|unit| unit + class * m as u32).collect::<Vec<_>>();
        let unit_of = Map::of((0..k as u32).flat_map(unit_of).collect());

        // What depends on the data alone, and is the same in every class, stays outside the sum.
        let first_class = |term: Array<'g>| term.spread(k * n).gather(Map::range(0..n));
        let shared = |term: &Array<'g>| {
            term.is_constant()
                && first_class(*term).gather(Map::strided(0, [(k, 0), (n, 1)])).values() == term.spread(k * n).values()
        };
        let (outside, inside): (Vec<_>, Vec<_>) = density.terms.iter().copied().partition(shared);
        let surprise = inside
            .iter()
            .fold(weight.number(0.0), |sum, term| sum + term.spread(k * n).scatter(k * m, unit_of.clone()));
        // Membership is rescaled, so that a formula that does not sum to 1 cannot buy a better fit.
        let over_classes = Map::strided(0, [(k, 0), (m, 1)]);
        let prior = prior.array / prior.array.scatter(m, over_classes.clone()).gather(over_classes.clone());
        let joint = Value::new(grid.to_vec(), prior.ln() - surprise, &block.span);
        let top = self.extreme(Binary::Max, &joint, &[classes.axis])?.array.floor();
        let scaled = (joint.array - top.gather(over_classes.clone())).exp();
        let total = scaled.scatter(m, over_classes.clone());
        let posterior = scaled / total.gather(over_classes);

        let unit_weight = units.sum(weight) / units.sum(weight.number(1.0));
        let uneven = ((weight - units.spread(unit_weight)) / weight).values().unwrap_or_default();
        if let Some(at) = block.get("weight").filter(|_| uneven.iter().any(|x| x.abs() > 1e-9)) {
            let mistake = Diagnostic::error(Code::Axes, &at.span, "rows that share a class must have the same weight");
            return self.report(mistake.help("to leave rows out, use `where`"));
        }
        let outside = Term::of(&outside.into_iter().map(first_class).collect::<Vec<_>>(), weight, n);
        let term = Term { value: outside.value - (unit_weight * (top + total.ln())).total(), ..outside };
        let by_class = posterior.gather(unit_of.clone()).scale(density.fitted);
        for own in [&mut density.fitted, &mut density.residual] {
            *own = posterior.gather(unit_of.clone()).scale(*own).scatter(n, Map::strided(0, [(k, 0), (n, 1)]));
        }
        let shown = vec![
            ("prior", self.unflat(&grid, prior, &block.span)?),
            ("posterior", self.unflat(&grid, posterior, &block.span)?),
        ];
        let shares = by_class / density.fitted.gather(Map::strided(0, [(k, 0), (n, 1)]));
        Ok(Mixed { term, grid, units, prior, posterior, shares, shown })
    }
}

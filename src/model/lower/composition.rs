//! Observations that are proportions of a whole: their tails, their totals and their mean age or length.

use super::axes::Dim;
use super::distributions::Written;
use super::value::{NOWHERE, Value};
use super::{Lower, Lowered, Stop};
use crate::catalogue::densities::{Density, Groups, Law, Sample};
use crate::catalogue::distributions::Role;
use crate::diagnostic::{Code, Diagnostic, Span, figure};
use crate::graph::{Array, Map};

pub struct Composed<'g> {
    pub over: Dim,
    pub groups: Groups,
    pub totals: Vec<f64>,
    pub francis_variance: Option<Array<'g>>,
}

impl<'g> Lower<'g> {
    /// Expected proportions at the rows. The observed values `x` are rescaled if the spec asks.
    pub(super) fn compose(
        &mut self,
        written: &Written<'g>,
        within: &[Dim],
        data: &Value<'g>,
        expected: &Value<'g>,
        rows: &Dim,
        x: &mut Array<'g>,
    ) -> Lowered<Value<'g>> {
        let lacked = within.iter().find(|dim| !(expected.has(dim.axis) && data.has(dim.axis)));
        let over = lacked.or(within.last()).ok_or(Stop::Reported)?;
        let (name, along_rows) = (self.known.axes.name(over.axis).to_owned(), std::slice::from_ref(rows));
        let (Some(bins), Some(_)) = (expected.dim(over.axis), data.dim(over.axis)) else {
            let lacking = if data.has(over.axis) { expected } else { data };
            let message = format!(
                "a composition over `{name}` needs this to vary by `{name}`; it is over {}",
                self.known.axes.names(&lacking.dims)
            );
            return self.fail(Code::Axes, &lacking.span, message);
        };
        let others: Vec<Dim> = data.dims.iter().filter(|dim| dim.axis != over.axis).cloned().collect();
        let (group_axis, groups) = self.grouped(rows, &others, &data.span)?;
        let mut mean = self.conform(expected, along_rows)?;
        self.complete(&mean)?;
        let option =
            |own: &mut Self, name, choices| written.given.get(name).map(|word| own.word(word, choices)).transpose();
        let tails = [option(self, "below", &["drop", "pool"])?, option(self, "above", &["drop", "pool"])?];
        if rows.len() < groups.count * bins.len() {
            let mut row_at = vec![NOWHERE; groups.count * bins.len()];
            let bin_of = self.places(std::slice::from_ref(bins), along_rows, &[], &data.span)?.map;
            for (row, (group, bin)) in (0..).zip(groups.of_row.indices().iter().zip(&*bin_of.indices())) {
                row_at[*group as usize * bins.len() + *bin as usize] = row;
            }
            let grid = [group_axis.clone(), bins.clone()];
            let (mut pooled, mut into) = (Vec::new(), Vec::new());
            for (cell, _) in row_at.iter().enumerate().filter(|own| *own.1 == NOWHERE) {
                let own = &row_at[cell - cell % bins.len()..][..bins.len()];
                let (before, after) = own.split_at(cell % bins.len());
                let neighbours =
                    [after.iter().find(|&&row| row != NOWHERE), before.iter().rfind(|&&row| row != NOWHERE)];
                let (side, ordered) = (usize::from(neighbours[0].is_none()), !self.known.axes.all[over.axis].text);
                match (neighbours[1 - side].is_none() && ordered, tails[side], neighbours[side]) {
                    (true, Some("pool"), Some(&row)) => _ = (pooled.push(cell as u32), into.push(row)),
                    (true, Some(_), _) => {}
                    (at_end, ..) => {
                        return self.missing_bin(data, &grid, cell, at_end.then_some(["below", "above"][side]));
                    }
                }
            }
            let tail_cells = self.conform(expected, &grid)?;
            self.complete(&tail_cells)?;
            mean = mean.map(|own| own + tail_cells.array.gather(Map::of(pooled)).scatter(rows.len(), Map::of(into)));
        }
        // Tails are those of each sex, say, but the proportions are of both together.
        let apart: Vec<Dim> = others.into_iter().filter(|dim| within.iter().all(|own| own.axis != dim.axis)).collect();
        let groups = if within.len() > 1 { self.grouped(rows, &apart, &data.span)?.1 } else { groups };
        if option(self, "rescale", &["true", "false"])? == Some("true") {
            *x = x.scale(groups.spread(1.0 / groups.sum(*x)));
        } else if written.kind.role != Role::Composition || written.given.get("n").is_some() {
            let totals = groups.sum(*x).values().unwrap_or_default();
            // Each proportion that is given to two places may be out by 0.005.
            let is_coarse =
                x.values().is_some_and(|all| all.iter().all(|x| (100.0 * x - (100.0 * x).round()).abs() < 1e-9));
            let slack = if is_coarse { (0.005 * bins.len() as f64).clamp(0.03, 0.1) } else { 0.03 } + 1e-9;
            if let Some(row) = (0..rows.len()).find(|&row| (totals[groups.of_row.at(row)] - 1.0).abs() > slack) {
                let (total, group) = (totals[groups.of_row.at(row)], groups.of_row.at(row));
                let place = self.known.axes.describe(std::slice::from_ref(&group_axis), group);
                let place = if place.is_empty() { place } else { format!(" for {place}") };
                let message = format!("the observed proportions{place} sum to {}, not to 1", figure(total));
                let mut mistake = Diagnostic::error(Code::Proportions, &data.span, message);
                if let Some(own) = self.conform(data, along_rows)?.column.filter(|own| own.rows[row] != NOWHERE) {
                    mistake = mistake.label(&own.sheet.span(own.column, own.rows[row]), "the first of them");
                }
                return self
                    .report(mistake.help("if they are counts or percentages, add `rescale = true` to the likelihood"));
            }
        }
        Ok(mean.map(|mean| mean / groups.total(mean)))
    }

    /// `tail` is the option that would settle it, if the bin lies beyond the rows of its composition.
    fn missing_bin<T>(&mut self, data: &Value<'g>, grid: &[Dim], cell: usize, tail: Option<&str>) -> Lowered<T> {
        let place = self.known.axes.describe(grid, cell);
        let (mistake, kind) = match self.conform(data, grid)?.column {
            Some(own) if own.rows[cell] != NOWHERE => {
                let mistake = own.sheet.fault(Code::MissingCell, own.column, own.rows[cell], "has no value");
                (mistake.label(&data.span, format!("the composition needs {place}")), "blank cells")
            }
            own => {
                let lacks =
                    own.map_or("this has no value".to_owned(), |own| format!("{} has no row", own.sheet.title()));
                (Diagnostic::error(Code::MissingCell, &data.span, format!("{lacks} for {place}")), "absent rows")
            }
        };
        let tail = tail.map(|key| format!("say `{key} = pool` or `{key} = drop` in the likelihood; or, "));
        self.report(mistake.help(format!("{}if {kind} are zeros, give the table `fill 0`", tail.unwrap_or_default())))
    }

    /// Without some of a sample's fish, a multinomial would pull the expected shares toward the bins that are left.
    pub(super) fn whole_samples(&mut self, groups: &Groups, x: Array<'g>, passed: &[f64], at: &Span) -> Lowered<()> {
        let passed = x.constant(passed.iter().map(|&own| f64::from(own != 0.0)).collect());
        let both = (groups.sum(passed) * groups.sum((1.0 - passed).scale(x))).values().unwrap_or_default();
        if both.iter().all(|&split| split == 0.0) {
            return Ok(());
        }
        let mistake = Diagnostic::error(
            Code::BadValue,
            at,
            "this leaves out some of a sample's fish, which would bias a multinomial",
        );
        self.report(
            mistake.help("leave the rows out with the table's `where`, and say `below = drop` or `above = drop`"),
        )
    }

    /// A composition has one sample size, and only one of counts can be empty.
    pub(super) fn check_sample_size(
        &mut self,
        written: &Written<'g>,
        within: &[Dim],
        sample: &Sample<'g>,
        raw: &Value<'g>,
    ) -> Lowered<()> {
        let n = written.values.iter().find(|own| own.0 == "n").map(|own| &own.1);
        if within.is_empty() {
            return Ok(());
        } else if n.is_none() && written.kind.role == Role::Composition {
            let [x, totals] = [sample.x, sample.groups.sum(sample.x)].map(|own| own.values().unwrap_or_default());
            if x.iter().all(|x| x.fract() == 0.0) || totals.iter().any(|&total| total > 1.1) {
                return Ok(());
            }
            let message = "these are proportions, but with no `n` they would be taken as counts";
            let mistake = Diagnostic::error(Code::Proportions, &raw.span, message).label(&written.span, "");
            return self.report(mistake.help("give the likelihood the sample size, as in `n = 100`"));
        } else if let Some(n) = n.filter(|n| within.iter().any(|dim| n.has(dim.axis))) {
            return self.fail(
                Code::Axes,
                &n.span,
                "a sample size belongs to a whole composition, so it cannot vary along it",
            );
        }
        self.require(
            &raw.map(|_| sample.groups.total(sample.x)),
            |total| total > 0.0,
            "a composition's total must be above 0; `where` can leave it out",
        )
    }

    pub(super) fn summarise(
        &mut self,
        over: Dim,
        sample: &Sample<'g>,
        density: &Density<'g>,
        raw: &Value<'g>,
    ) -> Lowered<Composed<'g>> {
        let groups = sample.groups.clone();
        let (given, used) =
            (groups.sum(raw.array).values().unwrap_or_default(), groups.sum(sample.x).values().unwrap_or_default());
        let totals = given.iter().zip(used).map(|(given, used)| if used > 0.0 { given / used } else { 1.0 }).collect();
        let size = self.flat(&self.coordinates_of(&over, &raw.span), &raw.dims)?;
        let (observed, n) = match (density.law, &density.law_parameters[..]) {
            (Law::Multinomial, &[_, n, unit]) => (sample.x / (n * unit), n),
            (Law::DirichletMultinomial, &[_, n, unit, theta]) => {
                (sample.x / (n * unit), (1.0 + theta * n) / (1.0 + theta))
            }
            _ => (sample.x, size.number(1.0)),
        };
        let (mean, n) = (groups.sum(size * sample.mean), groups.sum(n) / groups.sum(n.number(1.0)));
        let z = (groups.sum(size * observed) - mean)
            / ((groups.sum(size.square() * sample.mean) - mean.square()) / n).sqrt();
        let counted = n.number(0.0).less(n);
        let (z, count) = (counted.select(z, 0.0), counted.total());
        let variance = (counted * (z - z.total() / count).square()).total() / (count - 1.0);
        let francis_variance = (!self.known.axes.all[over.axis].text && groups.count > 1).then_some(variance);
        Ok(Composed { over, groups, totals, francis_variance })
    }
}

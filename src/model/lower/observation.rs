//! Observations: the rows of the data, what is expected there, and the likelihood of the one given the other.

use std::rc::Rc;

use sha2::{Digest, Sha256};

use super::axes::{Dim, cells};
use super::distributions::Written;
use super::mixture::Mixed;
use super::value::{NOWHERE, Value};
use super::{Lower, Lowered, Scope, Stop, Task};
use crate::catalogue::densities::{Density, Groups, Law, Sample};
use crate::catalogue::distributions::{Role, Support};
use crate::diagnostic::{Code, Diagnostic, figure};
use crate::graph::{Array, Map};
use crate::model::{Fingerprint, Measure};

/// A part of the objective.
#[derive(Clone, Copy)]
pub struct Term<'g> {
    pub value: Array<'g>,
    /// How much of it depends on the data alone.
    pub constant: f64,
}

impl<'g> Term<'g> {
    /// The weighted sum of terms that have a value for each row, or one for all.
    pub fn of(terms: &[Array<'g>], weight: Array<'g>, rows: usize) -> Term<'g> {
        let totals = terms.iter().map(|&term| weight.scale(term).spread(rows).total());
        let constant = totals.clone().filter_map(Array::uniform).sum::<f64>() + 0.0;
        Term {
            value: totals.filter(|total| !total.is_constant()).fold(weight.number(constant), |sum, total| sum + total),
            constant,
        }
    }
}

pub struct Fitted<'g> {
    pub term: Term<'g>,
    /// What formulas can cite.
    pub shown: Vec<(&'static str, Value<'g>)>,
    pub solved: Vec<(&'static str, Value<'g>)>,
    pub family: &'static str,
    /// Over the rows, and still tied to its table. Not rescaled.
    pub raw: Value<'g>,
    pub observed: Array<'g>,
    pub density: Density<'g>,
    pub composition: Option<Composed<'g>>,
    pub mixture: Option<Mixed<'g>>,
    /// The axis of the expected value's parts, and each part's share of each row.
    pub parts: Option<(Dim, Array<'g>)>,
    pub trimmed: usize,
    pub fingerprint: Fingerprint,
}

pub struct Composed<'g> {
    pub over: Dim,
    pub groups: Groups,
    pub totals: Vec<f64>,
    pub francis_variance: Option<Array<'g>>,
}

impl<'g> Lower<'g> {
    pub(super) fn observation(&mut self, b: usize) -> Lowered<Rc<Fitted<'g>>> {
        let block = &self.blocks[b];
        self.once(
            |own| &mut own.pass.observations,
            Task::Block(b),
            block.name(),
            &block.span,
            |own| own.observe(b).map(Rc::new),
        )
    }

    fn observe(&mut self, b: usize) -> Lowered<Fitted<'g>> {
        let (block, scope) = (&self.blocks[b], Scope::default());
        let keys = self.each(["observed", "expected", "weight", "where", "membership"], |own, key| {
            own.key(b, key)?.map(|value| own.not_text(&value).map(|()| value)).transpose()
        });
        if let Err(circle @ Stop::Circle(_)) = keys {
            return Err(circle);
        }
        let written = block
            .get("likelihood")
            .map_or(Err(Stop::Reported), |likelihood| self.distribution(likelihood, true, &scope));
        let (keys, written) = (keys?, written?);
        let [Some(data), Some(expected), weight, filter, membership] = &keys[..] else { return Err(Stop::Reported) };
        self.known_cells(data)?;
        let trimmed = data.column.as_ref().map_or(Ok(0), |column| self.trimmed_rows(&column.sheet))?;
        let mut present: Vec<u32> =
            (0..data.array.len() as u32).filter(|&cell| data.gap(cell as usize).is_none()).collect();
        let trimmed = trimmed + self.hide_later(&data.dims, &mut present)?;
        let classes = block.get("mixture").map(|mixture| self.one_axis(mixture, &scope)).transpose()?;
        if classes.is_none() {
            self.refuse_keys(b, &["membership", "together"], "without `mixture`");
        }
        self.check_expected(data, expected, classes.as_slice())?;

        let mut rows = self.some_rows(data, &present)?;
        let mut x = self.conform(data, std::slice::from_ref(&rows))?.array;
        let over = written.given.get("over").map(|over| self.one_axis(over, &scope)).transpose()?;
        let mut mean = match (&over, &classes) {
            (Some(over), None) => self.compose(&written, over, data, expected, &rows, &mut x)?,
            (Some(_), Some(_)) => {
                return self.fail(Code::Arguments, &written.span, "a composition cannot be a mixture too");
            }
            (None, _) => {
                if let Some(option) =
                    ["rescale", "below", "above"].into_iter().find_map(|option| written.given.get(option))
                {
                    return self.fail(Code::Arguments, &option.span, "this option goes with `over`");
                }
                self.conform(expected, &[classes.as_slice(), std::slice::from_ref(&rows)].concat())?
            }
        };
        if let Some(filter) = filter {
            let passed =
                self.conform(filter, std::slice::from_ref(&rows)).and_then(|filter| self.known_values(&filter))?;
            let kept: Vec<u32> = (0..rows.len() as u32).filter(|&row| passed[row as usize] != 0.0).collect();
            present = kept.iter().map(|&row| present[row as usize]).collect();
            let fewer = self.some_rows(data, &present)?;
            let old = self.along(&fewer, kept.iter().map(|&row| f64::from(row + 1)).collect(), &filter.span);
            mean =
                self.pick(&mean, &[classes.as_slice(), std::slice::from_ref(&fewer)].concat(), &[(rows.axis, old)])?;
            (x, rows) = (x.gather(Map::of(kept)), fewer);
        }
        self.complete(&mean)?;
        let (along_rows, grid) =
            (std::slice::from_ref(&rows), [classes.as_slice(), std::slice::from_ref(&rows)].concat());
        let raw = self.conform(data, along_rows)?;
        self.check_support(&written, &Value { array: x, ..raw.clone() })?;
        let weight =
            weight.as_ref().map_or(Ok(self.scalar(1.0, &block.span)), |weight| self.conform(weight, along_rows))?;
        self.complete(&weight)?;
        self.require(&weight, |weight| weight >= 0.0, "a weight cannot be negative")?;

        let others: Vec<Dim> =
            data.dims.iter().filter(|dim| over.as_ref().is_some_and(|over| over.axis != dim.axis)).cloned().collect();
        let (_, groups) = self.grouped(&rows, &others, &data.span)?;
        let mut arguments = self.arguments_on(&written, &grid)?;
        let q = arguments.iter().position(|argument| argument.0 == "q").map(|k| arguments.remove(k).1);
        let solved = self.each(&written.solved, |own, &(name, by)| {
            let by = by.map_or(Ok(Vec::new()), |by| own.axis_list(by, &scope))?;
            own.grouped(&rows, &by, &written.span).map(|(axis, groups)| (name, groups, by.first().map(|_| axis)))
        })?;
        if classes.is_some() && !solved.is_empty() {
            return self.fail(Code::Arguments, &written.span, "in a mixture nothing has a closed form; `estimate` it");
        }
        let sample = Sample {
            x: x.gather(Map::strided(0, [(cells(classes.as_slice()), 0), (rows.len(), 1)])),
            mean: q.map_or(mean.array, |q| q * mean.array),
            arguments,
            words: written.words.clone(),
            solved: solved.iter().map(|own| (own.0, own.1.clone())).collect(),
            groups,
            weight: if classes.is_some() { x.number(1.0) } else { weight.array },
        };
        self.check_sample_size(&written, &sample, &raw)?;
        let mut density = self.density_of(&written, &sample)?;
        let parts = [data, expected]
            .into_iter()
            .chain(written.values.iter().map(|own| &own.1))
            .filter_map(|value| value.record)
            .collect();
        self.record_terms(&density.terms, &grid, &written.span, parts);
        let mixture = classes
            .map(|classes| self.mix(b, &classes, &rows, data, membership.as_ref(), weight.array, &mut density))
            .transpose()?;
        let term =
            mixture.as_ref().map_or_else(|| Term::of(&density.terms, weight.array, rows.len()), |mixture| mixture.term);

        let over_rows = |array| Value::new(vec![rows.clone()], array, &block.span);
        let value_of = |&(name, array): &(&'static str, Array<'g>)| {
            (
                name,
                Value::new(
                    solved.iter().filter(|own| own.0 == name).filter_map(|own| own.2.clone()).collect(),
                    array,
                    &block.span,
                ),
            )
        };
        let solved: Vec<_> = density.solved.iter().map(value_of).collect();
        let mut shown = vec![("fitted", over_rows(density.fitted)), ("residual", over_rows(density.residual))];
        shown.extend(
            solved.iter().chain(&written.values).chain(mixture.iter().flat_map(|mixture| &mixture.shown)).cloned(),
        );
        let composition = over.map(|over| self.summarise(over, &sample, &density, &raw)).transpose()?;
        let francis = composition.as_ref().and_then(|composition| composition.francis_variance);
        shown.extend(francis.map(|variance| ("francis_variance", Value::new(Vec::new(), variance, &block.span))));
        let fingerprint = fingerprint(&written, &sample, x, weight.array);
        let shares = match &mixture {
            Some(mixture) => {
                self.refuse_keys(b, &["parts"], "with `mixture`, whose classes are the parts");
                Some((mixture.grid[0].clone(), mixture.shares))
            }
            None => self.key(b, "parts")?.map(|own| self.parts(&own, data, expected, &rows)).transpose()?,
        };
        Ok(Fitted {
            parts: shares,
            term,
            shown,
            solved,
            family: written.kind.name,
            raw,
            observed: x,
            density,
            composition,
            mixture,
            trimmed,
            fingerprint,
        })
    }

    fn parts(
        &mut self,
        parts: &Value<'g>,
        data: &Value<'g>,
        expected: &Value<'g>,
        rows: &Dim,
    ) -> Lowered<(Dim, Array<'g>)> {
        self.not_text(parts)?;
        let mut extra = Vec::new();
        for dim in &parts.dims {
            extra.extend((!self.reaches(&data.dims, dim.axis)?).then(|| dim.clone()));
        }
        let [axis] = &extra[..] else {
            let message = "`parts` needs just one axis more than the observed rows have";
            return self.fail(Code::Axes, &parts.span, message);
        };
        let grid = [axis.clone(), rows.clone()];
        Ok((axis.clone(), self.flat(parts, &grid)? / self.flat(expected, &grid)?))
    }

    fn some_rows(&mut self, data: &Value<'g>, present: &[u32]) -> Lowered<Dim> {
        if present.is_empty() && self.is_cut() {
            return self.lose(&data.span);
        } else if present.is_empty() {
            let span = |dim: &Dim| format!("`{}` runs {}; ", self.known.axes.name(dim.axis), self.extent(dim));
            let span =
                data.dims.iter().find(|dim| Some(dim.axis) == self.known.axes.time).map(span).unwrap_or_default();
            let mistake = Diagnostic::error(Code::MissingCell, &data.span, "no observed value is left");
            return self.report(mistake.help(format!(
                "{span}blank cells are left out, and so are rows outside the time span or that fail a `where`"
            )));
        }
        Ok(self.rows_of(&data.dims, present))
    }

    /// `expected` may have no axis that the rows do not use up, and a stock's total cannot stand for each of its parts.
    fn check_expected(&mut self, data: &Value<'g>, expected: &Value<'g>, classes: &[Dim]) -> Lowered<()> {
        let names = |own: &Self, value: &Value| format!("over {}", own.known.axes.names(&value.dims));
        let both = |own: &Self, message: String| {
            Diagnostic::error(Code::Axes, &expected.span, message)
                .label(&expected.span, names(own, expected))
                .label(&data.span, names(own, data))
        };
        let by_length = data.dims.iter().find(|dim| self.known.axes.name(dim.axis).eq_ignore_ascii_case("length"));
        if by_length.is_some_and(|dim| expected.of_stock && dim.len() > 1 && !expected.has(dim.axis)) {
            let mistake =
                both(self, "the observed rows are by length, but nothing in `expected` predicts length".into());
            return self.report(mistake.help(
                "keep the partition's `length` in `expected`, or predict lengths from ages: \
                 `sum(numbers * binned(normal(mean_length, sd), over = length, at = integrated), over = age)`",
            ));
        }
        for dim in &expected.dims {
            if !self.reaches(&[&data.dims[..], classes].concat(), dim.axis)? {
                let name = self.known.axes.name(dim.axis);
                let mistake = both(self, format!("`expected` varies by `{name}`, but the observed rows do not"));
                return self
                    .report(mistake.help(format!(
                        "add them up with `sum(.., over = {name})`, or choose one with `[{name} = ..]`"
                    )));
            }
        }
        let mut amounts = self.structure()?.partition.iter().map(|dim| dim.axis).collect::<Vec<_>>();
        let fisheries = self.blocks.iter().filter_map(|block| block.get("fisheries")?.name()).collect::<Vec<_>>();
        amounts.extend(fisheries.into_iter().filter_map(|name| self.find_axis(name)));
        for dim in data.dims.iter().filter(|dim| expected.of_stock && dim.len() > 1 && !expected.has(dim.axis)) {
            let name = self.known.axes.name(dim.axis);
            let mistake = both(self, format!("the observed rows are by `{name}`, but `expected` is not"));
            if amounts.contains(&dim.axis) {
                return self.report(mistake.help("one total would be compared with each of its parts"));
            }
        }
        Ok(())
    }

    fn check_support(&mut self, written: &Written<'g>, x: &Value<'g>) -> Lowered<()> {
        let (test, need): (fn(f64) -> bool, _) = match written.kind.support {
            Support::Real => (f64::is_finite, "finite values"),
            Support::Positive => (|x| x > 0.0 && x.is_finite(), "values above 0; `where` can leave rows out"),
            Support::NotNegative => (|x| x >= 0.0 && x.is_finite(), "values of 0 or more"),
            Support::Unit => (|x| x > 0.0 && x < 1.0, "values between 0 and 1"),
        };
        self.require(x, test, &format!("`{}` needs {need}", written.kind.name))
    }

    /// Expected proportions at the rows. The observed values `x` are rescaled if the spec asks.
    fn compose(
        &mut self,
        written: &Written<'g>,
        over: &Dim,
        data: &Value<'g>,
        expected: &Value<'g>,
        rows: &Dim,
        x: &mut Array<'g>,
    ) -> Lowered<Value<'g>> {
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
                        let mistake = Diagnostic::error(
                            Code::MissingCell,
                            &data.span,
                            format!("this has no value for {}", self.known.axes.describe(&grid, cell)),
                        );
                        let key = ["below", "above"][side];
                        let tail = if at_end {
                            format!("say `{key} = pool` or `{key} = drop` in the likelihood; or, ")
                        } else {
                            String::new()
                        };
                        return self
                            .report(mistake.help(format!("{tail}if absent rows are zeros, give the table `fill 0`")));
                    }
                }
            }
            let tail_cells = self.conform(expected, &grid)?;
            self.complete(&tail_cells)?;
            mean = mean.map(|own| own + tail_cells.array.gather(Map::of(pooled)).scatter(rows.len(), Map::of(into)));
        }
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

    /// A composition has one sample size, and if it has one it cannot be empty.
    fn check_sample_size(&mut self, written: &Written<'g>, sample: &Sample<'g>, raw: &Value<'g>) -> Lowered<()> {
        let over = written.given.get("over").and_then(|over| over.name()).and_then(|name| self.find_axis(name));
        let Some((_, n)) = written.values.iter().find(|own| own.0 == "n") else { return Ok(()) };
        if over.is_some_and(|over| n.has(over)) {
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

    fn summarise(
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

fn fingerprint<'g>(written: &Written<'g>, sample: &Sample<'g>, x: Array<'g>, weight: Array<'g>) -> Fingerprint {
    let digest = |words: String, arrays: Vec<Array<'g>>| {
        let mut hasher = Sha256::new_with_prefix(words);
        for values in arrays.into_iter().filter_map(|array| array.uniform().map(|x| vec![x]).or_else(|| array.values()))
        {
            hasher.update(values.iter().flat_map(|x| x.to_le_bytes()).collect::<Vec<u8>>());
        }
        hasher.finalize().iter().take(8).map(|byte| format!("{byte:02x}")).collect()
    };
    let settings = sample.arguments.iter().map(|argument| argument.1).chain([weight]).collect();
    let counts = matches!(written.kind.name, "poisson" | "negative_binomial") || written.kind.role == Role::Composition;
    // A sample size acts as a weight.
    let whole = x.values().is_some_and(|x| x.iter().all(|x| x.fract() == 0.0));
    let sized = written.given.get("n").or(written.given.get("process_error")).is_some();
    let proper = if counts { whole && !sized } else { written.given.get("over").is_none() };
    Fingerprint {
        observed: digest(x.len().to_string(), vec![x]),
        likelihood: digest(format!("{} {:?}", written.kind.name, written.words), settings),
        measure: (written.kind.normalised && proper && weight.uniform() == Some(1.0)).then(|| {
            match written.kind.role {
                Role::Composition => Measure::Composition,
                _ if counts => Measure::Counts,
                _ if written.kind.name == "tweedie" && x.values().is_some_and(|x| x.contains(&0.0)) => {
                    Measure::AmountsWithZeros
                }
                _ => Measure::Amounts,
            }
        }),
    }
}

//! Observations: the rows of the data, what is expected there, and the likelihood of the one given the other.

use std::rc::Rc;

use rustc_hash::FxHashSet;
use sha2::{Digest, Sha256};

use super::axes::{Dim, cells};
use super::composition::Composed;
use super::distributions::Written;
use super::mixture::Mixed;
use super::value::Value;
use super::{Lower, Lowered, Scope, Stop, Task};
use crate::catalogue::densities::{Density, Sample};
use crate::catalogue::distributions::{Role, Support};
use crate::diagnostic::{Code, Diagnostic};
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
    pub timing: (Vec<f64>, Vec<String>),
    pub fingerprint: Fingerprint,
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
        // The data can be checked even if what is expected of them cannot be worked out.
        if let (Err(Stop::Reported), Ok(written), None) = (&keys, &written, block.key("where"))
            && let Ok(Some(data)) = self.key(b, "observed")
            && !data.text
        {
            _ = self.check_support(written, &data);
        }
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
        let mut within = written.given.get("over").map_or(Ok(Vec::new()), |over| self.axis_list(over, &scope))?;
        // The tails and the mean are along the last, so that is an age or a length if any is.
        let structure = self.structure()?;
        within.sort_by_key(|dim| {
            (!self.known.axes.all[dim.axis].text, !structure.categories.iter().any(|own| own.axis == dim.axis))
        });
        let over = within.last().cloned();
        let outside = |dim: &&Dim| over.is_some() && within.iter().all(|own| own.axis != dim.axis);
        let others: Vec<Dim> = data.dims.iter().filter(outside).cloned().collect();
        let mut mean = match (&over, &classes) {
            (Some(_), None) => self.compose(&written, &within, data, expected, &rows, &mut x)?,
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
            if matches!(written.kind.name, "multinomial" | "dirichlet_multinomial") {
                let (_, groups) = self.grouped(&rows, &others, &data.span)?;
                self.whole_samples(&groups, x, &passed, &filter.span)?;
            }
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
        let support = self.check_support(&written, &Value { array: x, ..raw.clone() });
        let mut arguments = self.arguments_on(&written, &grid)?;
        support?;
        let weight =
            weight.as_ref().map_or(Ok(self.scalar(1.0, &block.span)), |weight| self.conform(weight, along_rows))?;
        self.complete(&weight)?;
        self.require(&weight, |weight| weight >= 0.0, "a weight cannot be negative")?;

        let (_, groups) = self.grouped(&rows, &others, &data.span)?;
        let q = arguments.iter().position(|argument| argument.0 == "q").map(|k| arguments.remove(k).1);
        let solved = self.each(&written.solved, |own, &(name, by)| {
            let by = by.map_or(Ok(Vec::new()), |by| own.axis_list(by, &scope))?;
            own.grouped(&rows, &by, &written.span).map(|(axis, groups)| (name, groups, by.first().map(|_| axis)))
        })?;
        if let [first, second] = &solved[..] {
            let (q, spread) = if first.0 == "q" { (&first.1, &second.1) } else { (&second.1, &first.1) };
            let pairs: FxHashSet<_> = (0..rows.len()).map(|row| (q.of_row.at(row), spread.of_row.at(row))).collect();
            if pairs.len() > q.count {
                let message = "one `q` for rows whose spreads are solved apart has no closed form; `estimate` it";
                return self.fail(Code::Arguments, &written.span, message);
            }
        }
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
        self.check_sample_size(&written, &within, &sample, &raw)?;
        let mut density = self.density_of(&written, &sample)?;
        let parts: Vec<usize> = [data, expected]
            .into_iter()
            .chain(written.values.iter().map(|own| &own.1))
            .filter_map(|value| value.record)
            .collect();
        if !solved.is_empty() {
            // One bad row spoils what is solved from them all, so a report needs the terms before that.
            self.record_terms(&[sample.mean.ln(), sample.x / sample.mean], &grid, &written.span, parts.clone());
        }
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
        let francis = composition.as_ref().map(|own| own.francis_variance.unwrap_or(x.number(f64::NAN)));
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
            timing: self.timing(&data.dims, &present)?,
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
    // A sample size acts as a weight, and a floor adds probability.
    let whole = x.values().is_some_and(|x| x.iter().all(|x| x.fract() == 0.0));
    let sized = ["n", "process_error", "floor"].into_iter().any(|name| written.given.get(name).is_some());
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

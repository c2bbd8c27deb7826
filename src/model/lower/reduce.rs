//! Sums, means and extremes along axes, and matrices applied along them.

use super::axes::{AxisId, Dim, Origin, cells};
use super::calls::Bound;
use super::value::{NOWHERE, Value, gaps_from};
use super::{Lower, Lowered, Scope, Task};
use crate::diagnostic::{Code, Diagnostic, Span, figure};
use crate::graph::{Binary, Map};
use crate::syntax::{Expr, Kind, Operator};

impl<'g> Lower<'g> {
    /// The sum over those of `axes` that the value has.
    pub(super) fn sum_over(&mut self, value: &Value<'g>, axes: &[AxisId]) -> Lowered<Value<'g>> {
        let rest: Vec<Dim> = value.dims.iter().filter(|dim| !axes.contains(&dim.axis)).cloned().collect();
        self.sum_into(value, &rest, &[])
    }

    /// Each cell added to the cell of `dims` that it stands for.
    pub(super) fn sum_into(
        &mut self,
        value: &Value<'g>,
        dims: &[Dim],
        picks: &[(AxisId, Value<'g>)],
    ) -> Lowered<Value<'g>> {
        self.check_size(dims, &value.span)?;
        let places = self.places(dims, &value.dims, picks, &value.span)?;
        self.complete(&Value { gaps: places.gaps.map(Into::into), ..value.clone() })?;
        let gaps = value.gaps.as_ref().and_then(|own| {
            let mut gaps = vec![None; cells(dims)];
            places
                .map
                .indices()
                .iter()
                .zip(own.iter())
                .for_each(|(&i, gap)| gaps[i as usize] = gaps[i as usize].or(*gap));
            gaps_from(gaps.into_iter())
        });
        Ok(Value {
            gaps,
            of_stock: value.of_stock,
            ..Value::new(dims.to_vec(), value.array.scatter(cells(dims), places.map), &value.span)
        })
    }

    /// The factors of a product are taken data first and smallest first, which leaves one contraction to do.
    fn summand(&mut self, expr: &'g Expr, whole: bool, scope: &Scope<'g>) -> Lowered<Value<'g>> {
        if let Some((sheet, column)) = self.column_named(expr)?.filter(|_| whole) {
            let rows = self.known.axes.add("row", Origin::Inner, sheet.rows.len());
            if rows.len() == 0 {
                return self.fail(Code::MissingCell, &expr.span, format!("{} has no rows", sheet.title()));
            }
            let value = self.raw_column(&sheet, column, &rows, &expr.span)?;
            return self.not_text(&value).map(|()| value);
        }
        let (mut written, mut rest) = (Vec::new(), expr);
        while let Kind::Binary(Operator::Multiply, left, right) = &rest.kind {
            written.insert(0, &**right);
            rest = left;
        }
        if written.len() < 2 {
            return self.numeric(expr, scope);
        }
        let mut factors = self.each([rest].into_iter().chain(written), |own, factor| own.numeric(factor, scope))?;
        factors.sort_by_key(|factor| (!factor.array.is_constant(), factor.array.len()));
        let product =
            factors[1..].iter().try_fold(factors[0].clone(), |product, factor| self.times(&product, factor))?;
        let product = Value { span: expr.span.clone(), ..product };
        self.record(&product, factors.iter().filter_map(|factor| factor.record).collect());
        Ok(product)
    }

    /// What is to be added up, or searched for its extreme. With no axes named, a bare column gives its rows within the
    /// time span. It gives them all in the declaration of an axis, and for the extremes of a key, as in `max(catch.year)`.
    fn reduced(&mut self, expr: &'g Expr, whole: bool, extreme: bool, scope: &Scope<'g>) -> Lowered<Value<'g>> {
        let Some((sheet, column)) = self.column_named(expr)?.filter(|_| whole) else {
            return self.summand(expr, false, scope);
        };
        let declares_axis = self.stack.iter().any(|frame| matches!(frame.0.1, Task::Axis(_)));
        if declares_axis
            || (extreme && self.axis_columns(&sheet)?.iter().any(|key| key.column == column))
            || self.keys(&sheet)?.is_empty()
        {
            return self.summand(expr, true, scope);
        }
        let value = self.column(&sheet, column, &[], &expr.span)?;
        self.not_text(&value)?;
        let value = self.conform(&value, &self.past(&value.dims))?;
        // A blank cell stays, to be reported.
        let has_row = |cell: usize| value.column.as_ref().is_some_and(|own| own.rows[cell] != NOWHERE);
        let present = (0..value.array.len()).filter(|&cell| has_row(cell) || value.gap(cell).is_none());
        let present: Vec<u32> = present.map(|cell| cell as u32).collect();
        if present.is_empty() {
            return self.fail(Code::MissingCell, &expr.span, "this has no value within the time span");
        }
        let rows = self.rows_of(&value.dims, &present);
        self.conform(&value, &[rows])
    }

    /// The value in the ranges that `over` gives, and those axes. With no `over`, all its axes.
    fn restricted(
        &mut self,
        value: Value<'g>,
        over: Option<&'g Expr>,
        scope: &Scope<'g>,
    ) -> Lowered<(Value<'g>, Vec<AxisId>)> {
        if matches!(&value.dims[..], [only] if Some(only.axis) == self.known.axes.time) {
            self.has_history(&value)?;
        }
        let Some(over) = over else { return Ok((value.clone(), value.dims.iter().map(|dim| dim.axis).collect())) };
        let named = self.axis_list(over, scope)?;
        for dim in named.iter().filter(|dim| !value.has(dim.axis)) {
            let axes = &self.known.axes;
            let message =
                format!("this does not vary by `{}`; it is over {}", axes.name(dim.axis), axes.names(&value.dims));
            // Going on lets a recurrence show the axes that it really has.
            self.found.push(
                Diagnostic::error(Code::Axes, &value.span, message)
                    .label(&over.span, "so it cannot be taken over this"),
            );
        }
        let shared: Vec<Dim> = named.iter().filter(|dim| value.has(dim.axis)).cloned().collect();
        let dims = self.joint([(&value.dims[..], &value.span), (&shared[..], &over.span)])?;
        Ok((self.conform(&value, &dims)?, named.iter().map(|dim| dim.axis).collect()))
    }

    pub(super) fn sum_or_mean(&mut self, mean: bool, given: &Bound<'g>, scope: &Scope<'g>) -> Lowered<Value<'g>> {
        let (over, by) = (given.get("over"), given.get("by"));
        let value = self.reduced(given.need("x"), over.or(by).is_none(), false, scope)?;
        let (value, axes) = self.restricted(value, over, scope)?;
        let value = if by.is_none() { self.past_only(value, &axes)? } else { value };
        let mut dims: Vec<Dim> = value.dims.iter().filter(|dim| !axes.contains(&dim.axis)).cloned().collect();
        let mut picks = Vec::new();
        for (name, member) in by.iter().flat_map(|by| by.members()) {
            let dim = name.map_or_else(|| Ok(None), |name| self.axis_named(&name.text, &name.span).map(Some))?;
            let dim = dim.map_or_else(|| self.axis_member(member, scope), Ok)?;
            if name.is_some() {
                picks.push((dim.axis, self.coordinate_value(&dim, member, scope)?));
            } else if !self.reaches(&value.dims, dim.axis)? {
                let (name, own) = (self.known.axes.name(dim.axis), self.known.axes.names(&value.dims));
                let mistake = Diagnostic::error(
                    Code::Axes,
                    &member.span,
                    format!("the value is over {own}, which does not give `{name}`"),
                );
                return self.report(mistake.help(format!("say what it is: `by = ({name} = formula)`")));
            }
            let dim = if name.is_none() { self.reached_years(&value.dims, dim)? } else { dim };
            dims.retain(|own| own.axis != dim.axis);
            dims.push(dim);
        }
        self.known.axes.sort(&mut dims);
        let total = self.sum_into(&value, &dims, &picks)?;
        let result = match mean {
            true => self
                .sum_into(&value.map(|x| x.number(1.0)), &dims, &picks)
                .and_then(|count| self.over(&total, &count))?,
            false => total,
        };
        // Records that are grouped by time have no future, which is not a future of zeros.
        let of_records = by.is_some() && picks.is_empty() && self.plan.is_some() && {
            let clocks = self.clocks()?;
            value.dims.iter().all(|dim| clocks.iter().all(|clock| clock.axis != dim.axis))
        };
        if of_records { self.continued(&result) } else { Ok(result) }
    }

    /// The years of a calendar in which a value by time has a step. A sum has no value in any others.
    fn reached_years(&mut self, from: &[Dim], years: Dim) -> Lowered<Dim> {
        let Some(time) = from.iter().find(|dim| Some(dim.axis) == self.known.axes.time) else { return Ok(years) };
        let whole = self.axis(time.axis)?;
        let steps = self
            .attribute(&whole, years.axis)?
            .filter(|steps| steps.is_sorted() && !self.known.axes.all[years.axis].text);
        let Some(range) = steps.map(|steps| steps[0]..=steps[steps.len() - 1]) else { return Ok(years) };
        let coords: Vec<f64> = years.coords.iter().copied().filter(|year| range.contains(year)).collect();
        Ok(if coords.is_empty() || coords.len() == years.len() {
            years
        } else {
            Dim { axis: years.axis, coords: coords.into() }
        })
    }

    pub(super) fn min_or_max(&mut self, op: Binary, given: &Bound<'g>, scope: &Scope<'g>) -> Lowered<Value<'g>> {
        let over = given.get("over");
        let value = match given.get("y") {
            Some(y) => {
                let both = self.each([given.need("x"), y], |own, side| own.numeric(side, scope))?;
                let value = self.zip([&both[0], &both[1]], |[x, y]| x.binary(op, y))?;
                if over.is_none() {
                    return Ok(value);
                }
                value
            }
            None => self.reduced(given.need("x"), over.is_none(), true, scope)?,
        };
        let (value, axes) = self.restricted(value, over, scope)?;
        self.past_only(value, &axes).and_then(|value| self.extreme(op, &value, &axes))
    }

    /// By halves, so that it takes few operations. The halves of an odd number overlap.
    pub(super) fn extreme(&mut self, op: Binary, value: &Value<'g>, axes: &[AxisId]) -> Lowered<Value<'g>> {
        let (along, rest): (Vec<Dim>, Vec<Dim>) = value.dims.iter().cloned().partition(|dim| axes.contains(&dim.axis));
        let mut array = self.conform(value, &[&rest[..], &along[..]].concat())?.array;
        let mut n = cells(&along);
        while n > 1 {
            let half = |start: usize| array.gather(Map::strided(start, [(cells(&rest), n), (n.div_ceil(2), 1)]));
            (array, n) = (half(0).binary(op, half(n / 2)), n.div_ceil(2));
        }
        let gaps = if value.gaps.is_some() { self.sum_over(value, axes)?.gaps } else { None };
        Ok(Value { gaps, of_stock: value.of_stock, ..Value::new(rest, array, &value.span) })
    }

    pub(super) fn proportions(&mut self, given: &Bound<'g>, scope: &Scope<'g>) -> Lowered<Value<'g>> {
        let value = self.numeric(given.need("x"), scope)?;
        let (value, axes) = self.restricted(value, given.get("over"), scope)?;
        let total = self.past_only(value.clone(), &axes).and_then(|past| self.sum_over(&past, &axes))?;
        self.over(&value, &total)
    }

    /// The same cells, with one axis called by another's name.
    pub(super) fn renamed(&mut self, value: &Value<'g>, from: AxisId, to: AxisId) -> Lowered<Value<'g>> {
        self.axis(to)?;
        let mut value = value.clone();
        value.dims.iter_mut().filter(|dim| dim.axis == from).for_each(|dim| dim.axis = to);
        let mut sorted = value.dims.clone();
        self.known.axes.sort(&mut sorted);
        self.conform(&value, &sorted)
    }

    /// `y[j] = sum over i of x[i] matrix[i, j]`, where `j` runs along the second copy of `axis`.
    pub(super) fn transfer(
        &mut self,
        x: &Value<'g>,
        matrix: &Value<'g>,
        axis: AxisId,
        at: &Span,
    ) -> Lowered<Value<'g>> {
        let copy = self.second_copy(axis);
        if !(x.has(axis) && matrix.has(axis) && matrix.has(copy)) || x.has(copy) {
            let (axes, name) = (&self.known.axes, self.known.axes.name(axis));
            let mistake = Diagnostic::error(
                Code::Axes,
                at,
                format!("this needs a value over `{name}`, and a matrix over `{name}` and `{name}'`"),
            );
            return self.report(
                mistake
                    .label(&x.span, format!("over {}", axes.names(&x.dims)))
                    .label(&matrix.span, format!("over {}", axes.names(&matrix.dims))),
            );
        }
        let product = self.zip([x, matrix], |[x, matrix]| x.scale(matrix))?;
        let total = self.sum_over(&product, &[axis])?;
        self.renamed(&total, copy, axis)
    }

    /// Reports shares that are known from the data, and are far from summing to 1 over `axes`.
    pub(super) fn sums_to_one(&mut self, shares: &Value<'g>, axes: &[AxisId], tolerance: f64) -> Lowered<()> {
        let total = self.sum_over(shares, axes)?;
        let totals = total.array.values().unwrap_or_default();
        let Some(cell) = (0..totals.len()).find(|&cell| (totals[cell] - 1.0).abs() > tolerance + 1e-9) else {
            return Ok(());
        };
        let place = if total.dims.is_empty() {
            String::new()
        } else {
            format!(" at {}", self.known.axes.describe(&total.dims, cell))
        };
        let mistake = Diagnostic::error(
            Code::Proportions,
            &shares.span,
            format!("these shares sum to {}{place}, not to 1", figure(totals[cell])),
        );
        self.report(mistake.help("to rescale them, write `proportions(.., over = ..)`"))
    }
}

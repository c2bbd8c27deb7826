//! Selections, lags and look-ups; the recurrences that they allow; and edits of single cells.

use super::axes::{Axis, AxisId, Dim, Origin, cells};
use super::value::Value;
use super::{Lower, Lowered, Scope, Stop};
use crate::diagnostic::{Code, Diagnostic, Span, listed};
use crate::graph::Array;
use crate::syntax::{Argument, Expr, Kind};

/// Which recurrence of a pass this is: its place in the text, its world, and how many like it came before.
pub type Site = (usize, usize, usize);

/// A value that was selected from while it was still being worked out.
pub struct Deferred<'g> {
    site: Site,
    base: &'g Expr,
    scope: Scope<'g>,
    pub stand_in: Value<'g>,
    done: bool,
}

impl<'g> Lower<'g> {
    pub(super) fn select(
        &mut self,
        base: &'g Expr,
        cells: &'g [Argument],
        at: &Span,
        scope: &Scope<'g>,
    ) -> Lowered<Value<'g>> {
        let (fillers, cells): (Vec<_>, Vec<_>) =
            cells.iter().partition(|cell| cell.name.as_ref().is_some_and(|name| name.keyword() == "else"));
        let named = self.each(&cells, |own, cell| {
            cell.name.as_ref().map(|name| own.axis_named(&name.text, &name.span)).transpose()
        })?;
        let axes: Vec<Dim> = named.iter().flatten().cloned().collect();
        let reported = self.found.len();
        let value = match self.column_named(base)? {
            Some((sheet, column)) => {
                self.cited_column(&sheet, column, &axes.iter().map(|dim| dim.axis).collect::<Vec<_>>(), &base.span)
            }
            None => self.eval(base, scope),
        };
        let value = match value {
            Err(Stop::Circle(_)) if !axes.is_empty() => self.defer(base, &axes, scope, reported)?,
            value => value?,
        };
        let (mut kept, mut picks) = (value.dims.clone(), Vec::<(AxisId, Value<'g>)>::new());
        let mut seen = Vec::new();
        for (cell, dim) in cells.iter().zip(named) {
            let dim = match (dim, &value.dims[..]) {
                (Some(dim), _) => dim,
                (None, [only]) => only.clone(),
                (None, dims) => {
                    let mistake = Diagnostic::error(
                        Code::Axes,
                        &cell.value.span,
                        format!("this value is over {}, so say which axis is meant", self.known.axes.names(dims)),
                    );
                    let named = |dim: &Dim| format!("{} = ..", self.known.axes.name(dim.axis));
                    let help = format!(
                        "name each axis that you choose along: `[{}]`",
                        dims.iter().map(named).collect::<Vec<_>>().join(", ")
                    );
                    return self.report(if dims.is_empty() {
                        mistake.help("it is one value, with nothing to choose from")
                    } else {
                        mistake.help(help)
                    });
                }
            };
            let name = self.known.axes.name(dim.axis).to_owned();
            if seen.contains(&dim.axis) {
                return self.fail(Code::Duplicate, &cell.value.span, format!("`{name}` is selected twice"));
            } else if !value.has(dim.axis)
                && (value.of_stock || value.column.is_some() || self.reaches(&value.dims, dim.axis)?)
            {
                let message =
                    format!("this does not vary by `{name}` itself; it is over {}", self.known.axes.names(&value.dims));
                return self.fail(Code::Axes, &base.span, message);
            }
            seen.push(dim.axis);
            if Some(dim.axis) == self.known.axes.time {
                self.has_history(&value)?;
            }
            let own = value.dim(dim.axis).unwrap_or(&dim).clone();
            kept.retain(|kept| kept.axis != dim.axis);
            if let Kind::Range(_) | Kind::List(_) | Kind::Tuple(_) = cell.value.kind {
                kept.push(self.narrowed(&own, &cell.value, scope)?);
                continue;
            }
            let pick = self.coordinate_value(&own, &cell.value, scope)?;
            if let ([], [], Some(x)) = (&pick.dims[..], &fillers[..], pick.array.uniform()) {
                self.position(&own, x, &cell.value.span)?;
            }
            picks.push((dim.axis, pick));
        }
        let operands = picks.iter().map(|pick| (&pick.1.dims[..], &pick.1.span));
        let grid = self.joint([(&kept[..], at)].into_iter().chain(operands))?;
        let result = self.pick(&Value { span: at.clone(), ..value }, &grid, &picks)?;
        match fillers.last() {
            Some(filler) => self.numeric(&filler.value, scope).and_then(|filler| self.fill(&result, &filler)),
            None => Ok(result),
        }
    }

    /// A formula of the data whose values are coordinates on `dim`.
    pub(super) fn coordinate_value(&mut self, dim: &Dim, expr: &'g Expr, scope: &Scope<'g>) -> Lowered<Value<'g>> {
        let value = self.eval(expr, scope)?;
        self.known_cells(&value)?;
        self.same_kind(dim, value.text, &expr.span)?;
        Ok(value)
    }

    fn same_kind(&mut self, dim: &Dim, text: bool, at: &Span) -> Lowered<()> {
        let axis = &self.known.axes.all[dim.axis];
        if axis.text == text {
            return Ok(());
        }
        let kind = if axis.text { "labels in quotes" } else { "numbers" };
        self.fail(Code::BadValue, at, format!("the coordinates of `{}` are {kind}: {}", axis.name, self.extent(dim)))
    }

    pub(super) fn position(&mut self, dim: &Dim, x: f64, at: &Span) -> Lowered<usize> {
        if self.is_peeled(dim, x) {
            return self.lose(at);
        }
        dim.finder()(x).map_or_else(
            || {
                let axis = &self.known.axes.all[dim.axis];
                let shown = |x: f64| self.known.axes.coordinate(axis.text, x).to_string();
                let message = format!("`{}` is not on the axis `{}` here ({})", shown(x), axis.name, self.extent(dim));
                let labels = dim.coords.iter().filter(|_| axis.text).map(|&x| shown(x));
                self.report(Diagnostic::error(Code::UnknownCoordinate, at, message).suggest(&shown(x), labels))
            },
            Ok,
        )
    }

    /// The part of an axis in a range, whose ends may be open, or in a list.
    pub(super) fn narrowed(&mut self, dim: &Dim, range: &'g Expr, scope: &Scope<'g>) -> Lowered<Dim> {
        let mut positions = if let Kind::Range([from, to, None]) = &range.kind {
            self.same_kind(dim, false, &range.span)?;
            let mut end = |end: &'g Option<Box<Expr>>, open: usize, clips: bool| match end {
                Some(end) => match self.number(end, scope)? {
                    x if clips && self.is_peeled(dim, x) => Ok(open),
                    x => self.position(dim, x, &end.span),
                },
                None => Ok(open),
            };
            (end(from, 0, false)?..=end(to, dim.len() - 1, true)?).collect()
        } else {
            let (mut wanted, text) = self.listed(range, scope)?;
            wanted.truncate(wanted.iter().take_while(|&&x| !self.is_peeled(dim, x)).count().max(1));
            self.same_kind(dim, text, &range.span)?;
            let find = dim.finder();
            wanted
                .into_iter()
                .map(|x| find(x).map_or_else(|| self.position(dim, x, &range.span), Ok))
                .collect::<Lowered<Vec<_>>>()?
        };
        positions.dedup();
        if positions.is_empty() || !positions.is_sorted() {
            return self.fail(
                Code::BadValue,
                &range.span,
                format!("this must run the same way as the axis: {}", self.extent(dim)),
            );
        }
        Ok(Dim { axis: dim.axis, coords: positions.into_iter().map(|i| dim.coords[i]).collect() })
    }

    /// A stand-in for `base`, with the axes that it had in the last pass, or at first with the selected ones.
    /// It takes back the circle that was found since `reported` mistakes were known.
    pub(super) fn defer(
        &mut self,
        base: &'g Expr,
        selected: &[Dim],
        scope: &Scope<'g>,
        reported: usize,
    ) -> Lowered<Value<'g>> {
        if let Some(circle) = (reported..self.found.len()).rfind(|&k| self.found[k].code == Code::Circular) {
            self.found.remove(circle);
        }
        let place = (base.span.start, self.pass.world);
        let site =
            (place.0, place.1, self.pass.deferred.iter().filter(|other| (other.site.0, other.site.1) == place).count());
        let mut dims = self.known.recurrences.get(&site).cloned().unwrap_or_else(|| selected.to_vec());
        self.known.axes.sort(&mut dims);
        self.check_size(&dims, &base.span)?;
        let stand_in = Value::new(dims.clone(), Array::new(self.graph, |graph| graph.recur(cells(&dims))), &base.span);
        self.pass.deferred.push(Deferred { site, base, scope: scope.clone(), stand_in: stand_in.clone(), done: false });
        Ok(stand_in)
    }

    /// Ties the next stand-in to its value. None if all are done; false if it had other axes than were supposed.
    pub(super) fn resolve_deferred(&mut self) -> Option<bool> {
        let next = self.pass.deferred.iter_mut().find(|deferred| !deferred.done)?;
        next.done = true;
        let (site, base, scope, stand_in) = (next.site, next.base, next.scope.clone(), next.stand_in.clone());
        let value = self.in_world(site.1, |own| own.numeric(base, &scope));
        let Ok(value) = self.needed(value) else { return Some(true) };
        let as_supposed = value.dims == stand_in.dims;
        if as_supposed && self.complete(&value).is_ok() {
            self.graph.borrow_mut().bind(stand_in.array.id, value.array.id);
        }
        self.known.recurrences.insert(site, value.dims);
        Some(as_supposed)
    }

    /// 1 in the cells that an edit names, and 0 in the rest.
    pub(super) fn cell_mask(&mut self, cells: &'g [Argument], scope: &Scope<'g>) -> Lowered<Value<'g>> {
        let mut mask = None::<Value<'g>>;
        for cell in cells {
            let Some(name) = &cell.name else {
                let mistake = Diagnostic::error(Code::Axes, &cell.value.span, "an edit names the axis of its cells");
                let (axes, given) = (&self.known.axes, cell.value.span.text().trim_matches('"'));
                let declared = || axes.all.iter().filter(|axis| matches!(axis.origin, Origin::Block(_)));
                let holds = |axis: &&Axis| {
                    axis.coords.iter().any(|&x| axes.coordinate(axis.text, x).to_string().eq_ignore_ascii_case(given))
                };
                let help = match declared().find(holds) {
                    Some(axis) if axis.text => format!("write, say, `[{} = \"{given}\"]`", axis.name),
                    Some(axis) => format!("write, say, `[{} = {given}]`", axis.name),
                    None => {
                        format!("write `[axis = {given}]`; the axes are {}", listed(declared().map(|axis| &axis.name)))
                    }
                };
                return self.report(mistake.help(help));
            };
            let whole = self.axis_named(&name.text, &name.span)?;
            let find = match self.narrowed(&whole, &cell.value, scope) {
                Err(Stop::Lost) => Dim { axis: whole.axis, coords: [].into() }.finder(),
                cells => cells?.finder(),
            };
            let own = self.along(
                &whole,
                whole.coords.iter().map(|&x| f64::from(find(x).is_some())).collect(),
                &cell.value.span,
            );
            mask = Some(mask.map_or(Ok(own.clone()), |mask| self.times(&mask, &own))?);
        }
        mask.ok_or(Stop::Reported)
    }

    /// An estimate loses the elements that an edit replaces.
    pub(super) fn patch(
        &mut self,
        mut old: &'g Expr,
        cells: &'g [Argument],
        new: &'g Expr,
        scope: &Scope<'g>,
    ) -> Lowered<Value<'g>> {
        let mut layers = vec![(cells, new)];
        while let Kind::Patch(inner, cells, new) = &old.kind {
            layers.insert(0, (cells, new));
            old = inner;
        }
        if layers.iter().any(|layer| layer.0.is_empty()) {
            return self.fail(Code::BadValue, &new.span, "the edit names no cells for this");
        }
        let masks = self.each(&layers, |own, layer| own.cell_mask(layer.0, scope))?;
        let mut value = match old.call() {
            Some((name, arguments)) if name == "estimate" || name == "random" => {
                self.estimate(old, &name, arguments, &masks)?
            }
            _ => self.numeric(old, scope)?,
        };
        let (before, mut edits) = (value.clone(), Vec::new());
        let mut left = self.scalar(f64::from(before.array.uniform() != Some(0.0)), &old.span);
        for ((cells, new), mask) in layers.into_iter().zip(masks) {
            let new = self.numeric(new, scope)?;
            let mask = self.lasting(mask, &value)?;
            // The result covers the same cells as the old value.
            let covered: Vec<Dim> = mask.dims.iter().map(|dim| value.dim(dim.axis).unwrap_or(dim).clone()).collect();
            let mask = self.conform(&mask, &covered)?;
            value = self.choose(&mask, &new, &value)?;
            left = self.zip([&left, &mask], |[left, mask]| mask.select(left.number(0.0), left))?;
            edits.extend(value.dims.iter().map(|dim| (dim.axis, cells[0].value.span.clone())));
        }
        // What is left of the old value now stands in each class of any axis that it lacked.
        if left.array.uniform() != Some(0.0) {
            edits.retain(|edit| !before.has(edit.0));
            value.widened = [before.widened, edits].concat();
        }
        Ok(value)
    }
}

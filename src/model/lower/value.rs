//! Values over named axes, and how they are lined up with each other.

use std::rc::Rc;

use super::axes::{AxisId, Dim, LIST, cells};
use super::tables::Sheet;
use super::{Lower, Lowered};
use crate::diagnostic::{Code, Diagnostic, Span};
use crate::graph::{Array, Map};

#[derive(Clone)]
pub struct Value<'g> {
    /// In the order of `Axes::sort`.
    pub dims: Vec<Dim>,
    pub array: Array<'g>,
    pub span: Span,
    /// Its numbers stand for labels.
    pub text: bool,
    /// It is computed from the stock, so it cannot stand for each level of an axis that it lacks.
    pub of_stock: bool,
    /// The axes that it has only because an edit set some of its cells, and that edit.
    pub widened: Vec<(AxisId, Span)>,
    /// Cells that have no value. That is an error only if the model needs them.
    pub gaps: Option<Rc<[Gap]>>,
    /// Where each cell came from, while the value is a plain column.
    pub column: Option<ColumnCells>,
    pub record: Option<usize>,
}

/// An index into the absences, and a cell of that absence's axes.
pub type Gap = Option<(u32, u32)>;

#[derive(Clone)]
pub struct ColumnCells {
    pub sheet: Rc<Sheet>,
    pub column: usize,
    pub rows: Rc<[u32]>,
}

/// No such row or position.
pub const NOWHERE: u32 = u32::MAX;

/// Why cells are missing.
pub struct Absence {
    pub span: Span,
    pub dims: Vec<Dim>,
    pub column: Option<ColumnCells>,
}

/// For each cell of one grid, its cell in another; and the gaps where it has none.
pub struct Places {
    pub map: Map,
    pub gaps: Option<Vec<Gap>>,
}

impl<'g> Value<'g> {
    pub fn new(dims: Vec<Dim>, array: Array<'g>, span: &Span) -> Self {
        let array = array.spread(cells(&dims));
        let (span, widened) = (span.clone(), Vec::new());
        Value { dims, array, span, text: false, of_stock: false, widened, gaps: None, column: None, record: None }
    }

    pub fn dim(&self, axis: AxisId) -> Option<&Dim> {
        self.dims.iter().find(|dim| dim.axis == axis)
    }

    pub fn has(&self, axis: AxisId) -> bool {
        self.dim(axis).is_some()
    }

    /// The same cells with other numbers.
    pub fn map(&self, f: impl FnOnce(Array<'g>) -> Array<'g>) -> Self {
        Value { array: f(self.array).spread(self.array.len()), column: None, record: None, ..self.clone() }
    }

    pub fn gap(&self, cell: usize) -> Gap {
        self.gaps.as_ref().and_then(|gaps| gaps[cell])
    }
}

pub fn gaps_from(gaps: impl Iterator<Item = Gap>) -> Option<Rc<[Gap]>> {
    Some(gaps.collect::<Rc<[Gap]>>()).filter(|gaps| gaps.iter().any(Option::is_some))
}

/// The axes that edits gave to some operands, and that no other has in its own right.
fn widened(operands: &[&Value]) -> Vec<(AxisId, Span)> {
    let is_own = |axis| operands.iter().any(|value| value.has(axis) && value.widened.iter().all(|own| own.0 != axis));
    let mut all: Vec<_> =
        operands.iter().flat_map(|value| &value.widened).filter(|own| !is_own(own.0)).cloned().collect();
    all.sort_by_key(|own| own.0);
    all.dedup_by_key(|own| own.0);
    all
}

/// A choice that the data make in a few stretches, as of steps, is put together from those stretches. A cell then
/// does not wait for the branch that it does not take, which may need that very cell.
fn spliced<'g>(test: Array<'g>, then: Array<'g>, otherwise: Array<'g>) -> Array<'g> {
    const MOST_STRETCHES: usize = 3;
    let taken = test.values().filter(|_| test.uniform().is_none()).unwrap_or_default();
    let stretches: Vec<&[f64]> = taken.chunk_by(|a, b| (*a == 0.0) == (*b == 0.0)).take(MOST_STRETCHES + 1).collect();
    if !(2..=MOST_STRETCHES).contains(&stretches.len()) || (then.is_constant() && otherwise.is_constant()) {
        return test.select(then, otherwise);
    }
    let mut end = 0;
    let term = |stretch: &[f64]| {
        let cells = Map::range(end..end + stretch.len());
        end += stretch.len();
        (if stretch[0] == 0.0 { otherwise } else { then }.gather(cells.clone()).id, cells)
    };
    let terms = stretches.into_iter().map(term).collect();
    Array::new(test.graph, |graph| graph.sum(taken.len(), terms))
}

impl<'g> Lower<'g> {
    pub(super) fn scalar(&self, x: f64, at: &Span) -> Value<'g> {
        Value::new(Vec::new(), self.constant(vec![x]), at)
    }

    pub(super) fn along(&self, dim: &Dim, values: Vec<f64>, at: &Span) -> Value<'g> {
        Value::new(vec![dim.clone()], self.constant(values), at)
    }

    /// An axis as a value: its own coordinates.
    pub(super) fn coordinates_of(&self, dim: &Dim, at: &Span) -> Value<'g> {
        Value { text: self.known.axes.all[dim.axis].text, ..self.along(dim, dim.coords.to_vec(), at) }
    }

    /// The axes of a result: those of all its operands, in the narrowest range, without any that another fixes.
    pub(super) fn joint<'a>(&mut self, operands: impl IntoIterator<Item = (&'a [Dim], &'a Span)>) -> Lowered<Vec<Dim>> {
        let mut all: Vec<(Dim, &Span)> = Vec::new();
        let mut last = None;
        for (dim, span) in operands.into_iter().flat_map(|(dims, span)| dims.iter().map(move |dim| (dim, span))) {
            last = Some(span);
            let Some((own, first)) = all.iter_mut().find(|own| own.0.axis == dim.axis) else {
                all.push((dim.clone(), span));
                continue;
            };
            let within = |inner: &Dim, outer: &Dim| {
                let find = outer.finder();
                inner.axis != LIST && inner.coords.iter().all(|&x| find(x).is_some())
            };
            if own.coords == dim.coords || within(own, dim) {
                continue;
            } else if within(dim, own) {
                (*own, *first) = (dim.clone(), span);
                continue;
            }
            let (code, message) = match dim.axis {
                LIST => (Code::ListLength, format!("one list has {} values and the other {}", own.len(), dim.len())),
                axis => (Code::Axes, format!("these two cover different parts of `{}`", self.known.axes.name(axis))),
            };
            let size = |dim: &Dim| if dim.axis == LIST { format!("{} values", dim.len()) } else { self.extent(dim) };
            let mistake = Diagnostic::error(code, span, message).label(span, size(dim)).label(first, size(own));
            return self.report(mistake);
        }
        if let (Some((_, list)), true) = (all.iter().find(|own| own.0.axis == LIST), all.len() > 1) {
            let mistake = Diagnostic::error(
                Code::Axes,
                list,
                "a list has no axis, so it cannot be matched with a value that has one",
            );
            return self.report(mistake.help("lay it along an axis: `values([0.2, 0.6, 1], by = age)`"));
        }
        let mut dims: Vec<Dim> = all.into_iter().map(|own| own.0).collect();
        for k in (0..dims.len()).rev() {
            let dim = dims.remove(k);
            if !self.reaches(&dims, dim.axis)? {
                dims.insert(k, dim);
            }
        }
        self.known.axes.sort(&mut dims);
        last.map_or(Ok(()), |span| self.check_size(&dims, span))?;
        Ok(dims)
    }

    pub(super) fn extent(&self, dim: &Dim) -> String {
        let axis = &self.known.axes.all[dim.axis];
        let shown = |x: &f64| self.known.axes.coordinate(axis.text, *x).to_string();
        match &dim.coords[..] {
            [first, _, .., last] if !axis.text || dim.len() > 6 => format!("{} to {}", shown(first), shown(last)),
            few => few.iter().map(shown).collect::<Vec<_>>().join(", "),
        }
    }

    /// For each cell of `grid`, the cell of `dims` that it stands for. An axis is matched with itself, with an axis
    /// that fixes it, or with its value in `picks`.
    pub(super) fn places(
        &mut self,
        dims: &[Dim],
        grid: &[Dim],
        picks: &[(AxisId, Value<'g>)],
        at: &Span,
    ) -> Lowered<Places> {
        let mut strides = vec![0; grid.len()];
        let mut irregular = Vec::new();
        for (j, dim) in dims.iter().enumerate() {
            let stride = cells(&dims[j + 1..]);
            let own = grid.iter().position(|own| own.axis == dim.axis);
            let wanted = match (picks.iter().find(|pick| pick.0 == dim.axis), own) {
                (Some((_, pick)), _) => pick.clone(),
                (None, Some(k)) if grid[k].coords == dim.coords => {
                    strides[k] += stride;
                    continue;
                }
                (None, Some(k)) => self.coordinates_of(&grid[k], at),
                (None, None) => self.fixing(grid, dim.axis, at)?,
            };
            irregular.push((dim, stride, wanted));
        }
        let regular = Map::strided(0, grid.iter().map(Dim::len).zip(strides));
        if irregular.is_empty() {
            return Ok(Places { map: regular, gaps: None });
        }
        let (mut indices, mut gaps) = (regular.indices().into_owned(), None::<Vec<Gap>>);
        for (dim, stride, wanted) in irregular {
            let (find, coords) = (dim.finder(), wanted.array.values().unwrap_or_default());
            let found: Vec<Option<usize>> = coords.iter().map(|&x| find(x)).collect();
            let spread = self.places(&wanted.dims, grid, &[], at)?;
            let absence = self.pass.absences.len() as u32;
            self.pass.absences.push(Absence {
                span: at.clone(),
                dims: vec![Dim { axis: dim.axis, coords: coords.into() }],
                column: None,
            });
            for (cell, (index, &i)) in indices.iter_mut().zip(&*spread.map.indices()).enumerate() {
                let inherited = spread.gaps.as_ref().and_then(|gaps| gaps[cell]).or(wanted.gap(i as usize));
                match found[i as usize].filter(|_| inherited.is_none()) {
                    Some(position) => *index += (position * stride) as u32,
                    None => {
                        gaps.get_or_insert_with(|| vec![None; regular.len()])[cell] = inherited.or(Some((absence, i)))
                    }
                }
            }
        }
        Ok(Places { map: Map::of(indices), gaps })
    }

    /// The coordinate on `axis`, as a value along whichever of `grid` fixes it.
    fn fixing(&mut self, grid: &[Dim], axis: AxisId, at: &Span) -> Lowered<Value<'g>> {
        for dim in grid {
            if let Some(coords) = self.attribute(dim, axis)? {
                return Ok(self.along(dim, coords, at));
            }
        }
        let (name, allowed) = (self.known.axes.name(axis), self.known.axes.names(grid));
        self.report(match axis {
            LIST => Diagnostic::error(Code::Axes, at, format!("a list has no axis, but this place is over {allowed}"))
                .help("lay it along an axis: `values([0.2, 0.6, 1], by = age)`"),
            _ => Diagnostic::error(Code::Axes, at, format!("this varies by `{name}`, but its place is over {allowed}"))
                .help(format!("choose one with `[{name} = ..]`, or add them up with `sum(.., over = {name})`")),
        })
    }

    /// A value over the given axes, in the given order.
    pub(super) fn conform(&mut self, value: &Value<'g>, grid: &[Dim]) -> Lowered<Value<'g>> {
        if value.dims == grid { Ok(value.clone()) } else { self.pick(value, grid, &[]) }
    }

    pub(super) fn pick(
        &mut self,
        value: &Value<'g>,
        grid: &[Dim],
        picks: &[(AxisId, Value<'g>)],
    ) -> Lowered<Value<'g>> {
        self.check_size(grid, &value.span)?;
        let Places { map, gaps } = self.places(&value.dims, grid, picks, &value.span)?;
        let mut result = Value { dims: grid.to_vec(), ..value.clone() };
        result
            .widened
            .retain(|own| picks.iter().all(|pick| pick.0 != own.0) || grid.iter().any(|dim| dim.axis == own.0));
        if gaps.is_some() || value.gaps.is_some() || value.column.is_some() {
            let (indices, off) = (map.indices(), |cell: usize| gaps.as_ref().and_then(|gaps| gaps[cell]));
            result.gaps = gaps_from(indices.iter().enumerate().map(|(cell, &i)| off(cell).or(value.gap(i as usize))));
            if let Some(column) = &mut result.column {
                let row =
                    |(cell, &i): (usize, &u32)| if off(cell).is_some() { NOWHERE } else { column.rows[i as usize] };
                column.rows = indices.iter().enumerate().map(row).collect();
            }
        }
        result.array = match gaps.filter(|_| !value.array.is_constant()) {
            // A missing cell depends on nothing, or the first step of a recurrence would seem to need itself.
            Some(gaps) => {
                let present = Map::of((0..gaps.len() as u32).filter(|&cell| gaps[cell as usize].is_none()).collect());
                let found = (present.len() > 0).then(|| value.array.gather(map.after(&present)));
                found.map_or(value.array.number(0.0).spread(gaps.len()), |found| found.scatter(gaps.len(), present))
            }
            None => value.array.gather(map),
        };
        Ok(result)
    }

    /// The cells of a value in the order of `grid`, none of them missing.
    pub(super) fn flat(&mut self, value: &Value<'g>, grid: &[Dim]) -> Lowered<Array<'g>> {
        let value = self.conform(value, grid)?;
        self.complete(&value)?;
        Ok(value.array)
    }

    /// A value from cells that are in the order of `grid`.
    pub(super) fn unflat(&mut self, grid: &[Dim], array: Array<'g>, at: &Span) -> Lowered<Value<'g>> {
        let mut sorted = grid.to_vec();
        self.known.axes.sort(&mut sorted);
        self.conform(&Value::new(grid.to_vec(), array, at), &sorted)
    }

    /// Values lined up on their joint axes.
    pub(super) fn align<const N: usize>(&mut self, values: [&Value<'g>; N]) -> Lowered<[Value<'g>; N]> {
        let dims = self.joint(values.iter().map(|value| (&value.dims[..], &value.span)))?;
        let aligned = self.each(values, |own, value| own.conform(value, &dims))?;
        Ok(std::array::from_fn(|k| aligned[k].clone()))
    }

    /// `f` of values, cell by cell. A cell that any of them lacks is missing.
    pub(super) fn zip<const N: usize>(
        &mut self,
        values: [&Value<'g>; N],
        f: impl FnOnce([Array<'g>; N]) -> Array<'g>,
    ) -> Lowered<Value<'g>> {
        let (widened, values) = (widened(&values), self.align(values)?);
        let mut result =
            Value::new(values[0].dims.clone(), f(values.each_ref().map(|value| value.array)), &values[0].span);
        (result.of_stock, result.widened) = (values.iter().any(|value| value.of_stock), widened);
        if values.iter().any(|value| value.gaps.is_some()) {
            result.gaps =
                gaps_from((0..result.array.len()).map(|cell| values.iter().find_map(|value| value.gap(cell))));
        }
        Ok(result)
    }

    pub(super) fn times(&mut self, a: &Value<'g>, b: &Value<'g>) -> Lowered<Value<'g>> {
        self.zip([a, b], |[a, b]| a * b)
    }

    pub(super) fn plus(&mut self, a: &Value<'g>, b: &Value<'g>) -> Lowered<Value<'g>> {
        self.zip([a, b], |[a, b]| a + b)
    }

    pub(super) fn over(&mut self, a: &Value<'g>, b: &Value<'g>) -> Lowered<Value<'g>> {
        self.zip([a, b], |[a, b]| a / b)
    }

    /// `then` where `test` holds. If the data decide the test, only the branch taken need have a value.
    pub(super) fn choose(&mut self, test: &Value<'g>, then: &Value<'g>, otherwise: &Value<'g>) -> Lowered<Value<'g>> {
        let widened = widened(&[test, then, otherwise]);
        let branches = self.each([then, otherwise], |own, branch| {
            let whole = |dim: &Dim| test.dim(dim.axis).filter(|_| test.array.is_constant()).unwrap_or(dim).clone();
            own.conform(branch, &branch.dims.iter().map(whole).collect::<Vec<_>>())
        })?;
        let [test, then, otherwise] = self.align([test, &branches[0], &branches[1]])?;
        let mut result = self.zip([&test, &then, &otherwise], |[test, a, b]| spliced(test, a, b))?;
        if let (Some(_), Some(taken)) = (&result.gaps, test.array.values()) {
            let branch = |cell: usize| if taken[cell] != 0.0 { &then } else { &otherwise };
            result.gaps = gaps_from((0..taken.len()).map(|cell| test.gap(cell).or(branch(cell).gap(cell))));
        }
        Ok(Value { text: then.text, span: then.span, widened, ..result })
    }

    /// A value with `filler` in its missing cells.
    pub(super) fn fill(&mut self, value: &Value<'g>, filler: &Value<'g>) -> Lowered<Value<'g>> {
        let Some(gaps) = &value.gaps else { return Ok(value.clone()) };
        let present = self.constant(gaps.iter().map(|gap| f64::from(gap.is_none())).collect());
        self.choose(&Value::new(value.dims.clone(), present, &value.span), value, filler)
    }

    /// The cells of a value that must be known from the data alone.
    pub(super) fn known_values(&mut self, value: &Value<'g>) -> Lowered<Vec<f64>> {
        self.complete(value)?;
        self.known_cells(value)
    }

    /// The same, where cells may be missing.
    pub(super) fn known_cells(&mut self, value: &Value<'g>) -> Lowered<Vec<f64>> {
        match value.array.values() {
            Some(values) => Ok(values),
            None => self.fail(
                Code::BadValue,
                &value.span,
                "this must be known from the data, but it depends on an estimate, the stock or itself",
            ),
        }
    }
}

//! Axes: their coordinates, and which of them fix others.

use std::sync::Arc;

use indexmap::IndexMap;
use rustc_hash::FxHashMap;

use super::{Item, Lower, Lowered, Scope, Stop, Task};
use crate::data;
use crate::diagnostic::{Code, Diagnostic, Span, figure, listed};
use crate::model::{Coordinate, limits};
use crate::syntax::{Expr, Kind};

pub type AxisId = usize;

/// The axis of a list that is not yet laid along anything.
pub const LIST: AxisId = 0;

/// An axis as a value has it: all its coordinates, or a range of them.
#[derive(Clone, Debug, PartialEq)]
pub struct Dim {
    pub axis: AxisId,
    /// For labels, their numbers in `Axes::labels`.
    pub coords: Arc<[f64]>,
}

impl Dim {
    pub fn len(&self) -> usize {
        self.coords.len()
    }

    /// A function from a coordinate to its position.
    pub fn finder(&self) -> impl Fn(f64) -> Option<usize> + use<> {
        let (first, len) = (self.coords.first().copied().unwrap_or(0.0), self.len());
        // Most axes count up in ones, and need no table.
        let counts_up = first.abs() < 1e9 && self.coords.iter().enumerate().all(|(i, &x)| x == first + i as f64);
        let listed = self.coords.iter().enumerate().map(|(i, &x)| (rounded(x), i));
        let places: Option<FxHashMap<i64, usize>> = (!counts_up).then(|| listed.collect());
        move |x| {
            let counted = || {
                let i = (x - first + 0.5) as usize;
                (i < len && rounded(x) == rounded(first + i as f64)).then_some(i)
            };
            places.as_ref().map_or_else(counted, |places| places.get(&rounded(x)).copied()).filter(|_| x.is_finite())
        }
    }
}

/// Coordinates that agree to six decimal places are the same.
pub fn rounded(x: f64) -> i64 {
    match x * 1e6 {
        // `round` is a call, where the processor is not known to have an instruction for it.
        whole if whole as i64 as f64 == whole => whole as i64,
        other => other.round() as i64,
    }
}

pub fn cells(dims: &[Dim]) -> usize {
    dims.iter().fold(1, |cells, dim| cells.saturating_mul(dim.len()))
}

/// The position along each axis of a cell.
pub fn unravel(dims: &[Dim], mut cell: usize) -> Vec<usize> {
    let mut positions = vec![0; dims.len()];
    for (position, dim) in positions.iter_mut().zip(dims).rev() {
        (*position, cell) = (cell % dim.len(), cell / dim.len());
    }
    positions
}

#[derive(Clone, Default)]
pub enum Origin {
    /// The `@axis` block with this index.
    Block(usize),
    /// The rows of this table, which has repeats.
    Repeats(usize),
    /// The second copy of another axis.
    Copy(AxisId),
    /// Some cells of other axes: for each such axis, every row's position along it.
    Rows(Vec<(Dim, Vec<u32>)>),
    #[default]
    Inner,
}

#[derive(Clone, Default)]
pub struct Axis {
    pub name: String,
    pub origin: Origin,
    pub coords: Arc<[f64]>,
    pub text: bool,
    pub plus: bool,
}

#[derive(Default)]
pub struct Axes {
    pub all: Vec<Axis>,
    pub time: Option<AxisId>,
    /// Labels by their lower-case form, as first written.
    labels: IndexMap<String, String>,
    /// For a pair of axes, the second's coordinate at each coordinate of the first.
    attributes: FxHashMap<(AxisId, AxisId), Option<Arc<[f64]>>>,
}

impl Axes {
    pub fn label(&mut self, text: &str) -> f64 {
        let text = data::plain_label(text.trim());
        let entry = self.labels.entry(text.to_lowercase());
        let index = entry.index();
        entry.or_insert(text);
        index as f64
    }

    pub fn coordinate(&self, text: bool, x: f64) -> Coordinate {
        match self.labels.get_index(x as usize).filter(|_| text && x.is_finite()) {
            Some((_, label)) => Coordinate::Label(label.clone()),
            None => Coordinate::Number(x),
        }
    }

    pub fn name(&self, axis: AxisId) -> &str {
        &self.all[axis].name
    }

    pub fn add(&mut self, name: &str, origin: Origin, len: usize) -> Dim {
        let coords: Arc<[f64]> = (1..=len).map(|i| i as f64).collect();
        self.all.push(Axis { name: name.to_owned(), origin, coords: coords.clone(), ..Axis::default() });
        Dim { axis: self.all.len() - 1, coords }
    }

    /// A cell's coordinate on each axis, with rows given by the axes that they come from.
    pub fn locate(&self, dims: &[Dim], cell: usize) -> Vec<(AxisId, f64)> {
        let along = |(dim, i): (&Dim, usize)| match &self.all[dim.axis].origin {
            Origin::Rows(keys) => {
                let row = dim.coords[i] as usize - 1;
                keys.iter().flat_map(|(key, at)| self.locate(std::slice::from_ref(key), at[row] as usize)).collect()
            }
            _ => vec![(dim.axis, dim.coords[i])],
        };
        dims.iter().zip(unravel(dims, cell)).flat_map(along).collect()
    }

    /// Such as "year 1987, age 3".
    pub fn describe(&self, dims: &[Dim], cell: usize) -> String {
        let mut place = self.locate(dims, cell);
        place.sort_by_key(|&(axis, _)| self.shown_order(axis));
        let words =
            place.iter().map(|&(axis, x)| format!("{} {}", self.name(axis), self.coordinate(self.all[axis].text, x)));
        words.collect::<Vec<_>>().join(", ")
    }

    /// The cell of `other` at the same coordinates, if they settle it.
    pub fn same_cell(&self, dims: &[Dim], cell: usize, other: &[Dim]) -> Option<usize> {
        let direct = dims.iter().zip(unravel(dims, cell)).map(|(dim, i)| (dim.axis, dim.coords[i]));
        let place: Vec<_> = direct.chain(self.locate(dims, cell)).collect();
        other.iter().try_fold(0, |cell, dim| {
            Some(cell * dim.len() + dim.finder()(place.iter().find(|at| at.0 == dim.axis)?.1)?)
        })
    }

    /// Results have time first, and the other axes in the order of the spec.
    pub fn shown_order(&self, axis: AxisId) -> (bool, AxisId, AxisId) {
        let original = if let Origin::Copy(original) = self.all[axis].origin { original } else { axis };
        (Some(axis) != self.time, original, axis)
    }

    /// Arrays have time outermost, so that a step is a slice, and their longest axis innermost, for the kernels.
    pub fn sort(&self, dims: &mut [Dim]) {
        dims.sort_by_key(|dim| (Some(dim.axis) != self.time, self.all[dim.axis].coords.len(), dim.axis));
    }

    pub fn names(&self, dims: &[Dim]) -> String {
        let keys = |dim: &Dim| match &self.all[dim.axis].origin {
            Origin::Rows(keys) => keys.iter().map(|key| self.name(key.0.axis)).collect(),
            _ => vec![self.name(dim.axis)],
        };
        if dims.is_empty() { "no axis".to_owned() } else { listed(dims.iter().flat_map(keys)) }
    }
}

impl<'g> Lower<'g> {
    pub(super) fn declare_axes(&mut self) {
        self.known.axes.add("item", Origin::Inner, 0);
        for (b, block) in self.blocks.iter().enumerate() {
            match (&block.label, block.kind.name) {
                (Some(label), "axis") => {
                    let axis = self.known.axes.add(&label.text, Origin::Block(b), 0).axis;
                    self.declare(label, Item::Axis(axis));
                }
                (Some(label), "data") if block.word("repeats") == Some("true") => {
                    _ = self.known.axes.add(&label.text, Origin::Repeats(b), 0)
                }
                _ => {}
            }
        }
        let time = self.only("model").and_then(|(_, model)| model.get("time")?.name());
        self.known.axes.time = time.and_then(|name| self.find_axis(name));
    }

    /// By name: a declared axis, its second copy, or the rows of a table with repeats.
    pub(super) fn find_axis(&mut self, name: &str) -> Option<AxisId> {
        if let Some(original) = name.strip_suffix('\'') {
            return self.find_axis(original).map(|original| self.second_copy(original));
        }
        match self.item(name)? {
            Item::Axis(axis) => Some(axis),
            Item::Block(b) => {
                self.known.axes.all.iter().position(|axis| matches!(axis.origin, Origin::Repeats(own) if own == b))
            }
            Item::Key(..) => None,
        }
    }

    pub(super) fn second_copy(&mut self, original: AxisId) -> AxisId {
        let axes = &mut self.known.axes;
        let existing = axes.all.iter().position(|axis| matches!(axis.origin, Origin::Copy(own) if own == original));
        existing.unwrap_or_else(|| axes.add(&format!("{}'", axes.name(original)), Origin::Copy(original), 0).axis)
    }

    pub(super) fn axis_named(&mut self, name: &str, at: &Span) -> Lowered<Dim> {
        let Some(axis) = self.find_axis(name) else {
            let declared = self.known.axes.all.iter().filter(|axis| matches!(axis.origin, Origin::Block(_)));
            let mistake = Diagnostic::error(Code::UnknownName, at, format!("no axis is called `{name}`"));
            return self.report(mistake.suggest(name, declared.map(|axis| &axis.name)));
        };
        self.axis(axis)
    }

    /// An axis with all its coordinates.
    pub(super) fn axis(&mut self, axis: AxisId) -> Lowered<Dim> {
        match self.known.axes.all[axis].origin {
            Origin::Block(b) | Origin::Repeats(b) => {
                let block = &self.blocks[b];
                self.once(
                    |own| &mut own.known.coordinates,
                    Task::Axis(axis),
                    block.name(),
                    &block.span,
                    |own| own.define_axis(axis, b),
                )?;
            }
            Origin::Copy(original) => {
                self.axis(original)?;
                let all = &mut self.known.axes.all;
                (all[axis].coords, all[axis].text) = (all[original].coords.clone(), all[original].text);
                all[axis].plus = all[original].plus;
            }
            Origin::Rows(_) | Origin::Inner => {}
        }
        Ok(Dim { axis, coords: self.known.axes.all[axis].coords.clone() })
    }

    fn define_axis(&mut self, axis: AxisId, b: usize) -> Lowered<()> {
        if let Origin::Repeats(_) = self.known.axes.all[axis].origin {
            self.known.axes.all[axis].coords = self.sheet(b)?.rows.iter().map(|&row| f64::from(row + 1)).collect();
            return Ok(());
        }
        let mut written = self.blocks[b].get("values").ok_or(Stop::Reported)?;
        self.check_axis(axis, 1, &written.span)?;
        let last = written.members().last().map(|member| member.1);
        self.known.axes.all[axis].plus = last.is_some_and(|last| matches!(last.kind, Kind::PlusGroup(_)));
        let (mut coords, text) = match self.column_named(written)? {
            Some((sheet, column)) => {
                self.known.axes.all[axis].plus = sheet.has_plus_group(column);
                self.distinct_values(&sheet, column, false)?
            }
            None => {
                written = if let Kind::PlusGroup(inner) = &written.kind { inner } else { written };
                self.listed(written, &Scope::default())?
            }
        };
        self.check_axis(axis, coords.len(), &written.span)?;
        if let (Some(steps), true) =
            (self.timeline.steps.as_ref().or(self.cut.steps.as_ref()), Some(axis) == self.known.axes.time)
        {
            coords.clone_from(steps);
        }
        coords.iter_mut().filter(|x| x.abs() < 1e9).for_each(|x| *x = rounded(*x) as f64 / 1e6);
        let dim = Dim { axis, coords: coords.into() };
        let find = dim.finder();
        let disorder =
            |i: usize| find(dim.coords[i]) != Some(i) || (!text && i > 0 && dim.coords[i] <= dim.coords[i - 1]);
        if dim.len() == 0 || (0..dim.len()).any(disorder) {
            return self.fail(
                Code::BadValue,
                &written.span,
                "an axis needs labels that all differ, or numbers that rise",
            );
        } else if text && Some(axis) == self.known.axes.time {
            return self.fail(Code::BadValue, &written.span, "the steps of time are numbers");
        }
        (self.known.axes.all[axis].coords, self.known.axes.all[axis].text) = (dim.coords, text);
        Ok(())
    }

    /// The numbers or labels of a closed range, a list, or a value that is known from the data.
    pub(super) fn listed(&mut self, written: &'g Expr, scope: &Scope<'g>) -> Lowered<(Vec<f64>, bool)> {
        match &written.kind {
            Kind::Range([Some(from), Some(to), step]) => {
                let (from, to) = (self.number(from, scope)?, self.number(to, scope)?);
                let step = step.as_ref().map_or(Ok(1.0), |step| self.number(step, scope))?;
                let steps = (to - from) / step;
                if steps >= limits::AXIS as f64 {
                    let message = format!("this range has more than the limit of {} values", limits::AXIS);
                    return self
                        .report(Diagnostic::error(Code::TooLarge, &written.span, message).help("check its ends"));
                } else if !(step > 0.0 && steps >= 0.0 && (steps - steps.round()).abs() < 1e-6) {
                    let [step, from, to] = [step, from, to].map(figure);
                    let message = format!("steps of {step} do not lead up from {from} to {to}");
                    let mistake = Diagnostic::error(Code::BadValue, &written.span, message);
                    return self.report(mistake.help("a range rises, and includes both its ends: `10:50 by 2`"));
                }
                Ok(((0..=steps.round() as usize).map(|k| from + k as f64 * step).collect(), false))
            }
            Kind::Tuple(members) | Kind::List(members) => {
                let has_label = members.iter().any(|member| matches!(member.value.kind, Kind::Text(_)));
                let parts = self.each(members.iter().enumerate(), |own, (k, member)| {
                    match (&member.name, &member.value.kind) {
                        (Some(name), _) => own.fail(Code::BadValue, &name.span, "the members of a list have no names"),
                        (_, Kind::PlusGroup(inner)) if k + 1 == members.len() => own.listed(inner, scope),
                        _ => match own.column_named(&member.value)? {
                            Some((sheet, column)) => own.distinct_values(&sheet, column, has_label),
                            None => own.listed(&member.value, scope),
                        },
                    }
                })?;
                if parts.iter().any(|part| part.1 != parts[0].1) {
                    let mistake = Diagnostic::error(
                        Code::BadValue,
                        &written.span,
                        "a list holds numbers or labels, but not both",
                    );
                    return self.report(mistake.help("a number in quotes is a label: `\"2014\"`"));
                } else if parts.iter().map(|part| part.0.len()).sum::<usize>() > limits::AXIS {
                    return self.fail(
                        Code::TooLarge,
                        &written.span,
                        format!("a list may have at most {} values", limits::AXIS),
                    );
                }
                let text = parts.first().is_some_and(|part| part.1);
                Ok((parts.into_iter().flat_map(|part| part.0).collect(), text))
            }
            _ => {
                let value = self.eval(written, scope)?;
                Ok((self.known_values(&value)?, value.text))
            }
        }
    }

    /// The axes that one coordinate of `from` fixes directly.
    fn fixed_by(&mut self, from: AxisId) -> Lowered<Vec<(AxisId, Arc<[f64]>)>> {
        match self.known.axes.all[from].origin.clone() {
            Origin::Rows(keys) => Ok(keys
                .iter()
                .map(|(key, at)| (key.axis, at.iter().map(|&i| key.coords[i as usize]).collect()))
                .collect()),
            Origin::Block(_) | Origin::Repeats(_) => self.table_attributes(from),
            _ => Ok(Vec::new()),
        }
    }

    /// The coordinate on `to` at each coordinate of `from`, if that fixes it: a tow's week, or a step's month.
    pub(super) fn attribute(&mut self, from: &Dim, to: AxisId) -> Lowered<Option<Vec<f64>>> {
        if !self.known.axes.attributes.contains_key(&(from.axis, to)) {
            // Two axes that fix each other would otherwise go round for ever.
            self.known.axes.attributes.insert((from.axis, to), None);
            let found = self.follow_attributes(from.axis, to);
            self.known.axes.attributes.remove(&(from.axis, to));
            self.known.axes.attributes.insert((from.axis, to), found?);
        }
        let Some(all) = self.known.axes.attributes[&(from.axis, to)].clone() else { return Ok(None) };
        let whole = self.axis(from.axis)?;
        if from.coords.is_empty() {
            return Ok(Some(Vec::new()));
        } else if Arc::ptr_eq(&whole.coords, &from.coords) {
            return Ok(Some(all.to_vec()));
        }
        let find = whole.finder();
        Ok(Some(from.coords.iter().map(|&x| find(x).map_or(f64::NAN, |i| all[i])).collect()))
    }

    fn follow_attributes(&mut self, from: AxisId, to: AxisId) -> Lowered<Option<Arc<[f64]>>> {
        let direct = self.fixed_by(from)?;
        if let Some((_, coords)) = direct.iter().find(|direct| direct.0 == to) {
            return Ok(Some(coords.clone()));
        }
        for (axis, coords) in direct {
            if let Some(found) = self.attribute(&Dim { axis, coords }, to)? {
                return Ok(Some(found.into()));
            }
        }
        Ok(None)
    }

    /// Whether one of `dims` is `axis` or fixes it.
    pub(super) fn reaches(&mut self, dims: &[Dim], axis: AxisId) -> Lowered<bool> {
        for dim in dims {
            if dim.axis == axis || self.attribute(&Dim { axis: dim.axis, coords: Arc::new([]) }, axis)?.is_some() {
                return Ok(true);
            }
        }
        Ok(false)
    }

    /// The axes in `age`, `(year, sex)` or `age[2:4]`, in the order written.
    pub(super) fn axis_list(&mut self, written: &'g Expr, scope: &Scope<'g>) -> Lowered<Vec<Dim>> {
        let dims = self.each(written.members(), |own, (_, member)| own.axis_member(member, scope))?;
        match dims.iter().enumerate().find(|&(k, dim)| dims[..k].iter().any(|earlier| earlier.axis == dim.axis)) {
            Some((_, dim)) => self.fail(
                Code::Duplicate,
                &written.span,
                format!("`{}` is named twice", self.known.axes.name(dim.axis)),
            ),
            None => Ok(dims),
        }
    }

    pub(super) fn axis_member(&mut self, member: &'g Expr, scope: &Scope<'g>) -> Lowered<Dim> {
        match &member.kind {
            Kind::Name(name) => self.axis_named(name, &member.span),
            Kind::Select(base, cells) if base.name().is_some() && cells.len() == 1 => {
                let whole = self.axis_member(base, scope)?;
                self.narrowed(&whole, &cells[0].value, scope)
            }
            Kind::Invalid => Err(Stop::Reported),
            _ => self.fail(Code::BadValue, &member.span, "an axis belongs here, such as `age` or `age[2:4]`"),
        }
    }

    pub(super) fn one_axis(&mut self, written: &'g Expr, scope: &Scope<'g>) -> Lowered<Dim> {
        match &self.axis_list(written, scope)?[..] {
            [only] => Ok(only.clone()),
            _ => self.fail(Code::BadValue, &written.span, "just one axis belongs here"),
        }
    }

    /// Fish pass from each step, or each age, to the next on its axis, so one that is left out would be skipped unseen.
    pub(super) fn check_even(&mut self, dim: &Dim) {
        let Origin::Block(b) = self.known.axes.all[dim.axis].origin else { return };
        let least = dim.coords.windows(2).map(|pair| pair[1] - pair[0]).fold(f64::INFINITY, f64::min);
        let gap = dim.coords.windows(2).find(|pair| pair[1] - pair[0] > 1.5 * least);
        if let (Some(&[from, to]), Some(written)) = (gap, self.blocks[b].get("values")) {
            let (name, ends) = (self.known.axes.name(dim.axis), [dim.coords[0], dim.coords[dim.len() - 1]]);
            let message = format!("`{name}` jumps from {from} to {to}, but the stock's dynamics need even steps");
            let step = if least == 1.0 { String::new() } else { format!(" by {}", figure(least)) };
            let help = format!("add what is missing, or give the whole range: `{}:{}{step}`", ends[0], ends[1]);
            let mistake = Diagnostic::error(Code::BadValue, &written.span, message);
            let in_table = self.column_named(written).ok().flatten().and_then(|(sheet, column)| {
                let is_after = |row: &&u32| sheet.cell(column, **row).datum == data::Datum::Number(to);
                Some(sheet.span(column, *sheet.rows.iter().find(is_after)?))
            });
            self.found.push(match in_table {
                Some(cell) => {
                    mistake.label(&cell, "after the jump").help("add the missing rows, or mend a mistyped one")
                }
                None => mistake.help(help),
            });
        }
    }

    /// The upper edge of each bin. The last is as wide as the one before it.
    pub(super) fn upper_edges(&mut self, dim: &Dim) -> Lowered<Vec<f64>> {
        let whole = self.axis(dim.axis)?;
        let (edges, find) = (&whole.coords, whole.finder());
        let last_width = if let [.., a, b] = edges[..] { b - a } else { 1.0 };
        Ok(dim
            .coords
            .iter()
            .map(|&x| find(x).and_then(|i| edges.get(i + 1)).map_or(x + last_width, |&next| next))
            .collect())
    }
}

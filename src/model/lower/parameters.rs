//! `estimate` and `random`.

use std::sync::Arc;

use super::axes::{AxisId, Dim, cells};
use super::calls::Bound;
use super::value::Value;
use super::{Lower, Lowered, Scope, Stop};
use crate::diagnostic::{Code, Diagnostic, Span};
use crate::graph::{Array, Map};
use crate::model::{Parameter, Scale};
use crate::syntax::{Argument, Expr};

#[derive(Clone)]
pub enum Prior<'g> {
    None,
    Written(&'g Expr),
    /// About 0, with this standard deviation.
    Normal(Value<'g>),
}

#[derive(Clone)]
pub struct Estimate<'g> {
    /// As formulas see it.
    pub value: Value<'g>,
    /// Over `by`, in the order written, as are the next three.
    pub own: Value<'g>,
    /// 0 in the cells that a hypothesis has replaced.
    pub free: Value<'g>,
    pub start: Value<'g>,
    pub bounds: [Value<'g>; 2],
    /// Its elements, to be tied to an input once it is known which parameters the model needs.
    pub stand_in: Array<'g>,
    pub random: bool,
    pub prior: Prior<'g>,
    pub parameter: Parameter,
}

/// An axis, and the coordinate that starts the block of each of its own.
type Blocks<'g> = (AxisId, Value<'g>);

impl<'g> Lower<'g> {
    /// One written estimate is one parameter, however often and in whichever world it is used.
    pub(super) fn declared(
        &mut self,
        call: &Expr,
        declare: impl FnOnce(&mut Self, Arc<str>) -> Lowered<Estimate<'g>>,
    ) -> Lowered<Estimate<'g>> {
        let Some(name) = call.tag.clone() else {
            return self.fail(Code::BadValue, &call.span, "a parameter cannot be declared here");
        };
        if let Some(known) = self.pass.estimates.get(&name) {
            return known.clone();
        }
        let estimate = declare(self, name.clone());
        if !matches!(estimate, Err(Stop::Circle(_) | Stop::Lost)) {
            self.pass.estimates.insert(name, estimate.clone());
        }
        estimate
    }

    /// `replaced` are masks of the cells that edits give other values.
    pub(super) fn estimate(
        &mut self,
        call: &'g Expr,
        function: &str,
        arguments: &'g [Argument],
        replaced: &[Value<'g>],
    ) -> Lowered<Value<'g>> {
        let estimate = self.declared(call, |own, name| {
            let (given, scope) = (own.bind_built_in(function, arguments, &call.span)?, Scope::default());
            let whole = given.get("by").map_or(Ok(Vec::new()), |by| own.axis_list(by, &scope))?;
            let whole = own.past(&whole);
            own.check_size(&whole, &call.span)?;
            let (by, blocks) = own.blocks_of(&whole, given.get("breaks"))?;
            let replaced = own.each(replaced, |own, mask| own.by_block(mask, &by, blocks.as_ref()))?;
            let mut estimate = own.elements(&name, &by, &given, &replaced, &call.span)?;
            let mut grid = whole;
            own.known.axes.sort(&mut grid);
            let value = own.pick(&estimate.own, &grid, blocks.as_slice())?;
            let is_held = function == "estimate" && own.plan.is_some() && own.past(&value.dims) == value.dims;
            let mut value = if is_held { own.continued(&value) } else { own.carried_on(value) }?;
            if value.dims != grid && blocks.is_none() && matches!(estimate.prior, Prior::Written(_)) {
                match function {
                    "random" => value = own.drawn_on(&estimate, &value)?,
                    _ => own.pass.planned.held.push(estimate.clone()),
                }
            }
            estimate.value = own.elsewhere(value, given.get("elsewhere"), &scope)?;
            Ok(Estimate { random: function == "random", ..estimate })
        });
        let Err(Stop::Lost) = estimate else { return estimate.map(|estimate| estimate.value) };
        let elsewhere = self.bind_built_in(function, arguments, &call.span)?.get("elsewhere");
        self.numeric(elsewhere.ok_or(Stop::Lost)?, &Scope::default())
    }

    /// With `breaks`, the first axis keeps only the coordinate that starts each block; and each coordinate's block.
    fn blocks_of(&mut self, by: &[Dim], breaks: Option<&'g Expr>) -> Lowered<(Vec<Dim>, Option<Blocks<'g>>)> {
        let Some(breaks) = breaks else { return Ok((by.to_vec(), None)) };
        let Some(first) = by.first().filter(|first| !self.known.axes.all[first.axis].text) else {
            return self.fail(
                Code::Arguments,
                &breaks.span,
                "`breaks` needs an axis of numbers to break, first in `by`",
            );
        };
        let mut starts = match self.narrowed(first, breaks, &Scope::default()) {
            Err(Stop::Lost) => Vec::new(),
            starts => starts?.coords.to_vec(),
        };
        starts.insert(0, first.coords[0]);
        starts.dedup();
        let block = first.coords.iter().map(|x| starts[starts.partition_point(|start| start <= x) - 1]).collect();
        let block = (first.axis, self.along(first, block, &breaks.span));
        Ok(([&[Dim { axis: first.axis, coords: starts.into() }], &by[1..]].concat(), Some(block)))
    }

    /// A block is replaced only if all its cells are.
    fn by_block(&mut self, mask: &Value<'g>, by: &[Dim], blocks: Option<&Blocks<'g>>) -> Lowered<Value<'g>> {
        let Some(blocks) = blocks.filter(|blocks| mask.has(blocks.0)) else { return Ok(mask.clone()) };
        let with = |own: &Dim| {
            mask.dims.iter().map(|dim| if dim.axis == own.axis { own } else { dim }).cloned().collect::<Vec<_>>()
        };
        let kept = self.conform(mask, &with(&blocks.1.dims[0]))?.map(|mask| 1.0 - mask);
        Ok(self.sum_into(&kept, &with(&by[0]), std::slice::from_ref(blocks))?.map(|kept| kept.equals(0.0)))
    }

    pub(super) fn elements(
        &mut self,
        name: &str,
        by: &[Dim],
        given: &Bound<'g>,
        replaced: &[Value<'g>],
        at: &Span,
    ) -> Lowered<Estimate<'g>> {
        let scope = Scope::default();
        self.check_elements(by, at)?;
        let scale = match given.get("scale").map(|scale| self.word(scale, &["natural", "log", "logit"])).transpose()? {
            Some("log") => Scale::Log,
            Some("logit") => Scale::Logit,
            _ => Scale::Natural,
        };
        let open = [
            if scale == Scale::Natural { f64::NEG_INFINITY } else { 0.0 },
            if scale == Scale::Logit { 1.0 } else { f64::INFINITY },
        ];
        let settings =
            self.each([("start", 0.0), ("lower", open[0]), ("upper", open[1])], |own, (setting, default)| {
                let value =
                    given.get(setting).map_or(Ok(own.scalar(default, at)), |value| own.numeric(value, &scope))?;
                let value = own.laid_along(&value, by)?;
                Ok((own.known_values(&value)?, value))
            })?;
        let mut free = vec![1.0; cells(by)];
        for mask in replaced.iter().filter(|mask| mask.dims.iter().all(|dim| by.iter().any(|own| own.axis == dim.axis)))
        {
            let mask = self.conform(mask, by)?.array.values().unwrap_or_default();
            free.iter_mut().zip(mask).for_each(|(free, replaced)| *free *= 1.0 - replaced);
        }
        let kept: Vec<u32> = (0..free.len() as u32).filter(|&cell| free[cell as usize] == 1.0).collect();
        let [start, lower, upper] =
            [0, 1, 2].map(|k| kept.iter().map(|&cell| settings[k].0[cell as usize]).collect::<Vec<_>>());
        for (k, &cell) in kept.iter().enumerate() {
            let (start, lower, upper) = (start[k], lower[k], upper[k]);
            let (culprit, problem) = match scale {
                _ if lower >= upper || (lower - upper).is_nan() => {
                    (1, format!("its lower bound {lower} is not below its upper bound {upper}"))
                }
                _ if !start.is_finite() => (0, format!("it starts at {start}")),
                Scale::Log if start <= 0.0 => {
                    (0, format!("it starts at {start}, but a log scale needs a start above 0"))
                }
                _ if start < lower => (1, format!("it starts at {start}, below its lower bound {lower}")),
                _ if start > upper => (2, format!("it starts at {start}, above its upper bound {upper}")),
                Scale::Log if lower < 0.0 => (1, "a log scale can have no bound below 0".to_owned()),
                Scale::Logit if start == lower || start == upper || (upper - lower).is_infinite() => {
                    (0, "a logit scale needs a start strictly between two finite bounds".to_owned())
                }
                _ => continue,
            };
            let place = if by.is_empty() {
                String::new()
            } else {
                format!(" at {}", self.known.axes.describe(by, cell as usize))
            };
            let mistake = Diagnostic::error(Code::Bounds, &settings[0].1.span, format!("`{name}`{place}: {problem}"));
            let bound = given.get(["start", "lower", "upper"][culprit]).filter(|_| culprit > 0);
            let mistake = bound.into_iter().fold(mistake, |mistake, bound| mistake.label(&bound.span, "the bound"));
            return self.report(
                mistake
                    .help("starts and bounds are on the natural scale, in the order `estimate(start, lower, upper)`"),
            );
        }
        let phase = given.get("phase").map_or(Ok(1), |phase| self.whole_number(phase, &scope, 1))?.min(100) as u32;
        let rows = self.rows_of(by, &kept);
        let stand_in = Array::new(self.graph, |graph| graph.recur(kept.len()));
        let free = Value::new(by.to_vec(), self.constant(free), at);
        let own = free.map(|free| stand_in.scatter(cells(by), Map::of(kept)) + (1.0 - free) * settings[0].1.array);
        let prior = given.get("prior");
        let parameter = Parameter {
            name: name.to_owned(),
            span: at.clone(),
            layout: self.layout(&[rows], false).0,
            range: 0..0,
            prior: prior.map(crate::model::print::whole),
            start,
            lower,
            upper,
            scale,
            phase,
            prior_law: None,
            arrival: None,
            generator: None,
        };
        let bounds = [settings[1].1.clone(), settings[2].1.clone()];
        Ok(Estimate {
            value: own.clone(),
            own,
            free,
            start: settings[0].1.clone(),
            bounds,
            stand_in,
            random: false,
            prior: prior.map_or(Prior::None, Prior::Written),
            parameter,
        })
    }
}

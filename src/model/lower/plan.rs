//! A projection's plan put into the model: its fishing, its tests, and room for recruitment to vary.

use std::rc::Rc;

use super::assemble::Watched;
use super::axes::{AxisId, Dim};
use super::calls::Bound;
use super::catch::Gear;
use super::landings::Solved;
use super::parameters::Estimate;
use super::processes::Acting;
use super::value::Value;
use super::{Lower, Lowered, Scope, Stop};
use crate::diagnostic::{Code, Diagnostic, Span};
use crate::graph::{Binary, NodeId};
use crate::model::plan::{Control, Formulas, Future, Outlook, Recruits, SOLVED};
use crate::syntax::{Expr, Kind, Operator};

/// What a pass has made of the plan.
#[derive(Default)]
pub struct Planned<'g> {
    /// For each recruitment that can vary: its block, and its amounts before it does.
    recruits: Vec<(usize, Value<'g>)>,
    /// The same after it does, and after any assumption.
    pub varied: Vec<(usize, Value<'g>)>,
    /// The stand-ins of the random effects of the added steps.
    pub effects: Vec<NodeId>,
    /// The estimates that have a prior, and keep their last value.
    pub held: Vec<Estimate<'g>>,
    pub assumed: Vec<&'g str>,
    /// Each test, and the name and the number that it compares.
    tests: Vec<(Value<'g>, Option<(&'g str, Value<'g>)>)>,
}

impl<'g> Lower<'g> {
    fn time_axis(&mut self) -> Lowered<Dim> {
        self.axis(self.known.axes.time.ok_or(Stop::Reported)?)
    }

    /// The place of the first step that the plan governs.
    pub(super) fn first_planned(&mut self) -> Lowered<usize> {
        let time = self.time_axis()?;
        let past = self.past(std::slice::from_ref(&time))[0].len();
        let Some(from) = self.plan.and_then(|plan| plan.from.as_ref()) else { return Ok(past) };
        self.number(from, &Scope::default()).and_then(|x| self.position(&time, x, &from.span))
    }

    /// 1 from the step at this place on.
    pub(super) fn onwards(&mut self, first: usize, at: &Span) -> Lowered<Value<'g>> {
        let time = self.time_axis()?;
        Ok(self.along(&time, (0..time.len()).map(|k| f64::from(k >= first)).collect(), at))
    }

    /// A parameter that the projection sets for itself.
    fn setting_of_plan(&mut self, name: &str, by: &[Dim], at: &Span) -> Lowered<Value<'g>> {
        if !self.pass.estimates.contains_key(name) {
            let estimate = self.elements(name, by, &Bound::default(), &[], at);
            self.pass.estimates.insert(name.into(), estimate);
        }
        self.pass.estimates[name].clone().map(|estimate| estimate.own)
    }

    pub(super) fn planned(&mut self, formula: &'g Expr, local: Option<(String, Value<'g>)>) -> Lowered<Value<'g>> {
        let solved =
            self.plan.is_some_and(|plan| plan.solves).then(|| self.setting_of_plan(SOLVED, &[], &formula.span));
        let locals = solved.transpose()?.map(|solved| ("solved".to_owned(), solved)).into_iter().chain(local).collect();
        let value = self.numeric(formula, &Scope { locals: Rc::new(locals), ..Scope::default() })?;
        // A formula over some steps only is missing in the rest, and must not cut the model down to them.
        let time = self.time_axis()?;
        let dims: Vec<Dim> =
            value.dims.iter().map(|dim| if dim.axis == time.axis { &time } else { dim }).cloned().collect();
        self.conform(&value, &dims)
    }

    /// The path of the key that is drawn, if this block is a recruitment that is not in pulses.
    pub(super) fn recruit_key(&self, b: usize) -> Option<String> {
        let block = &self.blocks[b];
        let recruits = block.kind.name == "process" && block.word("type") == Some("recruitment");
        let key = if block.key("curve").is_some() { "strength" } else { "numbers" };
        (self.plan.is_some() && recruits && block.key("arrival").is_none()).then(|| format!("{}.{key}", block.name()))
    }

    /// Recruits, or their strength, as drawn in the added steps, and then as the plan assumes.
    pub(super) fn varied(&mut self, acting: &Acting<'_, 'g>, amount: Value<'g>) -> Lowered<Value<'g>> {
        let Some(key) = self.recruit_key(acting.b) else { return Ok(amount) };
        let (span, drawn) = (amount.span.clone(), self.times_factor(acting, amount)?);
        let mut value = self.assumed(&key, drawn.clone(), key.ends_with(".numbers"))?;
        if value.array.id != drawn.array.id {
            self.complete(&value)?;
            self.require(&value, |x| x >= 0.0, "recruitment cannot be negative")?;
            let time = self.time_axis()?;
            let grid = self.joint([(&drawn.dims[..], &span), (&[time][..], &span)])?;
            let assumed = self.conform(&value, &grid)?;
            value = self.choose(&acting.when, &assumed, &self.scalar(0.0, &span))?;
        }
        self.pass.planned.varied.extend((self.pass.world == 0).then(|| (acting.b, value.clone())));
        Ok(Value { span, ..value })
    }

    /// An amount times a factor for each of its cells, which the projection sets in the added steps.
    fn times_factor(&mut self, acting: &Acting<'_, 'g>, amount: Value<'g>) -> Lowered<Value<'g>> {
        if self.timeline.steps.is_none() {
            return Ok(amount);
        }
        let (block, time) = (&self.blocks[acting.b], self.time_axis()?);
        let stocks: Vec<NodeId> =
            self.stand_ins().chain(self.pass.deferred.iter().map(|own| own.stand_in.array.id)).collect();
        let upstream = self.graph.borrow().upstream(&[amount.array.id]);
        if stocks.into_iter().any(|stock| upstream.contains(stock)) {
            let message = format!("`{}` is a formula of the stock, so its future values are not drawn", block.name());
            self.found.push(Diagnostic::warning(Code::BadValue, &block.span, message));
            return Ok(amount);
        }
        let mut grid = self.joint([(&amount.dims[..], &block.span), (std::slice::from_ref(&time), &block.span)])?;
        grid.sort_by_key(|dim| dim.axis != time.axis);
        if self.pass.world == 0 {
            let split = block.key("curve").map(|_| self.setting(acting, "split", &[])).transpose()?.flatten();
            let weighted = split.map_or(Ok(amount.clone()), |split| self.times(&amount, &split))?;
            let weighted = self.choose(&acting.when, &weighted, &self.scalar(0.0, &block.span))?;
            let others =
                weighted.dims.iter().map(|dim| dim.axis).filter(|&axis| grid.iter().all(|own| own.axis != axis));
            let others: Vec<AxisId> =
                others.filter(|&axis| acting.structure.partition.iter().any(|own| own.axis == axis)).collect();
            let amounts = self.sum_over(&weighted, &others).and_then(|amounts| self.conform(&amounts, &grid))?;
            self.pass.planned.recruits.push((acting.b, amounts));
        }
        let factor = self.setting_of_plan(&format!("({})", block.name()), &grid, &block.span)?;
        self.times(&amount, &factor)
    }

    /// The rate of a catch process: `past` at first, and then as the plan says.
    pub(super) fn planned_rate(
        &mut self,
        acting: &Acting<'_, 'g>,
        gear: &Gear<'g>,
        past: Solved<'g>,
    ) -> Lowered<Solved<'g>> {
        let name = self.blocks[acting.b].name();
        let Some((control, written)) =
            self.plan.and_then(|plan| plan.fishing.as_ref()).filter(|_| acting.rest.is_none())
        else {
            return Ok(past);
        };
        let own = written.members().into_iter().find(|member| member.0.is_none_or(|own| own.text == name));
        let Some((_, formula)) = own else { return Ok(past) };
        let (first, value) = (self.first_planned()?, self.planned(formula, None)?);
        let planned = self.onwards(first, &formula.span)?;
        self.require(&value, |x| x >= 0.0, "fishing cannot be negative")?;
        let allowed = [&acting.structure.state[..], &gear.fisheries[..]].concat();
        self.conform(&value, &allowed)?;
        let open = self.times(&planned, &acting.when)?;
        if self.pass.world == 0 && open.array.uniform() == Some(0.0) && value.array.uniform() != Some(0.0) {
            let mistake = Diagnostic::error(
                Code::BadValue,
                &formula.span,
                format!("`{name}` is closed in every step of the plan"),
            );
            return self.report(
                mistake.help(format!("its `when` keeps its last value; open it with `--assume {name}.when=1`")),
            );
        }
        let value = self.choose(&open, &value.map(|x| x.max(0.0)), &self.scalar(0.0, &formula.span))?;
        self.complete(&value)?;
        let past = self.for_each_fishery(gear, &past.0)?;
        let apart: Vec<Dim> = acting.structure.partition.iter().filter(|dim| past.has(dim.axis)).cloned().collect();
        let parts = [&apart[..], &gear.fisheries[..]].concat();
        let (later, shortfall) = if *control == Control::Rate {
            (self.shared_as(&value, &past, &parts, &apart, first)?, None)
        } else {
            let size = self.unit_size(acting, true)?;
            let kept = self.fished(acting, gear, &past)?.kept;
            let landings =
                self.times(&kept, &size).and_then(|landed| self.shared_as(&value, &landed, &parts, &[], first))?;
            self.rate_to_take(acting, gear, &landings, &size, true)?
        };
        Ok((self.choose(&planned, &later, &past)?, shortfall))
    }

    /// A total split among those of `parts` that it lacks, as `past` was in the last step, or round of a calendar,
    /// before `first`. If there was none then, as it was in all the steps before. Along `peaked` it is the greatest, not the sum.
    fn shared_as(
        &mut self,
        total: &Value<'g>,
        past: &Value<'g>,
        parts: &[Dim],
        peaked: &[Dim],
        first: usize,
    ) -> Lowered<Value<'g>> {
        let lacking: Vec<AxisId> = parts.iter().map(|dim| dim.axis).filter(|&axis| !total.has(axis)).collect();
        if lacking.is_empty() {
            return Ok(total.clone());
        } else if first == 0 {
            let message = format!("with no past to go by, this must vary by {}", self.known.axes.names(parts));
            return self.fail(Code::Unsplit, &total.span, message);
        }
        let time = self.time_axis()?;
        let shares = self.each([first.saturating_sub(self.timeline.period), 0], |own, start| {
            let steps = [Dim { axis: time.axis, coords: time.coords[start..first].into() }];
            let dims = own.joint([(&past.dims[..], &past.span), (&steps[..], &past.span)])?;
            let rest: Vec<_> =
                dims.iter().map(|dim| dim.axis).filter(|&axis| parts.iter().all(|own| own.axis != axis)).collect();
            let amounts = own.conform(past, &dims).and_then(|past| own.sum_over(&past, &rest))?;
            let (peaked, added): (Vec<_>, Vec<_>) =
                lacking.iter().partition(|&&axis| peaked.iter().any(|dim| dim.axis == axis));
            let whole = own.sum_over(&amounts, &added).and_then(|sums| own.extreme(Binary::Max, &sums, &peaked))?;
            Ok([whole, amounts])
        })?;
        let [[lately, part], [ever, whole_part]] = [&shares[0], &shares[1]];
        let share = self.zip([lately, part, ever, whole_part], |[a, x, b, y]| a.select(x / a, y / b))?;
        self.zip([total, &share], |[total, share]| total.select(total * share, 0.0))
    }

    /// Works out the plan's tests, and the series that every projection shows.
    pub(super) fn gather_plan(&mut self, plan: &'g Formulas) -> Lowered<Vec<(String, Value<'g>)>> {
        let structure = self.structure()?;
        if structure.cycle.is_empty() && (structure.time.is_none() || self.pass.planned.effects.is_empty()) {
            let message = "a projection needs a model with a `cycle`, or with random effects over `time`";
            return self.report(Diagnostic::unplaced(Code::Cycle, message));
        }
        self.first_planned()?;
        let catches: Vec<usize> =
            structure.cycle.iter().copied().filter(|&b| self.blocks[b].word("type") == Some("catch")).collect();
        for (name, formula) in plan.fishing.iter().flat_map(|fishing| fishing.1.members()) {
            let known = || catches.iter().map(|&b| self.blocks[b].name());
            let refuse = |message: &str| {
                Diagnostic::error(Code::Arguments, name.map_or(&formula.span, |name| &name.span), message)
            };
            let mistake = match name {
                _ if catches.is_empty() => refuse("the model has no catch process")
                    .help("give the future catch to whatever holds it, as in `--assume landings.catch=20`"),
                Some(name) if !known().any(|own| own == name.text) => {
                    refuse("this is not a catch process").suggest(&name.text, known())
                }
                None if catches.len() > 1 || plan.fishing.iter().any(|own| own.1.members().len() > 1) => {
                    refuse("say which catch process this is for")
                        .help(format!("such as `{} = 100`", self.blocks[catches[0]].name()))
                }
                _ => continue,
            };
            return self.report(mistake);
        }
        self.pass.planned.tests = self.each(&plan.tests, |own, test| {
            use Operator::{And, AtLeast, AtMost, Greater, Less, Or};
            if !matches!(test.kind, Kind::Binary(Less | AtMost | Greater | AtLeast | And | Or, ..) | Kind::Not(_)) {
                return own.fail(Code::BadValue, &test.span, "a comparison belongs here, such as `ssb < 20000`");
            }
            let (held, mut threshold) = (own.planned(test, None)?, None);
            own.complete(&held)?;
            if let Kind::Binary(Less | AtMost | Greater | AtLeast, left, right) = &test.kind {
                threshold = left.name().zip(Some(own.planned(right, None)?).filter(|right| right.dims.is_empty()));
            }
            Ok((held, threshold))
        })?;
        let mut shown = Vec::new();
        for &b in &structure.cycle {
            let process = self.blocks[b].name();
            shown.extend(self.series_of(b)?.into_iter().map(|(name, value)| (format!("{process}.{name}"), value)));
        }
        Ok(shown)
    }

    /// What a projection shows of a process: its `rate` and `landings`, or its `total`.
    pub(super) fn series_of(&mut self, b: usize) -> Lowered<Vec<(&'static str, Value<'g>)>> {
        let mut shown = Vec::new();
        let structure = self.structure()?;
        let (outcome, block) = (self.outcome(b)?, &self.blocks[b]);
        // Categories that are fished or recruited apart are shown apart.
        let own = match block.word("type") {
            Some("catch") => outcome.shown.iter().find(|own| own.0 == "rate").map(|own| own.1.clone()),
            Some("recruitment" | "formula") => self.key(b, "numbers")?,
            _ => None,
        };
        let apart = |dim: &Dim| structure.categories.contains(dim) && own.as_ref().is_some_and(|own| own.has(dim.axis));
        let partition: Vec<AxisId> = structure.partition.iter().filter(|dim| !apart(dim)).map(|dim| dim.axis).collect();
        for (field, value) in &outcome.shown {
            let (name, value) = match *field {
                "rate" => ("rate", value.clone()),
                "recruits" => ("total", self.sum_over(value, &partition)?),
                "after" if block.word("type") == Some("formula") => ("total", self.sum_over(value, &partition)?),
                "catch" => {
                    let when = self.scalar(1.0, &block.span);
                    let size = self.unit_size(
                        &Acting { b, structure: structure.clone(), before: &Vec::new(), when, rest: None },
                        true,
                    )?;
                    ("landings", self.times(value, &size).and_then(|landed| self.sum_over(&landed, &partition))?)
                }
                _ => continue,
            };
            shown.push((name, value));
        }
        Ok(shown)
    }

    /// A series with a prior is likely to be deviations, which would not stay as they last were. Those of recruitment
    /// and of fishing are the plan's to set.
    fn warn_of_held(&mut self, cycle: &[usize]) -> Lowered<()> {
        let mut planned: Vec<NodeId> = self.pass.planned.recruits.iter().map(|own| own.1.array.id).collect();
        for (&b, key) in cycle.iter().flat_map(|b| [(b, "f"), (b, "u")]) {
            planned.extend(self.key(b, key)?.map(|rate| rate.array.id));
        }
        let stocks = self.each(cycle, |own, &b| Ok(own.outcome(b)?.shown[0].1.array.id))?;
        let [planned, stocks] = [planned, stocks].map(|nodes| self.graph.borrow().upstream(&nodes));
        for Estimate { parameter, stand_in, .. } in &self.pass.planned.held {
            if stocks.contains(stand_in.id) && !planned.contains(stand_in.id) {
                let message = format!(
                    "`{}` keeps its last value in the added steps; as a `random` effect it would be drawn from its prior",
                    parameter.name
                );
                self.found.push(Diagnostic::warning(Code::BadValue, &parameter.span, message));
            }
        }
        Ok(())
    }

    pub(super) fn future(&mut self, plan: &'g Formulas, watched: &mut Watched) -> Lowered<Future> {
        if let Some((name, _)) = plan.assumed.iter().find(|own| !self.pass.planned.assumed.contains(&own.0.text())) {
            let mistake =
                Diagnostic::error(Code::UnknownName, name, "the model uses no definition, key or column of this name");
            let path = format!("partition.{}", name.text());
            let is_key = self.only("partition").is_some_and(|partition| partition.1.key(name.text()).is_some());
            let others = self.names.keys().filter(|own| **own != name.text());
            return self.report(if is_key {
                mistake.help(format!("write `{path}`"))
            } else {
                mistake.suggest(name.text(), others)
            });
        }
        let (time, structure) = (self.time_axis()?, self.structure()?);
        let past = self.past(std::slice::from_ref(&time)).remove(0);
        let recruits = self.each(self.pass.planned.recruits.clone(), |own, (b, total)| {
            let (block, find) = (&own.blocks[b], time.finder());
            let range = plan.recruit_steps.as_ref().or(block.get("standardise"));
            let usual = range.map_or(Ok(past.clone()), |range| own.narrowed(&past, range, &Scope::default()))?;
            let upstream = own.graph.borrow().upstream(&[total.array.id]);
            Ok(Recruits {
                key: own.recruit_key(b).unwrap_or_default(),
                has_effects: own.pass.planned.effects.iter().any(|&effect| upstream.contains(effect)),
                factor: format!("({})", block.name()),
                amounts: watched.add(total.array),
                usual: usual.coords.iter().filter_map(|&step| find(step)).collect(),
            })
        })?;
        let tests = self.each(self.pass.planned.tests.clone(), |own, (test, threshold)| {
            let threshold = threshold.map(|(name, value)| (name.to_owned(), watched.add(value.array)));
            own.shown(&test).map(|(layout, array)| Outlook { layout, passed: watched.add(array), threshold })
        })?;
        let (mut impossible, mut shortfalls, first) = (self.constant(vec![0.0]), Vec::new(), self.first_planned()?);
        for &b in &structure.cycle {
            let outcome = self.outcome(b)?;
            if let Some((shortfall, _)) = &outcome.shortfall {
                let planned = self.onwards(first, &shortfall.span)?;
                shortfalls.push(watched.add(self.times(&planned, shortfall)?.array));
            }
            let stock = outcome.shown[0].1.array;
            impossible = impossible + (1.0 - stock.number(0.0).at_most(stock)).total();
        }
        self.warn_of_held(&structure.cycle)?;
        self.warn_of_later_rows();
        Ok(Future {
            recruits_in_plan: structure.cycle.iter().any(|&b| self.recruit_key(b).is_some()),
            steps: time.coords.to_vec(),
            past: past.len(),
            first,
            shortfalls,
            period: self.timeline.period,
            recruits,
            tests,
            impossible: watched.add(impossible),
        })
    }
}

//! Works through the whole spec, and gathers what it yields into a model.

use super::axes::{Dim, Origin, cells};
use super::observation::{Fitted, Term};
use super::parameters::Estimate;
use super::priors::PriorTerm;
use super::value::{NOWHERE, Value};
use super::{Lower, Lowered, Pass, Stop, cycle};
use crate::catalogue::functions::{Topic, function};
use crate::diagnostic::{Code, Diagnostic, Span};
use crate::graph::{Array, Graph, Map, NodeId};
use crate::model::trace::Tracer;
use crate::model::*;
use crate::syntax::{Expr, Kind};

/// A recurrence shows its axes in the first pass, and one that depends on it in the next.
const MOST_PASSES: usize = 8;
/// Longer curves than this are not reported unless they are under `@derived`.
const LONGEST_CURVE: usize = 2000;

#[derive(Default)]
struct Gathered<'g> {
    terms: Vec<(String, ComponentKind, Term<'g>)>,
    derived: Vec<(String, DerivedKind, Value<'g>)>,
    /// Each parameter's prior, by the parameter's place among the estimates.
    priors: Vec<Option<PriorTerm<'g>>>,
}

/// The nodes whose values are wanted, in the order of their `Watch`.
#[derive(Default)]
pub struct Watched(Vec<NodeId>);

impl Watched {
    pub fn add(&mut self, array: Array) -> Watch {
        self.0.push(array.id);
        self.0.len() - 1
    }
}

/// A call of one of the catalogue's growth or selectivity curves.
fn is_curve(formula: &Expr) -> bool {
    let called = formula.call().and_then(|call| function(&call.0));
    called.is_some_and(|own| matches!(own.topic, Topic::Growth | Topic::Selectivity))
}

impl<'g> Lower<'g> {
    pub(super) fn assemble(&mut self, variant: &Variant) -> Lowered<(Model, Nodes)> {
        _ = self.read_tables();
        _ = self.structure();
        let reported = self.found.len();
        let mut pass = 1;
        loop {
            let (gathered, settled) = self.gather();
            if settled {
                self.sweep();
            }
            match settled {
                true if self.found.iter().any(Diagnostic::is_error) => return Err(Stop::Reported),
                true => return self.finish(gathered, variant),
                _ if pass == MOST_PASSES => {
                    return self.report(Diagnostic::unplaced(
                        Code::Circular,
                        "the axes of a formula that cites itself never settle",
                    ));
                }
                _ => pass += 1,
            }
            self.found.truncate(reported);
            (self.pass, self.steps) = (Pass { worlds: vec![cycle::World::default()], ..Pass::default() }, 0);
            *self.graph.borrow_mut() = Graph::default();
        }
    }

    pub(super) fn enabled_blocks(&self, kind: &str) -> Vec<usize> {
        (0..self.blocks.len()).filter(|&b| self.blocks[b].kind.name == kind && self.blocks[b].enabled()).collect()
    }

    /// Looks at everything that is enabled, needed or not. False if a recurrence had other axes than were supposed.
    fn gather(&mut self) -> (Gathered<'g>, bool) {
        let mut all = Gathered::default();
        for b in (0..self.blocks.len()).filter(|&b| self.blocks[b].enabled()) {
            let kind = self.blocks[b].kind.name;
            let optional = matches!(kind, "observation" | "penalty");
            // A projection has no objective.
            if !(optional && self.plan.is_some()) {
                let gathered = self.gather_block(b, &mut all);
                _ = if optional { gathered } else { self.needed(gathered) };
            }
        }
        if let Some(Ok(shown)) = self.plan.map(|plan| self.gather_plan(plan)) {
            all.derived.extend(shown.into_iter().map(|(name, value)| (name, DerivedKind::Named, value)));
        }
        let mut settled = true;
        loop {
            if let Some(as_supposed) = self.resolve_deferred() {
                settled &= as_supposed;
            } else if let Some((_, estimate)) = self.pass.estimates.get_index(all.priors.len()) {
                // A projection needs the priors only of the effects that it draws.
                let is_drawn = |own: &Estimate| self.pass.planned.effects.contains(&own.stand_in.id);
                let estimate = estimate.clone().ok().filter(|own| self.plan.is_none() || is_drawn(own));
                let prior = estimate.map_or(Ok(None), |estimate| self.prior(&estimate));
                all.priors.push(self.needed(prior).ok().flatten());
            } else if !self.close_world() {
                _ = self.check_recruit_ages();
                return (all, settled);
            }
        }
    }

    fn gather_block(&mut self, b: usize, all: &mut Gathered<'g>) -> Lowered<()> {
        let block = &self.blocks[b];
        let name = block.name().to_owned();
        match block.kind.name {
            "define" | "derived" => {
                for (k, key) in block.entries() {
                    match (&key.parameters, block.kind.name) {
                        (Some(_), "derived") => {
                            _ = self.fail::<()>(Code::Syntax, &key.name.span, "a function is defined under `@define`")
                        }
                        (Some(_), _) => _ = self.signature_of(key),
                        (None, "define") if is_curve(&key.value) => {
                            let value = self.key_at(b, k).ok();
                            all.derived.extend(value.map(|value| (key.name.text.clone(), DerivedKind::Curve, value)));
                        }
                        (None, kind) => {
                            let value = self.key_at(b, k).ok().filter(|value| {
                                kind == "derived" && self.complete(value).and(self.not_text(value)).is_ok()
                            });
                            all.derived.extend(value.map(|value| (key.name.text.clone(), DerivedKind::Named, value)));
                        }
                    }
                }
            }
            "partition" => {
                if let Some(weight) = &self.each(["weight", "initial"], |own, key| own.key(b, key))?[0] {
                    self.require(weight, |weight| weight >= 0.0, "a weight cannot be negative")?;
                }
            }
            "selectivity" => all.derived.push((name, DerivedKind::Curve, self.selectivity(b)?)),
            "vpa" => _ = self.vpa(b)?,
            "process" => {
                if let Some((shortfall, weight)) = self.outcome(b)?.shortfall.clone() {
                    let value = self
                        .zip([&shortfall, &weight], |[shortfall, weight]| weight * shortfall.square())?
                        .array
                        .total();
                    all.terms.push((format!("{name}.penalty"), ComponentKind::Penalty, Term { value, constant: 0.0 }));
                }
                for key in ["increment", "selectivity"] {
                    let own = block.get(key).is_some_and(|value| {
                        !value
                            .name()
                            .and_then(|name| self.item(name))
                            .is_some_and(|item| matches!(item, super::Item::Block(_)))
                    });
                    all.derived.extend(
                        self.key(b, key)?
                            .filter(|_| own)
                            .map(|value| (format!("{name}.{key}"), DerivedKind::Curve, value)),
                    );
                }
            }
            "observation" => {
                let fitted = self.observation(b)?;
                all.derived.extend(
                    fitted
                        .solved
                        .iter()
                        .map(|(own, value)| (format!("{name}.{own}"), DerivedKind::Solved, value.clone())),
                );
                all.terms.push((name, ComponentKind::Observation, fitted.term));
            }
            "penalty" => {
                let keys = self.each(["value", "weight"], |own, key| {
                    own.key(b, key)?.map(|value| own.not_text(&value).map(|()| value)).transpose()
                })?;
                let value = keys[0].clone().ok_or(Stop::Reported)?;
                let weight = self.flat(keys[1].as_ref().unwrap_or(&self.scalar(1.0, &block.span)), &value.dims)?;
                self.complete(&value)?;
                all.terms.push((name, ComponentKind::Penalty, Term::of(&[value.array], weight, weight.len())));
            }
            _ => {}
        }
        Ok(())
    }

    fn finish(&mut self, mut all: Gathered<'g>, variant: &Variant) -> Lowered<(Model, Nodes)> {
        let structure = self.structure()?;
        let is_shown = |(_, kind, value): &(String, DerivedKind, Value)| {
            *kind != DerivedKind::Curve || (value.gaps.is_none() && (2..=LONGEST_CURVE).contains(&cells(&value.dims)))
        };
        all.derived.retain(is_shown);
        let mut watched = Watched::default();
        let ([fixed, random], inputs) = self.tie_parameters(&mut all, variant, &mut watched)?;
        let mut objective = all.terms.iter().fold(self.constant(vec![0.0]), |sum, term| sum + term.2.value);
        let components = all.terms.iter().map(|(name, kind, term)| Component {
            name: name.clone(),
            kind: *kind,
            value: watched.add(term.value),
            constant: term.constant,
        });
        let components: Vec<Component> = components.collect();

        let (mut stocks, mut caps) = (Vec::new(), Vec::new());
        for &b in &structure.cycle {
            let outcome = self.outcome(b)?;
            let after = &outcome.shown[0].1;
            if outcome.unguarded {
                objective = objective + after.array.less(0.0).select(f64::NAN, 0.0).total();
                stocks.extend(after.record);
            }
            if let Some((shortfall, _)) = &outcome.shortfall {
                let (layout, shortfall) = self.shown(shortfall)?;
                caps.push(Cap { process: self.blocks[b].name().to_owned(), layout, shortfall: watched.add(shortfall) });
            }
        }
        let (mut derived, mut parts, mut len) = (Vec::new(), Vec::new(), 0);
        for (name, kind, value) in &all.derived {
            let (layout, array) = self.shown(value)?;
            let range = len..len + array.len();
            len = range.end;
            parts.push((array.id, Map::range(range.clone())));
            derived.push(Derived { name: name.clone(), kind: *kind, layout, range });
        }
        let data = self.enabled_blocks("data");
        let tables = self.each(&data, |own, &b| {
            let block = &own.blocks[b];
            Ok(TableUse {
                name: block.name().to_owned(),
                file: block.word("file").map(str::to_owned),
                table: own.sheet(b)?.table.clone(),
            })
        })?;
        let rules =
            self.pass.rules.drain(..).map(|(array, rule)| rules::Rule { value: watched.add(array), ..rule }).collect();
        let future = self.plan.map(|plan| self.future(plan, &mut watched)).transpose()?;
        let mut observed = self.enabled_blocks("observation");
        observed.retain(|&b| components.iter().any(|own| own.name == self.blocks[b].name()));
        let observations = self.each(observed, |own, b| {
            own.observation(b).and_then(|fitted| own.describe(b, &fitted, &data, &mut watched))
        })?;
        let calendar = self.attributes_of(structure.time.as_slice())?;
        let declared = |(axis, own): (usize, &super::axes::Axis)| {
            let extent =
                self.extent(&super::axes::Dim { axis, coords: own.coords.clone() }) + if own.plus { "+" } else { "" };
            matches!(own.origin, Origin::Block(_)).then(|| AxisSummary {
                name: own.name.clone(),
                len: own.coords.len(),
                extent,
            })
        };
        let axes = self.known.axes.all.iter().enumerate().filter_map(declared).collect();
        let name = |dim: &super::axes::Dim| self.known.axes.name(dim.axis).to_owned();
        let (time, partition) = (structure.time.as_ref().map(name), structure.partition.iter().map(name).collect());
        let steps = structure.time.iter().flat_map(|time| self.layout(std::slice::from_ref(time), false).0.axes);
        let steps = steps.flat_map(|axis| axis.values).collect();
        let process =
            |&b: &usize| (self.blocks[b].name().to_owned(), self.blocks[b].word("type").unwrap_or_default().to_owned());
        let cycle = structure.cycle.iter().map(process).collect();
        let (title, titles) =
            (self.only("model").and_then(|model| model.1.word("title")).map(str::to_owned), self.titles());

        let mut graph = self.graph.take();
        let outputs = [vec![objective.id, graph.sum(len, parts)], watched.0].concat();
        let outputs = graph.rewrite(&outputs, |_, _, _, copy| copy);
        let records = std::mem::take(&mut self.pass.records);
        let reported = all.derived.iter().filter_map(|own| own.2.record).collect();
        let tracer = Tracer {
            axes: std::mem::take(&mut self.known.axes),
            records,
            stocks,
            reported,
            objective: objective.id,
            inputs,
        };
        let (variant, warnings) = (variant.clone(), Vec::new());
        Ok((
            Model {
                variant,
                blocks: Vec::new(),
                title,
                time,
                steps,
                calendar,
                axes,
                partition,
                cycle,
                fixed,
                random,
                derived,
                components,
                observations,
                caps,
                titles,
                tables,
                warnings,
                future,
                rules,
                tracer,
            },
            Nodes {
                graph,
                fixed: inputs[0],
                random: inputs[1],
                objective: outputs[0],
                derived: outputs[1],
                watched: outputs[2..].to_vec(),
            },
        ))
    }

    /// Keeps the parameters that the objective needs, with their priors, and ties them to the graph's two inputs.
    fn tie_parameters(
        &mut self,
        all: &mut Gathered<'g>,
        variant: &Variant,
        watched: &mut Watched,
    ) -> Lowered<([Vec<Parameter>; 2], [NodeId; 2])> {
        let estimates = self.pass.estimates.values().cloned().collect::<Lowered<Vec<_>>>()?;
        let named: Vec<NodeId> =
            all.derived.iter().filter(|own| own.1 == DerivedKind::Named).map(|own| own.2.array.id).collect();
        let reported = self.graph.borrow().upstream(&named);
        let mut roots: Vec<NodeId> = all.terms.iter().map(|term| term.2.value.id).collect();
        let mut kept = vec![self.plan.is_some(); estimates.len()];
        loop {
            let needed = self.graph.borrow().upstream(&roots);
            let is_needed = |k: usize| {
                needed.contains(estimates[k].stand_in.id)
                    || (reported.contains(estimates[k].stand_in.id) && all.priors[k].is_some())
            };
            let new: Vec<usize> = (0..kept.len()).filter(|&k| !kept[k] && is_needed(k)).collect();
            if new.is_empty() {
                break;
            }
            new.iter().for_each(|&k| kept[k] = true);
            roots.extend(new.iter().filter_map(|&k| all.priors[k].as_ref()).map(|prior| prior.term.value.id));
        }
        // A curve of parameters that are not fitted would only show their start values.
        let dropped: Vec<NodeId> = (0..kept.len()).filter(|&k| !kept[k]).map(|k| estimates[k].stand_in.id).collect();
        all.derived.retain(|own| {
            own.1 != DerivedKind::Curve || dropped.is_empty() || {
                let needed = self.graph.borrow().upstream(&[own.2.array.id]);
                !dropped.iter().any(|&node| needed.contains(node))
            }
        });
        // Parameters are listed in the order of the text.
        let mut order: Vec<usize> = (0..estimates.len()).collect();
        let file = |k: usize| {
            self.spec.sources.iter().position(|source| source.source.name == estimates[k].parameter.span.source.name)
        };
        order.sort_by_key(|&k| {
            (file(k).unwrap_or(usize::MAX), estimates[k].parameter.span.start, &estimates[k].parameter.name)
        });
        let count = |random: bool| {
            order
                .iter()
                .filter(|&&k| kept[k] && estimates[k].random == random)
                .map(|&k| estimates[k].stand_in.len())
                .sum()
        };
        let inputs = [false, true].map(|random| {
            let len = count(random);
            Array::new(self.graph, |graph| graph.input(len))
        });
        let mut parameters: [Vec<Parameter>; 2] = Default::default();
        let base = *variant == Variant::default();
        for k in order {
            let (estimate, mut parameter) = (&estimates[k], estimates[k].parameter.clone());
            let (side, name) = (usize::from(estimate.random), &estimates[k].parameter.name);
            let start = parameters[side].last().map_or(0, |last| last.range.end);
            parameter.range = start..start + parameter.start.len();
            let elements = if kept[k] {
                inputs[side].gather(Map::range(parameter.range.clone()))
            } else {
                self.constant(parameter.start.clone())
            };
            self.graph.borrow_mut().bind(estimate.stand_in.id, elements.id);
            if kept[k] {
                let kind = if estimate.random { ComponentKind::RandomEffects } else { ComponentKind::Prior };
                let prior = all.priors[k].as_ref();
                all.terms.extend(prior.map(|prior| (format!("{name}.prior"), kind, prior.term)));
                if let (false, Some((law, arrays))) = (estimate.random, prior.and_then(|prior| prior.law.as_ref())) {
                    parameter.prior_law = Some((*law, arrays.iter().map(|&own| watched.add(own)).collect()));
                }
                parameter.generator = prior.and_then(|prior| prior.generator.clone()).map(|own| Generator {
                    law: own.law,
                    parameters: own.parameters.into_iter().map(|array| watched.add(array)).collect(),
                    correlation: own.correlation.map(|array| watched.add(array)),
                    elements: own.elements,
                    walks: own.walks,
                });
                parameter.arrival = self.pulse_sizes(estimate.value.array.id)?;
                parameters[side].push(parameter);
            } else if base || reported.contains(estimate.stand_in.id) || self.is_added(&parameter.span, variant) {
                let mistake = Diagnostic::warning(
                    Code::UnusedParameter,
                    &parameter.span,
                    format!("`{name}` reaches no likelihood, so it stays at its start"),
                );
                self.found.push(mistake.help("give it data to explain, or write its value in place of the `estimate`"));
            }
        }
        Ok((parameters, inputs.map(|input| input.id)))
    }

    /// Whether an estimate is declared by the last edits, which were then made for nothing if it is not used.
    fn is_added(&self, estimate: &Span, variant: &Variant) -> bool {
        let mut chosen = variant.hypotheses.iter().filter_map(|name| self.spec.hypothesis(name));
        variant.horizon == Horizon::AsWritten
            && (estimate.source.name == "--set"
                || (variant.hypotheses.len() == 1 && chosen.any(|own| own.family.is_none() && own.holds(estimate))))
    }

    /// If this node is an arrival time, the estimates that are the numbers of its pulses.
    fn pulse_sizes(&mut self, node: NodeId) -> Lowered<Option<Vec<String>>> {
        for &b in &self.structure()?.cycle {
            if let (true, Some(numbers)) =
                (self.key(b, "arrival")?.is_some_and(|arrival| arrival.array.id == node), self.key(b, "numbers")?)
            {
                let sizes = self
                    .pass
                    .estimates
                    .values()
                    .flatten()
                    .filter(|estimate| estimate.value.array.id == numbers.array.id);
                return Ok(Some(sizes.map(|estimate| estimate.parameter.name.clone()).collect()));
            }
        }
        Ok(None)
    }

    fn describe(
        &mut self,
        b: usize,
        fitted: &Fitted<'g>,
        data: &[usize],
        watched: &mut Watched,
    ) -> Lowered<Observation> {
        let block = &self.blocks[b];
        let (layout, order) = self.layout(&fitted.raw.dims, true);
        let (rows, classes) = (order.len(), fitted.mixture.as_ref().map_or(1, |mixture| mixture.grid[0].len()));
        let in_order = |map: &Map| map.after(&order).indices().into_owned();
        let in_blocks =
            |count| Map::of((0..count).flat_map(|k| in_order(&Map::range(k * rows..(k + 1) * rows))).collect());
        let by_class = in_blocks(classes);
        let parts = fitted.parts.as_ref().map(|(dim, shares)| {
            let axis = self.layout(std::slice::from_ref(dim), false).0.axes.remove(0);
            (axis, watched.add(shares.gather(in_blocks(dim.len()))))
        });
        let source = fitted.raw.column.as_ref().and_then(|column| {
            let rows: Vec<u32> = order.indices().iter().map(|&row| column.rows[row as usize]).collect();
            Some((data.iter().position(|&b| b == column.sheet.block)?, column.column, rows))
                .filter(|source| source.2.iter().any(|&row| row != NOWHERE))
        });
        let mixture = fitted.mixture.as_ref().map(|mixture| {
            let (layout, _) = self.layout(&mixture.grid, false);
            Mixture {
                layout,
                classes,
                unit: in_order(&mixture.units.of_row),
                prior: watched.add(mixture.prior),
                posterior: watched.add(mixture.posterior),
            }
        });
        let composition = fitted.composition.as_ref().map(|own| Composition {
            over: self.known.axes.name(own.over.axis).to_owned(),
            group: in_order(&own.groups.of_row),
            totals: own.totals.clone(),
            francis_variance: own.francis_variance.map(|variance| watched.add(variance)),
        });
        Ok(Observation {
            parts,
            attributes: self.attributes_of(&fitted.raw.dims)?,
            name: block.name().to_owned(),
            span: block.span.clone(),
            family: fitted.family,
            likelihood: block.get("likelihood").map_or(String::new(), |likelihood| likelihood.span.text().to_owned()),
            observed: fitted.observed.gather(order.clone()).values().unwrap_or_default(),
            fitted: watched.add(fitted.density.fitted.spread(rows).gather(order.clone())),
            residual: watched.add(fitted.density.residual.spread(rows).gather(order.clone())),
            trimmed: fitted.trimmed,
            timing: (
                order.indices().iter().filter_map(|&row| fitted.timing.0.get(row as usize).copied()).collect(),
                fitted.timing.1.clone(),
            ),
            law: fitted.density.law,
            law_parameters: fitted
                .density
                .law_parameters
                .iter()
                .map(|own| watched.add(own.spread(classes * rows).gather(by_class.clone())))
                .collect(),
            fingerprint: fitted.fingerprint.clone(),
            layout,
            composition,
            mixture,
            source,
        })
    }

    /// The declared axes that the keys of some rows fix.
    fn attributes_of(&mut self, rows: &[Dim]) -> Lowered<Vec<Attribute>> {
        let keys_of = |dim: &Dim| match &self.known.axes.all[dim.axis].origin {
            Origin::Rows(keys) => keys.iter().map(|key| key.0.clone()).collect(),
            _ => vec![dim.clone()],
        };
        let (keys, mut found): (Vec<Dim>, _) = (rows.iter().flat_map(keys_of).collect(), Vec::new());
        for to in (0..self.known.axes.all.len()).filter(|&to| keys.iter().all(|key| key.axis != to)) {
            for key in
                keys.iter().filter(|_| matches!(self.known.axes.all[to].origin, Origin::Block(_))).collect::<Vec<_>>()
            {
                let Some(coords) = self.attribute(key, to)? else { continue };
                let axis = self.layout(&[Dim { axis: to, coords: coords.into() }], false).0.axes.remove(0);
                found.push(Attribute { of: self.known.axes.name(key.axis).to_owned(), axis });
                break;
            }
        }
        Ok(found)
    }

    pub(super) fn titles(&mut self) -> Vec<(String, String, Option<String>)> {
        let mut titles = Vec::new();
        for (_, key) in self.blocks.iter().filter(|block| block.kind.name == "titles").flat_map(|block| block.entries())
        {
            let words: Vec<_> = key
                .value
                .members()
                .into_iter()
                .map(|member| if let Kind::Text(text) = &member.1.kind { Some(text.clone()) } else { None })
                .collect();
            match (&words[..], self.item(&key.name.text)) {
                (_, None) => _ = self.unknown_name::<()>(&key.name.text, &key.name.span, &Default::default()),
                ([Some(title)], _) => titles.push((key.name.text.clone(), title.clone(), None)),
                ([Some(title), unit @ Some(_)], _) => titles.push((key.name.text.clone(), title.clone(), unit.clone())),
                _ => {
                    _ = self.fail::<()>(
                        Code::BadValue,
                        &key.value.span,
                        "a title in quotes belongs here, and perhaps a unit: `\"Spawning biomass\", \"t\"`",
                    )
                }
            }
        }
        titles
    }
}

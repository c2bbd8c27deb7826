//! Equilibria, solved rather than simulated. One step of the cycle is N -> T N + R. Sending test stocks through the
//! processes gives T and R, whatever the processes are; N = T N + R is then solved age by age.

use super::axes::{Dim, Origin, cells};
use super::cycle::Parcel;
use super::value::Value;
use super::{Lower, Lowered, Scope, Stop, Task};
use crate::catalogue::linear;
use crate::diagnostic::{Code, Diagnostic, Span};
use crate::graph::{Array, Map};
use crate::model::limits;
use crate::syntax::{Argument, Expr};

/// The conditions of an equilibrium.
#[derive(Clone)]
pub struct Rest<'g> {
    /// The one step whose biology it has.
    pub step: Dim,
    /// Catch processes and their rates. The others do not fish.
    pub rates: Vec<(usize, Value<'g>)>,
    pub recruits: Value<'g>,
    /// Where it was first asked for.
    pub span: Span,
}

impl PartialEq for Rest<'_> {
    fn eq(&self, other: &Self) -> bool {
        let key = |value: &Value| (value.array.id, value.dims.clone());
        let rates = |rest: &Self| rest.rates.iter().map(|rate| (rate.0, key(&rate.1))).collect::<Vec<_>>();
        self.step == other.step && key(&self.recruits) == key(&other.recruits) && rates(self) == rates(other)
    }
}

impl<'g> Lower<'g> {
    /// `per_recruit` or `equilibrium`. `instead` replaces the quantity among the arguments.
    pub(super) fn at_equilibrium(
        &mut self,
        function: &str,
        arguments: &'g [Argument],
        instead: Option<&'g Expr>,
        at: &Span,
        scope: &Scope<'g>,
    ) -> Lowered<Value<'g>> {
        let structure = self.structure()?;
        let of_type = |kind| {
            structure.cycle.iter().copied().filter(|&b| self.blocks[b].word("type") == Some(kind)).collect::<Vec<_>>()
        };
        let (catches, recruitments) = (of_type("catch"), of_type("recruitment"));
        let (Some(time), &[recruitment]) = (&structure.time, &recruitments[..]) else {
            let unknown = structure.cycle.iter().any(|&b| self.blocks[b].word("type").is_none());
            let has_no_cycle = structure.cycle.is_empty() && self.found.iter().any(Diagnostic::is_error);
            return if unknown || has_no_cycle {
                Err(Stop::Reported)
            } else {
                let mistake = Diagnostic::error(
                    Code::Equilibrium,
                    at,
                    "an equilibrium needs a cycle with just one recruitment process",
                );
                self.report(mistake.help("for a stock that is a formula, solve for it with `root`"))
            };
        };
        let time_name = self.only("model").and_then(|model| model.1.get("time")?.name()).unwrap_or_default();
        let known: Vec<_> = ["quantity", time_name]
            .into_iter()
            .chain(catches.iter().map(|&b| self.blocks[b].name()))
            .map(|name| (name, false))
            .collect();
        if let Some(second) = arguments.get(1).filter(|second| second.name.is_none()) {
            return self.fail(
                Code::Arguments,
                &second.value.span,
                "name the catch process that fishes at this rate, as in `trawl = 0.2`",
            );
        }
        let given = self.bind(function, &known, arguments, at)?;
        let step = given
            .get(time_name)
            .map_or(Ok(0), |step| self.number(step, scope).and_then(|x| self.position(time, x, &step.span)))?;
        let step = Dim { axis: time.axis, coords: time.coords[step..=step].into() };
        let rates = catches.iter().filter_map(|&b| Some((b, given.get(self.blocks[b].name())?))).collect::<Vec<_>>();
        let each_step = self.second_copy(time.axis);
        let rates = self.each(rates, |own, (b, rate)| {
            let rate = own.numeric(rate, scope)?;
            own.complete(&rate)?;
            // A rate for each step gives an equilibrium for each, along the second copy of time.
            let dims = own.joint([(&rate.dims[..], &rate.span), (std::slice::from_ref(time), &rate.span)])?;
            let rate = if own.varies_in_time(&rate)? { own.conform(&rate, &dims)? } else { rate };
            let rate = own.renamed(&rate, time.axis, each_step)?;
            own.require(&rate, |rate| rate >= 0.0, "a rate cannot be negative").map(|()| (b, rate))
        })?;
        let mut rest = Rest { step, rates, recruits: self.scalar(1.0, at), span: at.clone() };
        if function == "equilibrium" && self.blocks[recruitment].key("curve").is_none() {
            rest.recruits = self.steady_recruits(recruitment, at)?;
        } else if function == "equilibrium" {
            let (unfished, (curve, h)) = (self.unfished(recruitment)?, self.curve(recruitment)?);
            let spawners = self.blocks[recruitment].get("spawners").ok_or(Stop::Reported)?;
            let per_recruit = self.resting(&rest, Some(spawners), &Scope::default())?;
            // With phi the spawners per recruit as a share of the unfished, recruits over r0 solve r = curve(phi r).
            rest.recruits = match rest.rates.is_empty() && given.get(time_name).is_none() {
                true => unfished[0].1.clone(),
                false => {
                    self.zip([&per_recruit, &unfished[0].1, &unfished[1].1, &h], |[spawners, r0, b0, h]| {
                        match (curve, spawners * r0 / b0) {
                            ("constant", _) => r0,
                            ("ricker", phi) => r0 * ((1.0 + phi.ln() / (1.25 * (5.0 * h).ln())) / phi).max(0.0),
                            (_, phi) => r0 * ((4.0 * h * phi + h - 1.0) / ((5.0 * h - 1.0) * phi)).max(0.0),
                        }
                    })?
                }
            };
        }
        let value = self.resting(&rest, instead.or(given.get("quantity")), scope)?;
        self.renamed(&value, each_step, time.axis)
    }

    /// Recruitment with no curve, which must then be the same in every step.
    fn steady_recruits(&mut self, b: usize, at: &Span) -> Lowered<Value<'g>> {
        let numbers = self.in_world(0, |own| own.key(b, "numbers"))?.ok_or(Stop::Reported)?;
        let partition: Vec<_> = self.structure()?.partition.iter().map(|dim| dim.axis).collect();
        let total = self.sum_over(&numbers, &partition)?;
        if total.dims.is_empty() && !total.of_stock {
            return Ok(total);
        }
        let message = "`equilibrium` needs a stock-recruit `curve`, or the same `numbers` in every step";
        self.report(
            Diagnostic::error(Code::Equilibrium, at, message).help("say how many recruit, as in `r0 * per_recruit()`"),
        )
    }

    /// A set number of fish moved is no steady state. A process that acts only at times needs the modeller's word.
    /// A fishery that is closed at times is open, since its rate in an equilibrium is named.
    pub(super) fn left_out_of_equilibria(&mut self, b: usize) -> Lowered<bool> {
        let (block, kind) = (&self.blocks[b], self.blocks[b].word("type"));
        let fixed_number = kind == Some("transition") && block.key("numbers").is_some();
        if matches!(kind, Some("catch" | "recruitment")) {
            self.refuse_keys(
                b,
                &["in_equilibrium"],
                "here: an equilibrium always has its recruits, and only the fishing that it names",
            );
        } else if fixed_number || block.word("in_equilibrium") == Some("false") {
            return Ok(true);
        }
        let Some(when) = self.key(b, "when")?.filter(|when| when.array.uniform().is_none()) else { return Ok(false) };
        let by_class = self.structure()?.partition.iter().any(|dim| when.has(dim.axis));
        if !self.varies_in_time(&when)? || (kind == Some("catch") && !by_class) {
            return Ok(false);
        }
        let mistake =
            Diagnostic::error(Code::Equilibrium, &when.span, "an equilibrium needs the same processes in every step");
        self.report(mistake.help(match kind {
            Some("catch") => "close a part of the stock through `selectivity`",
            Some("recruitment") => {
                "make a step of time as long as the cycle of recruitment, with a process for each season"
            }
            _ => "to leave this one out of equilibria, give it `in_equilibrium false`",
        }))
    }

    pub(super) fn varies_in_time(&mut self, value: &Value<'g>) -> Lowered<bool> {
        let time = self.structure()?.time.clone();
        Ok(self.each(&value.dims, |own, dim| own.reaches(time.as_slice(), dim.axis))?.contains(&true))
    }

    /// An equilibrium has no history to pick from, and its one step would silently stand in for it.
    pub(super) fn has_history(&mut self, value: &Value<'g>) -> Lowered<()> {
        let Some(rest) = self.pass.worlds[self.pass.world].rest.as_ref().filter(|_| value.of_stock) else {
            return Ok(());
        };
        let mistake = Diagnostic::error(
            Code::Equilibrium,
            &value.span,
            "this looks at the stock over time, but an equilibrium has no history",
        );
        let mistake = mistake.label(&rest.span, "the equilibrium is asked for here");
        self.report(mistake.help(
            "take the equilibrium of the plain quantity, as in `equilibrium(ssb, trawl = 0.2) / ssb[year = 1990]`",
        ))
    }

    /// While an equilibrium is being solved, no rate can cite its stock.
    pub(super) fn stock_is_known(&mut self) -> Lowered<()> {
        let solving = self.stack.iter().any(|frame| frame.0 == (self.pass.world, Task::Equilibrium));
        let (true, Some(rest), Some((_, name, at))) =
            (solving, &self.pass.worlds[self.pass.world].rest, self.stack.last())
        else {
            return Ok(());
        };
        let message = format!("an equilibrium needs rates that do not depend on the stock, but `{name}` does");
        let mistake =
            Diagnostic::error(Code::Equilibrium, at, message).label(&rest.span, "the equilibrium is asked for here");
        self.report(mistake.help(
            "give that part a process of its own with `in_equilibrium false`, or write the equilibrium as a formula",
        ))
    }

    fn resting(&mut self, rest: &Rest<'g>, quantity: Option<&'g Expr>, scope: &Scope<'g>) -> Lowered<Value<'g>> {
        let world = self.world(self.pass.worlds[self.pass.world].off.clone(), Some(rest.clone()));
        let value = match quantity {
            Some(quantity) => self.elsewhere_in(world, quantity, scope)?,
            None => self.in_world(world, |own| own.at_rest())?,
        };
        let (kept, step): (Vec<Dim>, _) = (
            value.dims.iter().filter(|dim| dim.axis != rest.step.axis).cloned().collect(),
            self.scalar(rest.step.coords[0], &value.span),
        );
        Ok(Value { of_stock: false, ..self.pick(&value, &kept, &[(rest.step.axis, step)])? })
    }

    /// The numbers at the start of a step, in the present world's equilibrium.
    pub(super) fn at_rest(&mut self) -> Lowered<Value<'g>> {
        let rest = self.pass.worlds[self.pass.world].rest.clone().ok_or(Stop::Reported)?;
        let at = &self.only("model").ok_or(Stop::Reported)?.1.span;
        self.once(
            |own| &mut own.pass.values,
            Task::Equilibrium,
            "the equilibrium",
            at,
            |own| {
                let unit = Rest { recruits: own.scalar(1.0, at), ..rest.clone() };
                if unit == rest {
                    return own.solve_rest(&rest, at);
                }
                let world = own.world(own.pass.worlds[own.pass.world].off.clone(), Some(unit));
                own.in_world(world, |own| own.at_rest()).and_then(|numbers| own.times(&numbers, &rest.recruits))
            },
        )
    }

    fn solve_rest(&mut self, rest: &Rest<'g>, at: &Span) -> Lowered<Value<'g>> {
        let structure = self.structure()?;
        let off = &self.pass.worlds[self.pass.world].off;
        let ageings = structure
            .cycle
            .iter()
            .filter(|&&b| {
                self.blocks[b].word("type") == Some("ageing")
                    && self.blocks[b].word("in_equilibrium") != Some("false")
                    && !off.contains(&b)
            })
            .count();
        let moves_ages = |&b: &usize| {
            self.blocks[b].get("along").is_some_and(|along| along.is_word("age"))
                || self.blocks[b].key("when").is_some() && self.blocks[b].word("type") == Some("ageing")
        };
        let age: Vec<Dim> =
            structure.age.iter().filter(|_| ageings == 1 && !structure.cycle.iter().any(moves_ages)).cloned().collect();
        let classes: Vec<Dim> = structure.partition.iter().filter(|dim| !age.contains(dim)).cloned().collect();
        let (ages, c) = (cells(&age), cells(&classes));
        if c > limits::EQUILIBRIUM {
            return self.fail(
                Code::TooLarge,
                at,
                format!("an equilibrium may have at most {} classes of one age", limits::EQUILIBRIUM),
            );
        }
        // Test stock p < c is one fish in class p at every age but the last, c + p is one at the last age, and 2c is
        // empty but gets the recruits.
        let probes = self.known.axes.add("probe", Origin::Inner, 2 * c + 1);
        let grid = [std::slice::from_ref(&probes), std::slice::from_ref(&rest.step), &age, &classes].concat();
        self.check_size(&grid, at)?;
        let occupied = |i: usize| i / (ages * c) == i % c + if i / c % ages + 1 == ages { c } else { 0 };
        let mut stock = Parcel::settled(self.unflat(
            &grid,
            self.constant((0..cells(&grid)).map(|i| f64::from(occupied(i))).collect()),
            at,
        )?);
        let probing = Rest {
            recruits: self.along(&probes, (0..=2 * c).map(|p| f64::from(p == 2 * c)).collect(), at),
            ..rest.clone()
        };
        for &b in &structure.cycle {
            stock = self.act(b, &stock, Some(&probing))?.after;
        }
        // Rates may bring axes of their own, such as a grid of F for a yield curve.
        let cases: Vec<Dim> =
            stock[0].numbers.dims.iter().filter(|dim| grid.iter().all(|own| own.axis != dim.axis)).cloned().collect();
        let (m, order) = (cells(&cases), [&grid[1..grid.len() - classes.len()], &cases, &classes].concat());
        let result = self.flat(&stock[0].numbers, &[&grid[..1], &order].concat())?;
        let (per_probe, per_age) = (ages * m * c, m * c);
        // What arrives in each class at an age, by case, from each class of the given test stocks.
        let block = |first: usize, a: usize| {
            result.gather(Map::strided(first * per_probe + a * per_age, [(m, c), (c, 1), (c, per_probe)]))
        };
        let mut by_age: Vec<Array<'g>> = Vec::new();
        for a in 0..ages {
            let recruits = result.gather(Map::strided(2 * c * per_probe + a * per_age, [(per_age, 1)]));
            let carried = |younger: &Array<'g>| {
                (block(0, a) * younger.gather(Map::strided(0, [(m, c), (c, 0), (c, 1)])))
                    .scatter(per_age, Map::strided(0, [(per_age, 1), (c, 0)]))
            };
            by_age.push(by_age.last().map_or(recruits, |younger| recruits + carried(younger)));
        }
        let identity = self.constant((0..m * c * c).map(|i| f64::from(i % c == i / c % c)).collect());
        by_age[ages - 1] = linear::solve(identity - block(c, ages - 1), by_age[ages - 1], m, c).0;
        let terms = by_age
            .iter()
            .enumerate()
            .map(|(a, numbers)| (numbers.id, Map::range(a * per_age..(a + 1) * per_age)))
            .collect();
        let numbers = self.unflat(&order, Array::new(self.graph, |graph| graph.sum(per_probe, terms)), at)?;
        Ok(Value { of_stock: true, ..numbers })
    }
}

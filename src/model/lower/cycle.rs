//! The partition and the cycle: the stock before and after each process, in every step at once.

use std::rc::Rc;

use super::axes::{AxisId, Dim, cells};
use super::calls::Bound;
use super::equilibrium::Rest;
use super::value::Value;
use super::{Item, Lower, Lowered, Scope, Stop, Task};
use crate::diagnostic::{Code, Diagnostic, Span};
use crate::graph::{Array, Map, NodeId};
use crate::model::spec::{duplicate, names};
use crate::syntax::{Argument, Name};

#[derive(Default)]
pub struct Structure {
    pub time: Option<Dim>,
    pub age: Option<Dim>,
    pub length: Option<Dim>,
    pub categories: Vec<Dim>,
    pub partition: Vec<Dim>,
    /// Time and the partition.
    pub state: Vec<Dim>,
    /// The blocks of the enabled processes, in order.
    pub cycle: Vec<usize>,
}

/// The model as written is world 0. `without` and equilibria look at the same formulas in other worlds.
#[derive(Default)]
pub struct World<'g> {
    pub off: Vec<usize>,
    pub rest: Option<Rest<'g>>,
    /// Stand-ins for the stock before each process.
    pub stand_ins: Vec<Value<'g>>,
    closed: bool,
}

/// Fish that are there for the whole of a step, or that arrive within it.
#[derive(Clone)]
pub struct Parcel<'g> {
    pub numbers: Value<'g>,
    pub arrival: Option<Arrival<'g>>,
}

#[derive(Clone)]
pub struct Arrival<'g> {
    /// 1 in the step in which each pulse arrives.
    pub when: Value<'g>,
    /// The share of that step for which it is there.
    pub share: Value<'g>,
    /// The axes that tell the pulses apart.
    pub axes: Vec<AxisId>,
}

/// The first parcel is the one that is there throughout.
pub type Stock<'g> = Vec<Parcel<'g>>;

#[derive(Default)]
pub struct Outcome<'g> {
    pub after: Stock<'g>,
    pub shown: Vec<(&'static str, Value<'g>)>,
    /// The instantaneous rate of loss, if the process has one.
    pub decay: Option<Value<'g>>,
    /// ln(landings / taken), and the weight of its square in the objective.
    pub shortfall: Option<(Value<'g>, Value<'g>)>,
    /// Nothing in the process keeps the stock from going negative.
    pub unguarded: bool,
}

impl<'g> Parcel<'g> {
    pub fn settled(numbers: Value<'g>) -> Stock<'g> {
        vec![Parcel { numbers: Value { of_stock: true, ..numbers }, arrival: None }]
    }
}

impl<'g> Lower<'g> {
    pub(super) fn structure(&mut self) -> Lowered<Rc<Structure>> {
        let Some(first) = self.blocks.first() else { return Ok(Rc::default()) };
        self.once(
            |own| &mut own.known.structure,
            Task::Structure,
            "the partition",
            &first.span,
            |own| own.read_structure().map(Rc::new),
        )
    }

    fn read_structure(&mut self) -> Lowered<Structure> {
        let of = |own: &Self, kind, key| own.only(kind).and_then(|block| block.1.get(key));
        let keys = [("model", "time"), ("partition", "age"), ("partition", "length"), ("partition", "categories")];
        let axes = self.each(keys, |own, (kind, key)| {
            of(own, kind, key).map_or(Ok(Vec::new()), |value| own.axis_list(value, &Scope::default()))
        });
        let cycle = self.read_cycle();
        let (axes, cycle) = (axes?, cycle?);
        let (mut partition, mut state) = (axes[1..].concat(), axes.concat());
        self.known.axes.sort(&mut partition);
        self.known.axes.sort(&mut state);
        let [time, age, length] = [0, 1, 2].map(|k| axes[k].first().cloned());
        if let Some((_, block)) = self.only("partition") {
            self.check_size(&state, &block.span)?;
            if state.windows(2).any(|pair| pair[0].axis == pair[1].axis)
                || age.iter().chain(&length).any(|dim| self.known.axes.all[dim.axis].text)
            {
                return self.fail(
                    Code::BadValue,
                    &block.span,
                    "ages and lengths are numbers, and no axis is in the partition twice",
                );
            }
        }
        if let (Some(listed), false) = (of(self, "model", "cycle"), cycle.is_empty()) {
            let ages = |&b: &usize| matches!(self.blocks[b].word("type"), Some("ageing" | "formula") | None);
            if let (None, Some((b, _))) = (&time, self.only("model")) {
                return self.missing(b, "a model with a cycle needs `time`, such as `time year 1979:1996`");
            } else if age.as_ref().is_some_and(|age| age.len() > 1) && !cycle.iter().any(ages) {
                let mistake = Diagnostic::error(
                    Code::NoAgeing,
                    &listed.span,
                    "the partition has ages, but nothing in the cycle makes fish older",
                );
                self.found.push(mistake.help("add a process with `type ageing`"));
            }
        }
        let has_vpa = self.blocks.iter().any(|block| block.kind.name == "vpa" && block.enabled());
        let has_ageing = cycle.iter().any(|&b| self.blocks[b].word("type") == Some("ageing"));
        let stepped = time.iter().filter(|_| has_vpa || !cycle.is_empty());
        stepped.chain(age.iter().filter(|_| has_vpa || has_ageing)).for_each(|dim| self.check_even(dim));
        Ok(Structure { time, age, length, categories: axes[3].clone(), partition, state, cycle })
    }

    fn read_cycle(&mut self) -> Lowered<Vec<usize>> {
        let model = self.only("model").map(|model| model.1);
        let written = model.and_then(|model| model.get("cycle"));
        let listed: Vec<Name> = written.map(names).unwrap_or_default();
        let is_process = |b: &usize| self.blocks[*b].kind.name == "process";
        let processes: Vec<usize> = (0..self.blocks.len()).filter(is_process).collect();
        let blocks = self.blocks;
        let cycle = self.each(listed.iter().enumerate(), |own, (k, name)| {
            match (own.item(&name.text), listed[..k].iter().find(|first| first.text == name.text)) {
                (_, Some(first)) => {
                    own.report(duplicate(name, &first.span).help("give each of the two its own `@process`"))
                }
                (Some(Item::Block(b)), _) if processes.contains(&b) => Ok(b),
                _ => {
                    let message = format!("no process is called `{}`", name.text);
                    let is_left_out = |own: &&str| listed.iter().all(|name| name.text != *own);
                    let left_out = processes.iter().map(|&b| blocks[b].name()).filter(is_left_out);
                    let advice = format!("add a block `@process {}`, or take it out of the cycle", name.text);
                    let mistake = Diagnostic::error(Code::UnknownName, &name.span, message).help(advice);
                    let mistake = mistake.suggest(&name.text, left_out);
                    // With the process that was likely meant, the rest of the model can be checked too.
                    let meant = processes.iter().find(|&&b| mistake.fix.as_deref() == Some(blocks[b].name()));
                    own.report(mistake).or_else(|stop| meant.copied().ok_or(stop))
                }
            }
        })?;
        if model.map_or(self.spec.unread.block, |model| model.damaged) && cycle.is_empty() {
            return Err(Stop::Reported);
        }
        let is_listed = |label: &str| listed.iter().any(|name| name.text == label);
        for block in processes
            .iter()
            .filter(|b| !cycle.contains(b))
            .map(|&b| &blocks[b])
            .filter(|block| block.enabled() && !is_listed(block.name()))
        {
            let mistake = Diagnostic::error(
                Code::Cycle,
                &block.span,
                format!("the process `{}` is not in the cycle", block.name()),
            );
            let mistake = written.iter().fold(mistake, |mistake, cycle| mistake.label(&cycle.span, "the cycle"));
            self.found.push(mistake.help("list it under `cycle` in `@model`, or give it `enabled false`"));
        }
        Ok(cycle.into_iter().filter(|&b| blocks[b].enabled()).collect())
    }

    pub(super) fn in_world<T>(&mut self, world: usize, work: impl FnOnce(&mut Self) -> T) -> T {
        let outer = std::mem::replace(&mut self.pass.world, world);
        let result = work(self);
        self.pass.world = outer;
        result
    }

    pub(super) fn world(&mut self, off: Vec<usize>, rest: Option<Rest<'g>>) -> usize {
        let worlds = &mut self.pass.worlds;
        worlds.iter().position(|world| world.off == off && world.rest == rest).unwrap_or_else(|| {
            worlds.push(World { off, rest, ..World::default() });
            worlds.len() - 1
        })
    }

    /// The nodes that stand for the stock, in every world.
    pub(super) fn stand_ins(&self) -> impl Iterator<Item = NodeId> {
        self.pass.worlds.iter().flat_map(|world| &world.stand_ins).map(|stand_in| stand_in.array.id)
    }

    pub(super) fn process_named(&mut self, name: &Name) -> Lowered<usize> {
        let cycle = self.structure()?.cycle.clone();
        cycle.iter().copied().find(|&b| self.blocks[b].name() == name.text).map_or_else(
            || {
                let mistake = Diagnostic::error(
                    Code::UnknownName,
                    &name.span,
                    format!("no process in the cycle is called `{}`", name.text),
                );
                self.report(mistake.suggest(&name.text, cycle.iter().map(|&b| self.blocks[b].name())))
            },
            Ok,
        )
    }

    pub(super) fn without(&mut self, given: &Bound<'g>, scope: &Scope<'g>) -> Lowered<Value<'g>> {
        let listed = names(given.need("process"));
        if listed.len() != given.need("process").members().len() || listed.is_empty() {
            return self.fail(Code::BadValue, &given.need("process").span, "the label of a process belongs here");
        }
        let mut off = self.each(&listed, |own, name| own.process_named(name))?;
        off.extend(&self.pass.worlds[self.pass.world].off);
        off.sort_unstable();
        off.dedup();
        let world = self.world(off, self.pass.worlds[self.pass.world].rest.clone());
        self.elsewhere_in(world, given.need("quantity"), scope)
    }

    /// A formula in another world. A function's arguments were worked out in this one, so they cannot cross over.
    pub(super) fn elsewhere_in(
        &mut self,
        world: usize,
        quantity: &'g crate::syntax::Expr,
        scope: &Scope<'g>,
    ) -> Lowered<Value<'g>> {
        let locals = Rc::new(scope.locals.iter().filter(|local| !local.1.of_stock).cloned().collect());
        self.in_world(world, |own| own.numeric(quantity, &Scope { locals, ..scope.clone() }))
    }

    pub(super) fn stock_before(&mut self, b: usize) -> Lowered<Stock<'g>> {
        self.stock_is_known()?;
        let structure = self.structure()?;
        let k = structure.cycle.iter().position(|&own| own == b).ok_or(Stop::Reported)?;
        if self.pass.worlds[self.pass.world].rest.is_some() {
            return if k == 0 {
                self.at_rest().map(Parcel::settled)
            } else {
                Ok(self.outcome(structure.cycle[k - 1])?.after.clone())
            };
        }
        if self.pass.worlds[self.pass.world].stand_ins.is_empty() {
            for &b in &structure.cycle {
                self.check_size(&structure.state, &self.blocks[b].span)?;
                let array = Array::new(self.graph, |graph| graph.recur(cells(&structure.state)));
                self.pass.worlds[self.pass.world].stand_ins.push(Value::new(
                    structure.state.clone(),
                    array,
                    &self.blocks[b].span,
                ));
            }
        }
        let mut stock =
            Parcel::settled(self.pass.worlds[self.pass.world].stand_ins.get(k).ok_or(Stop::Reported)?.clone());
        if structure.cycle[..k].iter().any(|&earlier| self.blocks[earlier].key("arrival").is_some()) {
            stock.extend_from_slice(&self.outcome(structure.cycle[k - 1])?.after[1..]);
        }
        Ok(stock)
    }

    pub(super) fn outcome(&mut self, b: usize) -> Lowered<Rc<Outcome<'g>>> {
        self.stock_is_known()?;
        let block = &self.blocks[b];
        self.once(
            |own| &mut own.pass.outcomes,
            Task::Outcome(b),
            block.name(),
            &block.span,
            |own| {
                let (before, rest) = (own.stock_before(b)?, own.pass.worlds[own.pass.world].rest.clone());
                let mut outcome = own.act(b, &before, rest.as_ref())?;
                let after = own.whole(&outcome.after)?;
                outcome.shown.insert(0, ("after", after));
                let given = |k| own.pass.values.get(&(own.pass.world, Task::Key(b, k)))?.as_ref().ok()?.record;
                let keys: Vec<usize> = (0..block.keys.len()).filter_map(given).collect();
                let shortfall = outcome.shortfall.iter_mut().map(|own| &mut own.0);
                for value in outcome.shown.iter_mut().map(|own| &mut own.1).chain(shortfall) {
                    value.span = block.span.clone();
                    value.record = Some(own.record(value, keys.clone()));
                }
                Ok(Rc::new(outcome))
            },
        )
    }

    /// All the parcels together.
    pub(super) fn whole(&mut self, stock: &Stock<'g>) -> Lowered<Value<'g>> {
        let mut total = stock[0].numbers.clone();
        for (numbers, arrival) in stock.iter().filter_map(|parcel| Some((&parcel.numbers, parcel.arrival.as_ref()?))) {
            let present = self.times(&arrival.when, numbers)?;
            let present = self.sum_over(&present, &arrival.axes)?;
            total = self.plus(&total, &present)?;
        }
        Ok(total)
    }

    /// A rate for a whole step, as much of it as a parcel meets.
    pub(super) fn met(&mut self, parcel: &Parcel<'g>, rate: &Value<'g>) -> Lowered<Value<'g>> {
        parcel.arrival.as_ref().map_or(Ok(rate.clone()), |arrival| self.times(&arrival.share, rate))
    }

    pub(super) fn each_parcel(
        &mut self,
        stock: &Stock<'g>,
        mut change: impl FnMut(&mut Self, &Parcel<'g>) -> Lowered<Value<'g>>,
    ) -> Lowered<Stock<'g>> {
        let changed = |parcel: &Parcel<'g>| {
            Ok(Parcel { numbers: Value { of_stock: true, ..change(self, parcel)? }, arrival: parcel.arrival.clone() })
        };
        stock.iter().map(changed).collect()
    }

    /// The survivors of an instantaneous rate.
    pub(super) fn surviving(&mut self, stock: &Stock<'g>, rate: &Value<'g>) -> Lowered<Stock<'g>> {
        self.each_parcel(stock, |own, parcel| {
            own.met(parcel, rate).and_then(|rate| own.times(&parcel.numbers, &rate.map(|rate| (-rate).exp())))
        })
    }

    pub(super) fn during(
        &mut self,
        b: usize,
        arguments: &'g [Argument],
        at: &Span,
        scope: &Scope<'g>,
    ) -> Lowered<Value<'g>> {
        let given = self.bind("during", &[("share", true), ("path", false)], arguments, at)?;
        let share = self.numeric(given.need("share"), scope)?;
        self.require(&share, |share| (0.0..=1.0).contains(&share), "a share of a process is between 0 and 1")?;
        let path = given.get("path").map(|path| self.word(path, &["linear", "exponential"])).transpose()?;
        let (stock, outcome) = (self.stock_before(b)?, self.outcome(b)?);
        let (before, after) = (self.whole(&stock)?, &outcome.shown[0].1);
        match (path, &outcome.decay) {
            (Some("linear"), _) => {
                self.zip([&before, after, &share], |[before, after, p]| (1.0 - p) * before + p * after)
            }
            (_, Some(decay)) => self
                .times(&share, decay)
                .and_then(|rate| self.surviving(&stock, &rate))
                .and_then(|stock| self.whole(&stock)),
            (Some(_), None) => {
                self.zip([&before, after, &share], |[before, after, p]| before.pow(1.0 - p) * after.pow(p))
            }
            (None, None) => {
                let mistake = Diagnostic::error(
                    Code::Arguments,
                    at,
                    "this process has no steady rate, so say how numbers go from before to after",
                );
                self.report(mistake.help("write `during(0.5, linear)` or `during(0.5, exponential)`"))
            }
        }
    }

    /// Ties the next open world's stand-ins to the processes that lead to them. False if no world was open.
    pub(super) fn close_world(&mut self) -> bool {
        let Some(world) = self.pass.worlds.iter().position(|world| !world.closed && !world.stand_ins.is_empty()) else {
            return false;
        };
        self.pass.worlds[world].closed = true;
        _ = self.in_world(world, |own| {
            let structure = own.structure()?;
            let (outcomes, initial) = (own.each(&structure.cycle, |own, &b| own.outcome(b)), own.initial(&structure));
            let (outcomes, initial) = (outcomes?, initial?);
            let last = own.flat(&outcomes[outcomes.len() - 1].shown[0].1, &structure.state)?;
            let (step, all) = (initial.len(), last.len());
            let carried = last.gather(Map::range(0..all - step));
            let terms = vec![(initial.id, Map::range(0..step)), (carried.id, Map::range(step..all))];
            let mut next = Array::new(own.graph, |graph| graph.sum(all, terms));
            for (stand_in, outcome) in own.pass.worlds[world].stand_ins.clone().iter().zip(outcomes) {
                own.graph.borrow_mut().bind(stand_in.array.id, next.id);
                next = own.flat(&outcome.after[0].numbers, &structure.state)?;
            }
            Ok::<(), Stop>(())
        });
        true
    }

    /// A process is switched off only from the first step on, so every world has the same start.
    fn initial(&mut self, structure: &Structure) -> Lowered<Array<'g>> {
        let given =
            self.only("partition").map(|(b, _)| self.in_world(0, |own| own.key(b, "initial"))).transpose()?.flatten();
        let Some(given) = given else { return Ok(self.constant(vec![0.0]).spread(cells(&structure.partition))) };
        self.not_text(&given)?;
        self.require(&given, |numbers| numbers >= 0.0, "numbers cannot be negative")?;
        if let Some(dim) = structure
            .partition
            .iter()
            .find(|dim| !given.has(dim.axis) && dim.len() > 1 && given.array.uniform() != Some(0.0))
        {
            return self.unsplit(&given, dim, "multiply it by shares over that axis, or estimate it `by` that axis");
        }
        self.flat(&given, &structure.partition)
    }

    pub(super) fn unsplit<T>(&mut self, amount: &Value<'g>, dim: &Dim, help: &str) -> Lowered<T> {
        let message = format!(
            "this amount does not vary by `{0}`, and to give each {0} all of it would multiply it by {1}",
            self.known.axes.name(dim.axis),
            dim.len()
        );
        self.report(Diagnostic::error(Code::Unsplit, &amount.span, message).help(help))
    }
}

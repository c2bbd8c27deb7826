//! Fits with some numbers held. A parameter is simply fixed. Anything else is pulled by a spring,
//! `STIFFNESS ((value - anchor) / width)^2 / 2`: wherever it comes to rest, no fit with that value is better.

use std::cell::RefCell;

use serde::{Deserialize, Serialize};

use super::target::{Place, Subject};
use crate::graph::{Array, Map};
use crate::infer::{self, Evaluation, Fitter, Point, Problem, Search};
use crate::model::DerivedKind;
use crate::study::Fit;
use crate::study::batch::{Outcome, failure};
use crate::study::diagnose::{ProfilePoint, Surface};

/// As a multiple of the profile's own curvature.
const STIFFNESS: f64 = 25.0;
/// A value is met when it is within this many widths.
const MET: f64 = 1e-6;
const MOST_PULLS: usize = 20;
const MOST_STRIDES: usize = 60;

pub struct Holder<'a> {
    pub subject: &'a Subject,
    /// The optimum with nothing held.
    pub best: Reached,
    pub widths: Vec<f64>,
    search: &'a Search,
    /// The problem with the springs, whose anchors are its last parameters.
    sprung: Option<Fitter>,
}

#[derive(Clone, Serialize, Deserialize)]
pub struct Reached {
    pub point: ProfilePoint,
    /// The values that the parameters were fixed at, and the anchors of the springs.
    pub aims: Vec<f64>,
    fixed: Vec<f64>,
    random: Vec<f64>,
}

impl Reached {
    pub fn parameters(&self) -> Point {
        Point { fixed: self.fixed.clone(), random: self.random.clone() }
    }
}

impl<'a> Holder<'a> {
    pub fn new(subject: &'a Subject, fit: &Fit, search: &'a Search) -> Outcome<Holder<'a>> {
        let widths: Vec<f64> = subject.targets.iter().map(|target| target.width(fit)).collect();
        let places = subject.targets.iter().map(|target| target.place).zip(widths.iter().copied());
        let springs: Vec<(Place, f64)> = places.filter(|own| !matches!(own.0, Place::Fixed(_))).collect();
        let sprung =
            (!springs.is_empty()).then(|| Fitter::new(with_springs(subject.compiled.fitter.problem(), &springs)));
        let sprung = sprung.transpose().map_err(|_| "the quantity is defined by itself")?;
        let mut best = subject.measure(subject.compiled.carried(fit), fit.converged(), &[])?;
        best.aims.clone_from(&best.point.values);
        Ok(Holder { subject, best, widths, search, sprung })
    }

    /// One fit, with the search that was asked for. A sprung value ends near its aim, not on it.
    pub fn hold(&self, from: &Reached, aims: &[f64]) -> Outcome<Reached> {
        self.fit(from, aims, self.search.starts)
    }

    fn fit(&self, from: &Reached, aims: &[f64], starts: Option<usize>) -> Outcome<Reached> {
        let (compiled, mut start, mut held) = (&self.subject.compiled, from.parameters(), Vec::new());
        for (target, &aim) in self.subject.targets.iter().zip(aims) {
            if let Place::Fixed(i) = target.place {
                start.fixed[i] = aim;
                held.push(i);
            } else {
                held.push(start.fixed.len());
                start.fixed.push(aim);
            }
        }
        let own = |mut point: Point| {
            point.fixed.truncate(from.fixed.len());
            point
        };
        let search = Search { starts, from: Some(start.clone()), held, skip_errors: true, ..self.search.clone() };
        match self.sprung.as_ref().unwrap_or(&compiled.fitter).fit(&search) {
            Ok(optimum) => {
                let mut point = own(optimum.at.point);
                search.held.iter().filter(|&&i| i < from.fixed.len()).for_each(|&i| point.fixed[i] = start.fixed[i]);
                self.subject.measure(point, optimum.converged, aims)
            }
            Err(infer::Failure::NotFinite(at)) => {
                Err(failure(vec![compiled.explain(&infer::Failure::NotFinite(own(at)))]))
            }
            Err(other) => Err(failure(vec![compiled.explain(&other)])),
        }
    }

    /// The fit at exactly these values, approached from the optimum in strides so that each start is a fair one.
    pub fn reach(&self, values: &[f64]) -> Outcome<Reached> {
        let targets = &self.subject.targets;
        let ends = |k: usize| [self.best.aims[k], values[k]].map(|x| targets[k].position(x));
        let distance = (0..targets.len()).map(|k| (ends(k)[1] - ends(k)[0]).abs() / self.widths[k]).fold(1.0, f64::max);
        let (mut at, mut done, mut stride) = (self.best.clone(), 0.0, (1.0 / distance).max(0.125));
        let mut problem = String::new();
        for _ in 0..MOST_STRIDES {
            let share: f64 = done + stride;
            let part = |k: usize| targets[k].value(ends(k)[0] + share * (ends(k)[1] - ends(k)[0]));
            let found = match share < 1.0 {
                true => self.fit(&at, &(0..targets.len()).map(part).collect::<Vec<_>>(), Some(1)),
                false => self.hold(&at, values),
            };
            match found {
                Ok(found) if share >= 1.0 => return self.pull(found, values),
                Ok(found) => (at, done, stride) = (found, share, 1.5 * stride),
                Err(found) => (problem, stride) = (found, stride.min(1.0 - done) / 2.0),
            }
        }
        Err(problem)
    }

    /// Moves the anchors, by the secant method, until each spring rests at its value.
    fn pull(&self, mut at: Reached, values: &[f64]) -> Outcome<Reached> {
        let mut gains = vec![1.0 + 1.0 / STIFFNESS; values.len()];
        for _ in 0..MOST_PULLS {
            let misses: Vec<f64> = values.iter().zip(&at.point.values).map(|(value, met)| value - met).collect();
            if misses.iter().zip(&self.widths).all(|(miss, width)| miss.abs() <= MET * width) {
                at.point.values = values.to_vec();
                return Ok(at);
            }
            let aims: Vec<f64> = (0..values.len()).map(|k| at.aims[k] + gains[k] * misses[k]).collect();
            let next = self.fit(&at, &aims, Some(1))?;
            for (k, gain) in gains.iter_mut().enumerate() {
                let slope = (aims[k] - at.aims[k]) / (next.point.values[k] - at.point.values[k]);
                *gain = if slope > 0.0 { slope.clamp(0.5, 10.0 * *gain) } else { *gain };
            }
            at = next;
        }
        let nearest: Vec<String> = at.point.values.iter().map(|x| format!("{x:.6}")).collect();
        Err(format!("the model came no nearer than {}", nearest.join(", ")))
    }
}

impl Subject {
    /// The Laplace term is that of the fixed effects, wherever a spring has put the random ones.
    fn measure(&self, at: Point, converged: bool, aims: &[f64]) -> Outcome<Reached> {
        let (compiled, model) = (&self.compiled, &self.compiled.model);
        let marginal = (!at.random.is_empty()).then(|| compiled.fitter.evaluate(&at));
        let laplace = marginal.transpose().map_err(|why| failure(vec![compiled.explain(&why)]))?.map(|at| at.laplace);
        let found = compiled.fitter.values(&[at]).remove(0);
        let components = model.components.iter().map(|own| found.watched[own.value][0]);
        let point = ProfilePoint {
            values: self.targets.iter().map(|target| read(&found, target.place)).collect(),
            objective: found.objective + laplace.unwrap_or(0.0),
            converged,
            components: components.chain(laplace).collect(),
            quantities: self.single_numbers().map(|own| read(&found, own.1)).collect(),
        };
        Ok(Reached { point, aims: aims.to_vec(), fixed: found.point.fixed, random: found.point.random })
    }

    fn single_numbers(&self) -> impl Iterator<Item = (String, Place)> {
        let model = &self.compiled.model;
        let is_parameter = |name: &String| model.fixed.iter().any(|own| own.name == *name);
        let derived =
            model.derived.iter().filter(move |own| own.kind != DerivedKind::Curve && !is_parameter(&own.name));
        let derived = derived.map(|own| (&own.name, &own.layout, Place::Derived(own.range.start)));
        let all = derived.chain(model.fixed.iter().map(|own| (&own.name, &own.layout, Place::Fixed(own.range.start))));
        all.filter(|own| own.1.len() == 1).map(|(name, layout, place)| (layout.element_name(name, 0), place))
    }

    pub fn surface(&self, least: f64, points: Vec<ProfilePoint>) -> Surface {
        let model = &self.compiled.model;
        let laplace = (!model.random.is_empty()).then(|| "laplace".to_owned());
        Surface {
            over: self.targets.iter().map(|target| target.name.clone()).collect(),
            least,
            components: model.components.iter().map(|own| own.name.clone()).chain(laplace).collect(),
            quantities: self.single_numbers().map(|own| own.0).collect(),
            points,
        }
    }
}

fn read(at: &Evaluation, place: Place) -> f64 {
    match place {
        Place::Fixed(i) => at.point.fixed[i],
        Place::Random(i) => at.point.random[i],
        Place::Derived(i) => at.derived[i],
    }
}

/// The problem with a spring of the given width on each place, and one more parameter for each anchor.
fn with_springs(problem: &Problem, springs: &[(Place, f64)]) -> Problem {
    let (mut graph, n) = (problem.graph.clone(), problem.parameters.len());
    let fixed = graph.input(n + springs.len());
    let own = graph.gather(fixed, Map::range(0..n));
    let swap = |node| if node == problem.fixed { own } else { node };
    let outputs = graph.rewrite(&[problem.objective, problem.derived], |_, _, _, copy| swap(copy));
    let graph = RefCell::new(graph);
    let element = |id, i: usize| Array { graph: &graph, id }.gather(Map::range(i..i + 1));
    let mut objective = Array { graph: &graph, id: swap(outputs[0]) };
    for (k, &(place, width)) in springs.iter().enumerate() {
        let value = match place {
            Place::Fixed(i) => element(fixed, i),
            Place::Random(i) => element(problem.random, i),
            Place::Derived(i) => element(swap(outputs[1]), i),
        };
        objective = objective + 0.5 * STIFFNESS * ((value - element(fixed, n + k)) / width).square();
    }
    let anchor = infer::Parameter {
        start: 0.0,
        lower: f64::NEG_INFINITY,
        upper: f64::INFINITY,
        scale: infer::Scale::Natural,
        phase: 1,
        stepwise: false,
        partners: Vec::new(),
    };
    let objective = objective.id;
    Problem {
        graph: graph.into_inner(),
        fixed,
        random: problem.random,
        objective,
        parameters: [problem.parameters.clone(), vec![anchor; springs.len()]].concat(),
        random_starts: problem.random_starts.clone(),
        derived: objective,
        watched: Vec::new(),
    }
}

//! What a profile is over: an element of a parameter or of a derived quantity, or a number written in the spec.

use crate::diagnostic::{Code, Diagnostic, Span};
use crate::model::{Block, Layout, Model, Scale, Spec};
use crate::study::diagnose::{blocks_of, is_uncertain, quantities, rounded};
use crate::study::{Compiled, Fit};
use crate::syntax::{Expr, Kind};

/// A name, and the values to hold it at. Without values, the profile finds its own.
#[derive(Clone, Debug)]
pub struct Over {
    pub name: String,
    pub values: Vec<f64>,
}

impl Over {
    /// With `count` even values in each range, or one if its ends are the same.
    pub fn new(name: &str, ranges: &[[f64; 2]], count: usize) -> Over {
        let spread = |&[from, to]: &[f64; 2]| {
            let (before, last) = (move |i: usize| (count - 1 - i) as f64, (count - 1) as f64);
            let inner = (1..count - 1).map(move |i| rounded((from * before(i) + to * i as f64) / last, 14));
            [from].into_iter().chain(inner.chain([to]).filter(move |_| from != to))
        };
        Over { name: name.to_owned(), values: ranges.iter().flat_map(spread).collect() }
    }
}

/// An index into one of the graph's inputs or outputs.
#[derive(Clone, Copy, PartialEq)]
pub enum Place {
    Fixed(usize),
    Random(usize),
    Derived(usize),
}

pub struct Target {
    pub name: String,
    pub values: Vec<f64>,
    pub place: Place,
    pub bounds: [f64; 2],
    /// Steps are taken in its logarithm.
    pub logarithmic: bool,
    /// The quantity that it is an element of, and which.
    element: (String, usize),
}

/// A model, and what is to be held in it.
pub struct Subject {
    pub compiled: Compiled,
    pub targets: Vec<Target>,
    /// Numbers of the spec have been made into estimates, so this is not the model as written.
    pub freed: bool,
}

impl Subject {
    pub fn new(spec: &Spec, written: &Model, overs: &[Over]) -> Result<Subject, Vec<Diagnostic>> {
        let variant = &written.variant;
        let (blocks, mut own) = (blocks_of(spec, variant), variant.clone());
        let is_estimated = |over: &&Over| written.fixed.iter().any(|own| own.name == over.name);
        for over in overs.iter().filter(|over| !is_estimated(over)) {
            own.sets.extend(constant(&blocks, &over.name).map(|value| as_estimate(over, value)));
        }
        let compiled = Compiled::new(spec, &own)?;
        let targets = overs.iter().map(|over| Target::find(&compiled.model, over)).collect::<Result<_, _>>()?;
        Ok(Subject { compiled, targets, freed: own != *variant })
    }
}

/// The value at a path such as `M`, `recruits.steepness` or `survey.cv`, if it is a plain number.
fn constant(blocks: &[Block], path: &str) -> Option<f64> {
    fn argument<'a>(call: &'a Expr, name: &str) -> Option<&'a Expr> {
        let named = call.call()?.1.iter().find(|own| own.name.as_ref().is_some_and(|own| own.keyword() == name));
        named.map(|own| &own.value)
    }
    let mut steps = path.split('.');
    let (first, blocks) = (steps.next()?, || blocks.iter().filter(|block| block.enabled()));
    let start =
        match blocks().filter(|block| matches!(block.kind.name, "define" | "derived")).find_map(|b| b.get(first)) {
            Some(defined) => defined,
            None => {
                let (block, key) = (blocks().find(|block| block.name() == first)?, steps.next()?);
                block.get(key).or_else(|| argument(block.get("likelihood")?, key))?
            }
        };
    match &steps.try_fold(start, argument)?.kind {
        Kind::Number(x) => Some(*x),
        Kind::Negate(inner) if let Kind::Number(x) = inner.kind => Some(-x),
        _ => None,
    }
}

/// An edit that frees a number within the values asked for, or else within half its size.
fn as_estimate(over: &Over, value: f64) -> String {
    let (mut lower, mut upper) = over.values.iter().fold((value, value), |(low, high), &x| (low.min(x), high.max(x)));
    if lower == upper {
        let reach = if value == 0.0 { 1.0 } else { value.abs() / 2.0 };
        (lower, upper) = (value - reach, value + reach);
    }
    format!("{}=estimate({value}, {lower}, {upper})", over.name)
}

impl Target {
    fn find(model: &Model, over: &Over) -> Result<Target, Vec<Diagnostic>> {
        type Entry<'a> = (&'a String, &'a Layout, usize, fn(usize) -> Place);
        let fixed = model.fixed.iter().map(|own| (&own.name, &own.layout, own.range.start, Place::Fixed as _));
        let random = model.random.iter().map(|own| (&own.name, &own.layout, own.range.start, Place::Random as _));
        let derived = model.derived.iter().map(|own| (&own.name, &own.layout, own.range.start, Place::Derived as _));
        let all: Vec<Entry> = fixed.chain(random).chain(derived).collect();

        let plain = |name: &str| name.replace([' ', '"'], "");
        let (wanted, at) = (plain(&over.name), Span::whole("--over", &over.name));
        let owners = || all.iter().filter(|own| wanted == *own.0 || wanted.starts_with(&format!("{}[", own.0)));
        let found = owners().find_map(|&(name, layout, start, place)| {
            let named = (0..layout.len()).find(|&i| plain(&layout.element_name(name, i)) == wanted);
            let i = named.or((layout.len() == 1 && *name == wanted).then_some(0))?;
            Some((layout.element_name(name, i), (name.clone(), i), place(start + i)))
        });
        let Some((name, element, place)) = found else {
            return Err(vec![match owners().find(|own| own.1.len() > 0) {
                Some(&(name, layout, ..)) => {
                    let [first, last] = [0, layout.len() - 1].map(|i| layout.element_name(name, i));
                    Diagnostic::error(Code::UnknownCoordinate, &at, format!("this is not one element of `{name}`"))
                        .help(format!("name one from `{first}` to `{last}`"))
                }
                None => {
                    let message = format!(
                        "`{}` is not a parameter, a derived quantity or a plain number that the model uses",
                        over.name
                    );
                    Diagnostic::error(Code::UnknownName, &at, message)
                        .help("to profile over a formula, write it under `@derived`")
                        .suggest(&over.name, all.iter().map(|own| own.0))
                }
            }]);
        };
        let bounds = [f64::NEG_INFINITY, f64::INFINITY];
        let mut target = Target { name, values: over.values.clone(), place, bounds, logarithmic: false, element };
        if let Some(own) = model.fixed.iter().find(|own| own.name == target.element.0) {
            let (lower, upper) = (own.lower[target.element.1], own.upper[target.element.1]);
            (target.bounds, target.logarithmic) = ([lower, upper], own.scale == Scale::Log);
            let outside = |&&x: &&f64| x < lower || x > upper || (target.logarithmic && x == 0.0);
            if let Some(x) = over.values.iter().find(outside) {
                let message = format!("`{}` cannot be held at {x}: it lies between {lower} and {upper}", target.name);
                return Err(vec![Diagnostic::error(Code::Bounds, &own.span, message)]);
            }
        }
        Ok(target)
    }

    /// The estimate and its standard error.
    pub fn estimate(&self, fit: &Fit) -> (f64, f64) {
        let (name, i) = &self.element;
        let own = quantities(fit).chain(&fit.curves).find(|own| own.name == *name);
        own.map_or((f64::NAN, f64::NAN), |own| (own.estimate[*i], own.std_error[*i]))
    }

    /// A standard error on the scale of the steps, or a fair step if there is none.
    pub fn width(&self, fit: &Fit) -> f64 {
        let (estimate, error) = self.estimate(fit);
        let range = self.position(self.bounds[1]) - self.position(self.bounds[0]);
        let (error, size) = if self.logarithmic { (error / estimate, 1.0) } else { (error, estimate.abs()) };
        let widest = if self.logarithmic { range.min(4.0) / 4.0 } else { range / 4.0 };
        [error, size / 4.0, 1.0].into_iter().find(|&width| width > 0.0 && width.is_finite()).unwrap_or(1.0).min(widest)
    }

    /// A value on the scale of the steps.
    pub fn position(&self, value: f64) -> f64 {
        if self.logarithmic { value.ln() } else { value }
    }

    /// The value at a position, held within the bounds.
    pub fn value(&self, position: f64) -> f64 {
        (if self.logarithmic { position.exp() } else { position }).clamp(self.bounds[0], self.bounds[1])
    }
}

/// The first derived quantity that is one number and has a standard error, or else the first such parameter, or else
/// the last element of anything that has one.
pub fn usual(fit: &Fit) -> Option<Over> {
    let uncertain = || {
        quantities(fit).filter(|own| {
            own.estimate.last().zip(own.std_error.last()).is_some_and(|(&x, &error)| is_uncertain(x, error))
        })
    };
    let own = uncertain().find(|own| own.estimate.len() == 1).or_else(|| uncertain().next());
    let own = own.or(fit.parameters.first().map(|own| &own.values))?;
    Some(Over { name: own.layout.element_name(&own.name, own.estimate.len().checked_sub(1)?), values: Vec::new() })
}

//! The parts of an objective that are not likelihood, in a form that shows whether two models share them.

use std::collections::HashMap;

use crate::model::{ComponentKind, Parameter, Spec, Variant, print};
use crate::study::Fit;
use crate::study::fit::{Component, ParameterKind};

/// A penalty that adds less than this to the objective is a constraint that does not bind.
const IDLE: f64 = 1e-3;
/// The calls that declare a parameter.
const ESTIMATES: [&str; 3] = ["estimate", "random", "spline"];

/// A penalty, the prior of a fixed parameter, or the cells of a random effect that have no density. Any other
/// distribution of a random effect is part of the marginal likelihood.
pub struct Term {
    pub name: String,
    pub kind: ComponentKind,
    pub is_idle: bool,
    form: String,
    /// Each name in the form that depends on no parameter, with all that defines it.
    constants: HashMap<String, Vec<String>>,
}

impl Term {
    /// A number that is fixed in one model and estimated in the other leaves the term the same.
    pub fn is_same(&self, other: &Term) -> bool {
        let agrees = |(name, own)| other.constants.get(name).is_none_or(|theirs| theirs == own);
        (&self.name, &self.form) == (&other.name, &other.form) && self.constants.iter().all(agrees)
    }
}

pub fn terms(spec: &Spec, fit: &Fit) -> Vec<Term> {
    let text = Edited::of(spec, fit);
    let term = |name: &str, kind, form: String, is_idle| {
        let constants = cited(&form).filter_map(|name| Some((name.to_owned(), text.constant(name)?))).collect();
        Term { name: name.to_owned(), kind, is_idle, constants, form }
    };
    let of_component = |Component { name, kind, value, constant }: &Component| {
        let form = match (kind, name.strip_suffix(".penalty")) {
            (ComponentKind::Penalty, Some(process)) => text.key(process, "penalty").to_owned(),
            (ComponentKind::Penalty, None) => format!("{} * {}", text.key(name, "weight"), text.key(name, "value")),
            (ComponentKind::Prior, _) => {
                let owner = fit.parameters.iter().find(|own| name.strip_suffix(".prior") == Some(&own.values.name));
                let prior = owner.and_then(|own| own.prior.as_deref()).unwrap_or_default();
                format!("{} * {prior} + {constant:.9e}", owner.map_or(0, |own| own.values.estimate.len()))
            }
            _ => return None,
        };
        Some(term(name, *kind, form, *kind == ComponentKind::Penalty && value.abs() < IDLE))
    };
    let variant = Variant { hypotheses: fit.hypotheses.clone(), sets: fit.sets.clone(), ..Variant::default() };
    let has_random = fit.parameters.iter().any(|own| own.kind == ParameterKind::Random);
    let random = has_random.then(|| spec.compile(&variant).ok()).flatten().map_or(Vec::new(), |own| own.0.random);
    let flat =
        random.iter().filter_map(|own| Some(term(&own.name, ComponentKind::RandomEffects, flat_cells(own)?, false)));
    fit.components.iter().filter_map(of_component).chain(flat).collect()
}

/// Which cells of a random effect are integrated over with no density, if any are: those outside its prior, and the
/// first of a random walk. The integral is then in the units of the effect.
fn flat_cells(effect: &Parameter) -> Option<String> {
    let size = effect.range.len();
    let covered = match &effect.generator {
        Some(generator) => generator.elements.iter().flatten().count(),
        None => size * usize::from(effect.prior.is_some()),
    };
    let walks = effect.generator.as_ref().map_or(0, |generator| generator.walks);
    (walks > 0 || covered < size).then(|| format!("{walks} {covered} {size}"))
}

/// The names in a printed formula, without their fields, and without the names of arguments.
fn cited(formula: &str) -> impl Iterator<Item = &str> {
    let is_mark = |c: char| !(c.is_alphanumeric() || matches!(c, '_' | '.'));
    let mut end = 0;
    formula.split_inclusive(is_mark).filter_map(move |part| {
        end += part.len();
        let name = part.trim_end_matches(is_mark).split('.').next()?;
        let names_argument = part.ends_with(' ') && formula[end..].starts_with("= ");
        (!name.is_empty() && !names_argument).then_some(name)
    })
}

/// The spec as its hypotheses leave it, printed.
#[derive(Default)]
struct Edited {
    /// By the block's label and the key.
    keys: HashMap<(String, String), String>,
    /// The formula of each definition, and the source of each table. None for a block that is part of the model.
    meanings: HashMap<String, Option<String>>,
}

impl Edited {
    fn of(spec: &Spec, fit: &Fit) -> Edited {
        let (blocks, mut all) = (spec.edited(&fit.hypotheses, &fit.sets, &mut Vec::new()), Edited::default());
        for block in blocks.iter().filter(|block| block.enabled()) {
            let keys = block.keys.iter().map(|key| (key.name.text.clone(), print::value(key, block, &blocks)));
            match block.kind.name {
                "define" | "derived" => all.meanings.extend(keys.map(|(name, formula)| (name, Some(formula)))),
                "data" => {
                    let source: Vec<String> =
                        keys.map(|own| own.1.replace(|c: char| !c.is_alphanumeric(), "_")).collect();
                    all.meanings.insert(block.name().to_owned(), Some(format!("_{}", source.join("_"))));
                }
                "process" | "penalty" | "observation" | "selectivity" => {
                    all.meanings.insert(block.name().to_owned(), None);
                    all.keys.extend(keys.map(|(name, formula)| ((block.name().to_owned(), name), formula)));
                }
                _ => {}
            }
        }
        all
    }

    /// A weight that is not given is 1.
    fn key(&self, block: &str, key: &str) -> &str {
        self.keys.get(&(block.to_owned(), key.to_owned())).map_or("1", String::as_str)
    }

    /// The formulas that define a name, unless it depends on a parameter or a process.
    fn constant(&self, name: &str) -> Option<Vec<String>> {
        let (mut names, mut formulas) = (vec![name], Vec::new());
        while let Some(&name) = names.get(formulas.len()) {
            let formula = self.meanings.get(name)?.as_ref()?;
            for name in cited(formula) {
                if ESTIMATES.iter().any(|call| call.eq_ignore_ascii_case(name)) {
                    return None;
                } else if self.meanings.contains_key(name) && !names.contains(&name) {
                    names.push(name);
                }
            }
            formulas.push(formula.clone());
        }
        Some(formulas)
    }
}

//! Paths: what each argument of a call is called, and so what each parameter is.

use std::borrow::Cow;
use std::collections::HashMap;
use std::sync::Arc;

use super::edit::arithmetic;
use super::spec::Block;
use crate::catalogue::distributions::{COMPOSITION, distribution};
use crate::catalogue::functions::{Topic, function};
use crate::catalogue::parameters;
use crate::syntax::{Argument, Expr, Kind};

/// The names of a built-in function's or a distribution's parameters, those that can go by position first.
pub fn signature(name: &str) -> Vec<&'static str> {
    let of_distribution = distribution(name).map(|found| parameters(found.signature).chain(parameters(COMPOSITION)));
    let of_function = function(name).into_iter().flat_map(|found| parameters(found.signature));
    of_function.chain(of_distribution.into_iter().flatten()).map(|parameter| parameter.name).collect()
}

/// The name of each position. A prior starts with its mean, and a lognormal likelihood with `mean` or `median`.
pub fn positions(callee: &str, is_likelihood: bool) -> impl Iterator<Item = &'static str> + use<> {
    let lead = match callee {
        _ if distribution(callee).is_none() => None,
        "lognormal" if is_likelihood => Some(""),
        "log_uniform" | "random_walk" => None,
        _ => (!is_likelihood).then_some("mean"),
    };
    lead.into_iter().chain(signature(callee))
}

/// What each part of a formula adds to a path. An argument of a distribution, a curve or a spline has its name even
/// if it goes by position. `own` are the spec's functions, which are none of those whatever they are called.
pub fn path_steps(expr: &Expr, is_likelihood: bool, own: &[String]) -> Vec<Option<String>> {
    let Kind::Call(callee, arguments) = &expr.kind else { return vec![None; expr.parts().len()] };
    let is_curve = |name: &str| function(name).is_some_and(|it| matches!(it.topic, Topic::Selectivity | Topic::Growth));
    let built_in = callee.name().filter(|name| own.iter().all(|own| own != name)).map(str::to_lowercase);
    let built_in = built_in.filter(|name| name == "spline" || is_curve(name) || distribution(name).is_some());
    let mut names = built_in.iter().flat_map(|name| positions(name, is_likelihood));
    let step = |argument: &Argument| match &argument.name {
        Some(name) => Some(name.keyword()),
        None => names.next().map(str::to_owned),
    };
    [None].into_iter().chain(arguments.iter().map(step)).collect()
}

pub fn declares_parameter(expr: &Expr) -> bool {
    let Kind::Call(callee, _) = &expr.kind else { return false };
    ["estimate", "random", "spline"].into_iter().any(|word| callee.is_word(word))
}

/// Tags each `estimate`, `random` and `spline` with its path. Later ones with the same path get `.2`, `.3`.
pub fn name_parameters(blocks: &mut [Block]) {
    let functions = blocks.iter().flat_map(Block::entries).filter(|entry| entry.1.parameters.is_some());
    let mut namer =
        Namer { functions: functions.map(|entry| entry.1.name.text.clone()).collect(), used: HashMap::new() };
    for block in blocks {
        let prefix = if block.kind.open { String::new() } else { format!("{}.", block.name()) };
        for key in &mut block.keys {
            // An observation's `q` or `sigma` is named alike, whether it is estimated or solved.
            let direct = key.name.text == "likelihood" && !block.kind.open;
            let path =
                if direct { prefix.trim_end_matches('.').to_owned() } else { format!("{prefix}{}", key.name.text) };
            let defaults = key.parameters.iter_mut().flatten().map(|parameter| &mut parameter.value);
            defaults.chain([&mut key.value]).for_each(|value| namer.walk(value, &path, direct));
        }
    }
}

struct Namer {
    functions: Vec<String>,
    used: HashMap<String, usize>,
}

impl Namer {
    fn walk(&mut self, expr: &mut Expr, path: &str, is_likelihood: bool) {
        let (mut path, declares) = (Cow::Borrowed(path), declares_parameter(expr));
        match &mut expr.kind {
            Kind::Number(_) | Kind::Text(_) | Kind::Name(_) | Kind::Field(..) => return,
            Kind::Patch(old, cells, new) => {
                let cells: Vec<String> = cells.iter().map(|cell| cells_name(&cell.value)).collect();
                self.walk(old, &path, false);
                return self.walk(new, &format!("{path}[{}]", cells.join(",")), false);
            }
            Kind::Call(callee, _) if self.functions.iter().any(|own| Some(own.as_str()) == callee.name()) => {}
            _ if declares => {
                let count = self.used.entry(path.to_string()).and_modify(|count| *count += 1).or_insert(1);
                if *count > 1 {
                    path = format!("{path}.{count}").into();
                }
                expr.tag = Some(Arc::from(&*path));
            }
            _ => {}
        }
        let steps = path_steps(expr, is_likelihood, &self.functions);
        for ((_, part), step) in expr.parts_mut().into_iter().zip(steps) {
            match step {
                Some(step) => self.walk(part, &format!("{path}.{step}"), false),
                None => self.walk(part, &path, false),
            }
        }
    }
}

/// Some cells as a parameter's name shows them, with a family's variable replaced by its value.
fn cells_name(expr: &Expr) -> String {
    let end = |end: &Option<Box<Expr>>| end.as_deref().map(cells_name).unwrap_or_default();
    match (&expr.kind, arithmetic(expr)) {
        (_, Some(number)) => number.to_string(),
        (Kind::Text(label), _) => label.clone(),
        (Kind::Range([from, to, None]), _) => format!("{}:{}", end(from), end(to)),
        (Kind::List(members), _) => {
            format!("[{}]", members.iter().map(|member| cells_name(&member.value)).collect::<Vec<_>>().join(","))
        }
        _ => expr.span.text().split_whitespace().collect(),
    }
}

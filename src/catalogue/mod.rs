//! One definition of each block, process, function and distribution: its keys, help and equation. The checker, the
//! editor and the reference manual all read it.

pub mod blocks;
pub mod densities;
pub mod distributions;
pub mod functions;
pub mod linear;
#[cfg(test)]
mod manual;

/// A parameter in a signature such as `"x, lower?, alpha=1"`.
#[derive(Clone, Copy, Debug)]
pub struct Parameter {
    pub name: &'static str,
    pub default: Option<&'static str>,
    pub required: bool,
}

/// Whether an argument must be given with its name: options, and spreads whose kind a reader could mistake.
pub fn needs_name(callee: &str, argument: &str) -> bool {
    const ALWAYS: [&str; 17] = [
        "by",
        "over",
        "elsewhere",
        "breaks",
        "prior",
        "at",
        "truncate",
        "centre",
        "basis",
        "cv",
        "sigma",
        "theta",
        "q",
        "process_error",
        "floor",
        "variance",
        "rescale",
    ];
    match (callee, argument) {
        ("beta", "sd") => true,
        (_, "phase") => callee == "estimate",
        _ => ALWAYS.contains(&argument),
    }
}

pub fn parameters(signature: &'static str) -> impl Iterator<Item = Parameter> + Clone {
    signature.split(", ").filter(|word| !word.is_empty()).map(|word| match word.split_once('=') {
        Some((name, default)) => Parameter { name, default: Some(default), required: false },
        None => Parameter { name: word.trim_end_matches('?'), default: None, required: !word.ends_with('?') },
    })
}

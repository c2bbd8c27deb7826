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

pub fn parameters(signature: &'static str) -> impl Iterator<Item = Parameter> + Clone {
    signature.split(", ").filter(|word| !word.is_empty()).map(|word| match word.split_once('=') {
        Some((name, default)) => Parameter { name, default: Some(default), required: false },
        None => Parameter { name: word.trim_end_matches('?'), default: None, required: !word.ends_with('?') },
    })
}

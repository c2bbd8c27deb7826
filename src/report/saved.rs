//! Results as RON, with a format version, and reading them back.

use std::path::Path;

use serde::de::DeserializeOwned;
use serde::{Deserialize, Serialize};

use crate::data;
use crate::model::{Layout, Spec};
use crate::study::{Fit, Values};

pub const FORMAT: u32 = 1;
const LARGEST: usize = 1 << 30;

/// `COMMAND.ron` in an output folder.
#[derive(Clone, Debug, Serialize, Deserialize)]
pub struct Saved<T> {
    pub format: u32,
    /// The version of sqm.
    pub sqm: String,
    pub command: String,
    pub seed: u64,
    /// Each file of the spec, and its text.
    pub spec: Vec<(String, String)>,
    pub result: T,
}

impl<T: Serialize> Saved<T> {
    pub fn new(command: &str, spec: &Spec, seed: u64, result: T) -> Self {
        let files = spec.sources.iter().map(|span| (span.source.name.clone(), span.text().to_owned())).collect();
        Saved {
            format: FORMAT,
            sqm: env!("CARGO_PKG_VERSION").to_owned(),
            command: command.to_owned(),
            seed,
            spec: files,
            result,
        }
    }

    /// The file's name and its content.
    pub fn file(&self) -> (String, String) {
        let text = ron::ser::to_string_pretty(self, ron::ser::PrettyConfig::new().depth_limit(3).escape_strings(true));
        (format!("{}.ron", self.command), text.expect("results hold only what RON can write") + "\n")
    }
}

fn text_of(path: &Path) -> Result<String, String> {
    data::read_bytes(path, LARGEST).and_then(|bytes| data::decode(&bytes, None)).map_err(|fault| fault.message)
}

pub fn read<T: DeserializeOwned>(path: &Path) -> Result<Saved<T>, String> {
    parse(&text_of(path)?, path)
}

fn parse<T: DeserializeOwned>(text: &str, path: &Path) -> Result<Saved<T>, String> {
    // The version is looked for by itself, since a newer file's other fields may be anything.
    let version = text
        .trim_start()
        .strip_prefix('(')
        .and_then(|rest| rest.trim_start().strip_prefix("format:")?.split(',').next()?.trim().parse::<u32>().ok());
    match version {
        Some(newer) if newer > FORMAT => Err(format!(
            "`{}` was saved by a newer sqm, in format {newer}; this one reads up to format {FORMAT}",
            path.display()
        )),
        Some(_) => ron::from_str(text).map_err(|error| {
            format!("`{}` is damaged, or is another command's result (line {})", path.display(), error.span.start.line)
        }),
        None => Err(format!("`{}` is not a result that sqm saved", path.display())),
    }
}

/// The axes that the JSON of a fit gives a name, if they are whole.
fn json_layout(fit: &serde_json::Value, name: &str) -> Option<Layout> {
    let key = [format!("parameters.{name}"), name.to_owned()].into_iter().find(|key| fit["axes"].get(key).is_some())?;
    let layout = serde_json::json!({ "axes": fit["axes"][&key], "cells": fit["cells"][&key] });
    let layout: Layout = serde_json::from_value(layout).ok()?;
    let full = layout.axes.iter().try_fold(1usize, |full, axis| full.checked_mul(axis.values.len()))?;
    layout.cells.iter().flatten().all(|&cell| cell < full).then_some(layout)
}

/// A saved fit, an output folder with one in it, the JSON of a fit, or a JSON object of names and values.
pub fn parameter_values(path: &Path) -> Result<Values, String> {
    let path = if path.is_dir() { path.join("fit.ron") } else { path.to_owned() };
    let text = text_of(&path)?;
    if !text.trim_start().starts_with('{') {
        return parse::<Fit>(&text, &path).map(|saved| Values::of(&saved.result));
    }
    let json: serde_json::Value =
        serde_json::from_str(&text).map_err(|error| format!("`{}` is not valid JSON: {error}", path.display()))?;
    let named = json.get("parameters").unwrap_or(&json).as_object().into_iter().flatten().map(|(name, value)| {
        let members = value.as_array().map_or(std::slice::from_ref(value), Vec::as_slice);
        let numbers = members.iter().map(serde_json::Value::as_f64).collect::<Option<Vec<f64>>>();
        numbers
            .map(|numbers| (name.clone(), json_layout(&json, name), numbers))
            .ok_or_else(|| format!("in `{}`, `{name}` is not a number or a list of numbers", path.display()))
    });
    named.collect::<Result<_, _>>().map(Values)
}

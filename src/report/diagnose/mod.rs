//! The diagnostics as summaries, as JSON and as tables.

mod data;
mod profile;
mod retro;
mod reweight;
mod simulate;

pub use data::{save_data, verify_no_other_sets};
use serde_json::{Value, json};

use super::fit::{json_layout, json_values};
use crate::study::Fit;
use crate::study::fit::Quantity;

/// The title and the hypotheses, if there are any, and then `line`.
fn heading(fit: &Fit, line: String) -> String {
    let title = fit.title.as_ref().map(|title| title.replace(char::is_control, " "));
    let hypotheses = (!fit.hypotheses.is_empty()).then(|| format!("Hypotheses: {}", fit.name()));
    title.into_iter().chain(hypotheses).chain([line]).collect::<Vec<_>>().join("\n")
}

/// To one decimal.
fn percent(share: f64) -> String {
    if share.is_finite() { format!("{:.1}%", 100.0 * share).replace("-0.0%", "0.0%") } else { "-".to_owned() }
}

/// A level of confidence, such as `95%`.
fn level(share: f64) -> String {
    format!("{}%", (share * 1e6).round() / 1e4)
}

fn flag(truth: bool) -> &'static str {
    if truth { "true" } else { "false" }
}

fn json_quantities(all: &[Quantity]) -> Value {
    let entry = |own: &Quantity| {
        let [estimate, std_error] = [&own.estimate, &own.std_error].map(|values| json_values(&own.layout, values));
        (own.name.clone(), json!({ "estimate": estimate, "std_error": std_error, "axes": json_layout(&own.layout) }))
    };
    all.iter().map(entry).collect()
}

/// Each name with its value.
fn json_named(names: &[String], values: &[f64]) -> Value {
    names.iter().cloned().zip(values.iter().copied()).collect()
}

//! One fit as a summary, as JSON and as tables.

use serde_json::{Map, Value, json};

use super::Report;
use super::text::{counted, number, paragraphs, table};
use crate::data::CsvWriter;
use crate::model::{Coordinate, Layout};
use crate::study::Fit;
use crate::study::fit::{Parameter, ParameterKind, Quantity, SearchReport, Status};

/// A longer quantity than this is shown by its first and last elements.
const SHOWN_WHOLE: usize = 6;

/// A number if there are no axes, and otherwise a flat list. What is not finite is null.
pub fn json_values(layout: &Layout, values: &[f64]) -> Value {
    match values {
        [only] if layout.axes.is_empty() => json!(only),
        _ => json!(values),
    }
}

pub fn json_layout(layout: &Layout) -> Value {
    let coordinate = |own: &Coordinate| match *own {
        Coordinate::Number(x) if x.fract() == 0.0 && x.abs() < 1e15 => json!(x as i64),
        _ => json!(own),
    };
    layout
        .axes
        .iter()
        .map(|axis| json!({ "name": axis.name, "values": axis.values.iter().map(coordinate).collect::<Value>() }))
        .collect()
}

/// A table with a column for each axis that any of `layouts` has, between the `first` and the `last` columns.
pub struct Tidy {
    axes: Vec<String>,
    pub csv: CsvWriter,
}

impl Tidy {
    pub fn new<'a>(first: &[&str], layouts: impl IntoIterator<Item = &'a Layout>, last: &[&str]) -> Tidy {
        let mut axes: Vec<String> = Vec::new();
        for axis in layouts.into_iter().flat_map(|layout| &layout.axes) {
            axes.extend((!axes.contains(&axis.name)).then(|| axis.name.clone()));
        }
        // An axis with the name of one of the table's own columns gives way to it.
        let heading = |axis: &String| match axis.replace('\'', "_to") {
            name if first.iter().chain(last).any(|own| own.eq_ignore_ascii_case(&name)) => format!("{name}_axis"),
            name => name,
        };
        let owned = |names: &[&str]| names.iter().map(|&name| name.to_owned()).collect::<Vec<_>>();
        Tidy { csv: CsvWriter::new([owned(first), axes.iter().map(heading).collect(), owned(last)].concat()), axes }
    }

    /// Writes the coordinates of element `i`.
    pub fn place(&mut self, layout: &Layout, i: usize) -> &mut CsvWriter {
        let coordinates = layout.coordinates(i);
        for axis in &self.axes {
            match layout.axes.iter().position(|own| own.name == *axis).map(|k| coordinates[k]) {
                Some(Coordinate::Label(label)) => self.csv.text(label),
                Some(Coordinate::Number(x)) => self.csv.number(*x),
                None => self.csv.number(f64::NAN),
            };
        }
        &mut self.csv
    }
}

/// The name that serde gives to a plain variant.
pub fn word(variant: impl serde::Serialize) -> String {
    json!(variant).as_str().unwrap_or_default().to_owned()
}

pub fn remark(parameter: &Parameter, i: usize) -> &'static str {
    match (parameter.kind, parameter.status.get(i)) {
        (ParameterKind::Solved, _) => "solved",
        (ParameterKind::Random, _) => "random",
        (_, Some(Status::AtLower)) => "on lower bound",
        (_, Some(Status::AtUpper)) => "on upper bound",
        (_, Some(Status::AtKink)) => "on a kink",
        (_, Some(Status::NotIdentified)) => "not determined",
        (_, Some(Status::RunsOff)) => "runs off",
        (_, Some(Status::Held)) => "held",
        _ => "",
    }
}

/// The name of each shown element, and then `cells` of it.
pub fn shown_rows(name: &str, layout: &Layout, cells: impl Fn(usize) -> Vec<String>) -> Vec<Vec<String>> {
    let (n, row) = (layout.len(), |i| [vec![layout.element_name(name, i)], cells(i)].concat());
    if n <= SHOWN_WHOLE {
        (0..n).map(row).collect()
    } else {
        vec![row(0), vec![format!("  .. {} more", n - 2)], row(n - 1)]
    }
}

fn headline(fit: &Fit, search: &SearchReport) -> String {
    let verdict = if search.converged { "Converged" } else { "NOT CONVERGED" };
    let (objective, count) = (fit.objective, counted(fit.parameter_count(), "parameter"));
    let mut line =
        format!("{verdict}: objective {objective:.4}, {count}, largest gradient {:.1e}", search.max_gradient);
    if search.starts > 1 {
        line += &format!("\n{} of {} local fits reached the best optimum", search.starts_reaching_best, search.starts);
    }
    if search.near_best > 1 {
        line += &format!("; {} optima lie within 2 of it", search.near_best);
    }
    line
}

impl Report for Fit {
    fn text(&self) -> String {
        let hypotheses =
            Some(self.name()).filter(|_| !self.hypotheses.is_empty()).map(|names| format!("Hypotheses: {names}"));
        let verdict = self.search.as_ref().map_or_else(
            || format!("Evaluated, not fitted: objective {:.4}", self.objective),
            |search| headline(self, search),
        );
        let timing = self
            .seconds
            .gradient
            .map(|seconds| format!("One value plus gradient takes {} microseconds", number(1e6 * seconds)));
        let top: Vec<String> =
            [self.title.as_ref().map(|title| title.replace(char::is_control, " ")), hypotheses, Some(verdict), timing]
                .into_iter()
                .flatten()
                .collect();
        let component = |own: &crate::study::fit::Component| {
            let data =
                self.observations.iter().find(|observation| observation.name == own.name).map_or(Vec::new(), |own| {
                    let trimmed = if own.trimmed > 0 { own.trimmed.to_string() } else { String::new() };
                    vec![
                        own.observed.len().to_string(),
                        trimmed,
                        number(own.residual_sd),
                        own.francis_variance.map(number).unwrap_or_default(),
                    ]
                });
            [vec![own.name.clone(), format!("{:.4}", own.value)], data].concat()
        };
        let fitted = self.search.is_some();
        let cells = |own: &Quantity, i: usize| {
            vec![number(own.estimate[i]), if fitted { number(own.std_error[i]) } else { String::new() }]
        };
        let parameters = self.parameters.iter().flat_map(|own| {
            let slope =
                |i: usize| own.gradient.get(i).filter(|_| !fitted).map(|&slope| number(slope)).unwrap_or_default();
            shown_rows(&own.values.name, &own.values.layout, |i| {
                [cells(&own.values, i), vec![slope(i), remark(own, i).to_owned()]].concat()
            })
        });
        let derived = self.derived.iter().flat_map(|own| {
            let ranges =
                self.search.iter().flat_map(|search| &search.near_best_ranges).find(|ranges| ranges.0 == own.name);
            let range =
                |i: usize| ranges.map(|ranges| format!("{} to {}", number(ranges.1[i][0]), number(ranges.1[i][1])));
            shown_rows(&own.name, &own.layout, |i| cells(own, i).into_iter().chain(range(i)).collect())
        });
        let value = if fitted { "estimate" } else { "value" };
        paragraphs([
            top.join("\n"),
            table(
                &["Component", "value", "rows", "trimmed", "residual sd", "Francis variance"],
                &self.components.iter().map(component).collect::<Vec<_>>(),
            ),
            table(&["Parameter", value, "std error", "gradient", ""], &parameters.collect::<Vec<_>>()),
            table(&["Derived", value, "std error", "among near-best optima"], &derived.collect::<Vec<_>>()),
        ])
    }

    fn json(&self) -> Value {
        fn object<T>(items: impl IntoIterator<Item = T>, entry: impl Fn(T) -> (String, Value)) -> Value {
            Value::Object(items.into_iter().map(entry).collect::<Map<_, _>>())
        }
        let by_parameter = |only_fixed: bool, values: fn(&Parameter) -> &[f64]| {
            let chosen = self.parameters.iter().filter(|own| !only_fixed || own.kind == ParameterKind::Fixed);
            object(chosen, |own| (own.values.name.clone(), json_values(&own.values.layout, values(own))))
        };
        let quantity = |own: &Quantity| {
            let mut entry = json!({ "estimate": json_values(&own.layout, &own.estimate) });
            if self.search.is_some() {
                entry["std_error"] = json_values(&own.layout, &own.std_error);
            }
            (own.name.clone(), entry)
        };
        let shown = || self.derived.iter().chain(&self.curves);
        // An estimate under `@derived` can cover more cells than its parameter does.
        let key = |own: &Quantity| match shown().any(|other| other.name == own.name && other.layout != own.layout) {
            true => format!("parameters.{}", own.name),
            false => own.name.clone(),
        };
        let layouts = || {
            let parameters = self.parameters.iter().map(|own| (key(&own.values), &own.values.layout));
            let observations = self.observations.iter().map(|own| (own.name.clone(), &own.layout));
            parameters.chain(shown().map(|own| (own.name.clone(), &own.layout))).chain(observations)
        };
        let mut all = json!({
            "hypotheses": self.hypotheses,
            "objective": self.objective,
            "components": object(&self.components, |own| (own.name.clone(), json!(own.value))),
            "constants": object(&self.components, |own| (own.name.clone(), json!(own.constant))),
            "parameters": by_parameter(false, |own| &own.values.estimate),
            "gradient": by_parameter(true, |own| &own.gradient),
            "derived": object(&self.derived, quantity),
            "curves": object(&self.curves, quantity),
            "observations": object(&self.observations, |own| (own.name.clone(), json!({
                "rows": own.observed.len(), "trimmed": own.trimmed, "residual_sd": own.residual_sd, "francis_variance": own.francis_variance,
                "observed": own.observed, "fitted": own.fitted, "residual": own.residual,
                "membership": own.membership.as_ref().map(|own| json!({ "axes": json_layout(&own.layout), "prior": own.prior, "posterior": own.posterior })),
            }))),
            "axes": object(layouts(), |(name, layout)| (name, json_layout(layout))),
            "cells": object(layouts().filter(|own| own.1.cells.is_some()), |(name, layout)| (name, json!(layout.cells))),
            "n_parameters": self.parameter_count(),
            "warnings": self.warnings,
            "seconds": self.seconds,
        });
        if let Some(search) = &self.search {
            all["std_errors"] = by_parameter(false, |own| &own.values.std_error);
            let flagged = self.parameters.iter().flat_map(|own| {
                own.status
                    .iter()
                    .enumerate()
                    .filter(|status| *status.1 != Status::Free)
                    .map(move |status| (own, status))
            });
            all["status"] = object(flagged, |(own, (i, status))| {
                (own.values.layout.element_name(&own.values.name, i), json!(status))
            });
            all["aic"] = json!(self.aic());
            all["max_gradient"] = json!(search.max_gradient);
            all["converged"] = json!(search.converged);
            all["search"] = json!({
                "method": search.method, "iterations": search.iterations, "starts": search.starts, "reaching_best": search.starts_reaching_best,
                "near_best": search.near_best, "near_best_ranges": object(&search.near_best_ranges, |own| (own.0.clone(), json!(own.1))),
            });
        }
        all
    }

    fn tables(&self) -> Vec<(String, String)> {
        let mut components = CsvWriter::new(["component", "kind", "value", "constant"]);
        self.components.iter().for_each(|own| {
            components.text(&own.name).text(&word(own.kind)).number(own.value).number(own.constant).end_row()
        });

        let mut parameters = Tidy::new(
            &["parameter"],
            self.parameters.iter().map(|own| &own.values.layout),
            &["estimate", "std_error", "lower_bound", "upper_bound", "status"],
        );
        for (own, i) in self.parameters.iter().flat_map(|own| (0..own.values.estimate.len()).map(move |i| (own, i))) {
            let bound = |bounds: &[f64]| bounds.get(i).copied().unwrap_or(f64::NAN);
            parameters.csv.text(&own.values.name);
            let row =
                parameters.place(&own.values.layout, i).number(own.values.estimate[i]).number(own.values.std_error[i]);
            row.number(bound(&own.lower))
                .number(bound(&own.upper))
                .text(&own.status.get(i).map_or_else(|| word(own.kind), word))
                .end_row();
        }
        let mut files = Vec::new();
        let mut derived = Tidy::new(
            &["quantity"],
            self.derived.iter().chain(&self.curves).map(|own| &own.layout),
            &["estimate", "std_error"],
        );
        for (own, i) in
            self.derived.iter().chain(&self.curves).flat_map(|own| (0..own.estimate.len()).map(move |i| (own, i)))
        {
            derived.csv.text(&own.name);
            derived.place(&own.layout, i).number(own.estimate[i]).number(own.std_error[i]).end_row();
        }
        let columns = ["observed", "fitted", "residual"];
        let mut residuals = Tidy::new(&["observation"], self.observations.iter().map(|own| &own.layout), &columns);
        for (own, i) in self.observations.iter().flat_map(|own| (0..own.observed.len()).map(move |i| (own, i))) {
            residuals.csv.text(&own.name);
            residuals
                .place(&own.layout, i)
                .number(own.observed[i])
                .number(own.fitted[i])
                .number(own.residual[i])
                .end_row();
        }
        let mixtures = || self.observations.iter().filter_map(|own| Some((&own.name, own.membership.as_ref()?)));
        let mut membership = Tidy::new(&["observation"], mixtures().map(|own| &own.1.layout), &["prior", "posterior"]);
        for (name, own, i) in mixtures().flat_map(|(name, own)| (0..own.prior.len()).map(move |i| (name, own, i))) {
            membership.csv.text(name);
            membership.place(&own.layout, i).number(own.prior[i]).number(own.posterior[i]).end_row();
        }
        files.extend([
            ("components", components),
            ("parameters", parameters.csv),
            ("derived", derived.csv),
            ("residuals", residuals.csv),
        ]);
        files.extend(mixtures().next().map(|_| ("membership", membership.csv)));
        files.into_iter().map(|(name, csv)| (format!("{name}.csv"), csv.finish())).collect()
    }

    fn occasional_tables(&self) -> &'static [&'static str] {
        &["membership.csv"]
    }

    fn warnings(&self) -> Vec<String> {
        self.warnings.clone()
    }

    fn converged(&self) -> bool {
        Fit::converged(self)
    }
}

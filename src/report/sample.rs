//! A posterior as a summary, as JSON and as tables.

use serde_json::{Map, Value, json};

use super::Report;
use super::fit::{Tidy, json_layout, json_values, shown_rows, word};
use super::text::{counted, number, paragraphs, table};
use crate::data::CsvWriter;
use crate::study::sample::{Posterior, Summary, Variable, VariableKind};

/// The JSON keys and the CSV columns of a summary. `lower` and `upper` are the ends of the central 95% interval.
const STATISTICS: [&str; 10] =
    ["mean", "sd", "lower", "lower_quartile", "median", "upper_quartile", "upper", "r_hat", "bulk_ess", "tail_ess"];

fn statistics(own: &Summary) -> [f64; 10] {
    let [lower, first, median, third, upper] = own.quantiles;
    [own.mean, own.sd, lower, first, median, third, upper, own.r_hat, own.bulk_ess, own.tail_ess]
}

/// The largest R-hat, and the smallest bulk and tail effective sample sizes.
pub fn worst_mixing(posterior: &Posterior) -> [f64; 3] {
    let all = posterior.variables.iter().flat_map(|own| &own.summaries);
    all.fold([f64::NAN; 3], |[r_hat, bulk, tail], own| {
        [r_hat.max(own.r_hat), bulk.min(own.bulk_ess), tail.min(own.tail_ess)]
    })
}

fn rounded(x: f64, digits: usize) -> String {
    if x.is_nan() { "-".to_owned() } else { format!("{x:.digits$}") }
}

impl Posterior {
    fn of_kind(&self, derived: bool) -> impl Iterator<Item = &Variable> {
        self.variables.iter().filter(move |own| (own.kind == VariableKind::Derived) == derived)
    }

    /// One row for each draw, in the form of a `draws_df` of R's posterior package.
    fn draws_csv(&self) -> String {
        let (names, columns): (Vec<String>, Vec<&[f64]>) = self.elements().map(|own| (own.0, own.2)).unzip();
        let mut csv =
            CsvWriter::new([".chain", ".iteration", ".draw"].into_iter().chain(names.iter().map(String::as_str)));
        for draw in 0..self.chains * self.draws {
            let places = [draw / self.draws, draw % self.draws, draw].map(|place| place as f64 + 1.0);
            places.into_iter().chain(columns.iter().map(|column| column[draw])).for_each(|x| _ = csv.number(x));
            csv.end_row();
        }
        csv.finish()
    }
}

impl Report for Posterior {
    fn text(&self) -> String {
        let [r_hat, bulk, tail] = worst_mixing(self);
        let top = [
            self.fit.title.as_ref().map(|title| title.replace(char::is_control, " ")),
            (!self.fit.hypotheses.is_empty()).then(|| format!("Hypotheses: {}", self.fit.name())),
            Some(format!(
                "{} of {} draws, after {} of warm-up",
                counted(self.chains, "chain"),
                self.draws,
                self.warmup
            )),
            Some(format!(
                "{}: largest R-hat {}, smallest ESS {} (bulk) and {} (tail), {}",
                if self.converged { "Converged" } else { "NOT CONVERGED" },
                rounded(r_hat, 3),
                rounded(bulk, 0),
                rounded(tail, 0),
                counted(self.divergences.iter().sum(), "divergence")
            )),
        ];
        let cells = |own: &Summary| {
            let values = [own.mean, own.sd, own.quantiles[0], own.quantiles[2], own.quantiles[4]].map(number);
            values
                .into_iter()
                .chain([rounded(own.r_hat, 3), rounded(own.bulk_ess, 0), rounded(own.tail_ess, 0)])
                .collect()
        };
        let part = |heading: &str, derived: bool| {
            let rows =
                self.of_kind(derived).flat_map(|own| shown_rows(&own.name, &own.layout, |i| cells(&own.summaries[i])));
            table(
                &[heading, "mean", "sd", "2.5%", "median", "97.5%", "R-hat", "bulk ESS", "tail ESS"],
                &rows.collect::<Vec<_>>(),
            )
        };
        paragraphs([
            top.into_iter().flatten().collect::<Vec<_>>().join("\n"),
            part("Parameter", false),
            part("Derived", true),
        ])
    }

    fn json(&self) -> Value {
        let entry = |own: &Variable| {
            let column = |k: usize| own.summaries.iter().map(|summary| statistics(summary)[k]).collect::<Vec<_>>();
            let all =
                STATISTICS.iter().enumerate().map(|(k, &key)| (key.to_owned(), json_values(&own.layout, &column(k))));
            (own.name.clone(), Value::Object(all.collect()))
        };
        let [r_hat, bulk, tail] = worst_mixing(self);
        json!({
            "hypotheses": self.fit.hypotheses,
            "chains": self.chains,
            "warmup": self.warmup,
            "draws": self.draws,
            "divergences": self.divergences.iter().sum::<usize>(),
            "max_r_hat": r_hat,
            "min_bulk_ess": bulk,
            "min_tail_ess": tail,
            "parameters": self.of_kind(false).map(entry).collect::<Map<_, _>>(),
            "derived": self.of_kind(true).map(entry).collect::<Map<_, _>>(),
            "axes": self.variables.iter().map(|own| (own.name.clone(), json_layout(&own.layout))).collect::<Map<_, _>>(),
            "cells": self.variables.iter().filter_map(|own| Some((own.name.clone(), json!(own.layout.cells.as_ref()?)))).collect::<Map<_, _>>(),
            "converged": self.converged,
            "warnings": self.warnings,
        })
    }

    fn tables(&self) -> Vec<(String, String)> {
        let mut summary = Tidy::new(&["quantity", "kind"], self.variables.iter().map(|own| &own.layout), &STATISTICS);
        for own in &self.variables {
            for (i, element) in own.summaries.iter().enumerate() {
                summary.csv.text(&own.name).text(&word(own.kind));
                let row = summary.place(&own.layout, i);
                statistics(element).into_iter().for_each(|x| _ = row.number(x));
                row.end_row();
            }
        }
        vec![("posterior.csv".to_owned(), summary.csv.finish()), ("draws.csv".to_owned(), self.draws_csv())]
    }

    fn warnings(&self) -> Vec<String> {
        self.warnings.clone()
    }

    fn converged(&self) -> bool {
        self.converged
    }
}

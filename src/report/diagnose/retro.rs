//! Retrospectives and hindcasts.

use serde_json::{Value, json};

use super::{flag, heading, json_quantities};
use crate::data::CsvWriter;
use crate::model::Coordinate;
use crate::report::Report;
use crate::report::fit::{Tidy, json_layout, json_values, shown_rows, word};
use crate::report::text::{counted, number, paragraphs, table};
use crate::study::diagnose::{Part, Peel, Retro, Rho};
use crate::study::fit::Quantity;

/// The summary has a column for this many of the derived quantities that are single numbers.
const SHOWN_NUMBERS: usize = 3;

impl Retro {
    /// The full fit as a peel of no steps, and then the others.
    fn all_peels(&self) -> Vec<Peel> {
        let whole = Peel {
            steps: 0,
            last: self.last.clone(),
            objective: self.fit.objective,
            converged: self.fit.converged(),
            derived: self.fit.derived.clone(),
            parameters: self.fit.parameters.iter().map(|own| own.values.clone()).collect(),
            clipped: Vec::new(),
            predictions: Vec::new(),
            warnings: self.fit.warnings.clone(),
        };
        [&[whole][..], &self.peels].concat()
    }

    fn peel_table(&self) -> String {
        let single = self.fit.derived.iter().filter(|own| own.layout.axes.is_empty()).take(SHOWN_NUMBERS);
        let names: Vec<&str> = single.map(|own| own.name.as_str()).collect();
        let row = |peel: &Peel| {
            let value = |name: &&str| match peel.derived.iter().find(|own| own.name == *name) {
                Some(own) => [number(own.estimate[0]), number(own.std_error[0])],
                None => ["-", "-"].map(str::to_owned),
            };
            let remark = if peel.converged { "" } else { "NOT CONVERGED" };
            let start = [peel.steps.to_string(), peel.last.to_string(), format!("{:.4}", peel.objective)];
            start.into_iter().chain(names.iter().flat_map(value)).chain([remark.to_owned()]).collect()
        };
        let last = format!("last {}", self.fit.structure.time.as_deref().unwrap_or("step"));
        let values = names.iter().flat_map(|&name| [name, "std error"]);
        let header: Vec<&str> = ["Peel", &last, "objective"].into_iter().chain(values).chain([""]).collect();
        table(&header, &self.all_peels().iter().map(row).collect::<Vec<_>>())
    }

    /// How many elements or rows each peel leaves of all that any of them clips.
    fn clipped_table(&self) -> String {
        let mut all: Vec<(Part, &String, usize)> = Vec::new();
        for own in self.peels.iter().rev().flat_map(|peel| &peel.clipped) {
            all.extend(Some((own.kind, &own.name, own.from)).filter(|new| !all.contains(new)));
        }
        let row = |&(kind, name, from): &(Part, &String, usize)| {
            let left = |peel: &Peel| {
                peel.clipped.iter().find(|own| own.kind == kind && own.name == *name).map_or(from, |own| own.to)
            };
            let counts = [from].into_iter().chain(self.peels.iter().map(left)).map(|count| count.to_string());
            [name.clone(), word(kind)].into_iter().chain(counts).collect()
        };
        let lasts: Vec<String> =
            [&self.last].into_iter().chain(self.peels.iter().map(|peel| &peel.last)).map(ToString::to_string).collect();
        let header: Vec<&str> = ["Cells left in", "kind"].into_iter().chain(lasts.iter().map(String::as_str)).collect();
        table(&header, &all.iter().map(row).collect::<Vec<_>>())
    }

    fn prediction_table(&self) -> String {
        let layouts =
            self.fit.observations.iter().filter(|own| self.mase.iter().any(|mase| mase.observation == own.name));
        let mut tidy =
            Tidy::new(&["peel", "observation"], layouts.map(|own| &own.layout), &["observed", "predicted", "naive"]);
        for (peel, own) in self.peels.iter().flat_map(|peel| peel.predictions.iter().map(move |own| (peel, own))) {
            let Some(whole) = self.fit.observations.iter().find(|whole| whole.name == own.observation) else {
                continue;
            };
            tidy.csv.number(peel.steps as f64).text(&own.observation);
            tidy.place(&whole.layout, own.row).number(own.observed).number(own.predicted).number(own.naive).end_row();
        }
        tidy.csv.finish()
    }
}

fn decimals(x: f64) -> String {
    if x.abs() < 100.0 { format!("{x:.4}") } else { number(x) }
}

fn start_row<'a>(csv: &'a mut CsvWriter, peel: &Peel) -> &'a mut CsvWriter {
    match &peel.last {
        Coordinate::Number(x) => csv.number(peel.steps as f64).number(*x),
        Coordinate::Label(label) => csv.number(peel.steps as f64).text(label),
    }
}

fn estimates(peels: &[Peel], heading: &str, of: fn(&Peel) -> &Vec<Quantity>) -> String {
    let all = || peels.iter().flat_map(|peel| of(peel).iter().map(move |own| (peel, own)));
    let mut tidy = Tidy::new(&["peel", "last", heading], all().map(|own| &own.1.layout), &["estimate", "std_error"]);
    for (peel, own, i) in all().flat_map(|(peel, own)| (0..own.estimate.len()).map(move |i| (peel, own, i))) {
        start_row(&mut tidy.csv, peel).text(&own.name);
        tidy.place(&own.layout, i).number(own.estimate[i]).number(own.std_error[i]).end_row();
    }
    tidy.csv.finish()
}

impl Report for Retro {
    fn text(&self) -> String {
        let kind = if self.hindcast { "Hindcast, with the later observations hidden" } else { "Retrospective" };
        let rho =
            |own: &Rho| shown_rows(&own.name, &own.layout, |i| vec![decimals(own.rho[i]), own.peels[i].to_string()]);
        let mase = self
            .mase
            .iter()
            .map(|own| vec![own.observation.clone(), format!("{:.3}", own.mase), own.predictions.to_string()]);
        paragraphs([
            heading(&self.fit, format!("{kind}: {}", counted(self.peels.len(), "peel"))),
            self.peel_table(),
            self.clipped_table(),
            table(&["Quantity", "Mohn's rho", "peels"], &self.rho.iter().flat_map(rho).collect::<Vec<_>>()),
            table(&["Observation", "MASE", "predictions"], &mase.collect::<Vec<_>>()),
        ])
    }

    fn json(&self) -> Value {
        let peel = |own: &Peel| {
            json!({
                "steps": own.steps, "last": own.last, "objective": own.objective, "converged": own.converged,
                "derived": json_quantities(&own.derived), "parameters": json_quantities(&own.parameters),
                "clipped": own.clipped, "predictions": own.predictions, "warnings": own.warnings,
            })
        };
        json!({
            "hypotheses": self.fit.hypotheses,
            "hindcast": self.hindcast,
            "peels": self.all_peels().iter().map(peel).collect::<Value>(),
            "mohns_rho": self.rho.iter().map(|own| (own.name.clone(), json_values(&own.layout, &own.rho))).collect::<Value>(),
            "axes": self.rho.iter().map(|own| (own.name.clone(), json_layout(&own.layout))).collect::<Value>(),
            "mase": self.mase.iter().map(|own| (own.observation.clone(), own.mase)).collect::<Value>(),
            "converged": self.converged(),
            "warnings": self.warnings(),
        })
    }

    fn tables(&self) -> Vec<(String, String)> {
        let (peels, mut fits) = (self.all_peels(), CsvWriter::new(["peel", "last", "objective", "converged"]));
        let mut clipped = CsvWriter::new(["peel", "last", "kind", "name", "cells", "left"]);
        for peel in &peels {
            start_row(&mut fits, peel).number(peel.objective).text(flag(peel.converged)).end_row();
            for own in &peel.clipped {
                start_row(&mut clipped, peel)
                    .text(&word(own.kind))
                    .text(&own.name)
                    .number(own.from as f64)
                    .number(own.to as f64)
                    .end_row();
            }
        }
        let mut rho = Tidy::new(&["quantity"], self.rho.iter().map(|own| &own.layout), &["rho", "peels"]);
        for (own, i) in self.rho.iter().flat_map(|own| (0..own.rho.len()).map(move |i| (own, i))) {
            rho.csv.text(&own.name);
            rho.place(&own.layout, i).number(own.rho[i]).number(own.peels[i] as f64).end_row();
        }
        let mut files = vec![
            ("peels", fits.finish()),
            ("derived", estimates(&peels, "quantity", |peel| &peel.derived)),
            ("parameters", estimates(&peels, "parameter", |peel| &peel.parameters)),
            ("clipped", clipped.finish()),
            ("rho", rho.csv.finish()),
        ];
        if self.hindcast {
            let mut mase = CsvWriter::new(["observation", "mase", "predictions", "scale"]);
            for own in &self.mase {
                let scale = if own.logarithmic { "log" } else { "natural" };
                mase.text(&own.observation).number(own.mase).number(own.predictions as f64).text(scale).end_row();
            }
            files.extend([("mase", mase.finish()), ("predictions", self.prediction_table())]);
        }
        files.into_iter().map(|(name, csv)| (format!("retro_{name}.csv"), csv)).collect()
    }

    fn occasional_tables(&self) -> &'static [&'static str] {
        &["retro_mase.csv", "retro_predictions.csv"]
    }

    fn warnings(&self) -> Vec<String> {
        [&self.warnings[..], &self.failures].concat()
    }

    fn converged(&self) -> bool {
        self.fit.converged() && self.failures.is_empty() && self.peels.iter().all(|peel| peel.converged)
    }
}

//! Francis weights.

use serde_json::{Value, json};

use super::{flag, heading, json_named, json_quantities};
use crate::data::CsvWriter;
use crate::report::Report;
use crate::report::fit::shown_rows;
use crate::report::text::{counted, number, paragraphs, table};
use crate::study::diagnose::{Reweighting, Round};
use crate::study::fit::Quantity;

impl Report for Reweighting {
    fn text(&self) -> String {
        let verdict = if self.stable { "stable" } else { "NOT STABLE" };
        let line = format!("Francis weights: {verdict} after {}", counted(self.rounds.len() - 1, "round"));
        let round = |(k, own): (usize, &Round)| {
            let cells = own
                .weights
                .iter()
                .zip(&own.variances)
                .flat_map(|(&weight, &variance)| [number(weight), number(variance)]);
            let remark = if own.converged { "" } else { "not converged" };
            [k.to_string()].into_iter().chain(cells).chain([remark.to_owned()]).collect()
        };
        let names = self.observations.iter().flat_map(|name| [name.as_str(), "variance"]);
        let header: Vec<&str> = ["Round"].into_iter().chain(names).chain([""]).collect();
        let change = |(before, after): (&Quantity, &Quantity)| {
            let cells = |i: usize| {
                [before, after].iter().flat_map(|own| [number(own.estimate[i]), number(own.std_error[i])]).collect()
            };
            shown_rows(&after.name, &after.layout, cells)
        };
        let changes: Vec<_> = self.before.iter().zip(&self.fit.derived).flat_map(change).collect();
        paragraphs([
            heading(&self.fit, line),
            table(&header, &self.rounds.iter().enumerate().map(round).collect::<Vec<_>>()),
            table(&["Derived", "before", "std error", "after", "std error"], &changes),
            self.hypothesis.clone(),
        ])
    }

    fn json(&self) -> Value {
        let round = |own: &Round| {
            let [weights, variances] =
                [&own.weights, &own.variances].map(|values| json_named(&self.observations, values));
            json!({ "objective": own.objective, "converged": own.converged, "weights": weights, "variances": variances })
        };
        json!({
            "hypotheses": self.fit.hypotheses,
            "weights": self.rounds.last().map(|last| json_named(&self.observations, &last.weights)),
            "stable": self.stable,
            "hypothesis": self.hypothesis,
            "rounds": self.rounds.iter().map(round).collect::<Value>(),
            "objective": self.fit.objective,
            "derived": json_quantities(&self.fit.derived),
            "converged": self.converged(),
            "warnings": self.warnings,
        })
    }

    fn tables(&self) -> Vec<(String, String)> {
        let mut csv = CsvWriter::new(["round", "observation", "weight", "variance", "objective", "converged"]);
        for (k, round) in self.rounds.iter().enumerate() {
            for (i, name) in self.observations.iter().enumerate() {
                csv.number(k as f64).text(name).number(round.weights[i]).number(round.variances[i]);
                csv.number(round.objective).text(flag(round.converged)).end_row();
            }
        }
        vec![("reweight.csv".to_owned(), csv.finish()), ("reweight.sqm".to_owned(), self.hypothesis.clone())]
    }

    fn warnings(&self) -> Vec<String> {
        self.warnings.clone()
    }

    fn converged(&self) -> bool {
        self.stable && self.fit.converged()
    }
}

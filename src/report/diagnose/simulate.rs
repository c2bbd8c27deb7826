//! Simulated data, and simulation tests.

use serde_json::{Value, json};

use super::{flag, heading, json_quantities, level, percent};
use crate::data::CsvWriter;
use crate::report::Report;
use crate::report::fit::{Tidy, json_layout, json_values, shown_rows};
use crate::report::text::{counted, number, paragraphs, table};
use crate::study::diagnose::{Drawn, Performance, Recovery, Simulation, SimulationTest};
use crate::study::fit::ParameterKind;

type Measure = (&'static str, fn(&Performance) -> f64);

/// The columns of the table, and the keys of the JSON.
const MEASURES: [Measure; 9] = [
    ("truth", |own| own.truth),
    ("bias", |own| own.bias),
    ("rmse", |own| own.rmse),
    ("relative_bias", |own| own.relative_bias),
    ("relative_error_05", |own| own.relative_error[0]),
    ("relative_error_50", |own| own.relative_error[1]),
    ("relative_error_95", |own| own.relative_error[2]),
    ("intervals", |own| own.intervals as f64),
    ("coverage", |own| own.coverage),
];

impl SimulationTest {
    fn share_converged(&self) -> f64 {
        self.converged as f64 / self.runs as f64
    }

    fn text(&self) -> String {
        let edits = [&self.hypotheses[..], &self.sets].concat().join(", ").replace(char::is_control, " ");
        let under = if edits.is_empty() { String::new() } else { format!(" under {edits}") };
        let line = format!(
            "{} of {}{under} converged ({})",
            self.converged,
            counted(self.runs, "refit"),
            percent(self.share_converged())
        );
        let rows = |own: &Recovery| {
            shown_rows(&own.name, &own.layout, |i| {
                let cell = &own.cells[i];
                let few = if (1..self.converged).contains(&cell.intervals) {
                    format!("of {}", cell.intervals)
                } else {
                    String::new()
                };
                let shares = [cell.relative_bias, cell.relative_error[1], cell.coverage].map(percent);
                [number(cell.truth), number(cell.bias), number(cell.rmse)]
                    .into_iter()
                    .chain(shares)
                    .chain([few])
                    .collect()
            })
        };
        let coverage = format!("{} coverage", level(self.level));
        let part = |name: &str, derived: bool| {
            let chosen: Vec<_> = self.quantities.iter().filter(|own| own.derived == derived).flat_map(rows).collect();
            table(&[name, "truth", "bias", "rmse", "mean error", "median error", &coverage, ""], &chosen)
        };
        paragraphs([line, part("Parameter", false), part("Derived", true)])
    }

    fn json(&self) -> Value {
        let one = |own: &Recovery| {
            let values =
                |measure: &Measure| json_values(&own.layout, &own.cells.iter().map(measure.1).collect::<Vec<_>>());
            let measures = MEASURES.iter().map(|measure| (measure.0, values(measure)));
            (own.name.clone(), measures.chain([("axes", json_layout(&own.layout))]).collect::<Value>())
        };
        let part =
            |derived: bool| self.quantities.iter().filter(|own| own.derived == derived).map(one).collect::<Value>();
        json!({
            "hypotheses": self.hypotheses, "runs": self.runs, "runs_converged": self.converged, "share_converged": self.share_converged(),
            "level": self.level, "derived": part(true), "parameters": part(false),
        })
    }

    fn tables(&self) -> Vec<(String, String)> {
        let layouts = || self.quantities.iter().map(|own| &own.layout);
        let cells = || self.quantities.iter().flat_map(|own| (0..own.cells.len()).map(move |i| (own, i)));
        let mut summary = Tidy::new(&["quantity"], layouts(), &MEASURES.map(|measure| measure.0));
        for (own, i) in cells() {
            summary.csv.text(&own.name);
            MEASURES
                .iter()
                .fold(summary.place(&own.layout, i), |csv, measure| csv.number(measure.1(&own.cells[i])))
                .end_row();
        }
        let mut runs = CsvWriter::new(["run", "objective", "converged"]);
        let mut estimates =
            Tidy::new(&["run", "converged", "quantity"], layouts(), &["truth", "estimate", "std_error"]);
        for run in 1..=self.runs {
            let refit = self.refits.binary_search_by_key(&run, |own| own.run).ok().map(|k| &self.refits[k]);
            let converged = flag(refit.is_some_and(|own| own.converged));
            runs.number(run as f64).number(refit.map_or(f64::NAN, |own| own.objective)).text(converged).end_row();
            let Some(refit) = refit else { continue };
            for (k, (own, i)) in cells().enumerate() {
                estimates.csv.number(run as f64).text(converged).text(&own.name);
                estimates
                    .place(&own.layout, i)
                    .number(refit.truth[k])
                    .number(refit.estimate[k])
                    .number(refit.std_error[k])
                    .end_row();
            }
        }
        let files = [("summary", summary.csv), ("runs", runs), ("estimates", estimates.csv)];
        files.into_iter().map(|(name, csv)| (format!("simulate_{name}.csv"), csv.finish())).collect()
    }
}

impl Simulation {
    /// The observation, its likelihood, its rows, and their table and column.
    pub fn drawn_rows(&self) -> Vec<Vec<String>> {
        let row = |own: &Drawn| {
            [&own.observation, &own.likelihood, &own.rows.to_string(), &own.table, &own.column]
                .map(String::clone)
                .to_vec()
        };
        self.drawn.iter().map(row).collect()
    }
}

impl Report for Simulation {
    fn text(&self) -> String {
        let sets = counted(self.test.as_ref().map_or(self.folders.len(), |test| test.runs), "set");
        let truth = if self.fit.search.is_some() { "the fit" } else { "the given values" };
        let effects = match self.fit.parameters.iter().any(|own| own.kind == ParameterKind::Random) {
            true if self.redrawn => ", with new random effects",
            true => ", with the random effects kept",
            false => "",
        };
        paragraphs([
            heading(&self.fit, format!("{sets} of data simulated from {truth}{effects}")),
            table(&["Observation", "likelihood", "rows", "table", "column"], &self.drawn_rows()),
            self.test.as_ref().map(SimulationTest::text).unwrap_or_default(),
        ])
    }

    fn json(&self) -> Value {
        let parameters: Vec<_> = self.fit.parameters.iter().map(|own| own.values.clone()).collect();
        json!({
            "hypotheses": self.fit.hypotheses,
            "truth": { "parameters": json_quantities(&parameters), "derived": json_quantities(&self.fit.derived) },
            "simulated": self.drawn,
            "redrawn": self.redrawn,
            "folders": self.folders,
            "refit": self.test.as_ref().map(SimulationTest::json),
            "converged": self.converged(),
            "warnings": self.warnings(),
        })
    }

    fn tables(&self) -> Vec<(String, String)> {
        self.test.as_ref().map(SimulationTest::tables).unwrap_or_default()
    }

    fn occasional_tables(&self) -> &'static [&'static str] {
        &["simulate_summary.csv", "simulate_runs.csv", "simulate_estimates.csv"]
    }

    fn warnings(&self) -> Vec<String> {
        let Some(test) = &self.test else { return self.warnings.clone() };
        let missed = test.runs - test.converged;
        let missed = (missed > 0)
            .then(|| format!("the figures leave out {} that failed or did not converge", counted(missed, "run")));
        self.warnings.iter().chain(&test.failures).cloned().chain(missed).collect()
    }

    fn converged(&self) -> bool {
        self.fit.converged() && self.test.as_ref().is_none_or(|test| test.converged == test.runs)
    }
}

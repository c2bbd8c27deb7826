//! Projections as text, JSON and tables.

use serde_json::{Map, Value, json};

use super::Report;
use super::fit::{Tidy, json_layout, json_values, word};
use super::text::{counted, number, paragraphs, table};
use crate::model::{Coordinate, Layout};
use crate::study::project::{Band, Projection, Recruitment, Risk, Scenario, Uncertainty};

/// The columns of `QUANTILES`.
const COLUMNS: [&str; 5] = ["lower", "lower_quartile", "median", "upper_quartile", "upper"];
/// The summary leaves out a quantity with more cells than this to show.
const MOST_SHOWN: usize = 8;

impl Scenario {
    fn risks(&self) -> impl Iterator<Item = (&'static str, &Risk)> + Clone {
        self.limits.iter().map(|own| ("limit", own)).chain(self.target.iter().map(|own| ("target", own)))
    }
}

impl Projection {
    /// The cells in the plan's first and last steps, or all if there is no time among the axes.
    fn shown_cells(&self, layout: &Layout) -> Vec<usize> {
        let time = layout.axes.iter().position(|axis| Some(&axis.name) == self.fit.structure.time.as_ref());
        let ends = self.steps.map(Coordinate::Number);
        let cells: Vec<usize> =
            (0..layout.len()).filter(|&i| time.is_none_or(|k| ends.contains(layout.coordinates(i)[k]))).collect();
        if cells.len() > MOST_SHOWN { Vec::new() } else { cells }
    }

    fn scenario_text(&self, scenario: &Scenario) -> String {
        let solved = scenario
            .solved
            .map(|x| format!(", where solved = {} meets the target with probability {}", number(x), self.probability));
        let rows = scenario.quantities.iter().flat_map(|own| {
            let row = |i: usize| {
                [vec![own.layout.element_name(&own.name, i)], [2, 0, 4].map(|k| number(own.quantiles[i][k])).to_vec()]
                    .concat()
            };
            self.shown_cells(&own.layout).into_iter().map(row)
        });
        let risks = scenario.risks().map(|(kind, own)| {
            let when = match (own.layout.axes.is_empty(), kind) {
                (true, _) => "",
                (_, "limit") => ", ever",
                _ => ", throughout",
            };
            vec![format!("{}{when}", own.test.replace(char::is_control, " ")), format!("{:.3}", own.overall)]
        });
        let name = scenario.name.replace(char::is_control, " ");
        let quantities = table(&["Quantity", "median", "2.5%", "97.5%"], &rows.collect::<Vec<_>>());
        let risks = table(&["Test", "probability"], &risks.collect::<Vec<_>>());
        paragraphs([format!("Scenario: {name}{}\n{quantities}", solved.unwrap_or_default()), risks])
    }
}

impl Report for Projection {
    fn text(&self) -> String {
        let parameters = match self.uncertainty {
            Uncertainty::Covariance => "parameters from the fit's covariance",
            Uncertainty::Posterior => "parameters from the posterior",
            Uncertainty::None => "parameters at their estimates",
        };
        let recruitment = match self.recruitment {
            Some(Recruitment::Lognormal) => "; lognormal recruitment",
            Some(Recruitment::Resample) => "; recruitment resampled from the past",
            Some(Recruitment::Written) => "; recruitment as the spec has it",
            None => "",
        };
        let sigmas = self
            .scenarios
            .iter()
            .take(1)
            .flat_map(|own| &own.sigma)
            .map(|&sigma| format!("{sigma:.2}"))
            .collect::<Vec<_>>();
        let recruitment = if sigmas.is_empty() {
            recruitment.to_owned()
        } else {
            format!("{recruitment} (sigma {})", sigmas.join(", "))
        };
        let effects = match &self.effects[..] {
            [] => String::new(),
            names => format!("\nDrawn from their priors: {}", names.join(", ").replace(char::is_control, " ")),
        };
        let (time, [first, last]) = (self.fit.structure.time.as_deref().unwrap_or_default(), self.steps);
        let assumed: String =
            self.assumed.iter().map(|own| format!("\nAssuming {}", own.replace(char::is_control, " "))).collect();
        let top = format!(
            "Projected from {time} {first} to {last}: {}, with {parameters}{recruitment}{effects}{assumed}",
            counted(self.draws, "draw")
        );
        paragraphs([top].into_iter().chain(self.scenarios.iter().map(|own| self.scenario_text(own))))
    }

    fn json(&self) -> Value {
        let band = |own: &Band| {
            let mut entry = json!({ "axes": json_layout(&own.layout), "mean": json_values(&own.layout, &own.mean) });
            for (k, column) in COLUMNS.into_iter().enumerate() {
                entry[column] = json_values(&own.layout, &own.quantiles.iter().map(|cell| cell[k]).collect::<Vec<_>>());
            }
            (own.name.clone(), entry)
        };
        let risk = |own: &Risk| {
            let probability = json_values(&own.layout, &own.probability);
            json!({ "test": own.test, "axes": json_layout(&own.layout), "probability": probability, "overall": own.overall })
        };
        let scenario = |own: &Scenario| {
            json!({
                "name": own.name,
                "solved": own.solved,
            "sigma": own.sigma,
                "derived": own.quantities.iter().map(band).collect::<Map<_, _>>(),
                "limits": own.limits.iter().map(risk).collect::<Value>(),
                "target": own.target.as_ref().map(risk),
            })
        };
        json!({
            "hypotheses": self.fit.hypotheses,
            "from": self.steps[0],
            "to": self.steps[1],
            "draws": self.draws,
            "uncertainty": word(self.uncertainty),
            "recruitment": self.recruitment,
            "effects": self.effects,
            "scenarios": self.scenarios.iter().map(scenario).collect::<Value>(),
            "converged": self.converged(),
            "warnings": self.warnings,
        })
    }

    fn tables(&self) -> Vec<(String, String)> {
        let bands = self.scenarios.iter().flat_map(|own| own.quantities.iter().map(move |band| (own, band)));
        let columns = [&["mean"], &COLUMNS[..]].concat();
        let mut values = Tidy::new(&["scenario", "quantity"], bands.clone().map(|own| &own.1.layout), &columns);
        for (scenario, band, i) in bands.flat_map(|(own, band)| (0..band.mean.len()).map(move |i| (own, band, i))) {
            values.csv.text(&scenario.name).text(&band.name);
            let row = values.place(&band.layout, i).number(band.mean[i]);
            band.quantiles[i].iter().fold(row, |row, &x| row.number(x)).end_row();
        }
        let all = self.scenarios.iter().flat_map(|own| own.risks().map(move |(kind, risk)| (own, kind, risk)));
        let columns = ["probability", "overall", "solved"];
        let mut risks = Tidy::new(&["scenario", "kind", "test"], all.clone().map(|own| &own.2.layout), &columns);
        for (scenario, kind, risk) in all.clone() {
            for (i, &probability) in risk.probability.iter().enumerate() {
                risks.csv.text(&scenario.name).text(kind).text(&risk.test);
                let row = risks.place(&risk.layout, i).number(probability).number(risk.overall);
                row.number(scenario.solved.unwrap_or(f64::NAN)).end_row();
            }
        }
        vec![("projection.csv".to_owned(), values.csv.finish()), ("risks.csv".to_owned(), risks.csv.finish())]
    }

    fn warnings(&self) -> Vec<String> {
        self.warnings.clone()
    }

    fn converged(&self) -> bool {
        self.fit.converged() && !self.failed
    }
}

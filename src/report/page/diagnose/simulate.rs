//! The bias and the coverage in a simulation test.

use crate::report::page::chart::{Axis, AxisKind, Colour, Figure, Mark, Panel, Series};
use crate::report::page::document::{Section, figure, percent};
use crate::report::page::keys::Titles;
use crate::report::page::series::{self, Track};
use crate::report::page::{Shown, intact};
use crate::report::text::counted;
use crate::study::Fit;
use crate::study::diagnose::{Performance, Recovery, Simulation, SimulationTest};
use crate::study::rivals::model_name;

const ERROR: &str = "Relative error (%)";
const NOTE: &str = "The median and the middle 90% of (estimate − truth) / |truth|, over the runs that converged.";
const MOST_ROWS: usize = 40;

impl Shown for Simulation {
    fn heading(&self) -> String {
        "Simulation".to_owned()
    }

    fn fit(&self) -> Option<&Fit> {
        Some(&self.fit)
    }

    fn verdict(&self) -> String {
        match &self.test {
            Some(test) => format!(
                "`{}` was fitted to data simulated from `{}`; {} of {} converged.",
                model_name(&test.hypotheses),
                self.fit.name(),
                test.converged,
                counted(test.runs, "run")
            ),
            None => format!("{} of simulated data, from `{}`.", counted(self.folders.len(), "set"), self.fit.name()),
        }
    }

    fn sections(&self) -> Vec<Section> {
        let drawn = self.drawn.iter().map(|own| {
            vec![
                own.observation.clone(),
                own.likelihood.clone(),
                own.rows.to_string(),
                own.table.clone(),
                own.column.clone(),
            ]
        });
        let drawn = Section::new("What was simulated").table(
            "Simulated observations",
            &["Observation", "Drawn from", "Rows", "Table", "Column"],
            drawn,
        );
        self.test.iter().map(|test| bias(test, Titles(&self.fit.structure))).chain([drawn]).collect()
    }

    fn is_intact(&self) -> bool {
        let mut quantities = self.test.iter().flat_map(|test| &test.quantities);
        intact::fit(&self.fit) && quantities.all(|own| intact::lists(&own.layout, &[own.cells.len()]))
    }
}

fn error(own: &Performance) -> (f64, [f64; 2]) {
    let [lower, median, upper] = own.relative_error.map(|share| 100.0 * share);
    (median, [lower, upper])
}

fn elements(own: &Recovery) -> impl Iterator<Item = (String, &Performance)> {
    own.cells.iter().enumerate().map(|(i, cell)| (own.layout.element_name(&own.name, i), cell))
}

fn bias(test: &SimulationTest, titles: Titles) -> Section {
    let is_first = |(k, own): &(usize, &Recovery)| test.quantities[..*k].iter().all(|it| it.name != own.name);
    let all: Vec<&Recovery> = test.quantities.iter().enumerate().filter(is_first).map(|own| own.1).collect();
    let singles = all.iter().filter(|own| own.cells.len() <= 4).flat_map(|own| elements(own));
    let singles = singles.map(|(name, cell)| (name, error(cell).0, error(cell).1)).filter(|row| row.1.is_finite());
    let singles: Vec<_> = singles.take(MOST_ROWS).collect();
    let (count, mut panel) = (singles.len(), Panel::rows("", Axis::new(ERROR, AxisKind::Linear), singles));
    panel.series.extend((count > 0).then(|| Series::upright("", Colour::GREY, 0.0)));
    let singles = Figure::new("simulate-numbers", "Errors of single numbers", vec![panel]).with_rows(count).note(NOTE);

    let along = all.iter().filter(|own| own.cells.len() > 4).filter_map(|own| {
        let track = Track::new("median", Mark::Line, Colour::BLUE, &own.layout, own.cells.iter().map(error).collect());
        let mut drawn = series::figure("simulate", &own.name, &[track], &[titles.time()], titles)?;
        for panel in &mut drawn.panels {
            panel.y = Axis::new(ERROR, AxisKind::Linear);
            panel.series.insert(0, Series::level("", Colour::GREY, 0.0));
        }
        Some(Figure { caption: NOTE.to_owned(), ..drawn })
    });
    let rows = all.iter().flat_map(|own| elements(own)).map(|(name, own)| {
        vec![
            name,
            figure(own.truth),
            figure(own.bias),
            percent(own.relative_bias),
            figure(own.rmse),
            percent(own.coverage),
        ]
    });
    let coverage = format!("Coverage of {} intervals", percent(test.level));
    let header = ["Quantity", "Truth", "Bias", "Relative bias", "Root mean square error", &coverage];
    Section::new("Bias and coverage").figures([singles]).figures(along).appendix("Bias and coverage", &header, rows)
}

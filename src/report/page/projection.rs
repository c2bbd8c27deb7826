//! The sections that show projections.

use super::chart::{Axis, AxisKind, Colour, Figure, Mark, Panel, Series};
use super::document::{Section, figure, percent, span};
use super::keys::{Key, Titles};
use super::series::{self, MOST_PANELS, NO_INTERVAL, Track, sampled};
use super::{Shown, intact};
use crate::report::text::counted;
use crate::study::Fit;
use crate::study::project::{Band, Projection, Recruitment, Risk, Scenario, Uncertainty};

impl Shown for Projection {
    fn heading(&self) -> String {
        "Projection".to_owned()
    }

    fn fit(&self) -> Option<&Fit> {
        Some(&self.fit)
    }

    fn verdict(&self) -> String {
        let ([first, last], time) = (self.steps, Titles(&self.fit.structure).time().to_owned());
        let failed = if self.failed { " A scenario failed, or cannot meet its target." } else { "" };
        format!(
            "{} from {time} {first} to {last}, in {}.{failed}",
            counted(self.scenarios.len(), "scenario"),
            counted(self.draws, "draw")
        )
    }

    fn sections(&self) -> Vec<Section> {
        let titles = Titles(&self.fit.structure);
        let tests = self.scenarios.iter().flat_map(|own| {
            let row = move |(kind, risk): (&str, &Risk)| {
                vec![name(own), kind.to_owned(), risk.test.clone(), percent(risk.overall)]
            };
            risks(own).map(row)
        });
        let ends = self.scenarios.iter().flat_map(|own| {
            own.quantities.iter().flat_map(move |band| {
                let row = move |i: usize| {
                    let [lower, _, median, _, upper] = band.quantiles[i];
                    vec![titles.element(&band.name, &band.layout, i), name(own), figure(median), span([lower, upper])]
                };
                self.last_cells(band).into_iter().map(row)
            })
        });
        let mut ends: Vec<Vec<String>> = ends.collect();
        let order: Vec<String> = ends.iter().map(|row| row[0].clone()).collect();
        ends.sort_by_key(|row| order.iter().position(|name| *name == row[0]));
        let outcome = Section::new("Outcomes")
            .text(self.method())
            .table("Limits and targets", &["Scenario", "Kind", "Test", "Probability"], tests)
            .text(match self.scenarios.iter().any(|own| risks(own).next().is_some()) {
                true => "For a limit, that it is passed in any projected step; for a target, that it is met in all.",
                false => "",
            })
            .table("At the end of the projection", &["Quantity", "Scenario", "Median", "95% interval"], ends);
        let first = self.scenarios.iter().find(|own| !own.quantities.is_empty());
        let fans = first.iter().flat_map(|own| &own.quantities).filter_map(|band| self.fans(&band.name));
        let chances = first.iter().flat_map(|own| risks(own)).filter_map(|own| self.chances(&own.1.test));
        vec![outcome, Section::new("Fans").figures(first.map(|own| self.numbers(own))).figures(fans).figures(chances)]
    }

    fn is_intact(&self) -> bool {
        let scenario = |own: &Scenario| {
            own.quantities.iter().all(|band| intact::lists(&band.layout, &[band.quantiles.len()]))
                && risks(own).all(|risk| intact::lists(&risk.1.layout, &[risk.1.probability.len()]))
        };
        intact::fit(&self.fit) && self.scenarios.iter().all(scenario)
    }
}

fn risks(own: &Scenario) -> impl Iterator<Item = (&'static str, &Risk)> {
    own.limits.iter().map(|risk| ("limit", risk)).chain(own.target.iter().map(|risk| ("target", risk)))
}

/// The levels that a scenario's limits and target set for a quantity.
fn thresholds(own: &Scenario, quantity: &str) -> impl Iterator<Item = (&'static str, Colour, f64)> {
    risks(own).filter_map(move |(kind, risk)| {
        let (_, level) = risk.threshold.as_ref().filter(|threshold| threshold.0 == quantity)?;
        Some((kind, if kind == "limit" { Colour::RED } else { Colour::GREEN }, *level))
    })
}

fn name(own: &Scenario) -> String {
    own.solved.map_or_else(|| own.name.clone(), |x| format!("{} = {}", own.name, figure(x)))
}

impl Projection {
    fn method(&self) -> String {
        let parameters = match self.uncertainty {
            Uncertainty::Covariance => "Parameters are drawn from the fit's covariance.",
            Uncertainty::Posterior => "Parameters are drawn from the posterior.",
            Uncertainty::None => "Parameters are held at their estimates.",
        };
        let recruitment = match self.recruitment {
            Some(Recruitment::Lognormal) => " Recruitment is lognormal.",
            Some(Recruitment::Resample) => " Recruitment is resampled from the past.",
            Some(Recruitment::Written) => " Recruitment is as the spec has it.",
            None => "",
        };
        let sigmas: Vec<String> =
            self.scenarios.iter().take(1).flat_map(|own| &own.sigma).map(|&x| figure(x)).collect();
        let spread = match sigmas.len() {
            1..=4 => format!(" Its standard deviation on the log scale is {}.", sigmas.join(", ")),
            _ => String::new(),
        };
        let effects = self.effects.iter().map(|own| format!(" `{own}` is drawn from its prior."));
        let assumed: String = effects.chain(self.assumed.iter().map(|own| format!(" Assumed: `{own}`."))).collect();
        let solved = match self.scenarios.iter().any(|own| own.solved.is_some()) {
            true => {
                format!(" `solved` is the most that meets the target with probability {}.", percent(self.probability))
            }
            false => String::new(),
        };
        format!("{parameters}{recruitment}{spread}{assumed}{solved}")
    }

    /// Those of the last step, or all if it has no time axis; but none if they are many.
    fn last_cells(&self, band: &Band) -> Vec<usize> {
        let time = Key::all(&band.layout).into_iter().find(|key| Some(&key.name) == self.fit.structure.time.as_ref());
        let cells =
            (0..band.quantiles.len()).filter(|&i| time.as_ref().is_none_or(|key| key.place(i) == self.steps[1]));
        Some(cells.collect::<Vec<_>>()).filter(|cells| cells.len() <= 4).unwrap_or_default()
    }

    /// A panel for each scenario.
    fn fans(&self, quantity: &str) -> Option<Figure> {
        let titles = Titles(&self.fit.structure);
        let mut panels = Vec::new();
        for own in &self.scenarios {
            let Some(band) = own.quantities.iter().find(|band| band.name == quantity) else { continue };
            let track = |name, mark, cell: fn(&[f64; 5]) -> (f64, [f64; 2])| {
                Track::new(name, mark, Colour::BLUE, &band.layout, band.quantiles.iter().map(cell).collect())
            };
            let tracks = [
                track("median", Mark::Line, |all| (all[2], [all[0], all[4]])),
                track("middle half", Mark::Band, |all| (f64::NAN, [all[1], all[3]])),
            ];
            let by_time = band.layout.axes.iter().any(|axis| axis.name == titles.time());
            let drawn = series::overlay("", quantity, &tracks, &[titles.time()], titles)?;
            for mut panel in drawn.panels {
                panel.title = [name(own), panel.title].join(", ").trim_end_matches(", ").to_owned();
                panel
                    .series
                    .extend(by_time.then(|| Series::upright("first projected step", Colour::GREY, self.steps[0])));
                panel
                    .series
                    .extend(thresholds(own, quantity).map(|(kind, colour, level)| Series::level(kind, colour, level)));
                panels.push(panel);
            }
        }
        let fans = (panels.len() <= 2 * MOST_PANELS)
            .then(|| sampled(format!("project-{quantity}"), titles.title(quantity), panels));
        let fans = fans.map(|own| if own.panels.len() == 1 { own.wide(230.0) } else { own });
        fans.map(|own| {
            own.note("The bands hold 50% and 95% of the draws. A limit that varies among them is drawn at its median.")
        })
    }

    /// The single numbers that the scenarios change or that have a limit, with a row for each scenario.
    fn numbers(&self, first: &Scenario) -> Figure {
        let panels = first.quantities.iter().filter(|band| band.quantiles.len() == 1).filter_map(|band| {
            let rows = self.scenarios.iter().filter_map(|own| {
                let all = own.quantities.iter().find(|it| it.name == band.name)?.quantiles.first()?;
                Some((name(own), all[2], [all[0], all[4]]))
            });
            let rows: Vec<_> = rows.collect();
            let differs = rows.iter().any(|row| row.1 != rows[0].1);
            let mut panel =
                Panel::rows("", Axis::new(Titles(&self.fit.structure).label(&band.name), AxisKind::Linear), rows);
            panel.series.extend(
                thresholds(first, &band.name).map(|(kind, colour, level)| Series::upright(kind, colour, level)),
            );
            (differs || panel.series.len() > 1).then_some(panel)
        });
        Figure::new("project-numbers", "Single numbers by scenario", panels.take(8).collect())
            .with_rows(self.scenarios.len())
            .note("The median and the middle 95% of the draws.")
    }

    /// The probability of a test, step by step, in each scenario.
    fn chances(&self, test: &str) -> Option<Figure> {
        let titles = Titles(&self.fit.structure);
        let tracks = self.scenarios.iter().enumerate().filter_map(|(k, own)| {
            let (_, risk) = risks(own).find(|risk| risk.1.test == test)?;
            let cells = risk.probability.iter().map(|&p| (p, NO_INTERVAL)).collect();
            Some(Track::new(name(own), Mark::Line, Colour::nth(k, self.scenarios.len()), &risk.layout, cells))
        });
        let mut drawn = series::overlay("", "", &tracks.collect::<Vec<_>>(), &[titles.time()], titles)?;
        for panel in &mut drawn.panels {
            panel.y.label = "Probability".to_owned();
            panel.series.push(Series::level("", Colour::PALE, 1.0));
            panel.series.push(Series::upright("first projected step", Colour::GREY, self.steps[0]));
        }
        Some(Figure { name: "project-probability".to_owned(), title: format!("The probability that {test}"), ..drawn })
    }
}

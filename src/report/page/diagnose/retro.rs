//! Retrospective fans, and the skill of a hindcast.

use crate::report::page::chart::{Axis, AxisKind, Colour, Figure, Mark, Panel, Point, Series};
use crate::report::page::document::{Section, figure};
use crate::report::page::keys::{Key, Titles, groups, others};
use crate::report::page::series::{self, Track, amount, sampled, with_intervals};
use crate::report::page::{Shown, intact};
use crate::report::text::counted;
use crate::study::Fit;
use crate::study::diagnose::{Mase, Peel, Retro, Rho};
use crate::study::fit::Quantity;

impl Shown for Retro {
    fn heading(&self) -> String {
        if self.hindcast { "Hindcast" } else { "Retrospective" }.to_owned()
    }

    fn fit(&self) -> Option<&Fit> {
        Some(&self.fit)
    }

    fn verdict(&self) -> String {
        let converged = self.peels.iter().filter(|own| own.converged).count();
        let single = self.rho.iter().filter(|own| own.rho.len() == 1 && own.rho[0].is_finite());
        let first = single.take(1).map(|own| format!(" Mohn's rho is {:.3} for `{}`.", own.rho[0], own.name));
        format!(
            "{converged} of {} converged.{}",
            counted(self.peels.len() + self.failures.len(), "peel"),
            first.collect::<String>()
        )
    }

    fn sections(&self) -> Vec<Section> {
        let titles = Titles(&self.fit.structure);
        let rho = self.rho.iter().flat_map(|own| {
            let cells = own.rho.iter().zip(&own.peels).enumerate();
            cells.map(move |(i, (&rho, peels))| {
                vec![titles.element(&own.name, &own.layout, i), format!("{rho:.3}"), peels.to_string()]
            })
        });
        let peels = self.peels.iter().map(|own| {
            let converged = if own.converged { "yes" } else { "NO" };
            vec![own.steps.to_string(), own.last.to_string(), format!("{:.3}", own.objective), converged.to_owned()]
        });
        let mut fans: Vec<Figure> = self.rho.iter().filter_map(|own| self.fan(own, titles)).collect();
        fans.sort_by_key(|own| own.width as usize);
        let skill =
            self.mase.iter().map(|own| vec![own.observation.clone(), figure(own.mase), own.predictions.to_string()]);
        vec![
            Section::new("Peels").figures(fans).table("Mohn's rho", &["Quantity", "Rho", "Peels"], rho).table(
                "Peels",
                &["Steps taken off", "Last step", "Objective", "Converged"],
                peels,
            ),
            Section::new("Predictions")
                .table("Mean absolute scaled error", &["Observation", "MASE", "Predictions"], skill)
                .text(if self.mase.is_empty() {
                    ""
                } else {
                    "Below 1, the model predicts better than the last value seen does."
                })
                .figures(self.mase.iter().filter_map(|own| self.predictions(own, titles))),
        ]
    }

    fn is_intact(&self) -> bool {
        intact::fit(&self.fit)
            && self.peels.iter().flat_map(|own| own.derived.iter().chain(&own.parameters)).all(intact::quantity)
            && self.rho.iter().all(|own| intact::lists(&own.layout, &[own.rho.len()]))
    }
}

fn version<'a>(peel: &'a Peel, name: &str) -> Option<&'a Quantity> {
    peel.derived.iter().chain(&peel.parameters).find(|own| own.name == name)
}

impl Retro {
    fn fan(&self, rho: &Rho, titles: Titles) -> Option<Figure> {
        let full = self.fit.quantity(&rho.name)?;
        let cells = with_intervals(&self.fit, full);
        let mut drawn = match &rho.axis {
            Some(axis) => {
                let mut tracks = vec![Track::new("all data", Mark::Line, Colour::INK, &full.layout, cells)];
                tracks.extend(self.peels.iter().enumerate().filter_map(|(k, peel)| {
                    let name = format!("to {}{}", peel.last, if peel.converged { "" } else { " (not converged)" });
                    Some(Track::line(name, Colour::Ramp(k + 1, self.peels.len() + 1), version(peel, &rho.name)?))
                }));
                let mut drawn = series::overlay("retro", &rho.name, &tracks, &[axis], titles)?;
                for panel in drawn.panels.iter_mut().filter(|_| !self.hindcast) {
                    let tip = |own: &Series| Series::new("", Mark::Dots, own.colour, own.points.last().copied());
                    let tips: Vec<Series> = panel.series.iter().skip(1).map(tip).collect();
                    panel.series.extend(tips);
                }
                for panel in &mut drawn.panels {
                    panel.series.rotate_left(1);
                }
                drawn.note("The band is the 95% interval with all the data.")
            }
            None => self.against_last_step(full, &cells, titles),
        };
        if let [only] = rho.rho[..] {
            drawn = drawn.note(format!("Mohn's rho is {only:.3}."));
        }
        Some(drawn)
    }

    /// For a quantity with no time axis: its estimate as the data come in.
    fn against_last_step(&self, full: &Quantity, cells: &[(f64, [f64; 2])], titles: Titles) -> Figure {
        let panels = cells.iter().enumerate().map(|(i, cell)| {
            let points = self.peels.iter().filter_map(|peel| {
                let own = version(peel, &full.name).filter(|own| own.layout == full.layout)?;
                let (x, se) = (own.estimate[i], own.std_error[i]);
                Some(Point::within(peel.steps as f64, x, [x - series::Z * se, x + series::Z * se]))
            });
            let points = [Point::within(0.0, cell.0, cell.1)].into_iter().chain(points);
            let series = vec![
                Series::level("all data", Colour::GREY, cell.0),
                Series::new("estimate", Mark::Dots, Colour::BLUE, points),
            ];
            let title = if cells.len() > 1 { full.layout.element_name(&full.name, i) } else { String::new() };
            Panel::new(
                title,
                Axis::new("Steps of data hidden", AxisKind::Whole),
                amount(titles.label(&full.name)),
                series,
            )
        });
        sampled(format!("retro-{}", full.name), titles.title(&full.name), panels.collect()).note("With 95% intervals.")
    }

    fn predictions(&self, skill: &Mase, titles: Titles) -> Option<Figure> {
        let own = self.fit.observations.iter().find(|own| own.name == skill.observation)?;
        let keys = Key::varying(&own.layout);
        let x = keys.iter().find(|key| key.name == titles.time())?;
        let made = || self.peels.iter().flat_map(|peel| &peel.predictions).filter(|it| it.observation == own.name);
        let panels = groups(&others(&keys, &[x]), 0..own.observed.len()).into_iter().map(|group| {
            let line = |values: &[f64]| {
                group.rows.iter().map(|&row| Point::new(x.place(row), values[row])).collect::<Vec<_>>()
            };
            let predicted =
                made().filter(|it| group.rows.contains(&it.row)).map(|it| Point::new(x.place(it.row), it.predicted));
            let series = vec![
                Series::new("fitted to all data", Mark::Line, Colour::BLUE, line(&own.fitted)),
                Series::new("observed", Mark::Dots, Colour::INK, line(&own.observed)),
                Series::new("predicted while hidden", Mark::Dots, Colour::RED, predicted),
            ];
            Panel::new(&group.label, titles.axis(x), amount(titles.label(&own.name)), series)
        });
        Some(sampled(
            format!("hindcast-{}", own.name),
            format!("{}: predictions", titles.title(&own.name)),
            panels.collect(),
        ))
    }
}

//! The weights of compositions, round by round, and what they change.

use crate::report::page::chart::{Axis, AxisKind, Colour, Figure, Mark, Panel, Point, Series};
use crate::report::page::document::{Section, figure};
use crate::report::page::keys::Titles;
use crate::report::page::series::{self, Track, amount, with_intervals};
use crate::report::page::{Shown, intact};
use crate::report::text::counted;
use crate::study::Fit;
use crate::study::diagnose::Reweighting;

impl Shown for Reweighting {
    fn heading(&self) -> String {
        "Reweighting".to_owned()
    }

    fn fit(&self) -> Option<&Fit> {
        Some(&self.fit)
    }

    fn verdict(&self) -> String {
        let outcome = if self.stable { "settled in" } else { "had not settled after" };
        format!("The weights {outcome} {}.", counted(self.rounds.len(), "fit"))
    }

    fn sections(&self) -> Vec<Section> {
        let titles = Titles(&self.fit.structure);
        let rows = (1..).zip(&self.rounds).flat_map(|(k, round): (usize, _)| {
            let own = self.observations.iter().zip(round.weights.iter().zip(&round.variances));
            own.map(move |(name, (&weight, &variance))| {
                vec![k.to_string(), name.clone(), figure(weight), figure(variance)]
            })
        });
        let series = self.observations.iter().enumerate().map(|(k, name)| {
            let points = (1..)
                .zip(&self.rounds)
                .filter_map(|(at, round)| Some(Point::new(f64::from(at), *round.weights.get(k)?)));
            Series::new(name, Mark::Line, Colour::nth(k, self.observations.len()), points)
        });
        let panel =
            Panel::new("", Axis::new("Fit", AxisKind::Whole), amount("Multiplier of sample sizes"), series.collect());
        let changes = self.before.iter().filter_map(|before| {
            let after = self.fit.quantity(&before.name)?;
            let tracks = [
                Track::new("reweighted", Mark::Line, Colour::BLUE, &after.layout, with_intervals(&self.fit, after)),
                Track { mark: Mark::Dashed, ..Track::line("as written", Colour::RED, before) },
            ];
            series::overlay("reweight", &before.name, &tracks, &[titles.time()], titles)
        });
        let numbers = self.before.iter().filter_map(|before| {
            match (&before.estimate[..], &self.fit.quantity(&before.name)?.estimate[..]) {
                (&[old], &[new]) => Some(vec![titles.label(&before.name), figure(old), figure(new)]),
                _ => None,
            }
        });
        vec![
            Section::new("Weights")
                .figures([Figure::new("reweight-weights", "Weights", vec![panel])].into_iter().chain(changes))
                .table(
                    "Weights by fit; the variance is 1 when they are right",
                    &["Fit", "Observation", "Weight", "Francis variance"],
                    rows,
                )
                .table("Derived quantities", &["Quantity", "As written", "Reweighted"], numbers)
                .text("To keep these weights, add this to the spec:")
                .listing(&self.hypothesis),
        ]
    }

    fn is_intact(&self) -> bool {
        intact::fit(&self.fit) && self.before.iter().all(intact::quantity)
    }
}

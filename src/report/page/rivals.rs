//! The sections that show a comparison and a selection.

use super::chart::{Axis, AxisKind, Colour, Figure, Mark, Panel, Point, Series};
use super::document::{Section, figure};
use super::fit::main_quantities;
use super::keys::Titles;
use super::series::{self, NO_INTERVAL, Track, with_intervals};
use super::{Shown, intact};
use crate::report::text::counted;
use crate::study::Fit;
use crate::study::fit::Quantity;
use crate::study::rivals::{Comparison, Rival, Rule, Score, Selection, model_name};

const MOST_OVERLAID: usize = 12;
const MOST_ROWS: usize = 30;
const COLUMNS: usize = 5;
const MOST_NUMBERS: usize = 8;

impl Shown for Comparison {
    fn heading(&self) -> String {
        "Comparison".to_owned()
    }

    fn fit(&self) -> Option<&Fit> {
        self.models.iter().find_map(|own| own.fit.as_ref().ok())
    }

    fn verdict(&self) -> String {
        let converged = self.models.iter().filter(|own| own.fit.as_ref().is_ok_and(Fit::converged)).count();
        let best = self.models.first().filter(|own| own.standing.is_some());
        let best = best
            .map_or(String::new(), |own| format!(" Of those ranked together, `{}` has the lowest AIC.", own.name()));
        format!("{converged} of {} converged.{best}", counted(self.models.len(), "model"))
    }

    fn sections(&self) -> Vec<Section> {
        let Some(first) = self.fit() else { return vec![ranking(self)] };
        let titles = Titles(&first.structure);
        let fits: Vec<(&Rival, &Fit)> =
            self.models.iter().filter_map(|own| Some((own, own.fit.as_ref().ok()?))).collect();

        let first_few = |figure: Figure, most: usize| match fits.len() > most {
            true => figure.note(format!("The first {most} models of the table are shown.")),
            false => figure,
        };
        let main = main_quantities(first);
        let overlays = main.iter().filter_map(|own| overlay(&fits, own, &[titles.time()], titles));
        let curves = first.curves.iter().filter_map(|own| overlay(&fits, own, &["length", "age"], titles));
        let overlays: Vec<Figure> = (overlays.map(|own| if own.panels.len() == 1 { own.wide(260.0) } else { own }))
            .chain(curves.filter(|own| own.panels.len() <= 6))
            .map(|own| first_few(own, MOST_OVERLAID))
            .collect();
        let numbers = main.iter().filter(|own| own.estimate.len() == 1).take(MOST_NUMBERS).map(|own| {
            let row = |model: &(&Rival, &Fit)| {
                let version = model.1.quantity(&own.name).filter(|it| it.estimate.len() == 1);
                let (estimate, interval) = version.map_or((f64::NAN, NO_INTERVAL), |it| with_intervals(model.1, it)[0]);
                (name(model), estimate, interval)
            };
            Panel::rows(
                "",
                Axis::new(titles.label(&own.name), AxisKind::Linear),
                fits.iter().take(MOST_ROWS).map(row).collect(),
            )
        });
        let numbers = Figure::new("compare-numbers", "Derived quantities by model", numbers.collect());
        let numbers = first_few(numbers.with_rows(fits.len().min(MOST_ROWS)).note("With 95% intervals."), MOST_ROWS);
        vec![ranking(self), Section::new("Models side by side").figures(overlays).figures([numbers])]
    }

    fn is_intact(&self) -> bool {
        self.models.iter().flat_map(|own| &own.fit).all(intact::fit)
    }
}

fn name((own, fit): &(&Rival, &Fit)) -> String {
    own.name().replace(',', ", ") + if fit.converged() { "" } else { " (not converged)" }
}

/// Each model's version of a quantity or a curve. None if it is fixed, and the same in all.
fn overlay(fits: &[(&Rival, &Fit)], own: &Quantity, along: &[&str], titles: Titles) -> Option<Figure> {
    let tracks = fits.iter().take(MOST_OVERLAID).enumerate().filter_map(|(k, model)| {
        let version = model.1.quantity(&own.name).or(model.1.curves.iter().find(|it| it.name == own.name))?;
        // Six colours, and then the same six dashed.
        let track = Track::line(name(model), Colour::nth(k % 6, 6), version);
        Some(match k {
            0 => Track { cells: with_intervals(model.1, version), ..track },
            1..6 => track,
            _ => Track { mark: Mark::Dashed, ..track },
        })
    });
    let (tracks, has_band): (Vec<Track>, _) = (tracks.collect(), own.std_error.iter().any(|&se| se > 0.0));
    let differs = |track: &Track| !track.cells.iter().map(|cell| &cell.0).eq(&own.estimate);
    let figure = series::overlay("compare", &own.name, &tracks, along, titles)
        .filter(|_| has_band || tracks.iter().any(differs))?;
    Some(figure.note(if has_band { "The band is the first model's 95% interval." } else { "" }))
}

fn ranking(all: &Comparison) -> Section {
    let several = all.models.iter().any(|own| own.standing.is_some_and(|own| own.set > 1));
    let rows = all.models.iter().map(|own| {
        let [set, rank, delta] = own.standing.map_or_else(Default::default, |it| {
            [
                if several { it.set.to_string() } else { String::new() },
                it.rank.to_string(),
                format!("{:.2}", it.delta_aic),
            ]
        });
        let score = own.fit.as_ref().map_or_else(|_| Default::default(), |fit| scores(&Score::of(fit)));
        let converged = own.fit.as_ref().map_or("failed", |fit| if fit.converged() { "yes" } else { "NO" });
        [own.name().replace(',', ", "), set, rank]
            .into_iter()
            .chain(score)
            .chain([delta, converged.to_owned()])
            .collect()
    });
    let header = ["Model", "Set", "Rank", "Objective", "Parameters", "AIC", "ΔAIC", "Converged"];
    let apart = all.models.iter().filter_map(|own| Some(vec![own.name(), own.apart.clone()?.replace('`', "")]));
    let ranked = Section::new("Ranking")
        .text(if several { "The models fall into sets, and AIC compares them only within one." } else { "" })
        .table("Models, the best first", &header, rows)
        .table("Not ranked with the first set", &["Model", "Reason"], apart);
    // Only a few columns fit across a page.
    let (headings, values) = all.shown_columns();
    (0..headings.len().min(4 * COLUMNS)).step_by(COLUMNS).fold(ranked, |section, first| {
        let columns = first..headings.len().min(first + COLUMNS);
        let rows = all.models.iter().zip(&values).map(|(own, values)| {
            [own.name().replace(',', ", ")]
                .into_iter()
                .chain(values[columns.clone()].iter().map(|&x| figure(x)))
                .collect()
        });
        section.table("Estimates by model", &[&["Model".to_owned()], &headings[columns.clone()]].concat(), rows)
    })
}

fn scores(own: &Score) -> [String; 3] {
    [format!("{:.3}", own.objective), own.parameters.to_string(), format!("{:.2}", own.aic)]
}

impl Shown for Selection {
    fn heading(&self) -> String {
        "Stepwise selection".to_owned()
    }

    fn fit(&self) -> Option<&Fit> {
        Some(&self.fit)
    }

    fn verdict(&self) -> String {
        match self.path().count() {
            0 => format!("No step was taken, so the model stays `{}`.", self.fit.name()),
            steps => format!("Chose `{}` in {}.", self.fit.name(), counted(steps, "step")),
        }
    }

    fn sections(&self) -> Vec<Section> {
        let (label, unit, criterion): (_, _, fn(&Score) -> f64) = match self.rule {
            Rule::Percent => ("Objective", "Gain (%)", |score| score.objective),
            Rule::Aic => ("AIC", "Gain", |score| score.aic),
        };
        let taken =
            self.path().filter_map(|own| Some((format!("+ {}", own.hypothesis), *own.score.as_ref().ok()?, own.gain)));
        let steps: Vec<_> = [(model_name(&self.start_hypotheses), self.start, None)].into_iter().chain(taken).collect();
        let rows = steps.iter().enumerate().map(|(k, (name, score, gain))| {
            [k.to_string(), name.clone()].into_iter().chain(scores(score)).chain(gain.map(figure)).collect()
        });
        let tried = (1..).zip(&self.rounds).flat_map(|(step, round)| {
            let judged = round.candidates.iter().skip(usize::from(round.taken)).filter(|own| own.gain.is_some());
            judged.flat_map(|own| &own.score).map(move |score| Point::new(f64::from(step), criterion(score)))
        });
        let path = || (0..).zip(&steps).map(|(k, step)| Point::new(f64::from(k), criterion(&step.1)));
        let series = vec![
            Series::new("passed over", Mark::Dots, Colour::GREY, tried),
            Series::new("taken", Mark::Line, Colour::BLUE, path()),
            Series::new("taken", Mark::Dots, Colour::BLUE, path()),
        ];
        let panel = Panel::new("", Axis::new("Step", AxisKind::Whole), Axis::new(label, AxisKind::Linear), series);
        let candidates = (1..).zip(&self.rounds).flat_map(|(step, round): (usize, _)| {
            round.candidates.iter().take(5).map(move |own| {
                let score = own.score.as_ref().map_or_else(|_| Default::default(), scores);
                [step.to_string(), own.hypothesis.clone()]
                    .into_iter()
                    .chain(score)
                    .chain(own.gain.map(figure))
                    .collect()
            })
        });
        let header = |second| ["Step", second, "Objective", "Parameters", "AIC", unit];
        vec![
            Section::new("The path")
                .text(format!("{}. It stopped because {}.", self.rule_in_words(), self.ending_in_words()))
                .table("Steps taken", &header("Model"), rows)
                .figures([Figure::new("select-path", "The selection path", vec![panel]).wide(240.0)])
                .table("The five best candidates at each step", &header("Candidate"), candidates),
        ]
    }

    fn is_intact(&self) -> bool {
        intact::fit(&self.fit) && self.rounds.iter().all(|round| !round.taken || !round.candidates.is_empty())
    }
}

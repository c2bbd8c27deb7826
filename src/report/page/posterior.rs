//! The sections that show draws from a posterior.

use super::chart::{Axis, AxisKind, Colour, Figure, Mark, Panel, Point, Series, evenly};
use super::document::{Section, figure, span};
use super::fit::priors::Prior;
use super::keys::Titles;
use super::series::{self, Track};
use super::{Shown, intact};
use crate::infer::quantile;
use crate::report::sample::worst_mixing;
use crate::report::text::counted;
use crate::study::Fit;
use crate::study::sample::{Posterior, Summary, Variable, VariableKind};

const DRAWS_IN_A_TRACE: usize = 250;
const MOST_CHAINS: usize = 6;
const CLASSES: usize = 24;
const MOST_SHOWN: usize = 30;

impl Shown for Posterior {
    fn heading(&self) -> String {
        "Posterior".to_owned()
    }

    fn fit(&self) -> Option<&Fit> {
        Some(&self.fit)
    }

    fn verdict(&self) -> String {
        let [r_hat, bulk, tail] = worst_mixing(self);
        format!(
            "{} {} of {} draws, with {}; the largest R-hat is {r_hat:.3}, and the smallest effective sample size {:.0}.",
            if self.converged { "Converged." } else { "Not converged: do not use these draws." },
            counted(self.chains, "chain"),
            self.draws,
            counted(self.divergences.iter().sum(), "divergence"),
            bulk.min(tail)
        )
    }

    fn sections(&self) -> Vec<Section> {
        let titles = Titles(&self.fit.structure);
        let (chosen, note) = chosen(self);
        let traces = Figure::new("traces", "Traces", chosen.iter().map(|&(own, i)| trace(self, own, i)).collect());
        let thinned = if self.draws > DRAWS_IN_A_TRACE {
            format!(" Each chain is thinned to {DRAWS_IN_A_TRACE} draws.")
        } else {
            String::new()
        };
        let traces = traces.small(3, 75.0).note(format!("Along the draws after the warm-up. {note}{thinned}"));

        let panels = chosen.iter().map(|&(own, i)| histogram(&self.fit, own, i)).collect();
        let shapes = Figure::new("posteriors", "Posteriors", panels).small(4, 75.0);
        let shapes = shapes.note(format!("A prior is scaled to the same height. {note}"));

        let is_shown = |own: &&Variable| own.kind == VariableKind::Derived || own.summaries.len() > 4;

        let mut bands: Vec<Figure> = (distinct(self).filter(is_shown))
            .filter_map(|own| {
                let cells =
                    own.summaries.iter().map(|it| (it.quantiles[2], [it.quantiles[0], it.quantiles[4]])).collect();
                let mut tracks = vec![Track::new("median", Mark::Line, Colour::BLUE, &own.layout, cells)];
                let mode = self.fit.quantity(&own.name).filter(|it| it.layout == own.layout);
                tracks
                    .extend(mode.map(|it| Track { mark: Mark::Dashed, ..Track::line("at the mode", Colour::INK, it) }));
                series::figure("posterior", &own.name, &tracks, &[titles.time()], titles)
            })
            .collect();
        bands.sort_by_key(|own| own.width as usize);
        let table = |section: Section, caption, derived: bool| {
            let of_kind = self
                .variables
                .iter()
                .filter(|own| own.kind != VariableKind::Random && (own.kind == VariableKind::Derived) == derived);
            let rows = of_kind.flat_map(|own| {
                own.summaries.iter().enumerate().map(|(i, it)| row(own.layout.element_name(&own.name, i), it))
            });
            section.appendix(
                caption,
                &["Name", "Median", "95% interval", "Mean", "S.d.", "R-hat", "Bulk ESS", "Tail ESS"],
                rows,
            )
        };
        let summaries = table(
            table(Section::new("Posterior summaries").figures(bands), "Derived quantities", true),
            "Parameters",
            false,
        );
        vec![summaries, Section::new("Traces and posteriors").figures([traces, shapes])]
    }

    fn is_intact(&self) -> bool {
        let variable = |own: &Variable| {
            intact::lists(&own.layout, &[own.summaries.len(), own.draws.len()])
                && own.draws.iter().all(|all| Some(all.len()) == self.chains.checked_mul(self.draws))
        };
        intact::fit(&self.fit) && self.draws > 0 && self.variables.iter().all(variable)
    }
}

fn row(name: String, own: &Summary) -> Vec<String> {
    let r_hat = if own.r_hat.is_finite() { format!("{:.3}", own.r_hat) } else { String::new() };
    let (interval, [bulk, tail]) =
        (span([own.quantiles[0], own.quantiles[4]]), [own.bulk_ess, own.tail_ess].map(|n| figure(n.round())));
    vec![name, figure(own.quantiles[2]), interval, figure(own.mean), figure(own.sd), r_hat, bulk, tail]
}

/// The elements that get a panel, and a sentence on them if they are not all.
fn chosen(all: &Posterior) -> (Vec<(&Variable, usize)>, String) {
    let mut elements = Vec::new();
    for own in distinct(all) {
        let mut moving: Vec<usize> = (0..own.draws.len()).filter(|&i| own.summaries[i].r_hat.is_finite()).collect();
        if moving.len() > 4 {
            moving.sort_by(|&a, &b| own.summaries[b].r_hat.total_cmp(&own.summaries[a].r_hat));
            moving.truncate(2);
        }
        elements.extend(moving.into_iter().map(|i| (own, i)));
    }
    let count = elements.len();
    let mut note = match elements.iter().any(|own| own.0.draws.len() > 4) {
        true => "Of each series, the two values with the largest R-hat are shown.".to_owned(),
        false => String::new(),
    };
    if count > MOST_SHOWN {
        elements.sort_by(|a, b| b.0.summaries[b.1].r_hat.total_cmp(&a.0.summaries[a.1].r_hat));
        elements.truncate(MOST_SHOWN);
        note += &format!(" Of {count} panels, the {MOST_SHOWN} with the largest R-hat are shown.");
    }
    (elements, note)
}

/// A parameter that is also a derived quantity comes once.
fn distinct(all: &Posterior) -> impl Iterator<Item = &Variable> {
    let is_first = |(k, own): &(usize, &Variable)| all.variables[..*k].iter().all(|it| it.name != own.name);
    all.variables.iter().enumerate().filter(is_first).map(|own| own.1)
}

fn trace(all: &Posterior, own: &Variable, i: usize) -> Panel {
    let chain = |(k, draws): (usize, &[f64])| {
        let points = (1..).zip(draws).map(|(draw, &x)| Point::new(f64::from(draw), x)).collect();
        Series::new(
            format!("chain {}", k + 1),
            Mark::Thin,
            Colour::nth(k, MOST_CHAINS),
            evenly(points, DRAWS_IN_A_TRACE),
        )
    };
    let series = own.draws[i].chunks(all.draws).take(MOST_CHAINS).enumerate().map(chain).collect();
    Panel::new(own.layout.element_name(&own.name, i), Axis::new("", AxisKind::Whole), Axis::default(), series)
}

/// Of the middle 99.5% of the draws, with a height of 1.
fn histogram(fit: &Fit, own: &Variable, i: usize) -> Panel {
    let mut sorted = own.draws[i].clone();
    sorted.sort_by(f64::total_cmp);
    let [from, to] = [0.0025, 0.9975].map(|p| quantile(&sorted, p));
    let edge = |k: f64| from + (to - from) * k / CLASSES as f64;
    let below = |k: usize| sorted.partition_point(|&x| if k == CLASSES { x <= to } else { x < edge(k as f64) });
    let middles = || (0..CLASSES).map(|k| edge(k as f64 + 0.5));
    let scaled = |heights: Vec<f64>| {
        let top = heights.iter().copied().fold(0.0, f64::max);
        middles().zip(heights).map(move |(x, y)| Point::new(x, y / top))
    };
    let counts = (0..CLASSES).map(|k| below(k + 1).saturating_sub(below(k)) as f64).collect();
    let mut series = vec![Series::new("draws", Mark::Bars, Colour::nth(5, 6), scaled(counts))];
    let parameter = fit.parameters.iter().find(|it| it.values.name == own.name && it.values.layout == own.layout);
    if let Some(prior) = parameter.and_then(|it| Prior::of(it, i)) {
        let top = middles().map(|x| prior.log_density(x)).fold(f64::NEG_INFINITY, f64::max);
        let heights = middles().map(|x| (prior.log_density(x) - top).exp()).collect();
        series.push(Series::new("prior", Mark::Line, Colour::GREY, scaled(heights)));
    }
    let mode = fit.quantity(&own.name).and_then(|it| it.estimate.get(i));
    series.extend(mode.map(|&x| Series::new("at the mode", Mark::Dots, Colour::INK, [Point::new(x, 0.0)])));
    Panel::new(own.layout.element_name(&own.name, i), Axis::default(), Axis::new("", AxisKind::Bare), series)
}

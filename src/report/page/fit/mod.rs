//! The sections that show one fit.

mod compositions;
mod observations;
mod parameters;
pub mod priors;
mod residuals;

use super::chart::{Colour, Figure, Mark};
use super::document::{Section, figure, span};
use super::keys::{Key, Titles, groups};
use super::series::{self, Track, with_intervals};
use super::{Shown, intact};
use crate::report::fit::word;
use crate::report::text::counted;
use crate::study::Fit;
use crate::study::fit::{Observation, ParameterKind, Quantity};

/// At the top of the page.
const MAIN_ROWS: usize = 12;

impl Shown for Fit {
    fn heading(&self) -> String {
        let what = if self.search.is_some() { "Fit" } else { "Evaluation" };
        if self.hypotheses.is_empty() { what.to_owned() } else { format!("{what} of {}", self.hypotheses.join(", ")) }
    }

    fn fit(&self) -> Option<&Fit> {
        Some(self)
    }

    fn verdict(&self) -> String {
        let Some(search) = &self.search else {
            return format!(
                "Evaluated, not fitted, so there are no intervals. The objective is {:.3}.",
                self.objective
            );
        };
        let starts = match search.starts {
            0 | 1 => String::new(),
            all => format!(" {} of {all} local fits reached this optimum.", search.starts_reaching_best),
        };
        format!(
            "{} The objective is {:.3}, with {}, and the largest gradient is {:.1e}.{starts}",
            if search.converged { "Converged." } else { "Not converged: do not use these estimates." },
            self.objective,
            counted(self.parameter_count(), "parameter"),
            search.max_gradient
        )
    }

    fn sections(&self) -> Vec<Section> {
        let titles = Titles(&self.structure);
        let mut derived: Vec<_> = self.derived.iter().filter_map(|own| drawn(self, "derived", own)).collect();
        let mut curves: Vec<_> = self.curves.iter().filter_map(|own| drawn(self, "curve", own)).collect();
        [&mut derived, &mut curves].into_iter().for_each(|all| all.sort_by_key(|own| own.width as usize));
        let cells = self.derived.iter().flat_map(|own| rows(self, own, 0..own.estimate.len()));
        let mut all = vec![
            Section::new("Derived quantities").figures(derived).appendix(
                "All derived quantities",
                &columns(self),
                cells,
            ),
            Section::new("Selectivity and growth").figures(curves),
        ];
        all.extend(self.observations.iter().map(|own| observations::section(own, titles)));
        all.push(parameters::section(self));
        all.extend((!self.components.is_empty()).then(|| objective(self)));
        all
    }

    fn is_intact(&self) -> bool {
        intact::fit(self)
    }
}

/// A curve goes along length or age, and anything else along time.
fn drawn(fit: &Fit, kind: &str, own: &Quantity) -> Option<Figure> {
    let titles = Titles(&fit.structure);
    let track = Track::new("estimate", Mark::Line, Colour::BLUE, &own.layout, with_intervals(fit, own));
    let along = if kind == "curve" { ["length", "age"] } else { [titles.time(); 2] };
    series::figure(kind, &own.name, &[track], &along, titles)
}

/// The derived quantities, and the parameters that the spec gives a title; those with titles first.
pub fn main_quantities(fit: &Fit) -> Vec<&Quantity> {
    let titles = Titles(&fit.structure);
    let is_new = |own: &&Quantity| titles.has(&own.name) && fit.derived.iter().all(|other| other.name != own.name);
    let mut all: Vec<&Quantity> =
        fit.derived.iter().chain(fit.parameters.iter().map(|own| &own.values).filter(is_new)).collect();
    all.sort_by_key(|own| !titles.has(&own.name));
    all
}

/// Single numbers, and the two ends of each series, with a figure of one or two series. `named` says whose they are.
pub fn summary(fit: &Fit, named: bool) -> Section {
    let main = main_quantities(fit);
    let chosen = |own: &Quantity| match (own.estimate.len(), &Key::varying(&own.layout)[..]) {
        (count @ ..=4, _) => (0..count).collect(),
        (count, [only]) if only.is_numeric() => vec![0, count - 1],
        _ => Vec::new(),
    };
    let mut cells: Vec<_> = main.iter().flat_map(|own| rows(fit, own, chosen(own))).collect();
    if cells.is_empty() {
        let fixed = fit.parameters.iter().filter(|own| own.kind != ParameterKind::Random);
        cells.extend(fixed.flat_map(|own| rows(fit, &own.values, chosen(&own.values))));
    }
    cells.truncate(MAIN_ROWS);
    let mut series = main.iter().filter(|own| own.estimate.len() > 4).filter_map(|own| drawn(fit, "derived", own));
    let figures = match (series.next(), series.find(|own| own.panels.len() == 1)) {
        (Some(first), Some(second)) if first.panels.len() == 1 => vec![first.half(), second.half()],
        (Some(first), None) if first.panels.len() == 1 => vec![first.wide(230.0)],
        (first, _) => first.into_iter().collect(),
    };
    let caption =
        if named { format!("Main quantities of the model {}", fit.name()) } else { "Main quantities".to_owned() };
    Section::default().table(&caption, &columns(fit), cells).figures(figures)
}

fn columns(fit: &Fit) -> [&'static str; 5] {
    let value = if fit.search.is_some() { "Estimate" } else { "Value" };
    ["Quantity", value, "Standard error", "95% interval", "Among near-best optima"]
}

fn rows(fit: &Fit, own: &Quantity, chosen: impl IntoIterator<Item = usize>) -> Vec<Vec<String>> {
    let cells = with_intervals(fit, own);
    let near = fit.search.iter().flat_map(|search| &search.near_best_ranges).find(|ranges| ranges.0 == own.name);
    let row = |i: usize| {
        let name = Titles(&fit.structure).element(&own.name, &own.layout, i);
        let near = near.and_then(|ranges| ranges.1.get(i)).map_or(String::new(), |&range| span(range));
        vec![name, figure(cells[i].0), figure(own.std_error[i]), span(cells[i].1), near]
    };
    chosen.into_iter().map(row).collect()
}

/// What the fit's own warnings leave unsaid.
pub fn concerns(fit: &Fit) -> Vec<String> {
    let Some(search) = &fit.search else { return Vec::new() };
    let mut all: Vec<String> = fit.observations.iter().filter_map(misfit).collect();
    if fit.observations.iter().any(|own| own.likelihood.to_lowercase().starts_with("least_squares")) {
        all.push(
            "least squares is not a likelihood, so the intervals hold only if each weight is 1 / (2 variance)"
                .to_owned(),
        );
    }
    let mut vague = fit.parameters.iter().flat_map(|own| {
        let bounds = own.lower.iter().zip(&own.upper).map(|(&lower, &upper)| [lower, upper]);
        let filled = with_intervals(fit, &own.values)
            .into_iter()
            .zip(bounds)
            .enumerate()
            .filter(|(_, (cell, bounds))| cell.1 == *bounds);
        filled.map(|(i, _)| own.values.layout.element_name(&own.values.name, i))
    });
    if let Some(first) = vague.next() {
        let more = match vague.count() {
            0 => String::new(),
            count => format!(", as do those of {count} more"),
        };
        all.push(format!("the 95% interval of `{first}` fills all the room between its bounds{more}"));
    }
    if search.near_best > 1 {
        all.push(format!(
            "{} distinct optima lie within 2 of the best, which the intervals do not allow for",
            search.near_best
        ));
    }
    let strong: Vec<_> = search.correlations.iter().filter(|pair| pair.2.abs() >= 0.95).collect();
    if let Some((a, b, r)) = strong.first() {
        let more = if strong.len() > 1 { "; so are other pairs, listed under Parameters" } else { "" };
        all.push(format!("`{a}` and `{b}` are strongly correlated ({r:.3}){more}"));
    }
    all
}

/// Residuals that are at least a quarter wider than the likelihood says, and wider than chance allows at 1%.
fn misfit(own: &Observation) -> Option<String> {
    let too_wide = |sd: f64, count: usize| sd > 1.25 && (sd - 1.0) * (2.0 * (count as f64 - 1.0)).sqrt() > 2.33;
    if too_wide(own.residual_sd, own.residual.len()) {
        return Some(format!(
            "the residuals of `{}` have a standard deviation of {:.2}, not 1: it fits worse than its likelihood assumes",
            own.name, own.residual_sd
        ));
    }
    let (variance, over) = (own.francis_variance.filter(|_| !own.sample_size.is_empty())?, own.over.as_ref()?);
    let keys = Key::all(&own.layout);
    let count = groups(&keys.iter().filter(|key| key.name != *over).collect::<Vec<_>>(), 0..own.observed.len()).len();
    too_wide(variance.sqrt(), count).then(|| {
        format!(
            "mean {over} in `{}` varies {variance:.1} times as much as its sample sizes allow; see `sqm reweight`",
            own.name
        )
    })
}

fn objective(fit: &Fit) -> Section {
    let rows = fit.components.iter().map(|own| {
        let data = fit.observations.iter().find(|it| it.name == own.name).map_or(Vec::new(), |it| {
            let variance = it.francis_variance.filter(|_| !it.sample_size.is_empty());
            vec![it.observed.len().to_string(), figure(it.residual_sd), variance.map(figure).unwrap_or_default()]
        });
        [vec![own.name.clone(), word(own.kind).replace('_', " "), format!("{:.3}", own.value)], data].concat()
    });
    let total = vec!["Total".to_owned(), String::new(), format!("{:.3}", fit.objective)];
    let header = ["Component", "Kind", "Value", "Rows", "Residual s.d.", "Francis variance"];
    Section::new("Objective").table("The objective by component", &header, rows.chain([total]))
}

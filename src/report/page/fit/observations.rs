//! Chooses the figures that suit an observation's axes, and draws those of an index.

use super::{compositions, residuals};
use crate::report::page::chart::{Axis, AxisKind, Colour, Figure, Mark, Panel, Point, Series};
use crate::report::page::document::Section;
use crate::report::page::keys::{Key, Titles, groups, main_key, others};
use crate::report::page::series::{NO_INTERVAL, amount, sampled};
use crate::report::text::counted;
use crate::study::fit::{Membership, Observation};

/// An observation, with its rows' places on the axes that they vary along.
pub struct Data<'a> {
    pub own: &'a Observation,
    pub keys: Vec<Key>,
    /// The axes that those fix, as a tow fixes its year.
    pub attributes: Vec<Key>,
    pub titles: Titles<'a>,
}

impl Data<'_> {
    pub fn rows(&self) -> std::ops::Range<usize> {
        0..self.own.observed.len()
    }

    /// It only counts the rows of a table with repeats.
    pub fn is_row_number(&self, key: &Key) -> bool {
        self.titles.0.axes.iter().all(|axis| axis.name != key.name.trim_end_matches('\''))
    }

    pub fn name(&self, kind: &str) -> String {
        format!("{kind}-{}", self.own.name)
    }

    pub fn title(&self, what: &str) -> String {
        format!("{}: {what}", self.titles.title(&self.own.name))
    }
}

pub fn section(own: &Observation, titles: Titles) -> Section {
    let attributes = own.attributes.iter().filter_map(|it| Key::of_attribute(it, &own.layout));
    let attributes = attributes.filter(|key| key.len() > 1).collect();
    let data = Data { own, keys: Key::varying(&own.layout), attributes, titles };
    let named = |name: &str| data.keys.iter().find(|key| key.name == name);
    let repeats = data.keys.iter().any(|key| data.is_row_number(key));
    let bins = own.over.as_deref().and_then(named).or_else(|| {
        let is_spread =
            !repeats && (named("length").is_some() || own.parts.is_some() && named(titles.time()).is_none());
        main_key(&data.keys, &["length"]).filter(|key| is_spread && key.is_numeric())
    });
    let mut figures = match bins {
        Some(bins) => compositions::figures(&data, bins),
        None if repeats => vec![against_fitted(&data)],
        None => index(&data),
    };
    figures.extend(own.membership.as_ref().and_then(|own| membership(&data, own)));
    figures.push(residuals::figure(&data));
    let trimmed = match own.trimmed {
        0 => String::new(),
        count => format!(" Outside the time span, and left out: {}.", counted(count, "row")),
    };
    let likelihood = own.likelihood.split_whitespace().collect::<Vec<_>>().join(" ");
    Section::new(titles.title(&own.name))
        .text(format!("`{}` has {}, under `{likelihood}`.{trimmed}", own.name, counted(own.observed.len(), "row")))
        .figures(figures)
}

/// Observed values and the fit along time, or along the longest axis.
fn index(data: &Data) -> Vec<Figure> {
    let (own, all) = (data.own, Key::all(&data.own.layout));
    let Some(x) = main_key(if data.keys.is_empty() { &all } else { &data.keys }, &[data.titles.time()]) else {
        return vec![against_fitted(data)];
    };
    let rest = others(&data.keys, &[x]);
    let panels = groups(&rest, data.rows()).into_iter().map(|group| {
        let bar = |row: usize| own.bars.get(row).copied().unwrap_or(NO_INTERVAL);
        let observed = group.rows.iter().map(|&row| Point::within(x.place(row), own.observed[row], bar(row)));
        let fitted = group.rows.iter().map(|&row| Point::new(x.place(row), own.fitted[row]));
        let mut series = vec![
            Series::new("observed", Mark::Dots, Colour::INK, observed),
            Series::new("fitted", if x.is_numeric() { Mark::Line } else { Mark::Dots }, Colour::BLUE, fitted),
        ];
        series.extend(compositions::parts(data, x, &group.rows, |_| 1.0));
        Panel::new(group.label, data.titles.axis(x), amount(data.titles.label(&own.name)), series)
    });
    let mut fit = sampled(data.name("fit"), data.title("observed and fitted"), panels.collect());
    fit = match fit.panels.len() {
        1 => fit.wide(230.0),
        2..=6 if x.len() > 60 => fit.wide(130.0).unshared(),
        _ => fit.unshared(),
    };
    if !own.bars.is_empty() {
        fit = fit.note("Bars are the 95% intervals that the likelihood implies.");
    }
    let second = main_key(rest.iter().copied(), &["age"]).filter(|key| key.len() > 2);
    [fit].into_iter().chain(second.map(|y| residuals::bubbles(data, x, y))).collect()
}

/// For rows that have no axis to be drawn along.
fn against_fitted(data: &Data) -> Figure {
    let (own, label) = (data.own, data.titles.label(&data.own.name));
    let colours = data.keys.iter().chain(&data.attributes).filter(|key| key.len() <= 3 && !data.is_row_number(key));
    let colours: Vec<&Key> = colours.take(1).collect();
    let kinds = groups(&colours, data.rows());
    let mut series: Vec<Series> = (kinds.iter().enumerate())
        .map(|(k, group)| {
            let points = group.rows.iter().map(|&row| Point::new(own.fitted[row], own.observed[row]));
            Series::new(&group.label, Mark::Dots, Colour::nth(k, kinds.len()), points)
        })
        .collect();
    series.push(diagonal(own.fitted.iter().copied()));
    let axis = |what: &str| Axis::new(format!("{label}, {what}"), AxisKind::Linear);
    let panel = Panel::new("", axis("fitted"), axis("observed"), series);
    Figure::new(data.name("fit"), data.title("observed and fitted"), vec![panel]).note("On the line, they are equal.")
}

/// The line y = x over some values of x.
pub fn diagonal(values: impl Iterator<Item = f64> + Clone) -> Series {
    let ends = [f64::min, f64::max].map(|end| values.clone().filter(|x| x.is_finite()).fold(f64::NAN, end));
    Series::new("", Mark::Dashed, Colour::GREY, ends.map(|x| Point::new(x, x)))
}

fn membership(data: &Data, own: &Membership) -> Option<Figure> {
    let class = Key::all(&own.layout).into_iter().next()?;
    let panels = groups(&[&class], 0..own.prior.len()).into_iter().map(|group| {
        let points = group.rows.iter().map(|&row| Point::new(own.prior[row], own.posterior[row]));
        let series =
            vec![diagonal([0.0, 1.0].into_iter()), Series::new("probability", Mark::Dots, Colour::BLUE, points)];
        let axis = |label| Axis::new(label, AxisKind::Linear);
        Panel::new(group.label, axis("Prior probability"), axis("Posterior probability"), series)
    });
    let figure =
        sampled(data.name("membership"), data.title(&format!("membership of each {}", class.name)), panels.collect());
    Some(figure.note(
        "The probability of each class, before and after its own rows are seen. Near 0 or 1, the data settle it.",
    ))
}

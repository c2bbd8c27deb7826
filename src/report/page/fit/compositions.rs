//! Figures of rows that are spread over bins: proportions at age, a length frequency, or catch at length.

use super::observations::Data;
use super::residuals;
use crate::report::page::chart::{Axis, AxisKind, Colour, Figure, Mark, Panel, Point, Series, evenly};
use crate::report::page::keys::{Group, Key, groups, main_key, names, others};
use crate::report::page::series::{MOST_PANELS, NO_INTERVAL, Z, amount, sampled};

/// Beyond these, only a sample of the compositions is drawn one by one.
const MOST_SAMPLES: usize = 6 * MOST_PANELS;
const MOST_ROWS: usize = 4000;
/// With so few bins, a long series of compositions is clearer with a panel for each bin.
const FEW_BINS: usize = 6;
const MOST_PARTS: usize = 12;

struct Spread<'a> {
    data: &'a Data<'a>,
    bins: &'a Key,
    /// The rows of each composition.
    samples: Vec<Group>,
    /// For each row, what makes its values proportions.
    factors: Vec<f64>,
}

pub fn figures(data: &Data, bins: &Key) -> Vec<Figure> {
    let rest = others(&data.keys, &[bins]);
    let samples = groups(&rest, data.rows());
    let mut factors = vec![1.0; data.rows().len()];
    for sample in samples.iter().filter(|_| data.own.over.is_some()) {
        // Proportions are often rounded, so only a total well above 1 is taken for a count.
        let total: f64 = sample.rows.iter().map(|&row| data.own.observed[row]).sum();
        sample.rows.iter().filter(|_| total > 1.05).for_each(|&row| factors[row] = 1.0 / total);
    }
    let spread = Spread { data, bins, samples, factors };
    let Some(x) = main_key(rest.iter().copied(), &[data.titles.time()]) else { return spread.each() };
    let mut all = vec![spread.pooled(x)];
    all.extend(bins.is_numeric().then(|| spread.means(x)));
    let is_long = bins.len() <= FEW_BINS && x.is_numeric() && x.len() > MOST_PANELS;
    all.extend(if is_long { vec![spread.by_bin(x)] } else { spread.each() });
    all.push(residuals::bubbles(data, x, bins));
    all
}

impl Spread<'_> {
    /// The sums of some rows in each bin, times `weight`.
    fn panel(&self, title: &str, rows: &[usize], weight: f64) -> Panel {
        let (own, factor) = (self.data.own, |row: usize| weight * self.factors[row]);
        let total = |values: &[f64]| sums(self.bins, rows, |row| factor(row) * values[row]);
        let mark = if self.bins.is_numeric() { Mark::Line } else { Mark::Dots };
        let mut series = vec![Series::new("observed", Mark::Bars, Colour::PALE, total(&own.observed))];

        // With parts, blue is one of theirs.
        let (mark, colour) =
            if own.parts.is_some() && mark == Mark::Line { (Mark::Thin, Colour::INK) } else { (mark, Colour::BLUE) };
        series.push(Series::new("fitted", mark, colour, total(&own.fitted)));
        series.extend(parts(self.data, self.bins, rows, factor));
        Panel::new(title, self.data.titles.axis(self.bins), self.height(), series)
    }

    fn height(&self) -> Axis {
        amount(if self.data.own.over.is_some() {
            "Proportion".to_owned()
        } else {
            self.data.titles.label(&self.data.own.name)
        })
    }

    fn by_bin(&self, x: &Key) -> Figure {
        let (data, own) = (self.data, self.data.own);
        let panels = groups(&others(&data.keys, &[x]), data.rows()).into_iter().map(|group| {
            let line = |values: &[f64]| sums(x, &group.rows, |row| self.factors[row] * values[row]);
            let series = vec![
                Series::new("observed", Mark::Dots, Colour::INK, line(&own.observed)),
                Series::new("fitted", Mark::Line, Colour::BLUE, line(&own.fitted)),
            ];
            Panel::new(&group.label, data.titles.axis(x), self.height(), series)
        });
        let figure = sampled(data.name("fit"), data.title("observed and fitted"), panels.collect());
        if figure.panels.len() <= FEW_BINS { figure.wide(120.0) } else { figure }
    }

    /// Small multiples, a page of them to a figure.
    fn each(&self) -> Vec<Figure> {
        let (data, count) = (self.data, self.samples.len());
        let most = if count <= MOST_SAMPLES && data.rows().len() <= MOST_ROWS { count } else { MOST_PANELS };
        let shown = evenly(self.samples.iter().collect(), most);
        let pages = shown.len().div_ceil(MOST_PANELS);
        let page = |(k, samples): (usize, &[&Group])| {
            let panels = samples.iter().map(|own| self.panel(&own.label, &own.rows, 1.0)).collect();
            let part = if pages > 1 { format!(" ({} of {pages})", k + 1) } else { String::new() };
            let mut figure = Figure::new(data.name("fit"), data.title(&format!("observed and fitted{part}")), panels);
            if count == 1 {
                figure = figure.wide(260.0);
            } else if data.own.over.is_none() {
                figure = figure.unshared();
            }
            if shown.len() < count {
                figure.note(format!("{} of the {count} are shown, evenly spaced.", shown.len()))
            } else {
                figure
            }
        };
        shown.chunks(shown.len().div_ceil(pages.max(1)).next_multiple_of(4).max(1)).enumerate().map(page).collect()
    }

    /// The mean of the compositions, for each level of the keys and attributes that have few.
    fn pooled(&self, x: &Key) -> Figure {
        let (data, mut apart, mut count) = (self.data, Vec::new(), 1);
        for key in others(&data.keys, &[x, self.bins])
            .into_iter()
            .chain(data.attributes.iter().filter(|key| !key.is_numeric()))
        {
            let is_one_per_sample =
                |own: &Group| own.rows.iter().all(|&row| key.of_row[row] == key.of_row[own.rows[0]]);
            if count * key.len() <= 6 && self.samples.iter().all(is_one_per_sample) {
                count *= key.len();
                apart.push(key);
            }
        }
        let panels = groups(&apart, data.rows()).into_iter().map(|group| {
            let samples = groups(&others(&data.keys, &[self.bins]), group.rows.iter().copied()).len();
            self.panel(&group.label, &group.rows, 1.0 / samples as f64)
        });
        let pooled: Vec<&Key> = others(&data.keys, &[&apart[..], &[self.bins]].concat());
        let figure =
            Figure::new(data.name("pooled"), data.title(&format!("mean over {}", names(&pooled))), panels.collect());
        match &data.own.parts {
            Some(parts) => figure.note(format!("Coloured lines are the parts of the fit, by {}.", parts.axis.name)),
            None => figure,
        }
    }

    /// Mean age or length, with the interval that the sample size implies (Francis 2011).
    fn means(&self, x: &Key) -> Figure {
        let (data, own) = (self.data, self.data.own);
        let mean = |rows: &[usize], values: &[f64], of: &dyn Fn(f64) -> f64| {
            let weighted = rows.iter().map(|&row| values[row] * of(self.bins.place(row)));
            weighted.sum::<f64>() / rows.iter().map(|&row| values[row]).sum::<f64>()
        };
        let label = format!("Mean {}", uncapitalised(&data.titles.axis(self.bins).label));
        let panels = groups(&others(&data.keys, &[x, self.bins]), data.rows()).into_iter().map(|group| {
            let (observed, fitted): (Vec<Point>, Vec<Point>) = (groups(&[x], group.rows).iter())
                .map(|Group { rows, .. }| {
                    let (at, seen, expected) =
                        (x.place(rows[0]), mean(rows, &own.observed, &|a| a), mean(rows, &own.fitted, &|a| a));
                    let variance = mean(rows, &own.fitted, &|a| (a - expected).powi(2));
                    let interval = own
                        .sample_size
                        .get(rows[0])
                        .map_or(NO_INTERVAL, |n| [-Z, Z].map(|z| seen + z * (variance / n).sqrt()));
                    (Point::within(at, seen, interval), Point::new(at, expected))
                })
                .unzip();
            let series = vec![
                Series::new("fitted", if x.is_numeric() { Mark::Line } else { Mark::Dots }, Colour::BLUE, fitted),
                Series::new("observed", Mark::Dots, Colour::INK, observed),
            ];
            Panel::new(group.label, data.titles.axis(x), Axis::new(&label, AxisKind::Linear), series)
        });
        let figure = sampled(data.name("mean"), data.title(&format!("mean {}", self.bins.name)), panels.collect());
        let figure = if figure.panels.len() <= 2 && x.len() > 40 { figure.wide(200.0) } else { figure };
        let bars =
            if own.sample_size.is_empty() { "" } else { " Bars are the 95% intervals that the sample sizes imply." };
        figure.note(format!("Each bin counts at its label.{bars}"))
    }
}

fn sums(bins: &Key, rows: &[usize], value: impl Fn(usize) -> f64) -> Vec<Point> {
    let point = |bin: Group| Point::new(bins.place(bin.rows[0]), bin.rows.iter().map(|&row| value(row)).sum());
    groups(&[bins], rows.iter().copied()).into_iter().map(point).collect()
}

/// A line for each part of the fitted values of some rows, without its long tails of zeros. Many parts are pooled.
pub fn parts(data: &Data, x: &Key, rows: &[usize], factor: impl Fn(usize) -> f64) -> Vec<Series> {
    let Some(parts) = data.own.parts.as_ref().filter(|_| x.is_numeric()) else { return Vec::new() };
    let (values, count) = (&parts.axis.values, parts.axis.values.len().min(MOST_PARTS));
    let line = |k: usize| {
        let end = if k + 1 == count { values.len() } else { k + 1 };
        let share = |row: usize| {
            (k..end).map(|k| f64::from(parts.thousandths[k * data.rows().len() + row])).sum::<f64>() / 1000.0
        };
        let mut points = sums(x, rows, |row| factor(row) * data.own.fitted[row] * share(row));
        let last = points.iter().rposition(|point| point.y != 0.0).map_or(0, |last| last + 2);
        points.truncate(last);
        points.drain(..points.iter().position(|point| point.y != 0.0).unwrap_or(0).saturating_sub(1));
        let name = format!("{} {}{}", parts.axis.name, values[k], if end > k + 1 { " and after" } else { "" });
        Series::new(name, if count <= 6 { Mark::Line } else { Mark::Thin }, Colour::nth(k, count), points)
    };
    (0..count).map(line).collect()
}

/// "Mantle length" as "mantle length"; an abbreviation stays as it is.
fn uncapitalised(label: &str) -> String {
    let mut letters = label.chars();
    match (letters.next(), letters.clone().next()) {
        (Some(first), Some(second)) if second.is_lowercase() => first.to_lowercase().chain(letters).collect(),
        _ => label.to_owned(),
    }
}

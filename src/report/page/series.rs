//! Figures of values over axes: one quantity with its bands, or several versions of it overlaid.

use super::chart::{Axis, AxisKind, Colour, Figure, Mark, Panel, Point, Series, evenly};
use super::keys::{Key, Titles, groups, main_key, others};
use crate::model::{Layout, Scale};
use crate::study::Fit;
use crate::study::fit::{Parameter, Quantity};

/// The 97.5% point of the standard normal.
pub const Z: f64 = 1.959964;
pub const NO_INTERVAL: [f64; 2] = [f64::NAN; 2];
pub const MOST_PANELS: usize = 24;
/// More lines than this in a panel are thin, and have no bands.
const MOST_BANDS: usize = 4;
const MOST_LINES: usize = 60;

/// A value and its interval for each cell of a layout, and how to draw them.
pub struct Track<'a> {
    pub name: String,
    pub mark: Mark,
    pub colour: Colour,
    pub layout: &'a Layout,
    pub cells: Vec<(f64, [f64; 2])>,
}

impl<'a> Track<'a> {
    pub fn new(
        name: impl Into<String>,
        mark: Mark,
        colour: Colour,
        layout: &'a Layout,
        cells: Vec<(f64, [f64; 2])>,
    ) -> Self {
        Track { name: name.into(), mark, colour, layout, cells }
    }

    /// A line with no band.
    pub fn line(name: impl Into<String>, colour: Colour, quantity: &'a Quantity) -> Self {
        let cells = quantity.estimate.iter().map(|&x| (x, NO_INTERVAL)).collect();
        Track::new(name, Mark::Line, colour, &quantity.layout, cells)
    }

    fn points(&self, x: &Key, rows: &[usize]) -> Vec<Point> {
        let point = |&row: &usize| self.cells.get(row).map(|cell| Point::within(x.place(row), cell.0, cell.1));
        let mut points: Vec<Point> = rows.iter().filter_map(point).collect();
        points.sort_by(|a, b| a.x.total_cmp(&b.x));
        points
    }
}

/// Each estimate and its 95% interval. A parameter's is symmetric on the scale of its search, and within its bounds.
pub fn with_intervals(fit: &Fit, quantity: &Quantity) -> Vec<(f64, [f64; 2])> {
    let is_it = |own: &&Parameter| own.values.name == quantity.name && own.values.estimate == quantity.estimate;
    let parameter = fit.parameters.iter().find(is_it);
    let cell = |(i, (&x, &se)): (usize, (&f64, &f64))| {
        let bounds = parameter.and_then(|own| Some((own.scale, *own.lower.get(i)?, *own.upper.get(i)?)));
        let (scale, lower, upper) = bounds.unwrap_or((Scale::Natural, f64::NEG_INFINITY, f64::INFINITY));
        let end = |z: f64| match scale {
            Scale::Natural => x + z * se,
            Scale::Log => x * (z * se / x).exp(),
            Scale::Logit => {
                let (below, above) = (x - lower, upper - x);
                let odds = below / above * (z * se * (upper - lower) / (below * above)).exp();
                upper - (upper - lower) / (1.0 + odds)
            }
        };
        (x, [-Z, Z].map(end).map(|end| if end.is_nan() { end } else { end.max(lower).min(upper) }))
    };
    quantity.estimate.iter().zip(&quantity.std_error).enumerate().map(cell).collect()
}

/// An axis from 0 if no value is negative.
pub fn amount(label: impl Into<String>) -> Axis {
    Axis::new(label, AxisKind::Amount)
}

/// At most `MOST_PANELS` of them, and the figure says so.
pub fn sampled(name: String, title: String, panels: Vec<Panel>) -> Figure {
    let count = panels.len();
    let figure = Figure::new(name, title, evenly(panels, MOST_PANELS));
    if count > MOST_PANELS {
        figure.note(format!("{MOST_PANELS} of {count} panels are shown, evenly spaced."))
    } else {
        figure
    }
}

/// The first track is drawn along the first of `along` that it has, with one more of its axes as colours if that
/// helps. The others have its layout, and go behind it. None if it is a single number.
pub fn figure(kind: &str, name: &str, tracks: &[Track], along: &[&str], titles: Titles) -> Option<Figure> {
    let (main, keys) = (tracks.first()?, Key::varying(tracks.first()?.layout));
    let x = main_key(&keys, along)?;
    let rest = others(&keys, &[x]);
    let few = rest.iter().filter(|key| key.len() <= MOST_BANDS).min_by_key(|key| (key.len(), key.is_numeric()));
    let cells = |keys: &[&Key]| keys.iter().map(|key| key.len()).fold(1, usize::saturating_mul);
    let longest = || rest.iter().max_by_key(|key| key.len());
    let coloured = match few {
        Some(few) if cells(&rest) / few.len() <= MOST_PANELS => Some(*few),
        _ if cells(&rest) <= MOST_PANELS / 2 || main.mark == Mark::Dots => few.copied(),
        _ => longest().copied(),
    };
    let count = coloured.map_or(1, Key::len);
    let mark = match main.mark {
        _ if count > MOST_BANDS && x.is_numeric() => Mark::Thin,
        _ if !x.is_numeric() => Mark::Dots,
        mark => mark,
    };
    let apart: Vec<&Key> = others(&keys, &[&[x], coloured.as_slice()].concat());
    let panels = groups(&apart, 0..main.layout.len()).into_iter().map(|group| {
        let lines = evenly(groups(coloured.as_slice(), group.rows), MOST_LINES);
        let behind = tracks[1..].iter().filter(|_| count <= MOST_BANDS).flat_map(|track| {
            let mut all: Vec<Vec<Point>> = lines.iter().map(|line| track.points(x, &line.rows)).collect();
            let bits =
                |own: &[Point]| own.iter().map(|it| [it.y, it.interval[0]].map(f64::to_bits)).collect::<Vec<_>>();
            all.dedup_by_key(|own| bits(own));
            all.retain(|own| own.iter().any(|point| point.y.is_finite() || point.interval[0].is_finite()));
            all.into_iter().map(|points| Series::new(&track.name, track.mark, track.colour, points))
        });
        let own = lines.iter().map(|line| {
            let (k, mut points) = (coloured.map_or(0, |key| key.of_row[line.rows[0]]), main.points(x, &line.rows));
            // Error bars at one place would hide each other.
            let step = (x.place(line.rows[line.rows.len() - 1]) - x.place(line.rows[0])) / (x.len() - 1) as f64;
            let shift = if mark == Mark::Dots {
                (k as f64 - (count - 1) as f64 / 2.0) * 0.4 / count as f64 * step
            } else {
                0.0
            };
            for point in &mut points {
                point.shift = shift;
                point.interval = if mark == Mark::Thin { NO_INTERVAL } else { point.interval };
            }
            Series::new(if count > 1 { &line.label } else { &main.name }, mark, Colour::nth(k, count), points)
        });
        let (above, below): (Vec<Series>, Vec<Series>) = behind.partition(|own| own.mark == Mark::Dots);
        Panel::new(
            group.label,
            titles.axis(x),
            amount(titles.label(name)),
            below.into_iter().chain(own).chain(above).collect(),
        )
    });
    let figure = sampled(format!("{kind}-{name}"), titles.title(name), panels.collect());
    let figure = if figure.panels.len() == 1 && x.len() > 100 && kind != "curve" { figure.wide(220.0) } else { figure };
    let banded = mark != Mark::Thin && main.cells.iter().any(|cell| cell.1[0] < cell.1[1]);
    let named = if titles.has(name) { format!("`{name}`. ") } else { String::new() };
    let lines = if count > MOST_LINES { format!(" {MOST_LINES} of {count} lines are shown.") } else { String::new() };
    Some(figure.note(format!("{named}{}{lines}", if banded { "With 95% intervals." } else { "" })))
}

/// Several versions of a quantity, whose layouts may differ, along an axis of numbers. None if it has none.
pub fn overlay(kind: &str, name: &str, tracks: &[Track], along: &[&str], titles: Titles) -> Option<Figure> {
    let first = Key::varying(tracks.first()?.layout);
    let x = main_key(&first, along).filter(|key| key.is_numeric())?;
    let mut panels: Vec<Panel> = Vec::new();
    for track in tracks {
        let keys = Key::all(track.layout);
        let Some(own) = keys.iter().find(|key| key.name == x.name && key.is_numeric()) else { continue };
        for group in groups(&others(&keys, &[own]), 0..track.layout.len()) {
            let place = panels.iter().position(|panel| panel.title == group.label).unwrap_or_else(|| {
                panels.push(Panel::new(group.label, titles.axis(x), amount(titles.label(name)), Vec::new()));
                panels.len() - 1
            });
            panels[place].series.push(Series::new(
                &track.name,
                track.mark,
                track.colour,
                track.points(own, &group.rows),
            ));
        }
    }
    Some(sampled(format!("{kind}-{name}"), titles.title(name), panels))
}

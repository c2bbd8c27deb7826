//! A figure as numbers and marks, from which both its SVG and its CSV are made.

mod canvas;
mod draw;
mod marks;
mod scale;

pub use canvas::{Align, Canvas, Colour};
pub use scale::short_number;

use crate::data::CsvWriter;

/// The width of the page's text, in pixels.
pub const FULL_WIDTH: f64 = 920.0;
pub const HALF_WIDTH: f64 = 450.0;
/// More points than this in one series are thinned.
const MOST_POINTS: usize = 1500;

pub struct Figure {
    /// The stem of its files' names.
    pub name: String,
    pub title: String,
    pub caption: String,
    pub panels: Vec<Panel>,
    pub columns: usize,
    /// Of the whole figure, and of each panel's plotting area.
    pub width: f64,
    pub panel_height: f64,
    /// The panels are small multiples, with one pair of scales.
    pub shared: bool,
}

#[derive(Clone, Default)]
pub struct Panel {
    pub title: String,
    pub x: Axis,
    pub y: Axis,
    pub series: Vec<Series>,
}

#[derive(Clone, Default)]
pub struct Axis {
    pub label: String,
    pub kind: AxisKind,
}

#[derive(Clone, Default, PartialEq)]
pub enum AxisKind {
    #[default]
    Linear,
    /// It starts at 0 unless a value is negative.
    Amount,
    /// The same, and it ends here if the values go higher.
    UpTo(f64),
    Log,
    /// Its ticks are whole numbers.
    Whole,
    /// A value is a place in this list.
    Labels(Vec<String>),
    /// From 0, with no ticks.
    Bare,
}

#[derive(Clone)]
pub struct Series {
    /// Series with one name share an entry in the legend, and those with none have no entry.
    pub name: String,
    pub mark: Mark,
    pub colour: Colour,
    pub points: Vec<Point>,
}

#[derive(Clone, Copy, PartialEq)]
pub enum Mark {
    /// With a band, where the points have intervals.
    Line,
    Thin,
    Dashed,
    Band,
    /// With error bars, where the points have intervals.
    Dots,
    Bars,
    /// The area of each is in proportion to its point's `size`.
    Bubbles,
    /// A line across the panel at each point's y, or at its x.
    Level,
    Upright,
}

/// What a point does not have is NaN.
#[derive(Clone, Copy)]
pub struct Point {
    pub x: f64,
    pub y: f64,
    pub interval: [f64; 2],
    pub size: f64,
    /// A dot is drawn this far from x, to keep it clear of another.
    pub shift: f64,
}

impl Point {
    pub fn new(x: f64, y: f64) -> Point {
        Point::within(x, y, [f64::NAN; 2])
    }

    pub fn within(x: f64, y: f64, interval: [f64; 2]) -> Point {
        Point { x, y, interval, size: f64::NAN, shift: 0.0 }
    }
}

impl Series {
    pub fn new(name: impl Into<String>, mark: Mark, colour: Colour, points: impl IntoIterator<Item = Point>) -> Series {
        Series { name: name.into(), mark, colour, points: points.into_iter().collect() }
    }

    pub fn level(name: impl Into<String>, colour: Colour, y: f64) -> Series {
        Series::new(name, Mark::Level, colour, [Point::new(f64::NAN, y)])
    }

    pub fn upright(name: impl Into<String>, colour: Colour, x: f64) -> Series {
        Series::new(name, Mark::Upright, colour, [Point::new(x, f64::NAN)])
    }
}

impl Axis {
    pub fn new(label: impl Into<String>, kind: AxisKind) -> Axis {
        Axis { label: label.into(), kind }
    }
}

impl Panel {
    pub fn new(title: impl Into<String>, x: Axis, y: Axis, series: Vec<Series>) -> Panel {
        Panel { title: title.into(), x, y, series }
    }

    /// A value and its interval on each of some named rows, the first at the top.
    pub fn rows(title: impl Into<String>, x: Axis, rows: Vec<(String, f64, [f64; 2])>) -> Panel {
        let points = (0..).zip(rows.iter().rev()).map(|(k, row)| Point::within(row.1, f64::from(k), row.2));
        let series = Series::new("", Mark::Dots, Colour::BLUE, points);
        let labels = rows.into_iter().rev().map(|row| row.0).collect();
        Panel::new(title, x, Axis::new("", AxisKind::Labels(labels)), vec![series])
    }

    /// Its intervals are of x.
    fn is_sideways(&self) -> bool {
        matches!(self.y.kind, AxisKind::Labels(_))
    }
}

impl Figure {
    /// Small multiples. One panel takes half the page's width.
    pub fn new(name: impl Into<String>, title: impl Into<String>, panels: Vec<Panel>) -> Figure {
        let (columns, width, panel_height) = match panels.len() {
            0 | 1 => (1, HALF_WIDTH, 230.0),
            2 | 4 => (2, FULL_WIDTH, 200.0),
            3 | 5 | 6 | 9 => (3, FULL_WIDTH, 165.0),
            _ => (4, FULL_WIDTH, 115.0),
        };
        let (name, title, caption) = (name.into(), title.into(), String::new());
        Figure { name, title, caption, panels, columns, width, panel_height, shared: true }
    }

    /// Each panel has its own scales.
    pub fn unshared(self) -> Figure {
        Figure { shared: false, ..self }
    }

    /// Each panel takes the page's width.
    pub fn wide(self, panel_height: f64) -> Figure {
        Figure { columns: 1, width: FULL_WIDTH, panel_height, ..self }
    }

    /// Two such figures fit side by side.
    pub fn half(self) -> Figure {
        Figure { columns: 1, width: HALF_WIDTH, panel_height: 230.0, ..self }
    }

    /// Small panels, so many to a row, each with its own scales.
    pub fn small(self, columns: usize, panel_height: f64) -> Figure {
        let width = if self.panels.len() <= columns / 2 { HALF_WIDTH } else { FULL_WIDTH };
        Figure { columns, width, panel_height, shared: false, ..self }
    }

    /// For panels from `Panel::rows`.
    pub fn with_rows(self, count: usize) -> Figure {
        let is_long = |panel: &Panel| matches!(&panel.y.kind, AxisKind::Labels(all) if all.iter().any(|label| label.chars().count() > 28));
        let columns = if self.panels.iter().any(is_long) { 1 } else { self.panels.len().clamp(1, 2) };
        let width = if columns == 1 { 0.75 * FULL_WIDTH } else { FULL_WIDTH };
        Figure { columns, width, panel_height: 17.0 * count.max(3) as f64, shared: false, ..self }
    }

    /// Adds to the caption.
    pub fn note(mut self, sentence: impl AsRef<str>) -> Figure {
        self.caption = format!("{} {}", self.caption, sentence.as_ref()).trim().to_owned();
        self
    }

    /// Without the panels that would be empty, and with long series thinned. None if nothing is left.
    pub fn tidied(mut self) -> Option<Figure> {
        let has_data = |series: &Series| {
            let drawn = |point: &Point| point.x.is_finite() && (point.y.is_finite() || point.interval[0].is_finite());
            series.points.iter().any(drawn) || series.mark == Mark::Upright
        };
        self.panels.retain(|panel| panel.series.iter().any(has_data));
        let mut thinned = false;
        for series in self.panels.iter_mut().flat_map(|panel| &mut panel.series) {
            if series.points.len() > MOST_POINTS && series.mark != Mark::Bubbles {
                series.points = evenly(std::mem::take(&mut series.points), MOST_POINTS);
                thinned = true;
            }
        }
        if thinned {
            self = self.note(format!("Long series are thinned to {MOST_POINTS} evenly spaced points."));
        }
        if self.cuts_intervals() {
            self = self.note("Intervals that would dwarf the rest stop at the panel's edge.");
        }
        (!self.panels.is_empty()).then_some(self)
    }

    /// A row for each point.
    pub fn csv(&self) -> String {
        let mut csv = CsvWriter::new(["panel", "series", "x", "y", "lower", "upper", "size"]);
        for panel in &self.panels {
            let name = if panel.title.is_empty() && self.panels.len() > 1 { &panel.x.label } else { &panel.title };
            for (series, point) in panel.series.iter().flat_map(|own| own.points.iter().map(move |point| (own, point)))
            {
                csv.text(name).text(&series.name);
                for (axis, value) in [(&panel.x, point.x), (&panel.y, point.y)] {
                    match &axis.kind {
                        AxisKind::Labels(labels) if value.is_finite() => {
                            csv.text(labels.get(value.round() as usize).map_or("", String::as_str))
                        }
                        _ => csv.number(value),
                    };
                }
                csv.number(point.interval[0]).number(point.interval[1]).number(point.size).end_row();
            }
        }
        csv.finish()
    }
}

/// At most `most` of them, evenly spaced, with the first and the last.
pub fn evenly<T>(all: Vec<T>, most: usize) -> Vec<T> {
    let count = all.len();
    let mut wanted = (0..most).map(|k| k * count.saturating_sub(1) / (most - 1).max(1)).peekable();
    let kept = all.into_iter().enumerate().filter(|(i, _)| count <= most || wanted.next_if_eq(i).is_some());
    kept.map(|own| own.1).collect()
}

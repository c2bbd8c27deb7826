//! Draws series in a panel, and their samples in a legend.

use plotters::prelude::*;

use super::canvas::{Canvas, Colour, Drawn, at, fine};
use super::scale::{Scale, half_step, short_number};
use super::{Mark, Panel, Point, Series};

type Chart<'a, 'b> = ChartContext<'a, SVGBackend<'b>, Cartesian2d<Scale, Scale>>;

const BAND_OPACITY: f64 = 0.2;

pub fn draw(chart: &mut Chart, panel: &Panel, bubbles: &Bubbles) -> Drawn {
    for series in panel.series.iter().filter(|own| matches!(own.mark, Mark::Line | Mark::Band)) {
        band(chart, series)?;
    }
    for series in &panel.series {
        match series.mark {
            Mark::Band => {}
            Mark::Line => line(chart, series, 2.0)?,
            Mark::Thin => line(chart, series, 1.0)?,
            Mark::Dashed | Mark::Level | Mark::Upright => dashed(chart, series)?,
            Mark::Dots => dots(chart, series, panel.is_sideways())?,
            Mark::Bars => bars(chart, series)?,
            Mark::Bubbles => {
                let shown = series.points.iter().filter(|point| point.size.is_finite());
                let circles = shown.map(|point| bubbles.circle((point.x, point.y), point.size));
                chart.draw_series(circles)?;
            }
        }
    }
    Ok(())
}

fn is_placed(point: &Point) -> bool {
    point.x.is_finite() && point.y.is_finite()
}

fn has_interval(point: &Point) -> bool {
    point.x.is_finite() && point.interval[0] <= point.interval[1]
}

fn band(chart: &mut Chart, series: &Series) -> Drawn {
    let shade = series.colour.rgb().mix(BAND_OPACITY);
    for run in series.points.split(|point| !has_interval(point)).filter(|run| !run.is_empty()) {
        let edge = |side: usize| run.iter().map(move |point| (point.x, point.interval[side]));
        let outline: Vec<_> = edge(0).chain(edge(1).rev()).collect();
        match run {
            [_] => chart.draw_series([PathElement::new(outline, shade.stroke_width(fine(5.0) as u32))])?,
            _ => chart.draw_series([Polygon::new(outline, shade)])?,
        };
    }
    Ok(())
}

/// It breaks where a value is missing, and a point on its own is a dot.
fn line(chart: &mut Chart, series: &Series, width: f64) -> Drawn {
    for run in below(&series.points, chart.y_range().end).split(|point| !is_placed(point)).filter(|run| !run.is_empty())
    {
        let places = run.iter().map(|point| (point.x, point.y));
        match run {
            [_] => chart
                .draw_series(places.map(|own| Circle::new(own, fine(1.0 + width), series.colour.rgb().filled())))?,
            _ => chart.draw_series(LineSeries::new(places, series.colour.stroke(width)))?,
        };
    }
    Ok(())
}

/// A line cut off where it passes `top`, with a gap until it comes back.
fn below(points: &[Point], top: f64) -> Vec<Point> {
    let mut cut = Vec::new();
    for (k, point) in points.iter().enumerate() {
        if let Some(last) = points[..k].last().filter(|last| (last.y > top) != (point.y > top)) {
            cut.push(Point::new(last.x + (point.x - last.x) * (top - last.y) / (point.y - last.y), top));
        }
        cut.push(if point.y > top { Point::new(point.x, f64::NAN) } else { *point });
    }
    cut
}

fn dashed(chart: &mut Chart, series: &Series) -> Drawn {
    let (x, y) = (chart.x_range(), chart.y_range());
    let points = series.points.iter();
    let paths: Vec<Vec<(f64, f64)>> = match series.mark {
        Mark::Level => {
            points.filter(|own| own.y.is_finite()).map(|own| vec![(x.start, own.y), (x.end, own.y)]).collect()
        }
        Mark::Upright => {
            points.filter(|own| own.x.is_finite()).map(|own| vec![(own.x, y.start), (own.x, y.end)]).collect()
        }
        _ => vec![points.filter(|own| is_placed(own)).map(|own| (own.x, own.y)).collect()],
    };
    for path in paths {
        // A line with no name is a guide, such as zero.
        if series.name.is_empty() {
            chart.draw_series(LineSeries::new(path, series.colour.stroke(1.0)))?;
        } else {
            chart.draw_series(DashedLineSeries::new(path, fine(7.0), fine(4.0), series.colour.stroke(1.5)))?;
        }
    }
    Ok(())
}

fn dots(chart: &mut Chart, series: &Series, sideways: bool) -> Drawn {
    let (radius, opacity) = match series.points.len() {
        0..=60 => (2.75, 1.0),
        61..=250 => (2.0, 0.8),
        _ => (1.5, 0.5),
    };
    let colour = series.colour.rgb().mix(opacity);
    let bar = |point: &Point| {
        let ends = point.interval.map(|end| if sideways { (end, point.y) } else { (point.x + point.shift, end) });
        PathElement::new(ends, colour.mix(0.7 * opacity * opacity).stroke_width(fine(1.0) as u32))
    };
    chart.draw_series(series.points.iter().filter(|point| has_interval(point)).map(bar))?;
    let top = chart.y_range().end;
    let placed = series.points.iter().filter(|point| is_placed(point) && point.y <= top);
    chart.draw_series(
        placed.map(|point| Circle::new((point.x + point.shift, point.y), fine(radius), colour.filled())),
    )?;
    Ok(())
}

/// All in one outline, which is far shorter than a rectangle for each. Many bars touch, and a few have gaps.
fn bars(chart: &mut Chart, series: &Series) -> Drawn {
    let half = half_step(series, |point| point.x) * if series.points.len() > 25 { 1.0 } else { 0.85 };
    let mut outline: Vec<(f64, f64)> = Vec::new();
    for point in series.points.iter().filter(|point| is_placed(point)) {
        let (left, right) = (point.x - half, point.x + half);
        match outline.last() {
            Some(last) if (last.0 - left).abs() < 1e-6 * half => _ = outline.pop(),
            _ => outline.push((left, 0.0)),
        }
        outline.extend([(left, point.y), (right, point.y), (right, 0.0)]);
    }
    chart.draw_series([Polygon::new(outline, series.colour.rgb())])?;
    Ok(())
}

/// One scale of sizes for all the bubbles of a figure.
pub struct Bubbles {
    /// The size that fills the room between neighbours, and its radius. Larger ones overlap.
    size: f64,
    radius: f64,
    /// Whether any is below 0, and whether any is above.
    signs: [bool; 2],
}

impl Bubbles {
    pub fn fitting(panels: &[Panel], [width, height]: [f64; 2]) -> Bubbles {
        let all = || panels.iter().flat_map(|panel| &panel.series).filter(|own| own.mark == Mark::Bubbles);
        let sizes = all().flat_map(|own| &own.points).map(|point| point.size.abs()).filter(|size| size.is_finite());
        let largest = sizes.fold(0.0, f64::max);
        let room = |series: &Series, place: fn(&Point) -> f64, length: f64| {
            let places = || series.points.iter().map(place);
            let span = places().fold(f64::MIN, f64::max) - places().fold(f64::MAX, f64::min);
            let half = half_step(series, place);
            length * half / (span + 2.0 * half)
        };
        let signs = [-1.0, 1.0].map(|sign| all().flat_map(|own| &own.points).any(|point| sign * point.size > 0.0));
        let rooms = all().map(|own| room(own, |point| point.x, width).min(room(own, |point| point.y, height)));
        Bubbles { size: largest.clamp(1e-300, 3.0), radius: rooms.fold(9.0, f64::min).max(3.0) * 1.1, signs }
    }

    /// Filled above 0 and open below, so that the sign survives printing in grey.
    fn circle<Place>(&self, place: Place, size: f64) -> Circle<Place, i32> {
        let style = if size > 0.0 { Colour::BLUE.rgb().mix(0.75).filled() } else { Colour::RED.stroke(1.0) };
        Circle::new(place, fine(self.radius * (size.abs() / self.size).min(4.0).sqrt()).max(1), style)
    }

    /// Entries for the legend.
    pub fn samples(&self) -> Vec<Series> {
        let large: f64 = short_number(self.size.min(2.0), 1).parse().unwrap_or(self.size);
        let sample = |size: f64| {
            let point = Point { size, ..Point::new(0.0, 0.0) };
            Series::new(short_number(size, 2), Mark::Bubbles, Colour::INK, [point])
        };
        [-large, -large / 2.0, large / 2.0, large]
            .into_iter()
            .filter(|&size| self.signs[usize::from(size > 0.0)])
            .map(sample)
            .collect()
    }
}

/// A sample of a series, 20 pixels wide, whose left end is at the given place.
pub fn swatch(canvas: &Canvas, series: &Series, [x, y]: [f64; 2], bubbles: &Bubbles) -> Drawn {
    let (colour, centre) = (series.colour, at([x + 10.0, y]));
    let patch =
        |opacity| Rectangle::new([at([x, y - 5.0]), at([x + 20.0, y + 5.0])], colour.rgb().mix(opacity).filled());
    let stroke = |from: f64, to: f64, width| canvas.line(&[[x + from, y], [x + to, y]], colour, width);
    match series.mark {
        Mark::Line => stroke(0.0, 20.0, 2.5),
        Mark::Thin => stroke(0.0, 20.0, 1.5),
        Mark::Dashed | Mark::Level | Mark::Upright => stroke(0.0, 8.0, 1.5).and(stroke(12.0, 20.0, 1.5)),
        Mark::Band => canvas.0.draw(&patch(BAND_OPACITY)),
        Mark::Bars => canvas.0.draw(&patch(1.0)),
        Mark::Dots => canvas.0.draw(&Circle::new(centre, fine(3.0), colour.rgb().filled())),
        Mark::Bubbles => series.points.iter().try_for_each(|point| canvas.0.draw(&bubbles.circle(centre, point.size))),
    }
}

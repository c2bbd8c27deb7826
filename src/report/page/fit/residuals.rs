//! Figures of an observation's standardised residuals.

use super::observations::{Data, diagonal};
use crate::graph::normal_quantile;
use crate::infer::quantile;
use crate::report::page::chart::{Axis, AxisKind, Colour, Figure, Mark, Panel, Point, Series, evenly};
use crate::report::page::keys::{Key, groups, others};

/// With more rows than this, quantiles are drawn in place of single residuals.
const MOST_DOTS: usize = 600;
const MOST_KEYS: usize = 7;
/// Columns and rows of bubbles in a panel, and panels of them.
const MOST_BUBBLES: [usize; 2] = [105, 36];
const MOST_BUBBLE_PANELS: usize = 4;

/// Against time and the rows' other axes, against the prediction, and against normal quantiles.
pub fn figure(data: &Data) -> Figure {
    let own = data.own;
    let rows: Vec<usize> = data.rows().filter(|&row| own.residual[row].is_finite()).collect();
    let mut keys: Vec<&Key> = data.keys.iter().filter(|key| !data.is_row_number(key)).collect();
    keys.sort_by_key(|key| key.name != data.titles.time());
    for own in &data.attributes {
        let repeats = |key: &&Key| own.follows(key) && (key.name == data.titles.time() || key.len() == own.len());
        keys.extend((!keys.iter().any(repeats)).then_some(own));
    }
    let panel = |x: Axis, mut series: Vec<Series>| {
        series.insert(0, Series::level("", Colour::GREY, 0.0));
        Panel::new("", x, Axis::new("Residual", AxisKind::Linear), series)
    };
    // Points that would form a few solid columns are spread sideways, evenly, by the golden ratio.
    let dots = |place: &dyn Fn(usize) -> f64, spread: f64| {
        let shift = |row: usize| spread * ((row as f64 * 0.618034).fract() - 0.5);
        let points = rows.iter().map(|&row| Point { shift: shift(row), ..Point::new(place(row), own.residual[row]) });
        vec![Series::new("residual", Mark::Dots, Colour::BLUE, points)]
    };
    let many = rows.len() > MOST_DOTS;
    let mut panels: Vec<Panel> = (keys.into_iter().take(MOST_KEYS))
        .map(|key| {
            let levels =
                || groups(&[key], rows.iter().copied()).into_iter().map(|own| (key.place(own.rows[0]), own.rows));
            let step = (key.level_place(key.len() - 1) - key.level_place(0)) / (key.len() - 1) as f64;
            let spread = if rows.len() > 25 * key.len() { 0.4 * step } else { 0.0 };
            let smooth = key.is_numeric() && key.len() > 30;
            panel(
                data.titles.axis(key),
                if many { spreads(data, levels(), smooth) } else { dots(&|row| key.place(row), spread) },
            )
        })
        .collect();
    panels.push(if many {
        let mut ranked = rows.clone();
        ranked.sort_by(|&a, &b| own.fitted[a].total_cmp(&own.fitted[b]));
        let classes =
            (0..20).map(|k| (5.0 * k as f64 + 2.5, ranked[k * rows.len() / 20..(k + 1) * rows.len() / 20].to_vec()));
        panel(Axis::new("Fitted value, as a percentile", AxisKind::Linear), spreads(data, classes, false))
    } else {
        let [least, most] = [f64::min, f64::max].map(|end| own.fitted.iter().copied().fold(f64::NAN, end));
        let kind = if least > 0.0 && (300.0..1e9).contains(&(most / least)) { AxisKind::Log } else { AxisKind::Linear };
        panel(Axis::new("Fitted value", kind), dots(&|row| own.fitted[row], 0.0))
    });
    panels.push(normal_plot(sorted(data, &rows)));
    let columns = if matches!(panels.len(), 4 | 7 | 8) { 4 } else { 3 };
    let mut figure = Figure::new(data.name("residuals"), data.title("residuals"), panels).small(columns, 150.0);
    if own.residual_sd.is_finite() {
        figure = figure
            .note(format!("Their standard deviation is {:.2}; it is near 1 if the model is right.", own.residual_sd));
    }
    if many { figure.note("There are many, so each group is shown by its median and its middle 90%.") } else { figure }
}

fn sorted(data: &Data, rows: &[usize]) -> Vec<f64> {
    let mut values: Vec<f64> = rows.iter().map(|&row| data.own.residual[row]).collect();
    values.sort_by(f64::total_cmp);
    values
}

fn spreads(data: &Data, classes: impl Iterator<Item = (f64, Vec<usize>)>, smooth: bool) -> Vec<Series> {
    let points = classes.map(|(x, rows)| {
        let values = sorted(data, &rows);
        Point::within(x, quantile(&values, 0.5), [0.05, 0.95].map(|p| quantile(&values, p)))
    });
    vec![Series::new("residual", if smooth { Mark::Line } else { Mark::Dots }, Colour::BLUE, points)]
}

/// A Q-Q plot. Of many residuals it keeps both tails whole, and thins the middle.
fn normal_plot(sorted: Vec<f64>) -> Panel {
    const TAIL: usize = 50;
    let count = sorted.len();
    let step = count.div_ceil(MOST_DOTS / 2).max(1);
    let kept = (0..count).filter(|&k| k < TAIL || count - k <= TAIL || k % step == 0);
    let points: Vec<Point> =
        kept.map(|k| Point::new(normal_quantile((k as f64 + 0.5) / count as f64), sorted[k])).collect();
    let series =
        vec![diagonal(points.iter().map(|point| point.x)), Series::new("residual", Mark::Dots, Colour::BLUE, points)];
    Panel::new("", Axis::new("Normal quantile", AxisKind::Linear), Axis::new("Residual", AxisKind::Linear), series)
}

/// Residuals over two axes. Where these are too long, neighbours are pooled as sum / sqrt(count), which keeps s.d. 1.
pub fn bubbles(data: &Data, x: &Key, y: &Key) -> Figure {
    let pools = [x, y].into_iter().zip(MOST_BUBBLES).map(|(key, most)| {
        let width = key.len().div_ceil(most);
        (Key { of_row: key.of_row.iter().map(|level| level / width).collect(), ..key.clone() }, width)
    });
    let pools: Vec<(Key, usize)> = pools.collect();
    let middle = |key: &Key, (pool, width): &(Key, usize), row: usize| {
        let first = pool.of_row[row] * width;
        (key.level_place(first) + key.level_place((first + width - 1).min(key.len() - 1))) / 2.0
    };
    let all = groups(&others(&data.keys, &[x, y]), data.rows().filter(|&row| data.own.residual[row].is_finite()));
    let count = all.len();
    let panels = evenly(all, MOST_BUBBLE_PANELS).into_iter().map(|group| {
        let points = groups(&[&pools[0].0, &pools[1].0], group.rows).into_iter().map(|cell| {
            let size =
                cell.rows.iter().map(|&row| data.own.residual[row]).sum::<f64>() / (cell.rows.len() as f64).sqrt();
            Point { size, ..Point::new(middle(x, &pools[0], cell.rows[0]), middle(y, &pools[1], cell.rows[0])) }
        });
        let series = Series::new("residual", Mark::Bubbles, Colour::BLUE, points);
        Panel::new(group.label, data.titles.axis(x), data.titles.axis(y), vec![series])
    });
    let height = (22.0 * y.len().div_ceil(pools[1].1) as f64).clamp(120.0, 320.0);
    let mut figure = Figure::new(
        data.name("bubbles"),
        data.title(&format!("residuals by {} and {}", x.name, y.name)),
        panels.collect(),
    )
    .wide(height)
    .note("Filled where more was observed than fitted, and open where less. Area is in proportion to size.");
    for (key, width) in pools.iter().filter(|pool| pool.1 > 1) {
        figure = figure.note(format!(
            "Each bubble pools {width} values of {}, as their sum over the square root of their number.",
            key.name
        ));
    }
    if count > MOST_BUBBLE_PANELS {
        figure.note(format!("{MOST_BUBBLE_PANELS} of {count} panels are shown."))
    } else {
        figure
    }
}

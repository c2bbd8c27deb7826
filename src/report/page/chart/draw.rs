//! Lays out a figure: its legend, its grid of panels, and their axes.

use plotters::prelude::*;

use super::canvas::{Align, Canvas, Colour, Drawn, at, fine, font};
use super::marks::{self, Bubbles};
use super::scale::{Scale, TICK_FONT};
use super::{Figure, Mark, Panel, Series};

const LABEL_FONT: f64 = 12.0;
const LINE: f64 = 15.0;
/// The room under a panel for its ticks, and beside it for half of its last tick's label.
const UNDER: f64 = 22.0;
const BESIDE: f64 = 22.0;
const SWATCH: f64 = 26.0;

/// The sizes of the parts of the grid, in pixels.
struct Grid {
    columns: usize,
    /// Where the first panel's cell starts.
    origin: [f64; 2],
    cell: [f64; 2],
    /// Where the plotting area starts within a cell, and its size.
    inset: [f64; 2],
    plot: [f64; 2],
    /// The room for the y ticks, to the left of the plotting area.
    ticks: f64,
    /// Where the last plotting area ends, and where the figure does.
    bottom: f64,
    height: f64,
}

/// A series in the legend, and where it goes.
struct Entry {
    series: Series,
    place: [f64; 2],
}

impl Figure {
    pub fn svg(&self) -> String {
        let (mut grid, scales) = (self.grid(0.0), self.scale_groups());
        let bubbles = Bubbles::fitting(&self.panels, grid.plot);
        let legend = self.legend(grid.origin[0] + grid.inset[0], &bubbles);
        if let Some(last) = legend.last() {
            grid = self.grid(last.place[1] + 11.0);
        }
        let scales: Vec<_> =
            scales.map(|own| (Scale::across(own, grid.plot[0]), Scale::upward(own, grid.plot[1]))).collect();
        Canvas::svg([self.width, grid.height], |canvas| {
            for Entry { series, place: [x, y] } in &legend {
                marks::swatch(canvas, series, [*x, *y], &bubbles)?;
                canvas.text(&series.name, [x + SWATCH, *y], TICK_FONT, Align::Left)?;
            }
            for k in 0..self.panels.len() {
                self.panel(canvas, &grid, k, &scales[if self.shared { 0 } else { k }], &bubbles)?;
            }
            if self.has_common_labels() {
                let corner = [grid.origin[0] + grid.inset[0], grid.origin[1] + grid.inset[1]];
                let size = [self.width - BESIDE - corner[0], grid.bottom - corner[1]];
                axis_labels(canvas, &self.panels[0], 0.0, corner, size)?;
            }
            Ok(())
        })
    }

    pub(super) fn cuts_intervals(&self) -> bool {
        self.scale_groups()
            .any(|panels| Scale::upward(panels, self.panel_height).cuts || Scale::across(panels, self.width).cuts)
    }

    /// The axes are then labelled once, beside and under the whole grid.
    fn has_common_labels(&self) -> bool {
        self.shared
            || self
                .panels
                .windows(2)
                .all(|pair| (&pair[0].x.label, &pair[0].y.label) == (&pair[1].x.label, &pair[1].y.label))
    }

    /// The panels that have one pair of scales.
    fn scale_groups(&self) -> std::slice::Chunks<'_, Panel> {
        self.panels.chunks(if self.shared { self.panels.len().max(1) } else { 1 })
    }

    fn grid(&self, top: f64) -> Grid {
        let columns = self.columns.min(self.panels.len());
        let rows = self.panels.len().div_ceil(columns) as f64;
        let widest = self.scale_groups().map(|own| Scale::upward(own, self.panel_height).widest_label());
        let ticks = widest.fold(8.0, f64::max) + 10.0;
        let common = self.has_common_labels();
        let room = self.panel_height * if common { rows } else { 1.0 };
        let lines = self.panels.iter().map(|own| Canvas::wrapped(&own.y.label, LABEL_FONT, room).len()).max();
        let y_label = LINE * lines.unwrap_or(0) as f64 + 2.0;
        let x_label = if self.panels.iter().all(|own| own.x.label.is_empty()) { 0.0 } else { LINE + 4.0 };
        let title = if self.panels.iter().any(|own| !own.title.is_empty()) { 20.0 } else { 10.0 };
        // What is to the left of the grid and of each panel, and what is under each panel.
        let (margin, left, under) = match (self.shared, common) {
            (true, _) if self.panels.len().is_multiple_of(columns) => (y_label + ticks, 0.0, 6.0),
            // Above a gap in the last row, a small multiple needs its own ticks.
            (true, _) => (y_label + ticks, 0.0, UNDER - 4.0),
            (false, true) => (y_label, ticks, UNDER),
            (false, false) => (0.0, y_label + ticks, UNDER + x_label),
        };
        let cell = [(self.width - margin) / columns as f64, title + self.panel_height + under];
        let (plot, bottom) = ([cell[0] - left - BESIDE, self.panel_height], top + rows * cell[1] - under);
        Grid {
            columns,
            origin: [margin, top],
            cell,
            inset: [left, title],
            plot,
            ticks,
            bottom,
            height: bottom + UNDER + x_label,
        }
    }

    /// One entry for each name, in rows. Of a long ramp of colours, only some are listed.
    fn legend(&self, left: f64, bubbles: &Bubbles) -> Vec<Entry> {
        let all = || self.panels.iter().flat_map(|panel| &panel.series).filter(|own| own.mark != Mark::Bubbles);
        let mut listed: Vec<Series> = Vec::new();
        for own in all().filter(|own| !own.name.is_empty()) {
            let skipped = matches!(own.colour, Colour::Ramp(k, n) if n > 12 && k % n.div_ceil(6) != 0 && k + 1 != n);
            if !skipped && listed.iter().all(|it| it.name != own.name) {
                listed.push(Series::new(&own.name, own.mark, own.colour, []));
            }
        }
        listed.retain(|entry| all().any(|own| own.name == entry.name && !own.points.is_empty()));
        if listed.len() == 1 && matches!(listed[0].mark, Mark::Line | Mark::Dots | Mark::Bars) {
            listed.clear();
        }
        listed.extend(bubbles.samples());
        let mut next = [left, 13.0];
        let place = |mut series: Series| {
            series.name = Canvas::fitted(&series.name, TICK_FONT, self.width - left - SWATCH - 4.0);
            let width = SWATCH + Canvas::text_width(&series.name, TICK_FONT);
            if next[0] + width > self.width && next[0] > left {
                next = [left, next[1] + LINE + 1.0];
            }
            let place = next;
            next[0] += width + 12.0;
            Entry { series, place }
        };
        listed.into_iter().map(place).collect()
    }

    fn panel(&self, canvas: &Canvas, grid: &Grid, k: usize, (x, y): &(Scale, Scale), bubbles: &Bubbles) -> Drawn {
        let (panel, [width, height]) = (&self.panels[k], grid.plot);
        let cell = [(k % grid.columns) as f64, (k / grid.columns) as f64];
        let [left, top] = [0, 1].map(|d| grid.origin[d] + cell[d] * grid.cell[d] + grid.inset[d]);
        let title = Canvas::fitted(&panel.title, TICK_FONT, width + BESIDE - 6.0);
        canvas.text(&title, [left, top - 9.0], TICK_FONT, Align::Left)?;
        if !self.has_common_labels() {
            axis_labels(canvas, panel, left - grid.inset[0], [left, top], grid.plot)?;
        }
        let beside = if !self.shared || k.is_multiple_of(grid.columns) { grid.ticks } else { 0.0 };
        let under = if !self.shared || k + grid.columns >= self.panels.len() { UNDER } else { 0.0 };
        let size = (fine(width + beside), fine(height + under));
        let area = canvas.0.clone().shrink(at([left - beside, top]), size);
        let mut chart = ChartBuilder::on(&area)
            .x_label_area_size(fine(under))
            .y_label_area_size(fine(beside))
            .build_cartesian_2d(x.clone(), y.clone())?;
        chart
            .configure_mesh()
            .bold_line_style(Colour::WASH.stroke(1.0))
            .axis_style(Colour::GREY.stroke(0.75))
            .set_all_tick_mark_size(fine(3.0))
            .label_style(font(TICK_FONT))
            .draw()?;
        canvas.line(&[[left, top + height], [left + width, top + height]], Colour::GREY, 0.75)?;
        marks::draw(&mut chart, panel, bubbles)
    }
}

/// The labels of the plotting area that has this corner and size. The y label starts at `edge`.
fn axis_labels(canvas: &Canvas, panel: &Panel, edge: f64, [left, top]: [f64; 2], [width, height]: [f64; 2]) -> Drawn {
    for (k, line) in (0..).zip(Canvas::wrapped(&panel.y.label, LABEL_FONT, height)) {
        canvas.text(&line, [edge + 9.0 + LINE * f64::from(k), top + height / 2.0], LABEL_FONT, Align::Up)?;
    }
    let label = Canvas::fitted(&panel.x.label, LABEL_FONT, width + BESIDE);
    canvas.text(&label, [left + width / 2.0, top + height + UNDER + 8.0], LABEL_FONT, Align::Centre)
}

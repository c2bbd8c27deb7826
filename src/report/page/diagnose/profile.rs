//! Profiles of the objective, by component.

use crate::report::page::chart::{Axis, AxisKind, Colour, Figure, Mark, Panel, Point, Series};
use crate::report::page::document::{Section, figure, percent};
use crate::report::page::keys::Titles;
use crate::report::page::series::sampled;
use crate::report::page::{Shown, intact};
use crate::study::Fit;
use crate::study::diagnose::{Curve, End, Profile, ProfilePoint, Surface};

/// Those that vary most. The rest are added together.
const MOST_COMPONENTS: usize = 6;
const MOST_QUANTITIES: usize = 8;

impl Shown for Profile {
    fn heading(&self) -> String {
        "Profiles".to_owned()
    }

    fn fit(&self) -> Option<&Fit> {
        Some(&self.fit)
    }

    fn verdict(&self) -> String {
        let points = || surfaces(self).flat_map(|own| &own.points);
        let over: Vec<String> = surfaces(self).map(|own| format!("`{}`", own.over.join("` by `"))).collect();
        let converged = points().filter(|own| own.converged).count();
        let better = self
            .better
            .as_ref()
            .map_or(String::new(), |fit| format!(" A better optimum was found, at {:.3}.", fit.objective));
        format!(
            "Over {}; {converged} of {} fits converged.{better}",
            over.join(", "),
            points().count() + self.failures.len()
        )
    }

    fn sections(&self) -> Vec<Section> {
        let titles = Titles(&self.fit.structure);
        let end = |end: End| match end {
            End::At(x) => figure(x),
            End::Bound(x) => format!("the bound, {}", figure(x)),
            End::Beyond(x) => format!("beyond {}", figure(x)),
        };
        let rows = self.curves.iter().map(|own| {
            vec![
                titles.label(&own.name),
                figure(own.estimate),
                figure(own.std_error),
                end(own.interval[0]),
                end(own.interval[1]),
            ]
        });
        let header = ["Quantity", "Estimate", "Standard error", "Lower end", "Upper end"];
        let section = Section::new("Profiles by component").table(
            &format!("{} profile intervals", percent(self.level)),
            &header,
            rows,
        );
        let curves = self.curves.iter().flat_map(|own| [self.by_component(own, titles), along(own, titles)]);
        vec![section.figures(curves).figures(self.surface.iter().filter_map(|own| slices(own, titles)))]
    }

    fn is_intact(&self) -> bool {
        let surface = |own: &Surface| {
            let wanted = [own.over.len(), own.components.len(), own.quantities.len()];
            wanted[0] > 0
                && own.points.iter().all(|it| [it.values.len(), it.components.len(), it.quantities.len()] == wanted)
        };
        intact::fit(&self.fit) && surfaces(self).all(surface)
    }
}

fn surfaces(own: &Profile) -> impl Iterator<Item = &Surface> {
    own.curves.iter().map(|curve| &curve.surface).chain(&own.surface)
}

fn line(own: &Surface, y: impl Fn(&ProfilePoint) -> f64) -> Vec<Point> {
    own.points.iter().map(|point| Point::new(point.values[0], y(point))).collect()
}

/// The top of the y axis: `usual`, unless that would hide more than half of the points.
fn ceiling(own: &Surface, usual: f64) -> f64 {
    let mut rises: Vec<f64> = own.points.iter().map(|point| point.objective - own.least).collect();
    rises.sort_by(f64::total_cmp);
    rises.get(rises.len() / 2).map_or(usual, |middle| usual.max(*middle))
}

fn ends(points: &[Point]) -> [f64; 2] {
    [f64::min, f64::max].map(|end| points.iter().map(|point| point.y).fold(f64::NAN, end))
}

impl Profile {
    fn by_component(&self, curve: &Curve, titles: Titles) -> Figure {
        let own = &curve.surface;
        let above_least = |points: Vec<Point>| {
            let [least, _] = ends(&points);
            points.into_iter().map(|point| Point::new(point.x, point.y - least)).collect::<Vec<_>>()
        };
        let component = |k: usize| above_least(line(own, |point| point.components[k]));
        let mut order: Vec<usize> = (0..own.components.len()).filter(|&k| ends(&component(k))[1] > 1e-3).collect();
        order.sort_by(|&a, &b| ends(&component(b))[1].total_cmp(&ends(&component(a))[1]));
        let rest = order.split_off(order.len().min(MOST_COMPONENTS));
        order.sort_unstable();
        let total = line(own, |point| point.objective - own.least);
        let failed =
            total.iter().zip(&own.points).filter(|pair| !pair.1.converged).map(|pair| *pair.0).collect::<Vec<_>>();

        let mut series =
            vec![Series::level(format!("{} threshold", percent(self.level)), Colour::GREY, self.threshold)];
        series.extend(order.iter().enumerate().map(|(place, &k)| {
            Series::new(&own.components[k], Mark::Line, Colour::nth(place, MOST_COMPONENTS), component(k))
        }));
        if !rest.is_empty() {
            let others = above_least(line(own, |point| rest.iter().map(|&k| point.components[k]).sum()));
            series.push(Series::new("all others", Mark::Thin, Colour::GREY, others));
        }
        series.extend([
            Series::new("total", Mark::Line, Colour::INK, total.clone()),
            Series::new("fits", Mark::Dots, Colour::INK, total),
            Series::new("not converged", Mark::Dots, Colour::RED, failed),
        ]);
        let found = curve.interval.into_iter().filter_map(|end| if let End::At(x) = end { Some(x) } else { None });
        series.push(Series::new(
            "ends of the interval",
            Mark::Upright,
            Colour::PALE,
            found.map(|x| Point::new(x, f64::NAN)),
        ));
        let y = Axis::new("Rise in the objective", AxisKind::UpTo(ceiling(own, 5.0 * self.threshold)));
        let panel = Panel::new("", Axis::new(titles.label(&curve.name), AxisKind::Linear), y, series);
        Figure::new(format!("profile-{}", curve.name), format!("Profile over {}", titles.label(&curve.name)), vec![panel])
            .wide(280.0)
            .note("Each component is measured from its own lowest point. Those that fall in opposite directions are in conflict.")
    }
}

/// How the quantities that move most, for their size, follow what is held.
fn along(curve: &Curve, titles: Titles) -> Figure {
    let own = &curve.surface;
    let lines = own.quantities.iter().enumerate().map(|(k, name)| (name, line(own, |point| point.quantities[k])));
    let moves = |points: &[Point]| {
        let [least, most] = ends(points);
        most - least > 1e-6 * most.abs()
    };
    let mut lines: Vec<_> = lines.filter(|(name, points)| **name != curve.name && moves(points)).collect();
    lines.sort_by_key(|line| !titles.has(line.0));
    let panels = lines.into_iter().take(MOST_QUANTITIES).map(|(name, points)| {
        let series = vec![Series::new("", Mark::Line, Colour::BLUE, points)];
        Panel::new(name, Axis::new(titles.label(&curve.name), AxisKind::Linear), Axis::default(), series)
    });
    let title = format!("Other quantities along the profile over {}", titles.label(&curve.name));
    Figure::new(format!("along-{}", curve.name), title, panels.collect()).small(4, 100.0)
}

/// A surface as profiles over its first number, one for each value of the others.
fn slices(own: &Surface, titles: Titles) -> Option<Figure> {
    let mut held: Vec<&[f64]> = Vec::new();
    for point in &own.points {
        held.extend((!held.contains(&&point.values[1..])).then_some(&point.values[1..]));
    }
    let series = held.iter().enumerate().map(|(k, values)| {
        let name: Vec<String> =
            own.over[1..].iter().zip(*values).map(|(name, &x)| format!("{name} = {}", figure(x))).collect();
        let points = own.points.iter().filter(|point| point.values[1..] == **values);
        let points = points.map(|point| Point::new(point.values[0], point.objective - own.least));
        Series::new(name.join(", "), Mark::Line, Colour::Ramp(k, held.len()), points)
    });
    let (x, y) = (
        Axis::new(titles.label(own.over.first()?), AxisKind::Linear),
        Axis::new("Rise in the objective", AxisKind::UpTo(ceiling(own, 20.0))),
    );
    let title = format!("The objective over {}", own.over.join(" and "));
    Some(sampled("profile-surface".to_owned(), title, vec![Panel::new("", x, y, series.collect())]).wide(300.0))
}

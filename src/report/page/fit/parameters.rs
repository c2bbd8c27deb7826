//! Each parameter against its bounds and its prior, and the strong correlations among them.

use super::priors::Prior;
use crate::model::Scale;
use crate::report::fit::remark;
use crate::report::page::chart::{Axis, AxisKind, Colour, Figure, Mark, Panel, Point, Series};
use crate::report::page::document::{Section, figure, span};
use crate::report::page::keys::Titles;
use crate::report::page::series::{self, MOST_PANELS, NO_INTERVAL, Track, with_intervals};
use crate::study::Fit;
use crate::study::fit::{Parameter, ParameterKind, Status};

/// A parameter with more elements than this is drawn along its axes.
const MOST_SINGLES: usize = 4;

pub fn section(fit: &Fit) -> Section {
    let (short, long): (Vec<&Parameter>, Vec<&Parameter>) = fit
        .parameters
        .iter()
        .partition(|own| own.values.estimate.len() <= MOST_SINGLES && own.kind == ParameterKind::Fixed);
    let singles: Vec<Panel> =
        short.iter().flat_map(|own| (0..own.values.estimate.len()).map(|i| single(fit, own, i))).collect();
    let pages = singles.chunks(2 * MOST_PANELS).map(|panels| {
        Figure::new("parameters", "Estimates against their bounds and priors", panels.to_vec()).small(4, 70.0).note("Each curve is a density on the axis as drawn, scaled to the same height. An estimate's is the normal approximation.")
    });
    let mut along: Vec<Figure> = long.iter().filter_map(|own| along_axes(fit, own)).collect();
    along.sort_by_key(|own| own.width as usize);
    let rows = fit.parameters.iter().filter(|own| own.kind != ParameterKind::Random).flat_map(|own| {
        with_intervals(fit, &own.values).into_iter().enumerate().map(move |(i, (estimate, interval))| {
            let bound = |bounds: &[f64]| bounds.get(i).filter(|x| x.is_finite()).map_or(String::new(), |&x| figure(x));
            let name = own.values.layout.element_name(&own.values.name, i);
            let numbers = [
                figure(estimate),
                figure(own.values.std_error[i]),
                span(interval),
                bound(&own.lower),
                bound(&own.upper),
            ];
            [&[name][..], &numbers, &[own.prior.clone().unwrap_or_default(), remark(own, i).to_owned()]].concat()
        })
    });
    let value = if fit.search.is_some() { "Estimate" } else { "Value" };
    let header = ["Parameter", value, "Standard error", "95% interval", "Lower bound", "Upper bound", "Prior", "Note"];
    let pairs = fit.search.iter().flat_map(|search| &search.correlations);
    let pairs = pairs.map(|(a, b, r)| vec![a.clone(), b.clone(), format!("{r:.3}")]);
    Section::new("Parameters").figures(pages.chain(along)).appendix("Fixed and solved parameters", &header, rows).table(
        "Strong correlations",
        &["Parameter", "Parameter", "Correlation"],
        pairs,
    )
}

/// One element's normal approximation and prior, between its bounds.
fn single(fit: &Fit, own: &Parameter, i: usize) -> Panel {
    let at = |list: &[f64]| list.get(i).copied().unwrap_or(f64::NAN);
    let (estimate, interval) = with_intervals(fit, &own.values)[i];
    let (se, lower, upper, prior) = (at(&own.values.std_error), at(&own.lower), at(&own.upper), Prior::of(own, i));
    let log = own.scale == Scale::Log && estimate > 0.0;
    let straight = |x: f64| if log { x.ln() } else { x };
    let back = |x: f64| if log { x.exp() } else { x };
    let (centre, spread) = (straight(estimate), if log { se / estimate } else { se });

    let bulk = prior.as_ref().map_or(NO_INTERVAL, Prior::bulk).map(straight);
    let marks = [lower, upper, at(&own.start), interval[0], interval[1]].map(straight);
    let reach = [
        centre,
        centre - 3.5 * spread,
        centre + 3.5 * spread,
        1.25 * bulk[0] - 0.25 * bulk[1],
        1.25 * bulk[1] - 0.25 * bulk[0],
    ];
    // On a log scale, a vast standard error would leave no room for anything else.
    let seen = || {
        marks
            .iter()
            .chain(&bulk)
            .chain(&reach)
            .copied()
            .filter(|x| x.is_finite() && (!log || (x - centre).abs() < 25.0))
    };
    let (from, to) =
        (seen().fold(centre, f64::min).max(straight(lower)), seen().fold(centre, f64::max).min(straight(upper)));
    let steps = |from: f64, to: f64| (0..=60).map(move |k| from + (to - from) * f64::from(k) / 60.0);
    let curve = |name: &str, mark, colour, focus: [f64; 2], log_density: &dyn Fn(f64) -> f64| {
        let mut places: Vec<f64> =
            steps(from, to).chain(steps(focus[0], focus[1])).filter(|x| (from..=to).contains(x)).collect();
        places.retain(|&x| log_density(x).is_finite());
        places.sort_by(f64::total_cmp);
        let top = places.iter().map(|&x| log_density(x)).fold(f64::NEG_INFINITY, f64::max);
        Series::new(name, mark, colour, places.iter().map(|&x| Point::new(back(x), (log_density(x) - top).exp())))
    };
    let bounds = [lower, upper].into_iter().filter(|&x| straight(x).is_finite());
    let mut series: Vec<Series> = bounds.map(|x| Series::upright("bound", Colour::RED, x)).collect();
    series.extend(prior.map(|prior| {
        curve("prior", Mark::Line, Colour::GREY, bulk, &|x| prior.log_density(back(x)) + if log { x } else { 0.0 })
    }));
    let name = if fit.search.is_some() { "estimate" } else { "value" };
    series.push(match spread > 0.0 {
        true => {
            curve(name, Mark::Line, Colour::BLUE, [reach[1], reach[2]], &|x| -0.5 * ((x - centre) / spread).powi(2))
        }
        false => Series::new(name, Mark::Line, Colour::BLUE, [Point::new(estimate, 0.0), Point::new(estimate, 1.0)]),
    });
    series.push(Series::new(name, Mark::Dots, Colour::BLUE, [Point::new(estimate, 1.0)]));
    series.push(Series::new("start", Mark::Dots, Colour::INK, [Point::new(at(&own.start), 0.0)]));
    let title = own.values.layout.element_name(&own.values.name, i);
    let x = Axis::new("", if log { AxisKind::Log } else { AxisKind::Linear });
    Panel::new(title, x, Axis::new("", AxisKind::Bare), series)
}

/// A long parameter, with those of its bounds that are near enough to show.
fn along_axes(fit: &Fit, own: &Parameter) -> Option<Figure> {
    let (titles, layout, cells) = (Titles(&fit.structure), &own.values.layout, with_intervals(fit, &own.values));
    let [least, most] = [f64::min, f64::max].map(|end| own.values.estimate.iter().copied().fold(f64::NAN, end));
    let near = |x: f64| {
        x.is_finite()
            && (2.0 * least - most..=2.0 * most - least).contains(&x)
            && !(own.scale == Scale::Log && x == 0.0)
    };
    let track = |name, mark, colour, cell: &dyn Fn(usize) -> (f64, [f64; 2])| {
        Track::new(name, mark, colour, layout, (0..cells.len()).map(cell).collect())
    };
    let bound = |list: &[f64], i: usize| (list.get(i).copied().filter(|&x| near(x)).unwrap_or(f64::NAN), NO_INTERVAL);
    let is_stuck = |i: usize| matches!(own.status.get(i), Some(Status::AtLower | Status::AtUpper));
    let tracks = [
        track("estimate", Mark::Dots, Colour::BLUE, &|i| cells[i]),
        track("bulk of the prior", Mark::Band, Colour::GREY, &|i| {
            (f64::NAN, Prior::of(own, i).map_or(NO_INTERVAL, |prior| prior.bulk()))
        }),
        track("bound", Mark::Dashed, Colour::GREY, &|i| bound(&own.lower, i)),
        track("bound", Mark::Dashed, Colour::GREY, &|i| bound(&own.upper, i)),
    ];
    let mut drawn = series::figure("parameter", &own.values.name, &tracks, &[titles.time()], titles)?;
    if own.kind == ParameterKind::Random {
        drawn = drawn.note("Random effects, at their modes.");
    }
    if let Some(prior) = &own.prior {
        drawn = drawn.note(format!("Prior: `{prior}`."));
    }
    Some(match (0..cells.len()).filter(|&i| is_stuck(i)).count() {
        0 => drawn,
        count => drawn.note(format!("On a bound: {count} of {}.", cells.len())),
    })
}

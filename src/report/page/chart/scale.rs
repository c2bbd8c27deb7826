//! The span of an axis and its ticks.

use std::ops::Range;

use plotters::coord::ranged1d::{KeyPointHint, NoDefaultFormatting, Ranged, ValueFormatter};

use super::canvas::{Canvas, printable};
use super::{AxisKind, Mark, Panel, Series};

pub const TICK_FONT: f64 = 11.0;
/// The room for a category's label on the y axis.
const LONGEST_LABEL: f64 = 380.0;
/// Values beyond this cannot be subtracted from each other safely.
const HUGE: f64 = 1e300;

#[derive(Clone, Default)]
pub struct Scale {
    pub low: f64,
    pub high: f64,
    log: bool,
    pub ticks: Vec<(f64, String)>,
    /// Some intervals reach far beyond it.
    pub cuts: bool,
}

impl Scale {
    /// The x scale of some panels, `length` pixels long.
    pub fn across(panels: &[Panel], length: f64) -> Scale {
        let (kind, series) = (&panels[0].x.kind, || panels.iter().flat_map(|panel| &panel.series));
        let with_width = series().flat_map(|own| {
            let half =
                if matches!(own.mark, Mark::Bars | Mark::Bubbles) { half_step(own, |point| point.x) } else { 0.0 };
            own.points.iter().flat_map(move |point| [point.x + point.shift - half, point.x + point.shift + half])
        });
        Scale::over(kind, with_width.collect(), &intervals(panels, true), (8.0 / length).max(0.02))
            .with_ticks(kind, length, true)
    }

    pub fn upward(panels: &[Panel], length: f64) -> Scale {
        let (kind, series) = (&panels[0].y.kind, || panels.iter().flat_map(|panel| &panel.series));
        let with_height = series().flat_map(|own| {
            let half = if own.mark == Mark::Bubbles { half_step(own, |point| point.y) } else { 0.0 };
            own.points.iter().flat_map(move |point| [point.y - half, point.y + half])
        });
        Scale::over(kind, with_height.collect(), &intervals(panels, false), 0.05).with_ticks(kind, length, false)
    }

    /// Covers the values, and the intervals unless a few would squash all else.
    fn over(kind: &AxisKind, values: Vec<f64>, intervals: &[[f64; 2]], margin: f64) -> Scale {
        let log = *kind == AxisKind::Log;
        if let AxisKind::Labels(labels) = kind {
            return Scale { low: -0.6, high: labels.len().max(1) as f64 - 0.4, ..Scale::default() };
        }
        let straight = |x: f64| if log { x.log10() } else { x };
        let ends = |all: &mut dyn Iterator<Item = f64>| {
            let usable = all.map(straight).filter(|x| x.abs() < HUGE);
            usable.fold([f64::INFINITY, f64::NEG_INFINITY], |[low, high], x| [low.min(x), high.max(x)])
        };
        let [mut low, mut high] = ends(&mut values.into_iter());
        let reach = ends(&mut intervals.iter().flatten().copied());
        if low > high {
            [low, high] = if reach[0] > reach[1] { [0.0, 1.0] } else { reach };
        }
        let from_zero = matches!(kind, AxisKind::Amount | AxisKind::Bare | AxisKind::UpTo(_)) && low >= 0.0;
        if let AxisKind::UpTo(most) = kind {
            high = high.min(most.max(low));
        }
        low = if from_zero { 0.0 } else { low };
        let mut widths: Vec<f64> =
            intervals.iter().map(|own| straight(own[1]) - straight(own[0])).filter(|x| x.abs() < HUGE).collect();
        widths.sort_by(f64::total_cmp);
        let room = (high - low).max(widths.get(widths.len() * 3 / 4).map_or(0.0, |usual| 2.0 * usual));
        let cuts = reach[1] > high + room || (!from_zero && reach[0] < low - room);
        high = high.max(reach[1].min(high + room));
        low = if from_zero { 0.0 } else { low.min(reach[0].max(low - room)) };

        let flat = high - low <= 1e-9 * high.abs().max(1e-200);
        let pad = match flat {
            true if *kind == AxisKind::Whole || high.abs() < 1e-200 => 1.0,
            true => 0.1 * high.abs(),
            false if *kind == AxisKind::Whole => (margin * (high - low)).max(0.3),
            false => margin * (high - low),
        };
        let back = |x: f64| if log { 10f64.powf(x.clamp(-307.0, 307.0)) } else { x };
        Scale { low: if from_zero { 0.0 } else { back(low - pad) }, high: back(high + pad), log, ticks: vec![], cuts }
    }

    /// As many as have room for their labels.
    fn with_ticks(mut self, kind: &AxisKind, length: f64, across: bool) -> Scale {
        let needs = |label: &str| if across { Canvas::text_width(label, TICK_FONT) + 10.0 } else { TICK_FONT + 3.0 };
        let most = if across { length / 40.0 } else { length / 24.0 }.clamp(4.0, 12.0) as usize;
        let all: Vec<(f64, String)> = match kind {
            AxisKind::Bare => Vec::new(),
            AxisKind::Labels(labels) => {
                let share = length / (labels.len() as f64 + 0.2);
                let all_fit = labels.windows(2).all(|pair| needs(&pair[0]) + needs(&pair[1]) <= 2.0 * share);
                let room = match (across, all_fit) {
                    (false, _) => LONGEST_LABEL,
                    (true, true) => 1.2 * share + 30.0,
                    (true, false) => (share - 11.0).max(48.0),
                };
                (0..).zip(labels).map(|(k, own)| (f64::from(k), Canvas::fitted(own, TICK_FONT, room))).collect()
            }
            AxisKind::Log if self.high / self.low > 15.0 => {
                let steps: &[f64] = if self.high / self.low > 1e3 { &[1.0] } else { &[1.0, 3.0] };
                let decades = self.low.log10().floor() as i32..=self.high.log10().ceil() as i32;
                let round = decades.flat_map(|power| steps.iter().map(move |step| step * 10f64.powi(power)));
                round.filter(|x| (self.low..=self.high).contains(x)).map(|x| (x, short_number(x, 1))).collect()
            }
            _ => self.round_ticks(most, *kind == AxisKind::Whole),
        };
        let apart = |a: &(f64, String), b: &(f64, String)| {
            (self.share(b.0) - self.share(a.0)) * length >= (needs(&a.1) + needs(&b.1)) / 2.0
        };
        // Where ticks must be left out, one at 0 stays.
        let zero = all.iter().position(|tick| tick.0 == 0.0).unwrap_or(0);
        let every = |step: usize| all.iter().skip(zero % step).step_by(step).cloned().collect::<Vec<_>>();
        let spaced = (1..=all.len()).map(every).find(|ticks| ticks.windows(2).all(|pair| apart(&pair[0], &pair[1])));
        self.ticks = spaced.unwrap_or_default();
        self
    }

    /// At most `most` multiples of 1, 2 or 5 times a power of ten; but more, rather than fewer than three.
    fn round_ticks(&self, most: usize, whole: bool) -> Vec<(f64, String)> {
        let unit = 10f64.powf((self.high - self.low).log10().floor());
        let steps = [10.0, 5.0, 2.0, 1.0, 0.5, 0.2, 0.1].map(|step| step * unit);
        let mut ticks = Vec::new();
        for step in steps.into_iter().filter(|&step| !whole || step >= 1.0) {
            let finer: Vec<f64> = ((self.low / step).ceil() as i64..=(self.high / step).floor() as i64)
                .map(|k| k as f64 * step)
                .collect();
            if finer.len() > most && ticks.len() > 2 {
                break;
            }
            ticks = finer;
        }
        let digits = 3 + (self.high.abs().max(self.low.abs()) / unit).log10().max(0.0) as usize;
        ticks.into_iter().map(|x| (x, short_number(x, digits))).collect()
    }

    /// How far along it a value lies, held between 0 and 1.
    pub fn share(&self, x: f64) -> f64 {
        let x = x.max(self.low).min(self.high);
        if self.log {
            (x.ln() - self.low.ln()) / (self.high.ln() - self.low.ln())
        } else {
            (x - self.low) / (self.high - self.low)
        }
    }

    pub fn widest_label(&self) -> f64 {
        self.ticks.iter().map(|tick| Canvas::text_width(&tick.1, TICK_FONT)).fold(0.0, f64::max)
    }
}

fn intervals(panels: &[Panel], sideways: bool) -> Vec<[f64; 2]> {
    let series = panels.iter().filter(|panel| panel.is_sideways() == sideways).flat_map(|panel| &panel.series);
    series.flat_map(|own| &own.points).map(|point| point.interval).collect()
}

/// Half of the least distance between the places of a series' points.
pub fn half_step(series: &Series, place: fn(&super::Point) -> f64) -> f64 {
    let mut places: Vec<f64> = series.points.iter().map(place).collect();
    places.sort_by(f64::total_cmp);
    places.windows(2).map(|pair| pair[1] - pair[0]).filter(|&step| step > 0.0).reduce(f64::min).unwrap_or(1.0) / 2.0
}

/// Rounded to so many significant digits, with no trailing zeros, and with thousands set apart from 10 000 up.
pub fn short_number(x: f64, digits: usize) -> String {
    let rounded: f64 = format!("{x:.*e}", digits.max(1) - 1).parse().unwrap_or(x);
    match rounded.abs() {
        size if size.is_nan() => String::new(),
        0.0 => "0".to_owned(),
        size if size.is_infinite() || !(1e-5..1e9).contains(&size) => format!("{rounded:e}"),
        size if size >= 1e4 && size.fract() == 0.0 => {
            let mut text = rounded.to_string();
            let figures = text.trim_start_matches('-').len();
            (1..=(figures - 1) / 3).map(|k| rounded.to_string().len() - 3 * k).for_each(|i| text.insert(i, ','));
            text
        }
        _ => rounded.to_string(),
    }
}

impl Ranged for Scale {
    type FormatOption = NoDefaultFormatting;
    type ValueType = f64;

    fn map(&self, value: &f64, (from, to): (i32, i32)) -> i32 {
        from + (f64::from(to - from) * self.share(*value)).round() as i32
    }

    fn key_points<Hint: KeyPointHint>(&self, hint: Hint) -> Vec<f64> {
        self.ticks.iter().filter(|_| !hint.weight().allow_light_points()).map(|tick| tick.0).collect()
    }

    fn range(&self) -> Range<f64> {
        self.low..self.high
    }
}

impl ValueFormatter<f64> for Scale {
    fn format_ext(&self, value: &f64) -> String {
        self.ticks.iter().find(|tick| tick.0 == *value).map_or(String::new(), |tick| printable(&tick.1))
    }
}

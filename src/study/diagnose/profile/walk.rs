//! One side of a profile, from the optimum to beyond the end of its interval.
//!
//! Steps are sized by the depth, sqrt(2 rise), which for a parabola is the distance in standard errors.

use super::hold::{Holder, Reached};
use crate::study::diagnose::{End, ProfilePoint};

/// The depth that a step should add.
const STEP: f64 = 0.5;
/// How much deeper than the interval's end a profile goes.
const MARGIN: f64 = 0.9;
const MOST_POINTS: usize = 24;
const MOST_FITS: usize = 60;
/// A flat profile is given up after this many widths, or after a factor of e to this power on a log scale.
const FARTHEST: [f64; 2] = [1000.0, 12.0];
/// An end is found when its depth is this close.
const CLOSE: f64 = 1e-4;

fn depth(point: &ProfilePoint, least: f64) -> f64 {
    (2.0 * (point.objective - least).max(0.0)).sqrt()
}

/// `side` is -1 or 1, and `end` the depth at the end of the interval. The points run outwards.
pub fn walk(holder: &Holder, side: f64, end: f64) -> Vec<Reached> {
    let (target, width, least) = (&holder.subject.targets[0], holder.widths[0], holder.best.point.objective);
    let farthest = if target.logarithmic { FARTHEST[1] } else { FARTHEST[0] * width };
    let (mut path, mut step, mut shortened) = (vec![holder.best.clone()], STEP * width, 0);
    for _ in 0..MOST_FITS {
        let last = &path[path.len() - 1];
        let (position, reached) = (target.position(last.aims[0]), depth(&last.point, least));
        let aim = target.value(position + side * step);
        let far = (position - target.position(holder.best.aims[0])).abs() > farthest;
        if aim == last.aims[0] || reached > end + MARGIN || path.len() > MOST_POINTS || far {
            break;
        }
        let Ok(next) = holder.hold(last, &[aim]) else {
            step /= 2.0;
            continue;
        };
        let gain = (depth(&next.point, least) - reached).abs();
        if gain > 2.5 * STEP && shortened < 3 {
            (step, shortened) = (step * (STEP / gain).max(0.1), shortened + 1);
            continue;
        }
        // A quantity that no longer follows its spring is at a limit of its own, as a share is at 1.
        if (next.point.values[0] - last.point.values[0]).abs() < 1e-4 * (aim - last.aims[0]).abs() {
            break;
        }
        (step, shortened) = (step * (STEP / gain).clamp(0.5, 2.0), 0);
        path.push(next);
    }
    let inside = path.iter().rposition(|own| depth(&own.point, least) <= end);
    if let Some(k) = inside.filter(|k| k + 1 < path.len()) {
        let found = crossing(holder, [path[k].clone(), path[k + 1].clone()], end);
        path.splice(k + 1..k + 1, found);
    }
    path.split_off(1)
}

/// The point at which the depth is `end`, between one inside and one outside, by false position. If the profile jumps
/// there, the last two that bracket it.
fn crossing(holder: &Holder, mut bracket: [Reached; 2], end: f64) -> Vec<Reached> {
    let (target, least) = (&holder.subject.targets[0], holder.best.point.objective);
    let (miss, known) = (|own: &Reached| depth(&own.point, least) - end, bracket.each_ref().map(|own| own.aims[0]));
    for _ in 0..8 {
        let ([a, b], [below, above]) =
            (bracket.each_ref().map(|own| target.position(own.aims[0])), bracket.each_ref().map(miss));
        let aim = target.value(a + (b - a) * below / (below - above));
        let Ok(found) = holder.hold(&bracket[0], &[aim]) else { break };
        if miss(&found).abs() < CLOSE {
            return vec![found];
        }
        let place = usize::from(miss(&found) > 0.0);
        bracket[place] = found;
    }
    bracket.into_iter().filter(|own| !known.contains(&own.aims[0])).collect()
}

/// The outermost values at which the depth passes `end`. `points` must be in order of value.
pub fn interval(points: &[ProfilePoint], least: f64, end: f64, bounds: [f64; 2]) -> [End; 2] {
    let inside = |point: &ProfilePoint| depth(point, least) <= end;
    let edge = |k: Option<usize>, outer: fn(usize) -> usize, bound: f64| {
        let Some(k) = k else { return End::Beyond(f64::NAN) };
        let (value, reached) = (points[k].values[0], depth(&points[k], least));
        match points.get(outer(k)) {
            Some(next) => End::At(value + (next.values[0] - value) * (end - reached) / (depth(next, least) - reached)),
            None if value == bound => End::Bound(value),
            None => End::Beyond(value),
        }
    };
    [
        edge(points.iter().position(inside), |k| k.wrapping_sub(1), bounds[0]),
        edge(points.iter().rposition(inside), |k| k + 1, bounds[1]),
    ]
}

//! Looking along one parameter for lower ground, where the objective is level.

use super::rounding;
use crate::infer::surface::{Position, Region, Surface};

/// The step doubles at most this often, and the edge of the plateau is then bisected for this often.
const DOUBLINGS: usize = 9;
const HALVINGS: usize = 10;

/// Walks out in doubling steps until the objective changes. If it rises, a dip may still lie before the rise.
pub fn lower_ground(surface: &mut Surface, at: &Position, region: &Region, i: usize, step: f64) -> Option<Position> {
    let least = rounding(at.value).max(1e-6);
    let (mut level, mut high, mut halvings) = (at.z[i], None, 0);
    for doublings in 0..DOUBLINGS + HALVINGS {
        let mut z = at.z.clone();
        z[i] = match high {
            Some(high) if halvings < HALVINGS => (level + high) / 2.0,
            None if doublings <= DOUBLINGS => region.clamp(i, at.z[i] + step * f64::from(1 << doublings)),
            _ => return None,
        };
        halvings += usize::from(high.is_some());
        if z[i] == level {
            return None;
        }
        match surface.value(&z) {
            value if value < at.value - least => {
                return surface.complete(z, value, region);
            }
            value if value > at.value + least => high = Some(z[i]),
            _ => level = z[i],
        }
    }
    None
}

//! Between a parameter's natural value x and the value z that the search moves.

use super::{Parameter, Scale};

/// The logit at which a parameter counts as being on its bound: a share of 1e-13 of its range away.
const EDGE: f64 = 30.0;

pub fn logistic(z: f64) -> f64 {
    1.0 / (1.0 + (-z).exp())
}

impl Parameter {
    /// The scale, unless the bounds rule it out.
    fn usable_scale(&self) -> Scale {
        let range = self.upper - self.lower;
        match self.scale {
            Scale::Logit if !(range.is_finite() && range > 0.0) => Scale::Natural,
            scale => scale,
        }
    }

    /// A value outside the bounds is first moved onto them.
    pub(super) fn to_search(&self, x: f64) -> f64 {
        let x = x.max(self.lower).min(self.upper);
        match self.usable_scale() {
            Scale::Natural => x,
            Scale::Log => x.max(f64::MIN_POSITIVE).ln(),
            Scale::Logit => ((x - self.lower) / (self.upper - x)).ln().clamp(-EDGE, EDGE),
        }
    }

    pub(super) fn search_bounds(&self) -> (f64, f64) {
        let open_below = self.scale == Scale::Log && self.lower <= 0.0;
        (if open_below { f64::NEG_INFINITY } else { self.to_search(self.lower) }, self.to_search(self.upper))
    }

    /// x, and its first two derivatives in z. `bounds` are the search bounds, which map exactly onto the natural ones.
    pub(super) fn to_natural(&self, z: f64, bounds: (f64, f64)) -> [f64; 3] {
        let [x, slope, bend] = match self.usable_scale() {
            Scale::Natural => return [z, 1.0, 0.0],
            Scale::Log => [z.exp(); 3],
            Scale::Logit => {
                let (p, q, range) = (logistic(z), logistic(-z), self.upper - self.lower);
                [self.lower + range * p, range * p * q, range * p * q * (q - p)]
            }
        };
        let inside = if z >= bounds.1 { self.upper } else { x.max(self.lower).min(self.upper) };
        [if z <= bounds.0 { self.lower } else { inside }, slope, bend]
    }

    /// A change in z that is large but not absurd. It stands in for the curvature where there is none.
    pub(super) fn width(&self, z: f64, bounds: (f64, f64)) -> f64 {
        let own = if self.usable_scale() == Scale::Natural { z.abs().max(1.0) } else { 1.0 };
        if bounds.0 < bounds.1 { own.min((bounds.1 - bounds.0) / 4.0) } else { own }
    }
}

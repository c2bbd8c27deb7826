//! The objective as the solvers see it: on the scale of the search, with any random effects integrated out.

use super::joint::{Joint, in_shares};
use super::laplace::{Laplace, Mode};
use super::matrix::{Pattern, Symmetric};
use super::{Failure, Fitter, Parameter, Point};

/// The most that forward differences can be out by, as a share of the diagonal.
const ONE_SIDED_ERROR: f64 = 2e-4;

/// A point with a finite value and gradient.
#[derive(Clone)]
pub struct Position {
    pub z: Vec<f64>,
    pub value: f64,
    pub gradient: Vec<f64>,
}

/// Bounds on the scale of the search. A parameter is held by making its two bounds equal.
#[derive(Clone)]
pub struct Region {
    pub lower: Vec<f64>,
    pub upper: Vec<f64>,
}

impl Region {
    pub fn hold(&mut self, i: usize, z: f64) {
        (self.lower[i], self.upper[i]) = (z, z);
    }

    pub fn is_held(&self, i: usize) -> bool {
        self.lower[i] >= self.upper[i]
    }

    pub fn clamp(&self, i: usize, z: f64) -> f64 {
        z.max(self.lower[i]).min(self.upper[i])
    }

    /// Held, or on a bound with the objective falling beyond it.
    pub fn is_pressed(&self, at: &Position, i: usize) -> bool {
        let (z, slope) = (at.z[i], at.gradient[i]);
        self.is_held(i) || (z <= self.lower[i] && slope >= 0.0) || (z >= self.upper[i] && slope <= 0.0)
    }
}

#[derive(Clone)]
pub struct Curvature {
    pub hessian: Symmetric,
    /// For each parameter, the slope in it of the mode of the random effects. Empty if there is none, or it is held.
    pub movement: Vec<Vec<f64>>,
}

enum Objective<'a> {
    Joint(Joint<'a>),
    Marginal(Laplace<'a>),
}

pub struct Surface<'a> {
    pub fitter: &'a Fitter,
    objective: Objective<'a>,
    /// x and its first derivative in z, at the point last evaluated.
    x: Vec<f64>,
    slopes: Vec<f64>,
    /// The diagonal of the last Hessian by differences, which sets the steps of the next.
    diagonal: Option<Vec<f64>>,
}

impl<'a> Surface<'a> {
    /// The search for the mode starts from `random`.
    pub fn new(fitter: &'a Fitter, random: &[f64]) -> Self {
        Surface::from_mode(fitter, Mode::at(random))
    }

    fn from_mode(fitter: &'a Fitter, mode: Mode) -> Self {
        let objective = match mode.u[..] {
            [] => Objective::Joint(fitter.first_order().start()),
            _ => Objective::Marginal(Laplace::new(fitter.laplace(), mode)),
        };
        let blank = vec![0.0; fitter.bounds.len()];
        Surface { fitter, objective, x: blank.clone(), slopes: blank, diagonal: None }
    }

    pub fn parameters(&self) -> &'a [Parameter] {
        &self.fitter.problem().parameters
    }

    pub fn is_marginal(&self) -> bool {
        matches!(self.objective, Objective::Marginal(_))
    }

    pub fn is_sparse(&self) -> bool {
        !self.is_marginal() && self.fitter.second_order().pattern.is_sparse()
    }

    /// At the last position that was accepted.
    pub fn mode(&self) -> Mode {
        match &self.objective {
            Objective::Joint(_) => Mode::at(&[]),
            Objective::Marginal(laplace) => laplace.anchor.clone(),
        }
    }

    /// The random effects that are degenerate where the gradient was last taken.
    pub fn degenerate(&self) -> &[usize] {
        match &self.objective {
            Objective::Joint(_) => &[],
            Objective::Marginal(laplace) => &laplace.degenerate,
        }
    }

    pub fn widths(&self, z: &[f64]) -> Vec<f64> {
        (0..z.len()).map(|i| self.parameters()[i].width(z[i], self.fitter.bounds[i])).collect()
    }

    /// For each parameter, the size of its own curvature, but no less than its width implies.
    pub fn stiffness(&self, z: &[f64], hessian: &Symmetric) -> Vec<f64> {
        hessian.diagonal().iter().zip(self.widths(z)).map(|(own, width)| own.abs().max(width.powi(-2))).collect()
    }

    fn try_value(&mut self, z: &[f64]) -> Result<f64, Failure> {
        for (i, parameter) in self.parameters().iter().enumerate() {
            [self.x[i], self.slopes[i], _] = parameter.to_natural(z[i], self.fitter.bounds[i]);
        }
        match &mut self.objective {
            Objective::Joint(joint) => Ok(joint.value(&self.x, &[])),
            Objective::Marginal(laplace) => laplace.value(&self.x).map(|(joint, rest)| joint + rest),
        }
    }

    /// Infinite wherever the model cannot go.
    pub fn value(&mut self, z: &[f64]) -> f64 {
        self.try_value(z).ok().filter(|value| value.is_finite()).unwrap_or(f64::INFINITY)
    }

    /// Adds the gradient to the `value` that was just found at `z`. None unless both are finite.
    pub fn complete(&mut self, z: Vec<f64>, value: f64, region: &Region) -> Option<Position> {
        if !value.is_finite() {
            return None;
        }
        let mut gradient = match &mut self.objective {
            Objective::Joint(joint) => joint.gradient()[0].to_vec(),
            Objective::Marginal(laplace) => laplace.gradient(),
        };
        for (i, slope) in gradient.iter_mut().enumerate() {
            *slope = if region.is_held(i) { 0.0 } else { *slope * self.slopes[i] };
        }
        gradient.iter().all(|slope| slope.is_finite()).then_some(Position { z, value, gradient })
    }

    pub fn probe(&mut self, z: Vec<f64>, region: &Region) -> Option<Position> {
        let value = self.value(&z);
        self.complete(z, value, region)
    }

    /// Later searches for the mode start from the point last evaluated.
    pub fn accept(&mut self) {
        if let Objective::Marginal(laplace) = &mut self.objective {
            laplace.anchor = laplace.mode.clone();
        }
    }

    /// Evaluates and accepts a point, or says why it cannot.
    pub fn enter(&mut self, z: Vec<f64>, region: &Region) -> Result<Position, Failure> {
        let value = self.try_value(&z)?;
        let position = self.complete(z, value, region);
        self.accept();
        position.ok_or_else(|| Failure::NotFinite(Point { fixed: self.x.clone(), random: self.mode().u }))
    }

    /// The joint objective may have several modes, and a fit carries its own along. This looks for a lower one along
    /// single effects, or else afresh from the start values, and accepts it. `at` is the last position accepted.
    pub fn lower_mode(&mut self, at: &Position, region: &Region) -> Option<Position> {
        let mut best: Option<Position> = None;
        while let Some(lower) = self.scanned(at).and_then(|u| self.restart(&u, best.as_ref().unwrap_or(at), region)) {
            best = Some(lower);
        }
        let starts = &self.fitter.problem().random_starts;
        best.or_else(|| self.is_marginal().then(|| self.restart(starts, at, region))?)
    }

    fn scanned(&mut self, at: &Position) -> Option<Vec<f64>> {
        let is_at_mode = self.is_marginal() && self.value(&at.z).is_finite();
        match &mut self.objective {
            Objective::Marginal(laplace) if is_at_mode => laplace.scan(),
            _ => None,
        }
    }

    /// Goes on from the mode that `random` leads to, if the objective is lower there.
    fn restart(&mut self, random: &[f64], at: &Position, region: &Region) -> Option<Position> {
        let mut fresh = Surface::new(self.fitter, random);
        let found = fresh.enter(at.z.clone(), region).ok()?;
        (found.value < at.value - 1e-3 && fresh.degenerate().is_empty()).then(|| {
            *self = fresh;
            found
        })
    }

    /// At the last position that was accepted. Entries that are not finite, and those of held parameters, are 0.
    pub fn curvature(&mut self, at: &Position, region: &Region) -> Curvature {
        let (n, parameters, bounds) = (at.z.len(), self.parameters(), &self.fitter.bounds);
        let mut curvature = match &mut self.objective {
            Objective::Marginal(_) => self.differences(at, region),
            Objective::Joint(_) => {
                let natural: Vec<[f64; 3]> = (0..n).map(|i| parameters[i].to_natural(at.z[i], bounds[i])).collect();
                let x: Vec<f64> = natural.iter().map(|natural| natural[0]).collect();
                let slopes: Vec<f64> = (0..n).map(|i| if region.is_held(i) { 0.0 } else { natural[i][1] }).collect();
                let code = self.fitter.second_order();
                let mut hessian = code.hessian(&x, &slopes);
                for (i, [_, slope, bend]) in natural.into_iter().enumerate() {
                    hessian.values[code.pattern.row(i).0.end - 1] += at.gradient[i] * bend / slope;
                }
                Curvature { hessian, movement: vec![Vec::new(); n] }
            }
        };
        curvature.hessian.values.iter_mut().filter(|value| !value.is_finite()).for_each(|value| *value = 0.0);
        curvature
    }

    /// Forward differences of the exact gradient, or central ones where their error could hide a singular direction.
    fn differences(&mut self, at: &Position, region: &Region) -> Curvature {
        let mut curvature = self.one_sided(at, region, 1.0);
        let free = |i| !region.is_pressed(at, i);
        if self.diagonal.is_some() && !curvature.hessian.is_clear_of_singular(free, ONE_SIDED_ERROR) {
            let backward = self.one_sided(at, region, -1.0).hessian.values;
            curvature.hessian.values.iter_mut().zip(backward).for_each(|(own, other)| *own = (*own + other) / 2.0);
        }
        self.diagonal = Some(curvature.hessian.diagonal());
        curvature
    }

    /// Steps are 1e-4 of a standard deviation once that is known, and to the given side where the bounds allow.
    fn one_sided(&self, at: &Position, region: &Region, side: f64) -> Curvature {
        let (n, widths, mode) = (at.z.len(), self.widths(&at.z), self.mode());
        let size = |j: usize| match &self.diagonal {
            Some(diagonal) => (1e-4 / diagonal[j].abs().sqrt()).min(2e-5 * widths[j]),
            None => 2e-6 * widths[j],
        };
        let column = |surface: &mut Surface, j: usize| {
            let inside = |step: &f64| !region.is_held(j) && region.clamp(j, at.z[j] + step) == at.z[j] + step;
            let found = [side * size(j), -side * size(j)].into_iter().filter(inside).find_map(|step| {
                let mut z = at.z.clone();
                z[j] += step;
                surface.probe(z, region)
            });
            let (Some(found), Objective::Marginal(laplace)) = (found, &surface.objective) else {
                return (vec![0.0; n], Vec::new());
            };
            let rate = |new: &[f64], old: &[f64]| -> Vec<f64> {
                new.iter().zip(old).map(|(new, old)| (new - old) / (found.z[j] - at.z[j])).collect()
            };
            (rate(&found.gradient, &at.gradient), rate(&laplace.mode.u, &mode.u))
        };
        let both = in_shares(&self.fitter.laplace().program, n, |share| {
            let mut surface = Surface::from_mode(self.fitter, mode.clone());
            share.map(|j| column(&mut surface, j)).collect()
        });
        let (columns, movement): (Vec<_>, Vec<_>) = both.into_iter().unzip();
        let hessian = Symmetric::from_fn(&Pattern::dense(n), |i, j| (columns[i][j] + columns[j][i]) / 2.0);
        Curvature { hessian, movement }
    }
}

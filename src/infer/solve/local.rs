//! One local fit: quasi-Newton while that is cheaper, Newton to finish, and through any kinks on the way.

use argmin::core::TerminationReason;

use super::newton::{LEAST_DAMPING, Newton};
use super::plateau::lower_ground;
use super::quasi_newton::QuasiNewton;
use super::walls::Walls;
use super::{Bounded, run};
use crate::infer::Failure;
use crate::infer::identify::{WEAK, way_down};
use crate::infer::surface::{Curvature, Position, Region, Surface};

const MOST_CELLS: usize = 60;
/// How often a fit may come to rest, and then find a way further down.
const MOST_SADDLES: usize = 6;

#[derive(Clone, Copy, PartialEq)]
pub enum Effort {
    /// To about 1e-3 in the objective, starting between the walls around the start.
    Nearby,
    /// The same, but at first striding over the walls.
    Rough,
    /// To rounding, ending with the Hessian.
    Full,
    /// The same, from the end of an earlier fit.
    Polish,
}

#[derive(Clone)]
pub struct Local {
    pub at: Position,
    pub random: Vec<f64>,
    pub degenerate: Vec<usize>,
    pub curvature: Option<Curvature>,
    /// The parameters that rest on a kink, and its place.
    pub kinks: Vec<(usize, f64)>,
    pub iterations: usize,
    pub out_of_iterations: bool,
    pub method: &'static str,
}

struct Descent<'s, 'a> {
    surface: &'s mut Surface<'a>,
    region: &'s Region,
    at: Position,
    walls: Walls,
    iterations: usize,
    out_of_iterations: bool,
}

pub fn descend(surface: &mut Surface, region: &Region, start: &[f64], effort: Effort) -> Result<Local, Failure> {
    let at = surface.enter((0..start.len()).map(|i| region.clamp(i, start[i])).collect(), region)?;
    let mut descent = Descent { surface, region, at, walls: Walls::default(), iterations: 0, out_of_iterations: false };
    let (sparse, exact) = (descent.surface.is_sparse(), matches!(effort, Effort::Full | Effort::Polish));
    let settled = !sparse && descent.quasi_newton(effort);
    let curvature = if sparse || exact { descent.newton(if settled { LEAST_DAMPING } else { 1e-2 }) } else { None };
    let Descent { surface, at, walls, iterations, out_of_iterations, .. } = descent;
    Ok(Local {
        kinks: walls.touched(surface, &at.z, region),
        at,
        random: surface.mode().u,
        degenerate: surface.degenerate().to_vec(),
        curvature,
        iterations,
        out_of_iterations,
        method: if sparse { "sparse Newton" } else { "quasi-Newton, then Newton" },
    })
}

impl Descent<'_, '_> {
    /// The cell around the position, which is moved off any wall that it stands on.
    fn confine(&mut self) -> Region {
        let cell = self.walls.cell(self.surface, &self.at.z, self.region);
        let z: Vec<f64> = (0..self.at.z.len()).map(|i| cell.clamp(i, self.at.z[i])).collect();
        if z != self.at.z {
            let Some(inside) = self.surface.probe(z, &cell) else { return self.region.clone() };
            self.surface.accept();
            self.at = inside;
        }
        cell
    }

    fn is_degenerate(&self) -> bool {
        !self.surface.degenerate().is_empty()
    }

    /// True if it got to a minimum. It gives up after the cost of a few exact Hessians, since a problem that takes
    /// longer has a curved valley, in which Newton's method does better.
    fn quasi_newton(&mut self, effort: Effort) -> bool {
        let n = self.at.z.len();
        let hessian = self.surface.curvature(&self.at, self.region).hessian;
        let tolerance = if matches!(effort, Effort::Full | Effort::Polish) { 1e-10 } else { 1e-5 };
        let mut solver = QuasiNewton::new(self.surface.stiffness(&self.at.z, &hessian), tolerance);
        let limit = if self.surface.is_marginal() { 200 + 10 * n } else { 100 + 3 * n };
        let stepwise = self.surface.parameters().iter().any(|parameter| parameter.stepwise);
        if stepwise && matches!(effort, Effort::Rough | Effort::Full) {
            let problem = Bounded { surface: self.surface, region: self.region };
            self.iterations += run(&mut solver, problem, &mut self.at, 20 + 2 * n).0;
        }
        for _ in 0..MOST_CELLS {
            let cell = self.confine();
            let (count, reason) =
                run(&mut solver, Bounded { surface: self.surface, region: &cell }, &mut self.at, limit);
            self.iterations += count;
            if self.is_degenerate() {
                return false;
            } else if !self.walls.cross(self.surface, &mut self.at, self.region) {
                let Some(lower) = self.surface.lower_mode(&self.at, &cell) else {
                    return reason != TerminationReason::MaxItersReached;
                };
                self.at = lower;
            }
        }
        false
    }

    /// Gives the Hessian where it ends.
    fn newton(&mut self, mut damping: f64) -> Option<Curvature> {
        let limit = if self.surface.is_marginal() { 25 } else { 400 };
        let mut saddles = 0;
        for _ in 0..MOST_CELLS {
            if self.is_degenerate() {
                return None;
            }
            let (cell, mut solver) = (self.confine(), Newton::new(damping));
            let (count, reason) =
                run(&mut solver, Bounded { surface: self.surface, region: &cell }, &mut self.at, limit);
            self.iterations += count;
            self.out_of_iterations = reason == TerminationReason::MaxItersReached;
            let curvature = solver.curvature.filter(|_| !self.is_degenerate())?;
            let stiffness = self.surface.stiffness(&self.at.z, &curvature.hessian);
            let stuck = reason != TerminationReason::SolverConverged;
            damping = 1e-6;
            if stuck && self.walls.discover(self.surface, &self.at, &cell, &stiffness)
                || self.walls.cross(self.surface, &mut self.at, self.region)
            {
                continue;
            }
            saddles += 1;
            let may_leave = !self.out_of_iterations && saddles <= MOST_SADDLES;
            if !(may_leave
                && (self.leave_saddle(&curvature, &stiffness, &cell) || self.leave_plateau(&curvature, &cell)))
            {
                return Some(curvature);
            }
        }
        self.out_of_iterations = true;
        None
    }

    /// Moves each parameter whose slope and curvature say nothing, if it finds lower ground. False if none does.
    fn leave_plateau(&mut self, curvature: &Curvature, cell: &Region) -> bool {
        let (before, diagonal) = (self.at.value, curvature.hessian.diagonal());
        for (i, width) in self.surface.widths(&self.at.z).into_iter().enumerate() {
            let (z, slope, bend) = (self.at.z[i], self.at.gradient[i].abs() * width, diagonal[i] * width * width);
            let on_bound = z <= cell.lower[i] || z >= cell.upper[i];
            if slope < WEAK && (on_bound || bend < WEAK) && !cell.is_held(i) {
                let lower =
                    [width, -width].into_iter().find_map(|step| lower_ground(self.surface, &self.at, cell, i, step));
                if let Some(lower) = lower {
                    self.surface.accept();
                    self.at = lower;
                }
            }
        }
        self.at.value < before
    }

    /// Steps along a direction of negative curvature. False if there is none, or it leads no lower.
    fn leave_saddle(&mut self, curvature: &Curvature, stiffness: &[f64], cell: &Region) -> bool {
        let (at, n) = (&self.at, self.at.z.len());
        let free: Vec<bool> = (0..n).map(|i| cell.lower[i] < at.z[i] && at.z[i] < cell.upper[i]).collect();
        let Some(direction) = way_down(&curvature.hessian, &free, stiffness) else { return false };
        let lower = [1.0, -1.0, 0.1, -0.1, 0.01, -0.01].into_iter().find_map(|length| {
            let z = (0..n).map(|i| cell.clamp(i, at.z[i] + length * direction[i])).collect();
            self.surface.probe(z, cell).filter(|found| found.value < at.value - 1e-8)
        });
        let Some(lower) = lower else { return false };
        self.surface.accept();
        self.at = lower;
        true
    }
}

//! Local minimisation within bounds: two argmin solvers, and the plan that combines them.

mod local;
mod newton;
mod plateau;
mod quasi_newton;
mod walls;

use argmin::core::{Error, Executor, IterState, KV, Solver, State, TerminationReason};
pub use local::{Effort, Local, descend};

use super::surface::{Position, Region, Surface};

/// Changes in the objective below this cannot be told from rounding.
pub fn rounding(value: f64) -> f64 {
    1e-12 * (value.abs() + 100.0)
}

/// What a solver works on.
struct Bounded<'s, 'a> {
    surface: &'s mut Surface<'a>,
    region: &'s Region,
}

type Progress = IterState<Position, (), (), (), (), f64>;

/// One iteration, as a move to a lower position or a reason to stop.
type Move = Result<Position, TerminationReason>;

/// The part of `Solver::next_iter` that both solvers share.
fn iterate(
    problem: &mut argmin::core::Problem<Bounded>,
    state: Progress,
    step: impl FnOnce(&mut Surface, &Region, &Position) -> Move,
) -> Result<(Progress, Option<KV>), Error> {
    let (Some(Bounded { surface, region }), Some(at)) = (&mut problem.problem, state.get_param()) else {
        return Err(Error::msg("a solver needs a problem and a start"));
    };
    let state = match step(surface, region, at) {
        Ok(next) if surface.degenerate().is_empty() => state.cost(next.value).param(next),
        Ok(next) => state.cost(next.value).param(next).terminate_with(stuck()),
        Err(reason) => state.terminate_with(reason),
    };
    Ok((state, None))
}

fn stuck() -> TerminationReason {
    TerminationReason::SolverExit(String::new())
}

/// Runs a solver from `at`, which it moves. Gives the number of iterations, and why they ended.
fn run<'s, 'a>(
    solver: impl Solver<Bounded<'s, 'a>, Progress>,
    problem: Bounded<'s, 'a>,
    at: &mut Position,
    limit: usize,
) -> (usize, TerminationReason) {
    let start = |state: Progress| state.param(at.clone()).cost(at.value).max_iters(limit as u64);
    let Ok(mut result) = Executor::new(problem, solver).configure(start).ctrlc(false).run() else {
        return (0, stuck());
    };
    if let Some(end) = result.state.take_param() {
        *at = end;
    }
    (result.state.get_iter() as usize, result.state.get_termination_reason().cloned().unwrap_or_else(stuck))
}

//! From the end of a local fit to an optimum: each parameter's status, the verdict, and the standard errors.

use ndarray::Array2;

use super::delta::Delta;
use super::identify::{Identified, identify};
use super::solve::Local;
use super::surface::{Curvature, Region, Surface};
use super::{Evaluation, Failure, Optimum, Point, Starts, Status};

/// A fit has converged if g' H^-1 g is below this, so that the minimum is within 0.001 standard errors.
const CONVERGED: f64 = 1e-6;

/// `surface` must have its mode at or near the end of `local`.
pub fn conclude(surface: &mut Surface, region: &Region, local: Local, with_errors: bool) -> Result<Optimum, Failure> {
    let (fitter, n) = (surface.fitter, local.at.z.len());
    let mut z = local.at.z.clone();
    local.kinks.iter().for_each(|&(i, wall)| z[i] = wall);
    // The objective may jump at a wall, and then the fit stays on its own side.
    let on_walls = z.clone();
    if !local.kinks.is_empty() && surface.value(&z) > local.at.value + 1e-6 {
        z.clone_from(&local.at.z);
    }
    let status = |i: usize| match on_walls[i] {
        _ if region.is_held(i) => Status::Held,
        z if z <= region.lower[i] => Status::AtLower,
        z if z >= region.upper[i] => Status::AtUpper,
        _ if local.kinks.iter().any(|kink| kink.0 == i) => Status::AtKink,
        _ => Status::Free,
    };
    let mut status: Vec<Status> = (0..n).map(status).collect();
    let end = surface.enter(z, region)?;
    let (mode, natural) = (surface.mode(), fitter.to_natural(&end.z));
    let point = Point { fixed: natural.iter().map(|natural| natural[0]).collect(), random: mode.u };
    let values = fitter.values(std::slice::from_ref(&point)).remove(0);
    let laplace = if surface.is_marginal() { end.value - values.objective } else { 0.0 };
    let gradient = (0..n).map(|i| end.gradient[i] / natural[i][1]).collect();
    let at = Evaluation { objective: values.objective + laplace, laplace, gradient, ..values };

    let curvature = local.curvature.as_ref();
    let identified = curvature.and_then(|known| identify(surface, &local.at, region, &known.hessian, &mut status));
    let stopped = verdict(&local, identified.as_ref());
    let free_slopes = (0..n).filter(|&i| status[i] == Status::Free).map(|i| local.at.gradient[i].abs());
    let mut optimum = Optimum {
        converged: stopped.is_none(),
        stopped: stopped.map(str::to_owned),
        max_gradient: free_slopes.fold(0.0, f64::max),
        iterations: local.iterations,
        method: local.method,
        status,
        confounded: identified.as_ref().map(|identified| identified.confounded.clone()).unwrap_or_default(),
        fixed_errors: vec![f64::NAN; n],
        random_errors: vec![f64::NAN; at.point.random.len()],
        derived_errors: vec![f64::NAN; at.derived.len()],
        covariance: None,
        starts: Starts::default(),
        degenerate: local.degenerate.clone(),
        at,
    };
    if let (Some(identified), Some(Curvature { movement, .. }), true) = (&identified, curvature, with_errors) {
        let moves = |i: usize| matches!(optimum.status[i], Status::Free | Status::NotIdentified | Status::RunsOff);
        let slopes: Vec<f64> = (0..n).map(|i| if moves(i) { natural[i][1] } else { 0.0 }).collect();
        let (problem, inner) = (fitter.problem(), mode.factor.as_deref());
        let delta = Delta { problem, at: &point, slopes: &slopes, movement, identified, inner };
        (optimum.random_errors, optimum.derived_errors) = (delta.random_errors(), delta.derived_errors());
        add_covariance(&mut optimum, identified, &slopes);
    }
    Ok(optimum)
}

/// Why the fit has not converged.
fn verdict(local: &Local, identified: Option<&Identified>) -> Option<&'static str> {
    let remaining = identified.map(|Identified { free, factor, .. }| {
        let slopes = local.at.gradient.iter().zip(free).map(|(&slope, &free)| if free { slope } else { 0.0 });
        factor.inverse_form(&slopes.collect::<Vec<_>>())
    });
    let saddle = identified.is_some_and(|identified| identified.saddle);
    Some(match remaining {
        _ if !local.degenerate.is_empty() => {
            "the mode of a random effect degenerates, so the Laplace approximation falls without limit"
        }
        _ if local.out_of_iterations => "the objective was still falling when the iterations ran out",
        Some(remaining) if remaining < CONVERGED && !saddle => return None,
        Some(remaining) if remaining < CONVERGED => "it ended where the objective curves downwards, not at a minimum",
        _ => {
            "no step lowers the objective, although its slope is not 0: the model may have a kink here, as where a cap \
             begins to act, or may jump or be undefined nearby"
        }
    })
}

fn add_covariance(optimum: &mut Optimum, identified: &Identified, slopes: &[f64]) {
    let (n, inverse) = (slopes.len(), &identified.inverse);
    let mut covariance = (!inverse.pattern.is_sparse()).then(|| Array2::zeros((n, n)));
    let free = |i: usize| optimum.status[i] == Status::Free;
    for ((i, j), value) in inverse.pattern.entries().zip(&inverse.values).filter(|((i, j), _)| free(*i) && free(*j)) {
        let value = value * slopes[i] * slopes[j];
        if i == j {
            optimum.fixed_errors[i] = value.sqrt();
        }
        if let Some(covariance) = &mut covariance {
            (covariance[(i, j)], covariance[(j, i)]) = (value, value);
        }
    }
    optimum.covariance = covariance;
}

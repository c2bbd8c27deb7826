//! Whether a saved result's lists agree with their layouts, as they may not once it has been edited.

use crate::model::Layout;
use crate::study::Fit;
use crate::study::fit::{Observation, Parameter, Quantity};

/// Each of the lengths is the layout's.
pub fn lists(layout: &Layout, lengths: &[usize]) -> bool {
    let grid = layout.axes.iter().try_fold(1usize, |cells, axis| cells.checked_mul(axis.values.len()));
    let inside = |grid: usize| layout.cells.iter().flatten().all(|&cell| cell < grid);
    grid.is_some_and(inside) && lengths.iter().all(|&length| length == layout.len())
}

pub fn quantity(own: &Quantity) -> bool {
    lists(&own.layout, &[own.estimate.len(), own.std_error.len()])
}

pub fn fit(own: &Fit) -> bool {
    own.derived.iter().chain(&own.curves).all(quantity)
        && own.parameters.iter().all(parameter)
        && own.observations.iter().all(observation)
}

fn parameter(own: &Parameter) -> bool {
    let of_prior = own.prior_law.iter().flat_map(|law| &law.1).map(Vec::len);
    quantity(&own.values) && lists(&own.values.layout, &of_prior.collect::<Vec<_>>())
}

fn observation(own: &Observation) -> bool {
    let rows = own.observed.len();
    lists(&own.layout, &[rows, own.fitted.len(), own.residual.len()])
        && [own.bars.len(), own.sample_size.len()].iter().all(|&length| length == 0 || length == rows)
        && own.parts.iter().all(|parts| parts.thousandths.len() == rows * parts.axis.values.len())
        && own.membership.iter().all(|it| lists(&it.layout, &[it.prior.len(), it.posterior.len()]))
}

//! Parameter values carried into a model from an earlier fit, or from a file.

use std::collections::HashMap;

use super::Compiled;
use super::fit::{Fit, ParameterKind};
use crate::infer::Point;
use crate::model::{DerivedKind, Layout};

/// Values by parameter name. Without a layout, a list must be as long as its parameter.
pub struct Values(pub Vec<(String, Option<Layout>, Vec<f64>)>);

impl Values {
    pub fn of(fit: &Fit) -> Values {
        let estimated = fit.parameters.iter().filter(|own| own.kind != ParameterKind::Solved).map(|own| &own.values);
        Values(estimated.map(|own| (own.name.clone(), Some(own.layout.clone()), own.estimate.clone())).collect())
    }
}

impl Compiled {
    /// The start values, with those that another fit shares by name and coordinates, held inside the bounds.
    pub fn carried(&self, from: &Fit) -> Point {
        let mut point = self.point(&Values::of(from)).map_or_else(|_| self.fitter.start(), |found| found.0);
        point
            .fixed
            .iter_mut()
            .zip(&self.fitter.problem().parameters)
            .for_each(|(x, own)| *x = if x.is_finite() { x.clamp(own.lower, own.upper) } else { own.start });
        point
    }

    /// The start values with `values` in their places, and notes on what did not match.
    pub fn point(&self, values: &Values) -> Result<(Point, Vec<String>), String> {
        let (mut point, mut unset) = (self.fitter.start(), Vec::new());
        for (parameters, slots, fixed) in
            [(&self.model.fixed, &mut point.fixed, true), (&self.model.random, &mut point.random, false)]
        {
            for own in parameters {
                let slots = &mut slots[own.range.clone()];
                let complete = match values.0.iter().find(|given| given.0 == own.name) {
                    Some((_, layout, given)) if layout.as_ref().map_or(slots.len(), Layout::len) != given.len() => {
                        let expected = layout.as_ref().map_or(slots.len(), Layout::len);
                        return Err(format!(
                            "`{}` has {} elements, but the file gives {}",
                            own.name,
                            expected,
                            given.len()
                        ));
                    }
                    Some((_, Some(layout), given)) if *layout != own.layout => {
                        let known: HashMap<String, f64> =
                            (0..given.len()).map(|i| (layout.element_name("", i), given[i])).collect();
                        let found = slots
                            .iter_mut()
                            .enumerate()
                            .filter_map(|(i, slot)| known.get(&own.layout.element_name("", i)).map(|&x| *slot = x));
                        found.count() == own.range.len()
                    }
                    Some((.., given)) => {
                        slots.copy_from_slice(given);
                        true
                    }
                    None => !fixed,
                };
                unset.extend((!complete).then_some(own.name.as_str()));
            }
        }
        let solved = self.model.derived.iter().filter(|own| own.kind == DerivedKind::Solved).map(|own| &own.name);
        let known: Vec<&String> =
            self.model.fixed.iter().chain(&self.model.random).map(|own| &own.name).chain(solved).collect();
        let unused: Vec<&str> =
            values.0.iter().filter(|given| !known.contains(&&given.0)).map(|given| given.0.as_str()).collect();
        if unused.len() == values.0.len() && !known.is_empty() {
            return Err("the file has no value for any of this model's parameters".to_owned());
        }
        let notes = [
            ("the file lacks values, so start values are used, for", unset),
            ("this model has no such parameters as the file's", unused),
        ];
        Ok((
            point,
            notes
                .into_iter()
                .filter(|note| !note.1.is_empty())
                .map(|(words, names)| format!("{words} {}", names.join(", ")))
                .collect(),
        ))
    }
}

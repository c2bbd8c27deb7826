//! Priors, and the densities of random effects.

use super::axes::{Dim, cells};
use super::observation::Term;
use super::parameters::{Estimate, Prior};
use super::value::Value;
use super::{Lower, Lowered, Scope};
use crate::catalogue::densities::{self, Density, Groups, Law, Sample};
use crate::catalogue::distributions::Role;
use crate::diagnostic::{Code, Diagnostic, Span};
use crate::graph::{Array, Map};
use crate::model::Generator;

#[derive(Clone)]
pub struct PriorTerm<'g> {
    pub term: Term<'g>,
    /// The law, and its parameters for each element, if it covers them all.
    pub law: Option<(Law, Vec<Array<'g>>)>,
    /// For a random effect.
    pub generator: Option<Generator<Array<'g>>>,
}

fn generator<'g>(
    density: &Density<'g>,
    correlation: Option<Array<'g>>,
    elements: Vec<Option<usize>>,
) -> Generator<Array<'g>> {
    let parameters = density.law_parameters.iter().map(|own| own.spread(elements.len())).collect();
    Generator { law: density.law, parameters, correlation, elements, walks: 0 }
}

impl<'g> Lower<'g> {
    pub(super) fn prior(&mut self, estimate: &Estimate<'g>) -> Lowered<Option<PriorTerm<'g>>> {
        let (own, scope) = (&estimate.own, Scope::default());
        let (zero, one) = (own.array.number(0.0), own.array.number(1.0));
        let sample = |x: Array<'g>, mean: Array<'g>, arguments, words, len: usize| {
            let groups = Groups { of_row: Map::strided(0, [(x.len() / len, 1), (len, 0)]), count: x.len() / len };
            Sample { x, mean: mean.spread(x.len()), arguments, words, solved: Vec::new(), groups, weight: one }
        };
        let law = |density: &Density<'g>| {
            let free = estimate.free.array.values().unwrap_or_default();
            let elements = Map::of((0..free.len() as u32).filter(|&cell| free[cell as usize] == 1.0).collect());
            let of_elements = |each: &Array<'g>| each.spread(own.array.len()).gather(elements.clone());
            (density.law, density.law_parameters.iter().map(of_elements).collect())
        };
        let written = match &estimate.prior {
            Prior::None => return Ok(None),
            Prior::Written(expr) => self.distribution(expr, false, &scope)?,
            Prior::Normal(sd) => {
                let sd = self.flat(sd, &own.dims)?;
                let density = densities::normal(&sample(own.array, zero, vec![("sd", sd)], Vec::new(), 1));
                return density
                    .map(|density| {
                        Some(PriorTerm {
                            term: Term::of(&density.terms, one, own.array.len()),
                            law: Some(law(&density)),
                            generator: Some(generator(&density, None, (0..own.array.len()).map(Some).collect())),
                        })
                    })
                    .or_else(|problem| self.fail(Code::Arguments, &own.span, problem));
            }
        };
        // The prior covers the cells that its own arguments cover.
        let mut grid = own.dims.clone();
        for value in written.centre.iter().chain(written.values.iter().map(|own| &own.1)) {
            for dim in &mut grid {
                if let Some(other) = value.dim(dim.axis).filter(|other| other.len() < dim.len()) {
                    *dim = other.clone();
                }
            }
        }
        let mut len = 1;
        if written.kind.role == Role::Series {
            let over = written.given.get("over").map(|over| self.one_axis(over, &scope)).transpose()?;
            let Some(k) = grid.iter().position(|dim| over.as_ref().is_none_or(|over| over.axis == dim.axis)) else {
                return self.fail(
                    Code::Axes,
                    &written.span,
                    "this prior runs along an axis, which must be in the parameter's `by`",
                );
            };
            grid[k..].rotate_left(1);
            len = cells(&grid[grid.len() - 1..]);
        }
        let mut arguments = self.arguments_on(&written, &grid)?;
        arguments.extend([
            ("lower", self.flat(&estimate.bounds[0], &grid)?),
            ("upper", self.flat(&estimate.bounds[1], &grid)?),
        ]);
        if let (Some((_, correlation)), Some(last)) =
            (written.values.iter().find(|own| own.0 == "correlation"), grid.last())
        {
            let copy = Dim { axis: self.second_copy(last.axis), coords: last.coords.clone() };
            let matrices = self.flat(correlation, &[&grid[..], &[copy]].concat())?;
            self.check_symmetry(matrices, last.len(), &correlation.span)?;
            arguments.push(("correlation", matrices));
        }
        let mean = written.centre.as_ref().map_or(Ok(zero), |centre| self.flat(centre, &grid))?;
        let sample = sample(self.flat(own, &grid)?, mean, arguments, written.words.clone(), len);
        let density = self.density_of(&written, &sample)?;
        // A replaced cell has no prior.
        let free = self.flat(&estimate.free, &grid)?;
        if written.kind.role == Role::Series && free.uniform() != Some(1.0) && self.plan.is_none() {
            return self.fail(
                Code::BadValue,
                &written.span,
                "a prior along an axis needs all its cells, but an edit replaces some",
            );
        }
        let parts = written
            .centre
            .iter()
            .chain(written.values.iter().map(|own| &own.1))
            .filter_map(|value| value.record)
            .collect();
        self.record_terms(&density.terms, &grid, &written.span, parts);
        let law = (grid == own.dims && written.kind.role == Role::Any).then(|| law(&density));
        let correlation = sample.arguments.iter().find(|own| own.0 == "correlation").map(|own| own.1);
        let mut generator = match estimate.random && density.law != Law::None {
            true => Some(generator(&density, correlation, self.elements_on(estimate, &grid)?)),
            false => None,
        };
        if let Some(own) = &mut generator {
            own.parameters.extend(correlation.map(|_| sample.x));
            own.walks = if written.kind.name == "random_walk" { sample.groups.count } else { 0 };
        }
        let covered = generator.iter().flat_map(|own| &own.elements).flatten().count();
        if self.plan.is_some() && covered < estimate.stand_in.len() {
            let mistake = Diagnostic::error(Code::BadValue, &written.span, "this prior does not cover the added steps");
            return self.report(mistake.help("leave the ends of its ranges open, as in `year[1991:]`"));
        }
        Ok(Some(PriorTerm { term: Term::of(&density.terms, free, cells(&grid)), law, generator }))
    }

    /// A matrix of correlations must be the same both ways, where the data give it.
    fn check_symmetry(&mut self, matrices: Array<'g>, size: usize, at: &Span) -> Lowered<()> {
        let mirrored = Map::strided(0, [(matrices.len() / (size * size), size * size), (size, 1), (size, size)]);
        let difference = (matrices - matrices.gather(mirrored)).values().unwrap_or_default();
        if difference.iter().all(|x| x.abs() < 1e-9) {
            return Ok(());
        }
        let mistake = Diagnostic::error(Code::BadValue, at, "these correlations are not the same both ways");
        self.report(mistake.help("give both triangles of the matrix"))
    }

    /// The parameter's element in each cell of `grid`, unless an edit has replaced it.
    fn elements_on(&mut self, estimate: &Estimate<'g>, grid: &[Dim]) -> Lowered<Vec<Option<usize>>> {
        let numbered = estimate.free.array.values().unwrap_or_default().into_iter().scan(0.0, |count, free| {
            *count += free;
            Some(free * *count)
        });
        let numbers = self.flat(&estimate.free.map(|free| free.constant(numbered.collect())), grid)?;
        Ok(numbers.values().unwrap_or_default().into_iter().map(|number| (number as usize).checked_sub(1)).collect())
    }

    pub(super) fn record_terms(&mut self, terms: &[Array<'g>], grid: &[Dim], at: &Span, parts: Vec<usize>) {
        for &term in terms {
            self.record(&Value::new(grid.to_vec(), term, at), parts.clone());
        }
    }
}

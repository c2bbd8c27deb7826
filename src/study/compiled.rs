//! A model that is ready to evaluate and to fit, and its numbers put back under their names.

use std::time::Instant;

use super::fit::*;
use super::notes;
use crate::catalogue::densities::Law;
use crate::diagnostic::{Code, Diagnostic};
use crate::infer::{self, Evaluation, Failure, Fitter, Optimum, Point, Problem, Search};
use crate::model::{self, ComponentKind, DerivedKind, Model, Nodes, Scale, Spec, Variant};

pub struct Compiled {
    pub model: Model,
    pub fitter: Fitter,
    seconds: f64,
}

fn problem(model: &Model, nodes: Nodes) -> Problem {
    let elements = |own: &model::Parameter| {
        let scale = match own.scale {
            Scale::Natural => infer::Scale::Natural,
            Scale::Log => infer::Scale::Log,
            Scale::Logit => infer::Scale::Logit,
        };
        let sizes = || model.fixed.iter().filter(|other| own.arrival.iter().flatten().any(|name| *name == other.name));
        let element = |i: usize| {
            let partners = sizes().flat_map(|size| {
                if size.layout == own.layout {
                    size.range.start + i..size.range.start + i + 1
                } else {
                    size.range.clone()
                }
            });
            let (start, lower, upper) = (own.start[i], own.lower[i], own.upper[i]);
            infer::Parameter {
                start,
                lower,
                upper,
                scale,
                phase: own.phase,
                stepwise: own.arrival.is_some(),
                partners: partners.collect(),
            }
        };
        (0..own.range.len()).map(element).collect::<Vec<_>>()
    };
    let Nodes { graph, fixed, random, objective, derived, watched } = nodes;
    let random_starts = model.random.iter().flat_map(|own| own.start.clone()).collect();
    Problem {
        graph,
        fixed,
        random,
        objective,
        parameters: model.fixed.iter().flat_map(elements).collect(),
        random_starts,
        derived,
        watched,
    }
}

impl Compiled {
    pub fn new(spec: &Spec, variant: &Variant) -> Result<Compiled, Vec<Diagnostic>> {
        let started = Instant::now();
        let (model, nodes) = spec.compile(variant)?;
        match Fitter::new(problem(&model, nodes)) {
            Ok(fitter) => Ok(Compiled { model, fitter, seconds: started.elapsed().as_secs_f64() }),
            Err(_) => spec.compile(variant).and_then(|(model, nodes)| Err(vec![model.circular(&nodes.graph)])),
        }
    }

    pub fn explain(&self, failure: &Failure) -> Diagnostic {
        match failure {
            Failure::NotFinite(at) => self.model.trace(&self.fitter.problem().graph, &at.fixed, &at.random),
            Failure::Degenerate(effects) => {
                let message = format!(
                    "the random effects have no proper mode at these values, in {}",
                    notes::elements(&self.model.random, effects)
                );
                let owner = self.model.random.iter().find(|own| effects.iter().any(|i| own.range.contains(i)));
                let mistake = owner
                    .into_iter()
                    .fold(Diagnostic::unplaced(Code::NotFinite, message), |mistake, own| mistake.label(&own.span, ""));
                mistake.help("each random effect needs a prior or data that pin it down; other start values may help")
            }
        }
    }

    /// Evaluates without fitting.
    pub fn run(&self, at: &Point) -> Result<Fit, Vec<Diagnostic>> {
        let evaluation = self.fitter.evaluate(at).map_err(|failure| vec![self.explain(&failure)])?;
        let broken = self.model.broken_rules(&evaluation.watched);
        if broken.is_empty() { Ok(self.results(&evaluation, None)) } else { Err(broken) }
    }

    pub fn fit(&self, search: &Search) -> Result<(Fit, Optimum), Vec<Diagnostic>> {
        let started = Instant::now();
        let optimum = self.fitter.fit(search).map_err(|failure| vec![self.explain(&failure)])?;
        let mut fit = self.results(&optimum.at, Some(&optimum));
        fit.seconds.fit = started.elapsed().as_secs_f64();
        Ok((fit, optimum))
    }

    pub fn results(&self, at: &Evaluation, optimum: Option<&Optimum>) -> Fit {
        let model = &self.model;
        let quantity = |name: &str,
                        layout: &model::Layout,
                        range: &std::ops::Range<usize>,
                        values: &[f64],
                        errors: Option<&Vec<f64>>| Quantity {
            name: name.to_owned(),
            layout: layout.clone(),
            estimate: values[range.clone()].to_vec(),
            std_error: errors
                .and_then(|errors| errors.get(range.clone()))
                .map_or_else(|| vec![f64::NAN; range.len()], <[f64]>::to_vec),
        };
        let derived_errors = optimum.map(|optimum| self.derived_errors(optimum));
        let derived = |kind: DerivedKind| {
            let own = model.derived.iter().filter(move |own| own.kind == kind);
            own.map(|own| quantity(&own.name, &own.layout, &own.range, &at.derived, derived_errors.as_ref()))
        };
        let bare = |kind, values, prior| Parameter {
            values,
            scale: Scale::Natural,
            prior,
            prior_law: None,
            kind,
            start: vec![],
            lower: vec![],
            upper: vec![],
            gradient: vec![],
            status: vec![],
        };
        let fixed = model.fixed.iter().map(|own| Parameter {
            values: quantity(
                &own.name,
                &own.layout,
                &own.range,
                &at.point.fixed,
                optimum.map(|optimum| &optimum.fixed_errors),
            ),
            scale: own.scale,
            prior: own.prior.clone(),
            prior_law: (own.prior_law.as_ref())
                .map(|(law, watches)| (*law, watches.iter().map(|&watch| at.watched[watch].clone()).collect())),
            kind: ParameterKind::Fixed,
            start: own.start.clone(),
            lower: own.lower.clone(),
            upper: own.upper.clone(),
            gradient: at.gradient.get(own.range.clone()).unwrap_or_default().to_vec(),
            status: optimum.map_or(Vec::new(), |optimum| optimum.status[own.range.clone()].to_vec()),
        });
        let random = model.random.iter().map(|own| {
            let values = quantity(
                &own.name,
                &own.layout,
                &own.range,
                &at.point.random,
                optimum.map(|optimum| &optimum.random_errors),
            );
            bare(ParameterKind::Random, values, own.prior.clone())
        });
        let solved = derived(DerivedKind::Solved).map(|mut values| {
            // The delta method would leave out the error that it has even if all else is known.
            values.std_error.fill(f64::NAN);
            bare(ParameterKind::Solved, values, None)
        });
        let component = |own: &model::Component| Component {
            name: own.name.clone(),
            kind: own.kind,
            value: at.watched[own.value][0],
            constant: own.constant,
        };
        let laplace = Component {
            name: "laplace".to_owned(),
            kind: ComponentKind::RandomEffects,
            value: at.laplace,
            constant: 0.0,
        };
        let checksum = |own: &model::TableUse| Some((own.file.clone()?, own.table.checksum.clone()));
        let mut fit = Fit {
            title: model.title.clone(),
            hypotheses: model.variant.hypotheses.clone(),
            sets: model.variant.sets.clone(),
            objective: at.objective,
            components: model
                .components
                .iter()
                .map(component)
                .chain((!model.random.is_empty()).then_some(laplace))
                .collect(),
            parameters: fixed.chain(solved).chain(random).collect(),
            derived: derived(DerivedKind::Named).collect(),
            curves: derived(DerivedKind::Curve).collect(),
            observations: model.observations.iter().map(|own| observation(own, &at.watched)).collect(),
            search: optimum.map(|optimum| self.search_report(optimum)),
            warnings: Vec::new(),
            structure: Structure {
                spec: model::print::spec(&model.blocks),
                time: model.time.clone(),
                axes: model.axes.clone(),
                partition: model.partition.clone(),
                cycle: model.cycle.clone(),
                titles: model.titles.clone(),
                checksums: model.tables.iter().filter_map(checksum).collect(),
            },
            seconds: Seconds { compile: self.seconds, ..Seconds::default() },
        };
        fit.warnings = notes::warnings(self, &fit, at, optimum);
        for broken in model.broken_rules(&at.watched) {
            fit.search.iter_mut().for_each(|search| search.converged = false);
            fit.warnings.push(format!("these estimates cannot hold: {}", broken.message));
        }
        fit
    }

    /// A quantity that rests only on estimates with no standard error has none either, and not one of 0.
    fn derived_errors(&self, optimum: &Optimum) -> Vec<f64> {
        let (at, mut errors) = (&optimum.at, optimum.derived_errors.clone());
        errors.iter_mut().zip(&at.derived).filter(|own| !own.1.is_finite()).for_each(|own| *own.0 = f64::NAN);
        let mut moved = at.point.clone();
        for ((x, own), status) in moved.fixed.iter_mut().zip(&self.fitter.problem().parameters).zip(&optimum.status) {
            let step = (1e-3 * x.abs().max(1.0)).min(0.5 * (own.upper - own.lower));
            *x = match status {
                Status::AtLower => *x + step,
                Status::AtUpper | Status::AtKink => *x - step,
                Status::RunsOff => own.start,
                _ => *x,
            };
        }
        if errors.contains(&0.0) && moved.fixed != at.point.fixed {
            let elsewhere = self.fitter.values(&[moved]).remove(0).derived;
            for (error, (here, there)) in errors.iter_mut().zip(at.derived.iter().zip(elsewhere)) {
                *error = if *error == 0.0 && *here != there { f64::NAN } else { *error };
            }
        }
        errors
    }

    fn search_report(&self, optimum: &Optimum) -> SearchReport {
        let near = &optimum.starts.near_best;
        let range = |i: usize| {
            near.iter()
                .fold([f64::INFINITY, f64::NEG_INFINITY], |[low, high], own| [low.min(own.1[i]), high.max(own.1[i])])
        };
        let named = self.model.derived.iter().filter(|own| own.kind == DerivedKind::Named && near.len() > 1);
        let mut pairs = Vec::new();
        if let Some(v) = &optimum.covariance {
            let all =
                (0..v.nrows()).flat_map(|i| (0..i).map(move |j| (j, i, v[[i, j]] / (v[[i, i]] * v[[j, j]]).sqrt())));
            pairs.extend(all.filter(|pair| pair.2.abs() >= 0.8 && pair.2.is_finite()));
        }
        pairs.sort_by(|a, b| b.2.abs().total_cmp(&a.2.abs()));
        let name = |i: usize| notes::element(&self.model.fixed, i);
        SearchReport {
            converged: optimum.converged,
            max_gradient: optimum.max_gradient,
            method: optimum.method.to_owned(),
            iterations: optimum.iterations,
            starts: optimum.starts.tried,
            starts_reaching_best: optimum.starts.reaching_best,
            near_best: near.len().max(1),
            near_best_ranges: named.map(|own| (own.name.clone(), own.range.clone().map(range).collect())).collect(),
            correlations: pairs.into_iter().take(20).map(|(i, j, r)| (name(i), name(j), r)).collect(),
        }
    }
}

fn observation(own: &model::Observation, watched: &[Vec<f64>]) -> Observation {
    let residual = watched[own.residual].clone();
    let finite = || residual.iter().filter(|r| r.is_finite());
    let n = finite().count() as f64;
    let mean = finite().sum::<f64>() / n;
    let bar = |(&x, &sd): (&f64, &f64)| {
        [-1.96, 1.96].map(|z| if own.law == Law::Normal { x + z * sd } else { x * (z * sd).exp() })
    };
    let has_bars =
        matches!(own.law, Law::Normal | Law::Lognormal) && own.mixture.is_none() && own.composition.is_none();
    Observation {
        name: own.name.clone(),
        likelihood: own.likelihood.clone(),
        layout: own.layout.clone(),
        observed: own.observed.clone(),
        fitted: watched[own.fitted].clone(),
        residual_sd: (finite().map(|r| (r - mean).powi(2)).sum::<f64>() / (n - 1.0)).sqrt(),
        bars: if has_bars {
            own.observed.iter().zip(&watched[own.law_parameters[1]]).map(bar).collect()
        } else {
            Vec::new()
        },
        residual,
        trimmed: own.trimmed,
        over: own.composition.as_ref().map(|composition| composition.over.clone()),
        sample_size: match (own.law, &own.law_parameters[..]) {
            (Law::Multinomial, &[_, n, _]) => watched[n].clone(),
            (Law::DirichletMultinomial, &[_, n, _, theta]) => {
                watched[n].iter().zip(&watched[theta]).map(|(n, theta)| (1.0 + theta * n) / (1.0 + theta)).collect()
            }
            _ => Vec::new(),
        },
        francis_variance: own
            .composition
            .as_ref()
            .and_then(|composition| Some(watched[composition.francis_variance?][0])),
        membership: own.mixture.as_ref().map(|own| Membership {
            layout: own.layout.clone(),
            prior: watched[own.prior].clone(),
            posterior: watched[own.posterior].clone(),
        }),
        parts: own.parts.as_ref().map(|(axis, shares)| Parts {
            axis: axis.clone(),
            thousandths: watched[*shares].iter().map(|share| (1000.0 * share).round() as i16).collect(),
        }),
        attributes: own.attributes.clone(),
        fingerprint: own.fingerprint.clone(),
    }
}

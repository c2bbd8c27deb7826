//! Fits, Laplace approximations and draws against closed forms.

use std::cell::RefCell;
use std::f64::consts::TAU;

use rand::RngExt;
use rand_distr::StandardNormal;

use super::matrix::{Colouring, Pattern, Symmetric};
use super::search::stream;
use super::*;
use crate::graph::{Array, Graph, Map};

const INF: f64 = f64::INFINITY;

#[track_caller]
fn assert_close(found: &[f64], wanted: &[f64], tolerance: f64) {
    assert_eq!(found.len(), wanted.len());
    for (i, (a, b)) in found.iter().zip(wanted).enumerate() {
        assert!((a - b).abs() <= tolerance * b.abs().max(1.0), "element {i}: {a} against {b}");
    }
}

fn within(start: f64, lower: f64, upper: f64) -> Parameter {
    Parameter { start, lower, upper, scale: Scale::Natural, phase: 1, stepwise: false, partners: Vec::new() }
}

fn free(start: f64) -> Parameter {
    within(start, -INF, INF)
}

fn positive(start: f64) -> Parameter {
    Parameter { scale: Scale::Log, ..free(start) }
}

fn at(x: Array, i: usize) -> Array {
    x.gather(Map::range(i..i + 1))
}

fn normals(seed: u64, n: usize) -> Vec<f64> {
    let mut rng = stream(seed, 0);
    (0..n).map(|_| rng.sample(StandardNormal)).collect()
}

fn normal_density<'g>(residual: Array<'g>, sd: Array<'g>) -> Array<'g> {
    ((residual / sd).square() * 0.5 + sd.ln() + TAU.ln() / 2.0).total()
}

/// `build` gives the objective and the derived quantities from the fixed and the random effects.
fn fitter(
    parameters: Vec<Parameter>,
    effects: usize,
    build: impl for<'g> FnOnce(Array<'g>, Array<'g>) -> (Array<'g>, Array<'g>),
) -> Fitter {
    let cell = RefCell::new(Graph::default());
    let [x, u] = [parameters.len(), effects].map(|len| Array::new(&cell, |graph| graph.input(len)));
    let (objective, derived) = build(x, u);
    let (fixed, random, objective, derived) = (x.id, u.id, objective.id, derived.id);
    let (graph, random_starts) = (cell.into_inner(), vec![0.0; effects]);
    Fitter::new(Problem { graph, fixed, random, objective, parameters, random_starts, derived, watched: vec![] })
        .unwrap()
}

#[track_caller]
fn fit(fitter: &Fitter) -> Optimum {
    let optimum = fitter.fit(&Search::default()).unwrap();
    assert!(optimum.converged, "{optimum:?}");
    optimum
}

#[test]
fn a_normal_sample_has_its_textbook_estimates_and_errors_on_every_scale() {
    let y = normals(1, 40);
    let mean = y.iter().sum::<f64>() / 40.0;
    let sd = (y.iter().map(|y| (y - mean).powi(2)).sum::<f64>() / 40.0).sqrt();
    for scale in [Scale::Natural, Scale::Log, Scale::Logit] {
        let parameters = vec![free(5.0), Parameter { scale, phase: 2, ..within(8.0, 0.0, 10.0) }];
        let fitter = fitter(parameters, 0, |x, _| {
            (normal_density(x.constant(y.clone()) - at(x, 0), at(x, 1)), at(x, 0) + 2.0 * at(x, 1))
        });
        let optimum = fit(&fitter);
        assert_close(&optimum.at.point.fixed, &[mean, sd], 1e-8);
        assert_close(&optimum.fixed_errors, &[sd / 40f64.sqrt(), sd / 80f64.sqrt()], 1e-5);
        assert_close(&optimum.derived_errors, &[sd * (3.0 / 40f64).sqrt()], 1e-5);
        assert!(fitter.check_gradient(&fitter.start()) < 1e-13);
    }
}

#[test]
fn a_curved_valley_ends_exactly_on_its_bound() {
    let valley = |upper| {
        fit(&fitter(vec![within(-1.2, -2.0, upper), free(1.0)], 0, |x, _| {
            (1e4 * (at(x, 1) - at(x, 0).square()).square() + (1.0 - at(x, 0)).square(), x)
        }))
    };
    assert_close(&valley(2.0).at.point.fixed, &[1.0, 1.0], 1e-7);
    let bounded = valley(0.5);
    assert_eq!((bounded.at.point.fixed[0], &bounded.status[..]), (0.5, &[Status::AtUpper, Status::Free][..]));
    assert_close(&bounded.derived_errors, &[0.0, 2e4f64.sqrt().recip()], 1e-9);
}

#[test]
fn it_backs_away_from_nan_and_refuses_to_start_there() {
    let barrier = |start| fitter(vec![free(start)], 0, |x, _| (x * 100.0 - x.ln(), x));
    assert_close(&fit(&barrier(0.9)).at.point.fixed, &[0.01], 1e-9);
    assert!(matches!(barrier(-1.0).fit(&Search::default()), Err(Failure::NotFinite(_))));
}

#[test]
fn no_parameters_and_no_minimum() {
    assert_eq!(fit(&fitter(vec![], 0, |x, _| (x.number(3.0), x))).at.objective, 3.0);
    assert!(!fitter(vec![free(1.0)], 0, |x, _| (x, x)).fit(&Search::default()).unwrap().converged);
}

#[test]
fn a_start_on_a_saddle_is_left() {
    let optimum = fit(&fitter(vec![free(0.0)], 0, |x, _| ((x.square() - 1.0).square(), x.square())));
    assert_close(&optimum.at.derived, &[1.0], 1e-8);
}

#[test]
fn a_sparse_problem_takes_sparse_newton() {
    // Each x is max(0, y - m) and m = sum of min(y, m) / (n + 100), which is solved here by iteration.
    let (n, y) = (300, normals(2, 300));
    let parameters = [vec![free(1.0)], vec![within(1.0, 0.0, INF); n]].concat();
    let optimum = fit(&fitter(parameters, 0, |x, _| {
        let residual = x.gather(Map::range(1..n + 1)) + at(x, 0) - x.constant(y.clone());
        (0.5 * (residual.square().total() + 100.0 * at(x, 0).square()), at(x, 0))
    }));
    let m = (0..200).fold(0.0, |m: f64, _| y.iter().map(|y| y.min(m)).sum::<f64>() / (n + 100) as f64);
    let wanted: Vec<f64> = [m].into_iter().chain(y.iter().map(|y| (y - m).max(0.0))).collect();
    assert_close(&optimum.at.point.fixed, &wanted, 1e-8);
    let pressed = optimum.status.iter().filter(|&&status| status == Status::AtLower).count();
    assert_eq!((optimum.method, pressed), ("sparse Newton", y.iter().filter(|&&y| y < m).count()));
    let error = ((100 + pressed) as f64).sqrt().recip();
    assert_close(&[optimum.fixed_errors[0], optimum.derived_errors[0]], &[error; 2], 1e-9);
}

#[test]
fn colours_recover_a_matrix_and_its_sparse_inverse_is_the_dense_one() {
    let n = 90;
    let linked = |i: usize, j: usize| i.abs_diff(j) <= 1 || i.min(j) == 0 || i.abs_diff(j) == 17;
    let entry = |i: usize, j: usize| if i == j { 30.0 } else { f64::from(linked(i, j)) * ((i * j) as f64).cos() };
    let rows: Vec<Vec<u32>> = (0..n).map(|i| (0..n as u32).filter(|&j| linked(i, j as usize)).collect()).collect();
    let (colouring, pattern) = (Colouring::new(&rows), Pattern::new(rows.into_iter()));
    assert!(pattern.is_sparse() && colouring.count < 15);
    let dense = Symmetric::from_fn(&Pattern::dense(n), entry);
    let products: Vec<f64> =
        (0..colouring.count).flat_map(|colour| dense.times(&colouring.direction(colour))).collect();
    let sparse = Symmetric::from_fn(&pattern, |i, j| products[colouring.place(i, j)]);
    let [sparse, dense] = [sparse, dense].map(|matrix| matrix.factor(|i| i != 5, |_| 0.0).unwrap());
    let whole = dense.inverse().values;
    let wanted = Symmetric::from_fn(&pattern, |i, j| whole[i * (i + 1) / 2 + j]);
    assert_close(&sparse.inverse().values, &wanted.values, 1e-14);
    assert_close(&sparse.solve(&normals(3, n)), &dense.solve(&normals(3, n)), 1e-14);
}

#[test]
fn what_is_not_determined_is_named_and_spoils_nothing_else() {
    let optimum = fit(&fitter(vec![free(1.0), free(2.0), free(0.0), free(1.0), positive(1.0)], 0, |x, _| {
        let sum = at(x, 0) + at(x, 1);
        let objective = 0.5 * (sum - 1.0).square() + 0.5 * (at(x, 2) - sum).square() + at(x, 4);
        (objective, sum.scatter(2, Map::range(0..1)) + at(x, 0).scatter(2, Map::range(1..2)))
    }));
    use Status::{Free, NotIdentified, RunsOff};
    assert_eq!(optimum.status, [NotIdentified, NotIdentified, Free, NotIdentified, RunsOff]);
    assert_eq!(optimum.confounded, [vec![3], vec![0, 1]]);
    assert_close(&[optimum.fixed_errors[2], optimum.derived_errors[0]], &[2f64.sqrt(), 1.0], 1e-9);
    assert!(optimum.fixed_errors[0].is_nan() && optimum.derived_errors[1].is_nan());
}

#[test]
fn a_search_that_stops_just_short_of_the_end_of_a_slope_has_run_off() {
    for weight in [1.0, 30.0, 1e3, 1e5] {
        let fitter = fitter(vec![free(1.0)], 0, |x, _| (weight * (0.5 + (-x).exp()).square(), x));
        assert_eq!(fitter.fit(&Search::default()).unwrap().status, [Status::RunsOff], "{weight}");
    }
}

#[test]
fn a_fit_that_ends_on_a_kink_has_converged() {
    let optimum = fit(&fitter(vec![free(3.0), free(0.0)], 0, |x, _| {
        (2.0 * (at(x, 0) - 1.3).abs() + 0.5 * (at(x, 0) - at(x, 1)).square() + 0.5 * at(x, 1).square(), x)
    }));
    assert_eq!(optimum.status, [Status::AtKink, Status::Free]);
    assert_close(&optimum.at.point.fixed, &[1.3, 0.65], 1e-8);
    assert_close(&optimum.fixed_errors[1..], &[0.5f64.sqrt()], 1e-9);
}

#[test]
fn the_search_finds_the_lowest_step_on_any_number_of_threads() {
    let parameters = vec![Parameter { stepwise: true, ..within(1.5, 0.0, 30.0) }, within(0.0, -40.0, 40.0)];
    let fitter = fitter(parameters, 0, |x, _| {
        let (t, part) = (at(x, 0), at(x, 0) - at(x, 0).floor());
        (50.0 * part * (1.0 - part) + 0.1 * (t - 21.8).square() + (at(x, 1) - t).square(), x)
    });
    let on = |threads| rayon::ThreadPoolBuilder::new().num_threads(threads).build().unwrap().install(|| fit(&fitter));
    let (one, three) = (on(1), on(3));
    assert_eq!((one.at.point.fixed[0], one.status[0]), (22.0, Status::AtKink));
    assert_eq!((&one.at.point, one.starts.tried), (&three.at.point, three.starts.tried));
    assert_close(&[one.starts.near_best[1].0], &[0.064], 1e-3);
}

const GROUPS: usize = 40;
const EACH: usize = 5;

fn by_group(u: Array) -> Array {
    u.gather(Map::strided(0, [(GROUPS, 1), (EACH, 0)]))
}

fn grouped_sample() -> Vec<f64> {
    let effects = normals(4, GROUPS);
    normals(5, GROUPS * EACH).iter().enumerate().map(|(i, e)| 2.0 + effects[i / EACH] + 0.5 * e).collect()
}

#[test]
fn laplace_is_exact_for_a_balanced_one_way_model() {
    let y = grouped_sample();
    let fitter = fitter(vec![free(0.0), positive(2.0), positive(2.0)], GROUPS, |x, u| {
        let residual = x.constant(y.clone()) - at(x, 0) - by_group(u);
        (normal_density(residual, at(x, 1)) + normal_density(u, at(x, 2)), at(x, 0) + u)
    });
    let optimum = fit(&fitter);
    // The analysis of variance: s2 within groups, and t2 = s2 + k sd^2 for k times the variance of their means.
    let (g, k) = (GROUPS as f64, EACH as f64);
    let means: Vec<f64> = y.chunks(EACH).map(|group| group.iter().sum::<f64>() / k).collect();
    let mean = means.iter().sum::<f64>() / g;
    let s2 = y.iter().enumerate().map(|(i, y)| (y - means[i / EACH]).powi(2)).sum::<f64>() / (g * (k - 1.0));
    let t2 = k * means.iter().map(|own| (own - mean).powi(2)).sum::<f64>() / g;
    assert_close(&optimum.at.point.fixed, &[mean, s2.sqrt(), ((t2 - s2) / k).sqrt()], 1e-7);
    let objective = g * (k * (TAU.ln() + 1.0) + (k - 1.0) * s2.ln() + t2.ln()) / 2.0;
    assert_close(&[optimum.at.objective], &[objective], 1e-12);
    assert_close(&optimum.fixed_errors[..2], &[(t2 / (g * k)).sqrt(), (s2 / (2.0 * g * (k - 1.0))).sqrt()], 1e-5);
    // A group's level is its mean shrunk by b = s2 / t2, and ln b has variance 2 / (g (k - 1)) + 2 / g.
    let b = s2 / t2;
    let of_b = |own: f64| (b * (own - mean)).powi(2) * (2.0 / (g * (k - 1.0)) + 2.0 / g);
    let error = |pull: f64| -> Vec<f64> {
        means.iter().map(|&own| ((1.0 - b) * s2 / k + pull * pull * t2 / (g * k) + of_b(own)).sqrt()).collect()
    };
    assert_close(&optimum.derived_errors, &error(b), 1e-5);
    assert_close(&optimum.random_errors, &error(1.0 - b), 1e-5);

    let draws = fitter.draw_near(&optimum, 4000, 0);
    let squares = draws.iter().map(|draw| (draw.random[0] - optimum.at.point.random[0]).powi(2));
    assert_close(&[(squares.sum::<f64>() / 4000.0).sqrt() / optimum.random_errors[0]], &[1.0], 0.04);
}

#[test]
fn the_laplace_gradient_matches_differences_for_counts_and_a_random_walk() {
    let counts: Vec<f64> = grouped_sample().iter().map(|y| y.exp().round()).collect();
    let fitter = fitter(vec![free(1.0), free(0.7), free(0.3)], GROUPS + 1, |x, u| {
        let covariate = x.constant(normals(6, GROUPS * EACH));
        let ln_mean = at(x, 0) + by_group(u) + at(u, GROUPS) * covariate;
        let steps = u.gather(Map::range(1..GROUPS))
            - at(x, 2) * u.gather(Map::range(0..GROUPS - 1)).unary(crate::graph::Unary::Sin);
        let poisson = (ln_mean.exp() - ln_mean * x.constant(counts.clone())).total();
        (poisson + normal_density(steps, at(x, 1)) + at(u, GROUPS).square(), x)
    });
    let moved = |i: usize, step: f64| {
        let mut point = fitter.start();
        point.fixed[i] += step;
        fitter.evaluate(&point).unwrap().objective
    };
    let differences = [0, 1, 2].map(|i| (moved(i, 1e-4) - moved(i, -1e-4)) / 2e-4);
    assert_close(&fitter.evaluate(&fitter.start()).unwrap().gradient, &differences, 1e-5);
}

#[test]
fn a_mode_that_merges_with_a_saddle_is_reported() {
    // The mode of u^3 / 3 - x u is sqrt(x), where the curvature goes to 0 with x.
    let fitter = fitter(vec![free(1.0)], 2, |x, u| {
        let v = at(u, 1) + 1.0;
        (at(u, 0).square() + v.pow(3.0) / 3.0 - x * v + 2.0 * x, x)
    });
    let optimum = fitter.fit(&Search::default()).unwrap();
    assert_eq!((optimum.converged, optimum.degenerate), (false, vec![1]));
}

const SEVEN: [f64; 7] = [10.1, 9.8, 14.2, 10.3, 9.9, 7.1, 10.0];

/// Their variance about their mean of 10.2, with divisor 7.
const SEVEN_VARIANCE: f64 = 25.92 / 7.0;

#[test]
fn a_maximum_on_a_bound_is_left() {
    for start in [0.0, 1.0, 5.0] {
        let added = fitter(vec![within(start, 0.0, 5.0)], 0, |s, _| {
            (normal_density(s.constant(SEVEN.to_vec()) - 10.2, (s.square() + 2.25).sqrt()), s)
        });
        let scaled = fitter(vec![within(start, 0.0, 5.0)], 7, |s, z| {
            let residual = s.constant(SEVEN.to_vec()) - 10.2 - s * z;
            (normal_density(residual, s.number(1.5)) + normal_density(z, s.number(1.0)), s)
        });
        for fitter in [added, scaled] {
            assert_close(&fit(&fitter).at.point.fixed, &[(SEVEN_VARIANCE - 2.25).sqrt()], 1e-6);
        }
    }
}

/// A mean, the standard deviation of one effect for each row, and that of the rows.
fn seven_with_effects(effects: Parameter, rows: Parameter) -> Fitter {
    fitter(vec![free(5.0), effects, rows], 7, |x, u| {
        let objective =
            normal_density(x.constant(SEVEN.to_vec()) - at(x, 0) - u, at(x, 2)) + normal_density(u, at(x, 1));
        (objective, at(x, 1).square() + at(x, 2).square())
    })
}

#[test]
fn effects_that_are_not_needed_have_their_spread_on_its_bound() {
    for start in [0.3, 1.0, 2.0, 9.0] {
        let optimum = fit(&seven_with_effects(within(start, 0.0, 10.0), within(4.0, 4.0, 4.0)));
        assert_eq!(optimum.status[..2], [Status::Free, Status::AtLower], "{start}");
        assert_close(&[optimum.at.point.fixed[0], optimum.fixed_errors[0]], &[10.2, 4.0 / 7f64.sqrt()], 1e-6);
    }
}

#[test]
fn two_spreads_that_only_add_up_are_confounded() {
    for (first, second) in [(0.5, 1.0), (1.0, 1.0), (2.0, 0.7), (3.0, 4.0)] {
        let optimum = fit(&seven_with_effects(within(first, 0.01, 10.0), within(second, 0.01, 10.0)));
        assert_eq!(optimum.confounded, [[1, 2]], "{optimum:?}");
        assert_close(&optimum.at.derived, &[SEVEN_VARIANCE], 1e-6);
    }
}

#[test]
fn two_factors_that_only_multiply_are_confounded() {
    for (first, second) in [(0.5, 1.0), (1.0, 1.0), (20.0, 0.7), (3.0, 40.0)] {
        let fitter = fitter(vec![free(first), free(second)], 0, |x, _| {
            (normal_density(x.constant(SEVEN.to_vec()) - at(x, 0) * at(x, 1), x.number(4.0)), x)
        });
        assert_eq!(fit(&fitter).confounded, [[0, 1]]);
    }
}

#[test]
fn a_start_far_out_on_a_plateau_finds_the_optimum() {
    for start in [1e-12, 1e-30, 1e-100] {
        let fitter =
            fitter(vec![positive(start)], 0, |a, _| (normal_density(a.constant(SEVEN.to_vec()) - a, a.number(1.0)), a));
        assert_close(&fit(&fitter).at.point.fixed, &[10.2], 1e-8);
    }
}

#[test]
fn a_fit_leaves_a_mode_that_has_become_the_higher_of_two() {
    // The start tilts a double well to the right, and the optimum to the left.
    let fitter =
        fitter(vec![free(-1.0)], 1, |x, u| ((u.square() - 1.0).square() + 0.5 * x * u + 2.0 * (x - 1.0).square(), x));
    let point = fit(&fitter).at.point;
    assert!(point.random[0] < -1.0 && point.fixed[0] > 1.0, "{point:?}");
}

#[test]
fn draws_match_conjugate_and_bounded_posteriors() {
    // Gamma(4, 2), Beta(3, 6), a half-normal whose mode is on its bound, and a standard normal around the first.
    let parameters = vec![positive(1.0), within(0.5, 0.0, 1.0), within(1.0, 0.0, INF), within(2.0, 2.0, 2.0)];
    let fitter = fitter(parameters, 1, |x, u| {
        let (rate, p) = (at(x, 0), at(x, 1));
        let normals = 0.5 * (at(x, 2).square() + (u - rate).square()) + 1e-9 * at(x, 2);
        (at(x, 3) * rate - 3.0 * rate.ln() - 2.0 * p.ln() - 5.0 * (1.0 - p).ln() + normals, x)
    });
    let settings = Sampling { chains: 4, warmup: 400, draws: 1500, seed: 7, target_accept: 0.9 };
    let chains = fitter.sample(&fit(&fitter), &settings, &|| ()).unwrap();
    // Mean, standard deviation and median.
    let exact = [(2.0, 1.0, 1.83603), (1.0 / 3.0, 0.149071, 0.320519), (0.797885, 0.602810, 0.674490)];
    let pick = |k: usize| -> Vec<Vec<f64>> {
        let own = |point: &Point| [&point.fixed[..3], &point.random].concat()[k];
        chains.iter().map(|chain| chain.points.iter().map(own).collect()).collect()
    };
    for (k, (mean, sd, median)) in exact.into_iter().enumerate() {
        let (mixing, mut all) = (Mixing::of(&pick(k)), pick(k).concat());
        all.sort_by(f64::total_cmp);
        let error = sd / mixing.bulk_ess.sqrt();
        assert!(mixing.r_hat < 1.01 && mixing.bulk_ess > 1000.0, "{mixing:?}");
        assert_close(&[all.iter().sum::<f64>() / 6000.0, quantile(&all, 0.5)], &[mean, median], 4.0 * error);
    }
    assert_close(&[pick(3).concat().iter().map(|u| (u - 2.0).powi(2)).sum::<f64>() / 6000.0], &[2.0], 0.1);
}

#[test]
fn mixing_tells_good_chains_from_bad() {
    let chains = |f: &dyn Fn(u64, Vec<f64>) -> Vec<f64>| {
        Mixing::of(&(0..4).map(|chain| f(chain, normals(10 + chain, 5000))).collect::<Vec<_>>())
    };
    let independent = chains(&|_, e| e);
    assert_close(&[independent.bulk_ess / 2e4, independent.tail_ess / 2e4], &[1.0; 2], 0.1);
    assert!(independent.r_hat < 1.002);
    // An AR(1) chain with correlation r is worth (1 - r) / (1 + r) of its draws.
    let next = |x: &mut f64, e: f64| Some(std::mem::replace(x, 0.8 * *x + e));
    assert_close(&[chains(&|_, e| e.into_iter().scan(0.0, next).collect()).bulk_ess * 9.0 / 2e4], &[1.0], 0.15);
    assert!(chains(&|chain, e| e.iter().map(|e| e + f64::from(chain == 0)).collect()).r_hat > 1.05);
    assert!(chains(&|chain, e| e.iter().map(|e| e * if chain == 0 { 3.0 } else { 1.0 }).collect()).r_hat > 1.05);
    assert!(Mixing::of(&[vec![1.0; 100]]).r_hat.is_nan());
    assert_eq!(quantile(&[1.0, 2.0, 4.0], 0.75), 3.0);
}

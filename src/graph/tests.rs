//! The tuned path against the plain evaluator, on every operation and on random graphs.

use std::cell::RefCell;

use num_dual::{Dual64, HyperDual64};
use rand::rngs::StdRng;
use rand::{RngExt, SeedableRng};

use super::kernels::Processor;
use super::*;

const UNARY: [Unary; 11] = {
    use Unary::*;
    [Neg, Recip, Exp, Ln, Sqrt, Abs, Floor, Sin, Cos, LnGamma(0), Phi]
};
const BINARY: [Binary; 10] = {
    use Binary::*;
    [Add, Sub, Mul, Div, Scale, Min, Max, Less, LessOrEqual, Equal]
};

#[track_caller]
fn assert_close(found: &[f64], wanted: &[f64], tolerance: f64) {
    let size = wanted.iter().fold(1.0, |size: f64, x| size.max(x.abs()));
    assert_eq!(found.len(), wanted.len());
    for (i, (a, b)) in found.iter().zip(wanted).enumerate() {
        assert!((a - b).abs() <= tolerance * size, "element {i}: {a} against {b}");
    }
}

fn draw(rng: &mut StdRng, len: usize) -> Vec<f64> {
    (0..len).map(|_| rng.random_range(0.3..2.0)).collect()
}

/// Value, gradient and Hessian-vector product on every instruction set, against num-dual along random directions.
fn check(graph: &mut Graph, output: NodeId, input: NodeId, rng: &mut StdRng) {
    let n = graph.len(input);
    let (x, v, w) = (draw(rng, n), draw(rng, n), draw(rng, n));
    let mut plain = Plain::new(graph, &[output]).unwrap();
    plain.set(input, (0..n).map(|i| HyperDual64::new(x[i], v[i], w[i], 0.0)));
    plain.run();
    let wanted = plain.get(output)[0];

    let direction = graph.input(n);
    let gradient = graph.gradient(output, &[input])[0];
    let product = graph.tangent(&[gradient], &[(input, direction)])[0];
    let stages = [vec![output], vec![gradient], graph.invariants(&[product], &[direction]), vec![product]];
    let program = Program::compile(graph, &stages);
    let dot = |a: &[f64], b: &[f64]| a.iter().zip(b).map(|(a, b)| a * b).sum::<f64>();
    for processor in Processor::available() {
        let mut machine = Machine::on(&program, processor);
        // The first run leaves stale values behind, which the second must not see.
        for point in [&w, &x] {
            machine.set(input, point);
            machine.set(direction, &v);
            (0..4).for_each(|stage| machine.run(stage));
        }
        assert_close(machine.get(output), &[wanted.re], 1e-11);
        assert_close(&[dot(machine.get(gradient), &w)], &[wanted.eps2], 1e-10);
        assert_close(&[dot(machine.get(product), &w)], &[wanted.eps1eps2], 1e-9);
    }
}

fn with_input(len: usize, seed: u64, build: impl for<'g> FnOnce(Array<'g>, &mut StdRng) -> Array<'g>) {
    let (cell, mut rng) = (RefCell::new(Graph::default()), StdRng::seed_from_u64(seed));
    let x = Array::new(&cell, |graph| graph.input(len));
    let y = build(x, &mut rng);
    let output = (y * x.constant(draw(&mut rng, y.len()))).total().id;
    let input = x.id;
    check(&mut cell.borrow_mut(), output, input, &mut rng);
}

#[test]
fn every_operation_at_every_tail_length() {
    for n in (1..=17).chain([3201]) {
        for op in UNARY {
            with_input(n, 1, |x, _| x.unary(op));
        }
        for op in BINARY {
            with_input(2 * n, 2, |x, _| x.gather(Map::range(0..n)).binary(op, x.gather(Map::range(n..2 * n))));
            with_input(n + 1, 3, |x, _| x.gather(Map::range(0..n)).binary(op, x.gather(Map::range(n..n + 1))));
        }
        with_input(n, 4, |x, _| x.less(1.0).select(x * x + x.exp(), x.pow(-3.0)));
    }
}

#[test]
fn contractions_of_every_shape() {
    for (rows, inner, columns) in (1..=9).flat_map(|k| [(2, 3, k), (3, k + 7, 1), (k, 2, 17), (1, k, k), (2, 3, 7 * k)])
    {
        for transposed in [false, true] {
            with_input(rows * inner + inner * columns, 5, |x, _| {
                let a = x.gather(Map::strided(0, [(rows, inner), (inner, 1), (columns, 0)]));
                let [along, across] = if transposed { [1, inner] } else { [columns, 1] };
                let b = x.gather(Map::strided(rows * inner, [(rows, 0), (inner, along), (columns, across)]));
                let to = Map::strided(0, [(rows, columns), (inner, 0), (columns, 1)]);
                (a * b).scatter(rows * columns, to).sqrt()
            });
        }
    }
}

fn random_map(rng: &mut StdRng, len: usize, bound: usize) -> Map {
    let inner = (1..=len.min(bound)).rev().find(|k| len.is_multiple_of(*k)).unwrap_or(1);
    match rng.random_range(0..4) {
        0 => Map::strided(bound - inner, [(len / inner, 0), (inner, 1)]),
        1 => Map::strided(0, [(inner, 1), (len / inner, 0)]),
        2 => Map::of((0..len).map(|i| ((i + i / 7) % bound) as u32).collect()),
        _ => Map::of((0..len).map(|_| rng.random_range(0..bound as u32)).collect()),
    }
}

/// A smooth, bounded array made from random members of `pool`.
fn random_node<'g>(rng: &mut StdRng, pool: &[Array<'g>], lens: &[usize]) -> Array<'g> {
    let (a, b) = (pool[rng.random_range(0..pool.len())], pool[pool.len() - 1]);
    let len = lens[rng.random_range(0..lens.len())];
    let mut fit = |x: Array<'g>| if x.len() == len { x } else { x.gather(random_map(rng, len, x.len())) };
    let (a, b) = (fit(a), fit(b));
    let positive = b.square() + 0.5;
    match rng.random_range(0..7) {
        0 => [positive.unary(UNARY[rng.random_range(0..UNARY.len())]), a][usize::from(len == 1)].unary(Unary::Sin),
        1 => a.binary(BINARY[rng.random_range(0..7)], positive).unary(Unary::Cos),
        2 => a.less(0.4).select(-b, 2.0 * a * b + a).unary(Unary::Sin),
        3 => (a * a.constant(draw(rng, len)) - b) / 3.0,
        _ => {
            let to = lens[rng.random_range(0..lens.len())];
            (a * b).scatter(to, random_map(rng, len, to)) / (1 + len / to) as f64
        }
    }
}

#[test]
fn random_graphs() {
    for seed in 0..300 {
        let lens: &[usize] = if seed % 10 == 0 { &[1, 12, 60, 1800, 3600] } else { &[1, 3, 12, 36] };
        with_input(12, seed, |x, rng| {
            let mut pool = vec![x];
            for _ in 0..14 {
                pool.push(random_node(rng, &pool, lens));
            }
            pool[14] + pool[10].total() + pool[7].total()
        });
    }
}

/// Arrays over random subsets of three axes, as a spec has them: spread, multiplied and summed along axes.
#[test]
fn random_formulas_over_axes() {
    for seed in 0..150 {
        let axes = [[5, 7, 9], [3, 33, 4], [2, 17, 101], [40, 2, 6]][seed as usize % 4];
        let len = |set: usize| (0..3).filter(|k| set >> k & 1 == 1).map(|k| axes[k]).product::<usize>();
        // From the cells of the axes in `set` to those of its subset `part`, which may be stored transposed.
        let onto = |set: usize, part: usize, transposed: bool| {
            let inner = |k: usize| if transposed { (1 << k) - 1 } else { 6 << k };
            let stride = |k: usize| (part >> k & 1) * len(part & inner(k));
            Map::strided(0, (0..3).filter(|k| set >> k & 1 == 1).map(|k| (axes[k], stride(k))))
        };
        with_input(12, seed, |x, rng| {
            let mut pool: Vec<_> =
                (0..8).map(|set| (set, x.gather(random_map(rng, len(set), 12)).unary(Unary::Sin))).collect();
            for _ in 0..10 {
                let (first, second) = (pool[rng.random_range(0..pool.len())], pool[pool.len() - 1]);
                let set = first.0 | second.0 | rng.random_range(0..8);
                let [a, b] = [first, second].map(|(own, array)| array.gather(onto(set, own, rng.random_bool(0.2))));
                let part = set & rng.random_range(0..8);
                pool.push(match rng.random_range(0..6) {
                    0 => (set, a * b),
                    1 => (set, (-(0.5 * (a - b).square() + a)).exp() * 0.3),
                    2 => (set, a - a * b / (2.0 + a.square())),
                    _ => {
                        (part, (-(a * b)).scatter(len(part), onto(set, part, seed % 3 == 0)) / len(set & !part) as f64)
                    }
                });
            }
            pool[17].1.square() + pool[13].1.total() / pool[13].1.len() as f64
        });
    }
}

#[test]
fn maps_compose_as_their_indices_do() {
    let mut rng = StdRng::seed_from_u64(0);
    let mut random = |most: usize| {
        let loops: Vec<_> = (0..3).map(|_| (rng.random_range(1..5), rng.random_range(0..most))).collect();
        Map::strided(rng.random_range(0..most), loops)
    };
    for _ in 0..20_000 {
        let (second, first) = (random(20), random(7));
        if first.indices().iter().all(|&i| (i as usize) < second.len()) {
            assert_eq!(
                second.after(&first),
                Map::of(first.indices().iter().map(|&i| second.at(i as usize) as u32).collect())
            );
        }
    }
}

#[test]
fn a_recurrence_along_an_inner_axis() {
    for (from, to) in [(0, 1), (1, 0)] {
        with_input(30, 0, |x, _| {
            let (state, all_but_one) = (Array::new(x.graph, |graph| graph.recur(30)), [(6, 5), (4, 1)]);
            let next = state.gather(Map::strided(from, all_but_one)).scatter(30, Map::strided(to, all_but_one));
            let definition = next.unary(Unary::Sin) * x + x;
            x.graph.borrow_mut().bind(state.id, definition.id);
            state
        });
    }
}

#[test]
fn random_recurrences_forward_and_backward() {
    for seed in 0..120 {
        let (steps, width) = (2 + seed as usize % 5, 1 + seed as usize % 11);
        let len = steps * width;
        with_input(len + width * width, seed, |x, rng| {
            let state = Array::new(x.graph, |graph| graph.recur(len));
            let own = x.gather(Map::range(0..len));
            let total = (state * own).scatter(steps, Map::strided(0, [(steps, 1), (width, 0)]));
            let damped = state / (1.0 + total.square()).gather(Map::strided(0, [(steps, 1), (width, 0)]));
            let matrix = x.gather(Map::strided(len, [(steps, 0), (width * width, 1)]));
            let moved = (damped.gather(Map::strided(0, [(len, 1), (width, 0)])) * matrix)
                .scatter(len, Map::strided(0, [(steps, width), (width, 0), (width, 1)]));
            let next = if rng.random_bool(0.7) { moved + damped * own } else { (state * own).unary(Unary::Sin) };
            let (early, late) = (Map::range(0..len - width), Map::range(width..len));
            let (from, to) = if seed % 2 == 0 { (early, late) } else { (late, early) };
            let definition = next.gather(from).scatter(len, to) + own;
            x.graph.borrow_mut().bind(state.id, definition.id);
            next.square()
        });
    }
}

#[test]
fn a_recurrence_that_starts_in_the_middle() {
    with_input(7, 0, |x, _| {
        let state = Array::new(x.graph, |graph| graph.recur(7));
        let outward = state.gather(Map::of(vec![1, 2, 3, 3, 4, 5])).scatter(7, Map::of(vec![0, 1, 2, 4, 5, 6]));
        let definition = outward.unary(Unary::Sin) * x + x;
        x.graph.borrow_mut().bind(state.id, definition.id);
        state
    });
}

#[test]
fn an_element_that_needs_itself_is_refused() {
    let mut graph = Graph::default();
    let state = graph.recur(3);
    let reversed = graph.gather(state, Map::of(vec![2, 1, 0]));
    let definition = graph.unary(Unary::Exp, reversed);
    graph.bind(state, definition);
    assert_eq!(graph.verify_order(&[state]).unwrap_err().0[0], (state, 0));
}

#[test]
fn a_branch_not_taken_leaks_no_nan() {
    with_input(20, 0, |x, _| x.less(1.0).select(x * x, (x - 1.0).sqrt() + (x - 1.0).ln()));
    with_input(4, 0, |x, _| {
        let data = x.constant(vec![1.0, 2.0, f64::NAN, 3.0, 4.0, 5.0]);
        let product = x.gather(Map::strided(0, [(6, 0), (4, 1)])) * data.gather(Map::strided(0, [(6, 1), (4, 0)]));
        product.scatter(6, Map::strided(0, [(6, 1), (4, 0)])).gather(Map::of(vec![0, 1, 3, 5])).square()
    });
}

#[test]
fn vector_exp_and_ln_match_the_standard_library() {
    let edges = [0.0, -0.0, 1.0, -1.0, 709.7, 710.0, -750.0, 5e-324, 1e-310, f64::MAX, f64::INFINITY, f64::NAN];
    let spread = (-7000..7000).map(|k| f64::from(k) * 0.1001);
    let points: Vec<f64> =
        edges.into_iter().chain([f64::NEG_INFINITY]).chain(spread.clone()).chain(spread.map(f64::exp)).collect();
    for op in [Unary::Exp, Unary::Ln] {
        let mut graph = Graph::default();
        let x = graph.input(points.len());
        let y = graph.unary(op, x);
        let program = Program::compile(&graph, &[vec![y]]);
        for processor in Processor::available() {
            let mut machine = Machine::on(&program, processor);
            machine.set(x, &points);
            machine.run(0);
            for (&x, &found) in points.iter().zip(machine.get(y)) {
                let wanted = op.apply(x);
                let same = found == wanted || (found.is_nan() && wanted.is_nan());
                assert!(same || (found / wanted - 1.0).abs() < 5e-16, "{op:?}({x}) = {found}, not {wanted}");
            }
        }
    }
}

#[test]
fn special_functions_match_known_values() {
    // psi(1) = -Euler's constant, psi'(1) = pi^2 / 6, psi''(1) = -2 zeta(3), and the 97.5% point of the normal.
    let found = [1, 2, 3].map(|order| Unary::LnGamma(order).apply(1.0));
    assert_close(
        &found,
        &[-0.577_215_664_901_532_9, std::f64::consts::PI.powi(2) / 6.0, -2.404_113_806_319_188_5],
        1e-14,
    );
    assert_close(&[normal_quantile(0.975), normal_quantile(0.5)], &[1.959_963_984_540_054, 0.0], 1e-14);
    assert_close(&[normal_cdf(normal_quantile(1e-12)) * 1e12], &[1.0], 1e-12);
}

#[test]
fn the_pattern_covers_the_hessian_and_no_more() {
    let cell = RefCell::new(Graph::default());
    let x = Array::new(&cell, |graph| graph.input(5));
    let at = |i: usize| x.gather(Map::range(i..i + 1));
    let output = ((at(0) + at(1)).exp() + at(1) * at(2) + 3.0 * at(3) + at(4).floor() * at(0)).id;
    let pattern = hessian_pattern(&cell.borrow(), output, x.id).unwrap();
    assert_eq!(pattern, [vec![0, 1], vec![0, 1, 2], vec![1, 2], vec![3], vec![4]]);
}

#[test]
fn linear_predictors_stop_before_a_broadcast() {
    let cell = RefCell::new(Graph::default());
    let u = Array::new(&cell, |graph| graph.input(3));
    let eta = u.gather(Map::range(0..2)) - 2.0 * u.gather(Map::repeat(2, 2));
    let rows = eta.gather(Map::strided(0, [(2, 1), (4, 0)])) + u.constant((0..8).map(f64::from).collect());
    let output = rows.exp().total().id;
    let found = LinearPredictors::find(&mut cell.borrow_mut(), output, u.id);
    assert_eq!(found.rows, [[(0, 1.0), (2, -2.0)], [(1, 1.0), (2, -2.0)]]);

    let graph = cell.borrow();
    let mut plain = Plain::new(&graph, &[found.output]).unwrap();
    plain.set(u.id, [Dual64::from(0.0); 3]);
    plain.set(found.offset, [Dual64::new(0.0, 1.0), Dual64::from(0.0)]);
    plain.run();
    assert_close(&[plain.get(found.output)[0].eps], &[(0..4).map(|k| f64::from(k).exp()).sum()], 1e-14);
}

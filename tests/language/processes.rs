//! One or two steps of each process, against its equation.

use crate::common::assert_close;
use crate::run;

const AGES: &str = "@partition\nage 1:3+\nweight age\ninitial values([100, 50, 20], by = age)\n";
const N: [f64; 3] = [100.0, 50.0, 20.0];

/// A step of the process `p`, on the stock `N`.
fn step(process: &str, derived: &str) -> crate::Results {
    run(&format!(
        "@model\ntime year 1:1\ncycle p, older\n{AGES}@process older\ntype ageing\n@process p\n{process}\n@derived\n{derived}"
    ))
}

fn by_age(f: impl Fn(f64, f64) -> f64) -> Vec<f64> {
    (0..3).map(|a| f(N[a], a as f64 + 1.0)).collect()
}

#[test]
fn mortality_and_ageing() {
    let results = step(
        "type mortality\nrate 0.1 * age",
        "after p.after\nhalf p.during(0.5)\nlinear p.during(0.5, linear)\naged older.after",
    );
    let after = by_age(|n, age| n * (-0.1 * age).exp());
    results.has("after", &after);
    results.has("half", &by_age(|n, age| n * (-0.05 * age).exp()));
    results.has("linear", &by_age(|n, age| n * (1.0 + (-0.1 * age).exp()) / 2.0));
    results.has("aged", &[0.0, after[0], after[1] + after[2]]);
}

#[test]
fn baranov_catch_with_discards() {
    let results = step(
        "type catch\nmethod baranov\nf 0.6\nselectivity age / 3\nnatural 0.2\nretention 0.25 * age\ndiscard_mortality 0.5",
        "after p.after\nkept p.catch\nthrown p.discards",
    );
    let z = |age: f64| 0.2 + 0.2 * age * (0.25 * age + 0.5 * (1.0 - 0.25 * age));
    let caught = |n: f64, age: f64| 0.2 * age / z(age) * (1.0 - (-z(age)).exp()) * n;
    results.has("after", &by_age(|n, age| n * (-z(age)).exp()));
    results.has("kept", &by_age(|n, age| caught(n, age) * 0.25 * age));
    results.has("thrown", &by_age(|n, age| caught(n, age) * (1.0 - 0.25 * age)));
}

#[test]
fn f_solved_from_two_fisheries_landings_is_the_f_that_gave_them() {
    for f in [[0.3, 0.05], [2.0, 1.5], [0.0, 0.4]] {
        let selectivity = |k: usize, age: f64| if k == 0 { age / 3.0 } else { 1.0 / age };
        let z = |age| 0.2 + f[0] * selectivity(0, age) + f[1] * selectivity(1, age);
        let landed =
            |k: usize| by_age(|n, age| age * n * f[k] * selectivity(k, age) * (1.0 - (-z(age)).exp()) / z(age));
        let landings = [0, 1].map(|k| landed(k).iter().sum::<f64>());
        let process = format!(
            "type catch\nmethod baranov\nfisheries gear\nlandings values({landings:?}, by = gear)\nunit weight\n\
             selectivity if(gear == 1, age / 3, 1 / age)\nnatural 0.2\n@axis gear 1:2"
        );
        step(&process, "f p.rate").has("f", &f);
    }
}

#[test]
fn a_cap_cuts_all_fisheries_alike_and_is_penalised() {
    // 170 fish, of which the first gear selects 70 and the second 170.
    let process = |on: &str| {
        format!(
            "type catch\nmethod exploitation\nfisheries gear\nlandings values([35, 85], by = gear)\nunit numbers\n\
             selectivity if(gear == 1, age > 1, 1) * 0.8\ncap 0.6\ncap_on {on}\npenalty 10\n@axis gear 1:2"
        )
    };
    for (on, excess) in [("rate", 1.25 / 0.6), ("selected", 1.0 / 0.6_f64)] {
        let results = step(&process(on), "taken sum(p.catch, over = age)");
        results.has("taken", &[35.0 / excess, 85.0 / excess]);
        results.has_objective(20.0 * excess.ln().powi(2));
        assert!(results.0["warnings"][0].as_str().unwrap().contains("year 1"));
    }
}

#[test]
fn a_formula_process_and_a_model_without_one() {
    let results = run(
        "@model\ntime t 1:3\ncycle double, take\n@partition\ninitial 10\n@process double\ntype formula\nnumbers 2 * double.before\n\
         @process take\ntype catch\nmethod exploitation\nu 0.25\nwhen t > 1\n@derived\nleft take.after\nunfished without(take, left)",
    );
    results.has("left", &[20.0, 30.0, 45.0]);
    results.has("unfished", &[20.0, 40.0, 80.0]);
}

#[test]
fn stock_recruit_curves_give_their_steepness_at_a_fifth_of_b0() {
    for (curve, half) in [("beverton_holt", 140.0 / 1.55), ("ricker", 50.0 * 3.5f64.powf(0.625))] {
        // Fish live one step, so spawners are 0.2 and 0.5 of b0 at first. Their recruits follow two steps later.
        let results = run(&format!(
            "@model\ntime t 1:5\ncycle born, die\n@process die\ntype mortality\nrate 50\n@partition\ninitial 0\n\
             @process born\ntype recruitment\ncurve {curve}\nsteepness 0.7\nb0 1\nlag 2\n\
             spawners born.after\nstrength values([0.2, 0.5], by = t[1:2], elsewhere = 1)\n\
             @derived\nrecruits 100 * born.recruits"
        ));
        assert_close(curve, &results.get("recruits")[..4], &[20.0, 50.0, 70.0, half], 1e-12);
    }
}

#[test]
fn the_lag_is_not_guessed_when_a_birthday_comes_between_spawning_and_recruitment() {
    let check = |cycle: &str| {
        let spec = format!(
            "@model\ntime t 1:5\ncycle {cycle}\n{AGES}@process die\ntype mortality\nrate 0.2\n@process older\ntype ageing\n\
             @process born\ntype recruitment\ncurve ricker\nsteepness 0.7\nr0 1\nspawners sum(die.after, over = age)"
        );
        crate::Folder::with_spec(&spec).sqm(&["check", "model.sqm"]).err.contains("say what the `lag` is")
    };
    let cycles = ["born, die, older", "older, die, born", "die, older, born", "born, older, die"];
    assert_eq!(cycles.map(check), [false, false, true, true]);
}

#[test]
fn a_pulse_meets_only_its_share_of_a_step() {
    let results = run(
        "@model\ntime t 1:3\ncycle arrive, die, fish\n@partition\ninitial 0\n@process arrive\ntype recruitment\nnumbers 100\narrival 2.25\n\
         @process die\ntype mortality\nrate 0.4\n@process fish\ntype catch\nmethod baranov\nf 0.8\n@derived\nleft fish.after\ntaken fish.catch",
    );
    results.has("left", &[0.0, 100.0 * (-0.9f64).exp(), 100.0 * (-2.1f64).exp()]);
    results
        .has("taken", &[0.0, 100.0 * ((-0.3f64).exp() - (-0.9f64).exp()), 100.0 * ((-1.3f64).exp() - (-2.1f64).exp())]);
}

#[test]
fn growth_into_uneven_bins() {
    let below = |x: f64| 0.5 * libm::erfc(-(x - 14.0) / 2.0 / 2f64.sqrt());
    let grown = |at: &str| {
        run(&format!(
            "@model\ntime t 1:1\ncycle grow\n@partition\nlength 10, 12, 16+\ninitial length == 10\n\
             @process grow\ntype growth\nincrement 3\nsd 2\nat {at}\n@derived\nafter grow.after"
        ))
    };
    grown("integrated").has("after", &[below(12.0), below(16.0) - below(12.0), 1.0 - below(16.0)]);
    let areas =
        [(11.0, 2.0), (14.0, 4.0), (18.0, 4.0)].map(|(x, width): (f64, f64)| width * (-(x - 14.0).powi(2) / 8.0).exp());
    grown("midpoints").has("after", &areas.map(|area| area / areas.iter().sum::<f64>()));
}

#[test]
fn maturation_and_movement() {
    let moved = |how: &str| {
        run(&format!(
            "@model\ntime t 1:1\ncycle move\n@axis area \"in\", \"out\"\n@partition\ncategories area\ninitial values([100, 10], by = area)\n\
             @process move\ntype transition\nalong area\n{how}\n@derived\nafter move.after"
        ))
    };
    moved("from \"in\"\nto \"out\"\nproportion 0.3").has("after", &[70.0, 40.0]);
    moved("from \"in\"\nto \"out\"\nnumbers 25").has("after", &[75.0, 35.0]);
    moved("from \"in\", \"out\"\nnumbers values([0, 55], by = area)").has("after", &[50.0, 60.0]);
    moved("matrix values([0.7, 0.3, 0.5, 0.5], by = (area, area'))").has("after", &[75.0, 35.0]);
}

const TWO_AREAS: &str = "@model\ntime t 1:2\ncycle born, die, move\n@axis area 1:2\n@partition\ncategories area\ninitial equilibrium()\n\
    @process born\ntype recruitment\nnumbers 100 * (area == 1)\n@process die\ntype mortality\nrate log(2)\n\
    @derived\nstart born.before\n@process move\ntype transition\nalong area\n";

#[test]
fn shares_that_depend_on_estimates_or_on_the_stock_are_checked_too() {
    for (how, words) in [
        ("from 1\nto 2\nnumbers 150", "`move.numbers` moves a share of 1.5 at t 1, area 1"),
        ("matrix estimate(0.8, prior = normal(0.8, 1)) * (area == area')", "`move.matrix` sums to 0.8"),
        ("from 1\nto 2\nproportion estimate(-0.1, prior = normal(-0.1, 1))", "`move.proportion` is -0.1"),
    ] {
        let folder = crate::Folder::with_spec(&format!("{TWO_AREAS}{how}"));
        for (command, status) in [("check", 1), ("run", 1), ("fit", 3)] {
            let ran = folder.sqm(&[command, "model.sqm"]);
            assert!(ran.status == status && ran.err.contains(words), "{command}: {}", ran.err);
        }
    }
}

#[test]
fn an_equilibrium_leaves_out_only_what_it_is_told_to() {
    for (how, words) in [
        ("0.5\nwhen t > 1", "the same processes in every step"),
        ("0.001 * move.before[area = 1]", "`move.proportion` does"),
    ] {
        let spec = format!("{TWO_AREAS}from 1\nto 2\nproportion {how}\n");
        let ran = crate::Folder::with_spec(&spec).sqm(&["check", "model.sqm"]);
        assert!(ran.err.contains(words) && ran.err.contains("in_equilibrium false"), "{}", ran.err);
        assert_close("start", &run(&(spec + "in_equilibrium false")).get("start")[..2], &[100.0, 0.0], 1e-12);
    }
}

//! Properties that hold whatever the rates are.

use proptest::prelude::*;
use proptest::test_runner::{Config, RngSeed};

use crate::common::{assert_close, assert_near};
use crate::run;

#[derive(Clone, Debug)]
struct Stock {
    ages: u32,
    m: f64,
    rate: f64,
    steepness: f64,
    baranov: bool,
    ricker: bool,
}

fn stocks() -> impl Strategy<Value = Stock> {
    (2..12u32, 0.05..0.8, 0.0..0.6, 0.5..1.0, any::<bool>(), any::<bool>())
        .prop_map(|(ages, m, rate, steepness, baranov, ricker)| Stock { ages, m, rate, steepness, baranov, ricker })
}

impl Stock {
    /// `parts` are categories of two identical halves, between which fish move.
    fn spec(&self, parts: &[&str], fishing: &str, initial: &str) -> String {
        let Stock { ages, m, steepness, .. } = self;
        let (method, curve) = (
            if self.baranov { "baranov" } else { "exploitation" },
            if self.ricker { "ricker" } else { "beverton_holt" },
        );
        let each = |words: &dyn Fn(&str) -> String, between: &str| {
            parts.iter().map(|part| words(part)).collect::<Vec<_>>().join(between)
        };
        let line = |key: &str, value: String| if parts.is_empty() { String::new() } else { format!("{key} {value}\n") };
        let over = format!("(age{})", each(&|part| format!(", {part}"), ""));
        let moves = each(
            &|part| {
                format!(
                    "@axis {part} 1:2\n@process by_{part}\ntype transition\nalong {part}\nmatrix if({part} == {part}', 1 - 0.5 / age, 0.5 / age)\n"
                )
            },
            "",
        );
        format!(
            "@model\ntime year 1:6\ncycle born, fish{}, older\n@partition\nage 1:{ages}+\nweight age^1.5\ninitial {initial}\n{}{moves}\
             @process born\ntype recruitment\ncurve {curve}\nsteepness {steepness}\nb0 1000\nspawners ssb\n{}\
             @process fish\ntype catch\nmethod {method}\n{fishing}\nselectivity logistic(age, 2, 2)\nnatural {m}\n\
             retention 1 - 0.5 / age\ndiscard_mortality 0.4\n@process older\ntype ageing\n\
             @derived\nssb sum(weight * (age > 1) * fish.after, over = {over})\nlanded sum(weight * fish.catch, over = {over})\n\
             start sum(fish.before, over = {over})\naccounted sum(fish.after + fish.catch + fish.deaths, over = {over})\n\
             fished sum(fish.after, over = {over})\naged sum(older.after, over = {over})\n",
            each(&|part| format!(", by_{part}"), ""),
            line("categories", each(&|part| part.to_owned(), ", ")),
            line("split", each(&|part| format!("values([0.5, 0.5], by = {part})"), " * ")),
        )
    }

    fn at_rate(&self, rate: f64) -> String {
        format!("{} {rate}", if self.baranov { "f" } else { "u" })
    }
}

proptest! {
    #![proptest_config(Config { cases: 12, rng_seed: RngSeed::Fixed(1), failure_persistence: None, ..Config::default() })]

    #[test]
    fn deaths_catch_and_survivors_make_up_the_start_and_ageing_and_movement_lose_none(stock in stocks()) {
        let results = run(&stock.spec(&["area"], &stock.at_rate(stock.rate), "100 * area / age"));
        results.has("accounted", &results.get("start"));
        results.has("aged", &results.get("fished"));
    }

    #[test]
    fn an_equilibrium_stays_put(stock in stocks()) {
        run(&stock.spec(&["area"], &stock.at_rate(0.0), "equilibrium()")).has("ssb", &[1000.0; 6]);
        let rate = stock.rate / 4.0;
        let ssb = run(&stock.spec(&["area"], &stock.at_rate(rate), &format!("equilibrium(fish = {rate})"))).get("ssb");
        assert_near("ssb", &ssb, &[ssb[0]; 6], 1e-8);
        prop_assert!(ssb[0] > 0.0);
    }

    #[test]
    fn splitting_into_identical_sexes_or_areas_changes_no_total(stock in stocks()) {
        let fishing = format!("landings {} * year\nunit weight", 1.0 + 20.0 * stock.rate);
        let whole = run(&stock.spec(&[], &fishing, "equilibrium()"));
        for parts in [&["sex"][..], &["sex", "area"]] {
            let split = run(&stock.spec(parts, &fishing, "equilibrium()"));
            ["ssb", "landed", "start"].into_iter().for_each(|name| split.has(name, &whole.get(name)));
        }
    }

    #[test]
    fn growth_conserves_numbers_and_none_shrinks(increment in 0.0..6.0, sd in 0.05..4.0, at in 0..3usize, arrival in 1.0..3.9) {
        let results = run(&format!(
            "@model\ntime t 1:4\ncycle arrive, grow\n@partition\nlength 10, 11, 13, 14, 18, 20\ninitial length\n\
             @process arrive\ntype recruitment\nnumbers 14\nlengths length == 11\narrival {arrival}\n\
             @process grow\ntype growth\nincrement {increment} * 10 / length\nsd {sd}\nat {}\n\
             @derived\ntotal sum(grow.after, over = length)\nshrunk sum(grow.matrix * (length' < length))",
            ["labels", "midpoints", "integrated"][at]
        ));
        let expected = [1.0, 2.0, 3.0, 4.0].map(|t| if t + 1.0 > arrival { 100.0 } else { 86.0 });
        assert_close("total", &results.get("total"), &expected, 1e-12);
        results.has("shrunk", &[0.0]);
    }
}

//! Commands that make many fits: the squid comparison beside TMB's, and the gain from a second thread.

use std::f64::consts::TAU;

use serde_json::Value;

use super::measure::*;

const SQUID: &str = "specs/arrow-squid/model.sqm";
const SEASON: &str = "specs/arrow-squid/data/snares-2008";
const WHITING: &str = "specs/southern-blue-whiting/model.sqm";

/// The lowest objectives that a long search with TMB finds.
const REFERENCE: &str = include_str!("../../tests/expected/arrow-squid.json");

/// How many of the nine models come within 0.05 of the reference, or below it.
fn reached(objective: impl Fn(&str, &str) -> Option<f64>) -> Outcome<String> {
    let (reference, mut count): (Value, usize) = (serde_json::from_str(REFERENCE)?, 0);
    for cohorts in ["cohorts1", "cohorts2", "cohorts3"] {
        for growth in ["constant", "linear", "broken_stick"] {
            let best = reference[format!("{cohorts}_{growth}")]["fit"]["objective"].as_f64();
            count += usize::from(objective(cohorts, growth).zip(best).is_some_and(|(own, best)| own < best + 0.05));
        }
    }
    Ok(format!("{count} of 9"))
}

pub fn grid() -> Outcome<()> {
    let theirs = tmb("arrow-squid", &[SEASON, "grid"])?;
    let ours = sqm(&["compare", SQUID, "--threads", "2"])?;
    // The template leaves ln(2 pi) / 2 + ln(cpue) out of each lognormal density.
    let table = std::fs::read_to_string(format!("{ROOT}/{SEASON}/cpue.csv"))?;
    let rates = table.lines().filter_map(|line| line.split(',').nth(1)?.parse::<f64>().ok());
    let dropped: f64 = rates.map(|cpue| TAU.ln() / 2.0 + cpue.ln()).sum();
    let our_objective = |cohorts: &str, growth: &str| {
        let has =
            |model: &Value, name: &str| model["hypotheses"].as_array().is_some_and(|all| all.contains(&name.into()));
        let model = ours.json["models"].as_array()?.iter().find(|model| has(model, cohorts) && has(model, growth))?;
        Some(model["objective"].as_f64()? - dropped)
    };
    let their_objective = |cohorts: &str, growth: &str| {
        theirs.json["models"][format!("{cohorts}_{growth}")]["starts"]["best_objective"].as_f64()
    };
    heading(&["The nine squid models", "Time", "Reference optima reached"]);
    row("`sqm compare`, two threads", &[duration(ours.seconds), reached(our_objective)?]);
    row(
        "TMB, 20 starts each, one thread",
        &[duration(theirs.number("/seconds/fit_all_starts")), reached(their_objective)?],
    );
    Ok(())
}

pub fn threads() -> Outcome<()> {
    heading(&["Command", "One thread", "Two threads", "Ratio"]);
    let commands: [(&str, &[&str]); 3] = [
        ("`compare` on squid", &["compare", SQUID]),
        ("`sample` on whiting", &["sample", WHITING, "--hypothesis", "bayesian"]),
        ("`simulate --refit 200` on whiting", &["simulate", WHITING, "--refit", "200"]),
    ];
    for (label, command) in commands {
        let [one, two] = ["1", "2"].map(|threads| wall_time(&[command, &["--threads", threads]].concat()));
        let (one, two) = (one?, two?);
        row(label, &[duration(one), duration(two), format!("{:.2}", one / two)]);
    }
    Ok(())
}

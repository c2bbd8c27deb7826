//! Measures sqm beside TMB, and against itself, and prints Markdown tables. docs/performance.md gives the method.
//!
//! `cargo bench --bench speed` runs every part, and `cargo bench --bench speed -- whiting threads` those named.

mod parts {
    pub mod cases;
    pub mod large;
    pub mod measure;
    pub mod scaling;
    pub mod study;
}

use std::process::ExitCode;

use parts::measure::Outcome;
use parts::{cases, large, scaling, study};

type Part = (&'static str, fn() -> Outcome<()>);

const OTHER_PARTS: [Part; 5] = [
    ("grid", study::grid),
    ("threads", study::threads),
    ("scaling", scaling::tenfold),
    ("full", scaling::thirteen_years),
    ("large", large::assessment),
];

fn main() -> ExitCode {
    let asked: Vec<String> = std::env::args().skip(1).filter(|argument| !argument.starts_with('-')).collect();
    let names: Vec<&str> = cases::CASES.iter().map(|case| case.name).chain(OTHER_PARTS.map(|part| part.0)).collect();
    if let Some(unknown) = asked.iter().find(|name| !names.contains(&name.as_str())) {
        eprintln!("no part is called `{unknown}`; there are {}", names.join(", "));
        return ExitCode::from(2);
    }
    let wanted = |name: &str| asked.is_empty() || asked.iter().any(|own| own == name);
    let models = cases::compare(&cases::CASES.iter().filter(|case| wanted(case.name)).collect::<Vec<_>>());
    let others = OTHER_PARTS.iter().filter(|part| wanted(part.0)).map(|part| part.1());
    let failures: Vec<_> = [models].into_iter().chain(others).filter_map(Result::err).collect();
    failures.iter().for_each(|failure| eprintln!("{failure}"));
    if failures.is_empty() { ExitCode::SUCCESS } else { ExitCode::FAILURE }
}

//! `docs/catalogue.md`, from the definitions. `SQM_UPDATE=1 cargo test --lib manual` writes it.

use super::blocks::{BLOCKS, Form, Key, Label, PROCESSES};
use super::distributions::{COMPOSITION_HELP, DISTRIBUTIONS, Role};
use super::functions::{FUNCTIONS, Topic};

const PREFACE: &str = "# The catalogue

Every block, process, function and distribution. This page is generated from `src/catalogue`, and `sqm explain NAME`
prints the same. In a signature, `?` marks an argument that may be left out, and `=` gives its default.
";

const TOPICS: [(Topic, &str); 7] = [
    (Topic::Arithmetic, "Arithmetic"),
    (Topic::Axes, "Along axes"),
    (Topic::Parameters, "Parameters"),
    (Topic::Distributions, "Distributions as values"),
    (Topic::Stock, "Other states of the stock"),
    (Topic::Selectivity, "Selectivities"),
    (Topic::Growth, "Growth"),
];

fn entry(title: &str, help: &str, equation: Option<&str>) -> String {
    let equation = equation.map(|equation| format!("\n```text\n{equation}\n```\n")).unwrap_or_default();
    format!("\n### `{title}`\n\n{help}\n{equation}")
}

fn fields(keys: &[Key], shows: &[(&str, &str)]) -> String {
    let key = |key: &Key| {
        let choices = match key.form {
            Form::Choice(choices) if key.name != "enabled" => format!(" One of `{}`.", choices.join("`, `")),
            _ => String::new(),
        };
        format!("| `{}`{} | {}{choices} |\n", key.name, if key.required { " (required)" } else { "" }, key.help)
    };
    let table = |heading: &str, rows: String| {
        if rows.is_empty() { rows } else { format!("\n| {heading} | Meaning |\n|---|---|\n{rows}") }
    };
    table("Key", keys.iter().map(key).collect())
        + &table("Shows", shows.iter().map(|(name, help)| format!("| `.{name}` | {help} |\n")).collect())
}

fn page() -> String {
    let mut page = format!("{PREFACE}\n## Blocks\n");
    for block in BLOCKS {
        let label = match block.label {
            Label::None => "",
            Label::Optional => " It may have a label.",
            Label::Required => " It has a label.",
        };
        page += &entry(&format!("@{}", block.name), &format!("{}{label}", block.help), None);
        page += &fields(block.keys, block.shows);
    }
    page += "\n## Processes\n\nEach is a `type` of `@process`, and also shows `.before`, `.after` and its own keys.\n";
    for process in PROCESSES {
        page += &(entry(process.name, process.help, Some(process.equation)) + &fields(process.keys, process.shows));
    }
    for (topic, heading) in TOPICS {
        page += &format!("\n## {heading}\n");
        for function in FUNCTIONS.iter().filter(|function| function.topic == topic) {
            page += &entry(&format!("{}({})", function.name, function.signature), function.help, function.equation);
        }
    }
    page += &format!(
        "\n## Distributions\n\nEach equation is minus the log density of x, whose mean is m. In a likelihood, m is `expected`. \
         Anywhere else it is the first argument, as in `prior = normal(0, 0.5)`.\n\n{COMPOSITION_HELP}\n"
    );
    for law in DISTRIBUTIONS {
        let role = match law.role {
            Role::Any => "",
            Role::Composition => " It is a likelihood, and needs `over`.",
            Role::Series | Role::Prior => " It is a prior.",
        };
        let ranked = if law.normalised { "" } else { " It is not a normalised density." };
        page += &entry(
            &format!("{}({})", law.name, law.signature),
            &format!("{}{role}{ranked}", law.help),
            Some(law.equation),
        );
    }
    page
}

#[test]
fn the_page_is_up_to_date() {
    let path = concat!(env!("CARGO_MANIFEST_DIR"), "/docs/catalogue.md");
    if std::env::var_os("SQM_UPDATE").is_some() {
        std::fs::write(path, page()).unwrap();
    }
    assert!(std::fs::read_to_string(path).unwrap() == page(), "run `SQM_UPDATE=1 cargo test --lib manual`");
}

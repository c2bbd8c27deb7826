//! A model in words: its axes, its cycle, its parameters and its observations.

use serde_json::{Value, json};

use super::{list, wrapped};
use crate::diagnostic::{Diagnostic, listed};
use crate::model::{
    AxisSummary, Block, Derived, DerivedKind, Key, Layout, Model, Observation, Parameter, Scale, Spec, Variant, print,
};
use crate::report::page::short_number;
use crate::report::text::{counted, paragraphs};

type Rows = Vec<(String, String)>;

/// A compiled model, and the blocks that it came from.
struct Described<'a> {
    model: &'a Model,
    blocks: &'a [Block],
}

/// As text, and as JSON with a list of names and descriptions for each topic.
pub fn model(spec: &Spec, variant: &Variant) -> Result<(String, Value), Vec<Diagnostic>> {
    let (model, _) = spec.compile(variant)?;
    let blocks = spec.edited(&variant.hypotheses, &variant.sets, &mut Vec::new());
    let own = Described { model: &model, blocks: &blocks };
    let step = model.time.as_deref().unwrap_or("step");
    let topics = [
        ("axes", "Axes".to_owned(), own.axes()),
        ("data", "Data".to_owned(), own.tables()),
        ("stock", "The stock".to_owned(), own.stock()),
        ("cycle", format!("The cycle: in each {step}, in this order"), own.cycle()),
        ("definitions", "Definitions".to_owned(), own.formulas("define")),
        ("parameters", own.count(), own.parameters()),
        ("observations", "Observations".to_owned(), model.observations.iter().map(|it| own.observation(it)).collect()),
        ("penalties", "Penalties".to_owned(), own.penalties()),
        ("derived", "Derived quantities".to_owned(), own.formulas("derived")),
        ("other_hypotheses", "Hypotheses that are not applied".to_owned(), hypotheses(spec, variant)),
    ];
    let mut top = wrapped("", model.title.as_deref().unwrap_or(&spec.path.display().to_string()));
    for (what, all) in [("With the hypotheses", &variant.hypotheses), ("With the edits", &variant.sets)] {
        top.extend((!all.is_empty()).then(|| wrapped("", &format!("{what} {}.", listed(all)))));
    }
    let mut json =
        json!({ "title": model.title, "hypotheses": variant.hypotheses, "spec": print::spec(&model.blocks) });
    for (key, _, rows) in &topics {
        json[key] = rows.iter().map(|(name, words)| json!({ "name": name, "description": words })).collect();
    }
    Ok((paragraphs([top].into_iter().chain(topics.iter().map(|topic| list(&topic.1, &topic.2)))), json))
}

/// " by year and age", or nothing.
fn by(layout: &Layout) -> String {
    let names = listed(layout.axes.iter().map(|axis| &axis.name)).replace('`', "");
    if layout.axes.is_empty() { String::new() } else { format!(" by {names}") }
}

/// One number if they are all the same, and otherwise their range.
fn extent(values: &[f64]) -> String {
    let [least, most] =
        [f64::min, f64::max].map(|end| short_number(values.iter().copied().fold(f64::NAN, end), 5).replace(',', ""));
    if least == most { least } else { format!("{least} to {most}") }
}

impl Described<'_> {
    fn of_kind(&self, kind: &str) -> impl Iterator<Item = &Block> {
        self.blocks.iter().filter(move |own| own.kind.name == kind && own.enabled())
    }

    fn formula(&self, block: &Block, key: &str) -> Option<String> {
        block.key(key).map(|key| format!("`{}`", print::value(key, block, self.blocks)))
    }

    /// A sentence on the block's keys that have not been `said`.
    fn other_keys(&self, block: &Block, said: &[&str]) -> String {
        let rest =
            block.keys.iter().filter(|key| !said.contains(&key.name.text.as_str()) && key.name.text != "enabled");
        let rest: Vec<String> =
            rest.map(|key| format!("{} {}", key.name.text, print::value(key, block, self.blocks))).collect();
        if rest.is_empty() { String::new() } else { format!(" It has {}.", listed(rest)) }
    }

    /// The spec's title for something, as a sentence to go first.
    fn title(&self, name: &str) -> String {
        self.model.titles.iter().find(|own| own.0 == name).map_or(String::new(), |(_, title, unit)| {
            format!("{title}{}. ", unit.as_ref().map_or(String::new(), |unit| format!(" ({unit})")))
        })
    }

    fn axes(&self) -> Rows {
        let row = |own: &AxisSummary| {
            let role = match &own.name {
                name if Some(name) == self.model.time.as_ref() => " It is time.",
                name if self.model.partition.contains(name) => " It divides the stock.",
                _ => "",
            };
            (own.name.clone(), format!("{}{}: {}.{role}", self.title(&own.name), counted(own.len, "value"), own.extent))
        };
        self.model.axes.iter().map(row).collect()
    }

    fn tables(&self) -> Rows {
        let place =
            |file: &Option<String>| file.as_ref().map_or("in the spec".to_owned(), |file| format!("from {file}"));
        let tables = self.model.tables.iter();
        tables
            .map(|own| (own.name.clone(), format!("{} {}.", counted(own.table.rows, "row"), place(&own.file))))
            .collect()
    }

    fn stock(&self) -> Rows {
        let mut rows = Rows::new();
        for block in self.of_kind("partition") {
            rows.extend(
                self.formula(block, "weight").map(|own| ("weight".to_owned(), format!("One fish weighs {own}."))),
            );
            let initial = self
                .formula(block, "initial")
                .map_or("It starts empty.".to_owned(), |own| format!("It starts as {own}."));
            rows.extend((!self.model.cycle.is_empty()).then(|| ("initial".to_owned(), initial)));
        }
        for block in self.of_kind("selectivity") {
            let curve = block.word("type").unwrap_or_default();
            rows.push((
                block.name().to_owned(),
                format!("A {curve} selectivity.{}", self.other_keys(block, &["type"])),
            ));
        }
        for block in self.of_kind("vpa") {
            rows.push((
                block.name().to_owned(),
                format!("A tuned VPA, which is solved and not fitted.{}", self.other_keys(block, &[])),
            ));
        }
        rows
    }

    fn cycle(&self) -> Rows {
        let blocks =
            self.model.cycle.iter().filter_map(|(label, _)| self.of_kind("process").find(|own| own.name() == label));
        blocks.map(|own| (own.name().to_owned(), self.process(own))).collect()
    }

    fn process(&self, block: &Block) -> String {
        let (has, of) = (|key| block.key(key).is_some(), |key| self.formula(block, key).unwrap_or_default());
        let how = if block.word("method") == Some("baranov") {
            "throughout, by the Baranov equation"
        } else {
            "in one pulse, at the middle"
        };
        let (what, said): (String, &[&str]) = match block.word("type").unwrap_or_default() {
            "recruitment" if has("numbers") => {
                (format!("Recruits join the stock, and number {}.", of("numbers")), &["numbers"])
            }
            "recruitment" => {
                (format!("Recruits join the stock, from a {} stock-recruit curve.", of("curve")), &["curve"])
            }
            "mortality" => (format!("Fish die at the rate {}.", of("rate")), &["rate"]),
            "catch" if has("landings") => {
                (format!("Fish are caught {how}, at the rate that lands {}.", of("landings")), &["method", "landings"])
            }
            "catch" => (format!("Fish are caught {how}, at the rate {}{}.", of("f"), of("u")), &["method", "f", "u"]),
            "ageing" => ("Fish move up by one age.".to_owned(), &[]),
            "growth" => (format!("Fish grow by {} on average.", of("increment")), &["increment"]),
            "transition" => (format!("Fish move among the levels of {}.", of("along")), &["along"]),
            _ => (format!("The stock becomes {}.", of("numbers")), &["numbers"]),
        };
        let worded = [
            ("natural", "Natural mortality beside it is"),
            ("when", "It acts only when"),
            ("lengths", "Their lengths follow"),
        ];
        let more: String =
            worded.iter().filter_map(|(key, words)| Some(format!(" {words} {}.", self.formula(block, key)?))).collect();
        what + &more + &self.other_keys(block, &[said, &["type"], &worded.map(|own| own.0)].concat())
    }

    fn formulas(&self, kind: &str) -> Rows {
        let entries = self.of_kind(kind).flat_map(|block| block.entries().map(move |entry| (block, entry.1)));
        let row = |(block, key): (&Block, &Key)| {
            (print::head(key), format!("{}`{}`", self.title(&key.name.text), print::value(key, block, self.blocks)))
        };
        entries.map(row).collect()
    }

    fn solved(&self) -> impl Iterator<Item = &Derived> {
        self.model.derived.iter().filter(|own| own.kind == DerivedKind::Solved)
    }

    fn count(&self) -> String {
        let total = |all: &[Parameter]| all.iter().map(|own| own.range.len()).sum::<usize>();
        let solved = self.solved().map(|own| own.range.len()).sum();
        let counts =
            [(total(&self.model.fixed), "estimated"), (solved, "solved"), (total(&self.model.random), "random")];
        let counts: Vec<String> =
            counts.iter().filter(|own| own.0 > 0).map(|(count, kind)| format!("{count} {kind}")).collect();
        format!("Parameters: {}", counts.join(", "))
    }

    fn parameters(&self) -> Rows {
        let size = |layout: &Layout| format!("{}{}", counted(layout.len(), "value"), by(layout));
        let prior =
            |own: &Parameter, word| own.prior.as_ref().map_or(String::new(), |prior| format!(" {word} `{prior}`."));
        let fixed = self.model.fixed.iter().map(|own| {
            let bound =
                |words, all: &[f64]| all.iter().any(|x| x.is_finite()).then(|| format!("; {words} {}", extent(all)));
            let bounds: String =
                bound("lower bound", &own.lower).into_iter().chain(bound("upper bound", &own.upper)).collect();
            let scale = match own.scale {
                Scale::Natural => "",
                Scale::Log => " Searched on the log scale.",
                Scale::Logit => " Searched on the logit scale.",
            };
            let phase = if own.phase > 1 { format!(" Held until phase {}.", own.phase) } else { String::new() };
            let (title, prior) = (self.title(&own.name), prior(own, "Its prior is"));
            (
                own.name.clone(),
                format!(
                    "{title}{}, starting at {}{bounds}.{scale}{prior}{phase}",
                    size(&own.layout),
                    extent(&own.start)
                ),
            )
        });
        let solved =
            self.solved().map(|own| (own.name.clone(), format!("{}, solved in closed form.", size(&own.layout))));
        let random = self.model.random.iter().map(|own| {
            (
                own.name.clone(),
                format!(
                    "{}{}, random and integrated out.{}",
                    self.title(&own.name),
                    size(&own.layout),
                    prior(own, "They follow")
                ),
            )
        });
        fixed.chain(solved).chain(random).collect()
    }

    fn observation(&self, own: &Observation) -> (String, String) {
        let mut words = format!("{}{}{}.", self.title(&own.name), counted(own.observed.len(), "row"), by(&own.layout));
        for block in self.of_kind("observation").filter(|block| block.name() == own.name) {
            let of = |key| self.formula(block, key).unwrap_or_default();
            let shares =
                own.composition.as_ref().map_or(String::new(), |it| format!(", as proportions over {}", it.over));
            words += &format!(
                " {} is compared with {}{shares}, under {}.",
                of("observed"),
                of("expected"),
                of("likelihood")
            );
            words.extend(self.formula(block, "where").map(|test| format!(" Only rows where {test} count.")));
            if own.mixture.is_some() {
                let unit = self
                    .formula(block, "together")
                    .map_or("Each row belongs".to_owned(), |axes| format!("Rows along {axes} belong together"));
                words += &format!(" {unit} to one unknown {}, with probability {}.", of("mixture"), of("membership"));
            }
            words += &self.other_keys(
                block,
                &["observed", "expected", "likelihood", "where", "mixture", "membership", "together", "parts"],
            );
        }
        words.extend(
            (own.trimmed > 0)
                .then(|| format!(" Outside the time span, and left out: {}.", counted(own.trimmed, "row"))),
        );
        (own.name.clone(), words)
    }

    fn penalties(&self) -> Rows {
        let words = |own| {
            format!(
                "Adds the sum of {} to the objective.{}",
                self.formula(own, "value").unwrap_or_default(),
                self.other_keys(own, &["value"])
            )
        };
        self.of_kind("penalty").map(|own| (own.name().to_owned(), words(own))).collect()
    }
}

/// A family has one row.
fn hypotheses(spec: &Spec, variant: &Variant) -> Rows {
    let rest: Vec<_> = spec.hypotheses.iter().filter(|own| !variant.hypotheses.contains(&own.name.text)).collect();
    let rows = rest.chunk_by(|a, b| a.family.is_some() && a.family == b.family).map(|members| {
        let (own, last) = (members[0], &members[members.len() - 1].name.text);
        let words = [
            own.title.as_ref().map(|title| format!("{title}.")),
            (members.len() > 1)
                .then(|| format!("A family of {}, from `{}` to `{last}`.", members.len(), own.name.text)),
            own.group.as_ref().map(|group| format!("In the group `{group}`.")),
            (!own.extends.is_empty())
                .then(|| format!("It extends {}.", listed(own.extends.iter().map(|name| &name.text)))),
        ];
        let name = own.family.clone().filter(|_| members.len() > 1).unwrap_or_else(|| own.name.text.clone());
        (name, words.into_iter().flatten().collect::<Vec<_>>().join(" "))
    });
    rows.collect()
}

//! The kinds of block and of process, with their keys.

#[derive(Clone, Copy, Debug, PartialEq)]
pub enum Form {
    Formula,
    /// Taken as written, with or without quotes.
    Text,
    Choice(&'static [&'static str]),
    /// Labels with commas between them.
    Names,
    /// An axis's name, and then its coordinates.
    NamedAxis,
    /// Coordinates for an axis that is named after the key.
    Axis,
    /// A path and a value. It may be given many times, as may every key of a hypothesis that edits.
    Edit,
}

#[derive(Debug)]
pub struct Key {
    pub name: &'static str,
    pub form: Form,
    pub required: bool,
    pub help: &'static str,
}

#[derive(Clone, Copy, Debug, PartialEq)]
pub enum Label {
    None,
    Optional,
    Required,
}

#[derive(Debug)]
pub struct BlockKind {
    pub name: &'static str,
    pub label: Label,
    /// The key whose value may follow the label on the first line.
    pub first_key: Option<&'static str>,
    /// Its keys are the modeller's own names.
    pub open: bool,
    pub help: &'static str,
    pub keys: &'static [Key],
    /// What formulas can cite as `label.name`, besides its keys.
    pub shows: &'static [(&'static str, &'static str)],
}

#[derive(Debug)]
pub struct ProcessKind {
    pub name: &'static str,
    pub help: &'static str,
    pub equation: &'static str,
    pub keys: &'static [Key],
    /// What it shows besides `.before`, `.after` and its keys.
    pub shows: &'static [(&'static str, &'static str)],
}

const fn may(name: &'static str, form: Form, help: &'static str) -> Key {
    Key { name, form, required: false, help }
}

const fn must(name: &'static str, form: Form, help: &'static str) -> Key {
    Key { name, form, required: true, help }
}

const fn block(name: &'static str, label: Label, help: &'static str, keys: &'static [Key]) -> BlockKind {
    BlockKind { name, label, first_key: None, open: false, help, keys, shows: &[] }
}

use Form::{Choice, Formula, Names, Text};

const YES_OR_NO: Form = Choice(&["true", "false"]);
const ENABLED: Key = may("enabled", YES_OR_NO, "`false` leaves the block out until a hypothesis enables it.");
const DURING: (&str, &str) = ("during(p)", "Numbers a share `p` of the way through.");

pub fn block_kind(name: &str) -> Option<&'static BlockKind> {
    BLOCKS.iter().find(|kind| kind.name == name)
}

pub fn process_kind(name: &str) -> Option<&'static ProcessKind> {
    PROCESSES.iter().find(|kind| kind.name == name)
}

#[rustfmt::skip]
pub static BLOCKS: &[BlockKind] = &[
    block("model", Label::None, "The time axis, the cycle, and where the data are.", &[
        may("title", Text, "Shown in summaries and reports."),
        may("time", Form::NamedAxis, "The time axis and its steps: `year 1979:1996`, or `step calendar.step`."),
        may("cycle", Names, "The processes of one step, in order."),
        may("data", Text, "The folder of the tables, from the spec's own. `--data-dir` replaces it."),
    ]),
    BlockKind { first_key: Some("file"), ..block("include", Label::None, "Reads another spec file in this place.", &[
        must("file", Text, "Its path, from this file's folder."),
    ]) },
    BlockKind { first_key: Some("file"), ..block("data", Label::Required,
        "A table, from a file or from the lines between `table` and `end_table`. Columns named after axes are its keys, and `label.column` is a value over them.", &[
        may("file", Text, "A CSV, TSV or xlsx file in the data folder."),
        may("keys", Formula, "Other columns that stand for axes: `length = length_cm`, or `step = (year, month)` to match the table that defines the axis."),
        may("where", Formula, "Keeps only the rows that pass a test on their columns."),
        may("fill", Formula, "The value of absent rows and blank cells."),
        may("repeats", YES_OR_NO, "`true` if rows may share their keys. The rows are then an axis with the table's name."),
        may("wide", Names, "`age, catch` reads columns headed by numbers as a key and a value."),
        may("sheet", Text, "The sheet of a workbook."),
        may("delimiter", Text, "One character, `tab` or `space`, if the file leaves it in doubt."),
        may("decimal", Text, "The decimal mark, if the file leaves it in doubt."),
        may("encoding", Text, "Such as `windows-1250`, if the file is not in Unicode or Windows-1252."),
        may("skip", Formula, "The number of lines above the header."),
        ENABLED,
    ]) },
    BlockKind { first_key: Some("values"), ..block("axis", Label::Required,
        "A named axis. If it is taken from a column in which no value repeats, the table's other columns are its attributes.", &[
        must("values", Formula, "A range, a list of numbers or quoted labels, or a column."),
    ]) },
    block("partition", Label::None, "What the stock is divided by. With no axes it is one number, as in a biomass model.", &[
        may("age", Form::Axis, "Ages, such as `2:11+`. Without the `+` the oldest die when they age."),
        may("length", Form::Axis, "Lower edges of the length bins: `9:41`, `10:50 by 2`, or a list. A `+` at the end makes the last a plus group."),
        may("categories", Names, "Other axes, such as sex, area and stage."),
        may("weight", Formula, "The weight of one fish. Formulas can cite it as `weight`."),
        may("initial", Formula, "Numbers before the first process of the first step, so without recruits that are still to come. Often `equilibrium()`. The default is 0."),
    ]),
    BlockKind { open: true, ..block("define", Label::Optional,
        "Named formulas, one to a line: `name formula`, or `name(a, b) formula` for a function.", &[ENABLED]) },
    BlockKind { open: true, ..block("derived", Label::Optional,
        "Named formulas that are reported, with standard errors.", &[ENABLED]) },
    BlockKind { open: true, ..block("titles", Label::None,
        "Words for reports, one to a line: `name \"Title\"` or `name \"Title\", \"unit\"`.", &[]) },
    block("selectivity", Label::Required,
        "A curve from the catalogue. Its other keys are the curve's parameters, and its label is its value.", &[
        must("type", Text, "The name of the curve."),
        may("by", Formula, "What it is a curve of. The default is `age`, if the partition has no lengths. With lengths, say `midpoint(length)`, or `length` for the bins' labels."),
        ENABLED,
    ]),
    block("process", Label::Required, "One thing that happens to the stock in each step.", &[
        must("type", Choice(&["recruitment", "mortality", "catch", "ageing", "growth", "transition", "formula"]), "What it does."),
        may("when", Formula, "A test on the data, for the steps in which it acts. A closed fishery's `natural` goes on."),
        may("in_equilibrium", YES_OR_NO, "`false` leaves it out of `equilibrium`, `per_recruit` and unfished biomass."),
        ENABLED,
    ]),
    BlockKind { shows: &[
        ("fitted", "The prediction for each row, on the scale of the observed values."),
        ("residual", "Each row's standardised residual."),
        ("q", "Catchability, if the likelihood has one. Its other arguments, such as `sigma`, are shown alike."),
        ("francis_variance", "For a composition: the variance of the standardised residuals of its mean length or age."),
        ("prior", "For a mixture: the probability of each class before the data."),
        ("posterior", "The same, given the data."),
    ], ..block("observation", Label::Required,
        "Data, their expectation and a likelihood, evaluated at the rows of the data.", &[
        must("observed", Formula, "A column, or a formula of the data."),
        must("expected", Formula, "What the model predicts."),
        must("likelihood", Formula, "A distribution, without its mean."),
        may("weight", Formula, "Multiplies each row's part of the objective."),
        may("where", Formula, "A test on the data, for the rows that count. A composition is worked out before it applies, and a multinomial can lose only whole samples or empty bins."),
        may("mixture", Names, "A latent axis that the likelihood is summed over."),
        may("membership", Formula, "The prior probability of each class of the mixture."),
        may("parts", Formula, "For reports only: the parts that `expected` is the sum of, along one more axis, such as the ages in a length frequency."),
        may("together", Names, "Axes along which rows belong to one class. Without it, each row has its own."),
        ENABLED,
    ]) },
    block("penalty", Label::Required, "A formula that is added to the objective.", &[
        must("value", Formula, "It is summed over all its axes."),
        may("weight", Formula, "Multiplies it."),
        ENABLED,
    ]),
    BlockKind { shows: &[
        ("numbers", "Numbers at the start of each step."),
        ("f", "Fishing mortality."),
        ("terminal_f", "Fishing mortality in the last step, at the tuned ages."),
        ("log_q", "The mean of ln(F / effort) in the tuning years."),
        ("log_q_sd", "Its standard deviation among them."),
    ], ..block("vpa", Label::Required,
        "A virtual population analysis with Laurec-Shepherd tuning. It is solved, not fitted.", &[
        must("catch", Formula, "Catch in numbers by time and age, taken as exact."),
        must("natural", Formula, "Natural mortality in a step."),
        must("effort", Formula, "Effort in the tuning years and the last year; by fleet too, if there are several series."),
        may("fleet_catch", Formula, "Each series' own catch at age. The default is the whole catch. A series does not tune an age at which it is always 0."),
        must("tuning", Formula, "The years that catchability is averaged over, such as `1986:1994`."),
        must("average", Formula, "How many younger ages are averaged for F at the oldest true age, and before a zero catch."),
        ENABLED,
    ]) },
    block("hypothesis", Label::Required, "A named edit of the spec.", &[
        may("title", Text, "What it supposes."),
        may("group", Names, "Hypotheses in one group exclude each other, and `compare` crosses the groups."),
        may("extends", Names, "Hypotheses that are applied first, and that this one may override."),
        may("each", Formula, "Makes a family: `each y = 1990:1999` gives `label_1990` and so on, with `y` standing for the value."),
        may("set", Form::Edit, "Gives a definition, an axis, a key, a named argument or some cells a new value."),
        may("unset", Form::Edit, "Removes a key."),
        may("enable", Names, "Blocks to bring in."),
        may("disable", Names, "Blocks to leave out."),
        may("random", Form::Edit, "Integrates out an estimate that has a prior."),
    ]),
];

#[rustfmt::skip]
pub static PROCESSES: &[ProcessKind] = &[
    ProcessKind {
        name: "recruitment",
        help: "Adds fish: either `numbers`, or recruits from a stock-recruit curve.",
        equation: "R = r0 strength curve(s), with s = spawners[t - lag] / b0 and h = steepness\n\
                   beverton_holt: 4 h s / (1 - h + (5 h - 1) s)\nricker: s (5 h)^(1.25 (1 - s))",
        keys: &[
            may("numbers", Formula, "How many recruit."),
            may("age", Formula, "Their age. The default is the youngest."),
            may("lengths", Formula, "Their shares by length, which are scaled to sum to 1."),
            may("split", Formula, "Their shares by category, for categories that `numbers` does not vary over."),
            may("arrival", Formula, "The time at which each pulse arrives. 4.3 is 0.3 of the way through step 4, and the pulse meets 0.7 of that step's later processes."),
            may("curve", Choice(&["beverton_holt", "ricker", "constant"]), "The stock-recruit curve."),
            may("steepness", Formula, "The share of r0 that recruits from a fifth of b0."),
            may("spawners", Formula, "Spawning biomass in each step."),
            may("spawners_before", Formula, "Spawning biomass before the first step. The default is that of the `equilibrium` in `initial`, or else b0."),
            may("lag", Formula, "Steps from spawning to recruitment. The default is the age of the recruits."),
            may("r0", Formula, "Unfished recruitment. Give this or `b0`; the process shows both."),
            may("b0", Formula, "Unfished spawning biomass."),
            may("strength", Formula, "Year-class strength, by the step of recruitment."),
            may("standardise", Formula, "A range of steps in which `strength` is divided by its mean over that range."),
        ],
        shows: &[("recruits", "Numbers added, by the partition's axes.")],
    },
    ProcessKind {
        name: "mortality",
        help: "Deaths at a constant rate.",
        equation: "after = before exp(-rate)",
        keys: &[must("rate", Formula, "The instantaneous rate over this process.")],
        shows: &[DURING, ("deaths", "Numbers that die.")],
    },
    ProcessKind {
        name: "catch",
        help: "One or several fisheries, and the natural mortality that goes on beside them. Give the rate, or the landings that it is solved from.",
        equation: "With S = selectivity, r = retention, and D = S (r + (1 - r) discard_mortality), summed over fisheries:\n\
                   baranov: Z = natural + sum(f D); vulnerable = S before (1 - exp(-Z)) / Z; after = before exp(-Z)\n\
                   exploitation: vulnerable = S before exp(-natural / 2); after = before exp(-natural) (1 - sum(u D))\n\
                   catch = rate r vulnerable; over the cap, the objective gains penalty ln(landings / taken)^2",
        keys: &[
            must("method", Choice(&["baranov", "exploitation"]), "Fishing throughout, or a share taken at the middle."),
            may("f", Formula, "Fishing mortality at full selection, for `baranov`."),
            may("u", Formula, "The share taken at full selection, for `exploitation`."),
            may("landings", Formula, "The catch that is kept. If it varies by a category, each is fished on its own."),
            may("unit", Choice(&["weight", "numbers"]), "What `landings` are in. A stock with no ages, lengths or `weight` needs none."),
            may("selectivity", Formula, "The default is 1. It is not rescaled."),
            may("natural", Formula, "Natural mortality over this process."),
            may("fisheries", Names, "The axis of the fisheries, if there are several."),
            may("retention", Formula, "The share of the fish caught that is kept."),
            may("discard_mortality", Formula, "The share of the rest that dies. The default is 1."),
            may("cap", Formula, "The most that `landings` can drive the rate to. For `baranov` the default is 5, and `exploitation` has none."),
            may("cap_on", Choice(&["rate", "selected"]), "For `exploitation`: the cap is on the sum of the rates, or on the largest share taken of any class in the categories that a fishery works in."),
            may("penalty", Formula, "The weight of the penalty for passing the cap. The default is 1000."),
        ],
        shows: &[
            ("during(p)", "Numbers a share `p` of the way through. With `exploitation`, say `during(p, linear)` or `during(p, exponential)`."),
            ("vulnerable", "Numbers available to each fishery."),
            ("catch", "Numbers kept."),
            ("discards", "Numbers caught and not kept."),
            ("deaths", "Numbers that die and are not kept."),
            ("rate", "f or u, as applied."),
        ],
    },
    ProcessKind {
        name: "ageing",
        help: "Moves each age class up by one.",
        equation: "after[a] = before[a - 1]; a plus group also keeps its own",
        keys: &[],
        shows: &[],
    },
    ProcessKind {
        name: "growth",
        help: "Moves fish to longer bins, by normal increments. None shrinks, and none leaves the last bin.",
        equation: "Over a share p of a step, the increment has mean p increment and standard deviation p sd.",
        keys: &[
            must("increment", Formula, "Mean growth in a step."),
            may("sd", Formula, "Its standard deviation. Give this or `variance`."),
            may("variance", Formula, "Its variance."),
            must("at", Choice(&["labels", "midpoints", "integrated"]), "The density at the bins' labels or midpoints, scaled to sum to 1; or its integral over each bin, from the midpoint."),
        ],
        shows: &[("matrix", "The share that goes from `length` to `length'`.")],
    },
    ProcessKind {
        name: "transition",
        help: "Moves fish among the levels of a category, as in maturation, movement or tagging.",
        equation: "after[j] = sum over i of before[i] matrix[i, j]",
        keys: &[
            must("along", Names, "The category."),
            may("matrix", Formula, "The share that goes from `area` to `area'`. Give this, or the keys below."),
            may("from", Formula, "The level, or the levels, that they leave."),
            may("to", Formula, "The level that they join."),
            may("proportion", Formula, "The share that moves."),
            may("numbers", Formula, "How many move, in place of a share. If it varies by the category, it gives the levels that they join, in place of `to`. Equilibria leave it out."),
            may("selectivity", Formula, "With `numbers`: how likely a fish of each class is to be among them."),
        ],
        shows: &[],
    },
    ProcessKind {
        name: "formula",
        help: "Anything else. The formula usually cites the process's own `.before`.",
        equation: "after = numbers",
        keys: &[must("numbers", Formula, "The stock afterwards.")],
        shows: &[],
    },
];

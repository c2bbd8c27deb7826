//! `compare` and `select`.

use std::num::NonZeroUsize;

use clap::Args;
use clap::builder::{PossibleValuesParser, TypedValueParser};

use super::BatchArgs;
use crate::cli::options::{SpecArgs, WorkArgs};
use crate::cli::output::Finished;
use crate::study::rivals::{self, Comparing, Rule, Selecting};

#[derive(Args)]
pub struct CompareArgs {
    #[command(flatten)]
    spec: SpecArgs,
    /// Compare only these hypotheses, groups and families
    #[arg(long, value_name = "A,B")]
    among: Vec<String>,
    /// Derived quantities or parameters for the table, whole or as `ssb[1996]` [default: derived ones with no axis]
    #[arg(long, value_name = "A,B")]
    show: Vec<String>,
    /// Seeded starts for each model; 1 is a single local fit, with no start from simpler models [default: as for `fit`]
    #[arg(long, value_name = "N")]
    starts: Option<NonZeroUsize>,
    #[command(flatten)]
    work: WorkArgs,
    #[command(flatten)]
    batch: BatchArgs,
}

#[derive(Args)]
pub struct SelectArgs {
    #[command(flatten)]
    spec: SpecArgs,
    /// Choose among these families, groups and hypotheses [default: all families, or all hypotheses if there are none]
    #[arg(long, value_name = "A,B")]
    among: Vec<String>,
    /// The gain of a round: the fall in the objective in percent, or in AIC [default: percent for least squares, or else aic]
    #[arg(long, value_parser = PossibleValuesParser::new(["percent", "aic"]).map(|word| if word == "aic" { Rule::Aic } else { Rule::Percent }))]
    rule: Option<Rule>,
    /// The gain that a step must pass [default: 1 percent, or 0 for AIC]
    #[arg(long, value_name = "GAIN", value_parser = threshold)]
    threshold: Option<f64>,
    /// Add at most this many hypotheses
    #[arg(long, value_name = "N")]
    rounds: Option<NonZeroUsize>,
    /// Seeded starts for each fit; 1 is a single local fit [default: as for `fit`]
    #[arg(long, value_name = "N")]
    starts: Option<NonZeroUsize>,
    #[command(flatten)]
    work: WorkArgs,
    #[command(flatten)]
    batch: BatchArgs,
}

fn threshold(text: &str) -> Result<f64, &'static str> {
    text.parse().ok().filter(|gain: &f64| gain.is_finite() && *gain >= 0.0).ok_or("give a number that is 0 or more")
}

/// The names in lists with commas between them. A comma between brackets, as in `f[1996,3]`, belongs to its name.
fn names(lists: &[String]) -> Vec<String> {
    let mut inside = false;
    let mut divides = |c: char| {
        inside = c == '[' || inside && c != ']';
        c == ',' && !inside
    };
    let names: Vec<&str> = lists.iter().flat_map(|list| list.split(&mut divides).collect::<Vec<_>>()).collect();
    names
        .into_iter()
        .map(|name| name.trim().replace(", ", ",").replace('"', ""))
        .filter(|name| !name.is_empty())
        .collect()
}

pub fn compare(args: &CompareArgs) -> Finished {
    let (among, show) = (names(&args.among), names(&args.show));
    let settings = Comparing { among, show, starts: args.starts.map(usize::from), seed: args.work.seed };
    args.batch.run(&args.spec, &args.work, |spec, batch| rivals::compare(spec, &args.spec.variant(), &settings, batch))
}

pub fn select(args: &SelectArgs) -> Finished {
    let settings = Selecting {
        among: names(&args.among),
        rule: args.rule,
        threshold: args.threshold,
        steps: args.rounds.map(usize::from),
        starts: args.starts.map(usize::from),
        seed: args.work.seed,
    };
    args.batch.run(&args.spec, &args.work, |spec, batch| rivals::select(spec, &args.spec.variant(), &settings, batch))
}

//! `project`.

use std::path::{Path, PathBuf};

use clap::builder::RangedU64ValueParser;
use clap::{Args, ValueEnum};

use super::options::{SpecArgs, WorkArgs};
use super::output::Finished;
use super::rivals::BatchArgs;
use crate::diagnostic::{Code, Diagnostic};
use crate::model::plan::{Control, Plan};
use crate::report::saved;
use crate::study::project::{self, Recruitment, Settings, Uncertainty};
use crate::study::sample::Posterior;

const DEFAULT_STEPS: usize = 5;

#[derive(Clone, Copy, ValueEnum)]
enum Drawn {
    /// With the mean and the spread of past recruitment
    Lognormal,
    /// One of the past's, at random
    Resample,
    /// By the spec's own formula, with its random effects and any rows for the added steps
    Written,
}

#[derive(Clone, Copy, ValueEnum)]
enum Source {
    /// The normal approximation about the fit
    Covariance,
    /// The estimates, as if they were known
    None,
}

#[derive(Args)]
pub struct ProjectArgs {
    #[command(flatten)]
    spec: SpecArgs,
    #[command(flatten)]
    work: WorkArgs,
    #[command(flatten)]
    batch: BatchArgs,
    /// Steps to add after the spec's last [default: 5, or 0 with --from]
    #[arg(long, value_name = "N", value_parser = RangedU64ValueParser::<usize>::new().range(..=10_000))]
    steps: Option<usize>,
    /// The first step of the plan, if the spec already has it, as within a season
    #[arg(long, value_name = "STEP", allow_hyphen_values = true)]
    from: Option<String>,
    /// A scenario: the landings in each step, as a number or a formula; it may be repeated [default: the last step's fishing goes on]
    #[arg(long, value_name = "FORMULA")]
    catch: Vec<String>,
    /// A scenario: F, or the exploitation rate; it may be repeated
    #[arg(long, value_name = "FORMULA")]
    rate: Vec<String>,
    /// Another value for a definition, key or column in the steps of the plan; it may be repeated
    #[arg(long, value_name = "NAME=FORMULA")]
    assume: Vec<String>,
    /// A test whose probability is wanted, such as "ssb < 0.2 * b0"; it may be repeated
    #[arg(long, value_name = "TEST")]
    limit: Vec<String>,
    /// A test to meet: finds the greatest catch that does, or the greatest `solved` in a scenario's formula
    #[arg(long, value_name = "TEST")]
    target: Option<String>,
    /// The probability with which the target is to be met
    #[arg(long, value_name = "P", default_value_t = 0.5, value_parser = probability, requires = "target")]
    probability: f64,
    /// How future recruitment is drawn [default: written if it has random effects, or else lognormal]
    #[arg(long, value_enum)]
    recruitment: Option<Drawn>,
    /// The past steps whose recruitment the future's is like [default: those of `standardise`, or all]
    #[arg(long, value_name = "FROM:TO", allow_hyphen_values = true)]
    recruit_steps: Option<String>,
    /// The log-scale spread of lognormal recruitment, in place of the past's; 0 gives mean recruitment
    #[arg(long, value_name = "SIGMA", value_parser = spread)]
    recruit_sigma: Option<f64>,
    /// Where the parameters of each draw come from
    #[arg(long, value_enum, default_value = "covariance")]
    uncertainty: Source,
    /// Take the parameters from the results of `sqm sample`: its folder, or its sample.ron
    #[arg(long, value_name = "PATH", conflicts_with = "uncertainty")]
    posterior: Option<PathBuf>,
    /// How many futures to draw
    #[arg(long, value_name = "N", default_value_t = 1000, value_parser = RangedU64ValueParser::<usize>::new().range(1..=100_000))]
    draws: usize,
}

fn probability(text: &str) -> Result<f64, &'static str> {
    text.parse().ok().filter(|p| 0.0 < *p && *p <= 1.0).ok_or("a probability is above 0, and at most 1")
}

fn spread(text: &str) -> Result<f64, &'static str> {
    text.parse().ok().filter(|sigma| (0.0..=10.0).contains(sigma)).ok_or("this is a number from 0 to 10")
}

fn posterior(path: &Path) -> Result<Posterior, Vec<Diagnostic>> {
    let file = if path.is_dir() { path.join("sample.ron") } else { path.to_owned() };
    saved::read(&file).map(|saved| saved.result).map_err(|problem| vec![Diagnostic::unplaced(Code::SavedFit, problem)])
}

pub fn project(args: &ProjectArgs) -> Finished {
    args.batch.run(&args.spec, &args.work, |spec, batch| {
        let variant = args.spec.variant();
        let scenarios = [(Control::Catch, &args.catch), (Control::Rate, &args.rate)];
        let settings = Settings {
            plan: Plan {
                steps: args.steps.unwrap_or(if args.from.is_some() { 0 } else { DEFAULT_STEPS }),
                from: args.from.clone(),
                fishing: None,
                assumed: args.assume.clone(),
                limits: args.limit.clone(),
                target: args.target.clone(),
                recruit_steps: args.recruit_steps.clone(),
            },
            scenarios: scenarios.iter().flat_map(|own| own.1.iter().map(|formula| (own.0, formula.clone()))).collect(),
            probability: args.probability,
            recruitment: args.recruitment.map(|drawn| match drawn {
                Drawn::Lognormal => Recruitment::Lognormal,
                Drawn::Resample => Recruitment::Resample,
                Drawn::Written => Recruitment::Written,
            }),
            sigma: args.recruit_sigma,
            uncertainty: match (&args.posterior, args.uncertainty) {
                (Some(_), _) => Uncertainty::Posterior,
                (None, Source::Covariance) => Uncertainty::Covariance,
                (None, Source::None) => Uncertainty::None,
            },
            posterior: args.posterior.as_deref().map(posterior).transpose()?,
            draws: args.draws,
            seed: args.work.seed,
        };
        project::project(spec, &variant, &settings, batch)
    })
}

//! The commands profile, retro, simulate and reweight.

use std::num::NonZeroUsize;
use std::path::PathBuf;

use clap::builder::RangedU64ValueParser;
use clap::{Args, Subcommand};

use super::options::{SpecArgs, WorkArgs, saved_point};
use super::output::{Finished, say};
use super::rivals::BatchArgs;
use crate::diagnostic::Diagnostic;
use crate::infer::{Point, Search};
use crate::model::Variant;
use crate::report::diagnose::{save_data, verify_no_other_sets};
use crate::study::Compiled;
use crate::study::diagnose::profile::{self, Over};
use crate::study::diagnose::simulate::{self, DataSet, Task};
use crate::study::diagnose::{retro, reweight};

#[derive(Subcommand)]
pub enum Command {
    /// Profile the likelihood over parameters or derived quantities, by component, with intervals
    #[command(after_help = "Examples:\n  sqm profile model.sqm --over final_biomass\n  \
        sqm profile model.sqm --over M=0.1:0.3 --over steepness=0.6,0.8,0.95 --joint")]
    Profile(ProfileArgs),
    /// Refit without the last time steps, and give Mohn's rho
    #[command(after_help = "Examples:\n  sqm retro model.sqm --peels 7\n  sqm retro model.sqm --hindcast")]
    Retro(RetroArgs),
    /// Draw new data from the likelihoods; with --refit, test how well they are fitted
    #[command(after_help = "Examples:\n  sqm simulate model.sqm --out simulated\n  \
        sqm simulate model.sqm --refit 200 --fit-hypothesis low_m")]
    Simulate(SimulateArgs),
    /// Find Francis weights for the compositions, as a hypothesis to paste in
    #[command(after_help = "Example:\n  sqm reweight model.sqm")]
    Reweight(ReweightArgs),
}

#[derive(Args)]
struct StudyArgs {
    #[command(flatten)]
    spec: SpecArgs,
    #[command(flatten)]
    work: WorkArgs,
    #[command(flatten)]
    batch: BatchArgs,
    /// Seeded starts for each fit; 1 is a single local fit [default: a global search if there are arrival times, or else 1]
    #[arg(long, value_name = "N")]
    starts: Option<NonZeroUsize>,
}

#[derive(Args)]
pub struct ProfileArgs {
    #[command(flatten)]
    study: StudyArgs,
    /// A parameter, a derived quantity or a number in the spec, as NAME, NAME=FROM:TO or NAME=A,B,C; it may be
    /// repeated [default: the first derived quantity that is one number, or else the first such parameter]
    #[arg(long, value_name = "NAME", value_parser = overs)]
    over: Vec<Overs>,
    /// Also profile over all of them at once, on a grid
    #[arg(long, requires = "over")]
    joint: bool,
    /// Values in each FROM:TO, and along each side of the grid
    #[arg(long, value_name = "N", default_value_t = 11, value_parser = count(2, 10_000))]
    points: usize,
    /// The confidence of the intervals
    #[arg(long, value_name = "P", default_value_t = 0.95, value_parser = share)]
    level: f64,
    /// Values to start the first fit from: a saved fit.ron, or JSON with a value or a list for each name
    #[arg(long, value_name = "FILE")]
    parameters: Option<PathBuf>,
}

#[derive(Args)]
pub struct RetroArgs {
    #[command(flatten)]
    study: StudyArgs,
    /// How many peels to fit [default: 5]
    #[arg(long, value_name = "N")]
    peels: Option<NonZeroUsize>,
    /// Time steps in each peel, such as 12 for years of a monthly model
    #[arg(long, value_name = "N", default_value = "1")]
    peel_steps: NonZeroUsize,
    /// Keep the time span and its catches, and hide only the later observations; this also gives each index's MASE
    #[arg(long)]
    hindcast: bool,
}

#[derive(Args)]
pub struct SimulateArgs {
    #[command(flatten)]
    study: StudyArgs,
    /// The true values, in place of a fit: a saved fit.ron, or JSON with a value or a list for each name
    #[arg(long, value_name = "FILE")]
    parameters: Option<PathBuf>,
    /// Take the start values as true, in place of a fit
    #[arg(long, conflicts_with = "parameters")]
    at_start: bool,
    /// Draw new random effects from their priors for each set, in place of keeping their modes
    #[arg(long)]
    redraw: bool,
    /// Sets of data to write; several go in numbered folders
    #[arg(long, value_name = "N", default_value_t = 1, value_parser = count(1, 1_000_000), conflicts_with = "refit")]
    replicates: usize,
    /// Significant digits of the new values
    #[arg(long, value_name = "N", default_value_t = 12, value_parser = count(3, 17))]
    digits: usize,
    /// Fit this many sets in place of writing them, and give bias, coverage and the share converged
    #[arg(long, value_name = "N", value_parser = count(1, 1_000_000))]
    refit: Option<usize>,
    /// Refit under these hypotheses, in place of those of --hypothesis; "" is the spec as written
    #[arg(long, value_name = "A,B", value_delimiter = ',', requires = "refit")]
    fit_hypothesis: Option<Vec<String>>,
    /// An edit for the refits alone; it may be repeated
    #[arg(long, value_name = "PATH=VALUE", requires = "refit")]
    fit_set: Vec<String>,
    /// The confidence of the refits' intervals
    #[arg(long, value_name = "P", default_value_t = 0.95, value_parser = share, requires = "refit")]
    level: f64,
}

#[derive(Args)]
pub struct ReweightArgs {
    #[command(flatten)]
    study: StudyArgs,
    /// The observations to reweight [default: every composition with a sample size]
    #[arg(long, value_name = "A,B", value_delimiter = ',')]
    observation: Vec<String>,
    /// Stop when no weight would change by more than this share
    #[arg(long, value_name = "X", default_value_t = 0.01, value_parser = share)]
    tolerance: f64,
    /// The most rounds of reweighting
    #[arg(long, value_name = "N", default_value_t = 20, value_parser = count(1, 1000))]
    rounds: usize,
}

fn count(least: u64, most: u64) -> RangedU64ValueParser<usize> {
    RangedU64ValueParser::new().range(least..=most)
}

fn share(text: &str) -> Result<f64, &'static str> {
    text.parse().ok().filter(|&share| 0.0 < share && share < 1.0).ok_or("it must be a number between 0 and 1")
}

/// Names, each with its ranges. One value is a range from itself to itself.
#[derive(Clone)]
struct Overs(Vec<(String, Vec<[f64; 2]>)>);

/// Reads `M=0.1,0.2:0.3,ssb[1990,north]`.
fn overs(text: &str) -> Result<Overs, String> {
    let range = |text: &str| {
        let number = |text: &str| text.trim().parse::<f64>().ok().filter(|x| x.is_finite());
        let (from, to) = text.split_once(':').unwrap_or((text, text));
        number(from)
            .zip(number(to))
            .map(Into::into)
            .ok_or_else(|| format!("`{text}` is not a number, or a range such as 0.1:0.3"))
    };
    let (mut all, mut depth) = (Vec::<(String, Vec<[f64; 2]>)>::new(), 0);
    let parts = text.split(|c| {
        depth += i32::from(c == '[') - i32::from(c == ']');
        c == ',' && depth == 0
    });
    for part in parts.map(str::trim) {
        let is_name = part.starts_with(|c: char| c.is_alphabetic() || c == '_');
        match (is_name, part.rsplit_once('=').filter(|own| !own.1.contains(']')), all.last_mut()) {
            (true, Some((name, values)), _) => all.push((name.trim().to_owned(), vec![range(values)?])),
            (true, None, _) => all.push((part.to_owned(), Vec::new())),
            (false, _, Some(last)) if !last.1.is_empty() => last.1.push(range(part)?),
            _ => return Err("write NAME, NAME=FROM:TO or NAME=A,B,C".to_owned()),
        }
    }
    Ok(Overs(all))
}

impl StudyArgs {
    fn search(&self) -> Search {
        Search { starts: self.starts.map(NonZeroUsize::get), seed: self.work.seed, ..Search::default() }
    }
}

/// The values of `--parameters`.
fn given_point(compiled: &Compiled, file: Option<&PathBuf>) -> Result<Option<Point>, Vec<Diagnostic>> {
    let (point, notes) = saved_point(compiled, file)?.unzip();
    notes.into_iter().flatten().for_each(|note| say(&format!("warning: {}", note.replace(char::is_control, " "))));
    Ok(point)
}

impl Command {
    pub fn run(&self) -> Finished {
        match self {
            Command::Profile(args) => args.run(),
            Command::Retro(args) => args.run(),
            Command::Simulate(args) => args.run(),
            Command::Reweight(args) => args.run(),
        }
    }
}

impl ProfileArgs {
    fn run(&self) -> Finished {
        let study = &self.study;
        let over = |(name, ranges): &(String, Vec<[f64; 2]>)| Over::new(name, ranges, self.points);
        let over = self.over.iter().flat_map(|own| &own.0).map(over).collect();
        let settings = profile::Settings { over, joint: self.joint, points: self.points, level: self.level };
        study.batch.run(&study.spec, &study.work, |spec, batch| {
            let compiled = Compiled::new(spec, &study.spec.variant())?;
            let search = Search { from: given_point(&compiled, self.parameters.as_ref())?, ..study.search() };
            profile::profile(spec, &compiled, &search, &settings, batch)
        })
    }
}

impl RetroArgs {
    fn run(&self) -> Finished {
        let study = &self.study;
        let settings = retro::Settings {
            peels: self.peels.map(NonZeroUsize::get),
            step: self.peel_steps.get(),
            hindcast: self.hindcast,
        };
        study.batch.run(&study.spec, &study.work, |spec, batch| {
            retro::retro(spec, &study.spec.variant(), &study.search(), &settings, batch)
        })
    }
}

impl ReweightArgs {
    fn run(&self) -> Finished {
        let study = &self.study;
        let settings = reweight::Settings {
            observations: self.observation.clone(),
            tolerance: self.tolerance,
            rounds: self.rounds,
        };
        study.batch.run(&study.spec, &study.work, |spec, batch| {
            reweight::reweight(spec, &study.spec.variant(), &study.search(), &settings, batch)
        })
    }
}

impl SimulateArgs {
    fn run(&self) -> Finished {
        let study = &self.study;
        study.batch.run(&study.spec, &study.work, |spec, batch| {
            let compiled = Compiled::new(spec, &study.spec.variant())?;
            let truth = given_point(&compiled, self.parameters.as_ref())?
                .or_else(|| self.at_start.then(|| compiled.fitter.start()));
            verify_no_other_sets(&study.work.out, self.replicates)?;
            let save = |name: &str, set: DataSet| {
                let folder: PathBuf = study.work.out.join(name).components().collect();
                save_data(&folder, set).map(|()| folder)
            };
            let task = match self.refit {
                Some(runs) => Task::Refit { runs, variant: self.fitted_variant(), level: self.level },
                None => Task::Write { sets: self.replicates, save: &save },
            };
            simulate::simulate(
                spec,
                compiled,
                &study.search(),
                &simulate::Settings { truth, digits: self.digits, redraw: self.redraw, task },
                batch,
            )
        })
    }

    fn fitted_variant(&self) -> Variant {
        let mut variant = self.study.spec.variant();
        if let Some(names) = &self.fit_hypothesis {
            variant.hypotheses =
                names.iter().map(|name| name.trim().to_owned()).filter(|name| !name.is_empty()).collect();
        }
        variant.sets.extend(self.fit_set.iter().cloned());
        variant
    }
}

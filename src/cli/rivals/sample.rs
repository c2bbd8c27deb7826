//! `sample`.

use std::num::NonZeroUsize;
use std::path::PathBuf;

use clap::Args;
use clap::builder::RangedU64ValueParser;

use crate::cli::options::{SpecArgs, WorkArgs, saved_point, use_threads};
use crate::cli::output::{Finished, progress_bar};
use crate::infer::{Sampling, Search};
use crate::report::saved::Saved;
use crate::study::{self, Compiled};

#[derive(Args)]
pub struct SampleArgs {
    #[command(flatten)]
    spec: SpecArgs,
    /// Chains, which run in parallel
    #[arg(long, value_name = "N", default_value_t = 4, value_parser = RangedU64ValueParser::<usize>::from(1..=1000))]
    chains: usize,
    /// Draws to keep from each chain
    #[arg(long, value_name = "N", default_value_t = 1000, value_parser = length())]
    draws: usize,
    /// Draws before those, which tune the sampler
    #[arg(long, value_name = "N", default_value_t = 500, value_parser = length())]
    warmup: usize,
    /// The acceptance rate to tune for; a higher one takes smaller steps, and diverges less
    #[arg(long, value_name = "P", default_value_t = 0.8, value_parser = rate)]
    target_accept: f64,
    /// Seeded starts for the fit that the chains start from [default: as for `fit`]
    #[arg(long, value_name = "N")]
    starts: Option<NonZeroUsize>,
    /// Values to start that fit from: a saved fit.ron, or JSON with a value or a list for each name
    #[arg(long, value_name = "FILE")]
    parameters: Option<PathBuf>,
    #[command(flatten)]
    work: WorkArgs,
}

/// Shorter chains cannot be tuned or checked.
fn length() -> RangedU64ValueParser<usize> {
    (10..=10_000_000).into()
}

fn rate(text: &str) -> Result<f64, &'static str> {
    text.parse().ok().filter(|p: &f64| *p > 0.0 && *p < 1.0).ok_or("give a number between 0 and 1, such as 0.95")
}

pub fn sample(args: &SampleArgs) -> Finished {
    use_threads(args.work.threads);
    let (spec, seed) = (args.spec.load(), args.work.seed);
    let SampleArgs { chains, draws, warmup, target_accept, .. } = *args;
    let result = Compiled::new(&spec, &args.spec.variant()).and_then(|compiled| {
        let (from, notes) = saved_point(&compiled, args.parameters.as_ref())?.unzip();
        let search = Search { starts: args.starts.map(usize::from), seed, from, ..Search::default() };
        let bar = progress_bar("draws");
        bar.set_length(chains as u64 * (warmup + draws) as u64);
        let settings = Sampling { chains, warmup, draws, seed, target_accept };
        let mut posterior = study::sample::sample(&compiled, &search, &settings, &|| bar.inc(1))?;
        posterior.warnings.extend(notes.into_iter().flatten());
        Ok(Saved::new("sample", &spec, seed, posterior))
    });
    args.spec.output().report(result, Some(&args.work.out))
}

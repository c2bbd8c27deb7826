//! The commands compare, select, sample and gather, and the flags of all long studies.

mod batch;
mod gather;
mod hypotheses;
mod sample;
mod slurm;

use clap::Subcommand;

pub use self::batch::BatchArgs;
use super::output::Finished;

#[derive(Subcommand)]
pub enum Command {
    /// Fit the grid of groups, and each other hypothesis on its own, and rank them
    #[command(after_help = "Example:\n  sqm compare model.sqm --show 'escapement,ssb[1996]'")]
    Compare(hypotheses::CompareArgs),
    /// Add hypotheses one at a time, the best first, for as long as they gain enough
    #[command(after_help = "Example:\n  sqm select model.sqm --among cohort_effect,year_effect --rule aic")]
    Select(hypotheses::SelectArgs),
    /// Draw from the posterior with the No-U-Turn sampler
    #[command(after_help = "Example:\n  sqm sample model.sqm --hypothesis bayesian --chains 4 --draws 2000")]
    Sample(sample::SampleArgs),
    /// Merge the shards of a study, and write its results
    #[command(
        after_help = "Example:\n  sqm compare model.sqm --shard 1/2\n  sqm compare model.sqm --shard 2/2\n  sqm gather results"
    )]
    Gather(gather::GatherArgs),
}

impl Command {
    pub fn run(&self) -> Finished {
        match self {
            Command::Compare(args) => hypotheses::compare(args),
            Command::Select(args) => hypotheses::select(args),
            Command::Sample(args) => sample::sample(args),
            Command::Gather(args) => gather::gather(args),
        }
    }
}

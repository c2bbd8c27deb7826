//! The commands compare, select, sample and gather, and the flags of all long studies.

mod batch;
mod gather;
mod slurm;

use clap::Subcommand;

pub use self::batch::BatchArgs;
use super::output::Finished;

#[derive(Subcommand)]
pub enum Command {
    /// Merge the shards of a study, and write its results
    #[command(
        after_help = "Example:\n  sqm compare model.sqm --shard 1/2\n  sqm compare model.sqm --shard 2/2\n  sqm gather results"
    )]
    Gather(gather::GatherArgs),
}

impl Command {
    pub fn run(&self) -> Finished {
        match self {
            Command::Gather(args) => gather::gather(args),
        }
    }
}

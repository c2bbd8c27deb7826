//! The command line: arguments into calls, and results onto the terminal.

mod diagnose;
mod fit;
mod options;
mod output;
mod pages;
mod prepare;
mod project;
mod rivals;
mod tools;

use std::process::ExitCode;

use clap::{Parser, Subcommand};

use self::output::{Finished, Output};

#[derive(Parser)]
#[command(name = "sqm", version, about = "Fisheries stock assessment from a declarative spec")]
struct Cli {
    #[command(subcommand)]
    command: Command,
}

#[derive(Subcommand)]
enum Command {
    /// Validate a spec, its data and every hypothesis, without fitting
    #[command(after_help = "Example:\n  sqm check model.sqm")]
    Check(fit::CheckArgs),
    /// Evaluate a model at its start values, or at saved ones
    #[command(after_help = "Example:\n  sqm run model.sqm --parameters results/fit.ron --check-gradient")]
    Run(fit::RunArgs),
    /// Estimate the parameters, with standard errors
    #[command(after_help = "Example:\n  sqm fit model.sqm --hypothesis low_m --set steepness=0.8 --out results")]
    Fit(fit::FitArgs),
    #[command(flatten)]
    Rivals(rivals::Command),
    #[command(flatten)]
    Diagnose(diagnose::Command),
    /// Project the fitted stock under a catch, a rate of fishing or a harvest rule
    #[command(
        after_help = "Examples:\n  sqm project model.sqm --steps 10 --catch 0 --catch 5000 --limit 'ssb < 20000'\n  \
        sqm project season.sqm --from 12 --target 'escapement >= 0.4' --probability 0.9"
    )]
    Project(project::ProjectArgs),
    /// Numbers and mean length at age, from aged fish and a length frequency
    #[command(after_help = "Example:\n  sqm age-key otoliths.csv lengths.csv --out key")]
    AgeKey(prepare::AgeKeyArgs),
    /// Group tows by a regression tree, and combine their length frequencies
    #[command(after_help = "Example:\n  sqm stratify tows.csv --lengths measured.csv --out strata")]
    Stratify(prepare::StratifyArgs),
    #[command(flatten)]
    Pages(pages::Command),
    #[command(flatten)]
    Tools(tools::Command),
}

impl Command {
    fn run(&self) -> Finished {
        match self {
            Command::Check(args) => fit::check(args),
            Command::Run(args) => fit::run(args),
            Command::Fit(args) => fit::fit(args),
            Command::Rivals(command) => command.run(),
            Command::Diagnose(command) => command.run(),
            Command::Pages(command) => command.run(),
            Command::Tools(command) => command.run(),
            Command::Project(args) => project::project(args),
            Command::AgeKey(args) => Output::new(args.json).prepared(prepare::age_key(args), args.out.as_deref()),
            Command::Stratify(args) => Output::new(args.json).prepared(prepare::stratify(args), args.out.as_deref()),
        }
    }
}

/// Exit status: 0 done; 1 the spec or data are wrong; 2 wrong usage; 3 not converged, with the results still written.
pub fn main() -> ExitCode {
    let cli = Cli::parse();
    let worker = std::thread::Builder::new().stack_size(crate::model::limits::STACK).spawn(move || cli.command.run());
    ExitCode::from(worker.ok().and_then(|worker| worker.join().ok()).map_or(101, |finished| finished as u8))
}

//! The commands new, fmt, lsp and completions.

mod fmt;
mod new;

use clap::{CommandFactory, Subcommand};
use clap_complete::Shell;

use super::Cli;
use super::output::{Finished, print, say};
use crate::lsp;
use crate::model::limits::STACK;

#[derive(Subcommand)]
pub enum Command {
    /// Write a starter model.sqm and its simulated data
    #[command(after_help = "Example:\n  sqm new my-stock --template surplus-production")]
    New(new::NewArgs),
    /// Lay specs out in the standard way, keeping their comments and their meaning
    #[command(after_help = "Examples:\n  sqm fmt model.sqm\n  sqm fmt --check specs")]
    Fmt(fmt::FmtArgs),
    /// Serve an editor, by the Language Server Protocol on standard input and output
    #[command(after_help = "Example, as the command in an editor's settings:\n  sqm lsp")]
    Lsp {
        /// Some editors pass this; it changes nothing
        #[arg(long, hide = true)]
        stdio: bool,
    },
    /// Print the script that completes sqm's commands and flags in a shell
    #[command(after_help = "Example:\n  sqm completions bash > ~/.local/share/bash-completion/completions/sqm")]
    Completions {
        /// The shell that will read it
        shell: Shell,
    },
}

impl Command {
    pub fn run(&self) -> Finished {
        match self {
            Command::New(args) => new::new(args),
            Command::Fmt(args) => fmt::fmt(args),
            Command::Lsp { .. } => lsp::serve(STACK).map_or_else(|problem| refuse(&problem), |()| Finished::Done),
            Command::Completions { shell } => {
                let mut script = Vec::new();
                clap_complete::generate(*shell, &mut Cli::command(), "sqm", &mut script);
                show(&String::from_utf8_lossy(&script))
            }
        }
    }
}

fn show(text: &str) -> Finished {
    if print(text) { Finished::Done } else { refuse("cannot write to standard output") }
}

fn refuse(problem: &str) -> Finished {
    say(&format!("error: {problem}"));
    Finished::Wrong
}

//! The commands new, fmt, lsp and completions.

use clap::Subcommand;

use super::output::Finished;

#[derive(Subcommand)]
pub enum Command {}

impl Command {
    pub fn run(&self) -> Finished {
        match *self {}
    }
}

//! `report` and `explain`.

use std::fs;
use std::path::{Path, PathBuf};

use clap::{Args, Subcommand};
use serde_json::json;

use super::options::SpecArgs;
use super::output::{Finished, Output, say};
use crate::diagnostic::Diagnostic;
use crate::report::text::counted;
use crate::report::words::{self, Entry};
use crate::report::{files, page};

#[derive(Subcommand)]
pub enum Command {
    /// Turn the results in a folder into one HTML page, with each figure also as SVG and CSV
    #[command(after_help = "Example:\n  sqm fit model.sqm --out results\n  sqm report results")]
    Report(ReportArgs),
    /// Put a model into words, or describe a block, process, function, distribution or error code
    #[command(
        after_help = "Examples:\n  sqm explain model.sqm --hypothesis low_m\n  sqm explain lognormal\n  sqm explain missing-cell"
    )]
    Explain(ExplainArgs),
}

#[derive(Args)]
pub struct ReportArgs {
    /// The folder that one command or several wrote their results to
    #[arg(default_value = "results")]
    dir: PathBuf,
    /// Print one JSON object in place of the summary
    #[arg(long)]
    json: bool,
}

#[derive(Args)]
#[command(mut_arg("spec", |spec| spec
    .value_name("SPEC_OR_NAME")
    .required(false)
    .default_value(EVERYTHING)
    .help("A .sqm file; or the name of a block, process, key, function, distribution or error code")))]
pub struct ExplainArgs {
    #[command(flatten)]
    spec: SpecArgs,
}

/// The name that lists all the others.
const EVERYTHING: &str = "catalogue";

impl Command {
    pub fn run(&self) -> Finished {
        match self {
            Command::Report(args) => report(args),
            Command::Explain(args) => explain(&args.spec),
        }
    }
}

fn report(args: &ReportArgs) -> Finished {
    let (output, folder) = (Output::new(args.json), &args.dir);
    let written = match page::report(folder) {
        Ok(written) => written,
        Err(found) => return output.diagnostics(&found),
    };
    let mut stale = page::earlier_figures(folder);
    stale.retain(|name| written.files.iter().all(|file| !file.0.eq_ignore_ascii_case(name)));
    if let Err(error) = files::write_all(folder, &written.files) {
        say(&format!("error: cannot write the report to `{}`: {}", folder.display(), error.kind()));
        return Finished::Wrong;
    }
    stale.iter().for_each(|name| _ = fs::remove_file(folder.join(name)));

    let path = folder.join(page::PAGE).display().to_string();
    let shown = if args.json {
        let diagnostics: Vec<_> = written.unread.iter().map(Diagnostic::to_json).collect();
        json!({ "report": path, "commands": written.commands, "figures": written.figures, "diagnostics": diagnostics })
            .to_string()
    } else {
        format!("{path} shows {}, in {}", written.commands.join(", "), counted(written.figures.len(), "figure"))
    };
    let finished = output.deliver(&(shown + "\n"), &[], None);
    if written.unread.is_empty() { finished } else { Output::new(false).diagnostics(&written.unread) }
}

fn explain(args: &SpecArgs) -> Finished {
    let (output, name) = (args.output(), args.spec.to_string_lossy());
    let entries = words::look_up(&name);
    let is_spec =
        |path: &Path| path.is_file() || path.components().count() > 1 || name.to_lowercase().ends_with(".sqm");
    let (text, json) = match &entries[..] {
        _ if name == EVERYTHING => words::contents(),
        [] if is_spec(&args.spec) => match words::model(&args.load(), &args.variant()) {
            Ok(described) => described,
            Err(found) => return output.diagnostics(&found),
        },
        [] => return output.diagnostics(&[words::unknown(&name)]),
        entries => (entries.iter().map(Entry::text).collect::<Vec<_>>().join("\n"), json!({ "entries": entries })),
    };
    output.deliver(&if args.json { format!("{json}\n") } else { text }, &[], None)
}

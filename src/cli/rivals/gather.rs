//! `gather`: merges the pieces that shards saved, and runs their command once more to put the results together.

use std::num::NonZeroUsize;
use std::path::{self, Path, PathBuf};
use std::{env, io, process};

use clap::Args;

use super::batch::{flag, refusal};
use super::slurm;
use crate::cli::output::{Finished, Output};
use crate::diagnostic::{Diagnostic, listed};
use crate::study::batch::{Record, Shares};

#[derive(Args)]
pub struct GatherArgs {
    /// The shards' output folders, or the folders of one study within their `pieces`
    #[arg(value_name = "DIR", default_value = "results")]
    folders: Vec<PathBuf>,
    /// The folder for the results [default: the first DIR]
    #[arg(long, value_name = "DIR")]
    out: Option<PathBuf>,
    /// Threads for what the shards left to do [default: all]
    #[arg(long, value_name = "N")]
    threads: Option<NonZeroUsize>,
    /// If the study has a further stage, as `select` has rounds, submit it to Slurm as N shards
    #[arg(long, value_name = "N", value_parser = slurm::shards())]
    slurm: Option<usize>,
    /// Print one JSON object in place of the summary
    #[arg(long)]
    json: bool,
}

pub fn gather(args: &GatherArgs) -> Finished {
    let gathered = complete_study(&args.folders).and_then(|shares| {
        let out = args.out.clone().unwrap_or_else(|| shares.out());
        let ended = shares.merge(&out).and_then(|_| finish(&shares.record, &out, args));
        ended.map_err(|error| refusal(format!("cannot gather the shards in `{}`: {error}", out.display())).into())
    });
    gathered.unwrap_or_else(|mistake| Output::new(args.json).diagnostics(&[*mistake]))
}

fn complete_study(folders: &[PathBuf]) -> Result<Shares, Box<Diagnostic>> {
    let mut found = Shares::find(folders);
    if found.len() > 1 {
        let described: String =
            found.iter().map(|own| format!("\n{}: {}", own.folders[0].display(), typed(&own.record))).collect();
        let mistake = refusal("these shards belong to different studies: their command, spec, data or settings differ");
        return Err(mistake.help(format!("name the folder of one:{described}")).into());
    }
    let Some(shares) = found.pop() else {
        let mistake =
            refusal(format!("there are no shards in {}", listed(folders.iter().map(|own| own.to_string_lossy()))));
        return Err(mistake.help("give the `--out` folder of a study that was run with `--shard I/N`").into());
    };
    let missing = shares.missing();
    let message = match &missing[..] {
        [] => return Ok(shares),
        [only] => format!("shard {only} is missing or unfinished"),
        _ => format!(
            "shards {} are missing or unfinished",
            missing.iter().map(ToString::to_string).collect::<Vec<_>>().join(", ")
        ),
    };
    let help = format!(
        "run `{}` again with `--shard {}`, or without `--shard` to do all that is left",
        typed(&shares.record),
        missing[0]
    );
    Err(refusal(message).help(help).into())
}

/// The command, for people to recognise it by.
fn typed(record: &Record) -> String {
    let words = record.arguments.iter().filter(|word| *word != "--").map(|word| word.to_string_lossy());
    format!("sqm {} {}", record.command, words.collect::<Vec<_>>().join(" ")).replace(char::is_control, " ")
}

fn finish(record: &Record, out: &Path, args: &GatherArgs) -> io::Result<Finished> {
    let mut study = process::Command::new(env::current_exe()?);
    // Shards that were copied from another machine are gathered from the present folder.
    let from = Path::new(&record.from);
    let moves = from.is_dir() && from != env::current_dir()?;
    if moves {
        study.current_dir(from);
    }
    study.arg(&record.command).arg(flag("gathered", &record.checksum));
    study.arg(flag("out", if moves { path::absolute(out)? } else { out.to_owned() }));
    study.args(args.threads.map(|threads| flag("threads", threads.to_string())));
    study.args(args.slurm.map(|shards| flag("slurm", shards.to_string())));
    study.args(args.json.then_some("--json")).args(&record.arguments);
    let status = study.status()?;
    match status.code() {
        Some(0) => Ok(Finished::Done),
        Some(1) => Ok(Finished::Wrong),
        Some(3) => Ok(Finished::NotConverged),
        _ => Err(io::Error::other(format!("`sqm {}` ended with {status}", record.command))),
    }
}

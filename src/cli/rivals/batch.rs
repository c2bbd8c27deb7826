//! Running a long study: alone, as one shard, or by handing it to Slurm.

use std::ffi::OsString;
use std::path::PathBuf;
use std::sync::atomic::{AtomicUsize, Ordering};
use std::sync::{Mutex, Once, PoisonError};

use clap::parser::ValueSource;
use clap::{Arg, Args, CommandFactory};
use indicatif::ProgressBar;
use serde::Serialize;
use serde_json::json;

use super::slurm;
use crate::cli::Cli;
use crate::cli::options::{SpecArgs, WorkArgs, use_threads};
use crate::cli::output::{Finished, progress_bar, say};
use crate::diagnostic::{Code, Diagnostic};
use crate::model::Spec;
use crate::report::Report;
use crate::report::saved::Saved;
use crate::report::text::counted;
use crate::study::batch::{Batch, Identity, Pieces, Progress, Record, Role, Shard, Stop};

/// The flags that say where and how a study runs, and not what it gives.
const CIRCUMSTANCES: [&str; 6] = ["out", "threads", "json", "shard", "slurm", "gathered"];

#[derive(Args)]
pub struct BatchArgs {
    /// Do only share I of N (from 1); `sqm gather` merges the shares
    #[arg(long, value_name = "I/N", conflicts_with = "slurm")]
    shard: Option<Shard>,
    /// Submit the study to Slurm as an array of N shards, with a job that gathers them
    #[arg(long, value_name = "N", value_parser = slurm::shards())]
    slurm: Option<usize>,
    /// Given by `sqm gather` and by Slurm jobs: the checksum that the study must still have
    #[arg(long, value_name = "CHECKSUM", hide = true)]
    gathered: Option<String>,
}

impl BatchArgs {
    /// The whole of a long command: its study, and then the showing and saving of its result.
    pub fn run<T: Report + Serialize + Sync>(
        &self,
        args: &SpecArgs,
        work: &WorkArgs,
        study: impl FnOnce(&Spec, &Batch) -> Result<T, Stop>,
    ) -> Finished {
        use_threads(work.threads);
        let (spec, output) = (args.load(), args.output());
        let record = record(Identity::of(&spec, &args.variant()), self.shard.map(|shard| shard.count).or(self.slurm));
        if self.gathered.as_ref().is_some_and(|checksum| *checksum != record.checksum) {
            let cause = if spec.sources.is_empty() { spec.diagnostics.clone() } else { Vec::new() };
            let mistake = refusal("the spec, its data or sqm itself has changed since the study began")
                .help("put them back as they were, or run the study again");
            return output.diagnostics(&[cause, vec![mistake]].concat());
        }
        let (pieces, watcher) = (Pieces::new(&work.out, record), Watcher::default());
        let role = match (self.shard, self.slurm, &self.gathered) {
            (Some(shard), ..) => Role::Shard(shard),
            (None, Some(_), Some(_)) => Role::Gatherer,
            (None, Some(_), None) => Role::Submitter,
            (None, None, _) => Role::All,
        };
        let watch = |progress: Progress| watcher.show(progress, &pieces, self.gathered.is_some());
        match (study(&spec, &Batch::new(&pieces, role, &watch)), self.shard) {
            (Err(Stop::Wrong(found)), _) => output.diagnostics(&found),
            (_, Some(shard)) => end_shard(shard, watcher.jobs.into_inner(), &pieces, args, work),
            (Err(Stop::Unfinished), None) => slurm::submit(&pieces, work, args.json),
            (Ok(result), None) => {
                let saved = Saved::new(&pieces.record.command, &spec, work.seed, result);
                let finished = output.report(Ok(saved), Some(&work.out));
                match finished {
                    Finished::Wrong => {}
                    _ if pieces.is_sharded() => _ = pieces.mark_gathered(),
                    _ => pieces.remove(),
                }
                finished
            }
        }
    }
}

pub(super) fn refusal(message: impl Into<String>) -> Diagnostic {
    Diagnostic::unplaced(Code::Shards, message)
}

fn end_shard(shard: Shard, jobs: usize, pieces: &Pieces, args: &SpecArgs, work: &WorkArgs) -> Finished {
    if let Err(error) = pieces.mark_done(shard) {
        let message = format!("cannot save the shard in `{}`: {}", pieces.folder.display(), error.kind());
        return args.output().diagnostics(&[refusal(message)]);
    }
    let shown = if args.json {
        let folder = pieces.folder.display().to_string();
        format!("{}\n", json!({ "shard": shard.index, "shards": shard.count, "jobs": jobs, "pieces": folder }))
    } else {
        let (jobs, out) = (counted(jobs, "job"), work.out.display());
        format!("Shard {shard} is done: {jobs}. When all are, `sqm gather {out}` writes the results.\n")
    };
    args.output().deliver(&shown, &[], None)
}

/// Reads the command line again, so that no command has to list its own settings.
fn record(mut identity: Identity, shards: Option<usize>) -> Record {
    let cli = Cli::command();
    let matches = cli.clone().get_matches();
    let (command, given) = matches.subcommand().expect("a study is run by a command");
    let known = cli.find_subcommand(command).into_iter().flat_map(clap::Command::get_arguments);
    let (mut flags, mut positional) = (Vec::new(), vec![OsString::from("--")]);
    identity.add(command.as_bytes());
    for arg in known.filter(|arg| !CIRCUMSTANCES.contains(&arg.get_id().as_str())) {
        let id = arg.get_id().as_str();
        let values: Vec<OsString> = given.get_raw(id).into_iter().flatten().map(Into::into).collect();
        identity.add(id.as_bytes());
        match given.try_get_many::<PathBuf>(id) {
            // The identity already has the content of these.
            _ if matches!(id, "spec" | "data_dir") => {}
            Ok(Some(files)) => files.for_each(|file| identity.add_file(file)),
            _ => values.iter().for_each(|value| identity.add(value.as_encoded_bytes())),
        }
        if given.value_source(id) == Some(ValueSource::CommandLine) {
            if arg.is_positional() { positional.extend(values) } else { flags.extend(written(arg, &values)) }
        }
    }
    let from = std::env::current_dir().unwrap_or_default().into();
    Record {
        command: command.to_owned(),
        checksum: identity.finish(),
        arguments: [flags, positional].concat(),
        from,
        shards,
    }
}

/// A flag as it could be typed.
fn written(arg: &Arg, values: &[OsString]) -> Vec<OsString> {
    let name = arg.get_long().unwrap_or_default();
    if values.is_empty() || !arg.get_action().takes_values() {
        return vec![format!("--{name}").into()];
    }
    match arg.get_value_delimiter() {
        Some(delimiter) => vec![flag(name, values.join(OsString::from(delimiter.to_string()).as_os_str()))],
        None => values.iter().map(|value| flag(name, value)).collect(),
    }
}

/// `--name=value`, in which the value cannot be taken for another flag.
pub(super) fn flag(name: &str, value: impl Into<OsString>) -> OsString {
    [format!("--{name}=").into(), value.into()].into_iter().collect::<OsString>()
}

/// Progress on standard error.
struct Watcher {
    bar: Mutex<Option<ProgressBar>>,
    jobs: AtomicUsize,
    greeting: Once,
    complaint: Once,
}

impl Default for Watcher {
    fn default() -> Watcher {
        Watcher { bar: Mutex::default(), jobs: AtomicUsize::new(0), greeting: Once::new(), complaint: Once::new() }
    }
}

impl Watcher {
    fn show(&self, progress: Progress, pieces: &Pieces, quiet: bool) {
        let mut bar = self.bar.lock().unwrap_or_else(PoisonError::into_inner);
        match progress {
            Progress::Began { stage, jobs, saved } => {
                self.jobs.fetch_add(jobs, Ordering::Relaxed);
                if saved > 0 && !quiet {
                    say(&format!("Resuming: {stage}, {saved} of {jobs} already done"));
                }
                self.greeting.call_once(|| {
                    for other in pieces.others().iter().filter(|_| saved == 0 && !quiet) {
                        say(&format!("Not using {}: the spec, data or settings have changed", other.display()));
                    }
                });
                let shown = progress_bar("").with_message(stage.to_owned()).with_position(saved as u64);
                shown.set_length(jobs as u64);
                *bar = Some(shown);
            }
            Progress::JobEnded => bar.iter().for_each(|bar| bar.inc(1)),
            Progress::StageEnded => *bar = None,
        }
        if let Some(kind) = pieces.trouble() {
            let words = format!(
                "warning: cannot save fits in `{}` ({kind}), so this run cannot be resumed",
                pieces.folder.display()
            );
            self.complaint.call_once(|| say(&words));
        }
    }
}

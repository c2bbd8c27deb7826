//! Submitting a study to Slurm: an array of shards, and a job that gathers them.

use std::ffi::OsString;
use std::path::{self, PathBuf};
use std::process::{Command, Stdio};
use std::{env, io};

use clap::builder::RangedU64ValueParser;
use serde_json::json;

use super::batch::{flag, refusal};
use crate::cli::options::WorkArgs;
use crate::cli::output::{Finished, Output};
use crate::report::text::counted;
use crate::study::batch::Pieces;

const SCRIPT: &str = "job.sh";

pub fn shards() -> RangedU64ValueParser<usize> {
    (1..=100_000).into()
}

pub fn submit(pieces: &Pieces, work: &WorkArgs, json: bool) -> Finished {
    let (output, shards, folder) = (Output::new(json), pieces.record.shards.unwrap_or(1), pieces.folder.display());
    let shown = match Submission::new(pieces, work).and_then(|submission| submission.send(shards)) {
        Ok([array, gather]) if json => {
            json!({ "shards": shards, "array_job": array, "gather_job": gather, "pieces": folder.to_string() })
                .to_string()
        }
        Ok([array, gather]) => format!(
            "Submitted {} as job {array}, and job {gather} to gather them.\nThe results will be in {}, and the logs in {folder}",
            counted(shards, "shard"),
            work.out.display()
        ),
        Err(error) => return output.diagnostics(&[refusal(format!("cannot submit the study to Slurm: {error}"))]),
    };
    output.deliver(&(shown + "\n"), &[], None)
}

struct Submission<'a> {
    pieces: &'a Pieces,
    /// The folder of the pieces, as an absolute path.
    folder: PathBuf,
    out: PathBuf,
    threads: usize,
}

impl<'a> Submission<'a> {
    fn new(pieces: &'a Pieces, work: &WorkArgs) -> io::Result<Self> {
        pieces.write(SCRIPT, include_bytes!("job.sh"))?;
        pieces.unmark_shards()?;
        let (folder, out) = (path::absolute(&pieces.folder)?, path::absolute(&work.out)?);
        Ok(Submission { pieces, folder, out, threads: work.threads.map_or(1, usize::from) })
    }

    /// The ids of the array and of the gather step.
    fn send(&self, shards: usize) -> io::Result<[u64; 2]> {
        let record = &self.pieces.record;
        let array = self.sbatch(
            [format!("--array=1-{shards}"), self.log("shard", "%A-%a")?],
            &record.command,
            shards,
            &[&[flag("gathered", &record.checksum)], &record.arguments[..]].concat(),
        )?;
        // It runs however the shards end, so that it can name those that failed.
        let gather = self.sbatch(
            [format!("--dependency=afterany:{array}"), self.log("gather", "%j")?],
            "gather",
            shards,
            &[flag("slurm", shards.to_string()), self.folder.clone().into()],
        );
        let advice = |error| format!("{error}. The shards are job {array}; run `sqm gather` when they end");
        Ok([array, gather.map_err(|error| io::Error::other(advice(error)))?])
    }

    /// Slurm reads the whole path as a pattern. `%%` is a plain `%`, and a backslash turns all patterns off.
    fn log(&self, name: &str, ids: &str) -> io::Result<String> {
        let folder = self.folder.to_str().ok_or_else(|| io::Error::other("the output folder's name is not UTF-8"))?;
        Ok(if folder.contains('\\') {
            format!("--output={}/{name}.log", folder.replace('\\', "\\\\"))
        } else {
            format!("--output={}/{name}-{ids}.log", folder.replace('%', "%%"))
        })
    }

    fn sbatch(&self, options: [String; 2], command: &str, shards: usize, arguments: &[OsString]) -> io::Result<u64> {
        let mut sbatch = Command::new("sbatch");
        sbatch.args([
            "--parsable".to_owned(),
            format!("--job-name=sqm-{command}"),
            format!("--cpus-per-task={}", self.threads),
        ]);
        sbatch.arg("--open-mode=append").args(options).arg(self.folder.join(SCRIPT));
        sbatch.arg(&self.pieces.record.from).arg(env::current_exe()?).arg(command).arg(shards.to_string());
        sbatch.args([flag("out", &self.out), flag("threads", self.threads.to_string())]).args(arguments);
        let answer = sbatch.stdin(Stdio::null()).output().map_err(|error| match error.kind() {
            io::ErrorKind::NotFound => io::Error::other("there is no `sbatch` on the PATH"),
            _ => error,
        })?;
        // `--parsable` prints the id, and then `;cluster` if there are several.
        let printed = String::from_utf8_lossy(&answer.stdout);
        let id = printed.lines().rev().find_map(|line| line.split(';').next()?.trim().parse().ok());
        id.filter(|_| answer.status.success()).ok_or_else(|| {
            io::Error::other(format!("`sbatch` refused it: {}", String::from_utf8_lossy(&answer.stderr).trim()))
        })
    }
}

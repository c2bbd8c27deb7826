//! `new`, and its templates.

use std::fs::{self, File};
use std::io::{self, Write};
use std::path::{Path, PathBuf};

use clap::{Args, ValueEnum};

use super::{refuse, show};
use crate::cli::output::Finished;
use crate::diagnostic::listed;

#[derive(Args)]
pub struct NewArgs {
    /// The folder to write in. It is made if need be, and no file in it is ever replaced
    dir: PathBuf,
    /// The kind of model
    #[arg(long, value_name = "NAME", default_value = "age-structured")]
    template: Template,
}

#[derive(Clone, Copy, ValueEnum)]
enum Template {
    /// Numbers at age with a stock-recruit curve, fitted to a survey and to ages
    AgeStructured,
    /// Numbers at length with growth, fitted to CPUE and to lengths
    LengthStructured,
    /// One season by week, fitted to its catch rates
    Depletion,
    /// Schaefer or Fox biomass dynamics, fitted to CPUE
    SurplusProduction,
    /// Age classes in one length frequency
    LengthMixture,
}

macro_rules! files {
    ($folder:literal: $($file:literal),+) => {
        &[$(($file, include_str!(concat!("../../../templates/", $folder, "/", $file)))),+]
    };
}

impl Template {
    /// Each file's path in the new folder, and its content.
    fn files(self) -> &'static [(&'static str, &'static str)] {
        match self {
            Template::AgeStructured => {
                files!("age-structured": "model.sqm", "data/catch.csv", "data/survey.csv", "data/ages.csv")
            }
            Template::LengthStructured => {
                files!("length-structured": "model.sqm", "data/catch.csv", "data/cpue.csv", "data/lengths.csv")
            }
            Template::Depletion => files!("depletion": "model.sqm", "data/season.csv"),
            Template::SurplusProduction => files!("surplus-production": "model.sqm", "data/fishery.csv"),
            Template::LengthMixture => files!("length-mixture": "model.sqm", "data/lengths.csv"),
        }
    }
}

pub fn new(args: &NewArgs) -> Finished {
    let files: Vec<_> = args.template.files().iter().map(|(name, content)| (args.dir.join(name), content)).collect();
    let shown = |path: &Path| path.display().to_string();
    let taken: Vec<_> =
        files.iter().filter(|file| file.0.symlink_metadata().is_ok()).map(|file| shown(&file.0)).collect();
    if !taken.is_empty() {
        return refuse(&format!("nothing was written, since it would replace {}; name another folder", listed(taken)));
    }
    let mut written = Vec::new();
    for (path, content) in &files {
        let made = create(path).inspect(|_| written.push(path));
        if let Err(error) = made.and_then(|mut file| file.write_all(content.as_bytes())) {
            written.iter().for_each(|path| _ = fs::remove_file(path));
            return refuse(&format!("cannot write `{}`: {}", path.display(), error.kind()));
        }
    }
    let list: String = written.iter().map(|path| format!("  {}\n", shown(path))).collect();
    show(&format!(
        "Wrote a model and its simulated data:\n{list}\nNext, in that folder:\n  \
         sqm fit model.sqm\n  sqm compare model.sqm\n  sqm report results\n"
    ))
}

fn create(path: &Path) -> io::Result<File> {
    let folder = path.parent().map_or(Ok(()), fs::create_dir_all);
    let in_the_way = |error: io::Error| match error.kind() {
        io::ErrorKind::AlreadyExists => io::ErrorKind::NotADirectory.into(),
        _ => error,
    };
    folder.map_err(in_the_way).and_then(|()| File::create_new(path))
}

//! `fmt`.

use std::fs;
use std::io::{self, Read, Write};
use std::path::{Path, PathBuf};

use clap::Args;

use super::show;
use crate::cli::output::{Finished, Output};
use crate::data;
use crate::diagnostic::{Code, Diagnostic};
use crate::lsp::formatted;
use crate::model::limits::SPEC_BYTES;

#[derive(Args)]
pub struct FmtArgs {
    /// Specs, or folders to search for .sqm files; `-` formats standard input to standard output
    #[arg(required = true, value_name = "SPEC")]
    paths: Vec<PathBuf>,
    /// Change nothing, and exit with status 1 if a file is not formatted
    #[arg(long)]
    check: bool,
}

type Tried<T> = Result<T, Vec<Diagnostic>>;

pub fn fmt(args: &FmtArgs) -> Finished {
    let (mut files, mut found, mut shown, mut untidy) = (Vec::new(), Vec::new(), String::new(), false);
    for path in &args.paths {
        let before = files.len();
        match gather(path, &mut files) {
            Err(error) => found.extend(problem(format!("cannot search `{}`: {}", path.display(), error.kind()))),
            Ok(()) if files.len() == before => found.extend(problem(format!("`{}` has no .sqm file", path.display()))),
            Ok(()) => {}
        }
    }
    for path in &files {
        let piped = path.as_os_str() == "-";
        let name = if piped { "standard input".to_owned() } else { path.display().to_string() };
        let outcome = read(path, piped).and_then(|text| {
            let tidy = formatted(&name, &text)?;
            let changed = text.lines().zip(tidy.lines()).take_while(|(old, new)| old == new).count() + 1;
            match (tidy == text, args.check) {
                (_, false) if piped => shown += &tidy,
                (true, _) => {}
                (false, true) => {
                    shown += &format!("{name}:{changed}: not formatted\n");
                    untidy = true;
                }
                (false, false) => {
                    replace(path, &tidy)
                        .map_err(|error| problem(format!("cannot write `{name}`: {}", error.kind())))?;
                    shown += &format!("Formatted {name}\n");
                }
            }
            Ok(())
        });
        found.extend(outcome.err().into_iter().flatten());
    }
    let finished = [show(&shown), Output::new(false).diagnostics(&found)];
    if untidy || finished.contains(&Finished::Wrong) { Finished::Wrong } else { Finished::Done }
}

fn problem(message: String) -> Vec<Diagnostic> {
    vec![Diagnostic::unplaced(Code::Unreadable, message)]
}

/// Within a folder, links and hidden entries are passed over.
fn gather(path: &Path, files: &mut Vec<PathBuf>) -> io::Result<()> {
    if !path.is_dir() {
        files.push(path.to_owned());
        return Ok(());
    }
    let mut entries = fs::read_dir(path)?.collect::<io::Result<Vec<_>>>()?;
    entries.retain(|entry| !entry.file_name().as_encoded_bytes().starts_with(b"."));
    entries.sort_by_key(fs::DirEntry::file_name);
    for entry in entries {
        let (kind, path) = (entry.file_type()?, entry.path());
        if kind.is_dir() || (kind.is_file() && path.extension().is_some_and(|own| own.eq_ignore_ascii_case("sqm"))) {
            gather(&path, files)?;
        }
    }
    Ok(())
}

fn read(path: &Path, piped: bool) -> Tried<String> {
    let mut bytes = Vec::new();
    if !piped {
        bytes = data::read_bytes(path, SPEC_BYTES).map_err(|fault| problem(fault.message))?;
    } else if !io::stdin().take(SPEC_BYTES as u64 + 1).read_to_end(&mut bytes).is_ok_and(|len| len <= SPEC_BYTES) {
        return Err(problem(format!("standard input cannot be read, or is over {} MiB", SPEC_BYTES >> 20)));
    }
    data::decode(&bytes, None).map_err(|fault| problem(format!("in `{}`, {}", path.display(), fault.message)))
}

/// The old text stays until all the new is on disk. A link is followed, and the file keeps its permissions.
fn replace(path: &Path, text: &str) -> io::Result<()> {
    let path = path.canonicalize()?;
    let permissions = path.metadata()?.permissions();
    if permissions.readonly() {
        return Err(io::ErrorKind::PermissionDenied.into());
    }
    let mut file = tempfile::Builder::new().prefix(".sqm-").tempfile_in(path.parent().unwrap_or(&path))?;
    file.write_all(text.as_bytes())?;
    file.as_file().set_permissions(permissions)?;
    file.as_file().sync_all()?;
    file.persist(path).map(drop).map_err(|failed| failed.error)
}

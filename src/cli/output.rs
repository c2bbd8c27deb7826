//! Results to standard output and to files; messages and progress to standard error.

use std::io::{self, IsTerminal, Write};
use std::path::Path;

use indicatif::{ProgressBar, ProgressStyle};
use serde::Serialize;
use serde_json::{Value, json};

use super::prepare::{Prepared, Refusal};
use crate::diagnostic::{Diagnostic, Span};
use crate::model::fault_code;
use crate::report::saved::Saved;
use crate::report::{Report, files};

#[derive(Clone, Copy, PartialEq)]
pub enum Finished {
    Done = 0,
    Wrong = 1,
    NotConverged = 3,
}

pub struct Output {
    json: bool,
}

/// A reader that has gone away is no error, but a full disk is.
pub fn print(text: &str) -> bool {
    let mut out = io::stdout().lock();
    let written = out.write_all(text.as_bytes()).and_then(|()| out.flush());
    written.map_or_else(|error| error.kind() == io::ErrorKind::BrokenPipe, |()| true)
}

pub fn say(text: &str) {
    _ = writeln!(io::stderr(), "{text}");
}

/// Drawn only on a terminal. Its length can be set later.
pub fn progress_bar(what: &'static str) -> ProgressBar {
    let style = ProgressStyle::with_template("{msg} {bar:30} {pos}/{len} {elapsed}")
        .unwrap_or_else(|_| ProgressStyle::default_bar());
    ProgressBar::new(0).with_style(style).with_message(what).with_finish(indicatif::ProgressFinish::AndClear)
}

impl Output {
    pub fn new(json: bool) -> Output {
        Output { json }
    }

    pub fn diagnostics(&self, found: &[Diagnostic]) -> Finished {
        let colour = io::stderr().is_terminal() && std::env::var_os("NO_COLOR").is_none();
        found.iter().for_each(|diagnostic| say(&diagnostic.render(colour)));
        if self.json {
            print(&format!("{}\n", json!({ "diagnostics": found.iter().map(Diagnostic::to_json).collect::<Value>() })));
        }
        if found.iter().any(Diagnostic::is_error) { Finished::Wrong } else { Finished::Done }
    }

    /// Shows a command's result and saves it in `folder`, or shows why there is none.
    pub fn report<T: Report + Serialize + Sync>(
        &self,
        result: Result<Saved<T>, Vec<Diagnostic>>,
        folder: Option<&Path>,
    ) -> Finished {
        let saved = match result {
            Ok(saved) => saved,
            Err(found) => return self.diagnostics(&found),
        };
        let result = &saved.result;
        let files = folder.map(|folder| {
            let (mut files, whole) = rayon::join(|| result.tables(), || saved.file());
            files.push(whole);
            (folder, files)
        });
        let stale: Vec<_> = files
            .iter()
            .flat_map(|(folder, files)| {
                let absent = result.occasional_tables().iter().filter(|&&name| files.iter().all(|file| file.0 != name));
                absent.map(|name| folder.join(name))
            })
            .collect();
        let shown = if self.json { format!("{}\n", result.json()) } else { result.text() };
        if self.deliver(&shown, &result.warnings(), files) == Finished::Wrong {
            return Finished::Wrong;
        }
        stale.into_iter().for_each(|file| _ = std::fs::remove_file(file));
        if result.converged() { Finished::Done } else { Finished::NotConverged }
    }

    /// The result is shown even if it cannot be saved.
    pub fn deliver(&self, shown: &str, warnings: &[String], saved: Option<(&Path, Vec<(String, String)>)>) -> Finished {
        let written = saved.map(|(folder, files)| (folder, files::write_all(folder, &files)));
        let printed = print(shown);
        warnings.iter().for_each(|warning| say(&format!("warning: {}", warning.replace(char::is_control, " "))));
        match written {
            Some((folder, Err(error))) => {
                say(&format!("error: cannot write the results to `{}`: {}", folder.display(), error.kind()));
                return Finished::Wrong;
            }
            Some((folder, Ok(()))) if !self.json => say(&format!("Results are in {}", folder.display())),
            _ => {}
        }
        if !printed {
            say("error: cannot write to standard output");
        }
        if printed { Finished::Done } else { Finished::Wrong }
    }

    pub fn prepared(&self, result: Result<Prepared, Refusal>, folder: Option<&Path>) -> Finished {
        match result {
            Ok(done) => self.deliver(
                &if self.json { format!("{}\n", done.json) } else { done.text },
                &done.warnings,
                folder.map(|folder| (folder, done.files)),
            ),
            Err(Refusal { path, fault }) => {
                let mistake =
                    Diagnostic { help: fault.help, ..Diagnostic::unplaced(fault_code(fault.kind), fault.message) };
                let source = Span::whole(path.display().to_string(), fault.text);
                self.diagnostics(&[fault
                    .span
                    .into_iter()
                    .fold(mistake, |mistake, span| mistake.label(&source.part(span), ""))])
            }
        }
    }
}

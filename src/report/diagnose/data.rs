//! Saving a set of simulated data, without ever replacing real ones.

use std::fs;
use std::path::Path;

use indexmap::IndexMap;
use sha2::{Digest, Sha256};

use crate::diagnostic::{Code, Diagnostic};
use crate::report::files::write_all;
use crate::report::fit::Tidy;
use crate::study::Fit;
use crate::study::diagnose::simulate::{DataSet, folder_name};

const NOTICE: &str = "SIMULATED.txt";
/// In the notice, this is followed by the checksum and the name of each file.
const LEDGER: &str = "Another simulation may replace these files, unless they have changed:\n";

/// A file that is already there must be just as a simulation left it.
pub fn save_data(folder: &Path, set: DataSet) -> Result<(), Diagnostic> {
    let (earlier, mut files) = (fs::read_to_string(folder.join(NOTICE)).unwrap_or_default(), set.files);
    let lines = earlier.split_once(LEDGER).map_or("", |parts| parts.1).lines().filter_map(|line| line.split_once("  "));
    let mut ledger: IndexMap<String, String> = lines.map(|(sum, name)| (name.to_owned(), sum.to_owned())).collect();
    for (name, content) in &files {
        let (path, known) = (folder.join(name), ledger.insert(name.clone(), checksum(content)));
        if path.exists() && !(path.is_file() && fs::read(&path).is_ok_and(|old| Some(checksum(&old)) == known)) {
            let message = format!("simulated data would replace `{}`", path.display());
            return Err(Diagnostic::unplaced(Code::Study, message).help("give `--out` a new folder"));
        }
    }
    let notice = ledger.iter().fold(set.notice + LEDGER, |text, (name, sum)| text + sum + "  " + name + "\n");
    files.extend(
        [(NOTICE, notice), ("simulate_truth.csv", truth_table(set.truth))]
            .map(|own| (own.0.to_owned(), own.1.into_bytes())),
    );
    write_all(folder, &files).map_err(|error| {
        let message = format!("cannot write the data to `{}`: {}", folder.display(), error.kind());
        Diagnostic::unplaced(Code::Unreadable, message)
    })
}

/// Numbered sets that an earlier simulation left, and that these would not replace, could be taken for some of them.
pub fn verify_no_other_sets(out: &Path, sets: usize) -> Result<(), Diagnostic> {
    let is_other = |name: &str| name.parse().is_ok_and(|number| number > sets || folder_name(number, sets) != name);
    let entries = fs::read_dir(out).into_iter().flatten().flatten();
    let others = entries.filter(|entry| sets > 1 && entry.file_name().to_str().is_some_and(is_other));
    others.map(|entry| entry.path()).filter(|path| path.join(NOTICE).exists()).min().map_or(Ok(()), |path| {
        let message = format!("`{}` is left from an earlier simulation, and is not one of these sets", path.display());
        Err(Diagnostic::unplaced(Code::Study, message).help("remove the earlier sets, or give `--out` a new folder"))
    })
}

fn checksum(content: &[u8]) -> String {
    Sha256::digest(content).iter().take(8).map(|byte| format!("{byte:02x}")).collect()
}

/// The values that a set of data was drawn at.
fn truth_table(truth: &Fit) -> String {
    let all = || truth.parameters.iter().map(|own| &own.values).chain(&truth.derived);
    let mut tidy = Tidy::new(&["quantity"], all().map(|own| &own.layout), &["truth"]);
    for (own, i) in all().flat_map(|own| (0..own.estimate.len()).map(move |i| (own, i))) {
        tidy.csv.text(&own.name);
        tidy.place(&own.layout, i).number(own.estimate[i]).end_row();
    }
    tidy.csv.finish()
}

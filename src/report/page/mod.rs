//! The results in a folder as one HTML page, with each figure also as SVG and as CSV.

mod chart;
mod diagnose;
mod document;
mod fit;
mod intact;
mod keys;
mod model;
mod posterior;
mod prepared;
mod projection;
mod rivals;
mod series;

use std::fs;
use std::path::Path;

use serde::de::DeserializeOwned;

pub use self::chart::short_number;
use self::document::{Chapter, Page, Section};
use super::text::counted;
use super::{Report, saved};
use crate::data::CsvWriter;
use crate::diagnostic::{Code, Diagnostic};
use crate::study::Fit;
use crate::study::diagnose::{Profile, Retro, Reweighting, Simulation};
use crate::study::project::Projection;
use crate::study::rivals::{Comparison, Selection};
use crate::study::sample::Posterior;

pub const PAGE: &str = "report.html";
const INDEX: &str = "figures/index.csv";
/// Of each result's warnings, at the top of the page.
const MOST_WARNINGS: usize = 8;

type Reader = fn(&Path, &'static str) -> Result<Account, String>;

/// The commands that save a result, in the order of the page.
const COMMANDS: [(&str, Reader); 10] = [
    ("fit", read::<Fit>),
    ("run", read::<Fit>),
    ("compare", read::<Comparison>),
    ("select", read::<Selection>),
    ("sample", read::<Posterior>),
    ("profile", read::<Profile>),
    ("retro", read::<Retro>),
    ("simulate", read::<Simulation>),
    ("reweight", read::<Reweighting>),
    ("project", read::<Projection>),
];

/// A saved result that the page can show.
trait Shown: Report + DeserializeOwned {
    fn heading(&self) -> String;
    /// The fit that it rests on, or its best.
    fn fit(&self) -> Option<&Fit>;
    /// Its outcome in a sentence or two. Here and in all the page's prose, names go between backticks.
    fn verdict(&self) -> String;
    fn sections(&self) -> Vec<Section>;
    /// The other methods may trust its lists to agree with each other.
    fn is_intact(&self) -> bool;
}

/// What the page says of one command's result.
struct Account {
    command: &'static str,
    heading: String,
    sound: bool,
    verdict: String,
    warnings: Vec<String>,
    sections: Vec<Section>,
    fit: Option<Fit>,
    origin: Option<Origin>,
}

struct Origin {
    sqm: String,
    seed: u64,
    /// The text of the spec's files.
    spec: Vec<String>,
}

/// A report, ready to be written.
pub struct Written {
    pub commands: Vec<&'static str>,
    pub figures: Vec<String>,
    /// Each path within the folder, and its content.
    pub files: Vec<(String, String)>,
    /// Why each saved result that is left out could not be read.
    pub unread: Vec<Diagnostic>,
}

impl Account {
    fn of_tables(command: &'static str, heading: &str, verdict: &str, section: Section) -> Account {
        let (heading, verdict, sections) = (heading.to_owned(), verdict.to_owned(), vec![section]);
        Account { command, heading, sound: true, verdict, warnings: Vec::new(), sections, fit: None, origin: None }
    }
}

fn read<T: Shown>(path: &Path, command: &'static str) -> Result<Account, String> {
    let saved = saved::read::<T>(path)?;
    let own = saved.result;
    if !own.is_intact() {
        return Err(format!("`{}` is damaged: its lists do not match their axes", path.display()));
    }
    Ok(Account {
        command,
        heading: own.heading(),
        sound: own.converged(),
        verdict: own.verdict(),
        warnings: own.warnings(),
        sections: own.sections().into_iter().chain([all_warnings(&own.warnings())]).collect(),
        fit: own.fit().cloned(),
        origin: Some(Origin {
            sqm: saved.sqm,
            seed: saved.seed,
            spec: saved.spec.into_iter().map(|file| file.1).collect(),
        }),
    })
}

/// Empty if the top of the page has room for them.
fn all_warnings(warnings: &[String]) -> Section {
    let rows = warnings.iter().filter(|_| warnings.len() > MOST_WARNINGS).map(|own| vec![own.replace('`', "")]);
    Section::new("Warnings").appendix("All the warnings", &["Warning"], rows)
}

/// A result that cannot be read does not keep the others from being shown.
pub fn report(folder: &Path) -> Result<Written, Vec<Diagnostic>> {
    let (mut accounts, mut unread) = (Vec::new(), Vec::new());
    for (command, read) in COMMANDS {
        let path = folder.join(format!("{command}.ron"));
        match path.exists().then(|| read(&path, command)) {
            Some(Ok(account)) => accounts.push(account),
            Some(Err(why)) => {
                unread.push(Diagnostic::unplaced(Code::SavedFit, why).help(format!("run `sqm {command}` again")))
            }
            None => {}
        }
    }
    accounts.extend(prepared::accounts(folder));
    if accounts.is_empty() {
        return Err(if unread.is_empty() { vec![nothing_in(folder)] } else { unread });
    }
    let commands = accounts.iter().map(|own| own.command).collect();
    let mut page = page(accounts);
    page.attention.splice(0..0, unread.iter().map(|own| format!("Left out of this report: {}", own.message)));
    page.drop_repeats();
    page.name_pictures();
    let mut index = CsvWriter::new(["figure", "title", "caption"]);
    let (mut figures, mut files) = (Vec::new(), vec![(PAGE.to_owned(), page.html())]);
    for own in page.pictures() {
        index.text(&own.name).text(&own.title).text(&own.caption.replace('`', "")).end_row();
        files.extend(
            [("svg", &own.svg), ("csv", &own.csv)]
                .map(|(end, text)| (format!("figures/{}.{end}", own.name), text.clone())),
        );
        figures.push(own.name.clone());
    }
    files.push((INDEX.to_owned(), index.finish()));
    Ok(Written { commands, figures, files, unread })
}

fn nothing_in(folder: &Path) -> Diagnostic {
    let name = folder.display();
    let message = match folder {
        _ if folder.is_dir() => format!("`{name}` holds no results of sqm"),
        _ if folder.exists() => format!("`{name}` is a file, not a folder of results"),
        _ => format!("there is no folder `{name}`"),
    };
    let help = "give the folder that a command wrote: `sqm fit model.sqm --out results`, then `sqm report results`";
    Diagnostic::unplaced(Code::Unreadable, message).help(help)
}

/// The files of the figures that the folder's last report lists. Those that a new report lacks would mislead.
pub fn earlier_figures(folder: &Path) -> Vec<String> {
    let index = fs::read_to_string(folder.join(INDEX)).unwrap_or_default();
    let rows = index.strip_prefix("figure,title,caption\n").unwrap_or_default().lines();
    let names = rows.filter_map(|row| Some(row.split_once(',')?.0));
    let names = names.filter(|name| name.chars().all(|c| c.is_alphanumeric() || "_-".contains(c)));
    names.flat_map(|name| ["svg", "csv"].map(|end| format!("figures/{name}.{end}"))).collect()
}

fn page(mut accounts: Vec<Account>) -> Page {
    let main = accounts.iter().position(|own| own.fit.is_some());
    let fit = main.and_then(|k| accounts[k].fit.clone());
    let several = accounts.len() > 1;
    let verdicts = accounts.iter().map(|own| {
        let is_plain = !several && ["Fit", "Evaluation"].contains(&own.heading.as_str());
        (own.sound, if is_plain { own.verdict.clone() } else { format!("{}: {}", own.heading, own.verdict) })
    });
    let mut page = Page {
        title: fit.as_ref().and_then(|fit| fit.title.clone()).unwrap_or_else(|| "Results from sqm".to_owned()),
        verdicts: verdicts.collect(),
        attention: attention(&accounts, main),
        summary: Section::default(),
        chapters: Vec::new(),
    };
    page.chapters.extend(
        accounts
            .iter_mut()
            .map(|own| Chapter { title: own.heading.clone(), sections: std::mem::take(&mut own.sections) }),
    );
    if let (Some(k), Some(fit)) = (main, &fit) {
        let is_bare = matches!(accounts[k].command, "fit" | "run");
        if !is_bare {
            page.verdicts.push((fit.converged(), format!("{}: {}", fit.heading(), fit.verdict())));
            page.chapters.push(Chapter { title: fit.heading(), sections: fit.sections() });
        }
        page.summary = fit::summary(fit, several || !is_bare);
        page.chapters.push(model::chapter(fit, &accounts));
    }
    page
}

/// Each warning once, under the first result that gives it; and any result that does not belong with the main one.
fn attention(accounts: &[Account], main: Option<usize>) -> Vec<String> {
    let (mut seen, mut all) = (Vec::<String>::new(), Vec::new());
    for (k, own) in accounts.iter().enumerate() {
        let mut notes: Vec<String> = own.warnings.iter().take(MOST_WARNINGS).cloned().collect();
        let more = own.warnings.len() - notes.len();
        notes.extend((more > 0).then(|| format!("{} under {}", counted(more, "more warning"), own.heading)));
        if let Some(fit) = own.fit.as_ref().filter(|_| Some(k) == main) {
            let unsaid =
                fit.warnings.iter().filter(|warning| !own.warnings.iter().any(|said| said.ends_with(*warning)));
            notes.extend(unsaid.cloned().chain(fit::concerns(fit)));
        }
        notes.retain(|note| !seen.contains(note));
        seen.extend(notes.iter().cloned());

        notes.extend(main.and_then(|main| mismatch(own, &accounts[main])));
        all.extend(notes.into_iter().map(|note| match accounts.len() {
            1 => sentence(&note),
            _ => format!("{}: {note}", own.heading),
        }));
    }
    all
}

/// With a capital, if it starts with a word and not with a name.
fn sentence(note: &str) -> String {
    let (first, rest) = note.split_once(' ').unwrap_or((note, ""));
    if first.chars().all(|c| c.is_ascii_lowercase() || ",:".contains(c)) {
        format!("{} {rest}", keys::capitalised(first))
    } else {
        note.to_owned()
    }
}

fn mismatch(own: &Account, main: &Account) -> Option<String> {
    let (fit, first) = (own.fit.as_ref()?, main.fit.as_ref()?);
    let changed = |file: &(String, String)| first.structure.checksums.iter().any(|it| it.0 == file.0 && it.1 != file.1);
    let is_one_model = !["compare", "select", "reweight"].iter().any(|name| [own.command, main.command].contains(name));
    let what = if fit.structure.checksums.iter().any(changed) {
        "other data"
    } else if own.origin.as_ref()?.spec != main.origin.as_ref()?.spec {
        "a different text of the spec"
    } else if is_one_model && (&fit.hypotheses, &fit.sets) != (&first.hypotheses, &first.sets) {
        "other hypotheses or edits"
    } else {
        return None;
    };
    Some(format!("it comes from {what} than the result of `sqm {}` in this folder", main.command))
}

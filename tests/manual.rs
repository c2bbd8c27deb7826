//! Runs the specs and commands that README.md and docs/*.md show. Each page runs from top to bottom in a folder of its
//! own, which starts with a copy of specs/. SQM_PAGE=tutorial picks one page. The words after a fence say what to do:
//!
//! | Fence | Meaning |
//! |---|---|
//! | `sqm` | a whole spec: saved as model.sqm, or as `file=NAME`, and checked |
//! | `sqm append` | added to the last whole spec, which is checked again |
//! | `sqm fragment` | only its syntax, kinds of block and keys are checked |
//! | `sqm wrong` | a whole spec that `sqm check` must refuse |
//! | `csv file=NAME` | saved under that name, as is any other language |
//! | `sh` | must exit with 0; a `cd` lasts for the rest of the page |
//! | `sh slow` | it, and the commands after it on its page, run only in the ignored test |
//! | `sh unrun` | needs more than sqm, so only its commands' names and flags are checked |
//! | `text output` | each line must be in the output of the block before, with `...` for anything |
#![cfg(unix)]

mod common;

use std::fs;
use std::path::{Path, PathBuf};
use std::process::{Command, Stdio};

use common::{Folder, repo};
use rayon::prelude::*;

const SQM: &str = env!("CARGO_BIN_EXE_sqm");

struct Block {
    line: usize,
    words: Vec<String>,
    text: String,
}

impl Block {
    fn file(&self) -> Option<&str> {
        self.words.iter().find_map(|word| word.strip_prefix("file="))
    }
}

struct Page {
    path: PathBuf,
    blocks: Vec<Block>,
    /// All that is outside the blocks.
    prose: String,
}

fn read_page(path: PathBuf) -> Page {
    let text = fs::read_to_string(&path).unwrap();
    let (mut lines, mut page) = (text.lines().enumerate(), Page { path, blocks: Vec::new(), prose: String::new() });
    while let Some((k, line)) = lines.next() {
        let Some((indent, words)) = line.split_once("```").filter(|fence| fence.0.trim().is_empty()) else {
            page.prose += &format!("{line}\n");
            continue;
        };
        let inside = lines.by_ref().map(|line| line.1).take_while(|line| line.trim() != "```");
        let text = inside.map(|line| format!("{}\n", line.strip_prefix(indent).unwrap_or(line))).collect();
        page.blocks.push(Block { line: k + 1, words: words.split_whitespace().map(str::to_owned).collect(), text });
    }
    page
}

fn pages() -> Vec<Page> {
    let wanted = std::env::var("SQM_PAGE").unwrap_or_default();
    let paths =
        fs::read_dir(repo("docs")).unwrap().map(|entry| entry.unwrap().path()).chain([repo("README.md").into()]);
    let chosen = |path: &PathBuf| path.file_name().unwrap().to_string_lossy().starts_with(&wanted);
    let pages: Vec<Page> =
        paths.filter(|path| path.extension() == Some("md".as_ref())).filter(chosen).map(read_page).collect();
    assert!(!pages.is_empty(), "no page is called {wanted}");
    pages
}

/// Someone who follows a page.
struct Reader {
    folder: Folder,
    here: PathBuf,
    spec: String,
    /// That of the last block, unless it was not run.
    output: Option<String>,
    /// It runs the slow commands too.
    patient: bool,
    /// A slow command was passed over, and later ones may need its results.
    behind: bool,
}

type Checked = Result<(), String>;

fn require(holds: bool, problem: impl Into<String>) -> Checked {
    if holds { Ok(()) } else { Err(problem.into()) }
}

impl Reader {
    fn new(patient: bool) -> Reader {
        let folder = Folder::new();
        assert!(Command::new("cp").arg("-R").arg(repo("specs")).arg(folder.path("specs")).status().unwrap().success());
        Reader { here: folder.path(""), folder, spec: "model.sqm".to_owned(), output: None, patient, behind: false }
    }

    fn follow(&mut self, block: &Block) -> Checked {
        let words: Vec<&str> =
            block.words.iter().map(String::as_str).filter(|word| !word.starts_with("file=")).collect();
        if let Some(file) = block.file() {
            self.save(file, &block.text);
        }
        match words[..] {
            ["sqm"] => {
                self.spec = block.file().unwrap_or("model.sqm").to_owned();
                self.save(&self.spec, &block.text);
                self.run(&format!("sqm check '{}'", self.spec))
            }
            ["sqm", "append"] => {
                let before =
                    fs::read_to_string(self.here.join(&self.spec)).map_err(|_| "there is no spec to add to")?;
                self.save(&self.spec, &format!("{before}\n{}", block.text));
                self.run(&format!("sqm check '{}'", self.spec))
            }
            ["sqm", "wrong"] => {
                let file = block.file().unwrap_or("wrong.sqm");
                self.save(file, &block.text);
                self.run(&format!("sqm check '{file}' && exit 9 || test $? = 1"))
            }
            ["sqm", "fragment"] => fragment(&block.text),
            ["sh"] if !self.behind => self.run(&block.text),
            ["sh", "slow"] if self.patient => self.run(&block.text),
            ["sh"] | ["sh", "slow" | "unrun"] => {
                self.behind |= words == ["sh", "slow"];
                self.output = None;
                flags_exist(&block.text)
            }
            ["text", "output"] => self.output.as_ref().map_or(Ok(()), |output| shows(output, &block.text)),
            [language] if !matches!(language, "bash" | "shell" | "console") => Ok(()),
            _ => Err("this fence is not one that tests/manual.rs lists".to_owned()),
        }
    }

    fn save(&self, file: &str, text: &str) {
        self.folder.write(&self.here.join(file).to_string_lossy(), text);
    }

    fn run(&mut self, script: &str) -> Checked {
        let path = format!("{}:{}", Path::new(SQM).parent().unwrap().display(), std::env::var("PATH").unwrap());
        let mut shell = Command::new("sh");
        shell.args(["-ec", &format!("exec 2>&1\n{script}\npwd > \"$ENDED_IN\"")]).stdin(Stdio::null());
        shell.current_dir(&self.here).env("PATH", path).env("HOME", self.folder.path(""));
        let ran = shell.env("ENDED_IN", self.folder.path(".here")).output().unwrap();
        let output = self.output.insert(String::from_utf8_lossy(&ran.stdout).into_owned());
        require(ran.status.success(), format!("{script}\n{}\n{output}", ran.status))?;
        self.here = self.folder.read(".here").trim_end().into();
        Ok(())
    }
}

/// Lines that come before any block are tried under each kind that has a form of value of its own.
fn fragment(text: &str) -> Checked {
    let bare = text.lines().map(str::trim).find(|line| !line.is_empty() && !line.starts_with('#'));
    let headers = ["", "@define", "@hypothesis h", "@model", "@data t", "@partition"];
    let headers = if bare.is_some_and(|line| !line.starts_with('@')) { &headers[1..] } else { &headers[..1] };
    let tried = headers.iter().map(|header| {
        let found = Folder::with_spec(&format!("{header}\n{text}")).sqm(&["check", "model.sqm", "--json"]).json();
        let is_bad = |own: &&serde_json::Value| {
            ["syntax", "unknown-block", "unknown-key"].contains(&own["code"].as_str().unwrap())
        };
        found["diagnostics"].as_array().unwrap().iter().find(is_bad).map(|own| format!("{header}: {}", own["message"]))
    });
    tried.collect::<Option<Vec<_>>>().map_or(Ok(()), |problems| Err(problems.join("\n")))
}

fn flags_exist(script: &str) -> Checked {
    for line in script.replace("\\\n", " ").lines() {
        let words = line.split_whitespace().take_while(|word| !word.starts_with(['#', '|', '>', '&']));
        let ["sqm", command, ref rest @ ..] = words.collect::<Vec<_>>()[..] else { continue };
        let help = Folder::new().sqm(&[command, "--help"]);
        require(help.status == 0, format!("there is no command `{command}`"))?;
        for flag in rest.iter().filter(|word| word.starts_with("--")).filter_map(|word| word.split('=').next()) {
            let options = help.out.lines().map(str::trim).filter(|line| line.starts_with('-'));
            let listed = options.flat_map(|line| line.split([' ', '[', '=']).take(2)).any(|word| word == flag);
            require(listed, format!("`sqm {command}` has no `{flag}`"))?;
        }
    }
    Ok(())
}

/// Runs of spaces count as one.
fn shows(output: &str, shown: &str) -> Checked {
    let squeezed = |text: &str| text.split_whitespace().collect::<Vec<_>>().join(" ");
    let lines: Vec<String> = output.lines().map(squeezed).collect();
    for wanted in shown.lines() {
        let fits = |line: &String| {
            wanted
                .split("...")
                .try_fold(line.as_str(), |rest, piece| Some(rest.split_once(&squeezed(piece))?.1))
                .is_some()
        };
        require(lines.iter().any(fits), format!("the output lacks this line:\n{wanted}\nIt is:\n{output}"))?;
    }
    Ok(())
}

fn follow_all(pages: &[Page], patient: bool) {
    let follow = |page: &Page| {
        let mut reader = Reader::new(patient);
        let place = |block: &Block| format!("{}:{}", page.path.display(), block.line);
        page.blocks.iter().try_for_each(|block| reader.follow(block).map_err(|why| format!("{}: {why}", place(block))))
    };
    let problems: Vec<String> = pages.par_iter().filter_map(|page| follow(page).err()).collect();
    assert!(problems.is_empty(), "\n{}", problems.join("\n\n"));
}

#[test]
fn each_page_works_as_it_says() {
    follow_all(&pages(), false);
}

#[test]
#[ignore = "needs a few minutes"]
fn the_slow_commands_work_too() {
    let mut pages = pages();
    pages.retain(|page| page.blocks.iter().any(|block| block.words == ["sh", "slow"]));
    follow_all(&pages, true);
}

#[test]
fn a_page_that_is_wrong_is_caught() {
    let cases = [
        ("sqm", "@defin\nx 1\n"),
        ("sqm wrong", "@derived\nx 1\n"),
        ("sqm fragment", "x 1 +* 2\n"),
        ("sqm fragment", "@observation o\nobserve 1\n"),
        ("sh", "false\ntrue\n"),
        ("sh unrun", "sqm fit model.sqm --start 3\n"),
        ("sh unrun", "sqm estimate model.sqm\n"),
        ("text output", "one ... two\n"),
        ("", "sqm fit model.sqm\n"),
    ];
    let mut reader = Reader::new(false);
    for (words, text) in cases {
        reader.output = Some("two one".to_owned());
        let block = Block { line: 1, words: words.split_whitespace().map(str::to_owned).collect(), text: text.into() };
        assert!(reader.follow(&block).is_err(), "```{words}\n{text}");
    }
}

#[test]
fn links_lead_somewhere() {
    let anchor = |heading: &str| -> String {
        let kept = heading.trim_start_matches('#').trim().chars().filter(|&c| c.is_alphanumeric() || " -_".contains(c));
        kept.collect::<String>().to_lowercase().replace(' ', "-")
    };
    let mut broken = Vec::new();
    for page in pages() {
        let outside_code: String = page.prose.split('`').step_by(2).collect();
        let targets = outside_code.split("](").skip(1).filter_map(|rest| rest.split(')').next());
        for target in targets.filter(|target| !target.contains("://")) {
            let (file, section) = target.split_once('#').unwrap_or((target, ""));
            let path = if file.is_empty() { page.path.clone() } else { page.path.with_file_name(file) };
            let has_section =
                || read_page(path.clone()).prose.lines().any(|line| line.starts_with('#') && anchor(line) == section);
            if !path.exists() || !(section.is_empty() || has_section()) {
                broken.push(format!("{}: {target}", page.path.display()));
            }
        }
    }
    assert!(broken.is_empty(), "\n{}", broken.join("\n"));
}

#[test]
fn every_command_has_an_example_in_its_help() {
    let help = Folder::new().sqm(&["--help"]).out;
    let listed = help.lines().skip_while(|line| *line != "Commands:").skip(1).take_while(|line| !line.is_empty());
    let commands: Vec<&str> = listed.filter_map(|line| line.split_whitespace().next()).collect();
    assert!(commands.contains(&"fit"), "{help}");
    let problem = |command: &str| {
        let help = Folder::new().sqm(&[command, "--help"]).out;
        let examples = help.split_once("\nExample").map_or("", |found| found.1);
        let shown = require(examples.contains(&format!("sqm {command}")), format!("`{command}` has no example"));
        shown.and_then(|()| flags_exist(examples)).err()
    };
    let problems: Vec<String> = commands.into_iter().filter(|&command| command != "help").filter_map(problem).collect();
    assert!(problems.is_empty(), "\n{}", problems.join("\n"));
}

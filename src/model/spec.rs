//! A spec as read: its includes followed, and each value parsed in the form that its key has.

use std::path::{Path, PathBuf};
use std::sync::Arc;

use super::files::Files;
use super::hypothesis::{self, Hypothesis};
use super::limits;
use crate::catalogue::blocks::{BLOCKS, BlockKind, Form, Key as KeyKind, Label, PROCESSES, block_kind};
use crate::data;
use crate::diagnostic::{Code, Diagnostic, Span, listed};
use crate::syntax::{self, Argument, Expr, Kind, Name};

#[derive(Clone)]
pub struct Spec {
    pub path: PathBuf,
    /// The text of each file, the main one first.
    pub sources: Vec<Span>,
    pub blocks: Vec<Block>,
    pub hypotheses: Vec<Hypothesis>,
    /// Mistakes found while reading. The rest of the spec can still be checked.
    pub diagnostics: Vec<Diagnostic>,
    /// Replaces the spec's own data folder.
    pub data_dir: Option<PathBuf>,
    pub files: Arc<Files>,
}

#[derive(Clone, Debug)]
pub struct Block {
    pub kind: &'static BlockKind,
    pub label: Option<Name>,
    /// Its first line.
    pub span: Span,
    pub keys: Vec<Key>,
    pub table: Option<Span>,
    /// A line of it could not be read, so a key that seems to be missing may not be.
    pub damaged: bool,
    /// An axis that is declared by a key of `@model` or `@partition`.
    pub implied: bool,
}

#[derive(Clone, Debug)]
pub struct Key {
    pub name: Name,
    pub parameters: Option<Vec<Argument>>,
    pub value: Expr,
}

impl Block {
    /// Its label, or its kind if it has none.
    pub fn name(&self) -> &str {
        self.label.as_ref().map_or(self.kind.name, |label| &label.text)
    }

    pub fn key(&self, name: &str) -> Option<&Key> {
        self.keys.iter().find(|key| key.name.text == name)
    }

    pub fn get(&self, name: &str) -> Option<&Expr> {
        self.key(name).map(|key| &key.value)
    }

    /// The value of a key that is text or a choice.
    pub fn word(&self, name: &str) -> Option<&str> {
        if let Kind::Text(text) = &self.get(name)?.kind { Some(text) } else { None }
    }

    pub fn enabled(&self) -> bool {
        self.word("enabled") != Some("false")
    }

    /// The modeller's own entries of an open block.
    pub fn entries(&self) -> impl Iterator<Item = (usize, &Key)> {
        self.keys.iter().enumerate().filter(|(_, key)| self.kind.open && key.name.text != "enabled")
    }

    /// The form of a key, in any type of this kind of block.
    pub fn form(&self, key: &str) -> Option<Form> {
        let of_processes = PROCESSES.iter().filter(|_| self.kind.name == "process").flat_map(|kind| kind.keys);
        let known = self.kind.keys.iter().chain(of_processes).find(|known| known.name == key);
        let free = self.kind.open || self.kind.name == "selectivity";
        known.map(|known: &KeyKind| known.form).or(free.then_some(Form::Formula))
    }
}

impl Spec {
    pub fn load(path: &Path, data_dir: Option<&Path>) -> Spec {
        Spec::read(path, None, data_dir)
    }

    /// As `load`, with `text` in place of the main file's content if it is given.
    pub fn read(path: &Path, text: Option<&str>, data_dir: Option<&Path>) -> Spec {
        let mut spec = Spec {
            path: path.to_owned(),
            sources: Vec::new(),
            blocks: Vec::new(),
            hypotheses: Vec::new(),
            diagnostics: Vec::new(),
            data_dir: data_dir.map(Path::to_owned),
            files: Arc::default(),
        };
        let mut hypotheses = Vec::new();
        spec.include(path, text, &mut Vec::new(), None, &mut hypotheses);
        hypothesis::declare(&mut spec, hypotheses);
        spec
    }

    fn include(
        &mut self,
        path: &Path,
        text: Option<&str>,
        chain: &mut Vec<PathBuf>,
        at: Option<&Span>,
        hypotheses: &mut Vec<syntax::Block>,
    ) {
        let mistake = |code, message: String| match at {
            Some(at) => Diagnostic::error(code, at, message),
            None => Diagnostic::unplaced(code, message),
        };
        let identity = path.canonicalize().unwrap_or_else(|_| path.to_owned());
        if let Some(first) = chain.iter().position(|earlier| *earlier == identity) {
            let names =
                chain[first..].iter().chain([&identity]).map(|p| p.file_name().unwrap_or_default().to_string_lossy());
            let circle = names.collect::<Vec<_>>().join(" -> ");
            return self.diagnostics.push(mistake(Code::Circular, format!("a file includes itself: {circle}")));
        } else if chain.len() > limits::INCLUDE_DEPTH || self.sources.len() >= limits::FILES {
            let message = format!(
                "includes nest more than {} deep, or number more than {}",
                limits::INCLUDE_DEPTH,
                limits::FILES
            );
            return self.diagnostics.push(mistake(Code::TooLarge, message));
        }
        let room = limits::SPEC_BYTES.saturating_sub(self.sources.iter().map(|source| source.end).sum());
        let read = || data::read_bytes(path, room).and_then(|bytes| data::decode(&bytes, None));
        let text = match text.map_or_else(read, |text| Ok(text.to_owned())) {
            Ok(text) => text,
            Err(fault) if fault.kind == data::FaultKind::TooLarge => {
                let message = format!("the spec is larger than the limit of {} MiB", limits::SPEC_BYTES >> 20);
                return self.diagnostics.push(mistake(Code::TooLarge, message));
            }
            Err(fault) => return self.diagnostics.push(mistake(Code::Unreadable, fault.message)),
        };
        let source = Span::whole(path.display().to_string(), syntax::normalise(&text));
        self.sources.push(source.clone());
        chain.push(identity);
        for written in syntax::blocks(&source, &mut self.diagnostics) {
            match block_kind(&written.kind.keyword()) {
                None => self.diagnostics.push(unknown_block(&written.kind)),
                Some(kind) if kind.name == "hypothesis" => hypotheses.push(written),
                Some(kind) => {
                    let Some(block) = self.block(kind, written) else { continue };
                    match (kind.name, block.get("file"), block.word("file")) {
                        ("include", Some(at), Some(file)) => {
                            let path = path.parent().unwrap_or(Path::new("")).join(file);
                            self.include(&path, None, chain, Some(&at.span), hypotheses);
                        }
                        _ => self.blocks.push(block),
                    }
                }
            }
        }
        chain.pop();
    }

    fn block(&mut self, kind: &'static BlockKind, mut written: syntax::Block) -> Option<Block> {
        let last = written.rest.as_ref().or(written.label.as_ref().map(|label| &label.span));
        let span = written.kind.span.to(last.unwrap_or(&written.kind.span));
        if kind.label == Label::None
            && let Some(label) = written.label.take()
        {
            written.rest = Some(label.span.to(&span));
        }
        match (kind.first_key, written.rest.take(), &written.label) {
            (_, _, None) if kind.label == Label::Required => {
                let mistake = Diagnostic::error(Code::Syntax, &span, format!("`@{}` needs a label", kind.name));
                self.diagnostics
                    .push(mistake.help(format!("write `@{} my_name`, with letters, digits and `_`", kind.name)));
                return None;
            }
            (Some(key), Some(rest), _) => {
                let key = Name { text: key.to_owned(), span: rest.clone() };
                written.entries.insert(0, syntax::Entry { key, parameters: None, value: Some(rest) });
            }
            (None, Some(rest), _) => {
                let message = format!("nothing more belongs on the first line of `@{}`", kind.name);
                self.diagnostics.push(Diagnostic::error(Code::Syntax, &rest, message));
            }
            _ => {}
        }
        let (label, table, damaged) = (written.label, written.table, written.damaged);
        let mut block = Block { kind, label, span, keys: Vec::new(), table, damaged, implied: false };
        for entry in written.entries {
            let own = kind.open && entry.key.keyword() != "enabled";
            let name = if own { entry.key } else { Name { text: entry.key.keyword(), ..entry.key } };
            if let Some(first) = block.keys.iter().find(|key| !own && key.name.text == name.text) {
                self.diagnostics.push(duplicate(&name, &first.name.span));
                continue;
            }
            let value = match (block.form(&name.text), &entry.value) {
                (Some(form), Some(text)) => self.value(form, &name, text),
                (form, _) => {
                    let message = format!("`{}` has no value", name.text);
                    let empty =
                        (form.is_some() && !damaged).then(|| Diagnostic::error(Code::Syntax, &name.span, message));
                    self.diagnostics.extend(empty);
                    Expr::new(Kind::Invalid, name.span.clone())
                }
            };
            block.keys.push(Key { name, parameters: entry.parameters, value });
        }
        Some(block)
    }

    /// A key that declares an axis gets an `@axis` block, and the axis's name as its value.
    fn value(&mut self, form: Form, key: &Name, text: &Span) -> Expr {
        let (label, coordinates) = match form {
            Form::Axis => (key.clone(), Some(text.clone())),
            Form::NamedAxis => match syntax::edit(text) {
                Ok(syntax::Edit { path, cells: None, value, .. }) if path.len() == 1 => (path[0].clone(), value),
                _ => {
                    let mistake =
                        Diagnostic::error(Code::BadValue, text, "the time axis needs a name before its steps");
                    self.diagnostics.push(mistake.help("write, say, `time year 1979:1996`"));
                    return Expr::new(Kind::Invalid, text.clone());
                }
            },
            _ => return parse(form, text, &mut self.diagnostics),
        };
        if let (Some(text), Some(kind)) = (coordinates, block_kind("axis")) {
            let name = Name { text: "values".to_owned(), span: text.clone() };
            let keys = vec![Key { name, parameters: None, value: parse(Form::Formula, &text, &mut self.diagnostics) }];
            let label = Some(label.clone());
            self.blocks.push(Block { kind, label, span: text, keys, table: None, damaged: false, implied: true });
        }
        Expr::new(Kind::Name(label.text), label.span)
    }
}

/// A value in the given form. What cannot be read is reported, and becomes `Invalid`.
pub fn parse(form: Form, text: &Span, found: &mut Vec<Diagnostic>) -> Expr {
    let bare = text.text().trim_matches('"');
    let parsed = match form {
        Form::Text => Ok(Expr::new(Kind::Text(bare.to_owned()), text.clone())),
        Form::Choice(choices) => match choices.iter().find(|choice| choice.eq_ignore_ascii_case(bare)) {
            Some(choice) => Ok(Expr::new(Kind::Text((*choice).to_owned()), text.clone())),
            None => {
                let mistake =
                    Diagnostic::error(Code::BadValue, text, format!("`{bare}` is not one of {}", listed(choices)));
                Err(Box::new(mistake.suggest(bare, choices)))
            }
        },
        Form::Names => syntax::value(text).and_then(|value| {
            match value.members().into_iter().find(|(name, member)| name.is_some() || member.name().is_none()) {
                Some((_, member)) => {
                    Err(Box::new(Diagnostic::error(Code::BadValue, &member.span, "only names belong here")))
                }
                None => Ok(value),
            }
        }),
        _ => syntax::value(text),
    };
    parsed.unwrap_or_else(|mistake| {
        found.push(*mistake);
        Expr::new(Kind::Invalid, text.clone())
    })
}

/// The names in a value of the form `Names`.
pub fn names(value: &Expr) -> Vec<Name> {
    let name = |member: &Expr| Some(Name { text: member.name()?.to_owned(), span: member.span.clone() });
    value.members().into_iter().filter_map(|member| name(member.1)).collect()
}

pub fn duplicate(name: &Name, first: &Span) -> Diagnostic {
    Diagnostic::error(Code::Duplicate, &name.span, format!("`{}` is given twice", name.text))
        .label(&name.span, "again here")
        .label(first, "first here")
}

fn unknown_block(kind: &Name) -> Diagnostic {
    let mistake = Diagnostic::error(Code::UnknownBlock, &kind.span, format!("there is no block `@{}`", kind.text));
    mistake.clone().help(match kind.keyword().as_str() {
        "estimate" => "declare a parameter where it is used: `b0 estimate(75000, 1e4, 2.5e5)`",
        "time_step" | "annual_cycle" => {
            "list the processes of all the steps in order, in `@model`: `cycle recruits, fishing, birthday`"
        }
        "initialisation_phase" | "initialization" => "give `initial` in `@partition`, such as `initial equilibrium()`",
        "categories" => "declare `@axis sex \"male\", \"female\"`, and list it under `categories` in `@partition`",
        "derived_quantity" => {
            "write it as a line under `@derived`: `ssb sum(maturity * weight * fishing.before, over = age)`"
        }
        "catchability" | "q" => "give `q` in the likelihood: `lognormal(mean, cv = 0.2, q = solved)`",
        "age_length" | "size_at_age" | "length_weight" => {
            "write it as a formula under `@define`: `mean_length von_bertalanffy(age, linf = 80, k = 0.2)`"
        }
        "ageing_error" => "read the matrix as a table, and apply it in `expected` with `transfer`",
        "additional_prior" => "write it as a `@penalty`",
        "minimiser" | "mcmc" | "report" => "sqm needs no such block: see `sqm fit --help` and `sqm sample --help`",
        _ => return mistake.suggest(&kind.text, BLOCKS.iter().map(|kind| kind.name)),
    })
}

//! A spec as read: its includes followed, and each value parsed in the form that its key has.

pub mod habits;
mod read;
mod unread;

use std::path::{Path, PathBuf};
use std::sync::Arc;

use self::unread::Unread;
use super::files::Files;
use super::hypothesis::{self, Hypothesis};
use crate::catalogue::blocks::{BlockKind, Form, Key as KeyKind, PROCESSES};
use crate::diagnostic::{Code, Diagnostic, Span, listed, nearest};
use crate::syntax::{self, Argument, Expr, Kind, Name};

type Unsaved<'a> = &'a dyn Fn(&Path) -> Option<String>;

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
    pub unread: Unread,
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
        Spec::read_with(path, &|_| None, data_dir)
    }

    /// As `load`, with the text that `unsaved` gives for a file in place of what is on disk.
    pub fn read_with(path: &Path, unsaved: Unsaved, data_dir: Option<&Path>) -> Spec {
        Spec::read_from(Files::default(), path, unsaved, data_dir)
    }

    pub fn read_from(files: Files, path: &Path, unsaved: Unsaved, data_dir: Option<&Path>) -> Spec {
        let mut spec = Spec {
            path: path.to_owned(),
            sources: Vec::new(),
            blocks: Vec::new(),
            hypotheses: Vec::new(),
            diagnostics: Vec::new(),
            data_dir: data_dir.map(Path::to_owned),
            files: Arc::new(files),
            unread: Unread::default(),
        };
        let hypotheses = read::read(&mut spec, unsaved);
        hypothesis::declare(&mut spec, hypotheses);
        spec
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
                let mistake = Diagnostic::error(Code::BadValue, text, format!("`{bare}` is not a choice here"));
                let meant = nearest(bare, choices.iter().copied());
                found.push(match (meant, habits::choice(bare).filter(|_| choices.contains(&"recruitment"))) {
                    (Some(_), _) => mistake.suggest(bare, choices),
                    (None, Some(advice)) => mistake.help(advice),
                    (None, None) => mistake.help(format!("the choices are {}", listed(choices))),
                });
                // With the likely word, the rest of the block can be checked too.
                Ok(Expr::new(meant.map_or(Kind::Invalid, |meant| Kind::Text(meant.to_owned())), text.clone()))
            }
        },
        Form::Names => syntax::value(text).and_then(|value| {
            match value.members().into_iter().find(|(name, member)| name.is_some() || member.name().is_none()) {
                Some((_, member)) => {
                    let mistake = Diagnostic::error(Code::BadValue, &member.span, "only names belong here");
                    Err(Box::new(mistake.help("a name has letters, digits and `_`, and no quotes")))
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
        .help("remove one, or give it another name")
}

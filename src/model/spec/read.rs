//! Files into blocks. After a slip whose meaning is plain, reading goes on as if it were mended, so that what
//! follows is checked too.

use std::path::{Path, PathBuf};

use super::{Block, Key, Spec, Unsaved, duplicate, habits, parse};
use crate::catalogue::blocks::{BLOCKS, BlockKind, Form, Label, PROCESSES, block_kind};
use crate::data::{self, FaultKind};
use crate::diagnostic::{Code, Diagnostic, Span, nearest};
use crate::model::{limits, validate};
use crate::syntax::{self, Entry, Expr, Kind, Name};

struct Reader<'a> {
    spec: &'a mut Spec,
    unsaved: Unsaved<'a>,
    /// The files under way.
    chain: Vec<PathBuf>,
    /// All the files so far, each with the line that includes it.
    included: Vec<(PathBuf, Span)>,
    /// The first line of `@model` and of `@partition`.
    singles: Vec<(&'static str, Span)>,
    hypotheses: Vec<syntax::Block>,
}

/// Fills in the spec's sources and blocks, and returns its hypotheses as written.
pub fn read(spec: &mut Spec, unsaved: Unsaved) -> Vec<syntax::Block> {
    let path = spec.path.clone();
    let mut reader = Reader { spec, unsaved, chain: vec![], included: vec![], singles: vec![], hypotheses: vec![] };
    reader.file(&path, None);
    let Reader { spec, hypotheses, .. } = reader;
    if let ([main], [], []) = (&spec.sources[..], &spec.blocks[..], &spec.diagnostics[..]) {
        let mistake = Diagnostic::error(Code::Syntax, &main.part(0..0), "this spec has no model in it");
        spec.diagnostics.push(mistake.help("`sqm new DIR` writes one to start from"));
    }
    if spec.diagnostics.len() >= limits::REPORTS {
        // Reading has stopped, and what is left would only add noise.
        spec.diagnostics.truncate(limits::REPORTS);
        spec.blocks.clear();
        return Vec::new();
    }
    let is_incomplete = spec.unread.block;
    spec.blocks.iter_mut().filter(|block| block.kind.name == "model").for_each(|model| model.damaged |= is_incomplete);
    hypotheses
}

impl Reader<'_> {
    fn report(&mut self, mistake: Diagnostic) {
        self.spec.diagnostics.push(mistake);
    }

    fn file(&mut self, path: &Path, at: Option<&Span>) {
        let identity = self.spec.files.identity(path);
        let text = match self.text(path, &identity, at) {
            Ok(text) => text,
            Err(mistake) => {
                let is_lost = matches!(mistake.code, Code::Unreadable | Code::TooLarge);
                self.spec.unread.nameless |= is_lost;
                self.spec.unread.block |= is_lost;
                return self.report(*mistake);
            }
        };
        let source = Span::whole(path.display().to_string(), syntax::normalise(&text));
        self.spec.sources.push(source.clone());
        self.included.extend(at.map(|at| (identity.clone(), at.clone())));
        self.chain.push(identity);
        let reported = self.spec.diagnostics.len();
        let blocks = syntax::blocks(&source, &mut self.spec.diagnostics);
        self.spec.unread.nameless |= blocks.is_empty() && self.spec.diagnostics.len() > reported;
        for written in blocks {
            let mut next = Some(written);
            while let Some(mut written) = next.filter(|_| self.spec.diagnostics.len() < limits::REPORTS) {
                let kind = self.kind(&written);
                next = kind.and_then(|kind| self.split_at_missing_sign(kind, &mut written));
                match kind {
                    Some(kind) => self.add(kind, written, path),
                    None => self.spec.unread.note_block(&written),
                }
            }
        }
        self.chain.pop();
    }

    fn text(&self, path: &Path, identity: &PathBuf, at: Option<&Span>) -> Result<String, Box<Diagnostic>> {
        let mistake = |code, message: String| {
            at.iter().fold(Diagnostic::unplaced(code, message), |mistake, at| mistake.label(at, ""))
        };
        if let Some(first) = self.chain.iter().position(|earlier| earlier == identity) {
            let circle = self.chain[first..].iter().chain([identity]);
            let names: Vec<_> = circle.map(|path| path.file_name().unwrap_or_default().to_string_lossy()).collect();
            let mistake = mistake(Code::Circular, format!("a file includes itself: {}", names.join(" -> ")));
            let links = self.included.iter().filter(|link| self.chain[first + 1..].contains(&link.0));
            return Err(links
                .fold(mistake, |mistake, link| mistake.label(&link.1, ""))
                .help("remove one of these")
                .into());
        } else if let Some((_, first)) = self.included.iter().find(|earlier| earlier.0 == *identity) {
            let mistake = mistake(Code::Duplicate, format!("`{}` is included twice", path.display()));
            return Err(mistake.label(first, "first here").help("once is enough: all files share their names").into());
        } else if self.chain.len() > limits::INCLUDE_DEPTH {
            let message = format!("includes nest deeper than the limit of {}", limits::INCLUDE_DEPTH);
            return Err(mistake(Code::TooLarge, message).into());
        } else if self.spec.sources.len() >= limits::FILES {
            return Err(mistake(
                Code::TooLarge,
                format!("the spec has more than the limit of {} files", limits::FILES),
            )
            .into());
        }
        let room = limits::SPEC_BYTES.saturating_sub(self.spec.sources.iter().map(|source| source.end).sum());
        let saved = || self.spec.files.bytes(path, room).and_then(|bytes| data::decode(&bytes, None));
        (self.unsaved)(path).map_or_else(saved, Ok).map_err(|fault| {
            Box::new(match fault.kind {
                FaultKind::TooLarge => mistake(
                    Code::TooLarge,
                    format!("the spec is larger than the limit of {} MiB", limits::SPEC_BYTES >> 20),
                )
                .help("keep the data in tables of their own"),
                FaultKind::Encoding => {
                    let mistake = mistake(Code::Unreadable, format!("in `{}`, {}", path.display(), fault.message));
                    let source = Span::whole(path.display().to_string(), fault.text);
                    let mistake = fault.span.into_iter().fold(mistake, |own, span| own.label(&source.part(span), ""));
                    mistake.help("save the spec as plain text in UTF-8")
                }
                _ => Diagnostic { help: fault.help, ..mistake(Code::Unreadable, fault.message) },
            })
        })
    }

    fn kind(&mut self, written: &syntax::Block) -> Option<&'static BlockKind> {
        let word = written.kind.keyword();
        if word.is_empty() {
            self.spec.unread.nameless |= written.span.text().to_lowercase().contains("include");
            return None;
        }
        block_kind(&word).or_else(|| {
            let message = format!("there is no block `@{}`", written.kind.text);
            let mistake = Diagnostic::error(Code::UnknownBlock, &written.kind.span, message);
            let (advice, kinds) = (habits::block(&word), BLOCKS.iter().map(|kind| kind.name));
            self.report(match advice {
                Some(advice) => mistake.help(advice),
                None => mistake.suggest(&word, kinds.clone()),
            });
            nearest(&word, kinds).filter(|_| advice.is_none()).and_then(block_kind)
        })
    }

    /// Cuts a block short at a line such as `process fishing`, and returns the block that was meant to start there.
    fn split_at_missing_sign(&mut self, kind: &BlockKind, written: &mut syntax::Block) -> Option<syntax::Block> {
        let next = |k: usize| written.entries.get(k + 1).map_or(String::new(), |next| next.key.keyword());
        let k = (0..written.entries.len()).find(|&k| is_header(kind, &written.entries[k], &next(k)))?;
        let entries = written.entries.split_off(k + 1);
        let Entry { key, value, .. } = written.entries.pop()?;
        let mistake = Diagnostic::error(Code::Syntax, &key.span, "a block starts with `@`");
        self.report(mistake.mend(format!("write `@{}`", key.text), format!("@{}", key.text)));
        let (label, rest) = match value.as_ref().map(syntax::edit) {
            Some(Ok(edit)) if edit.path.len() == 1 => (edit.path.into_iter().next(), edit.value),
            _ => (None, value.clone()),
        };
        let span = key.span.to(value.as_ref().unwrap_or(&key.span));
        let table = written.table.take_if(|table| table.start > span.start);
        Some(syntax::Block { span, kind: key, label, rest, entries, table, damaged: written.damaged })
    }

    fn add(&mut self, kind: &'static BlockKind, written: syntax::Block, path: &Path) {
        if kind.name == "hypothesis" {
            return self.hypotheses.push(written);
        } else if matches!(kind.name, "model" | "partition") {
            if let Some((_, first)) = self.singles.iter().find(|first| first.0 == kind.name) {
                let mistake = duplicate(&Name { text: format!("@{}", kind.name), span: written.span.clone() }, first);
                self.report(mistake.help("put all its keys in one block"));
                return self.spec.unread.note_block(&written);
            }
            self.singles.push((kind.name, written.span.clone()));
        }
        let Some(block) = self.block(kind, written) else { return };
        match (kind.name, block.get("file"), block.word("file")) {
            ("include", Some(at), Some(file)) => {
                // Lines below an `@include` do not go on with the block above it.
                validate::validate(&mut [block.clone()], &mut self.spec.diagnostics);
                self.file(&path.parent().unwrap_or(Path::new("")).join(file), Some(&at.span));
            }
            _ => self.spec.blocks.push(block),
        }
    }

    fn block(&mut self, kind: &'static BlockKind, mut written: syntax::Block) -> Option<Block> {
        if let Some(label) = written.label.take_if(|_| kind.label == Label::None) {
            written.rest = Some(label.span.to(&written.span));
        }
        match (kind.first_key, written.rest.take(), &written.label) {
            (_, rest, None) if kind.label == Label::Required => {
                let example = if kind.name == "data" { "landings catch.csv" } else { "my_name" };
                let mistake = Diagnostic::error(Code::Syntax, &written.span, format!("`@{}` needs a label", kind.name));
                let advice = format!("write, say, `@{} {example}`; a label has letters, digits and `_`", kind.name);
                self.report(mistake.help(advice));
                self.spec.unread.note(rest.as_ref().map_or("", Span::text));
                self.spec.unread.nameless = true;
                return None;
            }
            (Some(key), Some(rest), _) => {
                let key = Name { text: key.to_owned(), span: rest.clone() };
                written.entries.insert(0, Entry { key, parameters: None, value: Some(rest) });
            }
            (None, Some(rest), _) => {
                let message = format!("nothing more belongs on the first line of `@{}`", kind.name);
                let mistake = Diagnostic::error(Code::Syntax, &rest, message);
                self.report(mistake.help("a label is one word, and each key goes on a line of its own"));
                self.spec.unread.note(rest.text());
                written.damaged = true;
            }
            _ => {}
        }
        let syntax::Block { span, label, table, damaged, mut entries, .. } = written;
        let mut block = Block { kind, label, span, keys: Vec::new(), table, damaged, implied: false };
        // The type decides which other keys there are.
        entries.sort_by_key(|entry| kind.open || entry.key.keyword() != "type");
        let given: Vec<String> = entries.iter().filter(|_| !kind.open).map(|entry| entry.key.keyword()).collect();
        for entry in entries {
            let key = self.key(&block, entry, &given);
            block.damaged |= key.is_none();
            block.keys.extend(key);
        }
        Some(block)
    }

    fn key(&mut self, block: &Block, entry: Entry, given: &[String]) -> Option<Key> {
        let is_own = block.kind.open && entry.key.keyword() != "enabled";
        let mut name = if is_own { entry.key } else { Name { text: entry.key.keyword(), ..entry.key } };
        if block.form(&name.text).is_none() {
            let habit = habits::key(block.kind.name, &name.text);
            let unused = validate::keys_of(block).into_iter().filter(|key| given.iter().all(|given| given != key));
            let meant = nearest(&name.text, unused).filter(|meant| habit.is_none() && block.key(meant).is_none());
            // A line that could not be read has been reported already.
            if entry.value.is_some() || !block.damaged {
                self.report(validate::unknown_key(block, &name));
            }
            let Some(meant) = meant else {
                self.spec.unread.note(&name.text);
                self.spec.unread.note(habit.map_or("", |habit| habit.1));
                return None;
            };
            meant.clone_into(&mut name.text);
        }
        if let Some(first) = (!is_own).then(|| block.key(&name.text)).flatten() {
            self.report(duplicate(&name, &first.name.span).help("remove one of them"));
            return None;
        }
        let value = match (block.form(&name.text)?, &entry.value) {
            (form, Some(text)) => self.value(form, &name, text),
            (form, None) => {
                if !block.damaged {
                    let mistake = Diagnostic::error(Code::Syntax, &name.span, format!("`{}` has no value", name.text));
                    self.report(mistake.help("write the value after it, on the same line"));
                }
                self.spec.unread.nameless |= form == Form::NamedAxis;
                self.spec.unread.note(if is_own || form == Form::Axis { &name.text } else { "" });
                (!is_own).then(|| Expr::new(Kind::Invalid, name.span.clone()))?
            }
        };
        Some(Key { name, parameters: entry.parameters, value })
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
                    self.report(mistake.help("write, say, `time year 1979:1996`"));
                    self.spec.unread.nameless = true;
                    return Expr::new(Kind::Invalid, text.clone());
                }
            },
            _ => return parse(form, text, &mut self.spec.diagnostics),
        };
        if let (Some(text), Some(kind)) = (coordinates, block_kind("axis")) {
            let name = Name { text: "values".to_owned(), span: text.clone() };
            let value = parse(Form::Formula, &text, &mut self.spec.diagnostics);
            let (label, keys) = (Some(label.clone()), vec![Key { name, parameters: None, value }]);
            self.spec.blocks.push(Block { kind, label, span: text, keys, table: None, damaged: false, implied: true });
        }
        Expr::new(Kind::Name(label.text), label.span)
    }
}

/// Whether a line in a block of this kind, above one with the key `next`, is the first line of another, but for the `@`.
fn is_header(within: &BlockKind, entry: &Entry, next: &str) -> bool {
    let Some(meant) = block_kind(&entry.key.keyword()).filter(|_| entry.parameters.is_none()) else { return false };
    let of_processes = PROCESSES.iter().filter(|_| within.name == "process").flat_map(|kind| kind.keys);
    let words = entry.value.as_ref().map_or(0, |value| value.text().split_whitespace().count());
    match (meant.name, words) {
        _ if within.keys.iter().chain(of_processes).any(|key| key.name == meant.name) => false,
        (_, 0) => meant.label != Label::Required,
        // A definition may have a block's name, so only the line below tells.
        ("process" | "selectivity", 1) => next == "type",
        ("observation", 1) => matches!(next, "observed" | "expected" | "likelihood"),
        ("hypothesis", 1) if matches!(next, "set" | "extends" | "enable" | "disable") => true,
        _ if within.open => false,
        ("data" | "axis", words) => words > 1,
        (name, words) => words == 1 && !matches!(name, "model" | "partition"),
    }
}

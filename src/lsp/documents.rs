//! The files that are open in the editor, and the spec that each is a part of.

use std::path::{Path, PathBuf};
use std::sync::Arc;

use serde_json::{Value, json};

use super::places;
use crate::data;
use crate::diagnostic::Span;
use crate::model::{Spec, limits};

pub struct Document {
    pub uri: String,
    pub path: PathBuf,
    pub text: String,
    pub version: Option<i64>,
}

#[derive(Clone, Default)]
pub struct Documents(Vec<Arc<Document>>);

impl Document {
    pub fn is(&self, path: impl AsRef<Path>) -> bool {
        let path = path.as_ref();
        let real = || path.canonicalize().is_ok_and(|real| self.path.canonicalize().is_ok_and(|own| own == real));
        self.path == path || real()
    }

    /// Its text as `spec` has read it, if it is one of that spec's files.
    pub fn source_in<'a>(&self, spec: &'a Spec) -> Option<&'a Span> {
        spec.sources.iter().find(|span| self.is(&span.source.name))
    }
}

impl Documents {
    pub fn set(&mut self, uri: &str, text: &str, version: Option<i64>) {
        self.close(uri);
        // A buffer that was never saved has no folder of its own.
        let path = places::path_of(uri).unwrap_or_else(|| PathBuf::from(uri.replace(['/', '\\'], "_")));
        self.0.push(Arc::new(Document { uri: uri.to_owned(), path, text: text.to_owned(), version }));
    }

    pub fn close(&mut self, uri: &str) {
        self.0.retain(|document| document.uri != uri);
    }

    pub fn get(&self, uri: &str) -> Option<&Document> {
        self.all().find(|document| document.uri == uri)
    }

    pub fn all(&self) -> impl Iterator<Item = &Document> {
        self.0.iter().map(|document| &**document)
    }

    fn at(&self, path: &Path) -> Option<&Document> {
        self.all().find(|document| document.is(path))
    }

    fn read(&self, path: &Path) -> Spec {
        Spec::read_with(path, &|path| self.at(path).map(|document| document.text.clone()), None)
    }

    /// The document by itself, unless it has no `@model` and a spec nearby includes it.
    pub fn spec_of(&self, document: &Document) -> Spec {
        let own = self.read(&document.path);
        if own.blocks.iter().any(|block| block.kind.name == "model") {
            return own;
        }
        let folders = document.path.ancestors().skip(1).take(2).filter_map(|folder| folder.read_dir().ok());
        let mut nearby: Vec<PathBuf> = folders.flatten().flatten().map(|entry| entry.path()).collect();
        nearby.retain(|path| path.extension().is_some_and(|own| own == "sqm") && has_include(path));
        nearby.sort();
        let candidates = nearby.into_iter().chain(self.all().map(|open| open.path.clone()));
        let specs = candidates.map(|path| self.read(&path)).filter(|spec| document.source_in(spec).is_some());
        specs.max_by_key(|spec| spec.sources.len()).unwrap_or(own)
    }

    pub fn location(&self, span: &Span) -> Value {
        let path = Path::new(&span.source.name);
        match self.at(path) {
            Some(open) => json!({ "uri": open.uri, "range": places::range(span, &open.text) }),
            None => json!({ "uri": places::uri_of(path), "range": places::range(span, &span.source.text) }),
        }
    }
}

fn has_include(path: &Path) -> bool {
    let bytes = data::read_bytes(path, limits::SPEC_BYTES).unwrap_or_default();
    bytes.windows(8).any(|word| word.eq_ignore_ascii_case(b"@include"))
}

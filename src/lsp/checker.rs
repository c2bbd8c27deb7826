//! Checks specs beside the server's own thread, so that a large one never holds up completion.

use std::collections::{HashMap, HashSet};
use std::panic::{AssertUnwindSafe, catch_unwind};
use std::sync::mpsc::{self, Receiver, Sender};
use std::sync::{Arc, Mutex, PoisonError};
use std::time::Duration;

use lsp_server::Notification;
use serde_json::{Value, json};

use super::documents::{Document, Documents};
use super::places;
use crate::diagnostic::{Diagnostic, Span};
use crate::model::{Spec, Variant};
use crate::study;

/// A check waits for a pause in the typing.
const PAUSE: Duration = Duration::from_millis(150);

/// By URI: the text that was checked, and what was found in it.
type Shown = Mutex<HashMap<String, (String, Vec<Value>)>>;

/// The open files, and the one that changed. None means that any may have.
type Job = (Documents, Option<String>);

/// Shows diagnostics at a URI, whose document is None once it is closed.
type Publish<'a> = dyn Fn(&str, Option<&Document>, Vec<Value>) + 'a;

pub struct Checker {
    jobs: Sender<Job>,
    shown: Arc<Shown>,
}

impl Checker {
    pub fn start(stack: usize, send: impl Fn(Notification) + Send + 'static) -> Result<Checker, String> {
        let pool = rayon::ThreadPoolBuilder::new().stack_size(stack).build().map_err(|error| error.to_string())?;
        let ((jobs, queue), shown) = (mpsc::channel(), Arc::<Shown>::default());
        let record = shown.clone();
        pool.spawn(move || {
            work(&queue, &|uri, document, found| {
                let mut record = record.lock().unwrap_or_else(PoisonError::into_inner);
                let version = document.and_then(|document| document.version);
                let params = json!({ "uri": uri, "version": version, "diagnostics": found });
                send(Notification::new("textDocument/publishDiagnostics".to_owned(), params));
                match document {
                    Some(document) => record.insert(uri.to_owned(), (document.text.clone(), found)),
                    None => record.remove(uri),
                };
            })
        });
        Ok(Checker { jobs, shown })
    }

    pub fn check(&self, documents: &Documents, changed: Option<&str>) {
        _ = self.jobs.send((documents.clone(), changed.map(str::to_owned)));
    }

    /// What was last found in a document, unless it has changed since.
    pub fn found_in(&self, document: &Document) -> Vec<Value> {
        let shown = self.shown.lock().unwrap_or_else(PoisonError::into_inner);
        shown.get(&document.uri).filter(|own| own.0 == document.text).map_or(Vec::new(), |own| own.1.clone())
    }
}

fn work(queue: &Receiver<Job>, publish: &Publish) {
    while let Ok((mut documents, first)) = queue.recv() {
        let mut changed = vec![first];
        while let Ok((newer, uri)) = queue.recv_timeout(PAUSE) {
            documents = newer;
            changed.push(uri);
        }
        let closed: Vec<&String> = changed.iter().flatten().filter(|uri| documents.get(uri).is_none()).collect();
        closed.iter().for_each(|uri| publish(uri, None, Vec::new()));
        let paths: Vec<_> = changed.iter().flatten().filter_map(|uri| places::path_of(uri)).collect();
        let touched = |spec: &Spec| spec.sources.iter().any(|span| paths.iter().any(|path| *path == *span.source.name));
        for document in documents.all() {
            let own = changed.iter().any(|uri| uri.as_ref().is_none_or(|uri| *uri == document.uri));
            // The panic's own message goes to the editor's log, and the next change is checked afresh.
            _ = catch_unwind(AssertUnwindSafe(|| {
                let spec = documents.spec_of(document);
                if own || touched(&spec) {
                    let found = findings(&spec);
                    let placed = found.iter().filter_map(|found| placed(found, &spec, document, &documents));
                    publish(&document.uri, Some(document), placed.collect());
                }
            }));
        }
    }
}

/// As `sqm check`, but quicker: hypotheses wait until the base is sound, and a family is judged by its two ends.
fn findings(spec: &Spec) -> Vec<Diagnostic> {
    if let Err(found) = spec.compile(&Variant::default()) {
        return found;
    }
    let (all, mut fewer) = (&spec.hypotheses, spec.clone());
    let extended: HashSet<&str> = all.iter().flat_map(|own| &own.extends).map(|name| name.text.as_str()).collect();
    let inner = all.windows(3).filter(|three| three[0].family.is_some() && three[0].family == three[2].family);
    let inner: HashSet<&str> = inner.map(|three| three[1].name.text.as_str()).collect();
    fewer.hypotheses.retain(|own| !inner.contains(own.name.text.as_str()) || extended.contains(own.name.text.as_str()));
    study::check(&fewer, &Variant::default())
}

/// A mistake in a table or another file is shown in the main file: where that cites it, or else on its first line.
fn placed(found: &Diagnostic, spec: &Spec, document: &Document, documents: &Documents) -> Option<Value> {
    let here = found.labels.iter().position(|label| document.is(&label.0.source.name));
    if here.is_none() && !document.is(&spec.path) {
        return None;
    }
    let top = Span::whole("", &document.text).part(0..document.text.lines().next().map_or(0, str::len));
    let others = found.labels.iter().enumerate().filter(|(k, _)| Some(*k) != here).map(|(_, (span, words))| {
        json!({ "location": documents.location(span), "message": if words.is_empty() { "see here" } else { words } })
    });
    let mut message = found.message.clone();
    if let Some((span, _)) = found.labels.first().filter(|_| here != Some(0)) {
        message += &format!(" ({}:{})", span.source.name, span.line_and_column().0);
    }
    message.extend(found.help.iter().map(|help| format!("\nhelp: {help}")));
    Some(json!({
        "range": places::range(here.map_or(&top, |k| &found.labels[k].0), &document.text),
        "severity": if found.is_error() { 1 } else { 2 },
        "code": found.code.name(),
        "source": "sqm",
        "message": message,
        "relatedInformation": others.collect::<Value>(),
        "data": { "fix": found.fix.as_ref().filter(|_| here == Some(0)) },
    }))
}

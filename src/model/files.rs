//! The files of a spec. Each table is read once, and shared by all the hypotheses.

use std::collections::HashMap;
use std::path::{Path, PathBuf};
use std::sync::{Arc, Mutex, PoisonError};

use super::limits;
use crate::data::{self, Fault, FaultKind, ReadOptions, Table};
use crate::diagnostic::{Code, nearest};

pub fn fault_code(kind: FaultKind) -> Code {
    match kind {
        FaultKind::Unreadable => Code::Unreadable,
        FaultKind::TooLarge => Code::TooLarge,
        FaultKind::UnknownColumn => Code::UnknownColumn,
        FaultKind::NotANumber | FaultKind::Negative => Code::BadCell,
        FaultKind::MissingValue => Code::MissingCell,
        FaultKind::RepeatedKey => Code::RepeatedKey,
        FaultKind::Unmatched => Code::UnknownCoordinate,
        _ => Code::Table,
    }
}

type Read = Result<Arc<Table>, Arc<Fault>>;

#[derive(Default)]
pub struct Files {
    /// If there are any, they stand in for the disk.
    given: Option<HashMap<PathBuf, Vec<u8>>>,
    tables: Mutex<HashMap<(PathBuf, ReadOptions), Read>>,
}

impl Files {
    /// These files and no others.
    pub fn only(given: impl IntoIterator<Item = (PathBuf, Vec<u8>)>) -> Files {
        Files { given: Some(given.into_iter().collect()), ..Files::default() }
    }

    /// The same for all the paths to one file.
    pub fn identity(&self, path: &Path) -> PathBuf {
        self.given.is_none().then(|| path.canonicalize().ok()).flatten().unwrap_or_else(|| path.to_owned())
    }

    pub fn has(&self, path: &Path) -> bool {
        self.given.as_ref().map_or_else(|| path.exists(), |given| given.contains_key(path))
    }

    pub fn has_folder(&self, folder: &Path) -> bool {
        self.given.is_some() || Path::new(".").join(folder).is_dir()
    }

    pub fn bytes(&self, path: &Path, limit: usize) -> Result<Vec<u8>, Fault> {
        let Some(given) = &self.given else {
            return data::read_bytes(path, limit).map_err(|fault| match similar_file(path) {
                Some(name) if !path.exists() => fault.with_help(format!("did you mean `{name}`?")),
                _ => fault,
            });
        };
        let absent = || Fault::new(FaultKind::Unreadable, format!("there is no file `{}`", path.display()));
        given.get(path).cloned().ok_or_else(absent)
    }

    pub fn read(&self, path: &Path, options: &ReadOptions) -> Read {
        let mut tables = self.tables.lock().unwrap_or_else(PoisonError::into_inner);
        let key = (path.to_owned(), options.clone());
        if let Some(read) = tables.get(&key) {
            return read.clone();
        }
        let size = |read: &Read| read.as_ref().map_or_else(|fault| fault.text.len(), |table| table.memory());
        let read = if tables.values().map(size).sum::<usize>() > limits::TABLE_MEMORY {
            let message = format!("the tables together take more than the limit of {} MiB", limits::TABLE_MEMORY >> 20);
            Err(Fault::new(FaultKind::TooLarge, message).with_help("keep only the rows and columns that are needed"))
        } else {
            self.bytes(path, data::MAX_TABLE_BYTES).and_then(|bytes| data::from_bytes(&bytes, options))
        };
        tables.entry(key).or_insert(read.map(Arc::new).map_err(Arc::new)).clone()
    }
}

/// The file or folder beside `path` whose name is nearest to its own, or is its own with another extension.
pub fn similar_file(path: &Path) -> Option<String> {
    let entries = Path::new(".").join(path.parent()?).read_dir().ok()?;
    let mut names: Vec<String> =
        entries.take(10_000).filter_map(|entry| entry.ok()?.file_name().into_string().ok()).collect();
    names.sort_unstable();
    let stem = |path: &Path| path.file_stem().unwrap_or_default().to_string_lossy().into_owned();
    let stems: Vec<String> = names.iter().map(|name| stem(Path::new(name))).collect();
    let near = nearest(&stem(path), stems.iter().map(String::as_str))?;
    let same_stem = names.iter().zip(&stems).filter(|own| own.1 == near).map(|own| own.0);
    same_stem.min_by_key(|name| Path::new(name).extension() != path.extension()).cloned()
}

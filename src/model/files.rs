//! Tables that have been read, shared by all the hypotheses of a spec.

use std::collections::HashMap;
use std::path::{Path, PathBuf};
use std::sync::{Arc, Mutex, PoisonError};

use crate::data::{self, Fault, FaultKind, ReadOptions, Table};
use crate::diagnostic::Code;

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

#[derive(Default)]
pub struct Files {
    read: Mutex<HashMap<(PathBuf, ReadOptions), Arc<Table>>>,
}

impl Files {
    pub fn read(&self, path: &Path, options: &ReadOptions) -> Result<Arc<Table>, Box<Fault>> {
        let mut read = self.read.lock().unwrap_or_else(PoisonError::into_inner);
        let key = (path.to_owned(), options.clone());
        if let Some(table) = read.get(&key) {
            return Ok(table.clone());
        }
        let table = Arc::new(data::read(path, options)?);
        read.insert(key, table.clone());
        Ok(table)
    }
}

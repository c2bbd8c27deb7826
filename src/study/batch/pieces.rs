//! The folder in which a study's finished jobs are kept, one file each: `OUT/pieces/COMMAND-CHECKSUM/`.

use std::ffi::OsString;
use std::io::{self, Write};
use std::path::{Path, PathBuf};
use std::str::FromStr;
use std::sync::OnceLock;
use std::{fmt, fs};

use serde::de::DeserializeOwned;
use serde::{Deserialize, Serialize};

use crate::data;

pub(super) const FOLDER: &str = "pieces";
pub(super) const RECORD: &str = "study.ron";
const LARGEST: usize = 1 << 30;
const MOST_SHARDS: usize = 100_000;

/// Share `index` of `count`, from 1.
#[derive(Clone, Copy, Debug, PartialEq)]
pub struct Shard {
    pub index: usize,
    pub count: usize,
}

impl Shard {
    /// Jobs are dealt like cards, since neighbours tend to take equally long.
    pub(super) fn has(self, job: usize) -> bool {
        job % self.count + 1 == self.index
    }

    /// The file that says it has finished.
    fn receipt(self) -> String {
        format!("shard-{}-of-{}.done", self.index, self.count)
    }

    pub(super) fn of_receipt(name: &str) -> Option<Shard> {
        name.strip_prefix("shard-")?.strip_suffix(".done")?.replace("-of-", "/").parse().ok()
    }
}

impl FromStr for Shard {
    type Err = String;

    fn from_str(text: &str) -> Result<Shard, String> {
        match text.split_once('/').map(|(index, count)| (index.parse(), count.parse())) {
            Some((Ok(_), Ok(count))) if count > MOST_SHARDS => Err(format!("at most {MOST_SHARDS} shards are allowed")),
            Some((Ok(index), Ok(count))) if (1..=count).contains(&index) => Ok(Shard { index, count }),
            _ => Err("write I/N with I from 1 to N, such as 1/4".to_owned()),
        }
    }
}

impl fmt::Display for Shard {
    fn fmt(&self, f: &mut fmt::Formatter) -> fmt::Result {
        write!(f, "{}/{}", self.index, self.count)
    }
}

/// What it takes to run a study again.
#[derive(Clone, Debug, Serialize, Deserialize)]
pub struct Record {
    pub command: String,
    /// From `Identity`.
    pub checksum: String,
    /// Without those that say only where and how it runs.
    pub arguments: Vec<OsString>,
    /// The folder that it was run from.
    pub from: OsString,
    /// How many shards it was divided into.
    pub shards: Option<usize>,
}

impl Record {
    pub(super) fn name(&self) -> String {
        format!("{}-{}", self.command, self.checksum)
    }
}

/// Nothing is written until there is something to save.
pub struct Pieces {
    pub folder: PathBuf,
    pub record: Record,
    opened: OnceLock<Result<(), io::ErrorKind>>,
    trouble: OnceLock<io::ErrorKind>,
}

impl Pieces {
    pub fn new(out: &Path, record: Record) -> Pieces {
        let folder = out.join(FOLDER).join(record.name());
        Pieces { folder, record, opened: OnceLock::new(), trouble: OnceLock::new() }
    }

    pub(super) fn has(&self, stage: &str, index: usize) -> bool {
        self.folder.join(piece(stage, index)).exists()
    }

    /// A damaged piece counts as missing.
    pub(super) fn load<T: DeserializeOwned>(&self, stage: &str, index: usize) -> Option<T> {
        read(&self.folder.join(piece(stage, index)))
    }

    /// A study goes on if it cannot save; `trouble` then says why.
    pub(super) fn save<T: Serialize>(&self, stage: &str, index: usize, result: &T) {
        if let Err(error) = to_ron(result).and_then(|text| self.write(&piece(stage, index), text.as_bytes())) {
            _ = self.trouble.set(error.kind());
        }
    }

    pub fn trouble(&self) -> Option<io::ErrorKind> {
        self.trouble.get().copied()
    }

    pub fn write(&self, name: &str, content: &[u8]) -> io::Result<()> {
        let open = || {
            fs::create_dir_all(&self.folder)?;
            write_whole(&self.folder, RECORD, to_ron(&self.record)?.as_bytes())
        };
        (*self.opened.get_or_init(|| open().map_err(|error| error.kind())))?;
        write_whole(&self.folder, name, content)
    }

    pub fn mark_done(&self, shard: Shard) -> io::Result<()> {
        self.trouble().map_or_else(|| self.write(&shard.receipt(), b""), |kind| Err(kind.into()))
    }

    /// Before shards are set to work on a further stage.
    pub fn unmark_shards(&self) -> io::Result<()> {
        let mut receipts = names_in(&self.folder).into_iter().filter(|name| Shard::of_receipt(name).is_some());
        receipts.try_for_each(|name| fs::remove_file(self.folder.join(name)))
    }

    /// The folders of this command's runs on another spec, other data or other settings.
    pub fn others(&self) -> Vec<PathBuf> {
        let parent = self.folder.parent().unwrap_or(&self.folder);
        let folders = names_in(parent).into_iter().map(|name| parent.join(name));
        let is_same_command = |own: Record| own.command == self.record.command;
        folders.filter(|own| *own != self.folder && read(&own.join(RECORD)).is_some_and(is_same_command)).collect()
    }

    /// For when the whole result has been written.
    pub fn remove(&self) {
        _ = fs::remove_dir_all(&self.folder);
        _ = self.folder.parent().map(fs::remove_dir);
    }
}

fn piece(stage: &str, index: usize) -> String {
    format!("{stage}-{}.ron", index + 1)
}

fn to_ron<T: Serialize>(value: &T) -> io::Result<String> {
    ron::to_string(value).map_err(io::Error::other)
}

pub(super) fn bytes(path: &Path) -> io::Result<Vec<u8>> {
    data::read_bytes(path, LARGEST).map_err(|fault| io::Error::other(fault.message))
}

pub(super) fn read<T: DeserializeOwned>(path: &Path) -> Option<T> {
    ron::de::from_bytes(&bytes(path).ok()?).ok()
}

/// In order, and without the temporary files of an interrupted write.
pub(super) fn names_in(folder: &Path) -> Vec<String> {
    let entries = folder.read_dir().into_iter().flatten().flatten();
    let names = entries.filter_map(|entry| entry.file_name().into_string().ok());
    let mut names: Vec<String> = names.filter(|name| !name.starts_with('.')).collect();
    names.sort();
    names
}

/// Under a temporary name first, so that a reader or an interrupt never meets half a file.
fn write_whole(folder: &Path, name: &str, content: &[u8]) -> io::Result<()> {
    let mut builder = tempfile::Builder::new();
    #[cfg(unix)]
    builder.permissions(std::os::unix::fs::PermissionsExt::from_mode(0o666));
    let mut file = builder.prefix(".sqm-").tempfile_in(folder)?;
    file.write_all(content)?;
    file.into_temp_path().persist(folder.join(name)).map_err(|failed| failed.error)
}

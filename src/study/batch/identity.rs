//! A checksum of all that a study's results depend on. Saved jobs are used only while it stays the same.

use std::collections::BTreeSet;
use std::path::Path;

use sha2::{Digest, Sha256};

use crate::data;
use crate::model::{Spec, Variant};

const LARGEST_INPUT: usize = 1 << 30;

/// Files count by their content and not their place, so shards may run in different folders.
pub struct Identity(Sha256);

impl Identity {
    /// Of this version of sqm, the spec's text, and each table that any choice of hypotheses could read.
    pub fn of(spec: &Spec, variant: &Variant) -> Identity {
        let mut identity = Identity(Sha256::new());
        identity.add(env!("CARGO_PKG_VERSION").as_bytes());
        spec.sources.iter().for_each(|source| identity.add(source.text().as_bytes()));
        let (mut folders, mut files) = (BTreeSet::new(), BTreeSet::new());
        let alone = spec.hypotheses.iter().map(|own| vec![own.name.text.clone()]);
        for chosen in alone.chain([Vec::new()]) {
            for block in spec.edited(&chosen, &variant.sets, &mut Vec::new()) {
                match block.kind.name {
                    "model" => _ = folders.insert(block.word("data").unwrap_or("").to_owned()),
                    "data" => files.extend(block.word("file").map(str::to_owned)),
                    _ => {}
                }
            }
        }
        if folders.is_empty() {
            folders.insert(String::new());
        }
        for folder in folders {
            let beside = spec.path.parent().unwrap_or(Path::new("")).join(folder);
            files.iter().for_each(|file| identity.add_file(&spec.data_dir.as_ref().unwrap_or(&beside).join(file)));
        }
        identity
    }

    pub fn add(&mut self, bytes: &[u8]) {
        self.0.update((bytes.len() as u64).to_le_bytes());
        self.0.update(bytes);
    }

    /// A folder stands for the saved results in it.
    pub fn add_file(&mut self, path: &Path) {
        let inside = path.read_dir().into_iter().flatten().flatten().map(|entry| entry.path());
        let saved: BTreeSet<_> = inside.filter(|file| file.extension().is_some_and(|end| end == "ron")).collect();
        for file in saved.iter().map(AsRef::as_ref).chain([path]) {
            self.add(&data::read_bytes(file, LARGEST_INPUT).unwrap_or_default());
        }
    }

    pub fn finish(self) -> String {
        self.0.finalize().iter().take(8).map(|byte| format!("{byte:02x}")).collect()
    }
}

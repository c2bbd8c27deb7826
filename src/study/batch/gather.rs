//! Finding the shares of a study in one or more folders, and merging them.

use std::io;
use std::path::{Path, PathBuf};

use super::pieces::{self, FOLDER, Pieces, RECORD, Record, Shard};

/// The file that says a study's whole result has been written.
const GATHERED: &str = "gathered";

/// All that was found of one study.
pub struct Shares {
    pub record: Record,
    pub folders: Vec<PathBuf>,
}

impl Shares {
    /// The sharded studies in these output folders or folders of pieces. One that has been gathered is left out,
    /// unless all have.
    pub fn find(places: &[PathBuf]) -> Vec<Shares> {
        let within = |place: &PathBuf| {
            let parent = place.join(FOLDER);
            let names = pieces::names_in(&parent);
            names.iter().map(|name| parent.join(name)).chain([place.clone()]).collect::<Vec<_>>()
        };
        let mut all: Vec<Shares> = Vec::new();
        for folder in places.iter().flat_map(within) {
            let Some(record) = pieces::read::<Record>(&folder.join(RECORD)) else { continue };
            let is_plain = record.name().chars().all(|c| c.is_ascii_alphanumeric() || c == '-');
            match all.iter_mut().find(|known| known.record.name() == record.name()) {
                Some(known) => known.folders.push(folder),
                None => all.extend(is_plain.then(|| Shares { record, folders: vec![folder] })),
            }
        }
        all.retain(|study| study.progress().is_some());
        let is_gathered = |study: &Shares| study.folders.iter().any(|folder| folder.join(GATHERED).exists());
        if !all.iter().all(is_gathered) {
            all.retain(|study| !is_gathered(study));
        }
        all
    }

    /// The output folder that the first share is in.
    pub fn out(&self) -> PathBuf {
        let above = self.folders[0].parent().filter(|parent| parent.ends_with(FOLDER)).and_then(Path::parent);
        above.filter(|out| !out.as_os_str().is_empty()).unwrap_or(Path::new(".")).to_owned()
    }

    /// The shards that have not finished.
    pub fn missing(&self) -> Vec<Shard> {
        self.progress().unwrap_or_default()
    }

    /// None if it was never divided. If it was divided in several ways, the one that lacks fewest shards counts.
    fn progress(&self) -> Option<Vec<Shard>> {
        let names = self.folders.iter().flat_map(|folder| pieces::names_in(folder));
        let done: Vec<Shard> = names.filter_map(|name| Shard::of_receipt(&name)).collect();
        let planned = self.record.shards.and_then(|count| format!("1/{count}").parse().ok());
        let mut counts: Vec<usize> = done.iter().chain(&planned).map(|shard| shard.count).collect();
        counts.dedup();
        let lacking =
            |count| (1..=count).map(|index| Shard { index, count }).filter(|own| !done.contains(own)).collect();
        counts.into_iter().map(lacking).min_by_key(Vec::len)
    }

    /// Copies into `out` the pieces that it lacks.
    pub fn merge(&self, out: &Path) -> io::Result<Pieces> {
        let merged = Pieces::new(out, self.record.clone());
        for folder in &self.folders {
            let is_piece =
                |name: &String| name.ends_with(".ron") && name != RECORD || Shard::of_receipt(name).is_some();
            for name in pieces::names_in(folder).into_iter().filter(is_piece) {
                if !merged.folder.join(&name).exists() {
                    merged.write(&name, &pieces::bytes(&folder.join(&name))?)?;
                }
            }
        }
        Ok(merged)
    }
}

impl Pieces {
    pub fn mark_gathered(&self) -> io::Result<()> {
        self.write(GATHERED, b"")
    }

    /// Whether the study was ever divided among shards, whose pieces and logs are then kept.
    pub fn is_sharded(&self) -> bool {
        pieces::names_in(&self.folder).iter().any(|name| Shard::of_receipt(name).is_some() || name.ends_with(".log"))
    }
}

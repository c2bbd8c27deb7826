//! The jobs of a long study: run in parallel, saved as they end, resumed, and dealt out among shards.
//!
//! A study is a sequence of stages, each a list of jobs. A job depends only on its index, the seed and the results of
//! earlier stages, so it does not matter which thread or process runs it.

mod gather;
mod identity;
mod pieces;

use std::panic::{AssertUnwindSafe, catch_unwind};
use std::sync::atomic::{AtomicUsize, Ordering};
use std::sync::{Mutex, PoisonError};

use rayon::prelude::*;
use serde::Serialize;
use serde::de::DeserializeOwned;

pub use gather::Shares;
pub use identity::Identity;
pub use pieces::{Pieces, Record, Shard};

use crate::diagnostic::Diagnostic;

/// A job's result, or why it failed.
pub type Outcome<T> = Result<T, String>;

/// Why a study gives no result.
#[derive(Debug)]
pub enum Stop {
    Wrong(Vec<Diagnostic>),
    /// The rest is for other processes to do.
    Unfinished,
}

impl From<Vec<Diagnostic>> for Stop {
    fn from(found: Vec<Diagnostic>) -> Stop {
        Stop::Wrong(found)
    }
}

impl From<Diagnostic> for Stop {
    fn from(found: Diagnostic) -> Stop {
        Stop::Wrong(vec![found])
    }
}

/// The errors that stopped a job, in one line.
pub fn failure(found: Vec<Diagnostic>) -> String {
    let words = |own: Diagnostic| match own.labels.first() {
        Some((span, _)) => format!("{} (line {})", own.message, span.line_and_column().0),
        None => own.message,
    };
    found.into_iter().filter(Diagnostic::is_error).take(3).map(words).collect::<Vec<_>>().join("; ")
}

/// Which of a study's jobs this process does.
#[derive(Clone, Copy, PartialEq)]
pub enum Role {
    All,
    /// What precedes the first shared stage that is unfinished, and its share of that stage.
    Shard(Shard),
    /// What precedes the first shared stage that has several jobs left.
    Gatherer,
    /// None: it stops where there is work to do.
    Submitter,
}

pub enum Progress<'a> {
    /// `saved` of this process's `jobs` were done by an earlier run.
    Began {
        stage: &'a str,
        jobs: usize,
        saved: usize,
    },
    JobEnded,
    StageEnded,
}

pub struct Batch<'a> {
    pieces: Option<&'a Pieces>,
    role: Role,
    watch: &'a (dyn Fn(Progress) + Sync),
    /// The names of the stages so far.
    stages: Mutex<Vec<String>>,
}

impl<'a> Batch<'a> {
    pub fn new(pieces: &'a Pieces, role: Role, watch: &'a (dyn Fn(Progress) + Sync)) -> Batch<'a> {
        Batch { pieces: Some(pieces), role, watch, stages: Mutex::default() }
    }

    /// Saves nothing, and shows no progress.
    pub fn in_memory() -> Batch<'static> {
        Batch { pieces: None, role: Role::All, watch: &|_| (), stages: Mutex::default() }
    }

    /// Jobs that are dealt out among shards.
    pub fn shared<T: Serialize + DeserializeOwned + Send>(
        &self,
        stage: &str,
        count: usize,
        job: impl Fn(usize) -> Outcome<T> + Sync,
    ) -> Result<Vec<Outcome<T>>, Stop> {
        self.stage(stage, count, true, &job)
    }

    /// Jobs that are all done by whichever process gets to them.
    pub fn whole<T: Serialize + DeserializeOwned + Send>(
        &self,
        stage: &str,
        count: usize,
        job: impl Fn(usize) -> Outcome<T> + Sync,
    ) -> Result<Vec<Outcome<T>>, Stop> {
        self.stage(stage, count, false, &job)
    }

    /// One step that the study cannot do without.
    pub fn once<T: Serialize + DeserializeOwned>(
        &self,
        stage: &str,
        step: impl FnOnce() -> Result<T, Vec<Diagnostic>>,
    ) -> Result<T, Stop> {
        let name = self.file_stem(stage);
        let saved = self.pieces.and_then(|pieces| pieces.load(&name, 0));
        if saved.is_none() && self.role == Role::Submitter {
            return Err(Stop::Unfinished);
        }
        (self.watch)(Progress::Began { stage, jobs: 1, saved: usize::from(saved.is_some()) });
        let result = saved.map_or_else(|| step().inspect(|result| self.save(&name, 0, result)), Ok);
        (self.watch)(Progress::StageEnded);
        Ok(result?)
    }

    fn stage<T: Serialize + DeserializeOwned + Send>(
        &self,
        stage: &str,
        count: usize,
        shared: bool,
        job: &(dyn Fn(usize) -> Outcome<T> + Sync),
    ) -> Result<Vec<Outcome<T>>, Stop> {
        let name = self.file_stem(stage);
        let mut outcomes: Vec<Option<Outcome<T>>> =
            (0..count).into_par_iter().map(|i| self.pieces?.load(&name, i)).collect();
        let left = outcomes.iter().filter(|outcome| outcome.is_none()).count();
        // A piece that is there but unreadable is made again in place, or shards could be sent for it without end.
        let untried = || (0..count).filter(|&i| !self.pieces.is_some_and(|pieces| pieces.has(&name, i))).count();
        let shard = match self.role {
            Role::Submitter if left > 0 => return Err(Stop::Unfinished),
            Role::Gatherer if shared && untried() > 1 => return Err(Stop::Unfinished),
            Role::Shard(shard) if shared && left > 0 => Some(shard),
            _ => None,
        };
        let own = (0..count).filter(|&i| shard.is_none_or(|shard| shard.has(i)));
        let (due, saved): (Vec<usize>, Vec<usize>) = own.partition(|&i| outcomes[i].is_none());
        (self.watch)(Progress::Began { stage, jobs: due.len() + saved.len(), saved: saved.len() });
        let run = |i: usize| {
            let outcome = catch_unwind(AssertUnwindSafe(|| job(i)))
                .unwrap_or_else(|_| Err("it stopped on a fault in sqm".to_owned()));
            self.save(&name, i, &outcome);
            (self.watch)(Progress::JobEnded);
            outcome
        };
        in_turn(&due, run).into_iter().for_each(|(i, outcome)| outcomes[i] = Some(outcome));
        (self.watch)(Progress::StageEnded);
        outcomes.into_iter().collect::<Option<_>>().filter(|_| shard.is_none()).ok_or(Stop::Unfinished)
    }

    fn save<T: Serialize>(&self, name: &str, index: usize, result: &T) {
        if let Some(pieces) = self.pieces {
            pieces.save(name, index, result);
        }
    }

    /// The stage's letters and digits, numbered if an earlier stage had the same.
    fn file_stem(&self, stage: &str) -> String {
        let letters = stage.chars().take(60).map(|c| if c.is_ascii_alphanumeric() { c } else { '_' });
        let plain = letters.collect::<String>().to_ascii_lowercase();
        let mut stages = self.stages.lock().unwrap_or_else(PoisonError::into_inner);
        let earlier = stages.iter().filter(|other| **other == plain).count();
        stages.push(plain.clone());
        if earlier == 0 { plain } else { format!("{plain}.{earlier}") }
    }
}

/// Each thread takes the next job when it is free, so no more models are in memory than there are threads.
fn in_turn<T: Send>(jobs: &[usize], run: impl Fn(usize) -> T + Sync) -> Vec<(usize, T)> {
    let next = AtomicUsize::new(0);
    let take = || jobs.get(next.fetch_add(1, Ordering::Relaxed));
    let worker = |_| std::iter::from_fn(take).map(|&i| (i, run(i))).collect::<Vec<_>>();
    (0..rayon::current_num_threads().min(jobs.len())).into_par_iter().with_max_len(1).flat_map_iter(worker).collect()
}

//! The public interface. Its types are opaque, so that what is behind them can change.

mod error;
mod results;

use std::fmt;
use std::path::Path;
use std::sync::Arc;

pub use self::error::{Diagnostic, Error};
pub use self::results::{Comparison, Fit, Quantity, Rival};
use crate::diagnostic::{self, Code};
use crate::infer::Search;
use crate::model::limits::STACK;
use crate::model::{self, Variant};
use crate::report::saved::Saved;
use crate::study::batch::{Batch, Stop};
use crate::study::rivals::{self, Comparing};
use crate::study::{self, Compiled};

/// A spec, with the hypotheses and edits that have been applied to it. Clones are cheap, and share its tables.
#[derive(Clone)]
pub struct Spec {
    read: Arc<model::Spec>,
    variant: Variant,
}

/// How to fit. The defaults are those of the command line.
#[derive(Clone, Debug)]
pub struct Options {
    seed: u64,
    starts: Option<usize>,
    threads: usize,
}

impl Spec {
    /// Reads a spec and the files that it includes. Its formulas and tables are checked when it is used.
    pub fn load(path: impl AsRef<Path>) -> Result<Spec, Error> {
        Spec::read(path.as_ref(), None)
    }

    /// As [`load`](Spec::load), with the tables in `data_dir` in place of the spec's own data folder.
    pub fn load_with_data_dir(path: impl AsRef<Path>, data_dir: impl AsRef<Path>) -> Result<Spec, Error> {
        Spec::read(path.as_ref(), Some(data_dir.as_ref()))
    }

    fn read(path: &Path, data_dir: Option<&Path>) -> Result<Spec, Error> {
        let read = on_threads(1, || Ok(model::Spec::load(path, data_dir)))?;
        Error::if_any(read.diagnostics.clone())?;
        Ok(Spec { read: Arc::new(read), variant: Variant::default() })
    }

    /// The names of all the hypotheses that it declares, with each member of a family.
    pub fn hypotheses(&self) -> impl Iterator<Item = &str> {
        self.read.hypotheses.iter().map(|hypothesis| hypothesis.name.text.as_str())
    }

    /// With one more hypothesis applied, as by `--hypothesis`. An unknown name is an error when the spec is used.
    #[must_use]
    pub fn with_hypothesis(&self, name: &str) -> Spec {
        let mut spec = self.clone();
        spec.variant.hypotheses.push(name.to_owned());
        spec
    }

    /// With a number or a formula put at `path`, as by `--set`. Edits are applied after all the hypotheses.
    #[must_use]
    pub fn with_value(&self, path: &str, value: impl fmt::Display) -> Spec {
        let mut spec = self.clone();
        spec.variant.sets.push(format!("{path}={value}"));
        spec
    }

    /// As `sqm check`. If there are no errors, it gives the warnings.
    pub fn check(&self) -> Result<Vec<Diagnostic>, Error> {
        Error::if_any(on_threads(0, || Ok(study::check(&self.read, &self.variant)))?)
    }

    /// As `sqm fit`. A search that does not converge is no error: see [`Fit::converged`].
    pub fn fit(&self, options: &Options) -> Result<Fit, Error> {
        let search = Search { starts: options.starts, seed: options.seed, ..Search::default() };
        let (fit, _) = on_threads(options.threads, || Compiled::new(&self.read, &self.variant)?.fit(&search))?;
        Ok(Fit(Saved::new("fit", &self.read, options.seed, fit)))
    }

    /// As `sqm compare`: fits the grid of groups, and each other hypothesis on its own, and ranks them.
    pub fn compare(&self, options: &Options) -> Result<Comparison, Error> {
        let settings = Comparing { starts: options.starts, seed: options.seed, ..Comparing::default() };
        let compared = on_threads(options.threads, || {
            rivals::compare(&self.read, &self.variant, &settings, &Batch::in_memory()).map_err(|stop| match stop {
                Stop::Wrong(found) => found,
                Stop::Unfinished => unreachable!("a batch in memory does all its own jobs"),
            })
        })?;
        Ok(Comparison::new(Saved::new("compare", &self.read, options.seed, compared)))
    }
}

impl fmt::Debug for Spec {
    fn fmt(&self, f: &mut fmt::Formatter) -> fmt::Result {
        let Variant { hypotheses, sets, .. } = &self.variant;
        f.debug_struct("Spec")
            .field("path", &self.read.path)
            .field("hypotheses", hypotheses)
            .field("sets", sets)
            .finish()
    }
}

impl Default for Options {
    fn default() -> Options {
        Options { seed: 1, starts: None, threads: 0 }
    }
}

impl Options {
    /// Seeds all random numbers.
    #[must_use]
    pub fn seed(self, seed: u64) -> Options {
        Options { seed, ..self }
    }

    /// Seeded starts to search from: 1 is a single local fit, and 0 leaves it to sqm.
    #[must_use]
    pub fn starts(self, starts: usize) -> Options {
        Options { starts: (starts > 0).then_some(starts), ..self }
    }

    /// Threads to use, or 0 for all. Results do not depend on it.
    #[must_use]
    pub fn threads(self, threads: usize) -> Options {
        Options { threads, ..self }
    }
}

/// Works in a pool of its own, and leaves the caller's global pool alone.
fn on_threads<T: Send>(
    threads: usize,
    work: impl FnOnce() -> Result<T, Vec<diagnostic::Diagnostic>> + Send,
) -> Result<T, Error> {
    let pool = rayon::ThreadPoolBuilder::new().num_threads(threads.min(1024)).stack_size(STACK).build();
    let refusal =
        |error| vec![diagnostic::Diagnostic::unplaced(Code::TooLarge, format!("cannot start threads: {error}"))];
    pool.map_err(refusal).and_then(|pool| pool.install(work)).map_err(Error::new)
}

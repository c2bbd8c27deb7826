//! The flags that commands share.

use std::num::NonZeroUsize;
use std::path::PathBuf;

use clap::Args;

use super::output::Output;
use crate::diagnostic::{Code, Diagnostic};
use crate::infer::Point;
use crate::model::limits::STACK;
use crate::model::{Spec, Variant};
use crate::report::saved;
use crate::study::Compiled;

#[derive(Args)]
pub struct SpecArgs {
    /// The .sqm file
    pub spec: PathBuf,
    /// Hypotheses to apply, with commas between them
    #[arg(long, value_delimiter = ',', value_name = "A,B")]
    pub hypothesis: Vec<String>,
    /// An edit, applied after the hypotheses; it may be repeated
    #[arg(long, value_name = "PATH=VALUE")]
    pub set: Vec<String>,
    /// Read the tables from this folder, in place of the spec's own
    #[arg(long, value_name = "DIR")]
    pub data_dir: Option<PathBuf>,
    /// Print one JSON object in place of the summary
    #[arg(long)]
    pub json: bool,
}

#[derive(Args)]
pub struct WorkArgs {
    /// Threads to use [default: all]; results do not depend on it
    #[arg(long, value_name = "N")]
    pub threads: Option<NonZeroUsize>,
    /// Seeds all random numbers
    #[arg(long, default_value_t = 1, value_name = "N")]
    pub seed: u64,
    /// The folder for the tables and the saved results
    #[arg(long, default_value = "results", value_name = "DIR")]
    pub out: PathBuf,
}

impl SpecArgs {
    pub fn load(&self) -> Spec {
        Spec::load(&self.spec, self.data_dir.as_deref())
    }

    pub fn variant(&self) -> Variant {
        let hypotheses =
            self.hypothesis.iter().map(|name| name.trim().to_owned()).filter(|name| !name.is_empty()).collect();
        Variant { hypotheses, sets: self.set.clone(), ..Variant::default() }
    }

    pub fn output(&self) -> Output {
        Output::new(self.json)
    }
}

/// All cores, which is 0, unless a cap on the address space, as on a cluster, has no room for their stacks and heaps.
fn default_threads() -> usize {
    let limits = std::fs::read_to_string("/proc/self/limits").unwrap_or_default();
    let cap = |line: &str| line.strip_prefix("Max address space")?.split_whitespace().next()?.parse::<usize>().ok();
    let cores = || std::thread::available_parallelism().map_or(1, NonZeroUsize::get);
    limits.lines().find_map(cap).map_or(0, |cap| (cap / (8 * STACK)).clamp(1, cores()))
}

/// Sets up the threads, the present one among them.
pub fn use_threads(threads: Option<NonZeroUsize>) {
    let count = threads.map_or_else(default_threads, |threads| threads.get().min(1024));
    _ = rayon::ThreadPoolBuilder::new().num_threads(count).stack_size(STACK).use_current_thread().build_global();
}

/// The values in `--parameters`, and notes on those that did not match.
pub fn saved_point(
    compiled: &Compiled,
    file: Option<&PathBuf>,
) -> Result<Option<(Point, Vec<String>)>, Vec<Diagnostic>> {
    let Some(file) = file else { return Ok(None) };
    let found = saved::parameter_values(file).and_then(|values| compiled.point(&values));
    let (point, notes) = found.map_err(|problem| vec![Diagnostic::unplaced(Code::SavedFit, problem)])?;
    for own in &compiled.model.fixed {
        let values = &point.fixed[own.range.clone()];
        if let Some(i) = (0..values.len()).find(|&i| !(own.lower[i]..=own.upper[i]).contains(&values[i])) {
            let message = format!(
                "`{}` gives {} the value {}, outside its bounds",
                file.display(),
                own.layout.element_name(&own.name, i),
                values[i]
            );
            return Err(vec![Diagnostic::error(Code::Bounds, &own.span, message)]);
        }
    }
    Ok(Some((point, notes)))
}

//! `check`, `run` and `fit`.

use std::num::NonZeroUsize;
use std::path::PathBuf;

use clap::Args;

use super::options::{SpecArgs, WorkArgs, saved_point, use_threads};
use super::output::{Finished, print, say};
use crate::diagnostic::{Code, Diagnostic};
use crate::infer::Search;
use crate::report::saved::Saved;
use crate::report::text::counted;
use crate::study::{self, Compiled};

/// The two evaluators differ only by rounding.
const GRADIENT_TOLERANCE: f64 = 1e-8;

#[derive(Args)]
pub struct CheckArgs {
    #[command(flatten)]
    spec: SpecArgs,
}

#[derive(Args)]
pub struct RunArgs {
    #[command(flatten)]
    spec: SpecArgs,
    /// Values to evaluate at: a saved fit.ron, or JSON with a value or a list for each name
    #[arg(long, value_name = "FILE")]
    parameters: Option<PathBuf>,
    /// Time this many evaluations of value plus gradient
    #[arg(long, value_name = "N", default_value = "1")]
    repeat: NonZeroUsize,
    /// Check the gradient against a second evaluator, which uses dual numbers
    #[arg(long)]
    check_gradient: bool,
    /// Write tables and the saved result to this folder
    #[arg(long, value_name = "DIR")]
    out: Option<PathBuf>,
    /// Threads to use [default: 1]
    #[arg(long, value_name = "N")]
    threads: Option<NonZeroUsize>,
}

#[derive(Args)]
pub struct FitArgs {
    #[command(flatten)]
    spec: SpecArgs,
    #[command(flatten)]
    work: WorkArgs,
    /// Seeded starts to search from; 1 is a single local fit [default: a global search if there are arrival times, or else 1]
    #[arg(long, value_name = "N")]
    starts: Option<NonZeroUsize>,
    /// Values to start from: a saved fit.ron, or JSON with a value or a list for each name
    #[arg(long, value_name = "FILE")]
    parameters: Option<PathBuf>,
}

pub fn check(args: &CheckArgs) -> Finished {
    use_threads(None);
    let (spec, variant) = (args.spec.load(), args.spec.variant());
    let found = study::check(&spec, &variant);
    let finished = args.spec.output().diagnostics(&found);
    let errors = found.iter().filter(|found| found.is_error()).count();
    if !args.spec.json {
        let under = match (variant.hypotheses.len(), spec.hypotheses.len()) {
            (0, 1) => ", under its hypothesis too".to_owned(),
            (0, 2) => ", under both hypotheses too".to_owned(),
            (0, count @ 3..) => format!(", under all {count} hypotheses too"),
            _ => String::new(),
        };
        let verdict = if errors == 0 { format!("no errors{under}") } else { counted(errors, "error") };
        print(&format!("{}: {verdict}; {}\n", spec.path.display(), counted(found.len() - errors, "warning")));
    }
    finished
}

pub fn run(args: &RunArgs) -> Finished {
    use_threads(args.threads.or(NonZeroUsize::new(1)));
    let spec = args.spec.load();
    let result = Compiled::new(&spec, &args.spec.variant()).and_then(|compiled| {
        let (point, notes) =
            saved_point(&compiled, args.parameters.as_ref())?.unwrap_or_else(|| (compiled.fitter.start(), Vec::new()));
        let mut fit = compiled.run(&point)?;
        fit.warnings.extend(notes);
        fit.seconds.gradient = Some(compiled.fitter.seconds_per_gradient(&point, args.repeat.get()))
            .filter(|_| args.spec.json || args.repeat.get() > 1);
        if args.check_gradient {
            let difference = compiled.fitter.check_gradient(&point);
            let message =
                format!("the gradient and its check by dual numbers differ by {difference:.1e} of its largest element");
            if difference.is_nan() || difference > GRADIENT_TOLERANCE {
                return Err(vec![
                    Diagnostic::unplaced(Code::NotFinite, message)
                        .help("unless these values sit on a kink, this is a fault in sqm"),
                ]);
            }
            say(&format!("Gradient checked: {message}"));
        }
        Ok(Saved::new("run", &spec, 0, fit))
    });
    args.spec.output().report(result, args.out.as_deref())
}

pub fn fit(args: &FitArgs) -> Finished {
    use_threads(args.work.threads);
    let spec = args.spec.load();
    let result = Compiled::new(&spec, &args.spec.variant()).and_then(|compiled| {
        let (from, notes) = saved_point(&compiled, args.parameters.as_ref())?.unzip();
        let search =
            Search { starts: args.starts.map(NonZeroUsize::get), seed: args.work.seed, from, ..Search::default() };
        let (mut fit, _) = compiled.fit(&search)?;
        fit.warnings.extend(notes.into_iter().flatten());
        Ok(Saved::new("fit", &spec, args.work.seed, fit))
    });
    args.spec.output().report(result, Some(&args.work.out))
}

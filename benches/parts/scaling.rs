//! How time and memory grow with the size of a model.

use std::fmt::Write;
use std::path::Path;

use super::measure::*;

const BY_AGE: &str = include_str!("../specs/scaling.sqm");
const BY_LENGTH: &str = include_str!("../specs/growth.sqm");

/// The time to compile and evaluate once, the time of each further gradient, and peak memory.
fn costs(spec: &str, [steps, bins, rows]: [usize; 3]) -> Outcome<[f64; 3]> {
    let mut table = "year,bin,count\n".to_owned();
    for k in 0..rows {
        writeln!(table, "{},{},{}", 1 + k * steps / rows, 1 + k * 7 % bins, 1 + k % 13)?;
    }
    let spec = spec.replace("1:100", &format!("1:{steps}")).replace("1:30+", &format!("1:{bins}+"));
    let file = &write_model(&format!("scaling-{steps}-{bins}-{rows}"), &spec, &[("samples.csv", table)])?;
    Ok([wall_time(&["run", file])?, gradient_time(&[file])?, sqm_with_memory(&["run", file])?.1])
}

/// Each starts from a model in which that size already accounts for most of the cost.
pub fn tenfold() -> Outcome<()> {
    heading(&["Steps, bins and rows", "`sqm run`", "Gradient", "Memory"]);
    let cells = |[run, gradient, memory]: [f64; 3]| [duration(run), duration(gradient), format!("{memory:.0} MB")];
    let models = [
        (BY_AGE, [200, 30, 500], 0),
        (BY_AGE, [100, 60, 500], 1),
        (BY_AGE, [100, 30, 10_000], 2),
        (BY_LENGTH, [100, 35, 500], 1),
    ];
    for (spec, mut size, k) in models {
        let kind = if spec == BY_LENGTH { ", dense growth" } else { "" };
        let label = |size: [usize; 3]| size.map(|own| own.to_string()).join(" x ") + kind;
        let base = costs(spec, size)?;
        row(&label(size), &cells(base));
        size[k] *= 10;
        let own = costs(spec, size)?;
        row(&label(size), &[0, 1, 2].map(|k| format!("{:.1} times", own[k] / base[k])));
    }
    Ok(())
}

/// Its data are too large for the repository.
pub fn thirteen_years() -> Outcome<()> {
    let shared = std::env::var("SQM_SHARED").unwrap_or_else(|_| format!("{ROOT}/../shared"));
    let data = format!("{shared}/cases/cohort-cpue/data/full");
    if !Path::new(&data).is_dir() {
        println!("\nThe 13 years of cohort-cpue are left out, since there is no {data}.");
        return Ok(());
    }
    let fit = |data| sqm_with_memory(&["fit", "specs/cohort-cpue/model.sqm", "--threads", "1", "--data-dir", data]);
    let (paper, full) = (fit("specs/cohort-cpue/data/paper")?, fit(&data)?);
    heading(&["cohort-cpue, simulated data", "Whole fit", "Ratio", "Memory"]);
    for (label, (run, memory)) in [("3 years, 1,500 tows", &paper), ("13 years, 8,000 tows", &full)] {
        row(
            label,
            &[duration(run.seconds), format!("{:.1}", run.seconds / paper.0.seconds), format!("{memory:.0} MB")],
        );
    }
    Ok(())
}

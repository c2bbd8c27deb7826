//! Running the two programs, and printing what was measured.

use std::fs;
use std::process::Command;
use std::time::Instant;

use serde_json::Value;

pub type Outcome<T> = Result<T, Box<dyn std::error::Error>>;

pub const ROOT: &str = env!("CARGO_MANIFEST_DIR");
const SCRATCH: &str = env!("CARGO_TARGET_TMPDIR");
const SQM: &str = env!("CARGO_BIN_EXE_sqm");

/// A measurement is repeated this often, unless it has already taken this many seconds.
const REPEATS: usize = 31;
const PATIENCE: f64 = 6.0;

/// One finished process.
pub struct Run {
    pub json: Value,
    /// Wall time.
    pub seconds: f64,
}

impl Run {
    fn of(command: &mut Command) -> Outcome<Run> {
        let clock = Instant::now();
        let output = command.current_dir(ROOT).output().map_err(|error| format!("{command:?}: {error}"))?;
        let seconds = clock.elapsed().as_secs_f64();
        if !output.status.success() {
            return Err(format!("{command:?}: {}\n{}", output.status, String::from_utf8_lossy(&output.stderr)).into());
        }
        Ok(Run { json: serde_json::from_slice(&output.stdout)?, seconds })
    }

    /// The number at a JSON pointer, or NaN.
    pub fn number(&self, pointer: &str) -> f64 {
        self.json.pointer(pointer).and_then(Value::as_f64).unwrap_or(f64::NAN)
    }

    /// The list of numbers at a JSON pointer.
    pub fn numbers(&self, pointer: &str) -> Vec<f64> {
        self.json.pointer(pointer).and_then(Value::as_array).into_iter().flatten().filter_map(Value::as_f64).collect()
    }
}

/// Writes a spec and its tables to a folder under target/tmp, and gives the spec's path.
pub fn write_model(name: &str, spec: &str, tables: &[(&str, String)]) -> Outcome<String> {
    let folder = format!("{SCRATCH}/{name}");
    fs::create_dir_all(&folder)?;
    tables.iter().try_for_each(|(file, text)| fs::write(format!("{folder}/{file}"), text))?;
    fs::write(format!("{folder}/model.sqm"), spec)?;
    Ok(format!("{folder}/model.sqm"))
}

/// Results go to a new folder, so that no run can resume from an earlier one.
fn run_sqm(mut command: Command, arguments: &[&str]) -> Outcome<Run> {
    let results = tempfile::tempdir_in(SCRATCH)?;
    command.args(arguments).arg("--json");
    if !matches!(arguments[0], "check" | "run") {
        command.arg("--out").arg(results.path());
    }
    Run::of(&mut command)
}

/// A fit that does not converge is an error.
pub fn sqm(arguments: &[&str]) -> Outcome<Run> {
    run_sqm(Command::new(SQM), arguments)
}

/// The run under GNU time, and its peak resident memory in MB.
pub fn sqm_with_memory(arguments: &[&str]) -> Outcome<(Run, f64)> {
    let (note, mut command) = (tempfile::NamedTempFile::new()?, Command::new("time"));
    command.args(["-f", "%M", "-o"]).arg(note.path()).arg(SQM);
    let run = run_sqm(command, arguments)?;
    Ok((run, fs::read_to_string(note.path())?.trim().parse::<f64>()? / 1024.0))
}

pub fn tmb(case: &str, arguments: &[&str]) -> Outcome<Run> {
    let threads = [("OMP_NUM_THREADS", "1"), ("OPENBLAS_NUM_THREADS", "1")];
    Run::of(Command::new("Rscript").arg(format!("benches/tmb/{case}/run.R")).args(arguments).envs(threads))
}

pub fn repeated(mut run: impl FnMut() -> Outcome<Run>) -> Outcome<Vec<Run>> {
    let (clock, mut runs) = (Instant::now(), vec![run()?]);
    while runs.len() < REPEATS && clock.elapsed().as_secs_f64() < PATIENCE {
        runs.push(run()?);
    }
    Ok(runs)
}

pub fn median(runs: &[Run], measure: impl Fn(&Run) -> f64) -> f64 {
    let mut values: Vec<f64> = runs.iter().map(measure).collect();
    values.sort_by(f64::total_cmp);
    (values[(values.len() - 1) / 2] + values[values.len() / 2]) / 2.0
}

/// The median wall time of a command of sqm.
pub fn wall_time(arguments: &[&str]) -> Outcome<f64> {
    Ok(median(&repeated(|| sqm(arguments))?, |run| run.seconds))
}

/// The time of one value and gradient: the median of several runs of about a tenth of a second.
pub fn gradient_time(spec: &[&str]) -> Outcome<f64> {
    let run = |repeat: &str| sqm(&[&["run"], spec, &["--repeat", repeat]].concat());
    let repeat = (0.1 / run("3")?.number("/seconds/gradient")).ceil().max(3.0).to_string();
    Ok(median(&repeated(|| run(&repeat))?, |run| run.number("/seconds/gradient")))
}

/// To three digits, in a unit that suits.
pub fn duration(seconds: f64) -> String {
    let (value, unit) = match seconds {
        ..1e-3 => (seconds * 1e6, "µs"),
        ..1.0 => (seconds * 1e3, "ms"),
        _ => (seconds, "s"),
    };
    format!("{value:.*} {unit}", usize::from(value < 100.0) + usize::from(value < 10.0))
}

pub fn heading(columns: &[&str]) {
    println!("\n| {} |\n|---|{}", columns.join(" | "), "---:|".repeat(columns.len() - 1));
}

pub fn row(label: &str, cells: &[String]) {
    println!("| {label} | {} |", cells.join(" | "));
}

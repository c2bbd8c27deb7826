//! `profile`, `retro`, `simulate` and `reweight`, against closed forms and separate fits.

#[path = "../common/mod.rs"]
mod common;
mod profile;
mod refit;
mod retro;
mod reweight;
mod simulate;

use common::Folder;

/// The 97.5% point of the standard normal.
const Z: f64 = 1.959963984540054;

/// A command's words, for those that hold no spaces.
fn words(command: &str) -> Vec<&str> {
    command.split(' ').collect()
}

/// A column of a plain CSV text.
#[track_caller]
fn column(csv: &str, name: &str) -> Vec<f64> {
    let mut lines = csv.lines().map(|line| line.split(',').collect::<Vec<_>>());
    let k = lines.next().unwrap().iter().position(|heading| *heading == name).unwrap();
    lines.map(|cells| cells[k].parse().unwrap_or(f64::NAN)).collect()
}

fn mean(values: &[f64]) -> f64 {
    values.iter().sum::<f64>() / values.len() as f64
}

fn variance(values: &[f64]) -> f64 {
    let centre = mean(values);
    values.iter().map(|x| (x - centre).powi(2)).sum::<f64>() / (values.len() - 1) as f64
}

/// Each moment is allowed four standard errors. The seeds are fixed.
#[track_caller]
fn assert_moments(what: &str, values: &[f64], expected_mean: f64, expected_variance: f64) {
    let squares: Vec<f64> = values.iter().map(|x| (x - expected_mean).powi(2)).collect();
    for (sample, expected) in [(values, expected_mean), (&squares[..], expected_variance)] {
        let error = (variance(sample) / sample.len() as f64).sqrt();
        assert!((mean(sample) - expected).abs() < 4.0 * error, "{what}: {} is not {expected} +- {error}", mean(sample));
    }
}

/// The command must end with this status, and say this.
#[track_caller]
fn assert_says(folder: &Folder, command: &str, status: i32, message: &str) {
    let ran = folder.sqm(&words(command));
    let said = ran.err.replace(['│', '\n'], " ").split_whitespace().collect::<Vec<_>>().join(" ");
    assert!(ran.status == status && said.contains(message), "sqm {command} ended with {}:\n{}", ran.status, ran.err);
}

/// Run whole on one thread, and as two shards on two, a study must write the same table.
#[track_caller]
fn assert_shards_agree(folder: &Folder, command: &str, table: &str) {
    for rest in
        ["--threads 1 --out whole", "--threads 2 --shard 1/2 --out parts", "--threads 2 --shard 2/2 --out parts"]
    {
        assert_says(folder, &format!("{command} {rest}"), 0, "");
    }
    assert_says(folder, "gather parts --out parts", 0, "");
    assert_eq!(folder.read(&format!("whole/{table}")), folder.read(&format!("parts/{table}")));
}

//! Comparing a model with a peer's results, whose parameters have other names and scales.

use std::f64::consts::TAU;
use std::path::{Path, PathBuf};

use serde_json::{Map, Value, json};

use crate::common::{Folder, assert_close, assert_near, number, numbers, repo};

/// Our parameter, the peer's that make it up end to end, and whether those are its logarithm.
pub struct Link(pub &'static str, pub &'static [&'static str], pub bool);

pub struct Model {
    /// The spec, and the flags that pick the model.
    pub args: Vec<String>,
    pub links: &'static [Link],
    /// What our objective has and the peer's drops.
    pub constant: f64,
    pub folder: Folder,
}

pub fn expected(path: impl AsRef<Path>) -> Value {
    serde_json::from_str(&std::fs::read_to_string(path).unwrap()).unwrap()
}

/// A folder among the cases that are not in the project.
pub fn shared(case: &str) -> PathBuf {
    std::env::var_os("SQM_SHARED").map_or_else(|| repo("../shared").into(), PathBuf::from).join("cases").join(case)
}

/// A column of a plain CSV file. Text is NaN.
pub fn column(path: impl AsRef<Path>, name: &str) -> Vec<f64> {
    let text = std::fs::read_to_string(path).unwrap();
    let k = text.lines().next().unwrap().split(',').position(|own| own.trim_matches('"') == name).unwrap();
    text.lines().skip(1).map(|line| line.split(',').nth(k).unwrap().parse().unwrap_or(f64::NAN)).collect()
}

pub fn half_log_tau() -> f64 {
    0.5 * TAU.ln()
}

/// What a lognormal density has besides its squared residuals and ln sigma.
pub fn lognormal_constant(observed: &[f64]) -> f64 {
    observed.iter().map(|x| half_log_tau() + x.ln()).sum()
}

impl Link {
    fn theirs(&self, values: &Value) -> Vec<f64> {
        self.1.iter().filter_map(|name| values.get(name)).flat_map(numbers).collect()
    }

    fn natural(&self, values: &Value) -> Vec<f64> {
        self.theirs(values).into_iter().map(|x| if self.2 { x.exp() } else { x }).collect()
    }
}

impl Model {
    pub fn new(spec: &str, hypotheses: &str, links: &'static [Link], constant: f64) -> Model {
        let args = vec![repo(spec), "--hypothesis".to_owned(), hypotheses.to_owned()];
        Model { args, links, constant, folder: Folder::new() }
    }

    pub fn with_data(mut self, folder: impl AsRef<Path>) -> Model {
        self.args.extend(["--data-dir".to_owned(), folder.as_ref().display().to_string()]);
        self
    }

    pub fn arguments<'a>(&'a self, command: &'a str, flags: &[&'a str]) -> Vec<&'a str> {
        [command].into_iter().chain(self.args.iter().map(String::as_str)).chain(flags.iter().copied()).collect()
    }

    #[track_caller]
    pub fn sqm(&self, command: &str, flags: &[&str]) -> Value {
        self.folder.json(&self.arguments(command, flags))
    }

    /// A command at, or from, the peer's parameter values.
    #[track_caller]
    pub fn at(&self, command: &str, theirs: &Value) -> Value {
        let values = self.links.iter().map(|link| (link.0.to_owned(), link.natural(theirs)));
        let values: Map<_, _> = values.filter(|own| !own.1.is_empty()).map(|(name, x)| (name, json!(x))).collect();
        self.folder.write("point.json", Value::Object(values).to_string());
        let result = self.sqm(command, &["--parameters", "point.json"]);
        assert!(!result["warnings"].to_string().contains("the file"), "{:?}: {}", self.args, result["warnings"]);
        result
    }

    fn what(&self, name: &str) -> String {
        format!("{}: {name}", self.args[2..].join(" "))
    }

    /// The tolerance is relative to the peer's value.
    #[track_caller]
    pub fn check_objective(&self, ours: &Value, theirs: &Value, tolerance: f64) {
        let found = number(&ours["objective"]) - self.constant;
        assert_close(&self.what("objective"), &[found], &[number(&theirs["objective"])], tolerance);
    }

    /// The gradient's tolerance is relative to its largest element.
    #[track_caller]
    pub fn check_points(&self, case: &Value, objective: f64, gradient: f64) {
        for point in case["points"].as_array().unwrap() {
            let ours = self.at("run", &point["parameters"]);
            self.check_objective(&ours, point, objective);
            let all = point["gradient"].as_object().unwrap().values().flat_map(numbers).collect::<Vec<_>>();
            let (largest, mut compared) = (all.iter().fold(0.0, |most: f64, x| most.max(x.abs())), 0);
            for link in self.links.iter().filter(|link| !link.theirs(&point["gradient"]).is_empty()) {
                let slopes = numbers(&ours["gradient"][link.0]).into_iter().zip(link.natural(&point["parameters"]));
                let slopes: Vec<f64> = slopes.map(|(slope, x)| if link.2 { slope * x } else { slope }).collect();
                assert_near(&self.what(link.0), &slopes, &link.theirs(&point["gradient"]), gradient * largest);
                compared += slopes.len();
            }
            assert_eq!(compared, all.len());
        }
    }

    /// Every derived quantity that the peer has, and its standard error if it has one.
    #[track_caller]
    pub fn check_derived(&self, ours: &Value, theirs: &Value, estimate: f64, std_error: f64) {
        for (name, quantity) in theirs["derived"].as_object().unwrap() {
            for (key, tolerance) in [("estimate", estimate), ("std_error", std_error)] {
                if let Some(wanted) = quantity.get(key) {
                    let found = numbers(&ours["derived"][name][key]);
                    assert_close(&self.what(&format!("{key} of {name}")), &found, &numbers(wanted), tolerance);
                }
            }
        }
    }

    /// The parameters' standard errors, where the peer has them, on the peer's scales.
    #[track_caller]
    pub fn check_errors(&self, ours: &Value, theirs: &Value, tolerance: f64) {
        for link in self.links.iter().filter(|link| !link.theirs(theirs).is_empty()) {
            let found = numbers(&ours["std_errors"][link.0]).into_iter().zip(numbers(&ours["parameters"][link.0]));
            let found = found.map(|(error, x)| if link.2 { error / x } else { error });
            let (found, wanted): (Vec<f64>, Vec<f64>) =
                found.zip(link.theirs(theirs)).filter(|own| !own.1.is_nan()).unzip();
            assert_close(&self.what(&format!("std error of {}", link.0)), &found, &wanted, tolerance);
        }
    }

    #[track_caller]
    pub fn check_parameters(&self, ours: &Value, theirs: &Value, tolerance: f64) {
        for link in self.links.iter().filter(|link| !link.theirs(theirs).is_empty()) {
            assert_close(&self.what(link.0), &numbers(&ours["parameters"][link.0]), &link.natural(theirs), tolerance);
        }
    }
}

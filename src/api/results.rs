//! Fits and comparisons, as the library's users see them.

use std::path::Path;
use std::{fmt, io};

use serde::Serialize;

use crate::report::saved::Saved;
use crate::report::{Report, files};
use crate::study::{fit, rivals};

/// The results of one fit. It is displayed as the summary that `sqm fit` prints.
#[derive(Clone, Debug)]
pub struct Fit(pub(super) Saved<fit::Fit>);

/// A parameter or a derived quantity: a flat list of elements, with the last axis running fastest.
#[derive(Clone, Copy, Debug)]
pub struct Quantity<'a>(&'a fit::Quantity);

/// Rival models, ranked. It is displayed as the table that `sqm compare` prints.
#[derive(Clone, Debug)]
pub struct Comparison {
    saved: Saved<rivals::Comparison>,
    rivals: Vec<Rival>,
}

/// One model of a comparison.
#[derive(Clone, Debug)]
pub struct Rival {
    hypotheses: Vec<String>,
    fit: Result<Fit, String>,
    delta_aic: Option<f64>,
}

impl Fit {
    /// Whether the search ended at an optimum. If not, the estimates are only where it stopped.
    pub fn converged(&self) -> bool {
        self.0.result.converged()
    }

    /// Minus the log likelihood, with the priors and penalties.
    pub fn objective(&self) -> f64 {
        self.0.result.objective
    }

    /// What a reader of the results should know, such as a parameter on a bound.
    pub fn warnings(&self) -> &[String] {
        &self.0.result.warnings
    }

    /// The estimated, solved and random parameters.
    pub fn parameters(&self) -> impl Iterator<Item = Quantity<'_>> {
        self.0.result.parameters.iter().map(|parameter| Quantity(&parameter.values))
    }

    /// The quantities under `@derived`.
    pub fn derived(&self) -> impl Iterator<Item = Quantity<'_>> {
        self.0.result.derived.iter().map(Quantity)
    }

    /// The derived quantity with this name, or else the parameter.
    pub fn quantity(&self, name: &str) -> Option<Quantity<'_>> {
        self.0.result.quantity(name).map(Quantity)
    }

    /// All of it, as `sqm fit --json` prints it.
    pub fn to_json(&self) -> String {
        self.0.result.json().to_string()
    }

    /// Writes what `sqm fit --out` does, for `sqm report` and the other commands to read.
    pub fn save(&self, folder: impl AsRef<Path>) -> io::Result<()> {
        save(&self.0, folder.as_ref())
    }
}

impl<'a> Quantity<'a> {
    /// As the spec has it, or the parameter's path, such as `recruits.b0`.
    pub fn name(&self) -> &'a str {
        &self.0.name
    }

    /// On the natural scale. With no axes there is one.
    pub fn estimates(&self) -> &'a [f64] {
        &self.0.estimate
    }

    /// One for each estimate, and NaN where there is none.
    pub fn std_errors(&self) -> &'a [f64] {
        &self.0.std_error
    }

    /// Each axis, and an element's place on it, such as `("year", "1996")`. None if there is no such element.
    pub fn coordinates(&self, element: usize) -> Option<Vec<(&'a str, String)>> {
        let layout = &self.0.layout;
        let places = (element < layout.len()).then(|| layout.coordinates(element))?;
        Some(layout.axes.iter().zip(places).map(|(axis, place)| (axis.name.as_str(), place.to_string())).collect())
    }
}

impl Comparison {
    pub(super) fn new(saved: Saved<rivals::Comparison>) -> Comparison {
        let saved_fit = |result| {
            let (sqm, spec) = (saved.sqm.clone(), saved.spec.clone());
            Fit(Saved { format: saved.format, sqm, command: "fit".to_owned(), seed: saved.seed, spec, result })
        };
        let rival = |model: &rivals::Rival| Rival {
            hypotheses: model.hypotheses.clone(),
            fit: model.fit.clone().map(saved_fit),
            delta_aic: model.standing.filter(|standing| standing.set == 1).map(|standing| standing.delta_aic),
        };
        Comparison { rivals: saved.result.models.iter().map(rival).collect(), saved }
    }

    /// The ranked models, best first, and then the rest.
    pub fn rivals(&self) -> &[Rival] {
        &self.rivals
    }

    /// What a reader of the ranking should know. Each fit has warnings of its own.
    pub fn warnings(&self) -> &[String] {
        &self.saved.result.warnings
    }

    /// All of it, as `sqm compare --json` prints it.
    pub fn to_json(&self) -> String {
        self.saved.result.json().to_string()
    }

    /// Writes what `sqm compare --out` does.
    pub fn save(&self, folder: impl AsRef<Path>) -> io::Result<()> {
        save(&self.saved, folder.as_ref())
    }
}

impl Rival {
    /// The hypotheses that make this model.
    pub fn hypotheses(&self) -> &[String] {
        &self.hypotheses
    }

    /// Its fit, or why there is none.
    pub fn fit(&self) -> Result<&Fit, &str> {
        self.fit.as_ref().map_err(String::as_str)
    }

    /// Its AIC above the best model's. None if it did not converge, or is not in the largest set of comparable fits.
    pub fn delta_aic(&self) -> Option<f64> {
        self.delta_aic
    }
}

impl fmt::Display for Fit {
    fn fmt(&self, f: &mut fmt::Formatter) -> fmt::Result {
        f.write_str(self.0.result.text().trim_end())
    }
}

impl fmt::Display for Comparison {
    fn fmt(&self, f: &mut fmt::Formatter) -> fmt::Result {
        f.write_str(self.saved.result.text().trim_end())
    }
}

fn save<T: Report + Serialize>(saved: &Saved<T>, folder: &Path) -> io::Result<()> {
    files::write_all(folder, &[saved.result.tables(), vec![saved.file()]].concat())
}

//! New data from a model's likelihoods, written as tables or fitted again.

mod draw;
pub mod effects;
mod folder;
mod refit;
mod sheet;
mod simulator;
mod source;
mod workbook;

use std::borrow::Cow;
use std::path::{Path, PathBuf};

use self::folder::{Files, Folder};
use self::simulator::{Set, Simulator, settle, stream};
use super::{Simulation, SimulationTest, first_fit};
use crate::diagnostic::{Code, Diagnostic};
use crate::infer::{Point, Search};
use crate::model::{Spec, Variant};
use crate::study::batch::{Batch, Outcome, Stop};
use crate::study::fit::ParameterKind;
use crate::study::{Compiled, Fit};

pub struct Settings<'a> {
    /// The true values. If there are none, the model is fitted for them.
    pub truth: Option<Point>,
    /// Significant digits of the new values.
    pub digits: usize,
    /// Draw new random effects for each set.
    pub redraw: bool,
    pub task: Task<'a>,
}

pub struct DataSet<'a> {
    pub files: Files,
    /// Says what is simulated.
    pub notice: String,
    pub truth: &'a Fit,
}

/// Puts a set in a folder within the output folder, and gives its whole path.
pub type Save<'a> = &'a dyn Fn(&str, DataSet) -> Result<PathBuf, Diagnostic>;

pub enum Task<'a> {
    Write { sets: usize, save: Save<'a> },
    Refit { runs: usize, variant: Variant, level: f64 },
}

pub fn simulate(
    spec: &Spec,
    compiled: Compiled,
    search: &Search,
    settings: &Settings,
    batch: &Batch,
) -> Result<Simulation, Stop> {
    if settings.redraw && compiled.model.random.is_empty() {
        let mistake = Diagnostic::unplaced(Code::Study, "the model has no random effects to redraw");
        return Err(mistake.help("they are declared with `random(..)`, or by the key `random` of a hypothesis").into());
    }
    let simulator = Simulator::new(spec, compiled, settings.digits)?;
    let study = || Study::new(spec, &simulator, search, settings, batch);
    let (mut warnings, mut folders, mut test) = (simulator.warnings.clone(), Vec::new(), None);
    let fit = match &settings.task {
        Task::Write { sets, save } => {
            let (folder, study) = (Folder::new(spec, &simulator)?, study()?);
            folders = study.write(&folder, *sets, *save)?;
            warnings.extend(folder.warnings);
            warnings.extend(folder.own_spec.map(|name| {
                format!("`--data-dir` cannot replace inline tables, so the new rows are in a copy of `{name}` among the data: run that")
            }));
            study.truth
        }
        Task::Refit { runs, variant, level } => {
            let (fitted, study) = (Compiled::new(spec, variant)?, study()?);
            let is_true = |name: &String| study.truth.observations.iter().any(|own| own.name == *name);
            let extra = fitted.model.observations.iter().filter(|own| !is_true(&own.name));
            warnings
                .extend(extra.map(|own| {
                    format!("the true model has no observation `{}`, so nothing is drawn for it", own.name)
                }));
            test = Some(study.test(&fitted, *runs, *level, batch)?);
            study.truth
        }
    };
    let warnings = [fit.warnings.clone(), warnings].concat();
    Ok(Simulation { fit, drawn: simulator.drawn(), redrawn: settings.redraw, folders, test, warnings })
}

/// Of a set, counted from 1, within the output folder.
pub fn folder_name(number: usize, sets: usize) -> String {
    if sets == 1 { ".".to_owned() } else { format!("{number:0width$}", width = sets.to_string().len()) }
}

struct Study<'a> {
    spec: &'a Spec,
    simulator: &'a Simulator,
    search: &'a Search,
    truth: Fit,
    /// The model that the sets come from, if each has random effects of its own.
    redrawn: Option<Compiled>,
}

impl<'a> Study<'a> {
    fn new(
        spec: &'a Spec,
        simulator: &'a Simulator,
        search: &'a Search,
        settings: &Settings,
        batch: &Batch,
    ) -> Result<Self, Stop> {
        let truth = match &settings.truth {
            Some(point) => simulator.compiled.run(point)?,
            None => first_fit(&simulator.compiled, search, "fit", batch)?,
        };
        let redrawn =
            settings.redraw.then(|| effects::without_solving(spec, &simulator.compiled, &truth)).transpose()?;
        Ok(Study { spec, simulator, search, truth, redrawn })
    }

    /// A set, counted from 1, and its truth. They depend only on the number and the seed.
    fn set(&self, number: usize) -> Outcome<(Set, Cow<'_, Fit>)> {
        let (written, mut rng) = (&self.simulator.compiled, stream(self.search.seed, number));
        let values = |compiled: &Compiled, at: Point| compiled.fitter.values(&[at]).remove(0);
        let Some(redrawn) = &self.redrawn else {
            let set = self.simulator.draw(
                &written.model,
                &values(written, written.carried(&self.truth)).watched,
                &mut rng,
            )?;
            return Ok((set, Cow::Borrowed(&self.truth)));
        };
        let kept = values(redrawn, redrawn.carried(&self.truth));
        let mut at = values(redrawn, effects::redraw(redrawn, kept.point, &mut rng)?);
        // The spread of least squares is that of the old data about the old effects.
        for own in redrawn.model.observations.iter().filter(|own| own.family == "least_squares") {
            at.watched[own.law_parameters[1]].clone_from(&kept.watched[own.law_parameters[1]]);
        }
        let mut truth = redrawn.results(&at, None);
        truth.parameters.extend(self.truth.parameters.iter().filter(|own| own.kind == ParameterKind::Solved).cloned());
        Ok((self.simulator.draw(&redrawn.model, &at.watched, &mut rng)?, Cow::Owned(truth)))
    }

    /// One set goes in the output folder itself, and several in numbered folders. The first is read back.
    fn write(&self, folder: &Folder, sets: usize, save: Save) -> Result<Vec<String>, Stop> {
        let one = |number: usize| {
            let (set, truth) = self.set(number).map_err(|why| Diagnostic::unplaced(Code::NotFinite, why))?;
            let name = folder_name(number, sets);
            let path = save(&name, DataSet { files: folder.files(&set)?, notice: self.notice(number), truth: &truth })?;
            if number == 1 {
                let main = folder.own_spec.as_ref().map_or(self.spec.path.clone(), |name| path.join(name));
                let (read, _) = Spec::load(&main, Some(&path)).compile(&self.simulator.compiled.model.variant)?;
                self.simulator.verify(&set, &read)?;
            }
            Ok(name)
        };
        (1..=sets).map(one).collect()
    }

    fn notice(&self, number: usize) -> String {
        let name = Path::new(self.spec.path.file_name().unwrap_or_default()).display();
        let top = format!(
            "These data are SIMULATED, by `sqm simulate` from {name} (seed {}, set {number}).\nThe simulated columns:\n",
            self.search.seed
        );
        self.simulator
            .drawn()
            .iter()
            .fold(top, |text, own| text + &format!("  {} in {}, for `{}`\n", own.column, own.table, own.observation))
    }

    fn test(&self, fitted: &Compiled, runs: usize, level: f64, batch: &Batch) -> Result<SimulationTest, Stop> {
        let (simulator, variant) = (self.simulator, &fitted.model.variant);
        // A set that cannot be drawn or read is one failed run, but one that reads back wrongly would spoil them all.
        if let Ok((first, _)) = self.set(1)
            && let Ok((read, _)) = simulator.substituted(&first, &simulator.settled).compile(&Variant::default())
        {
            simulator.verify(&first, &read)?;
        }
        let (settled, shared) = (settle(self.spec, variant), refit::shared(&self.truth, &fitted.model));
        let outcomes = batch.shared("refits", runs, |k| {
            let (set, truth) = self.set(k + 1)?;
            refit::refit(k + 1, &simulator.substituted(&set, &settled), self.search, &truth, &shared)
        })?;
        Ok(refit::summarise(variant, level, shared, outcomes))
    }
}

//! Likelihood profiles, and the intervals that they give.

mod hold;
mod target;
mod walk;

pub use target::Over;

use self::hold::{Holder, Reached};
use self::target::Subject;
use super::{Curve, End, Profile, ProfilePoint, Surface, first_fit, half_width};
use crate::diagnostic::{Code, Diagnostic};
use crate::infer::Search;
use crate::model::Spec;
use crate::study::batch::{Batch, Stop};
use crate::study::{Compiled, Fit};

/// A point must be lower than the fit by this much to be a better optimum.
const BETTER: f64 = 0.01;
/// A grid without given values reaches this many standard errors each way.
const GRID_REACH: f64 = 3.0;
const MOST_GRID_POINTS: usize = 100_000;

pub struct Settings {
    /// If there are none, the usual one.
    pub over: Vec<Over>,
    /// Also hold them all at once, on a grid.
    pub joint: bool,
    /// Along each side of the grid that has no values given.
    pub points: usize,
    pub level: f64,
}

enum Job {
    /// Downwards for -1, and upwards for 1.
    Side(f64),
    At(Vec<f64>),
}

/// What the jobs of one subject found.
#[derive(Default)]
struct Found {
    walked: Vec<Reached>,
    asked: Vec<Reached>,
}

pub fn profile(
    spec: &Spec,
    compiled: &Compiled,
    search: &Search,
    settings: &Settings,
    batch: &Batch,
) -> Result<Profile, Stop> {
    let subject = |overs: &[Over]| Subject::new(spec, &compiled.model, overs);
    let mut subjects = settings.over.chunks(1).map(subject).collect::<Result<Vec<_>, _>>()?;
    if settings.joint {
        settings.verify_grid()?;
        subjects.push(subject(&settings.over)?);
    }
    let fit = first_fit(compiled, search, "fit", batch)?;
    if subjects.is_empty() {
        let nothing = Diagnostic::unplaced(Code::Study, "the model estimates nothing, so there is nothing to profile");
        subjects.push(subject(&[target::usual(&fit).ok_or(nothing.help("name a number of the spec with `--over`"))?])?);
    }
    let (mut fits, mut holders) = (Vec::new(), Vec::new());
    for (k, own) in subjects.iter().enumerate() {
        let freed = Search { from: Some(own.compiled.carried(&fit)), ..search.clone() };
        fits.push(if own.freed {
            first_fit(&own.compiled, &freed, &format!("free fit {}", k + 1), batch)?
        } else {
            fit.clone()
        });
        holders.push(Holder::new(own, &fits[k], search).map_err(|why| Diagnostic::unplaced(Code::NotFinite, why))?);
    }
    let end = half_width(settings.level);
    let (found, failures) = explore(&holders, settings.points, end, batch)?;

    let lowest = |k: usize| found[k].walked.iter().chain(&found[k].asked).min_by(|a, b| lower(&a.point, &b.point));
    let as_written = (0..subjects.len()).filter(|&k| !subjects[k].freed).filter_map(lowest);
    let better =
        as_written.min_by(|a, b| lower(&a.point, &b.point)).filter(|own| own.point.objective < fit.objective - BETTER);
    let better = better.map(|own| Search { from: Some(own.parameters()), ..search.clone() });
    let better = better.map(|search| first_fit(compiled, &search, "better fit", batch)).transpose()?;

    let (warnings, threshold) = (fit.warnings.clone(), end * end / 2.0);
    let mut profile = Profile {
        fit,
        level: settings.level,
        threshold,
        curves: Vec::new(),
        surface: None,
        better,
        failures,
        warnings,
    };
    for (k, holder) in holders.iter().enumerate() {
        let better = profile.better.as_ref().filter(|_| !holder.subject.freed).map(|own| own.objective);
        let least =
            better.into_iter().chain(lowest(k).map(|own| own.point.objective)).fold(fits[k].objective, f64::min);
        match holder.subject.targets.len() {
            1 => profile.curves.push(curve(holder, &fits[k], &found[k], least, end)),
            _ => profile.surface = Some(holder.subject.surface(least, points(&found[k].asked))),
        }
    }
    let notes = notes(&profile, &subjects);
    profile.warnings.extend(notes);
    Ok(profile)
}

impl Settings {
    fn verify_grid(&self) -> Result<(), Diagnostic> {
        let sides = self.over.iter().map(|over| if over.values.is_empty() { self.points } else { over.values.len() });
        match (self.over.len(), sides.fold(1, usize::saturating_mul)) {
            (..2, _) => Err(Diagnostic::unplaced(Code::Study, "`--joint` needs two or more names in `--over`")),
            (_, count) if count > MOST_GRID_POINTS => {
                Err(Diagnostic::unplaced(Code::TooLarge, format!("the grid has more than {MOST_GRID_POINTS} points")))
            }
            _ => Ok(()),
        }
    }
}

fn lower(a: &ProfilePoint, b: &ProfilePoint) -> std::cmp::Ordering {
    a.objective.total_cmp(&b.objective)
}

fn points(reached: &[Reached]) -> Vec<ProfilePoint> {
    reached.iter().map(|own| own.point.clone()).collect()
}

/// Every combination of the targets' values, in order. A lone target has only the values that were given.
fn grid(holder: &Holder, count: usize) -> Vec<Vec<f64>> {
    let targets = &holder.subject.targets;
    targets.iter().enumerate().fold(vec![Vec::new()], |grid, (k, target)| {
        let mut values = target.values.clone();
        if values.is_empty() && targets.len() > 1 {
            let end =
                |side: f64| target.value(target.position(holder.best.aims[k]) + side * GRID_REACH * holder.widths[k]);
            let [low, high] = [-1.0, 1.0].map(|side| target.position(end(side)));
            values = (0..count).map(|i| target.value(low + (high - low) * i as f64 / (count - 1) as f64)).collect();
        }
        values.sort_by(f64::total_cmp);
        values.dedup();
        grid.iter().flat_map(|start: &Vec<f64>| values.iter().map(move |&x| [&start[..], &[x]].concat())).collect()
    })
}

/// Runs all the jobs. Gives what each holder found, and the failures.
fn explore(holders: &[Holder], count: usize, end: f64, batch: &Batch) -> Result<(Vec<Found>, Vec<String>), Stop> {
    let mut jobs: Vec<(usize, Job)> = Vec::new();
    for (k, holder) in holders.iter().enumerate() {
        let sides = [-1.0, 1.0].into_iter().filter(|_| holder.subject.targets.len() == 1).map(Job::Side);
        jobs.extend(sides.chain(grid(holder, count).into_iter().map(Job::At)).map(|job| (k, job)));
    }
    let outcomes = batch.shared("profile", jobs.len(), |i| match &jobs[i] {
        (k, Job::Side(side)) => Ok(walk::walk(&holders[*k], *side, end)),
        (k, Job::At(values)) => holders[*k].reach(values).map(|reached| vec![reached]),
    })?;
    let (mut found, mut failures) = (holders.iter().map(|_| Found::default()).collect::<Vec<_>>(), Vec::new());
    for ((k, job), outcome) in jobs.iter().zip(outcomes) {
        let names = holders[*k].subject.targets.iter().map(|target| &target.name);
        match (job, outcome) {
            (Job::Side(_), Ok(reached)) => found[*k].walked.extend(reached),
            (Job::At(_), Ok(reached)) => found[*k].asked.extend(reached),
            (Job::Side(_), Err(why)) => failures.extend(names.map(|name| format!("a side of `{name}` failed: {why}"))),
            (Job::At(values), Err(why)) => {
                let place: Vec<String> = names.zip(values).map(|(name, x)| format!("{name} = {x}")).collect();
                failures.push(format!("there is no fit at {}: {why}", place.join(", ")));
            }
        }
    }
    Ok((found, failures))
}

/// The interval rests on every point. If values were asked for, only those are shown.
fn curve(holder: &Holder, fit: &Fit, found: &Found, least: f64, end: f64) -> Curve {
    let target = &holder.subject.targets[0];
    let mut all = [points(&found.walked), points(&found.asked), vec![holder.best.point.clone()]].concat();
    all.sort_by(|a, b| a.values[0].total_cmp(&b.values[0]));
    // The range of a number that was freed is no bound of the modeller's.
    let bounds = if holder.subject.freed { [f64::NAN; 2] } else { target.bounds };
    let ((estimate, std_error), interval) = (target.estimate(fit), walk::interval(&all, least, end, bounds));
    let shown = if target.values.is_empty() { all } else { points(&found.asked) };
    Curve { name: target.name.clone(), estimate, std_error, interval, surface: holder.subject.surface(least, shown) }
}

/// `subjects` start with those of the curves.
fn notes(profile: &Profile, subjects: &[Subject]) -> Vec<String> {
    let mut all = Vec::new();
    if let Some(better) = &profile.better {
        all.push(format!(
            "the profile found a better optimum: {:.4}, against the fit's {:.4}. Rises are measured from it; \
             to set out from it, use `--parameters` with better_parameters.json from the results",
            better.objective, profile.fit.objective
        ));
    }
    for (curve, subject) in profile.curves.iter().zip(subjects) {
        let name = &curve.name;
        for (end, side) in curve.interval.iter().zip(["lower", "upper"]) {
            all.extend(match end {
                End::At(_) => None,
                End::Beyond(_) if subject.freed => Some(format!(
                    "the {side} end of the interval of `{name}` lies beyond the range tried; widen that with `--over {name}=FROM:TO`"
                )),
                End::Bound(_) => Some(format!("the interval of `{name}` reaches its {side} bound")),
                End::Beyond(_) => {
                    Some(format!("the interval of `{name}` has no {side} end, as far as the profile went"))
                }
            });
        }
    }
    for surface in profile.surfaces() {
        let (count, over) =
            (surface.points.iter().filter(|point| !point.converged).count(), surface.over.join(" and "));
        all.extend((count > 0).then(|| {
            format!("{count} of the fits over {over} did not converge, so the profile may be too high there")
        }));
    }
    all
}

impl Profile {
    /// Those of the curves, and then the joint one.
    pub fn surfaces(&self) -> impl Iterator<Item = &Surface> {
        self.curves.iter().map(|curve| &curve.surface).chain(&self.surface)
    }
}

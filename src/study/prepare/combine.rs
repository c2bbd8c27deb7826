//! Combines the fish measured in each tow into one length frequency, weighted by catch.
//!
//! A fish from tow t in stratum s stands for (c_t / w_t) (C_s / c_s) fish. Here w_t is the size of the tow's sample,
//! c_t the tow's catch, c_s the catch of the stratum's sampled tows, and C_s the whole fishery's catch there.

use std::collections::{BTreeMap, BTreeSet};

use super::Outcome;
use super::input::{Group, Input, Level, Refusal, about, choose_with, is_among};
use super::stratify::{Strata, Tows};
use super::tidy::{Tidy, rounded, value};
use crate::data::{Column, FaultKind};

/// The tables and columns that make a length frequency.
pub struct Samples<'a> {
    /// Counts by tow and length.
    pub lengths: &'a Input,
    /// The fishery's tows, sampled or not, each with its catch.
    pub fishery: Option<&'a Input>,
    /// `a` and `b` of weight = a length^b, for all fish or by category.
    pub length_weight: Option<&'a Input>,
    pub length: Option<&'a str>,
    pub count: Option<&'a str>,
    /// Columns of `lengths` to keep apart, such as sex. If not given, all that neither have a use nor describe the tow.
    pub categories: Option<&'a [String]>,
}

/// The measured fish of each tow.
pub(super) struct Measured<'a> {
    samples: &'a Samples<'a>,
    pub length: &'a Column,
    categories: Vec<&'a Column>,
    of_tow: Vec<Vec<Fish>>,
}

struct Fish {
    category: Group,
    length: f64,
    count: f64,
    /// Of one fish. It is 1 if there is no length-weight table.
    weight: f64,
}

impl<'a> Measured<'a> {
    pub fn read(samples: &'a Samples<'a>, tows: &Tows) -> Result<Self, Refusal> {
        let input = samples.lengths;
        let keys = same_columns(input, &tows.keys(), "it needs those that name a tow")?;
        let length = input.measure(samples.length, "length", "--length")?;
        let count = input.column(samples.count.unwrap_or("count"), &choose_with("--count"))?;
        let categories = match samples.categories {
            Some(names) => input.columns(names, "choose among them with `--categories`")?,
            None => {
                let others = input.table.columns.iter().filter(|column| !is_among(column, &[length, count]));
                others.filter(|column| tows.input.table.column(&column.name).is_none()).collect()
            }
        };
        let weights = samples.length_weight.map(|table| Weights::read(table, &categories)).transpose()?;
        let all_keys = [&keys[..], &categories, &[length]].concat();
        let mut of_tow: Vec<Vec<Fish>> = (0..tows.input.table.rows).map(|_| Vec::new()).collect();
        for (key, rows) in input.grouped(&all_keys)? {
            // Rows may differ in a column that `--categories` left out. They are then meant to be added.
            if let ([first, second, ..], None) = (&rows[..], samples.categories) {
                return Err(input.repeated(&all_keys, count, *first, *second).with_help("remove one, or add them up"));
            }
            let tow = *tows.rows.get(&key[..keys.len()]).ok_or_else(|| input.unmatched(&keys, rows[0], tows.input))?;
            let length = input.amount(length, rows[0])?;
            of_tow[tow].push(Fish {
                category: key[keys.len()..key.len() - 1].to_vec(),
                length,
                count: rows.iter().map(|&row| input.amount(count, row)).sum::<Result<_, _>>()?,
                weight: weights.as_ref().map_or(Ok(1.0), |weights| weights.of(input, rows[0], length))?,
            });
        }
        let measured = Self { samples, length, categories, of_tow };
        match (0..tows.input.table.rows).find(|&tow| measured.sample_size(tow) == 0.0) {
            None => Ok(measured),
            Some(tow) => Err(tows
                .input
                .unmatched(&tows.keys(), tow, input)
                .with_help("list only tows with measured fish here; the others belong in the table of `--fishery`")),
        }
    }

    pub fn mean_lengths(&self) -> Vec<f64> {
        (0..self.of_tow.len()).map(|tow| self.sum(tow, |fish| fish.length) / self.sum(tow, |_| 1.0)).collect()
    }

    /// A tow's sample by weight, or by number if weights are not known.
    fn sample_size(&self, tow: usize) -> f64 {
        self.sum(tow, |fish| fish.weight)
    }

    fn sum(&self, tow: usize, each: impl Fn(&Fish) -> f64) -> f64 {
        self.of_tow[tow].iter().map(|fish| fish.count * each(fish)).sum()
    }

    /// Every length found. Where they are whole numbers, also the classes between that no fish fell in.
    fn length_classes(&self) -> Vec<f64> {
        const WIDEST: f64 = 10_000.0;
        let mut found: Vec<f64> = self.of_tow.iter().flatten().map(|fish| fish.length).collect();
        found.sort_by(f64::total_cmp);
        found.dedup();
        let (first, last) = (found[0], found[found.len() - 1]);
        if first == last || last - first > WIDEST || found.iter().any(|length| length.fract() != 0.0) {
            return found;
        }
        let step = found.iter().fold(0, |step, length| common_divisor(step, (length - first) as usize));
        (0..=(last - first) as usize).step_by(step).map(|offset| first + offset as f64).collect()
    }
}

fn common_divisor(a: usize, b: usize) -> usize {
    if b == 0 { a } else { common_divisor(b, a % b) }
}

fn same_columns<'a>(input: &'a Input, columns: &[&Column], hint: &str) -> Result<Vec<&'a Column>, Refusal> {
    columns.iter().map(|column| input.column(&column.name, hint)).collect()
}

/// The length-weight table.
struct Weights<'a> {
    input: &'a Input,
    /// The categories, in the table of lengths, that the relationship differs by.
    by: Vec<&'a Column>,
    rows: BTreeMap<Group, Vec<usize>>,
    a: &'a Column,
    b: &'a Column,
}

impl<'a> Weights<'a> {
    fn read(input: &'a Input, categories: &[&'a Column]) -> Result<Self, Refusal> {
        const HINT: &str = "it needs `a` and `b`, where weight = a length^b";
        let (a, b) = (input.column("a", HINT)?, input.column("b", HINT)?);
        let shared = categories.iter().filter_map(|&column| Some((column, input.table.column(&column.name)?)));
        let (by, own): (Vec<_>, Vec<_>) = shared.unzip();
        let rows = input.grouped(&own)?;
        if let Some(same) = rows.values().find(|same| same.len() > 1) {
            let problem = "is a second value for the same fish";
            let help = "give one row, or one for each category of the table of lengths";
            return Err(input.refuse_cell(FaultKind::RepeatedKey, a, same[1], problem).with_help(help));
        }
        Ok(Self { input, by, rows, a, b })
    }

    fn of(&self, lengths: &Input, row: usize, length: f64) -> Result<f64, Refusal> {
        let own = self
            .rows
            .get(&lengths.group(&self.by, row)?)
            .ok_or_else(|| lengths.unmatched(&self.by, row, self.input))?[0];
        let weight = self.input.amount(self.a, own)? * length.powf(self.input.amount(self.b, own)?);
        if (1e-30..1e30).contains(&weight) || length == 0.0 {
            return Ok(weight);
        }
        let problem = format!("and its `b` give a weight of {weight:.1e} at length {length}");
        Err(self.input.refuse_cell(FaultKind::NotANumber, self.a, own, &problem))
    }
}

/// Adds the tables `stratum_catch` and `length_frequency`.
pub(super) fn combine(
    tows: &Tows,
    strata: &Strata,
    measured: &Measured,
    catch: Option<&str>,
    outcome: &mut Outcome,
) -> Result<(), Refusal> {
    let samples = measured.samples;
    let (tow_catch, column) = tow_catches(tows, measured, catch)?;
    let fishery =
        samples.fishery.map(|input| fishery_catches(input, tows, strata, catch, &mut outcome.warnings)).transpose()?;
    let mut names = vec![measured.length.name.as_str(), "proportion", "count"];
    names.extend(samples.length_weight.and(Some("numbers")));
    let keys = [&tows.by[..], &measured.categories].concat();
    let mut frequency = Tidy::new("length_frequency", samples.lengths, &keys, &names)?;
    let mut catches = Tidy::new("stratum_catch", tows.input, &tows.by, &["stratum", "fish_measured", "catch"])?;
    let classes = measured.length_classes();
    let categories: BTreeSet<&Group> = measured.of_tow.iter().flatten().map(|fish| &fish.category).collect();
    frequency.verify_room(
        samples.lengths,
        categories.len().saturating_mul(classes.len()).saturating_mul(strata.trees.len()),
    )?;

    for (group, tree) in &strata.trees {
        let mut numbers: BTreeMap<&Group, Vec<f64>> =
            categories.iter().map(|&category| (category, vec![0.0; classes.len()])).collect();
        let mut all_measured = 0.0;
        for (&node, members) in &tree.strata {
            let sampled: f64 = members.iter().map(|&tow| tow_catch[tow]).sum();
            let whole = fishery.as_ref().map_or(sampled, |fishery| fishery.get(&(group, node)).copied().unwrap_or(0.0));
            let fish_measured: f64 = members.iter().map(|&tow| measured.sum(tow, |_| 1.0)).sum();
            catches.push(group, [node as f64, fish_measured, whole].map(value));
            if whole == 0.0 {
                outcome.warnings.push(format!(
                    "{}stratum {node} has no catch, so its tows count for nothing",
                    about(&tows.by, group)
                ));
                continue;
            }
            all_measured += fish_measured;
            for &tow in members {
                let scale = tow_catch[tow] / measured.sample_size(tow) * whole / sampled;
                for fish in &measured.of_tow[tow] {
                    let class = classes.partition_point(|&length| length < fish.length);
                    numbers.entry(&fish.category).and_modify(|numbers| numbers[class] += scale * fish.count);
                }
            }
        }
        let total: f64 = numbers.values().flatten().sum();
        if total == 0.0 {
            let message = format!("{}there is no catch to weight the lengths by", about(&tows.by, group));
            return Err(samples.fishery.unwrap_or(tows.input).refuse_header(FaultKind::Empty, message));
        }
        for (category, numbers) in numbers {
            let key: Vec<Level> = group.iter().chain(category).cloned().collect();
            for (&length, number) in classes.iter().zip(numbers) {
                let values = [length, number / total, all_measured * number / total, number];
                frequency.push(&key, values.map(value).into_iter().take(names.len()));
            }
        }
    }
    describe(samples, column, outcome);
    outcome.tables.extend([catches, frequency]);
    Ok(())
}

/// Each tow's catch, and its column. Without one, a tow counts by the size of its sample, which pools the samples.
fn tow_catches<'a>(
    tows: &Tows<'a>,
    measured: &Measured,
    catch: Option<&str>,
) -> Result<(Vec<f64>, Option<&'a Column>), Refusal> {
    let input = tows.input;
    let column = match (measured.samples.fishery, catch) {
        (None, _) => Some(input.measure(catch, "catch", "--catch")?),
        (Some(_), Some(name)) => input.table.column(name),
        (Some(_), None) => input.optional_measure(None, "catch", "--catch")?,
    };
    let read = |tow: usize| match column {
        None => Ok(measured.sample_size(tow)),
        Some(column) => match input.amount(column, tow)? {
            0.0 => Err(input.refuse_cell(
                FaultKind::MissingValue,
                column,
                tow,
                "is 0, but fish from that tow were measured",
            )),
            catch => Ok(catch),
        },
    };
    Ok(((0..input.table.rows).map(read).collect::<Result<_, _>>()?, column))
}

/// The fishery's catch in each group and stratum.
fn fishery_catches<'a>(
    input: &Input,
    tows: &Tows,
    strata: &'a Strata,
    catch: Option<&str>,
    warnings: &mut Vec<String>,
) -> Result<BTreeMap<(&'a Group, u64), f64>, Refusal> {
    let by = same_columns(input, &tows.by, "it needs those of `--by`")?;
    let (catch, variables) = (input.measure(catch, "catch", "--catch")?, strata.columns_in(input)?);
    let mut catches = BTreeMap::new();
    for (group, rows) in input.grouped(&by)? {
        let Some((group, tree)) = strata.trees.get_key_value(&group) else {
            let lost = rows.iter().map(|&row| input.amount(catch, row)).sum::<Result<f64, _>>()?;
            warnings.push(format!(
                "{}no tow was sampled, so a catch of {} is left out",
                about(&by, &group),
                rounded(lost)
            ));
            continue;
        };
        for row in rows {
            *catches.entry((group, strata.place(tree, input, &variables, row)?)).or_insert(0.0) +=
                input.amount(catch, row)?;
        }
    }
    Ok(catches)
}

fn describe(samples: &Samples, tow_catch: Option<&Column>, outcome: &mut Outcome) {
    outcome.notes.push(match tow_catch {
        Some(column) => format!("Each tow's lengths are weighted by its `{}`.", column.name),
        None => "The tows have no catch, so the fish measured in each stratum are pooled.".to_owned(),
    });
    match samples.fishery {
        Some(fishery) => outcome.notes.push(format!("Each stratum is weighted by its catch in `{}`.", fishery.path.display())),
        None => outcome.warnings.push(
            "without `--fishery`, a stratum's catch is that of its sampled tows, so the strata do not change the length frequency".to_owned(),
        ),
    }
    outcome.notes.push(match samples.length_weight {
        Some(table) => format!("Catch weights become numbers of fish through `{}`.", table.path.display()),
        None => "Catch weights scale the proportions at length; `--length-weight` would turn them into numbers first."
            .to_owned(),
    });
}

//! Turns aged fish and a length frequency into numbers and mean length at age.

use std::collections::BTreeMap;

use rand::SeedableRng;
use rand::rngs::Xoshiro256PlusPlus;

use super::Outcome;
use super::input::{Group, Input, Level, Refusal, about, choose_with, is_among, listed};
use super::key::{Aged, Classes, Key, bootstrap};
use super::tidy::{Tidy, rounded, shown, value};
use crate::data::{Column, Datum, FaultKind};

/// Older than any animal that has been aged, so that a year or a length in the column is caught.
const OLDEST: f64 = 600.0;
/// The most aged fish that one row can stand for.
const MOST_FISH: f64 = 1e9;

/// A column that is not named is found by its usual name.
#[derive(Clone, Debug, Default)]
pub struct AgeKeyOptions {
    /// Grouping columns of the length frequency. If not given, those that the two tables share.
    pub by: Option<Vec<String>>,
    pub length: Option<String>,
    pub age: Option<String>,
    pub count: Option<String>,
    /// The age of fish shorter than any aged one. If not given it is 1, or 0 if a fish of age 0 was found.
    pub youngest: Option<u16>,
    /// Whether rows of the length frequency with the same group and length are added, not refused.
    pub sum_repeats: bool,
    /// The number of bootstrap resamples.
    pub resamples: usize,
    pub seed: u64,
}

/// Makes the tables `at_age` and `key`.
pub fn age_key(otoliths: &Input, lengths: &Input, options: &AgeKeyOptions) -> Result<Outcome, Refusal> {
    let columns = Columns::find(otoliths, lengths, options)?;
    let mut warnings = Vec::new();
    let (ages, samples) = read_otoliths(otoliths, &columns, options.youngest, &mut warnings)?;
    let mean = format!("mean_{}", columns.length.name);
    let mut names = vec!["age", "numbers", "proportion", &mean];
    if options.resamples > 0 {
        names.extend(["numbers_cv", "mean_length_bias", "mean_length_cv"]);
    }
    let mut at_age = Tidy::new("at_age", lengths, &columns.by, &names)?;
    let mut keys = Tidy::new("key", lengths, &columns.by, &[&columns.length.name, "age", "proportion"])?;

    for (group, rows) in lengths.grouped(&columns.by)? {
        let sample = samples
            .get(&lengths.group(&columns.shared, rows[0])?)
            .ok_or_else(|| lengths.unmatched(&columns.shared, rows[0], otoliths))?;
        let frequency = read_frequency(lengths, &columns, &rows, options.sum_repeats)?;
        keys.verify_room(lengths, frequency.len() * ages.classes.count)?;
        at_age.verify_room(lengths, ages.classes.count)?;
        let key = Key::new(sample, ages.classes);
        tabulate_key(&key, &frequency, &ages, &group, &mut keys);

        let estimates = key.apply(&frequency);
        let total: f64 = estimates.iter().map(|estimate| estimate.numbers).sum();
        // Each group starts from the seed, so its result does not depend on which other groups there are.
        let mut rng = Xoshiro256PlusPlus::seed_from_u64(options.seed);
        let spreads = bootstrap(sample, ages.classes, &frequency, options.resamples, &mut rng);
        let mut doubts = coverage_warnings(sample, &frequency, &ages);
        for (class, (estimate, spread)) in estimates.iter().zip(&spreads).enumerate() {
            let (numbers, length) = (estimate.numbers, estimate.mean_length);
            let values = [
                numbers,
                numbers / total,
                length,
                spread.numbers.cv(),
                spread.mean_length.bias(length),
                spread.mean_length.cv(),
            ];
            at_age.push(&group, std::iter::once(ages.label(class)).chain(values.map(value)).take(names.len()));
            let absent = options.resamples - spread.mean_length.count;
            if numbers > 0.0 && 20 * absent > options.resamples {
                let (age, all) = (shown(&ages.label(class)), options.resamples);
                doubts.push(format!("age {age} is absent from {absent} of {all} resamples, so its mean length is less sure than its c.v. says"));
            }
        }
        warnings.extend(doubts.iter().map(|doubt| format!("{}{doubt}", about(&columns.by, &group))));
    }
    let measured = lengths.grouped(&columns.shared)?;
    for (group, sample) in samples.iter().filter(|(group, _)| !measured.contains_key(*group)) {
        let (group, fish) = (about(&columns.shared, group), sample.iter().map(|aged| aged.fish).sum::<u64>());
        warnings.push(format!("{group}left out {fish} aged fish, since no measured fish are in that group"));
    }
    Ok(Outcome { notes: notes(&columns, &samples, options), tables: vec![at_age, keys], warnings })
}

struct Columns<'a> {
    // Of the length frequency. `shared` is the part of `by` that the otoliths also have.
    by: Vec<&'a Column>,
    shared: Vec<&'a Column>,
    length: &'a Column,
    count: &'a Column,
    // Of the otoliths.
    aged_by: Vec<&'a Column>,
    aged_length: &'a Column,
    aged_count: Option<&'a Column>,
    age: &'a Column,
}

impl<'a> Columns<'a> {
    fn find(otoliths: &'a Input, lengths: &'a Input, options: &AgeKeyOptions) -> Result<Self, Refusal> {
        let aged_length = otoliths.measure(options.length.as_deref(), "length", "--length")?;
        let age = otoliths.measure(options.age.as_deref(), "age", "--age")?;
        // One name in both tables guards against two units. The bare `length` has no unit to differ in.
        let length = match lengths.table.column("length").filter(|_| options.length.is_none()) {
            Some(column) => column,
            None => lengths.column(&aged_length.name, "the length needs the same name and unit in both tables")?,
        };
        let count = lengths.column(options.count.as_deref().unwrap_or("count"), &choose_with("--count"))?;
        let in_otoliths = |column: &Column| otoliths.table.column(&column.name);
        let by = match &options.by {
            Some(names) => lengths.columns(names, "choose among them with `--by`")?,
            None => {
                let shared = lengths
                    .table
                    .columns
                    .iter()
                    .filter(|column| column.name != crate::data::ROW_NAME && in_otoliths(column).is_some());
                shared.filter(|column| !is_among(column, &[length, count, age])).collect()
            }
        };
        let (shared, aged_by) = by.iter().filter_map(|&column| Some((column, in_otoliths(column)?))).unzip();
        Ok(Self { by, shared, length, count, aged_by, aged_length, aged_count: in_otoliths(count), age })
    }
}

/// The age classes, which run without gaps from the youngest to the oldest.
struct Ages {
    first: usize,
    has_plus_group: bool,
    classes: Classes,
}

impl Ages {
    fn label(&self, class: usize) -> Datum {
        let age = (self.first + class) as f64;
        if self.has_plus_group && class + 1 == self.classes.count { Datum::Plus(age) } else { Datum::Number(age) }
    }
}

/// Each group's aged fish, in order of length and age.
type Samples = BTreeMap<Group, Vec<Aged>>;

fn read_otoliths(
    input: &Input,
    columns: &Columns,
    youngest: Option<u16>,
    warnings: &mut Vec<String>,
) -> Result<(Ages, Samples), Refusal> {
    let whole = |column: &Column, row: usize, number: f64, most: f64| {
        if number.fract() == 0.0 && (0.0..=most).contains(&number) {
            return Ok(number as u64);
        }
        Err(input.refuse_cell(
            FaultKind::NotANumber,
            column,
            row,
            &format!("is {number}, not a whole number from 0 to {most}"),
        ))
    };
    let (mut samples, mut plus, mut unaged) = (Samples::new(), usize::MAX, 0);
    for row in 0..input.table.rows {
        let age = match columns.age.cells[row].datum {
            Datum::Missing => {
                unaged += 1;
                continue;
            }
            Datum::Plus(age) => {
                plus = plus.min(age as usize);
                age
            }
            _ => input.amount(columns.age, row)?,
        };
        let age = whole(columns.age, row, age, OLDEST)? as usize;
        let fish = columns.aged_count.map_or(Ok(1), |count| whole(count, row, input.amount(count, row)?, MOST_FISH))?;
        let aged = Aged { length: input.amount(columns.aged_length, row)?, age, fish };
        if fish > 0 {
            samples.entry(input.group(&columns.aged_by, row)?).or_default().push(aged);
        }
    }
    if unaged > 0 {
        warnings.push(format!("rows of `{}` left out for having no age: {unaged}", input.path.display()));
    }
    let found = || samples.values().flatten().map(|aged| aged.age.min(plus));
    let Some((least, most)) = found().min().zip(found().max()) else {
        return Err(input.refuse(FaultKind::Empty, columns.age.header.clone(), "no fish has an age".to_owned()));
    };
    let youngest = youngest.map_or(least.min(1), usize::from).min(plus);
    let first = least.min(youngest);
    let last = most.max(youngest);
    for sample in samples.values_mut() {
        sample.iter_mut().for_each(|aged| aged.age = aged.age.min(plus) - first);
        sample.sort_by(|a, b| a.length.total_cmp(&b.length).then(a.age.cmp(&b.age)));
        let cells = sample.chunk_by(|a, b| (a.length, a.age) == (b.length, b.age));
        *sample = cells.map(|same| Aged { fish: same.iter().map(|aged| aged.fish).sum(), ..same[0] }).collect();
    }
    let classes = Classes { count: last - first + 1, of_shortest: youngest - first };
    Ok((Ages { first, has_plus_group: last == plus, classes }, samples))
}

/// Each length of one group and its count, in order of length.
fn read_frequency(
    input: &Input,
    columns: &Columns,
    rows: &[usize],
    sum_repeats: bool,
) -> Result<Vec<(f64, f64)>, Refusal> {
    let read = |&row: &usize| Ok((input.amount(columns.length, row)?, input.amount(columns.count, row)?, row));
    let mut counts = rows.iter().map(read).collect::<Result<Vec<_>, Refusal>>()?;
    counts.sort_by(|a, b| a.0.total_cmp(&b.0));
    if let Some(pair) = counts.windows(2).find(|pair| !sum_repeats && pair[0].0 == pair[1].0) {
        let keys = [&columns.by[..], &[columns.length]].concat();
        return Err(input
            .repeated(&keys, columns.count, pair[0].2, pair[1].2)
            .with_help("list the columns that tell them apart in `--by`, or add them up with `--sum-repeats`"));
    }
    Ok(counts.chunk_by(|a, b| a.0 == b.0).map(|same| (same[0].0, same.iter().map(|row| row.1).sum())).collect())
}

fn tabulate_key(key: &Key, frequency: &[(f64, f64)], ages: &Ages, group: &[Level], table: &mut Tidy) {
    for &(length, _) in frequency {
        let mut shares = vec![0.0; ages.classes.count];
        key.share_out(length, |class, share| shares[class] += share);
        if shares.iter().any(|&share| share > 0.0) {
            for (class, share) in shares.into_iter().enumerate() {
                table.push(group, [value(length), ages.label(class), value(share)]);
            }
        }
    }
}

/// Says where the aged fish do not cover the measured ones.
fn coverage_warnings(sample: &[Aged], frequency: &[(f64, f64)], ages: &Ages) -> Vec<String> {
    let (shortest, longest) = (sample[0].length, sample[sample.len() - 1].length);
    let fish = |keep: &dyn Fn(f64) -> bool| frequency.iter().filter(|row| keep(row.0)).map(|row| row.1).sum::<f64>();
    let (all, shorter, longer) = (fish(&|_| true), fish(&|length| length < shortest), fish(&|length| length > longest));
    let part = |some: f64| format!("{} of {} fish ({:.1}%)", rounded(some), rounded(all), 100.0 * some / all);
    let mut warnings = Vec::new();
    if longer > 0.0 {
        warnings.push(format!("left out {}, longer than the longest aged fish ({longest})", part(longer)));
    }
    // The rule for short fish is safe only if the shortest aged fish is itself of that age.
    if shorter > 0.0 && sample[0].age > ages.classes.of_shortest {
        let [given, found] = [ages.classes.of_shortest, sample[0].age].map(|class| shown(&ages.label(class)));
        warnings.push(format!(
            "gave age {given} to {} shorter than the shortest aged fish ({shortest}), whose age is {found}; see `--youngest`",
            part(shorter)
        ));
    }
    let is_measured = |aged: &&Aged| frequency.binary_search_by(|row| row.0.total_cmp(&aged.length)).is_ok();
    if 2 * sample.iter().filter(is_measured).count() < sample.len() {
        warnings.push(
            "most aged lengths are not in the length frequency; the tables need the same unit and classes".to_owned(),
        );
    }
    warnings
}

fn notes(columns: &Columns, samples: &Samples, options: &AgeKeyOptions) -> Vec<String> {
    let fish: u64 = samples.values().flatten().map(|aged| aged.fish).sum();
    let key = format!("key from `{}` to `{}`", columns.aged_length.name, columns.age.name);
    let mut notes = vec![match &columns.shared[..] {
        [] => format!("One {key}, made of {fish} aged fish."),
        shared => format!("A {key} for each {}, made of {fish} aged fish in all.", listed(shared.iter().copied())),
    }];
    if options.resamples > 0 {
        let (resamples, seed) = (options.resamples, options.seed);
        notes.push(format!(
            "Bias and c.v. are proportions, from {resamples} resamples of the aged fish with seed {seed}."
        ));
    }
    notes
}

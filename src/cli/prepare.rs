//! The commands that prepare data: `age-key` and `stratify`.

#![allow(clippy::result_large_err, reason = "a refusal ends the command, so its size costs nothing")]

use std::path::{Path, PathBuf};

use clap::{Args, value_parser};
use serde_json::{Map, Value, json};

use crate::data::{self, Datum, ReadOptions, Wide};
pub use crate::study::prepare::Refusal;
use crate::study::prepare::{self, AgeKeyOptions, Input, Outcome, Samples, StratifyOptions, Tidy};

/// Estimate numbers and mean length at age from aged fish and a length frequency
#[derive(Args, Debug)]
pub struct AgeKeyArgs {
    /// Table of aged fish, with a length and an age in each row
    pub otoliths: PathBuf,
    /// Table of measured fish, with a length and a count in each row
    pub lengths: PathBuf,
    /// Grouping columns, such as sex [default: those in both tables]
    #[arg(long, value_name = "COLUMNS", value_delimiter = ',')]
    pub by: Option<Vec<String>>,
    /// Column of ages [default: age, or age_UNIT]
    #[arg(long, value_name = "COLUMN")]
    pub age: Option<String>,
    #[command(flatten)]
    pub frequency: FrequencyArgs,
    /// Age of fish shorter than any aged one [default: 1, or 0 if a fish has that age]
    #[arg(long, value_name = "AGE", value_parser = value_parser!(u16).range(..=600))]
    pub youngest: Option<u16>,
    /// Add up the rows of measured fish that have the same group and length
    #[arg(long)]
    pub sum_repeats: bool,
    /// Number of resamples for the bias and c.v.; 0 for none
    #[arg(long, value_name = "N", default_value_t = 500, value_parser = value_parser!(u32).range(..=100_000))]
    pub bootstrap: u32,
    /// Seed of the resampling
    #[arg(long, value_name = "N", default_value_t = 1)]
    pub seed: u64,
    /// Print one JSON object
    #[arg(long)]
    pub json: bool,
    /// Folder for the tables
    #[arg(long, value_name = "DIR")]
    pub out: Option<PathBuf>,
    #[command(flatten)]
    pub reading: ReadingArgs,
}

/// Group tows into strata of like mean length, and combine their lengths by catch weight
#[derive(Args, Debug)]
pub struct StratifyArgs {
    /// Table of sampled tows, one in each row
    pub tows: PathBuf,
    /// Columns whose groups are stratified apart, such as period
    #[arg(long, value_name = "COLUMNS", value_delimiter = ',')]
    pub by: Vec<String>,
    /// Column that names the tow [default: tow]
    #[arg(long, value_name = "COLUMN")]
    pub tow: Option<String>,
    /// Column to explain [default: mean_length or mean_length_UNIT, or else the mean in --lengths]
    #[arg(long, value_name = "COLUMN")]
    pub response: Option<String>,
    /// Columns to split on [default: all other columns of numbers]
    #[arg(long, value_name = "COLUMNS", value_delimiter = ',')]
    pub variables: Option<Vec<String>>,
    /// Fewest tows in a stratum
    #[arg(long, value_name = "N", default_value_t = 10, value_parser = value_parser!(u32).range(1..))]
    pub min_tows: u32,
    /// Least percentage of the total sum of squares that a split must explain
    #[arg(long, value_name = "PERCENT", default_value_t = 1.0, value_parser = percentage)]
    pub min_percent: f64,
    /// Table of counts by tow and length, to combine into one length frequency
    #[arg(long, value_name = "FILE")]
    pub lengths: Option<PathBuf>,
    /// Table of all the fishery's tows, which gives each stratum its catch
    #[arg(long, value_name = "FILE", requires = "lengths")]
    pub fishery: Option<PathBuf>,
    /// Table of a and b in weight = a length^b, which turns catch weights into numbers
    #[arg(long, value_name = "FILE", requires = "lengths")]
    pub length_weight: Option<PathBuf>,
    /// Column of catch weights [default: catch, or catch_UNIT]
    #[arg(long, value_name = "COLUMN")]
    pub catch: Option<String>,
    /// Columns of --lengths to keep apart, such as sex; none adds them all up [default: all others]
    #[arg(long, value_name = "COLUMNS", value_delimiter = ',', requires = "lengths")]
    pub categories: Option<Vec<String>>,
    #[command(flatten)]
    pub frequency: FrequencyArgs,
    /// Print one JSON object
    #[arg(long)]
    pub json: bool,
    /// Folder for the tables
    #[arg(long, value_name = "DIR")]
    pub out: Option<PathBuf>,
    #[command(flatten)]
    pub reading: ReadingArgs,
}

// The columns of a table of measured fish. Not a doc comment, which clap would show as the command's help.
#[derive(Args, Debug)]
pub struct FrequencyArgs {
    /// Column of lengths [default: length, or length_UNIT]
    #[arg(long, value_name = "COLUMN")]
    length: Option<String>,
    /// Column of counts [default: count]
    #[arg(long, value_name = "COLUMN")]
    count: Option<String>,
    /// The table of measured fish has a column for each length
    #[arg(long)]
    wide: bool,
}

// The keys of a `@data` block, as flags.
#[derive(Args, Debug)]
#[command(next_help_heading = "Reading the tables (for a sheet of a workbook, write FILE#SHEET)")]
pub struct ReadingArgs {
    /// What separates columns: one character, tab or space
    #[arg(long)]
    delimiter: Option<String>,
    /// The decimal mark: . or ,
    #[arg(long, value_name = "MARK")]
    decimal: Option<char>,
    /// The code page, such as windows-1251
    #[arg(long)]
    encoding: Option<String>,
    /// Number of lines above the header
    #[arg(long, value_name = "N")]
    skip: Option<usize>,
}

/// A command's results, ready to print and to write.
#[derive(Debug)]
pub struct Prepared {
    /// A summary for the terminal.
    pub text: String,
    pub json: Value,
    /// The name and content of each CSV file.
    pub files: Vec<(String, String)>,
    pub warnings: Vec<String>,
}

pub fn age_key(args: &AgeKeyArgs) -> Result<Prepared, Refusal> {
    let otoliths = args.reading.read(&args.otoliths, None)?;
    let lengths = args.reading.read(&args.lengths, args.frequency.layout())?;
    let options = AgeKeyOptions {
        by: column_list(&args.by),
        length: args.frequency.length.clone(),
        age: args.age.clone(),
        count: args.frequency.count.clone(),
        youngest: args.youngest,
        sum_repeats: args.sum_repeats,
        resamples: args.bootstrap as usize,
        seed: args.seed,
    };
    Ok(present(prepare::age_key(&otoliths, &lengths, &options)?, &["at_age"]))
}

pub fn stratify(args: &StratifyArgs) -> Result<Prepared, Refusal> {
    let read = |path: &Option<PathBuf>, wide| path.as_ref().map(|path| args.reading.read(path, wide)).transpose();
    let tows = args.reading.read(&args.tows, None)?;
    let lengths = read(&args.lengths, args.frequency.layout())?;
    let (fishery, length_weight) = (read(&args.fishery, None)?, read(&args.length_weight, None)?);
    let categories = column_list(&args.categories);
    let samples = lengths.as_ref().map(|lengths| Samples {
        lengths,
        fishery: fishery.as_ref(),
        length_weight: length_weight.as_ref(),
        length: args.frequency.length.as_deref(),
        count: args.frequency.count.as_deref(),
        categories: categories.as_deref(),
    });
    let options = StratifyOptions {
        by: args.by.clone(),
        tow: args.tow.clone(),
        response: args.response.clone(),
        variables: args.variables.clone(),
        catch: args.catch.clone(),
        min_tows: args.min_tows as usize,
        min_percent: args.min_percent,
    };
    Ok(present(prepare::stratify(&tows, samples.as_ref(), &options)?, &["splits", "strata", "stratum_catch"]))
}

/// A list of columns, in which `none` alone stands for an empty one.
fn column_list(names: &Option<Vec<String>>) -> Option<Vec<String>> {
    names.clone().map(|names| if names == ["none"] { Vec::new() } else { names })
}

fn percentage(text: &str) -> Result<f64, &'static str> {
    text.parse().ok().filter(|percent| (0.0..=100.0).contains(percent)).ok_or("it must be a number from 0 to 100")
}

impl FrequencyArgs {
    fn layout(&self) -> Option<Wide> {
        let name = |given: &Option<String>, usual: &str| given.as_deref().unwrap_or(usual).to_owned();
        self.wide.then(|| Wide { key: name(&self.length, "length"), value: name(&self.count, "count") })
    }
}

impl ReadingArgs {
    fn read(&self, path: &Path, wide: Option<Wide>) -> Result<Input, Refusal> {
        let (file, sheet) = match path.to_str().and_then(|path| path.rsplit_once('#')) {
            Some((file, sheet)) if !path.exists() && Path::new(file).is_file() => {
                (Path::new(file), Some(sheet.to_owned()))
            }
            _ => (path, None),
        };
        let (delimiter, encoding) = (self.delimiter.clone(), self.encoding.clone());
        let options = ReadOptions { sheet, delimiter, decimal: self.decimal, encoding, skip: self.skip, wide };
        match data::read(file, &options) {
            Ok(table) => Ok(Input { path: path.to_owned(), table }),
            Err(mut fault) => {
                fault.help = fault.help.map(in_terms_of_flags);
                Err(Refusal { path: path.to_owned(), fault })
            }
        }
    }
}

/// The reader's advice names the keys of a spec, which these commands do not have.
fn in_terms_of_flags(help: String) -> String {
    let flags = [("`sheet", "FILE#SHEET"), ("`wide", "`--wide`"), ("`skip", "`--skip`"), ("`encoding", "`--encoding`")];
    match flags.iter().find(|(key, _)| help.contains(key)) {
        Some((_, flag)) => format!("{help} (on the command line, use {flag})"),
        None => help,
    }
}

/// The summary shows the tables named in `shown`. The files and the JSON have them all.
fn present(outcome: Outcome, shown: &[&str]) -> Prepared {
    let mut text = outcome.notes.join("\n") + "\n";
    for table in outcome.tables.iter().filter(|table| shown.contains(&table.name) && !table.rows.is_empty()) {
        text = text + "\n" + &table.to_text();
    }
    let mut json: Map<_, _> = outcome.tables.iter().map(|table| (table.name.to_owned(), by_column(table))).collect();
    json.insert("warnings".to_owned(), json!(outcome.warnings));
    let files = outcome.tables.iter().map(|table| (format!("{}.csv", table.name), table.to_csv())).collect();
    Prepared { text, json: Value::Object(json), files, warnings: outcome.warnings }
}

/// An object with a flat list for each column.
fn by_column(table: &Tidy) -> Value {
    let cell = |datum: &Datum| match datum {
        Datum::Number(number) if number.fract() == 0.0 && number.abs() < 1e15 => json!(*number as i64),
        Datum::Number(number) => json!(number),
        Datum::Plus(number) => json!(format!("{number}+")),
        Datum::Text(text) => json!(text),
        Datum::Missing | Datum::Ambiguous(_) => Value::Null,
    };
    let column = |index: usize| table.rows.iter().map(|row| cell(&row[index])).collect::<Value>();
    table.columns.iter().enumerate().map(|(index, name)| (name.clone(), column(index))).collect()
}

#[cfg(test)]
mod tests {
    use clap::Parser;

    use super::*;

    #[derive(Parser)]
    enum Command {
        AgeKey(AgeKeyArgs),
        Stratify(StratifyArgs),
    }

    /// Runs a command line in which each `name.csv` is one of `files`.
    fn run(line: &str, files: &[(&str, &str)]) -> Result<Prepared, Refusal> {
        let folder = tempfile::tempdir().unwrap();
        files.iter().for_each(|(name, text)| std::fs::write(folder.path().join(name), text).unwrap());
        let word = |word: &str| if word.ends_with(".csv") { folder.path().join(word) } else { word.into() };
        match Command::parse_from(line.split(' ').map(word)) {
            Command::AgeKey(args) => age_key(&args),
            Command::Stratify(args) => stratify(&args),
        }
    }

    #[test]
    fn age_key_reads_a_wide_table_and_gives_text_json_and_files() {
        let files = [("aged.csv", "sex,length_cm,age\n=f,10,1\n=f,20,2\n"), ("wide.csv", "sex,10,20\n=f,1,3\n")];
        let prepared = run("sqm age-key aged.csv wide.csv --wide --bootstrap 0", &files).unwrap();
        assert_eq!(prepared.json["at_age"]["proportion"], json!([0.25, 0.75]));
        let csv = "sex,age,numbers,proportion,mean_length\n'=f,1,1,0.25,10\n'=f,2,3,0.75,20\n";
        assert_eq!(prepared.files[0], ("at_age.csv".to_owned(), csv.to_owned()));
        assert!(prepared.text.ends_with("\n=f     2        3        0.75           20\n"), "{}", prepared.text);

        let refusal = run("sqm age-key aged.csv wide.csv", &files).unwrap_err();
        assert!(refusal.path.ends_with("wide.csv") && refusal.fault.help.unwrap().contains("`--wide`"));
    }

    #[test]
    fn stratify_takes_other_column_names_and_can_pool_categories() {
        let tows = ("tows.csv", "haul,depth,kg\n1,100,1\n2,300,3\n");
        let fish = ("fish.csv", "haul,sex,cm,n\n1,f,10,1\n1,m,10,1\n2,f,11,5\n");
        let line = "sqm stratify tows.csv --lengths fish.csv --tow haul --catch kg --length cm --count n --min-tows 1 --categories none";
        let json = run(line, &[tows, fish]).unwrap().json;
        assert_eq!(json["splits"]["cut"], json!([200]));
        assert_eq!(
            json["length_frequency"],
            json!({"cm": [10, 11], "proportion": [0.25, 0.75], "count": [1.75, 5.25]})
        );
    }
}

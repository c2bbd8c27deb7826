//! Makes a table with a column for each age or length into a long one.

use std::collections::HashMap;
use std::ops::Range;

use super::header::{Heading, Layout};
use super::names::name_all;
use super::split::Grid;
use super::{Cell, Datum, Fault, FaultKind, MAX_CELLS, Wide, column_name, number, quoted, too_many_cells};

/// A column of the long table, before its cells have types.
pub struct RawColumn {
    pub name: String,
    pub header: Range<usize>,
    pub source: Source,
}

/// The cells that each row of the file adds to a column.
pub enum Source {
    /// The row's fields at these positions.
    Fields(Vec<usize>),
    /// The keys in the headings, the same for every row.
    Headings(Vec<Cell>),
}

impl Source {
    pub fn len(&self) -> usize {
        match self {
            Self::Fields(positions) => positions.len(),
            Self::Headings(keys) => keys.len(),
        }
    }
}

pub fn lengthen(grid: &Grid, layout: &Layout, wide: Option<&Wide>) -> Result<Vec<RawColumn>, Fault> {
    let Some(wide) = wide else {
        verify_not_wide(grid, layout)?;
        return repeated(grid, &layout.headings, 1);
    };
    let (key, value) = (column_name(&wide.key), column_name(&wide.value));
    if key == value || key.is_empty() || value.is_empty() {
        return Err(Fault::new(FaultKind::BadOption, "`wide` needs two different names")
            .with_help("name the headings and then the cells, as in `wide age, numbers`"));
    }
    let named = |name: &str| layout.headings.iter().find(|heading| column_name(grid.content(heading.field)) == name);
    let clash = match (named(&key), named(&value)) {
        (Some(_), Some(_)) => return repeated(grid, &layout.headings, 1),
        (key, value) => key.or(value),
    };
    let (spread, others) = partition(grid, layout, &key, &value)?;
    if let Some(heading) = clash {
        let message = format!("`wide` makes a column {}, but the table has one", quoted(grid.content(heading.field)));
        return Err(Fault::new(FaultKind::Header, message).at(heading.field.range()).with_help("rename one of them"));
    }
    if layout.rows.len().saturating_mul(spread.len()).saturating_mul(others.len() + 2) > MAX_CELLS {
        return Err(too_many_cells());
    }
    let mut columns = repeated(grid, &others, spread.len())?;
    let header = spread[0].0.field.range().start..spread[spread.len() - 1].0.field.range().end;
    let keys = spread.iter().map(|(it, datum)| Cell { datum: datum.clone(), span: it.field.start..it.field.end });
    columns.push(RawColumn { name: key, header: header.clone(), source: Source::Headings(keys.collect()) });
    let positions = spread.iter().map(|(heading, _)| heading.position).collect();
    columns.push(RawColumn { name: value, header, source: Source::Fields(positions) });
    Ok(columns)
}

fn repeated(grid: &Grid, headings: &[Heading], times: usize) -> Result<Vec<RawColumn>, Fault> {
    let column = |(name, heading): (String, &Heading)| RawColumn {
        name,
        header: heading.field.range(),
        source: Source::Fields(vec![heading.position; times]),
    };
    Ok(name_all(grid, headings)?.into_iter().zip(headings).map(column).collect())
}

/// Numbers in the header mean that the table is wide, or that it has no header.
fn verify_not_wide(grid: &Grid, layout: &Layout) -> Result<(), Fault> {
    let numbers = layout.headings.iter().filter(|heading| number::is_number(grid.content(heading.field))).count();
    if numbers < layout.headings.len().min(2) {
        return Ok(());
    }
    let header = layout.rows.start - 1;
    let message = format!("line {} has numbers where the names of the columns should be", grid.line(header));
    Err(Fault::new(FaultKind::Header, message).at(grid.span(header)).with_help(
        "if there is a column for each age or length, say what the headings and the cells are, \
         as in `wide age, numbers`; otherwise add a line of names above the data",
    ))
}

/// A heading around its first digits: `Age 11+` has the prefix `age`, and the key 11 as a plus group.
struct Numbered {
    prefix: String,
    /// None if the digits are not one number, as in `10-14` or `<5`.
    key: Option<Datum>,
}

fn numbered(heading: &str) -> Option<Numbered> {
    let heading = heading.to_lowercase().replace('\u{2212}', "-");
    let mut start = heading.find(|c: char| c.is_ascii_digit())?;
    if &heading[..start] == "-" {
        start = 0;
    }
    let (before, rest) = heading.split_at(start);
    let length = rest.rfind(|c: char| c.is_ascii_digit())? + 1;
    let prefix = column_name(before);
    let number = rest[..length].replace(',', ".").parse().ok().filter(|number: &f64| number.is_finite());
    let key = match rest[length..].trim_matches(|c: char| c == '_' || c.is_whitespace()) {
        _ if before.contains(['<', '>', '≤', '≥', '+']) => None,
        "" | "mm" | "cm" | "y" | "yr" => number.map(Datum::Number),
        // R's `read.csv` makes `X11.` of `11+`.
        "+" | "plus" | "p" | "." | "+ cm" | "cm+" => number.map(Datum::Plus),
        _ => None,
    };
    Some(Numbered { prefix, key })
}

/// Headings that stand for all beyond the last number.
const PLUS_GROUPS: [&str; 9] = ["plus", "gp", "plusgroup", "plus_group", "older", "larger", "over", "above", "more"];

/// Whether heading `k` has a prefix of its own, but lies beside those to stack and has the number that comes next.
fn is_misspelt(headings: &[Option<Numbered>], prefixes: &[&str], k: usize) -> bool {
    let number = |k: usize| match headings.get(k)?.as_ref()? {
        Numbered { key: Some(Datum::Number(x) | Datum::Plus(x)), prefix } => Some((*x, prefix.as_str())),
        _ => None,
    };
    let Some((x, prefix)) = number(k) else { return false };
    let stacked = |k: usize| number(k).filter(|own| prefixes.contains(&own.1)).map(|own| own.0);
    let run: Vec<f64> = (0..headings.len()).filter_map(stacked).collect();
    let step = run.windows(2).map(|pair| pair[1] - pair[0]).fold(1.0, f64::max);
    let gaps = [stacked(k.wrapping_sub(1)).map(|before| x - before), stacked(k + 1).map(|after| after - x)];
    gaps.into_iter().flatten().any(|gap| 0.0 < gap && gap <= step)
        && (0..headings.len()).all(|j| j == k || number(j).is_none_or(|own| own.1 != prefix && own.0 != x))
}

type Spread = Vec<(Heading, Datum)>;

/// The columns to stack, each with its key, and the others.
fn partition(grid: &Grid, layout: &Layout, key: &str, value: &str) -> Result<(Spread, Vec<Heading>), Fault> {
    let parsed_all: Vec<_> = layout.headings.iter().map(|heading| numbered(grid.content(heading.field))).collect();
    let prefixes = prefixes(&parsed_all, key, value).map_err(|fault| fault.at(grid.span(layout.rows.start - 1)))?;
    let (mut spread, mut others, mut seen) = (Vec::new(), Vec::new(), HashMap::new());
    for (k, (&heading, parsed)) in layout.headings.iter().zip(&parsed_all).enumerate() {
        let text = grid.content(heading.field);
        let fault = |message: String| Fault::new(FaultKind::Header, message).at(heading.field.range());
        let is_plus_group = PLUS_GROUPS.contains(&column_name(text).as_str());
        match parsed.as_ref().filter(|parsed| prefixes.contains(&parsed.prefix.as_str())) {
            Some(Numbered { key: Some(datum @ (Datum::Number(number) | Datum::Plus(number))), .. }) => {
                if let Some(first) = seen.insert(number.to_bits(), text) {
                    return Err(fault(format!("{} and {} both head {key} {number}", quoted(first), quoted(text))));
                }
                spread.push((heading, datum.clone()));
            }
            None if !is_plus_group && !is_misspelt(&parsed_all, &prefixes, k) => others.push(heading),
            // To keep it as an ordinary column would drop an age or a length unseen.
            _ => {
                return Err(fault(format!("the heading {} is not one value of `{key}`", quoted(text)))
                    .with_help("head the column with one number, such as `10` or `11+`, or with a name"));
            }
        }
    }
    Ok((spread, others))
}

/// What comes before the number in the headings to stack: nothing or the key's name, or else the value's name, or
/// else the one prefix that several headings share.
fn prefixes<'a>(parsed: &'a [Option<Numbered>], key: &'a str, value: &'a str) -> Result<Vec<&'a str>, Fault> {
    let mut counts: HashMap<&str, usize> = HashMap::new();
    for heading in parsed.iter().flatten().filter(|heading| heading.key.is_some()) {
        *counts.entry(&heading.prefix).or_default() += 1;
    }
    for expected in [vec!["", "x", key], vec![value]] {
        if expected.iter().any(|prefix| counts.contains_key(prefix)) {
            return Ok(expected);
        }
    }
    let mut shared: Vec<&str> = counts.into_iter().filter(|&(_, count)| count > 1).map(|(prefix, _)| prefix).collect();
    shared.sort_unstable();
    match shared[..] {
        [_] => Ok(shared),
        [] => Err(Fault::new(FaultKind::Header, format!("no column is headed by a value of `{key}`")).with_help(
            format!("`wide` needs headings such as `2`, `11+` or `{key}_2`, or else the columns `{key}` and `{value}`"),
        )),
        [first, second, ..] => {
            let message = format!("both the {} and the {} columns are numbered", quoted(first), quoted(second));
            Err(Fault::new(FaultKind::Ambiguous, message)
                .with_help(format!("name the ones to read, as in `wide {key}, {first}`")))
        }
    }
}

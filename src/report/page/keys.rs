//! The axes of a list of results as columns to group and to plot by, and the spec's words for them.

use std::collections::BTreeMap;

use indexmap::IndexMap;

use super::chart::{Axis, AxisKind};
use crate::model::{Attribute, Coordinate, Layout};
use crate::study::fit::Structure;

/// One axis, and each row's place along it.
#[derive(Clone)]
pub struct Key {
    pub name: String,
    /// Only those that some row has.
    pub levels: Vec<Coordinate>,
    pub of_row: Vec<usize>,
}

/// Rows that agree on some keys.
pub struct Group {
    /// Such as `1996` or `male, area 2`.
    pub label: String,
    pub rows: Vec<usize>,
}

impl Key {
    pub fn all(layout: &Layout) -> Vec<Key> {
        let mut cells = layout.cells.clone().unwrap_or_else(|| (0..layout.len()).collect());
        let last_first = layout.axes.iter().rev().map(|axis| {
            let count = axis.values.len().max(1);
            let places = cells.iter_mut().map(|cell| std::mem::replace(cell, *cell / count) % count).collect();
            Key::new(&axis.name, &axis.values, places)
        });
        last_first.collect::<Vec<_>>().into_iter().rev().collect()
    }

    /// The keys along which there is more than one row.
    pub fn varying(layout: &Layout) -> Vec<Key> {
        Key::all(layout).into_iter().filter(|key| key.len() > 1).collect()
    }

    /// None if it does not suit the layout.
    pub fn of_attribute(attribute: &Attribute, layout: &Layout) -> Option<Key> {
        let (k, values) = (layout.axes.iter().position(|axis| axis.name == attribute.of)?, &attribute.axis.values);
        let mut levels: IndexMap<String, &Coordinate> = values.iter().map(|own| (own.to_string(), own)).collect();
        if values.iter().all(|own| matches!(own, Coordinate::Number(_))) {
            levels.sort_by(|_, a, _, b| number(a).total_cmp(&number(b)));
        }
        let place: Vec<usize> = values.iter().filter_map(|own| levels.get_index_of(&own.to_string())).collect();
        let levels: Vec<Coordinate> = levels.into_values().cloned().collect();
        let stride: usize = layout.axes[k + 1..].iter().map(|axis| axis.values.len()).product();
        let cell = |row: usize| layout.cells.as_ref().map_or(row, |cells| cells[row]);
        let of_row = (0..layout.len()).map(|row| place.get(cell(row) / stride % layout.axes[k].values.len()).copied());
        Some(Key::new(&attribute.axis.name, &levels, of_row.collect::<Option<_>>()?))
    }

    fn new(name: &str, values: &[Coordinate], places: Vec<usize>) -> Key {
        let mut used = places.clone();
        used.sort_unstable();
        used.dedup();
        Key {
            name: name.to_owned(),
            levels: used.iter().map(|&place| values[place].clone()).collect(),
            of_row: places.iter().map(|place| used.partition_point(|own| own < place)).collect(),
        }
    }

    pub fn len(&self) -> usize {
        self.levels.len()
    }

    /// It never falls from one of `other`'s levels to the next, so a plot against it would look much the same.
    pub fn follows(&self, other: &Key) -> bool {
        let mut pairs: Vec<_> = other.of_row.iter().zip(&self.of_row).collect();
        pairs.sort_unstable();
        pairs.dedup();
        pairs.len() == other.len() && pairs.is_sorted_by_key(|pair| pair.1)
    }

    pub fn is_numeric(&self) -> bool {
        self.levels.iter().all(|level| matches!(level, Coordinate::Number(_)))
    }

    /// Where a row goes on an axis of this key.
    pub fn place(&self, row: usize) -> f64 {
        self.level_place(self.of_row[row])
    }

    pub fn level_place(&self, level: usize) -> f64 {
        match self.levels[level] {
            Coordinate::Number(x) => x,
            Coordinate::Label(_) => level as f64,
        }
    }
}

/// A label stands alone, and so does a number that can only be a year.
fn in_words(axis: &str, at: &Coordinate) -> String {
    match at {
        Coordinate::Number(x) if !(axis.contains("year") && *x > 1000.0) => format!("{axis} {x}"),
        _ => at.to_string(),
    }
}

fn number(coordinate: &Coordinate) -> f64 {
    if let Coordinate::Number(x) = coordinate { *x } else { f64::NAN }
}

/// In the order of the keys' levels. With no keys, all the rows are one group.
pub fn groups(keys: &[&Key], rows: impl IntoIterator<Item = usize>) -> Vec<Group> {
    let mut found: BTreeMap<Vec<usize>, Vec<usize>> = BTreeMap::new();
    for row in rows {
        found.entry(keys.iter().map(|key| key.of_row[row]).collect()).or_default().push(row);
    }
    let label = |levels: Vec<usize>| {
        keys.iter().zip(levels).map(|(key, k)| in_words(&key.name, &key.levels[k])).collect::<Vec<_>>()
    };
    found.into_iter().map(|(levels, rows)| Group { label: label(levels).join(", "), rows }).collect()
}

/// The first of the `wanted` names that is there, or else the longest key of numbers, or else the longest.
pub fn main_key<'a>(keys: impl IntoIterator<Item = &'a Key> + Clone, wanted: &[&str]) -> Option<&'a Key> {
    let named = wanted.iter().find_map(|name| keys.clone().into_iter().find(|key| key.name == *name));
    named.or_else(|| keys.into_iter().max_by_key(|key| (key.is_numeric(), key.len())))
}

pub fn others<'a>(keys: &'a [Key], taken: &[&Key]) -> Vec<&'a Key> {
    keys.iter().filter(|key| taken.iter().all(|own| own.name != key.name)).collect()
}

/// "year, area and sex"
pub fn names(keys: &[&Key]) -> String {
    crate::diagnostic::listed(keys.iter().map(|key| &key.name)).replace('`', "")
}

/// The titles and units of a spec.
#[derive(Clone, Copy)]
pub struct Titles<'a>(pub &'a Structure);

impl Titles<'_> {
    fn entry(&self, name: &str) -> Option<&(String, String, Option<String>)> {
        self.0.titles.iter().find(|own| own.0 == name)
    }

    pub fn has(&self, name: &str) -> bool {
        self.entry(name).is_some()
    }

    pub fn title(&self, name: &str) -> String {
        self.entry(name).map_or(name, |own| &own.1).to_owned()
    }

    /// With its unit. An element, such as `ssb[1996]`, has its coordinates after that.
    pub fn label(&self, name: &str) -> String {
        let (whole, cell) = name.split_once('[').unwrap_or((name, ""));
        let Some((_, title, unit)) = self.entry(whole) else { return name.to_owned() };
        let cell = cell.strip_suffix(']').map_or(String::new(), |cell| format!(", {}", cell.replace(',', ", ")));
        format!("{title}{}{cell}", unit.as_ref().map_or(String::new(), |unit| format!(" ({unit})")))
    }

    /// Such as "Spawning biomass (t), 1996"; or `ssb[1996]`, if it has no title.
    pub fn element(&self, name: &str, layout: &Layout, i: usize) -> String {
        let places =
            layout.axes.iter().zip(layout.coordinates(i)).map(|(axis, at)| format!(", {}", in_words(&axis.name, at)));
        if self.has(name) { self.label(name) + &places.collect::<String>() } else { layout.element_name(name, i) }
    }

    /// The name of the time axis, which is empty if there is none.
    pub fn time(&self) -> &str {
        self.0.time.as_deref().unwrap_or_default()
    }

    pub fn axis(&self, key: &Key) -> Axis {
        let kind = match key.is_numeric() {
            false => AxisKind::Labels(key.levels.iter().map(ToString::to_string).collect()),
            true if key.levels.iter().all(|level| number(level).fract() == 0.0) => AxisKind::Whole,
            true => AxisKind::Linear,
        };
        Axis::new(if self.has(&key.name) { self.label(&key.name) } else { capitalised(&key.name) }, kind)
    }
}

/// `fishing_year` as "Fishing year".
pub fn capitalised(name: &str) -> String {
    let mut letters = name.chars().map(|c| if c == '_' { ' ' } else { c });
    letters.next().into_iter().flat_map(char::to_uppercase).chain(letters).collect()
}

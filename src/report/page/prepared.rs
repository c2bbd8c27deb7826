//! The sections that show what `age-key` and `stratify` wrote. They save tables only, which are read back.

use std::path::Path;

use super::Account;
use super::chart::{Axis, AxisKind, Colour, Figure, Mark, Panel, Point, Series};
use super::document::{Section, figure};
use super::keys::capitalised;
use super::series::{NO_INTERVAL, Z, amount, sampled};
use crate::data::{self, Datum, ReadOptions, Table};

/// The account of each of the two commands whose tables are in the folder.
pub fn accounts(folder: &Path) -> Vec<Account> {
    let read = |name: &str, last_key: &str| {
        let path = folder.join(name);
        let options = ReadOptions { delimiter: Some(",".to_owned()), decimal: Some('.'), ..ReadOptions::default() };
        // A file of that name without such a column is the user's own.
        let table = path.is_file().then(|| data::read(&path, &options).ok()).flatten()?;
        let keys = table.column_index(last_key)?;
        Some(Sheet { table, keys })
    };
    let mut all = Vec::new();
    if let Some(at_age) = read("at_age.csv", "age").filter(|own| own.column("proportion").is_some()) {
        let figures = [
            by_age(&at_age, "numbers", "Numbers at age"),
            by_age(&at_age, "mean_length", "Mean length at age"),
            read("key.csv", "age").and_then(|own| key(&own)),
        ];
        let section = at_age
            .listed(Section::new("At age").figures(figures.into_iter().flatten()), "Numbers and mean length at age");
        all.push(Account::of_tables(
            "age-key",
            "Age-length key",
            "Numbers at age were worked out from a key.",
            section,
        ));
    }
    if let Some(strata) = read("strata.csv", "stratum").filter(|own| own.column("rule").is_some()) {
        let frequency = read("length_frequency.csv", "proportion").and_then(|own| frequency(&own));
        let mut section =
            strata.listed(Section::new("Strata").figures(means(&strata).into_iter().chain(frequency)), "Strata");
        for (name, key, caption) in
            [("splits.csv", "split", "Splits"), ("stratum_catch.csv", "stratum", "Catch by stratum")]
        {
            section = read(name, key).into_iter().fold(section, |section, own| own.listed(section, caption));
        }
        let verdict = format!("The tows fall into {} strata.", strata.table.rows).replace(" 1 strata", " one stratum");
        all.push(Account::of_tables("stratify", "Stratification", &verdict, section));
    }
    all
}

/// A table whose first columns name its groups.
struct Sheet {
    table: Table,
    /// The place of the column that it was recognised by.
    keys: usize,
}

impl Sheet {
    /// The first that starts with `name`, since a column may end in its unit.
    fn column(&self, name: &str) -> Option<usize> {
        (self.keys..self.table.columns.len()).find(|&k| self.table.columns[k].name.starts_with(name))
    }

    fn number(&self, column: usize, row: usize) -> f64 {
        match self.table.columns[column].cells[row].datum {
            Datum::Number(x) | Datum::Plus(x) => x,
            _ => f64::NAN,
        }
    }

    fn text(&self, column: usize, row: usize) -> String {
        let cell = &self.table.columns[column].cells[row];
        match &cell.datum {
            Datum::Missing => String::new(),
            Datum::Text(text) => text.to_string(),
            Datum::Number(x) if x.fract() != 0.0 => figure(*x),
            _ => self.table.source(cell).to_owned(),
        }
    }

    fn axis(&self, column: usize, kind: AxisKind) -> Axis {
        Axis::new(capitalised(&self.table.columns[column].name), kind)
    }

    fn listed(&self, section: Section, caption: &str) -> Section {
        let header: Vec<String> = self.table.columns.iter().map(|own| capitalised(&own.name)).collect();
        section.table(
            caption,
            &header,
            (0..self.table.rows).map(|row| (0..header.len()).map(|k| self.text(k, row)).collect()),
        )
    }

    /// A panel for each group of rows that agree on the first `columns` columns.
    fn panels(&self, columns: usize, panel: impl Fn(String, &[usize]) -> Panel) -> Vec<Panel> {
        let mut groups = indexmap::IndexMap::<String, Vec<usize>>::new();
        for row in 0..self.table.rows {
            let word = |k: usize| match self.number(k, row).is_nan() {
                true => self.text(k, row),
                false => format!("{} {}", self.table.columns[k].name, self.text(k, row)),
            };
            groups.entry((0..columns).map(word).collect::<Vec<_>>().join(", ")).or_default().push(row);
        }
        groups.into_iter().map(|(label, rows)| panel(label, &rows)).collect()
    }

    /// With the 95% interval that a column of c.v.s implies, if there is one.
    fn points(&self, rows: &[usize], [x, y]: [usize; 2], cv: Option<usize>) -> Vec<Point> {
        let point = |&row: &usize| {
            let value = self.number(y, row);
            let interval = cv.map_or(NO_INTERVAL, |cv| [-Z, Z].map(|z| value * (1.0 + z * self.number(cv, row))));
            Point::within(self.number(x, row), value, interval)
        };
        rows.iter().map(point).collect()
    }
}

const BOOTSTRAP: &str = "Any bars are 95% intervals, from the bootstrap's c.v.";

fn by_age(own: &Sheet, value: &str, title: &str) -> Option<Figure> {
    let (y, cv) = (own.column(value)?, own.column(&format!("{value}_cv")));
    let panels = own.panels(own.keys, |label, rows| {
        let series = Series::new("", Mark::Dots, Colour::BLUE, own.points(rows, [own.keys, y], cv));
        Panel::new(label, own.axis(own.keys, AxisKind::Whole), own.axis(y, AxisKind::Amount), vec![series])
    });
    Some(sampled(format!("age-key-{value}"), title.to_owned(), panels).note(BOOTSTRAP))
}

fn key(own: &Sheet) -> Option<Figure> {
    let (length, share) = (own.keys.checked_sub(1)?, own.column("proportion")?);
    let panels = own.panels(length, |label, rows| {
        let shown = rows.iter().filter(|&&row| own.number(share, row) > 0.0);
        let points = shown.map(|&row| Point {
            size: own.number(share, row),
            ..Point::new(own.number(length, row), own.number(own.keys, row))
        });
        let series = Series::new("proportion", Mark::Bubbles, Colour::BLUE, points);
        Panel::new(label, own.axis(length, AxisKind::Linear), own.axis(own.keys, AxisKind::Whole), vec![series])
    });
    let count = panels.len();
    let figure =
        Figure::new("age-key-key", "The key: proportions at age for each length", panels.into_iter().take(4).collect());
    Some(figure.wide(220.0).note(if count > 4 {
        format!("The first 4 of {count} keys are shown.")
    } else {
        String::new()
    }))
}

fn means(own: &Sheet) -> Option<Figure> {
    let (mean, rule) = (own.column("tows")? + 1, own.column("rule")?);
    let panels = own.panels(own.keys, |label, rows| {
        let points = (0..).zip(rows).map(|(k, &row)| Point::new(f64::from(k), own.number(mean.min(rule), row)));
        let x = own.axis(own.keys, AxisKind::Labels(rows.iter().map(|&row| own.text(own.keys, row)).collect()));
        Panel::new(
            label,
            x,
            own.axis(mean.min(rule), AxisKind::Linear),
            vec![Series::new("", Mark::Dots, Colour::BLUE, points)],
        )
    });
    Some(sampled("strata-means".to_owned(), "The mean of each stratum".to_owned(), panels).unshared())
}

fn frequency(own: &Sheet) -> Option<Figure> {
    let length = own.keys.checked_sub(1)?;
    let panels = own.panels(length, |label, rows| {
        let series = Series::new("", Mark::Bars, Colour::BLUE, own.points(rows, [length, own.keys], None));
        Panel::new(label, own.axis(length, AxisKind::Linear), amount("Proportion"), vec![series])
    });
    Some(sampled("strata-lengths".to_owned(), "The combined length frequency".to_owned(), panels))
}

//! `report` and `explain`.

mod browser;
#[path = "../common/mod.rs"]
mod common;
mod explain;
mod figures;
mod folders;
mod studies;

use common::Folder;

/// The 97.5% point of the standard normal, to the digits that a report uses.
const Z: f64 = 1.959964;

/// The cells of a CSV text, by the usual rules of quoting.
fn cells(csv: &str) -> Vec<Vec<String>> {
    let (mut rows, mut row, mut cell, mut quoted) = (Vec::new(), Vec::new(), String::new(), false);
    let mut letters = csv.chars().peekable();
    while let Some(c) = letters.next() {
        match c {
            '"' if quoted && letters.next_if_eq(&'"').is_some() => cell.push('"'),
            '"' => quoted = !quoted,
            ',' | '\n' if !quoted => row.push(std::mem::take(&mut cell)),
            _ => cell.push(c),
        }
        if c == '\n' && !quoted {
            rows.push(std::mem::take(&mut row));
        }
    }
    rows
}

impl Folder {
    /// Runs a command whose words hold no spaces. It may fail to converge, but not fail.
    #[track_caller]
    fn does(&self, command: &str) -> &Folder {
        let ran = self.sqm(&command.split(' ').collect::<Vec<_>>());
        assert!([0, 3].contains(&ran.status), "sqm {command}\n{}", ran.err);
        self
    }

    /// Reports on `results`, and gives the names of the figures.
    #[track_caller]
    fn report(&self) -> Vec<String> {
        serde_json::from_value(self.json(&["report", "results"])["figures"].clone()).unwrap()
    }

    fn page(&self) -> String {
        self.read("results/report.html")
    }

    /// One column of a figure's numbers, for one series of one panel.
    #[track_caller]
    fn drawn(&self, figure: &str, [panel, series]: [&str; 2], column: &str) -> Vec<f64> {
        let rows = cells(&self.read(&format!("results/figures/{figure}.csv")));
        let k = rows[0].iter().position(|heading| heading == column).unwrap();
        let chosen = rows[1..].iter().filter(|row| row[0] == panel && row[1] == series);
        let found: Vec<f64> = chosen.map(|row| row[k].parse().unwrap_or(f64::NAN)).collect();
        assert!(!found.is_empty(), "{figure} has no series `{series}` in a panel `{panel}`");
        found
    }
}

#[track_caller]
fn assert_has(text: &str, wanted: &[&str]) {
    for words in wanted {
        assert!(text.contains(words), "`{words}` is not in:\n{}", &text[..text.floor_char_boundary(6000)]);
    }
}

//! Numbers and tables for the terminal.

/// About five significant digits, in plain form where that is short.
pub fn number(x: f64) -> String {
    match x.abs() {
        size if size.is_nan() => "-".to_owned(),
        0.0 => "0".to_owned(),
        size if !(1e-4..1e9).contains(&size) => format!("{x:.3e}"),
        size => format!("{x:.*}", (4 - size.log10().floor() as i32).clamp(0, 7) as usize),
    }
}

pub fn counted(count: usize, noun: &str) -> String {
    format!("{count} {noun}{}", if count == 1 { "" } else { "s" })
}

/// Columns lined up under a header. Those that hold numbers are set right, and those that are empty are left out.
pub fn table(header: &[&str], rows: &[Vec<String>]) -> String {
    let tame = |cell: &String| cell.replace(char::is_control, " ");
    let cells = |k: usize| rows.iter().filter_map(move |row| row.get(k)).filter(|cell| !cell.is_empty());
    let columns = (0..header.len()).filter(|&k| cells(k).next().is_some()).map(|k| {
        let width = cells(k).map(|cell| cell.chars().count()).fold(header[k].chars().count(), usize::max);
        (k, width, k > 0 && cells(k).all(|cell| cell.starts_with(|c: char| c.is_ascii_digit() || c == '-')))
    });
    let columns: Vec<_> = columns.collect();
    let line = |row: &Vec<String>| {
        let cell = |&(k, width, right): &(usize, usize, bool)| match row.get(k).map(tame).unwrap_or_default() {
            text if right => format!("{text:>width$}"),
            text => format!("{text:<width$}"),
        };
        format!("{}\n", columns.iter().map(cell).collect::<Vec<_>>().join("  ").trim_end())
    };
    let header: Vec<String> = header.iter().map(|&name| name.to_owned()).collect();
    if rows.is_empty() { String::new() } else { [&header].into_iter().chain(rows).map(line).collect() }
}

/// Parts with a blank line between them.
pub fn paragraphs(parts: impl IntoIterator<Item = String>) -> String {
    parts
        .into_iter()
        .filter(|part| !part.is_empty())
        .map(|part| format!("{}\n", part.trim_end()))
        .collect::<Vec<_>>()
        .join("\n")
}

//! Turns headings into names that a spec can write.

use std::collections::HashMap;

use super::header::Heading;
use super::split::Grid;
use super::{Fault, FaultKind, quoted};

/// A first column with no heading.
pub const ROW_NAME: &str = "row_name";

/// A heading in lower case, with `_` for each run of spaces and punctuation: `Catch (t)` is `catch_t`.
///
/// `%` is spelt out, and a name that would start with a digit gets an `x` in front.
pub fn column_name(heading: &str) -> String {
    let lower = heading.to_lowercase().replace('%', " percent ");
    let words = lower.split(|c: char| !c.is_alphanumeric() && c != '_').map(|word| word.trim_matches('_'));
    let name = words.filter(|word| !word.is_empty()).collect::<Vec<_>>().join("_");
    if name.starts_with(char::is_numeric) { format!("x{name}") } else { name }
}

/// A name for each heading, all different.
pub fn name_all(grid: &Grid, headings: &[Heading]) -> Result<Vec<String>, Fault> {
    let mut seen = HashMap::new();
    let mut names = Vec::with_capacity(headings.len());
    for heading in headings {
        let name = match column_name(grid.content(heading.field)) {
            _ if heading.field.is_empty() => ROW_NAME.to_owned(),
            name if name.is_empty() => format!("column_{}", heading.position + 1),
            name => name,
        };
        if let Some(first) = seen.insert(name.clone(), heading) {
            let describe = |it: &Heading| format!("{} ({})", it.position + 1, quoted(grid.content(it.field)));
            let (first, second) = (describe(first), describe(heading));
            let message = format!("columns {first} and {second} are both called {}", quoted(&name));
            return Err(Fault::new(FaultKind::Header, message).at(heading.field.range()).with_help(
                "rename one: letter case and punctuation do not tell columns apart; \
                 if this line is not the header, say how many are above it with `skip`",
            ));
        }
        names.push(name);
    }
    Ok(names)
}

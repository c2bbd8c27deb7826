//! What `sqm explain` prints: a model, an entry of the catalogue or an error code, in words.

mod catalogue;
mod model;

pub use catalogue::{Entry, contents, look_up, unknown};
pub use model::model;

const WIDTH: usize = 100;
/// A longer name than this has its line to itself.
const LONGEST_NAME: usize = 26;

/// Lines of at most `WIDTH` where spaces allow. The first starts with `first`, and the rest are indented as far.
fn wrapped(first: &str, text: &str) -> String {
    let indent = first.chars().count();
    let (mut all, mut used) = (first.to_owned(), indent);
    for word in text.split(|c: char| c.is_whitespace() || c.is_control()).filter(|word| !word.is_empty()) {
        let length = word.chars().count();
        if used > indent && used + 1 + length > WIDTH {
            all += &format!("\n{:indent$}", "");
            used = indent;
        }
        all += if used > indent { " " } else { "" };
        all += word;
        used += usize::from(used > indent) + length;
    }
    all.trim_end().to_owned() + "\n"
}

/// Names down the side with their words beside them, under a heading. Nothing if there are none.
fn list(heading: &str, rows: &[(String, String)]) -> String {
    let width = rows.iter().map(|row| row.0.chars().count()).filter(|&width| width <= LONGEST_NAME).max().unwrap_or(2);
    let row = |(name, words): &(String, String)| match name.chars().count() > width {
        true => wrapped("  ", name) + &wrapped(&" ".repeat(width + 4), words),
        false => wrapped(&format!("  {name:width$}  "), words),
    };
    if rows.is_empty() { String::new() } else { wrapped("", heading) + &rows.iter().map(row).collect::<String>() }
}

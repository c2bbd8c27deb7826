//! The manual's list of codes is made from their definitions.

use crate::codes::Code;
use crate::common::repo;

const HEADING: &str = "\n## Codes\n";

fn wrapped(text: &str) -> String {
    let mut lines = vec![String::new()];
    for word in text.split(' ') {
        match lines.last_mut().filter(|line| line.len() + word.len() < 120) {
            Some(line) if line.is_empty() => line.push_str(word),
            Some(line) => *line += &format!(" {word}"),
            None => lines.push(word.to_owned()),
        }
    }
    lines.join("\n")
}

#[test]
fn the_list_of_codes_is_up_to_date() {
    let path = repo("docs/errors.md");
    let page = std::fs::read_to_string(&path).unwrap().replace('\r', "");
    let mut codes = Code::ALL.to_vec();
    codes.sort_by_key(|code| code.name());
    let entries = codes.iter().map(|code| format!("\n### {}\n\n{}\n", code.name(), wrapped(code.explanation())));
    let fresh = [page.split_once(HEADING).unwrap().0, HEADING, &entries.collect::<String>()].concat();
    if std::env::var_os("SQM_UPDATE").is_some() {
        return std::fs::write(path, fresh).unwrap();
    }
    assert!(page == fresh, "docs/errors.md is stale: run `SQM_UPDATE=1 cargo test --test errors manual`");
}

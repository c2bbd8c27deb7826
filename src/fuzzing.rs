//! Ways in for the fuzzer and the property tests. Each takes any bytes, touches no file, and panics only if sqm
//! breaks one of its promises. Each returns the number of errors that it found in its input.

use std::path::Path;

use crate::data::{self, ReadOptions, Wide};
use crate::diagnostic::{Code, Diagnostic, Span};
use crate::model::{Files, Spec, Variant};
use crate::{study, syntax};

/// Sets a spec apart from the table that it may read as `t.csv`, and that from the spec it may include as `i.sqm`.
pub const DIVIDER: &[u8] = b"\n====\n";

/// A spec's text into blocks, and each value into a tree.
pub fn parser(bytes: &[u8]) -> usize {
    let Ok(text) = data::decode(bytes, None) else { return 1 };
    let (file, mut found) = (Span::whole("model.sqm", syntax::normalise(&text)), Vec::new());
    for block in syntax::blocks(&file, &mut found) {
        for value in block.entries.iter().filter_map(|entry| entry.value.as_ref()).chain(&block.rest) {
            match syntax::value(value) {
                Ok(tree) => verify_tree(&tree, value),
                Err(mistake) => found.push(*mistake),
            }
            syntax::edit(value).err().iter().for_each(|mistake| verify(mistake));
        }
    }
    errors(&found)
}

fn verify_tree(tree: &syntax::Expr, within: &Span) {
    assert!(within.contains(&tree.span), "{:?} is outside {within:?}", tree.span);
    tree.parts().into_iter().for_each(|part| verify_tree(part.1, &tree.span));
}

/// All that `sqm check` does.
pub fn checker(bytes: &[u8]) -> usize {
    let (mut files, mut rest) = (Vec::new(), bytes);
    for name in ["model.sqm", "t.csv", "i.sqm"] {
        let end = rest.windows(DIVIDER.len()).position(|window| window == DIVIDER).unwrap_or(rest.len());
        files.push((name.into(), rest[..end].to_vec()));
        rest = rest.get(end + DIVIDER.len()..).unwrap_or_default();
    }
    let spec = Spec::read_from(Files::only(files), Path::new("model.sqm"), &|_| None, None);
    let count = errors(&study::check(&spec, &Variant::default()));
    assert!(count > 0 || spec.compile(&Variant::default()).is_ok(), "a model is refused, and no error says why");
    count
}

/// A table, as it comes and as a wide one.
pub fn table(bytes: &[u8]) -> usize {
    let wide = Some(Wide { key: "age".to_owned(), value: "number".to_owned() });
    let ways = [ReadOptions::default(), ReadOptions { wide, ..ReadOptions::default() }];
    let ways = ways.into_iter().chain([ReadOptions { skip: Some(1), decimal: Some(','), ..ReadOptions::default() }]);
    let mut found = Vec::new();
    for options in ways {
        match data::from_bytes(bytes, &options) {
            Ok(table) => {
                for column in &table.columns {
                    assert_eq!(column.cells.len(), table.rows, "the columns differ in length");
                    let spans = column.cells.iter().map(data::Cell::range).chain([column.header.clone()]);
                    spans.for_each(|span| assert!(table.text.get(span).is_some(), "a cell is outside its file"));
                }
            }
            Err(fault) => {
                let (source, mistake) =
                    (Span::whole("t.csv", fault.text), Diagnostic::unplaced(Code::Table, fault.message));
                let spans = fault.span.into_iter().chain(fault.others);
                found.push(spans.fold(mistake, |mistake, span| mistake.label(&source.part(span), "")));
            }
        }
    }
    errors(&found)
}

fn errors(found: &[Diagnostic]) -> usize {
    found.iter().take(20).for_each(verify);
    found.iter().filter(|found| found.is_error()).count()
}

fn verify(found: &Diagnostic) {
    for (span, _) in &found.labels {
        assert!(span.source.text.get(span.start..span.end).is_some(), "{span:?} is outside its file: {found:?}");
        assert_ne!(span.source.name, "catalogue", "a report points into the catalogue: {found:?}");
    }
    let text = found.render(false);
    assert!(!text.contains(|c: char| c.is_control() && !"\n\t".contains(c)), "a control character is shown: {text:?}");
    assert!(found.labels.is_empty() || text.contains("╰──"), "an excerpt is missing: {text}");
    assert!(found.to_json()["code"].is_string());
}

//! The formatter. It sets the spaces within lines, and leaves it to the author where lines break.

mod tokens;
mod writer;

use self::tokens::Token;
use self::writer::Writer;
use super::statements::statements;
use super::{Block, Entry, blocks, edit, normalise, value};
use crate::diagnostic::{Code, Diagnostic, Span};

/// How a value is written.
#[derive(Clone, Copy, PartialEq)]
pub enum Shape {
    Formula,
    /// Its spaces are a part of it, as in a title or a file's name.
    Text,
    /// A name, and then a formula.
    Named,
    /// A path, and then a value.
    Edit,
}

/// What the formatter must be told about the blocks. Kinds and keys are in lower case.
pub struct Vocabulary {
    /// What follows the label on a block's first line, or None if that kind has no label.
    pub after_label: fn(kind: &str) -> Option<Shape>,
    pub value: fn(kind: &str, key: &str) -> Shape,
    /// The value of an edit whose path ends in this key.
    pub edited: fn(key: &str) -> Shape,
}

/// A statement, as cells that line up with those of its neighbours.
struct Row<'a> {
    cells: Vec<Vec<Token<'a>>>,
    /// Rows of one paragraph line up if this is the same.
    family: Family,
}

#[derive(PartialEq)]
enum Family {
    Header(String),
    Entry { block: usize },
}

/// The file in the standard layout, or the mistakes that keep it from being cut into statements.
pub fn format(name: &str, text: &str, vocabulary: &Vocabulary) -> Result<String, Vec<Diagnostic>> {
    let (source, mut found) = (Span::whole(name, normalise(text)), Vec::new());
    let blocks = blocks(&source, &mut found);
    if found.iter().any(Diagnostic::is_error) {
        return Err(found);
    }
    let rows = blocks.iter().enumerate().flat_map(|(b, block)| {
        let entries = block.entries.iter().map(move |entry| entry_row(b, block, entry, vocabulary));
        [header_row(block, vocabulary)].into_iter().chain(entries)
    });
    let rows: Vec<Row> = rows.collect();
    let written =
        text.replace("\r\n", "\n").replace(|c: char| !c.is_ascii_graphic() && normalise(&c.to_string()) == "\n", "\n");
    let mut writer = Writer::new(source.text(), &written);
    let mut paragraphs: Vec<Vec<&Row>> = Vec::new();
    for (k, row) in rows.iter().enumerate() {
        match paragraphs.last_mut() {
            Some(open) if !starts_paragraph(row, open) && !writer.blank_between(rows[k - 1].end(), row.start()) => {
                open.push(row)
            }
            _ => paragraphs.push(vec![row]),
        }
    }
    for paragraph in paragraphs {
        for (k, (row, widths)) in paragraph.iter().zip(widths(&paragraph)).enumerate() {
            writer.lines_before(row.start(), k == 0);
            writer.row(&row.cells, &widths);
        }
    }
    let formatted = writer.finish();
    // Whether a line goes on to the next depends on its spaces, if it ends in a sign.
    let count = |text: &str| statements(&Span::whole(name, normalise(text)), &mut Vec::new()).len();
    if count(&formatted) != count(text) {
        let message = format!("formatting `{name}` would join two of its lines, so it is left as it is");
        return Err(vec![
            Diagnostic::unplaced(Code::Syntax, message).help("put quotes round text that ends in a sign"),
        ]);
    }
    let windows = text.split_once('\n').is_some_and(|(first, _)| first.ends_with('\r'));
    Ok(if windows { formatted.replace('\n', "\r\n") } else { formatted })
}

impl Row<'_> {
    fn start(&self) -> usize {
        self.cells[0][0].start
    }

    fn end(&self) -> usize {
        self.cells.iter().flatten().last().map_or(0, |token| token.start + token.text.len())
    }
}

/// Blocks stand apart, but for a list of one kind that each have their value on the first line.
fn starts_paragraph(row: &Row, open: &[&Row]) -> bool {
    let listed = |other: &&Row| other.family == row.family && other.cells.len() == row.cells.len();
    let bare = open.iter().all(|other| other.family == row.family);
    matches!(row.family, Family::Header(_)) && !(open.iter().any(listed) && (row.cells.len() > 1 || bare))
}

/// For each row, the width of each cell that has another after it.
fn widths(paragraph: &[&Row]) -> Vec<Vec<usize>> {
    let mut widest: Vec<(&Family, [usize; 2])> = Vec::new();
    let mut places = Vec::new();
    for row in paragraph {
        // An entry's family is the latest one, and that of a header the first.
        let known = match row.family {
            Family::Header(_) => widest.iter().position(|own| *own.0 == row.family),
            Family::Entry { .. } => widest.len().checked_sub(1).filter(|&last| *widest[last].0 == row.family),
        };
        let place = known.unwrap_or(widest.len());
        widest.extend(known.is_none().then_some((&row.family, [0; 2])));
        for (width, cell) in widest[place].1.iter_mut().zip(&row.cells[..row.cells.len() - 1]) {
            *width = tokens::width(cell).max(*width);
        }
        places.push(place);
    }
    places.into_iter().map(|place| widest[place].1.to_vec()).collect()
}

fn header_row<'a>(block: &'a Block, vocabulary: &Vocabulary) -> Row<'a> {
    let (kind, span) = (block.kind.keyword(), &block.kind.span);
    let text = |start: usize, end: usize| Token::word(&span.source.text[start..end], start);
    let mut cells = vec![vec![text(span.start - 1, span.end)]];
    let label = block.label.as_ref().map(|label| &label.span);
    match ((vocabulary.after_label)(&kind), label, &block.rest) {
        (Some(shape), Some(label), rest) => {
            cells[0].push(text(label.start, label.end).spaced());
            cells.extend(rest.iter().map(|rest| cell(rest, shape)));
        }
        (_, label, rest) => {
            let ends = label.or(rest.as_ref()).zip(rest.as_ref().or(label));
            cells[0].extend(ends.map(|(first, last)| text(first.start, last.end).spaced()));
        }
    }
    Row { cells, family: Family::Header(kind) }
}

fn entry_row<'a>(b: usize, block: &Block, entry: &'a Entry, vocabulary: &Vocabulary) -> Row<'a> {
    let (key, source) = (&entry.key.span, &entry.key.span.source.text);
    let mut cells = vec![tokens::of_operand(source, key.start)];
    if let Some(text) = &entry.value {
        let shape = (vocabulary.value)(&block.kind.keyword(), &entry.key.keyword());
        let parts = matches!(shape, Shape::Named | Shape::Edit).then(|| edit(text).ok()).flatten();
        // The `=` that may stand between a path and its value is dropped, unless the value starts with another.
        match parts.and_then(|edit| Some((edit.path.last()?.keyword(), edit.value?))) {
            Some((last, value)) if !value.text().starts_with('=') => {
                let path = tokens::of_operand(source, text.start);
                let inner = if shape == Shape::Edit { (vocabulary.edited)(&last) } else { Shape::Formula };
                let mut value = cell_in(source, &value, inner);
                if shape == Shape::Edit {
                    cells.extend([path, value]);
                } else {
                    value[0].space = true;
                    cells.push([path, value].concat());
                }
            }
            _ => cells.push(cell(text, shape)),
        }
    }
    Row { cells, family: Family::Entry { block: b } }
}

fn cell(text: &Span, shape: Shape) -> Vec<Token<'_>> {
    cell_in(&text.source.text, text, shape)
}

/// A formula that cannot be read is left as it is, for `sqm check` to explain.
fn cell_in<'a>(source: &'a str, text: &Span, shape: Shape) -> Vec<Token<'a>> {
    if shape == Shape::Formula && value(text).is_ok() {
        tokens::of_formula(source, text.start..text.end)
    } else {
        vec![Token::word(&source[text.start..text.end], text.start)]
    }
}

//! What the formatter needs to know from the catalogue.

use crate::catalogue::blocks::{BLOCKS, BlockKind, Form, Label, block_kind};
use crate::diagnostic::Diagnostic;
use crate::syntax::format::{Shape, Vocabulary, format};

pub fn formatted(name: &str, text: &str) -> Result<String, Vec<Diagnostic>> {
    format(name, text, &Vocabulary { after_label, value, edited })
}

fn after_label(kind: &str) -> Option<Shape> {
    let kind = block_kind(kind).filter(|kind| kind.label != Label::None)?;
    Some(kind.first_key.map_or(Shape::Text, |key| shape(kind, key)))
}

fn value(kind: &str, key: &str) -> Shape {
    block_kind(kind).map_or(Shape::Text, |kind| shape(kind, key))
}

/// The path may lead to any block, so what is text in one is left alone in all.
fn edited(key: &str) -> Shape {
    if BLOCKS.iter().any(|kind| shape(kind, key) == Shape::Text) { Shape::Text } else { Shape::Formula }
}

fn shape(kind: &BlockKind, key: &str) -> Shape {
    match kind.keys.iter().find(|known| known.name == key).map(|known| known.form) {
        Some(Form::Text) => Shape::Text,
        Some(Form::NamedAxis) => Shape::Named,
        Some(Form::Edit) => Shape::Edit,
        _ => Shape::Formula,
    }
}

//! Hypotheses: their families, what each extends, and the blocks that result from a choice of them.

use super::edit::{self, Change};
use super::layout::Coordinate;
use super::spec::{Block, Spec, duplicate, names, parse};
use super::{limits, lower};
use crate::catalogue::blocks::{Form, block_kind};
use crate::diagnostic::{Code, Diagnostic, Span};
use crate::syntax::{self, Kind, Name};

#[derive(Clone, Debug)]
pub struct Hypothesis {
    pub name: Name,
    pub title: Option<String>,
    pub group: Option<String>,
    /// The label of the block, if that has `each`.
    pub family: Option<String>,
    pub extends: Vec<Name>,
    changes: Vec<Change>,
    /// The name in `each`, and this member's value.
    variable: Option<(String, Kind)>,
}

pub(super) fn declare(spec: &mut Spec, written: Vec<syntax::Block>) {
    for block in written {
        let Some(name) = block.label.clone().filter(|_| block.rest.is_none()) else {
            let message = "`@hypothesis` needs a label, and nothing more, on its first line";
            spec.diagnostics.push(Diagnostic::error(Code::Syntax, &block.kind.span, message));
            continue;
        };
        let (hypothesis, each) = read(name, block, &mut spec.diagnostics);
        let members = each.map_or_else(|| vec![hypothesis.clone()], |each| family(spec, &hypothesis, &each));
        if spec.hypotheses.len() + members.len() > limits::HYPOTHESES {
            let message = format!("there are more than {} hypotheses", limits::HYPOTHESES);
            return spec.diagnostics.push(Diagnostic::error(Code::TooLarge, &hypothesis.name.span, message));
        }
        for member in members {
            match spec.hypothesis(&member.name.text) {
                Some(first) => spec.diagnostics.push(duplicate(&member.name, &first.name.span)),
                None => spec.hypotheses.push(member),
            }
        }
    }
}

fn read(name: Name, block: syntax::Block, found: &mut Vec<Diagnostic>) -> (Hypothesis, Option<Span>) {
    let mut own =
        Hypothesis { name, title: None, group: None, family: None, extends: vec![], changes: vec![], variable: None };
    let (mut each, mut seen) = (None, Vec::<Name>::new());
    for entry in block.entries {
        let key = entry.key.keyword();
        let Some(text) = entry.value else {
            found.extend(
                (!block.damaged)
                    .then(|| Diagnostic::error(Code::Syntax, &entry.key.span, format!("`{key}` has no value"))),
            );
            continue;
        };
        if matches!(key.as_str(), "title" | "group" | "each") {
            found.extend(
                seen.iter().find(|first| first.keyword() == key).map(|first| duplicate(&entry.key, &first.span)),
            );
            seen.push(entry.key.clone());
        }
        match key.as_str() {
            "title" => own.title = Some(text.text().trim_matches('"').to_owned()),
            "group" => match &names(&parse(Form::Names, &text, found))[..] {
                [_, second, ..] => {
                    found.push(Diagnostic::error(Code::BadValue, &second.span, "a hypothesis is in one group at most"))
                }
                group => own.group = group.first().map(|group| group.text.clone()),
            },
            "extends" => own.extends.extend(names(&parse(Form::Names, &text, found))),
            "each" => each = Some(text),
            "enable" | "disable" => {
                own.changes.extend(
                    names(&parse(Form::Names, &text, found))
                        .into_iter()
                        .map(|name| Change::Enable(name, key == "enable")),
                );
            }
            "set" | "unset" | "random" => own.changes.extend(Change::read(&key, &text, found)),
            _ => {
                let keys = block_kind("hypothesis").into_iter().flat_map(|kind| kind.keys).map(|key| key.name);
                let mistake =
                    Diagnostic::error(Code::UnknownKey, &entry.key.span, format!("`@hypothesis` has no key `{key}`"));
                found.push(mistake.suggest(&entry.key.text, keys));
            }
        }
    }
    (own, each)
}

fn family(spec: &mut Spec, pattern: &Hypothesis, each: &Span) -> Vec<Hypothesis> {
    let value = parse(Form::Formula, each, &mut spec.diagnostics);
    let [(Some(variable), range)] = value.members()[..] else {
        let mistake = Diagnostic::error(Code::BadValue, each, "`each` takes a name and its values");
        let mistake = mistake.help("write `each y = 1990:1999`, or `each y = year`");
        spec.diagnostics.extend((!matches!(value.kind, Kind::Invalid)).then_some(mistake));
        return Vec::new();
    };
    let coordinates = lower::coordinates(spec, range).unwrap_or_else(|found| {
        spec.diagnostics.extend(found);
        Vec::new()
    });
    let member = |coordinate: Coordinate| {
        let suffix = coordinate.to_string().replace('-', "minus_").replace(|c: char| !c.is_alphanumeric(), "_");
        let value = match coordinate {
            Coordinate::Number(number) => Kind::Number(number),
            Coordinate::Label(label) => Kind::Text(label),
        };
        Hypothesis {
            name: Name { text: format!("{}_{suffix}", pattern.name.text), ..pattern.name.clone() },
            family: Some(pattern.name.text.clone()),
            variable: Some((variable.text.clone(), value)),
            ..pattern.clone()
        }
    };
    coordinates.into_iter().take(limits::HYPOTHESES + 1).map(member).collect()
}

impl Spec {
    pub fn hypothesis(&self, name: &str) -> Option<&Hypothesis> {
        self.hypotheses.iter().find(|hypothesis| hypothesis.name.text == name)
    }

    /// The blocks under the chosen hypotheses, with each `path=value` of `sets` applied last.
    pub fn edited(&self, chosen: &[String], sets: &[String], found: &mut Vec<Diagnostic>) -> Vec<Block> {
        let mut order = Vec::new();
        for name in chosen {
            let name = Name { text: name.clone(), span: Span::whole("--hypothesis", name) };
            self.visit(&name, &mut Vec::new(), &mut order, found);
        }
        let mut blocks = self.blocks.clone();
        let mut applied: Vec<(usize, edit::Target)> = Vec::new();
        for (k, (hypothesis, ancestors)) in order.iter().enumerate() {
            let is_rival = |j: usize| !ancestors.contains(&j);
            let mate =
                (0..k).find(|&j| is_rival(j) && hypothesis.group.is_some() && order[j].0.group == hypothesis.group);
            if let Some(j) = mate {
                let (first, second) = (&order[j].0.name, &hypothesis.name);
                let message =
                    format!("`{}` and `{}` are in one group, so they exclude each other", first.text, second.text);
                found.push(Diagnostic::error(Code::Conflict, &second.span, message).label(&first.span, ""));
                continue;
            }
            for change in &hypothesis.changes {
                let Some(target) = change.apply(&mut blocks, hypothesis.variable.as_ref(), found) else { continue };
                let clash = applied.iter().find(|(j, other)| is_rival(*j) && target.overlaps(other, *j == k));
                if let Some((j, other)) = clash {
                    let (first, second) = (&order[*j].0.name.text, &hypothesis.name.text);
                    let mistake = Diagnostic::error(
                        Code::Conflict,
                        &target.span,
                        format!("two edits change `{}`", target.path.join(".")),
                    );
                    let mistake = mistake
                        .label(&target.span, format!("in `{second}`"))
                        .label(&other.span, format!("in `{first}`"));
                    found.push(mistake.help("a hypothesis may override only one that it `extends`"));
                } else if target.idle && ancestors.is_empty() {
                    let mistake = Diagnostic::warning(Code::NoChange, &target.span, "this edit changes nothing");
                    found.push(mistake.help("a hypothesis that only names the base can be empty"));
                }
                applied.push((k, target));
            }
        }
        for set in sets {
            let change = Change::read("set", &Span::whole("--set", syntax::normalise(set.trim())), found);
            change.and_then(|change| change.apply(&mut blocks, None, found));
        }
        edit::name_parameters(&mut blocks);
        blocks
    }

    /// Puts a hypothesis in `order` after those that it extends, each with the places of all its ancestors.
    fn visit<'a>(
        &'a self,
        name: &Name,
        chain: &mut Vec<String>,
        order: &mut Vec<(&'a Hypothesis, Vec<usize>)>,
        found: &mut Vec<Diagnostic>,
    ) -> Option<usize> {
        if let Some(place) = order.iter().position(|entry| entry.0.name.text == name.text) {
            return Some(place);
        }
        let Some(hypothesis) = self.hypothesis(&name.text) else {
            let mistake = Diagnostic::error(
                Code::UnknownHypothesis,
                &name.span,
                format!("no hypothesis is called `{}`", name.text),
            );
            found.push(match self.hypotheses.iter().find(|member| member.family.as_ref() == Some(&name.text)) {
                Some(member) => {
                    mistake.help(format!("that is a family; name a member, such as `{}`", member.name.text))
                }
                None => mistake.suggest(&name.text, self.hypotheses.iter().map(|known| &known.name.text)),
            });
            return None;
        };
        if let Some(first) = chain.iter().position(|earlier| *earlier == name.text) {
            let message = format!("a hypothesis extends itself: {} -> {}", chain[first..].join(" -> "), name.text);
            found.push(Diagnostic::error(Code::Circular, &name.span, message));
            return None;
        }
        chain.push(name.text.clone());
        let parents: Vec<usize> =
            hypothesis.extends.iter().filter_map(|parent| self.visit(parent, chain, order, found)).collect();
        chain.pop();
        let mut ancestors: Vec<usize> =
            parents.iter().flat_map(|&parent| order[parent].1.iter().copied().chain([parent])).collect();
        ancestors.sort_unstable();
        ancestors.dedup();
        order.push((hypothesis, ancestors));
        Some(order.len() - 1)
    }
}

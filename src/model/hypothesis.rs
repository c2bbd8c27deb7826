//! Hypotheses: their families, what each extends, and the blocks that result from a choice of them.

use std::sync::Arc;

use super::edit::{self, Change};
use super::layout::Coordinate;
use super::spec::{Block, Spec, duplicate, names, parse};
use super::{limits, lower, paths};
use crate::catalogue::blocks::{Form, block_kind};
use crate::diagnostic::{Code, Diagnostic, Span, nearest};
use crate::syntax::{self, Kind, Name};

#[derive(Clone, Debug)]
pub struct Hypothesis {
    pub name: Name,
    pub title: Option<String>,
    pub group: Option<String>,
    /// The label of the block, if that has `each`.
    pub family: Option<String>,
    pub extends: Vec<Name>,
    changes: Arc<[Change]>,
    /// The name in `each`, and this member's value.
    variable: Option<(String, Kind)>,
    /// A line of it could not be read.
    damaged: bool,
}

pub(super) fn declare(spec: &mut Spec, written: Vec<syntax::Block>) {
    for block in written {
        let Some(name) = block.label.clone().filter(|_| block.rest.is_none()) else {
            let message = "`@hypothesis` needs a label, and nothing more, on its first line";
            let mistake = Diagnostic::error(Code::Syntax, &block.span, message);
            spec.diagnostics.push(mistake.help("write, say, `@hypothesis low_m`; a label has letters, digits and `_`"));
            spec.unread.note(block.span.text());
            continue;
        };
        let (hypothesis, each) = read(name, block, &mut spec.diagnostics);
        let members = each.map_or_else(|| vec![hypothesis.clone()], |each| family(spec, &hypothesis, &each));
        if members.is_empty() {
            spec.unread.note(&hypothesis.name.text);
        } else if spec.hypotheses.len() + members.len() > limits::HYPOTHESES {
            let message = format!("there are more than the limit of {} hypotheses", limits::HYPOTHESES);
            return spec.diagnostics.push(Diagnostic::error(Code::TooLarge, &hypothesis.name.span, message));
        }
        for member in members {
            if let Some(first) = spec.hypothesis(&member.name.text) {
                spec.diagnostics.push(duplicate(&member.name, &first.name.span));
                break;
            }
            spec.hypotheses.push(member);
        }
    }
}

fn read(name: Name, block: syntax::Block, found: &mut Vec<Diagnostic>) -> (Hypothesis, Option<Span>) {
    let (mut title, mut group, mut extends, mut changes) = (None, None, Vec::new(), Vec::new());
    let (mut each, mut seen, reported) = (None, Vec::<Name>::new(), found.len());
    found.extend(block.table.map(|rows| Diagnostic::error(Code::Syntax, &rows, "a table belongs in a `@data` block")));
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
            match seen.iter().find(|first| first.keyword() == key) {
                Some(first) => found.push(duplicate(&entry.key, &first.span).help("remove one of them")),
                None => seen.push(entry.key.clone()),
            }
        }
        match key.as_str() {
            "title" => title = Some(text.text().trim_matches('"').to_owned()),
            "group" => match &names(&parse(Form::Names, &text, found))[..] {
                [_, second, ..] => {
                    found.push(Diagnostic::error(Code::BadValue, &second.span, "a hypothesis is in one group at most"))
                }
                named => group = named.first().map(|named| named.text.clone()),
            },
            "extends" => extends.extend(names(&parse(Form::Names, &text, found))),
            "each" => each = Some(text),
            "enable" | "disable" => {
                changes.extend(
                    names(&parse(Form::Names, &text, found))
                        .into_iter()
                        .map(|name| Change::Enable(name, key == "enable")),
                );
            }
            "set" | "unset" | "random" => changes.extend(Change::read(&key, &text, found)),
            _ => {
                let keys = block_kind("hypothesis").into_iter().flat_map(|kind| kind.keys).map(|key| key.name);
                let mistake =
                    Diagnostic::error(Code::UnknownKey, &entry.key.span, format!("`@hypothesis` has no key `{key}`"));
                found.push(match nearest(&key, keys.clone()) {
                    Some(_) => mistake.suggest(&key, keys),
                    None => mistake.help(format!("to give it another value, write `set {} ..`", entry.key.text)),
                });
            }
        }
    }
    let damaged = block.damaged || found.len() > reported;
    (Hypothesis { name, title, group, family: None, extends, changes: changes.into(), variable: None, damaged }, each)
}

fn family(spec: &mut Spec, pattern: &Hypothesis, each: &Span) -> Vec<Hypothesis> {
    let value = parse(Form::Formula, each, &mut spec.diagnostics);
    let [(Some(variable), range)] = value.members()[..] else {
        let mistake = Diagnostic::error(Code::BadValue, each, "`each` takes a name and its values");
        let mistake = mistake.help("write `each y = 1990:1999`, or `each y = year`");
        spec.diagnostics.extend((!matches!(value.kind, Kind::Invalid)).then_some(mistake));
        return Vec::new();
    };
    let keys = spec.blocks.iter().flat_map(|block| block.entries().filter(|_| block.kind.name != "titles"));
    let labels = spec.blocks.iter().filter(|block| !block.kind.open).filter_map(|block| block.label.as_ref());
    if let Some(hidden) = labels.chain(keys.map(|entry| &entry.1.name)).find(|name| name.text == variable.text) {
        let message = format!("the family's `{0}` would hide another `{0}`", variable.text);
        let mistake = Diagnostic::error(Code::Duplicate, &variable.span, message).label(&hidden.span, "this one");
        spec.diagnostics.push(mistake.help("give it a name of its own, as in `each y = year`"));
        return Vec::new();
    }
    let coordinates = lower::coordinates(spec, range).unwrap_or_else(|found| {
        spec.diagnostics.extend(found);
        Vec::new()
    });
    let member = |coordinate: Coordinate| {
        let coordinate =
            if let Coordinate::Number(x) = coordinate { Coordinate::Number(edit::tidy(x)) } else { coordinate };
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

impl Hypothesis {
    /// It has no edits of its own.
    pub fn is_empty(&self) -> bool {
        self.changes.is_empty()
    }

    /// Whether this text is part of a value that it sets.
    pub(super) fn holds(&self, text: &Span) -> bool {
        self.changes.iter().any(|change| matches!(change, Change::Set(edit) if edit.span.contains(text)))
    }
}

impl Spec {
    pub fn hypothesis(&self, name: &str) -> Option<&Hypothesis> {
        self.hypotheses.iter().find(|hypothesis| hypothesis.name.text == name)
    }

    /// The blocks under the chosen hypotheses, with each `path=value` of `sets` applied last.
    pub fn edited(&self, chosen: &[String], sets: &[String], found: &mut Vec<Diagnostic>) -> Vec<Block> {
        let (mut order, reported) = (Vec::new(), found.len());
        for name in chosen {
            let name = Name { text: name.clone(), span: Span::whole("--hypothesis", name) };
            self.visit(&name, &mut Vec::new(), &mut order, found);
        }
        let mut blocks = self.blocks.clone();
        let mut applied: Vec<(usize, edit::Target)> = Vec::new();
        if let Some((last, _)) = order.last()
            && order.iter().map(|own| own.0.changes.len()).sum::<usize>() > limits::EDITS
        {
            let message = format!("this model has more than the limit of {} edits", limits::EDITS);
            found.push(Diagnostic::error(Code::TooLarge, &last.name.span, message));
            order.clear();
        }
        for (k, (hypothesis, ancestors)) in order.iter().enumerate() {
            let is_rival = |j: usize| ancestors.binary_search(&j).is_err();
            let mate =
                (0..k).find(|&j| is_rival(j) && hypothesis.group.is_some() && order[j].0.group == hypothesis.group);
            if let Some(j) = mate {
                let (first, second) = (&order[j].0.name, &hypothesis.name);
                let message =
                    format!("`{}` and `{}` are in one group, so they exclude each other", first.text, second.text);
                let mistake = Diagnostic::error(Code::Conflict, &second.span, message).label(&first.span, "");
                found.push(mistake.help("choose one of them; `sqm compare` fits each"));
                continue;
            }
            for change in hypothesis.changes.iter() {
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
                    found.push(mistake.help(match *j == k {
                        true => "remove one of them",
                        false => "a hypothesis may override only one that it `extends`; rivals go in one `group`",
                    }));
                } else if target.idle {
                    let (name, path) = (&hypothesis.name.text, target.path.join("."));
                    let message = format!("the hypothesis `{name}` edits `{path}` to what it already is");
                    let mistake = Diagnostic::warning(Code::NoChange, &target.span, message);
                    found.push(mistake.help("remove this edit; a hypothesis that only names the base can be empty"));
                }
                applied.push((k, target));
            }
        }
        for set in sets {
            let change = Change::read("set", &Span::whole("--set", syntax::normalise(set.trim())), found);
            change.and_then(|change| change.apply(&mut blocks, None, found));
        }
        // Where an edit has failed, the others may not make sense without it.
        let failed = order.iter().any(|own| own.0.damaged) || found[reported..].iter().any(Diagnostic::is_error);
        blocks.iter_mut().for_each(|block| block.damaged |= failed);
        if !failed && self.diagnostics.is_empty() && chosen.len() == 1 {
            let own = applied.iter().filter(|(k, target)| k + 1 == order.len() && !target.idle);
            found.extend(own.filter_map(|(k, target)| self.out_of_reach(order[*k].0, target, &blocks)));
        }
        paths::name_parameters(&mut blocks);
        blocks
    }

    /// An edit of a definition that nothing cites, or of a block that nothing enables.
    fn out_of_reach(&self, hypothesis: &Hypothesis, target: &edit::Target, blocks: &[Block]) -> Option<Diagnostic> {
        let (block, name) = (&blocks[target.block], target.path[0].as_str());
        let changes = || self.hypotheses.iter().flat_map(|own| own.changes.iter());
        let is_cited = || {
            let mut keys = blocks.iter().filter(|block| block.kind.name != "titles").flat_map(|block| &block.keys);
            keys.any(|key| key.value.cites(name) || key.parameters.iter().flatten().any(|own| own.value.cites(name)))
                || changes().any(|change| change.may_cite(name))
        };
        let problem = if target.path.last()? == "enabled" {
            return None;
        } else if !block.enabled() && !changes().any(|change| change.may_enable(block.name())) {
            format!("`{}` is disabled, and no hypothesis enables it", block.name())
        } else if block.kind.name == "define" && !is_cited() {
            format!("no formula uses `{name}`")
        } else {
            return None;
        };
        let owner = hypothesis.family.as_ref().unwrap_or(&hypothesis.name.text);
        let message = format!("an edit in the hypothesis `{owner}` changes nothing, since {problem}");
        Some(Diagnostic::warning(Code::NoChange, &target.span, message).help("edit what the model does use"))
    }

    /// Puts a hypothesis in `order` after those that it extends, each with the places of all its ancestors.
    fn visit<'a>(
        &'a self,
        name: &Name,
        chain: &mut Vec<Name>,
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
                None if self.hypotheses.is_empty() => mistake.help("this spec has no `@hypothesis`"),
                None => mistake.suggest(&name.text, self.hypotheses.iter().map(|known| &known.name.text)),
            });
            return None;
        };
        if let Some(first) = chain.iter().position(|earlier| earlier.text == name.text) {
            found.push(circle(&chain[first + 1..], name));
            return None;
        } else if chain.len() > limits::EXTENDS_DEPTH {
            let message = format!("hypotheses extend each other deeper than the limit of {}", limits::EXTENDS_DEPTH);
            found.push(Diagnostic::error(Code::TooLarge, &name.span, message));
            return None;
        }
        chain.push(name.clone());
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

/// The same report, whichever hypothesis the circle is entered at. Each link is a name after `extends`.
fn circle(links: &[Name], last: &Name) -> Diagnostic {
    let mut links: Vec<&Name> = links.iter().chain([last]).collect();
    let first = (0..links.len()).min_by_key(|&k| &links[k].text).unwrap_or(0);
    links.rotate_left(first);
    let names: Vec<&str> = links.iter().chain(&links[..1]).map(|link| link.text.as_str()).collect();
    let mistake = Diagnostic::unplaced(Code::Circular, format!("a hypothesis extends itself: {}", names.join(" -> ")));
    links.iter().take(8).fold(mistake, |mistake, link| mistake.label(&link.span, "")).help("remove one of these")
}

//! Which models a comparison or a selection fits.

use std::collections::BTreeSet;

use indexmap::IndexMap;

use crate::diagnostic::{Code, Diagnostic};
use crate::model::{Spec, Variant, limits};

/// The hypotheses that a study may add to those that it was given.
pub struct Field<'a> {
    spec: &'a Spec,
    given: &'a Variant,
    /// Hypotheses, groups and families that the user named. If there are none, the study chooses.
    among: &'a [String],
}

impl<'a> Field<'a> {
    pub fn new(spec: &'a Spec, given: &'a Variant, among: &'a [String]) -> Result<Field<'a>, Vec<Diagnostic>> {
        let mut found = spec.diagnostics.clone();
        spec.edited(&given.hypotheses, &given.sets, &mut found);
        if found.iter().any(Diagnostic::is_error) {
            return Err(spec.compile(given).err().unwrap_or(found));
        }
        let names =
            spec.hypotheses.iter().flat_map(|own| [Some(&own.name.text), own.group.as_ref(), own.family.as_ref()]);
        let known: BTreeSet<&String> = names.flatten().collect();
        let unknown = |name: &String| {
            Diagnostic::unplaced(Code::UnknownHypothesis, format!("no hypothesis, group or family is called `{name}`"))
                .suggest(name, &known)
        };
        let found: Vec<Diagnostic> = among.iter().filter(|name| !known.contains(name)).map(unknown).collect();
        if found.is_empty() { Ok(Field { spec, given, among }) } else { Err(found) }
    }

    /// The grid of groups, and each other hypothesis on its own, all after the given hypotheses.
    pub fn rivals(&self) -> Result<Vec<Variant>, Vec<Diagnostic>> {
        let (mut groups, mut others) = (IndexMap::<&String, Vec<&String>>::new(), Vec::new());
        for own in self
            .open(self.given, |k| self.spec.hypotheses[k].family.is_none() || self.spec.hypotheses[k].group.is_some())
        {
            let own = &self.spec.hypotheses[own];
            match &own.group {
                Some(group) => groups.entry(group).or_default().push(&own.name.text),
                None => others.push(vec![&own.name.text]),
            }
        }
        if groups.values().fold(1, |size, members| members.len().saturating_mul(size)) > limits::GRID {
            let mistake =
                Diagnostic::unplaced(Code::TooLarge, format!("the grid has more than {} models", limits::GRID));
            return Err(vec![mistake.help("name some of the groups with `--among`")]);
        }
        let mut grid: Vec<Vec<&String>> = vec![Vec::new()];
        for members in groups.values() {
            grid = grid.iter().flat_map(|cell| members.iter().map(|&member| [&cell[..], &[member]].concat())).collect();
        }
        let names_the_base = |own: &Vec<&String>| edits(self.spec, &[own[0].clone()]).is_empty();
        if groups.is_empty() && others.iter().any(names_the_base) {
            grid.clear();
        }
        Ok(grid.into_iter().chain(others).map(|added| extended(self.given, added)).collect())
    }

    /// What could be added to `current`: the members of families, or any hypothesis if the spec has no family.
    pub fn candidates(&self, current: &Variant) -> Vec<String> {
        let all = &self.spec.hypotheses;
        let has_families = all.iter().any(|own| own.family.is_some());
        let open = self.open(current, |k| all[k].family.is_some() || !has_families).map(|k| all[k].name.text.clone());
        let present = edits(self.spec, &current.hypotheses);
        open.filter(|name| !edits(self.spec, std::slice::from_ref(name)).is_subset(&present)).collect()
    }

    /// The places of the hypotheses that are named, or else `usual`, and that `current` neither has nor excludes.
    fn open(&self, current: &'a Variant, usual: impl Fn(usize) -> bool) -> impl Iterator<Item = usize> {
        let present = lineage(self.spec, &current.hypotheses);
        (0..self.spec.hypotheses.len()).filter(move |&k| {
            let own = &self.spec.hypotheses[k];
            let mut names = [Some(&own.name.text), own.group.as_ref(), own.family.as_ref()].into_iter().flatten();
            let wanted = if self.among.is_empty() { usual(k) } else { names.any(|name| self.among.contains(name)) };
            let alone = || conflicts(self.spec, std::slice::from_ref(&own.name.text));
            let excluded = || conflicts(self.spec, &extended(current, [&own.name.text]).hypotheses) && !alone();
            wanted && !present.contains(&own.name.text) && !excluded()
        })
    }
}

pub fn extended<'a>(variant: &Variant, added: impl IntoIterator<Item = &'a String>) -> Variant {
    let mut variant = variant.clone();
    variant.hypotheses.extend(added.into_iter().cloned());
    variant
}

fn conflicts(spec: &Spec, chosen: &[String]) -> bool {
    let mut found = Vec::new();
    spec.edited(chosen, &[], &mut found);
    found.iter().any(|own| own.code == Code::Conflict)
}

/// These hypotheses, and all that they extend.
fn lineage(spec: &Spec, chosen: &[String]) -> BTreeSet<String> {
    let (mut all, mut due) = (BTreeSet::new(), chosen.to_vec());
    while let Some(name) = due.pop() {
        if let Some(own) = spec.hypothesis(&name).filter(|_| all.insert(name.clone())) {
            due.extend(own.extends.iter().map(|parent| parent.text.clone()));
        }
    }
    all
}

/// Those of the lineage that change something.
pub fn edits(spec: &Spec, chosen: &[String]) -> BTreeSet<String> {
    lineage(spec, chosen).into_iter().filter(|name| spec.hypothesis(name).is_some_and(|own| !own.is_empty())).collect()
}

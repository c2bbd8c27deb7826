//! What a projection supposes, and what the model that is compiled for it offers.

use serde::{Deserialize, Serialize};

use super::{Layout, Watch};
use crate::diagnostic::{Code, Diagnostic, Span};
use crate::syntax::{self, Expr};

/// The parameter that a plan's formulas cite as `solved`. No name in a spec has brackets.
pub const SOLVED: &str = "(solved)";

#[derive(Clone, Copy, Debug, PartialEq, Serialize, Deserialize)]
#[serde(rename_all = "snake_case")]
pub enum Control {
    Catch,
    Rate,
}

/// Each formula is as the user gave it.
#[derive(Clone, Debug, Default, PartialEq)]
pub struct Plan {
    /// How many steps to add after the spec's last.
    pub steps: usize,
    /// The first step that the plan governs, if it is not the first added one.
    pub from: Option<String>,
    /// Without it, the last step's landings or rate go on.
    pub fishing: Option<(Control, String)>,
    /// Each is `name=formula`.
    pub assumed: Vec<String>,
    pub limits: Vec<String>,
    pub target: Option<String>,
    /// The range of steps whose recruitment the future's is like.
    pub recruit_steps: Option<String>,
}

/// A plan, parsed.
pub struct Formulas {
    pub from: Option<Expr>,
    pub fishing: Option<(Control, Expr)>,
    pub assumed: Vec<(Span, Expr)>,
    /// The limits, and then the target.
    pub tests: Vec<Expr>,
    pub solves: bool,
    pub recruit_steps: Option<Expr>,
}

pub struct Future {
    pub steps: Vec<f64>,
    /// How many of them the spec has, and the place of the first that the plan governs.
    pub past: usize,
    pub first: usize,
    /// The steps after which the calendar repeats itself.
    pub period: usize,
    pub recruits: Vec<Recruits>,
    /// Some recruitment that is not a pulse goes on in the steps of the plan.
    pub recruits_in_plan: bool,
    /// The limits, and then the target.
    pub tests: Vec<Outlook>,
    /// ln(landings / taken) in the planned steps, for each process with a cap.
    pub shortfalls: Vec<Watch>,
    /// How many cells of the stock are negative or not numbers.
    pub impossible: Watch,
}

pub struct Recruits {
    /// The path of its `numbers`, or of its `strength` if there is a stock-recruit curve.
    pub key: String,
    /// The parameter that multiplies `amounts`, cell by cell.
    pub factor: String,
    /// That key, by time and then any other axes. Strengths are weighted by `split`.
    pub amounts: Watch,
    /// It depends on random effects that are drawn.
    pub has_effects: bool,
    /// The places of the steps that the future is to be like.
    pub usual: Vec<usize>,
}

pub struct Outlook {
    pub layout: Layout,
    /// 1 where the test holds.
    pub passed: Watch,
    /// If it compares a name with one number: the name and the number.
    pub threshold: Option<(String, Watch)>,
}

impl Control {
    pub fn flag(self) -> &'static str {
        if self == Control::Catch { "--catch" } else { "--rate" }
    }
}

impl Plan {
    pub(super) fn parse(&self) -> Result<Formulas, Box<Diagnostic>> {
        let formula = |flag: &str, text: &str| syntax::value(&Span::whole(flag, syntax::normalise(text.trim())));
        let assumption = |text: &String| {
            let whole = Span::whole("--assume", syntax::normalise(text.trim()));
            let Some((name, rest)) = whole.text().split_once('=').filter(|own| !own.1.trim().is_empty()) else {
                return Err(Box::new(Diagnostic::error(Code::Syntax, &whole, "this needs the form `name=formula`")));
            };
            let value = whole.part(whole.end - rest.trim_start().len()..whole.end);
            Ok((whole.part(0..name.trim_end().len()), syntax::value(&value)?))
        };
        let limits = self.limits.iter().map(|text| formula("--limit", text));
        let fishing =
            self.fishing.as_ref().map(|(control, text)| formula(control.flag(), text).map(|own| (*control, own)));
        let assumed: Vec<(Span, Expr)> = self.assumed.iter().map(assumption).collect::<Result<_, _>>()?;
        for (k, (name, _)) in assumed.iter().enumerate() {
            if let Some((first, _)) = assumed[..k].iter().find(|own| is_same_path(own.0.text(), name.text())) {
                let mistake = Diagnostic::error(Code::Duplicate, name, format!("`{}` is assumed twice", name.text()));
                return Err(Box::new(mistake.label(first, "first here").help("an assumption holds in every scenario")));
            }
        }
        Ok(Formulas {
            from: self.from.as_ref().map(|text| formula("--from", text)).transpose()?,
            fishing: fishing.transpose()?,
            assumed,
            tests: limits.chain(self.target.iter().map(|text| formula("--target", text))).collect::<Result<_, _>>()?,
            solves: self.target.is_some(),
            recruit_steps: self.recruit_steps.as_ref().map(|text| formula("--recruit-steps", text)).transpose()?,
        })
    }
}

/// The same definition, key or column. The letter case of a key or a column does not count.
pub fn is_same_path(a: &str, b: &str) -> bool {
    let parts = |path: &str| path.split_once('.').map(|(block, key)| (block.to_owned(), key.to_lowercase()));
    a == b || parts(a).is_some_and(|own| Some(own) == parts(b))
}

impl Formulas {
    /// What is assumed of a definition, a key or a column: its name as it was given, and its formula.
    pub fn assumption(&self, path: &str) -> Option<&(Span, Expr)> {
        self.assumed.iter().find(|own| is_same_path(own.0.text(), path))
    }

    /// Whether this text is part of a rule, an assumption or a test.
    pub fn holds(&self, span: &Span) -> bool {
        let mut own =
            self.fishing.iter().map(|own| &own.1).chain(self.assumed.iter().map(|own| &own.1)).chain(&self.tests);
        own.any(|formula| formula.span.source.name == span.source.name)
    }
}

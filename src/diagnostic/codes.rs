//! The kinds of mistake, with the text that `sqm explain` gives for each.

macro_rules! codes {
    ($($variant:ident $name:literal $text:literal)*) => {
        #[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
        pub enum Code {
            $($variant),*
        }

        impl Code {
            pub const ALL: &[Code] = &[$(Code::$variant),*];

            pub fn name(self) -> &'static str {
                match self {
                    $(Code::$variant => $name),*
                }
            }

            pub fn explanation(self) -> &'static str {
                match self {
                    $(Code::$variant => $text),*
                }
            }
        }
    };
}

codes! {
    Syntax "syntax" "A line cannot be read. A block starts with `@kind label`, and each line in it is `key value`. A value goes on to the next line while a bracket is open, or after a comma or an operator."
    Unreadable "unreadable-file" "A file is missing or cannot be read. An include is looked for beside the spec that names it, and a table in the data folder, which `--data-dir` replaces."
    TooLarge "too-large" "The spec or its data pass one of sqm's limits, which are far above real use. The usual cause is a mistyped range, or a product of axes that were not meant to be crossed."
    UnknownBlock "unknown-block" "The word after `@` is not a kind of block."
    UnknownKey "unknown-key" "The block, or its `type`, has no such key. `sqm explain process` and the like list the keys."
    MissingKey "missing-key" "A block lacks a key that it needs. Where the field has two conventions, sqm asks you to name one."
    IgnoredKey "ignored-key" "A key would have no effect, given the other keys of its block. Remove it, or `unset` it in the hypothesis that changed them."
    BadValue "bad-value" "A value is not of the kind that its place needs, or is outside what it can be."
    UnknownName "unknown-name" "Nothing has this name. Axes, tables, blocks and definitions share one set of names, in which letter case matters. Categories are written in quotes."
    Duplicate "duplicate" "A name or a key is given twice. Axes, tables, blocks and definitions share one set of names."
    Circular "circular" "Something is defined by itself. A formula may cite itself only at another coordinate, as in `x[year = year - 1, else = 0]`."
    Arguments "arguments" "A function is given an argument that it does not have, or lacks one that it needs."
    Axes "axes" "A value varies over an axis that its place does not allow, or lacks one that it needs. Select along the stray axis, or sum over it."
    Unsplit "unsplit-amount" "Recruits, catch and initial numbers are amounts. Copying one across sexes, areas or fisheries would multiply it, so the spec must say how it is shared."
    ListLength "list-length" "A list has more or fewer values than the coordinates that it is for."
    UnknownCoordinate "unknown-coordinate" "A number or a label is not on the axis that it is used for. In a table, `where` leaves such rows out."
    Table "bad-table" "A table's layout cannot be made out. The message names the key of the `@data` block that settles it, if there is one."
    UnknownColumn "unknown-column" "The table has no such column. Letter case is ignored, and spaces and punctuation in a heading become underscores."
    RepeatedKey "repeated-key" "Two rows of a table have the same keys. Columns named after axes are keys, and `keys` maps others. If rows may repeat, as single fish do, say `repeats true`."
    BadCell "bad-cell" "A cell holds something that its use rules out: text for a number, a negative catch, or a zero under a lognormal."
    MissingCell "missing-cell" "The model needs a value that is not there. It is never taken as zero, unless a table has `fill`, a selection `else`, or an estimate `elsewhere`."
    Bounds "bounds" "A start value is outside its bounds or its scale, or the bounds cross. Starts and bounds are on the natural scale, whatever `scale` is."
    UnusedParameter "unused-parameter" "An estimate affects no observation or penalty, so the data cannot determine it. It is left out of the fit."
    Cycle "cycle" "The cycle and the processes disagree: a process is left out or listed twice, or the partition lacks what a process acts on."
    NoAgeing "no-ageing" "The partition has ages, but no process in the cycle moves fish from one age to the next."
    Proportions "proportions" "Proportions are far from summing to 1. Rounding is allowed for; nothing is rescaled unless the spec asks."
    Equilibrium "equilibrium" "An equilibrium cannot be solved for. It needs one recruitment process, and a cycle that is the same in each step and linear in the stock."
    UnknownHypothesis "unknown-hypothesis" "No hypothesis has this name. The members of a family are named `family_value`."
    Conflict "conflict" "Two hypotheses are in one group, or edit the same thing. A hypothesis that `extends` another may override it."
    NoChange "no-change" "An edit leaves the spec as it was. A hypothesis that only names the base needs no edits."
    NotFinite "not-finite" "A formula gives NaN or infinity at these parameter values. The message shows the first place and cell where that happens."
    NegativeStock "negative-stock" "More is taken from the stock than it holds. Start from a larger stock, or give the catch process a `cap`."
    SavedFit "saved-fit" "A file of parameter values cannot be read, is from a newer sqm, or does not suit this model."
}

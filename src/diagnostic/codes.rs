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
    Syntax "syntax"
        "A line cannot be read. A block starts with `@kind label`, each line in it is `key value`, and a comment starts \
        with `#`. Lists have commas (`cycle recruits, fishing`), ranges have a colon (`1979:1996`), and labels have \
        double quotes. A value goes on to the next line while a bracket is open, or after a comma or an operator."
    Unreadable "unreadable-file"
        "A file or a folder is missing or cannot be read. An include is looked for beside the spec that names it. A \
        table is looked for in the folder that `data` names in `@model`, which starts from the spec's own folder, and \
        which `--data-dir` replaces. On Linux, letter case matters in the names of files."
    TooLarge "too-large"
        "The spec or its data pass one of sqm's limits, which are far above real use. The usual causes are a mistyped \
        range, as in `year 1979:19996666`, and a product of axes that were not meant to be crossed. The message gives \
        the limit."
    UnknownBlock "unknown-block"
        "The word after `@` is not a kind of block. Several of CASAL's blocks have no counterpart: a parameter is \
        declared where it is used, with `estimate(start, lower, upper)`, and the time steps of a year are one list, \
        `cycle` in `@model`."
    UnknownKey "unknown-key"
        "The block has no such key. The keys of a process or a selectivity depend on its `type`, and \
        `sqm explain process` and the like list them. A name of your own goes under `@define`, and in a hypothesis an \
        edit starts with `set`."
    MissingKey "missing-key"
        "A block lacks a key that it needs. Where the field has two conventions, sqm has no default and asks you to \
        name one: the `method` of a catch, the `unit` of landings, or what a cap is on."
    IgnoredKey "ignored-key"
        "A key would have no effect, given the other keys of its block, as `f` has none with `method exploitation`. It \
        is an error because the model would not be the one that the spec seems to state. Remove the key, or `unset` it \
        in the hypothesis that changed the others."
    BadValue "bad-value"
        "A value is not of the kind that its place needs, or is outside what it can be: a label for a number, a word \
        that is not among a key's choices, a negative rate, or an estimate where the data alone must decide, as in an \
        axis, a bound or a selection."
    UnknownName "unknown-name"
        "Nothing has this name. Axes, tables, blocks and definitions share one set of names, in which letter case \
        matters, so `M` is not `m`. A column goes with its table, as in `landings.catch_t`, and a category goes in \
        quotes, as in `sex == \"male\"`."
    Duplicate "duplicate"
        "A name, a key or a file is given twice, and the report shows both places. Axes, tables, blocks and \
        definitions share one set of names, so a table and a process cannot both be called `catch`. To give a second \
        value under some supposition, write a `@hypothesis`."
    Circular "circular"
        "A definition, a function, an include or a hypothesis leads back to itself, and the report shows the circle. A \
        formula may cite itself only at another coordinate, as in `x[year = year - 1, else = 0]`. A process may use the \
        stock as an earlier process left it, or as it was in an earlier step."
    Arguments "arguments"
        "A function or a distribution is given an argument that it does not have, or lacks one that it needs. \
        Arguments go by position first, and then by name. `sqm explain lognormal` and the like list them."
    Axes "axes"
        "A value varies over an axis that its place does not allow, or lacks one that it needs. Values combine by the \
        names of their axes, and nothing is summed unasked. Choose along a stray axis with `x[age = 3]`, or add it up \
        with `sum(x, over = age)`. Length data need lengths in the partition, or lengths predicted from age with \
        `binned`."
    Unsplit "unsplit-amount"
        "Recruits, landings and initial numbers are amounts. To copy one across sexes, areas or fisheries would \
        multiply it, so the spec must say how it is shared, as with `split values([0.5, 0.5], by = sex)`."
    ListLength "list-length"
        "A list has more or fewer values than the coordinates that it is for. A range includes both its ends, so \
        `2:11` has ten. To give only some, name them and a value for the rest: \
        `values([0.2, 0.6], by = age[2:3], elsewhere = 1)`."
    UnknownCoordinate "unknown-coordinate"
        "A number or a label is not on the axis that it is used for. Labels match in any letter case. Rows of a table \
        that lie before or after the time span are left out and counted, but any other row must lie on its axes, \
        unless the table's `where` leaves it out."
    Table "bad-table"
        "A table's layout cannot be made out, or can be read in two ways: a row is ragged, there is no header, or \
        nothing tells whether `1,234` has a decimal comma. The report names the key of the `@data` block that settles \
        it, if there is one: `skip`, `delimiter`, `decimal`, `encoding`, `sheet` or `wide`."
    UnknownColumn "unknown-column"
        "The table has no such column. Letter case is ignored, and spaces and punctuation in a heading become \
        underscores, so `Catch (t)` is `catch_t`. A table with a column for each age or length needs `wide`."
    RepeatedKey "repeated-key"
        "Two rows of a table have the same keys, so sqm cannot tell which to use. Columns named after axes are keys, \
        and `keys length = length_cm` maps others. If rows may repeat, as single fish do, say `repeats true`."
    BadCell "bad-cell"
        "A cell holds something that its use rules out: text for a number, a negative catch, or a zero under a \
        lognormal. A code such as -999 is not taken as missing: leave the cell empty, write `NA`, or leave its row out \
        with `where`."
    MissingCell "missing-cell"
        "The model needs a value that is not there, such as the landings of one year. An observation may have gaps, \
        but nothing else is ever taken as zero, unless a table has `fill`, a selection `else`, or an estimate \
        `elsewhere`."
    Bounds "bounds"
        "A start value is outside its bounds or its scale, or the bounds cross. The order is \
        `estimate(start, lower, upper)`, and all three are on the natural scale, whatever `scale` is."
    UnusedParameter "unused-parameter"
        "An estimate affects no observation or penalty, so the data cannot determine it. It stays at its start, and is \
        not counted as a parameter. Either a formula that should use it does not, or it should be a plain number."
    Cycle "cycle"
        "The cycle and the processes disagree: a process is left out of `cycle`, and so would never act, or the \
        partition lacks what a process acts on. To keep a process out on purpose, give it `enabled false`."
    NoAgeing "no-ageing"
        "The partition has ages, but no process in the cycle moves fish from one age to the next, so all recruits would \
        stay at the first. Add a process with `type ageing`, and list it in `cycle`."
    Proportions "proportions"
        "Proportions are far from summing to 1, beyond what rounding explains. They may be percentages or counts, or \
        some rows may be missing. Nothing is rescaled unless the spec asks, with `rescale = true` in a likelihood or \
        `proportions` in a formula."
    Equilibrium "equilibrium"
        "An equilibrium cannot be solved for. It needs one recruitment process, and a cycle that is the same in each \
        step and linear in the stock. Otherwise give `initial` as numbers, or start the model some years earlier."
    UnknownHypothesis "unknown-hypothesis"
        "No hypothesis has this name. The members of a family are named after it and their value, as in \
        `year_effect_1998`."
    Conflict "conflict"
        "Two hypotheses that are applied together are in one group, or edit the same thing, so the result would depend \
        on their order. A hypothesis that `extends` another may override it."
    NoChange "no-change"
        "An edit leaves the model as it was: it gives the value that is there already, or changes something that the \
        model does not use. A comparison would then show two equal models under different names. A hypothesis that \
        only names the base needs no edits."
    NotFinite "not-finite"
        "A formula gives NaN or infinity at these parameter values, as from a division by 0 or the logarithm of a \
        negative number. The report shows the formula and the cell where that first happens, and the values that went \
        in. It is a warning if only a derived quantity is affected."
    NegativeStock "negative-stock"
        "More is taken from the stock than it holds. Start from a larger stock, and check that the landings and the \
        weights are in matching units. With a `cap`, a catch process takes what it can and adds a penalty, which leads \
        the search towards a stock that is large enough; start values that reach the cap give only a warning."
    SavedFit "saved-fit"
        "A file of parameter values or results cannot be read, is from a newer sqm, or does not suit this model. \
        `--parameters` takes the `fit.ron` that a fit saves, or JSON with a number or a list for each parameter's name."
    Study "study"
        "A study cannot be run as asked: it has no hypotheses to try, names a quantity that no model has, uses a \
        rule that does not suit the objective, or has nothing to peel, reweight or simulate."
    Shards "shards"
        "The shares of a long study cannot be saved, submitted to Slurm or gathered. Every shard must finish, on the \
        same spec, data and settings."
}

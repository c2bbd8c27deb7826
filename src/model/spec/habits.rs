//! What users of CASAL and Casal2 are used to writing, and how sqm spells it.

/// For the word after `@`.
pub fn block(word: &str) -> Option<&'static str> {
    Some(match word {
        "estimate" | "parameter" => "declare a parameter where it is used: `b0 estimate(75000, 1e4, 2.5e5)`",
        "time_step" | "annual_cycle" => {
            "list the processes of all the steps in order, in `@model`: `cycle recruits, fishing, birthday`"
        }
        "initialisation_phase" | "initialization" => "give `initial` in `@partition`, such as `initial equilibrium()`",
        "categories" => "declare `@axis sex \"male\", \"female\"`, and list it under `categories` in `@partition`",
        "derived_quantity" => {
            "write it as a line under `@derived`: `ssb sum(maturity * weight * fishing.before, over = age)`"
        }
        "catchability" | "q" => "give `q` in the likelihood: `lognormal(mean, cv = 0.2, q = solved)`",
        "age_length" | "size_at_age" | "length_weight" | "size_weight" => {
            "write it as a formula under `@define`: `mean_length von_bertalanffy(age, linf = 80, k = 0.2)`"
        }
        "recruitment" => "write `@process recruits`, with `type recruitment`",
        "natural_mortality" => "write `@process deaths`, with `type mortality` and a `rate`",
        "fishery" => "write `@process fishing`, with `type catch`",
        "abundance" | "relative_abundance" | "catch_at" | "proportions_at" | "likelihood" => {
            "write an `@observation`, with `observed`, `expected` and `likelihood`"
        }
        "ageing_error" => "read the matrix as a table, and apply it in `expected` with `transfer`",
        "additional_prior" => "write it as a `@penalty`",
        "minimiser" | "estimation" | "mcmc" | "report" | "profile" | "project" => {
            "this is a matter for the command line, not the spec: see `sqm --help`"
        }
        _ => return None,
    })
}

/// For a key that a kind of block lacks: advice, and the name that sqm's spelling would declare.
pub fn key(kind: &str, word: &str) -> Option<(&'static str, &'static str)> {
    Some(match (kind, word) {
        ("model", "start_year" | "final_year" | "years" | "year" | "initial" | "current") => {
            ("give the years as one range: `time year 1979:1996`", "year")
        }
        ("model" | "partition", "min_age" | "max_age" | "age_plus" | "plus_group") | ("model", "age" | "ages") => {
            ("give the ages as one range in `@partition`, with `+` for a plus group: `age 2:11+`", "age")
        }
        ("model" | "partition", "length_bins" | "class_mins") => {
            ("give the lower edges in `@partition`: `length 10:50 by 2`", "length")
        }
        ("model", "time_steps" | "processes") => {
            ("list the processes in order: `cycle recruits, fishing, birthday`", "")
        }
        ("process", "m") => ("natural mortality is `rate` in a `mortality` process, and `natural` in a `catch`", ""),
        ("process", "u_max") => ("write `cap 0.7` and `cap_on selected`", ""),
        ("process", "catches") => ("give `landings`, a column of a table, and their `unit`", ""),
        ("process", "ycs_values") => ("year-class strengths are `strength`", ""),
        ("process", "categories") => ("a process acts on all categories; make its rate depend on one with `if`", ""),
        ("selectivity", "a50" | "l50") => ("the age or length at 50% is `x50`", ""),
        ("selectivity", "ato95" | "lto95") => ("the further distance to 95% is `to95`", ""),
        ("observation", "obs" | "years") => {
            ("put the values in a `@data` table, and give its column as `observed`", "")
        }
        ("observation", "catchability" | "q" | "error_value" | "cv" | "process_error") => {
            ("give it in the likelihood: `likelihood lognormal(mean, cv = 0.2, q = solved)`", "")
        }
        _ => return None,
    })
}

/// For the `type` of a process.
pub fn choice(word: &str) -> Option<&'static str> {
    Some(match word.to_lowercase().as_str() {
        "recruitment_beverton_holt" => "write `type recruitment` and `curve beverton_holt`",
        "recruitment_constant" => "write `type recruitment`, and give its `numbers`",
        "mortality_constant_rate" => "write `type mortality`, and give its `rate`",
        "mortality_instantaneous" | "mortality_event" | "mortality_event_biomass" => {
            "write `type catch` and `method exploitation`"
        }
        "maturation" | "transition_category" | "migration" | "movement" => "write `type transition`",
        _ => return None,
    })
}

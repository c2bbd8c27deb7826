use serde_json::Value;

use crate::common::{assert_near, number, numbers, repo};
use crate::peer::{Link, Model, expected};

const LINKS: &[Link] = &[
    Link("k", &["k"], false),
    Link("t0", &["t0"], false),
    Link("linf", &["linf"], false),
    Link("cv", &["cv"], false),
    Link("cv_plus", &["cv_plus"], false),
    Link("bias", &["bias"], false),
    Link("bias_cv", &["bias_cv"], false),
    Link("alpha", &["alpha"], false),
    Link("cohort_k[1997]", &["cohort_k"], false),
    Link("cohort_t0[1997]", &["cohort_t0"], false),
    Link("cohort_linf[1997]", &["cohort_linf"], false),
    Link("cohort_cv[1988]", &["cohort_cv"], false),
    Link("year_effect[1991]", &["year_effect.0"], false),
    Link("year_effect[1998]", &["year_effect.1"], false),
    Link("year_effect[1999]", &["year_effect.2"], false),
    Link("season_a", &["season_a"], false),
    Link("season_b", &["season_b"], false),
];

/// The reference has the three year effects as one list.
fn split_year_effects(value: &mut Value) {
    match value {
        Value::Array(members) => members.iter_mut().for_each(split_year_effects),
        Value::Object(entries) => {
            let effects = entries.remove("year_effect").map_or(Vec::new(), |effects| numbers(&effects));
            entries.values_mut().for_each(split_year_effects);
            entries.extend(effects.into_iter().enumerate().map(|(k, x)| (format!("year_effect.{k}"), x.into())));
        }
        _ => {}
    }
}

fn case(name: &str) -> (Model, Value) {
    let mut case = expected(repo("tests/expected/hoki.json"))[name].take();
    split_year_effects(&mut case);
    (Model::new("specs/hoki/model.sqm", name, LINKS, 0.0), case)
}

fn check_optimum(name: &str) -> Model {
    let (model, case) = case(name);
    let fit = model.sqm("fit", &[]);
    model.check_objective(&fit, &case["fit"], 1e-6 / number(&case["fit"]["objective"]));
    let [ours, theirs] = [&fit, &case["fit"]].map(|own| numbers(&own["derived"]["catch_proportions"]["estimate"]));
    assert_near("catch_proportions", &ours, &theirs, 1e-4);
    model.check_errors(&fit, &case["fit"]["std_errors"], 1e-3);
    model
}

#[test]
fn check_points_match_tmb() {
    for name in ["no_effects", "combined", "combined_robust", "all_effects"] {
        let (model, case) = case(name);
        model.check_points(&case, 1e-10, 1e-8);
    }
}

#[test]
fn no_effects_reaches_its_optimum() {
    check_optimum("no_effects");
}

#[test]
fn all_effects_reaches_its_optimum() {
    check_optimum("all_effects");
}

#[test]
fn combined_reaches_its_optimum_and_starts_the_robust_fit() {
    let combined = check_optimum("combined");
    let (robust, case) = case("combined_robust");
    let fit = robust.sqm("fit", &["--parameters", combined.folder.path("results/fit.ron").to_str().unwrap()]);
    assert!(number(&fit["objective"]) < number(&case["fit"]["objective"]) + 2.0, "{}", fit["objective"]);
}

use crate::common::repo;
use crate::peer::{Link, Model, column, expected, half_log_tau, lognormal_constant};

const LINKS: &[Link] = &[
    Link("recruits", &["log_recruits"], true),
    Link("f_jig", &["log_f_jig"], true),
    Link("f_trawl", &["log_f_trawl"], true),
];

#[test]
fn all_four_models_match_tmb() {
    let data = |file: &str, name| column(repo(&format!("specs/chokka-squid/data/{file}.csv")), name);
    let constant = lognormal_constant(&data("cpue", "cpue"))
        + lognormal_constant(&data("survey", "biomass_t"))
        + data("pack_proportions", "proportion").len() as f64 * half_log_tau();
    let cases = expected(repo("tests/expected/chokka-squid.json"));
    for name in ["base", "lorenzen", "m_ogive", "linear_selectivity"] {
        let (model, case) = (Model::new("specs/chokka-squid/model.sqm", name, LINKS, constant), &cases[name]);
        model.check_points(case, 1e-10, 1e-8);
        model.check_objective(&model.sqm("run", &[]), &case["points"][0], 1e-10);
        let fit = model.sqm("fit", &[]);
        model.check_objective(&fit, &case["fit"], 1e-9);
        model.check_derived(&fit, &case["fit"], 1e-5, 1e-3);
        model.check_errors(&fit, &case["fit"]["std_errors"], 1e-3);
    }
}

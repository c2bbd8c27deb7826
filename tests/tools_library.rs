//! The public Rust interface, against the command line.

mod common;

use common::{Folder, number, numbers, repo};
use serde_json::Value;
use sqm::{Comparison, Diagnostic, Error, Fit, Options, Quantity, Rival, Spec};

fn template() -> String {
    repo("templates/surplus-production/model.sqm")
}

#[test]
fn a_fit_is_that_of_the_command_line() {
    let spec = Spec::load(template()).unwrap();
    assert_eq!(spec.hypotheses().collect::<Vec<_>>(), ["schaefer", "fox"]);
    let fit = spec.with_hypothesis("fox").with_value("r", 0.3).fit(&Options::default().seed(2).starts(3)).unwrap();
    let folder = Folder::new();
    let json =
        folder.json(&["fit", &template(), "--hypothesis", "fox", "--set", "r=0.3", "--seed", "2", "--starts", "3"]);

    assert!(fit.converged() && fit.warnings().is_empty());
    assert_eq!(fit.objective(), number(&json["objective"]));
    assert_eq!(fit.parameters().map(|own| own.name()).collect::<Vec<_>>(), ["K", "cpue.q", "cpue.sigma"]);
    for quantity in fit.derived() {
        assert_eq!(quantity.estimates(), numbers(&json["derived"][quantity.name()]["estimate"]));
        assert_eq!(quantity.std_errors(), numbers(&json["derived"][quantity.name()]["std_error"]));
    }
    let biomass = fit.quantity("biomass").unwrap();
    assert_eq!((biomass.coordinates(29), biomass.coordinates(30)), (Some(vec![("year", "2025".to_owned())]), None));
    assert_eq!(serde_json::from_str::<Value>(&fit.to_json()).unwrap()["parameters"], json["parameters"]);

    fit.save(folder.path("saved")).unwrap();
    assert_eq!(folder.read("saved/derived.csv"), folder.read("results/derived.csv"));
}

#[test]
fn a_comparison_is_ranked_and_its_fits_can_be_saved() {
    let comparison = Spec::load(template()).unwrap().compare(&Options::default().threads(1)).unwrap();
    let [best, other] = comparison.rivals() else { panic!("{comparison}") };
    // The two have as many parameters, so AIC differs by twice the objective.
    let gap = other.fit().unwrap().objective() - best.fit().unwrap().objective();
    assert!(gap > 0.0 && (other.delta_aic().unwrap() - 2.0 * gap).abs() < 1e-9 && best.delta_aic() == Some(0.0));

    let folder = Folder::new();
    best.fit().unwrap().save(folder.path("best")).unwrap();
    let run = folder.json(&["run", &template(), "--hypothesis", &best.hypotheses()[0], "--parameters", "best/fit.ron"]);
    assert!((number(&run["objective"]) - best.fit().unwrap().objective()).abs() < 1e-9);

    comparison.save(folder.path("saved")).unwrap();
    folder.json(&["compare", &template()]);
    assert_eq!(folder.read("saved/compare.ron"), folder.read("results/compare.ron"));
}

#[test]
fn another_data_folder_is_read() {
    let folder = Folder::with_spec(
        "@data t  t.csv\n@axis year  t.year\n@derived\ntotal  sum(t.x) * estimate(1)\n@penalty p\nvalue  (total - 6)^2\n",
    );
    folder.write("other/t.csv", "year,x\n1,1\n2,2\n");
    let spec = Spec::load_with_data_dir(folder.path("model.sqm"), folder.path("other")).unwrap();
    let fit = spec.fit(&Options::default()).unwrap();
    assert!((fit.parameters().next().unwrap().estimates()[0] - 2.0).abs() < 1e-6);
}

#[test]
fn mistakes_have_a_code_and_a_place() {
    let folder = Folder::with_spec("@derived\nx  1 + nothing\n");
    assert_eq!(Spec::load(folder.path("absent.sqm")).unwrap_err().diagnostics()[0].code(), "unreadable-file");
    let error = Spec::load(folder.path("model.sqm")).unwrap().check().unwrap_err();
    let [mistake] = error.diagnostics() else { panic!("{error}") };
    assert_eq!(mistake.code(), "unknown-name");
    assert_eq!(mistake.place(), Some((folder.path("model.sqm").to_str().unwrap(), 2, 8)));
    assert!(mistake.message().contains("nothing") && error.to_string().contains("1 + nothing"), "{error}");

    let unknown = Spec::load(template()).unwrap().with_hypothesis("pella").fit(&Options::default()).unwrap_err();
    assert!(unknown.to_string().contains("pella"));
}

#[test]
fn a_deep_spec_needs_no_room_on_the_callers_stack() {
    let chain: String = (1..500).map(|k| format!("x{k}  x{} + 1\n", k + 1)).collect();
    let folder = Folder::with_spec(&format!("@penalty p\nvalue  (estimate(0) - x1)^2\n@define\n{chain}x500  1\n"));
    let fit = move || Spec::load(folder.path("model.sqm")).unwrap().fit(&Options::default()).unwrap();
    let fit = std::thread::Builder::new().stack_size(128 << 10).spawn(fit).unwrap().join().unwrap();
    assert!((fit.parameters().next().unwrap().estimates()[0] - 500.0).abs() < 1e-6);
}

const _: () = {
    const fn can_cross_threads<T: Send + Sync>() {}
    can_cross_threads::<(Spec, Options, Fit, Quantity, Comparison, Rival, Error, Diagnostic)>();
};

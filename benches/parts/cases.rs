//! The five assessments in both programs: one gradient, and the whole fit.

use super::measure::*;

pub struct Case {
    pub name: &'static str,
    folder: &'static str,
    /// From the spec's folder.
    data: &'static str,
    hypotheses: &'static str,
    tmb_arguments: &'static [&'static str],
    /// A derived quantity by which the two optima are compared. None where one start leads to either of many.
    compared: Option<&'static str>,
}

const fn case(name: &'static str, folder: &'static str, tmb_arguments: &'static [&'static str]) -> Case {
    Case { name, folder, data: "data", hypotheses: "", tmb_arguments, compared: None }
}

pub const CASES: [Case; 5] = [
    Case { compared: Some("ssb"), ..case("whiting", "southern-blue-whiting", &["base"]) },
    Case { data: "data/snares-2008", ..case("squid", "arrow-squid", &["cohorts2_constant", "0"]) },
    Case { compared: Some("total_biomass"), ..case("chokka", "chokka-squid", &["base"]) },
    Case { hypotheses: "combined", compared: Some("catch_proportions"), ..case("hoki", "hoki", &["combined"]) },
    Case { data: "data/paper", compared: Some("index_weight"), ..case("cohort-cpue", "cohort-cpue", &["by_tow"]) },
];

/// The largest difference between two lists of estimates, whatever their order, as a share of the largest estimate.
fn difference(runs: [&Run; 2], name: &str) -> f64 {
    let [ours, theirs] = runs.map(|run| {
        let mut values = run.numbers(&format!("/derived/{name}/estimate"));
        values.sort_by(|a, b| b.total_cmp(a));
        values
    });
    let largest = ours.iter().zip(&theirs).map(|(a, b)| (a - b).abs()).reduce(f64::max);
    largest.map_or(f64::NAN, |largest| largest / theirs[0])
}

pub fn compare(cases: &[&Case]) -> Outcome<()> {
    if cases.is_empty() {
        return Ok(());
    }
    heading(&[
        "Model",
        "Gradient: sqm",
        "TMB",
        "Ratio",
        "Whole fit: sqm",
        "TMB",
        "Ratio",
        "sqm's memory",
        "Estimates differ by",
    ]);
    let (mut gradient_ratios, mut fit_ratios, mut notes) = (Vec::new(), Vec::new(), Vec::new());
    for case in cases {
        let [file, data] = ["model.sqm", case.data].map(|name| format!("specs/{}/{name}", case.folder));
        let mut spec = vec![file.as_str(), "--data-dir", &data];
        spec.extend(["--hypothesis", case.hypotheses].into_iter().filter(|_| !case.hypotheses.is_empty()));
        let fit = [&["fit"], &spec[..], &["--threads", "1", "--starts", "1"]].concat();

        let theirs = repeated(|| tmb(case.folder, &[&[data.as_str()], case.tmb_arguments].concat()))?;
        let their_gradient = median(&theirs, |run| run.number("/seconds/gradient"));
        let their_fit = median(&theirs, |run| {
            ["tape", "fit", "sdreport"].map(|part| run.number(&format!("/seconds/{part}"))).iter().sum()
        });
        let (ours, memory) = sqm_with_memory(&fit)?;
        let (our_gradient, our_fit) = (gradient_time(&spec)?, wall_time(&fit)?);
        let apart = case.compared.map(|name| difference([&ours, &theirs[0]], name));
        if apart.is_some_and(|apart| apart.is_nan() || apart > 1e-3) {
            return Err(format!("{}: the two programs did not reach the same optimum", case.name).into());
        }

        let side_by_side = |ours: f64, theirs: f64| [duration(ours), duration(theirs), format!("{:.1}", theirs / ours)];
        let rest = [format!("{memory:.0} MB"), apart.map_or("not compared".into(), |apart| format!("{apart:.0e}"))];
        row(
            case.name,
            &[&side_by_side(our_gradient, their_gradient)[..], &side_by_side(our_fit, their_fit), &rest].concat(),
        );
        // A gradient with random effects includes a search for their mode, which the two programs start differently.
        gradient_ratios.extend((case.name != "cohort-cpue").then_some(their_gradient / our_gradient));
        fit_ratios.push(their_fit / our_fit);
        if case.name == "whiting" {
            let check = wall_time(&["check", &file])?;
            let share = check / their_fit;
            notes.push(format!(
                "`sqm check` on whiting takes {}, which is {share:.2} of TMB's whole fit.",
                duration(check)
            ));
        }
    }
    for (what, ratios) in [("gradients without random effects", gradient_ratios), ("whole fits", fit_ratios)] {
        let mean = (ratios.iter().map(|ratio| ratio.ln()).sum::<f64>() / ratios.len() as f64).exp();
        notes.extend((ratios.len() > 1).then(|| format!("The geometric mean ratio for {what} is {mean:.1}.")));
    }
    println!("\n{}", notes.join("\n"));
    Ok(())
}

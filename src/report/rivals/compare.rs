//! A comparison as a summary, as JSON and as tables.

use indexmap::{IndexMap, IndexSet};
use serde_json::{Value, json};

use crate::data::CsvWriter;
use crate::report::Report;
use crate::report::fit::Tidy;
use crate::report::text::{counted, number, paragraphs, table};
use crate::study::Fit;
use crate::study::fit::Quantity;
use crate::study::rivals::{Comparison, Rival};

fn quantities(fit: &Fit) -> impl Iterator<Item = &Quantity> {
    fit.derived.iter().chain(fit.parameters.iter().map(|own| &own.values))
}

/// The estimate of each element that `shown` names, by itself or with its whole quantity.
fn shown_values(fit: &Fit, shown: &[String]) -> IndexMap<String, f64> {
    let of_name = |name: &String| {
        let whole = name.split('[').next().unwrap_or_default();
        let named = quantities(fit).filter(|own| own.name == whole || own.name == *name);
        let elements = named.flat_map(|own| {
            own.estimate.iter().enumerate().map(move |(i, &x)| (own, own.layout.element_name(&own.name, i), x))
        });
        elements.filter(|own| own.0.name == *name || own.1 == *name).map(|own| (own.1, own.2)).collect::<Vec<_>>()
    };
    shown.iter().flat_map(of_name).collect()
}

impl Comparison {
    fn fits(&self) -> impl Iterator<Item = (&Rival, &Fit)> {
        self.models.iter().filter_map(|own| Some((own, own.fit.as_ref().ok()?)))
    }

    /// The headings of the shown quantities, and each model's values under them. NaN where it has none.
    pub fn shown_columns(&self) -> (Vec<String>, Vec<Vec<f64>>) {
        let values = |own: &Rival| own.fit.as_ref().map(|fit| shown_values(fit, &self.shown)).unwrap_or_default();
        let values: Vec<IndexMap<String, f64>> = self.models.iter().map(values).collect();
        let headings: IndexSet<&String> = values.iter().flat_map(IndexMap::keys).collect();
        let row = |own: &IndexMap<String, f64>| {
            headings.iter().map(|&name| own.get(name).copied().unwrap_or(f64::NAN)).collect()
        };
        (headings.iter().map(|&name| name.clone()).collect(), values.iter().map(row).collect())
    }

    fn ranking_csv(&self) -> String {
        let (headings, values) = self.shown_columns();
        let own = ["model", "set", "rank", "objective", "n_parameters", "aic", "delta_aic", "converged", "note"];
        let heading = |name: String| if own.contains(&name.as_str()) { format!("{name}_estimate") } else { name };
        let mut csv = CsvWriter::new(own.map(str::to_owned).into_iter().chain(headings.into_iter().map(heading)));
        for (model, values) in self.models.iter().zip(values) {
            let [set, rank, delta] =
                model.standing.map_or([f64::NAN; 3], |own| [own.set as f64, own.rank as f64, own.delta_aic]);
            let [objective, count, aic] = model
                .fit
                .as_ref()
                .map_or([f64::NAN; 3], |fit| [fit.objective, fit.parameter_count() as f64, fit.aic()]);
            csv.text(&model.name()).number(set).number(rank).number(objective).number(count).number(aic).number(delta);
            csv.text(&model.fit.as_ref().is_ok_and(Fit::converged).to_string());
            csv.text(model.fit.as_ref().err().or(model.apart.as_ref()).map_or("", String::as_str));
            values.into_iter().for_each(|x| _ = csv.number(x));
            csv.end_row();
        }
        csv.finish()
    }

    fn estimates_csv(&self, column: &str, chosen: fn(&Fit) -> Vec<&Quantity>) -> String {
        let layouts = self.fits().flat_map(|own| chosen(own.1)).map(|own| &own.layout);
        let mut tidy = Tidy::new(&["model", column], layouts, &["estimate", "std_error"]);
        for (model, fit) in self.fits() {
            for (own, i) in chosen(fit).into_iter().flat_map(|own| (0..own.estimate.len()).map(move |i| (own, i))) {
                tidy.csv.text(&model.name()).text(&own.name);
                tidy.place(&own.layout, i).number(own.estimate[i]).number(own.std_error[i]).end_row();
            }
        }
        tidy.csv.finish()
    }
}

/// A model's cells in the table, up to the shown quantities. Ranks carry their set if there are `several`.
fn cells(model: &Rival, several: bool) -> Vec<String> {
    let (rank, delta) = match model.standing {
        Some(own) if several => (format!("{}.{}", own.set, own.rank), format!("{:.2}", own.delta_aic)),
        Some(own) => (own.rank.to_string(), format!("{:.2}", own.delta_aic)),
        None => ("-".to_owned(), "-".to_owned()),
    };
    let Ok(fit) = &model.fit else {
        return [model.name(), rank].into_iter().chain(["-", "-", "-", "-", "FAILED", ""].map(str::to_owned)).collect();
    };
    let reached = fit.search.as_ref().filter(|search| search.starts > 1);
    vec![
        model.name(),
        rank,
        format!("{:.4}", fit.objective),
        fit.parameter_count().to_string(),
        format!("{:.2}", fit.aic()),
        delta,
        if fit.converged() { "yes" } else { "NO" }.to_owned(),
        reached.map(|search| format!("{}/{}", search.starts_reaching_best, search.starts)).unwrap_or_default(),
    ]
}

impl Report for Comparison {
    fn text(&self) -> String {
        let title =
            self.fits().find_map(|own| own.1.title.as_ref()).map(|title| title.replace(char::is_control, " ") + "\n");
        let sets = self.models.iter().filter_map(|own| Some(own.standing?.set)).max().unwrap_or(0);
        let converged = self.fits().filter(|own| own.1.converged()).count();
        let mut top =
            format!("{}{}, {converged} converged", title.unwrap_or_default(), counted(self.models.len(), "model"));
        if sets > 1 {
            top +=
                &format!("\nThey fall into {sets} sets. AIC compares only within one; rank 2.1 is the best of set 2.");
        }
        let (headings, values) = self.shown_columns();
        let header = ["Model", "rank", "objective", "parameters", "AIC", "delta AIC", "converged", "starts at best"];
        let header: Vec<&str> = header.into_iter().chain(headings.iter().map(String::as_str)).collect();
        let row = |(model, values): (&Rival, Vec<f64>)| {
            cells(model, sets > 1).into_iter().chain(values.into_iter().map(number)).collect()
        };
        let rows: Vec<Vec<String>> = self.models.iter().zip(values).map(row).collect();
        let apart: String =
            self.models.iter().filter_map(|own| Some(format!("\n  {}: {}", own.name(), own.apart.as_ref()?))).collect();
        let heading = if sets > 1 { "Not ranked with set 1:" } else { "Not ranked:" };
        paragraphs([top, table(&header, &rows), if apart.is_empty() { apart } else { heading.to_owned() + &apart }])
    }

    fn json(&self) -> Value {
        let model = |own: &Rival| {
            let failed = || json!({ "hypotheses": own.hypotheses, "objective": null, "converged": false });
            let mut all = own.fit.as_ref().map_or_else(|_| failed(), Report::json);
            all["seconds"] = json!(own.seconds);
            all["error"] = json!(own.fit.as_ref().err());
            all["set"] = json!(own.standing.map(|own| own.set));
            all["rank"] = json!(own.standing.map(|own| own.rank));
            all["delta_aic"] = json!(own.standing.map(|own| own.delta_aic));
            all["note"] = json!(own.apart);
            all["started_from"] = json!(own.started_from);
            all
        };
        let models: Value = self.models.iter().map(model).collect();
        json!({ "models": models, "converged": self.converged(), "warnings": self.warnings() })
    }

    fn tables(&self) -> Vec<(String, String)> {
        let mut components = CsvWriter::new(["model", "component", "value", "constant"]);
        for (model, own) in self.fits().flat_map(|(model, fit)| fit.components.iter().map(move |own| (model, own))) {
            components.text(&model.name()).text(&own.name).number(own.value).number(own.constant).end_row();
        }
        let files = [
            ("compare.csv", self.ranking_csv()),
            ("compare_components.csv", components.finish()),
            ("compare_derived.csv", self.estimates_csv("quantity", |fit| fit.derived.iter().collect())),
            (
                "compare_parameters.csv",
                self.estimates_csv("parameter", |fit| fit.parameters.iter().map(|own| &own.values).collect()),
            ),
        ];
        files.into_iter().map(|(name, content)| (name.to_owned(), content)).collect()
    }

    /// A warning that several models share is given once.
    fn warnings(&self) -> Vec<String> {
        let mut models = IndexMap::<String, Vec<String>>::new();
        for own in &self.models {
            let warnings =
                own.fit.as_ref().map_or_else(|why| vec![format!("the fit failed: {why}")], |fit| fit.warnings.clone());
            warnings.into_iter().for_each(|warning| models.entry(warning).or_default().push(own.name()));
        }
        let named = models.into_iter().map(|(warning, names)| match names.len() {
            count if count == self.models.len() && count > 1 => format!("in every model: {warning}"),
            _ => format!("in {}: {warning}", names.join(" and ")),
        });
        named.chain(self.warnings.iter().cloned()).collect()
    }

    fn converged(&self) -> bool {
        self.models.iter().all(|own| own.fit.as_ref().is_ok_and(Fit::converged))
    }
}

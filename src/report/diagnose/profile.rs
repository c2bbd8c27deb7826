//! Profiles.

use serde_json::{Value, json};

use super::{flag, heading, json_named, level};
use crate::data::CsvWriter;
use crate::report::Report;
use crate::report::fit::json_values;
use crate::report::text::{number, paragraphs, table};
use crate::study::diagnose::{Curve, End, Profile, ProfilePoint, Surface};
use crate::study::fit::ParameterKind;

/// The summary shows this many components, those that change the most; and a joint profile only up to this many points.
const SHOWN_COMPONENTS: usize = 6;
const SHOWN_POINTS: usize = 30;

impl End {
    /// Its value, and what set it.
    fn parts(self) -> (f64, &'static str) {
        match self {
            End::At(x) => (x, "likelihood"),
            End::Bound(x) => (x, "bound"),
            End::Beyond(x) => (x, "open"),
        }
    }

    /// An open end has no value.
    fn value(self) -> f64 {
        if let End::Beyond(_) = self { f64::NAN } else { self.parts().0 }
    }
}

impl Surface {
    fn name(&self) -> String {
        self.over.join(" ")
    }

    /// The least and the greatest value of a component.
    fn extent(&self, k: usize) -> [f64; 2] {
        let values = self.points.iter().map(|point| point.components[k]);
        values.fold([f64::INFINITY, f64::NEG_INFINITY], |[low, high], x| [low.min(x), high.max(x)])
    }

    fn text(&self) -> String {
        let change = |k: usize| self.extent(k)[1] - self.extent(k)[0];
        let mut shown: Vec<usize> = (0..self.components.len()).filter(|&k| change(k) >= 0.0005).collect();
        shown.sort_by(|&a, &b| change(b).total_cmp(&change(a)));
        shown.truncate(if self.components.len() > 1 { SHOWN_COMPONENTS } else { 0 });
        let row = |point: &ProfilePoint| {
            let rises = shown.iter().map(|&k| point.components[k] - self.extent(k)[0]);
            let rises =
                [point.objective - self.least].into_iter().chain(rises).map(|rise| format!("{:.3}", rise.max(0.0)));
            let remark = if point.converged { "" } else { "not converged" };
            point.values.iter().map(|&x| number(x)).chain(rises).chain([remark.to_owned()]).collect()
        };
        let components = shown.iter().map(|&k| self.components[k].as_str());
        let header: Vec<&str> =
            self.over.iter().map(String::as_str).chain(["rise"]).chain(components).chain([""]).collect();
        table(&header, &self.points.iter().map(row).collect::<Vec<_>>())
    }

    fn json(&self) -> Value {
        let point = |own: &ProfilePoint| {
            let mut point = match own.values[..] {
                [value] => json!({ "value": value }),
                _ => json!({ "values": json_named(&self.over, &own.values) }),
            };
            point["objective"] = json!(own.objective);
            point["rise"] = json!(own.objective - self.least);
            point["converged"] = json!(own.converged);
            point["components"] = json_named(&self.components, &own.components);
            point["quantities"] = json_named(&self.quantities, &own.quantities);
            point
        };
        self.points.iter().map(point).collect()
    }
}

fn interval_row(curve: &Curve) -> Vec<String> {
    let end = |end: End, beyond: &str| match end {
        End::At(x) => number(x),
        End::Bound(x) => format!("{} (bound)", number(x)),
        End::Beyond(x) => format!("{beyond} {}", number(x)),
    };
    let [lower, upper] = curve.interval;
    vec![curve.name.clone(), number(curve.estimate), number(curve.std_error), end(lower, "below"), end(upper, "above")]
}

/// The fits, their components and their quantities. Each table starts with the columns of `header`, which `place` writes.
fn tidy<'a>(
    stem: &str,
    header: &[&str],
    surfaces: impl Iterator<Item = &'a Surface>,
    place: impl Fn(&mut CsvWriter, &Surface, &ProfilePoint),
) -> [(String, String); 3] {
    let new = |rest: &[&str]| {
        let heading = |name: &&str| if rest.contains(name) { format!("{name}_held") } else { (*name).to_owned() };
        CsvWriter::new(header.iter().map(heading).chain(rest.iter().map(|&name| name.to_owned())))
    };
    let mut fits = new(&["objective", "rise", "converged"]);
    let (mut components, mut quantities) = (new(&["component", "objective", "rise"]), new(&["quantity", "estimate"]));
    for surface in surfaces {
        let least: Vec<f64> = (0..surface.components.len()).map(|k| surface.extent(k)[0]).collect();
        for point in &surface.points {
            place(&mut fits, surface, point);
            fits.number(point.objective).number(point.objective - surface.least).text(flag(point.converged)).end_row();
            for ((name, &value), least) in surface.components.iter().zip(&point.components).zip(&least) {
                place(&mut components, surface, point);
                components.text(name).number(value).number(value - least).end_row();
            }
            for (name, &value) in surface.quantities.iter().zip(&point.quantities) {
                place(&mut quantities, surface, point);
                quantities.text(name).number(value).end_row();
            }
        }
    }
    [("", fits), ("_components", components), ("_quantities", quantities)]
        .map(|(end, csv)| (format!("{stem}{end}.csv"), csv.finish()))
}

impl Report for Profile {
    fn text(&self) -> String {
        let mut line = format!("Profiles from the fit with objective {:.4}", self.fit.objective);
        line.extend(
            self.better
                .iter()
                .map(|better| format!("\nA BETTER OPTIMUM was found, with objective {:.4}", better.objective)),
        );
        let surface = |own: &Surface| match own.points.len() {
            count if count > SHOWN_POINTS && own.over.len() > 1 => {
                format!("The {count} fits over {} are in profile_joint.csv", own.over.join(" and "))
            }
            _ => own.text(),
        };
        let [lower, upper] = ["lower", "upper"].map(|side| format!("{side} {}", level(self.level)));
        let intervals = self.curves.iter().map(interval_row).collect::<Vec<_>>();
        let intervals = table(&["Profile", "estimate", "std error", &lower, &upper], &intervals);
        paragraphs([heading(&self.fit, line)].into_iter().chain(self.surfaces().map(surface)).chain([intervals]))
    }

    fn json(&self) -> Value {
        let curve = |own: &Curve| {
            let [lower, upper] = own.interval;
            json!({
                "name": own.name, "estimate": own.estimate, "std_error": own.std_error,
                "lower": lower.value(), "upper": upper.value(), "lower_end": lower.parts().1, "upper_end": upper.parts().1,
                "points": own.surface.json(),
            })
        };
        json!({
            "hypotheses": self.fit.hypotheses,
            "objective": self.fit.objective,
            "level": self.level,
            "profiles": self.curves.iter().map(curve).collect::<Value>(),
            "joint": self.surface.as_ref().map(|own| json!({ "over": own.over, "points": own.json() })),
            "better": self.better.as_ref().map(|own| json!({ "objective": own.objective, "parameters": own.json()["parameters"] })),
            "converged": self.converged(),
            "warnings": self.warnings(),
        })
    }

    fn tables(&self) -> Vec<(String, String)> {
        let mut intervals =
            CsvWriter::new(["over", "estimate", "std_error", "level", "lower", "upper", "lower_end", "upper_end"]);
        for Curve { name, estimate, std_error, interval: [lower, upper], .. } in &self.curves {
            intervals.text(name).number(*estimate).number(*std_error).number(self.level);
            intervals.number(lower.value()).number(upper.value()).text(lower.parts().1).text(upper.parts().1).end_row();
        }
        let mut files = vec![("profile_intervals.csv".to_owned(), intervals.finish())];
        let curves = self.curves.iter().map(|curve| &curve.surface);
        files.extend(tidy("profile", &["over", "value"], curves, |csv, surface, point| {
            _ = csv.text(&surface.name()).number(point.values[0])
        }));
        if let Some(surface) = &self.surface {
            let over: Vec<&str> = surface.over.iter().map(String::as_str).collect();
            files.extend(tidy("profile_joint", &over, [surface].into_iter(), |csv, _, point| {
                point.values.iter().for_each(|&x| _ = csv.number(x))
            }));
        }
        if let Some(better) = &self.better {
            let estimated =
                better.parameters.iter().filter(|own| own.kind != ParameterKind::Solved).map(|own| &own.values);
            let values: Value =
                estimated.map(|own| (own.name.clone(), json_values(&own.layout, &own.estimate))).collect();
            files.push(("better_parameters.json".to_owned(), format!("{values:#}\n")));
        }
        files
    }

    fn occasional_tables(&self) -> &'static [&'static str] {
        &["profile_joint.csv", "profile_joint_components.csv", "profile_joint_quantities.csv"]
    }

    fn warnings(&self) -> Vec<String> {
        [&self.warnings[..], &self.failures].concat()
    }

    fn converged(&self) -> bool {
        let all = self.surfaces().flat_map(|own| &own.points).all(|point| point.converged);
        all && self.fit.converged() && self.failures.is_empty()
    }
}

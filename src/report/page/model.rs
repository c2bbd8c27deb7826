//! What was fitted: the axes, a diagram of the cycle, the spec, and where each result came from.

use super::Account;
use super::chart::{Align, Canvas, Colour, FULL_WIDTH};
use super::document::{Chapter, Picture, Section};
use super::keys::Titles;
use crate::data::CsvWriter;
use crate::study::Fit;
use crate::study::fit::Structure;

const BOX_WIDTH: f64 = 190.0;
const LINE: f64 = 16.0;
const ARROW: f64 = 20.0;

/// `fit` is the model that the page shows in full.
pub fn chapter(fit: &Fit, accounts: &[Account]) -> Chapter {
    let (own, titles) = (&fit.structure, Titles(&fit.structure));
    let axes = own.axes.iter().map(|axis| {
        let role = match &axis.name {
            name if name == titles.time() => "time",
            name if own.partition.contains(name) => "partition",
            _ => "",
        };
        let title = if titles.has(&axis.name) { titles.label(&axis.name) } else { String::new() };
        vec![axis.name.clone(), title, axis.extent.clone(), axis.len.to_string(), role.to_owned()]
    });
    let structure = Section::new("Axes and cycle").table("Axes", &["Axis", "Title", "Values", "Number", "Role"], axes);
    let structure =
        if own.cycle.is_empty() { structure.text("This model has no cycle.") } else { structure.picture(cycle(own)) };

    let edits = |what: &str, all: &[String]| match all {
        [] => String::new(),
        all => format!(" {what} applied: `{}`.", all.join("`, `")),
    };
    let patched = if own.spec.contains(" except [") { " `except` marks cells that an edit has replaced." } else { "" };
    let spec = Section::new("The spec as fitted")
        .text(format!(
            "Comments and disabled blocks are left out.{}{}{patched}",
            edits("Hypotheses", &fit.hypotheses),
            edits("Edits", &fit.sets)
        ))
        .listing(&own.spec);

    let origins = || accounts.iter().filter_map(|account| Some((account, account.origin.as_ref()?)));
    let runs = origins().map(|(account, origin)| {
        let model =
            account.fit.as_ref().map_or([String::new(), String::new()], |fit| [fit.name(), fit.sets.join("; ")]);
        [&[format!("sqm {}", account.command), origin.sqm.clone(), origin.seed.to_string()][..], &model].concat()
    });
    let mut files: Vec<Vec<String>> = Vec::new();
    for (account, (file, sum)) in
        accounts.iter().flat_map(|it| it.fit.iter().flat_map(|fit| &fit.structure.checksums).map(move |own| (it, own)))
    {
        if !files.iter().any(|row| row[0] == *file && row[1] == *sum) {
            let differs = files.iter().any(|row| row[0] == *file);
            files.push(vec![
                file.clone(),
                sum.clone(),
                if differs { account.command.to_owned() } else { String::new() },
            ]);
        }
    }
    let origin = Section::new("Version, seed and data")
        .table("Results", &["Command", "Version of sqm", "Seed", "Model", "Edits"], runs)
        .table("Data files", &["File", "SHA-256", "As read by"], files);
    Chapter { title: "The model".to_owned(), sections: vec![structure, spec, origin] }
}

/// The processes in order, each beside its keys, and an arrow back to the first.
fn cycle(own: &Structure) -> Picture {
    let keys = |label: &str| -> Vec<String> {
        let lines = own.spec.lines().skip_while(|line| *line != format!("@process {label}")).skip(1);
        let pairs = lines.map_while(|line| line.split_once("  ")).filter(|pair| pair.0 != "type");
        pairs.map(|(key, value)| format!("{key}: {}", value.trim())).collect()
    };
    let (mut boxes, mut top) = (Vec::new(), ARROW + 8.0);
    for (label, kind) in &own.cycle {
        let lines = keys(label);
        let height = (LINE * lines.len() as f64 + 10.0).max(44.0);
        boxes.push((label, kind, lines, top, height));
        top += height + ARROW;
    }
    let (left, step) = (60.0, own.time.as_deref().unwrap_or("step"));
    let (middle, right) = (left + BOX_WIDTH / 2.0, left + BOX_WIDTH);
    let svg = Canvas::svg([FULL_WIDTH, top + 4.0], |canvas| {
        canvas.line(
            &[[middle, top - ARROW], [middle, top - 6.0], [32.0, top - 6.0], [32.0, 8.0], [middle, 8.0]],
            Colour::GREY,
            1.5,
        )?;
        canvas.text(&Canvas::fitted(&format!("next {step}"), 12.0, top - 8.0), [18.0, top / 2.0], 12.0, Align::Up)?;
        for (label, kind, lines, top, height) in &boxes {
            canvas.line(&[[middle, top - ARROW], [middle, top - 6.0]], Colour::GREY, 1.5)?;
            canvas.fill(&[[middle - 5.0, top - 8.0], [middle + 5.0, top - 8.0], [middle, *top]], Colour::GREY)?;
            canvas.block([left, *top], [right, top + height], Colour::WASH)?;
            canvas.block([left, *top], [left + 4.0, top + height], Colour::BLUE)?;
            let centre = top + height / 2.0;
            canvas.text(&Canvas::fitted(label, 14.0, BOX_WIDTH - 16.0), [middle, centre - 8.0], 14.0, Align::Centre)?;
            canvas.text(kind, [middle, centre + 9.0], 11.0, Align::Centre)?;
            for (k, line) in lines.iter().enumerate() {
                let y = centre + LINE * (k as f64 - (lines.len() - 1) as f64 / 2.0);
                canvas.text(
                    &Canvas::fitted(line, 12.0, FULL_WIDTH - right - 20.0),
                    [right + 16.0, y],
                    12.0,
                    Align::Left,
                )?;
            }
        }
        Ok(())
    });
    let mut csv = CsvWriter::new(["order", "process", "type"]);
    (1..).zip(&own.cycle).for_each(|(k, (label, kind))| csv.number(f64::from(k)).text(label).text(kind).end_row());
    let caption = format!("The processes of one {step}, in order.");
    Picture {
        name: "cycle".to_owned(),
        title: "The cycle".to_owned(),
        caption,
        width: FULL_WIDTH,
        svg,
        csv: csv.finish(),
    }
}

//! A selection as a summary, as JSON and as tables.

use indexmap::IndexMap;
use serde_json::{Value, json};

use crate::data::CsvWriter;
use crate::report::Report;
use crate::report::text::{paragraphs, table};
use crate::study::rivals::{Candidate, Ending, Round, Rule, Score, Selection, model_name};

impl Candidate {
    /// Why it could not be taken, whatever its objective.
    fn trouble(&self) -> Option<String> {
        match &self.score {
            Err(why) => Some(format!("the fit failed: {why}")),
            Ok(score) if !score.converged => Some("the fit did not converge".to_owned()),
            Ok(_) => self.apart.as_ref().map(|why| format!("not comparable, since {why}")),
        }
    }
}

impl Selection {
    /// The flag that reproduces the chosen model. Empty if that is the base.
    pub fn flag(&self) -> String {
        if self.fit.hypotheses.is_empty() { String::new() } else { format!("--hypothesis {}", self.fit.name()) }
    }

    pub fn rule_in_words(&self) -> String {
        match self.rule {
            Rule::Percent => format!("A step must lower the objective by more than {}%", self.threshold),
            Rule::Aic if self.threshold == 0.0 => "A step must lower AIC".to_owned(),
            Rule::Aic => format!("A step must lower AIC by more than {}", self.threshold),
        }
    }

    pub fn ending_in_words(&self) -> String {
        let best = self.rounds.last().and_then(|round| round.candidates.first());
        match (self.ending, best.and_then(|own| Some((&own.hypothesis, own.gain?)))) {
            (Ending::BelowThreshold, Some((name, gain))) => {
                format!("the best candidate left, {name}, gains {}", self.gain(gain))
            }
            (Ending::BelowThreshold, None) => "none of the candidates left could be judged".to_owned(),
            (Ending::NoCandidates, _) => "no candidate is left".to_owned(),
            (Ending::StepLimit, _) => "the limit of `--rounds` is reached".to_owned(),
            (Ending::NotPositive, _) => {
                "the objective is no longer positive, so a gain in percent has no meaning".to_owned()
            }
        }
    }

    fn gain(&self, gain: f64) -> String {
        format!("{gain:.2}{}", if self.rule == Rule::Percent { "%" } else { "" })
    }

    fn candidates(&self) -> impl Iterator<Item = (usize, bool, &Candidate)> {
        self.rounds.iter().enumerate().flat_map(|(r, round)| {
            round.candidates.iter().enumerate().map(move |(k, own)| (r + 1, round.taken && k == 0, own))
        })
    }
}

fn json_score(score: Option<&Score>) -> Value {
    json!({
        "objective": score.map(|own| own.objective),
        "n_parameters": score.map(|own| own.parameters),
        "aic": score.map(|own| own.aic),
        "converged": score.is_some_and(|own| own.converged),
    })
}

fn json_candidate(own: &Candidate) -> Value {
    let mut all = json_score(own.score.as_ref().ok());
    all["hypothesis"] = json!(own.hypothesis);
    all["gain"] = json!(own.gain);
    all["error"] = json!(own.score.as_ref().err());
    all["not_comparable"] = json!(own.apart);
    all
}

fn write_score(csv: &mut CsvWriter, score: Option<&Score>, gain: Option<f64>) {
    let values = score.map_or([f64::NAN; 3], |own| [own.objective, own.parameters as f64, own.aic]);
    values.into_iter().chain([gain.unwrap_or(f64::NAN)]).for_each(|x| _ = csv.number(x));
}

impl Report for Selection {
    fn text(&self) -> String {
        let title = self.fit.title.as_ref().map(|title| title.replace(char::is_control, " ") + "\n");
        let scores =
            |own: &Score| vec![format!("{:.4}", own.objective), own.parameters.to_string(), format!("{:.2}", own.aic)];
        let mut rows = vec![[vec!["0".to_owned(), model_name(&self.start_hypotheses)], scores(&self.start)].concat()];
        for (k, Round { candidates, .. }) in self.rounds.iter().enumerate().filter(|round| round.1.taken) {
            let (best, second) = (&candidates[0], candidates.get(1));
            let mut row = vec![(k + 1).to_string(), format!("+ {}", best.hypothesis)];
            row.extend(best.score.iter().flat_map(scores).chain(best.gain.map(|gain| self.gain(gain))));
            row.push(candidates.len().to_string());
            row.extend(second.and_then(|own| Some(format!("{} ({})", own.hypothesis, self.gain(own.gain?)))));
            rows.push(row);
        }
        let chosen = match self.flag() {
            flag if flag.is_empty() => "The chosen model is the base.".to_owned(),
            flag => format!("The chosen model: {flag}"),
        };
        paragraphs([
            format!("{}{}.", title.unwrap_or_default(), self.rule_in_words()),
            table(&["Step", "model", "objective", "parameters", "AIC", "gain", "candidates", "runner-up"], &rows),
            format!("Stopped: {}.\n{chosen}", self.ending_in_words()),
        ])
    }

    fn json(&self) -> Value {
        let round = |own: &Round| json!({ "taken": own.taken, "candidates": own.candidates.iter().map(json_candidate).collect::<Value>() });
        let mut start = json_score(Some(&self.start));
        start["hypotheses"] = json!(self.start_hypotheses);
        json!({
            "rule": self.rule,
            "threshold": self.threshold,
            "start": start,
            "path": self.path().map(json_candidate).collect::<Value>(),
            "ending": self.ending,
            "hypotheses": self.fit.hypotheses,
            "flag": self.flag(),
            "rounds": self.rounds.iter().map(round).collect::<Value>(),
            "fit": self.fit.json(),
            "converged": self.converged(),
            "warnings": self.warnings(),
        })
    }

    fn tables(&self) -> Vec<(String, String)> {
        let columns = ["hypothesis", "objective", "n_parameters", "aic", "gain"];
        let mut path = CsvWriter::new([&["round"], &columns[..]].concat());
        write_score(path.number(0.0).text(&model_name(&self.start_hypotheses)), Some(&self.start), None);
        path.end_row();
        let mut tried = CsvWriter::new([&["round"], &columns[..], &["taken", "note"]].concat());
        for (round, taken, own) in self.candidates() {
            write_score(tried.number(round as f64).text(&own.hypothesis), own.score.as_ref().ok(), own.gain);
            tried.text(&taken.to_string()).text(&own.trouble().unwrap_or_default()).end_row();
            if taken {
                write_score(path.number(round as f64).text(&own.hypothesis), own.score.as_ref().ok(), own.gain);
                path.end_row();
            }
        }
        vec![("select.csv".to_owned(), path.finish()), ("select_candidates.csv".to_owned(), tried.finish())]
    }

    fn warnings(&self) -> Vec<String> {
        let mut rounds = IndexMap::<(&String, String), Vec<String>>::new();
        for (round, _, own) in self.candidates() {
            if let Some(trouble) = own.trouble() {
                rounds.entry((&own.hypothesis, trouble)).or_default().push(round.to_string());
            }
        }
        let passed_over = rounds.into_iter().map(|((name, trouble), rounds)| {
            format!(
                "{name} was passed over in round{} {}: {trouble}",
                if rounds.len() > 1 { "s" } else { "" },
                rounds.join(", ")
            )
        });
        let first = (!self.start.converged)
            .then(|| "the first model did not converge, so the gains over it are in doubt".to_owned());
        let chosen = self.fit.warnings.iter().map(|warning| format!("in the chosen model: {warning}"));
        self.warnings.iter().cloned().chain(first).chain(passed_over).chain(chosen).collect()
    }

    fn converged(&self) -> bool {
        let all = self.candidates().all(|own| own.2.score.as_ref().is_ok_and(|score| score.converged));
        all && self.start.converged && self.fit.converged()
    }
}

//! `sqm lsp`, spoken to directly and through Neovim.
#![cfg(unix)]

mod common;

use std::io::BufReader;
use std::path::Path;
use std::process::{Child, Command, Stdio};
use std::sync::mpsc::{Receiver, channel};
use std::time::Duration;

use common::{Folder, repo};
use lsp_server::{Message, Notification, Request, Response};
use serde_json::{Value, json};

/// An editor with the age-structured template in a folder whose name needs escaping.
struct Editor {
    folder: Folder,
    server: Child,
    inbox: Receiver<Message>,
    /// The template's model.sqm.
    spec: String,
    version: i64,
}

impl Editor {
    fn new() -> Editor {
        let folder = Folder::new();
        assert_eq!(folder.sqm(&["new", "my st\u{f6}ck"]).status, 0);
        let mut server = folder.command(&["lsp"]).stdin(Stdio::piped()).stdout(Stdio::piped()).spawn().unwrap();
        let (mut output, (sender, inbox)) = (BufReader::new(server.stdout.take().unwrap()), channel());
        std::thread::spawn(move || {
            std::iter::from_fn(|| Message::read(&mut output).ok()?).try_for_each(|message| sender.send(message).ok())
        });
        let mut editor = Editor { spec: folder.read("my st\u{f6}ck/model.sqm"), folder, server, inbox, version: 0 };
        editor.request("initialize", json!({ "capabilities": {} }));
        editor.notify("initialized", json!({}));
        editor
    }

    fn uri(&self, file: &str) -> String {
        format!("file://{}my%20st%C3%B6ck/{file}", self.folder.path("").display())
    }

    fn write(&self, file: &str, text: &str) {
        self.folder.write(&format!("my st\u{f6}ck/{file}"), text);
    }

    fn notify(&mut self, method: &str, params: Value) {
        Message::from(Notification::new(method.to_owned(), params)).write(self.server.stdin.as_mut().unwrap()).unwrap();
    }

    fn wait_for<T>(&self, wanted: impl Fn(Message) -> Option<T>) -> T {
        std::iter::repeat_with(|| self.inbox.recv_timeout(Duration::from_secs(120)).unwrap()).find_map(wanted).unwrap()
    }

    fn request(&mut self, method: &str, params: Value) -> Response {
        let request = Request::new(1.into(), method.to_owned(), params);
        Message::from(request).write(self.server.stdin.as_mut().unwrap()).unwrap();
        self.wait_for(|message| if let Message::Response(response) = message { Some(response) } else { None })
    }

    fn type_in(&mut self, file: &str, text: &str) {
        self.version += 1;
        let about = json!({ "uri": self.uri(file), "version": self.version, "text": text });
        self.notify("textDocument/didOpen", json!({ "textDocument": about }));
    }

    fn diagnostics(&self, file: &str, version: Option<i64>) -> Vec<Value> {
        self.wait_for(|message| match message {
            Message::Notification(Notification { params, .. })
                if params["uri"] == self.uri(file) && params["version"].as_i64() == version =>
            {
                params["diagnostics"].as_array().cloned()
            }
            _ => None,
        })
    }

    fn check(&mut self, file: &str, text: &str) -> Vec<Value> {
        self.type_in(file, text);
        self.diagnostics(file, Some(self.version))
    }

    fn ask_at(&mut self, method: &str, position: Value) -> Value {
        let range = json!({ "start": position, "end": position });
        let params = json!({ "textDocument": { "uri": self.uri("model.sqm") }, "position": position, "range": range });
        self.request(&format!("textDocument/{method}"), params).response_result.unwrap()
    }

    /// Asks at the `|` in `marked`, which is put in the template: over its own text if it has it, or else at the end.
    fn ask(&mut self, method: &str, marked: &str) -> Value {
        let plain = marked.replace('|', "");
        let text =
            if self.spec.contains(&plain) { self.spec.replacen(&plain, marked, 1) } else { self.spec.clone() + marked };
        self.type_in("model.sqm", &text.replace('|', ""));
        self.ask_at(method, position(&text, "|"))
    }
}

impl Drop for Editor {
    fn drop(&mut self) {
        _ = self.server.kill().and_then(|()| self.server.wait());
    }
}

fn position(text: &str, of: &str) -> Value {
    let before = &text[..text.find(of).unwrap()];
    json!({ "line": before.matches('\n').count(), "character": before.rsplit('\n').next().unwrap().encode_utf16().count() })
}

#[test]
fn a_mistake_is_placed_in_utf16_and_has_a_fix() {
    let mut editor = Editor::new();
    let text = format!("{}@define\u{2028}x  (\"\u{1f41f}\" == \"\u{e9}\")\u{200b} \u{2212} maturty\n", editor.spec)
        .replace('\n', "\r\n");
    let found = editor.check("model.sqm", &text);
    assert_eq!(found.len(), 1, "{found:?}");
    assert_eq!(found[0]["range"]["start"], position(&text, "maturty"));
    let fixes = editor.ask_at("codeAction", position(&text, "maturty"));
    let edit = json!([{ "range": found[0]["range"], "newText": "maturity" }]);
    assert_eq!(fixes[0]["edit"]["changes"][editor.uri("model.sqm")], edit);
    assert_eq!(editor.ask_at("codeAction", position(&text, "@model")), json!([]));
    assert!(editor.check("model.sqm", &text.replace("maturty", "maturity")).iter().all(|own| own["severity"] == 2));
}

#[test]
fn a_mistake_in_a_hypothesis_is_found_and_closing_clears_it() {
    let mut editor = Editor::new();
    let text = format!("{}@hypothesis h\nset  M  nothing\n", editor.spec);
    assert_eq!(editor.check("model.sqm", &text)[0]["range"]["start"], position(&text, "nothing"));
    editor.notify("textDocument/didClose", json!({ "textDocument": { "uri": editor.uri("model.sqm") } }));
    assert!(editor.diagnostics("model.sqm", None).is_empty());
}

#[test]
fn a_family_is_checked_at_its_ends_and_any_member_can_be_extended() {
    let mut editor = Editor::new();
    let text = "@axis age  1:5\n@derived\nx  age\ny  0\n@hypothesis f\neach  k = 1:5\nset  y  x[age = k]\n\
                @hypothesis g\nextends  f_3\n";
    assert_eq!(editor.check("model.sqm", text), [] as [Value; 0]);
    assert!(editor.check("model.sqm", &text.replace("k = 1:5", "k = 1:6"))[0].to_string().contains("f_6"));
}

#[test]
fn a_bad_cell_is_shown_in_the_spec_with_a_link() {
    let mut editor = Editor::new();
    let table = "year,biomass_t,cv\n2000,100,0.1\n2001,1OO,0.1\n2002,90,0.1\n";
    editor.write("data/survey.csv", table);
    let found = editor.check("model.sqm", &editor.spec.clone());
    let place = &found[0]["relatedInformation"][0]["location"];
    assert_eq!(
        (&place["uri"], &place["range"]["start"]),
        (&json!(editor.uri("data/survey.csv")), &position(table, "1OO"))
    );
}

#[test]
fn an_included_file_is_checked_as_a_part_of_its_spec() {
    let mut editor = Editor::new();
    editor.write("model.sqm", &format!("{}@include parts/more.sqm\n", editor.spec));
    editor.write("parts/more.sqm", "");
    assert_eq!(editor.check("parts/more.sqm", "@derived\nlow  min(ssb)\n"), [] as [Value; 0]);
    assert_eq!(editor.check("parts/more.sqm", "@derived\nlow  min(sbb)\n")[0]["data"]["fix"], "ssb");
}

#[test]
fn completion_fits_the_place() {
    let mut editor = Editor::new();
    for (marked, offered, not_offered) in [
        ("\n@pro|css", "process", "ssb"),
        ("\n@process p\ntype  catch\n|", "landings", "steepness"),
        ("\n@process p\ntype  |", "growth", "M"),
        ("\n@process p\ntype  catch\nmethod  |", "baranov", "M"),
        ("\n@selectivity s\ntype  double_normal\nl|", "left", "x50"),
        ("\n@selectivity s\ntype  |", "logistic", "sum"),
        ("cycle  recruits, |", "birthday", "net"),
        ("\n@derived\nx  1 + |", "maturity", "rate"),
        ("\n@derived\nx  sum(index.|", "biomass_t", "catch_t"),
        ("\n@derived\nx  fishing.|", "vulnerable", "method"),
        ("\n@derived\nx  survey.|", "fitted", "before"),
        ("\n@derived\nx  estimate(1,  # (\n     |", "prior", "enabled"),
        ("\n@derived\nx  2 *\n   |", "steepness", "over"),
        ("\n@hypothesis h\nextends  |", "low_m", "M"),
        ("\n@hypothesis h\nset  fishing.|", "retention", "increment"),
    ] {
        let items = editor.ask("completion", marked);
        let has = |name: &str| items.as_array().unwrap().iter().any(|item| item["label"] == name);
        assert!(has(offered) && !has(not_offered), "{marked}: {items}");
    }
    for marked in ["\n# fishing.|", "\n@titles\nM  \"fishing.|", "\n@data t\ntable\nyear,|"] {
        assert_eq!(editor.ask("completion", marked), Value::Null, "{marked}");
    }
}

#[test]
fn hover_gives_help_and_axes() {
    let mut editor = Editor::new();
    for (marked, words) in [
        ("@part|ition", "What the stock is divided by"),
        ("ca|p_on ", "the cap is on"),
        ("logis|tic(age", "19^"),
        ("logis|tic(age", "Varies by `age` (12)."),
        ("fishing.bef|ore", "`year` (30)"),
        ("fish|ing.before", "`age` (12)"),
        ("\nstat|us ", "One number."),
        ("spawners   s|sb", "sum(maturity * weight"),
        ("index.c|v", "0.15, 0.15"),
        ("sc|ale = log", "steers the search"),
        ("\n@hypothesis h\nset  M  0.1 * mat|urity / maturity\n", "Varies by `age` (12)."),
    ] {
        let hover = editor.ask("hover", marked);
        assert!(hover["contents"]["value"].as_str().is_some_and(|text| text.contains(words)), "{marked}: {hover}");
    }
}

#[test]
fn a_name_leads_to_its_definition() {
    let mut editor = Editor::new();
    for (marked, defined) in [
        ("spawners   s|sb", "ssb     sum"),
        ("selectivity  n|et", "net\ntype"),
        ("over = a|ge", "age      1:"),
        ("recruits.b|0", "b0         estimate"),
        ("\n@hypothesis h\nextends  low|_m\n", "low_m\n"),
    ] {
        assert_eq!(editor.ask("definition", marked)["range"]["start"], position(&editor.spec, defined), "{marked}");
    }
    assert_eq!(editor.ask("definition", "logis|tic(age"), Value::Null);
}

#[test]
fn no_place_in_a_half_typed_file_upsets_it() {
    let mut editor = Editor::new();
    let text =
        "x.\n@\n@d\u{e9}fine \u{1f41f}.\n@define\n\u{200b}a  f([\"\u{201c}.\n ).b'\n@data t\ntable\n@hypothesis\nset .";
    editor.type_in("model.sqm", text);
    for (line, character) in (0..12).flat_map(|line| (0..13).map(move |character| (line, character))) {
        for method in ["completion", "hover", "definition"] {
            editor.ask_at(method, json!({ "line": line, "character": character }));
        }
    }
    assert_eq!(editor.ask_at("formatting", Value::Null), Value::Null);
}

#[test]
fn it_refuses_what_it_does_not_know_and_exits_when_told() {
    let mut editor = Editor::new();
    assert_eq!(editor.request("textDocument/rename", json!({})).response_result.unwrap_err().code, -32601);
    assert_eq!(editor.request("textDocument/hover", json!(3)).response_result.unwrap_err().code, -32602);
    editor.request("shutdown", Value::Null);
    editor.notify("exit", Value::Null);
    assert!(editor.server.wait().unwrap().success());
}

#[test]
fn it_ends_when_the_editor_goes_away() {
    let mut editor = Editor::new();
    drop(editor.server.stdin.take());
    assert!(editor.server.wait().unwrap().success());
}

#[test]
#[ignore = "needs Neovim"]
fn neovim_can_mend_explore_and_format_a_spec() {
    let folder = Folder::new();
    assert_eq!(folder.sqm(&["new", "."]).status, 0);
    let programs = Path::new(env!("CARGO_BIN_EXE_sqm")).parent().unwrap().display();
    let mut neovim = Command::new("nvim");
    neovim.args([
        "--headless",
        "-n",
        "-i",
        "NONE",
        "-u",
        &repo("editors/neovim/sqm.lua"),
        "-S",
        &repo("tests/editor/session.lua"),
    ]);
    neovim.env("PATH", format!("{programs}:{}", std::env::var("PATH").unwrap())).env("HOME", folder.path(""));
    let ran = neovim.current_dir(folder.path("")).stdin(Stdio::null()).output().expect("nvim is installed");
    assert_eq!(String::from_utf8_lossy(&ran.stdout), "passed", "{}", String::from_utf8_lossy(&ran.stderr));
}

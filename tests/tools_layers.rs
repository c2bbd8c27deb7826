//! The folders of src/ import in one direction.

use std::fs;
use std::path::{Path, PathBuf};

/// Each part of src/, and all that it may import. None cites one that comes after it.
const LAYERS: &[(&str, &[&str])] = &[
    ("diagnostic", &[]),
    ("syntax", &["diagnostic"]),
    ("data", &[]),
    ("graph", &[]),
    ("catalogue", &["diagnostic", "graph"]),
    ("model", &["diagnostic", "syntax", "data", "graph", "catalogue"]),
    ("infer", &["graph"]),
    ("study", &["diagnostic", "syntax", "data", "graph", "catalogue", "model", "infer"]),
    ("report", &["diagnostic", "syntax", "data", "graph", "catalogue", "model", "infer", "study"]),
    ("api", &["diagnostic", "model", "infer", "study", "report"]),
    ("lsp", &["diagnostic", "syntax", "data", "catalogue", "model", "study"]),
    ("cli", &["diagnostic", "syntax", "data", "catalogue", "model", "infer", "study", "report", "lsp"]),
];

fn files(folder: &Path) -> Vec<PathBuf> {
    let paths = fs::read_dir(folder).unwrap().map(|entry| entry.unwrap().path());
    paths.flat_map(|path| if path.is_dir() { files(&path) } else { vec![path] }).collect()
}

/// The parts of src/ that code names after `root`, whether singly or in braces.
fn imports<'a>(code: &'a str, root: &str) -> Vec<&'a str> {
    let cited = code.split(root).skip(1).flat_map(|rest| {
        let grouped = rest.starts_with('{');
        let words = rest.split(';').next().unwrap().split(|c: char| !c.is_alphanumeric() && c != '_');
        words.take(if grouped { usize::MAX } else { 1 })
    });
    cited.filter(|word| LAYERS.iter().any(|layer| layer.0 == *word)).collect()
}

#[test]
fn imports_are_found_in_each_form() {
    let code = "use crate::{data::Table, model};\nlet x = crate::study::fit(graph);";
    assert_eq!(imports(code, "crate::"), ["data", "model", "study"]);
}

#[test]
fn the_layers_have_no_circle() {
    for (k, (name, allowed)) in LAYERS.iter().enumerate() {
        assert!(allowed.iter().all(|own| LAYERS[..k].iter().any(|earlier| earlier.0 == *own)), "{name}");
    }
}

#[test]
fn no_folder_imports_against_the_layers() {
    let src = Path::new(env!("CARGO_MANIFEST_DIR")).join("src");
    let mut wrong = Vec::new();
    for path in files(&src).into_iter().filter(|path| path.extension() == Some("rs".as_ref())) {
        let steps: Vec<&str> = path.strip_prefix(&src).unwrap().iter().map(|step| step.to_str().unwrap()).collect();
        let [folder, .., file] = steps[..] else { continue };
        let (_, allowed) =
            LAYERS.iter().find(|layer| layer.0 == folder).unwrap_or_else(|| panic!("{folder} has no layer"));
        let code = fs::read_to_string(&path).unwrap();
        let upwards = "super::".repeat(steps.len() - usize::from(file == "mod.rs"));
        let cited = [imports(&code, "crate::"), imports(&code, &upwards)].concat();
        let refused = cited.into_iter().filter(|name| *name != folder && !allowed.contains(name));
        wrong.extend(refused.map(|name| format!("src/{} imports {name}", steps.join("/"))));
    }
    assert!(wrong.is_empty(), "\n{}", wrong.join("\n"));
}

//! A set of simulated data as a folder that `--data-dir` reads.

use std::path::{Component, Path, PathBuf};
use std::sync::Arc;

use super::sheet::{self, Changes};
use super::simulator::{Set, Simulator};
use super::source::block_named;
use super::workbook::workbook;
use crate::data::{self, MAX_TABLE_BYTES};
use crate::diagnostic::{Code, Diagnostic};
use crate::model::{Block, Spec, TableUse, Variant};
use crate::study::diagnose::blocks_of;

/// Each file's path within the folder, and its content.
pub type Files = Vec<(String, Vec<u8>)>;

pub struct Folder<'a> {
    spec: &'a Spec,
    simulator: &'a Simulator,
    /// The files that hold nothing simulated, under any hypothesis.
    copies: Files,
    /// Inline tables are simulated, so the spec is written too, with its main file under this name.
    pub own_spec: Option<String>,
    pub warnings: Vec<String>,
}

fn stays_inside(path: &Path) -> bool {
    path.components().all(|part| matches!(part, Component::Normal(_) | Component::CurDir))
}

fn path_of(spec: &Spec, blocks: &[Block], file: &str) -> PathBuf {
    let own = blocks.iter().find(|block| block.kind.name == "model").and_then(|model| model.word("data")).unwrap_or("");
    let beside = || spec.path.parent().unwrap_or(Path::new("")).join(own);
    spec.data_dir.clone().unwrap_or_else(beside).join(file)
}

impl<'a> Folder<'a> {
    pub fn new(spec: &'a Spec, simulator: &'a Simulator) -> Result<Folder<'a>, Diagnostic> {
        let mut folder = Folder { spec, simulator, copies: Vec::new(), own_spec: None, warnings: Vec::new() };
        let mut taken: Vec<String> = Vec::new();
        for (block, table) in simulator.targets() {
            let refuse =
                |problem: &str| Diagnostic::error(Code::Study, &block.span, format!("`{}` {problem}", table.name));
            let Some(file) = &table.file else {
                folder.own_spec = Some(folder.place_of(&spec.sources[0].source.name)?);
                continue;
            };
            if !stays_inside(Path::new(file)) {
                let mistake = refuse("lies outside the data folder, so `--data-dir` could not read its simulated copy");
                return Err(mistake.help("name the folder with `data` in `@model`, and the file from there"));
            }
            let differs = |(own, other): &(&Block, &TableUse)| {
                own.word("sheet") == block.word("sheet") && !Arc::ptr_eq(&other.table, &table.table)
            };
            if folder.readers(file).iter().any(differs) {
                return Err(refuse("shares its file with a table that is read in another way")
                    .help("give each a file of its own"));
            }
            taken.push(file.clone());
        }
        let others =
            spec.hypotheses.iter().map(|own| Variant { hypotheses: vec![own.name.text.clone()], ..Variant::default() });
        for blocks in
            [simulator.settled.blocks.clone()].into_iter().chain(others.map(|variant| blocks_of(spec, &variant)))
        {
            for file in blocks.iter().filter(|block| block.kind.name == "data").filter_map(|block| block.word("file")) {
                if taken.iter().any(|known| Path::new(known) == Path::new(file)) || Path::new(file).is_absolute() {
                    continue;
                } else if !stays_inside(Path::new(file)) {
                    folder.warnings.push(format!("`{file}` lies outside the data folder, so it is not copied"));
                } else if let Ok(bytes) = data::read_bytes(&path_of(spec, &blocks, file), MAX_TABLE_BYTES) {
                    folder.copies.push((file.to_owned(), bytes));
                }
                taken.push(file.to_owned());
            }
        }
        Ok(folder)
    }

    /// A file of the spec, from the main file's folder.
    fn place_of(&self, source: &str) -> Result<String, Diagnostic> {
        let within = Path::new(source).strip_prefix(self.spec.path.parent().unwrap_or(Path::new(""))).ok();
        within.filter(|path| stays_inside(path)).map(|path| path.display().to_string()).ok_or_else(|| {
            let message =
                format!("simulated inline tables need a copy of the spec, but `{source}` lies outside its folder");
            Diagnostic::unplaced(Code::Study, message).help("put the observed rows in a file")
        })
    }

    /// The tables that are read from a file.
    fn readers(&self, file: &str) -> Vec<(&'a Block, &'a TableUse)> {
        let tables = self
            .simulator
            .compiled
            .model
            .tables
            .iter()
            .filter(|table| table.file.as_deref().map(Path::new) == Some(Path::new(file)));
        tables.filter_map(|table| Some((block_named(&self.simulator.settled.blocks, &table.name)?, table))).collect()
    }

    pub fn files(&self, set: &Set) -> Result<Files, Diagnostic> {
        let (mut files, mut inline, none) = (self.copies.clone(), Vec::new(), Changes::default());
        let rows = |table: &TableUse| self.simulator.changes(set, table).unwrap_or(&none).rows(&table.table);
        for (block, table) in self.simulator.targets() {
            let text = || sheet::delimited(&rows(table), block, &table.table);
            match (&table.file, &block.table) {
                (Some(file), _) if files.iter().any(|known| known.0 == *file) => {}
                (Some(file), _) if self.is_workbook(file) => {
                    let mut sheets: Vec<(&str, _)> = Vec::new();
                    for (block, table) in self.readers(file) {
                        let name = block.word("sheet").unwrap_or("data");
                        let above = vec![Vec::new(); sheet::skipped(block, &table.table)];
                        sheets.extend(
                            sheets
                                .iter()
                                .all(|own| !own.0.eq_ignore_ascii_case(name))
                                .then(|| (name, [above, rows(table)].concat())),
                        );
                    }
                    let unwritten = |error| {
                        Diagnostic::error(Code::Table, &block.span, format!("cannot make the workbook: {error}"))
                    };
                    files.push((file.clone(), workbook(&sheets).map_err(unwritten)?));
                }
                (Some(file), _) => files.push((file.clone(), text().into_bytes())),
                (None, written) => inline.extend(written.as_ref().map(|span| (span, text()))),
            }
        }
        inline.sort_by_key(|own| std::cmp::Reverse(own.0.start));
        for source in self.spec.sources.iter().filter(|_| self.own_spec.is_some()) {
            let mut text = source.text().to_owned();
            for (span, rows) in inline.iter().filter(|own| Arc::ptr_eq(&own.0.source, &source.source)) {
                let end = span.start + span.text().trim_end().len();
                text.replace_range(span.start..end, rows.trim_end());
            }
            files.push((self.place_of(&source.source.name)?, text.into_bytes()));
        }
        Ok(files)
    }

    fn is_workbook(&self, file: &str) -> bool {
        let bytes = data::read_bytes(&path_of(self.spec, &self.simulator.settled.blocks, file), MAX_TABLE_BYTES);
        bytes.is_ok_and(|bytes| bytes.starts_with(b"PK\x03\x04"))
    }
}

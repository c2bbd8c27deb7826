//! The least that makes an xlsx workbook of values.

use std::io::{self, Cursor, Write};

use zip::ZipWriter;
use zip::write::SimpleFileOptions;

use super::sheet::Entry;

const SCHEMAS: &str = "http://schemas.openxmlformats.org";
const TYPES: &str = "application/vnd.openxmlformats";

/// From the name and the rows of each sheet.
pub fn workbook(sheets: &[(&str, Vec<Vec<Entry>>)]) -> io::Result<Vec<u8>> {
    let (main, relation) =
        (format!("{SCHEMAS}/spreadsheetml/2006/main"), format!("{SCHEMAS}/officeDocument/2006/relationships"));
    let link = |id: usize, kind: &str, target: &str| {
        format!(r#"<Relationship Id="r{id}" Type="{relation}/{kind}" Target="{target}"/>"#)
    };
    let links =
        |links: &str| format!(r#"<Relationships xmlns="{SCHEMAS}/package/2006/relationships">{links}</Relationships>"#);
    let typed = |part: &str, kind: &str| {
        format!(r#"<Override PartName="/xl/{part}" ContentType="{TYPES}-officedocument.spreadsheetml.{kind}+xml"/>"#)
    };

    let (mut parts, mut listed, mut linked) = (Vec::new(), String::new(), String::new());
    let mut types = format!(r#"<Default Extension="rels" ContentType="{TYPES}-package.relationships+xml"/>"#);
    for (id, (name, rows)) in (1..).zip(sheets) {
        let part = format!("worksheets/sheet{id}.xml");
        listed += &format!(r#"<sheet name="{}" sheetId="{id}" r:id="r{id}"/>"#, escaped(name));
        linked += &link(id, "worksheet", &part);
        types += &typed(&part, "worksheet");
        let rows: String = (1..).zip(rows).map(|(number, entries)| row(number, entries)).collect();
        parts.push((
            format!("xl/{part}"),
            format!(r#"<worksheet xmlns="{main}"><sheetData>{rows}</sheetData></worksheet>"#),
        ));
    }
    types += &typed("workbook.xml", "sheet.main");
    let frame = [
        ("[Content_Types].xml", format!(r#"<Types xmlns="{SCHEMAS}/package/2006/content-types">{types}</Types>"#)),
        ("_rels/.rels", links(&link(1, "officeDocument", "xl/workbook.xml"))),
        (
            "xl/workbook.xml",
            format!(r#"<workbook xmlns="{main}" xmlns:r="{relation}"><sheets>{listed}</sheets></workbook>"#),
        ),
        ("xl/_rels/workbook.xml.rels", links(&linked)),
    ];
    let mut zip = ZipWriter::new(Cursor::new(Vec::new()));
    for (name, xml) in frame.into_iter().map(|(name, xml)| (name.to_owned(), xml)).chain(parts) {
        zip.start_file(name, SimpleFileOptions::default())?;
        write!(zip, r#"<?xml version="1.0" encoding="UTF-8" standalone="yes"?>{xml}"#)?;
    }
    Ok(zip.finish()?.into_inner())
}

fn row(number: usize, entries: &[Entry]) -> String {
    let cell = |(column, entry): (usize, &Entry)| {
        let place = format!("{}{number}", letters(column));
        match entry {
            Entry::Blank => String::new(),
            Entry::Number(digits) if digits.parse::<f64>().is_ok() && !is_padded(digits) => {
                format!(r#"<c r="{place}"><v>{digits}</v></c>"#)
            }
            Entry::Number(text) | Entry::Text(text) => {
                format!(r#"<c r="{place}" t="inlineStr"><is><t>{}</t></is></c>"#, escaped(text))
            }
        }
    };
    format!(r#"<row r="{number}">{}</row>"#, entries.iter().enumerate().map(cell).collect::<String>())
}

/// As the label 007 is.
fn is_padded(digits: &str) -> bool {
    matches!(digits.as_bytes(), [b'0', b'0'..=b'9', ..])
}

/// A for 0, and AA for 26.
fn letters(column: usize) -> String {
    let last = char::from(b'A' + (column % 26) as u8);
    if column < 26 { last.to_string() } else { format!("{}{last}", letters(column / 26 - 1)) }
}

fn escaped(text: &str) -> String {
    text.replace('&', "&amp;").replace('<', "&lt;").replace('>', "&gt;").replace('"', "&quot;")
}

use std::io::{Cursor, Write};

use zip::ZipWriter;
use zip::write::SimpleFileOptions;

use super::*;

/// The least that makes a workbook, from the name of each sheet and the XML of its rows.
fn workbook(sheets: &[(&str, &str)]) -> Vec<u8> {
    const RELATION: &str = "http://schemas.openxmlformats.org/officeDocument/2006/relationships";
    let mut zip = ZipWriter::new(Cursor::new(Vec::new()));
    let mut add = |name: &str, xml: String| {
        zip.start_file(name, SimpleFileOptions::default()).unwrap();
        zip.write_all(xml.as_bytes()).unwrap();
    };
    let (mut list, mut links) = (String::new(), String::new());
    for (index, (name, rows)) in sheets.iter().enumerate() {
        list += &format!(r#"<sheet name="{name}" sheetId="{index}" r:id="r{index}"/>"#);
        links +=
            &format!(r#"<Relationship Id="r{index}" Type="{RELATION}/worksheet" Target="worksheets/{index}.xml"/>"#);
        add(&format!("xl/worksheets/{index}.xml"), format!("<worksheet><sheetData>{rows}</sheetData></worksheet>"));
    }
    let root = format!(r#"<Relationship Id="r" Type="{RELATION}/officeDocument" Target="xl/workbook.xml"/>"#);
    add("_rels/.rels", format!("<Relationships>{root}</Relationships>"));
    add("xl/workbook.xml", format!(r#"<workbook xmlns:r="{RELATION}"><sheets>{list}</sheets></workbook>"#));
    add("xl/_rels/workbook.xml.rels", format!("<Relationships>{links}</Relationships>"));
    zip.finish().unwrap().into_inner()
}

/// The XML of cells given by their place. Those that start with an apostrophe are text.
fn rows(cells: &[(&str, &str)]) -> String {
    let cell = |&(place, value): &(&str, &str)| match value.strip_prefix('\'') {
        Some(text) => format!(r#"<row><c r="{place}" t="inlineStr"><is><t>{text}</t></is></c></row>"#),
        None => format!(r#"<row><c r="{place}"><v>{value}</v></c></row>"#),
    };
    cells.iter().map(cell).collect()
}

fn open(bytes: &[u8], sheet: Option<&str>) -> Result<Table, Fault> {
    let file = tempfile::NamedTempFile::new().unwrap();
    fs::write(&file, bytes).unwrap();
    read(file.path(), &ReadOptions { sheet: sheet.map(String::from), ..ReadOptions::default() })
}

fn catches() -> String {
    let title_and_header = [("B1", "'Landings, by\nyear"), ("B3", "'Year"), ("C3", "'Catch (t)")];
    let data = [("B4", "1990"), ("C4", "1.234"), ("B6", "'1991"), ("C6", "'2,5"), ("B7", "1992")];
    rows(&title_and_header) + &rows(&data)
}

#[test]
fn a_sheet_keeps_its_row_numbers_and_its_true_numbers() {
    let table = open(&workbook(&[("Blank", ""), ("Notes", &rows(&[("A1", "'Read me")])), ("Catch", &catches())]), None)
        .unwrap();
    // The decimal comma in a text cell does not make 1234 of a stored 1.234.
    assert_eq!(table.to_csv(), "year,catch_t\n1990,1.234\n1991,2.5\n1992,NA\n");
    assert_eq!(table.columns[1].cells.iter().map(|cell| table.row_number(cell)).collect::<Vec<_>>(), [4, 6, 7]);
}

#[test]
fn one_of_several_sheets_must_be_named() {
    let bytes = workbook(&[("Effort", &rows(&[("A1", "'days"), ("A2", "5")])), ("Catch", &catches())]);
    let fault = open(&bytes, None).unwrap_err();
    assert!(fault.kind == FaultKind::Ambiguous && fault.help.unwrap().contains("`sheet \"Effort\"`"));
    assert_eq!(open(&bytes, Some("catch")).unwrap().rows, 3);
    assert_eq!(open(&bytes, Some("Cach")).unwrap_err().help.unwrap(), "its sheets are `Effort`, `Catch`");
}

#[test]
fn distant_cells_cost_nothing_for_the_space_between() {
    let cells = [("A1", "'a"), ("XFD1", "'b"), ("A1048576", "1"), ("XFD1048576", "2")];
    let table = open(&workbook(&[("Far", &rows(&cells))]), None).unwrap();
    assert_eq!(table.to_csv(), "a,b\n1,2\n");
    assert_eq!(table.row_number(&table.columns[0].cells[0]), 1_048_576);
}

#[test]
fn a_workbook_that_unpacks_beyond_the_limit_is_refused() {
    let mut bytes = workbook(&[("Catch", &catches())]);
    // The unpacked size is 24 bytes into a part's entry in the central directory.
    let entry = bytes.windows(4).position(|window| window == b"PK\x01\x02").unwrap();
    bytes[entry + 24..entry + 28].copy_from_slice(&(MAX_UNPACKED_BYTES as u32 + 1).to_le_bytes());
    assert_eq!(open(&bytes, None).unwrap_err().kind, FaultKind::TooLarge);
}

#[test]
fn damaged_and_old_workbooks_are_refused() {
    let bytes = workbook(&[("Catch", &catches())]);
    assert_eq!(open(&bytes[..bytes.len() / 2], None).unwrap_err().kind, FaultKind::Unreadable);
    assert!(open(b"\xD0\xCF\x11\xE0\xA1\xB1\x1A\xE1", None).unwrap_err().message.contains("old xls"));
}

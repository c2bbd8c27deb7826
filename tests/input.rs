//! A spec and its tables give the same result however they were saved.

mod common;

use std::io::{Cursor, Write};

use common::{Folder, assert_close, numbers};

const SPEC: &str = r#"# Merluza, según los datos de 1990
@model
title  "Merlu, côte sud"
time   year 1990:1991

@axis age   1:3+
@axis area  "côte sud", "mid-shelf"

@data fish t.csv
wide  age, number

@data effects
table
area       shift
"côte sud" -0.5
mid-shelf  1.5
end_table

@derived
read   fish.number
total  sum(fish.number * if(area == "côte sud", -1, 2), over = (year, age, area)) +
       sum(effects.shift * (age - 1), over = (age, area))
"#;

const AREAS: [&str; 2] = ["côte sud", "mid-shelf"];
/// By year, age and area.
const NUMBERS: [f64; 12] = [1200.5, 3.25, -4.0, 56000.0, 7.0, 0.125, 9.0, 10.0, 11.5, 1234567.0, 13.0, 14.0];

type Rows = Vec<Vec<String>>;

fn long() -> Rows {
    let row = |k: usize| {
        [(1990 + k / 6).to_string(), (1 + k / 2 % 3).to_string(), AREAS[k % 2].into(), NUMBERS[k].to_string()]
    };
    [["year", "age", "area", "number"].map(String::from)].into_iter().chain((0..12).map(row)).map(Vec::from).collect()
}

fn wide(headings: [&str; 3]) -> Rows {
    let row = |(year, area): (usize, usize)| {
        let numbers = (0..3).map(|age| NUMBERS[6 * year + 2 * age + area].to_string());
        [(1990 + year).to_string(), AREAS[area].into()].into_iter().chain(numbers).collect()
    };
    let header = ["year", "area"].into_iter().chain(headings).map(String::from).collect();
    [header].into_iter().chain([(0, 0), (0, 1), (1, 0), (1, 1)].map(row)).collect()
}

fn joined(rows: &Rows, delimiter: &str) -> String {
    rows.iter().map(|row| row.join(delimiter) + "\n").collect()
}

/// The long table with each cell changed, given its row, its column and its text.
fn changed(change: impl Fn(usize, usize, &str) -> String) -> Rows {
    let row = |(i, row): (usize, &Vec<String>)| row.iter().enumerate().map(|(j, cell)| change(i, j, cell)).collect();
    long().iter().enumerate().map(row).collect()
}

fn with_numbers(change: impl Fn(&str) -> String) -> Rows {
    changed(|i, j, cell| if i > 0 && j == 3 { change(cell) } else { cell.to_owned() })
}

fn grouped(number: &str, thousands: &str, decimal: &str) -> String {
    let (whole, fraction) = number.split_once('.').unwrap_or((number, "0"));
    let groups: Vec<_> = whole.as_bytes().rchunks(3).rev().map(String::from_utf8_lossy).collect();
    groups.join(thousands) + decimal + fraction
}

/// The ways in which any text may be saved.
fn as_saved(text: &str) -> Vec<(&'static str, Vec<u8>)> {
    let utf16 = |text: &str, bytes: fn(u16) -> [u8; 2]| text.encode_utf16().flat_map(bytes).collect();
    let marked = format!("\u{feff}{text}");
    let mut quotes = ['“', '”'].into_iter().cycle();
    let curly: String = text.chars().map(|c| if c == '"' { quotes.next().unwrap() } else { c }).collect();
    let western = |text: &str| encoding_rs::WINDOWS_1252.encode(text).0.into_owned();
    vec![
        ("plain", text.into()),
        ("a byte-order mark", marked.clone().into()),
        ("UTF-16 LE", utf16(&marked.replace('\n', "\r\n"), u16::to_le_bytes)),
        ("UTF-16 BE", utf16(&marked, u16::to_be_bytes)),
        ("UTF-16 without a mark", utf16(text, u16::to_le_bytes)),
        ("Windows-1252", western(text)),
        ("Windows-1252 from a word processor", western(&curly.replace('-', "–").replace(' ', "\u{a0}"))),
        ("CRLF", text.replace('\n', "\r\n").into()),
        ("CR", text.replace('\n', "\r").into()),
        ("non-breaking spaces", text.replace(' ', "\u{a0}").into()),
        ("minus signs", text.replace('-', "\u{2212}").into()),
        ("typographic quotes", curly.into()),
        ("no final newline", text.trim_end().into()),
        ("spaces at the ends of lines", text.replace('\n', "  \n").into()),
    ]
}

fn workbook(rows: &Rows) -> Vec<u8> {
    const RELATION: &str = "http://schemas.openxmlformats.org/officeDocument/2006/relationships";
    let cell = |text: &String| match text.parse::<f64>() {
        Ok(_) => format!("<c><v>{text}</v></c>"),
        Err(_) => format!(r#"<c t="inlineStr"><is><t>{text}</t></is></c>"#),
    };
    let rows: String =
        rows.iter().map(|row| format!("<row>{}</row>", row.iter().map(cell).collect::<String>())).collect();
    let link = |kind: &str, target: &str| {
        format!(r#"<Relationships><Relationship Id="a" Type="{RELATION}/{kind}" Target="{target}"/></Relationships>"#)
    };
    let sheets = r#"<sheets><sheet name="Fish" sheetId="1" r:id="a"/></sheets>"#;
    let mut zip = zip::ZipWriter::new(Cursor::new(Vec::new()));
    for (name, xml) in [
        ("_rels/.rels", link("officeDocument", "xl/workbook.xml")),
        ("xl/_rels/workbook.xml.rels", link("worksheet", "worksheets/1.xml")),
        ("xl/workbook.xml", format!(r#"<workbook xmlns:r="{RELATION}">{sheets}</workbook>"#)),
        ("xl/worksheets/1.xml", format!("<worksheet><sheetData>{rows}</sheetData></worksheet>")),
    ] {
        zip.start_file(name, zip::write::SimpleFileOptions::default()).unwrap();
        zip.write_all(xml.as_bytes()).unwrap();
    }
    zip.finish().unwrap().into_inner()
}

fn derived(way: &str, spec: impl AsRef<[u8]>, table: impl AsRef<[u8]>) -> impl Fn(&str) -> Vec<f64> {
    let folder = Folder::new();
    folder.write("model.sqm", spec);
    folder.write("t.csv", table);
    let ran = folder.sqm(&["run", "model.sqm", "--json"]);
    assert_eq!(ran.status, 0, "with {way}:\n{}", ran.err);
    let result = ran.json();
    move |name| numbers(&result["derived"][name]["estimate"])
}

fn verify(way: &str, spec: impl AsRef<[u8]>, table: impl AsRef<[u8]>) {
    let result = derived(way, spec, table);
    assert_close(way, &result("read"), &NUMBERS, 0.0);
    let by_hand = NUMBERS.iter().zip([-1.0, 2.0].iter().cycle()).map(|(n, factor)| n * factor).sum::<f64>() + 3.0;
    assert_close(way, &result("total"), &[by_hand], 1e-15);
}

#[test]
fn a_spec_however_it_is_saved() {
    let table = joined(&long(), ",");
    as_saved(SPEC).into_iter().for_each(|(way, spec)| verify(way, spec, &table));
    verify("tabs", SPEC.replace("  ", "\t").replace("@axis ", "@axis\t"), &table);
    verify("indented lines", SPEC.replace('\n', "\n    "), &table);
    verify("keywords in capitals", SPEC.replace("@model\ntitle", "@MODEL\nTitle").replace("sum(", "SUM("), &table);
}

#[test]
fn an_included_file_however_it_is_saved() {
    for (way, included) in as_saved("@derived\nM  if(\"é\" == \"é\", -0.2, 1)\n") {
        let folder = Folder::with_spec("@include \"more.sqm\"");
        folder.write("more.sqm", included);
        assert_close(way, &numbers(&folder.json(&["run", "model.sqm"])["derived"]["M"]["estimate"]), &[-0.2], 0.0);
    }
}

#[test]
fn a_table_however_it_is_saved() {
    let quoted = changed(|_, j, cell| if j == 2 { format!("\"{cell}\"") } else { cell.to_owned() });
    as_saved(&joined(&quoted, ",")).into_iter().for_each(|(way, table)| verify(way, SPEC, table));
}

#[test]
fn a_table_however_it_is_laid_out() {
    let plain = joined(&long(), ",");
    let quote = |cell: &str| format!("\"{cell}\"");
    let aligned = changed(|_, j, cell| format!("{:>12}", if j == 2 { quote(cell) } else { cell.to_owned() }));
    let named = |corner: &str| {
        changed(|i, j, cell| match (i, j) {
            (0, 0) => format!("{corner}{cell}"),
            (_, 0) => format!("\"{i}\",{cell}"),
            _ => cell.to_owned(),
        })
    };
    let mut reversed = long();
    reversed[1..].reverse();
    reversed.iter_mut().for_each(|row| row.reverse());
    for (way, table) in [
        ("tabs", joined(&long(), "\t")),
        ("decimal commas", joined(&with_numbers(|n| n.replace('.', ",")), ";")),
        ("aligned columns", joined(&aligned, "")),
        ("thousands by commas", joined(&with_numbers(|n| quote(&grouped(n, ",", "."))), ",")),
        ("thousands by points", joined(&with_numbers(|n| grouped(n, ".", ",")), ";")),
        ("thousands by spaces", joined(&with_numbers(|n| grouped(n, "\u{a0}", ",")), ";")),
        ("capitals", plain.to_uppercase()),
        ("padding", joined(&long(), " , ")),
        ("a title", format!("Table 3. Numbers at age, by area\n\n{plain}")),
        ("a title from a spreadsheet", format!("Numbers at age,,,\n,,,\n{plain}")),
        ("empty rows", plain.replace('\n', "\n,,,\n\n")),
        (
            "empty columns",
            joined(&changed(|_, j, cell| if j % 3 == 0 { format!(",{cell},") } else { cell.into() }), ","),
        ),
        ("row names from write.csv", joined(&named("\"\","), ",")),
        ("row names from write.table", joined(&named(""), ",")),
        ("a plus group", plain.replace(",3,", ",3+,")),
        ("rows and columns in another order", joined(&reversed, ",")),
        ("a column for each age", joined(&wide(["1", "2", "3+"]), ",")),
        ("a named column for each age", joined(&wide(["Age 1", "Age 2", "Age 3+"]), "\t")),
        ("a column for each age, from R", joined(&wide(["X1", "X2", "X3."]), ",")),
    ] {
        verify(way, SPEC, table);
    }
    verify("a workbook", SPEC, workbook(&long()));
    verify("a wide workbook", SPEC, workbook(&wide(["1", "2", "3+"])));
}

#[test]
fn a_blank_is_a_gap_in_an_observation() {
    let spec = "@axis year 1:3\n@data t t.csv\n@observation index\nobserved t.n\nexpected 0\nlikelihood least_squares()\n\
                @derived\nsquares sum((t.n[year = year, else = 0] - 0)^2)";
    for gap in ["2,NA\n", "2,\n", "2, \n", "2,#N/A\n", ""] {
        let folder = Folder::with_spec(spec);
        folder.write("t.csv", format!("year,n\n1,3\n{gap}3,4\n"));
        assert_close(gap, &numbers(&folder.json(&["run", "model.sqm"])["objective"]), &[25.0], 1e-15);
    }
}

#[test]
fn a_key_settles_what_the_file_leaves_in_doubt() {
    let spec = |key: &str| format!("@axis year 1:2\n@data t t.csv\n{key}\n@derived\nread t.n\n");
    let table = "year;n\n1;1,234\n2;2,500\n";
    assert_eq!(derived("a comma", spec("decimal \",\""), table)("read"), [1.234, 2.5]);
    assert_eq!(derived("a point", spec("decimal \".\""), table)("read"), [1234.0, 2500.0]);
    assert_eq!(derived("skip", spec("skip 1"), "stock,hake\nyear,n\n1,5\n2,6\n")("read"), [5.0, 6.0]);
    assert_eq!(derived("a colon", spec("delimiter \":\""), "year:n\n1:5\n2:6\n")("read"), [5.0, 6.0]);
    let russian = encoding_rs::WINDOWS_1251.encode("year,n,район\n1,5,север\n2,6,юг\n").0;
    assert_eq!(derived("a code page", spec("encoding windows-1251"), russian)("read"), [5.0, 6.0]);
}

#[test]
fn na_is_a_label_if_the_axis_has_it() {
    let spec = "@axis ocean \"SA\", \"NA\"\n@data t t.csv\n@derived\nread t.n\n";
    assert_eq!(derived("NA", spec, "ocean,n\nNA,1\nSA,2\n")("read"), [2.0, 1.0]);
}

#[test]
fn a_plus_group_in_a_table_carries_over_to_its_axis() {
    let spec = "@model\ntime year 1:1\ncycle birthday\n@data t t.csv\n@partition\nage t.age\ninitial t.n\n\
                @process birthday\ntype ageing\n@derived\nleft birthday.after\n";
    assert_eq!(derived("a plus group", spec, "age,n\n1,5\n2+,7\n")("left"), [0.0, 12.0]);
    assert_eq!(derived("no plus group", spec, "age,n\n1,5\n2,7\n")("left"), [0.0, 5.0]);
}

#[test]
fn words_of_the_language_may_be_the_names_of_definitions() {
    let spec =
        "@define\nselectivity 2\npenalty selectivity\nvalue 3\nprocess value\n@derived\nmodel penalty * process\n";
    assert_eq!(derived("block names", spec, "")("model"), [6.0]);
}

#[test]
fn a_formula_goes_on_past_a_comment_and_a_list_may_be_long() {
    let list = vec!["0.5"; 3000].join(", ");
    let spec = format!("@axis k 1:3000\n@derived\na 1 +\n# the rest\n  2\nb sum(values(exp(0 * [{list}]), by = k))\n");
    let result = derived("long formulas", spec, "");
    assert_eq!((result("a"), result("b")), (vec![3.0], vec![3000.0]));
}

#[test]
fn an_axis_may_add_a_label_to_those_of_a_column() {
    let spec = "@axis tag \"untagged\", t.tag\n@data t t.csv\nfill 0\n@derived\nread t.n\n";
    assert_eq!(derived("a list with a column", spec, "tag,n\n2015,7\n2014,5\n")("read"), [0.0, 5.0, 7.0]);
}

#[test]
fn fill_leaves_alone_what_where_excludes_by_its_keys() {
    let spec = "@axis year 1:2\n@axis age 1:3\n@data t t.csv\nwhere age > 1 and gear == \"trawl\"\nfill 0\n\
                @derived\nread t.n[age = age, else = -1]\n";
    let table = "year,age,gear,n\n1,1,trawl,9\n1,2,trawl,5\n1,3,line,8\n2,3,trawl,7\n";
    assert_eq!(derived("where and fill", spec, table)("read"), [-1.0, 5.0, 0.0, -1.0, 0.0, 7.0]);
}

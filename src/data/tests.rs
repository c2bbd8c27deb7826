use proptest::prelude::*;
use proptest::test_runner::RngSeed;

use super::*;

/// The table as clean CSV, which shows every name, type and value.
fn clean_with(bytes: impl AsRef<[u8]>, options: &ReadOptions) -> String {
    parse(bytes.as_ref(), options).unwrap_or_else(|fault| panic!("{fault:?}")).to_csv()
}

fn clean(bytes: impl AsRef<[u8]>) -> String {
    clean_with(bytes, &ReadOptions::default())
}

/// The kind of a fault, its message and help, and the text that it marks.
fn refusal(bytes: impl AsRef<[u8]>, options: &ReadOptions) -> (FaultKind, String, String) {
    let fault = parse(bytes.as_ref(), options).expect_err("the table should be refused");
    let marked = fault.span.map_or("", |span| &fault.text[span]).to_owned();
    (fault.kind, format!("{} / {}", fault.message, fault.help.unwrap_or_default()), marked)
}

#[track_caller]
fn assert_refused(bytes: impl AsRef<[u8]>, options: &ReadOptions, kind: FaultKind, words: &str, marked: &str) {
    let found = refusal(bytes, options);
    assert!(found.0 == kind && found.1.contains(words) && found.2 == marked, "{found:?}");
}

fn last_column(text: &str, options: &ReadOptions) -> Vec<Datum> {
    let mut table = parse(text.as_bytes(), options).unwrap();
    table.columns.pop().unwrap().cells.into_iter().map(|cell| cell.datum).collect()
}

fn wide(key: &str, value: &str) -> ReadOptions {
    ReadOptions { wide: Some(Wide { key: key.into(), value: value.into() }), ..ReadOptions::default() }
}

const CLEAN: &str = "year,area,catch_t\n1990,Bahía,1234.5\n1991,west,-0.25\n1992,east,NA\n";

#[test]
fn cells_have_types_and_places() {
    let table = parse(b"Title\n\nAge, Note\n11+ ,\"a \"\"b\"\"\nc\"\n2.5,\n", &ReadOptions::default()).unwrap();
    let (age, note) = (table.column("AGE").unwrap(), table.column("note").unwrap());
    assert_eq!((table.rows, &table.text[age.header.clone()]), (2, "Age"));
    assert_eq!([&age.cells[0].datum, &age.cells[1].datum], [&Datum::Plus(11.0), &Datum::Number(2.5)]);
    assert_eq!([&note.cells[0].datum, &note.cells[1].datum], [&Datum::Text("a \"b\"\nc".into()), &Datum::Missing]);
    assert_eq!(table.source(&age.cells[0]), "11+");
    assert_eq!([table.row_number(&age.cells[0]), table.row_number(&note.cells[1])], [4, 6]);
}

#[test]
fn the_checksum_is_sha256() {
    // The first example in FIPS 180.
    assert_eq!(checksum(b"abc"), "ba7816bf8f01cfea414140de5dae2223b00361a396177a9cb410ff61f20015ad");
}

#[test]
fn encodings_and_line_ends_change_nothing() {
    let utf16 = |text: &str, bytes: fn(u16) -> [u8; 2]| text.encode_utf16().flat_map(bytes).collect::<Vec<u8>>();
    let marked = format!("\u{FEFF}{CLEAN}");
    for bytes in [
        utf16(&marked, u16::to_le_bytes),
        utf16(&marked, u16::to_be_bytes),
        utf16(CLEAN, u16::to_le_bytes),
        utf16(CLEAN, u16::to_be_bytes),
        marked.into(),
        encoding_rs::WINDOWS_1252.encode(CLEAN).0.into(),
        CLEAN.replace('\n', "\r\n").into(),
        CLEAN.replace('\n', "\r").into(),
        CLEAN.trim_end().into(),
    ] {
        assert_eq!(clean(bytes), CLEAN);
    }
}

#[test]
fn another_code_page_must_be_named() {
    let text = "area,n\nМурманск,1\n";
    let bytes = encoding_rs::WINDOWS_1251.encode(text).0;
    assert_refused(&bytes, &ReadOptions::default(), FaultKind::Encoding, "`encoding", "\u{FFFD}");
    assert_eq!(clean_with(&bytes, &ReadOptions { encoding: Some("cp1251".into()), ..Default::default() }), text);
    assert_refused(
        b"a,b\nBah\xC3\xADa,1\nBah\xEDa,2",
        &ReadOptions::default(),
        FaultKind::Encoding,
        "line 3",
        "\u{FFFD}",
    );
}

#[test]
fn layouts_change_nothing() {
    for text in [
        "Year;AREA ;Catch (t)\n1990;Bahía;1.234,5\n1991;west;-0,25\n1992;east;\n",
        "year\tarea\tcatch t\n1990\tBahía\t1\u{A0}234,5\n1991\t\u{A0}west \t\u{2212}0,25\n1992\teast\t\n",
        "year, area, catch_t\n1990, “Bahía”, \"1,234.5\"\n1991, west, -2.5E-1\n1992.0, east, n/a\n",
        " year  area   catch_t\n 1990  Bahía   1234.5 \n 1991 west\t-.25\n 1992  \"east\"  NA\n",
        "year  area   Catch (t)\r\n1990  Bahía  1 234,5\r\n1991  west   -0,25\r\n1992  east   NA\r\n",
        "Catch, by area\n\nyear,area,catch_t\n1990,Bahía,1234.5\n\n# a note\n1991,west,-0.25\n1992,east,\n,,\n  \n",
        "Catch,,,,\n,,,,\n,year,,area,catch_t\n,1990,,Bahía,1234.5\n,1991,,west,-0.25\n,1992,,east,\n",
        "made,by,hand\n\nyear,area,catch_t,\n1990,Bahía,1234.5,\n1991,west,-0.25\n1992,east,,\n",
        "year,area,catch_t\n1990,Bahía,1234.5,\n1991,west,-0.25,\n1992,east,,\n",
        "sep=|\nyear|area|catch_t\n1990|Bahía|1'234.5\n1991|west|-0.25\n1992|east|#N/A\n",
        "\"\",\"year\",\"area\",\"catch_t\"\n\"1\",1990,\"Bahía\",1234.5\n\"2\",1991,west,-0.25\n\"3\",1992,east,NA\n",
        "\"year\" \"area\" \"catch_t\"\n\"1\" 1990 \"Bahía\" 1234.5\n\"2\" 1991 west -0.25\n\"3\" 1992 east NA\n",
        "  year  area catch_t\n1 1990 Bahía 1234.5\n2 1991 west -0.25\n3 1992 east <NA>\n",
    ] {
        assert_eq!(clean(text), CLEAN, "{text}");
    }
}

#[test]
fn a_single_column_keeps_its_spaces() {
    assert_eq!(clean("Area name\nNorth Bank\nSouth Bank\n"), "area_name\nNorth Bank\nSouth Bank\n");
    assert_eq!(clean("Catch (t)\n10\n20\n"), "catch_t\n10\n20\n");
}

#[test]
fn row_names_that_say_something_are_kept() {
    assert_eq!(clean("\"\",\"n\"\n\"1990\",5\n\"1991\",6\n"), "row_name,n\n1990,5\n1991,6\n");
}

#[test]
fn the_decimal_mark_comes_from_the_column_then_the_file() {
    let none = ReadOptions::default();
    assert_eq!(last_column("a;b\n1;1,234\n2;0,5\n", &none)[0], Datum::Number(1.234));
    assert_eq!(last_column("a;b\n1,5;1.234\n", &none)[0], Datum::Number(1234.0));
    assert_eq!(last_column("a,b\n1.5,\"1,234\"\n", &none)[0], Datum::Number(1234.0));
    assert_eq!(last_column("a,b\n1,1.234\n", &none)[0], Datum::Number(1.234));
}

#[test]
fn a_number_in_doubt_names_the_key_that_settles_it() {
    for text in
        ["a;b\n1;1,234\n", "a;b\n1;1.234\n", "a,b\n1,\"1,234\"\n", "a,b\n\"1,2\",1.234\n", "a;b\n1;1,5\n2;2.5\n"]
    {
        let datum = &last_column(text, &ReadOptions::default())[0];
        assert!(matches!(datum, Datum::Ambiguous(message) if message.contains("`decimal")), "{text}: {datum:?}");
    }
    let with = |mark| last_column("a;b\n1;1,234\n", &ReadOptions { decimal: Some(mark), ..Default::default() });
    assert_eq!([with(','), with('.')], [[Datum::Number(1.234)], [Datum::Number(1234.0)]]);
}

#[test]
fn near_numbers_are_text() {
    for text in ["inf", "-inf", "1e999", "1,23,4", "12 t", "1992-01-14", "1.2.3", "5%", "-", "1 2", "+", "e5"] {
        assert_eq!(last_column(&format!("a;b\n1;{text}\n"), &ReadOptions::default()), [Datum::Text(text.into())]);
    }
}

#[test]
fn faults_point_at_their_place() {
    let none = &ReadOptions::default();
    assert_refused("a,b,c\n1,2,3\n4,5\n6,7,8\n", none, FaultKind::Ragged, "line 3 has 2 cells", "4,5");
    assert_refused("a,b,c\n1,2,3\n4,5,6,\n", none, FaultKind::Ragged, "line 3 has 4 cells", "4,5,6,");
    assert_refused("age,kg\n1,0,5\n2,0,7\n", none, FaultKind::Ragged, "line 2 has 3 cells", "1,0,5");
    assert_refused("a,b\n1,\"x\n2,y\n", none, FaultKind::Ragged, "quote", "\"");
    assert_refused("a,,c\n1,2,3\n4,5,6\n", none, FaultKind::Header, "column 2", "2");
    assert_refused("Catch (t),catch_t\n1,2\n", none, FaultKind::Header, "both called `catch_t`", "catch_t");
    assert_refused("1990,5\n1991,6\n", none, FaultKind::Header, "line of names", "1990,5");
    assert_refused("year,2,3\n1990,5,6\n", none, FaultKind::Header, "`wide", "year,2,3");
    assert_refused("when,what\nyear,n\n1990,5\n", none, FaultKind::Ambiguous, "`skip 1`", "year,n");
    assert_refused("a,b\n", none, FaultKind::Empty, "no rows", "a,b");
    assert_refused(" \n,,\n", none, FaultKind::Empty, "empty", "");
}

#[test]
fn rows_of_units_and_totals_are_not_taken_for_data() {
    let none = &ReadOptions::default();
    assert_refused("year,catch\n,t\n1990,5\n", none, FaultKind::Ambiguous, "units", ",t");
    assert_refused("year,catch\n1990,5\nTotal,5\n", none, FaultKind::Ambiguous, "totals", "Total,5");
    assert_refused("fleet;catch\njig;1,5\ntrawl;2\nsum;3,5\n", none, FaultKind::Ambiguous, "totals", "sum;3,5");
    let labels = "survey,q\nadult,0.5\nyoung,0.2\ntotal,0.4\n";
    assert_eq!(clean(labels), labels);
}

#[test]
fn options_override_detection() {
    let options = ReadOptions { skip: Some(1), delimiter: Some(":".into()), ..Default::default() };
    assert_eq!(clean_with("when:what\n# of tows:n\n3:5\n", &options), "of_tows,n\n3,5\n");
    let options = ReadOptions { delimiter: Some("ab".into()), ..Default::default() };
    assert_refused("a\n1\n", &options, FaultKind::BadOption, "cannot be a delimiter", "");
}

#[test]
fn wide_tables_become_long() {
    let long = "year,age,n\n1990,2,5\n1990,11+,6\n1991,2,NA\n1991,11+,8\n";
    for header in ["year,2,11+", "Year,X2,X11.", "year,age_2,Age 11+", "year,a2,a11plus", "Numbers\nyear,n2,n11+"] {
        assert_eq!(clean_with(format!("{header}\n1990,5,6\n1991,,8\n"), &wide("age", "n")), long, "{header}");
    }
    assert_eq!(clean_with(long, &wide("age", "n")), long);
    assert_eq!(clean_with("t0;20,5;21,5\n1;0,5;1,250\n", &wide("cm", "p")), "t0,cm,p\n1,20.5,0.5\n1,21.5,1.25\n");
}

#[test]
fn wide_headings_are_never_dropped_unseen() {
    let options = &wide("age", "n");
    assert_refused("year,2,3,4-6\n1990,1,2,3\n", options, FaultKind::Header, "not one value", "4-6");
    assert_refused("year,2,3,>3\n1990,1,2,3\n", options, FaultKind::Header, "not one value", ">3");
    assert_refused("year,2,3,+gp\n1990,1,2,3\n", options, FaultKind::Header, "not one value", "+gp");
    assert_refused("year,2,2+\n1990,1,2\n", options, FaultKind::Header, "both head age 2", "2+");
    assert_refused("m1,m2,f1,f2\n1,2,3,4\n", options, FaultKind::Ambiguous, "`wide age, f`", "m1,m2,f1,f2");
    assert_refused("year,n\n1990,1\n", options, FaultKind::Header, "no column is headed", "year,n");
}

#[test]
fn written_tables_are_inert_and_read_back() {
    let table =
        parse(b"note,n\n=1+1,-1e-300\n'@a,0.30000000000000004\n''-b,3\n\"# c, d\",4\n", &ReadOptions::default())
            .unwrap();
    let csv = table.to_csv();
    assert_eq!(csv, "note,n\n'=1+1,-1e-300\n'@a,0.30000000000000004\n''-b,3\n\"# c, d\",4\n");
    assert_eq!(table.columns[0].cells[1].datum, Datum::Text("@a".into()));
    assert_eq!(clean(&csv), csv);
}

#[test]
fn limits_and_special_files_are_refused() {
    let folder = tempfile::tempdir().unwrap();
    let kind = |path: &Path| read(path, &ReadOptions::default()).unwrap_err().kind;
    assert_eq!(kind(folder.path()), FaultKind::Unreadable);
    let path = folder.path().join("large.csv");
    assert_eq!(kind(&path), FaultKind::Unreadable);
    File::create(&path).unwrap().set_len(MAX_TABLE_BYTES as u64 + 1).unwrap();
    assert_eq!(kind(&path), FaultKind::TooLarge);
    assert_eq!(refusal("a,".repeat(MAX_COLUMNS + 1), &ReadOptions::default()).0, FaultKind::TooLarge);
    // 4,000 cells, which would be 2,000 rows of 2,002 columns for each line.
    let header: Vec<String> = (0..2000).flat_map(|index| [format!("{index}"), format!("id{index}")]).collect();
    let text = format!("{}\n{}", header.join(","), format!("{}1\n", "1,".repeat(3999)).repeat(3));
    assert_eq!(refusal(text, &wide("age", "n")).0, FaultKind::TooLarge);
}

fn assert_sound(bytes: &[u8], options: &ReadOptions) {
    match parse(bytes, options) {
        Err(fault) => assert!(fault.span.is_none_or(|span| fault.text.get(span).is_some())),
        Ok(table) => {
            for column in &table.columns {
                assert!(table.text.get(column.header.clone()).is_some() && column.cells.len() == table.rows);
                assert!(column.cells.iter().all(|cell| table.text.get(cell.range()).is_some()));
            }
            assert!(table.to_csv().lines().count() > table.rows);
        }
    }
}

const SEEDS: [&str; 5] = [
    CLEAN,
    "Title\n\nyear;2;3;11+\n1990;1,5;1.234;\n1991;2;3;4\n",
    "\"a\" \"b\"\n\"1\" 2 \"x y\"\n\"2\" 3 z\n",
    ",a\t,x1,x2,\n1,“é”,2,3,\n",
    "a\n1\n",
];
const PIECES: [&str; 24] = [
    ",", ";", "\t", " ", "  ", "\n", "\r", "\"", "\"\"", "“", "”", "\u{A0}", "\u{2212}", "é", "İ", "\0", "# ", "+",
    ".", "1", "e", "'", "sep=", "\u{FEFF}",
];

proptest! {
    #![proptest_config(ProptestConfig {
        cases: 3000, rng_seed: RngSeed::Fixed(7), failure_persistence: None, ..ProptestConfig::default()
    })]

    #[test]
    fn mutated_tables_never_panic_and_spans_lie_in_the_text(
        seed in 0..SEEDS.len(),
        edits in prop::collection::vec((0..200_usize, 0..4_usize, 0..PIECES.len() + 2, any::<u8>()), 0..8),
        is_wide: bool,
        skip in prop::option::weighted(0.2, 0..4_usize),
        decimal in prop::option::weighted(0.2, prop::sample::select(vec!['.', ','])),
        delimiter in prop::option::weighted(0.2, prop::sample::select(vec![",", ";", "tab", "space"])),
    ) {
        let mut bytes = SEEDS[seed].as_bytes().to_vec();
        for (at, removed, piece, byte) in edits {
            let at = at % (bytes.len() + 1);
            let inserted = PIECES.get(piece).map_or(vec![byte], |piece| piece.as_bytes().to_vec());
            bytes.splice(at..(at + removed).min(bytes.len()), inserted);
        }
        let base = if is_wide { wide("age", "n") } else { ReadOptions::default() };
        assert_sound(&bytes, &ReadOptions { skip, decimal, delimiter: delimiter.map(String::from), ..base });
    }

    #[test]
    fn numbers_read_as_the_standard_library_reads_them(text in "-?[0-9]{1,12}(\\.[0-9]{0,12})?(e-?[0-9]{1,2})?") {
        let expected = Datum::Number(text.parse().unwrap());
        prop_assert_eq!(last_column(&format!("a,b\n1,{text}\n"), &ReadOptions::default()), [expected]);
    }
}

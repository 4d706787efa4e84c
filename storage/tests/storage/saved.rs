//! Text as people and spreadsheets save it gives the clean file's rows, or a message with the option that settles it.

use quiver_model::{Kind, Result, Status, Value};
use quiver_storage::catalog::{DeclaredType, Origin};
use quiver_storage::{FileOptions, FileSet};

use crate::support::*;

const CLEAN: &str = "id,name,price\n1,Zoë,1234.5\n2,\"Ng, Al\",2.25\n";

fn clean_rows() -> Vec<Value> {
    values("[{'id': 1, 'name': 'Zoë', 'price': 1234.5}, {'id': 2, 'name': 'Ng, Al', 'price': 2.25}]")
}

async fn read_as(
    name: &str,
    bytes: impl AsRef<[u8]>,
    options: &[(&str, &str)],
    declared: Option<DeclaredType>,
) -> Result<Vec<Value>> {
    let fixture = Fixture::in_memory().await;
    let mut files = FileSet::at(fixture.file(name, bytes));
    options.iter().try_for_each(|(name, value)| files.options.set(name, value))?;
    fixture.define("d", Origin::External(files), declared, &[]).await;
    Ok(rows(&*fixture.dataset("d").await?).await)
}

async fn csv(bytes: impl AsRef<[u8]>, options: &[(&str, &str)]) -> Result<Vec<Value>> {
    read_as("a.csv", bytes, options, None).await
}

fn utf16(text: &str, to_bytes: fn(u16) -> [u8; 2]) -> Vec<u8> {
    text.encode_utf16().flat_map(to_bytes).collect()
}

#[tokio::test]
async fn every_unicode_form_gives_the_same_rows() {
    let json = clean_rows().iter().map(|row| format!("{row}\r\n")).collect::<String>();
    for (name, text) in [("a.csv", CLEAN), ("My File (2).CSV.ZST", CLEAN), ("a.jsonl", &json)] {
        let marked = format!("\u{feff}{text}");
        let orders = [u16::to_le_bytes, u16::to_be_bytes];
        let wide = orders.into_iter().flat_map(|order| [utf16(text, order), utf16(&marked, order)]);
        for bytes in wide.chain([marked.clone().into_bytes()]) {
            assert_eq!(read_as(name, &bytes, &[], None).await, Ok(clean_rows()), "{name}: {bytes:?}");
            let frames = [&bytes[..7], &bytes[7..]].map(|part| zstd::encode_all(part, 0).unwrap()).concat();
            assert_eq!(read_as(name, frames, &[], None).await, Ok(clean_rows()), "{name}");
        }
    }
    let long = "a𝄞".repeat(20_000);
    let found = read_as("a.json", utf16(&format!("\u{feff}\"{long}\""), u16::to_le_bytes), &[], None).await;
    assert_eq!(found, Ok(vec![Value::String(long)]));
}

#[tokio::test]
async fn text_that_is_not_unicode_is_never_guessed_at() {
    let western = encoding_rs::WINDOWS_1252.encode(CLEAN).0;
    assert_fails(csv(&western, &[]).await, Status::InvalidArgument, &["a.csv", "line 2", "`encoding`"]);
    for label in ["windows-1252", "cp1252", "latin-1"] {
        assert_eq!(csv(&western, &[("encoding", label)]).await, Ok(clean_rows()));
    }
    // The second byte of 表 is a backslash, and that of ポ a bar.
    let japanese = encoding_rs::SHIFT_JIS.encode("a|b\n表|ポ\n").0;
    assert_eq!(csv(japanese, &[("encoding", "shift_jis")]).await, Ok(values("[{'a': '表', 'b': 'ポ'}]")));
    assert_fails(csv("", &[("encoding", "runes")]).await, Status::InvalidArgument, &["`encoding`", "runes"]);

    let cases: [(&[u8], &str); 6] = [
        (b"1\n\"Zo\xeb\"", "line 2: the text is not valid UTF-8"),
        (b"\xff\xfe1\0\n\0\"\0\x00\xd8\"\0", "line 2: the text is not valid UTF-16LE"),
        (b"\xff\xfe1\x002", "not valid UTF-16LE"),
        (b"\xff\xfe\0\x001\0\0\0", "UTF-32"),
        (br#""\ud800 alone""#, "row 1"),
        (br#"{"a": 1, "a": "\udc00"}"#, "surrogate"),
    ];
    for (bytes, part) in cases {
        assert_fails(read_as("a.json", bytes, &[], None).await, Status::InvalidArgument, &["a.json", part]);
    }
}

#[tokio::test]
async fn what_is_not_text_says_what_it_is() {
    let packed = zstd::encode_all(CLEAN.as_bytes(), 0).unwrap();
    let cases: [(&[u8], &str); 5] = [
        (b"PK\x03\x04\x14\0", "workbook"),
        (b"BZh91AY&SY", "bzip2"),
        (b"\xfd7zXZ\0", "xz"),
        (b"PAR1\x15\x04", "`format`"),
        (&packed[..packed.len() - 5], "damaged"),
    ];
    for (bytes, part) in cases {
        assert_fails(csv(bytes, &[]).await, Status::InvalidArgument, &["a.csv", part]);
    }
}

#[tokio::test]
async fn every_layout_gives_the_same_rows() {
    let semicolons = "id;name;price\n1;Zoë;1234,5\n2;Ng, Al;2,25\n";
    for text in [
        CLEAN.replace('\n', "\r\n"),
        CLEAN.replace('\n', "\r"),
        CLEAN.replacen('\n', "\r\n", 1),
        CLEAN.replace('\n', "\n\n  \n"),
        CLEAN.trim_end().to_owned(),
        CLEAN.replace('\n', ",\n"),
        format!("\n\n{CLEAN}"),
        format!("Prices\n\n{CLEAN}"),
        format!("Prices,,\nExported,2024,\n,,\n{CLEAN}"),
        format!("Prices, in euros\r\n\r\n{semicolons}"),
        format!("sep=;\r\n{semicolons}"),
        semicolons.to_owned(),
        semicolons.replace("1234", "1.234"),
        semicolons.replace("1234", "1\u{a0}234"),
        "id;name;price\n1;Zoë;1,234.5\n2;Ng, Al;2.25".to_owned(),
        "id\tname\tprice\n1\tZoë\t1234.5\n2\tNg, Al\t2.25".to_owned(),
        "id|name|price\n1|Zoë|1234.5\n2|Ng, Al|225e-2".to_owned(),
        "id, name, price\n1, Zoë, 1234.5\n2, \"Ng, Al\", 2.25".to_owned(),
        "id ,name ,price \n 1 ,Zoë, 1234.5\n 2 ,\"Ng, Al\" ,2.25".to_owned(),
        "\"id\";\"name\";\"price\"\n\"1\";\"Zoë\";\"1234.5\"\n\"2\";\"Ng, Al\";\"2.25\"".to_owned(),
    ] {
        assert_eq!(csv(&text, &[]).await, Ok(clean_rows()), "{text:?}");
    }
    for text in ["", "\n", "\u{feff}", "id,name\n"] {
        assert_eq!(csv(text, &[]).await, Ok(Vec::new()), "{text:?}");
    }
}

#[tokio::test]
async fn what_is_ambiguous_names_the_option_that_settles_it() {
    let title = [format!("Prices\n{CLEAN}"), format!("Prices,,\n{CLEAN}")];
    for (text, option, expected) in [
        (&*title[0], ("skip", "1"), clean_rows()),
        (&*title[1], ("skip", "1"), clean_rows()),
        ("a,,\n1,2,3", ("skip", "0"), values("[{'a': 1, 'column1': 2, 'column2': 3}]")),
        ("tags\nx;y\nz;w", ("delimiter", ","), values("[{'tags': 'x;y'}, {'tags': 'z;w'}]")),
        ("a,b;c\n1,5;2", ("delimiter", ";"), values("[{'a,b': 1.5, 'c': 2}]")),
        ("a;b\n1,234;x", ("decimal", ","), values("[{'a': 1.234, 'b': 'x'}]")),
        ("a;b\n1,234;x", ("decimal", "."), values("[{'a': 1234, 'b': 'x'}]")),
        ("a;b\n1.234;x", ("decimal", ","), values("[{'a': 1234, 'b': 'x'}]")),
    ] {
        assert_fails(csv(text, &[]).await, Status::InvalidArgument, &["a.csv", &format!("`{}`", option.0)]);
        assert_eq!(csv(text, &[option]).await, Ok(expected), "{text:?}");
    }
}

#[tokio::test]
async fn a_cell_becomes_a_number_only_if_nothing_is_lost() {
    for (text, expected) in [
        ("a;b\n1.234;2,5", "[{'a': 1234, 'b': 2.5}]"),
        ("a;b\n10.100.200.123;555 123 456", "[{'a': '10.100.200.123', 'b': '555 123 456'}]"),
        ("a;b\n007;31.01.2024", "[{'a': '007', 'b': '31.01.2024'}]"),
        ("a,b\n\"1,2\",123456789012345678901", "[{'a': '1,2', 'b': '123456789012345678901'}]"),
        ("a,b\n\"\",\"\"\n\"1\",\"x\"", "[{'a': null, 'b': ''}, {'a': 1, 'b': 'x'}]"),
        (",a\n0,x\n,", "[{'column0': 0, 'a': 'x'}, {'column0': null, 'a': null}]"),
        ("tags\nx|y\nz|w", "[{'tags': 'x|y'}, {'tags': 'z|w'}]"),
    ] {
        assert_eq!(csv(text, &[]).await, Ok(values(expected)), "{text:?}");
    }
}

#[tokio::test]
async fn a_header_with_the_declared_names_fills_them_by_name() {
    let all = [("name", Kind::String), ("price", Kind::Double), ("id", Kind::BigInt)];
    assert_eq!(read_as("a.csv", CLEAN, &[], Some(declared(true, &all))).await, Ok(clean_rows()));
    let only_key = || Some(declared(false, &[("id", Kind::BigInt)]));
    assert_eq!(read_as("a.csv", CLEAN, &[], only_key()).await, Ok(clean_rows()), "an open type keeps the rest");
    assert_eq!(read_as("a.csv", CLEAN, &[], Some(declared(false, &[("key?", Kind::Uuid)]))).await, Ok(clean_rows()));

    let european = "ID;Name;Price\n1;Zoë;1.234,5\n2;Ng, Al;2,25\n";
    let outcome = read_as("a.csv", european, &[], Some(declared(true, &all))).await;
    assert_fails(outcome, Status::InvalidArgument, &["row 1", "`price`", "`decimal`"]);
    assert_eq!(read_as("a.csv", european, &[("decimal", ",")], Some(declared(true, &all))).await, Ok(clean_rows()));
}

#[tokio::test]
async fn a_column_that_is_text_in_one_file_is_text_in_all() {
    let fixture = Fixture::in_memory().await;
    fixture.file("d/1.csv", "zip,size\n12345,1\n");
    fixture.file("d/2.csv", "size,zip,new\n2.5,01234,true\n");
    fixture.file("d/3.csv", "");
    let expected = values("[{'zip': '12345', 'size': 1}, {'zip': '01234', 'size': 2.5, 'new': true}]");
    assert_eq!(rows(&fixture.storage.files(&fixture.path("d")).await.unwrap()).await, expected);
}

#[tokio::test]
async fn a_lone_column_keeps_its_null_rows_through_an_export() {
    let (fixture, written) = (Fixture::in_memory().await, values("[{'a': 1}, {'a': null}]"));
    let (target, ty) = (fixture.path("a.csv"), quiver_model::Type::of_all(&written));
    fixture.storage.export(&target, &FileOptions::default(), &ty, batches(&written)).await.unwrap();
    assert_eq!(rows(&fixture.storage.files(&target).await.unwrap()).await, written);
}

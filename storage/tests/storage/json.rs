use std::io::Write;

use arrow::array::UInt32Array;
use quiver_model::{Kind, Status, Type, Value};
use rand::rngs::StdRng;
use rand::{Rng, SeedableRng};

use crate::support::*;

#[tokio::test]
async fn every_layout_and_compression_gives_the_same_rows() {
    let fixture = Fixture::in_memory().await;
    let lines = "{\"a\": 1}\r\n\n{\"a\": 2, \"b\": \"}\\n{\"}";
    let gzip = |text: &str| {
        let mut encoder = flate2::write::GzEncoder::new(Vec::new(), Default::default());
        encoder.write_all(text.as_bytes()).unwrap();
        encoder.finish().unwrap()
    };
    for (name, bytes) in [
        ("lines.jsonl", lines.into()),
        ("array.json", " [{\"a\": 1},\n {\"a\": 2, \"b\": \"}\\n{\"}]\n".into()),
        ("joined.JSON", "{\n\"a\": 1\n}{\"a\": 2, \"b\": \"}\\n{\"}".into()),
        ("with mark.json", format!("\u{feff}{lines}").into()),
        ("members.json.gz", [gzip(&lines[..5]), gzip(&lines[5..])].concat()),
        ("packed.ndjson.zst", zstd::encode_all(lines.as_bytes(), 0).unwrap()),
    ] {
        let table = fixture.read(name, bytes).await.unwrap();
        assert_eq!(rows(&table).await, values(r"[{'a': 1}, {'a': 2, 'b': '}\n{'}]"), "{name}");
    }
}

#[tokio::test]
async fn rows_need_not_be_objects() {
    let fixture = Fixture::in_memory().await;
    for (number, (text, expected)) in [
        ("", "[]"),
        ("[]", "[]"),
        ("1 2 null", "[1, 2, null]"),
        ("[1]\n[2, 3]", "[[1], [2, 3]]"),
        ("{} {}", "[{}, {}]"),
        ("{\"a\": 1} null \"x\"", "[{'a': 1}, null, 'x']"),
        ("{\"a\": 1, \"a\": 2}", "[{'a': 1}]"),
    ]
    .into_iter()
    .enumerate()
    {
        assert_eq!(rows(&fixture.read(&format!("{number}.json"), text).await.unwrap()).await, values(expected));
    }
}

#[tokio::test]
async fn only_what_is_mixed_is_any() {
    let fixture = Fixture::in_memory().await;
    let text = r#"{"id": 1, "n": 9007199254740993, "home": {"city": "a", "zip": 1}, "tags": [{"k": 1}]}
                  {"id": 2, "n": 0.5, "home": null, "tags": [], "rare": true}
                  {"id": 3, "n": 1, "home": {"city": "b", "zip": "x"}, "tags": [{"k": 2}], "rare": null}"#;
    let table = fixture.read("a.json", text).await.unwrap();
    let ty = table.row_type();
    assert_eq!(ty.field("id"), Type::known(Kind::BigInt));
    assert_eq!(ty.path(&path("home.city")), Type::known(Kind::String).or_null());
    assert_eq!(ty.path(&path("home.zip")).kind, Kind::Any);
    assert_eq!(ty.field("tags").item().field("k"), Type::known(Kind::BigInt));
    assert_eq!(field(&table, "n").await, values("[9007199254740993, 0.5, 1]"));
    assert_eq!(field(&table, "rare").await, [Value::Missing, true.into(), Value::Null]);
    assert_eq!(field(&table, "absent").await, [const { Value::Missing }; 3]);
}

fn random_value(random: &mut StdRng, depth: usize, variety: u32) -> Value {
    match random.random_range(0..variety) {
        0..=2 if depth < 3 => {
            let mut field = |name| {
                (name, if random.random_bool(0.3) { Value::Missing } else { random_value(random, depth + 1, variety) })
            };
            object([field("a"), field("b")])
        }
        3 => Value::Null,
        4 if depth < 3 => {
            Value::Array((0..random.random_range(0..3)).map(|_| random_value(random, depth + 1, variety)).collect())
        }
        5 => "text".into(),
        6 => 1.5.into(),
        7 => true.into(),
        _ => random.random_range(0..9i64).into(),
    }
}

#[tokio::test]
async fn random_documents_read_back_equal_by_any_path() {
    let fixture = Fixture::in_memory().await;
    for seed in 0..150 {
        let random = &mut StdRng::seed_from_u64(seed);
        let (variety, mut all) = (random.random_range(3..9), Vec::new());
        for file in 0..random.random_range(1..4) {
            let rows: Vec<_> = (0..random.random_range(1..5)).map(|_| random_value(random, 0, variety)).collect();
            fixture.file(&format!("{seed}/{file}.json"), Value::Array(rows.clone()).to_string());
            all.extend(rows);
        }
        let table = fixture.storage.files(&fixture.path(&seed.to_string())).await.unwrap();
        assert_eq!(table.row_type().to_owned().union(&Type::of_all(&all)), *table.row_type(), "seed {seed}");
        let picks: UInt32Array =
            (0..9).map(|_| random.random_bool(0.8).then(|| random.random_range(0..table.len()))).collect();
        for dotted in ["", "a", "b.a", "a.b.b", "c"] {
            let at = |row: &Value| path(dotted).iter().fold(row, |value, name| value.field(name)).clone();
            assert_eq!(field(&table, dotted).await, all.iter().map(at).collect::<Vec<_>>(), "seed {seed}, {dotted}");
            let gathered = table.column(&path(dotted)).await.unwrap().gather(&picks).unwrap();
            let expected = picks.iter().map(|row| row.map_or(Value::Null, |row| at(&all[row as usize])));
            assert_eq!(gathered.iter().collect::<Vec<_>>(), expected.collect::<Vec<_>>(), "seed {seed}, {dotted}");
        }
    }
}

#[tokio::test]
async fn a_file_of_many_blocks_is_cut_between_rows_and_typed_from_all_of_them() {
    let fixture = Fixture::in_memory().await;
    let filler = r#"],} \" [{"#.repeat(200);
    let mut lines: Vec<_> =
        (0..2500).map(|row| format!(r#"{{"v": {row}, "l": [{{}},{{}}], "s": "{filler}"}}"#)).collect();
    lines.push(r#"{"v": "last"}"#.to_owned());
    let expected: Vec<_> = (0..2500).map(Value::BigInt).chain(["last".into()]).collect();
    for (name, text) in
        [("a.json", lines.join("\n")), ("b.json", lines.concat()), ("c.json", format!("[{}]", lines.join(",")))]
    {
        assert_eq!(field(&fixture.read(name, text).await.unwrap(), "v").await, expected, "{name}");
    }
    let broken = lines.join("\n") + "\n{\"u\": {\"w\": tru}}";
    assert_fails(
        fixture.read("d.json", broken).await,
        Status::InvalidArgument,
        &["d.json", "row 2502", "line 2502", "`u.w`"],
    );
}

#[tokio::test]
async fn maps_and_deep_nesting_become_any_and_lose_nothing() {
    let fixture = Fixture::in_memory().await;
    let deep = format!("{}1{}", "[".repeat(40), "]".repeat(40));
    let lines: Vec<_> = (0..1200).map(|row| format!(r#"{{"map": {{"k{row}": {row}}}, "deep": {deep}}}"#)).collect();
    let table = fixture.read("a.json", lines.join("\n")).await.unwrap();
    assert_eq!(table.row_type().field("map").kind, Kind::Any);
    assert_eq!(rows(&table).await, values(&format!("[{}]", lines.join(","))));
}

#[tokio::test]
async fn malformed_text_is_refused_with_its_place() {
    let fixture = Fixture::in_memory().await;
    let cases: [(&[u8], &str); 8] = [
        (b"{\"a\": 1}\n{\"a\":", "row 2"),
        (b"{\"a\": 1}\n[1,", "middle of a value"),
        (b"1 tru", "row 2"),
        (b"\"open", "row 1"),
        (b"[{\"a\": 1}", "middle of a value"),
        (b"{\"a\": \"\xff\"}", "UTF-8"),
        (b"\x1f\x8b\x08 not gzip", "damaged"),
        (&[b'['; 100_000], "nested"),
    ];
    for (number, (bytes, part)) in cases.into_iter().enumerate() {
        let name = format!("{number}.json");
        assert_fails(fixture.read(&name, bytes).await, Status::InvalidArgument, &[&name, part]);
    }
}

#[tokio::test]
async fn what_is_nearly_json_is_named() {
    let fixture = Fixture::in_memory().await;
    let cases =
        [("// note\n1", "comments"), ("{'a': 1}", "double quotes"), ("[1,]", "trailing comma"), ("```json", "```")];
    for (number, (text, part)) in cases.into_iter().enumerate() {
        assert_fails(fixture.read(&format!("{number}.json"), text).await, Status::InvalidArgument, &["line 1", part]);
    }
}

#[tokio::test]
async fn integers_beyond_64_bits_stay_exact_or_are_refused() {
    let fixture = Fixture::in_memory().await;
    let text = r#"{"s": "\" 1e300 NaN", "n": 18446744073709551617, "n": 1e200}
                  {"s": 1e19, "n": -9223372036854775809}
                  {"s": [18446744073709551615, 99999999999999999999999999999999999999], "n": 18446744073709551617.0}
                  {"s": [NaN, Infinity, -Infinity, 100000000000000000000]}"#;
    let table = fixture.read("a.json", text).await.unwrap();
    let texts = |values: Vec<Value>| Value::Array(values).to_string();
    assert_eq!(
        texts(field(&table, "n").await),
        "[18446744073709551617,-9223372036854775809,1.8446744073709552e19,null]"
    );
    let nested = "[18446744073709551615,99999999999999999999999999999999999999]";
    let expected = format!(r#"["\" 1e300 NaN",1e19,{nested},["NaN","INF","-INF",100000000000000000000]]"#);
    assert_eq!(texts(field(&table, "s").await), expected);
    assert_eq!(Value::from_json(nested).unwrap().to_string(), nested);

    let outcome = fixture.read("b.json", format!("{{}}\n{{\"n\": {}}}", "9".repeat(39))).await;
    assert_fails(outcome, Status::InvalidArgument, &["b.json", "row 2", "`n`", "39 digits"]);
}

#[tokio::test]
async fn maps_of_maps_do_not_become_nearly_empty_columns() {
    let fixture = Fixture::in_memory().await;
    let line = |row| format!(r#"{{"id": {row}, "map": {{"a{}": {{"b{}": 1}}}}}}"#, row % 89, row % 97);
    let lines: Vec<_> = (0..3000).map(line).collect();
    let table = fixture.read("a.json", lines.join("\n")).await.unwrap();
    assert_eq!([table.row_type().field("id").kind, table.row_type().field("map").kind], [Kind::BigInt, Kind::Any]);
    assert_eq!(rows(&table).await, values(&format!("[{}]", lines.join(","))));
}

#[tokio::test]
async fn what_only_the_last_row_of_the_last_file_has_is_read() {
    let fixture = Fixture::in_memory().await;
    let (usual, last) =
        (r#"{"a": {"b": [{"c": 1, "d": 2}]}}"#, r#"{"z": 0, "a": {"b": [{"e": null, "d": 0.5, "c": "x"}]}}"#);
    fixture.file("d/1.json", usual.repeat(300));
    fixture.file("d/2.json", usual.repeat(300) + last);
    let table = fixture.storage.files(&fixture.path("d")).await.unwrap();
    assert_eq!(rows(&table).await, values(&format!("[{}{last}]", format!("{usual},").repeat(600))));
}

use quiver_model::{Kind, Status, Type, Value};
use quiver_storage::catalog::Origin;
use quiver_storage::{FileOptions, FileSet};

use crate::support::*;

fn adapter(path: &str, options: &[(&str, &str)]) -> FileSet {
    let path = format!("localhost://{path}");
    let all = [("path", &*path), ("format", "delimited-text")].into_iter().chain(options.iter().copied());
    FileSet::from_adapter("localfs", &all.map(|(name, value)| (name.into(), value.into())).collect::<Vec<_>>()).unwrap()
}

#[tokio::test]
async fn types_come_from_every_cell() {
    let fixture = Fixture::in_memory().await;
    let text =
        "id,code,price,big,day,note\r\n1,7,2,9007199254740993,2020-01-02,\"a,\"\"b\"\"\nc\"\r\n\r\n2,007,2.5,0.5,,\"\"";
    let table = fixture.read("a.csv", text).await.unwrap();
    assert_eq!(table.row_type().field("id"), Type::known(Kind::BigInt));
    assert_eq!(field(&table, "code").await, values("['7', '007']"));
    assert_eq!(field(&table, "price").await, values("[2.0, 2.5]"));
    assert_eq!(field(&table, "big").await, values("[9007199254740993, 0.5]"));
    assert_eq!(field(&table, "day").await, [Value::Date(18263), Value::Null]);
    assert_eq!(field(&table, "note").await, ["a,\"b\"\nc".into(), "".into()]);
    assert_eq!(
        rows(&fixture.read("a.tsv", "a\tb\nx,y\ttrue\n").await.unwrap()).await,
        values("[{'a': 'x,y', 'b': true}]")
    );
}

#[tokio::test]
async fn a_cell_in_the_last_block_decides_its_whole_column() {
    let fixture = Fixture::in_memory().await;
    let row = format!("1,\"{}\"\n", "line\n".repeat(200));
    let table = fixture.read("a.csv", format!("a,b\n{}x,y\n", row.repeat(2500))).await.unwrap();
    assert_eq!(field(&table, "a").await, [vec!["1".into(); 2500], vec!["x".into()]].concat());
}

#[tokio::test]
async fn declared_fields_are_filled_by_position() {
    let fixture = Fixture::in_memory().await;
    let ty =
        declared(true, &[("id", Kind::Integer), ("at?", Kind::Time), ("name", Kind::String), ("note?", Kind::String)]);
    let files = adapter(&fixture.file("a.tbl", "1|00:00:01|x|-|\n2|||y|extra\n"), &[("delimiter", "|"), ("null", "-")]);
    fixture.define("d", Origin::External(files), Some(ty), &[]).await;
    let expected = [
        object([
            ("id", Value::Integer(1)),
            ("at", Value::Time(1_000_000_000)),
            ("name", "x".into()),
            ("note", Value::Null),
        ]),
        object([("id", Value::Integer(2)), ("at", Value::Null), ("name", "".into()), ("note", "y".into())]),
    ];
    assert_eq!(fixture.rows("d").await, expected);
}

#[tokio::test]
async fn bad_text_is_refused_with_its_place() {
    let fixture = Fixture::in_memory().await;
    for (number, (text, part)) in
        [("a,b\n1,2\n3\n", "row 2"), ("a,b\n1,\"2\n3,4\n", "line 2"), ("a\n\"x\"y\n", "quote"), ("a,a\n", "twice")]
            .iter()
            .enumerate()
    {
        assert_fails(fixture.read(&format!("{number}.csv"), text).await, Status::InvalidArgument, &[".csv", part]);
    }
    fixture.managed("d", Some(declared(true, &[("id", Kind::BigInt)])), &["id"]).await;
    let outcome = fixture.load("d", &adapter(&fixture.file("b.txt", "1\nx\n"), &[])).await;
    assert_fails(outcome, Status::InvalidArgument, &["b.txt", "row 2", "`id`", "bigint"]);
    assert_eq!(fixture.rows("d").await, []);
    assert_fails(FileOptions::default().set("delimeter", ";"), Status::InvalidArgument, &["did you mean `delimiter`"]);
}

#[tokio::test]
async fn exports_read_back_equal_in_every_format() {
    let fixture = Fixture::in_memory().await;
    let written =
        values(r"[{'a': 1, 'b': 'x,\'\n', 'c': 0.5}, {'a': null, 'b': '', 'c': 1e300}, {'a': 3, 'b': null, 'c': 2.0}]");
    for name in ["new/out.csv", "out.tsv.gz", "out.jsonl", "out.json.zst", "out.parquet"] {
        let (target, options) = (fixture.path(name), FileOptions::default());
        for written in [&written[..1], &written] {
            let count = fixture.storage.export(&target, &options, &Type::of_all(written), batches(written)).await;
            assert_eq!(count, Ok(written.len() as u64));
            assert_eq!(rows(&fixture.storage.files(&target).await.unwrap()).await, written, "{name}");
        }
    }
}

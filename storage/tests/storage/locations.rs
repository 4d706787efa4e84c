use std::sync::Arc;
use std::time::Duration;

use arrow::array::Int64Array;
use object_store::ObjectStoreExt;
use object_store::memory::InMemory;
use quiver_model::{Status, Value};
use quiver_storage::FileSet;

use crate::parquet::parquet;
use crate::support::*;

#[tokio::test]
async fn folders_and_globs_find_files_in_order_and_skip_markers() {
    let fixture = Fixture::in_memory().await;
    for (name, text) in [("b.json", "2"), ("a.json", "1"), ("in/c.json", "3"), ("[x]/d.json", "4")] {
        fixture.file(&format!("d/{name}"), text);
    }
    for marker in ["_SUCCESS", ".a.json.crc", "_temporary/e.json"] {
        fixture.file(&format!("d/{marker}"), "not data");
    }
    for (pattern, expected) in [
        ("d/", "[4, 1, 2, 3]"),
        ("d/*.json", "[1, 2]"),
        ("d/**/[bc].json", "[2, 3]"),
        ("d/[x]/*.json", "[4]"),
        ("d/in/../a.json", "[1]"),
    ] {
        let table = fixture.storage.files(&fixture.path(pattern)).await.unwrap();
        assert_eq!(rows(&table).await, values(expected), "{pattern}");
    }
    for absent in ["nothing.json", "d/*.parquet", "nowhere/*.json", "nowhere/**/*.json", "d/a.json/x"] {
        assert_fails(fixture.storage.files(&fixture.path(absent)).await, Status::NotFound, &[absent]);
    }
    assert_fails(fixture.read("notes.txt", "1").await, Status::InvalidArgument, &["notes.txt", "`format`"]);
    assert_fails(fixture.storage.files("ftp://localhost/a.json").await, Status::InvalidArgument, &["s3"]);
}

#[tokio::test]
async fn folders_named_key_and_value_add_fields() {
    let fixture = Fixture::in_memory().await;
    fixture.file("d/year=2020/city=New%20York/a.parquet", parquet(vec![("n", Arc::new(Int64Array::from(vec![1, 2])))]));
    fixture.file("d/year=2021/city=007/a.json", r#"{"n": 3} {"n": 4, "year": 1999}"#);
    fixture.file("d/year=__HIVE_DEFAULT_PARTITION__/city=/a.csv", "n\n5");
    let table = fixture.storage.files(&fixture.path("d")).await.unwrap();
    assert_eq!(field(&table, "year").await, values("[2020, 2020, 2021, 1999, null]"));
    assert_eq!(field(&table, "city").await, values("['New York', 'New York', '007', '007', '']"));
}

#[tokio::test]
async fn a_snapshot_lasts_until_its_files_change() {
    let fixture = Fixture::in_memory().await;
    fixture.file("d/1.json", "1");
    fixture.external("d", FileSet::at(fixture.path("d")), &[]).await;
    let first = fixture.dataset("d").await.unwrap();
    fixture.storage.refresh(&id("d")).await.unwrap();
    assert_eq!(fixture.dataset("d").await.unwrap().id(), first.id());

    fixture.file("d/2.json", "2");
    fixture.storage.refresh(&id("d")).await.unwrap();
    assert_eq!(fixture.rows("d").await, values("[1, 2]"));

    fixture.file("d/3.json", "3");
    tokio::time::sleep(Duration::from_secs(1)).await;
    assert_eq!(fixture.rows("d").await, values("[1, 2, 3]"));
    assert_eq!(rows(&first).await, values("[1]"));
}

#[tokio::test]
async fn remote_files_are_read_through_their_store() {
    let (fixture, bucket) = (Fixture::in_memory().await, Arc::new(InMemory::new()));
    fixture.storage.runtime().register_object_store(&"s3://bucket".parse().unwrap(), Arc::clone(&bucket) as _);
    bucket.put(&"d/a.json".into(), r#"{"n": 1}"#.into()).await.unwrap();
    bucket.put(&"d/b.parquet".into(), parquet(vec![("n", Arc::new(Int64Array::from(vec![2])))]).into()).await.unwrap();
    for url in ["s3://bucket", "s3://bucket/d/", "s3://bucket/d/*"] {
        assert_eq!(field(&fixture.storage.files(url).await.unwrap(), "n").await, [1, 2].map(Value::BigInt), "{url}");
    }
    assert_fails(fixture.storage.files("s3://bucket/e").await, Status::NotFound, &["s3://bucket/e"]);
}

#[tokio::test]
async fn a_table_with_a_log_is_not_taken_for_its_files() {
    let fixture = Fixture::in_memory().await;
    fixture.file("d/a.parquet", parquet(vec![("n", Arc::new(Int64Array::from(vec![1])))]));
    fixture.file("d/_delta_log/00000000000000000000.json", "{}");
    assert_fails(fixture.storage.files(&fixture.path("d")).await, Status::InvalidArgument, &["Delta", "/**/*.parquet"]);
    assert_eq!(fixture.storage.files(&fixture.path("d/**/*.parquet")).await.unwrap().len(), 1);
}

#[tokio::test]
async fn a_pipe_is_refused_rather_than_waited_for() {
    let fixture = Fixture::in_memory().await;
    assert!(std::process::Command::new("mkfifo").arg(fixture.path("a.json")).status().unwrap().success());
    assert_fails(fixture.storage.files(&fixture.path("a.json")).await, Status::InvalidArgument, &["a.json", "pipe"]);
}

#[tokio::test]
async fn a_file_that_vanishes_aborts_its_readers_and_leaves_the_next_snapshot() {
    let fixture = Fixture::in_memory().await;
    let names = [1, 2]
        .map(|n| fixture.file(&format!("d/{n}.parquet"), parquet(vec![("n", Arc::new(Int64Array::from(vec![n])))])));
    let old = fixture.storage.files(&fixture.path("d")).await.unwrap();
    std::fs::remove_file(&names[0]).unwrap();
    assert_fails(old.column(&path("n")).await, Status::Aborted, &["1.parquet"]);
    assert_eq!(field(&fixture.storage.files(&fixture.path("d")).await.unwrap(), "n").await, values("[2]"));
}

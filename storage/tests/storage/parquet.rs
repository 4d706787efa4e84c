use std::sync::Arc;

use arrow::array::*;
use arrow::datatypes::{Int8Type, Int32Type};
use parquet::arrow::ArrowWriter;
use parquet::data_type::{Int96, Int96Type};
use parquet::file::properties::WriterProperties;
use parquet::file::writer::SerializedFileWriter;
use parquet::schema::parser::parse_message_type;
use quiver_model::{Decimal, Kind, Status, Type, Value};
use quiver_storage::{FileOptions, FileSet};

use crate::support::*;

pub fn parquet(columns: Vec<(&str, ArrayRef)>) -> Vec<u8> {
    let batch =
        RecordBatch::try_from_iter_with_nullable(columns.into_iter().map(|(name, array)| (name, array, true))).unwrap();
    let properties = WriterProperties::builder().set_max_row_group_row_count(Some(30_000)).build();
    let mut writer = ArrowWriter::try_new(Vec::new(), batch.schema(), Some(properties)).unwrap();
    writer.write(&batch).unwrap();
    writer.into_inner().unwrap()
}

#[tokio::test]
async fn foreign_types_become_the_language_s_own() {
    let mut by_name = MapBuilder::new(None, StringBuilder::new(), Int64Builder::new());
    by_name.keys().append_value("k");
    by_name.values().append_value(1);
    let mut by_number = MapBuilder::new(None, Int64Builder::new(), StringBuilder::new());
    by_number.keys().append_value(1);
    by_number.values().append_value("v");
    for is_valid in [true, false] {
        by_name.append(is_valid).unwrap();
        by_number.append(is_valid).unwrap();
    }
    let decimal = |units, scale| Value::Decimal(Decimal { units, scale });
    let lists = LargeListArray::from_iter_primitive::<Int32Type, _, _>([Some([Some(1), None]), None]);
    let cases: Vec<(&str, ArrayRef, Value)> = vec![
        ("u8", Arc::new(UInt8Array::from(vec![Some(255), None])), Value::SmallInt(255)),
        ("u64", Arc::new(UInt64Array::from(vec![Some(u64::MAX), None])), decimal(u64::MAX.into(), 0)),
        (
            "decimal",
            Arc::new(Decimal128Array::from(vec![Some(1999), None]).with_precision_and_scale(6, 2).unwrap()),
            decimal(1999, 2),
        ),
        ("view", Arc::new(StringViewArray::from(vec![Some("x"), None])), "x".into()),
        ("dictionary", Arc::new(DictionaryArray::<Int8Type>::from_iter([Some("x"), None])), "x".into()),
        (
            "zoned",
            Arc::new(TimestampMillisecondArray::from(vec![Some(5), None]).with_timezone("Asia/Tokyo")),
            Value::DateTime(5_000_000),
        ),
        ("nanos", Arc::new(TimestampNanosecondArray::from(vec![Some(5), None])), Value::DateTime(5)),
        ("time", Arc::new(Time32MillisecondArray::from(vec![Some(5), None])), Value::Time(5_000_000)),
        ("list", Arc::new(lists), Value::Array(vec![Value::Integer(1), Value::Null])),
        ("by_name", Arc::new(by_name.finish()), object([("k", 1.into())])),
        ("by_number", Arc::new(by_number.finish()), Value::Array(values("[{'key': 1, 'value': 'v'}]"))),
    ];
    let fixture = Fixture::in_memory().await;
    let bytes = parquet(cases.iter().map(|(name, array, _)| (*name, Arc::clone(array))).collect());
    let table = fixture.read("a.parquet", bytes).await.unwrap();
    for (name, _, expected) in cases {
        assert_eq!(field(&table, name).await, [expected, Value::Null], "{name}");
    }
}

#[tokio::test]
async fn uuids_and_mixed_values_survive_an_export() {
    let fixture = Fixture::in_memory().await;
    let written = [1.into(), "x".into()]
        .map(|mixed| object([("id", Value::Array(vec![Value::Uuid([7; 16])])), ("mixed", mixed)]));
    let target = fixture.path("out.parquet");
    fixture.storage.export(&target, &FileOptions::default(), &Type::of_all(&written), batches(&written)).await.unwrap();
    assert_eq!(rows(&fixture.storage.files(&target).await.unwrap()).await, written);
}

#[tokio::test]
async fn files_that_disagree_are_united() {
    let fixture = Fixture::in_memory().await;
    let text: ArrayRef = Arc::new(StringArray::from(vec!["x"]));
    fixture.file("d/1.parquet", parquet(vec![("id", Arc::new(Int32Array::from(vec![1]))), ("old", Arc::clone(&text))]));
    fixture.file("d/2.parquet", parquet(vec![("new", text), ("id", Arc::new(Int64Array::from(vec![2])))]));
    fixture.file("d/3.json", r#"{"id": 3, "new": 4}"#);
    let table = fixture.storage.files(&fixture.path("d")).await.unwrap();
    assert_eq!(table.row_type().field("id"), Type::known(Kind::BigInt));
    assert_eq!(rows(&table).await, values("[{'id': 1, 'old': 'x'}, {'id': 2, 'new': 'x'}, {'id': 3, 'new': 4}]"));
}

#[tokio::test]
async fn a_keyed_dataset_is_sharded_alike_on_every_load() {
    const ROWS: i64 = 70_000;
    let fixture = Fixture::on_disk().await;
    let colour = |id: i64| [Some("red"), Some("green"), None][id as usize % 3];
    let ids = Arc::new(Int64Array::from_iter_values(0..ROWS));
    let bytes = parquet(vec![("id", ids), ("colour", Arc::new(StringArray::from_iter((0..ROWS).map(colour))))]);
    fixture.external("d", FileSet::at(fixture.file("a.parquet", bytes)), &["id"]).await;
    let table = fixture.dataset("d").await.unwrap();
    let ids: Vec<_> = field(&table, "id").await.iter().map(|id| id.as_integer().unwrap()).collect();
    assert_eq!(ids.windows(2).filter(|pair| pair[0] > pair[1]).count(), 1, "two shards, each in file order");
    let colours: Vec<_> = ids.iter().map(|id| colour(*id).map_or(Value::Null, Value::from)).collect();
    assert_eq!(field(&table, "colour").await, colours);
    let gathered = table.column(&path("colour")).await.unwrap().gather(&vec![Some(69_999), None].into()).unwrap();
    assert_eq!(gathered.iter().collect::<Vec<_>>(), [colours[69_999].clone(), Value::Null]);
    assert_eq!(table.distinct_count(&path("colour")).await, Ok(2));
    assert!(table.distinct_count(&path("id")).await.unwrap() > ROWS as u64 * 9 / 10);
    let again = fixture.reopen().await.unwrap().dataset("d").await.unwrap();
    assert_eq!(field(&again, "colour").await, colours);
}

#[tokio::test]
async fn a_file_that_changes_never_gives_mixed_rows() {
    let fixture = Fixture::in_memory().await;
    let version = |values: Vec<i64>| {
        let array: ArrayRef = Arc::new(Int64Array::from(values));
        parquet(vec![("a", Arc::clone(&array)), ("b", array)])
    };
    let old = fixture.read("a.parquet", version(vec![1])).await.unwrap();
    assert_eq!(field(&old, "a").await, [1.into()]);
    let name = fixture.file("a.parquet", version(vec![2, 3]));
    assert_fails(old.column(&path("b")).await, Status::Aborted, &["a.parquet", "changed"]);
    assert_eq!(field(&fixture.storage.files(&name).await.unwrap(), "b").await, values("[2, 3]"));
}

#[tokio::test]
async fn damage_anywhere_is_an_error_and_never_a_panic() {
    let fixture = Fixture::in_memory().await;
    let sound = parquet(vec![("a", Arc::new(StringArray::from(vec![Some("x"), None, Some("y")])))]);
    assert_fails(fixture.read("cut.parquet", &sound[..50]).await, Status::InvalidArgument, &["cut.parquet", "footer"]);
    for place in 0..sound.len() {
        let mut bytes = sound.clone();
        bytes[place] ^= 0x55;
        let read = async { fixture.read(&format!("{place}.parquet"), bytes).await?.column(&[]).await };
        if let Err(error) = read.await {
            assert!(
                error.status == Status::InvalidArgument && error.message.contains(".parquet"),
                "{place}: {error:?}"
            );
        }
    }
}

#[tokio::test]
async fn a_legacy_timestamp_in_the_far_future_keeps_its_date() {
    const JULIAN_DAY_OF_9999_12_31: u32 = 5_373_484;
    let schema = Arc::new(parse_message_type("message row { required int96 at; }").unwrap());
    let mut writer = SerializedFileWriter::new(Vec::new(), schema, Arc::default()).unwrap();
    let mut group = writer.next_row_group().unwrap();
    let mut column = group.next_column().unwrap().unwrap();
    column
        .typed::<Int96Type>()
        .write_batch(&[Int96::from(vec![1000, 0, JULIAN_DAY_OF_9999_12_31])], None, None)
        .unwrap();
    column.close().unwrap();
    group.close().unwrap();
    let fixture = Fixture::in_memory().await;
    let table = fixture.read("a.parquet", writer.into_inner().unwrap()).await.unwrap();
    assert_eq!(field(&table, "at").await[0].as_json_string().unwrap(), "9999-12-31T00:00:00.000001");
}

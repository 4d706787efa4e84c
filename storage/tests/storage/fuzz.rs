//! Mangled files give rows, or an error that names the file and is not INTERNAL.
//!
//! Each target tries a few hundred by default. `FUZZ_SECONDS` makes it go on for that long, from the seed `FUZZ_SEED`.

use std::sync::Arc;
use std::time::{Duration, Instant};

use arrow::array::{Int64Array, ListArray, StringArray};
use arrow::datatypes::Int32Type;
use object_store::ObjectStoreExt;
use object_store::memory::InMemory;
use quiver_model::{Result, Status, Value};
use quiver_storage::Options;
use rand::rngs::StdRng;
use rand::seq::IndexedRandom;
use rand::{Rng, SeedableRng};

use crate::foreign::{DOCUMENT, NAMES, shredded, variants};
use crate::parquet::parquet;
use crate::support::*;

const FEWEST_CASES: u64 = 300;
const HANG: Duration = Duration::from_secs(60);

fn setting(name: &str) -> u64 {
    std::env::var(name).map_or(0, |text| text.parse().unwrap())
}

fn mangle(random: &mut StdRng, sound: &[u8]) -> Vec<u8> {
    let mut bytes = sound.to_vec();
    for _ in 0..random.random_range(1..4) {
        let (at, from) = (random.random_range(0..=bytes.len()), random.random_range(0..sound.len()));
        let end = bytes.len().min(at + random.random_range(1..9));
        let copied = &sound[from..sound.len().min(from + random.random_range(1..9))];
        match (random.random_range(0..8), bytes.get_mut(at)) {
            (0 | 1, Some(byte)) => *byte ^= 1 << random.random_range(0..8),
            (2, Some(byte)) => *byte = random.random(),
            (3, Some(byte)) => *byte = copied[0],
            (4, _) => bytes[at..end].fill(*[0, 0x7f, 0xff].choose(random).unwrap()),
            (5, _) => drop(bytes.drain(at..end)),
            _ => drop(bytes.splice(at..at, copied.iter().copied())),
        }
    }
    bytes
}

/// `check` is shown each file that `make` gave, and its rows if it has any.
async fn fuzz(format: &str, make: impl Fn(&mut StdRng) -> Vec<u8>, check: impl Fn(&[u8], Option<&[Value]>)) {
    let fixture = Fixture::with(|_| Options { memory: Some(256 << 20), ..Options::default() }).await;
    let bucket = Arc::new(InMemory::new());
    fixture.storage.runtime().register_object_store(&"s3://fuzz".parse().unwrap(), Arc::clone(&bucket) as _);
    let (end, first) = (Instant::now() + Duration::from_secs(setting("FUZZ_SECONDS")), setting("FUZZ_SEED"));
    let (mut cases, mut read) = (0, 0);
    while cases < FEWEST_CASES || Instant::now() < end {
        let (bytes, name) = (make(&mut StdRng::seed_from_u64(first + cases)), format!("{}.{format}", first + cases));
        bucket.put(&name.as_str().into(), bytes.clone().into()).await.unwrap();
        let (storage, url) = (Arc::clone(&fixture.storage), format!("s3://fuzz/{name}"));
        let reading = tokio::spawn(async move {
            let table = storage.files(&url).await?;
            let rows: Vec<_> = table.column(&[]).await?.slice(0..table.len().min(1000))?.iter().collect();
            Result::<_>::Ok((Value::Array(rows.clone()).to_string(), rows))
        });
        match tokio::time::timeout(HANG, reading).await {
            Ok(Ok(Ok((_, rows)))) => {
                check(&bytes, Some(&rows));
                read += 1;
            }
            Ok(Ok(Err(error))) if error.status != Status::Internal && error.message.contains(&name) => {
                check(&bytes, None)
            }
            failure => panic!("seed {name}: {failure:?}\n{}", bytes.escape_ascii()),
        }
        bucket.delete(&name.into()).await.unwrap();
        cases += 1;
    }
    println!("{format}: {cases} files, of which {read} were read");
    assert!(0 < read && read < cases, "the files should be neither all sound nor all refused");
}

fn one_of<T: AsRef<[u8]>>(sound: &[T]) -> impl Fn(&mut StdRng) -> Vec<u8> {
    move |random| {
        let chosen = sound.choose(random).unwrap();
        mangle(random, chosen.as_ref())
    }
}

/// One row must be what the reader of single values makes of it.
#[tokio::test]
async fn json() {
    let sound = [
        "{\"a\": 1, \"b\": [1.5e3, \"x\\\"\\u00e9\\ud834\\udd1e\", null], \"c\": {\"d\": true}}\n{\"a\": \"é\", \"c\": []}\n",
        r#"[{"n": 18446744073709551617, "m": [-1e300, NaN]}, [[{"k": {}}], {"k": 1}], -0.0, "]"]"#,
        r#"{"a": [{"b": 1}, {"b": [2, {"c": 3}]}, {"b": 123456789012345678901234567890}], "a": 1e19, "e": "1e99"}"#,
    ];
    fuzz("json", one_of(&sound), |bytes, rows| {
        if let Some(value) = std::str::from_utf8(bytes).ok().and_then(|text| Value::from_json(text).ok()) {
            let expected = value.as_items().unwrap_or(std::slice::from_ref(&value)).to_vec();
            let rows = rows.unwrap_or_else(|| panic!("{value} was refused"));
            assert!(Value::Array(rows.to_vec()).total_cmp(&Value::Array(expected)).is_eq(), "{value}: {rows:?}");
        }
    })
    .await;
}

#[tokio::test]
async fn delimited_text() {
    let spaced = "a, b, c\r\n1, \"x, \"\"y\"\"\n\", 2020-01-02T03:04:05\r\n007, é, 12:00:00\r\n";
    let sound = [
        spaced.into(),
        "Title;;\n;;\na;b;c\n1.234,5;true;\"\"\n-2,25;FALSE;1 000\n".into(),
        "sep=|\na|b\tc\n1e5|2020-02-29\rNaN|\n".into(),
        "\u{feff}a\tb\n𝄞\t2\n".encode_utf16().flat_map(u16::to_le_bytes).collect(),
        zstd::encode_all(spaced.as_bytes(), 0).unwrap(),
    ];
    fuzz("csv", one_of(&sound), |_, _| {}).await;
}

#[tokio::test]
async fn parquet_files() {
    let lists = ListArray::from_iter_primitive::<Int32Type, _, _>([Some(vec![Some(1), None]), None, Some(Vec::new())]);
    let plain = parquet(vec![
        ("a", Arc::new(StringArray::from(vec![Some("x"), None, Some("y")]))),
        ("b", Arc::new(Int64Array::from(vec![1, 2, 3]))),
        ("c", Arc::new(lists)),
    ]);
    fuzz("parquet", one_of(&[plain, shredded()]), |_, _| {}).await;
}

#[tokio::test]
async fn variant_values() {
    let scalars: &[u8] = &[3, 2, 0, 6, 15, 8 << 2, 2, 1, 0, 0, 0, 17 << 2, 1, 0, 0, 0, 0, 0, 0, 0];
    let make = |random: &mut StdRng| match random.random_ratio(1, 4) {
        true => variants(&mangle(random, NAMES), &[DOCUMENT]),
        false => variants(NAMES, &[&one_of(&[DOCUMENT, scalars])(random)]),
    };
    // The Parquet reader would turn a panic into an error.
    let check = |bytes: &[u8], _: Option<&[Value]>| {
        let file =
            parquet::arrow::arrow_reader::ParquetRecordBatchReader::try_new(bytes::Bytes::from(bytes.to_vec()), 1);
        let batch = file.unwrap().next().unwrap().unwrap();
        let marks = [("ARROW:extension:name".to_owned(), "arrow.parquet.variant".to_owned())];
        drop(quiver_model::Column::import(
            &batch.schema().field(0).clone().with_metadata(marks.into()),
            batch.column(0),
        ));
    };
    fuzz("parquet", make, check).await;
}

use std::sync::Arc;
use std::sync::atomic::{AtomicUsize, Ordering};

use datafusion_execution::memory_pool::MemoryConsumer;
use futures::future::join_all;
use futures::{FutureExt, StreamExt, stream};
use quiver_model::{Error, Kind, Status, Type, Value};
use quiver_storage::{FileSet, Fingerprint, Options, WriteMode};

use crate::support::*;

const MIB: usize = 1 << 20;

async fn with_budget(memory: usize, spill_limit: Option<u64>) -> Fixture {
    let options = |folder: &str| Options {
        memory: Some(memory),
        spill_dir: Some(format!("{folder}/spill").into()),
        spill_limit,
        ..Options::default()
    };
    Fixture::with(options).await
}

/// About 100 bytes each.
fn documents(count: i64) -> Vec<Value> {
    let document = |id: i64| {
        let tags = if id % 3 == 0 { Value::Missing } else { Value::Array(vec![id.into(), Value::Null]) };
        object([("id", id.into()), ("text", Value::String(format!("{id:070}"))), ("tags", tags)])
    };
    (0..count).map(document).collect()
}

#[tokio::test]
async fn a_query_evicts_only_what_nobody_holds() {
    let fixture = with_budget(8 * MIB, None).await;
    let (rows, key) = (documents(20_000), Fingerprint::unique());
    let keep = || fixture.storage.computed(key, true, Type::of_all(&rows), batches(&rows));
    let held = keep().await.unwrap();
    let first = held.id();
    let query = MemoryConsumer::new("join").register(&fixture.storage.runtime().memory_pool);
    assert!(query.try_grow(7 * MIB).is_err());
    drop(held);
    query.try_grow(4 * MIB).unwrap();
    assert_eq!(keep().await.unwrap().id(), first, "there was room for both");
    query.try_grow(3 * MIB).unwrap();
    assert_ne!(keep().await.unwrap().id(), first);
}

#[tokio::test]
async fn one_spilling_operator_leaves_room_for_the_next() {
    let fixture = with_budget(8 * MIB, None).await;
    let pool = &fixture.storage.runtime().memory_pool;
    let [aggregate, sort] =
        ["aggregate", "sort"].map(|name| MemoryConsumer::new(name).with_can_spill(true).register(pool));
    while aggregate.try_grow(MIB).is_ok() {}
    assert_eq!(aggregate.size(), 4 * MIB);
    sort.try_grow(4 * MIB).unwrap();
    assert_eq!(pool.reserved(), 8 * MIB);
}

#[tokio::test]
async fn a_sort_that_has_filled_the_budget_can_still_merge_in_order_to_spill() {
    let fixture = with_budget(8 * MIB, None).await;
    let pool = &fixture.storage.runtime().memory_pool;
    let sort = MemoryConsumer::new("sort").with_can_spill(true).register(pool);
    sort.try_grow(8 * MIB).unwrap();
    let merge = MemoryConsumer::new("merge").register(pool);
    merge.try_grow(2 * MIB).unwrap();
    assert!(merge.try_grow(MIB).is_err());
    assert!(sort.try_grow(1).is_err());
}

#[tokio::test]
async fn what_does_not_fit_is_mapped_and_reads_the_same() {
    let fixture = with_budget(MIB, None).await;
    let written = documents(70_000);
    let text: String = written.iter().map(|row| format!("{row}\n")).collect();
    fixture.external("d", FileSet::at(fixture.file("a.json", text)), &["id"]).await;
    let table = fixture.dataset("d").await.unwrap();
    let probes: Vec<_> = written.iter().step_by(97).cloned().collect();
    let index = table.key_index(&paths(&["text"])).await.unwrap();
    let matches = index.probe(&[column(&probes).field("text").unwrap()]).unwrap();
    let places: Vec<u32> = (0..probes.len()).flat_map(|probe| matches.rows(probe).to_vec()).collect();
    let whole = table.column(&[]).await.unwrap();
    assert_eq!(whole.gather(&places.into()).unwrap().iter().collect::<Vec<_>>(), probes);
    MemoryConsumer::new("query").register(&fixture.storage.runtime().memory_pool).try_grow(MIB / 8).unwrap();
    assert_eq!(std::fs::read_dir(fixture.path("spill/cache")).unwrap().count(), 0, "scratch files have no names");
}

#[tokio::test]
async fn a_write_larger_than_memory_still_finds_its_duplicates() {
    let fixture = with_budget(MIB, None).await;
    let mut written = documents(25_000);
    written.push(object([("id", 3.into())]));
    fixture.managed("d", None, &["id"]).await;
    assert_fails(fixture.write("d", WriteMode::Insert, &written).await, Status::AlreadyExists, &["row 25001"]);
    fixture.write("d", WriteMode::Upsert, &written).await.unwrap();
    written.remove(3);
    assert_eq!(fixture.rows("d").await, written);
}

#[tokio::test]
async fn endless_rows_end_at_the_spill_limit() {
    let fixture = with_budget(MIB, Some(10 << 20)).await;
    let batch = column(&documents(1000));
    let (ty, rows) = (batch.observed_type(), stream::repeat(Ok(batch)).boxed());
    let outcome = fixture.storage.computed(Fingerprint::unique(), false, ty, rows).await;
    assert_fails(outcome, Status::ResourceExhausted, &["spill limit"]);
    assert_eq!(fixture.storage.runtime().disk_manager.max_temp_directory_size(), 10 << 20, "the space came back");
}

#[tokio::test]
async fn rows_are_computed_once_and_a_failure_is_not_shared() {
    let fixture = Fixture::in_memory().await;
    let (key, runs) = (Fingerprint::unique(), Arc::new(AtomicUsize::new(0)));
    let compute = || {
        let runs = Arc::clone(&runs);
        let rows = async move {
            let run = runs.fetch_add(1, Ordering::Relaxed);
            tokio::task::yield_now().await;
            if run == 0 { Err(Error::new(Status::Cancelled, "cancelled")) } else { Ok(column(&[1.into()])) }
        };
        fixture.storage.computed(key, true, Type::known(Kind::BigInt), rows.into_stream().boxed())
    };
    let ids: Vec<_> =
        join_all((0..4).map(|_| compute())).await.into_iter().map(|table| Some(table.ok()?.id())).collect();
    assert!(ids[0].is_none() && ids[1].is_some() && ids[1] == ids[2] && ids[2] == ids[3]);
    assert_eq!(runs.load(Ordering::Relaxed), 2);
}

#[tokio::test]
async fn an_abandoned_computation_blocks_nobody() {
    let fixture = Fixture::in_memory().await;
    let (key, ty) = (Fingerprint::unique(), Type::known(Kind::BigInt));
    assert!(fixture.storage.computed(key, true, ty.clone(), stream::pending().boxed()).now_or_never().is_none());
    let table = fixture.storage.computed(key, true, ty, batches(&[1.into()])).await.unwrap();
    assert_eq!(rows(&table).await, [1.into()]);
}

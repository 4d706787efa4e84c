//! A store that fails at each step of each kind of write, in each way. A write is then all there or not at all.

use std::fmt;
use std::sync::Arc;
use std::sync::atomic::{AtomicUsize, Ordering};

use async_trait::async_trait;
use futures::stream::{self, BoxStream};
use futures::{StreamExt, TryStreamExt};
use object_store::memory::InMemory;
use object_store::path::Path as StorePath;
use object_store::{
    CopyOptions, GetOptions, GetResult, ListResult, MultipartUpload, ObjectMeta, ObjectStore, PutMultipartOptions,
    PutOptions, PutPayload, PutResult,
};
use parking_lot::Mutex;
use quiver_model::{Result, Status, Value};
use quiver_storage::WriteMode::{Insert, Upsert};
use quiver_storage::catalog::Origin;
use quiver_storage::{FileSet, Options, Storage};

use crate::support::*;

#[derive(Debug, Clone, Copy, PartialEq)]
enum Fault {
    /// The request does not arrive.
    Refused,
    /// It takes effect, but its answer is lost.
    Unanswered,
    /// It takes effect after the next request, and is answered as S3 answers two puts at once.
    Overtaken,
}

/// Fails the request numbered `step`, and with `stays_down` all after it, as a crash would.
#[derive(Debug, Clone, Copy)]
struct Plan {
    step: usize,
    fault: Fault,
    stays_down: bool,
}

#[derive(Debug, Default)]
struct FailingStore {
    inner: Arc<InMemory>,
    plan: Mutex<Option<Plan>>,
    requests: AtomicUsize,
    delayed: Mutex<Option<(StorePath, PutPayload, PutOptions)>>,
}

fn down() -> object_store::Error {
    object_store::Error::Generic { store: "test", source: "it is down".into() }
}

impl FailingStore {
    fn next_fault(&self) -> Option<Fault> {
        let Plan { step, fault, stays_down } = (*self.plan.lock())?;
        let number = self.requests.fetch_add(1, Ordering::Relaxed);
        if number == step { Some(fault) } else { (stays_down && number > step).then_some(Fault::Refused) }
    }
}

impl fmt::Display for FailingStore {
    fn fmt(&self, formatter: &mut fmt::Formatter<'_>) -> fmt::Result {
        formatter.write_str("a failing store")
    }
}

#[async_trait]
impl ObjectStore for FailingStore {
    async fn put_opts(
        &self,
        path: &StorePath,
        bytes: PutPayload,
        options: PutOptions,
    ) -> object_store::Result<PutResult> {
        match self.next_fault() {
            None => self.inner.put_opts(path, bytes, options).await,
            Some(Fault::Refused) => Err(down()),
            Some(Fault::Unanswered) => self.inner.put_opts(path, bytes, options).await.and(Err(down())),
            Some(Fault::Overtaken) => {
                *self.delayed.lock() = Some((path.clone(), bytes, options));
                Err(object_store::Error::AlreadyExists { path: path.to_string(), source: "a conflict".into() })
            }
        }
    }

    async fn get_opts(&self, path: &StorePath, options: GetOptions) -> object_store::Result<GetResult> {
        let found = if self.next_fault().is_some() { Err(down()) } else { self.inner.get_opts(path, options).await };
        let delayed = self.delayed.lock().take_if(|(delayed, ..)| delayed == path);
        if let Some((path, bytes, options)) = delayed {
            self.inner.put_opts(&path, bytes, options).await?;
        }
        found
    }

    async fn put_multipart_opts(
        &self,
        path: &StorePath,
        options: PutMultipartOptions,
    ) -> object_store::Result<Box<dyn MultipartUpload>> {
        self.inner.put_multipart_opts(path, options).await
    }

    fn delete_stream(
        &self,
        paths: BoxStream<'static, object_store::Result<StorePath>>,
    ) -> BoxStream<'static, object_store::Result<StorePath>> {
        if self.next_fault().is_some() { stream::iter([Err(down())]).boxed() } else { self.inner.delete_stream(paths) }
    }

    fn list(&self, prefix: Option<&StorePath>) -> BoxStream<'static, object_store::Result<ObjectMeta>> {
        if self.next_fault().is_some() { stream::iter([Err(down())]).boxed() } else { self.inner.list(prefix) }
    }

    async fn list_with_delimiter(&self, prefix: Option<&StorePath>) -> object_store::Result<ListResult> {
        self.inner.list_with_delimiter(prefix).await
    }

    async fn copy_opts(&self, from: &StorePath, to: &StorePath, options: CopyOptions) -> object_store::Result<()> {
        self.inner.copy_opts(from, to, options).await
    }
}

async fn server(store: Arc<dyn ObjectStore>) -> Fixture {
    let storage = Storage::open_on(Options::default(), store).await.unwrap();
    Fixture { storage, folder: Arc::new(tempfile::tempdir().unwrap()) }
}

fn numbered(ids: std::ops::Range<i64>, version: i64) -> Vec<Value> {
    ids.map(|id| object([("id", id.into()), ("version", version.into())])).collect()
}

const WRITES: [&str; 11] =
    ["create", "drop", "insert", "keyless", "upsert", "load", "merge", "delete few", "mask", "rewrite", "delete all"];

async fn prepare(server: &Fixture) {
    server.managed("large", None, &["id"]).await;
    server.write("large", Insert, &numbered(0..300, 0)).await.unwrap();
    server.managed("small", None, &["id"]).await;
    for id in 0..5 {
        server.write("small", Insert, &numbered(id..id + 1, 0)).await.unwrap();
    }
    server.managed("keyless", None, &[]).await;
}

async fn write(server: &Fixture, kind: &str) -> Result<()> {
    let storage = &server.storage;
    let delete =
        async |count| storage.delete(&id("large"), &*server.dataset("large").await?, &Vec::from_iter(0..count)).await;
    match kind {
        "create" => return server.try_define("new", Origin::Managed { autogenerated: false }, None, &[]).await,
        "drop" => storage.change_catalog(|catalog| Ok(catalog.remove(&id("large")).map_or(0, |_| 1))).await,
        "insert" => server.write("large", Insert, &numbered(300..303, 1)).await,
        "keyless" => server.write("keyless", Insert, &numbered(0..2, 1)).await,
        "upsert" => server.write("large", Upsert, &numbered(298..302, 1)).await,
        "load" => server.load("large", &FileSet::at(server.file("a.csv", "id\n300\n301"))).await,
        "merge" => server.write("small", Insert, &numbered(5..6, 1)).await,
        "delete few" => delete(2).await,
        "mask" => delete(140).await,
        "rewrite" => delete(200).await,
        _ => delete(300).await,
    }
    .map(drop)
}

/// Each dataset and its rows.
async fn state(server: &Fixture) -> Vec<(String, Vec<Value>)> {
    let mut state = Vec::new();
    for (id, _) in server.storage.catalog().await.unwrap().entries() {
        state.push((id.name.clone(), server.rows(&id.name).await));
    }
    state
}

#[tokio::test]
async fn a_write_is_whole_or_absent_whatever_step_fails() {
    let start = Arc::new(InMemory::new());
    prepare(&server(Arc::clone(&start) as _).await).await;
    let before = state(&server(Arc::clone(&start) as _).await).await;
    let (mut lost, mut unsure, mut survived) = (0, 0, 0);
    for kind in WRITES {
        let healthy = server(Arc::new(start.fork())).await;
        write(&healthy, kind).await.unwrap();
        let after = state(&healthy).await;
        assert_ne!(before, after, "{kind}");
        let faults = [Fault::Refused, Fault::Unanswered, Fault::Overtaken];
        for (fault, stays_down) in faults.into_iter().flat_map(|fault| [(fault, false), (fault, true)]) {
            for step in 0.. {
                let store = Arc::new(FailingStore { inner: Arc::new(start.fork()), ..FailingStore::default() });
                let (writer, plan) = (server(Arc::clone(&store) as _).await, Plan { step, fault, stays_down });
                *store.plan.lock() = Some(plan);
                let outcome = write(&writer, kind).await;
                *store.plan.lock() = None;
                if store.requests.load(Ordering::Relaxed) <= step {
                    break;
                }
                let restarted = state(&server(Arc::new(store.inner.fork())).await).await;
                match &outcome {
                    Ok(()) => survived += 1,
                    Err(error) if error.status != Status::Unavailable => panic!("{kind}, {plan:?}: {error:?}"),
                    Err(_) if restarted == after => unsure += 1,
                    Err(_) => {
                        assert!(restarted == before, "{kind}, {plan:?}");
                        write(&writer, kind).await.unwrap();
                        assert!(state(&writer).await == after, "the same server can try again: {kind}, {plan:?}");
                        lost += 1;
                        continue;
                    }
                }
                assert!(restarted == after, "{kind}, {plan:?}: {outcome:?}");
            }
        }
    }
    println!("{lost} writes had no effect, {unsure} took effect without an answer, and {survived} succeeded");
    assert!(lost > 0 && unsure > 0 && survived > 0);
}

#[tokio::test]
async fn a_write_that_fails_takes_its_files_away() {
    let fixture = Fixture::on_disk().await;
    fixture.managed("d", None, &["id"]).await;
    fixture.write("d", Insert, &numbered(0..2, 0)).await.unwrap();
    assert_fails(fixture.write("d", Insert, &numbered(1..3, 0)).await, Status::AlreadyExists, &["id = 1"]);
    assert_eq!(std::fs::read_dir(fixture.path("store/data")).unwrap().count(), 1);
}

#[tokio::test]
async fn damage_to_a_stored_file_never_gives_other_rows() {
    let (store, written) = (Arc::new(InMemory::new()), numbered(0..3, 7));
    let writer = server(Arc::clone(&store) as _).await;
    writer.managed("d", None, &[]).await;
    writer.write("d", Insert, &written).await.unwrap();
    let name = store.list(Some(&"data".into())).try_next().await.unwrap().unwrap().location;
    let sound = store.get_opts(&name, GetOptions::default()).await.unwrap().bytes().await.unwrap();
    let footer = u32::from_le_bytes(*sound[sound.len() - 8..].first_chunk().unwrap()) as usize;
    let read = async |bytes: Vec<u8>| {
        store.put_opts(&name, bytes.into(), PutOptions::default()).await.unwrap();
        let table = server(Arc::clone(&store) as _).await.dataset("d").await?;
        Ok(table.column(&[]).await?.slice(0..3)?.iter().collect::<Vec<_>>())
    };
    for place in 0..sound.len() - footer - 8 {
        let mut bytes = sound.to_vec();
        bytes[place] ^= 1;
        match read(bytes).await {
            Ok(rows) => assert_eq!(rows, written),
            failure => assert_fails(failure, Status::FailedPrecondition, &[name.as_ref(), "checksum"]),
        }
    }
    let mut newer = sound.to_vec();
    newer[memchr::memmem::find(&sound, b"quiver.format").unwrap() + "quiver.format".len() + 2] = b'2';
    assert_fails(read(newer).await, Status::FailedPrecondition, &[name.as_ref(), "format 2"]);
}

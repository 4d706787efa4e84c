//! The crate's front door.

use std::collections::BTreeMap;
use std::hash::{BuildHasher, RandomState};
use std::path::PathBuf;
use std::sync::Arc;

use datafusion_execution::runtime_env::RuntimeEnv;
use futures::stream::BoxStream;
use object_store::ObjectStore;
use quiver_model::{Column, Result, Type};
use tokio::sync::{Mutex, MutexGuard};

use crate::catalog::{Catalog, EntryId, Log};
use crate::files::{self, Allowed, Location, Stores};
use crate::managed::{self, Data};
use crate::snapshots::Snapshots;
use crate::store::Store;
use crate::{Adjacency, EdgeEnd, FileOptions, FileSet, Fingerprint, PendingWrite, Table, WriteMode, memory, table};

const WRITE_QUEUES: usize = 64;

#[derive(Debug, Clone, Default)]
pub struct Options {
    /// A folder or URL for the catalog and managed datasets. Without one they live in memory.
    pub store: Option<String>,
    /// The whole budget, in bytes. By default 60% of the machine or cgroup.
    pub memory: Option<usize>,
    pub spill_dir: Option<PathBuf>,
    pub spill_limit: Option<u64>,
    /// The folders, files, URLs and endpoints that statements may use. `None` allows all.
    pub allow: Option<Vec<String>>,
    /// Places that `allow` never covers. The store is always one.
    pub private: Vec<String>,
}

/// One catalog, one cache and one memory budget, shared by all queries.
pub struct Storage {
    pub(crate) log: Arc<Log>,
    pub(crate) data: Data,
    pub(crate) stores: Arc<Stores>,
    runtime: Arc<RuntimeEnv>,
    snapshots: Snapshots,
    /// Commits to one dataset would only make each other start again, so they queue.
    write_queues: [Mutex<()>; WRITE_QUEUES],
    queue_of: RandomState,
}

impl Storage {
    pub async fn open(options: Options) -> Result<Arc<Self>> {
        Self::start(options, None).await
    }

    /// Keeps the catalog and managed datasets in `store`, whatever [`Options::store`] says.
    pub async fn open_on(options: Options, store: Arc<dyn ObjectStore>) -> Result<Arc<Self>> {
        Self::start(options, Some(Location { store, root: "store://".into(), path: Default::default() })).await
    }

    async fn start(options: Options, home: Option<Location>) -> Result<Arc<Self>> {
        let (runtime, cache) = memory::open(&options)?;
        let private = options.private.iter().chain(&options.store);
        let allowed = options.allow.as_ref().map(|prefixes| Allowed::new(prefixes, private)).transpose()?;
        let stores = Arc::new(Stores::new(&runtime, allowed));
        let store = match (home, &options.store) {
            (Some(home), _) => Some(Store::open(home).await?),
            (None, Some(home)) => Some(Store::open(stores.locate_unchecked(home, &BTreeMap::new())?).await?),
            (None, None) => None,
        };
        Ok(Arc::new(Self {
            log: Log::open(store.clone()).await?,
            data: Data::new(&cache, store),
            stores,
            runtime,
            snapshots: Snapshots::new(),
            write_queues: std::array::from_fn(|_| Mutex::default()),
            queue_of: RandomState::new(),
        }))
    }

    /// Its memory pool is the one budget, which queries share with the cache. An object store that is registered
    /// with it serves that URL in place of Quiver's own client.
    pub fn runtime(&self) -> &Arc<RuntimeEnv> {
        &self.runtime
    }

    pub fn memory_budget(&self) -> usize {
        self.data.cache.budget()
    }

    /// The memory that cached columns and indexes take.
    pub fn cached_bytes(&self) -> usize {
        self.data.cache.charged()
    }

    /// Makes the next query list its files again, as a worker has found that one has changed.
    pub fn doubt_listings(&self) {
        self.stores.changes.fetch_add(1, std::sync::atomic::Ordering::Release);
    }

    /// This process's commits show at once. Those of others show within 1 s on a folder, and 60 s on a remote store.
    pub async fn catalog(&self) -> Result<Arc<Catalog>> {
        self.log.recent().await
    }

    /// With every commit so far, whichever process made it.
    pub async fn newest_catalog(&self) -> Result<Arc<Catalog>> {
        self.log.newest().await
    }

    /// Applies `change` to the newest catalog and commits the result, if it differs. It runs again after a lost race.
    pub async fn change_catalog<T: Send>(&self, change: impl FnMut(&mut Catalog) -> Result<T> + Send) -> Result<T> {
        let outcome = self.log.change(change).await?;
        self.snapshots.forget_dropped(&self.log.known());
        Ok(outcome)
    }

    /// A snapshot of an external or managed dataset. It has the same id for as long as nothing changes.
    ///
    /// Loading from a file that has changed since gives ABORTED, and the next snapshot is then a new one.
    pub async fn dataset(&self, catalog: &Catalog, id: &EntryId) -> Result<Arc<Table>> {
        self.snapshots.dataset(self, catalog, id).await
    }

    /// The files that a path or a URL stands for, each as a whole path or URL.
    pub async fn list_files(&self, path: &str) -> Result<Vec<String>> {
        let files = files::list(&self.stores, &files::FileSet::at(path)).await?;
        Ok(files.into_iter().map(|file| file.name).collect())
    }

    /// A snapshot of a file, a folder or a glob, given as a path or a URL.
    pub async fn files(&self, path: &str) -> Result<Arc<Table>> {
        self.snapshots.path(self, path).await
    }

    /// Fails if statements may not use these places. Every read and write checks that again.
    pub fn check_allowed(&self, files: &FileSet) -> Result<()> {
        files.paths.iter().try_for_each(|path| self.stores.check(path, &files.options.connection))
    }

    /// Makes the next query see the dataset's files, or another server's writes to it, as they are now.
    pub async fn refresh(&self, id: &EntryId) -> Result<()> {
        self.snapshots.refresh(self, &*self.log.newest().await?, id).await
    }

    /// A table of `rows`, in their order. If `keep`, it is cached under `id`, and `rows` is polled only on a miss.
    ///
    /// The table's own id is not `id`: it is new whenever the rows are computed anew.
    pub async fn computed(
        &self,
        id: Fingerprint,
        keep: bool,
        row_type: Type,
        rows: BoxStream<'static, Result<Column>>,
    ) -> Result<Arc<Table>> {
        let table = table::collect(Arc::clone(&self.data.cache), row_type, rows);
        if keep { self.data.cache.load(id, table).await } else { table.await.map(Arc::new) }
    }

    /// The `edges` that leave each vertex of `from`. To go backwards, swap the two ends.
    pub async fn adjacency(&self, edges: &Arc<Table>, from: EdgeEnd<'_>, to: EdgeEnd<'_>) -> Result<Arc<Adjacency>> {
        Adjacency::of(edges, from, to).await
    }

    /// Checks and stores `rows`, each of which must be an object, for a managed dataset.
    pub async fn write(
        &self,
        id: &EntryId,
        mode: WriteMode,
        rows: BoxStream<'_, Result<Column>>,
        keep_rows: bool,
    ) -> Result<PendingWrite<'_>> {
        managed::write(self, id, mode, rows, keep_rows).await
    }

    /// The rows of `files`, read by the type of a managed dataset, for [`Self::write`].
    pub async fn rows_to_load(&self, id: &EntryId, files: &FileSet) -> Result<BoxStream<'static, Result<Column>>> {
        managed::rows_to_load(self, id, files).await
    }

    /// Deletes rows by their numbers in `snapshot`, and returns how many were still there. If a compaction has moved
    /// them meanwhile it gives ABORTED, and the statement should be run again.
    pub async fn delete(&self, id: &EntryId, snapshot: &Table, rows: &[u32]) -> Result<u64> {
        managed::delete(self, id, snapshot, rows).await
    }

    /// Writes `rows` to one file, which appears only when it is whole. Returns how many there were.
    pub async fn export(
        &self,
        target: &str,
        options: &FileOptions,
        row_type: &Type,
        rows: BoxStream<'_, Result<Column>>,
    ) -> Result<u64> {
        files::export(&self.stores, target, options, row_type, rows).await
    }

    pub(crate) async fn turn_to_write(&self, id: &EntryId) -> MutexGuard<'_, ()> {
        self.write_queues[self.queue_of.hash_one(id) as usize % WRITE_QUEUES].lock().await
    }
}

impl std::fmt::Debug for Storage {
    fn fmt(&self, formatter: &mut std::fmt::Formatter<'_>) -> std::fmt::Result {
        formatter.debug_struct("Storage").field("data", &self.data).finish_non_exhaustive()
    }
}

impl Drop for Storage {
    fn drop(&mut self) {
        self.data.cache.clear();
    }
}

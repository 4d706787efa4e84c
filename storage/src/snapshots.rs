//! The latest snapshot of each dataset and of each path in use, so that a warm query finds its table at once.

use std::collections::HashMap;
use std::sync::Arc;

use parking_lot::RwLock;
use quiver_model::Result;

use crate::catalog::{Catalog, Contents, Entry, EntryId, Origin};
use crate::files::{Reading, Watcher};
use crate::managed::Rules;
use crate::shared::{Recipe, RecipeKind};
use crate::{FileSet, Fingerprint, Storage, Table};

/// How many different `FROM 'path'` are remembered.
const MOST_PATHS: u64 = 1024;

pub(crate) struct Snapshots {
    datasets: RwLock<HashMap<EntryId, Remembered, foldhash::fast::RandomState>>,
    paths: moka::sync::Cache<String, Arc<Watcher>>,
}

struct Remembered {
    entry: Arc<Entry>,
    contents: Option<Contents>,
    version: u64,
    rows: Rows,
}

#[derive(Clone)]
enum Rows {
    External(Arc<Watcher>),
    Managed(Arc<Table>),
}

impl Remembered {
    fn is_as_in(&self, catalog: &Catalog, id: &EntryId) -> bool {
        let has_same_rows = match (&self.contents, catalog.contents(id)) {
            (Some(own), Some(theirs)) => Arc::ptr_eq(own, theirs) || own == theirs,
            (own, theirs) => own.is_none() && theirs.is_none(),
        };
        has_same_rows && catalog.get(id).is_some_and(|entry| Arc::ptr_eq(entry, &self.entry))
    }
}

impl Snapshots {
    pub fn new() -> Self {
        let paths = moka::sync::Cache::builder().max_capacity(MOST_PATHS);
        Self { datasets: RwLock::default(), paths: paths.eviction_policy(moka::policy::EvictionPolicy::lru()).build() }
    }

    pub async fn path(&self, storage: &Storage, path: &str) -> Result<Arc<Table>> {
        let watch = || {
            let reading = Reading::new(FileSet::at(path), None);
            Watcher::new(&storage.data.cache, &storage.stores, reading, Vec::new())
        };
        self.paths.get_with_by_ref(path, watch).table().await
    }

    pub async fn dataset(&self, storage: &Storage, catalog: &Catalog, id: &EntryId) -> Result<Arc<Table>> {
        match self.rows(storage, catalog, id).await? {
            Rows::External(watcher) => watcher.table().await,
            Rows::Managed(table) => Ok(table),
        }
    }

    pub async fn refresh(&self, storage: &Storage, catalog: &Catalog, id: &EntryId) -> Result<()> {
        match self.rows(storage, catalog, id).await? {
            Rows::External(watcher) => watcher.refresh().await.map(drop),
            Rows::Managed(_) => Ok(()),
        }
    }

    async fn rows(&self, storage: &Storage, catalog: &Catalog, id: &EntryId) -> Result<Rows> {
        if let Some(known) = self.datasets.read().get(id).filter(|known| known.is_as_in(catalog, id)) {
            return Ok(known.rows.clone());
        }
        // Boxed, so that the warm path's future stays small.
        let rows = Box::pin(open(storage, catalog, id)).await?;
        let mut datasets = self.datasets.write();
        match (datasets.get(id), catalog.get(id)) {
            (Some(known), _) if known.is_as_in(catalog, id) => return Ok(known.rows.clone()),
            (Some(known), _) if known.version > catalog.version() => {}
            (_, Some(entry)) => {
                let (entry, contents) = (Arc::clone(entry), catalog.contents(id).cloned());
                datasets
                    .insert(id.clone(), Remembered { entry, contents, version: catalog.version(), rows: rows.clone() });
            }
            (_, None) => {}
        }
        drop(datasets);
        self.forget_dropped(&storage.log.known());
        Ok(rows)
    }

    /// Lets go of the datasets that `newest` no longer has.
    pub fn forget_dropped(&self, newest: &Catalog) {
        self.datasets.write().retain(|id, known| known.version > newest.version() || newest.get(id).is_some());
    }
}

async fn open(storage: &Storage, catalog: &Catalog, id: &EntryId) -> Result<Rows> {
    let dataset = catalog.dataset(id)?;
    let Origin::External(files) = &dataset.origin else {
        let (rules, contents) = (Rules::of(catalog, id)?, catalog.contents(id).cloned().unwrap_or_default());
        let table = storage.data.snapshot(&rules, &contents).await?;
        table.recipe.get_or_init(|| {
            let store = storage.data.store.as_ref()?.location.name();
            let series = Fingerprint::of(&(&store, id));
            Some(Arc::new(Recipe { series, kind: RecipeKind::Managed { store, rules, contents } }))
        });
        return Ok(Rows::Managed(Arc::new(table)));
    };
    let declared = dataset.declared.as_ref().map(|declared| catalog.resolve(declared)).transpose()?;
    let reading = Reading::new(files.clone(), declared);
    Ok(Rows::External(Watcher::new(&storage.data.cache, &storage.stores, reading, dataset.key.clone())))
}

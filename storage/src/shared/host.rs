//! A worker's side of storage: it opens the snapshots that a server names, and answers its peers' reads.

use std::collections::hash_map::Entry;
use std::collections::{BTreeMap, HashMap};
use std::sync::{Arc, Weak};

use futures::FutureExt;
use futures::future::{BoxFuture, try_join_all};
use futures::stream::BoxStream;
use parking_lot::Mutex;
use quiver_model::{Column, Error, Result, Status, Type};

use super::share::Share;
use super::values::FromOwners;
use super::{Ownership, Peers, Placed, Read, RecipeKind, Reply, SegmentOwners, Shared, SharedLists, Team, Wanted};
use crate::managed::Data;
use crate::memory::{Cached, Footprint, Scope};
use crate::store::Store;
use crate::table::{self, Part, Segment, row_count};
use crate::{Fingerprint, Path, Storage, Table, files};

/// How many datasets stay open, and so keep what is cached of them.
const MOST_SERIES: u64 = 1024;

type Slot = Arc<tokio::sync::Mutex<Weak<Table>>>;

pub struct Host {
    storage: Arc<Storage>,
    peers: Arc<dyn Peers>,
    /// Each table is opened once, however many ask for it.
    open: Mutex<HashMap<Fingerprint, Slot>>,
    latest: moka::sync::Cache<Fingerprint, Arc<Table>>,
    stores: Mutex<HashMap<String, Arc<Data>>>,
}

/// A table that stays readable, for peers too, while this is held.
#[derive(Clone)]
pub struct Held {
    pub table: Arc<Table>,
    _kept: Option<Arc<Kept>>,
}

/// This worker's part of a query's result, and the tables of all parts that have been made over it.
struct Kept {
    part: Arc<Table>,
    views: Mutex<HashMap<Fingerprint, Arc<Table>>>,
}

impl Cached for Kept {
    fn footprint(&self) -> Footprint {
        self.part.footprint()
    }
}

impl Host {
    pub fn new(storage: Arc<Storage>, peers: Arc<dyn Peers>) -> Self {
        let latest = moka::sync::Cache::builder().max_capacity(MOST_SERIES);
        let latest = latest.eviction_policy(moka::policy::EvictionPolicy::lru()).build();
        Self { storage, peers, open: Mutex::default(), latest, stores: Mutex::default() }
    }

    /// Caches `rows` as this worker's part of the table `id`.
    pub async fn keep(
        &self,
        id: Fingerprint,
        row_type: Type,
        rows: BoxStream<'static, Result<Column>>,
    ) -> Result<Held> {
        let cache = &self.storage.data.cache;
        let part = table::collect(Arc::clone(cache), row_type, rows);
        let kept = cache.load(id, part.map(|part| Ok(Kept { part: Arc::new(part?), views: Mutex::default() }))).await?;
        Ok(Held { table: Arc::clone(&kept.part), _kept: Some(kept) })
    }

    pub fn discard(&self, id: Fingerprint) {
        self.storage.data.cache.remove(id);
    }

    /// `None` if it is made of parts, and this worker no longer has its own.
    pub fn table<'a>(&'a self, placed: &'a Placed, team: &'a Team) -> BoxFuture<'a, Result<Option<Held>>> {
        async move {
            if let Some(RecipeKind::Parts { rows, dealt_by }) = placed.recipe.as_ref().map(|recipe| &recipe.kind) {
                return self.of_parts(placed, rows, dealt_by, team);
            }
            let sharing = placed.shared_by.as_ref().map(|fields| (fields, team));
            let id = Fingerprint::of(&(placed.id, sharing));
            let slot = self.slot(id);
            let mut slot = slot.lock().await;
            let table = match (slot.upgrade(), &placed.recipe) {
                (Some(table), _) => table,
                (None, None) => return Ok(None),
                (None, Some(_)) if sharing.is_some() => Arc::new(self.share(id, placed, team).await?),
                (None, Some(recipe)) => Arc::new(self.open(placed.id, &recipe.kind).await?),
            };
            *slot = Arc::downgrade(&table);
            if let Some(recipe) = &placed.recipe {
                self.latest.insert(Fingerprint::of(&(recipe.series, sharing)), Arc::clone(&table));
            }
            Ok(Some(Held { table, _kept: None }))
        }
        .boxed()
    }

    fn slot(&self, id: Fingerprint) -> Slot {
        let mut open = self.open.lock();
        if open.len() == open.capacity() {
            let is_open = |slot: &Slot| slot.try_lock().is_ok_and(|table| table.strong_count() > 0);
            open.retain(|_, slot| Arc::strong_count(slot) > 1 || is_open(slot));
        }
        Arc::clone(open.entry(id).or_default())
    }

    async fn open(&self, id: Fingerprint, recipe: &RecipeKind) -> Result<Table> {
        let (cache, stores) = (&self.storage.data.cache, &self.storage.stores);
        let RecipeKind::Managed { store, rules, contents } = recipe else {
            return files::open_listed(cache, stores, id, recipe).await;
        };
        let location = stores.locate_unchecked(store, &BTreeMap::new())?;
        let new = || Arc::new(Data::new(cache, Some(Arc::new(Store { location }))));
        let data = Arc::clone(self.stores.lock().entry(store.clone()).or_insert_with(new));
        data.snapshot(rules, contents).await
    }

    async fn share(&self, id: Fingerprint, placed: &Placed, team: &Team) -> Result<Table> {
        let whole = self.table(&Placed { shared_by: None, ..placed.clone() }, team).await?.ok_or_else(gone)?.table;
        let owned_by = placed.shared_by.as_deref().unwrap_or_default();
        let shares = try_join_all(whole.parts.iter().map(|part| Share::of(&part.segment, owned_by, team))).await?;
        let (mut segments, mut own_parts, mut first_row, mut first_place) = (Vec::new(), Vec::new(), 0, 0);
        for (share, part) in shares.iter().zip(&whole.parts) {
            let own = share.of_part(part);
            segments.push(SegmentOwners { first_row, first_place, ownership: Arc::clone(&share.ownership) });
            (first_row, first_place) = (first_row + part.segment.rows, first_place + own.segment.rows);
            own_parts.push(own);
        }
        let own = Arc::new(whole.with_parts(Fingerprint::of(&(id, "own")), own_parts)?);
        let mut table = whole.with_parts(id, whole.parts.clone())?;
        table.shared = Some(self.shared(placed.clone(), team, own, segments, whole.len()));
        Ok(table)
    }

    fn of_parts(&self, placed: &Placed, rows: &[u32], dealt_by: &[Path], team: &Team) -> Result<Option<Held>> {
        let cache = &self.storage.data.cache;
        let Some(kept) = cache.get::<Kept>(placed.id) else { return Ok(None) };
        let id = Fingerprint::of(&(placed.id, &placed.shared_by, team));
        let mut views = kept.views.lock();
        if let Entry::Vacant(view) = views.entry(id) {
            let count = row_count(rows.iter().map(|rows| *rows as usize).sum())?;
            let starts = (0..=rows.len()).map(|member| rows[..member].iter().sum()).collect();
            let ownership = Arc::new(Ownership::Runs { starts, me: team.me });
            let segments = vec![SegmentOwners { first_row: 0, first_place: 0, ownership }];
            let as_shared = placed.clone().shared(dealt_by.to_vec());
            let shared = self.shared(as_shared, team, Arc::clone(&kept.part), segments, count);
            let (scope, source) = (Scope::new(cache, Fingerprint::of(&(id, "copy"))), FromOwners(Arc::clone(&shared)));
            let copy = Segment::new(scope, kept.part.row_type().clone(), count, source, &[]);
            let mut table = kept.part.with_parts(id, vec![Part::whole(copy)])?;
            table.shared = placed.shared_by.is_some().then_some(shared);
            view.insert(Arc::new(table));
        }
        let table = Arc::clone(&views[&id]);
        drop(views);
        Ok(Some(Held { table, _kept: Some(kept) }))
    }

    fn shared(
        &self,
        placed: Placed,
        team: &Team,
        own: Arc<Table>,
        segments: Vec<SegmentOwners>,
        rows: u32,
    ) -> Arc<Shared> {
        let (team, peers, unique_keys, served) =
            (team.clone(), Arc::clone(&self.peers), Default::default(), Default::default());
        Arc::new(Shared { team, peers, placed, own, rows, segments, unique_keys, served })
    }

    pub async fn answer(&self, read: Read) -> Result<Reply> {
        let mut held = Vec::new();
        for placed in &read.tables {
            match self.table(placed, &read.team).await? {
                Some(table) => held.push(table),
                None if placed.is_parts() => return Err(gone()),
                None => return Ok(Reply::UnknownTable),
            }
        }
        let tables: Vec<_> = held.iter().map(|held| Arc::clone(&held.table)).collect();
        let shared = tables.first().and_then(|table| table.shared.as_ref());
        let shared = shared.ok_or_else(|| Error::internal("a read of a table that is not shared"))?;
        match read.wanted {
            Wanted::Values { path, only_presence, rows } => shared.answer_values(&path, only_presence, &rows.0).await,
            Wanted::Matches { paths, keys } => shared.answer_matches(&paths, &keys).await,
            Wanted::Lists { keys, vertices } => SharedLists::of(&tables, keys)?.answer_lists(&vertices.0).await,
            Wanted::Connections { keys, member, first_place } => {
                SharedLists::of(&tables, keys)?.answer_connections(member, first_place).await
            }
            Wanted::UniqueKeys => Ok(Reply::of([vec![shared.own.has_unique_keys(shared.owned_by()).await?.into()]])),
            Wanted::Sketch(path) => {
                Ok(Reply::of([shared.own.sketch(&path).await?.into_iter().map(u32::from).collect()]))
            }
        }
    }
}

fn gone() -> Error {
    Error::new(Status::Unavailable, "a worker no longer has its rows of an earlier step")
}

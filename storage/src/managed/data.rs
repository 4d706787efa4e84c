//! The files of managed datasets: adding them, and opening them as segments and snapshots.

use std::collections::HashMap;
use std::sync::{Arc, Weak};

use arrow::array::BooleanBufferBuilder;
use arrow::buffer::BooleanBuffer;
use bytes::Bytes;
use futures::future::try_join_all;
use object_store::memory::InMemory;
use object_store::path::Path as StorePath;
use object_store::{ObjectMeta, ObjectStore, ObjectStoreExt};
use parking_lot::Mutex;
use quiver_model::{Error, Result, Type};

use super::Rules;
use super::segment_file::SegmentFile;
use crate::catalog::{DataFile, SegmentEntry};
use crate::errors::store_error;
use crate::files::File;
use crate::files::parquet::ParquetFile;
use crate::memory::{Cache, Cached, Charge, Footprint, Scope};
use crate::store::{Folder, Store};
use crate::table::{Part, Segment, row_count};
use crate::{Fingerprint, Table};

#[derive(Debug)]
pub(crate) struct Data {
    pub cache: Arc<Cache>,
    /// Without one, each file is held in memory.
    pub store: Option<Arc<Store>>,
    /// Snapshots share a segment, and with it what is cached of it.
    open: Mutex<HashMap<String, Weak<Segment>>>,
}

struct Mask {
    live: BooleanBuffer,
    charge: Charge,
}

impl Cached for Mask {
    fn footprint(&self) -> Footprint {
        self.charge.footprint()
    }
}

impl Data {
    pub fn new(cache: &Arc<Cache>, store: Option<Arc<Store>>) -> Self {
        Self { cache: Arc::clone(cache), store, open: Mutex::default() }
    }

    /// Stores a new file, durably.
    pub(super) async fn add(&self, bytes: Bytes) -> Result<DataFile> {
        let name = format!("{}{}", uuid::Uuid::new_v4(), DataFile::ENDING);
        let mut file = DataFile { name, bytes: bytes.len() as u64, memory: None };
        let Some(store) = &self.store else {
            let memory = file.memory.insert(Arc::new(InMemory::new()));
            memory
                .put(&file.name.as_str().into(), bytes.into())
                .await
                .map_err(|error| store_error(&error, &file.name))?;
            return Ok(file);
        };
        store.add(&store.path(Folder::Data, &file.name), bytes).await?;
        Ok(file)
    }

    fn locate(&self, file: &DataFile) -> Result<File> {
        let (store, location, name, is_local): (Arc<dyn ObjectStore>, _, _, _) = match (&file.memory, &self.store) {
            (Some(memory), _) => {
                (Arc::clone(memory) as _, StorePath::from(file.name.as_str()), file.name.clone(), true)
            }
            (None, Some(store)) => {
                let (home, path) = (&store.location, store.path(Folder::Data, &file.name));
                (Arc::clone(&home.store), path.clone(), home.name_of(&path), home.is_local())
            }
            (None, None) => return Err(Error::internal("a file is neither in memory nor on a store")),
        };
        let meta =
            ObjectMeta { location, size: file.bytes, last_modified: Default::default(), e_tag: None, version: None };
        Ok(File { store, meta, name, is_local, folder_fields: Vec::new(), changes: None })
    }

    pub(super) async fn segment(&self, file: &DataFile) -> Result<Arc<Segment>> {
        if let Some(segment) = self.open.lock().get(&file.name).and_then(Weak::upgrade) {
            return Ok(segment);
        }
        let parquet = ParquetFile::open(self.locate(file)?).await?;
        let rows = row_count(parquet.rows)?;
        let source = SegmentFile::new(parquet)?;
        let mut open = self.open.lock();
        if let Some(segment) = open.get(&file.name).and_then(Weak::upgrade) {
            return Ok(segment);
        }
        if open.len() == open.capacity() {
            open.retain(|_, segment| segment.strong_count() > 0);
        }
        let scope = Scope::new(&self.cache, Fingerprint::of(&("segment", &file.name)));
        let segment = Segment::new(scope, source.row_type.clone(), rows, source, &[]);
        open.insert(file.name.clone(), Arc::downgrade(&segment));
        Ok(segment)
    }

    async fn part(&self, entry: &SegmentEntry) -> Result<Part> {
        let segment = self.segment(&entry.file).await?;
        let mut part = Part::whole(Arc::clone(&segment));
        if let Some(file) = &entry.mask {
            part.live = Some(self.mask(&segment, file).await?.live.clone());
        }
        let fits = part.live.as_ref().is_none_or(|live| live.len() == segment.rows as usize);
        if !fits || entry.live > segment.rows || entry.deleted.iter().any(|row| *row >= segment.rows) {
            return Err(Error::precondition(format!("the catalog's record of `{}` is damaged", entry.file.name)));
        }
        if !entry.deleted.is_empty() {
            part.live = Some(without(&part, &entry.deleted));
        }
        Ok(Part { live_rows: entry.live, ..part })
    }

    async fn mask(&self, segment: &Segment, file: &DataFile) -> Result<Arc<Mask>> {
        let key = segment.scope.key(&("mask", &file.name));
        if let Some(mask) = self.cache.get(key) {
            return Ok(mask);
        }
        let flags = self.segment(file).await?;
        let live = flags.column(&[]).await?.slice(0..flags.rows)?.truths();
        let charge = self.cache.borrow(live.len() / 8);
        segment.scope.load(key, std::future::ready(Ok(Mask { live, charge }))).await
    }

    pub async fn snapshot(&self, rules: &Rules, contents: &[SegmentEntry]) -> Result<Table> {
        let parts = try_join_all(contents.iter().map(|entry| self.part(entry))).await?;
        self.table(rules, Fingerprint::of(&(rules, contents)), parts)
    }

    pub(super) fn table(&self, rules: &Rules, id: Fingerprint, parts: Vec<Part>) -> Result<Table> {
        let row_type = parts.iter().map(|part| part.segment.row_type.clone()).reduce(|all, own| all.union(&own));
        let row_type = row_type.unwrap_or_else(|| Type::known(rules.declared.kind()));
        let mut table = Table::new(&self.cache, id, row_type, parts, rules.key.clone())?;
        table.enforces_key = !rules.key.is_empty();
        Ok(table)
    }
}

/// The mask of `part`, with `rows` deleted too.
pub(super) fn without(part: &Part, rows: &[u32]) -> BooleanBuffer {
    let mut live = BooleanBufferBuilder::new(part.segment.rows as usize);
    part.append_mask(&mut live);
    rows.iter().for_each(|row| live.set_bit(*row as usize, false));
    live.finish()
}

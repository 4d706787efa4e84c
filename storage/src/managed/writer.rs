//! Turns a run of batches into as few segment files as memory allows.

use std::sync::Arc;

use arrow::array::UInt32Array;
use object_store::path::Path as StorePath;
use parking_lot::Mutex;
use quiver_model::{Column, Result};
use tokio::runtime::Handle;

use super::{Data, segment_file};
use crate::Path;
use crate::catalog::{DataFile, SegmentEntry};
use crate::memory::Charge;
use crate::store::{Folder, Store};
use crate::table::{Part, bytes_of};
use crate::work::on_rows;

/// A segment that is stored, but in no version of the catalog yet.
#[derive(Debug)]
pub(super) struct NewSegment {
    pub entry: SegmentEntry,
    pub part: Part,
    /// The place that each row had among those given, if they were moved.
    order: Option<UInt32Array>,
    earlier_rows: usize,
    pub provisional: Provisional,
}

/// Removes a new file when it is dropped, unless it was kept. So a write that fails on a full disk frees what it took.
#[derive(Debug)]
pub(super) struct Provisional(Mutex<Option<(Arc<Store>, StorePath)>>);

impl Provisional {
    fn new(data: &Data, file: &DataFile) -> Self {
        Self(Mutex::new(data.store.as_ref().map(|store| (Arc::clone(store), store.path(Folder::Data, &file.name)))))
    }

    /// Call before a commit that names the file is sent: even one that fails may have taken effect.
    pub fn keep(&self) {
        self.0.lock().take();
    }
}

impl Drop for Provisional {
    fn drop(&mut self) {
        // What is not removed here is left to a clean-up.
        let Some((store, path)) = self.0.get_mut().take() else { return };
        if store.location.is_local() {
            let _ = std::fs::remove_file(store.location.name_of(&path));
        } else if let Ok(runtime) = Handle::try_current() {
            runtime.spawn(async move { store.delete(&path).await });
        }
    }
}

impl NewSegment {
    /// Which of all the rows given `row` is, counting from 0.
    pub fn place_of(&self, row: u32) -> usize {
        self.earlier_rows + self.order.as_ref().map_or(row, |order| order.value(row as usize)) as usize
    }
}

/// The most bytes of columns in one segment. Encoding it takes about twice that again.
pub(super) fn segment_limit(data: &Data) -> usize {
    (data.cache.budget() / 8).clamp(1 << 20, 512 << 20)
}

pub(super) struct SegmentWriter<'a> {
    data: &'a Data,
    key: &'a [Path],
    batches: Vec<Column>,
    charge: Charge,
    stored_rows: usize,
    segments: Vec<NewSegment>,
}

impl<'a> SegmentWriter<'a> {
    pub fn new(data: &'a Data, key: &'a [Path]) -> Self {
        Self { data, key, batches: Vec::new(), charge: data.cache.charge(), stored_rows: 0, segments: Vec::new() }
    }

    pub async fn push(&mut self, batch: Column) -> Result<()> {
        if !batch.is_empty() {
            self.charge.absorb(self.data.cache.borrow(bytes_of(&batch)));
            self.batches.push(batch);
        }
        if self.charge.footprint().memory >= segment_limit(self.data) { self.flush().await } else { Ok(()) }
    }

    pub async fn finish(mut self) -> Result<Vec<NewSegment>> {
        if !self.batches.is_empty() {
            self.flush().await?;
        }
        Ok(self.segments)
    }

    async fn flush(&mut self) -> Result<()> {
        let (batches, key) = (std::mem::take(&mut self.batches), self.key.to_vec());
        let (rows, size) = (batches.iter().map(Column::len).sum(), self.charge.footprint().memory as u64);
        let (bytes, order) = on_rows(rows, move || segment_file::encode(&batches, &key)).await?;
        let file = self.data.add(bytes).await?;
        let provisional = Provisional::new(self.data, &file);
        let part = Part::whole(self.data.segment(&file).await?);
        let entry = SegmentEntry { file, size, live: part.live_rows, mask: None, deleted: Vec::new() };
        self.segments.push(NewSegment { entry, part, order, earlier_rows: self.stored_rows, provisional });
        self.stored_rows += rows;
        self.charge = self.data.cache.charge();
        Ok(())
    }
}

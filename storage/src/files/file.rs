//! One version of one file.

use std::hash::{Hash, Hasher};
use std::ops::Range;
use std::sync::Arc;
use std::sync::atomic::{AtomicU64, Ordering};

use bytes::Bytes;
use futures::stream::{self, BoxStream};
use futures::{StreamExt, TryStreamExt};
use object_store::{GetOptions, GetResult, ObjectMeta, ObjectStore};
use quiver_model::{Error, Result, Status, Value};

use super::{FileOptions, Stores};
use crate::errors::store_error;
use crate::shared::ListedFile;
use crate::work::task_error;

/// A request has 30 s to end, so a long range is asked for in parts, several at a time.
const PART_BYTES: u64 = 4 << 20;
const PARTS_AT_ONCE: usize = 4;

#[derive(Debug, Clone)]
pub(crate) struct File {
    pub store: Arc<dyn ObjectStore>,
    pub meta: ObjectMeta,
    /// Its whole path or URL.
    pub name: String,
    pub is_local: bool,
    /// What its `key=value` folders add to each row.
    pub folder_fields: Vec<(String, Value)>,
    /// Told when the file turns out to have changed. `None` for Quiver's own files, which never do.
    pub changes: Option<Arc<AtomicU64>>,
}

impl Hash for File {
    fn hash<H: Hasher>(&self, state: &mut H) {
        let ObjectMeta { e_tag, size, last_modified, .. } = &self.meta;
        (&self.name, e_tag, size, e_tag.is_none().then_some(last_modified), &self.folder_fields).hash(state);
    }
}

impl File {
    /// A server has checked that it may be read.
    pub fn as_listed(listed: &ListedFile, stores: &Stores, options: &FileOptions) -> Result<Self> {
        let ListedFile { name, size, e_tag, modified, folder_fields, .. } = listed;
        let found = stores.locate_unchecked(name, &options.connection)?;
        let (is_local, last_modified, e_tag) = (found.is_local(), (*modified).into(), e_tag.clone());
        let meta = ObjectMeta { location: found.path, last_modified, size: *size, e_tag, version: None };
        let (name, folder_fields, changes) = (name.clone(), folder_fields.clone(), Some(Arc::clone(&stores.changes)));
        Ok(Self { store: found.store, meta, name, is_local, folder_fields, changes })
    }

    pub async fn get(&self, options: GetOptions) -> Result<GetResult> {
        let options = GetOptions { if_match: self.meta.e_tag.clone(), ..options };
        self.store.get_opts(&self.meta.location, options).await.map_err(|error| self.error(&error))
    }

    pub async fn read(&self, range: Range<u64>) -> Result<Bytes> {
        if self.is_local || range.end - range.start <= PART_BYTES {
            return self.read_at_once(range).await;
        }
        Ok(self.parts(range).try_collect::<Vec<_>>().await?.concat().into())
    }

    pub fn parts(&self, range: Range<u64>) -> BoxStream<'static, Result<Bytes>> {
        let (file, end) = (Arc::new(self.clone()), range.end);
        let read = move |start: u64| {
            let file = Arc::clone(&file);
            // As a task, it goes on while the reader is busy with an earlier part.
            let part = tokio::spawn(async move { file.read_at_once(start..end.min(start + PART_BYTES)).await });
            async { part.await.map_err(|error| task_error(&error))? }
        };
        stream::iter(range.step_by(PART_BYTES as usize)).map(read).buffered(PARTS_AT_ONCE).boxed()
    }

    async fn read_at_once(&self, range: Range<u64>) -> Result<Bytes> {
        let result = self.get(GetOptions::new().with_range(Some(range))).await?;
        result.bytes().await.map_err(|error| self.error(&error))
    }

    /// A local file can be rewritten while it is open, so `outcome`, good or bad, stands only if it was not.
    pub async fn confirm<T>(&self, outcome: Result<T>) -> Result<T> {
        if self.is_local && self.changes.is_some() {
            self.get(GetOptions { head: true, ..GetOptions::default() }).await?;
        }
        outcome
    }

    pub fn error(&self, error: &object_store::Error) -> Error {
        match (error, &self.changes) {
            (object_store::Error::Precondition { .. } | object_store::Error::NotFound { .. }, Some(changes)) => {
                changes.fetch_add(1, Ordering::Release);
                let message = format!("`{}` changed while it was being read; run the statement again", self.name);
                Error::new(Status::Aborted, message)
            }
            _ => store_error(error, &self.name),
        }
    }

    /// Says that `error` is about what this file holds.
    pub fn blame(&self, error: Error) -> Error {
        if error.message.contains(&self.name) { error } else { error.context(format_args!("`{}`", self.name)) }
    }
}

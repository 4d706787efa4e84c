//! Keeps the snapshot of a set of files fresh, without making a busy dataset's queries wait for listings.

use std::sync::Arc;
use std::sync::atomic::{AtomicBool, Ordering};
use std::time::{Duration, Instant};

use parking_lot::Mutex;
use quiver_model::Result;

use super::{Reading, Stores, list, snapshot};
use crate::memory::Cache;
use crate::work::task_error;
use crate::{Fingerprint, Path, Table};

/// How long a change may go unnoticed.
pub(crate) fn patience(is_local: bool) -> Duration {
    Duration::from_secs(if is_local { 1 } else { 60 })
}

#[derive(Debug)]
pub(crate) struct Watcher {
    pub reading: Arc<Reading>,
    pub key: Vec<Path>,
    cache: Arc<Cache>,
    stores: Arc<Stores>,
    patience: Duration,
    seen: Mutex<Option<Seen>>,
    looking: tokio::sync::Mutex<()>,
    is_looking_ahead: AtomicBool,
}

#[derive(Debug, Clone)]
struct Seen {
    table: Arc<Table>,
    listing: Fingerprint,
    /// When the listing began, and the count of known changes then.
    at: Instant,
    changes: u64,
}

impl Watcher {
    pub fn new(cache: &Arc<Cache>, stores: &Arc<Stores>, reading: Reading, key: Vec<Path>) -> Arc<Self> {
        let has_local = reading.files.paths.iter().any(|path| !path.contains("://") || path.starts_with("file://"));
        Arc::new(Self {
            reading: Arc::new(reading),
            key,
            cache: Arc::clone(cache),
            stores: Arc::clone(stores),
            patience: patience(has_local),
            seen: Mutex::default(),
            looking: tokio::sync::Mutex::default(),
            is_looking_ahead: AtomicBool::new(false),
        })
    }

    pub async fn table(self: &Arc<Self>) -> Result<Arc<Table>> {
        let now = Instant::now();
        let Some((table, age)) = self.seen_within(self.patience, now) else {
            return self.look(self.patience, now).await;
        };
        if age > self.patience / 2 && !self.is_looking_ahead.swap(true, Ordering::AcqRel) {
            // A failure is met again by the first query that needs a new listing.
            let watcher = Arc::clone(self);
            tokio::spawn(async move {
                let _ = watcher.look(watcher.patience / 2, now).await;
                watcher.is_looking_ahead.store(false, Ordering::Release);
            });
        }
        Ok(table)
    }

    /// The files as they are now.
    pub async fn refresh(self: &Arc<Self>) -> Result<Arc<Table>> {
        self.look(Duration::ZERO, Instant::now()).await.inspect_err(|_| *self.seen.lock() = None)
    }

    fn seen_within(&self, patience: Duration, now: Instant) -> Option<(Arc<Table>, Duration)> {
        let seen = self.seen.lock();
        let seen = seen.as_ref().filter(|seen| seen.changes == self.stores.changes.load(Ordering::Acquire))?;
        (now < seen.at + patience).then(|| (Arc::clone(&seen.table), now.saturating_duration_since(seen.at)))
    }

    /// Runs as its own task, so that those who wait for it do not depend on the first being polled.
    async fn look(self: &Arc<Self>, patience: Duration, asked: Instant) -> Result<Arc<Table>> {
        let watcher = Arc::clone(self);
        let task = tokio::spawn(async move {
            let _turn = watcher.looking.lock().await;
            match watcher.seen_within(patience, asked) {
                Some((table, _)) => Ok(table),
                None => watcher.list_again().await,
            }
        });
        task.await.map_err(|error| task_error(&error))?
    }

    async fn list_again(&self) -> Result<Arc<Table>> {
        let (at, changes) = (Instant::now(), self.stores.changes.load(Ordering::Acquire));
        let files = list(&self.stores, &self.reading.files).await?;
        let listing = Fingerprint::of(&(&files, &self.reading, &self.key));
        let unchanged = self.seen.lock().clone().filter(|seen| seen.listing == listing);
        let table = match unchanged {
            Some(seen) => seen.table,
            None => {
                *self.seen.lock() = None;
                Arc::new(snapshot::open(&self.cache, listing, files, &self.reading, &self.key).await?)
            }
        };
        *self.seen.lock() = Some(Seen { table: Arc::clone(&table), listing, at, changes });
        Ok(table)
    }
}

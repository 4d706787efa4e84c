//! The catalog's versions on the store: noticing new ones, and committing the next.
//!
//! Whoever creates the file with the next number has committed. A clean-up frees only numbers older than [`GRACE`],
//! and a writer relies only on knowledge much younger than that, so no number is won twice.

use std::sync::Arc;
use std::sync::atomic::{AtomicBool, Ordering};
use std::time::{Duration, Instant, SystemTime};

use parking_lot::Mutex;
use quiver_model::{Error, Result, Status};

use super::cleanup::{GRACE, clean_up};
use super::{Catalog, version};
use crate::files::patience;
use crate::store::{Folder, Store};

/// For this long after a version was the newest, its successor cannot have been cleaned up.
const TRUSTED: Duration = Duration::from_secs(GRACE.as_secs() / 6);
/// Further behind than this, a listing is quicker than reading each version.
const MOST_STEPS: usize = 8;
const MOST_ATTEMPTS: u32 = 50;

#[derive(Debug)]
pub(crate) struct Log {
    /// Without one, the catalog lives in `known` alone.
    store: Option<Arc<Store>>,
    known: Mutex<Known>,
    /// Writers in this process take turns rather than race.
    turn: tokio::sync::Mutex<()>,
    is_looking_ahead: AtomicBool,
    cleaned: Mutex<Option<Instant>>,
}

#[derive(Debug, Clone)]
struct Known {
    catalog: Arc<Catalog>,
    /// A moment at which no later version existed.
    checked: Moment,
}

/// By both clocks, as one stops while the machine sleeps and the other can be set back.
#[derive(Debug, Clone, Copy)]
pub(crate) struct Moment(Instant, SystemTime);

impl Moment {
    pub fn now() -> Self {
        Self(Instant::now(), SystemTime::now())
    }

    pub fn age(self) -> Duration {
        self.0.elapsed().max(self.1.elapsed().unwrap_or_default())
    }
}

impl Log {
    pub async fn open(store: Option<Arc<Store>>) -> Result<Arc<Self>> {
        let checked = Moment::now();
        let catalog = match &store {
            Some(store) => newest_listed(store).await?,
            None => Catalog::default(),
        };
        Ok(Arc::new(Self {
            store,
            known: Mutex::new(Known { catalog: Arc::new(catalog), checked }),
            turn: tokio::sync::Mutex::default(),
            is_looking_ahead: AtomicBool::new(false),
            cleaned: Mutex::default(),
        }))
    }

    /// The newest version that this process has seen.
    pub fn known(&self) -> Arc<Catalog> {
        Arc::clone(&self.known.lock().catalog)
    }

    /// The newest version, or one that was the newest a short while ago.
    pub async fn recent(self: &Arc<Self>) -> Result<Arc<Catalog>> {
        let Known { catalog, checked } = self.known.lock().clone();
        let Some(store) = &self.store else { return Ok(catalog) };
        let (age, patience) = (checked.0.elapsed(), patience(store.location.is_local()));
        if age >= patience {
            return self.newest().await;
        }
        if age > patience / 2 && !self.is_looking_ahead.swap(true, Ordering::AcqRel) {
            // A failure is met again by the first query that has to wait for an answer.
            let log = Arc::clone(self);
            tokio::spawn(async move {
                let _ = log.newest().await;
                log.is_looking_ahead.store(false, Ordering::Release);
            });
        }
        Ok(catalog)
    }

    pub async fn newest(&self) -> Result<Arc<Catalog>> {
        let Known { mut catalog, checked } = self.known.lock().clone();
        let Some(store) = &self.store else { return Ok(catalog) };
        let started = Moment::now();
        for _ in 0..MOST_STEPS {
            match version::read(store, catalog.version + 1).await? {
                Some(next) => catalog = Arc::new(next),
                None if checked.age() < TRUSTED => return Ok(self.learn(catalog, started)),
                None => break,
            }
        }
        let listed = newest_listed(store).await?;
        if listed.version < catalog.version {
            return Err(Error::precondition(format!("the catalog in `{}` has lost versions", store.location.name())));
        }
        Ok(self.learn(Arc::new(listed), started))
    }

    fn learn(&self, mut catalog: Arc<Catalog>, checked: Moment) -> Arc<Catalog> {
        let mut known = self.known.lock();
        if catalog.version > known.catalog.version {
            // What has not changed keeps its address, by which snapshots and plans know it.
            if let Some(catalog) = Arc::get_mut(&mut catalog) {
                for (id, entry) in &mut catalog.entries {
                    if let Some(same) = known.catalog.get(id).filter(|old| *old == entry) {
                        *entry = Arc::clone(same);
                    }
                }
            }
            known.catalog = catalog;
        }
        if checked.0 > known.checked.0 {
            known.checked = checked;
        }
        Arc::clone(&known.catalog)
    }

    /// Commits what `change` makes of the newest version, unless that is no change.
    pub async fn change<T>(&self, mut change: impl FnMut(&mut Catalog) -> Result<T>) -> Result<T> {
        let _turn = self.turn.lock().await;
        for attempt in 0..MOST_ATTEMPTS {
            let started = Moment::now();
            let base = self.newest().await?;
            let mut next = Catalog::clone(&base);
            let outcome = change(&mut next)?;
            if next == *base {
                return Ok(outcome);
            }
            next.version = base.version + 1;
            // Even if this commit fails: the disk may be full of what a crash left.
            self.clean_up_if_due();
            if self.create(&next, started).await? {
                self.learn(Arc::new(next), started);
                return Ok(outcome);
            }
            back_off(attempt).await;
        }
        Err(lost_race())
    }

    async fn create(&self, catalog: &Catalog, started: Moment) -> Result<bool> {
        let Some(store) = &self.store else { return Ok(true) };
        let won = store.create(&version::path_of(store, catalog.version), version::encode(catalog)?).await?;
        if won && started.age() > GRACE / 2 {
            let message = "the commit took so long that it is not known whether it took effect";
            return Err(Error::new(Status::Unavailable, message));
        }
        Ok(won)
    }

    fn clean_up_if_due(&self) {
        let (Some(store), mut cleaned) = (self.store.clone(), self.cleaned.lock()) else { return };
        if cleaned.is_none_or(|at| at.elapsed() > GRACE / 4) {
            *cleaned = Some(Instant::now());
            tokio::spawn(async move {
                if let Err(error) = clean_up(&store, SystemTime::now()).await {
                    tracing::warn!("cannot remove the store's unused files: {error}");
                }
            });
        }
    }
}

async fn newest_listed(store: &Store) -> Result<Catalog> {
    let Some(newest) = store.list(Folder::Catalog).await?.iter().filter_map(version::number_of).max() else {
        return Ok(Catalog::default());
    };
    let gone = || Error::new(Status::Unavailable, format!("version {newest} of the catalog is listed, but not there"));
    version::read(store, newest).await?.ok_or_else(gone)
}

/// Waits a random while, so that two servers do not keep colliding.
pub(crate) async fn back_off(attempt: u32) {
    tokio::time::sleep(Duration::from_millis(rand::random_range(0..=1 << attempt.min(7)))).await;
}

pub(crate) fn lost_race() -> Error {
    Error::new(Status::Aborted, "other writers kept committing first; run the statement again")
}

#[cfg(test)]
mod tests {
    use object_store::memory::InMemory;

    use super::*;
    use crate::files::Location;

    async fn remote_store() -> Arc<Store> {
        let location = Location { store: Arc::new(InMemory::new()), root: "s3://bucket".into(), path: "home".into() };
        Store::open(location).await.unwrap()
    }

    async fn add(log: &Log, dataverse: &str) {
        log.change(|catalog| Ok(catalog.add_dataverse(dataverse))).await.unwrap();
    }

    #[tokio::test]
    async fn a_repeated_put_knows_its_own_file_from_another_s() {
        let store = remote_store().await;
        let path = version::path_of(&store, 1);
        for (bytes, won) in [("mine", true), ("mine", true), ("theirs", false)] {
            assert_eq!(store.create(&path, bytes.into()).await, Ok(won));
        }
    }

    #[tokio::test]
    async fn a_server_that_slept_through_a_clean_up_wins_no_old_number() {
        let store = remote_store().await;
        let busy = Log::open(Some(Arc::clone(&store))).await.unwrap();
        let sleeper = Log::open(Some(Arc::clone(&store))).await.unwrap();
        for dataverse in ["a", "b", "c"] {
            add(&busy, dataverse).await;
        }
        clean_up(&store, SystemTime::now() + 2 * GRACE).await.unwrap();
        sleeper.known.lock().checked.1 -= 2 * GRACE;
        add(&sleeper, "d").await;
        assert_eq!(busy.newest().await.unwrap().dataverses().collect::<Vec<_>>(), ["Default", "a", "b", "c", "d"]);
    }
}

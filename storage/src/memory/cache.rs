//! Columns, indexes and parsed files by fingerprint, each loaded once however many ask for it.
//!
//! An entry is pinned while anyone holds its `Arc`. The others go when room is needed, least recently used first.

use std::any::Any;
use std::collections::HashMap;
use std::path::PathBuf;
use std::sync::Arc;
use std::sync::atomic::{AtomicU64, Ordering::Relaxed};

use arrow::array::{Array, ArrayRef, AsArray, BooleanArray, MutableArrayData, PrimitiveArray, make_array};
use arrow::buffer::ScalarBuffer;
use arrow::datatypes::ArrowPrimitiveType;
use futures::FutureExt;
use futures::future::{BoxFuture, WeakShared};
use moka::policy::EvictionPolicy;
use parking_lot::Mutex;
use quiver_model::{Column, Error, Result};

use super::ledger::{Charge, Footprint, Ledger};
use super::scratch;
use crate::Fingerprint;

/// What an entry costs beside its data.
const ENTRY_BYTES: usize = 512;
/// An array smaller than this is not worth a file.
const SMALLEST_MAPPED: usize = 16 << 10;

pub(crate) trait Cached: Any + Send + Sync {
    /// What dropping this gives back.
    fn footprint(&self) -> Footprint;
}

type Held = Arc<dyn Any + Send + Sync>;

/// moka drops what it removes some time later, so eviction empties the slot to free the memory at once.
struct Slot {
    contents: Mutex<Option<(Held, Charge)>>,
    footprint: Footprint,
    last_used: AtomicU64,
}

impl Slot {
    fn is_evictable(&self) -> bool {
        self.contents.lock().as_ref().is_some_and(|(value, _)| Arc::strong_count(value) == 1)
    }
}

pub(crate) struct Cache {
    pub(super) ledger: Arc<Ledger>,
    slots: moka::sync::Cache<Fingerprint, Arc<Slot>, foldhash::fast::RandomState>,
    loading: Mutex<HashMap<Fingerprint, WeakShared<BoxFuture<'static, Result<Held>>>>>,
    /// Entries that nobody can ask for again.
    retired: Mutex<Vec<Fingerprint>>,
    clock: AtomicU64,
    scratch_folder: Option<PathBuf>,
}

impl std::fmt::Debug for Cache {
    fn fmt(&self, formatter: &mut std::fmt::Formatter<'_>) -> std::fmt::Result {
        formatter.debug_struct("Cache").field("charged", &self.ledger.charged()).finish_non_exhaustive()
    }
}

impl Cache {
    pub(super) fn new(ledger: Arc<Ledger>, scratch_folder: Option<PathBuf>) -> Self {
        // moka's weights have 32 bits, so they count in units of the smallest entry.
        let slots = moka::sync::Cache::builder()
            .max_capacity((ledger.limit / ENTRY_BYTES) as u64)
            .weigher(|_, slot: &Arc<Slot>| u32::try_from(slot.footprint.memory / ENTRY_BYTES).unwrap_or(u32::MAX))
            .eviction_policy(EvictionPolicy::lru())
            .build_with_hasher(foldhash::fast::RandomState::default());
        let clock = AtomicU64::new(0);
        Self { ledger, slots, loading: Mutex::default(), retired: Mutex::default(), clock, scratch_folder }
    }

    pub fn budget(&self) -> usize {
        self.ledger.limit
    }

    pub fn charged(&self) -> usize {
        self.ledger.charged()
    }

    pub fn get<T: Cached>(&self, key: Fingerprint) -> Option<Arc<T>> {
        let slot = self.slots.get(&key)?;
        slot.last_used.store(self.clock.fetch_add(1, Relaxed), Relaxed);
        let value = Arc::clone(&slot.contents.lock().as_ref()?.0);
        value.downcast().ok()
    }

    /// The entry under `key`. `load` is polled only if there is none and nobody else is loading it.
    ///
    /// Whoever waits also drives the load, so it neither stalls with the first asker nor outlives the last.
    pub async fn load<T: Cached>(
        self: &Arc<Self>,
        key: Fingerprint,
        load: impl Future<Output = Result<T>> + Send + 'static,
    ) -> Result<Arc<T>> {
        if let Some(value) = self.get(key) {
            return Ok(value);
        }
        let cache = Arc::clone(self);
        let own = async move {
            if let Some(value) = cache.get::<T>(key) {
                return Ok(value as Held);
            }
            let value = Arc::new(load.await?);
            cache.insert(key, Arc::clone(&value));
            Ok(value as Held)
        };
        let own = own.boxed().shared();
        let value = loop {
            let theirs = {
                let mut loading = self.loading.lock();
                let theirs = loading.get(&key).and_then(WeakShared::upgrade).filter(|load| load.peek().is_none());
                if theirs.is_none() {
                    loading.extend(own.downgrade().map(|own| (key, own)));
                }
                theirs
            };
            let _tidy = Tidy { cache: self, key };
            match theirs {
                None => break own.await?,
                // Another query's failure, such as its timeout, need not be ours.
                Some(theirs) => {
                    if let Ok(value) = theirs.await {
                        break value;
                    }
                }
            }
        };
        value.downcast().map_err(|_| Error::internal("two kinds of cache entry share a fingerprint"))
    }

    fn insert<T: Cached>(&self, key: Fingerprint, value: Arc<T>) {
        self.remove_retired();
        let overhead = self.borrow(ENTRY_BYTES);
        let footprint = value.footprint() + overhead.footprint();
        let last_used = AtomicU64::new(self.clock.fetch_add(1, Relaxed));
        self.slots.insert(key, Arc::new(Slot { contents: Mutex::new(Some((value, overhead))), footprint, last_used }));
    }

    pub fn remove(&self, key: Fingerprint) {
        let contents = self.slots.remove(&key).and_then(|slot| slot.contents.lock().take());
        drop(contents);
    }

    /// Only takes note, as it is called from destructors that may run inside the cache.
    pub(super) fn retire(&self, keys: impl IntoIterator<Item = Fingerprint>) {
        self.retired.lock().extend(keys);
    }

    fn remove_retired(&self) {
        let keys = std::mem::take(&mut *self.retired.lock());
        keys.into_iter().for_each(|key| self.remove(key));
    }

    /// Entries hold the cache, so it must be emptied to be freed.
    pub fn clear(&self) {
        self.slots.iter().for_each(|(key, _)| self.remove(*key));
    }

    /// The memory that eviction could give back.
    pub(super) fn evictable(&self) -> usize {
        self.slots.iter().filter(|(_, slot)| slot.is_evictable()).map(|(_, slot)| slot.footprint.memory).sum()
    }

    /// Evicts entries that have some of the `resource` until there is no `shortage`. Returns whether there is none.
    fn evict(&self, resource: fn(Footprint) -> usize, shortage: impl Fn() -> usize) -> bool {
        if shortage() == 0 {
            return true;
        }
        self.remove_retired();
        let mut slots: Vec<_> = self.slots.iter().filter(|(_, slot)| resource(slot.footprint) > 0).collect();
        slots.sort_by_cached_key(|(_, slot)| slot.last_used.load(Relaxed));
        // Among very many entries, a few more go than must, to spread the cost of this search.
        let at_least = slots.len() / 64;
        for (seen, (key, slot)) in slots.into_iter().enumerate() {
            if seen >= at_least && shortage() == 0 {
                break;
            }
            if slot.is_evictable() {
                self.remove(*key);
            }
        }
        shortage() == 0
    }

    /// Returns whether `bytes` more now fit the budget.
    pub(super) fn make_room(&self, bytes: usize) -> bool {
        self.evict(|footprint| footprint.memory, || self.ledger.memory_shortage(bytes))
    }

    /// A charge for nothing yet.
    pub fn charge(&self) -> Charge {
        Charge::new(&self.ledger)
    }

    /// Counts working memory that cannot be done without, evicting what it can to make up for it.
    pub fn borrow(&self, bytes: usize) -> Charge {
        self.make_room(bytes.min(self.ledger.limit / 2));
        let mut charge = self.charge();
        charge.add_memory(bytes);
        charge
    }

    /// Adds `array` to `charge`: as it is if it fits the budget, and otherwise mapped from a scratch file.
    pub fn keep(&self, array: ArrayRef, charge: &mut Charge) -> Result<ArrayRef> {
        let array = without_slack(array)?;
        let bytes = array.get_array_memory_size();
        // Pinned entries cannot be evicted, so the cache always leaves queries a part of the budget.
        let share = self.ledger.limit / 4 * 3;
        let shortage = || self.ledger.memory_shortage(bytes).max((self.ledger.charged() + bytes).saturating_sub(share));
        if (bytes <= share / 2 && self.evict(|footprint| footprint.memory, shortage)) || bytes < SMALLEST_MAPPED {
            charge.add_memory(bytes);
            return Ok(array);
        }
        if !self.evict(|footprint| footprint.disk, || self.ledger.disk_shortage(bytes)) {
            return Err(Error::exhausted("the data fits neither the memory budget nor the spill limit"));
        }
        charge.add_disk(bytes);
        scratch::map(&array, self.scratch_folder.as_deref(), self.budget())
    }

    pub fn keep_column(&self, column: &Column, charge: &mut Charge) -> Result<Column> {
        let values = Column::new(column.kind().clone(), self.keep(Arc::clone(column.values()), charge)?);
        let Some(missing) = column.missing() else { return Ok(values) };
        let missing = self.keep(Arc::new(BooleanArray::new(missing.clone(), None)), charge)?;
        Ok(values.with_missing(Some(missing.as_boolean().values())))
    }

    pub fn keep_numbers<T: ArrowPrimitiveType>(
        &self,
        mut numbers: Vec<T::Native>,
        charge: &mut Charge,
    ) -> Result<ScalarBuffer<T::Native>> {
        numbers.shrink_to_fit();
        let array = self.keep(Arc::new(PrimitiveArray::<T>::new(numbers.into(), None)), charge)?;
        Ok(array.as_primitive::<T>().values().clone())
    }
}

/// Copies an array that is a small part of its buffers, so that it does not keep them alive.
fn without_slack(array: ArrayRef) -> Result<ArrayRef> {
    let data = array.to_data();
    if data.get_buffer_memory_size() <= 2 * data.get_slice_memory_size()? + SMALLEST_MAPPED {
        return Ok(array);
    }
    let mut copy = MutableArrayData::new(vec![&data], false, data.len());
    copy.try_extend(0, 0, data.len())?;
    Ok(make_array(copy.freeze()))
}

/// Forgets a load once it has ended or nobody waits for it.
struct Tidy<'a> {
    cache: &'a Cache,
    key: Fingerprint,
}

impl Drop for Tidy<'_> {
    fn drop(&mut self) {
        let mut loading = self.cache.loading.lock();
        let load = loading.get(&self.key).and_then(WeakShared::upgrade);
        if load.as_ref().is_none_or(|load| load.peek().is_some()) {
            loading.remove(&self.key);
        }
        // Dropping the last handle on a load drops the loads inside it, which take this lock.
        drop(loading);
    }
}

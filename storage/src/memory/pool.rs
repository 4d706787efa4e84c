//! The budget as DataFusion's operators see it.
//!
//! A reservation evicts cache entries before it fails. An operator that can spill is held to its share, so that it
//! cannot starve the one above it; but while half the room is unused, shares are not enforced.

use std::fmt;
use std::sync::Arc;
use std::sync::atomic::Ordering::Relaxed;

use datafusion_common::{DataFusionError, human_readable_size};
use datafusion_execution::memory_pool::{MemoryConsumer, MemoryLimit, MemoryPool, MemoryReservation};
use parking_lot::Mutex;

use super::Cache;

/// A merge holds a whole batch of each of two runs, however small the budget.
const SMALLEST_MERGE: usize = 2 << 20;

#[derive(Debug)]
pub(super) struct SharedPool {
    cache: Arc<Cache>,
    usage: Mutex<Usage>,
}

#[derive(Debug, Default)]
struct Usage {
    spillers: usize,
    spillable: usize,
    unspillable: usize,
}

impl Usage {
    fn of(&mut self, reservation: &MemoryReservation) -> &mut usize {
        if reservation.consumer().can_spill() { &mut self.spillable } else { &mut self.unspillable }
    }

    /// Whether `reservation` may have `more`, if queries have `room` in all.
    fn allows(&self, reservation: &MemoryReservation, more: usize, room: usize) -> bool {
        let (for_spillers, wanted) = (room.saturating_sub(self.unspillable), self.spillable.saturating_add(more));
        let own = reservation.size().saturating_add(more);
        // A merge holds a few batches of each input and cannot do with less, while the sorts below it take all they can.
        if reservation.consumer().name().starts_with("SortPreservingMergeExec") && own <= room / 2 {
            return true;
        }
        if !reservation.consumer().can_spill() {
            // A sort needs some of this kind in order to spill. Those that can spill give it back when they next grow.
            return more <= for_spillers && wanted <= for_spillers.saturating_add(room / 4);
        }
        // A merge of spilled runs takes all that it can get, and what reads from it cannot then do with nothing.
        let least = (room / 32).max(SMALLEST_MERGE);
        let is_least_share = own <= least && wanted <= for_spillers.saturating_add(4 * least);
        is_least_share
            || (wanted <= for_spillers && (wanted <= for_spillers / 2 || own <= for_spillers / self.spillers.max(1)))
    }
}

impl SharedPool {
    pub fn new(cache: Arc<Cache>) -> Self {
        Self { cache, usage: Mutex::default() }
    }
}

impl fmt::Display for SharedPool {
    fn fmt(&self, formatter: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(formatter, "the memory budget of {}", human_readable_size(self.cache.budget()))
    }
}

impl MemoryPool for SharedPool {
    fn name(&self) -> &str {
        "quiver"
    }

    fn register(&self, consumer: &MemoryConsumer) {
        self.usage.lock().spillers += usize::from(consumer.can_spill());
    }

    fn unregister(&self, consumer: &MemoryConsumer) {
        self.usage.lock().spillers -= usize::from(consumer.can_spill());
    }

    fn grow(&self, reservation: &MemoryReservation, more: usize) {
        *self.usage.lock().of(reservation) += more;
        self.cache.ledger.reserved.fetch_add(more, Relaxed);
        self.cache.make_room(0);
    }

    fn shrink(&self, reservation: &MemoryReservation, less: usize) {
        *self.usage.lock().of(reservation) -= less;
        self.cache.ledger.reserved.fetch_sub(less, Relaxed);
    }

    fn try_grow(&self, reservation: &MemoryReservation, more: usize) -> Result<(), DataFusionError> {
        let grant = |evictable: usize| {
            let room = self.cache.budget().saturating_sub(self.cache.ledger.charged().saturating_sub(evictable));
            let mut usage = self.usage.lock();
            let allowed = more == 0 || usage.allows(reservation, more, room);
            if allowed {
                *usage.of(reservation) += more;
                self.cache.ledger.reserved.fetch_add(more, Relaxed);
            }
            allowed
        };
        if grant(0) {
            return Ok(());
        }
        if grant(self.cache.evictable()) {
            self.cache.make_room(0);
            return Ok(());
        }
        Err(DataFusionError::ResourcesExhausted(format!(
            "{} holds {} and needs {} more, which does not fit {self}",
            reservation.consumer().name(),
            human_readable_size(reservation.size()),
            human_readable_size(more),
        )))
    }

    fn reserved(&self) -> usize {
        self.cache.ledger.reserved.load(Relaxed)
    }

    fn memory_limit(&self) -> MemoryLimit {
        MemoryLimit::Finite(self.cache.budget())
    }
}

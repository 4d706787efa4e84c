//! Keeps a search within the memory pool, and keeps it from holding on to its thread.

use std::sync::Arc;
use std::sync::atomic::{AtomicUsize, Ordering::Relaxed};

use datafusion_execution::memory_pool::{MemoryConsumer, MemoryPool, MemoryReservation};
use quiver_model::Result;

use crate::error::FromDataFusion;

/// All the memory of one search stage, over its partitions.
pub(super) struct Ledger {
    reservation: MemoryReservation,
    peak: AtomicUsize,
}

impl Ledger {
    pub fn new(pool: &Arc<dyn MemoryPool>) -> Arc<Self> {
        Arc::new(Self { reservation: MemoryConsumer::new("a path search").register(pool), peak: AtomicUsize::new(0) })
    }

    pub fn peak(&self) -> usize {
        self.peak.load(Relaxed)
    }

    pub fn charge(self: &Arc<Self>, bytes: usize) -> Result<Charge> {
        let mut charge = Charge { ledger: Arc::clone(self), bytes: 0 };
        charge.cover(bytes)?;
        Ok(charge)
    }
}

/// The most bytes that one structure has needed. They go back to the pool when this is dropped.
pub(super) struct Charge {
    ledger: Arc<Ledger>,
    bytes: usize,
}

impl Charge {
    #[inline]
    pub fn cover(&mut self, bytes: usize) -> Result<()> {
        if bytes <= self.bytes { Ok(()) } else { self.grow_to(bytes) }
    }

    #[cold]
    fn grow_to(&mut self, bytes: usize) -> Result<()> {
        // The pool takes a lock, so it is not asked for every few bytes.
        let bytes = bytes.next_multiple_of(16 << 10);
        self.ledger.reservation.try_grow(bytes - self.bytes).ours()?;
        self.ledger.peak.fetch_max(self.ledger.reservation.size(), Relaxed);
        self.bytes = bytes;
        Ok(())
    }
}

impl Drop for Charge {
    fn drop(&mut self) {
        if self.bytes > 0 {
            self.ledger.reservation.shrink(self.bytes);
        }
    }
}

/// Counts work, roughly in edges, and yields to the runtime now and then so that the query can be cancelled.
#[derive(Default)]
pub(super) struct Pace {
    work: usize,
    pub pauses: usize,
}

impl Pace {
    const WORK_BETWEEN_PAUSES: usize = 1 << 17;

    pub fn spent(&self) -> usize {
        self.pauses * Self::WORK_BETWEEN_PAUSES + self.work
    }

    #[inline]
    pub async fn spend(&mut self, work: usize) {
        self.work += work + 1;
        if self.work >= Self::WORK_BETWEEN_PAUSES {
            (self.work, self.pauses) = (0, self.pauses + 1);
            tokio::task::yield_now().await;
        }
    }
}

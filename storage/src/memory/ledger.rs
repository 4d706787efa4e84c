//! Counts the memory and scratch space in use.

use std::ops::Add;
use std::sync::Arc;
use std::sync::atomic::{AtomicUsize, Ordering::Relaxed};

use datafusion_execution::disk_manager::DiskManager;

#[derive(Debug)]
pub(super) struct Ledger {
    pub limit: usize,
    /// Reserved by running queries.
    pub reserved: AtomicUsize,
    charged: AtomicUsize,
    mapped: AtomicUsize,
    disk: Arc<DiskManager>,
    disk_limit: u64,
}

impl Ledger {
    pub fn new(limit: usize, disk: Arc<DiskManager>) -> Arc<Self> {
        let [reserved, charged, mapped] = [0; 3].map(AtomicUsize::new);
        Arc::new(Self { limit, reserved, charged, mapped, disk_limit: disk.max_temp_directory_size(), disk })
    }

    /// The memory under all charges.
    pub fn charged(&self) -> usize {
        self.charged.load(Relaxed)
    }

    /// By how much `more` bytes would overrun the budget.
    pub fn memory_shortage(&self, more: usize) -> usize {
        (self.reserved.load(Relaxed) + self.charged()).saturating_add(more).saturating_sub(self.limit)
    }

    /// By how much `more` bytes would overrun the spill limit.
    pub fn disk_shortage(&self, more: usize) -> usize {
        let wanted = self.disk.used_disk_space() + (self.mapped.load(Relaxed) + more) as u64;
        wanted.saturating_sub(self.disk_limit) as usize
    }

    /// Operators may spill into what mapped files leave.
    fn share_disk(&self) {
        let left = self.disk_limit.saturating_sub(self.mapped.load(Relaxed) as u64);
        // This fails only if spilling is turned off, which it never is.
        let _ = self.disk.set_max_temp_directory_size(left);
    }
}

/// Bytes in memory, and in mapped scratch files.
#[derive(Debug, Clone, Copy, Default)]
pub(crate) struct Footprint {
    pub memory: usize,
    pub disk: usize,
}

impl Add for Footprint {
    type Output = Self;

    fn add(self, other: Self) -> Self {
        Self { memory: self.memory + other.memory, disk: self.disk + other.disk }
    }
}

/// Counts against the budget until it is dropped.
#[derive(Debug)]
pub(crate) struct Charge {
    ledger: Arc<Ledger>,
    footprint: Footprint,
}

impl Charge {
    pub(super) fn new(ledger: &Arc<Ledger>) -> Self {
        Self { ledger: Arc::clone(ledger), footprint: Footprint::default() }
    }

    pub fn footprint(&self) -> Footprint {
        self.footprint
    }

    pub fn absorb(&mut self, mut other: Self) {
        self.footprint = self.footprint + std::mem::take(&mut other.footprint);
    }

    pub(super) fn add_memory(&mut self, bytes: usize) {
        self.footprint.memory += bytes;
        self.ledger.charged.fetch_add(bytes, Relaxed);
    }

    pub(super) fn add_disk(&mut self, bytes: usize) {
        self.footprint.disk += bytes;
        self.ledger.mapped.fetch_add(bytes, Relaxed);
        self.ledger.share_disk();
    }
}

impl Drop for Charge {
    fn drop(&mut self) {
        self.ledger.charged.fetch_sub(self.footprint.memory, Relaxed);
        if self.footprint.disk > 0 {
            self.ledger.mapped.fetch_sub(self.footprint.disk, Relaxed);
            self.ledger.share_disk();
        }
    }
}

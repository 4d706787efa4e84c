//! Keys that pack into one word, for as long as they do and fit in memory.

use std::sync::atomic::AtomicUsize;
use std::sync::atomic::Ordering::Relaxed;

use datafusion_execution::memory_pool::MemoryReservation;

use super::words::{MOST_BITMAP_BITS, Size, WordSet};
use crate::numbering::{Packing, Words};

pub(super) struct NarrowKeys {
    packing: Packing,
    set: WordSet,
    /// The keys in the set, and those that are being looked for.
    count: AtomicUsize,
    partitions: usize,
    most_bytes: usize,
    memory: MemoryReservation,
}

impl NarrowKeys {
    pub fn new(columns: usize, partitions: usize, most_bytes: usize, memory: MemoryReservation) -> Self {
        let set = WordSet::new(Size::of(0, 0), partitions);
        Self { packing: Packing::new(columns), set, count: AtomicUsize::new(0), partitions, most_bytes, memory }
    }

    pub fn bytes(&self) -> usize {
        self.memory.size()
    }

    /// The rows whose keys were new. `None`, with nothing changed, if room must be made for them first.
    pub fn insert(&self, columns: &[Words]) -> Option<Vec<u32>> {
        let words = self.packing.pack(columns)?;
        // A bitmap could hold far more, but its keys are all listed when they are packed again or handed on.
        let room = self.set.room().min(self.most_bytes / size_of::<u64>());
        let has_room = self.count.fetch_add(words.len(), Relaxed) + words.len() <= room;
        let new = has_room.then(|| self.set.insert(&words));
        self.count.fetch_sub(words.len() - new.as_ref().map_or(0, Vec::len), Relaxed);
        new
    }

    /// `None`, with the same keys as before, if these are too wide or would need too much memory.
    pub fn make_room(&mut self, columns: &[Words]) -> Option<()> {
        let (rows, most_bytes, memory) = (columns.first()?.values.len(), self.most_bytes, &self.memory);
        // Every partition may be about to bring as many.
        let count = *self.count.get_mut() + self.partitions * rows;
        let afford =
            |size: Size| (size.bytes() <= most_bytes && memory.try_resize(size.bytes()).is_ok()).then_some(size);
        if self.packing.pack::<u64>(columns).is_none() {
            let held = self.packing.unpack(&self.set.words());
            let packing = self.packing.widened(&held, columns, MOST_BITMAP_BITS).filter(|it| it.bits() <= u64::BITS)?;
            let set = WordSet::new(afford(Size::of(count, packing.bits()))?, self.partitions);
            set.insert(&packing.pack(&held)?);
            (self.packing, self.set) = (packing, set);
        } else if count > self.set.room() {
            let least = Size::of(count, self.packing.bits());
            self.set = self.set.resized(afford(least.ample()).or_else(|| afford(least))?);
        }
        Some(())
    }

    pub fn into_keys(self) -> Vec<Words> {
        self.packing.unpack(&self.set.words())
    }
}

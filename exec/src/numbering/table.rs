//! From a packed key to its number: by direct addressing if the keys are short, or else by open addressing.

use std::hint::{black_box, select_unpredictable};

use super::packing::Packed;

/// Keys of more bits are never addressed directly.
pub(super) const MOST_DENSE_BITS: u32 = 24;
/// A table of this many slots stays in a core's cache.
const CACHED_SLOTS: usize = 1 << 17;
/// The slots of this many keys are fetched together.
const KEYS_PER_FETCH: usize = 256;

pub(super) struct Table<K> {
    /// The key numbered `n` is at `n + 1`, so that an empty slot points at something too.
    keys: Vec<K>,
    /// Places in `keys`, or 0.
    slots: Vec<u32>,
    bits: u32,
    pub is_dense: bool,
}

impl<K: Packed> Table<K> {
    /// Of different `keys`, all below `2^bits`.
    pub fn new(mut keys: Vec<K>, bits: u32) -> Self {
        keys.insert(0, K::default());
        Self { keys, slots: Vec::new(), bits, is_dense: false }
    }

    pub fn keys(&self) -> &[K] {
        &self.keys[1..]
    }

    pub fn bytes(&self) -> usize {
        self.keys.capacity() * size_of::<K>() + self.slots.len() * size_of::<u32>()
    }

    /// Gives the number of each key. Whether a key is new cannot be predicted, so no loop branches on that.
    pub fn number(&mut self, keys: &[K], numbers: &mut [usize]) {
        self.make_room(keys.len());
        let mut next = self.keys.len();
        self.keys.resize(next + keys.len(), K::default());
        let (held, slots) = (self.keys.as_mut_slice(), self.slots.as_mut_slice());
        let mut settle = |held: &mut [K], slot: &mut u32, key: K| {
            let is_new = *slot == 0;
            let place = select_unpredictable(is_new, next as u32, *slot);
            (held[next], *slot) = (key, place);
            next += usize::from(is_new);
            place as usize - 1
        };
        if self.is_dense {
            for (key, number) in keys.iter().zip(numbers) {
                *number = settle(held, &mut slots[key.low() as usize], *key);
            }
        } else {
            let (shift, mask) = (64 - slots.len().ilog2(), slots.len() - 1);
            for (keys, numbers) in keys.chunks(KEYS_PER_FETCH).zip(numbers.chunks_mut(KEYS_PER_FETCH)) {
                keys.iter().zip(&mut *numbers).for_each(|(key, home)| *home = (key.hash() >> shift) as usize);
                if slots.len() > CACHED_SLOTS {
                    // These reads depend on nothing, so their cache misses overlap.
                    black_box(numbers.iter().fold(0, |all, home| all ^ slots[*home]));
                    black_box(numbers.iter().fold(0, |all, home| all ^ held[slots[*home] as usize].low()));
                }
                for (key, number) in keys.iter().zip(numbers) {
                    let mut slot = *number;
                    while select_unpredictable(slots[slot] == 0, *key, held[slots[slot] as usize]) != *key {
                        slot = (slot + 1) & mask;
                    }
                    *number = settle(held, &mut slots[slot], *key);
                }
            }
        }
        self.keys.truncate(next);
    }

    fn make_room(&mut self, added: usize) {
        let most = self.keys.len() + added;
        if self.is_dense || 2 * most <= self.slots.len() {
            return;
        }
        // A collision is a branch that cannot be predicted, so a table that is in the cache anyway is kept sparse.
        let hashed_slots = (3 * most).max((8 * most).min(CACHED_SLOTS / 2)).next_power_of_two();
        self.is_dense = self.bits <= MOST_DENSE_BITS && 1 << self.bits <= 8 * hashed_slots;
        self.slots = vec![0; if self.is_dense { 1 << self.bits } else { hashed_slots }];
        let (shift, mask) = (64 - hashed_slots.ilog2(), hashed_slots - 1);
        for (place, key) in (1..).zip(&self.keys[1..]) {
            let mut slot = if self.is_dense { key.low() } else { key.hash() >> shift } as usize;
            while self.slots[slot] != 0 {
                slot = (slot + 1) & mask;
            }
            self.slots[slot] = place;
        }
    }
}

//! Sets of keys in memory. Short keys lie in the table itself, so that finding one misses the cache once.

use std::hint::black_box;
use std::ops::Range;

use hashbrown::HashTable;
use hashbrown::hash_table::Entry;

use super::keys::{Keys, hash};

/// Each key comes with its [`hash`].
pub(super) trait KeySet: Send {
    /// Whether the key is new.
    fn insert(&mut self, hash: u64, key: &[u8]) -> bool;

    fn contains(&self, hash: u64, key: &[u8]) -> bool;

    /// Whether the key was there.
    fn remove(&mut self, hash: u64, key: &[u8]) -> bool;

    fn for_each(&self, visit: &mut dyn FnMut(&[u8]));

    fn bytes(&self) -> usize;

    /// Inserts the keys of `rows`, and marks the rows whose keys are new.
    fn insert_rows(&mut self, keys: &Keys, rows: &[u32], is_new: &mut [bool]) {
        for row in rows.iter().map(|row| *row as usize) {
            is_new[row] = self.insert(keys.hashes[row], keys.get(row));
        }
    }
}

macro_rules! packed_widths {
    ($($width:literal),*) => {
        /// What keys of `bytes` are padded to, if they are short enough to be packed.
        pub(super) fn packed_width(bytes: usize) -> Option<usize> {
            [$($width),*].into_iter().find(|width| bytes <= *width)
        }

        /// An empty set for keys of a [`packed_width`], or of any length.
        pub(super) fn new(width: Option<usize>) -> Box<dyn KeySet> {
            match width {
                $(Some($width) => Box::<Packed<$width>>::default(),)*
                _ => Box::<Varying>::default(),
            }
        }
    };
}

packed_widths!(8, 12, 16, 20, 24, 32, 48);

/// Linear probing. Unlike a general table it can fetch the slots of a whole batch ahead, so that their misses overlap.
#[derive(Default)]
struct Packed<const WIDTH: usize> {
    /// An empty one is all zeros.
    slots: Vec<[u8; WIDTH]>,
    count: usize,
    has_zeros: bool,
}

impl<const WIDTH: usize> Packed<WIDTH> {
    const EMPTY: [u8; WIDTH] = [0; WIDTH];

    fn key(bytes: &[u8]) -> [u8; WIDTH] {
        let mut key = Self::EMPTY;
        key.copy_from_slice(bytes);
        key
    }

    /// From the high bits below those that choose a shard, so that doubling writes the new slots in order.
    #[inline]
    fn home(&self, hash: u64) -> usize {
        (hash << 13 >> (64 - self.slots.len().ilog2())) as usize
    }

    /// The slot that has `key`, or else the empty one where it belongs.
    #[inline]
    fn slot_of(&self, hash: u64, key: &[u8; WIDTH]) -> usize {
        let mut slot = self.home(hash);
        while (self.slots[slot] != *key) & (self.slots[slot] != Self::EMPTY) {
            slot = (slot + 1) & (self.slots.len() - 1);
        }
        slot
    }

    fn make_room(&mut self, added: usize) {
        let least = (self.count + added) * 4 / 3 + 2;
        if least > self.slots.len() {
            let old = std::mem::replace(&mut self.slots, vec![Self::EMPTY; least.next_power_of_two()]);
            for key in old.into_iter().filter(|key| *key != Self::EMPTY) {
                let slot = self.slot_of(hash(&key), &key);
                self.slots[slot] = key;
            }
        }
    }

    #[inline]
    fn put(&mut self, hash: u64, key: [u8; WIDTH]) -> bool {
        if key == Self::EMPTY {
            return !std::mem::replace(&mut self.has_zeros, true);
        }
        let slot = self.slot_of(hash, &key);
        let is_new = self.slots[slot] == Self::EMPTY;
        if is_new {
            (self.slots[slot], self.count) = (key, self.count + 1);
        }
        is_new
    }
}

impl<const WIDTH: usize> KeySet for Packed<WIDTH> {
    fn insert(&mut self, hash: u64, key: &[u8]) -> bool {
        self.make_room(1);
        self.put(hash, Self::key(key))
    }

    fn insert_rows(&mut self, keys: &Keys, rows: &[u32], is_new: &mut [bool]) {
        const KEYS_PER_FETCH: usize = 128;
        for rows in rows.chunks(KEYS_PER_FETCH) {
            self.make_room(rows.len());
            let homes = rows.iter().map(|row| self.home(keys.hashes[*row as usize]));
            let first_bytes = |home: usize| self.slots[home][0] ^ self.slots[(home + 3) & (self.slots.len() - 1)][0];
            black_box(homes.fold(0, |all, home| all ^ first_bytes(home)));
            for row in rows.iter().map(|row| *row as usize) {
                is_new[row] = self.put(keys.hashes[row], Self::key(keys.get(row)));
            }
        }
    }

    fn contains(&self, hash: u64, key: &[u8]) -> bool {
        match Self::key(key) {
            key if key == Self::EMPTY => self.has_zeros,
            key => self.count > 0 && self.slots[self.slot_of(hash, &key)] == key,
        }
    }

    fn remove(&mut self, key_hash: u64, key: &[u8]) -> bool {
        if Self::key(key) == Self::EMPTY {
            return std::mem::take(&mut self.has_zeros);
        }
        if !self.contains(key_hash, key) {
            return false;
        }
        // The keys up to the next empty slot may have passed over this one, so each is put in again.
        let mut slot = self.slot_of(key_hash, &Self::key(key));
        (self.slots[slot], self.count) = (Self::EMPTY, self.count - 1);
        loop {
            slot = (slot + 1) & (self.slots.len() - 1);
            let moved = std::mem::replace(&mut self.slots[slot], Self::EMPTY);
            if moved == Self::EMPTY {
                return true;
            }
            let place = self.slot_of(hash(&moved), &moved);
            self.slots[place] = moved;
        }
    }

    fn for_each(&self, visit: &mut dyn FnMut(&[u8])) {
        let held = self.slots.iter().filter(|key| **key != Self::EMPTY);
        held.chain(self.has_zeros.then_some(&Self::EMPTY)).for_each(|key| visit(key));
    }

    fn bytes(&self) -> usize {
        self.slots.len() * WIDTH
    }
}

#[derive(Default)]
struct Varying {
    /// Each key's hash, and its place in `text`.
    table: HashTable<(u64, Range<usize>)>,
    text: Vec<u8>,
}

impl KeySet for Varying {
    fn insert(&mut self, hash: u64, key: &[u8]) -> bool {
        let entry = self.table.entry(hash, |(_, held)| self.text[held.clone()] == *key, |(hash, _)| *hash);
        let Entry::Vacant(vacant) = entry else { return false };
        vacant.insert((hash, self.text.len()..self.text.len() + key.len()));
        self.text.extend_from_slice(key);
        true
    }

    fn contains(&self, hash: u64, key: &[u8]) -> bool {
        self.table.find(hash, |(_, held)| self.text[held.clone()] == *key).is_some()
    }

    fn remove(&mut self, hash: u64, key: &[u8]) -> bool {
        self.table.find_entry(hash, |(_, held)| self.text[held.clone()] == *key).map(|entry| entry.remove()).is_ok()
    }

    fn for_each(&self, visit: &mut dyn FnMut(&[u8])) {
        self.table.iter().for_each(|(_, key)| visit(&self.text[key.clone()]));
    }

    fn bytes(&self) -> usize {
        self.table.allocation_size() + self.text.capacity()
    }
}

//! Sets of keys in memory. Short keys lie in the table itself, so that finding one misses the cache once.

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

#[derive(Default)]
struct Packed<const WIDTH: usize>(HashTable<[u8; WIDTH]>);

impl<const WIDTH: usize> KeySet for Packed<WIDTH> {
    #[inline]
    fn insert(&mut self, key_hash: u64, key: &[u8]) -> bool {
        let mut packed = [0; WIDTH];
        packed.copy_from_slice(key);
        let is_new = self.0.find(key_hash, |held| *held == packed).is_none();
        if is_new {
            self.0.insert_unique(key_hash, packed, |held| hash(held));
        }
        is_new
    }

    fn contains(&self, hash: u64, key: &[u8]) -> bool {
        self.0.find(hash, |held| held == key).is_some()
    }

    fn remove(&mut self, hash: u64, key: &[u8]) -> bool {
        self.0.find_entry(hash, |held| held == key).map(|entry| entry.remove()).is_ok()
    }

    fn for_each(&self, visit: &mut dyn FnMut(&[u8])) {
        self.0.iter().for_each(|key| visit(key));
    }

    fn bytes(&self) -> usize {
        self.0.allocation_size()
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

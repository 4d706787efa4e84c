//! A set of words that all partitions add to at once, with no lock: a bitmap if they are short, or else a hash table.

use std::sync::atomic::Ordering::Relaxed;
use std::sync::atomic::{AtomicBool, AtomicU64};

use quiver_model::vector::{READ_AHEAD, prefetch};

use crate::numbering::Packed;

/// Words of more bits never have a bitmap.
pub(super) const MOST_BITMAP_BITS: u32 = 30;
/// A cache line. It fills from its first slot, and overflows into the next. An empty slot is 0.
const BUCKET: usize = 8;
/// A table of this many slots stays in a core's cache, so it can afford to be sparse and to grow in long strides.
const CACHED_SLOTS: usize = 1 << 16;
/// The buckets of this many words are still in the cache when they are read again.
const WORDS_PER_PASS: usize = 256;

pub(super) struct WordSet {
    slots: Vec<AtomicU64>,
    has_zero: AtomicBool,
    is_bitmap: bool,
    /// How many threads may add at once.
    users: usize,
}

/// The size of a set, before it is made.
#[derive(Clone, Copy)]
pub(super) struct Size {
    slots: usize,
    is_bitmap: bool,
}

impl Size {
    /// For `count` words of `bits` each.
    pub fn of(count: usize, bits: u32) -> Self {
        let slots = (count * 4 / 3 + BUCKET).max((4 * count).min(CACHED_SLOTS)).next_power_of_two();
        match (bits <= MOST_BITMAP_BITS).then(|| (1_usize << bits).div_ceil(64)) {
            Some(words) if words <= 2 * slots => Self { slots: words, is_bitmap: true },
            _ => Self { slots, is_bitmap: false },
        }
    }

    pub fn bytes(self) -> usize {
        self.slots * size_of::<u64>()
    }
}

impl WordSet {
    pub fn new(Size { slots, is_bitmap }: Size, users: usize) -> Self {
        // Made this way, fresh pages are first touched by whichever thread fills them.
        let slots = vec![0; slots].into_iter().map(AtomicU64::new).collect();
        Self { slots, has_zero: AtomicBool::new(false), is_bitmap, users }
    }

    /// It must never be given more different words than this.
    pub fn room(&self) -> usize {
        match self.slots.len() {
            _ if self.is_bitmap => usize::MAX,
            slots if slots < CACHED_SLOTS => slots / 2,
            slots => slots / 4 * 3,
        }
    }

    /// The rows of `words` that were new, in order.
    pub fn insert(&self, words: &[u64]) -> Vec<u32> {
        let (mut new, mut count) = (vec![0; words.len()], 0);
        if self.is_bitmap {
            for (row, word) in (0..).zip(words) {
                new[count] = row;
                count += usize::from(self.set_bit(*word));
            }
            new.truncate(count);
            return new;
        }
        let buckets = self.slots.as_chunks::<BUCKET>().0;
        let homes: Vec<usize> = words.iter().map(|word| self.home(*word)).collect();
        for start in (0..words.len()).step_by(WORDS_PER_PASS) {
            // Whether a word is new cannot be predicted, so those that are plainly not are dropped with no branch.
            let (first, mut end) = (count, count);
            for row in start..words.len().min(start + WORDS_PER_PASS) {
                prefetch(buckets, homes[(row + READ_AHEAD).min(homes.len() - 1)]);
                let (is_there, filled) = look_in(&buckets[homes[row]], words[row]);
                prefetch(buckets, homes[row] + usize::from(!is_there & (filled == BUCKET)));
                new[end] = row as u32;
                end += usize::from(!is_there | (words[row] == 0));
            }
            for place in first..end {
                let row = new[place];
                new[count] = row;
                count += usize::from(self.put(words[row as usize], homes[row as usize]));
            }
        }
        new.truncate(count);
        new
    }

    #[inline]
    fn set_bit(&self, word: u64) -> bool {
        let (slot, bit) = (&self.slots[word as usize / 64], 1 << (word % 64));
        let held = slot.load(Relaxed);
        if self.users > 1 {
            return held & bit == 0 && slot.fetch_or(bit, Relaxed) & bit == 0;
        }
        slot.store(held | bit, Relaxed);
        held & bit == 0
    }

    /// From the top bits of the hash, so that growing reads and writes the buckets in order.
    #[inline]
    fn home(&self, word: u64) -> usize {
        ((u128::from(word.hash()) * (self.slots.len() / BUCKET) as u128) >> 64) as usize
    }

    /// A slot is written once, and only after all that come before it on the word's way have been seen to hold others.
    #[inline]
    fn put(&self, word: u64, mut home: usize) -> bool {
        if word == 0 {
            return !self.has_zero.swap(true, Relaxed);
        }
        let buckets = self.slots.as_chunks::<BUCKET>().0;
        loop {
            let (is_there, filled) = look_in(&buckets[home], word);
            match buckets[home].get(filled) {
                _ if is_there => return false,
                None => home = (home + 1) & (buckets.len() - 1),
                Some(slot) if self.users == 1 => {
                    slot.store(word, Relaxed);
                    return true;
                }
                Some(slot) if slot.compare_exchange(0, word, Relaxed, Relaxed).is_ok() => return true,
                Some(_) => {}
            }
        }
    }

    pub fn words(&self) -> Vec<u64> {
        let slots = self.slots.iter().map(|slot| slot.load(Relaxed));
        if !self.is_bitmap {
            return slots.filter(|word| *word != 0).chain(self.has_zero.load(Relaxed).then_some(0)).collect();
        }
        let mut words = Vec::new();
        for (mut bits, first) in slots.zip((0..).step_by(64)) {
            while bits != 0 {
                words.push(first + u64::from(bits.trailing_zeros()));
                bits &= bits - 1;
            }
        }
        words
    }

    /// The same words in a set of another size. Its users all wait for this, so as many threads share the work.
    pub fn resized(&self, size: Size) -> Self {
        let resized = Self::new(size, self.users);
        if self.is_bitmap || size.is_bitmap {
            resized.insert(&self.words());
            return resized;
        }
        resized.has_zero.store(self.has_zero.load(Relaxed), Relaxed);
        let copy = |slots: &[AtomicU64]| {
            let mut words = [0; WORDS_PER_PASS];
            for slots in slots.chunks(WORDS_PER_PASS) {
                let mut count = 0;
                for slot in slots {
                    words[count] = slot.load(Relaxed);
                    count += usize::from(words[count] != 0);
                }
                for word in &words[..count] {
                    resized.put(*word, resized.home(*word));
                }
            }
        };
        let mut shares = self.slots.chunks(self.slots.len().div_ceil(self.users).max(CACHED_SLOTS));
        std::thread::scope(|threads| {
            let own = shares.next().unwrap_or_default();
            for share in shares {
                if std::thread::Builder::new().spawn_scoped(threads, || copy(share)).is_err() {
                    copy(share);
                }
            }
            copy(own);
        });
        resized
    }
}

/// Whether the bucket has `word`, and how many of its slots come before the first that was seen to be empty.
#[inline(always)]
fn look_in(bucket: &[AtomicU64; BUCKET], word: u64) -> (bool, usize) {
    let (mut is_there, mut empty) = (false, 1_u32 << BUCKET);
    for (place, slot) in bucket.iter().enumerate() {
        let held = slot.load(Relaxed);
        (is_there, empty) = (is_there | (held == word), empty | u32::from(held == 0) << place);
    }
    (is_there, empty.trailing_zeros() as usize)
}

#[cfg(test)]
mod tests {
    use std::collections::BTreeSet;

    use rand::rngs::StdRng;
    use rand::{Rng, SeedableRng};

    use super::*;

    #[test]
    fn each_word_is_new_to_just_one_of_many_threads() {
        for (bits, count, users) in [(0, 5, 1), (3, 50, 2), (16, 40_000, 3), (28, 3_000, 1), (64, 100_000, 3)] {
            let mut random = StdRng::seed_from_u64(bits.into());
            let drawn = (0..count).map(|_| random.random::<u64>().checked_shr(64 - bits).unwrap_or(0));
            let words: Vec<u64> = drawn.chain([0, 0]).collect();
            let expected = Vec::from_iter(BTreeSet::from_iter(words.iter().copied()));

            let set = WordSet::new(Size::of(expected.len(), bits), users);
            let add = || set.insert(&words).into_iter().map(|row| words[row as usize]).collect::<Vec<_>>();
            let mut new: Vec<u64> = std::thread::scope(|threads| {
                let added: Vec<_> = (0..users).map(|_| threads.spawn(add)).collect();
                added.into_iter().flat_map(|thread| thread.join().unwrap()).collect()
            });
            new.sort_unstable();
            assert!(new == expected, "{} new words of {bits} bits for {}", new.len(), expected.len());

            let larger = set.resized(Size::of(4 * expected.len(), bits));
            assert!(BTreeSet::from_iter(larger.words()).iter().eq(&expected));
            assert_eq!(larger.insert(&words), [0; 0]);
        }
    }
}

//! A set of words that all partitions add to at once, with no lock: a bitmap if they are short, or else a hash table.

use std::hint::select_unpredictable;
use std::sync::atomic::Ordering::Relaxed;
use std::sync::atomic::{AtomicBool, AtomicU64};

use quiver_model::vector::{READ_AHEAD, prefetch, widest};

use crate::numbering::Packed;

/// Words of more bits never have a bitmap.
pub(super) const MOST_BITMAP_BITS: u32 = 30;
/// A table of this many slots stays in a core's cache, so it can afford to be sparse and to grow in long strides.
const CACHED_SLOTS: usize = 1 << 16;
/// The slots of this many words are still in the cache when they are read again.
const WORDS_PER_PASS: usize = 256;

pub(super) struct WordSet {
    /// In a table, with linear probing, an empty slot is 0 and each is written once.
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
        let slots = (count * 4 / 3 + 4).max((4 * count).min(CACHED_SLOTS)).next_power_of_two();
        match (bits <= MOST_BITMAP_BITS).then(|| (1_usize << bits).div_ceil(64)) {
            Some(words) if words <= 2 * slots => Self { slots: words, is_bitmap: true },
            _ => Self { slots, is_bitmap: false },
        }
    }

    /// Growing holds up every partition, so a table that has left the cache skips a size, while that wastes little.
    pub fn ample(self) -> Self {
        const SKIPPED: [usize; 2] = [1 << 19, 1 << 21];
        Self { slots: self.slots << u32::from(!self.is_bitmap && SKIPPED.contains(&self.slots)), ..self }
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

    /// The rows of `words` that were new: of equal ones, the first.
    pub fn insert(&self, words: &[u64]) -> Vec<u32> {
        let (mut new, mut count) = (vec![0; words.len() + 1], 0);
        let mut note = |row: usize, is_new: bool| {
            new[count] = row as u32;
            count += usize::from(is_new);
        };
        if self.is_bitmap {
            words.iter().enumerate().for_each(|(row, word)| note(row, self.set_bit(*word)));
        } else {
            widest(
                #[inline(always)]
                || self.probe(words, note),
            );
        }
        new.truncate(count);
        new
    }

    /// What a slot holds cannot be predicted, so each round tries one slot for every word that is still unsettled.
    #[inline(always)]
    fn probe(&self, words: &[u64], mut note: impl FnMut(usize, bool)) {
        let homes: Vec<usize> = words.iter().map(|word| self.home(*word)).collect();
        let mut open = [0; WORDS_PER_PASS];
        for start in (0..words.len()).step_by(WORDS_PER_PASS) {
            let mut count = 0;
            for row in start..words.len().min(start + WORDS_PER_PASS) {
                prefetch(&self.slots, homes[(row + READ_AHEAD).min(homes.len() - 1)]);
                // The later rounds may cross into the next cache line.
                prefetch(&self.slots, homes[row] + 4);
                let (is_new, is_open) = self.try_slot(words[row], homes[row]);
                note(row, is_new);
                open[count] = row;
                count += usize::from(is_open);
            }
            let mut distance = 0;
            while count > 0 {
                distance += 1;
                for place in 0..std::mem::take(&mut count) {
                    let row = open[place];
                    prefetch(&self.slots, homes[row] + distance + 8);
                    let (is_new, is_open) = self.try_slot(words[row], homes[row] + distance);
                    note(row, is_new);
                    open[count] = row;
                    count += usize::from(is_open);
                }
            }
        }
    }

    /// Whether `word` has now been put there, and whether another is in its way.
    #[inline(always)]
    fn try_slot(&self, word: u64, place: usize) -> (bool, bool) {
        if word == 0 {
            return (!self.has_zero.swap(true, Relaxed), false);
        }
        let slot = &self.slots[place & (self.slots.len() - 1)];
        let mut held = slot.load(Relaxed);
        if self.users == 1 {
            slot.store(select_unpredictable(held == 0, word, held), Relaxed);
        } else if held == 0 {
            held = slot.compare_exchange(0, word, Relaxed, Relaxed).unwrap_or_else(|other| other);
        }
        (held == 0, (held != 0) & (held != word))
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

    /// From the top bits of the hash, so that growing reads and writes the slots in order.
    #[inline]
    fn home(&self, word: u64) -> usize {
        ((u128::from(word.hash()) * self.slots.len() as u128) >> 64) as usize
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
            let mut words = vec![0; 16 * WORDS_PER_PASS];
            for slots in slots.chunks(words.len()) {
                let mut count = 0;
                for slot in slots {
                    words[count] = slot.load(Relaxed);
                    count += usize::from(words[count] != 0);
                }
                resized.probe(&words[..count], |_, _| {});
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

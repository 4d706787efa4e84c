//! Rows grouped by key: a table from each key to its group, and each group's rows side by side.

use std::sync::Arc;

use arrow::array::Array;
use arrow::buffer::{BooleanBuffer, ScalarBuffer};
use arrow::datatypes::{UInt8Type, UInt32Type, UInt64Type};
use quiver_model::Result;
use quiver_model::vector::{READ_AHEAD, prefetch};

use super::keys::{Form, Key, Keys};
use crate::memory::{Cache, Cached, Charge, Footprint};
use crate::table::batch_ranges;
use crate::{Fingerprint, TableColumn};

const NO_GROUP: u32 = u32::MAX;
/// A slot is a hash and a group. This is the group of an empty one.
const EMPTY: u64 = u64::MAX;

#[derive(Debug)]
pub(super) struct Groups {
    pub id: Fingerprint,
    pub form: Form,
    /// In ascending order within each group.
    pub rows: ScalarBuffer<u32>,
    pub is_unique: bool,
    /// Where each group's rows begin. `None` if every group has one row, or the directory has that itself.
    starts: Option<ScalarBuffer<u32>>,
    directory: Directory,
    charge: Charge,
}

#[derive(Debug)]
enum Directory {
    /// For integers that lie close together: the group of each, counting from `least`.
    Dense { least: i64, groups: ScalarBuffer<u32> },
    /// The same where keys repeat: each integer from `least` on is its own group, which saves a read.
    Direct { least: i64 },
    /// Open addressing. An integer is known by its hash, and its slot has its span of rows in place of a group.
    /// Other keys are kept, by group, to be compared.
    Hashed { slots: ScalarBuffer<u64>, key_starts: ScalarBuffer<u64>, key_bytes: ScalarBuffer<u8> },
}

impl Cached for Groups {
    fn footprint(&self) -> Footprint {
        self.charge.footprint()
    }
}

impl Groups {
    /// Groups those of the `rows` that are `live` and have a key.
    pub fn build(
        id: Fingerprint,
        cache: &Cache,
        columns: &[Arc<TableColumn>],
        rows: u32,
        live: Option<&BooleanBuffer>,
    ) -> Result<Self> {
        let form = Form::of(columns.iter().map(|column| column.kind()));
        let working = cache.borrow(rows as usize * 16);
        let batches = batch_ranges(rows).map(|range| {
            let slices = columns.iter().map(|column| column.slice(range.clone()));
            Keys::encode(form, &slices.collect::<Result<Vec<_>>>()?)
        });
        let mut numbering =
            if form == Form::Integer { Numbering::for_integers(&columns[0], rows)? } else { Numbering::hashed() };
        let mut group_of_row = Vec::with_capacity(rows as usize);
        for keys in batches {
            let keys = keys?;
            numbering.expect(group_of_row.len(), rows as usize);
            for place in 0..keys.len() {
                numbering.read_ahead(&keys, place + READ_AHEAD);
                let key = keys.get(place).filter(|_| live.is_none_or(|live| live.value(group_of_row.len())));
                group_of_row.push(key.map_or(NO_GROUP, |key| numbering.group_of(key)));
            }
        }
        let is_unique = group_of_row.iter().filter(|group| **group != NO_GROUP).count() == numbering.groups as usize;
        let has_spans = form == Form::Integer && numbering.dense.is_none();
        let direct = if is_unique { None } else { numbering.number_by_key(&mut group_of_row) };
        let (starts, rows) = sort_by_group(&group_of_row, numbering.groups as usize);
        drop((group_of_row, working));
        let mut charge = cache.charge();
        if has_spans {
            // Each key of a unique column is a group of one, which spares a cache miss.
            let start = |group: u64| if is_unique { group } else { starts[group as usize].into() };
            for slot in numbering.slots.iter_mut().skip(1).step_by(2) {
                *slot = if *slot == EMPTY { EMPTY } else { start(*slot) << 32 | start(*slot + 1) };
            }
        }
        Ok(Self {
            id,
            form,
            is_unique,
            directory: direct.map_or_else(|| numbering.finish(cache, &mut charge), Ok)?,
            starts: (!is_unique && !has_spans)
                .then(|| cache.keep_numbers::<UInt32Type>(starts, &mut charge))
                .transpose()?,
            rows: cache.keep_numbers::<UInt32Type>(rows, &mut charge)?,
            charge,
        })
    }

    /// [`Self::find`] for each key. Integers go in passes whose reads are independent, so that cache misses overlap.
    pub fn find_all(&self, keys: &Keys) -> Vec<(u32, u32)> {
        let Keys::Integers(integers) = keys else {
            return (0..keys.len()).map(|row| self.find(keys.get(row))).collect();
        };
        let mut spans = match &self.directory {
            Directory::Hashed { slots, .. } => find_integers(slots, integers.values()),
            Directory::Direct { least } => {
                let starts: &[u32] = self.starts.as_deref().unwrap_or_default();
                integers.values().iter().map(|key| direct_span(starts, key.wrapping_sub(*least))).collect()
            }
            Directory::Dense { least, groups } => {
                let (least, groups): (i64, &[u32]) = (*least, groups);
                let group_of = |key: &i64| groups.get(key.wrapping_sub(least) as usize).copied().unwrap_or(NO_GROUP);
                let found: Vec<u32> = integers.values().iter().map(group_of).collect();
                found.into_iter().map(|group| self.span_of(group)).collect()
            }
        };
        if let Some(nulls) = integers.nulls() {
            (!nulls.inner()).set_indices().for_each(|row| spans[row] = (0, 0));
        }
        spans
    }

    /// Where in `rows` the rows with `key` begin and end.
    #[inline]
    pub fn find(&self, key: Option<Key<'_>>) -> (u32, u32) {
        let group = match (&self.directory, key) {
            (Directory::Hashed { slots, .. }, Some(key @ Key::Integer(_))) => {
                return span_in(slots[find_slot(slots, &[], &[], key, key.hash()) + 1]);
            }
            (Directory::Direct { least }, Some(Key::Integer(integer))) => {
                return direct_span(self.starts.as_deref().unwrap_or_default(), integer.wrapping_sub(*least));
            }
            (Directory::Dense { least, groups }, Some(Key::Integer(integer))) => {
                groups.get(integer.wrapping_sub(*least) as usize).copied().unwrap_or(NO_GROUP)
            }
            (Directory::Hashed { slots, key_starts, key_bytes }, Some(key)) => {
                slots[find_slot(slots, key_starts, key_bytes, key, key.hash()) + 1] as u32
            }
            _ => NO_GROUP,
        };
        self.span_of(group)
    }

    #[inline]
    fn span_of(&self, group: u32) -> (u32, u32) {
        match &self.starts {
            _ if group == NO_GROUP => (0, 0),
            None => (group, group + 1),
            Some(starts) => (starts[group as usize], starts[group as usize + 1]),
        }
    }
}

#[inline]
fn direct_span(starts: &[u32], group: i64) -> (u32, u32) {
    if let Some([start, end, ..]) = starts.get(group as usize..) { (*start, *end) } else { (0, 0) }
}

#[inline]
fn span_in(word: u64) -> (u32, u32) {
    std::hint::select_unpredictable(word == EMPTY, (0, 0), ((word >> 32) as u32, word as u32))
}

/// Each round reads one slot for every key that is still unsettled. With no branch on what a slot holds, the cache
/// misses of a round overlap.
fn find_integers(slots: &[u64], keys: &[i64]) -> Vec<(u32, u32)> {
    let (slots, _) = slots.as_chunks::<2>();
    let hashes: Vec<u64> = keys.iter().map(|key| Key::Integer(*key).hash()).collect();
    let home = |hash: u64, distance: usize| ((hash as usize >> 1) + distance) & (slots.len() - 1);
    let (mut spans, mut open, mut count) = (vec![(0, 0); keys.len()], vec![0; keys.len()], 0);
    for (row, (span, hash)) in spans.iter_mut().zip(&hashes).enumerate() {
        prefetch(slots, home(hashes.get(row + READ_AHEAD).copied().unwrap_or(0), 0));
        let [held, word] = slots[home(*hash, 0)];
        (*span, open[count]) = (span_in(word), row as u32);
        count += usize::from((held != *hash) & (word != EMPTY));
    }
    open.truncate(count);
    for distance in 1.. {
        let mut count = 0;
        for place in 0..open.len() {
            let row = open[place];
            let hash = hashes[row as usize];
            let [held, word] = slots[home(hash, distance)];
            spans[row as usize] = span_in(word);
            open[count] = row;
            count += usize::from((held != hash) & (word != EMPTY));
        }
        open.truncate(count);
        if count == 0 {
            break;
        }
    }
    spans
}

/// The slot that has `key`, or else the empty one where it belongs.
#[inline]
fn find_slot(slots: &[u64], key_starts: &[u64], key_bytes: &[u8], key: Key<'_>, hash: u64) -> usize {
    let is_key_of = |group: usize| match key {
        Key::Integer(_) => true,
        Key::Bytes(bytes) => key_bytes[key_starts[group] as usize..key_starts[group + 1] as usize] == *bytes,
    };
    let mask = slots.len() - 2;
    let mut slot = hash as usize & mask;
    while slots[slot + 1] != EMPTY && !(slots[slot] == hash && is_key_of(slots[slot + 1] as usize)) {
        slot = (slot + 2) & mask;
    }
    slot
}

/// Gives each new key the next group.
struct Numbering {
    groups: u32,
    /// The least key, and the groups from there on. If it is there, the fields below are unused.
    dense: Option<(i64, Vec<u32>)>,
    slots: Vec<u64>,
    key_starts: Vec<u64>,
    key_bytes: Vec<u8>,
}

impl Numbering {
    fn hashed() -> Self {
        Self { groups: 0, dense: None, slots: vec![EMPTY; 16], key_starts: vec![0], key_bytes: Vec::new() }
    }

    fn for_integers(column: &TableColumn, rows: u32) -> Result<Self> {
        let (mut least, mut greatest) = (i64::MAX, i64::MIN);
        for batch in column.batches() {
            if let Keys::Integers(keys) = Keys::encode(Form::Integer, &[batch?])? {
                least = least.min(arrow::compute::min(&keys).unwrap_or(i64::MAX));
                greatest = greatest.max(arrow::compute::max(&keys).unwrap_or(i64::MIN));
            }
        }
        let width = greatest.abs_diff(least);
        let is_dense = least <= greatest && width < u64::from(rows) * 8;
        Ok(Self { dense: is_dense.then(|| (least, vec![NO_GROUP; width as usize + 1])), ..Self::hashed() })
    }

    #[inline]
    fn group_of(&mut self, key: Key<'_>) -> u32 {
        if let (Some((least, groups)), Key::Integer(integer)) = (&mut self.dense, key) {
            let group = &mut groups[integer.abs_diff(*least) as usize];
            if *group == NO_GROUP {
                *group = self.groups;
                self.groups += 1;
            }
            return *group;
        }
        let hash = key.hash();
        let slot = find_slot(&self.slots, &self.key_starts, &self.key_bytes, key, hash);
        if self.slots[slot + 1] != EMPTY {
            return self.slots[slot + 1] as u32;
        }
        (self.slots[slot], self.slots[slot + 1]) = (hash, self.groups.into());
        if let Key::Bytes(bytes) = key {
            self.key_bytes.extend_from_slice(bytes);
            self.key_starts.push(self.key_bytes.len() as u64);
        }
        self.groups += 1;
        if words_for(self.groups as usize) > self.slots.len() {
            self.resize(self.slots.len() * 2);
        }
        self.groups - 1
    }

    /// Makes each key's distance from the least its group, if the keys are dense.
    fn number_by_key(&mut self, group_of_row: &mut [u32]) -> Option<Directory> {
        let (least, groups) = self.dense.take_if(|(_, groups)| groups.len() < NO_GROUP as usize)?;
        let mut distances = vec![0; self.groups as usize];
        (0..)
            .zip(&groups)
            .filter(|(_, group)| **group != NO_GROUP)
            .for_each(|(at, group)| distances[*group as usize] = at);
        group_of_row
            .iter_mut()
            .filter(|group| **group != NO_GROUP)
            .for_each(|group| *group = distances[*group as usize]);
        self.groups = groups.len() as u32;
        Some(Directory::Direct { least })
    }

    /// Gets ready for the next keys, after `done` of all `rows`.
    fn expect(&mut self, done: usize, rows: usize) {
        if self.dense.is_some() {
            return;
        }
        // Keys that have not repeated yet are likely not to, and need no table after table.
        if done > 0 && done == self.groups as usize && words_for(rows) > self.slots.len() {
            self.resize(words_for(rows).next_power_of_two());
        }
    }

    #[inline]
    fn read_ahead(&self, keys: &Keys, place: usize) {
        if let Keys::Integers(keys) = keys
            && let Some(key) = keys.values().get(place)
        {
            match &self.dense {
                Some((least, groups)) => prefetch(groups, key.wrapping_sub(*least) as usize),
                None => prefetch(&self.slots, Key::Integer(*key).hash() as usize & (self.slots.len() - 2)),
            }
        }
    }

    fn resize(&mut self, words: usize) {
        let mut slots = vec![EMPTY; words];
        let mask = slots.len() - 2;
        for full in self.slots.chunks_exact(2).filter(|slot| slot[1] != EMPTY) {
            let mut slot = full[0] as usize & mask;
            while slots[slot + 1] != EMPTY {
                slot = (slot + 2) & mask;
            }
            slots[slot..slot + 2].copy_from_slice(full);
        }
        self.slots = slots;
    }

    fn finish(self, cache: &Cache, charge: &mut Charge) -> Result<Directory> {
        Ok(match self.dense {
            Some((least, groups)) => {
                Directory::Dense { least, groups: cache.keep_numbers::<UInt32Type>(groups, charge)? }
            }
            None => Directory::Hashed {
                slots: cache.keep_numbers::<UInt64Type>(self.slots, charge)?,
                key_starts: cache.keep_numbers::<UInt64Type>(self.key_starts, charge)?,
                key_bytes: cache.keep_numbers::<UInt8Type>(self.key_bytes, charge)?,
            },
        })
    }
}

/// Half of the slots stay empty, but only a quarter of those of a table so large that its space matters more.
fn words_for(groups: usize) -> usize {
    (4 * groups).min((1 << 20).max(groups * 8 / 3 + 2))
}

/// A counting sort. Returns where each group begins, and the rows.
fn sort_by_group(group_of_row: &[u32], groups: usize) -> (Vec<u32>, Vec<u32>) {
    let grouped = || group_of_row.iter().enumerate().filter(|(_, group)| **group != NO_GROUP);
    let mut starts = vec![0; groups + 1];
    grouped().for_each(|(_, group)| starts[*group as usize] += 1);
    (0..groups).for_each(|group| starts[group + 1] += starts[group]);
    let mut rows = vec![0; starts[groups] as usize];
    for (row, group) in grouped().rev() {
        let start = &mut starts[*group as usize];
        *start -= 1;
        rows[*start as usize] = row as u32;
    }
    (starts, rows)
}

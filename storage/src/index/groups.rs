//! Rows grouped by key: a table from each key to its group, and each group's rows side by side.

use std::hint::black_box;
use std::sync::Arc;

use arrow::array::Array;
use arrow::buffer::{BooleanBuffer, ScalarBuffer};
use arrow::datatypes::{UInt8Type, UInt32Type, UInt64Type};
use quiver_model::Result;

use super::keys::{Form, Key, Keys};
use crate::TableColumn;
use crate::memory::{Cache, Cached, Charge, Footprint};
use crate::table::batch_ranges;

const NO_GROUP: u32 = u32::MAX;
/// A slot is a hash and a group. This is the group of an empty one.
const EMPTY: u64 = u64::MAX;
/// The slots of this many keys are fetched together.
const KEYS_PER_FETCH: usize = 256;

#[derive(Debug)]
pub(super) struct Groups {
    pub form: Form,
    /// In ascending order within each group.
    pub rows: ScalarBuffer<u32>,
    /// Where each group's rows begin. `None` if every group has one row.
    starts: Option<ScalarBuffer<u32>>,
    directory: Directory,
    charge: Charge,
}

#[derive(Debug)]
enum Directory {
    /// For integers that lie close together: the group of each, counting from `least`.
    Dense { least: i64, groups: ScalarBuffer<u32> },
    /// Open addressing. An integer is known by its hash; other keys are kept, by group, to be compared.
    Hashed { slots: ScalarBuffer<u64>, key_starts: ScalarBuffer<u64>, key_bytes: ScalarBuffer<u8> },
}

impl Cached for Groups {
    fn footprint(&self) -> Footprint {
        self.charge.footprint()
    }
}

impl Groups {
    /// Groups those of the `rows` that are `live` and have a key.
    pub fn build(cache: &Cache, columns: &[Arc<TableColumn>], rows: u32, live: Option<&BooleanBuffer>) -> Result<Self> {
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
            for place in 0..keys.len() {
                let key = keys.get(place).filter(|_| live.is_none_or(|live| live.value(group_of_row.len())));
                group_of_row.push(key.map_or(NO_GROUP, |key| numbering.group_of(key)));
            }
        }
        let (starts, rows) = sort_by_group(&group_of_row, numbering.groups as usize);
        drop((group_of_row, working));
        let mut charge = cache.charge();
        let is_unique = rows.len() == numbering.groups as usize;
        Ok(Self {
            form,
            directory: numbering.finish(cache, &mut charge)?,
            starts: (!is_unique).then(|| cache.keep_numbers::<UInt32Type>(starts, &mut charge)).transpose()?,
            rows: cache.keep_numbers::<UInt32Type>(rows, &mut charge)?,
            charge,
        })
    }

    pub fn is_unique(&self) -> bool {
        self.starts.is_none()
    }

    /// [`Self::find`] for each key. Integers go in passes whose reads are independent, so that cache misses overlap.
    pub fn find_all(&self, keys: &Keys) -> Vec<(u32, u32)> {
        let Keys::Integers(integers) = keys else {
            return (0..keys.len()).map(|row| self.find(keys.get(row))).collect();
        };
        let mut found: Vec<u32> = match &self.directory {
            Directory::Dense { least, groups } => {
                let (least, groups): (i64, &[u32]) = (*least, groups);
                let group_of = |key: &i64| groups.get(key.wrapping_sub(least) as usize).copied().unwrap_or(NO_GROUP);
                integers.values().iter().map(group_of).collect()
            }
            Directory::Hashed { slots, .. } => {
                let (slots, mut found): (&[u64], _) = (slots, Vec::with_capacity(integers.len()));
                let mut hashes = [0; KEYS_PER_FETCH];
                for keys in integers.values().chunks(KEYS_PER_FETCH) {
                    let hashes = &mut hashes[..keys.len()];
                    hashes.iter_mut().zip(keys).for_each(|(hash, key)| *hash = Key::Integer(*key).hash());
                    black_box(hashes.iter().fold(0, |all, hash| all ^ slots[*hash as usize & (slots.len() - 2)]));
                    let slot_of = |(key, hash): (&i64, &u64)| find_slot(slots, &[], &[], Key::Integer(*key), *hash);
                    found.extend(keys.iter().zip(&*hashes).map(|probe| slots[slot_of(probe) + 1] as u32));
                }
                found
            }
        };
        if let Some(nulls) = integers.nulls() {
            (!nulls.inner()).set_indices().for_each(|row| found[row] = NO_GROUP);
        }
        let found = found.into_iter();
        match self.starts.as_deref() {
            None => found.map(|group| if group == NO_GROUP { (0, 0) } else { (group, group + 1) }).collect(),
            Some(starts) => {
                let span = |group: usize| (starts[group], starts[group + 1]);
                found.map(|group| if group == NO_GROUP { (0, 0) } else { span(group as usize) }).collect()
            }
        }
    }

    /// Where in `rows` the rows with `key` begin and end.
    #[inline]
    pub fn find(&self, key: Option<Key<'_>>) -> (u32, u32) {
        let group = match (&self.directory, key) {
            (Directory::Dense { least, groups }, Some(Key::Integer(integer))) => {
                groups.get(integer.wrapping_sub(*least) as usize).copied().unwrap_or(NO_GROUP)
            }
            (Directory::Hashed { slots, key_starts, key_bytes }, Some(key)) => {
                slots[find_slot(slots, key_starts, key_bytes, key, key.hash()) + 1] as u32
            }
            _ => NO_GROUP,
        };
        match &self.starts {
            _ if group == NO_GROUP => (0, 0),
            None => (group, group + 1),
            Some(starts) => (starts[group as usize], starts[group as usize + 1]),
        }
    }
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
        // At most two in three slots are full.
        if self.groups as usize * 3 > self.slots.len() {
            self.double();
        }
        self.groups - 1
    }

    fn double(&mut self) {
        let mut slots = vec![EMPTY; self.slots.len() * 2];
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

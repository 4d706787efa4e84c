//! The order of a segment's rows: by the hash of their key, and within a shard as they came.
//!
//! Shards are runs of one array. The order depends on nothing but the rows, so every load and every process agrees.

use quiver_model::{Column, Result};

use crate::index::{Form, Keys, mix};

/// A segment with no more rows than this is one shard.
pub(crate) const SHARD_ROWS: usize = 64 << 10;
const MOST_SHARDS: usize = 16;

/// For each place in the segment, the row that goes there. `key` has the batches of each key field, all of one kind.
pub(crate) fn shard_order(key: &[Vec<Column>], rows: usize) -> Result<Vec<u32>> {
    let shards = rows.div_ceil(SHARD_ROWS).next_power_of_two().min(MOST_SHARDS);
    let mut hashes = vec![0; rows];
    for batches in key {
        let mut rest = hashes.iter_mut();
        for batch in batches {
            let keys = Keys::encode(Form::of([batch.kind()]), std::slice::from_ref(batch))?;
            for (row, hash) in rest.by_ref().take(batch.len()).enumerate() {
                *hash = mix(*hash ^ keys.get(row).map_or(0, |key| key.hash()));
            }
        }
    }
    let shard_of = |hash: &u64| (hash >> 32) as usize % shards;
    let mut next = vec![0; shards + 1];
    hashes.iter().for_each(|hash| next[shard_of(hash) + 1] += 1);
    (0..shards).for_each(|shard| next[shard + 1] += next[shard]);
    let mut order = vec![0; rows];
    for (row, hash) in hashes.iter().enumerate() {
        let place = &mut next[shard_of(hash)];
        order[*place] = row as u32;
        *place += 1;
    }
    Ok(order)
}

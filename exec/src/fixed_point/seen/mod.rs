//! The rows that a `UNION` recursion has already given.
//!
//! Keys that pack into a word start in one set with no lock, which is fastest. Others, and those that outgrow it, go to
//! shards, each behind its own lock. A shard that outgrows its share moves its keys to disk. From then on a row that
//! the shard's filter cannot clear is *doubtful*: it waits until the loop has nothing else to do, and is then looked
//! up together with all the others. That is a round.

mod keys;
mod narrow;
mod set;
mod spilled;
mod words;

use std::collections::VecDeque;
use std::sync::Arc;

use arrow::array::{ArrayRef, BooleanArray, RecordBatch, UInt32Array};
use arrow::buffer::BooleanBuffer;
use arrow::compute::filter_record_batch;
use async_stream::try_stream;
use datafusion_execution::memory_pool::{MemoryConsumer, MemoryReservation};
use futures::{StreamExt, TryStreamExt, future};
use keys::{Encoder, Keys};
use narrow::NarrowKeys;
use parking_lot::{Mutex, RwLock};
use quiver_model::Result;
use set::KeySet;
use spilled::{SpilledKeys, place};

use super::spool::Spool;
use crate::batch::{BATCH_ROWS, Batches, batch_bytes, batch_of, coalesce};
use crate::numbering::Words;
use crate::{Carry, Expr, Scope};

/// The keys in memory may take this many times what a buffer may.
pub(super) const TABLE_SHARE: usize = 3;
/// And so may the filters over the keys on disk.
const FILTER_SHARE: usize = 2;
const MOST_SHARDS: usize = 64;

pub(super) struct Seen {
    encoder: Encoder,
    /// While it is there, the shards are empty.
    narrow: RwLock<Option<NarrowKeys>>,
    shards: Vec<Mutex<Shard>>,
    scope: Scope,
}

struct Shard {
    recent: Box<dyn KeySet>,
    spilled: Option<SpilledKeys>,
    doubtful: Spool,
    /// The most steps that a doubtful row has taken.
    doubtful_depth: u64,
    reservation: MemoryReservation,
}

impl Seen {
    /// A set that `partitions` use at once.
    pub fn new(keys: &[Expr], partitions: usize, scope: &Scope) -> Self {
        let encoder = Encoder::new(keys, scope);
        let consumer = MemoryConsumer::new("the rows that a recursion has seen").with_can_spill(true);
        let memory = consumer.register(scope.task.memory_pool());
        let count = (if partitions > 1 { 16 * partitions } else { 8 }).next_power_of_two().min(MOST_SHARDS);
        let shard = |_| Shard {
            recent: set::new(encoder.width),
            spilled: None,
            doubtful: Spool::new(&memory, scope.buffer_bytes / 2 / count),
            doubtful_depth: 0,
            reservation: memory.new_empty(),
        };
        Self {
            narrow: RwLock::new(
                encoder
                    .word_columns()
                    .map(|it| NarrowKeys::new(it, partitions, TABLE_SHARE * scope.buffer_bytes, memory.new_empty())),
            ),
            shards: (0..count).map(shard).map(Mutex::new).collect(),
            encoder,
            scope: scope.clone(),
        }
    }

    pub fn bytes(&self) -> usize {
        let narrow = self.narrow.read().as_ref().map_or(0, NarrowKeys::bytes);
        narrow + self.shards.iter().map(|shard| shard.lock().reservation.size()).sum::<usize>()
    }

    /// The rows of `batches` that are sure to be new.
    pub fn sift(self: &Arc<Self>, batches: Batches, depth: u64) -> Batches {
        let seen = Arc::clone(self);
        batches.try_filter_map(move |batch| future::ready(seen.admit(&batch, depth))).boxed()
    }

    fn admit(&self, batch: &RecordBatch, depth: u64) -> Result<Option<RecordBatch>> {
        let columns = self.encoder.columns(batch, &self.scope)?;
        let Some(new) = self.insert_narrow(&columns)? else {
            let keys = self.encoder.encode(&columns, batch.num_rows())?;
            return only(batch, self.insert(&keys, Some((batch, depth)))?.into());
        };
        let (rows, carry) = (new.len(), Carry((0..batch.num_columns()).collect()));
        (rows > 0).then(|| batch_of(batch.schema_ref(), carry.take(batch, &new.into())?, rows)).transpose()
    }

    /// The rows whose keys are new, unless the narrow keys have given way to the shards.
    fn insert_narrow(&self, columns: &[ArrayRef]) -> Result<Option<Vec<u32>>> {
        let shared = self.narrow.read();
        let Some(narrow) = shared.as_ref() else { return Ok(None) };
        let words: Vec<Words> = columns.iter().map(Words::of).collect();
        if let Some(new) = narrow.insert(&words) {
            return Ok(Some(new));
        }
        drop(shared);
        let mut alone = self.narrow.write();
        let Some(narrow) = alone.as_mut() else { return Ok(None) };
        let new = narrow.make_room(&words).and_then(|()| narrow.insert(&words));
        self.scope.report_memory(narrow.bytes());
        // The lock is held until the shards have every key.
        if let Some(narrow) = alone.take_if(|_| new.is_none()) {
            let keys =
                narrow.into_keys().into_iter().zip(columns).map(|(keys, like)| keys.into_array(like.data_type()));
            let keys = keys.collect::<Result<Vec<_>>>()?;
            for start in (0..keys[0].len()).step_by(BATCH_ROWS) {
                let rows = BATCH_ROWS.min(keys[0].len() - start);
                let piece: Vec<_> = keys.iter().map(|column| column.slice(start, rows)).collect();
                self.insert(&self.encoder.encode(&piece, rows)?, None)?;
            }
        }
        Ok(new)
    }

    /// Which keys are sure to be new to the shards. Keys that may not be come with their rows and their depth.
    fn insert(&self, keys: &Keys, origin: Option<(&RecordBatch, u64)>) -> Result<Vec<bool>> {
        let count = self.shards.len();
        // The tables use other bits of a hash.
        let shard_of = |hash: u64| (hash >> 51) as usize & (count - 1);
        let mut rows: Vec<Vec<u32>> = vec![Vec::new(); count];
        for (row, hash) in (0..).zip(&keys.hashes) {
            let rows = &mut rows[shard_of(*hash)];
            if rows.is_empty() {
                rows.reserve(2 * keys.hashes.len() / count);
            }
            rows.push(row);
        }
        let mut is_new = vec![false; keys.hashes.len()];
        // Partitions start at different shards and leave a busy one for later, so that they seldom wait for each other.
        let first = keys.hashes.first().map_or(0, |hash| shard_of(*hash));
        let mut open: VecDeque<_> = (first..count).chain(0..first).filter(|index| !rows[*index].is_empty()).collect();
        let mut refusals = 0;
        while let Some(index) = open.pop_front() {
            let shard = &self.shards[index];
            let Some(mut shard) = shard.try_lock().or_else(|| (refusals >= open.len()).then(|| shard.lock())) else {
                open.push_back(index);
                refusals += 1;
                continue;
            };
            refusals = 0;
            if let Some((batch, depth)) = origin {
                shard.set_doubtful_aside(&mut rows[index], batch, keys, depth, &self.scope)?;
            }
            shard.recent.insert_rows(keys, &rows[index], &mut is_new);
            self.keep_to_budget(&mut shard)?;
        }
        Ok(is_new)
    }

    fn keep_to_budget(&self, shard: &mut Shard) -> Result<()> {
        let unit = self.scope.buffer_bytes / self.shards.len();
        let (in_table, bytes) = (shard.recent.bytes(), shard.bytes());
        if bytes == shard.reservation.size() {
            return Ok(());
        }
        let fits = in_table <= TABLE_SHARE * unit && shard.reservation.try_resize(bytes).is_ok();
        // However full the pool is, runs must not be so short that they are all overhead.
        if !fits && in_table > unit / 4 {
            let spilled = match &mut shard.spilled {
                Some(spilled) => spilled,
                absent => {
                    let has_room = shard.reservation.try_resize(FILTER_SHARE * unit).is_ok();
                    let filter_bytes = if has_room { FILTER_SHARE * unit } else { unit / 4 };
                    absent.insert(SpilledKeys::new(self.encoder.width, filter_bytes, &self.scope)?)
                }
            };
            self.scope.report_spill(spilled.add(shard.recent.as_ref())?);
            shard.recent = set::new(self.encoder.width);
        }
        shard.reservation.resize(shard.bytes());
        // Hashing fills the shards evenly.
        self.scope.report_memory(shard.reservation.size() * self.shards.len());
        Ok(())
    }

    /// The new ones among the doubtful rows of the shard that has most, and their depth. `None` if no row waits.
    pub fn next_round(self: &Arc<Self>) -> Result<Option<(Batches, u64)>> {
        let (index, doubtful, depth) = loop {
            let waiting = self.shards.iter().map(|shard| shard.lock().doubtful.rows()).zip(0..);
            let Some((1.., index)) = waiting.max() else { return Ok(None) };
            let mut shard = self.shards[index].lock();
            if shard.doubtful.rows() > 0 {
                break (index, shard.doubtful.take(), std::mem::take(&mut shard.doubtful_depth));
            }
        };
        let (seen, mut doubtful) = (Arc::clone(self), coalesce(doubtful.read()?));
        let memory = self.shards[index].lock().reservation.new_empty();
        let cleared = try_stream! {
            loop {
                let mut chunk = Vec::new();
                while let Some(batch) = doubtful.try_next().await? {
                    memory.grow(batch_bytes(&batch));
                    chunk.push(batch);
                    if memory.size() >= seen.scope.buffer_bytes / 2 {
                        break;
                    }
                }
                if chunk.is_empty() {
                    break;
                }
                for batch in seen.look_up(index, chunk)? {
                    yield batch;
                }
                memory.free();
                tokio::task::yield_now().await;
            }
        };
        Ok(Some((cleared.boxed(), depth)))
    }

    /// Admits those of one shard's doubtful rows that are not on disk after all.
    fn look_up(&self, index: usize, batches: Vec<RecordBatch>) -> Result<Vec<RecordBatch>> {
        let encode = |batch| self.encoder.encode(&self.encoder.columns(batch, &self.scope)?, batch.num_rows());
        let keys = batches.iter().map(encode).collect::<Result<Vec<_>>>()?;
        let (mut candidates, mut places) = (set::new(self.encoder.width), Vec::new());
        for keys in &keys {
            for (row, hash) in keys.hashes.iter().enumerate() {
                if candidates.insert(*hash, keys.get(row)) {
                    places.push(place(*hash));
                }
            }
        }
        // The lock is held until the keys are inserted, or one could move to disk unnoticed.
        let mut shard = self.shards[index].lock();
        if let Some(spilled) = &mut shard.spilled {
            spilled.subtract_from(candidates.as_mut(), places)?;
        }
        let mut cleared = Vec::new();
        for (batch, keys) in batches.into_iter().zip(keys) {
            let is_new = keys.hashes.iter().enumerate().map(|(row, hash)| {
                candidates.contains(*hash, keys.get(row)) && shard.recent.insert(*hash, keys.get(row))
            });
            cleared.extend(only(&batch, is_new.collect())?);
        }
        self.keep_to_budget(&mut shard)?;
        Ok(cleared)
    }
}

impl Shard {
    fn bytes(&self) -> usize {
        self.recent.bytes() + self.spilled.as_ref().map_or(0, SpilledKeys::bytes)
    }

    /// Leaves in `rows` only those whose keys cannot be on disk.
    fn set_doubtful_aside(
        &mut self,
        rows: &mut Vec<u32>,
        batch: &RecordBatch,
        keys: &Keys,
        depth: u64,
        scope: &Scope,
    ) -> Result<()> {
        let Some(spilled) = &self.spilled else { return Ok(()) };
        let doubtful = rows.extract_if(.., |row| spilled.may_contain(keys.hashes[*row as usize]));
        let doubtful =
            doubtful.filter(|row| !self.recent.contains(keys.hashes[*row as usize], keys.get(*row as usize)));
        let doubtful = UInt32Array::from(doubtful.collect::<Vec<_>>());
        if doubtful.is_empty() {
            return Ok(());
        }
        self.doubtful_depth = self.doubtful_depth.max(depth);
        let columns = Carry((0..batch.num_columns()).collect()).take(batch, &doubtful)?;
        self.doubtful.push(&batch_of(batch.schema_ref(), columns, doubtful.len())?, scope)
    }
}

fn only(batch: &RecordBatch, keep: BooleanBuffer) -> Result<Option<RecordBatch>> {
    let kept = filter_record_batch(batch, &BooleanArray::new(keep, None))?;
    Ok((kept.num_rows() > 0).then_some(kept))
}

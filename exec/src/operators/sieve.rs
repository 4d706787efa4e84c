//! Ahead of a sort whose first rows alone are read: drops the rows whose first key rules them out, so that their other
//! keys are never worked out. The rows of each tag, and of each partition of a window, are sifted apart.

use std::collections::BinaryHeap;
use std::sync::Arc;

use arrow::array::{ArrayRef, AsArray, RecordBatch};
use arrow::buffer::BooleanBuffer;
use arrow::datatypes::{DataType, Float64Type};
use futures::{TryStreamExt, future};
use quiver_model::Result;

use super::SortKey;
use crate::batch::{BATCH_ROWS, batch_of, coalesce, tags};
use crate::expr::Frame;
use crate::numbering::{Numbering, Words};
use crate::pipeline::{Plan, transform};
use crate::runs::key_columns;
use crate::{Carry, Expr, Scope};

/// The sieve's memory is not counted, so past about this many words it lets every row through.
const MOST_WORDS: usize = 1 << 19;
/// What a group takes beside its ranks.
const HEAP_WORDS: usize = 8;

/// `input` as it is, if a key has no fixed width or too many rows are needed.
pub(crate) fn attach(input: Plan, partition: &[Expr], key: &SortKey, rows_needed: usize, scope: &Scope) -> Plan {
    let value = key.value.clone().sortable().0;
    let ty = value.ty().data_type();
    if ty != DataType::Float64 && (!Words::can_hold(&ty) || ty.is_unsigned_integer()) {
        return input;
    }
    let partition = if partition.is_empty() { Vec::new() } else { key_columns(partition, scope) };
    let is_numbered = partition.iter().all(|key| Words::can_hold(&key.ty().data_type()));
    let tags = scope.outer.as_ref().map_or(1, RecordBatch::num_rows);
    if key.value.is_volatile() || !is_numbered || !(1..BATCH_ROWS).contains(&rows_needed) {
        return input;
    }
    let key = Arc::new(SortKey { value, ..*key });
    transform("Sieve", &input.schema(), input, scope, move |batches, scope, _| {
        let partitions = (!partition.is_empty()).then(|| (partition.clone(), Numbering::new(partition.len())));
        let (key, best, bars) = (Arc::clone(&key), Vec::new(), Vec::new());
        let mut sieve = Sieve { key, rows_needed, partitions, groups: tags, best, bars };
        coalesce(batches.try_filter_map(move |batch| future::ready(sieve.sift(&batch, &scope))))
    })
}

struct Sieve {
    key: Arc<SortKey>,
    rows_needed: usize,
    partitions: Option<(Vec<Expr>, Numbering)>,
    /// How many tags or partitions there are so far.
    groups: usize,
    /// For each, the least ranks so far.
    best: Vec<BinaryHeap<i64>>,
    /// Enough of its rows have a rank of at most this.
    bars: Vec<i64>,
}

impl Sieve {
    fn sift(&mut self, batch: &RecordBatch, scope: &Scope) -> Result<Option<RecordBatch>> {
        let frame = Frame::new(batch, scope);
        let Some(groups) = self.groups_of(batch, &frame)? else { return Ok(Some(batch.clone())) };
        let ranks = self.ranks(&frame.array(&self.key.value)?);
        let is_kept = if let [bar] = self.bars[..] {
            let mut least: Vec<i64> = ranks.iter().copied().filter(|rank| *rank < bar).collect();
            if least.len() > self.rows_needed {
                least.select_nth_unstable(self.rows_needed);
            }
            least.into_iter().take(self.rows_needed).for_each(|rank| self.offer(0, rank));
            let bar = self.bars[0];
            BooleanBuffer::collect_bool(ranks.len(), |row| ranks[row] <= bar)
        } else {
            groups.iter().zip(&ranks).for_each(|(group, rank)| self.offer(*group, *rank));
            BooleanBuffer::collect_bool(ranks.len(), |row| ranks[row] <= self.bars[groups[row]])
        };
        let kept = frame.narrow(&is_kept);
        let Some(rows) = kept.selection() else { return Ok(Some(batch.clone())) };
        let columns = || Carry((0..batch.num_columns()).collect()).take(batch, rows);
        (!rows.is_empty()).then(|| batch_of(batch.schema_ref(), columns()?, rows.len())).transpose()
    }

    /// The group of each row, unless there is just one. `None` once there are too many.
    fn groups_of(&mut self, batch: &RecordBatch, frame: &Frame<'_>) -> Result<Option<Vec<usize>>> {
        if self.groups.saturating_mul(self.rows_needed + HEAP_WORDS) > MOST_WORDS {
            return Ok(None);
        }
        let groups = match &mut self.partitions {
            Some((keys, numbering)) => {
                let groups = numbering.number(&keys.iter().map(|key| frame.array(key)).collect::<Result<Vec<_>>>()?);
                self.groups = if groups.is_some() { numbering.count() } else { usize::MAX };
                groups
            }
            None if self.groups == 1 => Some(Vec::new()),
            None => Some(tags(batch).values().iter().map(|tag| *tag as usize).collect()),
        };
        if groups.is_some() {
            self.best.resize_with(self.groups, BinaryHeap::new);
            self.bars.resize(self.groups, i64::MAX);
        }
        Ok(groups)
    }

    #[inline]
    fn offer(&mut self, group: usize, rank: i64) {
        if rank >= self.bars[group] {
            return;
        }
        let best = &mut self.best[group];
        if best.len() == self.rows_needed {
            best.pop();
        }
        best.push(rank);
        if best.len() == self.rows_needed {
            self.bars[group] = best.peek().copied().unwrap_or(rank);
        }
    }

    /// A row that sorts before another never has a greater rank.
    fn ranks(&self, keys: &ArrayRef) -> Vec<i64> {
        let flip = -i64::from(self.key.descending);
        let mut ranks: Vec<i64> = match keys.as_primitive_opt::<Float64Type>() {
            Some(floats) => {
                let bits = floats.values().iter().map(|float| float.to_bits().cast_signed());
                bits.map(|bits| bits ^ (bits >> 63 & i64::MAX) ^ flip).collect()
            }
            None => Words::of(keys).values.iter().map(|value| value ^ flip).collect(),
        };
        if let Some(known) = keys.nulls().filter(|known| known.null_count() > 0) {
            let rank = if self.key.unknowns_first { i64::MIN } else { i64::MAX };
            (!known.inner()).set_indices().for_each(|row| ranks[row] = rank);
        }
        ranks
    }
}

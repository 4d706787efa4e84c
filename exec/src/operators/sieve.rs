//! Ahead of a sort whose first rows alone are read: drops the rows whose first key rules them out, so that their other
//! keys are never worked out. In a subplan the rows of each tag are sifted apart.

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
use crate::numbering::Words;
use crate::pipeline::{Plan, transform};
use crate::{Carry, Scope};

/// The sieve holds this many ranks at most, and does not count their memory.
const MOST_RANKS: usize = 64 * BATCH_ROWS;

/// `input` as it is, if the key has no fixed width or too many rows are needed.
pub(super) fn attach(input: Plan, key: &SortKey, rows_needed: usize, scope: &Scope) -> Plan {
    let value = key.value.clone().sortable().0;
    let ty = value.ty().data_type();
    if ty != DataType::Float64 && (!Words::can_hold(&ty) || ty.is_unsigned_integer()) {
        return input;
    }
    let tags = scope.outer.as_ref().map_or(1, RecordBatch::num_rows);
    if !(1..BATCH_ROWS).contains(&rows_needed) || tags * rows_needed > MOST_RANKS {
        return input;
    }
    let key = Arc::new(SortKey { value, ..*key });
    transform("Sieve", &input.schema(), input, scope, move |batches, scope, _| {
        let mut sieve = Sieve {
            key: Arc::clone(&key),
            rows_needed,
            best: vec![BinaryHeap::new(); tags],
            bars: vec![i64::MAX; tags],
        };
        coalesce(batches.try_filter_map(move |batch| future::ready(sieve.sift(&batch, &scope))))
    })
}

struct Sieve {
    key: Arc<SortKey>,
    rows_needed: usize,
    /// For each tag, the least ranks so far.
    best: Vec<BinaryHeap<i64>>,
    /// Enough rows of the tag have a rank of at most this.
    bars: Vec<i64>,
}

impl Sieve {
    fn sift(&mut self, batch: &RecordBatch, scope: &Scope) -> Result<Option<RecordBatch>> {
        let frame = Frame::new(batch, scope);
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
            let tags = tags(batch).values();
            tags.iter().zip(&ranks).for_each(|(tag, rank)| self.offer(*tag as usize, *rank));
            BooleanBuffer::collect_bool(ranks.len(), |row| ranks[row] <= self.bars[tags[row] as usize])
        };
        let kept = frame.narrow(&is_kept);
        let Some(rows) = kept.selection() else { return Ok(Some(batch.clone())) };
        let columns = || Carry((0..batch.num_columns()).collect()).take(batch, rows);
        (!rows.is_empty()).then(|| batch_of(batch.schema_ref(), columns()?, rows.len())).transpose()
    }

    #[inline]
    fn offer(&mut self, tag: usize, rank: i64) {
        if rank >= self.bars[tag] {
            return;
        }
        let best = &mut self.best[tag];
        if best.len() == self.rows_needed {
            best.pop();
        }
        best.push(rank);
        if best.len() == self.rows_needed {
            self.bars[tag] = best.peek().copied().unwrap_or(rank);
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

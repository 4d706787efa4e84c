//! Ahead of a sort whose first rows alone are read: drops the rows whose first key rules them out, so that their other
//! keys are never worked out.

use std::sync::Arc;

use arrow::array::{ArrayRef, AsArray, RecordBatch};
use arrow::buffer::BooleanBuffer;
use arrow::datatypes::{DataType, Float64Type};
use futures::{TryStreamExt, future};
use quiver_model::Result;

use super::SortKey;
use crate::batch::{batch_of, coalesce};
use crate::expr::Frame;
use crate::numbering::Words;
use crate::pipeline::{Plan, transform};
use crate::{Carry, Scope};

/// `input` as it is, if the key has no fixed width.
pub(super) fn attach(input: Plan, key: &SortKey, rows_needed: usize, scope: &Scope) -> Plan {
    let value = key.value.clone().sortable().0;
    let ty = value.ty().data_type();
    if ty != DataType::Float64 && (!Words::can_hold(&ty) || ty.is_unsigned_integer()) {
        return input;
    }
    let key = Arc::new(SortKey { value, ..*key });
    transform("Sieve", &input.schema(), input, scope, move |batches, scope, _| {
        let mut sieve = Sieve { key: Arc::clone(&key), rows_needed, best: Vec::new(), bar: i64::MAX };
        coalesce(batches.try_filter_map(move |batch| future::ready(sieve.sift(&batch, &scope))))
    })
}

struct Sieve {
    key: Arc<SortKey>,
    rows_needed: usize,
    /// The least ranks so far.
    best: Vec<i64>,
    /// Enough rows have a rank of at most this.
    bar: i64,
}

impl Sieve {
    fn sift(&mut self, batch: &RecordBatch, scope: &Scope) -> Result<Option<RecordBatch>> {
        let frame = Frame::new(batch, scope);
        let ranks = self.ranks(&frame.array(&self.key.value)?);
        let bar = self.bar;
        self.best.extend(ranks.iter().filter(|rank| **rank < bar));
        if self.best.len() >= self.rows_needed {
            self.bar = *self.best.select_nth_unstable(self.rows_needed - 1).1;
            self.best.truncate(self.rows_needed);
        }
        let kept = frame.narrow(&BooleanBuffer::collect_bool(ranks.len(), |row| ranks[row] <= self.bar));
        let Some(rows) = kept.selection() else { return Ok(Some(batch.clone())) };
        let columns = || Carry((0..batch.num_columns()).collect()).take(batch, rows);
        (!rows.is_empty()).then(|| batch_of(batch.schema_ref(), columns()?, rows.len())).transpose()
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

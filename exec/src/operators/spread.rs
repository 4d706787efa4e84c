//! `Spread`: from one partition to one for each core.

use std::sync::Arc;

use arrow::array::{AsArray, RecordBatch, UInt64Array};
use arrow::datatypes::UInt64Type;
use futures::{StreamExt, TryStreamExt, future, stream};
use quiver_model::Result;

use crate::batch::Batches;
use crate::expr::Frame;
use crate::pipeline::{Plan, gather, node};
use crate::turns::{Turns, made_by_peers};
use crate::{Expr, Scope, Stage};

/// Each partition takes the next piece of the input when it is ready for one, so none waits for a slower one.
pub struct Spread {
    pub partitions: usize,
    pub rows_per_piece: usize,
    /// Neighbouring rows with the same reference here stay in one piece, unless that would leave a partition idle.
    pub together: Option<Expr>,
}

impl Stage for Spread {
    fn attach(self: Arc<Self>, input: Plan, scope: &Scope) -> Result<Plan> {
        let pieces: Arc<Turns<Option<Batches>>> = Arc::default();
        let scope = scope.clone();
        Ok(node("Spread", input.schema(), self.partitions, vec![gather(input)], move |_, inputs| {
            let shared = (Arc::clone(&self), Arc::clone(&pieces), Arc::clone(&inputs[0]), scope.clone());
            let next = |shared: (Arc<Self>, Arc<Turns<Option<Batches>>>, Plan, Scope)| async move {
                let (spread, pieces, input, scope) = &shared;
                let begin = || Arc::clone(spread).split(made_by_peers(scope.execute(input, 0)), scope.clone());
                let piece = pieces.take().await.get_or_insert_with(begin).next().await;
                piece.map(|piece| (piece, shared))
            };
            stream::unfold(shared, next).boxed()
        }))
    }
}

impl Spread {
    fn split(self: Arc<Self>, batches: Batches, scope: Scope) -> Batches {
        let pieces = batches.and_then(move |batch| future::ready(self.pieces(&batch, &scope)));
        pieces.map_ok(|pieces| stream::iter(pieces.map(Ok))).try_flatten().fuse().boxed()
    }

    fn pieces(&self, batch: &RecordBatch, scope: &Scope) -> Result<impl Iterator<Item = RecordBatch> + use<>> {
        let together = self.together.as_ref().map(|it| Frame::new(batch, scope).column(it)).transpose()?;
        let together = together.and_then(|it| it.values().as_primitive_opt::<UInt64Type>().cloned());
        let (batch, size, mut end) = (batch.clone(), self.rows_per_piece, 0);
        let longest = batch.num_rows().div_ceil(self.partitions);
        Ok(std::iter::from_fn(move || {
            let start = end;
            end = batch.num_rows().min(start + size);
            if let Some(keys) = together.as_ref().map(UInt64Array::values) {
                while end < keys.len().min(start + longest) && keys[end] == keys[end - 1] {
                    end += 1;
                }
            }
            (start < end).then(|| batch.slice(start, end - start))
        }))
    }
}

//! `Spread`: from one partition to one for each core.

use std::sync::Arc;

use futures::{StreamExt, TryStreamExt, stream};
use quiver_model::Result;

use crate::batch::Batches;
use crate::pipeline::{Plan, gather, node};
use crate::turns::Turns;
use crate::{Scope, Stage};

/// Each partition takes the next piece of the input when it is ready for one, so none waits for a slower one.
pub struct Spread {
    pub partitions: usize,
    pub rows_per_piece: usize,
}

impl Stage for Spread {
    fn attach(self: Arc<Self>, input: Plan, scope: &Scope) -> Result<Plan> {
        let pieces: Arc<Turns<Option<Batches>>> = Arc::default();
        let (scope, size) = (scope.clone(), self.rows_per_piece);
        Ok(node("Spread", input.schema(), self.partitions, vec![gather(input)], move |_, inputs| {
            let shared = (Arc::clone(&pieces), Arc::clone(&inputs[0]), scope.clone());
            let next = move |shared: (Arc<Turns<Option<Batches>>>, Plan, Scope)| async move {
                let (pieces, input, scope) = &shared;
                let piece =
                    pieces.take().await.get_or_insert_with(|| split(scope.execute(input, 0), size)).next().await;
                piece.map(|piece| (piece, shared))
            };
            stream::unfold(shared, next).boxed()
        }))
    }
}

fn split(batches: Batches, size: usize) -> Batches {
    let pieces = batches.map_ok(move |batch| {
        let offsets = (0..batch.num_rows()).step_by(size);
        stream::iter(offsets.map(move |offset| Ok(batch.slice(offset, size.min(batch.num_rows() - offset)))))
    });
    pieces.try_flatten().fuse().boxed()
}

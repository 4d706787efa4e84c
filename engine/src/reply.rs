//! What a request gives back.

use std::sync::Arc;

use arrow::array::RecordBatch;
use arrow::datatypes::{Schema, SchemaRef};
use futures::stream::{self, BoxStream};
use futures::{StreamExt, TryStreamExt};
use quiver_model::Result;

/// The outcome of a request's last statement.
#[derive(Default)]
pub struct Reply {
    /// The result of a query, of `EXPLAIN` or of `RETURNING`.
    pub rows: Option<Rows>,
    /// How many rows were written or deleted.
    pub changed: u64,
}

/// A result. Work is done only as batches are asked for, and dropping them stops it.
pub struct Rows {
    pub schema: SchemaRef,
    pub batches: BoxStream<'static, Result<RecordBatch>>,
}

impl Reply {
    /// Runs the result to its end without keeping it, and returns how many rows were changed.
    pub async fn finish(self) -> Result<u64> {
        if let Some(mut rows) = self.rows {
            while rows.batches.try_next().await?.is_some() {}
        }
        Ok(self.changed)
    }

    pub(crate) fn changed(changed: u64) -> Self {
        Self { rows: None, changed }
    }
}

impl From<Rows> for Reply {
    fn from(rows: Rows) -> Self {
        Self { rows: Some(rows), changed: 0 }
    }
}

impl Rows {
    /// No columns and no rows.
    pub fn none() -> Self {
        Self { schema: Arc::new(Schema::empty()), batches: stream::empty().boxed() }
    }
}

impl From<RecordBatch> for Rows {
    fn from(batch: RecordBatch) -> Self {
        Self { schema: batch.schema(), batches: stream::iter([Ok(batch)]).boxed() }
    }
}

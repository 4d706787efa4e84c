//! A copy of a column in the order of an index's lists, so that the values of one list lie side by side.

use std::sync::Arc;

use arrow::array::UInt32Array;
use arrow::buffer::ScalarBuffer;
use quiver_model::Result;

use crate::table::Pieces;
use crate::work::{cores, in_parallel, on_rows};
use crate::{Fingerprint, Table, TableColumn};

/// The rows of a table that an index lists.
pub struct Listing {
    pub(super) id: Fingerprint,
    pub(super) rows: ScalarBuffer<u32>,
}

impl Table {
    /// The values at `path` of the rows of `listing`, in its order. It is built on first use, and cached.
    pub async fn listed_column(&self, path: &[String], listing: Listing) -> Result<Arc<TableColumn>> {
        const SMALLEST_SHARE: usize = 64 << 10;
        let key = self.scope.key(&("listed", path, listing.id));
        if let Some(column) = self.scope.cache.get(key) {
            return Ok(column);
        }
        let (column, cache, rows) = (self.column(path).await?, Arc::clone(&self.scope.cache), listing.rows);
        let build = on_rows(rows.len(), move || {
            let share = rows.len().div_ceil(cores()).max(SMALLEST_SHARE);
            let shares = (0..rows.len()).step_by(share).map(|start| rows.slice(start, share.min(rows.len() - start)));
            let mut pieces = Pieces::new(&cache);
            for piece in in_parallel(shares.collect(), |rows| column.gather(&UInt32Array::new(rows, None))) {
                pieces.push(&cache, &piece?)?;
            }
            pieces.assemble(&cache, column.kind(), None)
        });
        self.scope.load(key, build).await
    }
}

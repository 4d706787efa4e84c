//! A table of rows that a query produced.

use std::sync::Arc;

use futures::TryStreamExt;
use futures::stream::BoxStream;
use quiver_model::{Column, Result, Type};

use super::pieces::{Pieces, bytes_of, row_count};
use super::segment::{Segment, separate_fields};
use super::{Part, Table};
use crate::Fingerprint;
use crate::memory::Cache;
use crate::work::{blocking, on_rows};

/// Batches are joined up to this size, so that what does not fit is mapped in a few large files.
const PIECE_BYTES: usize = 4 << 20;
/// What a batch costs beside its values.
const BATCH_BYTES: usize = 256;

/// The table has a new id each time: the same query may give its rows in another order, which an index must not miss.
pub(crate) async fn collect(
    cache: Arc<Cache>,
    row_type: Type,
    mut batches: BoxStream<'static, Result<Column>>,
) -> Result<Table> {
    let (mut pieces, mut recent) = (Pieces::new(&cache), Vec::new());
    let (mut rows, mut recent_bytes) = (0, 0);
    while let Some(batch) = batches.try_next().await? {
        rows = row_count(rows as usize + batch.len())?;
        recent_bytes += bytes_of(&batch) + BATCH_BYTES;
        recent.push(batch);
        if recent_bytes >= PIECE_BYTES {
            let (cache, kind, recent) = (Arc::clone(&cache), row_type.kind.clone(), std::mem::take(&mut recent));
            pieces = blocking(move || pieces.push(&cache, &Column::concat(&kind, &recent)?).map(|()| pieces)).await?;
            recent_bytes = 0;
        }
        tokio::task::coop::consume_budget().await;
    }
    drop(batches);
    pieces.columns.extend(recent);
    on_rows(rows as usize, move || {
        let mut columns = Vec::new();
        match separate_fields(&row_type) {
            None => columns.push(Arc::new(pieces.assemble(&cache, &row_type.kind, None)?)),
            Some(fields) => {
                for field in fields.iter() {
                    let children = pieces.columns.iter().map(|piece| piece.field(&field.name));
                    let children = Pieces { columns: children.collect::<Result<_>>()?, charge: cache.charge() };
                    columns.push(Arc::new(children.assemble(&cache, &field.ty.kind, None)?));
                }
            }
        }
        let part = Part::whole(Segment::holding(&cache, row_type.clone(), rows, columns));
        Table::new(&cache, Fingerprint::unique(), row_type, vec![part], Vec::new())
    })
    .await
}

//! Results on the wire.
//!
//! `FlightDataEncoder` is not used: it rewrites types, and it splits by the capacity of buffers and not by their rows.

use arrow::array::{Array, AsArray, RecordBatch};
use arrow::datatypes::{DataType, Schema};
use arrow::ipc::writer::{DictionaryTracker, IpcDataGenerator, IpcWriteContext, IpcWriteOptions};
use arrow_flight::{FlightData, IpcMessage, SchemaAsIpc};
use async_stream::try_stream;
use bytes::Bytes;
use futures::{Stream, TryStreamExt};
use quiver_engine::Rows;
use quiver_model::Result;

/// Under the 4 MiB that gRPC accepts by default, and far under ADBC's 16 MiB.
const MAX_BATCH_BYTES: usize = 3 << 20;

pub(super) fn schema_bytes(schema: &Schema) -> Result<Bytes> {
    Ok(IpcMessage::try_from(SchemaAsIpc::new(schema, &IpcWriteOptions::default()))?.0)
}

/// The schema, then the batches. Results hold no dictionaries.
pub(super) fn encode(mut rows: Rows) -> impl Stream<Item = Result<FlightData>> {
    try_stream! {
        let (options, mut context) = (IpcWriteOptions::default(), IpcWriteContext::default());
        let mut dictionaries = DictionaryTracker::new(false);
        yield SchemaAsIpc::new(&rows.schema, &options).into();
        while let Some(batch) = rows.batches.try_next().await? {
            for piece in split(batch, MAX_BATCH_BYTES) {
                yield IpcDataGenerator::default().encode(&piece, &mut dictionaries, &options, &mut context)?.1.into();
            }
        }
    }
}

/// Halves `batch` until each piece fits `limit` or is one row.
fn split(batch: RecordBatch, limit: usize) -> Vec<RecordBatch> {
    let rows = batch.num_rows();
    if rows <= 1 || batch.columns().iter().map(|column| size(column)).sum::<usize>() <= limit {
        return vec![batch];
    }
    let mut pieces = split(batch.slice(0, rows / 2), limit);
    pieces.extend(split(batch.slice(rows / 2, rows - rows / 2), limit));
    pieces
}

/// The bytes of just these rows. Arrow's own measure counts all items of a list, even of one that is sliced.
fn size(array: &dyn Array) -> usize {
    let validity = array.len().div_ceil(8);
    validity
        + match array.data_type() {
            DataType::List(_) => {
                let lists = array.as_list::<i32>();
                let offsets = lists.value_offsets();
                let (first, last) = (offsets[0] as usize, offsets[lists.len()] as usize);
                size_of_val(offsets) + size(&lists.values().slice(first, last - first))
            }
            DataType::Struct(_) => array.as_struct().columns().iter().map(|child| size(child)).sum(),
            _ => array.to_data().get_slice_memory_size().unwrap_or_else(|_| array.get_buffer_memory_size()),
        }
}

#[cfg(test)]
mod tests {
    use std::sync::Arc;

    use arrow::array::{ArrayRef, ListArray};
    use arrow::datatypes::Int64Type;

    use super::*;

    fn piece_rows(list_lengths: &[usize], limit: usize) -> Vec<usize> {
        let lists = list_lengths.iter().map(|length| Some(vec![Some(7); *length]));
        let column: ArrayRef = Arc::new(ListArray::from_iter_primitive::<Int64Type, _, _>(lists));
        split(RecordBatch::try_from_iter([("a", column)]).unwrap(), limit).iter().map(RecordBatch::num_rows).collect()
    }

    #[test]
    fn only_the_heavy_part_of_a_batch_is_cut_small() {
        assert_eq!(piece_rows(&[1, 1, 1, 1, 1, 1, 100, 100], 1000), [4, 2, 1, 1]);
    }

    #[test]
    fn a_row_over_the_limit_goes_alone() {
        assert_eq!(piece_rows(&[1000, 1], 1000), [1, 1]);
    }
}

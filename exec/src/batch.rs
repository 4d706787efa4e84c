//! Making, measuring and merging the batches that pass between operators.

use std::sync::Arc;
use std::task::Poll;

use arrow::array::{Array, ArrayRef, AsArray, RecordBatch, RecordBatchOptions, UInt32Array};
use arrow::compute::concat_batches;
use arrow::datatypes::{DataType, Field, Schema, SchemaRef, UInt32Type};
use futures::stream::BoxStream;
use futures::{Stream, StreamExt};
use quiver_model::Result;
use quiver_model::vector::{take, widest};

/// The most rows that an operator emits at once.
pub const BATCH_ROWS: usize = 8192;
/// Wide rows make for shorter batches, of about this size.
pub(crate) const BATCH_BYTES: usize = 4 << 20;

/// Inside a subplan, this column of every batch holds the number of the outer row that each row belongs to.
pub const TAG: usize = 0;

pub(crate) type Batches = BoxStream<'static, Result<RecordBatch>>;

/// The positions of the input columns that an operator passes on. Its own columns follow them.
#[derive(Debug, Clone, Default)]
pub struct Carry(pub Vec<usize>);

impl Carry {
    pub(crate) fn schema(&self, input: &Schema, added: impl IntoIterator<Item = DataType>) -> SchemaRef {
        schema_of(self.0.iter().map(|column| input.field(*column).data_type().clone()).chain(added))
    }

    pub(crate) fn all(&self, batch: &RecordBatch) -> Vec<ArrayRef> {
        self.0.iter().map(|column| Arc::clone(batch.column(*column))).collect()
    }

    pub(crate) fn take(&self, batch: &RecordBatch, rows: &UInt32Array) -> Result<Vec<ArrayRef>> {
        if rows.len() == batch.num_rows() && is_run(rows.values()) {
            return Ok(self.all(batch));
        }
        self.0.iter().map(|column| take(batch.column(*column), rows)).collect()
    }

    /// How many rows to emit at once, given that any carried row may be repeated in all of them.
    pub(crate) fn rows_per_batch(&self, batch: &RecordBatch) -> usize {
        let widest: usize = self.0.iter().map(|column| widest_row(batch.column(*column))).sum();
        (BATCH_BYTES / widest.max(1)).clamp(1, BATCH_ROWS)
    }
}

/// Whether each number is one more than the one before.
pub(crate) fn is_run<T: Copy + Into<u64>>(rows: &[T]) -> bool {
    let (Some(first), Some(last)) = (rows.first(), rows.last()) else { return false };
    let (first, last): (u64, u64) = ((*first).into(), (*last).into());
    last.wrapping_sub(first) == rows.len() as u64 - 1
        && widest(
            #[inline(always)]
            || {
                rows.iter()
                    .enumerate()
                    .fold(0, |odd, (place, row)| odd | (*row).into() ^ first.wrapping_add(place as u64))
                    == 0
            },
        )
}

pub(crate) fn schema_of(types: impl IntoIterator<Item = DataType>) -> SchemaRef {
    let fields = types.into_iter().enumerate().map(|(index, ty)| Field::new(format!("c{index}"), ty, true));
    Arc::new(Schema::new(fields.collect::<Vec<_>>()))
}

pub(crate) fn batch_of(schema: &SchemaRef, columns: Vec<ArrayRef>, rows: usize) -> Result<RecordBatch> {
    let options = RecordBatchOptions::new().with_row_count(Some(rows));
    Ok(RecordBatch::try_new_with_options(Arc::clone(schema), columns, &options)?)
}

pub(crate) fn tags(batch: &RecordBatch) -> &UInt32Array {
    batch.column(TAG).as_primitive::<UInt32Type>()
}

fn offsets(array: &dyn Array) -> Option<&[i32]> {
    match array.data_type() {
        DataType::Utf8 => Some(array.as_string::<i32>().value_offsets()),
        DataType::Binary => Some(array.as_binary::<i32>().value_offsets()),
        DataType::List(_) => Some(array.as_list::<i32>().value_offsets()),
        _ => None,
    }
}

/// The bytes of just these rows, whatever larger buffers they are a slice of.
pub(crate) fn bytes_of(array: &dyn Array) -> usize {
    if let Some(fields) = array.as_struct_opt() {
        return fields.columns().iter().map(|field| bytes_of(field)).sum();
    }
    let Some(offsets) = offsets(array) else {
        return array.len() * array.data_type().primitive_width().unwrap_or(1);
    };
    let (first, length) = (offsets[0] as usize, (offsets[array.len()] - offsets[0]) as usize);
    4 * array.len() + array.as_list_opt::<i32>().map_or(length, |list| bytes_of(&list.values().slice(first, length)))
}

pub(crate) fn batch_bytes(batch: &RecordBatch) -> usize {
    /// What an array costs before it holds anything, which is most of a tiny batch.
    const OVERHEAD: usize = 256;
    batch.columns().iter().map(|column| OVERHEAD + bytes_of(column)).sum()
}

pub(crate) fn widest_row(array: &dyn Array) -> usize {
    if let Some(fields) = array.as_struct_opt() {
        return fields.columns().iter().map(|field| widest_row(field)).sum();
    }
    let Some(offsets) = offsets(array) else { return array.data_type().primitive_width().unwrap_or(1) };
    let longest = offsets.iter().zip(&offsets[1..]).map(|(start, end)| end - start).max().unwrap_or(0) as usize;
    longest * bytes_of(array).div_ceil((offsets[array.len()] - offsets[0]).max(1) as usize)
}

/// Copies a slice out of a much larger buffer, since DataFusion charges a batch for every buffer that it points to.
pub(crate) fn compact(array: &ArrayRef) -> Result<ArrayRef> {
    if array.get_buffer_memory_size() <= 2 * bytes_of(array) + 1024 {
        return Ok(Arc::clone(array));
    }
    take(array, &UInt32Array::from_iter_values(0..array.len() as u32))
}

/// Whether a batch is worth merging with its neighbours.
pub(crate) fn is_small(rows: usize, bytes: usize) -> bool {
    rows < BATCH_ROWS / 2 && bytes < BATCH_BYTES / 2
}

pub(crate) fn merge(mut batches: Vec<RecordBatch>) -> Result<RecordBatch> {
    if batches.len() == 1 {
        return Ok(batches.remove(0));
    }
    Ok(concat_batches(batches[0].schema_ref(), &batches)?)
}

/// Merges small batches. One that is partly filled moves on as soon as the input has nothing ready.
pub(crate) fn coalesce(input: impl Stream<Item = Result<RecordBatch>> + Send + 'static) -> Batches {
    let mut input = Box::pin(input.fuse());
    let mut large = None;
    Box::pin(futures::stream::poll_fn(move |context| {
        if let Some(batch) = large.take() {
            return Poll::Ready(Some(Ok(batch)));
        }
        let (mut waiting, mut rows, mut bytes) = (Vec::new(), 0, 0);
        while is_small(rows, bytes) {
            match input.poll_next_unpin(context) {
                Poll::Ready(Some(Ok(batch))) if rows > 0 && !is_small(batch.num_rows(), 0) => {
                    large = Some(batch);
                    break;
                }
                Poll::Ready(Some(Ok(batch))) => {
                    (rows, bytes) = (rows + batch.num_rows(), bytes + batch_bytes(&batch));
                    waiting.push(batch);
                }
                Poll::Ready(Some(Err(error))) => return Poll::Ready(Some(Err(error))),
                ended_or_pending if waiting.is_empty() => return ended_or_pending,
                _ => break,
            }
        }
        Poll::Ready(Some(merge(waiting)))
    }))
}

//! Results on the wire.
//!
//! `FlightDataEncoder` is not used: it rewrites types, and it splits by the capacity of buffers and not by their rows.
//! Nor is `FlightData`, which would gather a batch's buffers only for gRPC to copy them again.

use std::borrow::Cow;

use arrow::array::{Array, AsArray, RecordBatch};
use arrow::buffer::Buffer;
use arrow::datatypes::{DataType, Field, Schema};
use arrow::ipc::root_as_message;
use arrow::ipc::writer::{IpcWriteOptions, StreamEncoder};
use arrow_flight::{FlightData, SchemaAsIpc, Ticket};
use async_stream::try_stream;
use bytes::{BufMut, Bytes};
use futures::{Stream, TryStreamExt};
use prost::Message;
use prost::encoding::{WireType, encode_key, encode_varint};
use quiver_engine::Rows;
use quiver_model::{Error, Result};
use tonic::Status;
use tonic::codec::{Codec, DecodeBuf, Decoder, EncodeBuf, Encoder};

/// Under the 4 MiB that gRPC accepts by default, and far under ADBC's 16 MiB.
const MAX_BATCH_BYTES: usize = 3 << 20;
/// The numbers of `data_header` and `data_body` in `FlightData`.
const HEADER_FIELD: u32 = 2;
const BODY_FIELD: u32 = 1000;

pub(super) fn schema_bytes(schema: &Schema) -> Result<Bytes> {
    Ok(arrow_flight::IpcMessage::try_from(SchemaAsIpc::new(&annotated(schema), &IpcWriteOptions::default()))?.0)
}

/// JDBC takes a decimal's digits from the field's metadata, and not from its type.
pub(super) fn annotated(schema: &Schema) -> Cow<'_, Schema> {
    if !schema.fields().iter().any(|field| field.data_type().is_decimal()) {
        return Cow::Borrowed(schema);
    }
    let fields = schema.fields().iter().map(|field| {
        let mut field = Field::clone(field);
        if let DataType::Decimal128(precision, scale) = *field.data_type() {
            field.metadata_mut().insert("ARROW:FLIGHT:SQL:PRECISION".to_owned(), precision.to_string());
            field.metadata_mut().insert("ARROW:FLIGHT:SQL:SCALE".to_owned(), scale.to_string());
        }
        field
    });
    Cow::Owned(Schema::new(fields.collect::<Vec<_>>()))
}

/// What a `FlightData` holds, with the body still in the batch's own buffers.
pub(super) struct IpcMessage {
    header: Bytes,
    body: Vec<Buffer>,
}

/// The schema, then the batches. Results hold no dictionaries.
pub(super) fn encode(mut rows: Rows) -> impl Stream<Item = Result<IpcMessage>> {
    try_stream! {
        let schema = FlightData::from(SchemaAsIpc::new(&rows.schema, &IpcWriteOptions::default()));
        yield IpcMessage { header: schema.data_header, body: Vec::new() };
        let mut encoder = StreamEncoder::try_new(&rows.schema)?;
        while let Some(batch) = rows.batches.try_next().await? {
            for piece in split(batch, MAX_BATCH_BYTES) {
                yield batch_message(encoder.encode(&piece)?)?;
            }
        }
    }
}

/// Takes apart a stretch of an IPC stream that ends in a batch. Each message is a marker and a length in 8 bytes, a
/// header with its padding, and a body. The encoder puts the schema, which has no body, before the first batch.
fn batch_message(pieces: Vec<Buffer>) -> Result<IpcMessage> {
    let unexpected = || Error::internal("the IPC encoder gave no batch");
    let mut pieces = pieces.into_iter();
    let mut take = |length: usize| {
        let mut bytes = Vec::with_capacity(length);
        while bytes.len() < length {
            bytes.extend_from_slice(&pieces.next()?);
        }
        Some(bytes).filter(|bytes| bytes.len() == length)
    };
    loop {
        let length = take(8).and_then(|prefix| prefix.last_chunk().copied()).ok_or_else(unexpected)?;
        let header = take(u32::from_le_bytes(length) as usize).ok_or_else(unexpected)?;
        if root_as_message(&header).map_err(|_| unexpected())?.header_as_record_batch().is_some() {
            return Ok(IpcMessage { header: header.into(), body: pieces.collect() });
        }
    }
}

/// `DoGet`'s codec, which copies each buffer once, straight to the connection.
pub(super) struct ResultCodec;

impl Codec for ResultCodec {
    type Encode = IpcMessage;
    type Decode = Ticket;
    type Encoder = Self;
    type Decoder = Self;

    fn encoder(&mut self) -> Self {
        Self
    }

    fn decoder(&mut self) -> Self {
        Self
    }
}

impl Encoder for ResultCodec {
    type Item = IpcMessage;
    type Error = Status;

    fn encode(&mut self, IpcMessage { header, body }: IpcMessage, out: &mut EncodeBuf<'_>) -> Result<(), Status> {
        const MOST_FRAMING_BYTES: usize = 32;
        let body_length: usize = body.iter().map(Buffer::len).sum();
        out.reserve(header.len() + body_length + MOST_FRAMING_BYTES);
        prost::encoding::bytes::encode(HEADER_FIELD, &header, out);
        if body_length > 0 {
            encode_key(BODY_FIELD, WireType::LengthDelimited, out);
            encode_varint(body_length as u64, out);
            body.iter().for_each(|buffer| out.put_slice(buffer));
        }
        Ok(())
    }
}

impl Decoder for ResultCodec {
    type Item = Ticket;
    type Error = Status;

    fn decode(&mut self, bytes: &mut DecodeBuf<'_>) -> Result<Option<Ticket>, Status> {
        Ticket::decode(bytes).map(Some).map_err(|error| Status::invalid_argument(error.to_string()))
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

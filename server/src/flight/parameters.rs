//! The rows of parameter values that a `DoPut` brings.

use arrow_flight::FlightData;
use arrow_flight::decode::FlightRecordBatchStream;
use async_stream::try_stream;
use futures::stream::BoxStream;
use futures::{Stream, StreamExt, TryStreamExt, future};
use quiver_model::{Error, Result, Value};
use tonic::Status;

use crate::values::{self, Row};

pub(super) type ParameterRows = BoxStream<'static, Result<Row>>;

/// A statement without parameters comes with no schema or with no columns, and then has one empty row.
pub(super) fn rows(messages: impl Stream<Item = Result<FlightData, Status>> + Send + 'static) -> ParameterRows {
    let messages = messages.try_filter(|message| future::ready(!message.data_header.is_empty()));
    let mut batches = FlightRecordBatchStream::new_from_flight_data(messages.err_into());
    let unreadable = |error| Error::invalid(format!("cannot read the parameters: {error}"));
    let rows = try_stream! {
        while let Some(batch) = batches.try_next().await.map_err(unreadable)? {
            if batch.num_columns() > 0 {
                for row in values::rows(&batch).map_err(|error| error.context("cannot read the parameters"))? {
                    yield row;
                }
            }
        }
        if batches.schema().is_none_or(|schema| schema.fields().is_empty()) {
            yield Row::new();
        }
    };
    rows.boxed()
}

pub(super) async fn only_row(mut rows: ParameterRows) -> Result<Row> {
    let row = rows.try_next().await?.unwrap_or_default();
    match rows.try_next().await? {
        None => Ok(row),
        Some(_) => Err(Error::invalid("a query takes one row of parameters; only an update takes several")),
    }
}

/// Roughly the bytes that `row` holds.
pub(super) fn weight(row: &Row) -> usize {
    fn of_value(value: &Value) -> usize {
        size_of::<Value>()
            + match value {
                Value::String(text) => text.len(),
                Value::Binary(bytes) => bytes.len(),
                Value::Array(items) | Value::Multiset(items) => items.iter().map(of_value).sum(),
                Value::Object(object) => object.iter().map(|(name, value)| name.len() + of_value(value)).sum(),
                _ => 0,
            }
    }
    row.iter().map(|(name, value)| name.len() + of_value(value)).sum()
}

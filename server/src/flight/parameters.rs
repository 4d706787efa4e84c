//! The rows of parameter values that a `DoPut` brings.

use arrow::array::{ArrayRef, AsArray, RecordBatch};
use arrow::datatypes::{DataType, Field};
use async_stream::try_stream;
use futures::{StreamExt, TryStreamExt};
use quiver_engine::{ParameterRows, Rows};
use quiver_model::{Column, Error, Result, Value};

use super::upload::Upload;
use crate::values::Row;

/// A statement without parameters comes with no schema or with no columns, and then has one empty row.
pub(super) fn rows(upload: Upload) -> ParameterRows {
    let rows = try_stream! {
        let Rows { schema, mut batches } = upload.rows().await?;
        while let Some(batch) = batches.try_next().await? {
            if batch.num_columns() > 0 {
                for row in rows_of(&batch).map_err(|error| error.context("cannot read the parameters"))? {
                    yield row;
                }
            }
        }
        if schema.fields().is_empty() {
            yield Row::new();
        }
    };
    rows.boxed()
}

fn rows_of(batch: &RecordBatch) -> Result<impl Iterator<Item = Row> + use<>> {
    let columns = batch.schema_ref().fields().iter().zip(batch.columns());
    let columns = columns.map(|(field, array)| Ok((field.name().clone(), import(field, array)?)));
    let columns = columns.collect::<Result<Vec<_>>>()?;
    Ok((0..batch.num_rows()).map(move |row| columns.iter().map(|(name, it)| (name.clone(), it.value(row))).collect()))
}

/// Some drivers wrap each value in a union, so that its type may change from row to row.
fn import(field: &Field, array: &ArrayRef) -> Result<Column> {
    let DataType::Union(members, _) = field.data_type() else { return Column::import(field, array) };
    let union = array.as_union();
    let value = |row| {
        let member = members.iter().find(|(id, _)| *id == union.type_id(row));
        let (_, member) = member.ok_or_else(|| Error::invalid("a union has a value of an undeclared type"))?;
        Ok(Column::import(member, &union.value(row))?.value(0))
    };
    let values = (0..array.len()).map(value).collect::<Result<Vec<_>>>()?;
    Column::from_values(&quiver_model::Kind::Any, &values)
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

//! An Arrow batch as rows of values.

use arrow::array::RecordBatch;
use quiver_model::{Column, Result, Value};

/// Each column's name and value.
pub type Row = Vec<(String, Value)>;

pub fn rows(batch: &RecordBatch) -> Result<impl Iterator<Item = Row> + use<>> {
    let columns = batch.schema_ref().fields().iter().zip(batch.columns());
    let columns = columns.map(|(field, array)| Ok((field.name().clone(), Column::import(field, array)?)));
    let columns = columns.collect::<Result<Vec<_>>>()?;
    Ok((0..batch.num_rows()).map(move |row| columns.iter().map(|(name, it)| (name.clone(), it.value(row))).collect()))
}

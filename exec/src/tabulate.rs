//! Works something out once for every row of a table, so that a plan that meets rows again and again only reads it.

use std::sync::Arc;

use arrow::array::{AsArray, BooleanBufferBuilder, UInt32Array};
use arrow::datatypes::UInt64Type;
use datafusion_execution::memory_pool::{MemoryConsumer, MemoryReservation};
use futures::TryStreamExt;
use quiver_model::{Column, Result, Type};

use crate::batch::batch_bytes;
use crate::error::FromDataFusion;
use crate::{Pipeline, Scope, reference};

/// Columns that are read by row number. Their memory is counted while they live.
pub struct Tabulated {
    pub(crate) columns: Vec<Column>,
    _reservation: MemoryReservation,
}

impl Pipeline {
    /// Runs a pipeline that gives a reference and then `types`, at most once for each of a table's `rows`.
    /// The first column of the result says which rows it gave. The others have the values, or NULL.
    pub async fn tabulate(&self, rows: usize, types: &[Type], scope: &Scope) -> Result<Arc<Tabulated>> {
        let reservation = MemoryConsumer::new("values for each vertex").register(scope.task.memory_pool());
        reservation.try_grow(rows / 8 + if types.is_empty() { 0 } else { rows * size_of::<u32>() }).ours()?;
        let mut given = BooleanBufferBuilder::new(rows);
        given.append_n(rows, false);
        let (mut places, mut count) = (vec![0; if types.is_empty() { 0 } else { rows }], 0);
        let mut parts = vec![Vec::new(); types.len()];
        let mut batches = self.stream(scope.start()?, scope)?;
        while let Some(batch) = batches.try_next().await? {
            let own =
                batch.column(0).as_primitive::<UInt64Type>().values().iter().map(|it| reference::row(*it) as usize);
            own.clone().for_each(|row| given.set_bit(row, true));
            if !types.is_empty() {
                reservation.try_grow(batch_bytes(&batch)).ours()?;
                own.zip(count..).for_each(|(row, place)| places[row] = place);
                count += batch.num_rows() as u32;
            }
            for ((parts, ty), array) in parts.iter_mut().zip(types).zip(&batch.columns()[1..]) {
                parts.push(Column::unpack(ty, array));
            }
        }
        let given = given.finish();
        let mut columns = vec![Column::booleans(given.clone())];
        if !types.is_empty() {
            let places = UInt32Array::new(places.into(), (count as usize != rows).then(|| given.into()));
            for (parts, ty) in parts.into_iter().zip(types) {
                columns.push(Column::concat(&ty.kind, &parts)?.take(&places)?);
            }
        }
        Ok(Arc::new(Tabulated { columns, _reservation: reservation }))
    }
}

//! Finds the rows that a new segment's keys collide with.

use std::sync::Arc;

use quiver_model::{Column, Result, Value};

use crate::errors::excerpt;
use crate::table::batch_ranges;
use crate::work::on_rows;
use crate::{KeyIndex, Table};

#[derive(Default)]
pub(super) struct Collisions {
    /// The rows that later ones would replace, numbered as if the new segment followed the existing rows.
    pub replaced: Vec<u32>,
    /// The rows of the new segment whose key came before.
    pub repeating: Vec<u32>,
}

pub(super) async fn collisions(existing: &Table, new: &Table) -> Result<Collisions> {
    let (key, first_new, rows) = (new.key(), existing.len(), new.len());
    let own = if rows > 1 { Some(new.key_index(key).await?).filter(|own| !own.is_unique_and_known()) } else { None };
    let others = if existing.live_count() > 0 { Some(existing.key_index(key).await?) } else { None };
    if own.is_none() && others.is_none() {
        return Ok(Collisions::default());
    }
    let columns = new.columns(key).await?;
    on_rows(rows as usize, move || {
        let mut found = Collisions::default();
        for batch in batch_ranges(rows) {
            let keys = columns.iter().map(|column| column.slice(batch.clone())).collect::<Result<Vec<Column>>>()?;
            let probe = |index: &Option<Arc<KeyIndex>>| index.as_ref().map(|index| index.probe(&keys)).transpose();
            let (own, others) = (probe(&own)?, probe(&others)?);
            for (place, row) in batch.enumerate() {
                // Sharding keeps rows with one key in their order, so each replaces the twin just before it.
                let twins = own.as_ref().map_or(&[][..], |own| own.rows(place));
                let twin = twins[..twins.partition_point(|twin| *twin < row)].last().map(|twin| first_new + twin);
                if let Some(earlier) = twin.or_else(|| others.as_ref()?.rows(place).first().copied()) {
                    found.replaced.push(earlier);
                    found.repeating.push(row);
                }
            }
        }
        Ok(found)
    })
    .await
}

/// The key of one row, for a message.
pub(super) async fn describe(table: &Table, row: u32) -> Result<String> {
    let columns = table.columns(table.key()).await?;
    let values =
        columns.iter().map(|column| Ok(column.slice(row..row + 1)?.value(0))).collect::<Result<Vec<Value>>>()?;
    let parts = table.key().iter().zip(values).map(|(path, value)| format!("{} = {}", path.join("."), excerpt(&value)));
    Ok(parts.collect::<Vec<_>>().join(", "))
}

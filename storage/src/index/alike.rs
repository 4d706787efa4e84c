//! For each row, the first row that has the same string in a column. Grouping by that number needs no string.

use std::sync::Arc;

use arrow::array::{Array, AsArray};
use arrow::buffer::ScalarBuffer;
use arrow::datatypes::UInt32Type;
use hashbrown::HashMap;
use quiver_model::{Error, Result};

use crate::memory::{Cache, Cached, Charge, Footprint};
use crate::work::on_rows;
use crate::{Table, TableColumn};

/// NULL and MISSING are each alike. The first row may be a deleted one.
pub struct Alike {
    firsts: ScalarBuffer<u32>,
    charge: Charge,
}

impl Cached for Alike {
    fn footprint(&self) -> Footprint {
        self.charge.footprint()
    }
}

impl Alike {
    pub fn firsts(&self) -> &[u32] {
        &self.firsts
    }

    fn build(cache: &Cache, column: &TableColumn) -> Result<Self> {
        let (mut firsts, mut known, mut unknown) = (Vec::new(), HashMap::<String, u32>::new(), [None; 2]);
        for batch in column.batches() {
            let batch = batch?;
            let strings = batch.values().as_string_opt::<i32>().ok_or_else(|| Error::internal("not strings"))?;
            for place in 0..strings.len() {
                let row = firsts.len() as u32;
                firsts.push(match strings.is_valid(place) {
                    true => *known.entry_ref(strings.value(place)).or_insert(row),
                    false => {
                        *unknown[usize::from(batch.missing().is_some_and(|it| it.value(place)))].get_or_insert(row)
                    }
                });
            }
        }
        let mut charge = cache.charge();
        Ok(Self { firsts: cache.keep_numbers::<UInt32Type>(firsts, &mut charge)?, charge })
    }
}

impl Table {
    /// For a column of strings, not too many of them different. It is built on first use, and cached.
    pub async fn alike(&self, path: &[String]) -> Result<Arc<Alike>> {
        let key = self.scope.key(&("alike", path));
        if let Some(alike) = self.scope.cache.get(key) {
            return Ok(alike);
        }
        let (column, cache) = (self.column(path).await?, Arc::clone(&self.scope.cache));
        self.scope.load(key, on_rows(self.len() as usize, move || Alike::build(&cache, &column))).await
    }
}

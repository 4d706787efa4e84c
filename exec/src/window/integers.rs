//! An argument that counts rows. It is usually a constant, but may differ from row to row.

use arrow::array::{Array, AsArray, Int64Array};
use arrow::buffer::BooleanBuffer;
use arrow::datatypes::Int64Type;
use quiver_model::{Column, Kind, Result, Value};

pub(super) struct Integers {
    given: Column,
    whole: Int64Array,
}

impl Integers {
    /// A column of one value stands for it in every row.
    pub fn new(given: Column) -> Result<Self> {
        let whole = if given.kind().is_integer() {
            given.cast(&Kind::BigInt)?.values().as_primitive::<Int64Type>().clone()
        } else {
            given.iter().map(|value| value.as_number().and_then(|number| number.to_whole())).collect()
        };
        Ok(Self { given, whole })
    }

    /// `None` for what is not a whole number.
    #[inline]
    pub fn get(&self, row: usize) -> Option<i64> {
        let row = row.min(self.whole.len() - 1);
        self.whole.is_valid(row).then(|| self.whole.value(row))
    }

    pub fn value(&self, row: usize) -> Value {
        self.given.value(row.min(self.given.len() - 1))
    }

    /// Which of `rows` rows are MISSING, as their results then are.
    pub fn missing(&self, rows: usize) -> Result<Option<BooleanBuffer>> {
        if self.given.missing().is_none() {
            return Ok(None);
        }
        Ok(self.given.clone().broadcast(rows)?.missing().cloned())
    }
}

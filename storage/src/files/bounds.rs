//! What a query demands of a field, for skipping the files and row groups in which no row can meet it.

use std::cmp::Ordering;

use quiver_model::Value;

/// A row matters only if its top-level `field` compares with one of `values` in one of the `orders`.
#[derive(Debug, Clone)]
pub struct Bound {
    pub field: String,
    pub orders: &'static [Ordering],
    pub values: Vec<Value>,
}

impl Bound {
    /// For a field whose known values all lie from `least` to `greatest`. In doubt, `true`.
    pub(crate) fn may_be_met(&self, least: &Value, greatest: &Value) -> bool {
        self.values.iter().any(|value| {
            let is_comparable = !least.is_unknown() && least.rank() == value.rank() && greatest.rank() == value.rank();
            let possible = least.total_cmp(value)..=greatest.total_cmp(value);
            !is_comparable || possible.is_empty() || self.orders.iter().any(|order| possible.contains(order))
        })
    }
}

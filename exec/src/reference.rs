//! A row of a table as one number: the table's place in the plan above, the row's number below.
//!
//! Vertices and edges travel through a plan in this form, so two are the same element exactly when they are equal.

const ROW_BITS: u32 = 40;

pub fn new(table: u32, row: u32) -> u64 {
    u64::from(table) << ROW_BITS | u64::from(row)
}

pub fn table(reference: u64) -> u32 {
    (reference >> ROW_BITS) as u32
}

pub fn row(reference: u64) -> u32 {
    reference as u32
}

//! The functions that only look at a row's place in its partition.

use std::sync::Arc;

use arrow::array::{Float64Array, Int64Array};
use quiver_model::{Column, Error, Kind, Result};

use super::integers::Integers;
use super::layout::Layout;

fn counts(layout: &Layout, count: impl Fn(usize) -> usize) -> Column {
    Column::new(Kind::BigInt, Arc::new(Int64Array::from_iter_values((0..layout.rows).map(|row| count(row) as i64))))
}

fn fractions(layout: &Layout, fraction: impl Fn(usize) -> (usize, usize)) -> Column {
    let fractions = (0..layout.rows).map(fraction).map(|(part, whole)| part as f64 / whole.max(1) as f64);
    Column::new(Kind::Double, Arc::new(Float64Array::from_iter_values(fractions)))
}

pub(super) fn row_number(layout: &Layout) -> Column {
    counts(layout, |row| row - layout.partition(row).start + 1)
}

pub(super) fn rank(layout: &Layout) -> Column {
    counts(layout, |row| layout.peers(row).start - layout.partition(row).start + 1)
}

pub(super) fn dense_rank(layout: &Layout) -> Column {
    counts(layout, |row| layout.group_starts.within(layout.partition(row).start..row + 1).len())
}

pub(super) fn percent_rank(layout: &Layout) -> Column {
    fractions(layout, |row| (layout.peers(row).start - layout.partition(row).start, layout.partition(row).len() - 1))
}

pub(super) fn cume_dist(layout: &Layout) -> Column {
    fractions(layout, |row| (layout.peers(row).end - layout.partition(row).start, layout.partition(row).len()))
}

/// Where the rows do not divide evenly, the first tiles have one more.
pub(super) fn ntile(layout: &Layout, tiles: &Integers) -> Result<Column> {
    let tile = |row: usize| {
        let Some(count) = tiles.get(row).filter(|count| *count > 0) else {
            let given = tiles.value(row);
            let refusal = || Error::invalid(format!("ntile takes a whole number from 1 up, not {given}"));
            return if given.is_unknown() { Ok(None) } else { Err(refusal()) };
        };
        let partition = layout.partition(row);
        let (place, rows) = ((row - partition.start) as i64, partition.len() as i64);
        let (size, larger) = (rows / count, rows % count);
        Ok(Some(1 + if place < larger * (size + 1) { place / (size + 1) } else { (place - larger) / size }))
    };
    let numbers = (0..layout.rows).map(tile).collect::<Result<Int64Array>>()?;
    Ok(Column::new(Kind::BigInt, Arc::new(numbers)).with_missing(tiles.missing(layout.rows)?.as_ref()))
}

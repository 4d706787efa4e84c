//! Kernels over references, and over the arrays of them that a path is.

use std::sync::Arc;

use arrow::array::{AsArray, Int64Array, UInt64Array};
use arrow::buffer::{BooleanBuffer, OffsetBuffer};
use arrow::datatypes::{Int64Type, UInt64Type};
use quiver_model::{Column, Error, Kind, Result, Type, Value};

use crate::{Move, reference};

fn references(column: &Column) -> &[u64] {
    column.values().as_primitive::<UInt64Type>().values()
}

pub(super) fn differ(left: &Column, right: &Column) -> Column {
    let (first, second) = (references(left), &references(right)[..left.len()]);
    let mut differ = quiver_model::vector::test_pairs(first, second, |first, second| first != second);
    for known in [left, right].into_iter().filter_map(|side| side.values().nulls()) {
        differ = &differ | &!known.inner();
    }
    Column::booleans(differ)
}

pub(super) fn is_in(column: &Column, tables: &[u32]) -> Column {
    let references = references(column);
    let is_in = BooleanBuffer::collect_bool(column.len(), |row| tables.contains(&reference::table(references[row])));
    Column::booleans(&is_in & &column.known())
}

/// The references, which are all known, with each row replaced by its entry in `rows`.
pub(super) fn renumbered(column: &Column, rows: &[u32]) -> Column {
    let others =
        references(column).iter().map(|it| reference::new(reference::table(*it), rows[reference::row(*it) as usize]));
    Column::new(column.kind().clone(), Arc::new(UInt64Array::from(others.collect::<Vec<_>>())))
}

pub(super) fn row_number(column: &Column) -> Column {
    let numbers = column.values().as_primitive::<UInt64Type>().unary::<_, Int64Type>(|it| reference::row(it).into());
    Column::new(Kind::BigInt, Arc::new(numbers)).with_missing(column.missing())
}

pub(super) fn degree(moves: &[Move], ends: &[Column]) -> Result<Column> {
    let (from, to) = (ends[0].values().as_primitive(), ends.get(1).map(|to| to.values().as_primitive()));
    let mut counts = vec![0; ends[0].len()];
    for step in moves {
        step.near(from)?.count(from, to, &mut counts);
    }
    Ok(Column::new(Kind::BigInt, Arc::new(Int64Array::from(counts))))
}

pub(super) fn append(lists: &Column, last: &Column, ty: &Type) -> Result<Column> {
    let (offsets, items) = lists.items()?;
    let items = references(&items);
    let mut longer = Vec::with_capacity(items.len() + lists.len());
    for (bounds, last) in offsets.windows(2).zip(references(last)) {
        longer.extend_from_slice(&items[bounds[0] as usize..bounds[1] as usize]);
        longer.push(*last);
    }
    let offsets = OffsetBuffer::from_lengths(offsets.lengths().map(|length| length + 1));
    Column::collections(&ty.kind, offsets, &Column::new(ty.item().kind, Arc::new(UInt64Array::from(longer))))
}

pub(super) fn reverse(lists: &Column) -> Result<Column> {
    let (offsets, items) = lists.items()?;
    let mut reversed = references(&items).to_vec();
    offsets.windows(2).for_each(|bounds| reversed[bounds[0] as usize..bounds[1] as usize].reverse());
    let items = Column::new(items.kind().clone(), Arc::new(UInt64Array::from(reversed)));
    Column::collections(lists.kind(), offsets, &items)
}

pub(super) fn edge_cost(costs: &Column, kind: &Kind) -> Result<Column> {
    let checked = costs.iter().map(|cost| match cost.as_number() {
        Some(number) if number.to_f64() >= 0.0 => {
            Ok(if *kind == Kind::Double { Value::Double(number.to_f64()) } else { cost })
        }
        _ => Err(Error::invalid(format!("COST must be a number of at least 0, but that of an edge is {cost}"))),
    });
    Column::from_values(kind, &checked.collect::<Result<Vec<_>>>()?)
}

//! Counting and picking the items of collections by their offsets. No item is decoded, so references pass through.

use arrow::array::{Array, AsArray, UInt32Array};
use arrow::buffer::BooleanBuffer;
use quiver_model::any::Encoded;
use quiver_model::{Column, Error, Kind, Result, Type};

use crate::adapt::{Batch, Body, filled, integers, row_mask};
use crate::registry::Registry;

pub fn register(registry: &mut Registry) {
    let exists = |batch: &Batch| Ok(Column::booleans(lengths(&batch.arguments[0]).iter().map(|it| *it > 0).collect()));
    registry.add_internal("exists(c)", Body::columns(|_| Type::known(Kind::Boolean), exists));
    let item_type = |types: &[Type]| {
        let item = types[0].item().or_missing();
        if types[1].kind.is_integer() { item } else { item.or_null() }
    };
    registry.add_internal("get_item(c, i)", Body::columns(item_type, get_item).strict());
}

/// The rows that are arrays or multisets.
pub fn collection_rows(column: &Column) -> BooleanBuffer {
    match column.kind() {
        Kind::Array(_) | Kind::Multiset(_) => column.known(),
        Kind::Any => column.encoded().map(|value| value.items().is_some()).collect(),
        _ => filled(false, column.len()),
    }
}

/// How many items each row has. What is not a collection has none.
pub fn lengths(column: &Column) -> Vec<i64> {
    match column.kind() {
        Kind::Array(_) | Kind::Multiset(_) => {
            let lists = column.values().as_list::<i32>();
            let lengths = lists.offsets().lengths().enumerate();
            lengths.map(|(row, length)| if lists.is_valid(row) { length as i64 } else { 0 }).collect()
        }
        Kind::Any => column.encoded().map(|value| value.items().map_or(0, Iterator::count) as i64).collect(),
        _ => vec![0; column.len()],
    }
}

/// Where `index` falls among `length` items. A negative one counts from the end.
pub fn position(index: i64, length: usize) -> Option<usize> {
    let position = if index < 0 { index + length as i64 } else { index };
    usize::try_from(position).ok().filter(|position| *position < length)
}

fn get_item(batch: &Batch) -> Result<Column> {
    let (collections, mask) = (&batch.arguments[0], row_mask(&batch.arguments[0]));
    let indices = integers(&batch.arguments[1])?;
    let misfits = &collections.known() & &!&collection_rows(collections);
    if misfits.count_set_bits() > 0
        && let Some(row) = (0..batch.rows).find(|row| misfits.value(row & mask) && indices.get(*row).is_some())
    {
        let found = collections.value(row & mask).type_name();
        return Err(Error::invalid(format!("only an array or a multiset can be indexed, not a value of type {found}")));
    }
    if *collections.kind() == Kind::Any && collections.len() == batch.rows {
        let picked = collections.encoded().enumerate().map(|(row, collection)| {
            let (Some(index), Some(mut items)) = (indices.get(row), collection.items()) else { return Encoded::NULL };
            let length = if index < 0 { collection.items().map_or(0, Iterator::count) } else { usize::MAX };
            position(index, length).and_then(|position| items.nth(position)).unwrap_or(Encoded::MISSING)
        });
        return Column::from_encoded(picked);
    }
    let (offsets, items) = collections.items()?;
    let pick = |row: usize| {
        let (start, end) = (offsets[row & mask] as usize, offsets[(row & mask) + 1] as usize);
        Some((start + position(indices.get(row)?, end - start)?) as u32)
    };
    let picks: UInt32Array = (0..batch.rows).map(pick).collect();
    let beyond = BooleanBuffer::collect_bool(batch.rows, |row| picks.is_null(row) && indices.get(row).is_some());
    Ok(items.take(&picks)?.with_missing(Some(&beyond).filter(|beyond| beyond.count_set_bits() > 0)))
}

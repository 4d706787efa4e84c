//! Collections as sets. Items are the same where the total order says so, and come out in the order first seen.

use std::hash::Hash;

use arrow::array::{AsArray, UInt32Array};
use arrow::buffer::OffsetBuffer;
use arrow::compute::cast;
use arrow::datatypes::{DataType, Int64Type};
use foldhash::HashSet;
use indexmap::IndexMap;
use itertools::Itertools;
use quiver_model::{Column, Kind, Result, Type, Value};

use super::collection::{holding, rebuild, same_items};
use crate::adapt::{Batch, Body, lenient, missing_rows, values};
use crate::operators::membership::key_of;
use crate::registry::Registry;

pub fn register(registry: &mut Registry) {
    let concat = |row: &[Value]| {
        rebuild(&row[0], |_| Some(row.iter().map(Value::as_items).collect::<Option<Vec<_>>>()?.concat()))
    };
    registry.add("array_concat(c, d, …)", "The items of all, one collection after another.", values(all_items, concat));
    let items_of_items = |types: &[Type]| Type::known(Kind::array(types[0].item().item()));
    registry.add_internal("joined_items(c)", Body::columns(items_of_items, joined_items));
    let distinct = |row: &[Value]| {
        let key = |item: &&Value| key_of(if item.is_unknown() { &Value::Null } else { item });
        rebuild(&row[0], |items| Some(items.iter().unique_by(key).cloned().collect()))
    };
    registry.add(
        "array_distinct(c)",
        "Without duplicates. NULL and MISSING count as one.",
        values(same_items, distinct),
    );
    let distinct_items = |row: &[Value]| {
        let distinct = rebuild(&row[0], |items| Some(items.iter().unique_by(|item| key_of(item)).cloned().collect()));
        distinct.unwrap_or_else(|| row[0].clone())
    };
    let (general, typed) = (lenient(same_type, distinct_items), Body::columns(same_type, distinct_typed_items));
    registry.add_internal("distinct_items(c)", general.overload(has_plain_items, typed));

    registry.add("array_union(c, d, …)", "The distinct items that are in any.", by_count(|_, _, _| true));
    registry.add(
        "array_intersect(c, d, …)",
        "The distinct known items that are in all.",
        by_count(|item, holders, all| holders == all && !item.is_unknown()),
    );
    registry.add(
        "array_symdiff(c, d, …)",
        "The distinct items that are in exactly one.",
        by_count(|_, holders, _| holders == 1),
    );
    registry.add(
        "array_symdiffn(c, d, …)",
        "The distinct items that are in an odd number of them.",
        by_count(|_, holders, _| holders % 2 == 1),
    );
    let except = |row: &[Value]| {
        let unwanted: HashSet<_> = row[1].as_items()?.iter().map(key_of).collect();
        rebuild(&row[0], |items| Some(items.iter().filter(|item| !unwanted.contains(&key_of(item))).cloned().collect()))
    };
    registry.add(
        "array_except(c, d)",
        "The items of `c` that are not in `d`.",
        values(|types| same_items(types).or_null(), except),
    );
}

/// The items of all the collections in a collection.
fn joined_items(batch: &Batch) -> Result<Column> {
    let (outer, lists) = batch.arguments[0].clone().broadcast(batch.rows)?.items()?;
    let (inner, items) = lists.items()?;
    let offsets = OffsetBuffer::new(outer.iter().map(|list| inner[*list as usize]).collect());
    Column::collections(batch.kind, offsets, &items)
}

fn same_type(types: &[Type]) -> Type {
    types[0].clone()
}

/// Whether the items are equal exactly where their bytes are.
fn has_plain_items(types: &[Type]) -> bool {
    let item = types[0].item().kind;
    let is_plain = item.is_integer() || matches!(item, Kind::String | Kind::Date | Kind::DateTime);
    types[0].kind.is_collection() && is_plain
}

/// It serves every aggregate with `DISTINCT`, so it makes no value of any item.
fn distinct_typed_items(batch: &Batch) -> Result<Column> {
    let lists = batch.arguments[0].clone().broadcast(batch.rows)?;
    let (offsets, items) = lists.items()?;
    let (offsets, firsts) = match items.values().as_string_opt::<i32>() {
        Some(strings) => first_in_each(&offsets, &items, |item| strings.value(item)),
        None => {
            let numbers = cast(items.values(), &DataType::Int64)?;
            let numbers = numbers.as_primitive::<Int64Type>().values();
            first_in_each(&offsets, &items, |item| numbers[item])
        }
    };
    Ok(Column::collections(batch.kind, offsets, &items.take(&firsts)?)?.with_unknowns_of(&lists))
}

/// The `items` that are the first of their kind in their list, and where each list's begin among those.
fn first_in_each<K: Hash + Eq>(
    offsets: &OffsetBuffer<i32>,
    items: &Column,
    key: impl Fn(usize) -> K,
) -> (OffsetBuffer<i32>, UInt32Array) {
    let (known, missing) = (items.known(), missing_rows(items));
    let (mut firsts, mut ends, mut seen) = (Vec::new(), vec![0], HashSet::default());
    for list in offsets.windows(2).map(|list| list[0] as usize..list[1] as usize) {
        // Clearing costs as much as the longest list so far.
        seen.clear();
        seen.shrink_to(8 * list.len().max(32));
        let mut has_unknown = [false; 2];
        let is_first = |item: &usize| match known.value(*item) {
            true => seen.insert(key(*item)),
            false => !std::mem::replace(&mut has_unknown[usize::from(missing.value(*item))], true),
        };
        firsts.extend(list.filter(is_first).map(|item| item as u32));
        ends.push(firsts.len() as i32);
    }
    (OffsetBuffer::new(ends.into()), firsts.into())
}

fn all_items(types: &[Type]) -> Type {
    let result = holding(&types[0], types.iter().fold(Type::EMPTY, |item, ty| item.union(&ty.item())));
    if types.iter().all(|ty| ty.kind.is_collection()) { result } else { result.or_null() }
}

/// Keeps an item or not, given how many of the collections hold it and how many there are.
fn by_count(keeps: fn(&Value, usize, usize) -> bool) -> Body {
    values(all_items, move |row| {
        let mut holders: IndexMap<Vec<u8>, (&Value, Vec<usize>)> = IndexMap::new();
        for (index, collection) in row.iter().enumerate() {
            for item in collection.as_items()? {
                let (_, holders) = holders.entry(key_of(item)).or_insert((item, Vec::new()));
                if holders.last() != Some(&index) {
                    holders.push(index);
                }
            }
        }
        let kept = holders.into_values().filter(|(item, holders)| keeps(item, holders.len(), row.len()));
        rebuild(&row[0], |_| Some(kept.map(|(item, _)| item.clone()).collect()))
    })
}

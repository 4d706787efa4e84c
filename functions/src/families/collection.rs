//! Functions on arrays and multisets. A result is of the same sort as the first collection given.

use arrow::array::Int64Array;
use indexmap::IndexMap;
use quiver_model::{Column, Error, Kind, Object, Result, Type, Value};

use super::string::at_most;
use crate::adapt::{Batch, Body, Items, check_size, null_tolerant, nullable, typed, values, weight, whole};
use crate::operators::comparison::are_ordered;
use crate::operators::items::{collection_rows, lengths, position};
use crate::operators::membership::is_in;
use crate::registry::Registry;

pub fn register(registry: &mut Registry) {
    let typing =
        |types: &[Type]| Type { kind: Kind::BigInt, nullable: !types[0].kind.is_collection(), missable: false };
    registry.add("len array_length(c)", "The number of items.", Body::columns(typing, len).strict());
    let only_item = |row: &[Value]| match row[0].as_items() {
        Some([item]) if !item.is_unknown() => Ok(item.clone()),
        Some([_, _, ..]) => Err(Error::invalid("this subquery stands for one value, but it gave several rows")),
        _ => Ok(Value::Null),
    };
    let typing = |types: &[Type]| Type::known(types[0].item().kind).or_null();
    registry.add_internal("only_item(c)", values(typing, only_item));
    register_making(registry);
    register_adding(registry);
    register_searching(registry);
    register_arranging(registry);
    super::sets::register(registry);
}

fn len(batch: &Batch) -> Result<Column> {
    let collections = &batch.arguments[0];
    let lengths = Int64Array::new(lengths(collections).into(), Some(collection_rows(collections).into()));
    Ok(Column::new(Kind::BigInt, std::sync::Arc::new(lengths)))
}

/// The type of collections of the same sort as `model`, holding `item`.
pub fn holding(model: &Type, item: Type) -> Type {
    match model.kind {
        Kind::Array(_) => Type::known(Kind::array(item)),
        Kind::Multiset(_) => Type::known(Kind::multiset(item)),
        Kind::Any => Type::known(Kind::Any).or_null(),
        _ => Type::NULL,
    }
}

/// The typing of a function that gives some of its first argument's items.
pub fn same_items(types: &[Type]) -> Type {
    holding(&types[0], types[0].item())
}

fn with_added(model: &Type, added: &[Type]) -> Type {
    holding(
        model,
        added.iter().fold(model.item(), |item, added| item.union(&Type { missable: false, ..added.clone() })),
    )
}

/// A collection of the same sort as `model`, made from its items.
pub fn rebuild(model: &Value, change: impl FnOnce(&[Value]) -> Option<Vec<Value>>) -> Option<Value> {
    let items = change(model.as_items()?)?;
    Some(if matches!(model, Value::Multiset(_)) { Value::Multiset(items) } else { Value::Array(items) })
}

fn same(left: &Value, right: &Value) -> bool {
    left.total_cmp(right).is_eq()
}

fn has(items: &[Value], wanted: &Value) -> bool {
    items.iter().any(|item| same(item, wanted))
}

/// Like [`position`], but the place after the last item counts too.
fn boundary(index: &Value, length: usize) -> Option<usize> {
    whole(index).and_then(|index| if index == length as i64 { Some(length) } else { position(index, length) })
}

fn register_making(registry: &mut Registry) {
    registry.add(
        "range(a, b)",
        "The integers from `a` to `b`, both included.",
        typed!(|first: i64, last: i64| -> Items<i64> { steps(first, i128::from(last) + 1, 1) }),
    );
    let are_integers = |types: &[Type]| types.iter().all(|ty| ty.kind.is_integer());
    let typing = |types: &[Type]| {
        let is_mixed = types.iter().any(|ty| ty.kind == Kind::Any);
        Type::known(Kind::array(Type::known(if is_mixed { Kind::Any } else { Kind::Double }))).or_null()
    };
    registry.add(
        "array_range(a, b[, step])",
        "The numbers from `a` toward `b`, which is left out. Empty if `step` does not lead there.",
        values(typing, array_range).overload(
            are_integers,
            typed!(|first: i64, end: i64, step: Option<i64>| -> Items<i64> {
                steps(first, end.into(), step.unwrap_or(1))
            }),
        ),
    );
    let repeat = |row: &[Value]| {
        let count = usize::try_from(whole(&row[1])?).ok()?;
        Some(check_size(weight(&row[0]).saturating_mul(count)).map(|()| Value::Array(vec![row[0].clone(); count])))
    };
    let typing = |types: &[Type]| Type::known(Kind::array(Type::known(types[0].kind.clone()))).or_null();
    registry.add("array_repeat(v, n)", "An array of `v`, `n` times.", values(typing, repeat));
}

fn steps(first: i64, end: i128, step: i64) -> Items<'static, i64> {
    let distance = (end - i128::from(first)) * i128::from(step.signum());
    let count = if distance > 0 { distance.unsigned_abs().div_ceil(step.unsigned_abs().into()) } else { 0 };
    let numbers = std::iter::successors(Some(first), move |number| number.checked_add(step));
    Items(count.try_into().unwrap_or(usize::MAX), Box::new(numbers))
}

fn array_range(row: &[Value]) -> Option<Result<Value>> {
    let bounds = [&row[0], &row[1], row.get(2).unwrap_or(&Value::BigInt(1))];
    let (count, numbers): (usize, Box<dyn Iterator<Item = Value>>) = match bounds.map(Value::as_integer) {
        [Some(first), Some(end), Some(step)] => {
            let Items(count, numbers) = steps(first, end.into(), step);
            (count, Box::new(numbers.map(Value::BigInt)))
        }
        _ => {
            let [first, end, step] = bounds.map(|bound| Some(bound.as_number()?.to_f64()).filter(|it| it.is_finite()));
            let (first, end, step) = (first?, end?, step?);
            let count = if step == 0.0 { 0 } else { ((end - first) / step).ceil() as usize };
            let numbers = (0..count).map(move |index| first + index as f64 * step);
            (
                count,
                Box::new(
                    numbers.take_while(move |it| if step > 0.0 { *it < end } else { *it > end }).map(Value::Double),
                ),
            )
        }
    };
    Some(check_size(count.saturating_mul(size_of::<Value>())).map(|()| Value::Array(numbers.take(count).collect())))
}

fn register_adding(registry: &mut Registry) {
    let appended = |types: &[Type]| with_added(&types[0], &types[1..]);
    registry.add(
        "array_append(c, v, …)",
        "With the values, which may be NULL, added at the end.",
        null_tolerant(appended, |row| rebuild(&row[0], |items| Some([items, &row[1..]].concat()))),
    );
    registry.add(
        "array_prepend(v, …, c)",
        "With the values, which may be NULL, added at the start.",
        null_tolerant(
            |types| with_added(&types[types.len() - 1], &types[..types.len() - 1]),
            |row| row.split_last().and_then(|(last, added)| rebuild(last, |items| Some([added, items].concat()))),
        ),
    );
    let insert = |row: &[Value]| {
        rebuild(&row[0], |items| {
            let (before, after) = items.split_at(boundary(&row[1], items.len())?);
            Some([before, &row[2..], after].concat())
        })
    };
    registry.add(
        "array_insert(c, i, v, …)",
        "With the values, which may be NULL, added before position `i`. NULL if that is out of range.",
        null_tolerant(|types| with_added(&types[0], &types[2..]).or_null(), insert),
    );
    let put = |row: &[Value]| {
        rebuild(&row[0], |items| {
            Some(items.iter().chain(row[1..].iter().filter(|it| !has(items, it))).cloned().collect())
        })
    };
    registry.add("array_put(c, v, …)", "Appends each value that `c` does not have.", values(appended, put));
    let remove = |row: &[Value]| {
        rebuild(&row[0], |items| Some(items.iter().filter(|it| !has(&row[1..], it)).cloned().collect()))
    };
    registry.add(
        "array_remove(c, v, …)",
        "Without the items that equal one of the values.",
        values(same_items, remove),
    );
    registry.add(
        "array_replace(c, old, new[, max])",
        "Replaces the items that equal `old`, or the first `max` of them, by `new`, which may be NULL.",
        null_tolerant(|types| with_added(&types[0], &types[2..3]).or_null(), replace),
    );
}

fn replace(row: &[Value]) -> Option<Result<Value>> {
    let most = at_most(if let Some(most) = row.get(3) { Some(whole(most)?) } else { None });
    let (old, new) = (Some(&row[1]).filter(|old| !old.is_unknown())?, &row[2]);
    let count = row[0].as_items()?.iter().filter(|item| same(item, old)).take(most).count();
    if let Err(error) = check_size(count.saturating_mul(weight(new))) {
        return Some(Err(error));
    }
    let replaced = rebuild(&row[0], |items| {
        let mut items = items.to_vec();
        items.iter_mut().filter(|item| same(item, old)).take(most).for_each(|item| item.clone_from(new));
        Some(items)
    });
    replaced.map(Ok)
}

fn register_searching(registry: &mut Registry) {
    let contains_scalar = |batch: &Batch| {
        let found = is_in(&batch.arguments[1], &batch.arguments[0], batch.rows)?;
        Ok(Column::booleans(found.truths()))
    };
    let contains = values(nullable(Kind::Boolean), |row| Some(Value::from(has(row[0].as_items()?, &row[1])))).overload(
        |types| are_ordered(&types[0].item().kind, &types[1].kind) && types[0].kind.is_collection(),
        Body::columns(|_| Type::known(Kind::Boolean), contains_scalar).strict(),
    );
    registry.add("array_contains(c, v)", "Whether an item equals `v`.", contains);
    let found = |position: Option<usize>| Value::BigInt(position.map_or(-1, |position| position as i64));
    registry.add(
        "array_position(c, v)",
        "The first position of `v`, or -1.",
        values(nullable(Kind::BigInt), move |row| {
            Some(found(row[0].as_items()?.iter().position(|it| same(it, &row[1]))))
        }),
    );
    let binary_search = move |row: &[Value]| {
        let items = row[0].as_items()?;
        let first = items.partition_point(|item| item.total_cmp(&row[1]).is_lt());
        Some(found(items.get(first).filter(|item| same(item, &row[1])).map(|_| first)))
    };
    let summary = "The first position of `v` in a sorted collection, or -1.";
    registry.add("array_binary_search(c, v)", summary, values(nullable(Kind::BigInt), binary_search));
    registry.add(
        "array_ifnull(c)",
        "The first item that is known, or NULL.",
        values(
            |types| Type::known(types[0].item().kind).or_null(),
            |row| row[0].as_items()?.iter().find(|item| !item.is_unknown()).cloned(),
        ),
    );
}

fn register_arranging(registry: &mut Registry) {
    let rearranged = |rearrange: fn(&mut [Value])| {
        values(same_items, move |row| {
            rebuild(&row[0], |items| {
                let mut items = items.to_vec();
                rearrange(&mut items);
                Some(items)
            })
        })
    };
    registry.add("array_reverse(c)", "The items backwards.", rearranged(<[Value]>::reverse));
    registry.add(
        "array_sort(c)",
        "The items as ORDER BY would have them.",
        rearranged(|items| items.sort_by(Value::total_cmp)),
    );

    let same_or_null = |types: &[Type]| same_items(types).or_null();
    let slice = |row: &[Value]| {
        rebuild(&row[0], |items| {
            let end = row.get(2).map_or(Some(items.len()), |end| boundary(end, items.len()))?;
            Some(items.get(position(whole(&row[1])?, items.len())?..end)?.to_vec())
        })
    };
    registry.add(
        "array_slice(c, a[, b])",
        "The items from `a` up to `b`, which is left out. Negative positions count from the end. NULL if out of range.",
        values(same_or_null, slice),
    );
    let with_two_positions = |change: fn(&mut Vec<Value>, usize, usize)| {
        values(same_or_null, move |row| {
            let Value::Array(items) = &row[0] else { return None };
            let (from, to) = (position(whole(&row[1])?, items.len())?, position(whole(&row[2])?, items.len())?);
            let mut items = items.clone();
            change(&mut items, from, to);
            Some(Value::Array(items))
        })
    };
    let move_item = with_two_positions(|items, from, to| {
        let item = items.remove(from);
        items.insert(to, item);
    });
    registry.add(
        "array_move(a, from, to)",
        "Moves one item of an array. NULL if a position is out of range.",
        move_item,
    );
    registry.add(
        "array_swap(a, i, j)",
        "Swaps two items of an array. NULL if a position is out of range.",
        with_two_positions(|items, first, second| items.swap(first, second)),
    );

    let flat = |types: &[Type]| {
        let item = types[0].item();
        holding(&types[0], if item.kind.is_collection() { Type::ANY } else { item }).or_null()
    };
    registry.add(
        "array_flatten(c, depth)",
        "Opens the collections inside `c`, `depth` levels down. A negative depth opens all.",
        values(flat, |row| rebuild(&row[0], |items| Some(flatten(items, at_most(Some(whole(&row[1])?)))))),
    );
    registry.add(
        "array_star(c)",
        "Turns objects into one object with an array for each field, NULL where one lacks it. MISSING if no field is \
         found.",
        values(|_| Type::ANY, |row| row[0].as_items().map(star)),
    );
}

fn flatten(items: &[Value], depth: usize) -> Vec<Value> {
    let mut flat = Vec::with_capacity(items.len());
    for item in items {
        match item.as_items() {
            Some(inner) if depth > 0 => flat.extend(flatten(inner, depth - 1)),
            _ => flat.push(item.clone()),
        }
    }
    flat
}

fn star(items: &[Value]) -> Result<Value> {
    let mut columns: IndexMap<&str, Vec<Value>> = IndexMap::new();
    for (index, item) in items.iter().enumerate() {
        for (name, value) in item.as_object().into_iter().flat_map(Object::iter) {
            check_size(columns.len().saturating_mul(size_of_val(items)))?;
            columns.entry(name).or_insert_with(|| vec![Value::Null; items.len()])[index] = value.clone();
        }
    }
    if columns.is_empty() {
        return Ok(Value::Missing);
    }
    Ok(Value::Object(Object::from_distinct(
        columns.into_iter().map(|(name, items)| (name.to_owned(), Value::Array(items))),
    )))
}

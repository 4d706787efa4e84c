//! `x IN c`: the OR of `x = item` over the items of `c`.

use std::sync::Arc;

use arrow::array::{Array, UInt32Array};
use arrow::buffer::BooleanBuffer;
use foldhash::HashSet;
use quiver_model::{Column, Kind, Result, Type, Value, key};

use super::comparison::{Comparison, are_ordered, equals};
use super::items::collection_rows;
use crate::adapt::{Batch, Body, Call, Run, counts, filled, missing_rows, null_rows, nulled, spread, strings, whole};
use crate::registry::Registry;

pub fn register(registry: &mut Registry) {
    let typing = |types: &[Type]| {
        let result = Comparison::Equal.result_type(&types[0], &types[1].item()).or_unknowns_of(&types[1]);
        if types[1].kind.is_collection() { result } else { result.or_null() }
    };
    registry.add_internal("in(x, c)", Body::prepared(typing, prepare));
}

fn prepare(call: &Call) -> Run {
    let constant = call.constant(1).and_then(|collection| Members::new(&call.arguments[0].kind, collection));
    Arc::new(move |batch| match &constant {
        Some(members) => members.test(&batch.arguments[0]),
        None => is_in(&batch.arguments[0], &batch.arguments[1], batch.rows),
    })
}

/// At least one of the columns has `rows` rows.
pub fn is_in(needles: &Column, collections: &Column, rows: usize) -> Result<Column> {
    match (collections.len() < rows).then(|| Members::new(needles.kind(), collections)).flatten() {
        Some(members) => members.test(needles),
        None => test_each_row(needles, &collections.clone().broadcast(rows)?),
    }
}

/// Compares all the items at once, each with its row's needle, and then folds each row's results.
fn test_each_row(needles: &Column, collections: &Column) -> Result<Column> {
    let rows = collections.len();
    let (offsets, items) = collections.items()?;
    let owners = offsets.lengths().enumerate().flat_map(|(row, length)| std::iter::repeat_n(row as u32, length));
    let repeated =
        if needles.len() == 1 { needles.clone() } else { needles.take(&UInt32Array::from_iter_values(owners))? };
    let equal = match items.len() {
        0 => Column::nulls(Kind::Boolean, 0),
        count => Comparison::Equal.on_columns(&repeated, &items, count)?,
    };
    let any = |flags: BooleanBuffer| {
        BooleanBuffer::collect_bool(rows, |row| (offsets[row]..offsets[row + 1]).any(|item| flags.value(item as usize)))
    };
    let found = any(equal.truths());
    let mut result = Column::booleans(found.clone());
    if equal.values().null_count() > 0 {
        result = result.with_missing(Some(&(&any(missing_rows(&equal)) & &!&found)));
        result = nulled(result, &(&any(null_rows(&equal)) & &!&found));
    }
    let misfits = !&collection_rows(collections);
    let missing = &missing_rows(collections) | &(&misfits & &spread(&missing_rows(needles), rows));
    Ok(nulled(result, &misfits).with_missing(Some(&missing).filter(|missing| missing.count_set_bits() > 0)))
}

/// One collection, arranged for testing many needles.
struct Members {
    set: Set,
    /// Unknown items, and those with an unknown inside: they never match, but can make the answer unknown.
    doubtful: Vec<Value>,
    items: Vec<Value>,
}

const FEW: usize = 6;

/// The items that needles of one kind can equal.
enum Set {
    /// So few that a pass over the needles for each is faster than hashing.
    Few(Vec<Column>),
    Counts(HashSet<i64>),
    Strings(HashSet<String>),
    Keys(HashSet<Vec<u8>>),
}

impl Members {
    fn new(needles: &Kind, collection: &Column) -> Option<Self> {
        let (Value::Array(items) | Value::Multiset(items)) = collection.value(0) else { return None };
        let doubtful: Vec<Value> = items.iter().filter(|item| item.holds_unknown()).cloned().collect();
        let days = |item: &Value| if let Value::Date(days) = item { Some(i64::from(*days)) } else { None };
        let micros = |item: &Value| match item {
            Value::DateTime(nanos) if nanos % 1000 == 0 => i64::try_from(nanos / 1000).ok(),
            _ => None,
        };
        let is_comparable = |item: &Value| are_ordered(needles, &Type::of(item).kind);
        let set = match needles {
            _ if items.iter().all(Value::is_unknown) => Set::Keys(HashSet::default()),
            _ if items.len() <= FEW && doubtful.is_empty() && items.iter().all(is_comparable) => {
                Set::Few(items.iter().map(Column::constant).collect::<Result<_>>().ok()?)
            }
            kind if kind.is_integer() => Set::Counts(items.iter().filter_map(whole).collect()),
            Kind::Date => Set::Counts(items.iter().filter_map(days).collect()),
            Kind::DateTime => Set::Counts(items.iter().filter_map(micros).collect()),
            Kind::String => Set::Strings(items.iter().filter_map(Value::as_str).map(str::to_owned).collect()),
            _ => Set::Keys(items.iter().filter(|item| !item.holds_unknown()).map(key_of).collect()),
        };
        Some(Self { set, doubtful, items })
    }

    fn test(&self, needles: &Column) -> Result<Column> {
        let rows = needles.len();
        let found = match &self.set {
            Set::Few(items) => items.iter().try_fold(filled(false, rows), |found, item| {
                Comparison::Equal.on_columns(needles, item, rows).map(|equal| &found | &equal.truths())
            })?,
            Set::Counts(set) => {
                let counts = counts(needles)?;
                BooleanBuffer::collect_bool(rows, |row| set.contains(&counts[row]))
            }
            Set::Strings(set) => {
                let strings = strings(needles);
                BooleanBuffer::collect_bool(rows, |row| set.contains(strings.value(row)))
            }
            Set::Keys(set) => {
                let needles = Batch { arguments: std::slice::from_ref(needles), rows, kind: &Kind::Boolean };
                return needles.map(&|row| Ok(self.test_value(set, &row[0])));
            }
        };
        let result = Column::booleans(found.clone());
        let result = if self.doubtful.contains(&Value::Null) {
            nulled(result, &!&found)
        } else {
            result.with_missing(self.doubtful.contains(&Value::Missing).then(|| !&found).as_ref())
        };
        Ok(result.with_unknowns_of(needles))
    }

    fn test_value(&self, keys: &HashSet<Vec<u8>>, needle: &Value) -> Value {
        let candidates = match needle {
            Value::Missing if !self.items.is_empty() => return Value::Missing,
            _ if needle.holds_unknown() => &self.items,
            _ if keys.contains(&key_of(needle)) => return true.into(),
            _ => &self.doubtful,
        };
        let mut result = Value::Boolean(false);
        for candidate in candidates {
            match equals(needle, candidate) {
                Value::Null => return Value::Null,
                Value::Missing => result = Value::Missing,
                _ => {}
            }
        }
        result
    }
}

/// Bytes that are equal exactly where the total order calls values equal.
pub fn key_of(value: &Value) -> Vec<u8> {
    let mut bytes = Vec::new();
    key::encode(value, &mut bytes);
    bytes
}

//! Tests of the whole registry: worked examples, agreement between column layouts, and the reference page.

mod agreement;
mod examples;
mod reference;

use std::sync::Arc;

use arrow::array::UInt64Array;
use arrow::buffer::OffsetBuffer;
use itertools::Itertools;
use quiver_model::{Column, Kind, Result, Status, Type, Value};

use crate::registry::{spellings, with_internal};
use crate::{Context, Function, Volatility, all, lookup};

/// 2024-02-29T12:30:45.123456789
const NOW: i128 = 1_709_209_845_123_456_789;

/// Calls `function`, and checks the result against what its type promised.
fn call(function: &'static Function, arguments: &[Column], rows: usize, knows_constants: bool) -> Result<Vec<Value>> {
    let types = arguments.iter().map(Column::observed_type).collect_vec();
    let constants = arguments.iter().map(|it| (knows_constants && it.len() == 1).then(|| it.clone())).collect_vec();
    let promised = function.return_type(&types)?;
    let kernel =
        function.prepare(&types, &constants, &Context { now: NOW, member: 0 }).expect("only rows make a call fail");
    let result = kernel.call(arguments, rows)?.broadcast(rows)?;
    let values = result.iter().collect_vec();
    let fits = *result.kind() == promised.kind && values.iter().all(|value| fits(value, &promised));
    assert!(fits && values.len() == rows, "{function:?}{types:?} gave {values:?}, not {promised:?}");
    Ok(values)
}

fn fits(value: &Value, ty: &Type) -> bool {
    match (value, &ty.kind) {
        (Value::Null, _) => ty.nullable,
        (Value::Missing, _) => ty.missable,
        (Value::Array(items), Kind::Array(item)) | (Value::Multiset(items), Kind::Multiset(item)) => {
            items.iter().all(|value| fits(value, item))
        }
        (_, Kind::Object(fields)) => fields.iter().all(|field| fits(value.field(&field.name), &field.ty)),
        _ => true,
    }
}

fn function(name: &str) -> &'static Function {
    lookup(name).unwrap_or_else(|| panic!("there is no function `{name}`"))
}

#[test]
fn each_spelling_finds_one_function() {
    assert_eq!(with_internal().flat_map(spellings).duplicates().collect_vec(), Vec::<String>::new());
    for (spelling, name) in
        [("GET-YEAR", "get_year"), ("IfNull", "if_null"), ("regex_pos1", "regexp_position1"), ("-", "-")]
    {
        assert_eq!(function(spelling).name(), name);
    }
    assert_eq!(lookup("getyear"), None);
    assert!(all().all(|function| function.name() != "+" && function.name() != "make_object"));
}

#[test]
fn volatile_functions_differ_from_row_to_row() {
    let seed = Column::constant(&Value::BigInt(7)).unwrap();
    for (name, arguments) in [("uuid", vec![]), ("random", vec![]), ("random", vec![seed.clone()])] {
        assert_eq!(function(name).volatility(arguments.len()), Volatility::Volatile);
        assert!(call(function(name), &arguments, 5, true).unwrap().iter().map(Value::to_string).all_unique());
    }
    let seeded = || call(function("random"), std::slice::from_ref(&seed), 5, true);
    assert_eq!(seeded(), seeded());
    assert_eq!(function("uuid").volatility(1), Volatility::Immutable);
    assert_eq!(function("current_date").volatility(0), Volatility::Stable);
}

#[test]
fn references_pass_through_by_their_offsets() {
    let reference = Kind::Reference(Arc::from([3]));
    let items = Column::new(reference.clone(), Arc::new(UInt64Array::from(vec![10, 11, 12])));
    let lists =
        Column::collections(&Kind::array(Type::known(reference)), OffsetBuffer::from_lengths([2, 0, 1]), &items);
    let arguments = [lists.unwrap(), Column::constant(&Value::BigInt(-1)).unwrap()];
    assert_eq!(call(function("get_item"), &arguments, 3, true), Ok(vec![11.into(), Value::Missing, 12.into()]));
    for name in ["len", "array_count", "strict_count"] {
        assert_eq!(call(function(name), &arguments[..1], 3, true), Ok(vec![2.into(), 0.into(), 1.into()]));
    }
}

#[test]
fn overflow_under_a_null_is_no_error() {
    let large = Column::from_values(&Kind::BigInt, &[i64::MAX.into(), 1.into()]).unwrap();
    let addends = Column::from_values(&Kind::BigInt, &[1.into(), 1.into()]).unwrap();
    let masked = large.clone().with_missing(Some(&[true, false].into_iter().collect()));
    assert_eq!(call(function("+"), &[masked, addends.clone()], 2, true), Ok(vec![Value::Missing, 2.into()]));
    assert_eq!(call(function("+"), &[large, addends], 2, true).unwrap_err().status, Status::InvalidArgument);
}

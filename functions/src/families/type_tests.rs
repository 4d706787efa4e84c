//! Functions that ask for the type of a value.

use quiver_model::{Column, Kind, Result, Type, Value};

use crate::adapt::{Batch, Body, filled, lenient};
use crate::calendar::duration_parts;
use crate::registry::Registry;

type Test = (&'static str, &'static str, fn(&Value) -> bool);

const TESTS: &[Test] = &[
    ("is_array", "an array", |it| matches!(it, Value::Array(_))),
    ("is_multiset", "a multiset", |it| matches!(it, Value::Multiset(_))),
    ("is_object is_obj", "an object", |it| it.as_object().is_some()),
    ("is_atomic is_atom", "neither a collection nor an object", |it| {
        it.as_object().is_none() && it.as_items().is_none()
    }),
    ("is_boolean is_bool", "a boolean", |it| matches!(it, Value::Boolean(_))),
    ("is_number is_num", "a number", |it| it.as_number().is_some()),
    ("is_string is_str", "a string", |it| it.as_str().is_some()),
    ("is_binary is_bin", "binary", |it| matches!(it, Value::Binary(_))),
    ("is_uuid", "a uuid", |it| matches!(it, Value::Uuid(_))),
    ("is_date", "a date", |it| matches!(it, Value::Date(_))),
    ("is_time", "a time", |it| matches!(it, Value::Time(_))),
    ("is_datetime is_timestamp", "a datetime", |it| matches!(it, Value::DateTime(_))),
    ("is_duration", "a duration of any of the three types", |it| duration_parts(it).is_some()),
    ("is_temporal", "a date, time, datetime or duration", |it| {
        matches!(it, Value::Date(_) | Value::Time(_) | Value::DateTime(_)) || duration_parts(it).is_some()
    }),
];

pub fn register(registry: &mut Registry) {
    for &(names, what, test) in TESTS {
        let body = Body::columns(|_| Type::known(Kind::Boolean), move |batch| test_type(batch, test)).strict();
        registry.add(&format!("{names}(x)"), &format!("Whether `x` is {what}."), body);
    }
    registry.add(
        "get_type(x)",
        "The name of the type, such as `bigint`, `array`, `null` or `missing`.",
        lenient(|_| Type::known(Kind::String), |row| Value::from(row[0].type_name())),
    );
}

fn test_type(batch: &Batch, test: fn(&Value) -> bool) -> Result<Column> {
    let column = &batch.arguments[0];
    Ok(Column::booleans(match column.kind() {
        Kind::Any => column.iter().map(|value| test(&value)).collect(),
        // One row of a typed column speaks for all.
        _ => filled(column.known().set_indices().next().is_some_and(|row| test(&column.value(row))), batch.rows),
    }))
}

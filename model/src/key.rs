//! Bytes that sort as their values do, so that Arrow can sort, group and join values of any type.
//!
//! Two values have the same key exactly when the total order calls them equal: `1` and `1.0` share one. No key is a
//! prefix of another, so the keys of several values can be concatenated. Keys are never stored or decoded.

use std::sync::Arc;

use arrow::array::{ArrayRef, AsArray};
use arrow::datatypes::{Float32Type, Float64Type};

use crate::column::BytesBuilder;
use crate::number::canonical;
use crate::{Column, Kind, Result, Value};

/// Below every rank, so that a prefix sorts first.
const END: u8 = 0;

/// Appends the key of `value`.
pub fn encode(value: &Value, out: &mut Vec<u8>) {
    out.push(value.rank());
    if let Some(number) = value.as_number() {
        let (nearest, side, (whole, fraction)) = number.rank();
        out.extend_from_slice(&nearest.to_be_bytes());
        out.push((side as i8 + 1).cast_unsigned());
        if side.is_ne() {
            signed(whole.to_be_bytes(), out);
            signed(fraction.to_be_bytes(), out);
        }
        return;
    }
    match value {
        Value::Boolean(boolean) => out.push((*boolean).into()),
        Value::String(text) => terminated(text.as_bytes(), out),
        Value::Binary(bytes) => terminated(bytes, out),
        Value::Uuid(bytes) => out.extend_from_slice(bytes),
        Value::Date(count) | Value::YearMonthDuration(count) => signed(count.to_be_bytes(), out),
        Value::Time(count) | Value::DayTimeDuration(count) => signed(count.to_be_bytes(), out),
        Value::DateTime(nanos) => signed(nanos.to_be_bytes(), out),
        Value::Duration { months, millis } => {
            signed(months.to_be_bytes(), out);
            signed(millis.to_be_bytes(), out);
        }
        Value::Array(items) | Value::Multiset(items) => {
            items.iter().for_each(|item| encode(item, out));
            out.push(END);
        }
        Value::Object(object) => {
            for (name, value) in object.by_name() {
                out.push(END + 1);
                terminated(name.as_bytes(), out);
                encode(value, out);
            }
            out.push(END);
        }
        _ => {}
    }
}

fn signed<const N: usize>(mut bytes: [u8; N], out: &mut Vec<u8>) {
    bytes[0] ^= 0x80;
    out.extend_from_slice(&bytes);
}

fn terminated(bytes: &[u8], out: &mut Vec<u8>) {
    for (index, run) in bytes.split(|byte| *byte == 0).enumerate() {
        if index > 0 {
            out.extend_from_slice(&[0, 1]);
        }
        out.extend_from_slice(run);
    }
    out.extend_from_slice(&[0, 0]);
}

/// Whether Arrow orders and equates the arrays of this kind as the language does, so that they need no key.
pub fn is_own_key(kind: &Kind) -> bool {
    !matches!(
        kind,
        Kind::Float | Kind::Double | Kind::Duration | Kind::Any | Kind::Array(_) | Kind::Multiset(_) | Kind::Object(_)
    )
}

/// The kind of the array that [`sortable`] gives.
pub fn sortable_kind(kind: &Kind) -> Kind {
    match kind {
        _ if is_own_key(kind) => kind.clone(),
        Kind::Float | Kind::Double => Kind::Double,
        _ => Kind::Binary,
    }
}

/// An array that Arrow orders and equates as the language does the column's known values. Unknowns are null.
pub fn sortable(column: &Column) -> Result<ArrayRef> {
    let values = column.values();
    Ok(match column.kind() {
        kind if is_own_key(kind) => Arc::clone(values),
        Kind::Float => Arc::new(values.as_primitive::<Float32Type>().unary::<_, Float64Type>(|x| canonical(x.into()))),
        Kind::Double => Arc::new(values.as_primitive::<Float64Type>().unary::<_, Float64Type>(canonical)),
        _ => keys(column, Value::is_unknown)?,
    })
}

/// Binary keys that are equal, across columns of any kinds, exactly where `=` is true. The rest are null.
pub fn matchable(column: &Column) -> Result<ArrayRef> {
    keys(column, Value::holds_unknown)
}

fn keys(column: &Column, is_null: impl Fn(&Value) -> bool) -> Result<ArrayRef> {
    let mut keys = BytesBuilder::with_rows(column.len());
    for value in column.iter() {
        let is_valid = !is_null(&value);
        if is_valid {
            encode(&value, &mut keys.bytes);
        }
        keys.end_row(is_valid)?;
    }
    Ok(Arc::new(keys.finish()))
}

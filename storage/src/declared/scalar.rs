//! One value as a declared scalar type.

use quiver_model::{Kind, Number, Type, Value};

use super::{Supplier, text};
use crate::errors::excerpt;

pub(crate) fn mismatch(value: &Value, wanted: &Kind) -> String {
    match value {
        Value::Missing | Value::Null => format!("expected {wanted}, but found {}", value.type_name()),
        _ => format!("expected {wanted}, but found the {} {}", value.type_name(), excerpt(value)),
    }
}

pub(super) fn convert(value: Value, kind: &Kind, supplier: Supplier) -> Result<Value, String> {
    if let Some(number) = value.as_number().filter(|_| kind.is_number()) {
        return convert_number(number, kind).ok_or_else(|| format!("{value} is out of range for {kind}"));
    }
    let converted = match (&value, kind) {
        (_, Kind::Any) | (Value::String(_), Kind::String) | (Value::DateTime(_), Kind::DateTime) => return Ok(value),
        (Value::String(text), _) if supplier == Supplier::File && is_text_in_files(text, kind) => {
            text::parse(text, kind)
        }
        (&Value::YearMonthDuration(months), Kind::Duration) => Some(Value::Duration { months, millis: 0 }),
        (&Value::DayTimeDuration(millis), Kind::Duration) => Some(Value::Duration { months: 0, millis }),
        (&Value::Duration { months, millis: 0 }, Kind::YearMonthDuration) => Some(Value::YearMonthDuration(months)),
        (&Value::Duration { months: 0, millis }, Kind::DayTimeDuration) => Some(Value::DayTimeDuration(millis)),
        _ if Type::of(&value).kind == *kind => return Ok(value),
        _ => None,
    };
    converted.ok_or_else(|| mismatch(&value, kind))
}

/// Whether JSON has no way but a string to write this value of `kind`.
fn is_text_in_files(text: &str, kind: &Kind) -> bool {
    match kind {
        Kind::Float | Kind::Double => matches!(text, "NaN" | "INF" | "-INF"),
        _ => !kind.is_number() && *kind != Kind::Boolean,
    }
}

/// An integer type drops the fraction, as its constructor does.
fn convert_number(number: Number, kind: &Kind) -> Option<Value> {
    let whole = || match number {
        Number::Integer(integer) => Some(integer),
        Number::Float(float) => Number::Float(float.trunc()).to_whole(),
        Number::Decimal(decimal) => (decimal.units / 10i128.pow(decimal.scale.into())).try_into().ok(),
    };
    let double = number.to_f64();
    match (kind, number) {
        (Kind::TinyInt, _) => whole()?.try_into().ok().map(Value::TinyInt),
        (Kind::SmallInt, _) => whole()?.try_into().ok().map(Value::SmallInt),
        (Kind::Integer, _) => whole()?.try_into().ok().map(Value::Integer),
        (Kind::BigInt, _) => whole().map(Value::BigInt),
        (Kind::Float, _) => ((double as f32).is_finite() == double.is_finite()).then_some(Value::Float(double as f32)),
        (Kind::Double, _) => Some(Value::Double(double)),
        (_, Number::Integer(integer)) => text::parse(&integer.to_string(), kind),
        (_, Number::Float(float)) => text::parse(&float.to_string(), kind),
        (_, Number::Decimal(decimal)) => text::parse(&decimal.to_string(), kind),
    }
}

//! The constructors of booleans, numbers, strings and uuids, and the `to_` functions.

use std::fmt::{Debug, LowerExp};
use std::num::IntErrorKind;
use std::str::FromStr;

use base64::Engine;
use base64::prelude::BASE64_STANDARD;
use quiver_model::{Kind, Number, Type, Value};
use uuid::Uuid;

use crate::Volatility;
use crate::adapt::{Body, nullable, typed, values};
use crate::registry::Registry;

/// A conversion from any value. Typed strings skip the making of a [`Value`].
macro_rules! converting {
    ($output:ty, $from_value:expr, $from_text:expr) => {
        typed!(|value: &Value| -> Option<$output> { $from_value(value) }).overload(
            |types| types[0].kind == Kind::String,
            typed!(|text: &str| -> Option<$output> { $from_text(text) }),
        )
    };
}

pub fn register(registry: &mut Registry) {
    register_constructors(registry);
    super::decimal::register(registry);
    let any = |_: &[Type]| Type::known(Kind::Any);
    registry.add(
        "to_boolean to_bool(x)",
        "FALSE for zero, NaN and whatever is empty; TRUE for other numbers, strings, collections and objects.",
        typed!(|value: &Value| -> Option<bool> { truthiness(value) }),
    );
    let number_type = |types: &[Type]| match &types[0].kind {
        kind if kind.is_number() => Type::known(kind.clone()),
        Kind::Boolean => Type::known(Kind::BigInt),
        _ => Type::known(Kind::Any).or_null(),
    };
    let summary = "A number as it is, a boolean as 0 or 1, and text as a bigint or else a double.";
    registry.add("to_number to_num(x)", summary, values(number_type, |row| to_number(&row[0])));
    let array_type = |types: &[Type]| {
        let kind = &types[0].kind;
        let may_have_items = kind.is_collection() || *kind == Kind::Any;
        Type::known(Kind::array(if may_have_items { types[0].item() } else { Type::known(kind.clone()) }))
    };
    registry.add(
        "to_array(x)",
        "The items of a collection as an array. Anything else becomes the only item of one.",
        values(array_type, |row| Value::Array(row[0].as_items().unwrap_or(row).to_vec())),
    );
    registry.add(
        "to_object to_obj(x)",
        "An object as it is. Anything else becomes `{}`.",
        values(
            move |types| if matches!(types[0].kind, Kind::Object(_)) { types[0].clone() } else { any(types) },
            |row| Value::Object(row[0].as_object().cloned().unwrap_or_default()),
        ),
    );
    registry.add(
        "to_atomic to_atom(x)",
        "Opens collections of one item and objects of one field, down to a scalar. NULL if it meets a larger or an \
         empty one.",
        values(|_| Type::ANY, |row| to_atomic(&row[0]).cloned()),
    );
}

fn register_constructors(registry: &mut Registry) {
    let boolean = typed!(|value: &Value| -> Option<bool> {
        value.as_str().map_or_else(|| Some(is_nonzero(number_of(value)?)), |text| text.parse().ok())
    });
    registry.add("boolean(x)", "From `\"true\"`, `\"false\"` or a number, of which zero and NaN are FALSE.", boolean);
    let bits = |count: u8| {
        format!(
            "An integer of {count} bits from a number, a boolean or text. It drops a fraction, and clamps a number."
        )
    };
    registry.add("tinyint int8(x)", &bits(8), converting!(i8, integer, parse_integer));
    registry.add("smallint int16(x)", &bits(16), converting!(i16, integer, parse_integer));
    registry.add("integer int32(x)", &bits(32), converting!(i32, integer, parse_integer));
    let bigint = converting!(i64, integer, parse_integer)
        .overload(|types| types[0].kind.is_integer(), typed!(|x: i64| -> i64 { x }))
        .overload(|types| types[0].kind == Kind::Double, typed!(|x: f64| -> i64 { x as i64 }));
    registry.add("bigint int64 int to_bigint(x)", &bits(64), bigint);
    let float = |value: &Value| value.as_str().map_or_else(|| Some(number_of(value)?.to_f64() as f32), parse_float);
    registry.add("float(x)", "A 32-bit float from a number, a boolean or text.", converting!(f32, float, parse_float));
    let double = |value: &Value| value.as_str().map_or_else(|| Some(number_of(value)?.to_f64()), parse_float);
    let widened = Body::columns(
        |_| Type::known(Kind::Double),
        |batch| {
            let doubles = arrow::array::Float64Array::new(crate::adapt::doubles(&batch.arguments[0])?.values, None);
            Ok(quiver_model::Column::new(Kind::Double, std::sync::Arc::new(doubles)))
        },
    );
    registry.add(
        "double to_double(x)",
        "A 64-bit float from a number, a boolean or text, which may be `INF`, `-INF` or `NaN`.",
        converting!(f64, double, parse_float).overload(|types| types[0].kind.is_number(), widened.strict()),
    );
    let string = typed!(|value: &Value| -> Option<String> { text_of(value) }).overload(
        |types| types[0].kind == Kind::String,
        Body::columns(|types| types[0].clone(), |batch| Ok(batch.arguments[0].clone())),
    );
    registry.add(
        "string to_string to_str(x)",
        "The text of a scalar; binary as base64. NULL for a collection or an object.",
        string,
    );

    let parse_uuid = |row: &[Value]| match &row[0] {
        Value::Uuid(_) => Some(row[0].clone()),
        value => Some(Value::Uuid(Uuid::try_parse(value.as_str()?).ok()?.into_bytes())),
    };
    let random = values(|_| Type::known(Kind::Uuid), |_| Value::Uuid(Uuid::new_v4().into_bytes()));
    let uuid = values(nullable(Kind::Uuid), parse_uuid).overload(<[Type]>::is_empty, random);
    registry.add("uuid([s])", "A uuid from its text, or with no argument a random one.", uuid).volatility =
        |arguments| if arguments == 0 { Volatility::Volatile } else { Volatility::Immutable };
}

/// A boolean counts as 0 or 1.
fn number_of(value: &Value) -> Option<Number> {
    if let Value::Boolean(flag) = value { Some(Number::Integer((*flag).into())) } else { value.as_number() }
}

fn is_nonzero(number: Number) -> bool {
    number.to_f64().abs() > 0.0
}

fn truthiness(value: &Value) -> Option<bool> {
    Some(match value {
        Value::String(text) => !text.is_empty(),
        Value::Array(items) | Value::Multiset(items) => !items.is_empty(),
        Value::Object(object) => !object.is_empty(),
        _ => is_nonzero(number_of(value)?),
    })
}

fn clamped<T: TryFrom<i128>>(number: i128) -> Option<T> {
    let limit = 1 << (size_of::<T>() * 8 - 1);
    number.clamp(-limit, limit - 1).try_into().ok()
}

fn integer<T: TryFrom<i128>>(value: &Value) -> Option<T> {
    if let Value::String(text) = value {
        return parse_integer(text);
    }
    clamped(match number_of(value)? {
        Number::Integer(integer) => integer.into(),
        Number::Float(float) => float as i128,
        Number::Decimal(decimal) => decimal.units / 10i128.pow(decimal.scale.into()),
    })
}

fn without_integer_suffix(text: &str) -> &str {
    ["i8", "i16", "i32", "i64"].iter().find_map(|suffix| text.strip_suffix(suffix)).unwrap_or(text)
}

/// The text of a whole number must fit as it is; any other number is cut down to fit.
fn parse_integer<T: TryFrom<i128>>(text: &str) -> Option<T> {
    let text = without_integer_suffix(text.trim());
    match text.parse::<i128>() {
        Ok(integer) => integer.try_into().ok(),
        Err(error) if *error.kind() == IntErrorKind::InvalidDigit => clamped(parse_float::<f64>(text)? as i128),
        Err(_) => None,
    }
}

fn parse_float<T: FromStr>(text: &str) -> Option<T> {
    let text = without_integer_suffix(text.trim());
    let digits = text.strip_suffix(['f', 'F', 'd', 'D']).unwrap_or(text);
    // Rust would also read such words as "inf" and "nan" in any case.
    match text.trim_start_matches(['+', '-']) {
        "INF" | "NaN" | "Infinity" => text.parse().ok(),
        _ if digits.ends_with(|last: char| last.is_ascii_digit() || last == '.') => digits.parse().ok(),
        _ => None,
    }
}

fn to_number(value: &Value) -> Option<Value> {
    match value {
        Value::Boolean(flag) => Some(Value::BigInt((*flag).into())),
        Value::String(text) => {
            text.trim().parse().map(Value::BigInt).ok().or_else(|| parse_float(text).map(Value::Double))
        }
        _ => value.as_number().map(|_| value.clone()),
    }
}

fn to_atomic(value: &Value) -> Option<&Value> {
    match value {
        Value::Array(items) | Value::Multiset(items) => to_atomic(items.first().filter(|_| items.len() == 1)?),
        Value::Object(object) => to_atomic(object.iter().next().filter(|_| object.len() == 1)?.1),
        _ => Some(value),
    }
}

fn text_of(value: &Value) -> Option<String> {
    Some(match value {
        Value::Array(_) | Value::Multiset(_) | Value::Object(_) => return None,
        Value::String(text) => text.clone(),
        Value::Binary(bytes) => BASE64_STANDARD.encode(bytes),
        Value::Float(float) if float.is_finite() => float_text(*float),
        Value::Double(double) if double.is_finite() => float_text(*double),
        _ => value.as_json_string().unwrap_or_else(|| value.to_string()),
    })
}

/// As AsterixDB writes it: `128.0`, but `1.0E7` and `1.0E-4`.
fn float_text<T: Into<f64> + Debug + LowerExp + Copy>(number: T) -> String {
    let size = number.into().abs();
    if size == 0.0 || (1e-3..1e7).contains(&size) {
        return format!("{number:?}");
    }
    let text = format!("{number:e}");
    text.replace('e', if text.contains('.') { "E" } else { ".0E" })
}

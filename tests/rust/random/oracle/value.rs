//! Comparison and order of values.

use std::cmp::Ordering;

use itertools::{EitherOrBoth, Itertools};
use serde_json::{Value as Json, json};

/// `None` is MISSING.
pub type Value = Option<Json>;

pub fn is_known(value: &Value) -> bool {
    value.as_ref().is_some_and(|value| !value.is_null())
}

pub fn field(value: &Value, name: &str) -> Value {
    value.as_ref().and_then(|value| if value.is_null() { Some(Json::Null) } else { value.get(name).cloned() })
}

/// Leaves out the fields that are MISSING.
pub fn object<N: ToString>(fields: impl IntoIterator<Item = (N, Value)>) -> Json {
    fields.into_iter().filter_map(|(name, value)| Some((name.to_string(), value?))).collect()
}

/// The same text for equal values, as either of 1 and 1.0 may stand for a group.
pub fn canonical(value: &Json) -> String {
    match value {
        Json::Number(number) => (number.as_f64().unwrap() + 0.0).to_string(),
        Json::Array(items) => format!("[{}]", items.iter().map(canonical).join(",")),
        Json::Object(fields) => {
            format!(
                "{{{}}}",
                fields.iter().map(|(name, value)| format!("{name}:{}", canonical(value))).sorted().join(",")
            )
        }
        other => other.to_string(),
    }
}

/// What `DISTINCT` and `GROUP BY` tell values apart by.
pub fn identity(value: &Value) -> Option<String> {
    value.as_ref().map(canonical)
}

/// `None` unless both are scalars of one kind.
pub fn scalar_order(left: &Json, right: &Json) -> Option<Ordering> {
    match (left, right) {
        (Json::Number(left), Json::Number(right)) => left.as_f64().partial_cmp(&right.as_f64()),
        (Json::String(left), Json::String(right)) => Some(left.cmp(right)),
        (Json::Bool(left), Json::Bool(right)) => Some(left.cmp(right)),
        _ => None,
    }
}

/// The order of `ORDER BY`, for anything but objects.
pub fn total_order(left: &Value, right: &Value) -> Ordering {
    let rank = |value: &Value| {
        let kinds = [Json::is_null, Json::is_number, Json::is_string, Json::is_boolean, Json::is_array];
        value.as_ref().map(|value| kinds.iter().position(|is_kind| is_kind(value)).expect("not an object"))
    };
    match (left, right) {
        (Some(Json::Array(left)), Some(Json::Array(right))) => {
            let orders = left.iter().zip_longest(right).map(|pair| match pair {
                EitherOrBoth::Both(left, right) => total_order(&Some(left.clone()), &Some(right.clone())),
                EitherOrBoth::Left(_) => Ordering::Greater,
                EitherOrBoth::Right(_) => Ordering::Less,
            });
            orders.fold(Ordering::Equal, Ordering::then)
        }
        (Some(own), Some(other)) => scalar_order(own, other).unwrap_or_else(|| rank(left).cmp(&rank(right))),
        _ => rank(left).cmp(&rank(right)),
    }
}

/// For scalars.
pub fn compare(left: &Value, operator: &str, right: &Value) -> Value {
    let (left, right) = (left.as_ref()?, right.as_ref()?);
    let order = scalar_order(left, right);
    Some(match operator {
        _ if left.is_null() || right.is_null() => Json::Null,
        "=" => json!(order == Some(Ordering::Equal)),
        "!=" => json!(order != Some(Ordering::Equal)),
        "<" => json!(order.map(Ordering::is_lt)),
        "<=" => json!(order.map(Ordering::is_le)),
        ">" => json!(order.map(Ordering::is_gt)),
        ">=" => json!(order.map(Ordering::is_ge)),
        _ => unreachable!("{operator}"),
    })
}

/// `COUNT`, `SUM`, `MIN` or `MAX`.
pub fn aggregate(function: &str, values: impl IntoIterator<Item = Value>) -> Json {
    let known = values.into_iter().filter(is_known).flatten().collect_vec();
    let order = |left: &&Json, right: &&Json| scalar_order(left, right).unwrap();
    match function {
        "COUNT" => json!(known.len()),
        "SUM" => json!(known.iter().filter_map(Json::as_f64).reduce(|total, number| total + number)),
        _ if known.iter().any(|value| scalar_order(value, &known[0]).is_none()) => Json::Null,
        "MIN" => json!(known.iter().min_by(order)),
        "MAX" => json!(known.iter().max_by(order)),
        _ => unreachable!("{function}"),
    }
}

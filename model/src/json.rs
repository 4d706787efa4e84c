//! One value to and from JSON text.

use std::fmt;

use crate::{Decimal, Error, Object, Result, Value, temporal};

impl Value {
    /// Reads a small text, such as a parameter.
    pub fn from_json(text: &str) -> Result<Self> {
        let json = serde_json::from_str(text).map_err(|error| Error::invalid(format!("invalid JSON: {error}")))?;
        Ok(from_serde(json))
    }

    /// The text of a scalar that JSON has no type for, without quotes.
    pub fn as_json_string(&self) -> Option<String> {
        Some(match self {
            Self::Binary(bytes) => hex::encode_upper(bytes),
            Self::Uuid(bytes) => uuid::Uuid::from_bytes(*bytes).to_string(),
            Self::Date(days) => temporal::date_text((*days).into()),
            Self::Time(nanos) => temporal::time_text(*nanos),
            Self::DateTime(nanos) => temporal::datetime_text(*nanos),
            Self::Duration { months, millis } => temporal::duration_text(*months, *millis),
            Self::YearMonthDuration(months) => temporal::duration_text(*months, 0),
            Self::DayTimeDuration(millis) => temporal::duration_text(0, *millis),
            _ => match self.as_number()?.to_f64() {
                number if number.is_nan() => "NaN".to_owned(),
                f64::INFINITY => "INF".to_owned(),
                f64::NEG_INFINITY => "-INF".to_owned(),
                _ => return None,
            },
        })
    }
}

fn from_serde(json: serde_json::Value) -> Value {
    use serde_json::Value as Json;
    match json {
        Json::Null => Value::Null,
        Json::Bool(boolean) => Value::Boolean(boolean),
        Json::Number(number) => match (number.as_i64(), number.as_u64()) {
            (Some(integer), _) => Value::BigInt(integer),
            (_, Some(large)) => Value::Decimal(Decimal { units: large.into(), scale: 0 }),
            _ => number.as_f64().map_or(Value::Null, Value::Double),
        },
        Json::String(text) => Value::String(text),
        Json::Array(items) => Value::Array(items.into_iter().map(from_serde).collect()),
        Json::Object(fields) => {
            Value::Object(Object::from_distinct(fields.into_iter().map(|(name, value)| (name, from_serde(value)))))
        }
    }
}

fn quoted(text: &str, out: &mut fmt::Formatter<'_>) -> fmt::Result {
    out.write_str(&serde_json::to_string(text).map_err(|_| fmt::Error)?)
}

/// Compact JSON. MISSING, which can only be an item or the whole value, is `null`.
impl fmt::Display for Value {
    fn fmt(&self, out: &mut fmt::Formatter<'_>) -> fmt::Result {
        if let Some(text) = self.as_json_string() {
            return write!(out, "\"{text}\"");
        }
        if let Some(integer) = self.as_integer() {
            return write!(out, "{integer}");
        }
        match self {
            Self::Boolean(boolean) => write!(out, "{boolean}"),
            Self::Float(float) => write!(out, "{float:?}"),
            Self::Double(double) => write!(out, "{double:?}"),
            Self::Decimal(decimal) => write!(out, "{decimal}"),
            Self::String(text) => quoted(text, out),
            Self::Array(items) | Self::Multiset(items) => {
                out.write_str("[")?;
                for (index, item) in items.iter().enumerate() {
                    write!(out, "{}{item}", if index > 0 { "," } else { "" })?;
                }
                out.write_str("]")
            }
            Self::Object(object) => {
                out.write_str("{")?;
                for (index, (name, value)) in object.iter().enumerate() {
                    out.write_str(if index > 0 { "," } else { "" })?;
                    quoted(name, out)?;
                    write!(out, ":{value}")?;
                }
                out.write_str("}")
            }
            _ => out.write_str("null"),
        }
    }
}

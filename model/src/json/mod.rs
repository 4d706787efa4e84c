//! One value to and from JSON text.

mod numbers;
mod read;

use std::fmt;

pub use numbers::Numbers;
pub use read::Whole;
use serde::de::DeserializeSeed;

use crate::{Error, Result, Value, temporal};

impl Value {
    /// Reads a small text, such as a parameter.
    pub fn from_json(text: &str) -> Result<Self> {
        let read = |parsed: &str| {
            let mut parser = serde_json::Deserializer::from_str(parsed);
            let value = Whole(&Numbers::of(text)).deserialize(&mut parser)?;
            parser.end().map(|()| value)
        };
        let value = read(text).or_else(|error| read(&Numbers::with_stand_ins(text).ok_or(error)?));
        value.map_err(|error: serde_json::Error| Error::invalid(format!("invalid JSON: {error}")))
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

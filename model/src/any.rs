//! The bytes of one value in a mixed column. They are part of the store's format.
//!
//! A tag byte, then a fixed-width little-endian payload, or a 32-bit length and that many bytes. An object's bytes
//! are pairs of a length-prefixed name and a value. So any part can be skipped or sliced out without decoding it.
//! Parquet's Variant would serve, but lacks multisets, durations and MISSING, and its library loses values.

use crate::{Decimal, Error, Number, Object, Result, Value};

/// How deep a value may nest. Every walk over a value is recursive, and relies on this.
pub(crate) const MAX_NESTING: usize = 256;

const MISSING: u8 = 0;
const NULL: u8 = 1;
const FALSE: u8 = 2;
const TRUE: u8 = 3;
const TINYINT: u8 = 4;
const SMALLINT: u8 = 5;
const INTEGER: u8 = 6;
const BIGINT: u8 = 7;
const FLOAT: u8 = 8;
const DOUBLE: u8 = 9;
const DECIMAL: u8 = 10;
const UUID: u8 = 11;
const DATE: u8 = 12;
const TIME: u8 = 13;
const DATETIME: u8 = 14;
const DURATION: u8 = 15;
const YEAR_MONTH: u8 = 16;
const DAY_TIME: u8 = 17;
const STRING: u8 = 18;
const BINARY: u8 = 19;
const ARRAY: u8 = 20;
const MULTISET: u8 = 21;
const OBJECT: u8 = 22;

/// Appends the bytes of `value`.
pub fn encode(value: &Value, out: &mut Vec<u8>) -> Result<()> {
    if write(value, out) > MAX_NESTING {
        return Err(Error::exhausted(format!("a value is nested more than {MAX_NESTING} levels deep")));
    }
    Ok(())
}

/// Returns how deep the value nests.
pub(crate) fn write(value: &Value, out: &mut Vec<u8>) -> usize {
    let mut fixed = |tag: u8, parts: &[&[u8]]| {
        out.push(tag);
        parts.iter().for_each(|part| out.extend_from_slice(part));
        0
    };
    let length = |bytes: &[u8]| (bytes.len() as u32).to_le_bytes();
    match value {
        Value::Missing => fixed(MISSING, &[]),
        Value::Null => fixed(NULL, &[]),
        Value::Boolean(boolean) => fixed(if *boolean { TRUE } else { FALSE }, &[]),
        Value::TinyInt(number) => fixed(TINYINT, &[&number.to_le_bytes()]),
        Value::SmallInt(number) => fixed(SMALLINT, &[&number.to_le_bytes()]),
        Value::Integer(number) => fixed(INTEGER, &[&number.to_le_bytes()]),
        Value::BigInt(number) => fixed(BIGINT, &[&number.to_le_bytes()]),
        Value::Float(number) => fixed(FLOAT, &[&number.to_le_bytes()]),
        Value::Double(number) => fixed(DOUBLE, &[&number.to_le_bytes()]),
        Value::Decimal(decimal) => fixed(DECIMAL, &[&decimal.units.to_le_bytes(), &[decimal.scale]]),
        Value::Uuid(bytes) => fixed(UUID, &[bytes]),
        Value::Date(days) => fixed(DATE, &[&days.to_le_bytes()]),
        Value::Time(nanos) => fixed(TIME, &[&nanos.to_le_bytes()]),
        Value::DateTime(nanos) => fixed(DATETIME, &[&nanos.to_le_bytes()]),
        Value::Duration { months, millis } => fixed(DURATION, &[&months.to_le_bytes(), &millis.to_le_bytes()]),
        Value::YearMonthDuration(months) => fixed(YEAR_MONTH, &[&months.to_le_bytes()]),
        Value::DayTimeDuration(millis) => fixed(DAY_TIME, &[&millis.to_le_bytes()]),
        Value::String(text) => fixed(STRING, &[&length(text.as_bytes()), text.as_bytes()]),
        Value::Binary(bytes) => fixed(BINARY, &[&length(bytes), bytes]),
        Value::Array(items) => write_nested(ARRAY, items.iter().map(|item| (None, item)), out),
        Value::Multiset(items) => write_nested(MULTISET, items.iter().map(|item| (None, item)), out),
        Value::Object(object) => write_nested(OBJECT, object.iter().map(|(name, value)| (Some(name), value)), out),
    }
}

fn write_nested<'a>(tag: u8, parts: impl Iterator<Item = (Option<&'a str>, &'a Value)>, out: &mut Vec<u8>) -> usize {
    out.extend_from_slice(&[tag, 0, 0, 0, 0]);
    let (start, mut depth) = (out.len(), 0);
    for (name, value) in parts {
        if let Some(name) = name {
            out.extend_from_slice(&(name.len() as u32).to_le_bytes());
            out.extend_from_slice(name.as_bytes());
        }
        depth = depth.max(write(value, out));
    }
    let length = (out.len() - start) as u32;
    out[start - 4..start].copy_from_slice(&length.to_le_bytes());
    depth + 1
}

/// The bytes of exactly one value. Damaged bytes read as NULL or as fewer items; [`Encoded::is_valid`] finds them.
#[derive(Debug, Clone, Copy)]
pub struct Encoded<'a>(pub &'a [u8]);

impl<'a> Encoded<'a> {
    pub const MISSING: Self = Self(&[MISSING]);
    pub const NULL: Self = Self(&[NULL]);

    pub(crate) fn is_missing(self) -> bool {
        self.0 == [MISSING]
    }

    pub fn is_unknown(self) -> bool {
        matches!(self.0, [MISSING | NULL])
    }

    pub fn decode(self) -> Value {
        self.try_decode(0).unwrap_or(Value::Null)
    }

    /// Checks bytes that come from a file.
    pub fn is_valid(self) -> bool {
        let mut again = Vec::with_capacity(self.0.len());
        self.try_decode(0).is_some_and(|value| encode(&value, &mut again).is_ok() && again == self.0)
    }

    pub fn as_str(self) -> Option<&'a str> {
        std::str::from_utf8(self.sized(&[STRING])?).ok()
    }

    /// The same as that of the decoded value, but quicker for the two usual types.
    #[inline]
    pub fn as_number(self) -> Option<Number> {
        match self.0.split_first().map(|(tag, payload)| (*tag, payload.first_chunk())) {
            Some((BIGINT, Some(bytes))) => Some(Number::Integer(i64::from_le_bytes(*bytes))),
            Some((DOUBLE, Some(bytes))) => Some(Number::Float(f64::from_le_bytes(*bytes))),
            _ => self.decode().as_number(),
        }
    }

    /// The items of an array or a multiset.
    pub fn items(self) -> Option<impl Iterator<Item = Self>> {
        let mut rest = self.sized(&[ARRAY, MULTISET])?;
        Some(std::iter::from_fn(move || take_value(&mut rest)))
    }

    /// `self.name`, as the language has it.
    pub fn field(self, name: &str) -> Self {
        if self.0 == [NULL] {
            return self;
        }
        let found = self.fields().and_then(|mut fields| fields.find(|(known, _)| *known == name.as_bytes()));
        found.map_or(Self::MISSING, |(_, value)| value)
    }

    fn fields(self) -> Option<impl Iterator<Item = (&'a [u8], Self)>> {
        let mut rest = self.sized(&[OBJECT])?;
        Some(std::iter::from_fn(move || {
            let length = u32::from_le_bytes(*rest.first_chunk()?) as usize;
            let name = rest.split_off(..4 + length)?;
            Some((&name[4..], take_value(&mut rest)?))
        }))
    }

    fn sized(self, tags: &[u8]) -> Option<&'a [u8]> {
        tags.contains(self.0.first()?).then(|| self.0.get(5..))?
    }

    fn try_decode(self, depth: usize) -> Option<Value> {
        let (&tag, payload) = self.0.split_first()?;
        if depth > MAX_NESTING {
            return None;
        }
        let items = || self.items()?.map(|item| item.try_decode(depth + 1)).collect::<Option<Vec<_>>>();
        Some(match tag {
            MISSING => Value::Missing,
            NULL => Value::Null,
            FALSE | TRUE => Value::Boolean(tag == TRUE),
            TINYINT => Value::TinyInt(i8::from_le_bytes(*payload.first_chunk()?)),
            SMALLINT => Value::SmallInt(i16::from_le_bytes(*payload.first_chunk()?)),
            INTEGER => Value::Integer(i32::from_le_bytes(*payload.first_chunk()?)),
            BIGINT => Value::BigInt(i64::from_le_bytes(*payload.first_chunk()?)),
            FLOAT => Value::Float(f32::from_le_bytes(*payload.first_chunk()?)),
            DOUBLE => Value::Double(f64::from_le_bytes(*payload.first_chunk()?)),
            DECIMAL => Value::Decimal(Decimal {
                units: i128::from_le_bytes(*payload.first_chunk()?),
                scale: payload.get(16).copied().filter(|scale| *scale <= Decimal::MAX_DIGITS)?,
            }),
            UUID => Value::Uuid(*payload.first_chunk()?),
            DATE => Value::Date(i32::from_le_bytes(*payload.first_chunk()?)),
            TIME => Value::Time(i64::from_le_bytes(*payload.first_chunk()?)),
            DATETIME => Value::DateTime(i128::from_le_bytes(*payload.first_chunk()?)),
            DURATION => Value::Duration {
                months: i32::from_le_bytes(*payload.first_chunk()?),
                millis: i64::from_le_bytes(*payload.last_chunk()?),
            },
            YEAR_MONTH => Value::YearMonthDuration(i32::from_le_bytes(*payload.first_chunk()?)),
            DAY_TIME => Value::DayTimeDuration(i64::from_le_bytes(*payload.first_chunk()?)),
            STRING => Value::String(self.as_str()?.to_owned()),
            BINARY => Value::Binary(self.sized(&[BINARY])?.to_vec()),
            ARRAY => Value::Array(items()?),
            MULTISET => Value::Multiset(items()?),
            OBJECT => {
                let fields = self.fields()?.map(|(name, value)| {
                    Some((std::str::from_utf8(name).ok()?.to_owned(), value.try_decode(depth + 1)?))
                });
                Value::Object(Object::from_distinct(fields.collect::<Option<Vec<_>>>()?))
            }
            _ => return None,
        })
    }
}

fn take_value<'a>(rest: &mut &'a [u8]) -> Option<Encoded<'a>> {
    let payload = match *rest.first()? {
        MISSING | NULL | FALSE | TRUE => 0,
        TINYINT => 1,
        SMALLINT => 2,
        INTEGER | FLOAT | DATE | YEAR_MONTH => 4,
        BIGINT | DOUBLE | TIME | DAY_TIME => 8,
        DURATION => 12,
        UUID | DATETIME => 16,
        DECIMAL => 17,
        _ => 4 + u32::from_le_bytes(*rest[1..].first_chunk()?) as usize,
    };
    rest.split_off(..1 + payload).map(Encoded)
}

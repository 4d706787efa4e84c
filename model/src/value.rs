//! One value of any type: a literal, a parameter, or an item of a mixed column.

use serde::{Deserialize, Serialize};
use std::cmp::Ordering;
use std::hash::{Hash, Hasher};

use crate::{Decimal, Number};

/// `==` asks for the same type and contents. The language's order is [`Value::total_cmp`].
#[derive(Debug, Clone, Default, PartialEq, Serialize, Deserialize)]
pub enum Value {
    #[default]
    Missing,
    Null,
    Boolean(bool),
    TinyInt(i8),
    SmallInt(i16),
    Integer(i32),
    BigInt(i64),
    Float(f32),
    Double(f64),
    Decimal(Decimal),
    String(String),
    Binary(Vec<u8>),
    Uuid([u8; 16]),
    /// Days since 1970-01-01.
    Date(i32),
    /// Nanoseconds since midnight.
    Time(i64),
    /// Nanoseconds since 1970-01-01T00:00:00.
    DateTime(i128),
    Duration {
        months: i32,
        millis: i64,
    },
    /// Months.
    YearMonthDuration(i32),
    /// Milliseconds.
    DayTimeDuration(i64),
    Array(Vec<Value>),
    Multiset(Vec<Value>),
    Object(Object),
}

impl Value {
    pub fn is_unknown(&self) -> bool {
        matches!(self, Self::Missing | Self::Null)
    }

    /// Whether this is, or holds at any depth, a NULL or a MISSING. Such a value never makes `=` true.
    pub fn holds_unknown(&self) -> bool {
        match self {
            Self::Array(items) | Self::Multiset(items) => items.iter().any(Self::holds_unknown),
            Self::Object(object) => object.iter().any(|(_, value)| value.holds_unknown()),
            _ => self.is_unknown(),
        }
    }

    #[inline]
    pub fn as_number(&self) -> Option<Number> {
        Some(match *self {
            Self::TinyInt(integer) => Number::Integer(integer.into()),
            Self::SmallInt(integer) => Number::Integer(integer.into()),
            Self::Integer(integer) => Number::Integer(integer.into()),
            Self::BigInt(integer) => Number::Integer(integer),
            Self::Float(float) => Number::Float(float.into()),
            Self::Double(float) => Number::Float(float),
            Self::Decimal(decimal) => Number::Decimal(decimal),
            _ => return None,
        })
    }

    /// The value of an integer of any width.
    pub fn as_integer(&self) -> Option<i64> {
        match self.as_number()? {
            Number::Integer(integer) => Some(integer),
            _ => None,
        }
    }

    pub fn as_str(&self) -> Option<&str> {
        match self {
            Self::String(text) => Some(text),
            _ => None,
        }
    }

    /// The items of an array or a multiset.
    pub fn as_items(&self) -> Option<&[Value]> {
        match self {
            Self::Array(items) | Self::Multiset(items) => Some(items),
            _ => None,
        }
    }

    pub fn as_object(&self) -> Option<&Object> {
        match self {
            Self::Object(object) => Some(object),
            _ => None,
        }
    }

    /// `self.name`, as the language has it.
    pub fn field(&self, name: &str) -> &Value {
        match self {
            Self::Null => &Self::Null,
            Self::Object(object) => object.get(name).unwrap_or(&Self::Missing),
            _ => &Self::Missing,
        }
    }

    pub fn type_name(&self) -> &'static str {
        match self {
            Self::Missing => "missing",
            Self::Null => "null",
            Self::Boolean(_) => "boolean",
            Self::TinyInt(_) => "tinyint",
            Self::SmallInt(_) => "smallint",
            Self::Integer(_) => "integer",
            Self::BigInt(_) => "bigint",
            Self::Float(_) => "float",
            Self::Double(_) => "double",
            Self::Decimal(_) => "decimal",
            Self::String(_) => "string",
            Self::Binary(_) => "binary",
            Self::Uuid(_) => "uuid",
            Self::Date(_) => "date",
            Self::Time(_) => "time",
            Self::DateTime(_) => "datetime",
            Self::Duration { .. } => "duration",
            Self::YearMonthDuration(_) => "year_month_duration",
            Self::DayTimeDuration(_) => "day_time_duration",
            Self::Array(_) => "array",
            Self::Multiset(_) => "multiset",
            Self::Object(_) => "object",
        }
    }

    /// Where this value's type stands in the total order. All numbers share a rank.
    pub fn rank(&self) -> u8 {
        match self {
            Self::Missing => 1,
            Self::Null => 2,
            Self::TinyInt(_) | Self::SmallInt(_) | Self::Integer(_) | Self::BigInt(_) => 3,
            Self::Float(_) | Self::Double(_) | Self::Decimal(_) => 3,
            Self::Binary(_) => 4,
            Self::String(_) => 5,
            Self::Boolean(_) => 6,
            Self::DateTime(_) => 7,
            Self::Date(_) => 8,
            Self::Time(_) => 9,
            Self::Duration { .. } => 10,
            Self::Array(_) => 11,
            Self::Multiset(_) => 12,
            Self::Object(_) => 13,
            Self::YearMonthDuration(_) => 14,
            Self::DayTimeDuration(_) => 15,
            Self::Uuid(_) => 16,
        }
    }

    /// The total order of ORDER BY, GROUP BY and DISTINCT.
    pub fn total_cmp(&self, other: &Self) -> Ordering {
        if let (Some(left), Some(right)) = (self.as_number(), other.as_number()) {
            return left.compare(right);
        }
        match (self, other) {
            (Self::Binary(left), Self::Binary(right)) => left.cmp(right),
            (Self::String(left), Self::String(right)) => left.cmp(right),
            (Self::Boolean(left), Self::Boolean(right)) => left.cmp(right),
            (Self::DateTime(left), Self::DateTime(right)) => left.cmp(right),
            (Self::Uuid(left), Self::Uuid(right)) => left.cmp(right),
            (Self::Date(left), Self::Date(right)) | (Self::YearMonthDuration(left), Self::YearMonthDuration(right)) => {
                left.cmp(right)
            }
            (Self::Time(left), Self::Time(right)) | (Self::DayTimeDuration(left), Self::DayTimeDuration(right)) => {
                left.cmp(right)
            }
            (Self::Duration { months, millis }, Self::Duration { months: other_months, millis: other_millis }) => {
                (months, millis).cmp(&(other_months, other_millis))
            }
            (Self::Array(left), Self::Array(right)) | (Self::Multiset(left), Self::Multiset(right)) => {
                let mut pairs = left.iter().zip(right).map(|(left, right)| left.total_cmp(right));
                pairs.find(|order| order.is_ne()).unwrap_or(left.len().cmp(&right.len()))
            }
            (Self::Object(left), Self::Object(right)) => {
                let fields = left.by_name().into_iter().zip(right.by_name());
                let mut pairs = fields.map(|(left, right)| left.0.cmp(right.0).then_with(|| left.1.total_cmp(right.1)));
                pairs.find(|order| order.is_ne()).unwrap_or(left.len().cmp(&right.len()))
            }
            _ => self.rank().cmp(&other.rank()),
        }
    }
}

/// Hashes the type and contents, so `1` and `1.0` differ. It identifies a literal or a parameter.
impl Hash for Value {
    fn hash<H: Hasher>(&self, state: &mut H) {
        let mut bytes = Vec::new();
        crate::any::write(self, &mut bytes);
        bytes.hash(state);
    }
}

impl From<bool> for Value {
    fn from(boolean: bool) -> Self {
        Self::Boolean(boolean)
    }
}

impl From<i64> for Value {
    fn from(integer: i64) -> Self {
        Self::BigInt(integer)
    }
}

impl From<f64> for Value {
    fn from(double: f64) -> Self {
        Self::Double(double)
    }
}

impl From<&str> for Value {
    fn from(text: &str) -> Self {
        Self::String(text.to_owned())
    }
}

/// Fields with distinct names, none of them MISSING. They keep their order for output; comparison ignores it.
#[derive(Debug, Clone, Default, Serialize, Deserialize)]
pub struct Object(Vec<(String, Value)>);

impl Object {
    /// Takes fields whose names are known to differ, leaving out the MISSING ones.
    pub fn from_distinct(fields: impl IntoIterator<Item = (String, Value)>) -> Self {
        Self(fields.into_iter().filter(|(_, value)| !matches!(value, Value::Missing)).collect())
    }

    pub fn get(&self, name: &str) -> Option<&Value> {
        self.0.iter().find(|(known, _)| known == name).map(|(_, value)| value)
    }

    /// Replaces or adds a field. MISSING removes it.
    pub fn set(&mut self, name: &str, value: Value) {
        match (self.0.iter().position(|(known, _)| known == name), value) {
            (Some(index), Value::Missing) => drop(self.0.remove(index)),
            (Some(index), value) => self.0[index].1 = value,
            (None, Value::Missing) => {}
            (None, value) => self.0.push((name.to_owned(), value)),
        }
    }

    pub fn len(&self) -> usize {
        self.0.len()
    }

    pub fn is_empty(&self) -> bool {
        self.0.is_empty()
    }

    pub fn iter(&self) -> impl ExactSizeIterator<Item = (&str, &Value)> {
        self.0.iter().map(|(name, value)| (name.as_str(), value))
    }

    /// The fields in the order of their names.
    pub fn by_name(&self) -> Vec<(&str, &Value)> {
        let mut fields: Vec<_> = self.iter().collect();
        fields.sort_unstable_by_key(|(name, _)| *name);
        fields
    }
}

impl PartialEq for Object {
    fn eq(&self, other: &Self) -> bool {
        self.len() == other.len() && self.by_name() == other.by_name()
    }
}

impl IntoIterator for Object {
    type Item = (String, Value);
    type IntoIter = std::vec::IntoIter<Self::Item>;

    fn into_iter(self) -> Self::IntoIter {
        self.0.into_iter()
    }
}

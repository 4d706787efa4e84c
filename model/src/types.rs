//! Static types, and the Arrow type that each is held in.

use std::fmt;
use std::sync::Arc;

use arrow::datatypes::{self as arrow_types, DataType, Fields, IntervalUnit, TimeUnit};
use serde::{Deserialize, Serialize};

use crate::{Decimal, Value};

/// What a column's known values are, and which unknowns it may hold.
///
/// An Arrow null stands for whichever unknown the type allows. Where it allows both, the array is wrapped in a
/// one-field struct: a null struct is MISSING and a null field is NULL. That costs one more bitmap, and lets an outer
/// join pad with MISSING.
#[derive(Debug, Clone, PartialEq, Eq, Hash, Serialize, Deserialize)]
pub struct Type {
    pub kind: Kind,
    pub nullable: bool,
    pub missable: bool,
}

/// The names of these variants are part of the store's format.
#[derive(Debug, Clone, PartialEq, Eq, Hash, Serialize, Deserialize)]
pub enum Kind {
    /// No known value at all: the literal NULL, or the items of `[]`.
    Nothing,
    Boolean,
    TinyInt,
    SmallInt,
    Integer,
    BigInt,
    Float,
    Double,
    /// With this many digits after the point.
    Decimal(u8),
    String,
    Binary,
    Uuid,
    Date,
    Time,
    /// To the microsecond.
    DateTime,
    /// To the nanosecond, and so only for the years 1678 to 2261.
    DateTimeNanos,
    Duration,
    YearMonthDuration,
    DayTimeDuration,
    Array(Arc<Type>),
    Multiset(Arc<Type>),
    /// Objects with no fields but these. A field that some lack is missable.
    Object(Arc<[Field]>),
    /// The number of a row in one of these tables of a plan, standing for that row until it is fetched. As a [`Value`]
    /// it reads as an opaque bigint.
    Reference(Arc<[u32]>),
    /// Values of mixed types, each in the encoding of [`crate::any`].
    Any,
}

#[derive(Debug, Clone, PartialEq, Eq, Hash, Serialize, Deserialize)]
pub struct Field {
    pub name: String,
    pub ty: Type,
}

impl Type {
    /// The type of no rows: the identity of [`Type::union`].
    pub const EMPTY: Self = Self::known(Kind::Nothing);
    pub const NULL: Self = Self { kind: Kind::Nothing, nullable: true, missable: false };
    pub const MISSING: Self = Self { kind: Kind::Nothing, nullable: false, missable: true };
    pub const ANY: Self = Self { kind: Kind::Any, nullable: true, missable: true };

    /// Objects with more distinct names than this are being used as maps, and are `Any`.
    pub const MAX_FIELDS: usize = 1000;
    /// Values nested deeper than this are `Any` from there down.
    pub const MAX_DEPTH: usize = 16;

    /// A type with no unknowns.
    pub const fn known(kind: Kind) -> Self {
        Self { kind, nullable: false, missable: false }
    }

    #[must_use]
    pub fn or_null(self) -> Self {
        Self { nullable: true, ..self }
    }

    #[must_use]
    pub fn or_missing(self) -> Self {
        Self { missable: true, ..self }
    }

    /// This type, also allowing the unknowns of `other`.
    #[must_use]
    pub fn or_unknowns_of(self, other: &Self) -> Self {
        Self { nullable: self.nullable || other.nullable, missable: self.missable || other.missable, kind: self.kind }
    }

    #[must_use]
    pub fn with_kind(&self, kind: Kind) -> Self {
        Self { kind, nullable: self.nullable, missable: self.missable }
    }

    /// The narrowest type that holds `value`.
    pub fn of(value: &Value) -> Self {
        Self::of_nested(value, 0)
    }

    /// The narrowest type that holds all of `values`.
    pub fn of_all<'a>(values: impl IntoIterator<Item = &'a Value>) -> Self {
        values.into_iter().fold(Self::EMPTY, |ty, value| ty.union(&Self::of(value)))
    }

    fn of_nested(value: &Value, depth: usize) -> Self {
        let items = |items: &[Value]| {
            Arc::new(items.iter().fold(Self::EMPTY, |ty, item| ty.union(&Self::of_nested(item, depth + 1))))
        };
        Self::known(match value {
            Value::Missing => return Self::MISSING,
            Value::Null => return Self::NULL,
            Value::Boolean(_) => Kind::Boolean,
            Value::TinyInt(_) => Kind::TinyInt,
            Value::SmallInt(_) => Kind::SmallInt,
            Value::Integer(_) => Kind::Integer,
            Value::BigInt(_) => Kind::BigInt,
            Value::Float(_) => Kind::Float,
            Value::Double(_) => Kind::Double,
            Value::Decimal(decimal) => Kind::Decimal(decimal.scale),
            Value::String(_) => Kind::String,
            Value::Binary(_) => Kind::Binary,
            Value::Uuid(_) => Kind::Uuid,
            Value::Date(_) => Kind::Date,
            Value::Time(_) => Kind::Time,
            Value::DateTime(nanos) if nanos % 1000 == 0 && i64::try_from(nanos / 1000).is_ok() => Kind::DateTime,
            Value::DateTime(nanos) if i64::try_from(*nanos).is_ok() => Kind::DateTimeNanos,
            Value::DateTime(_) => Kind::Any,
            Value::Duration { .. } => Kind::Duration,
            Value::YearMonthDuration(_) => Kind::YearMonthDuration,
            Value::DayTimeDuration(_) => Kind::DayTimeDuration,
            _ if depth >= Self::MAX_DEPTH => Kind::Any,
            Value::Array(values) => Kind::Array(items(values)),
            Value::Multiset(values) => Kind::Multiset(items(values)),
            Value::Object(object) if object.len() > Self::MAX_FIELDS => Kind::Any,
            Value::Object(object) => {
                Kind::object(object.iter().map(|(name, value)| (name.to_owned(), Self::of_nested(value, depth + 1))))
            }
        })
    }

    /// The narrowest type that holds the values of both. Integers widen; other numbers stay as they are, in `Any`.
    #[must_use]
    pub fn union(&self, other: &Self) -> Self {
        self.with_kind(self.kind.union(&other.kind)).or_unknowns_of(other)
    }

    /// The type of `x.name`.
    #[must_use]
    pub fn field(&self, name: &str) -> Self {
        match &self.kind {
            Kind::Any => Self::ANY,
            Kind::Object(fields) => match fields.iter().find(|field| field.name == name) {
                Some(field) => field.ty.clone().or_unknowns_of(self),
                None => Self::MISSING.or_unknowns_of(self),
            },
            _ => Self::MISSING.or_unknowns_of(self),
        }
    }

    /// The type of `x.a.b`, given `a` and `b`.
    #[must_use]
    pub fn path(&self, path: &[String]) -> Self {
        path.iter().fold(self.clone(), |ty, name| ty.field(name))
    }

    /// The type of the items that unnesting gives.
    #[must_use]
    pub fn item(&self) -> Self {
        match &self.kind {
            Kind::Array(item) | Kind::Multiset(item) => Self::clone(item),
            Kind::Any => Self::ANY,
            _ => Self::EMPTY,
        }
    }

    pub fn is_wrapped(&self) -> bool {
        self.nullable && self.missable
    }

    pub fn data_type(&self) -> DataType {
        if self.is_wrapped() { DataType::Struct(wrapper(self.kind.data_type())) } else { self.kind.data_type() }
    }

    /// Arrow fields are always nullable: this type says what a null means, and whether there can be one.
    pub fn arrow_field(&self, name: impl Into<String>) -> arrow_types::Field {
        arrow_types::Field::new(name, self.data_type(), true)
    }
}

pub(crate) fn wrapper(inner: DataType) -> Fields {
    Fields::from([Arc::new(arrow_types::Field::new("value", inner, true))])
}

impl Kind {
    pub fn object(fields: impl IntoIterator<Item = (String, Type)>) -> Self {
        Self::Object(fields.into_iter().map(|(name, ty)| Field { name, ty }).collect())
    }

    pub fn array(item: Type) -> Self {
        Self::Array(Arc::new(item))
    }

    pub fn multiset(item: Type) -> Self {
        Self::Multiset(Arc::new(item))
    }

    /// The bits of an integer kind.
    pub(crate) fn integer_width(&self) -> Option<u32> {
        match self {
            Self::TinyInt => Some(8),
            Self::SmallInt => Some(16),
            Self::Integer => Some(32),
            Self::BigInt => Some(64),
            _ => None,
        }
    }

    pub fn is_integer(&self) -> bool {
        self.integer_width().is_some()
    }

    pub fn is_number(&self) -> bool {
        self.is_integer() || matches!(self, Self::Float | Self::Double | Self::Decimal(_))
    }

    pub fn is_collection(&self) -> bool {
        matches!(self, Self::Array(_) | Self::Multiset(_))
    }

    /// Whether there is a [`Kind::Reference`] at any depth.
    pub fn holds_reference(&self) -> bool {
        match self {
            Self::Reference(_) => true,
            Self::Array(item) | Self::Multiset(item) => item.kind.holds_reference(),
            Self::Object(fields) => fields.iter().any(|field| field.ty.kind.holds_reference()),
            _ => false,
        }
    }

    #[must_use]
    pub fn union(&self, other: &Self) -> Self {
        match (self, other) {
            _ if self == other => self.clone(),
            (Self::Nothing, kind) | (kind, Self::Nothing) => kind.clone(),
            _ if self.is_integer() && other.is_integer() => {
                if self.integer_width() > other.integer_width() {
                    self.clone()
                } else {
                    other.clone()
                }
            }
            (Self::Array(left), Self::Array(right)) => Self::array(left.union(right)),
            (Self::Multiset(left), Self::Multiset(right)) => Self::multiset(left.union(right)),
            (Self::Object(left), Self::Object(right)) => union_of_objects(left, right),
            (Self::Reference(left), Self::Reference(right)) => {
                let tables: std::collections::BTreeSet<u32> = left.iter().chain(right.iter()).copied().collect();
                Self::Reference(tables.into_iter().collect())
            }
            _ => Self::Any,
        }
    }

    pub fn data_type(&self) -> DataType {
        match self {
            // Arrow's own null type has no validity bitmap, which most kernels get wrong.
            Self::Nothing | Self::Boolean => DataType::Boolean,
            Self::TinyInt => DataType::Int8,
            Self::SmallInt => DataType::Int16,
            Self::Integer => DataType::Int32,
            Self::BigInt => DataType::Int64,
            Self::Float => DataType::Float32,
            Self::Double => DataType::Float64,
            Self::Decimal(scale) => DataType::Decimal128(Decimal::MAX_DIGITS, scale.cast_signed()),
            Self::String => DataType::Utf8,
            Self::Binary | Self::Any => DataType::Binary,
            Self::Uuid => DataType::FixedSizeBinary(16),
            Self::Date => DataType::Date32,
            Self::Time => DataType::Time64(TimeUnit::Nanosecond),
            Self::DateTime => DataType::Timestamp(TimeUnit::Microsecond, None),
            Self::DateTimeNanos => DataType::Timestamp(TimeUnit::Nanosecond, None),
            Self::Duration => DataType::Interval(IntervalUnit::MonthDayNano),
            Self::YearMonthDuration => DataType::Interval(IntervalUnit::YearMonth),
            Self::DayTimeDuration => DataType::Duration(TimeUnit::Millisecond),
            Self::Array(item) | Self::Multiset(item) => DataType::List(Arc::new(item.arrow_field("item"))),
            Self::Object(fields) => DataType::Struct(struct_fields(fields)),
            Self::Reference(_) => DataType::UInt64,
        }
    }
}

/// An object with no fields gets one that is always null, as Arrow and Parquet mishandle empty structs.
pub(crate) fn struct_fields(fields: &[Field]) -> Fields {
    if fields.is_empty() {
        return Fields::from(vec![Type::MISSING.arrow_field("empty")]);
    }
    fields.iter().map(|field| field.ty.arrow_field(&field.name)).collect()
}

fn union_of_objects(left: &[Field], right: &[Field]) -> Kind {
    let mut unmatched: Vec<Option<&Field>> = right.iter().map(Some).collect();
    let mut fields = Vec::with_capacity(left.len());
    for (index, field) in left.iter().enumerate() {
        // Most objects of one column list their fields in the same order.
        let same = |other: &Field| other.name == field.name;
        let twin = if right.get(index).is_some_and(same) { Some(index) } else { right.iter().position(same) };
        let other = twin.and_then(|twin| unmatched[twin].take()).map_or(&Type::MISSING, |twin| &twin.ty);
        fields.push((field.name.clone(), field.ty.union(other)));
    }
    fields.extend(unmatched.into_iter().flatten().map(|field| (field.name.clone(), field.ty.clone().or_missing())));
    if fields.len() > Type::MAX_FIELDS.max(left.len()).max(right.len()) { Kind::Any } else { Kind::object(fields) }
}

impl fmt::Display for Kind {
    fn fmt(&self, formatter: &mut fmt::Formatter<'_>) -> fmt::Result {
        formatter.write_str(match self {
            Self::Nothing => "unknown",
            Self::Boolean => "boolean",
            Self::TinyInt => "tinyint",
            Self::SmallInt => "smallint",
            Self::Integer => "integer",
            Self::BigInt => "bigint",
            Self::Float => "float",
            Self::Double => "double",
            Self::Decimal(_) => "decimal",
            Self::String => "string",
            Self::Binary => "binary",
            Self::Uuid => "uuid",
            Self::Date => "date",
            Self::Time => "time",
            Self::DateTime | Self::DateTimeNanos => "datetime",
            Self::Duration => "duration",
            Self::YearMonthDuration => "year_month_duration",
            Self::DayTimeDuration => "day_time_duration",
            Self::Array(_) => "array",
            Self::Multiset(_) => "multiset",
            Self::Object(_) | Self::Reference(_) => "object",
            Self::Any => "any",
        })
    }
}

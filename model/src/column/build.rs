//! From values to columns.

use std::sync::Arc;

use arrow::array::{
    Array, ArrayRef, BinaryArray, BooleanArray, BooleanBufferBuilder, FixedSizeBinaryArray, NullBufferBuilder,
    PrimitiveArray, StringArray, new_null_array,
};
use arrow::buffer::{BooleanBuffer, NullBuffer, OffsetBuffer};
use arrow::datatypes::{
    ArrowPrimitiveType, Date32Type, Decimal128Type, DurationMillisecondType, Float32Type, Float64Type, Int8Type,
    Int16Type, Int32Type, Int64Type, IntervalMonthDayNano, IntervalMonthDayNanoType, IntervalYearMonthType,
    Time64NanosecondType, TimestampMicrosecondType, TimestampNanosecondType, UInt64Type,
};

use super::{Column, nested};
use crate::any::{self, Encoded};
use crate::temporal::{MILLIS_PER_DAY, NANOS_PER_MILLI};
use crate::{Error, Kind, Result, Type, Value};

/// A closure from a value of one variant to its contents.
macro_rules! when {
    ($pattern:pat $(if $guard:expr)? => $contents:expr) => {
        |value: &Value| match value {
            $pattern $(if $guard)? => Some($contents),
            _ => None,
        }
    };
}

impl Column {
    /// A column of `values`, whose known ones must all fit `kind`.
    pub fn from_values<'a>(kind: &Kind, values: impl IntoIterator<Item = &'a Value>) -> Result<Self> {
        let values: Vec<&Value> = values.into_iter().collect();
        let array = build(kind, &values)?;
        if let Some(misfit) = (0..values.len()).find(|row| array.is_null(*row) && !values[*row].is_unknown()) {
            let value = values[misfit];
            let is_same_type = value.type_name() == kind.to_string();
            return Err(if is_same_type {
                Error::invalid(format!("the {kind} {value} is out of range"))
            } else {
                Error::internal(format!("a value of type {} does not fit a column of {kind}", value.type_name()))
            });
        }
        let missing = BooleanBuffer::collect_bool(values.len(), |row| matches!(values[row], Value::Missing));
        Ok(Self { kind: kind.clone(), values: array, missing: (missing.count_set_bits() > 0).then_some(missing) })
    }

    /// An `Any` column of values that are encoded already.
    pub fn from_encoded<'a>(values: impl Iterator<Item = Encoded<'a>>) -> Result<Self> {
        let mut known = BytesBuilder::with_rows(values.size_hint().0);
        let mut missing = BooleanBufferBuilder::new(values.size_hint().0);
        for value in values {
            if !value.is_unknown() {
                known.bytes.extend_from_slice(value.0);
            }
            known.end_row(!value.is_unknown())?;
            missing.append(value.is_missing());
        }
        let missing = Some(missing.finish()).filter(|missing| missing.count_set_bits() > 0);
        Ok(Self { kind: Kind::Any, values: Arc::new(known.finish()), missing })
    }
}

/// An array that is null wherever the value is not of `kind`.
fn build(kind: &Kind, values: &[&Value]) -> Result<ArrayRef> {
    fn narrow<T: TryFrom<i64>>(value: &Value) -> Option<T> {
        value.as_integer()?.try_into().ok()
    }
    let instant = |value: &Value, unit: i128| match value {
        Value::DateTime(nanos) => i64::try_from(nanos.div_euclid(unit)).ok(),
        _ => None,
    };
    Ok(match kind {
        Kind::Nothing => new_null_array(&kind.data_type(), values.len()),
        Kind::Boolean => {
            Arc::new(values.iter().copied().map(when!(Value::Boolean(it) => *it)).collect::<BooleanArray>())
        }
        Kind::TinyInt => primitive::<Int8Type>(kind, values, narrow),
        Kind::SmallInt => primitive::<Int16Type>(kind, values, narrow),
        Kind::Integer => primitive::<Int32Type>(kind, values, narrow),
        Kind::BigInt => primitive::<Int64Type>(kind, values, narrow),
        Kind::Reference(_) => primitive::<UInt64Type>(kind, values, narrow),
        Kind::Float => primitive::<Float32Type>(kind, values, when!(Value::Float(it) => *it)),
        Kind::Double => primitive::<Float64Type>(kind, values, when!(Value::Double(it) => *it)),
        Kind::Decimal(scale) => {
            primitive::<Decimal128Type>(kind, values, when!(Value::Decimal(it) if it.scale == *scale => it.units))
        }
        Kind::Date => primitive::<Date32Type>(kind, values, when!(Value::Date(it) => *it)),
        Kind::Time => primitive::<Time64NanosecondType>(kind, values, when!(Value::Time(it) => *it)),
        Kind::DateTime => primitive::<TimestampMicrosecondType>(kind, values, |value| instant(value, 1000)),
        Kind::DateTimeNanos => primitive::<TimestampNanosecondType>(kind, values, |value| instant(value, 1)),
        Kind::Duration => primitive::<IntervalMonthDayNanoType>(kind, values, interval),
        Kind::YearMonthDuration => {
            primitive::<IntervalYearMonthType>(kind, values, when!(Value::YearMonthDuration(it) => *it))
        }
        Kind::DayTimeDuration => {
            primitive::<DurationMillisecondType>(kind, values, when!(Value::DayTimeDuration(it) => *it))
        }
        Kind::Uuid => {
            let bytes = values.iter().copied().map(when!(Value::Uuid(it) => *it));
            Arc::new(FixedSizeBinaryArray::try_from_sparse_iter_with_size(bytes, 16)?)
        }
        Kind::String => Arc::new(StringArray::try_from_binary(bytes(kind, values)?)?),
        Kind::Binary | Kind::Any => Arc::new(bytes(kind, values)?),
        Kind::Array(item) => lists(item, values, |value| matches!(value, Value::Array(_)))?,
        Kind::Multiset(item) => lists(item, values, |value| matches!(value, Value::Multiset(_)))?,
        Kind::Object(fields) => {
            let children = fields
                .iter()
                .map(|field| Column::from_values(&field.ty.kind, values.iter().map(|value| value.field(&field.name))));
            let valid: NullBuffer = values.iter().map(|value| value.as_object().is_some()).collect();
            nested::struct_array(fields, &children.collect::<Result<Vec<_>>>()?, values.len(), sparse(valid))?
        }
    })
}

fn primitive<T: ArrowPrimitiveType>(
    kind: &Kind,
    values: &[&Value],
    contents: impl Fn(&Value) -> Option<T::Native>,
) -> ArrayRef {
    let array: PrimitiveArray<T> = values.iter().map(|value| contents(value)).collect();
    Arc::new(array.with_data_type(kind.data_type()))
}

fn interval(value: &Value) -> Option<IntervalMonthDayNano> {
    let Value::Duration { months, millis } = *value else { return None };
    let days = i32::try_from(millis / MILLIS_PER_DAY).ok()?;
    Some(IntervalMonthDayNano::new(months, days, millis % MILLIS_PER_DAY * NANOS_PER_MILLI))
}

fn bytes(kind: &Kind, values: &[&Value]) -> Result<BinaryArray> {
    let mut builder = BytesBuilder::with_rows(values.len());
    for value in values {
        match (kind, value) {
            (Kind::String, Value::String(text)) => builder.bytes.extend_from_slice(text.as_bytes()),
            (Kind::Binary, Value::Binary(bytes)) => builder.bytes.extend_from_slice(bytes),
            (Kind::Any, _) if !value.is_unknown() => any::encode(value, &mut builder.bytes)?,
            _ => {
                builder.end_row(false)?;
                continue;
            }
        }
        builder.end_row(true)?;
    }
    Ok(builder.finish())
}

fn lists(item: &Type, values: &[&Value], fits: impl Fn(&Value) -> bool) -> Result<ArrayRef> {
    let rows = || values.iter().map(|value| value.as_items().filter(|_| fits(value)).unwrap_or_default());
    let items = Column::from_values(&item.kind, rows().flatten())?;
    let valid: NullBuffer = values.iter().map(|value| fits(value)).collect();
    nested::list_array(item, OffsetBuffer::from_lengths(rows().map(<[Value]>::len)), &items, sparse(valid))
}

fn sparse(valid: NullBuffer) -> Option<NullBuffer> {
    (valid.null_count() > 0).then_some(valid)
}

/// Builds a binary array in place. Unlike Arrow's builder, it returns an error past 2 GiB.
pub(crate) struct BytesBuilder {
    pub bytes: Vec<u8>,
    offsets: Vec<i32>,
    valid: NullBufferBuilder,
}

impl BytesBuilder {
    pub fn with_rows(rows: usize) -> Self {
        let mut offsets = Vec::with_capacity(rows + 1);
        offsets.push(0);
        Self { bytes: Vec::new(), offsets, valid: NullBufferBuilder::new(rows) }
    }

    pub fn end_row(&mut self, is_valid: bool) -> Result<()> {
        let end = i32::try_from(self.bytes.len());
        self.offsets.push(end.map_err(|_| Error::exhausted("a batch of values is larger than 2 GiB"))?);
        self.valid.append(is_valid);
        Ok(())
    }

    pub fn finish(mut self) -> BinaryArray {
        BinaryArray::new(OffsetBuffer::new(self.offsets.into()), self.bytes.into(), self.valid.finish())
    }
}

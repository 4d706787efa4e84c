//! From columns to values.

use arrow::array::{Array, AsArray};
use arrow::datatypes::{
    Date32Type, Decimal128Type, DurationMillisecondType, Float32Type, Float64Type, Int8Type, Int16Type, Int32Type,
    Int64Type, IntervalMonthDayNanoType, IntervalYearMonthType, Time64NanosecondType, TimestampMicrosecondType,
    TimestampNanosecondType, UInt64Type,
};

use super::Column;
use crate::any::Encoded;
use crate::temporal::{MILLIS_PER_DAY, NANOS_PER_MILLI};
use crate::{Decimal, Kind, Object, Type, Value};

impl Column {
    pub fn value(&self, row: usize) -> Value {
        if self.values.is_valid(row) {
            read_known(&self.kind, &self.values, row)
        } else if self.missing.as_ref().is_some_and(|missing| missing.value(row)) {
            Value::Missing
        } else {
            Value::Null
        }
    }

    pub fn iter(&self) -> impl ExactSizeIterator<Item = Value> {
        (0..self.len()).map(|row| self.value(row))
    }
}

fn read_packed(ty: &Type, array: &dyn Array, row: usize) -> Value {
    if array.is_null(row) {
        return if ty.missable { Value::Missing } else { Value::Null };
    }
    let values = if ty.is_wrapped() { array.as_struct().column(0) } else { array };
    if values.is_null(row) { Value::Null } else { read_known(&ty.kind, values, row) }
}

fn read_known(kind: &Kind, array: &dyn Array, row: usize) -> Value {
    let items = |item: &Type| {
        let lists = array.as_list::<i32>();
        let rows = lists.value_offsets()[row] as usize..lists.value_offsets()[row + 1] as usize;
        rows.map(|row| read_packed(item, lists.values(), row)).collect()
    };
    match kind {
        Kind::Nothing => Value::Null,
        Kind::Boolean => Value::Boolean(array.as_boolean().value(row)),
        Kind::TinyInt => Value::TinyInt(array.as_primitive::<Int8Type>().value(row)),
        Kind::SmallInt => Value::SmallInt(array.as_primitive::<Int16Type>().value(row)),
        Kind::Integer => Value::Integer(array.as_primitive::<Int32Type>().value(row)),
        Kind::BigInt => Value::BigInt(array.as_primitive::<Int64Type>().value(row)),
        Kind::Reference(_) => Value::BigInt(array.as_primitive::<UInt64Type>().value(row).cast_signed()),
        Kind::Float => Value::Float(array.as_primitive::<Float32Type>().value(row)),
        Kind::Double => Value::Double(array.as_primitive::<Float64Type>().value(row)),
        Kind::Decimal(scale) => {
            Value::Decimal(Decimal { units: array.as_primitive::<Decimal128Type>().value(row), scale: *scale })
        }
        Kind::String => Value::String(array.as_string::<i32>().value(row).to_owned()),
        Kind::Binary => Value::Binary(array.as_binary::<i32>().value(row).to_vec()),
        Kind::Uuid => Value::Uuid(array.as_fixed_size_binary().value(row).try_into().unwrap_or_default()),
        Kind::Date => Value::Date(array.as_primitive::<Date32Type>().value(row)),
        Kind::Time => Value::Time(array.as_primitive::<Time64NanosecondType>().value(row)),
        Kind::DateTime => {
            Value::DateTime(i128::from(array.as_primitive::<TimestampMicrosecondType>().value(row)) * 1000)
        }
        Kind::DateTimeNanos => Value::DateTime(array.as_primitive::<TimestampNanosecondType>().value(row).into()),
        Kind::Duration => {
            let interval = array.as_primitive::<IntervalMonthDayNanoType>().value(row);
            let millis = i64::from(interval.days) * MILLIS_PER_DAY + interval.nanoseconds / NANOS_PER_MILLI;
            Value::Duration { months: interval.months, millis }
        }
        Kind::YearMonthDuration => Value::YearMonthDuration(array.as_primitive::<IntervalYearMonthType>().value(row)),
        Kind::DayTimeDuration => Value::DayTimeDuration(array.as_primitive::<DurationMillisecondType>().value(row)),
        Kind::Array(item) => Value::Array(items(item)),
        Kind::Multiset(item) => Value::Multiset(items(item)),
        Kind::Object(fields) => {
            let children = fields.iter().zip(array.as_struct().columns());
            let values = children.map(|(field, child)| (field.name.clone(), read_packed(&field.ty, child, row)));
            Value::Object(Object::from_distinct(values))
        }
        Kind::Any => Encoded(array.as_binary::<i32>().value(row)).decode(),
    }
}

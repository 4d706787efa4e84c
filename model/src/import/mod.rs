//! Arrow data from elsewhere, such as a Parquet file or a client's parameters, as Quiver's own kinds.
//!
//! A foreign null is always NULL. No value is rounded: what does not fit is an error.

mod shredded;
mod variant;

use std::collections::HashSet;
use std::sync::Arc;

use arrow::array::{Array, ArrayRef, AsArray, ListArray, MapArray, make_array};
use arrow::compute::{CastOptions, cast_with_options};
use arrow::datatypes::{
    DataType, Field as ArrowField, FieldRef, Int64Type, IntervalMonthDayNanoType, IntervalUnit, TimeUnit,
};
use indexmap::IndexMap;

use crate::any::MAX_NESTING;
use crate::temporal::{MILLIS_PER_DAY, NANOS_PER_MILLI};
use crate::{Column, Decimal, Error, Kind, Object, Result, Type, Value};

const VARIANT: &str = "arrow.parquet.variant";
/// Parquet's twelve bytes of months, days and milliseconds, for which Arrow has no type.
const INTERVAL: &str = "parquet.interval";

impl Type {
    /// The type of what [`Column::import`] gives for this field.
    pub fn import(field: &ArrowField) -> Result<Self> {
        import_type(field, 0).map_err(|error| in_field(error, field))
    }
}

impl Column {
    /// Converts `array`, which `field` describes.
    pub fn import(field: &ArrowField, array: &ArrayRef) -> Result<Self> {
        let kind = Type::import(field)?.kind;
        import_column(field, &kind, array).map_err(|error| in_field(error, field))
    }
}

fn in_field(error: Error, field: &ArrowField) -> Error {
    error.context(format_args!("field `{}`", field.name()))
}

fn import_type(field: &ArrowField, depth: usize) -> Result<Type> {
    if depth > MAX_NESTING / 4 {
        return Err(Error::exhausted(format!("its type is nested more than {} levels deep", MAX_NESTING / 4)));
    }
    let extension = field.extension_type_name();
    let scale = |scale: i8| Kind::Decimal(scale.max(0).cast_unsigned());
    let kind = match field.data_type() {
        DataType::Struct(parts) if extension == Some(VARIANT) => {
            parts.iter().try_for_each(|part| import_type(part, depth + 1).map(drop))?;
            return Ok(Type::known(Kind::Any).or_null());
        }
        DataType::Null => return Ok(Type::NULL),
        DataType::Utf8 | DataType::LargeUtf8 | DataType::Utf8View if extension == Some("arrow.json") => {
            return Ok(Type::known(Kind::Any).or_null());
        }
        DataType::Dictionary(_, values) => return Ok(import_type(&retyped(field, values), depth + 1)?.or_null()),
        DataType::RunEndEncoded(_, values) => return Ok(import_type(values, depth + 1)?.or_null()),
        DataType::Boolean => Kind::Boolean,
        DataType::Int8 => Kind::TinyInt,
        DataType::Int16 | DataType::UInt8 => Kind::SmallInt,
        DataType::Int32 | DataType::UInt16 => Kind::Integer,
        DataType::Int64 | DataType::UInt32 => Kind::BigInt,
        DataType::UInt64 => Kind::Decimal(0),
        DataType::Float16 | DataType::Float32 => Kind::Float,
        DataType::Float64 => Kind::Double,
        DataType::Decimal32(_, digits) | DataType::Decimal64(_, digits) | DataType::Decimal128(_, digits) => {
            scale(*digits)
        }
        DataType::Decimal256(_, digits) if *digits <= Decimal::MAX_DIGITS.cast_signed() => scale(*digits),
        DataType::Utf8 | DataType::LargeUtf8 | DataType::Utf8View => Kind::String,
        DataType::FixedSizeBinary(12) if extension == Some(INTERVAL) => Kind::Duration,
        DataType::FixedSizeBinary(16) if extension == Some("arrow.uuid") => Kind::Uuid,
        DataType::Binary | DataType::LargeBinary | DataType::BinaryView | DataType::FixedSizeBinary(_) => Kind::Binary,
        DataType::Date32 | DataType::Date64 => Kind::Date,
        DataType::Time32(_) | DataType::Time64(_) => Kind::Time,
        DataType::Timestamp(TimeUnit::Nanosecond, _) => Kind::DateTimeNanos,
        DataType::Timestamp(..) => Kind::DateTime,
        DataType::Duration(_) => Kind::DayTimeDuration,
        DataType::Interval(IntervalUnit::YearMonth) => Kind::YearMonthDuration,
        DataType::Interval(_) => Kind::Duration,
        DataType::List(item)
        | DataType::LargeList(item)
        | DataType::ListView(item)
        | DataType::LargeListView(item)
        | DataType::FixedSizeList(item, _) => Kind::array(import_type(item, depth + 1)?),
        DataType::Struct(fields) => {
            let mut names = HashSet::new();
            if let Some(twice) = fields.iter().find(|field| !names.insert(field.name())) {
                return Err(Error::invalid(format!("it has two fields called `{}`", twice.name())));
            }
            let fields = fields.iter().map(|field| Ok((field.name().clone(), import_type(field, depth + 1)?)));
            Kind::object(fields.collect::<Result<Vec<_>>>()?)
        }
        DataType::Map(entries, _) => match entry_kind(entries, depth)? {
            Kind::Object(fields) if fields[0].ty.kind == Kind::String => Kind::Any,
            entry => Kind::array(Type::known(entry)),
        },
        other => return Err(Error::invalid(format!("the Arrow type {other} is not supported"))),
    };
    Ok(Type { kind, nullable: field.is_nullable(), missable: false })
}

fn retyped(field: &ArrowField, data_type: &DataType) -> ArrowField {
    field.clone().with_data_type(data_type.clone())
}

fn entry_parts(entries: &ArrowField) -> Result<[&FieldRef; 2]> {
    match entries.data_type() {
        DataType::Struct(parts) if parts.len() == 2 => Ok([&parts[0], &parts[1]]),
        _ => Err(Error::invalid("a map's entries must each have a key and a value")),
    }
}

fn entry_kind(entries: &ArrowField, depth: usize) -> Result<Kind> {
    let [key, value] = entry_parts(entries)?.map(|part| import_type(part, depth + 1));
    Ok(Kind::object([("key".to_owned(), key?), ("value".to_owned(), value?)]))
}

fn cast(array: &ArrayRef, to: &DataType) -> Result<ArrayRef> {
    if array.data_type() == to {
        return Ok(Arc::clone(array));
    }
    let strict = CastOptions { safe: false, ..CastOptions::default() };
    cast_with_options(array, to, &strict).map_err(|error| Error::invalid(error.to_string()))
}

fn import_column(field: &ArrowField, kind: &Kind, array: &ArrayRef) -> Result<Column> {
    let converted = |array: &ArrayRef| Ok(Column::new(kind.clone(), cast(array, &kind.data_type())?));
    let with_own_nulls = |column: Column| {
        let known = arrow::array::BooleanArray::new(column.known(), array.nulls().cloned());
        column.with_unknowns_of(&Column::new(Kind::Boolean, Arc::new(known)))
    };
    match (field.data_type(), kind) {
        (_, Kind::Nothing) => Ok(Column::nulls(Kind::Nothing, array.len())),
        (DataType::Dictionary(_, values), _) => import_column(&retyped(field, values), kind, &cast(array, values)?),
        (DataType::RunEndEncoded(_, values), _) => import_column(values, kind, &cast(array, values.data_type())?),
        (DataType::Map(entries, _), _) => import_map(entries, kind, array.as_map()).map(with_own_nulls),
        (DataType::Struct(_), Kind::Any) => shredded::import(array),
        (DataType::FixedSizeBinary(_), Kind::Duration) => {
            let intervals = array.as_fixed_size_binary().iter().map(|bytes| bytes.map_or(Value::Null, interval));
            Column::from_values(kind, &intervals.collect::<Vec<_>>())
        }
        (_, Kind::Any) => {
            let texts = cast(array, &DataType::Utf8)?;
            let values = texts.as_string::<i32>().iter().map(|text| text.map_or(Ok(Value::Null), Value::from_json));
            Column::from_values(kind, &values.collect::<Result<Vec<_>>>()?)
        }
        (DataType::Struct(foreign), Kind::Object(fields)) => {
            let children = foreign.iter().zip(fields.iter()).zip(array.as_struct().columns());
            let children = children.map(|((foreign, field), child)| import_column(foreign, &field.ty.kind, child));
            Column::objects(fields, &children.collect::<Result<Vec<_>>>()?, array.len()).map(with_own_nulls)
        }
        (
            DataType::List(foreign)
            | DataType::LargeList(foreign)
            | DataType::ListView(foreign)
            | DataType::LargeListView(foreign)
            | DataType::FixedSizeList(foreign, _),
            Kind::Array(item),
        ) => {
            let lists = plain_lists(array, foreign)?;
            let items = import_column(foreign, &item.kind, lists.values())?;
            Column::collections(kind, lists.offsets().clone(), &items).map(with_own_nulls)
        }
        // The count is in UTC already, whatever the zone.
        (DataType::Timestamp(unit, Some(_)), _) => {
            let plain = array.to_data().into_builder().data_type(DataType::Timestamp(*unit, None));
            converted(&make_array(plain.build()?))
        }
        (DataType::Duration(unit @ (TimeUnit::Microsecond | TimeUnit::Nanosecond)), _) => {
            let per_milli = if *unit == TimeUnit::Microsecond { 1000 } else { NANOS_PER_MILLI };
            whole_millis(cast(array, &DataType::Int64)?.as_primitive::<Int64Type>().iter().flatten(), per_milli)?;
            converted(array)
        }
        (DataType::Interval(IntervalUnit::MonthDayNano), _) => {
            let intervals = array.as_primitive::<IntervalMonthDayNanoType>().iter().flatten();
            whole_millis(intervals.map(|interval| interval.nanoseconds), NANOS_PER_MILLI)?;
            converted(array)
        }
        _ => converted(array),
    }
}

fn plain_lists(array: &ArrayRef, item: &FieldRef) -> Result<ListArray> {
    Ok(match array.as_list_opt() {
        Some(lists) => lists.clone(),
        None => cast(array, &DataType::List(Arc::clone(item)))?.as_list().clone(),
    })
}

fn interval(bytes: &[u8]) -> Value {
    let [months, days, millis] = std::array::from_fn(|part| i32::from_le_bytes(bytes.as_chunks().0[part]));
    Value::Duration { months, millis: i64::from(days) * MILLIS_PER_DAY + i64::from(millis) }
}

fn whole_millis(mut counts: impl Iterator<Item = i64>, per_milli: i64) -> Result<()> {
    if counts.any(|count| count % per_milli != 0) {
        return Err(Error::invalid("a duration is finer than a millisecond"));
    }
    Ok(())
}

/// Leaves the map's own nulls to the caller. Of two entries with one key the last wins, as Parquet has it.
fn import_map(entries: &ArrowField, kind: &Kind, maps: &MapArray) -> Result<Column> {
    let [key, value] = entry_parts(entries)?;
    let (keys, values) = (Column::import(key, maps.keys())?, Column::import(value, maps.values())?);
    if let Kind::Array(entry) = kind
        && let Kind::Object(fields) = &entry.kind
    {
        let items = Column::objects(fields, &[keys, values], maps.entries().len())?;
        return Column::collections(kind, maps.offsets().clone(), &items);
    }
    let objects = maps.offsets().windows(2).map(|ends| {
        let fields = (ends[0] as usize..ends[1] as usize).filter_map(|entry| match keys.value(entry) {
            Value::String(name) => Some((name, values.value(entry))),
            _ => None,
        });
        Value::Object(Object::from_distinct(fields.collect::<IndexMap<_, _>>()))
    });
    Column::from_values(kind, &objects.collect::<Vec<_>>())
}

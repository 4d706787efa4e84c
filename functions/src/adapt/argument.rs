//! Reading a column as plain Rust values, whether it is typed or `Any`.
//!
//! A column of the right kind is read in place. Any other is converted once per batch, with a null for each misfit.

use arrow::array::{Array, AsArray, BinaryArray, BooleanArray, StringArray};
use arrow::buffer::{NullBuffer, ScalarBuffer};
use arrow::compute::cast;
use arrow::datatypes::{
    ArrowNativeType, ArrowPrimitiveType, DataType, Date32Type, Decimal128Type, Float64Type, Int8Type, Int16Type,
    Int32Type, Int64Type,
};
use quiver_model::temporal::{NANOS_PER_DAY, split_datetime};
use quiver_model::{Column, Decimal, Error, Kind, Result, Value};

use super::row_mask;

/// A type that a parameter of a `typed!` function may have. An `Option` is one that a call may leave out.
pub trait Argument<'a>: Sized {
    type Source;

    /// Whether every known value of `kind` can be read.
    fn always_fits(kind: &Kind) -> bool;

    fn from_column(column: &Column) -> Result<Self::Source>;

    /// `None` if the row is unknown or has the wrong type.
    fn get(source: &'a Self::Source, row: usize) -> Option<Self>;

    fn load(column: Option<&Column>) -> Result<Self::Source> {
        Self::from_column(column.ok_or_else(|| Error::internal("a function has more parameters than its signature"))?)
    }
}

impl<'a, T: Argument<'a>> Argument<'a> for Option<T> {
    type Source = Option<T::Source>;

    fn always_fits(kind: &Kind) -> bool {
        T::always_fits(kind)
    }

    fn from_column(column: &Column) -> Result<Self::Source> {
        T::from_column(column).map(Some)
    }

    fn get(source: &'a Self::Source, row: usize) -> Option<Self> {
        source.as_ref().map_or(Some(None), |source| T::get(source, row).map(Some))
    }

    fn load(column: Option<&Column>) -> Result<Self::Source> {
        column.map(T::from_column).transpose()
    }
}

/// Fixed-width values, of which some may be absent.
pub struct Fixed<T: ArrowNativeType> {
    pub values: ScalarBuffer<T>,
    valid: Option<NullBuffer>,
    mask: usize,
}

impl<T: ArrowNativeType> Fixed<T> {
    fn of_known(column: &Column, values: ScalarBuffer<T>) -> Self {
        Self { values, valid: column.values().nulls().cloned(), mask: row_mask(column) }
    }

    fn of_values(column: &Column, read: fn(&Value) -> Option<T>) -> Self {
        let (values, valid): (Vec<T>, Vec<bool>) =
            column.iter().map(|value| read(&value)).map(|read| (read.unwrap_or_default(), read.is_some())).unzip();
        Self { values: values.into(), valid: Some(valid.into()), mask: row_mask(column) }
    }

    #[inline]
    pub fn get(&self, row: usize) -> Option<T> {
        let row = row & self.mask;
        self.valid.as_ref().is_none_or(|valid| valid.is_valid(row)).then(|| self.values[row])
    }
}

/// The counts that a column of integers, dates, times or datetimes is stored as.
pub fn counts(column: &Column) -> Result<ScalarBuffer<i64>> {
    // Arrow's cast would check each row on the way.
    fn widened<T: ArrowPrimitiveType<Native: Into<i64>>>(column: &Column) -> ScalarBuffer<i64> {
        column.values().as_primitive::<T>().values().iter().map(|count| (*count).into()).collect()
    }
    Ok(match column.kind() {
        Kind::TinyInt => widened::<Int8Type>(column),
        Kind::SmallInt => widened::<Int16Type>(column),
        Kind::Integer => widened::<Int32Type>(column),
        Kind::Date => widened::<Date32Type>(column),
        _ => cast(column.values(), &DataType::Int64)?.as_primitive::<Int64Type>().values().clone(),
    })
}

fn converted<T: ArrowNativeType>(column: &Column, convert: impl Fn(i64) -> T) -> Result<Fixed<T>> {
    Ok(Fixed::of_known(column, counts(column)?.iter().map(|count| convert(*count)).collect()))
}

/// A number of any type with a whole value.
pub fn whole(value: &Value) -> Option<i64> {
    value.as_number()?.to_whole()
}

/// Days since 1970-01-01. As an argument, a datetime gives its day.
#[derive(Clone, Copy)]
pub struct Date(pub i32);

/// Nanoseconds since midnight. As an argument, a datetime gives its time of day.
#[derive(Clone, Copy)]
pub struct Time(pub i64);

/// Nanoseconds since 1970. As a result it is cut to the microsecond.
#[derive(Clone, Copy)]
pub struct DateTime(pub i128);

const MICROS_PER_DAY: i64 = NANOS_PER_DAY / 1000;

macro_rules! fixed_argument {
    ($argument:ty, $native:ty, $wrap:expr, $fits:expr, $load:expr) => {
        impl Argument<'_> for $argument {
            type Source = Fixed<$native>;

            fn always_fits(kind: &Kind) -> bool {
                $fits(kind)
            }

            fn from_column(column: &Column) -> Result<Self::Source> {
                $load(column)
            }

            #[inline]
            fn get(source: &Self::Source, row: usize) -> Option<Self> {
                source.get(row).map($wrap)
            }
        }
    };
}

fixed_argument!(i64, i64, i64::from, Kind::is_integer, integers);
fixed_argument!(f64, f64, f64::from, Kind::is_number, doubles);
fixed_argument!(Date, i32, Date, |kind: &Kind| *kind == Kind::Date || is_datetime(kind), dates);
fixed_argument!(Time, i64, Time, |kind: &Kind| *kind == Kind::Time || is_datetime(kind), times);
fixed_argument!(DateTime, i128, DateTime, is_datetime, datetimes);

pub fn is_datetime(kind: &Kind) -> bool {
    matches!(kind, Kind::DateTime | Kind::DateTimeNanos)
}

pub fn integers(column: &Column) -> Result<Fixed<i64>> {
    Ok(if column.kind().is_integer() {
        Fixed::of_known(column, counts(column)?)
    } else {
        Fixed::of_values(column, whole)
    })
}

pub fn doubles(column: &Column) -> Result<Fixed<f64>> {
    let values = match *column.kind() {
        Kind::Decimal(scale) => {
            let units = column.values().as_primitive::<Decimal128Type>().values();
            units.iter().map(|&units| Decimal { units, scale }.to_f64()).collect()
        }
        ref kind if kind.is_integer() => return converted(column, |integer| integer as f64),
        Kind::Float | Kind::Double => {
            cast(column.values(), &DataType::Float64)?.as_primitive::<Float64Type>().values().clone()
        }
        _ => return Ok(Fixed::of_values(column, |value| Some(value.as_number()?.to_f64()))),
    };
    Ok(Fixed::of_known(column, values))
}

fn dates(column: &Column) -> Result<Fixed<i32>> {
    match column.kind() {
        Kind::Date => converted(column, |days| days as i32),
        Kind::DateTime => converted(column, |micros| micros.div_euclid(MICROS_PER_DAY) as i32),
        Kind::DateTimeNanos => converted(column, |nanos| nanos.div_euclid(NANOS_PER_DAY) as i32),
        _ => Ok(Fixed::of_values(column, |value| match *value {
            Value::Date(days) => Some(days),
            Value::DateTime(nanos) => split_datetime(nanos).0.try_into().ok(),
            _ => None,
        })),
    }
}

fn times(column: &Column) -> Result<Fixed<i64>> {
    match column.kind() {
        Kind::Time | Kind::DateTimeNanos => converted(column, |nanos| nanos.rem_euclid(NANOS_PER_DAY)),
        Kind::DateTime => converted(column, |micros| micros.rem_euclid(MICROS_PER_DAY) * 1000),
        _ => Ok(Fixed::of_values(column, |value| match *value {
            Value::Time(nanos) => Some(nanos),
            Value::DateTime(nanos) => Some(split_datetime(nanos).1),
            _ => None,
        })),
    }
}

fn datetimes(column: &Column) -> Result<Fixed<i128>> {
    match column.kind() {
        Kind::DateTime => converted(column, |micros| i128::from(micros) * 1000),
        Kind::DateTimeNanos => converted(column, i128::from),
        _ => Ok(Fixed::of_values(column, |value| if let Value::DateTime(nanos) = value { Some(*nanos) } else { None })),
    }
}

macro_rules! array_argument {
    ($argument:ty, $kind:pat, $array:ty, $load:expr) => {
        impl<'a> Argument<'a> for $argument {
            type Source = ($array, usize);

            fn always_fits(kind: &Kind) -> bool {
                matches!(kind, $kind)
            }

            fn from_column(column: &Column) -> Result<Self::Source> {
                Ok(($load(column), row_mask(column)))
            }

            #[inline]
            fn get((array, mask): &'a Self::Source, row: usize) -> Option<Self> {
                array.is_valid(row & mask).then(|| array.value(row & mask))
            }
        }
    };
}

array_argument!(&'a str, Kind::String, StringArray, strings);
array_argument!(&'a [u8], Kind::Binary, BinaryArray, binaries);
array_argument!(bool, Kind::Boolean, BooleanArray, booleans);

pub fn strings(column: &Column) -> StringArray {
    match column.kind() {
        Kind::String => column.values().as_string().clone(),
        Kind::Any => column.encoded().map(|value| value.as_str()).collect(),
        _ => StringArray::new_null(column.len()),
    }
}

fn binaries(column: &Column) -> BinaryArray {
    match column.kind() {
        Kind::Binary => column.values().as_binary().clone(),
        _ => column.iter().map(|value| if let Value::Binary(bytes) = value { Some(bytes) } else { None }).collect(),
    }
}

pub fn booleans(column: &Column) -> BooleanArray {
    match column.kind() {
        Kind::Boolean | Kind::Nothing => column.values().as_boolean().clone(),
        _ => column.iter().map(|value| if let Value::Boolean(flag) = value { Some(flag) } else { None }).collect(),
    }
}

impl<'a> Argument<'a> for &'a Value {
    type Source = (Vec<Value>, usize);

    fn always_fits(_: &Kind) -> bool {
        true
    }

    fn from_column(column: &Column) -> Result<Self::Source> {
        Ok((column.iter().collect(), row_mask(column)))
    }

    fn get((values, mask): &'a Self::Source, row: usize) -> Option<Self> {
        Some(&values[row & mask]).filter(|value| !value.is_unknown())
    }
}

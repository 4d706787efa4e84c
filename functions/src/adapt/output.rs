//! Gathering plain Rust results into a typed column.

use std::borrow::Cow;
use std::sync::Arc;

use arrow::array::{ArrayRef, BinaryArray, BooleanArray, NullBufferBuilder, PrimitiveArray, StringArray};
use arrow::buffer::{BooleanBuffer, NullBuffer, OffsetBuffer};
use arrow::datatypes::{
    Date32Type, Float32Type, Float64Type, Int8Type, Int16Type, Int32Type, Int64Type, Time64NanosecondType,
    TimestampMicrosecondType,
};
use quiver_model::{Column, Error, Kind, Result, Type};

use super::{Date, DateTime, Time, check_size, nulled};

/// A type that a `typed!` function may return. `None` is NULL, and `Err` fails the query.
pub trait Output: Sized {
    type Buffer: Default;
    const MAY_BE_NULL: bool = false;

    fn kind() -> Kind;

    /// Appends a row, unless this is NULL: then it returns false.
    fn push(self, buffer: &mut Self::Buffer) -> Result<bool>;

    /// Appends a row whose contents do not matter.
    fn skip(buffer: &mut Self::Buffer);

    fn finish(buffer: Self::Buffer, valid: Option<NullBuffer>) -> Result<ArrayRef>;
}

/// The type of a `typed!` call, before the unknowns of its arguments are added.
pub fn typed_result<T: Output>(arguments: &[Type], always_fit: &[fn(&Kind) -> bool]) -> Type {
    let may_misfit = arguments.iter().zip(always_fit).any(|(argument, always_fits)| !always_fits(&argument.kind));
    Type { kind: T::kind(), nullable: T::MAY_BE_NULL || may_misfit, missable: false }
}

pub fn collect<T: Output>(rows: usize, mut result: impl FnMut(usize) -> Option<T>) -> Result<Column> {
    let (mut buffer, mut valid) = (T::Buffer::default(), NullBufferBuilder::new(rows));
    for row in 0..rows {
        let is_valid = result(row).push(&mut buffer)?;
        if !is_valid {
            T::skip(&mut buffer);
        }
        valid.append(is_valid);
    }
    Ok(Column::new(T::kind(), T::finish(buffer, valid.finish())?))
}

macro_rules! wrapping_output {
    ($wrapper:ident, $may_be_null:expr, $push:expr) => {
        impl<T: Output> Output for $wrapper<T> {
            type Buffer = T::Buffer;
            const MAY_BE_NULL: bool = $may_be_null;

            fn kind() -> Kind {
                T::kind()
            }

            #[inline]
            fn push(self, buffer: &mut Self::Buffer) -> Result<bool> {
                $push(self, buffer)
            }

            fn skip(buffer: &mut Self::Buffer) {
                T::skip(buffer);
            }

            fn finish(buffer: Self::Buffer, valid: Option<NullBuffer>) -> Result<ArrayRef> {
                T::finish(buffer, valid)
            }
        }
    };
}

wrapping_output!(Option, true, |result: Self, buffer| result.map_or(Ok(false), |result| result.push(buffer)));
wrapping_output!(Result, T::MAY_BE_NULL, |result: Self, buffer| result?.push(buffer));

macro_rules! primitive_output {
    ($output:ty, $kind:ident, $arrow:ty, $native:ty, $convert:expr) => {
        impl Output for $output {
            type Buffer = Vec<$native>;

            fn kind() -> Kind {
                Kind::$kind
            }

            #[inline]
            fn push(self, buffer: &mut Self::Buffer) -> Result<bool> {
                let native: Result<$native> = $convert(self);
                buffer.push(native?);
                Ok(true)
            }

            fn skip(buffer: &mut Self::Buffer) {
                buffer.push(Default::default());
            }

            fn finish(buffer: Self::Buffer, valid: Option<NullBuffer>) -> Result<ArrayRef> {
                Ok(Arc::new(PrimitiveArray::<$arrow>::new(buffer.into(), valid)))
            }
        }
    };
}

primitive_output!(i8, TinyInt, Int8Type, i8, Ok);
primitive_output!(i16, SmallInt, Int16Type, i16, Ok);
primitive_output!(i32, Integer, Int32Type, i32, Ok);
primitive_output!(i64, BigInt, Int64Type, i64, Ok);
primitive_output!(f32, Float, Float32Type, f32, Ok);
primitive_output!(f64, Double, Float64Type, f64, Ok);
primitive_output!(Date, Date, Date32Type, i32, |Date(days)| Ok(days));
primitive_output!(Time, Time, Time64NanosecondType, i64, |Time(nanos)| Ok(nanos));
primitive_output!(DateTime, DateTime, TimestampMicrosecondType, i64, |DateTime(nanos)| {
    nanos.div_euclid(1000).try_into().map_err(|_| Error::invalid("the datetime is out of range"))
});

impl Output for bool {
    type Buffer = Vec<bool>;

    fn kind() -> Kind {
        Kind::Boolean
    }

    #[inline]
    fn push(self, buffer: &mut Self::Buffer) -> Result<bool> {
        buffer.push(self);
        Ok(true)
    }

    fn skip(buffer: &mut Self::Buffer) {
        buffer.push(false);
    }

    fn finish(buffer: Self::Buffer, valid: Option<NullBuffer>) -> Result<ArrayRef> {
        Ok(Arc::new(BooleanArray::new(BooleanBuffer::collect_bool(buffer.len(), |row| buffer[row]), valid)))
    }
}

/// Rows of varying length, end to end.
#[derive(Default)]
pub struct Runs<T> {
    contents: T,
    lengths: Vec<usize>,
    total: usize,
}

impl<T> Runs<T> {
    /// Must come before the contents are added, as it may refuse them.
    fn begin_row(&mut self, length: usize, item_size: usize) -> Result<()> {
        self.total = self.total.saturating_add(length);
        self.lengths.push(length);
        check_size(self.total.saturating_mul(item_size))
    }
}

macro_rules! bytes_output {
    ($kind:ident, $array:ty, $($output:ty),+) => {$(
        impl Output for $output {
            type Buffer = Runs<Vec<u8>>;

            fn kind() -> Kind {
                Kind::$kind
            }

            #[inline]
            fn push(self, buffer: &mut Self::Buffer) -> Result<bool> {
                buffer.begin_row(self.len(), 1)?;
                buffer.contents.extend_from_slice((*self).as_ref());
                Ok(true)
            }

            fn skip(buffer: &mut Self::Buffer) {
                buffer.lengths.push(0);
            }

            fn finish(buffer: Self::Buffer, valid: Option<NullBuffer>) -> Result<ArrayRef> {
                let offsets = OffsetBuffer::from_lengths(buffer.lengths);
                Ok(Arc::new(<$array>::try_new(offsets, buffer.contents.into(), valid)?))
            }
        }
    )+};
}

bytes_output!(String, StringArray, &str, String, Cow<'_, str>);
bytes_output!(Binary, BinaryArray, &[u8], Vec<u8>);

/// An array of this many known items, which are made only once it is clear that they fit in memory.
pub struct Items<'a, T>(pub usize, pub Box<dyn Iterator<Item = T> + 'a>);

impl<T: Output> Output for Items<'_, T> {
    type Buffer = Runs<T::Buffer>;

    fn kind() -> Kind {
        Kind::array(Type::known(T::kind()))
    }

    fn push(self, buffer: &mut Self::Buffer) -> Result<bool> {
        buffer.begin_row(self.0, size_of::<T>())?;
        for item in self.1.take(self.0) {
            item.push(&mut buffer.contents)?;
        }
        Ok(true)
    }

    fn skip(buffer: &mut Self::Buffer) {
        buffer.lengths.push(0);
    }

    fn finish(buffer: Self::Buffer, valid: Option<NullBuffer>) -> Result<ArrayRef> {
        let items = Column::new(T::kind(), T::finish(buffer.contents, None)?);
        let arrays = Column::collections(&Self::kind(), OffsetBuffer::from_lengths(buffer.lengths), &items)?;
        Ok(Arc::clone(valid.iter().fold(arrays, |arrays, valid| nulled(arrays, &!valid.inner())).values()))
    }
}

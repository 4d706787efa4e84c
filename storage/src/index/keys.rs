//! Keys in a form where two are the same exactly if `=` is true of them.

use std::hash::BuildHasher;

use arrow::array::{Array, AsArray, BinaryArray, Int64Array};
use arrow::buffer::{NullBuffer, OffsetBuffer};
use arrow::compute::kernels::concat_elements::concat_element_binary;
use quiver_model::any::Encoded;
use quiver_model::{Column, Error, Kind, Result, key};

/// How an index holds its keys. Whatever probes it is put in the same form.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub(crate) enum Form {
    Integer,
    /// Several, side by side.
    Integers,
    Text,
    General,
}

impl Form {
    /// The cheapest form that holds every key of these kinds.
    pub fn of<'a>(kinds: impl IntoIterator<Item = &'a Kind>) -> Self {
        match kinds.into_iter().collect::<Vec<_>>()[..] {
            [kind] if kind.is_integer() => Self::Integer,
            [Kind::String] => Self::Text,
            ref kinds if kinds.iter().all(|kind| kind.is_integer()) => Self::Integers,
            _ => Self::General,
        }
    }
}

/// A key for each row of a batch. It is null where the row can equal no key of this form.
pub(crate) enum Keys {
    Integers(Int64Array),
    Bytes(BinaryArray),
}

#[derive(Clone, Copy, PartialEq, Hash)]
pub(crate) enum Key<'a> {
    Integer(i64),
    Bytes(&'a [u8]),
}

impl Keys {
    pub fn encode(form: Form, columns: &[Column]) -> Result<Self> {
        let Some((first, rest)) = columns.split_first() else { return Err(Error::internal("a key has no fields")) };
        Ok(match (form, first.kind()) {
            (Form::Integer, _) => Self::Integers(integers(first)?),
            (Form::Integers, _) => {
                let (width, mut known) = (8 * columns.len(), None);
                let mut bytes = vec![0; width * first.len()];
                for (place, column) in columns.iter().enumerate() {
                    let integers = integers(column)?;
                    for (key, integer) in bytes.chunks_exact_mut(width).zip(integers.values()) {
                        key[8 * place..][..8].copy_from_slice(&integer.to_le_bytes());
                    }
                    known = NullBuffer::union(known.as_ref(), integers.nulls());
                }
                Self::Bytes(BinaryArray::try_new(
                    OffsetBuffer::from_repeated_length(width, first.len()),
                    bytes.into(),
                    known,
                )?)
            }
            (Form::Text, Kind::String) => Self::Bytes(first.values().as_string::<i32>().clone().into()),
            (Form::Text, Kind::Any) => Self::Bytes(first.encoded().map(Encoded::as_str).collect()),
            (Form::Text, _) => Self::Bytes(BinaryArray::new_null(first.len())),
            (Form::General, _) => {
                let mut keys = key::matchable(first)?.as_binary().clone();
                for column in rest {
                    keys = concat_element_binary(&keys, key::matchable(column)?.as_binary())?;
                }
                Self::Bytes(keys)
            }
        })
    }

    pub fn len(&self) -> usize {
        match self {
            Self::Integers(keys) => keys.len(),
            Self::Bytes(keys) => keys.len(),
        }
    }

    #[inline]
    pub fn get(&self, row: usize) -> Option<Key<'_>> {
        match self {
            Self::Integers(keys) => keys.is_valid(row).then(|| Key::Integer(keys.value(row))),
            Self::Bytes(keys) => keys.is_valid(row).then(|| Key::Bytes(keys.value(row))),
        }
    }
}

fn integers(column: &Column) -> Result<Int64Array> {
    if column.kind().is_integer() {
        return Ok(column.cast(&Kind::BigInt)?.values().as_primitive().clone());
    }
    Ok(column.iter().map(|value| value.as_number()?.to_whole()).collect())
}

impl Key<'_> {
    /// The same in every process of one build. Different integers never share one.
    #[inline]
    pub fn hash(self) -> u64 {
        match self {
            Self::Integer(integer) => mix(integer.cast_unsigned()),
            Self::Bytes(bytes) => foldhash::quality::FixedState::default().hash_one(bytes),
        }
    }
}

/// Scatters bits, one to one: each step can be undone.
#[inline]
pub(crate) fn mix(bits: u64) -> u64 {
    let bits = (bits ^ bits >> 32).wrapping_add(1).wrapping_mul(0x9e37_79b9_7f4a_7c15);
    let bits = (bits ^ bits >> 32).wrapping_mul(0xd6e8_feb8_6659_fd93);
    bits ^ bits >> 32
}

//! Which worker a key or a row belongs to.

use std::hash::BuildHasher;

use arrow::array::{Array, AsArray};
use arrow::buffer::ScalarBuffer;
use arrow::datatypes::{Int64Type, UInt64Type};
use quiver_model::{Column, Kind, Result, Value, key};

use crate::index::mix;
use crate::memory::Charge;

/// Of the rows of one segment.
#[derive(Debug)]
pub(super) enum Ownership {
    /// Member `n` has the rows from `starts[n]` up to `starts[n + 1]`.
    Runs { starts: Vec<u32>, me: usize },
    /// The owner of each row, and this worker's rows in ascending order.
    Hashed { owners: ScalarBuffer<u8>, own: ScalarBuffer<u32>, _charge: Charge },
}

impl Ownership {
    pub fn owner(&self, row: u32) -> usize {
        match self {
            Self::Runs { starts, .. } => starts.partition_point(|start| *start <= row) - 1,
            Self::Hashed { owners, .. } => owners[row as usize].into(),
        }
    }

    pub fn place(&self, row: u32) -> u32 {
        match self {
            Self::Runs { starts, me } => row - starts[*me],
            Self::Hashed { own, .. } => own.partition_point(|other| *other < row) as u32,
        }
    }

    pub fn row_at(&self, place: u32) -> u32 {
        match self {
            Self::Runs { starts, me } => starts[*me] + place,
            Self::Hashed { own, .. } => own[place as usize],
        }
    }
}

/// Which of so many `members` each row of `keys` belongs to. Equal values agree, whatever kinds their columns have.
pub fn owners_of(keys: &[Column], members: usize) -> Result<Vec<u8>> {
    let mut hashes = vec![0; keys.first().map_or(0, Column::len)];
    for column in keys {
        for (hash, own) in hashes.iter_mut().zip(hashes_of(column)?) {
            *hash = mix(*hash ^ own);
        }
    }
    Ok(hashes.into_iter().map(|hash| (((hash >> 32) * members as u64) >> 32) as u8).collect())
}

/// That of an unknown is 0.
fn hashes_of(column: &Column) -> Result<Vec<u64>> {
    let of_bytes = |bytes: &[u8]| foldhash::quality::FixedState::default().hash_one(bytes);
    let mut hashes: Vec<u64> = match column.kind() {
        Kind::Reference(_) => column.values().as_primitive::<UInt64Type>().values().to_vec(),
        kind if kind.is_integer() => {
            let integers = column.cast(&Kind::BigInt)?;
            integers.values().as_primitive::<Int64Type>().values().iter().map(|it| it.cast_unsigned()).collect()
        }
        Kind::String => {
            column.values().as_string::<i32>().iter().map(|it| it.map_or(0, |it| of_bytes(it.as_bytes()))).collect()
        }
        _ => {
            let mut bytes = Vec::new();
            let of_value = |value: Value| match (&value, value.as_number().and_then(|number| number.to_whole())) {
                (_, Some(whole)) => whole.cast_unsigned(),
                (Value::String(text), _) => of_bytes(text.as_bytes()),
                (Value::Null | Value::Missing, _) => 0,
                _ => {
                    bytes.clear();
                    key::encode(&value, &mut bytes);
                    of_bytes(&bytes)
                }
            };
            return Ok(column.iter().map(of_value).collect());
        }
    };
    if let Some(known) = column.values().nulls() {
        (!known.inner()).set_indices().for_each(|row| hashes[row] = 0);
    }
    Ok(hashes)
}

#[cfg(test)]
mod tests {
    use super::*;

    fn owners(kind: &Kind, values: impl Iterator<Item = Value>) -> Vec<u8> {
        let values: Vec<_> = values.chain([Value::Null]).collect();
        owners_of(&[Column::from_values(kind, &values).unwrap()], 3).unwrap()
    }

    #[test]
    fn equal_values_have_one_owner_whatever_their_kind() {
        let integers = owners(&Kind::BigInt, (-50..50).map(Value::BigInt));
        assert_eq!(integers, owners(&Kind::Integer, (-50..50).map(Value::Integer)));
        assert_eq!(integers, owners(&Kind::Double, (-50..50).map(|n| Value::Double(n.into()))));
        assert_eq!(integers, owners(&Kind::Any, (-50..50).map(Value::BigInt)));
        let texts = || (0..100).map(|n| Value::String(n.to_string()));
        assert_eq!(owners(&Kind::String, texts()), owners(&Kind::Any, texts()));
        assert!((0..3).all(|member| integers.iter().filter(|owner| **owner == member).count() > 20));
    }
}

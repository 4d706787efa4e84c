//! Key columns of a fixed width, all read as 64-bit integers.

use arrow::array::{Array, ArrayData, ArrayRef, AsArray, make_array};
use arrow::buffer::{BooleanBuffer, Buffer, NullBuffer, ScalarBuffer};
use arrow::datatypes::DataType;
use quiver_model::Result;

pub(crate) struct Words {
    /// Under a null there may be anything.
    pub values: ScalarBuffer<i64>,
    /// `None` if no row is null.
    pub nulls: Option<NullBuffer>,
}

impl Words {
    pub fn can_hold(ty: &DataType) -> bool {
        *ty == DataType::Boolean || (!ty.is_floating() && ty.primitive_width().is_some_and(|width| width <= 8))
    }

    /// `array` is of a type that they [can hold](Self::can_hold).
    pub fn of(array: &ArrayRef) -> Self {
        let data = array.to_data();
        let values = match array.data_type().primitive_width() {
            None => array.as_boolean().values().iter().map(i64::from).collect(),
            Some(1) => data.buffer::<i8>(0)[..data.len()].iter().map(|value| i64::from(*value)).collect(),
            Some(2) => data.buffer::<i16>(0)[..data.len()].iter().map(|value| i64::from(*value)).collect(),
            Some(4) => data.buffer::<i32>(0)[..data.len()].iter().map(|value| i64::from(*value)).collect(),
            Some(_) => ScalarBuffer::new(data.buffers()[0].clone(), data.offset(), data.len()),
        };
        Self { values, nulls: array.nulls().filter(|nulls| nulls.null_count() > 0).cloned() }
    }

    pub fn into_array(self, ty: &DataType) -> Result<ArrayRef> {
        let (values, rows) = (self.values.iter(), self.values.len());
        let buffer = match ty.primitive_width() {
            None => BooleanBuffer::collect_bool(rows, |row| self.values[row] != 0).into_inner(),
            Some(1) => Buffer::from_vec(values.map(|value| *value as i8).collect()),
            Some(2) => Buffer::from_vec(values.map(|value| *value as i16).collect()),
            Some(4) => Buffer::from_vec(values.map(|value| *value as i32).collect()),
            Some(_) => self.values.into_inner(),
        };
        Ok(make_array(ArrayData::builder(ty.clone()).len(rows).add_buffer(buffer).nulls(self.nulls).build()?))
    }

    /// The least and the greatest known value.
    pub(super) fn range(&self) -> Option<(i64, i64)> {
        let widen = |(least, greatest): (i64, i64), value: i64| (least.min(value), greatest.max(value));
        let (least, greatest) = match &self.nulls {
            None => self.values.iter().copied().fold((i64::MAX, i64::MIN), widen),
            Some(nulls) => nulls.valid_indices().map(|row| self.values[row]).fold((i64::MAX, i64::MIN), widen),
        };
        (least <= greatest).then_some((least, greatest))
    }

    /// Mixes each row's value into its hash, whose top bits are the best.
    pub fn mix_into(&self, hashes: &mut [u64]) {
        let mix = |hash: u64, value: i64| (hash.rotate_left(29) ^ value as u64).wrapping_mul(0xa076_1d64_78bd_642f);
        let rows = hashes.iter_mut().zip(self.values.iter());
        match &self.nulls {
            None => rows.for_each(|(hash, value)| *hash = mix(*hash, *value)),
            Some(nulls) => {
                rows.zip(nulls).for_each(|((hash, value), known)| *hash = mix(*hash, *value * i64::from(known)));
            }
        }
    }
}

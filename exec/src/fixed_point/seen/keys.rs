//! The key of each row as bytes, which are equal exactly when the keys are.

use std::hash::{BuildHasher, Hasher};

use arrow::array::{Array, ArrayRef, RecordBatch};
use arrow::compute::cast;
use arrow::datatypes::DataType;
use arrow::row::{RowConverter, Rows, SortField};
use foldhash::quality::FixedState;
use quiver_model::{Error, Result};

use super::set::packed_width;
use crate::expr::Frame;
use crate::numbering::Words;
use crate::runs::key_columns;
use crate::{Expr, Scope};

#[inline]
pub(super) fn hash(key: &[u8]) -> u64 {
    let mut hasher = FixedState::default().build_hasher();
    hasher.write(key);
    hasher.finish()
}

/// The keys of one batch.
pub(super) struct Keys {
    encoded: Encoded,
    pub hashes: Vec<u64>,
}

enum Encoded {
    Packed { bytes: Vec<u8>, width: usize },
    Varying(Rows),
}

impl Keys {
    #[inline]
    pub fn get(&self, row: usize) -> &[u8] {
        match &self.encoded {
            Encoded::Packed { bytes, width } => &bytes[row * width..][..*width],
            Encoded::Varying(rows) => rows.row(row).data(),
        }
    }
}

pub(super) struct Encoder {
    columns: Vec<Expr>,
    /// The length of every key, if they are short and all of one length.
    pub width: Option<usize>,
}

impl Encoder {
    pub fn new(keys: &[Expr], scope: &Scope) -> Self {
        let columns = key_columns(keys, scope);
        let widths = columns.iter().map(|it| Some(value_width(&it.ty().data_type())? + usize::from(may_be_null(it))));
        Self { width: widths.sum::<Option<usize>>().and_then(packed_width), columns }
    }

    /// How many columns a key has, if they can all be read as words.
    pub fn word_columns(&self) -> Option<usize> {
        let fits = !self.columns.is_empty() && self.columns.iter().all(|it| Words::can_hold(&it.ty().data_type()));
        fits.then_some(self.columns.len())
    }

    pub fn columns(&self, batch: &RecordBatch, scope: &Scope) -> Result<Vec<ArrayRef>> {
        let frame = Frame::new(batch, scope);
        self.columns.iter().map(|column| frame.array(column)).collect()
    }

    pub fn encode(&self, arrays: &[ArrayRef], rows: usize) -> Result<Keys> {
        let Some(width) = self.width else {
            let fields = arrays.iter().map(|array| SortField::new(array.data_type().clone())).collect();
            let rows = RowConverter::new(fields)?.convert_columns(arrays)?;
            let hashes = rows.iter().map(|row| hash(row.data())).collect();
            return Ok(Keys { encoded: Encoded::Varying(rows), hashes });
        };
        let (mut bytes, mut offset) = (vec![0; rows * width], 0);
        for (column, array) in self.columns.iter().zip(arrays) {
            let size = pack(array, &mut bytes, width, offset)?;
            if let Some(nulls) = array.nulls().filter(|nulls| may_be_null(column) && nulls.null_count() > 0) {
                for row in (!nulls.inner()).set_indices() {
                    let slot = &mut bytes[row * width + offset..][..=size];
                    slot.fill(0);
                    slot[size] = 1;
                }
            }
            offset += size + usize::from(may_be_null(column));
        }
        Ok(Keys { hashes: bytes.chunks_exact(width).map(hash).collect(), encoded: Encoded::Packed { bytes, width } })
    }
}

/// Such a column takes one more byte, which is set for a null.
fn may_be_null(column: &Expr) -> bool {
    column.ty().nullable || column.ty().missable
}

fn value_width(ty: &DataType) -> Option<usize> {
    match ty {
        DataType::Boolean => Some(1),
        DataType::FixedSizeBinary(width) => Some(*width as usize),
        other => other.primitive_width(),
    }
}

/// Copies each value to `offset` in its key, and says how many bytes it takes there.
fn pack(array: &ArrayRef, keys: &mut [u8], width: usize, offset: usize) -> Result<usize> {
    fn copy<const SIZE: usize>(values: &[u8], keys: &mut [u8], width: usize, offset: usize) {
        for (key, value) in keys.chunks_exact_mut(width).zip(values.as_chunks::<SIZE>().0) {
            key[offset..offset + SIZE].copy_from_slice(value);
        }
    }
    let data = if *array.data_type() == DataType::Boolean {
        cast(array, &DataType::UInt8)?.to_data()
    } else {
        array.to_data()
    };
    let size = value_width(data.data_type()).unwrap_or(0);
    let copy = match size {
        1 => copy::<1>,
        2 => copy::<2>,
        4 => copy::<4>,
        8 => copy::<8>,
        16 => copy::<16>,
        _ => return Err(Error::internal(format!("cannot pack a key of {}", data.data_type()))),
    };
    copy(&data.buffers()[0][data.offset() * size..], keys, width, offset);
    Ok(size)
}

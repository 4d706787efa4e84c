//! Objects and collections as columns: putting them together and taking them apart.

use std::sync::Arc;

use arrow::array::{Array, ArrayRef, AsArray, ListArray, StructArray, new_null_array};
use arrow::buffer::{NullBuffer, OffsetBuffer};
use arrow::datatypes::DataType;

use super::Column;
use crate::any::Encoded;
use crate::types::struct_fields;
use crate::{Error, Field, Kind, Result, Type};

impl Column {
    /// `rows` known objects, from one column for each of `fields`.
    pub fn objects(fields: &Arc<[Field]>, children: &[Self], rows: usize) -> Result<Self> {
        Ok(Self::new(Kind::Object(Arc::clone(fields)), struct_array(fields, children, rows, None)?))
    }

    /// Known collections of `kind`, each holding the `items` between two neighbouring `offsets`.
    pub fn collections(kind: &Kind, offsets: OffsetBuffer<i32>, items: &Self) -> Result<Self> {
        let (Kind::Array(item) | Kind::Multiset(item)) = kind else {
            return Err(Error::internal(format!("{kind} is not a collection")));
        };
        Ok(Self::new(kind.clone(), list_array(item, offsets, items, None)?))
    }

    /// `x.name` for each row. Its type is [`Type::field`].
    pub fn field(&self, name: &str) -> Result<Self> {
        let child = match self.kind {
            Kind::Any => Self::from_encoded(self.encoded().map(|value| value.field(name)))?,
            _ => self.child(name),
        };
        Ok(child.with_unknowns_of(self))
    }

    /// `x.a.b` for each row, given `a` and `b`.
    pub fn path(&self, path: &[String]) -> Result<Self> {
        path.iter().try_fold(self.clone(), |column, name| column.field(name))
    }

    /// A field of typed objects. Its rows mean nothing where the object is unknown.
    pub(super) fn child(&self, name: &str) -> Self {
        if let Kind::Object(fields) = &self.kind
            && let Some(index) = fields.iter().position(|field| field.name == name)
        {
            return Self::unpack(&fields[index].ty, self.values.as_struct().column(index));
        }
        Self::missings(Kind::Nothing, self.len())
    }

    /// The items of all rows, and where each row's begin, from 0. A row that is not a collection has none.
    /// Their type is [`Type::item`].
    pub fn items(&self) -> Result<(OffsetBuffer<i32>, Self)> {
        match &self.kind {
            Kind::Array(item) | Kind::Multiset(item) => {
                let mut lists = self.values.as_list::<i32>().clone();
                if lists.nulls().is_some_and(|nulls| lists.offsets().has_non_empty_nulls(Some(nulls))) {
                    // `take` leaves out the items that lie under a null.
                    let rows = arrow::array::UInt32Array::from_iter_values(0..self.len() as u32);
                    lists = arrow::compute::take(&lists, &rows, None)?.as_list::<i32>().clone();
                }
                let offsets = lists.offsets();
                let (first, last) = (offsets[0], offsets[self.len()]);
                let items = Self::unpack(item, &lists.values().slice(first as usize, (last - first) as usize));
                Ok((if first == 0 { offsets.clone() } else { OffsetBuffer::from_lengths(offsets.lengths()) }, items))
            }
            Kind::Any => {
                let lengths = self.encoded().map(|value| value.items().map_or(0, Iterator::count));
                let items = Self::from_encoded(self.encoded().filter_map(Encoded::items).flatten())?;
                Ok((OffsetBuffer::from_lengths(lengths), items))
            }
            _ => Ok((OffsetBuffer::new_zeroed(self.len()), Self::nulls(Kind::Nothing, 0))),
        }
    }

    /// The bytes of each row of an `Any` column. Either unknown reads as NULL.
    pub fn encoded(&self) -> impl Iterator<Item = Encoded<'_>> {
        self.values.as_binary::<i32>().iter().map(|bytes| bytes.map_or(Encoded::NULL, Encoded))
    }
}

pub(super) fn struct_array(
    fields: &[Field],
    children: &[Column],
    rows: usize,
    nulls: Option<NullBuffer>,
) -> Result<ArrayRef> {
    let packed = fields.iter().zip(children).map(|(field, child)| child.clone().broadcast(rows)?.pack(&field.ty));
    let mut arrays = packed.collect::<Result<Vec<_>>>()?;
    if fields.is_empty() {
        arrays.push(new_null_array(&DataType::Boolean, rows));
    }
    Ok(Arc::new(StructArray::try_new(struct_fields(fields), arrays, nulls)?))
}

pub(super) fn list_array(
    item: &Type,
    offsets: OffsetBuffer<i32>,
    items: &Column,
    nulls: Option<NullBuffer>,
) -> Result<ArrayRef> {
    Ok(Arc::new(ListArray::try_new(Arc::new(item.arrow_field("item")), offsets, items.pack(item)?, nulls)?))
}

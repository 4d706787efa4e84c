//! A Variant column as mixed values. Each lies in `value` as bytes, in `typed_value` as ordinary columns, or, if it is
//! an object, partly in both.

use arrow::array::{Array, ArrayRef, AsArray, BinaryArray, ListArray};
use arrow::datatypes::{DataType, Field as ArrowField};

use super::variant::{damaged, decode, object_of};
use super::{cast, plain_lists};
use crate::{Column, Kind, Result, Value};

pub(super) fn import(array: &ArrayRef) -> Result<Column> {
    let metadata = bytes_in(array, "metadata")?.ok_or_else(|| damaged("it has no metadata"))?;
    let shredded = Shredded::of(array)?;
    let values = metadata.iter().enumerate().map(|(row, metadata)| match metadata {
        // Below an unknown object, a required field is there but empty.
        None | Some([]) => Ok(Value::Null),
        Some(metadata) => shredded.value(row, metadata).map(or_null),
    });
    Column::from_values(&Kind::Any, &values.collect::<Result<Vec<_>>>()?)
}

struct Shredded {
    group: ArrayRef,
    bytes: Option<BinaryArray>,
    typed: Option<(ArrayRef, Typed)>,
}

enum Typed {
    Scalar(Column),
    Array(ListArray, Box<Shredded>),
    Object(Vec<(String, Shredded)>),
}

fn part<'a>(group: &'a ArrayRef, name: &str) -> Result<Option<(&'a ArrowField, &'a ArrayRef)>> {
    let group = group.as_struct_opt().ok_or_else(|| damaged("it is not shredded as it should be"))?;
    Ok(group.fields().find(name).map(|(index, field)| (&**field, group.column(index))))
}

fn bytes_in(group: &ArrayRef, name: &str) -> Result<Option<BinaryArray>> {
    part(group, name)?.map(|(_, array)| Ok(cast(array, &DataType::Binary)?.as_binary().clone())).transpose()
}

fn or_null(value: Value) -> Value {
    if value.is_unknown() { Value::Null } else { value }
}

impl Shredded {
    fn of(group: &ArrayRef) -> Result<Self> {
        let typed =
            part(group, "typed_value")?.map(|(field, array)| Typed::of(field, array).map(|it| (array.clone(), it)));
        Ok(Self { group: group.clone(), bytes: bytes_in(group, "value")?, typed: typed.transpose()? })
    }

    /// MISSING if it is in neither place.
    fn value(&self, row: usize, metadata: &[u8]) -> Result<Value> {
        if self.group.is_null(row) {
            return Ok(Value::Missing);
        }
        let bytes = self.bytes.as_ref().filter(|bytes| bytes.is_valid(row));
        let rest = bytes.map(|bytes| decode(metadata, bytes.value(row))).transpose()?;
        let Some((_, typed)) = self.typed.as_ref().filter(|(array, _)| array.is_valid(row)) else {
            return Ok(rest.unwrap_or_default());
        };
        match (typed, rest) {
            (Typed::Scalar(column), None) => {
                let value = column.value(row);
                Ok(value.as_integer().map_or(value, Value::BigInt))
            }
            (Typed::Scalar(column), Some(rest)) if *column.kind() == Kind::Nothing => Ok(rest),
            (Typed::Array(lists, items), None) => {
                let places = lists.value_offsets()[row] as usize..lists.value_offsets()[row + 1] as usize;
                places.map(|item| items.value(item, metadata).map(or_null)).collect::<Result<_>>().map(Value::Array)
            }
            (Typed::Object(fields), rest @ (None | Some(Value::Object(_)))) => {
                let fields = fields.iter().map(|(name, field)| Ok((name.clone(), field.value(row, metadata)?)));
                let mut fields = fields.collect::<Result<Vec<_>>>()?;
                if let Some(Value::Object(rest)) = rest {
                    fields.extend(rest);
                }
                object_of(fields)
            }
            _ => Err(damaged("it is both shredded and not")),
        }
    }
}

impl Typed {
    fn of(field: &ArrowField, array: &ArrayRef) -> Result<Self> {
        Ok(match array.data_type() {
            DataType::Struct(fields) => {
                let fields = fields.iter().zip(array.as_struct().columns());
                let fields = fields.map(|(field, child)| Ok((field.name().clone(), Shredded::of(child)?)));
                Self::Object(fields.collect::<Result<_>>()?)
            }
            DataType::List(item) | DataType::LargeList(item) | DataType::ListView(item) => {
                let lists = plain_lists(array, item)?;
                let items = Shredded::of(lists.values())?;
                Self::Array(lists, Box::new(items))
            }
            _ => Self::Scalar(Column::import(field, array)?),
        })
    }
}

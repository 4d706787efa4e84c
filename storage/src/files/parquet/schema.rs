//! Makes up for what the decoder does not know of Parquet's types, or would lose.

use std::collections::HashMap;
use std::sync::Arc;

use arrow::datatypes::{DataType, Field as ArrowField, FieldRef, Schema, TimeUnit};
use parquet::basic::{ConvertedType, LogicalType, Type as PhysicalType};
use parquet::errors::Result;
use parquet::schema::types::{Type, TypePtr};

const VARIANT: &str = "arrow.parquet.variant";

/// The schema to decode by. The decoder drops the months of an interval, so that is left as bytes. It takes an enum for
/// bytes, and leaves out a group with no columns, which would shift the fields after it.
pub(super) fn decodable(ty: &TypePtr) -> Result<TypePtr> {
    let info = ty.get_basic_info();
    match (&**ty, info.converted_type()) {
        (Type::GroupType { basic_info, fields }, _) => {
            let mut fields = fields.iter().map(decodable).collect::<Result<Vec<_>>>()?;
            fields.retain(|field| field.is_primitive() || !field.get_fields().is_empty());
            Ok(Arc::new(Type::GroupType { basic_info: basic_info.clone(), fields }))
        }
        (
            Type::PrimitiveType { physical_type, type_length, .. },
            converted @ (ConvertedType::INTERVAL | ConvertedType::ENUM),
        ) => {
            let plain = Type::primitive_type_builder(info.name(), *physical_type)
                .with_repetition(info.repetition())
                .with_length(*type_length)
                .with_logical_type((converted == ConvertedType::ENUM).then_some(LogicalType::String));
            plain.build().map(Arc::new)
        }
        _ => Ok(Arc::clone(ty)),
    }
}

/// The top-level fields of `decoded`, marked as Arrow marks uuids, JSON and Variant, from the file's own `schema`.
pub(super) fn amended_fields(decoded: &Schema, schema: &Type) -> Vec<FieldRef> {
    let mut leaves = Vec::new();
    collect_leaves(schema, false, &mut leaves);
    let mut leaves = leaves.into_iter();
    decoded.fields().iter().map(|field| amended(field, &mut leaves).0).collect()
}

/// What a column of the file needs.
#[derive(Clone, Copy, PartialEq, Eq)]
enum Leaf {
    Plain,
    Int96,
    Extension(&'static str),
    /// The group that it is in is a Variant.
    VariantMetadata,
}

fn collect_leaves(ty: &Type, is_in_variant: bool, leaves: &mut Vec<Leaf>) {
    let info = ty.get_basic_info();
    if ty.is_group() {
        let is_variant = matches!(info.logical_type_ref(), Some(LogicalType::Variant(_)));
        return ty.get_fields().iter().for_each(|field| collect_leaves(field, is_variant, leaves));
    }
    leaves.push(match (info.logical_type_ref(), info.converted_type()) {
        _ if is_in_variant && ty.name() == "metadata" => Leaf::VariantMetadata,
        _ if ty.get_physical_type() == PhysicalType::INT96 => Leaf::Int96,
        (Some(LogicalType::Uuid), _) => Leaf::Extension("arrow.uuid"),
        (_, ConvertedType::JSON) => Leaf::Extension("arrow.json"),
        (_, ConvertedType::INTERVAL) => Leaf::Extension("parquet.interval"),
        _ => Leaf::Plain,
    });
}

/// `leaves` has the file's columns from this field's first on. Also gives what the field is, if it is one of them.
fn amended(field: &FieldRef, leaves: &mut std::vec::IntoIter<Leaf>) -> (FieldRef, Leaf) {
    let mut is_variant = false;
    let mut inner = |field| {
        let (field, leaf) = amended(field, leaves);
        is_variant |= leaf == Leaf::VariantMetadata;
        field
    };
    let (data_type, leaf) = match field.data_type() {
        DataType::Struct(fields) => (DataType::Struct(fields.iter().map(inner).collect()), Leaf::Plain),
        DataType::List(item) => (DataType::List(inner(item)), Leaf::Plain),
        DataType::LargeList(item) => (DataType::LargeList(inner(item)), Leaf::Plain),
        DataType::ListView(item) => (DataType::ListView(inner(item)), Leaf::Plain),
        DataType::LargeListView(item) => (DataType::LargeListView(inner(item)), Leaf::Plain),
        DataType::FixedSizeList(item, size) => (DataType::FixedSizeList(inner(item), *size), Leaf::Plain),
        DataType::Map(entries, sorted) => (DataType::Map(inner(entries), *sorted), Leaf::Plain),
        own => match leaves.next().unwrap_or(Leaf::Plain) {
            // As nanoseconds, a date such as 9999-12-31 would silently wrap around.
            Leaf::Int96 => (DataType::Timestamp(TimeUnit::Microsecond, None), Leaf::Int96),
            leaf => (own.clone(), leaf),
        },
    };
    let mut field = ArrowField::clone(field).with_data_type(data_type);
    if let Leaf::Extension(name) = if is_variant { Leaf::Extension(VARIANT) } else { leaf } {
        field.set_metadata(HashMap::from([("ARROW:extension:name".to_owned(), name.to_owned())]));
    }
    (Arc::new(field), leaf)
}

//! A segment as a Parquet file. Its layout is part of the store's format.
//!
//! Each top-level field is a column, packed as its [`Type`] says, and the row type is in the footer. Rows are written
//! in shard order, so their numbers are their places in the file.

use std::sync::Arc;

use arrow::array::{ArrayRef, RecordBatch, UInt32Array};
use bytes::Bytes;
use futures::FutureExt;
use futures::future::BoxFuture;
use parquet::arrow::ArrowWriter;
use parquet::basic::Compression;
use parquet::file::metadata::{ColumnChunkMetaData, KeyValue};
use parquet::file::properties::{EnabledStatistics, WriterProperties};
use quiver_model::{Column, Error, Field, Kind, Result, Type};

use crate::Path;
use crate::declared::column_of;
use crate::errors::{FORMAT_VERSION, RowError, check_format};
use crate::files::parquet::{ParquetFile, ROW_GROUP_ROWS, checksum, storable};
use crate::memory::Cache;
use crate::table::{Pieces, RowSource, SHARD_ROWS, separate_fields, shard_order};

const FORMAT_PROPERTY: &str = "quiver.format";
const TYPE_PROPERTY: &str = "quiver.type";
const CHECKSUMS_PROPERTY: &str = "quiver.checksums";
/// The one column of rows that are not kept a field at a time.
const WHOLE_ROW: &str = "row";

/// The file's bytes, and for each of its rows the place that it had in `batches`, if they were moved.
pub(super) fn encode(batches: &[Column], key: &[Path]) -> Result<(Bytes, Option<UInt32Array>)> {
    let mut row_type = batches.iter().fold(Type::EMPTY, |ty, batch| ty.union(&batch.observed_type()));
    let rows = batches.iter().map(Column::len).sum();
    let gather = |path: &[String]| {
        let parts = batches.iter().map(|batch| batch.path(path)).collect::<Result<Vec<_>>>()?;
        Column::concat(&row_type.path(path).kind, &parts)
    };
    let mut order = None;
    if rows > SHARD_ROWS && !key.is_empty() {
        let key = key.iter().map(|path| Ok(vec![gather(path)?])).collect::<Result<Vec<_>>>()?;
        order = Some(UInt32Array::from(shard_order(&key, rows)?));
    }
    let in_order = |column: Column| order.as_ref().map_or_else(|| Ok(column.clone()), |order| column.take(order));
    let (mut fields, mut arrays) = (Vec::new(), Vec::<(String, ArrayRef, bool)>::new());
    for Field { name, .. } in separate_fields(&row_type).into_iter().flat_map(|fields| fields.iter()) {
        let column = narrowed(in_order(gather(std::slice::from_ref(name))?)?)?;
        arrays.push((name.clone(), column.pack(&storable(&column.observed_type()))?, true));
        fields.push(Field { name: name.clone(), ty: column.observed_type() });
    }
    if fields.is_empty() {
        arrays.push((WHOLE_ROW.to_owned(), in_order(gather(&[])?)?.pack(&storable(&row_type))?, true));
    } else {
        row_type = Type::known(Kind::Object(fields.into()));
    }
    Ok((write(&RecordBatch::try_from_iter_with_nullable(arrays)?, &row_type)?, order))
}

/// Gives a column the type of its values, if a query knew none for them or one too deep to be written down.
fn narrowed(column: Column) -> Result<Column> {
    fn depth(kind: &Kind) -> usize {
        match kind {
            Kind::Array(item) | Kind::Multiset(item) => 1 + depth(&item.kind),
            Kind::Object(fields) => 1 + fields.iter().map(|field| depth(&field.ty.kind)).max().unwrap_or(0),
            _ => 0,
        }
    }
    if *column.kind() == Kind::Any || depth(column.kind()) > Type::MAX_DEPTH {
        return column_of(&column.iter().collect::<Vec<_>>());
    }
    Ok(column)
}

fn write(batch: &RecordBatch, row_type: &Type) -> Result<Bytes> {
    let failed = |error: &dyn std::error::Error| Error::internal(format!("cannot encode a segment: {error}"));
    let row_type = serde_json::to_string(row_type).map_err(|error| failed(&error))?;
    let properties = [(FORMAT_PROPERTY, FORMAT_VERSION.to_string()), (TYPE_PROPERTY, row_type)];
    let properties = WriterProperties::builder()
        .set_compression(Compression::SNAPPY)
        .set_statistics_enabled(EnabledStatistics::Chunk)
        .set_max_row_group_row_count(Some(ROW_GROUP_ROWS))
        .set_key_value_metadata(Some(properties.map(|(key, value)| KeyValue::new(key.to_owned(), value)).into()));
    let bytes = ArrowWriter::try_new(Vec::new(), batch.schema(), Some(properties.build())).and_then(|mut writer| {
        writer.write(batch)?;
        writer.flush()?;
        writer.sync()?;
        let of_chunk = |chunk: &ColumnChunkMetaData| {
            let (start, length) = chunk.byte_range();
            checksum(&writer.inner()[start as usize..][..length as usize])
        };
        let groups = writer.flushed_row_groups().iter();
        let checksums: Vec<Vec<_>> = groups.map(|group| group.columns().iter().map(of_chunk).collect()).collect();
        let checksums = serde_json::Value::from(checksums).to_string();
        writer.append_key_value_metadata(KeyValue::new(CHECKSUMS_PROPERTY.to_owned(), checksums));
        writer.into_inner()
    });
    bytes.map(Bytes::from).map_err(|error| failed(&error))
}

#[derive(Debug)]
pub(super) struct SegmentFile {
    parquet: Arc<ParquetFile>,
    pub row_type: Type,
}

fn damaged(parquet: &ParquetFile) -> Error {
    Error::precondition(format!("`{}` is damaged, or was not written by Quiver", parquet.file.name))
}

impl SegmentFile {
    pub fn new(mut parquet: ParquetFile) -> Result<Self> {
        let format = parquet.property(FORMAT_PROPERTY).and_then(|format| format.parse().ok());
        check_format(format.ok_or_else(|| damaged(&parquet))?, &parquet.file.name)?;
        let row_type = parquet.property(TYPE_PROPERTY).and_then(|json| serde_json::from_str(json).ok());
        let checksums = parquet.property(CHECKSUMS_PROPERTY).and_then(|json| serde_json::from_str(json).ok());
        parquet.checksums = Some(checksums.ok_or_else(|| damaged(&parquet))?);
        Ok(Self { row_type: row_type.ok_or_else(|| damaged(&parquet))?, parquet: Arc::new(parquet) })
    }
}

impl RowSource for SegmentFile {
    fn read<'a>(&'a self, cache: &'a Arc<Cache>, field: Option<&'a str>) -> BoxFuture<'a, Result<Pieces>> {
        let fields = separate_fields(&self.row_type).map_or(&[][..], |fields| fields);
        let (root, ty) = match fields.iter().position(|own| Some(own.name.as_str()) == field) {
            Some(root) => (root, fields[root].ty.clone()),
            None => (0, self.row_type.clone()),
        };
        let stored = storable(&ty);
        let unpack = move |parquet: &ParquetFile, batch: &RecordBatch| match batch.columns() {
            [array] if *array.data_type() == stored.data_type() => Ok(Column::unpack(&stored, array).cast(&ty.kind)?),
            _ => Err(RowError::from(damaged(parquet))),
        };
        self.parquet.read_field(cache, root, (0..self.parquet.row_groups()).collect(), unpack).boxed()
    }
}

//! Finds a file's footer, checks it, and turns it into what the decoder needs.

use std::sync::Arc;

use arrow::datatypes::{FieldRef, Schema};
use parquet::arrow::arrow_reader::{ArrowReaderMetadata, ArrowReaderOptions};
use parquet::basic::Type as PhysicalType;
use parquet::errors::ParquetError;
use parquet::file::metadata::{ColumnChunkMetaData, ParquetMetaData, ParquetMetaDataOptions, ParquetMetaDataReader};
use parquet::schema::types::SchemaDescriptor;
use quiver_model::{Error, Result};

use super::schema::{amended_fields, decodable};
use super::{damaged, guarded, thrift};
use crate::files::File;

/// Most footers fit in this, and so take one request.
const TAIL_BYTES: u64 = 64 << 10;

/// Also gives the top-level fields, with the logical types that the decoder leaves out.
pub(super) async fn read(file: &File) -> Result<(ArrowReaderMetadata, Vec<FieldRef>)> {
    let size = file.meta.size;
    if size < 12 {
        return Err(damaged(if size == 0 { "it is empty" } else { "it is too short" }));
    }
    let mut tail = file.read(size.saturating_sub(TAIL_BYTES)..size).await?;
    let length = match tail.last_chunk::<8>() {
        Some([length @ .., b'P', b'A', b'R', b'1']) => u64::from(u32::from_le_bytes(*length)) + 8,
        Some([_, _, _, _, b'P', b'A', b'R', b'E']) => return Err(Error::invalid("encrypted Parquet is not supported")),
        _ => return Err(damaged("it does not end with a footer")),
    };
    if length > tail.len() as u64 {
        tail = file.read(size.checked_sub(length).ok_or_else(|| damaged("its footer is cut short"))?..size).await?;
    }
    let footer = tail.slice(tail.len().saturating_sub(length as usize)..tail.len().saturating_sub(8));
    thrift::check(&footer)?;
    let (metadata, fields) = guarded(|| decode(&footer).map_err(damaged))?;
    check_ranges(metadata.metadata(), size)?;
    Ok((metadata, fields))
}

fn decode(footer: &[u8]) -> Result<(ArrowReaderMetadata, Vec<FieldRef>), ParquetError> {
    let schema = ParquetMetaDataReader::decode_schema(footer)?.root_schema_ptr();
    let options = ParquetMetaDataOptions::new().with_schema(Arc::new(SchemaDescriptor::new(decodable(&schema)?)));
    let metadata = Arc::new(repaired(ParquetMetaDataReader::decode_metadata_with_options(footer, Some(&options))?)?);
    let mut reader = ArrowReaderMetadata::try_new(Arc::clone(&metadata), ArrowReaderOptions::new())?;
    let fields = amended_fields(reader.schema(), &schema);
    if reader.parquet_schema().columns().iter().any(|leaf| leaf.physical_type() == PhysicalType::INT96) {
        let options = ArrowReaderOptions::new().with_schema(Arc::new(Schema::new(fields.clone())));
        reader = ArrowReaderMetadata::try_new(metadata, options)?;
    }
    Ok((reader, fields))
}

/// Some writers say that a column has no dictionary by placing it at 0.
fn repaired(metadata: ParquetMetaData) -> Result<ParquetMetaData, ParquetError> {
    let mut builder = metadata.into_builder();
    let mut groups = builder.take_row_groups();
    for chunk in groups.iter_mut().flat_map(|group| group.columns_mut()) {
        if chunk.dictionary_page_offset() == Some(0) {
            *chunk = chunk.clone().into_builder().set_dictionary_page_offset(None).build()?;
        }
    }
    Ok(builder.set_row_groups(groups).build())
}

fn check_ranges(metadata: &ParquetMetaData, size: u64) -> Result<()> {
    let is_inside = |chunk: &ColumnChunkMetaData| {
        let start = u64::try_from(chunk.dictionary_page_offset().unwrap_or(chunk.data_page_offset()));
        let range = start.ok().zip(u64::try_from(chunk.compressed_size()).ok());
        chunk.file_path().is_none_or(str::is_empty) && range.is_some_and(|(start, length)| start + length <= size)
    };
    let is_sound =
        metadata.row_groups().iter().all(|group| group.num_rows() >= 0 && group.columns().iter().all(is_inside));
    if is_sound { Ok(()) } else { Err(damaged("its footer points outside the file")) }
}

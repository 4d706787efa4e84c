//! Parquet: the footer once, then only the column chunks that are asked for, with row groups decoded in parallel.

mod footer;
mod schema;
mod statistics;
mod thrift;

use std::collections::HashSet;
use std::ops::Range;
use std::sync::Arc;

use arrow::array::{RecordBatch, UInt32Array};
use arrow::datatypes::FieldRef;
use bytes::buf::Reader;
use bytes::{Buf, Bytes};
use futures::future::try_join_all;
use futures::{StreamExt, TryStreamExt, stream};
use parquet::arrow::ProjectionMask;
use parquet::arrow::arrow_reader::{ArrowReaderMetadata, ParquetRecordBatchReaderBuilder};
use parquet::errors::ParquetError;
use parquet::file::metadata::ColumnChunkMetaData;
use parquet::file::reader::{ChunkReader, Length};
use quiver_model::{Column, Error, Field, Kind, Result, Type};

use super::File;
use crate::errors::RowError;
use crate::memory::Cache;
use crate::table::Pieces;
use crate::work::{blocking, cores};

/// Of the files that Quiver writes.
pub(crate) const ROW_GROUP_ROWS: usize = 128 << 10;
const BATCH_BYTES: i64 = 16 << 20;
const BATCH_ROWS: i64 = 128 << 10;
/// Waiting on a remote store takes no core.
const REMOTE_READS: usize = 8;

#[derive(Debug)]
pub(crate) struct ParquetFile {
    pub file: File,
    pub rows: usize,
    metadata: ArrowReaderMetadata,
    /// The top-level fields, with the logical types that the reader leaves out.
    fields: Vec<FieldRef>,
    /// For each row group, the [`checksum`] of each column. Only Quiver's own files have them.
    pub checksums: Option<Vec<Vec<u32>>>,
}

pub(crate) fn checksum(bytes: &[u8]) -> u32 {
    let mut crc = flate2::Crc::new();
    crc.update(bytes);
    crc.sum()
}

fn damaged(cause: impl std::fmt::Display) -> Error {
    Error::invalid(format!("it is not a valid Parquet file: {cause}"))
}

/// Parquet has no interval that holds signed months, so those are written as mixed values are.
pub(crate) fn storable(ty: &Type) -> Type {
    ty.with_kind(match &ty.kind {
        Kind::Duration | Kind::YearMonthDuration => Kind::Any,
        Kind::Array(item) => Kind::array(storable(item)),
        Kind::Multiset(item) => Kind::multiset(storable(item)),
        Kind::Object(fields) => Kind::object(fields.iter().map(|field| (field.name.clone(), storable(&field.ty)))),
        kind => kind.clone(),
    })
}

/// The decoder panics on some damaged files.
fn guarded<T>(decode: impl FnOnce() -> Result<T>) -> Result<T> {
    std::panic::catch_unwind(std::panic::AssertUnwindSafe(decode))
        .unwrap_or_else(|_| Err(damaged("it cannot be decoded")))
}

impl ParquetFile {
    pub async fn open(file: File) -> Result<Self> {
        let footer = footer::read(&file).await;
        let (metadata, fields) = file.confirm(footer).await.map_err(|error| file.blame(error))?;
        let rows = metadata.metadata().row_groups().iter().map(|group| group.num_rows() as usize);
        Ok(Self { file, rows: rows.fold(0, usize::saturating_add), metadata, fields, checksums: None })
    }

    pub fn property(&self, key: &str) -> Option<&str> {
        let properties = self.metadata.metadata().file_metadata().key_value_metadata()?;
        properties.iter().find(|property| property.key == key)?.value.as_deref()
    }

    pub fn row_groups(&self) -> usize {
        self.metadata.metadata().num_row_groups()
    }

    pub fn rows_in(&self, group: usize) -> usize {
        self.metadata.metadata().row_group(group).num_rows() as usize
    }

    /// The fields of a file from elsewhere.
    pub fn imported_fields(&self) -> Result<Vec<Field>> {
        let mut names = HashSet::new();
        let import = |field: &FieldRef| match names.insert(field.name().clone()) {
            true => Ok(Field { name: field.name().clone(), ty: Type::import(field)? }),
            false => Err(Error::invalid(format!("it has two columns called `{}`", field.name()))),
        };
        let mut fields =
            self.fields.iter().map(import).collect::<Result<Vec<_>>>().map_err(|error| self.file.blame(error))?;
        for (root, field) in fields.iter_mut().enumerate() {
            // Most writers call every column optional, whatever it holds.
            let is_plain =
                !self.fields[root].data_type().is_nested() && !matches!(field.ty.kind, Kind::Nothing | Kind::Any);
            let has_no_null =
                |chunk: &ColumnChunkMetaData| chunk.statistics().and_then(|it| it.null_count_opt()) == Some(0);
            if is_plain && (0..self.row_groups()).all(|group| self.chunks(group, &[root]).all(has_no_null)) {
                field.ty.nullable = false;
            }
        }
        Ok(fields)
    }

    /// The top-level field at `root`, from a batch that has it at `place`.
    pub fn import(&self, batch: &RecordBatch, place: usize, root: usize) -> Result<Column, RowError> {
        let (field, array) = (&self.fields[root], batch.column(place));
        guarded(|| Column::import(field, array)).map_err(|error| {
            // Arrow's conversions do not say which row they failed on.
            let converts = |row: &u32| {
                let start = arrow::compute::take(array, &UInt32Array::from_iter_values(0..=*row), None);
                guarded(|| Column::import(field, &start?)).is_ok()
            };
            RowError::new(Vec::from_iter(0..array.len() as u32).partition_point(converts), error)
        })
    }

    /// The columns of some top-level fields in one row group, each with its number in the file.
    fn numbered_chunks(&self, group: usize, roots: &[usize]) -> impl Iterator<Item = (usize, &ColumnChunkMetaData)> {
        let chunks = self.metadata.metadata().row_group(group).columns().iter().enumerate();
        let schema = self.metadata.parquet_schema();
        chunks.filter(|(leaf, _)| roots.contains(&schema.get_column_root_idx(*leaf)))
    }

    fn chunks(&self, group: usize, roots: &[usize]) -> impl Iterator<Item = &ColumnChunkMetaData> {
        self.numbered_chunks(group, roots).map(|(_, chunk)| chunk)
    }

    fn verify(&self, fetched: &Fetched) -> Result<()> {
        let Some(checksums) = &self.checksums else { return self.verify_pages(fetched) };
        for (leaf, chunk) in self.numbered_chunks(fetched.group, &fetched.roots) {
            let (start, length) = chunk.byte_range();
            let found = fetched.get_bytes(start, length as usize).map(|bytes| checksum(&bytes)).ok();
            if found.is_none() || found.as_ref() != checksums.get(fetched.group).and_then(|group| group.get(leaf)) {
                return Err(Error::precondition(format!(
                    "it is damaged: column {} fails its checksum",
                    chunk.column_path()
                )));
            }
        }
        Ok(())
    }

    fn verify_pages(&self, fetched: &Fetched) -> Result<()> {
        for chunk in self.chunks(fetched.group, &fetched.roots) {
            let (start, length) = chunk.byte_range();
            let bytes = fetched.get_bytes(start, length as usize).unwrap_or_default();
            if thrift::checksummed_pages(&bytes).any(|(page, expected)| checksum(page) != expected) {
                let (column, group) = (chunk.column_path(), fetched.group);
                return Err(damaged(format_args!("a page of column {column} in row group {group} fails its checksum")));
            }
        }
        Ok(())
    }

    /// Reads the bytes of some top-level fields in one row group.
    pub async fn fetch(&self, group: usize, roots: &[usize]) -> Result<Fetched> {
        let mut wanted: Vec<_> = self.chunks(group, roots).map(ColumnChunkMetaData::byte_range).collect();
        wanted.sort_unstable();
        let mut ranges: Vec<Range<u64>> = Vec::new();
        for (start, length) in wanted.into_iter().filter(|(_, length)| *length > 0) {
            match ranges.last_mut() {
                Some(last) if start <= last.end => last.end = last.end.max(start + length),
                _ => ranges.push(start..start + length),
            }
        }
        let bytes = try_join_all(ranges.iter().map(|range| self.file.read(range.clone()))).await;
        let parts = ranges.iter().map(|range| range.start).zip(self.file.confirm(bytes).await?).collect();
        Ok(Fetched { group, roots: roots.to_vec(), file_size: self.file.meta.size, parts })
    }

    /// Calls `each` with the batches of a fetched row group. It keeps a core busy.
    pub fn decode(&self, fetched: Fetched, mut each: impl FnMut(RecordBatch) -> Result<(), RowError>) -> Result<()> {
        self.verify(&fetched)?;
        let (group, mask) =
            (fetched.group, ProjectionMask::roots(self.metadata.parquet_schema(), fetched.roots.clone()));
        let expected = self.metadata.metadata().row_group(group).num_rows();
        let bytes =
            self.chunks(group, &fetched.roots).map(|chunk| chunk.uncompressed_size()).fold(0, i64::saturating_add);
        let batch_rows = (BATCH_BYTES / (bytes / expected.max(1)).max(1)).clamp(1, BATCH_ROWS);
        let builder = ParquetRecordBatchReaderBuilder::new_with_metadata(fetched, self.metadata.clone());
        let builder = builder.with_row_groups(vec![group]).with_projection(mask).with_batch_size(batch_rows as usize);
        let (mut reader, mut rows) = (guarded(|| builder.build().map_err(damaged))?, 0);
        while let Some(batch) = guarded(|| reader.next().transpose().map_err(damaged))? {
            let count = batch.num_rows() as i64;
            each(batch).map_err(|error| {
                let earlier = self.metadata.metadata().row_groups()[..group].iter().map(|group| group.num_rows());
                error.after(earlier.fold(rows, i64::saturating_add) as usize)
            })?;
            rows += count;
        }
        if rows == expected {
            Ok(())
        } else {
            Err(damaged(format_args!("row group {group} has {rows} of its {expected} rows")))
        }
    }

    /// How many row groups or files to read at a time.
    pub fn concurrency(file: &File) -> usize {
        if file.is_local { cores() } else { cores().max(REMOTE_READS) }
    }

    /// One top-level field of some row `groups`. `convert` is given batches of just that field.
    pub async fn read_field(
        self: &Arc<Self>,
        cache: &Arc<Cache>,
        root: usize,
        groups: Vec<usize>,
        convert: impl Fn(&Self, &RecordBatch) -> Result<Column, RowError> + Clone + Send + 'static,
    ) -> Result<Pieces> {
        let (parquet, shared_cache) = (Arc::clone(self), Arc::clone(cache));
        let read_group = move |group| {
            let (parquet, cache, convert) = (Arc::clone(&parquet), Arc::clone(&shared_cache), convert.clone());
            async move {
                let fetched = parquet.fetch(group, &[root]).await?;
                blocking(move || {
                    let mut pieces = Pieces::new(&cache);
                    parquet.decode(fetched, |batch| Ok(pieces.push(&cache, &convert(&parquet, &batch)?)?))?;
                    Ok(pieces)
                })
                .await
            }
        };
        let mut groups = stream::iter(groups).map(read_group).buffered(Self::concurrency(&self.file));
        let mut pieces = Pieces::new(cache);
        while let Some(group) = groups.try_next().await.map_err(|error| self.file.blame(error))? {
            pieces.append(group);
        }
        Ok(pieces)
    }
}

/// The parts of a file that one row group's chosen fields need.
pub(crate) struct Fetched {
    group: usize,
    roots: Vec<usize>,
    file_size: u64,
    parts: Vec<(u64, Bytes)>,
}

impl Fetched {
    /// All that is here from `start` on, which must be at least `length` bytes.
    fn bytes_from(&self, start: u64, length: usize) -> Result<Bytes, ParquetError> {
        let rest = self.parts.iter().rfind(|(first, _)| *first <= start).and_then(|(first, bytes)| {
            let skipped = usize::try_from(start - first).ok()?;
            (skipped.checked_add(length)? <= bytes.len()).then(|| bytes.slice(skipped..))
        });
        rest.ok_or_else(|| ParquetError::EOF("a page lies outside its column".to_owned()))
    }
}

impl Length for Fetched {
    fn len(&self) -> u64 {
        self.file_size
    }
}

impl ChunkReader for Fetched {
    type T = Reader<Bytes>;

    fn get_read(&self, start: u64) -> Result<Self::T, ParquetError> {
        Ok(self.bytes_from(start, 0)?.reader())
    }

    fn get_bytes(&self, start: u64, length: usize) -> Result<Bytes, ParquetError> {
        Ok(self.bytes_from(start, length)?.slice(..length))
    }
}

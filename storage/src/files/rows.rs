//! All the rows of one file, in order, whatever its format.

use std::sync::Arc;

use futures::stream::{self, BoxStream};
use futures::{StreamExt, TryStreamExt};
use quiver_model::{Column, Error, Result};
use serde::{Deserialize, Serialize};

use super::json::JsonSplitter;
use super::parquet::ParquetFile;
use super::{File, FileSet, Format, csv, folders, json, text};
use crate::catalog::DeclaredType;
use crate::declared::{Supplier, conform, objects_of};
use crate::errors::RowError;
use crate::work::{blocking, cores};

/// What to read, and as what.
#[derive(Debug, Clone, PartialEq, Eq, Hash, Serialize, Deserialize)]
pub(crate) struct Reading {
    pub files: FileSet,
    /// With no named type left in it.
    pub declared: Option<DeclaredType>,
    /// Columns of delimited text that are strings whatever they hold, as they are in another file.
    pub text_columns: Vec<String>,
}

impl Reading {
    pub fn new(files: FileSet, declared: Option<DeclaredType>) -> Self {
        Self { files, declared, text_columns: Vec::new() }
    }
}

/// The work of decoding some rows. It can run beside that of the others.
pub(super) type Batch = Box<dyn FnOnce() -> Result<Column, RowError> + Send>;

/// Each batch has its own kind. `finish` is applied to it on the thread that decoded it.
pub(crate) fn read_rows<T: Send + 'static>(
    file: File,
    reading: Arc<Reading>,
    finish: impl Fn(Column) -> Result<T> + Clone + Send + 'static,
) -> BoxStream<'static, Result<T>> {
    let file = Arc::new(file);
    let decode = {
        let (file, reading) = (Arc::clone(&file), Arc::clone(&reading));
        move |batch: Result<Batch>| {
            let (file, reading, finish) = (Arc::clone(&file), Arc::clone(&reading), finish.clone());
            blocking(move || {
                let mut rows = folders::with_fields(batch?()?, &file.folder_fields)?;
                if let Some(declared) = &reading.declared {
                    rows = conform(&rows, declared, Supplier::File)?;
                }
                Ok::<_, RowError>((rows.len(), finish(rows)?))
            })
        }
    };
    let decoded = stream::once(batches(Arc::clone(&file), reading)).try_flatten().map(decode).buffered(cores() + 1);
    let rows = stream::try_unfold((decoded.boxed(), 0), move |(mut decoded, earlier)| {
        let file = Arc::clone(&file);
        async move {
            match decoded.next().await {
                Some(Ok((rows, batch))) => Ok(Some((batch, (decoded, earlier + rows)))),
                Some(Err(error)) => file.confirm(Err(file.blame(error.after(earlier)))).await,
                None => file.confirm(Ok(None)).await,
            }
        }
    });
    rows.boxed()
}

async fn batches(file: Arc<File>, reading: Arc<Reading>) -> Result<BoxStream<'static, Result<Batch>>> {
    match reading.files.options.format_of(&file.name)? {
        Format::Parquet => parquet_batches(File::clone(&file)).await,
        Format::Json => {
            let blocks = text::split(&file, &reading.files.options, |input| Ok(JsonSplitter::new(input))).await?;
            Ok(blocks.map_ok(|block| Box::new(move || json::parse(block)) as Batch).boxed())
        }
        format @ (Format::Csv | Format::Tsv) => csv::batches(&file, format, &reading).await,
    }
}

async fn parquet_batches(file: File) -> Result<BoxStream<'static, Result<Batch>>> {
    let parquet = Arc::new(ParquetFile::open(file).await?);
    let (fields, groups) = (Arc::new(parquet.imported_fields()?), parquet.row_groups());
    let read_group = move |group| {
        let (parquet, fields) = (Arc::clone(&parquet), Arc::clone(&fields));
        async move {
            let fetched = parquet.fetch(group, &(0..fields.len()).collect::<Vec<_>>()).await?;
            blocking(move || {
                let mut batches = Vec::new();
                parquet.decode(fetched, |batch| {
                    let children = fields.iter().enumerate();
                    let children =
                        children.map(|(root, field)| Ok((field.name.clone(), parquet.import(&batch, root, root)?)));
                    let rows = objects_of(children.collect::<Result<_, RowError>>()?, batch.num_rows())?;
                    batches.push(Ok(Box::new(move || Ok(rows)) as Batch));
                    Ok(())
                })?;
                Ok::<_, Error>(stream::iter(batches))
            })
            .await
        }
    };
    Ok(stream::iter(0..groups).map(read_group).buffered(cores()).try_flatten().boxed())
}

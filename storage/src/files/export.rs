//! Writes a query's rows to one file, which appears only when it is whole.

use std::io::Write;
use std::sync::Arc;
use std::sync::atomic::Ordering;

use futures::TryStreamExt;
use futures::stream::BoxStream;
use object_store::buffered::BufWriter;
use parquet::arrow::ArrowWriter;
use parquet::basic::Compression;
use parquet::file::properties::WriterProperties;
use quiver_model::export::{Exporter, Output};
use quiver_model::{Column, Error, Field, Kind, Result, Type, Value};
use tokio::io::AsyncWriteExt;

use super::parquet::{ROW_GROUP_ROWS, storable};
use super::{FileOptions, Format, Stores};
use crate::errors::{io_error, store_error};
use crate::table::separate_fields;
use crate::work::blocking;

pub(crate) async fn export(
    stores: &Stores,
    target: &str,
    options: &FileOptions,
    row_type: &Type,
    mut batches: BoxStream<'_, Result<Column>>,
) -> Result<u64> {
    let location = stores.locate(target, &options.connection)?;
    let mut encoder = Encoder::new(target, options, row_type)?;
    let mut file = BufWriter::new(location.store, location.path);
    let mut rows = 0;
    let write_all = async {
        while let Some(batch) = batches.try_next().await? {
            rows += batch.len() as u64;
            let bytes;
            (bytes, encoder) = blocking(move || Ok::<_, Error>((encoder.encode(&batch)?, encoder))).await?;
            file.put(bytes.into()).await.map_err(|error| store_error(&error, target))?;
        }
        let bytes = blocking(move || encoder.finish()).await?;
        file.put(bytes.into()).await.map_err(|error| store_error(&error, target))
    };
    if let Err(error) = write_all.await {
        // The first error is the one to report.
        let _ = file.abort().await;
        return Err(error);
    }
    file.shutdown().await.map_err(|error| match error.downcast() {
        Ok(cause) => store_error(&cause, target),
        Err(error) => io_error(&error, target),
    })?;
    stores.changes.fetch_add(1, Ordering::Release);
    Ok(rows)
}

enum Encoder {
    Parquet { kind: Kind, exporter: Exporter, writer: Box<ArrowWriter<Vec<u8>>> },
    Json(Packer),
    Delimited(Delimited, Packer),
}

fn failed(error: impl std::fmt::Display) -> Error {
    Error::invalid(format!("cannot write the rows: {error}"))
}

impl Encoder {
    fn new(target: &str, options: &FileOptions, row_type: &Type) -> Result<Self> {
        if options.encoding.is_some() || options.skip.is_some() || options.decimal.is_some() {
            return Err(Error::invalid("the options `encoding`, `skip` and `decimal` are only for reading"));
        }
        Ok(match options.format_of(target)? {
            Format::Parquet => {
                let row_type = storable(row_type);
                let exporter = Exporter::new(&row_type, Output::Arrow);
                let properties = WriterProperties::builder()
                    .set_compression(Compression::SNAPPY)
                    .set_max_row_group_row_count(Some(ROW_GROUP_ROWS));
                let writer = ArrowWriter::try_new(Vec::new(), Arc::clone(exporter.schema()), Some(properties.build()));
                Self::Parquet { kind: row_type.kind, exporter, writer: Box::new(writer.map_err(failed)?) }
            }
            Format::Json => Self::Json(Packer::for_name(target)?),
            format @ (Format::Csv | Format::Tsv) => {
                let layout = Delimited {
                    fields: separate_fields(row_type).filter(|fields| !fields.is_empty()).cloned(),
                    delimiter: options.delimiter_of(format).into(),
                    quote: options.quote.unwrap_or(b'"').into(),
                    null: options.null.clone().unwrap_or_default(),
                };
                let mut packer = Packer::for_name(target)?;
                if options.header != Some(false) {
                    packer.write(&layout.header())?;
                }
                Self::Delimited(layout, packer)
            }
        })
    }

    /// Returns the bytes that are ready.
    fn encode(&mut self, rows: &Column) -> Result<Vec<u8>> {
        match self {
            Self::Parquet { kind, exporter, writer } => {
                writer.write(&exporter.batch(&rows.cast(kind)?)?).map_err(failed)?;
                Ok(std::mem::take(writer.inner_mut()))
            }
            Self::Json(packer) => {
                packer.write(&rows.iter().map(|row| format!("{row}\n")).collect::<String>())?;
                Ok(packer.take())
            }
            Self::Delimited(layout, packer) => {
                packer.write(&rows.iter().map(|row| layout.row(&row)).collect::<String>())?;
                Ok(packer.take())
            }
        }
    }

    fn finish(self) -> Result<Vec<u8>> {
        match self {
            Self::Parquet { writer, .. } => writer.into_inner().map_err(failed),
            Self::Json(packer) | Self::Delimited(_, packer) => packer.finish(),
        }
    }
}

struct Delimited {
    /// Without them each row is one cell.
    fields: Option<Arc<[Field]>>,
    delimiter: char,
    quote: char,
    null: String,
}

impl Delimited {
    fn header(&self) -> String {
        match &self.fields {
            Some(fields) => self.line(fields.iter().map(|field| self.quoted(&field.name))),
            None => "value\n".to_owned(),
        }
    }

    fn row(&self, row: &Value) -> String {
        match &self.fields {
            Some(fields) => self.line(fields.iter().map(|field| self.cell(row.field(&field.name)))),
            None => self.line(std::iter::once(self.cell(row))),
        }
    }

    fn line(&self, cells: impl Iterator<Item = String>) -> String {
        let line = cells.collect::<Vec<_>>().join(self.delimiter.encode_utf8(&mut [0; 4]));
        // Readers skip a blank line, which would lose the row.
        if line.trim().is_empty() && !line.contains(self.delimiter) {
            return format!("{0}{line}{0}\n", self.quote);
        }
        line + "\n"
    }

    fn cell(&self, value: &Value) -> String {
        match value {
            Value::Missing | Value::Null => self.null.clone(),
            Value::String(text) => self.quoted(text),
            _ => self.quoted(&value.as_json_string().unwrap_or_else(|| value.to_string())),
        }
    }

    fn quoted(&self, text: &str) -> String {
        let quote = self.quote;
        if text.is_empty()
            || text == self.null
            || text.contains([self.delimiter, quote, '\n', '\r'])
            || text.starts_with(' ')
        {
            return format!("{quote}{}{quote}", text.replace(quote, &format!("{quote}{quote}")));
        }
        text.to_owned()
    }
}

/// Compresses text if the file's name asks for that.
enum Packer {
    Plain(Vec<u8>),
    Gzip(Box<flate2::write::GzEncoder<Vec<u8>>>),
    Zstd(zstd::Encoder<'static, Vec<u8>>),
}

impl Packer {
    fn for_name(name: &str) -> Result<Self> {
        Ok(match name.to_ascii_lowercase().rsplit('.').next() {
            Some("gz" | "gzip") => Self::Gzip(Box::new(flate2::write::GzEncoder::new(Vec::new(), Default::default()))),
            Some("zst" | "zstd") => Self::Zstd(zstd::Encoder::new(Vec::new(), 0).map_err(failed)?),
            _ => Self::Plain(Vec::new()),
        })
    }

    fn write(&mut self, text: &str) -> Result<()> {
        let out: &mut dyn Write = match self {
            Self::Plain(bytes) => bytes,
            Self::Gzip(encoder) => encoder,
            Self::Zstd(encoder) => encoder,
        };
        out.write_all(text.as_bytes()).map_err(failed)
    }

    fn take(&mut self) -> Vec<u8> {
        std::mem::take(match self {
            Self::Plain(bytes) => bytes,
            Self::Gzip(encoder) => encoder.get_mut(),
            Self::Zstd(encoder) => encoder.get_mut(),
        })
    }

    fn finish(self) -> Result<Vec<u8>> {
        match self {
            Self::Plain(bytes) => Ok(bytes),
            Self::Gzip(encoder) => encoder.finish().map_err(failed),
            Self::Zstd(encoder) => encoder.finish().map_err(failed),
        }
    }
}

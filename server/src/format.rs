//! A result as text or as a file, in the formats of `quiver query`.

use std::io::{self, BufWriter, Write};
use std::sync::Arc;

use arrow::array::{ArrayRef, AsArray, RecordBatch, StringArray};
use arrow::datatypes::{DataType, Field, Schema};
use arrow::ipc::writer::FileWriter;
use comfy_table::{CellAlignment, Table, presets};
use futures::TryStreamExt;
use parquet::arrow::ArrowWriter;
use parquet::basic::{Compression, ZstdLevel};
use parquet::file::properties::WriterProperties;
use quiver_client::shell::printable;
use quiver_engine::Rows;
use quiver_model::export::is_json;
use quiver_model::{Column, Error, Object, Result, Value};

use crate::terminal::cannot_write;
use crate::values;

#[derive(Debug, Clone, Copy, PartialEq, Eq, clap::ValueEnum)]
pub enum Format {
    Table,
    /// One array of all the items
    Json,
    /// One item on each line
    Jsonl,
    Csv,
    Parquet,
    /// An Arrow IPC file
    Arrow,
}

impl Format {
    /// Writes nothing for a statement that has no result.
    pub async fn write(self, rows: Rows, out: impl Write + Send) -> Result<()> {
        if rows.schema.fields().is_empty() {
            return Ok(());
        }
        let mut out = BufWriter::new(out);
        match self {
            Self::Table => table(rows, &mut out).await,
            Self::Json => json(rows, &mut out).await,
            Self::Jsonl => json_lines(rows, &mut out).await,
            Self::Csv => csv(rows, &mut out).await,
            Self::Parquet => parquet(rows, &mut out).await,
            Self::Arrow => arrow(rows, &mut out).await,
        }?;
        out.flush().map_err(cannot_write)
    }
}

async fn table(mut rows: Rows, out: &mut impl Write) -> Result<()> {
    let mut table = Table::new();
    table.load_preset(presets::UTF8_FULL_CONDENSED.replace('┆', "│").as_str());
    table.set_header(rows.schema.fields().iter().map(|field| printable(field.name())));
    while let Some(batch) = rows.batches.try_next().await? {
        let columns = text_columns(&batch)?;
        for row in 0..batch.num_rows() {
            table.add_row(columns.iter().map(|column| printable(column[row].as_deref().unwrap_or("null"))));
        }
    }
    for (column, field) in table.column_iter_mut().zip(rows.schema.fields()) {
        if field.data_type().is_numeric() {
            column.set_cell_alignment(CellAlignment::Right);
        }
    }
    writeln!(out, "{table}").map_err(cannot_write)
}

async fn json(mut rows: Rows, out: &mut impl Write) -> Result<()> {
    let mut is_empty = true;
    while let Some(batch) = rows.batches.try_next().await? {
        for item in json_items(&batch)? {
            write!(out, "{}\n  {item}", if is_empty { '[' } else { ',' }).map_err(cannot_write)?;
            is_empty = false;
        }
    }
    writeln!(out, "{}", if is_empty { "[]" } else { "\n]" }).map_err(cannot_write)
}

async fn json_lines(mut rows: Rows, out: &mut impl Write) -> Result<()> {
    while let Some(batch) = rows.batches.try_next().await? {
        json_items(&batch)?.iter().try_for_each(|item| writeln!(out, "{item}")).map_err(cannot_write)?;
    }
    Ok(())
}

async fn csv(mut rows: Rows, out: &mut impl Write) -> Result<()> {
    let failed = |error: csv::Error| match error.into_kind() {
        csv::ErrorKind::Io(error) => cannot_write(error),
        other => Error::internal(format!("cannot write CSV: {other:?}")),
    };
    let mut writer = csv::Writer::from_writer(out);
    writer.write_record(rows.schema.fields().iter().map(|field| field.name())).map_err(failed)?;
    while let Some(batch) = rows.batches.try_next().await? {
        let columns = text_columns(&batch)?;
        for row in 0..batch.num_rows() {
            writer.write_record(columns.iter().map(|column| column[row].as_deref().unwrap_or(""))).map_err(failed)?;
        }
    }
    writer.flush().map_err(cannot_write)
}

async fn parquet(mut rows: Rows, out: &mut (impl Write + Send)) -> Result<()> {
    let fields = rows.schema.fields().iter().map(|field| match holds_interval(field) {
        true => Field::new(field.name(), DataType::Utf8, true),
        false => Field::clone(field),
    });
    let schema = Arc::new(Schema::new(fields.collect::<Vec<_>>()));
    let properties = WriterProperties::builder().set_compression(Compression::ZSTD(ZstdLevel::default())).build();
    let mut writer = ArrowWriter::try_new(out, Arc::clone(&schema), Some(properties)).map_err(writer_failed)?;
    while let Some(batch) = rows.batches.try_next().await? {
        let mut columns = batch.columns().to_vec();
        for (field, column) in rows.schema.fields().iter().zip(&mut columns).filter(|(field, _)| holds_interval(field))
        {
            *column = Arc::new(StringArray::from(texts(field, column)?));
        }
        writer.write(&RecordBatch::try_new(Arc::clone(&schema), columns)?).map_err(writer_failed)?;
    }
    writer.close().map(drop).map_err(writer_failed)
}

/// Parquet has no signed interval, so such a column is written as text.
fn holds_interval(field: &Field) -> bool {
    match field.data_type() {
        DataType::List(item) => holds_interval(item),
        DataType::Struct(fields) => fields.iter().any(|field| holds_interval(field)),
        other => matches!(other, DataType::Interval(_)),
    }
}

async fn arrow(mut rows: Rows, out: &mut impl Write) -> Result<()> {
    let mut writer = FileWriter::try_new(out, &rows.schema).map_err(writer_failed)?;
    while let Some(batch) = rows.batches.try_next().await? {
        writer.write(&batch).map_err(writer_failed)?;
    }
    writer.finish().map_err(writer_failed)
}

fn writer_failed(error: impl std::error::Error + Send + Sync + 'static) -> Error {
    cannot_write(io::Error::other(error))
}

/// A result in JSON output holds its items' texts already. Any other is put together from its columns.
pub fn json_items(batch: &RecordBatch) -> Result<Vec<String>> {
    let lone_value = matches!(&batch.schema_ref().fields()[..], [only] if only.name() == "value");
    if let Some(texts) = batch.column(0).as_string_opt::<i32>()
        && lone_value
        && is_json(batch.schema_ref().field(0))
    {
        return Ok(texts.iter().map(|text| text.unwrap_or("null").to_owned()).collect());
    }
    let items = values::rows(batch)?.map(|mut row| match lone_value {
        true => row.remove(0).1,
        false => Value::Object(Object::from_distinct(row)),
    });
    Ok(items.map(|item| item.to_string()).collect())
}

fn text_columns(batch: &RecordBatch) -> Result<Vec<Vec<Option<String>>>> {
    batch.schema_ref().fields().iter().zip(batch.columns()).map(|(field, array)| texts(field, array)).collect()
}

/// Each known value as JSON, less the quotes around a scalar.
fn texts(field: &Field, array: &ArrayRef) -> Result<Vec<Option<String>>> {
    let text = |value: Value| match value {
        Value::Missing | Value::Null => None,
        Value::String(text) => Some(text),
        other => Some(other.as_json_string().unwrap_or_else(|| other.to_string())),
    };
    match array.as_string_opt::<i32>().filter(|_| is_json(field)) {
        // Parsing more than the strings would round long decimals.
        Some(jsons) => jsons
            .iter()
            .map(|json| match json {
                Some(json) if json.starts_with('"') => Value::from_json(json).map(text),
                other => Ok(other.map(str::to_owned)),
            })
            .collect(),
        None => Ok(Column::import(field, array)?.iter().map(text).collect()),
    }
}

//! CSV and TSV. Declared fields are filled by position. Without any, the file is read twice: first for its types.

mod infer;
mod split;

use std::collections::HashSet;
use std::sync::Arc;

use futures::stream::{self, BoxStream};
use futures::{StreamExt, TryStreamExt};
use infer::Guess;
use quiver_model::{Column, Error, Kind, Result, Value};
use split::{Cell, Cells, CsvSplitter};

use super::rows::{Batch, Reading};
use super::{File, Format};
use crate::catalog::{DeclaredField, DeclaredType};
use crate::declared::{column_of, objects_of, scalar, text};
use crate::errors::RowError;
use crate::work::{blocking, cores};

/// How the cells of each row become an object.
struct Layout {
    columns: Vec<(String, Conversion)>,
    null: Option<String>,
    /// Whether a row may have more cells than there are columns.
    drops_extra_cells: bool,
}

enum Conversion {
    Declared { kind: Kind, optional: bool },
    Guessed(Guess),
}

pub(super) async fn batches(
    file: &File,
    format: Format,
    reading: &Reading,
) -> Result<BoxStream<'static, Result<Batch>>> {
    let options = &reading.files.options;
    let declared = match &reading.declared {
        Some(DeclaredType::Object { fields, .. }) => fields.as_slice(),
        _ => &[],
    };
    let is_in_text = |field: &&DeclaredField| file.folder_fields.iter().all(|(name, _)| *name != field.name);
    let declared: Vec<_> = declared.iter().filter(is_in_text).collect();
    let is_header = |first: &[String]| {
        let has_names =
            || declared.len() <= first.len() && declared.iter().zip(first).all(|(field, cell)| field.name == *cell);
        options.header.unwrap_or_else(has_names)
    };
    let (delimiter, quote) = (options.delimiter_of(format), options.quote.unwrap_or(b'"'));
    let (first, mut blocks) = open(file, delimiter, quote, is_header).await?;
    let mut layout =
        Layout { columns: Vec::new(), null: options.null.clone(), drops_extra_cells: !declared.is_empty() };
    if declared.is_empty() {
        let guesses = guess(blocks, first.len(), options.null.clone()).await?;
        let names = column_names(&first, is_header(&first))?;
        layout.columns = names.into_iter().zip(guesses.into_iter().map(Conversion::Guessed)).collect();
        blocks = open(file, delimiter, quote, is_header).await?.1;
    }
    for DeclaredField { name, ty, optional } in declared {
        let DeclaredType::Scalar(kind) = ty else {
            return Err(Error::invalid(format!("field `{name}`: delimited text cannot hold an {}", ty.kind())));
        };
        layout.columns.push((name.clone(), Conversion::Declared { kind: kind.clone(), optional: *optional }));
    }
    let layout = Arc::new(layout);
    let batch = move |cells: Cells| {
        let layout = Arc::clone(&layout);
        Box::new(move || layout.convert(&cells)) as Batch
    };
    Ok(blocks.map_ok(batch).boxed())
}

/// The first row, and all the rows that are not a header.
async fn open(
    file: &File,
    delimiter: u8,
    quote: u8,
    is_header: impl Fn(&[String]) -> bool,
) -> Result<(Vec<String>, BoxStream<'static, Result<Cells>>)> {
    let mut blocks = super::text::split(file, move |input| CsvSplitter::new(input, delimiter, quote)).await?;
    let Some(mut block) = blocks.try_next().await? else { return Ok((Vec::new(), stream::empty().boxed())) };
    let first: Vec<_> = (0..block.width(0)).map(|column| block.cell(0, column).text.to_owned()).collect();
    if is_header(&first) {
        block.skip_row();
    }
    Ok((first, stream::iter([Ok(block)]).chain(blocks).boxed()))
}

fn column_names(first: &[String], is_header: bool) -> Result<Vec<String>> {
    let name = |(column, cell): (usize, &String)| match cell.trim() {
        name if is_header && !name.is_empty() => name.to_owned(),
        _ => format!("column{column}"),
    };
    let names: Vec<_> = first.iter().enumerate().map(name).collect();
    let mut seen = HashSet::new();
    match names.iter().find(|name| !seen.insert(*name)) {
        Some(twice) => Err(Error::invalid(format!(
            "the header names `{twice}` twice; if the first row is data, set the option `header` to false"
        ))),
        None => Ok(names),
    }
}

async fn guess(blocks: BoxStream<'static, Result<Cells>>, width: usize, null: Option<String>) -> Result<Vec<Guess>> {
    let of_block = move |cells: Cells| {
        let null = null.clone();
        blocking(move || {
            let mut guesses = vec![Guess::Nothing; width];
            for row in 0..cells.rows() {
                for (column, guess) in guesses.iter_mut().enumerate().take(cells.width(row)) {
                    let cell = cells.cell(row, column);
                    if *guess != Guess::String && !is_null(cell, null.as_deref()) {
                        *guess = guess.and(Guess::of(cell.text));
                    }
                }
            }
            Ok::<_, Error>(guesses)
        })
    };
    let (mut blocks, mut guesses) = (blocks.map_ok(of_block).try_buffered(cores()), vec![Guess::Nothing; width]);
    while let Some(block) = blocks.try_next().await? {
        guesses.iter_mut().zip(block).for_each(|(guess, more)| *guess = guess.and(more));
    }
    Ok(guesses)
}

fn is_null(cell: Cell<'_>, null: Option<&str>) -> bool {
    !cell.is_quoted && cell.text == null.unwrap_or("")
}

impl Layout {
    fn convert(&self, cells: &Cells) -> Result<Column, RowError> {
        let wanted = self.columns.len();
        let misfits =
            |row: &usize| cells.width(*row) < wanted || (cells.width(*row) > wanted && !self.drops_extra_cells);
        if let Some(row) = (0..cells.rows()).find(misfits) {
            let message =
                format!("expected {wanted} fields, but found {}; check the option `delimiter`", cells.width(row));
            return Err(RowError::new(row, Error::invalid(message)));
        }
        let mut children = Vec::with_capacity(wanted);
        for (column, (name, conversion)) in self.columns.iter().enumerate() {
            let values = (0..cells.rows()).map(|row| {
                let value = self.value(cells.cell(row, column), conversion);
                value.map_err(|problem| RowError::new(row, Error::invalid(format!("field `{name}`: {problem}"))))
            });
            children.push((name.clone(), column_of(&values.collect::<Result<Vec<_>, _>>()?)?));
        }
        Ok(objects_of(children, cells.rows())?)
    }

    fn value(&self, cell: Cell<'_>, conversion: &Conversion) -> Result<Value, String> {
        match conversion {
            Conversion::Guessed(_) if is_null(cell, self.null.as_deref()) => Ok(Value::Null),
            Conversion::Guessed(guess) => guess.parse(cell.text).ok_or_else(|| "it changed between reads".to_owned()),
            Conversion::Declared { optional: true, .. } if self.null.as_deref() == Some(cell.text) => Ok(Value::Null),
            Conversion::Declared { kind, optional: true } if cell.text.is_empty() && *kind != Kind::String => {
                Ok(Value::Null)
            }
            Conversion::Declared { kind, .. } => {
                text::parse(cell.text, kind).ok_or_else(|| scalar::mismatch(&cell.text.into(), kind))
            }
        }
    }
}

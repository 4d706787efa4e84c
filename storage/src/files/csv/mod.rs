//! CSV and TSV. Unless every column is declared, the file is read twice: first for its types.

mod columns;
mod infer;
mod numerals;
mod sniff;
mod split;

use std::collections::HashSet;
use std::sync::{Arc, OnceLock};

use futures::stream::{self, BoxStream};
use futures::{StreamExt, TryStreamExt};
use infer::Guess;
use quiver_model::{Column, Error, Kind, Result, Value};
use split::{Cell, Cells, CsvSplitter, Dialect};

use super::rows::{Batch, Reading};
use super::text::{first_bytes, rejoin};
use super::{File, FileOptions, Format};
use crate::catalog::{DeclaredField, DeclaredType};
use crate::declared::{column_of, objects_of, scalar, text};
use crate::errors::RowError;

/// As many as a spreadsheet has.
const MOST_COLUMNS: usize = 16_384;

/// How the cells of each row become an object.
struct Layout {
    fields: Vec<FieldSource>,
    null: Option<String>,
    width: usize,
    /// Whether a row may have more cells than `width`.
    drops_extra_cells: bool,
}

struct FieldSource {
    name: String,
    column: usize,
    conversion: Conversion,
    /// The decimal mark, if its numbers may not be plain.
    mark: Option<char>,
}

enum Conversion {
    Declared { kind: Kind, optional: bool },
    Guessed(Guess),
}

/// A file that is being read.
struct Opened {
    dialect: Dialect,
    first: Vec<String>,
    has_header: bool,
    /// All the rows that are not a header.
    blocks: BoxStream<'static, Result<Cells>>,
}

pub(super) async fn batches(
    file: &File,
    format: Format,
    reading: &Reading,
) -> Result<BoxStream<'static, Result<Batch>>> {
    let options = &reading.files.options;
    let (declared, closed) = match &reading.declared {
        Some(DeclaredType::Object { fields, closed }) => (fields.as_slice(), *closed),
        _ => (&[][..], false),
    };
    let is_in_text = |field: &&DeclaredField| file.folder_fields.iter().all(|(name, _)| *name != field.name);
    let declared: Vec<_> = declared.iter().filter(is_in_text).cloned().collect();
    let Opened { dialect, first, has_header, mut blocks } = open(file, format, options, &declared).await?;
    let named = places_by_name(&first, &declared).filter(|_| has_header);
    let is_by_position = named.is_none() && !declared.is_empty();
    let width = if is_by_position { declared.len() } else { first.len() };
    let places = named.unwrap_or_else(|| (0..declared.len()).map(Some).collect());
    let mut fields = Vec::new();
    for (field, column) in declared.iter().zip(places) {
        fields.extend(column.map(|column| FieldSource::declared(field, column, options)).transpose()?);
    }
    if declared.is_empty() || (!closed && fields.len() < width) {
        // Spreadsheets separate by semicolons where the comma is the decimal mark.
        let is_localised = options.decimal.is_some() || dialect.delimiter == b';';
        let surveys = columns::survey(blocks, width, options.null.clone(), is_localised).await?;
        let (names, mark_in_file) = (column_names(&first, has_header)?, columns::evident_mark(&surveys));
        let is_used = |column: &usize| !(has_header && first[*column].trim().is_empty() && surveys[*column].is_empty());
        let taken: HashSet<_> = fields.iter().map(|field| field.column).collect();
        for column in (0..width).filter(is_used).filter(|column| !taken.contains(column)) {
            let name = names[column].clone();
            let (guess, mark) = match reading.text_columns.contains(&name) {
                true => (Guess::String, None),
                false => surveys[column]
                    .conclude(options.decimal, mark_in_file)
                    .map_err(|error| error.context(format_args!("field `{name}`")))?,
            };
            fields.push(FieldSource { name, column, conversion: Conversion::Guessed(guess), mark });
        }
        blocks = open(file, format, options, &declared).await?.blocks;
    }
    let layout = Arc::new(Layout { fields, null: options.null.clone(), width, drops_extra_cells: is_by_position });
    let batch = move |cells: Cells| {
        let layout = Arc::clone(&layout);
        Box::new(move || layout.convert(&cells)) as Batch
    };
    Ok(blocks.map_ok(batch).boxed())
}

async fn open(file: &File, format: Format, options: &FileOptions, declared: &[DeclaredField]) -> Result<Opened> {
    let sniffed = Arc::new(OnceLock::new());
    let splitter = {
        let (sniffed, options, declared) = (Arc::clone(&sniffed), options.clone(), declared.to_vec());
        move |input| {
            let (start, rest) = first_bytes(input, sniff::SAMPLE_BYTES)?;
            let dialect = sniff::dialect(&start, format, &options, &declared)?;
            Ok(CsvSplitter::new(rejoin(start, rest), *sniffed.get_or_init(|| dialect)))
        }
    };
    let mut blocks = super::text::split(file, options, splitter).await?;
    let dialect = *sniffed.get().ok_or_else(|| Error::internal("a file was split without a dialect"))?;
    let Some(mut block) = blocks.try_next().await? else {
        return Ok(Opened { dialect, first: Vec::new(), has_header: false, blocks: stream::empty().boxed() });
    };
    if block.width(0) > MOST_COLUMNS {
        return Err(Error::exhausted(format!("it has more than {MOST_COLUMNS} columns")));
    }
    let first: Vec<_> = block.row(0).map(|cell| cell.text.to_owned()).collect();
    let has_header =
        options.header.unwrap_or_else(|| declared.is_empty() || places_by_name(&first, declared).is_some());
    if has_header {
        block.skip_row();
    }
    Ok(Opened { dialect, first, has_header, blocks: stream::iter([Ok(block)]).chain(blocks).boxed() })
}

/// The column of each declared field, if `header` has all of their names, or no others. A generated key needs none.
fn places_by_name(header: &[String], declared: &[DeclaredField]) -> Option<Vec<Option<usize>>> {
    let place = |field: &DeclaredField| {
        let exact = header.iter().position(|name| name.trim() == field.name);
        exact.or_else(|| header.iter().position(|name| name.trim().eq_ignore_ascii_case(&field.name)))
    };
    let places: Vec<_> = declared.iter().map(place).collect();
    let found = places.iter().flatten().count();
    let may_lack = |field: &DeclaredField| {
        field.optional && (found == header.len() || field.ty == DeclaredType::Scalar(Kind::Uuid))
    };
    let fits = declared.iter().zip(&places).all(|(field, place)| place.is_some() || may_lack(field));
    let is_only_key = matches!(declared, [key] if may_lack(key)) && !header.iter().any(|cell| is_uuid(cell));
    (fits && (found > 0 || is_only_key)).then_some(places)
}

fn is_uuid(cell: &str) -> bool {
    text::parse(cell, &Kind::Uuid).is_some()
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

fn is_null(cell: Cell<'_>, null: Option<&str>) -> bool {
    !cell.is_quoted && cell.text == null.unwrap_or("")
}

impl Layout {
    fn convert(&self, cells: &Cells) -> Result<Column, RowError> {
        let wanted = self.width;
        let misfits =
            |row: &usize| cells.width(*row) < wanted || (cells.width(*row) > wanted && !self.drops_extra_cells);
        if let Some(row) = (0..cells.rows()).find(misfits) {
            let (line, found) = (cells.line(row), cells.width(row));
            let message =
                format!("line {line} has {found} fields, not {wanted}; check the options `delimiter` and `skip`");
            return Err(RowError::new(row, Error::invalid(message)));
        }
        let mut children = Vec::with_capacity(self.fields.len());
        for field in &self.fields {
            let values = (0..cells.rows()).map(|row| {
                let value = field.value(cells.cell(row, field.column), self.null.as_deref());
                value
                    .map_err(|problem| RowError::new(row, Error::invalid(format!("field `{}`: {problem}", field.name))))
            });
            children.push((field.name.clone(), column_of(&values.collect::<Result<Vec<_>, _>>()?)?));
        }
        Ok(objects_of(children, cells.rows())?)
    }
}

impl FieldSource {
    fn declared(field: &DeclaredField, column: usize, options: &FileOptions) -> Result<Self> {
        let DeclaredField { name, ty, optional } = field;
        let DeclaredType::Scalar(kind) = ty else {
            return Err(Error::invalid(format!("field `{name}`: delimited text cannot hold an {}", ty.kind())));
        };
        let conversion = Conversion::Declared { kind: kind.clone(), optional: *optional };
        Ok(Self { name: name.clone(), column, conversion, mark: options.decimal.filter(|_| kind.is_number()) })
    }

    fn value(&self, cell: Cell<'_>, null: Option<&str>) -> Result<Value, String> {
        let plain = || self.mark.map_or(Some(cell.text.into()), |mark| numerals::plain(cell.text, mark));
        match &self.conversion {
            Conversion::Guessed(_) if is_null(cell, null) => Ok(Value::Null),
            Conversion::Guessed(Guess::Nothing | Guess::String) => Ok(cell.text.into()),
            Conversion::Guessed(_) if cell.text.is_empty() => Ok(Value::Null),
            Conversion::Guessed(guess) => {
                plain().and_then(|plain| guess.parse(&plain)).ok_or_else(|| "it changed between reads".to_owned())
            }
            Conversion::Declared { optional: true, .. } if null == Some(cell.text) => Ok(Value::Null),
            Conversion::Declared { kind, optional: true } if cell.text.is_empty() && *kind != Kind::String => {
                Ok(Value::Null)
            }
            Conversion::Declared { kind, .. } => plain().and_then(|plain| text::parse(&plain, kind)).ok_or_else(|| {
                let may_be_localised = kind.is_number() && cell.text.contains(',');
                let hint = if may_be_localised { "; check the option `decimal`" } else { "" };
                scalar::mismatch(&cell.text.into(), kind) + hint
            }),
        }
    }
}

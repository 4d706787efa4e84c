//! From the batches that a reader gives to the one array that the cache keeps.

use std::sync::Arc;

use arrow::array::{Array, AsArray, Int16Array, StringArray, UInt32Array};
use arrow::buffer::ScalarBuffer;
use indexmap::IndexSet;
use quiver_model::{Column, Error, Kind, Result};

use super::column::{Layout, TableColumn};
use crate::memory::{Cache, Charge};

/// Arrow's offsets end at 2 GiB. Chunks are cut by the average row, so they aim well below that.
const LARGEST_WHOLE: usize = 3 << 29;
const SMALLEST_CHUNK: usize = 1 << 20;
const WIDE_ROW_BYTES: usize = 24;
const FEWEST_ENCODED_ROWS: usize = 4096;
const MOST_ENCODED_STRINGS: usize = 4096;

/// Batches in order, each of its own kind, counted against the budget.
#[derive(Debug)]
pub(crate) struct Pieces {
    pub columns: Vec<Column>,
    pub charge: Charge,
}

impl Pieces {
    pub fn new(cache: &Cache) -> Self {
        Self { columns: Vec::new(), charge: cache.charge() }
    }

    /// Like [`Self::push`], it belongs on a thread that may block.
    pub fn of(cache: &Cache, mut columns: impl Iterator<Item = Result<Column>>) -> Result<Self> {
        columns.try_fold(Self::new(cache), |mut pieces, column| pieces.push(cache, &column?).map(|()| pieces))
    }

    /// May write a scratch file, so it belongs on a thread that may block.
    pub fn push(&mut self, cache: &Cache, column: &Column) -> Result<()> {
        self.columns.push(cache.keep_column(column, &mut self.charge)?);
        Ok(())
    }

    pub fn append(&mut self, other: Self) {
        self.columns.extend(other.columns);
        self.charge.absorb(other.charge);
    }

    pub fn rows(&self) -> usize {
        self.columns.iter().map(Column::len).sum()
    }

    /// Joins the pieces as `kind`. If there is an `order`, row `n` of the result is their row `order[n]`.
    pub(crate) fn assemble(self, cache: &Cache, kind: &Kind, order: Option<&ScalarBuffer<u32>>) -> Result<TableColumn> {
        let rows = row_count(self.rows())?;
        let (mut parts, mut bytes) = (Vec::with_capacity(self.columns.len()), 0);
        for column in self.columns {
            let part = column.cast(kind)?;
            bytes += bytes_of(&part);
            parts.push(part);
        }
        let source = TableColumn::of_runs(kind.clone(), parts.iter().cloned().map(TableColumn::plain).map(Arc::new));
        let ordered = |order: &ScalarBuffer<u32>, start: u32, end: u32| {
            UInt32Array::new(order.slice(start as usize, (end - start) as usize), None)
        };
        let largest = (cache.budget() / 4).clamp(SMALLEST_CHUNK, LARGEST_WHOLE);
        let mut charge = cache.charge();
        if bytes <= largest {
            let whole = match order {
                // Wide rows are worth being copied only once.
                Some(order) if bytes > WIDE_ROW_BYTES * rows as usize => {
                    Column::interleave(kind, &parts, &picks(&parts, order))?
                }
                Some(order) => source.slice(0..rows)?.take(&ordered(order, 0, rows))?,
                None => source.slice(0..rows)?,
            };
            drop((source, parts, self.charge));
            return Ok(keep(cache, &whole, &mut charge)?.charged(charge));
        }
        let chunk_rows = rows.div_ceil(bytes.div_ceil(largest / 4) as u32);
        let mut chunks = Vec::new();
        for start in (0..rows).step_by(chunk_rows.max(1) as usize) {
            let end = rows.min(start.saturating_add(chunk_rows));
            let chunk = match order {
                Some(order) => source.gather(&ordered(order, start, end))?,
                None => source.slice(start..end)?,
            };
            chunks.push(Arc::new(keep(cache, &chunk, &mut charge)?));
        }
        Ok(TableColumn::of_runs(kind.clone(), chunks).charged(charge))
    }
}

/// The part and the row in it of each of `rows`, which mostly ascend.
fn picks(parts: &[Column], rows: &[u32]) -> Vec<(usize, usize)> {
    let ends: Vec<usize> = parts.iter().scan(0, |end, part| Some(*end + part.len()).inspect(|it| *end = *it)).collect();
    let mut part = 0;
    let pick = |row: usize| {
        if !(ends[part] - parts[part].len()..ends[part]).contains(&row) {
            part = ends.partition_point(|end| *end <= row);
        }
        (part, row - (ends[part] - parts[part].len()))
    };
    rows.iter().map(|row| *row as usize).map(pick).collect()
}

/// About what a copy of `column` would take.
pub(crate) fn bytes_of(column: &Column) -> usize {
    // Arrow's own measure counts all the items of a list that a slice was cut from.
    fn bytes_in(array: &dyn Array) -> usize {
        if let Some(lists) = array.as_list_opt::<i32>() {
            let (first, last) = (lists.offsets()[0] as usize, lists.offsets()[lists.len()] as usize);
            return 4 * lists.len() + bytes_in(&lists.values().slice(first, last - first));
        }
        match array.as_struct_opt() {
            Some(objects) => objects.columns().iter().map(|child| bytes_in(child)).sum(),
            None => array.to_data().get_slice_memory_size().unwrap_or_else(|_| array.get_buffer_memory_size()),
        }
    }
    bytes_in(column.values())
}

/// The greatest number is kept free to mean no row.
pub(crate) fn row_count(rows: usize) -> Result<u32> {
    let count = u32::try_from(rows).ok().filter(|count| *count < u32::MAX);
    count.ok_or_else(|| Error::exhausted(format!("a table may have at most {} rows", u32::MAX - 1)))
}

fn keep(cache: &Cache, column: &Column, charge: &mut Charge) -> Result<TableColumn> {
    let Some((codes, strings)) = dictionary_of(column) else {
        return Ok(TableColumn::plain(cache.keep_column(column, charge)?));
    };
    let codes = Column::new(Kind::SmallInt, Arc::new(codes)).with_missing(column.missing());
    let (codes, strings) = (cache.keep_column(&codes, charge)?, cache.keep(Arc::new(strings), charge)?);
    Ok(TableColumn::new(Kind::String, column.len() as u32, Layout::Dictionary { codes, strings }))
}

/// The codes and the distinct strings of a long column, if they are few.
fn dictionary_of(column: &Column) -> Option<(Int16Array, StringArray)> {
    if *column.kind() != Kind::String || column.len() < FEWEST_ENCODED_ROWS {
        return None;
    }
    let texts = column.values().as_string::<i32>();
    let most = MOST_ENCODED_STRINGS.min(texts.len() / 8);
    // Unknown rows take the code of the empty string, so that every code is in range.
    let mut distinct = IndexSet::<&str, foldhash::fast::RandomState>::from_iter([""]);
    let mut codes = Vec::with_capacity(texts.len());
    for text in texts {
        codes.push(text.map_or(0, |text| distinct.insert_full(text).0 as i16));
        if distinct.len() > most {
            return None;
        }
    }
    Some((Int16Array::new(codes.into(), texts.nulls().cloned()), StringArray::from_iter_values(distinct)))
}
